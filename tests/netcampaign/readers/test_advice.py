"""The remedy that a message names gives the right result, and few messages are needed."""

import ast
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import rdata

import netcampaign as nc

PATH = nc.Network(nx.path_graph("abcde"))
TIMES = {"a": 0, "b": 3, "c": 9}
RING = {frozenset((str(j), str((j + k - 1) % 6 + 1))) for j in range(1, 7) for k in (1, 2)}
_OPTION = re.compile(r"(\w+)=(\(.*?\)|\[.*?\]|\{.*?\}|'.*?'|True|False|-?\d+)( and )?")


def offers(message):
    """Return the sets of options that a message offers, in its order."""
    found, joined = [], False
    for name, value, more in _OPTION.findall(message):
        found += [] if joined else [{}]
        found[-1][name], joined = ast.literal_eval(value), bool(more)
    return found


def ties(network):
    pairs = zip(*network.adjacency.nonzero(), strict=True)
    return {frozenset((network.nodes[j], network.nodes[k])) for j, k in pairs}


def pairs(text):
    return set(map(frozenset, text.split()))


def ring(heading, answers="friend1,friend2"):
    rows = (f"{j},{j % 6 + 1},{(j + 1) % 6 + 1}\n" for j in range(1, 7))
    return f"{heading},{answers}\n" + "".join(rows)


READERS = {
    "network": lambda path, **options: ties(nc.read_network(path, **options)),
    "adoptions": lambda path, **options: nc.read_adoptions(path, PATH, **options),
    "list": lambda path, **options: list(nc.read_nodes(path, PATH, None, **options)),
    "fees": lambda path, **options: nc.read_nodes(path, PATH, "fee", **options),
    "chances": lambda path, **options: nc.read_nodes(path, PATH, "probability", **options),
    "weights": lambda path, **options: nc.read_weights(path, PATH, **options),
    "nodes": lambda path, **options: (
        nc.read_network(pd.DataFrame({"from": ["a"], "to": ["b"]}), nodes=path, **options).nodes
    ),
}


@pytest.mark.parametrize(
    ("reader", "text", "right"),
    [
        ("network", "day,who,whom\n1,a,b\n2,b,c\n3,c,a\n", pairs("ab bc ca")),
        ("network", "from,to,met\na,b,1\nb,c,0\nc,d,1\n", pairs("ab cd")),
        ("network", "ego,alter\na,b\nc,\nb,d\n", pairs("ab bd")),
        ("network", "0 1 2\n3 0 1\n4 5 0\n", pairs("01 02 12")),
        ("network", "from,to\na,b;c\nb,c\nc,a\nd,a\n", pairs("ab ac bc da")),
        ("network", "id,friend1,friend2,peer1,peer2\na,b,,c,\nb,c,,a,\nc,,,,\n", pairs("ab bc")),
        ("network", ring("farmer"), RING),
        ("network", "farmer,friend1,friend2\n1,2,3\n2,3,1\n3,1,2\n4,1,2\n5,1,3\n",
         pairs("12 13 23 41 42 51 53")),
        ("network", "id,friend1,friend2\na,b,c\nb,c,\nc,,\na,d,\n", pairs("ab ac bc ad")),
        ("adoptions", "id,time,t_end\na,0,40\nb,3,38\nc,9,40\n", TIMES),
        ("adoptions", "id,year\na,1961\nb,1964\nc,1970\n", TIMES),
        ("adoptions", "id,t\na,45000\nb,45003\nc,45009\n", TIMES),
        ("adoptions", "id,week\na,0\nb,3\nc,9\nd,-9\ne,999\n", TIMES),
        ("adoptions", "id,week\na,0\nb,3\nc,9\nd,lost\n", TIMES),
        ("adoptions", "id,week,out\na,0,0\nb,3,0\nc,9,0\nd,12,1\ne,12,1\n", TIMES),
        ("adoptions", "id,week,status\na,0,2\nb,3,2\nc,9,2\nd,12,1\n", TIMES),
        ("adoptions", "id,date\na,01/02/2024\nb,04/02/2024\nc,10/02/2024\n", TIMES),
        ("adoptions", "id,date\na,2024-02-01\nb,2024-02-04\nc,2024-02-10\nd,1900-01-01\n", TIMES),
        ("list", "id,ok\na,1\nb,0\nc,1\n", ["a", "c"]),
        ("fees", "id,fee,ok\na,5,yes\nb,6,no\nc,7,yes\n", {"a": 5, "c": 7}),
        ("chances", "id,ok\na,yes\nb,no\nc,yes\n", {"a": None, "c": None}),
        ("weights", "id,sales,age\na,5,40\nb,6,30\n", {"a": 5, "b": 6}),
        ("nodes", "a,x;y\nb,x;z\nc,u;v\n", ("a", "b", "c")),
    ],
)  # fmt: skip
def test_the_first_remedy_gives_the_right_result_with_no_more_to_say(
    write, heard, reader, text, right
):
    (message,) = heard(READERS[reader], path := write(text))[1]
    assert heard(READERS[reader], path, **offers(message)[0]) == (right, [])


