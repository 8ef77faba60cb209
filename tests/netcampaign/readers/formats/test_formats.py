import csv
import gzip
import io
import random
import tracemalloc
import zipfile
from contextlib import suppress

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

import netcampaign as nc

GRAPH = nx.DiGraph()
GRAPH.add_nodes_from(["Ann Lee", "Bob", "José", "Zed"])
GRAPH.add_weighted_edges_from([("Ann Lee", "Bob", 1.5), ("José", "Bob", 2.0), ("Zed", "José", 3.0)])
MATRIX = nx.to_scipy_sparse_array(GRAPH)
WRITERS = {
    "gml": lambda path: nx.write_gml(GRAPH, path),
    "graphml": lambda path: nx.write_graphml(GRAPH, path),
    "gexf": lambda path: nx.write_gexf(GRAPH, path),
    "net": lambda path: nx.write_pajek(GRAPH, path),
    "mtx": lambda path: scipy.io.mmwrite(path, MATRIX),
    "dense.mtx": lambda path: scipy.io.mmwrite(path, MATRIX.toarray()),
    "npz": lambda path: sparse.save_npz(path, MATRIX),
    "coo.npz": lambda path: sparse.save_npz(path, MATRIX.tocoo(), compressed=False),
    "npy": lambda path: np.save(path, np.asfortranarray(MATRIX.toarray())),
    "mat": lambda path: scipy.io.savemat(path, {"W": MATRIX.toarray(), "note": "text"}),
    "struct.mat": lambda path: scipy.io.savemat(
        path, {"Problem": {"name": "x", "A": MATRIX, "id": 3}}, do_compression=True
    ),
    "xlsx": lambda path: nx.to_pandas_edgelist(GRAPH).to_excel(path),
    "matrix.xlsx": lambda path: nx.to_pandas_adjacency(GRAPH).to_excel(
        path, startrow=2, startcol=1
    ),
    "txt": lambda path: np.savetxt(path, MATRIX.toarray()),
}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    path = tmp_path / f"saved.{request.param}"
    WRITERS[request.param](path)
    return path.read_bytes()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_each_format_is_recognised_by_its_content_even_if_compressed(read, saved):
    for content in (saved, gzip.compress(saved), zipped({"a/b": saved, "__MACOSX/._b": ""})):
        network = read(content, directed=True, weighted=True)
        assert network.adjacency.toarray().tolist() == MATRIX.T.toarray().tolist()
        assert network.nodes in (tuple(GRAPH), tuple("1234"), tuple("0123"), (0, 1, 2, 3))


def test_a_damaged_file_raises_no_other_error_than_an_input_error(read, saved):
    rng = random.Random(0)
    for _ in range(25):
        at = rng.randrange(len(saved))
        for damaged in (saved[:at], saved[:at] + rng.randbytes(1) + saved[at + 1 :]):
            with suppress(nc.InputError):
                read(damaged, weighted=True)


def test_the_real_files_have_their_published_counts(shared):
    with open(shared / "formats" / "expected.csv") as file:
        for row in csv.DictReader(file):
            columns = [int(k) for k in row["columns_hint"].split(";") if k] or None
            network = nc.read_network(shared / "formats" / row["file"], columns=columns)
            wanted = int(row["nodes"]), int(row["undirected_edges"])
            assert (network.n_nodes, network.n_edges) == wanted, row["file"]


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("facebook_combined", (4039, 88234, 4039, 88234)),
        ("ca-CondMat", (23133, 93439, 21363, 91286)),
        ("soc-sign-Slashdot081106", (77350, 468554, 77350, 468554)),
        ("email-Eu-core", (1005, 16064, 986, 16064)),
        ("ca-GrQc", (5242, 14484, 4158, 13422)),
    ],
)
def test_the_snap_networks_have_their_published_counts(shared, name, counts):
    network = nc.read_network(shared / "networks" / f"{name}.txt.gz")
    giant = network.giant_component()
    assert (network.n_nodes, network.n_edges, giant.n_nodes, giant.n_edges) == counts


