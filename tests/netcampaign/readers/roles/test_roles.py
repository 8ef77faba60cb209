"""Clean tables with further columns: harmless ones change nothing, and others are never silent."""

import ast
import csv
import json
import re
import warnings
from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netcampaign as nc

FAULTS = Path(__file__).with_name("faults")
with open(FAULTS / "expected.csv", encoding="utf-8") as file:
    CASES = list(csv.DictReader(file))
N = 30
GRAPH = nx.relabel_nodes(nx.connected_watts_strogatz_graph(N, 4, 0.3, seed=0), lambda j: j + 1)
NETWORK = nc.Network(nx.relabel_nodes(GRAPH, str))
TIES = {frozenset(map(str, edge)) for edge in GRAPH.edges}
TIMES = {str(j): j * 7 % 11 for j in range(1, N + 1) if j % 4}
HARMLESS = {
    "age": lambda rng, n: rng.integers(18, 80, n),
    "income": lambda rng, n: rng.lognormal(7, 1, n).round(2),
    "sex": lambda rng, n: rng.choice(["M", "F"], n),
    "female": lambda rng, n: rng.integers(2, size=n),
    "remark": lambda rng, n: rng.choice(["", "called twice", "see file, p. 3"], n),
    "interviewer": lambda rng, n: rng.choice(["Ines", "Raj", "Tom", "Li"], n),
    "birth_date": lambda rng, n: np.datetime64("1960-01-01") + rng.integers(9000, size=n),
    "version": lambda rng, n: np.full(n, 2),
}


def ties(network):
    pairs = zip(*network.adjacency.nonzero(), strict=True)
    return {frozenset((network.nodes[j], network.nodes[k])) for j, k in pairs}


def adoptions(table, **options):
    return nc.read_adoptions(table, NETWORK, **options)


def survey():
    named = [[k for k in GRAPH[j] if k > j] + [0] * 6 for j in GRAPH]
    return pd.DataFrame(
        {"id": list(GRAPH)} | {f"net{k + 1}": [n[k] for n in named] for k in range(6)}
    )


CLEAN = {
    "edges": (
        pd.DataFrame(GRAPH.edges, columns=["ego", "alter"]),
        lambda t: ties(nc.read_network(t)),
        TIES,
    ),
    "survey": (survey(), lambda table: ties(nc.read_network(table)), TIES),
    "adoptions": (pd.DataFrame(TIMES.items(), columns=["id", "week"]), adoptions, TIMES),
    "groups": (
        pd.DataFrame({"id": list(NETWORK.nodes), "group": np.arange(N) % 3}),
        lambda table: nc.read_groups(table, NETWORK).index.tolist(),
        [j % 3 for j in range(N)],
    ),
    "list": (
        pd.DataFrame({"id": [4, 9, 2]}),
        lambda table: list(nc.read_nodes(table, NETWORK, None)),
        ["4", "9", "2"],
    ),
}


