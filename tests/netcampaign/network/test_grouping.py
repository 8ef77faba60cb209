import gc
import random
import subprocess
import sys
import weakref

import networkx as nx
import numpy as np
import pytest
from scipy.stats import spearmanr

import netcampaign as nc
from netcampaign.network import centrality_libraries

CENTRALITIES = ["degree", "closeness", "betweenness", "pagerank"]


@pytest.fixture(params=["igraph", "networkx"])
def library(request, monkeypatch):
    if request.param == "networkx":
        monkeypatch.setitem(sys.modules, "igraph", None)
    assert centrality_libraries.library().__name__.lower() == request.param


@pytest.fixture
def karate():
    return nc.Network(nx.karate_club_graph())


def scattered(directed, weighted):
    """A graph of several components, one of them a single node, with unsorted labels."""
    parts = [nx.gnm_random_graph(n, m, seed=n, directed=directed) for n, m in [(30, 60), (6, 7)]]
    graph = nx.disjoint_union_all(parts)
    graph.add_node(36)
    rng = np.random.default_rng(0)
    for *_, data in graph.edges(data=True):
        data["weight"] = rng.uniform(0.2, 5) if weighted else 1
        data["length"] = 1 / data["weight"]
    return nx.relabel_nodes(graph, dict(enumerate(rng.permutation(37).tolist())))


def by_networkx(graph, name):
    reverse = graph.reverse() if graph.is_directed() else graph
    if name == "degree":
        return dict((graph.out_degree if graph.is_directed() else graph.degree)(weight="weight"))
    if name == "closeness":
        return nx.closeness_centrality(reverse, distance="length")
    if name == "betweenness":
        return nx.betweenness_centrality(graph, weight="length")
    return nx.pagerank(reverse, tol=1e-14, max_iter=1000)


def members(groups):
    return dict(zip(groups.network.nodes, groups.index.tolist(), strict=True))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("name", CENTRALITIES)
def test_centralities_match_networkx(library, name, directed, weighted):
    graph = scattered(directed, weighted)
    network = nc.Network(graph, weighted=weighted)
    groups = nc.group_by(network, name, 4)
    expected = by_networkx(graph, name)
    assert groups.by == name
    assert groups.scores == pytest.approx([expected[node] for node in network.nodes], rel=1e-8)
    for m in range(3):
        lower, higher = groups.scores[groups.index == m], groups.scores[groups.index == m + 1]
        assert lower.max() <= higher.min() + 1e-9


@pytest.mark.parametrize("name", ["degree", "closeness", "pagerank"])
def test_the_node_that_informs_all_others_is_the_most_central(library, name):
    network = nc.Network(nx.DiGraph([("hub", leaf) for leaf in "abcd"]))
    assert members(nc.group_by(network, name, 5))["hub"] == 4


@pytest.mark.parametrize("by", [*CENTRALITIES, "community"])
@pytest.mark.parametrize("n", [1, 2, 3])
def test_networks_without_edges_can_be_grouped(library, by, n):
    for weighted in (False, True):
        groups = nc.group_by(nc.Network(nx.empty_graph(n), weighted=weighted), by, n)
        assert groups.sizes.tolist() == [1] * n


def test_the_unit_of_the_weights_does_not_change_the_groups():
    matrix = nx.to_scipy_sparse_array(scattered(False, True))
    for name in CENTRALITIES:
        found = [
            members(nc.group_by(nc.Network(matrix * unit, weighted=True), name))
            for unit in (1e-12, 1, 1e12)
        ]
        assert found[0] == found[1] == found[2]


@pytest.mark.parametrize(
    "options",
    [{"by": by} for by in [*CENTRALITIES, "community"]]
    + [{"by": by, "samples": 9} for by in ("closeness", "betweenness")],
    ids=str,
)
def test_the_order_of_the_nodes_never_changes_the_groups(library, options):
    edges = list(nx.grid_2d_graph(6, 6).edges)
    shuffled = random.Random(1).sample(edges, len(edges))
    first, second = (nc.group_by(nc.Network(nx.Graph(e)), **options) for e in (edges, shuffled))
    assert members(first) == members(second)


@pytest.mark.parametrize("name", CENTRALITIES)
def test_equal_nodes_are_split_by_the_draw_and_not_by_rounding(library, name):
    network = nc.Network(nx.grid_2d_graph(7, 7, periodic=True))
    drawn = nc.group_by(network, np.zeros(49), rng=3)
    assert members(nc.group_by(network, name, rng=3)) == members(drawn)
    assert members(nc.group_by(network, name, rng=4)) != members(drawn)


@pytest.mark.parametrize("name", CENTRALITIES)
def test_both_libraries_give_the_same_groups(name, monkeypatch):
    graph = nx.disjoint_union(nx.balanced_tree(3, 4), nx.grid_2d_graph(9, 9))
    fast = nc.group_by(nc.Network(graph), name, 20)
    monkeypatch.setitem(sys.modules, "igraph", None)
    assert members(nc.group_by(nc.Network(graph), name, 20)) == members(fast)


@pytest.mark.parametrize("name", ["closeness", "betweenness"])
def test_a_long_wait_for_networkx_is_explained(name, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "igraph", None)
    for affordable, explained in [(1e8, False), (1e4, True)]:
        monkeypatch.setattr(centrality_libraries.Networkx, "affordable", affordable)
        nc.group_by(nc.Network(nx.karate_club_graph()), name)
        assert ("pip install igraph" in capsys.readouterr().err) == explained


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("name", ["closeness", "betweenness"])
def test_an_estimate_from_nearly_all_nodes_is_nearly_exact(library, name, directed):
    network = nc.Network(scattered(directed, True), weighted=True)
    exact = nc.group_by(network, name, samples="all").scores
    estimates = [nc.group_by(network, name, samples=36, rng=rng).scores for rng in range(20)]
    assert np.mean(estimates, axis=0) == pytest.approx(exact, abs=0.03 * exact.max())