@pytest.mark.parametrize("writer", [nx.write_gml, nx.write_graphml, nx.write_gexf])
def test_attributes_keep_their_types_and_follow_the_sorted_nodes(tmp_path, writer):
    graph = nx.Graph([("z", "a & b")])
    graph.add_node("z", age=3, club="red")
    writer(graph, tmp_path / "graph")
    network = nc.read_network(tmp_path / "graph")
    assert network.nodes == ("a & b", "z")
    assert (network.attributes["age"], network.attributes["club"]) == ((None, 3), (None, "red"))


@pytest.mark.parametrize("method", ["write_gml", "write_graphml"])
def test_igraph_files_give_the_names_of_their_nodes(tmp_path, links, method):
    graph = pytest.importorskip("igraph").Graph.TupleList([("b", "a", 2.0)], weights=True)
    getattr(graph, method)(str(tmp_path / "graph"))
    assert links(nc.read_network(tmp_path / "graph", weighted=True)) == {("a", "b"): 2}


PAJEK = '*Network x\n*Vertices 3\n1 "a" 0.1 0.2\n2 b\n3 c\n'
DL = "dl n=3 format={}\nlabels:\na,b,c\ndata:\n"


@pytest.mark.parametrize(
    ("text", "pairs"),
    [
        (PAJEK + "*Arcs\n1 2 1 c Blue\n*Edges\n2 3 c Red\n", "ab bc cb"),
        (PAJEK + "*Arcslist\n1 2 3\n2\n", "ab ac"),
        (PAJEK + "*Matrix\n0 1 0\n0 0 0\n1 0 0\n", "ab ca"),
        (PAJEK + '*Arcs :1 "likes"\n1 2\n*Arcs :2 "hates"\n2 3\n', "ab"),
        (PAJEK + "*Arcs\n1: 1 2\n2: 2 3\n1: 3 1\n", "ab ca"),
        (PAJEK + "*Arcs\n1 2\n*Partition p\n*Vertices 3\n1\n2\n2\n", "ab"),
        ("*Vertices 3 1\n*Matrix\n0 1\n", "13 31"),
        (DL.format("fullmatrix diagonal absent") + "1 0\n0 0\n1 0\n", "ab ca"),
        (DL.format("lowerhalf") + "0\n1 0\n0 0 0\n", "ab ba"),
        (DL.format("upperhalf diagonal=absent") + "0 0\n1\n", "bc cb"),
        (DL.format("edgelist1") + "1 2\n3,1,2.5\n2 3 0\n", "ab ca"),
        (DL.format("edgelist1 nm=2") + "1 2\n!\n2 3\n", "ab"),
        ("DL n=3\nformat = nodelist1\nlabels embedded:\ndata:\na b c\nB c\n", "ab ac bc"),
        ("dl n=2 labels embedded\ndata:\nb a\na 1 0\nb 0 0\n", "ab"),
        ("%MatrixMarket matrix coordinate pattern symmetric\n3 3 1\n2 1\n", "12 21"),
        ("%%MatrixMarket matrix array real symmetric\n3 3\n0\n0\n1\n0\n0\n0\n", "13 31"),
        ("graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] directed 1 ]", "12"),
    ],
)
def test_the_dialects_give_their_arcs(read, links, text, pairs):
    assert " ".join(sorted(map("".join, links(read(text, directed=True))))) == pairs


def test_part_chooses_a_relation_a_sheet_or_a_matrix(read, links, tmp_path):
    text = PAJEK + '*Edges :1 "likes"\n1 2\n*Edges :2 "hates"\n2 3\n'
    assert "ignored 'hates'" in read(text).notes[0]
    assert links(read(text, part="hates")) == links(read(text, part=1)) == {("b", "c"): 1}
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Id": [1, 2], "Label": ["a", "b"]}).to_excel(book, sheet_name="Nodes")
        pd.DataFrame({"Source": [1.0], "Target": ["007"]}).to_excel(book, sheet_name="Edges")
    assert nc.read_network(tmp_path / "book.xlsx").nodes == ("1", "007")
    scipy.io.savemat(tmp_path / "two.mat", {"P": np.eye(2), "Q": MATRIX})
    with pytest.raises(nc.InputError, match="part="):
        nc.read_network(tmp_path / "two.mat")
    assert nc.read_network(tmp_path / "two.mat", part="Q").n_edges == 3


