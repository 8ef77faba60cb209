import networkx as nx
import pytest

import netcampaign as nc

PATH = nc.Network(nx.path_graph(3))


@pytest.mark.parametrize(
    "content",
    [
        "0 10\n1 9\n2 10\n",
        "node;department\r\n2;10\r\n1;9\r\n0;10\r\n".encode("utf-16"),
        "Staff list\n\npupil,form\n0,10\n1,9\n2,10\n0,10\n",
        "pupil,friend,group\n0,1,10\n1,0,9\n2,0,10\n",
        "group,age,id\n10,30,0\n9,31,1\n10,32,2\n",
        "7,1\n0.0,10.0\n1.0,9.0\n2.0,10.0\n",
    ],
)
def test_a_groups_file_finds_its_nodes_and_has_whole_numbers_as_names(write, content):
    groups = nc.read_groups(write(content), PATH)
    assert (list(groups.names), groups.index.tolist()) == ([9, 10], [1, 0, 1])


def test_names_that_are_not_all_plain_integers_stay_text(write):
    assert list(nc.read_groups(write("0,007\n1,7\n2,NA\n"), PATH).names) == ["007", "7", "NA"]


def test_names_that_look_alike_are_kept_apart_with_a_warning(write):
    with pytest.warns(UserWarning, match="'RED', 'red'"):
        assert len(nc.read_groups(write("0,red\n1,RED\n2,red\n"), PATH).names) == 2


@pytest.mark.parametrize(
    "content", ["0 1,5\n2 3\n", "node;worth\n2;3\n0;1,5\n", "id,name,score\n0,a,1.5\n2,b,3\n"]
)
def test_weights_come_under_the_networks_own_labels(write, read, content):
    assert nc.read_weights(write(content), PATH) == {0: 1.5, 2: 3}
    assert nc.read_weights(write(content, "w.txt"), read("0 1\n1 2\n")) == {"0": 1.5, "2": 3}


@pytest.mark.parametrize(
    ("reader", "content", "message"),
    [
        ("read_groups", "0,a\n1,b\n002,a\n", "no group for 1 node: 2.*'002'"),
        ("read_groups", "0,a\n1,b\n2,a\n1,a\n", "line 4, gives node 1.*line 2"),
        ("read_groups", "0,a\n1,\n2,a\n", "line 2, lacks a group"),
        ("read_groups", "0,a,x\n1,b,y\n2,a,z\n", "columns="),
        ("read_weights", "0,1\n1,-2\n", "line 2, has the weight '-2'"),
        ("read_weights", "0,1\n11,2\n", "line 2, has the label '11'"),
        ("read_weights", "x,1\n1,2\n", "line 1, has the label 'x'"),
        ("read_weights", "a,5\nb,6\n", "names no node"),
    ],
)
def test_a_faulty_file_is_refused(write, reader, content, message):
    with pytest.raises(nc.InputError, match=message):
        getattr(nc, reader)(write(content), PATH)


def test_the_departments_of_a_real_network_serve_its_giant_component(shared):
    network = nc.read_network(shared / "networks" / "email-Eu-core.txt.gz").giant_component()
    groups = nc.read_groups(shared / "networks" / "email-Eu-core-department-labels.txt.gz", network)
    assert (list(groups.names), len(groups.index)) == (list(range(42)), 986)
