"""JSON, GDF, TGF, arrays of pairs, and Pajek projects."""

import json

import networkx as nx
import numpy as np
import pytest

import netcampaign as nc

GRAPH = nx.DiGraph([("a", "b", {"weight": 1.5}), ("c", "b", {"weight": 2})])
GRAPH.add_node("d, e", age=3)
ARCS = {("a", "b"): 1.5, ("c", "b"): 2}
DATA = {
    "directed": True,
    "nodes": [{"id": node, **data} for node, data in GRAPH.nodes.items()],
    "links": [{"source": a, "target": b, **data} for (a, b), data in GRAPH.edges.items()],
}
D3 = {
    "nodes": [{"name": "c"}, {"name": "d, e", "age": 3}, {"name": "b"}, {"name": "a"}],
    "links": [{"source": 3, "target": 2, "value": 1.5}, {"source": 0, "target": 2, "value": 2}],
}
GDF = """nodedef>name VARCHAR,label VARCHAR(32),age INTEGER
1,a,
2,b
3,c,
4,'d, e',3
edgedef>node1 VARCHAR,node2 VARCHAR,weight DOUBLE default 2,directed BOOLEAN default true
1,2,1.5,true
3,2
"""


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(DATA),
        json.dumps(DATA, indent=2).replace("links", "edges"),
        json.dumps(nx.cytoscape_data(GRAPH)),
        json.dumps(D3),
        GDF,
    ],
)
def test_nodes_attributes_weights_and_direction_are_kept(read, links, text):
    network = read(text, directed=True, weighted=True)
    assert (network.nodes, links(network)) == (("a", "b", "c", "d, e"), ARCS)
    assert network.attributes["age"] == (None, None, None, 3)


@pytest.mark.parametrize(
    "text",
    [
        '[["a", "b", 1.5], ["c", "b", {"weight": 2}]]',
        '{"from": "a", "to": "b", "weight": 1.5}\n{"from": "c", "to": "b", "weight": 2}\n',
        json.dumps(nx.to_dict_of_dicts(GRAPH)),
        "1 a\n2 b\n3 c\n4 d, e\n#\n1 2 1.5\n3 2 2\n",
        "*Vector v\n*Vertices 3\n.1\n.2\n.3\n*Vertices 3\n1 a\n2 b\n3 c\n*Arcs\n1 2 1.5\n3 2 2\n",
    ],
)
def test_plainer_forms_give_the_same_arcs(read, links, text):
    assert links(read(text, directed=True, weighted=True)) == ARCS


def test_an_undirected_json_graph_goes_both_ways(read):
    assert read(json.dumps({**DATA, "directed": False}), directed=True).n_edges == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(DATA, indent=1)[:-9], r"line \d+, is not valid JSON"),
        ('{"error": "not found"}', "without 'links' or 'edges'"),
        ('{"nodes": [], "links": [{"source": 1}]}', "as link 1"),
        ('{"nodes": [{"id": "a"}, {}], "links": [["a", "b"]]}', "no id for node 2"),
        ('{"nodes": ["a", "a"], "links": []}', "id 'a' of an earlier one"),
        ("[[0, 1, 0], [1, 0, 1], [0, 1, 0]]", "matrix"),
        (GDF.partition("edgedef")[0], "truncated"),
        (GDF.replace("'", ""), "line 5, has 4 cells"),
        (GDF + "3", "line 9, has an edge without"),
    ],
)
def test_a_faulty_file_is_refused(read, text, message):
    with pytest.raises(nc.InputError, match=message):
        read(text)


def test_an_array_of_pairs_is_read_either_way_round(tmp_path, links):
    pairs = np.array([[5, 1], [1, 2], [9, 2]])
    for array in (pairs, pairs.T, pairs.astype(float)):
        np.savez(tmp_path / "a.npz", edge_index=array, edge_weight=[1, 2, 3], x=np.ones((4, 2)))
        network = nc.read_network(tmp_path / "a.npz", directed=True, weighted=True)
        assert links(network) == {(5, 1): 1, (1, 2): 2, (9, 2): 3}
    for array, message in ((pairs / 2, "no array of pairs"), (pairs[:2], "2 by 2")):
        np.save(tmp_path / "a.npy", array)
        with pytest.raises(nc.InputError, match=message):
            nc.read_network(tmp_path / "a.npy")
