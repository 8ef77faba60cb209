import networkx as nx
import pytest

import netcampaign as nc


@pytest.mark.parametrize("separator", " ,;\t")
@pytest.mark.parametrize("pattern", ["{}", "user{}"])
def test_lists_read_as_networkx_made_them_in_half_or_in_full(read, links, separator, pattern):
    graph = nx.relabel_nodes(nx.gnp_random_graph(300, 0.01, seed=0), pattern.format)
    half = nx.generate_adjlist(graph, separator)
    full = (separator.join([node, *graph[node]]) for node in graph)
    for lines in (half, full):
        network = read("\n".join(lines))
        assert set(network.nodes) == set(graph)
        assert set(map(frozenset, links(network))) == set(map(frozenset, graph.edges))


@pytest.mark.parametrize(
    "text",
    [
        "a: b c d\nb: c\nc:\nd:\n",
        "node,neighbours\na,b,c,d\nb,c\n",
        "Friendships\n\na,b,c,d\nb,c\nc\n",
        "a,b,c,d\nb,c,,\nc,,,\n",
        'name,friends\na,"b, c, d"\nb,c\nc,\n',
        "name,friends\na,\"['b', 'c', 'd']\"\nb,['c']\nc,[]\n",
    ],
)
def test_other_ways_to_list_neighbours_give_the_same_arcs(read, links, text):
    assert sorted(map("".join, links(read(text, directed=True)))) == ["ab", "ac", "ad", "bc"]


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("1,2,3,4\n2,1,4,5\n3,1,5,2\n4,5,1,2\n5,4,3,2\n", 8),
        ("hub,a,b,c\n", 3),
        ("0 1\n1 2\n2\n", 2),
        ("1 2\n2 3 4\n3 4\n", 4),
        ("Ann,Bob\nLee, Cy,Bob\nBob,Ann\n", 3),
    ],
)
def test_what_may_as_well_be_edges_needs_its_format(read, text, edges):
    with pytest.raises(nc.InputError, match="format='adjlist'"):
        read(text)
    assert read(text, format="adjlist").n_edges == edges


def test_a_list_without_its_node_is_refused(read):
    with pytest.raises(nc.InputError, match="line 2, lacks a node"):
        read("a,b,c\n,c,d\n", format="adjlist")


LISTS = [[f"n{k}" for k in (node, *near)] for node, near in nx.karate_club_graph().adjacency()]
PADDED = [row + [""] * (18 - len(row)) for row in LISTS]


@pytest.mark.parametrize(
    "rows",
    [
        [[*row, "checked"] for row in LISTS],
        [[*row, "checked"] for row in PADDED],
        [[*row, "" if k % 9 else f"call back {k}"] for k, row in enumerate(PADDED)],
        [[*row[:4], "checked", *row[4:]] for row in PADDED],
        [[row[0], "fm"[k % 2], *row[1:]] for k, row in enumerate(LISTS)],
    ],
)
def test_a_column_of_other_things_does_not_become_nodes_unseen(read, rows):
    text = "\n".join(map(",".join, rows))
    with pytest.raises(nc.InputError, match="look like remarks or attributes"):
        read(text)
    assert any("in one column only" in note for note in read(text, format="adjlist").notes)


@pytest.mark.parametrize("seed", range(10))
def test_neighbours_without_rows_of_their_own_are_nodes(read, links, seed):
    graph = nx.relabel_nodes(nx.gnp_random_graph(25, 0.1, seed, directed=True), "n{}".format)
    text = "\n".join(",".join([node, *graph[node]]) for node in graph if graph[node])
    assert set(links(read(text, directed=True))) == set(graph.edges)
