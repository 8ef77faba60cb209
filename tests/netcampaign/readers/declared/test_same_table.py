"""A table reads the same as a data frame, as CSV, and from each format's own library."""

import datetime as dt

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

import netcampaign as nc

PEOPLE = st.one_of(
    st.lists(st.integers(1, 2**53 - 1).map(lambda n: n | 1), min_size=5, max_size=9, unique=True),
    st.permutations(range(1, 8)),
    st.lists(
        st.sampled_from(["ada", "Zoë", "de la Rey", "o'neil", "b, c", "李", "007", "x2", 'a"b']),
        min_size=5,
        unique=True,
    ),
)


def is_text(column):
    return any(isinstance(value, str) for value in column)


def with_codes(table):
    """Return the table with each column of text as codes of its own, and their labels."""
    coded, labels = table.copy(), {}
    for name in (name for name in table if is_text(table[name])):
        codes, found = pd.factorize(table[name])
        coded[name] = np.where(codes < 0, np.nan, codes + 1)
        labels[name] = dict(enumerate(found, 1))
    return coded, labels


def as_doubles(table):
    return table.astype({name: float for name in table if table[name].dtype.kind == "i"})


def r_vector(column, r):
    """Write a column as R holds it: a Date is a count of days, and long ids are doubles."""
    if any(isinstance(value, dt.date) for value in column):
        days = [np.nan if pd.isna(day) else (day - dt.date(1970, 1, 1)).days for day in column]
        vector = r.convert_to_r_object(np.array(days, float))
        vector.attributes = r.convert_to_r_attributes({"class": "Date"})
        vector.info.attributes = vector.info.object = True
        return vector
    if is_text(column):
        return r.convert_to_r_object(np.array([None if pd.isna(v) else v for v in column], object))
    return r.convert_to_r_object(column.to_numpy(float))


def rds(table, path):
    r = rdata.conversion.ConverterFromPythonToR()
    data = r.convert_to_r_data(pd.DataFrame(0, range(len(table)), table.columns))
    data.object.value = [
        r_vector(table[name], rdata.conversion.ConverterFromPythonToR()) for name in table
    ]
    rdata.unparser.unparse_file(path, data)


def parts(table, path):
    path.mkdir()
    for k, rows in enumerate([table[:2], table[2:]]):
        rows.to_parquet(path / f"part-{k}.parquet", index=False)


def labelled(write):
    def written(table, path):
        coded, labels = with_codes(table)
        write(as_doubles(coded), str(path), variable_value_labels=labels)

    return written


def categorical(table):
    return table.astype({name: "category" for name in table if is_text(table[name])})


def in_polars(table):
    return pl.DataFrame({name: [None if pd.isna(v) else v for v in table[name]] for name in table})


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "dta": lambda table, path: pyreadstat.write_dta(as_doubles(table), str(path)),
    "labelled dta": labelled(pyreadstat.write_dta),
    "sav": lambda table, path: pyreadstat.write_sav(as_doubles(table), str(path)),
    "labelled sav": labelled(pyreadstat.write_sav),
    "zsav": lambda table, path: pyreadstat.write_sav(as_doubles(table), str(path), compress=True),
    "xpt": lambda table, path: pyreadstat.write_xport(as_doubles(table), str(path)),
    "rds": rds,
    "parquet": pd.DataFrame.to_parquet,
    "indexed parquet": lambda table, path: table.set_index(table.columns[0]).to_parquet(path),
    "categorical parquet": lambda table, path: categorical(table).to_parquet(path),
    "parts": parts,
    "feather": pd.DataFrame.to_feather,
    "feather of polars": lambda table, path: in_polars(table).write_ipc(path, compression="zstd"),
}


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    def forms(table):
        yield "pandas", table
        yield "indexed", table.set_index(table.columns[0])
        yield "categorical", categorical(table)
        yield "polars", in_polars(table)
        folder = tmp_path_factory.mktemp("forms")
        for name, write in WRITERS.items():
            write(table, folder / name)
            yield name, folder / name

    return forms


def weights_of(network):
    entries = network.adjacency.tocoo()
    return {
        (network.nodes[k], network.nodes[j]): weight
        for j, k, weight in zip(*entries.coords, entries.data, strict=True)
    }


@settings(max_examples=12)
@given(PEOPLE, st.randoms(use_true_random=False))
def test_edges_read_the_same_in_every_form(forms, people, random):
    pairs = random.sample([(a, b) for a in people for b in people if a != b], 8)
    rows = [(a, b, random.choice([0.1, 2.5, 3.0, 1e-5])) for a, b in pairs]
    right = {(str(a), str(b)): weight for a, b, weight in rows}
    for name, form in forms(pd.DataFrame(rows, columns=["source", "target", "weight"])):
        assert weights_of(nc.read_network(form, directed=True, weighted=True)) == right, name


@settings(max_examples=12)
@given(PEOPLE, st.randoms(use_true_random=False))
def test_a_survey_reads_the_same_in_every_form(forms, people, random):
    rows = [
        (one, *random.sample([p for p in people if p != one], 2), random.choice(["east", "west"]))
        for one in people
    ]
    table = pd.DataFrame(rows, columns=["id", "friend1", "friend2", "club"])
    table["friend2"] = table["friend2"].where(table.index > 0)
    right = {(str(row[0]), str(friend)) for row in rows for friend in row[1:3]}
    right.remove((str(rows[0][0]), str(rows[0][2])))
    for name, form in forms(table):
        network = nc.read_network(form, directed=True)
        assert set(weights_of(network)) == right, name
        clubs = dict(zip(network.nodes, network.attributes["club"], strict=True))
        assert clubs == {str(row[0]): row[3] for row in rows}, name


@settings(max_examples=12)
@given(
    PEOPLE,
    st.randoms(use_true_random=False),
    st.none() | st.dates(dt.date(1901, 1, 1), dt.date(2090, 1, 1)),
)
def test_adoptions_read_the_same_in_every_form(forms, people, random, first):
    days = [0, None, *random.sample(range(1, 90), len(people) - 2)]
    times = [day if first is None or day is None else first + dt.timedelta(day) for day in days]
    network = nc.Network(nx.path_graph(people))
    right = {one: day for one, day in zip(people, days, strict=True) if day is not None}
    for name, form in forms(pd.DataFrame({"id": people, "adopted": times})):
        found = nc.read_adoptions(form, network, never=False)
        assert found == right, name
        assert first is None or found.start.date() == first, name
