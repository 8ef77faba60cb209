"""Small files that declare more than their cells show, with the right results in expected.csv."""

import csv
import json
from pathlib import Path

import pytest

import netcampaign as nc

FAULTS = Path(__file__).with_name("faults")
with open(FAULTS / "expected.csv", encoding="utf-8") as file:
    CASES = list(csv.DictReader(file))
OTHER_PEOPLES = {"lazega.rda", "Moreno.rda"}
WARNINGS = {"float_ids.dta": "4-byte floats", "contact_matrix.csv": "70% of its weight on the diag"}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_file_gives_the_right_result_or_its_one_warning(case, heard, links, request):
    name, options, right = case["file"], json.loads(case["options"]), json.loads(case["right"])
    folder = FAULTS
    if name in OTHER_PEOPLES:
        folder = request.getfixturevalue("shared") / "faults" / "declared"
    if case["read_as"] == "network":
        found, said = heard(nc.read_network, folder / name, **options)
    else:
        network = nc.read_network(FAULTS / case["read_as"])
        found, said = heard(nc.read_adoptions, folder / name, network, **options)
    if right is None:
        (warning,) = said
        assert WARNINGS[name] in warning
        return
    assert said == []
    if "times" in right:
        assert found == right["times"]
        assert str(found.start).startswith(right.get("start", ""))
    elif "counts" in right:
        assert [found.n_nodes, found.n_edges] == right["counts"]
    else:
        pair = tuple if found.directed else frozenset
        assert set(map(pair, links(found))) == set(map(pair, right["edges"]))
