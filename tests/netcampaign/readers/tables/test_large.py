"""The compiled paths for large files, run on small ones beside the NumPy paths."""

import os
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import coo_array

import netcampaign as nc
from netcampaign.network import edges, radix
from netcampaign.readers.tables import cells, scanning, words


def outcome(make):
    """Return all that can be seen of a network, or the message that refuses it."""
    try:
        network = make()
    except nc.InputError as error:
        return str(error)
    matrix = network.adjacency
    arrays = [array.tolist() for array in (matrix.indptr, matrix.indices, matrix.data)]
    return network.nodes, network.info(), arrays


@pytest.fixture
def calls():
    """How often each compiled function did its work, rather than leave it to NumPy."""
    return Counter()


@pytest.fixture(params=[1, 3], ids=["1 thread", "3 threads"])
def both(request, monkeypatch, calls):
    """Make a network by both paths, check that they agree, and return it or its error."""

    def counting(function, name):
        def call(*arguments):
            result = function(*arguments)
            calls[name] += bool(result)
            return result

        return call

    def both(make):
        wanted = outcome(make)
        with monkeypatch.context() as patch:
            patch.setattr(cells, "COMPILED_FROM", 0)
            patch.setattr(edges, "COMPILED_FROM", 0)
            patch.setattr(radix, "_LEAST_LOAD", 0)
            # Many small pieces, so that compiled and NumPy ones alternate within a file.
            patch.setattr(cells, "_CHUNK", 256)
            patch.setattr(words, "_BLOCK", 32)
            patch.setattr(radix, "thread_count", lambda: request.param)
            patch.setattr(os, "sched_getaffinity", lambda _: range(request.param), raising=False)
            patch.setattr(radix, "merge", counting(radix.merge, "merge"))
            for name in ("cut", "integers", "decimals"):
                patch.setattr(scanning, name, counting(getattr(scanning, name), name))
            assert outcome(make) == wanted
        return wanted if isinstance(wanted, str) else make()

    return both


def random_rows(n=60, count=900):
    """Rows with loops, repeats, reversed edges and weights of 0."""
    rng = np.random.default_rng(0)
    ends = rng.integers(n, size=(count, 2)).tolist()
    weights = rng.choice(["0", "1", "2.5", ".125", "7.", "0.1", "1234.56789"], count).tolist()
    return [[str(a), str(b), weight] for (a, b), weight in zip(ends, weights, strict=True)]


def text(rows, separator=","):
    return "".join(separator.join(row) + "\n" for row in rows)


def largest(rows, directed=False):
    """The edges that `rows` stand for, found without the reader."""
    found = {}
    for a, b, weight in rows:
        if a != b and float(weight):
            pair = (a, b) if directed else tuple(sorted((a, b), key=int))
            found[pair] = max(found.get(pair, 0), float(weight))
    return found


@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize("directed", [False, True])
def test_loops_repeats_and_weights(both, read, links, calls, separator, directed):
    rows = random_rows()
    content = text(rows, separator)
    network = both(lambda: read(content, directed=directed, weighted=True))
    assert links(network) == largest(rows, directed)
    assert all(calls[name] for name in ("cut", "integers", "decimals", "merge"))
    network = both(lambda: read(content, directed=directed))
    assert links(network) == largest([(a, b, 1) for a, b, _ in rows], directed)


@pytest.mark.parametrize(
    "line",
    ["# remark", "% 1,2,3", "// 1,2,3", "#remark", "#1,2,3", "```", "", ",,", "  "],
)
def test_a_skipped_line_among_plain_ones(both, read, links, line):
    rows = random_rows()
    content = text([["source", "target", "weight"], *rows[:500], [line], *rows[500:]])
    assert links(both(lambda: read(content, weighted=True))) == largest(rows)


@pytest.mark.parametrize(
    "label",
    ["007", "00", "-7", "+7", "7a", "7:", "NB", "é", "61", "999999999", "2147483648", "9" * 19],
)
def test_an_odd_label_among_numbers_is_a_node_of_its_own(both, read, links, label):
    rows = [row[:2] for row in random_rows()]
    network = both(lambda: read(text([*rows[:500], [label, "7"], *rows[500:]])))
    assert set(network.nodes) == {label, *map(str, range(60))}
    assert [set(pair) for pair in links(network) if label in pair] == [{label, "7"}]


@pytest.mark.parametrize(
    "weight",
    ["1e-3", "+2", " 3 ", '"4"', "0.123456789012345", "123456789012345", "9007199254740993.5"],
)
def test_weights_are_rounded_as_python_does(both, read, links, weight):
    rows = random_rows()
    network = both(lambda: read(text([*rows[:500], ["7", "70", weight]]), weighted=True))
    assert links(network)["7", "70"] == float(weight.strip('"'))