MARKET = "%%MatrixMarket matrix coordinate pattern general\n"
BOMB = '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>'


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MARKET + "3 3 2\n1 2\n", "line 3, .*truncated"),
        (MARKET + "3 3 1\n1 4\n", "line 3, has the node '4'"),
        (MARKET + "3 4 1\n1 2\n", "square"),
        (MARKET + f"3 3 {10**15}\n1 2\n", "truncated"),
        (MARKET + f"{10**12} {10**12} 1\n1 2\n", "limit is nodes="),
        (f"*Vertices {10**12}\n*Edges\n", "limit is nodes="),
        (f"dl n={10**12}\ndata:\n", "limit is nodes="),
        ("dl n=1000000\ndata:\n0 1\n", "truncated"),
        (PAJEK, "line 5, .*truncated"),
        (PAJEK + "*Edges\n1 2\n3", "line 8, .*truncated"),
        ("graph [\nnode [ id 1 ]\nnode [\n", "line 3, .*truncated"),
        ("graph [" + "a [" * 200, "limit is depth="),
        ("<graphml>\n<graph>\n<node id=", "line 3, .*truncated"),
        ("<gexf>" + "<a>" * 200, "limit is depth="),
        (BOMB + "<graphml>&b;</graphml>", "entities are never expanded"),
        (zipped({"[Content_Types].xml": BOMB + "<a/>"}), "entities are never expanded"),
        (zipped({"a.txt": "1 2", "b.txt": "1 2"}), "zip archive of 2 files"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "'-v7'"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "binary",
)
def test_a_faulty_or_absurd_file_is_refused(read, content, message):
    with pytest.raises(nc.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"a": np.array([[None]])}, "pickled"),
        ({"shape": [10**12] * 2, "indices": [0], "indptr": [0, 1]}, "limit is nodes="),
        ({"shape": [2, 2], "indices": [99], "indptr": [0, 1, 1]}, "damaged"),
    ],
)
def test_unsafe_arrays_are_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", format="csr", data=[1.0], **arrays)
    with pytest.raises(nc.InputError, match=message):
        nc.read_network(tmp_path / "a.npz")


@pytest.mark.parametrize(("limit", "enough"), [("size", 800), ("nodes", 3), ("line_length", 3)])
def test_each_limit_holds_exactly_and_can_be_raised(read, limit, enough):
    text = b"1 2\n2 3\n" * 100
    for content in (text, gzip.compress(text), zipped({"a": text})):
        assert read(content, limits=nc.Limits(**{limit: enough})).n_edges == 2
        with pytest.raises(nc.InputError, match=rf"Limits\({limit}="):
            read(content, limits=nc.Limits(**{limit: enough - 1}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "graphmll"}, "Did you mean 'graphml'"),
        ({"columns": (0, 5)}, "has no column 5"),
        ({"columns": "ab"}, "columns must be"),
        ({"encoding": "nope"}, "encoding must be"),
        ({"directed": "no"}, "directed must be"),
        ({"format": "gml", "columns": (0, 1)}, "columns= does not apply"),
    ],
)
def test_a_bad_option_is_refused_by_name(read, options, message):
    with pytest.raises(nc.InputError, match=message):
        read("1 2\n", **options)


@pytest.mark.parametrize(("filling", "limit"), [(b"0", "line_length"), (b"\n", "size")])
def test_a_bomb_is_refused_before_its_memory_is_taken(read, filling, limit):
    bomb = gzip.compress(filling * 2**20) * 200
    tracemalloc.start()
    try:
        with pytest.raises(nc.InputError, match=f"limit is {limit}="):
            read(bomb, limits=nc.Limits(size=150 * 2**20))
        assert tracemalloc.get_traced_memory()[1] < 50 * 2**20
    finally:
        tracemalloc.stop()


def test_a_missing_file_is_an_input_error(tmp_path):
    with pytest.raises(nc.InputError, match="cannot be opened"):
        nc.read_network(tmp_path / "none.txt")
