"""The forms in which people hold networks, each as it is and as it may be saved."""

import csv
from pathlib import Path

import pytest

import netcampaign as nc

FAULTS = Path(__file__).with_name("faults")
EXPECTED = {
    row["file"]: row for row in csv.DictReader((FAULTS / "expected.csv").read_text().splitlines())
}
REFUSED = {"multiline.adjlist": "multiline adjacency list", "rounded-ids.csv": "line 2, .*rounded"}
TEXTS = sorted(name for name in EXPECTED.keys() - REFUSED if not name.endswith((".zip", ".npy")))


@pytest.mark.parametrize("name", EXPECTED)
def test_each_known_fault_is_read_rightly_or_refused_by_name(name):
    if name in REFUSED:
        with pytest.raises(nc.InputError, match=REFUSED[name]):
            nc.read_network(FAULTS / name)
        return
    network, row = nc.read_network(FAULTS / name), EXPECTED[name]
    assert (network.n_nodes, network.n_edges) == (int(row["nodes"]), int(row["undirected_edges"]))


@pytest.mark.parametrize("name", TEXTS)
def test_a_form_reads_the_same_however_it_is_saved(read, links, name):
    text, wanted = (FAULTS / name).read_text(), nc.read_network(FAULTS / name)
    saved = [
        text.encode("utf-16"),
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.replace("\n", "\r").strip(),
        text.replace("\n", "\n\n"),
        "Who knows whom in our club\n\n" + text,
    ]
    if not name.endswith((".json", ".paj")):
        old = next(mark for mark in ",; " if mark in text)
        saved += [text.replace(old, new).replace("#" + new, "# ") for new in ",;\t"]
    for content in saved:
        network = read(content)
        assert (network.nodes, links(network)) == (wanted.nodes, links(wanted)), content


@pytest.mark.parametrize(
    "content",
    [
        "Ann,bob\nbob,ann\n",
        "Ann,bob,cy\nbob,cy\ncy,ann\n",
        "id,friend1,friend2\nAnn,bob,\nbob,ann,\n",
        ",Ann,ann\nAnn,0,1\nann,1,0\n",
        '[["Ann", "\uff21nn"]]',
        "*Vertices 2\n1 Ann\n2 ann\n*Edges\n1 2\n",
        '<graphml><graph><node id="Ann"/><node id="ann"/></graph></graphml>',
    ],
)
def test_labels_that_look_alike_stay_apart_with_a_note_in_any_format(read, content):
    network = read(content)
    assert sum(node.endswith("nn") for node in network.nodes) == 2
    assert sum("look alike, such as 'Ann', " in note for note in network.notes) == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("% a graph\n4 4\n2 3\n1 3\n1 2 4\n3\n", "line 2, starts a METIS graph.*awk"),
        ("4 4\n2 4\n1 3\n2 4\n1 3\n", "METIS"),
        ("3 2 001\n2 7\n1 7 3 9\n2 9\n", "METIS"),
        ("c a graph\nc\np edge 3 2\ne 1 2\ne 2 3\n", "DIMACS.*awk"),
        ("p sp 3 2\na 1 2 7\na 2 3 9\n", "DIMACS"),
        ("// by hand\nstrict graph G\n{\na -- b\n}\n", "DOT.*gv2gml"),
        ("/* by hand */ digraph { a -> b }", "DOT"),
        (b"PAR1\x15\x04\x15\x20\0\0PAR1", "Parquet file; it may be damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old Excel"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_the_way_to_convert_it(read, content, message):
    with pytest.raises(nc.InputError, match=message):
        read(content)


def test_the_json_graph_format_is_directed_unless_it_says_otherwise(read):
    text = '{"graph": {%s"nodes": {"a": {}, "b": {}}, "edges": [{"source": "a", "target": "b"}]}}'
    assert "Ignored the direction" in read(text % "").notes[0]
    assert read(text % '"directed": false, ').notes == ()
