import pandas as pd
import pytest

import netcampaign as nc

ARCS = {("1", "2"), ("1", "3"), ("2", "1"), ("4", "3"), ("4", "2")}
TWO = "id,friend1,friend2,advice1,advice2\na,b,c,c,\nb,a,,,\nc,,,b,\n"


@pytest.mark.parametrize(
    "text",
    [
        "id,nom1,nom2,nom3\n1,2,3,\n2,1,,\n3,,,\n4,3,2,\n5,,,\n",
        "id,nom1,nom2\n,(id),(id)\n1,2,3\n2,1,\n3,,\n4,3,2\n5,,\nTotal,6,5\n",
        "id,Friend A,Friend B\n1,2,3\n2,1,\n3,,\n4,3,2\n5,,\n",
        "source,target,target\n1,2,3\n2,1,\n3,,\n4,3,2\n5,,\n",
        "id nom1 nom2\n1 2 3\n2 1\n3\n4 3 2\n5\n",
        "pupil,Q3_1,Q3_2\n1,2,3\n2,1,NA\n3,NA,NA\n4,3,2\n5,NA,NA\n",
        "Student;Friend 1;Friend 2\n1;2;3\n2;1;0\n3;-9;-9\n4;3;2\n5;999;999\n",
        ",id,friend1,friend2\n0,1,2.0,3.0\n1,2,1.0,\n2,3,,\n3,4,3.0,2.0\n4,5,,\n",
        "1st choice,2nd choice,q1,q2,pupil\n2,3,1,1,1\n1,,2,2,2\n,,1,3,3\n3,2,4,4,4\n,,5,1,5\n",
    ],
)
def test_each_respondent_has_an_arc_to_each_person_named(read, links, text):
    network = read(text, directed=True)
    assert (network.nodes, set(links(network))) == (tuple("12345"), ARCS)


def test_names_show_which_columns_hold_people_and_the_others_are_attributes(tmp_path, links):
    answers = {
        "Timestamp": pd.date_range("2024-05-01", periods=3),
        "Your name": ["Bob Ray", "Ann Lee", "Cy Poe"],
        "Form": ["5a", "5b", "5a"],
        "Who do you sit with?": ["Ann Lee", "Cy Poe", "Zed Fox"],
        "Who else?": ["Cy Poe", None, None],
    }
    pd.DataFrame(answers).to_excel(tmp_path / "form.xlsx", index=False, startrow=1)
    network = nc.read_network(tmp_path / "form.xlsx")
    assert sorted(a[0] + b[0] for a, b in links(network)) == ["AB", "AC", "BC", "CZ"]
    assert network.attributes["Form"] == ("5b", "5a", "5a", None)
    assert "without a row: 'Zed Fox'" in network.notes[1]


@pytest.mark.parametrize(
    ("text", "message", "options", "edges"),
    [
        (
            'from,to\na,"b;c"\na,b\nb,c\n',
            "line 2, .*several nodes",
            {"format": "adjlist", "columns": (0, 1)},
            3,
        ),
        (TWO, "more than one question.*part=", {"part": "advice1"}, 2),
        (TWO, "part=", {"columns": ("id", 1, 2, 3, 4)}, 3),
        (TWO, "part=", {"columns": (0, 1, 2), "format": "survey"}, 2),
        ("id,friend1,friend2\n1,2,3\n2,3,1\n3,1,2\n", "numbered edge", {"format": "adjlist"}, 3),
        ("id,nom1,nom2\n1,2,\n2,3,\n1,3,\n", "line 4, repeats", {"format": "adjlist"}, 3),
    ],
)
def test_the_option_that_a_message_names_settles_the_doubt(read, text, message, options, edges):
    with pytest.raises(nc.InputError, match=message):
        read(text)
    assert read(text, **options).n_edges == edges
