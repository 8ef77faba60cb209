"""Tables as people and other programs leave them: read rightly, or refused by the cause."""

import shutil

import networkx as nx
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import netcampaign as nc

HEADER = "name,ada,bo,cy,di,age\n"
ROWS = "ada,0,1,0,0,30\nbo,1,0,1,0,41\ncy,0,1,0,1,25\ndi,0,0,1,0,52\n"
CHAIN = {("ada", "bo"), ("bo", "cy"), ("cy", "di")}
TABLE = pd.DataFrame({"source": ["ada", "bo", "cy"], "target": ["bo", "cy", "di"]})


@pytest.mark.parametrize(
    "text",
    [
        HEADER.upper() + ROWS,
        HEADER + ROWS + "Total,1,2,2,1,148\n",
        HEADER + ",(0/1),(0/1),(0/1),(0/1),(years)\n" + ROWS,
        "di,cy,bo,ada,\n0,0,1,0,ada\n0,1,0,1,bo\n1,0,1,0,cy\n0,1,0,0,di\n",
    ],
)
def test_a_matrix_is_found_however_its_table_is_laid_out(read, links, text):
    assert set(links(read(text))) == CHAIN


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + ROWS.replace("bo,1", "bo,perhaps"), "line 3, has 'perhaps' in the matrix"),
        (",a,b,c\na,0,perhaps,0\nb,1,0,1\nc,0,1,0\n", "line 2, has 'perhaps' in the matrix"),
        (HEADER + ROWS.replace("cy,", "cyd,"), "no column for the row 'cyd'"),
        ("id,friend1,friend2\n1,2,3\n2,#REF!,1\n3,1,\n", "line 3, has '#REF!' in place of"),
        ("alter,tie\nada,yes\nbo,no\nada,no\n", "has yes and no where"),
    ],
)
def test_a_slip_is_refused_by_its_cause(read, text, cause):
    with pytest.raises(nc.InputError, match=cause):
        read(text)


def test_na_among_numbered_people_ties_nobody(read, links):
    network = read("from,to\n1,2\n3,NA\n4,NA\n2,1\n")
    assert (network.nodes, set(links(network))) == (("1", "2", "3", "4"), {("1", "2")})


def test_a_survey_with_no_respondents_is_doubted(read, heard):
    (warning,) = heard(read, "age,friend1,friend2,friend3\n30,a,b,c\n41,b,,\n25,c,a,\n")[1]
    assert "no answer names any of them" in warning


def test_an_error_of_a_spreadsheet_leaves_the_other_attributes_numbers(write):
    network = nc.read_network(TABLE, nodes=write("id,age\nada,30\nbo,#DIV/0!\ncy,25\ndi,52\n"))
    assert network.attributes["age"] == (30, None, 25, 52)


def test_an_attribute_has_its_accents_composed(tmp_path):
    graph = nx.path_graph(2)
    nx.set_node_attributes(graph, {0: "Orle\u0301ans", 1: "Orléans"}, "town")
    nx.write_graphml(graph, path := tmp_path / "towns.graphml")
    assert set(nc.read_network(path).attributes["town"]) == {"Orléans"}


def test_the_row_numbers_that_pandas_saves_are_not_the_people(tmp_path):
    table = pd.DataFrame({"farmer": [3, 1, 2], "t": [0, 4, 5]})
    table.to_stata(tmp_path / "stata")
    table.reset_index().to_csv(tmp_path / "csv", index=False)
    for path in tmp_path.iterdir():
        assert nc.read_adoptions(path, nc.Network(nx.path_graph(5))) == {3: 0, 1: 4, 2: 5}


def test_an_index_of_dates_holds_the_times():
    table = pd.DataFrame({"id": ["ada", "bo"]}, pd.to_datetime(["2021-01-01", "2021-01-03"]))
    assert nc.read_adoptions(table, nc.read_network(TABLE)) == {"ada": 0, "bo": 2}


def test_columns_that_were_coded_apart_are_read_by_their_labels(tmp_path, links, heard):
    codes, path = pd.DataFrame({"source": [1, 2, 3, 4], "target": [1, 2, 3, 2]}), tmp_path / "t"
    labels = {"source": {1: "ada", 2: "bo", 3: "cy", 4: "bo "}}
    labels["target"] = dict(enumerate(TABLE["target"], 1))
    pyreadstat.write_dta(codes, str(path), variable_value_labels=labels)
    assert set(links(nc.read_network(path))) == CHAIN
    del labels["source"][4]
    pyreadstat.write_dta(codes, str(path), variable_value_labels=labels)
    assert "one code to different people" in heard(nc.read_network, path)[1][0]


def test_labels_that_are_sums_of_money_are_the_fees(tmp_path):
    table, path = pd.DataFrame({"id": ["ada", "bo"], "fee": [1, 2]}), str(tmp_path / "t")
    pyreadstat.write_dta(table, path, variable_value_labels={"fee": {1: "$5", 2: "$20"}})
    assert nc.read_nodes(path, nc.read_network(TABLE), "fee") == {"ada": 5, "bo": 20}


def test_sound_arrow_files_are_not_called_damaged(tmp_path, links):
    categories = pl.DataFrame(TABLE.to_dict("list")).cast(pl.Categorical)
    categories.write_ipc(tmp_path / "feather")
    until = pa.array([2**31 - 1, 1, None], pa.date32())  # a database's "infinity"
    pq.write_table(pa.table(TABLE).append_column("until", until), tmp_path / "parquet")
    for path in tmp_path.iterdir():
        assert set(links(nc.read_network(path))) == CHAIN


@pytest.mark.parametrize(
    ("save", "lost"), [(pyreadstat.write_dta, 30), (pyreadstat.write_xport, 70)]
)
def test_a_file_that_lost_its_end_is_refused(tmp_path, write, save, lost):
    save(TABLE, str(path := tmp_path / "whole"))
    with pytest.raises(nc.InputError, match="truncated"):
        nc.read_network(write(path.read_bytes()[:-lost]))


def test_parts_in_an_archive_or_in_subfolders_get_advice_that_works(tmp_path, heard):
    for village in "ab":
        (folder := tmp_path / "table" / village).mkdir(parents=True)
        TABLE.to_parquet(folder / "part-0.parquet")
    archive = shutil.make_archive(str(tmp_path / "parts"), "zip", tmp_path / "table")
    assert "give the folder" in heard(nc.read_network, archive)[1][0]
    pattern = heard(nc.read_network, tmp_path / "table")[1][0].split("'")[1]
    assert nc.read_network(pattern).n_edges == 2 * len(CHAIN)


def test_a_wide_survey_may_name_one_person_under_two_questions(heard):
    ids = pd.Series(range(1, 61))
    answers = {"net11": ids % 60 + 1, "net12": (ids + 6) % 60 + 1}
    answers |= {"net21": answers["net11"], "net22": (ids + 12) % 60 + 1}
    table = pd.DataFrame({"id": ids, **answers, "radio": ids % 2, "school_years": ids % 5})
    network, said = heard(nc.read_network, table, directed=True)
    assert (network.n_edges, said) == (3 * 60, [])
    assert nc.read_network(table, directed=True, part="net2").n_edges == 2 * 60