@pytest.mark.parametrize("answers", ["friend1,friend2", "contact_a,contact_b", "alter1,alter2"])
@pytest.mark.parametrize("heading", ["farmer", "no", "id", "Schüler", "w", "class", "t", "contact"])
def test_a_respondent_is_never_dropped_in_silence(write, heard, heading, answers):
    found, said = heard(READERS["network"], path := write(ring(heading, answers)))
    if said:
        found = READERS["network"](path, **offers(said[0])[0])
    assert found == RING
    table = pd.read_csv(path)
    both = pd.concat([table.assign(village=name) for name in ("east", "west")])
    found, said = heard(nc.read_network, both, ids_within="village")
    if said:
        found = nc.read_network(both, ids_within="village", **offers(said[0])[0])
    assert found.n_edges == 2 * len(RING)


@pytest.mark.parametrize("sheets", [["survey"], ["cover", "survey"]])
def test_a_question_can_be_chosen_within_a_sheet(tmp_path, write, heard, sheets):
    table = pd.read_csv(write(ring("id"))).assign(advice1=[3, 1, 1, 1, 1, 1], advice2=None)
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        for sheet in sheets:
            table.to_excel(book, sheet_name=sheet, index=False)
    (message,) = heard(READERS["network"], path)[1]
    assert READERS["network"](path, **offers(message)[0]) == RING


def test_the_table_of_nodes_has_its_own_part(tmp_path, heard):
    tables = {name: pd.DataFrame({"id": [1, 2, n]}) for name, n in [("spring", 3), ("fall", 4)]}
    rdata.write_rda(path := tmp_path / "people.rda", tables)
    edges = pd.DataFrame({"from": [1], "to": [2]})
    (message,) = heard(nc.read_network, edges, nodes=path)[1]
    assert nc.read_network(edges, nodes=path, **offers(message)[-1]).nodes == ("1", "2", "3")


def test_a_list_that_counts_from_one_is_pointed_out_for_a_folder_of_matrices(tmp_path, heard):
    for number in (1, 2):
        np.savetxt(tmp_path / f"village_{number}.csv", nx.to_numpy_array(nx.cycle_graph(6)), "%d")
    network = nc.read_network(tmp_path)
    for ids, doubted in [([1, 3], True), ([3, 6], True), ([0, 1], False)]:
        seeds = pd.DataFrame({"village": [1, 2], "id": ids})
        said = heard(nc.read_nodes, seeds, network, None)[1]
        assert any("counts from 1" in message for message in said) == doubted


def test_many_columns_or_files_with_one_cause_give_one_warning(tmp_path, heard):
    rng, network = np.random.default_rng(0), nc.Network(nx.path_graph(60))
    table = pd.DataFrame(rng.integers(2, size=(60, 14))).add_prefix("owns")
    table = table.assign(id=range(60), toa=np.arange(60) % 10 + 1)
    assert len(heard(nc.read_adoptions, table, network)[1]) == 1
    assert heard(nc.read_adoptions, table, network, columns=("id", "toa"))[1] == []
    table.loc[:9, "toa"] = 99
    (warning,) = heard(nc.read_adoptions, table, network, columns=("id", "toa"))[1]
    assert "never=99" in warning
    assert heard(nc.read_adoptions, table, network, never=99)[1] == []
    for name in "abc":
        (tmp_path / f"{name}.csv").write_text("from,to,met\n1,2,1\n2,3,0\n3,4,1\n")
    (warning,) = heard(nc.read_network, tmp_path)[1]
    assert "2 more files" in warning
