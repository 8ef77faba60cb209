"""A labelled column is read by its labels for names and by its codes for numbers."""

import datetime as dt

import networkx as nx
import numpy as np
import pandas as pd
import pyreadstat
import pytest

import netcampaign as nc

NAMES = {1: "ada", 2: "bo", 3: "cy", 4: "di"}
NUMBERED = nc.Network(nx.path_graph(NAMES))
SURVEY = {"id": [1, 2, 3, 4], "net1": [2, 3, 4, 1], "net2": [3, 55, 55, 2]}
SURVEY_TIES = {("1", "2"), ("2", "3"), ("3", "4"), ("4", "1"), ("1", "3"), ("4", "2")}


@pytest.fixture
def dta(tmp_path):
    def dta(columns, labels, **options):
        path = str(tmp_path / "table.dta")
        pyreadstat.write_dta(pd.DataFrame(columns), path, variable_value_labels=labels, **options)
        return path

    return dta


@pytest.mark.parametrize(("label", "warnings"), [("No friend", 0), ("Refused", 0), ("keiner", 1)])
def test_a_labelled_code_among_ids_is_nobody(dta, heard, links, label, warnings):
    found, said = heard(nc.read_network, dta(SURVEY, {"net2": {55: label}}), directed=True)
    assert (set(links(found)), len(said)) == (SURVEY_TIES, warnings)
    edges = {"ego": [1, 2, 3, 4], "alter": [2, 3, 55, 55]}
    found, said = heard(nc.read_network, dta(edges, {"alter": {55: label}}))
    assert (found.nodes, found.n_edges, len(said)) == (("1", "2", "3", "4"), 2, warnings)


def test_a_code_that_is_also_a_respondent_is_nobody_by_its_label_or_doubted(dta, heard):
    survey = {"person": [1, 2, 3, 9], "friend1": [2, 3, 9, 1], "friend2": [9, 9, 1, 2]}
    found, said = heard(nc.read_network, dta(survey, {"friend2": {9: "nobody"}}), directed=True)
    assert (found.n_edges, said) == (6, [])
    (warning,) = heard(nc.read_network, dta(survey, {"friend2": {9: "keiner"}}))[1]
    assert "9 ('keiner') for a person" in warning


@pytest.mark.parametrize("named", [["id"], ["net1", "net2"]])
def test_names_on_some_columns_do_not_split_the_people(dta, heard, links, named):
    path = dta(SURVEY, {"net2": {55: "nobody"}} | dict.fromkeys(named, NAMES | {55: "nobody"}))
    found, said = heard(nc.read_network, path, directed=True)
    assert (set(links(found)), said) == (SURVEY_TIES, [])


def test_two_people_of_one_name_stay_two(dta):
    twice = NAMES | {4: "ada"}
    path = dta({"from": [1, 2], "to": [2, 4]}, {"from": twice, "to": twice})
    assert nc.read_network(path).n_edges == 2


def test_ids_are_found_by_label_or_by_code(dta):
    columns = {"id": [1, 2, 3, 4], "group": [1, 2, 9, 1]}
    path = dta(columns, {"id": NAMES, "group": {1: "1. DK", 2: "2. SE", 9: "9. Refused"}})
    for network in (NUMBERED, nc.Network(nx.path_graph(NAMES.values()))):
        groups = nc.read_groups(path, network)
        assert [groups.names[m] for m in groups.index] == ["DK", "SE", "Refused", "DK"]


@pytest.mark.parametrize("name", ["weight", "closeness"])
def test_a_scale_weighs_by_its_codes_and_numbers_by_their_labels(dta, links, name):
    edges = {"from": list("abc"), "to": list("bcd"), name: [2, 0, 1]}
    scale = dta(edges, {name: {0: "Never", 1: "Monthly", 2: "Weekly"}})
    assert links(nc.read_network(scale, weighted=True)) == {("a", "b"): 2, ("c", "d"): 1}
    numbers = dta(edges, {name: {0: "0.5", 1: "7", 2: "30"}})
    assert sorted(links(nc.read_network(numbers, weighted=True)).values()) == [0.5, 7, 30]


def test_a_matrix_with_labelled_entries(dta):
    scale = {0: "strangers", 1: "friends"}
    entries = dict(zip("abcd", nx.to_numpy_array(nx.path_graph(4)), strict=True))
    path = dta({"id": list("abcd")} | entries, dict.fromkeys("abcd", scale))
    network = nc.read_network(path)
    assert (network.nodes, network.n_edges) == (tuple("abcd"), 3)


def test_a_label_among_times_says_never_or_unknown_or_is_doubted(dta, heard):
    times = {"id": [1, 2, 3, 4], "week": [1, 5, 8, 7]}
    path = dta(times, {"week": {8: "Don't know", 7: "Not yet"}})
    found, said = heard(nc.read_adoptions, path, NUMBERED)
    assert (found, found.watched, said) == ({1: 1, 2: 5}, {3: 0}, [])
    assert nc.read_adoptions(path, NUMBERED, never=8).watched == {}
    path = dta(times, {"week": {8: "weiß nicht", 7: "nie"}})
    (warning,) = heard(nc.read_adoptions, path, NUMBERED)[1]
    assert "never=[7, 8]" in warning or "never=[8, 7]" in warning
    for never in ([7, 8], ["nie", "weiß nicht"]):
        assert heard(nc.read_adoptions, path, NUMBERED, never=never) == ({1: 1, 2: 5}, [])


def test_a_missing_value_with_a_label_is_an_unknown_outcome(dta):
    times = {"id": [1, 2, 3], "week": [1, "a", np.nan]}
    path = dta(times, {"week": {"a": "Refused"}}, missing_user_values={"week": ["a"]})
    found = nc.read_adoptions(path, NUMBERED)
    assert (found, found.watched) == ({1: 1}, {2: 0})


def test_labels_that_are_dates_are_the_times_unless_the_start_is_a_code(dta):
    labels = {1: "November, 1953", 2: "December, 1953", 18: "Non-adopter"}
    path = dta({"id": [1, 2, 3], "toa": [1, 2, 18]}, {"toa": labels})
    found = nc.read_adoptions(path, NUMBERED)
    assert (found, found.start) == ({1: 0, 2: 30}, dt.datetime(1953, 11, 1))
    assert nc.read_adoptions(path, NUMBERED, start=0) == {1: 1, 2: 2}


def test_an_event_is_named_by_its_code_or_its_label(dta):
    columns = {"id": [1, 2, 3], "week": [1, 5, 9], "status": [1, 1, 0]}
    path = dta(columns, {"status": {0: "Waiting", 1: "Bought"}})
    for event in ("status", ("status", 1), ("status", "Bought")):
        assert nc.read_adoptions(path, NUMBERED, event=event) == {1: 1, 2: 5}


def test_a_network_of_a_frame_keeps_every_digit_or_warns(heard):
    long = 2**53 + 1
    mixed = pd.DataFrame({"source": [long, long + 2], "target": np.array([1, 2], np.uint64)})
    assert nc.Network(mixed).nodes == (1, 2, long, long + 2)
    for table in (mixed.astype(float), (mixed % 10**8).astype(np.float32)):
        (warning,) = heard(nc.Network, table)[1]
        assert "too long for its floats" in warning
    weighted = pd.DataFrame({"who": ["a", "b"], "whom": ["b", "c"], "weight": [2, 3]})
    assert nc.Network(weighted.set_index("who")).nodes == ("a", "b", "c")
