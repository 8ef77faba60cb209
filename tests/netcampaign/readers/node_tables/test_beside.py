import zipfile

import numpy as np
import pandas as pd
import pytest

import netcampaign as nc

EDGES = "source,target\n1,2\n2,3\n"
NODES = "Id,Label,age,score\n10,Zed,,2\n3,Cy,30,0.5\n1,Ann,31,1\n2,Bob,NA,1\n"
WANTED = {
    "Label": ("Ann", "Bob", "Cy", "Zed"),
    "age": (31, None, 30, None),
    "score": (1, 1, 0.5, 2),
}


@pytest.fixture
def join(write):
    return lambda nodes, edges=EDGES: nc.read_network(write(edges), nodes=write(nodes, "n.csv"))


@pytest.mark.parametrize(
    "text",
    [
        NODES,
        "Person,,Values,\n" + NODES + "Total,,61,4.5\n",
        "# " + NODES.replace(",", ", "),
        ("Members in May\n\n" + NODES.replace(",", ";").replace(".", ",")).encode("utf-16"),
        "".join(",".join(line.split(",")[::-1]) + "\n" for line in NODES.splitlines()),
        NODES + "1,Ann,31,1\n",
    ],
)
def test_a_node_table_brings_the_isolated_nodes_and_typed_attributes(join, links, text):
    network = join(text)
    assert (network.nodes, dict(network.attributes)) == (("1", "2", "3", "10"), WANTED)
    assert set(links(network)) == {("1", "2"), ("2", "3")}


def test_both_tables_may_be_in_one_archive_or_workbook(tmp_path, write):
    with zipfile.ZipFile(tmp_path / "club.zip", "w") as archive:
        archive.writestr("nodes and edges/club [Nodes].csv", NODES)
        archive.writestr("nodes and edges/club [Edges].csv", EDGES)
    assert dict(nc.read_network(tmp_path / "club.zip").attributes) == WANTED
    with pd.ExcelWriter(book := tmp_path / "club.xlsx") as writer:
        for name, text in (("Edges", EDGES), ("Nodes", NODES)):
            pd.read_csv(write(text)).to_excel(writer, sheet_name=name)
    assert dict(nc.read_network(book, nodes=book).attributes) == WANTED


def test_the_ids_are_the_column_that_holds_the_edges_ends_and_an_attribute_groups(join):
    network = join("id,name,club\n1,a,red\n2,b,blue\n3,Cy Lee,red\n", "a,b\n")
    assert network.nodes == ("Cy Lee", "a", "b")
    assert nc.group_by(network, "club").index.tolist() == [1, 1, 0]


def test_values_that_look_alike_get_a_note(join):
    assert (
        "'club' that look alike, such as 'RED', 'red'"
        in join("id,club\n1,red\n2,RED\n3,red").notes[0]
    )


def test_a_plain_list_of_nodes_serves_any_format(tmp_path, write):
    np.save(tmp_path / "pairs.npy", [[0, 1], [1, 3], [3, 0]])
    network = nc.read_network(tmp_path / "pairs.npy", nodes=write("0\n1\n2\n3\n"))
    assert (network.nodes, network.info()["isolated_nodes"]) == ((0, 1, 2, 3), 1)


def test_a_node_that_only_edges_name_is_kept_with_a_note(join):
    network = join("id,club\n1,red\n2,red\n")
    assert network.attributes["club"] == ("red", "red", None)
    assert "only edges name: '3'" in network.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NODES + "1,Ann,32,1\n", "line 6, has node '1' again.*line 4"),
        (NODES + ",Yan,32,1\n", "line 6, lacks a node"),
        ("id,club\n0,a\n1,b\n2,c\n", "counted from the same number"),
        ("id,club\nx,a\ny,b\n", "names no node"),
    ],
)
def test_a_node_table_that_does_not_fit_is_refused(join, text, message):
    with pytest.raises(nc.InputError, match=message):
        join(text)
