"""Every usual form of sizes and contacts gives the same populations."""

import numpy as np
import pytest
from scipy import sparse

import netcampaign as nc

SIZES, CONTACTS = {"young": 30.0, "old": 10.0}, [[9, 1.5], [3, 2]]


def check(found):
    assert dict(zip(found.nodes, found.sizes, strict=True)) == SIZES
    assert found.contacts.tolist() == CONTACTS


@pytest.mark.parametrize(
    "text",
    [
        "9,1.5\n3,2\n",
        "9 1.5\n3 2\n",
        ",young,old\nyoung,9,1.5\nold,3,2\n",
        "age;old;young\nold;2;3\nyoung;1,5;9\n",
        '"old","young"\n2,3\n1.5,9\n',
        '"old" "young"\n"young" 1.5 9\n"old" 2 3\n',
        ",,young,old,\n,young,9,1.5,\n,old,3,2,\n",
        "YOUNG,OLD,age\n9,1.5,young\n3,2,old\n",
        "V1,V2\n9,1.5\n3,2\n",
        "old,2,3\nyoung,1.5,9\n",
        ",0,1\n0,9,1.5\n1,3,2\n",
        "\ufeff,young,old\r\nyoung,9,1.5\r\nold,3,2\r\n\r\n",
    ],
)
def test_a_file_of_contacts(tmp_path, text):
    (path := tmp_path / "contacts.csv").write_bytes(text.encode())
    check(nc.Populations(SIZES, contacts=path))


def test_one_table_holds_both(tmp_path):
    (path := tmp_path / "ages.csv").write_text("age,size,old,young\nyoung,30,1.5,9\nold,10,2,3\n")
    check(nc.Populations(path))


def test_a_row_of_totals_is_no_population(tmp_path):
    (path := tmp_path / "ages.csv").write_text("age,size\nyoung,30\nold,10\nTotal,40\n")
    check(nc.Populations(path, CONTACTS))


def test_data_frames_mappings_and_sparse_matrices():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(CONTACTS, index=list(SIZES), columns=list(SIZES))
    nested = {"old": {"young": 3, "old": 2}, "young": {"young": 9, "old": 1.5}}
    for contacts in (frame.iloc[::-1], pd.DataFrame(CONTACTS), nested, sparse.coo_array(CONTACTS)):
        check(nc.Populations(pd.Series(SIZES), contacts))
    check(nc.Populations(frame.assign(size=[30, 10])))
    check(nc.Populations([30, 10], frame))


def test_by_default_everyone_mixes_at_a_rate_of_1():
    assert nc.Populations(SIZES).contacts.tolist() == [[0.75, 0.25]] * 2
    assert nc.Populations(1).contacts.tolist() == [[1]]
    assert nc.Populations(SIZES).subgraph(["old"]).sizes.tolist() == [10]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",young,aged\nyoung,9,1\naged,3,2\n", "no row or column 'old'"),
        ("9,-1\n3,2\n", r"contacts\['young'\]\['old'\]"),
        (",young,old\nyoung,9,\nold,3,2\n", r"contacts\['young'\]\['old'\]"),
        ("1,2,3\n4,5,6\n7,8,9\n", "shape"),
        ("1,2\n4,5\n7,8\n", "shape"),
    ],
)
def test_a_matrix_that_does_not_fit_is_refused(tmp_path, text, message):
    (path := tmp_path / "contacts.csv").write_text(text)
    with pytest.raises(nc.InputError, match=message):
        nc.Populations(SIZES, contacts=path)


@pytest.mark.parametrize("sizes", [0, 1e6, {}, {"a": 0}, {"a": np.nan}, None])
def test_unusable_sizes_are_refused(sizes):
    with pytest.raises(nc.InputError):
        nc.Populations(sizes)
