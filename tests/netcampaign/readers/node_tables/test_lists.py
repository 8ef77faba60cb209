import networkx as nx
import pytest

import netcampaign as nc
from netcampaign.readers import read_nodes

NAMES = nc.Network(nx.path_graph(["Ann", "Ann Lee", "Bob", "Lee, Cy"]))
NUMBERS = nc.Network(nx.path_graph(9))


@pytest.mark.parametrize(
    "text",
    [
        "Lee, Cy\nAnn Lee\nBob\n",
        'name\n"Lee, Cy"\nAnn Lee\nBob\n',
        'Our choice for May\n\nSeed nodes\n"Lee, Cy",\nAnn Lee,\nBob,\n',
        ',0\n0,"Lee, Cy"\n1,Ann Lee\n2,Bob\n',
        "rank;node;group;degree;fee\n1;Lee, Cy;0;1;\n2;Ann Lee;1;2;\n3;Bob;1;2;\n",
    ],
)
def test_a_list_keeps_its_order_and_its_labels_whole(write, text):
    assert list(read_nodes(write(text), NAMES).items()) == [
        ("Lee, Cy", None),
        ("Ann Lee", None),
        ("Bob", None),
    ]


@pytest.mark.parametrize(
    "text", ["7\n2\n", "pupil\n7\n2\n", "rank,node\n1,7\n2,2\n", ",0\n0,7\n1,2\n", "7.0\n2.0"]
)
def test_numbered_nodes_come_under_the_networks_own_labels(write, text):
    assert list(read_nodes(write(text), NUMBERS)) == [7, 2]


@pytest.mark.parametrize(
    "text",
    [
        "7 0.5\n2 1\n",
        "Who,Money\nnode,fee\n-,(EUR)\n7,0.5\n2,1\nTotal,1.5\n",
        "who;euros\n7;0,50 €\n2;1,00 €\n",
        "chance,node\n50%,7\n100%,2\n",
        "node,group,degree,fee,loss\n7,1,2,0.5,0.01\n2,0,2,1,0.02\n",
    ],
)
def test_a_second_column_gives_each_node_a_number(write, text):
    assert list(read_nodes(write(text), NUMBERS).items()) == [(7, 0.5), (2, 1)]
    assert read_nodes(write(text), NUMBERS, None) == {7: None, 2: None}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Bob\nZed\n", "line 2, has the label 'Zed'"),
        ("Zed\nBob\n", "line 1, has the label 'Zed'.*header"),
        ("Zed\nYan\nBob\n", "line 1, has the label 'Zed'"),
        ("node\nBob\nAnn\nBob\n", "line 4, repeats node 'Bob' of line 2"),
        ("Bob,0.5\nAnn\n", "line 2, has the probability ''"),
        ("Bob,0.5\nAnn,50\n", "line 2, has the probability 50"),
        ("Bob,Ann\n", "Give each node a row"),
    ],
)
def test_a_faulty_list_is_refused_with_its_line(write, text, message):
    with pytest.raises(nc.InputError, match=message):
        read_nodes(write(text), NAMES, "probability")