def heard(read, *arguments, **options):
    """The result or None, and all that the user was told."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return read(*arguments, **options), " ".join(str(w.message) for w in caught)
        except nc.InputError as error:
            return None, str(error)


def shuffled(table, extras, seed, folder):
    rng = np.random.default_rng(seed)
    table = table.assign(**{name: HARMLESS[name](rng, len(table)) for name in sorted(extras)})
    table[rng.permutation(table.columns)].to_csv(folder / "table.csv", index=False)
    return folder / "table.csv"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@pytest.mark.parametrize("kind", CLEAN)
@settings(max_examples=40)
@given(extras=st.sets(st.sampled_from(sorted(HARMLESS))), seed=st.integers(0, 10**6))
def test_harmless_columns_in_any_order_change_nothing(folder, kind, extras, seed):
    table, read, right = CLEAN[kind]
    assert heard(read, shuffled(table, extras, seed, folder)) == (right, "")


def censored(name, yes, no, early):
    week = [TIMES.get(node, 12 - early * int(node) % 9) for node in NETWORK.nodes]
    said = [yes if node in TIMES else no for node in NETWORK.nodes]
    return "adoptions", pd.DataFrame({"id": NETWORK.nodes, "week": week, name: said})


def all_pairs(name, yes, no):
    rows = [(a, b, yes if GRAPH.has_edge(a, b) else no) for a, b in combinations(GRAPH, 2)]
    return "edges", pd.DataFrame(rows, columns=["ego", "alter", name])


SIDES = st.sampled_from([(1, 0), ("Y", "N"), (True, False), ("yes", "no"), (1.0, 0.0), ("x", "")])
MEANINGFUL = st.one_of(
    st.builds(
        lambda n, s, e: censored(n, *s, e),
        st.sampled_from(["event", "E", "took_it"]),
        SIDES,
        st.booleans(),
    ),
    st.builds(lambda s, e: censored("censored", *s[::-1], e), SIDES, st.booleans()),
    st.builds(
        lambda s, e: censored("status", *s, e),
        st.sampled_from([(2, 1), (1, 2), ("user", "lost")]),
        st.booleans(),
    ),
    st.builds(
        lambda n, s: all_pairs(n, *s),
        st.sampled_from(["tie", "advice", "q7"]),
        SIDES | st.just((1, 2)) | st.just((3, 0)),
    ),
    st.builds(
        lambda code: (
            "adoptions",
            pd.DataFrame(
                {"id": NETWORK.nodes, "week": [TIMES.get(n, code) for n in NETWORK.nodes]}
            ),
        ),
        st.sampled_from([-1, -9, 99, 999, 11]),
    ),
    st.builds(
        lambda name: (
            "adoptions",
            pd.DataFrame({"id": list(TIMES), "time": np.arange(len(TIMES)), name: TIMES.values()}),
        ),
        st.sampled_from(["toa", "adopted", "joined", "week", "stop"]),
    ),
    st.builds(
        lambda name, s: (
            "list",
            pd.DataFrame({"id": [4, 5, 9, 2, 7], name: np.array(s)[[0, 1, 0, 0, 1]]}),
        ),
        st.sampled_from(["seed", "leader", "ok"]),
        SIDES,
    ),
)


@settings(max_examples=150)
@given(MEANINGFUL, st.sets(st.sampled_from(sorted(HARMLESS))), st.integers(0, 10**6))
def test_a_column_that_changes_the_meaning_is_used_or_spoken_of(folder, case, extras, seed):
    (kind, table), (_, read, right) = case, CLEAN[case[0]]
    found, said = heard(read, shuffled(table, extras, seed, folder))
    assert found == right or re.search(r"\b(event|never|columns)=", said), kind


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_known_fault_is_read_rightly_or_with_the_option_that_is_offered(case):
    def read(**more):
        options, path = json.loads(case["options"]) | more, FAULTS / case["file"]
        if case["reader"] == "read_adoptions":
            return nc.read_adoptions(path, nc.read_network(FAULTS / "net.csv"), **options)
        network = nc.read_network(path, **options)
        return [network.n_nodes, network.n_edges]

    (found, said), right = heard(read), json.loads(case["right"])
    if right is None:
        assert found is None
        assert re.search("columns=|cascade=|no stored value", said)
    elif found != right:
        assert case["a_refusal_or_warning_will_do"] == "yes"
        name, value = re.search(r"(event|never|yearfirst)=(\(.*?\)|[^;, ]+)", said).groups()
        assert heard(read, **{name: ast.literal_eval(value)}) == (right, "")


@pytest.mark.parametrize(
    ("text", "options", "right"),
    [
        ("time,a,b,kind\n100,1,2,x\n200,2,3,x\n300,3,1,y\n", {}, 3),
        ("day,kind,who,whom\n1,x,1,2\n2,y,2,3\n3,x,3,1\n4,x,3,4\n", {}, 4),
        ("source,target,metres,grade,note\na,b,2,1,x\nb,c,3,2,y\n", {"weighted": True}, 2),
    ],
)
def test_the_columns_that_a_message_offers_can_be_read(write, text, options, right):
    found, said = heard(nc.read_network, write(text), **options)
    if found is None:
        offered = ast.literal_eval(re.search(r"columns=(\(.*?\))", said)[1])
        found = nc.read_network(write(text), columns=offered, **options)
    assert (found.n_edges, found.n_nodes <= 4) == (right, True)


def in_villages(table):
    return pd.concat([table.assign(village=v) for v in ("east", "west")], ignore_index=True)


@pytest.mark.parametrize("kind", ["edges", "survey"])
def test_ids_that_restart_in_each_village_stay_apart_in_all_tables(kind):
    table = in_villages(CLEAN[kind][0])
    found, said = heard(nc.read_network, table)
    assert found.n_nodes == 2 * N or "ids_within='village'" in said
    assert nc.read_network(table, ids_within=False).n_nodes == N
    people = in_villages(pd.DataFrame({"id": range(1, N + 2), "age": 40}))
    network = nc.read_network(table, ids_within="village", nodes=people)
    assert ties(network) == {
        frozenset(f"{v}:{j}" for j in tie) for v in ("east", "west") for tie in TIES
    }
    assert (network.n_nodes, network.attributes["village"].count("east")) == (2 * N + 2, N + 1)
    assert network.columns["village"] == "ids within"
    rows = pd.DataFrame({"village": ["west", "east"], "id": [3, 3], "week": [1, 5]})
    renamed = rows.rename(columns={"village": "where"})
    assert nc.read_adoptions(rows, network) == {"west:3": 1, "east:3": 5}
    assert list(nc.read_nodes(renamed, network, None, ids_within="where")) == ["west:3", "east:3"]
    assert list(nc.read_nodes(pd.DataFrame({"id": ["east:4"]}), network)) == ["east:4"]
    assert nc.read_groups(people[["village", "id"]], network).names == ("east", "west")
    assert "ids_within=" in heard(nc.read_adoptions, renamed, network)[1]
    assert "ids_within='village'" in heard(adoptions, rows)[1]


def test_a_file_for_each_village_makes_one_network(tmp_path):
    for number, size in [(1, 6), (2, 7), (10, 8)]:
        ring = nx.to_numpy_array(nx.cycle_graph(size), dtype=int)
        np.savetxt(tmp_path / f"village_{number}.csv", ring, "%d", ",")
    for given_as in (tmp_path, tmp_path / "vil*.csv", sorted(tmp_path.iterdir())):
        network = nc.read_network(given_as)
        assert (network.n_nodes, network.n_edges, network.n_components) == (21, 21, 3)
    assert nc.group_by(network, "file").sizes.tolist() == [6, 7, 8]
    rows = pd.DataFrame({"village": [10, 1], "id": [7, 0], "week": [2, 3]})
    assert nc.read_adoptions(rows, network) == {"village_10:7": 2, "village_1:0": 3}
    assert nc.read_network(tmp_path, ids_within=False).n_nodes == 8
    (tmp_path / "notes.txt").write_text("x")
    assert "several kinds" in heard(nc.read_network, tmp_path)[1]
    assert "no files" in heard(nc.read_network, tmp_path / "*.gml")[1]


def test_timed_contacts_are_counted(write, links):
    text = "20,a,b\n40,b,a\n60,b,c\n80,a,b\n"
    counts = {("a", "b"): 3, ("b", "c"): 1}
    assert links(nc.read_network(write(text), contacts=True)) == counts
    assert links(nc.read_network(write("time,from,to\n" + text), weighted=True)) == counts
    one_way = nc.read_network(write(text), contacts=True, directed=True)
    assert links(one_way) == {("a", "b"): 2, ("b", "a"): 1, ("b", "c"): 1}


def test_a_long_table_gives_each_cascade_its_own_clock_and_end():
    days = ["2020-01-01", "2020-01-04", "2020-01-09", "2021-03-05", "2021-03-01", "2021-03-06"]
    rows = {"item": list("AAABBB"), "id": [1, 2, 3, 1, 2, 3], "date": days, "event": [1, 1, 0] * 2}
    assert "cascade='item'" in heard(adoptions, pd.DataFrame(rows))[1]
    first, second = both = adoptions(pd.DataFrame(rows), cascade="item")
    assert (first, first.until, second, second.until) == ({"1": 0, "2": 3}, 8, {"1": 4, "2": 0}, 5)
    assert first.columns == {"item": "cascade", "id": "node", "date": "time", "event": "event"}
    with pytest.warns(nc.AccuracyWarning) as caught:
        assert nc.fit(NETWORK, both).until == 8
    assert "until was not given" not in str([w.message for w in caught])


def test_in_a_row_for_each_period_the_first_yes_is_the_adoption():
    rows = [(j, t, int(t >= toa)) for j, toa in [(1, 1), (2, 3), (3, 9)] for t in range(1, 5)]
    found = adoptions(pd.DataFrame(rows, columns=["id", "year", "adopted"]))
    assert (found, found.until) == ({"1": 1, "2": 3}, 4)


def test_a_list_that_counts_from_one_against_a_bare_matrix_is_pointed_out(write):
    network = nc.read_network(write("0 1 0 1\n1 0 1 0\n0 1 0 1\n1 0 1 0\n"))
    for text, doubted in [("1\n2\n", True), ("2\n4\n", True), ("0\n1\n", False), ("2\n3\n", False)]:
        assert ("counts from 1" in heard(nc.read_nodes, write(text), network)[1]) == doubted


def test_a_real_survey_reads_with_its_ids_restarting_and_its_code_for_never(shared):
    real = nc.read_network(shared / "adoptions" / "brazil.graphml.gz")
    years = nc.read_adoptions(shared / "adoptions" / "brazil-adopted.csv", real)
    number = np.array([int(label) % 1000 for label in real.nodes])
    named = [number[row.nonzero()[0]].tolist() for row in real.adjacency.toarray()]
    table = (
        pd.DataFrame([(some + [0] * 60)[:60] for some in named])
        .add_prefix("net")
        .assign(village=real.attributes["village"])
    )
    table = table.assign(id=number, toa=[years.get(label, 19) for label in real.nodes], date=3)
    network = nc.read_network(table)
    assert (network.n_nodes, network.n_edges) == (692, 1717)
    assert "never=19" in heard(nc.read_adoptions, table, network)[1]
    assert len(nc.read_adoptions(table, network, never=19)) == 540


def test_what_is_no_adoption_or_no_village_is_not_taken_for_one(write):
    born = "id,birth_date{0}\n1,1980-05-01{1}\n2,1975-02-11{1}\n"
    assert heard(adoptions, write(born.format(",adopted", ","))) == ({}, "")
    assert "no time but 'birth_date'" in heard(adoptions, write(born.format("", "")))[1]
    assert "never=0" in heard(adoptions, write("id,year\n1,1961\n2,1963\n3,0\n"), start=1960)[1]
    assert heard(adoptions, write("id,awareness_date,first_use\n1,1,3\n")) == ({"1": 3}, "")
    teams = "team,from,to\n1,1,2\n1,2,3\n2,1,2\n2,1,3\n"
    assert "ids_within='team'" in heard(nc.read_network, write(teams))[1]
    for odd in ("NA", "#REF!", "\uff11", ""):
        text = f"from,to,village\n1,2,1\n1,2,2\n2,3,{odd}\n"
        assert "line 4" in heard(nc.read_network, write(text), ids_within="village")[1]
