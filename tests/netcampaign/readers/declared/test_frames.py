import datetime
import sys

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import rdata

import netcampaign as nc

EDGES = pd.DataFrame(
    {"ego": ["ann", "#bob", "c, y"], "alter": ["#bob", "c, y", "dee"], "weight": [1.5, 2, 3]}
)
LINKS = {frozenset(row[:2]): row[2] for row in EDGES.to_numpy()}
PEOPLE = nc.Network(nx.path_graph([1, 2, 3, 4]))
WRITERS = {
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "rds": lambda table, path: rdata.write_rds(
        path, table.astype({"ego": object, "alter": object})
    ),
    "rda": lambda table, path: rdata.write_rda(
        path, {"ties": table.astype({"ego": object, "alter": object})}
    ),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
}
LIBRARIES = {"dta": "pyreadstat", "rds": "rdata", "parquet": "pyarrow.parquet"}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_is_read_within_the_limits_or_says_what_it_needs(tmp_path, links, kind, monkeypatch):
    WRITERS[kind](EDGES, str(path := tmp_path / f"ties.{kind}"))
    network = nc.read_network(path, weighted=True)
    assert {frozenset(pair): weight for pair, weight in links(network).items()} == LINKS
    assert network.columns == {"ego": "source", "alter": "target", "weight": "weight"}
    with pytest.raises(nc.InputError, match="limit is nodes=2"):
        nc.read_network(path, limits=nc.Limits(nodes=2))
    (cut := tmp_path / "cut").write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(nc.InputError, match="damaged"):
        nc.read_network(cut)
    if kind in LIBRARIES:
        monkeypatch.setitem(sys.modules, LIBRARIES[kind], None)
        with pytest.raises(
            nc.InputError, match=r'(Stata|R\'s|Parquet).*pip install "\.\[tables\]"'
        ):
            nc.read_network(path)


def test_a_small_file_that_unpacks_past_the_limit_is_refused(tmp_path):
    pd.DataFrame({"ego": ["a" * 1000] * 9000, "alter": "b"}).to_parquet(tmp_path / "t")
    with pytest.raises(nc.InputError, match="limit is size="):
        nc.read_network(tmp_path / "t", limits=nc.Limits(size=100_000))


@pytest.mark.parametrize("kind", ["dta", "sav", "parquet"])
def test_dates_stay_dates(tmp_path, kind):
    days = [datetime.date(2024, 1, 30), None, datetime.date(2024, 2, 2)]
    WRITERS[kind](pd.DataFrame({"id": [1.0, 2, 3], "adopted": days}), str(tmp_path / "t"))
    found = nc.read_adoptions(tmp_path / "t", PEOPLE)
    assert (found, found.start) == ({1: 0, 3: 3}, datetime.datetime(2024, 1, 30))


def test_r_has_dates_and_gaps_of_its_own(tmp_path):
    table = pd.DataFrame({"id": [1, 2, 3], "adopted": [19752.0, np.nan, 19755.0]})
    data = rdata.conversion.convert_python_to_r_data(table)
    classed = rdata.conversion.convert_python_to_r_object(table)
    attribute = classed.attributes
    while attribute.tag.value.value != b"class":
        attribute = attribute.value[1]
    column = data.object.value[1]
    attribute.value = (
        rdata.conversion.convert_python_to_r_object("Date"),
        rdata.conversion.convert_python_to_r_object(None),
    )
    column.attributes, column.info.attributes, column.info.object = attribute, True, True
    rdata.unparser.unparse_file(tmp_path / "t.rds", data)
    found = nc.read_adoptions(tmp_path / "t.rds", PEOPLE)
    assert (found, found.start) == ({1: 0, 3: 3}, datetime.datetime(2024, 1, 30))


def test_missing_value_codes_and_labels_are_heeded(tmp_path):
    table = pd.DataFrame({"id": [1, 2, 3, 4], "toa": [2, 99, 18, 5], "status": [1, 1, 1, 2]})
    labels = {"toa": {2: "May 1954", 18: "Non-adopter"}, "status": {1: "Yes", 2: "No"}}
    path = str(tmp_path / "t.sav")
    pyreadstat.write_sav(table, path, missing_ranges={"toa": [99]}, variable_value_labels=labels)
    with pytest.warns(UserWarning, match="2 nodes adopted, but not when"):
        assert nc.read_adoptions(path, PEOPLE, never=False) == {1: 2}
    coded = pd.DataFrame({"id": [1, 2], "toa": [2, "a"]})
    pyreadstat.write_dta(coded, path, missing_user_values={"toa": ["a"]})
    assert nc.read_adoptions(path, PEOPLE) == {1: 2}


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_every_reader_takes_a_data_frame(frame):
    nodes = frame({"id": [1, 2, 3, 4], "club": ["a", "b", "a", "b"]})
    network = nc.read_network(frame({"from": [1, 2], "to": [2, 3]}), nodes=nodes)
    assert (network.n_edges, network.attributes["club"]) == (2, ("a", "b", "a", "b"))
    assert nc.read_groups(nodes, network).index.tolist() == [0, 1, 0, 1]
    numbers = frame({"id": [1, 3], "value": [0.25, 1.0]})
    for read in (nc.read_weights, nc.read_nodes, nc.read_adoptions):
        assert read(numbers, PEOPLE) == {1: 0.25, 3: 1}


def test_an_index_holds_the_nodes_unless_it_only_counts():
    assert nc.read_adoptions(pd.Series({1: 2.0, 4: None, 3: 0}), PEOPLE) == {1: 2, 3: 0}
    table = pd.DataFrame({"id": [4, 2, 1], "week": [5, 6, 7]})
    for kept in (table[1:], table[1:].set_index("id")):
        assert nc.read_adoptions(kept, PEOPLE) == {2: 6, 1: 7}
    matrix = nx.to_pandas_adjacency(nx.path_graph("abcd"))
    assert nc.read_network(matrix).nodes == tuple("abcd")
    assert nc.read_network(pd.DataFrame(matrix.to_numpy())).n_edges == 3


def test_a_network_made_of_a_frame_warns_of_rows_that_may_be_no_ties():
    with pytest.warns(UserWarning, match="yes or no in 'tie'"):
        nc.Network(EDGES.assign(tie=[1, 0, 1]))
