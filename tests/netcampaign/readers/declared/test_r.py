"""Files that R itself wrote, by made_by_r/make.R."""

from datetime import datetime
from pathlib import Path

import networkx as nx
import pytest

import netcampaign as nc

MADE = Path(__file__).with_name("made_by_r")
TIES = {("ada", "bo"): 1, ("bo", "cy"): 2.5, ("cy", "Zoë"): 3, ("ada", "cy"): 4}
PEOPLE = nc.Network(nx.path_graph(["ada", "bo", "cy", "Zoë", "eli"]))
DAYS = {"ada": 0, "bo": 59, "Zoë": 90}


@pytest.mark.parametrize(
    "name", ["igraph", "statnet", "sparse", "dense", "list", "ascii", "workspace"]
)
def test_every_object_gives_the_same_directed_weighted_ties(name, links):
    (path,) = MADE.glob(f"{name}.*")
    assert links(nc.read_network(path, directed=True, weighted=True)) == TIES


@pytest.mark.parametrize("name", ["igraph", "statnet", "list"])
def test_the_nodes_come_with_their_attributes_and_serve_as_a_table(name):
    network = nc.read_network(path := MADE / f"{name}.rds")
    towns = dict(zip(network.nodes, network.attributes["town"], strict=True))
    assert towns == {"ada": "Oakby", "bo": "Elmton", "cy": "Oakby", "Zoë": None, "eli": "Elmton"}
    part = "nodes" if name == "list" else None
    assert nc.read_adoptions(path, network, part=part) == {"ada": 0, "bo": 2, "Zoë": 7, "eli": 14}


@pytest.mark.parametrize("name", ["igraph_ring", "symmetric"])
def test_nodes_with_no_names_count_from_one_as_in_r(name):
    ring = nc.read_network(MADE / f"{name}.rds", directed=True)
    assert (ring.nodes, ring.n_edges) == (("1", "2", "3", "4"), 8)


@pytest.mark.parametrize(
    "column", ["date", "idate", "moment", "broken", "span", "weeks", "month", "tagged", "coded"]
)
def test_each_class_of_time_is_read(column):
    found = nc.read_adoptions(MADE / "times.rds", PEOPLE, columns=("id", column), unit="day")
    assert found == pytest.approx(DAYS)
    starts = {"moment": datetime(2020, 12, 31, 15), "span": 0, "weeks": 0, "tagged": 0, "coded": 0}
    assert found.start == starts.get(column, datetime(2021, 1, 1))
    assert found.watched == ({"cy": 0} if column in ("tagged", "coded") else {})


def test_a_span_keeps_its_own_unit_and_a_vector_its_names():
    found = nc.read_adoptions(MADE / "times.rds", PEOPLE, columns=("id", "weeks"))
    assert (found.unit, found["bo"]) == ("week", pytest.approx(59 / 7))
    assert nc.read_adoptions(MADE / "vector.rds", PEOPLE) == DAYS


def test_long_and_compact_ids_keep_every_digit(links):
    long = nc.read_network(MADE / "long_ids.rds", directed=True)
    assert list(links(long)) == [("9007199254740993", "9007199254740995")]
    assert set(links(nc.read_network(MADE / "compact.rds"))) == {("1", "2"), ("2", "3"), ("3", "4")}


def test_what_rdata_cannot_parse_is_not_called_damaged(heard):
    found, said = heard(nc.read_network, MADE / "raw.RData")
    assert found or ("saveRDS" in said[0] and "damaged" not in said[0])
