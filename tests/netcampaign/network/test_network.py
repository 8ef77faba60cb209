import json
import pickle
import random
import weakref

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import netcampaign as nc

KARATE = nx.karate_club_graph()


def dense(network):
    return network.adjacency.toarray().tolist()


@pytest.mark.parametrize(
    "convert",
    [
        lambda graph: graph,
        nx.MultiGraph,
        nx.to_numpy_array,
        nx.to_scipy_sparse_array,
        lambda graph: sparse.lil_matrix(nx.to_numpy_array(graph)),
        nx.to_pandas_edgelist,
        lambda graph: nx.to_pandas_edgelist(graph).iloc[::-1, ::-1],
        nx.to_pandas_adjacency,
        lambda graph: pytest.importorskip("igraph").Graph.from_networkx(graph),
    ],
)
@pytest.mark.parametrize("weighted", [False, True])
def test_every_kind_of_graph_gives_the_same_network(convert, weighted):
    network = nc.Network(convert(KARATE), weighted=weighted)
    assert (network.nodes, network.n_edges, network.directed) == (tuple(range(34)), 78, False)
    assert (
        dense(network) == nx.to_numpy_array(KARATE, weight="weight" if weighted else None).tolist()
    )
    assert network.adjacency.indices.dtype == np.int32
    assert ("Ignored the edge weights; weighted=True uses them." in network.notes) != weighted


@pytest.mark.parametrize("graph", [nx.DiGraph([(0, 1)]), np.array([[0, 1], [0, 0]])])
def test_adjacency_is_the_transpose_of_a_directed_graph(graph):
    assert dense(nc.Network(graph)) == [[0, 0], [1, 0]]
    undirected = nc.Network(graph, directed=False)
    assert dense(undirected) == [[0, 1], [1, 0]]
    assert "direction" in undirected.notes[0]


def test_an_undirected_graph_read_as_directed_informs_both_ways():
    assert dense(nc.Network(nx.path_graph(2), directed=True)) == [[0, 1], [1, 0]]


def test_uneven_weights_make_a_matrix_directed_only_if_they_count():
    matrix = np.array([[0, 1], [3, 0]])
    assert not nc.Network(matrix).directed
    assert dense(nc.Network(matrix, weighted=True)) == [[0, 3], [1, 0]]
    folded = nc.Network(matrix, weighted=True, directed=False)
    assert dense(folded) == [[0, 3], [3, 0]]
    assert "larger weight" in folded.notes[-1]


def test_parallel_edges_add_up_and_loops_leave_their_node():
    graph = nx.MultiGraph([("a", "b", {"weight": 2}), ("b", "a"), ("c", "c")])
    network = nc.Network(graph, weighted=True)
    assert dense(network) == [[0, 3, 0], [3, 0, 0], [0, 0, 0]]
    info = json.loads(json.dumps(network.info()))
    wanted = {"nodes": 3, "edges": 1, "components": 2, "giant_component": 2, "self_loops": 1}
    assert info.items() >= (wanted | {"repeated_edges": 1, "isolated_nodes": 1}).items()


def test_stored_zeros_are_no_edges_and_the_given_matrix_is_left_alone():
    matrix = sparse.csr_array(([0.0, 2.0], [1, 0], [0, 1, 2]))
    assert nc.Network(matrix).n_edges == 1
    assert matrix.nnz == 2
    assert matrix.data.flags.writeable


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.Graph(), "graph has no nodes"),
        (np.zeros((0, 0)), "graph has no nodes"),
        (np.zeros((2, 3)), "graph must be a square"),
        (np.array([[0, -1], [1, 0]]), r"graph has -1 at \[0, 1\]"),
        (np.array([[0, np.nan], [1, 0]]), "graph has NaN"),
        (np.eye(2) * 1j, "graph must hold real numbers"),
        (nx.Graph([(0, 1, {"weight": -2})]), "graph gives the edge from 0 to 1 the weight -2"),
        (nx.Graph([(0, 1, {"weight": np.nan})]), "graph gives .* nan"),
        (nx.Graph([(0, 1, {"weight": "much"})]), "graph has an edge weight that is not a number"),
        (pd.DataFrame({"source": [1, None], "target": [2, 3]}), "graph lacks a node in row 1"),
        (pd.DataFrame({"when": [1], "p": [2], "q": [3]}), "Name them 'source' and 'target'"),
        ("edges.txt", "read_network"),
        ([(0, 1)], "networkx.Graph"),
    ],
)
def test_a_bad_graph_is_refused_by_name(graph, message):
    with pytest.raises(nc.InputError, match=message):
        nc.Network(graph, weighted=True)


def test_a_network_is_immutable_even_after_pickling():
    original = nc.Network(KARATE, weighted=True)
    network = pickle.loads(pickle.dumps(original))
    assert (network.info(), dense(network)) == (original.info(), dense(original))
    assert network.attributes["club"][33] == "Officer"
    assert repr(network) == "<Network: 34 nodes, 78 edges, undirected, weighted>"
    assert original not in weakref.WeakKeyDictionary({network: 1})
    with pytest.raises(AttributeError, match="immutable"):
        network.directed = True
    with pytest.raises(ValueError, match="read-only"):
        network.adjacency.data[0] = 2


def test_of_equal_components_the_giant_is_the_one_with_the_first_label():
    graph = nx.DiGraph([("x", "y"), ("b", "a")])
    graph.add_node("a", age=3)
    giant = nc.Network(graph).giant_component()
    assert (giant.nodes, dense(giant)) == (("b", "a"), [[0, 0], [1, 0]])
    assert giant.attributes == {"age": (None, 3)}


def test_a_sample_is_connected_and_independent_of_the_order_and_type_of_labels():
    graph = nx.barabasi_albert_graph(200, 2, seed=1)
    shuffled = nx.Graph(random.Random(0).sample([(str(a), str(b)) for a, b in graph.edges], 396))
    sample = nc.Network(graph).sample(50, rng=3)
    assert (sample.n_nodes, sample.n_components) == (50, 1)
    assert sample.n_edges == graph.subgraph(sample.nodes).number_of_edges()
    assert set(map(int, nc.Network(shuffled).sample(50, rng=3).nodes)) == set(sample.nodes)
    assert nc.Network(graph).sample(50, rng=4).nodes != sample.nodes


def test_a_sample_goes_on_in_the_next_largest_component():
    network = nc.Network(nx.disjoint_union_all([nx.path_graph(n) for n in (2, 5, 3)]))
    assert network.sample(8).nodes == tuple(range(2, 10))
    with pytest.raises(nc.InputError, match="n must be at most"):
        network.sample(11)


def test_a_subgraph_keeps_the_order_of_the_nodes_and_refuses_strangers():
    network = nc.Network(KARATE)
    part = network.subgraph(["33", 1, 0, 1])
    assert (part.nodes, part.n_edges) == ((0, 1, 33), 1)
    with pytest.raises(nc.InputError, match="labels holds 34"):
        network.subgraph([0, 34])