@pytest.mark.parametrize("name", ["closeness", "betweenness"])
def test_large_networks_are_estimated_say_so_and_can_insist(name, monkeypatch):
    monkeypatch.setattr(centrality_libraries.Igraph, "affordable", 1e6)
    network = nc.Network(nx.barabasi_albert_graph(800, 3, seed=0))
    estimate, exact = nc.group_by(network, name), nc.group_by(network, name, samples="all")
    assert (estimate.by, exact.by) == (f"{name} (estimated from 100 nodes)", name)
    assert spearmanr(estimate.scores, exact.scores).statistic > 0.8


def test_a_centrality_is_computed_once_and_freed_with_its_network(monkeypatch):
    calls, compute = [], centrality_libraries.Igraph.betweenness
    monkeypatch.setattr(
        centrality_libraries.Igraph, "betweenness", lambda *args: calls.append(1) or compute(*args)
    )
    network = nc.Network(nx.karate_club_graph())
    for n_groups in (2, 5):
        nc.group_by(network, "betweenness", n_groups, rng=n_groups)
    assert len(calls) == 1
    alive = weakref.ref(network)
    del network
    gc.collect()
    assert alive() is None


def test_degree_needs_no_graph_library():
    script = (
        "import sys, numpy, netcampaign as nc; nc.group_by(nc.Network(numpy.ones((9, 9))));"
        "assert not {'networkx', 'igraph', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_planted_communities_are_found_and_the_smallest_pooled(library):
    graph = nx.random_partition_graph([20, 8, 14, 11], 0.9, 0.01, seed=0)
    network = nc.Network(graph)
    groups = nc.group_by(network, "community")
    assert members(groups) == {v: [3, 0, 2, 1][block] for v, block in graph.nodes(data="block")}
    assert nc.group_by(network, "community", 3).sizes.tolist() == [19, 14, 20]
    assert len(nc.group_by(network, "community", 9)) == 4


def test_communities_follow_the_weights_and_ignore_direction(library):
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(
        (a, b, 20 if a % 2 == b % 2 else 1) for a in range(8) for b in range(a)
    )
    found = members(nc.group_by(nc.Network(graph, weighted=True), "community"))
    assert all((found[v] == found[0]) == (v % 2 == 0) for v in range(8))


def test_text_gives_one_group_per_value(karate):
    groups = nc.group_by(karate, "club")
    assert (groups.by, groups.scores) == ("club", None)
    assert tuple(groups.names[m] for m in groups.index) == karate.attributes["club"]


def test_whole_numbers_are_codes_unless_a_ranking_is_asked_for():
    graph = nx.path_graph(6)
    for v, age in enumerate([30, 20, 20, 50, 40, 50]):
        graph.nodes[v].update(age=age, height=age / 7, town="aabbbc"[v])
    network = nc.Network(graph)
    assert nc.group_by(network, "age").names == (20, 30, 40, 50)
    assert nc.group_by(network, "age", 2).index.tolist() == [0, 0, 0, 1, 1, 1]
    assert nc.group_by(network, "height").names == (0, 1, 2, 3, 4)
    assert nc.group_by(network, "town", 2).names == ("b", "other")


def test_own_scores_may_be_a_mapping_or_an_array(karate):
    scores = 1.7e15 - np.arange(34)
    mapping = {str(v): scores[v] for v in reversed(range(34))}
    for by in (scores, list(scores), mapping):
        assert nc.group_by(karate, by, 34).index.tolist() == list(reversed(range(34)))


def test_shares_set_the_sizes(karate):
    groups = nc.group_by(karate, shares=[80, 14, 6])
    assert groups.sizes.tolist() == [27, 5, 2]
    assert np.flatnonzero(groups.index == 2).tolist() == [0, 33]
    assert members(nc.group_by(karate, shares=np.ones(6))) == members(
        nc.group_by(karate, n_groups=6)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_groups": 35}, "n_groups must be at most"),
        ({"by": "community", "n_groups": 35}, "n_groups must be at most"),
        ({"n_groups": 0}, "n_groups"),
        ({"n_groups": 2.5}, "n_groups"),
        ({"by": "degre"}, "Did you mean 'degree'"),
        ({"by": [1, 2]}, "by has shape"),
        ({"by": {0: 1.0}}, "by leaves 33"),
        ({"by": [np.nan] * 34}, "node 0 no finite score"),
        ({"by": dict.fromkeys(range(34), "a")}, "nc.Groups"),
        ({"shares": [1, -1]}, "shares"),
        ({"shares": 0.5}, "shares must list"),
        ({"shares": [1, 1e-3]}, "shares leaves group 1"),
        ({"shares": [1, 1], "n_groups": 3}, "shares has 2 values"),
        ({"by": "club", "shares": [1, 1]}, "shares needs a ranking"),
        ({"samples": 5}, "samples applies"),
        ({"by": "closeness", "samples": 0}, "samples"),
        ({"by": "closeness", "samples": "exact"}, "samples cannot be"),
        ({"rng": "x"}, "rng"),
        ({"groups": 3}, "Did you mean 'n_groups'"),
    ],
)
def test_bad_arguments_are_named(karate, options, message):
    with pytest.raises(nc.InputError, match=message):
        nc.group_by(karate, **options)


def test_a_node_without_the_attribute_is_named():
    graph = nx.karate_club_graph()
    del graph.nodes[7]["club"]
    with pytest.raises(nc.InputError, match="node 7 has None"):
        nc.group_by(nc.Network(graph), "club")
