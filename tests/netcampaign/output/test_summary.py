import csv
import io
import json

import networkx as nx
import numpy as np
import pytest

import netcampaign as nc
import pmp
from netcampaign.base import formatting
from netcampaign.output import outlook, summary
from netcampaign.output.findings import Estimate, Findings


def test_a_notebook_shows_the_results_with_labels_escaped():
    network = nc.Network(nx.path_graph(4))
    groups = nc.Groups(network, {j: ["<script>x</script>", "a & $b$"][j % 2] for j in range(4)})
    solution = pmp.solve(nc.Problem(network, groups, nc.SI(0.3), seeds="uniform"))
    page = solution._repr_html_()
    assert "<script>" not in page
    assert "&lt;script&gt;x&lt;/script&gt;" in page
    assert "a &amp; $b$" in page
    assert f"{solution.objective:.7f}" in page
    assert "upper bound" in page


def test_a_table_of_many_groups_shows_the_first_and_the_last():
    network = nc.Network(nx.path_graph(100))
    problem = nc.Problem(network, nc.group_by(network, "degree", 100), nc.SI(0.3))
    names = [row[0] for row in summary.group_table(pmp.no_control(problem))]
    assert (len(names), names[1], names[13], names[-1]) == (26, "0", "...", "99")


def test_gain_is_in_per_cent_and_undefined_over_nothing():
    assert summary.gain(0.3, 0.2) == pytest.approx(50)
    assert summary.gain(0.1, -0.1) == pytest.approx(200)
    assert summary.gain(0.3, 0.0) is None


def test_formulas_stay_text_in_csv_and_all_else_is_untouched():
    risky = ["=1+1", "+1", "-x", "@a", " =a", "\tx", "'=a", "-1+1"]
    plain = ["-5", "007", "a,b", 'say "x"\nnow', "O'Neil", "Zoë"]
    text = formatting.as_csv([risky, plain, [-0.5, None]]).decode()
    rows = list(csv.reader(io.StringIO(text, newline="")))
    assert rows == [[f"'{label}" for label in risky], plain, ["-0.5", ""]]


def test_json_has_null_for_numbers_that_are_not_finite():
    text = formatting.as_json({(1, 2): np.array([1, np.inf, np.nan]), "b": np.True_})
    assert json.loads(text) == {"(1, 2)": [1, None, None], "b": True}


def test_control_characters_are_spelt_out_and_wide_ones_line_up():
    assert formatting.literal("a\x1b[2J\n\u202eé") == r"a\x1b[2J\n\u202eé"
    assert formatting.as_text([["東京", 1], ["Rome", 20]]) == "東京   1\nRome  20"


def test_a_notebook_lists_named_seeds_and_tells_shares_how_to_get_them(odd):
    page = odd._repr_html_()
    assert "<td>&lt;img src=x&gt;</td>" in page
    assert "no plan with these seeds" in page
    assert "nc.Pick" not in page
    shares = pmp.no_control(odd.problem.replace(seeds="uniform", seed_fraction=0.1))
    assert "seeds=nc.Pick(3)" in shares._repr_html_()


@pytest.mark.parametrize(
    ("ratio", "said"), [(1.09, None), (1.11, "11% above"), (0.85, "15% below")]
)
def test_a_prediction_that_is_a_tenth_off_gets_a_warning_with_the_remedy(ratio, said, odd):
    real = odd.reach / ratio
    warning = outlook.overpromise(Findings(odd, real=Estimate(real, (real, real), real)))
    assert warning is None if said is None else said in warning and 'dynamics="random"' in warning
