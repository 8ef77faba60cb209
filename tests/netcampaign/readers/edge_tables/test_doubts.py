"""Tables that only resemble a list of edges, and lists of edges that resemble something else."""

import networkx as nx
import pandas as pd
import pytest

import netcampaign as nc

RING = "".join(f"{k} {(k + 1) % 12}\n" for k in range(12)) + "0 6\n3 9\n"
BOTH_WAYS = RING + "".join(" ".join(line.split()[::-1]) + "\n" for line in RING.splitlines())


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        *((counts + "\n" + RING, 12) for counts in ("12 14", "14 12", "12", "12\n14", "12 12 14")),
        ("15 14\n" + RING.replace("\n", " 0.1\n"), 15),
        ("13 14\n" + RING, 13),
        ("12 14\n" + BOTH_WAYS, 12),
        ("12 14\n" + RING.replace("1", "x"), 12),
        ("12 14\n" + "\n".join(nx.generate_adjlist(nx.parse_edgelist(RING.split("\n")))), 12),
    ],
)
def test_a_line_of_counts_is_no_edge_and_brings_the_isolated_nodes(read, text, nodes):
    network = read(text)
    assert (network.n_nodes, network.n_edges) == (nodes, 14)
    assert "for counts" in network.notes[0]


@pytest.mark.parametrize(
    ("text", "message", "counted", "plain"),
    [
        ("3 2\n1 2\n1 3\n", "line 1, .*or be an edge", 2, 3),
        ("12 20\n" + RING, "line 1, .*14 edges follow.*truncated", 14, 15),
    ],
)
def test_header_settles_a_first_line_that_may_be_counts(read, text, message, counted, plain):
    with pytest.raises(nc.InputError, match=message):
        read(text)
    assert (read(text, header=True).n_edges, read(text, header=False).n_edges) == (counted, plain)


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("11 12\n" + RING, 15),
        ("3 14\n" + RING, 15),
        ("0,1\n2,3\n4,5\n", 3),
        ("1 2\n2 3\n3 1\n#\n1 3\n", 3),
        ("100000,1\n1e+05,2\n1,2\n", 3),
        ("1234567890123456789,1234567890123450000\n", 1),
        ("user,friend,friend_id\nann,bob,2\nbob,cy,3\nann,cy,3\n", 3),
        ("pupil,buddy,contacts 2019,contacts 2020\n1,2,10,20\n2,3,30,40\n3,1,50,60\n", 3),
        ("friend1;friend2;weight\n3;1;5\n1;2;3\n", 2),
        ("id,node1,node2\n1,1,2\n2,2,3\n3,3,1\n", 3),
        ("since,friend1,friend2\n2020,ann,bob\n2021,bob,cy\n", 2),
        ("source,target,year1,year2\n1,2,3,4\n2,3,4,1\n3,4,1,2\n4,1,2,3\n", 4),
    ],
)
def test_a_true_list_of_edges_is_not_taken_for_something_else(read, text, edges):
    assert read(text).n_edges == edges


def test_the_numbers_that_pandas_gives_columns_are_a_header(read, links):
    for rows in ([("a", "b"), ("b", "c")], [(0, 2, 0.5), (2, 1, 0.25)], [(7, 8), (8, 9)]):
        assert read(pd.DataFrame(rows).to_csv(index=False)).n_edges == 2
    assert "pandas' header" in read("0,1\n2,0\n2,1\n").notes[0]


@pytest.mark.parametrize(
    "ids",
    [
        ("1.23457E+18", "9.87654E+17"),
        ("1,23457E+11", "12"),
        ("1.23457e+06", "ann"),
        ("1.2345678901234568e+18", "12"),
        ("1234567890123456768.0", "12.0"),
        ("123456789012345000", "987654321098765000"),
        ("1234567890123450000", "9876543210987650000"),
    ],
)
def test_ids_that_have_lost_digits_are_refused(read, ids):
    with pytest.raises(nc.InputError, match=r"line 2, has the id .*rounded"):
        read("source;target\n" + ";".join(ids))


def test_long_ids_that_a_workbook_holds_as_floats_are_refused(tmp_path):
    pd.DataFrame({"source": [1.23456789012345e17], "target": [2]}).to_excel(tmp_path / "a.xlsx")
    with pytest.raises(nc.InputError, match="rounded"):
        nc.read_network(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ann,red\nbob,red\nsource,target\nann,bob\n", "line 3, .*second table"),
        (RING + "Exported today\n", "line 15, .*a remark"),
        ("1,Ann\n2,Bob\n3,Cy\n1,2\n2,3\n", "line 4, .*table of nodes"),
        ("1,red\n2,blue\n3,red\n", "table of nodes and their values"),
        ("1 0.5\n2 0.25\n3 1\n", "table of nodes and their values"),
        ("".join(f"{k}.5 {k}.25\n" for k in range(10)), "table of nodes and their values"),
        ("0 1 2 3 3 4\n1 2 3 0 1 0\n", "Transpose"),
    ],
)
def test_a_table_that_is_not_edges_throughout_is_told_what_it_looks_like(read, text, message):
    with pytest.raises(nc.InputError, match=message):
        read(text)
    assert read(text, columns=(0, 1), header=False).n_edges > 0


def test_a_real_table_of_groups_does_not_pass_for_a_network_without_a_note(shared):
    network = nc.read_network(shared / "networks" / "email-Eu-core-department-labels.txt.gz")
    assert "table of groups" in network.notes[0]
