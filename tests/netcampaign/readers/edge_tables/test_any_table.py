import bz2
import gzip
import lzma
import subprocess
import sys

import numpy as np
import pytest

import netcampaign as nc
from netcampaign.readers.tables import words

CLEAN = "Source,Target,Weight\nJosé,Ann Lee,1.5\nAnn Lee,007,2\n007,7,1200.25\nNA,José,3\n"
WANTED = {("Ann Lee", "José"): 1.5, ("007", "Ann Lee"): 2, ("007", "7"): 1200.25, ("José", "NA"): 3}
LINES = CLEAN.splitlines()
BODY = CLEAN.partition("\n")[2]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

MESS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").strip(),
    "separate accents": CLEAN.replace("é", "e\u0301", 1),
    "no header": BODY,
    "tabs": BODY.replace(",", "\t"),
    "decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.25", '"1,200.25"'),
    "spaces": EUROPEAN.replace("Ann Lee", '"Ann Lee"').replace(";", " "),
    "aligned": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in LINES),
    "title": "Who knows whom, 2024\n\nExported:,today\n" + CLEAN,
    "excel's hint": "sep=;\n" + EUROPEAN,
    "comments": '# a 5" disk\n% b\n' + CLEAN.replace("\nNA", " # note\n// c\nNA"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "extra column": "".join(f'{line},"a, b\nc"\n' for line in LINES),
    "reversed columns": "".join(",".join(line.split(",")[::-1]) + "\n" for line in LINES),
    "repeats and loops": CLEAN + "7,007,1200.25\nNA,José,1\nNA,NA,9\n",
    "appended": CLEAN + CLEAN,
    "totals": CLEAN + "Total,,1206.75\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("kind", MESS)
def test_ordinary_mess_reads_like_the_clean_file(read, links, kind):
    network = read(MESS[kind], weighted=True)
    assert network.nodes == ("007", "7", "Ann Lee", "José", "NA")
    assert links(network) == WANTED


@pytest.mark.parametrize(
    ("text", "pairs"),
    [
        ("a b\nc d\n", "a-b c-d"),
        ("u v\nv w\n", "u-v v-w"),
        ("node1,node2\nnode2,node3\n", "node1-node2 node2-node3"),
        ("node1,node2\n1,2\n", "1-2"),
        ("pupil,buddy\n1,2\n2,3\n", "1-2 2-3"),
        ("t,i,j\n20,1,2\n40,2,3\n", "1-2 2-3"),
        ("0 1 2\n0 2 1\n1 2 3\n", "0-1 0-2 1-2"),
        (",0,1\n0,5,6\n1,6,7\n", "5-6 6-7"),
        ('"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n', "a-b b-c"),
        ("0 1 {'weight': 4}\n1 2 {}\n", "0-1 1-2"),
        ("1.0,2\n2.000e+00,3\n", "1-2 2-3"),
        ("1.1 1.10\n", "1.1-1.10"),
        ("#a,#b\n#b,#c\n", "#a-#b #b-#c"),
        ("#source,target\n1,2\n", "1-2"),
        ("O'Neil,D'Arcy\n", "D'Arcy-O'Neil"),
        ("1\t2\n2 3\n", "1-2 2-3"),
        ("% bip unweighted\n1 1\n2 1\n", "L1-R1 L2-R1"),
        ("0 1 0\n1 0 1\n0 1 0\n", "0-1 1-2"),
        ("a,b,c\n0,1,0\n1,0,1\n0,1,0\n", "a-b b-c"),
        ("a,0,1,0\nb,1,0,1\nc,0,1,0\n", "a-b b-c"),
        ("a b c\na 0 1 0\nb 1 0 1\nc 0 1 0\n", "a-b b-c"),
        (";c;a;b\na;;;1\nb;2,5;1;\nc;;;2,5\n", "a-b b-c"),
        ('"","X1","X2","X3"\n"1",0,1,0\n"2",1,0,1\n"3",0,1,0\n', "1-2 2-3"),
        (",a,b,Total\na,0,1,1\nb,1,0,1\nTotal,1,1,2\n", "a-b"),
    ],
)
def test_the_layout_is_found_from_the_content(read, links, text, pairs):
    assert " ".join(sorted(map("-".join, links(read(text))))) == pairs


@pytest.mark.parametrize(
    ("text", "message", "options", "edges"),
    [
        ("20 1 2\n40 2 3\n60 1 3\n80 1 2\n", r"time.*columns=\(1, 2\)", {"columns": (1, 2)}, 3),
        ("a likes b\nb likes c\nc likes a\n", "columns=", {"columns": [0, 2]}, 3),
        ("since,p,q\n2020-01-01,a,b\n", "columns=", {"columns": ("P", "q")}, 1),
        ("1 2 1 10\n2 3 1 20\n3 4 1 30\n4 1 1 40\n", "format=", {"format": "edgelist"}, 4),
        ("a,b,x;y\nb,c,z;w\n", "separator=", {"separator": ","}, 2),
        ("pupil,buddy\n" + "Ann,Bob\n" * 9, "header=True", {"header": True}, 1),
        ("from,to\n", "header=False", {"header": False}, 1),
        ("Анна,Борис\n".encode("cp1251"), "line 1.*encoding=", {"encoding": "cp1251"}, 1),
    ],
)
def test_the_option_that_a_message_names_settles_the_doubt(read, text, message, options, edges):
    with pytest.raises(nc.InputError, match=message):
        read(text)
    assert read(text, **options).n_edges == edges


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# c\n1 2\n\n2 3\n3", "line 5, has 1 cell.*truncated"),
        ("1 2\n2 3 4\n3 4\n", "line 2, has 3 cells"),
        ("source,target,weight\na,b,1,5\nb,c,2,5\n", "line 2, has 4 cells"),
        ("a,b\nb,\nb,c\n", "line 2, lacks a node"),
        ("1,2\n#REF!,3\n", "line 2, lacks a node"),
        ('a,b\nb,"c\nc,d\n', "line 2, has a quote that is not closed"),
        ("# Nodes: 3 Edges: 3\n1 2\n2 3\n", "line 3, .*truncated"),
        ("0 1 0 0 1\n1 0 1 0 0\n0 1 0 1 0\n", "line 3, ends a matrix of 3 rows and 5 columns"),
        ("a,b,1\nb,c,-1\n", "line 2, has the weight '-1'"),
        ("a,b,1\nb,c,nan\n", "line 2, has the weight 'nan'"),
        ("a\tb\t1,200\nb\tc\t7\n", "line 1, has the number '1,200'"),
        ("1 2\n\0\0\0\0\n", "line 2, has a NUL"),
        (gzip.compress(b"1 2\n" * 50, mtime=0)[:-6], "line 51, .*truncated"),
        ("Id,Label\n1,Ann\n2,Bob\n", "table of nodes"),
        ("(1, 2)\n(2, 3)\n", "brackets"),
        ("<html><body>Not found</body></html>", "web page"),
        ("", "is empty"),
        ('""', "only a header"),
        ('""\n0 1\n', "line 2, has 2 cells"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(read, text, message):
    with pytest.raises(nc.InputError, match=message):
        read(text, weighted=True)


def test_the_notes_list_all_that_was_left_out(read):
    text = "Source,Target,Type,Weight,Book\na,b,Directed,1,x\nb,a,Directed,2,x\nc,c,Directed,1,x\n"
    assert read(text).notes == (
        "Ignored 1 column: 'Book'.",
        "Ignored the edge weights; weighted=True uses them.",
        "Dropped 1 self-loop.",
        "Ignored the direction of the edges; directed=True keeps it.",
        "Merged 1 repeated or reversed edge.",
    )
    assert "look alike" in read("Bob,Ann\nAnn,BOB\n").notes[0]
    assert "means nobody" in read("Bob,NA\nAnn,NA\n").notes[0]
    assert "header=True" in read("pupil,buddy\nAnn,Bob\nBob,Cy\n").notes[0]


def test_a_directed_read_follows_each_row(read, links):
    text = "Target,Source,Type\nb,a,Directed\nc,b,Undirected\n"
    assert set(links(read(text, directed=True))) == {("a", "b"), ("b", "c"), ("c", "b")}
    assert set(links(read(",a,b\na,0,1\nb,0,0\n", directed=True))) == {("a", "b")}


@pytest.mark.parametrize(
    "pattern", ["{}", "1{:017}", "{:06}", "user {}", '"Lee, ""Ann"" {}"', "x" * 260 + "{}"]
)
def test_a_long_list_reads_as_plain_python_reads_it(read, links, monkeypatch, pattern):
    monkeypatch.setattr(words, "_BLOCK", 128)
    monkeypatch.setattr("netcampaign.readers.tables.cells._CHUNK", 1024)
    rng = np.random.default_rng(0)
    rows = zip(
        *rng.integers(900, size=(2, 3000)) * 3, rng.uniform(1, 99, 3000).round(5), strict=True
    )
    text, wanted = "", {}
    for a, b, weight in rows:
        text += f"{pattern.format(a)},{pattern.format(b)},{weight}\n"
        pair = tuple(pattern.format(k).strip('"').replace('""', '"') for k in sorted((a, b)))
        if a != b:
            wanted[pair] = max(weight, wanted.get(pair, 0))
    assert links(read(text, weighted=True)) == wanted


def test_labels_whose_hashes_collide_stay_apart(read, monkeypatch):
    monkeypatch.setattr(words, "_hashes", lambda cells, _: np.ones(len(cells), dtype=np.uint64))
    assert (
        read("".join(f"a long name {k:04},a long name 0000\n" for k in range(1500))).n_nodes == 1500
    )


def test_a_plain_list_imports_nothing_heavy(write):
    code = (
        "import sys, netcampaign; netcampaign.read_network(sys.argv[1]);"
        "print({'networkx', 'pandas', 'numba', 'scipy.io', 'openpyxl'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, write("1 2\n")]).strip() == b"set()"