def test_a_late_decimal_comma_decides_what_earlier_points_mean(both, read, links):
    rows = [[a, b, "1.250"] for a, b, _ in random_rows()]
    rows.insert(300, ["7", "70", "0,5"])
    network = both(lambda: read(text(rows, ";"), weighted=True))
    assert set(links(network).values()) == {1250, 0.5}


@pytest.mark.parametrize(
    "line", ["1,2", "1", "1,2,3,4", "1,,3", "1,2,", "1,2,.", "1,2,1.2.3", "1,2,-1", "1,2,x"]
)
@pytest.mark.parametrize("at", [500, 900])
def test_a_bad_row_is_refused_with_its_line(both, read, line, at):
    rows = random_rows()
    content = "# remark\n\n" + text([*rows[:at], [line], *rows[at:]])
    assert f"line {at + 3}," in both(lambda: read(content, weighted=True))


@pytest.mark.parametrize(
    "change",
    [
        lambda content: content.replace("\n", "\r\n").strip(),
        lambda content: content.replace("\n7,", '\n"7",'),
        lambda content: content.replace("\n7,", "\n 7 , "),
        lambda content: content.replace("\n", ",\n"),
        lambda content: content.replace(",", " ").replace("\n7 ", "\n\t7  "),
        lambda content: "% asym\n" + content.replace(",", " "),
    ],
)
def test_mess_reads_like_the_clean_list(both, read, links, change):
    rows = random_rows()
    assert links(both(lambda: read(change(text(rows)), weighted=True))) == largest(rows)


@pytest.mark.parametrize("directed", [False, True])
def test_a_direction_for_each_edge(both, read, links, directed):
    rows = random_rows()
    typed = [[*row, "Directed" if k % 3 else "Undirected"] for k, row in enumerate(rows)]
    content = text([["Source", "Target", "Weight", "Type"], *typed])
    network = both(lambda: read(content, directed=directed, weighted=True))
    assert links(network) == largest(rows + [[b, a, w] for a, b, w in rows[::3]], directed)


@pytest.mark.parametrize(
    "head", ["%%MatrixMarket matrix coordinate real general\n60 60 900\n", "*Vertices 60\n*Arcs\n"]
)
def test_formats_with_numbered_nodes(both, read, links, head):
    rows = {(int(a) + 1, int(b) + 1): weight for a, b, weight in random_rows()}
    rows = [[str(a), str(b), weight] for (a, b), weight in rows.items()]
    content = head.replace("900", str(len(rows))) + text(rows, " ")
    assert links(both(lambda: read(content, weighted=True))) == largest(rows)


@pytest.mark.parametrize("content", ["1 1 1\n2 2 1\n", "0 0 1\n", "1 2 0\n2 3 0\n"])
def test_no_edge_is_left(both, read, content):
    assert both(lambda: read(content, weighted=True, format="edgelist")).n_edges == 0


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("directed", [None, False])
def test_matrices(both, symmetric, weighted, directed):
    rng = np.random.default_rng(0)
    matrix = coo_array((rng.random(900), rng.integers(60, size=(2, 900))), shape=(60, 60))
    matrix = matrix + matrix.T if symmetric else matrix
    network = both(lambda: nc.Network(matrix, directed=directed, weighted=weighted))
    assert network.directed == (directed is None and not symmetric)


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("weighted", [False, True])
def test_multigraphs(both, kind, weighted):
    graph = kind([(a, b, {"weight": float(weight)}) for a, b, weight in random_rows()])
    assert both(lambda: nc.Network(graph, directed=False, weighted=weighted)).n_nodes == 60


@pytest.mark.parametrize("n", [1024, 1025, 70_000, 2**21, 2**22 + 1])
@pytest.mark.parametrize("threads", [1, 3])
def test_keys_of_every_width(monkeypatch, n, threads):
    """From 2**21 nodes on, a key fills all 32 bits."""
    monkeypatch.setattr(radix, "_LEAST_LOAD", 0)
    monkeypatch.setattr(radix, "thread_count", lambda: threads)
    rng = np.random.default_rng(n)
    used = np.r_[0, n - 1, rng.integers(n, size=100), n - 1 - rng.integers(900, size=50)]
    rows, columns = rng.choice(used, size=(2, 5000)).astype(np.int32)
    weights, keep = rng.random(5000), rows != columns
    found, differ = radix.merge(n, rows, columns, weights, keep, True)
    wanted, _ = edges._merge(n, rows, columns, weights, keep, both_ways=True)
    assert differ
    for name in ("indptr", "indices", "data"):
        assert np.array_equal(getattr(found, name), getattr(wanted, name))


def test_an_entry_outside_the_matrix_is_never_written(monkeypatch):
    monkeypatch.setattr(radix, "_LEAST_LOAD", 0)
    rows, columns = np.array([[0, 1], [1, 5]], dtype=np.int32)
    with pytest.raises(ValueError, match="outside"):
        radix.merge(5, rows, columns, None, np.ones(2, dtype=bool), True)
