import dataclasses

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

import netcampaign as nc
import pmp
import transcribe
from transcribe import comparison

NETWORK = nc.Network(nx.karate_club_graph())
PROBLEM = nc.Problem(NETWORK, nc.group_by(NETWORK, "degree", 3), nc.SI(0.2))


@pytest.fixture(scope="module")
def budgeted():
    return transcribe.compare(PROBLEM.replace(budget=0.02))


def test_the_methods_agree_on_plan_costates_and_price(budgeted):
    assert budgeted.agree
    assert (budgeted.nlp.method, budgeted.sweep.method) == ("nlp", "sweep")
    assert budgeted.differences["objective"] < 1e-7
    for name in ("controls", "seeds", "costates", "price"):
        assert budgeted.differences[name] < 1e-4


def test_the_table_holds_both_answers_and_the_verdict(budgeted):
    text = str(budgeted)
    assert f"{budgeted.nlp.objective:.9f}  {budgeted.sweep.objective:.9f}" in text
    for row in ("controls", "seeds", "costates", "budget price", "iterations", "set-up", "solve"):
        assert f"\n{row}" in text
    assert text.splitlines()[-1].startswith("verdict: agree")
    assert budgeted.verdict in budgeted._repr_html_()


def test_the_figure_overlays_the_sweep_on_the_nlp(budgeted):
    curve, circles, *_ = nc.plot.comparison(budgeted, Figure().add_subplot()).lines
    np.testing.assert_allclose(curve.get_ydata(), budgeted.nlp.control(curve.get_xdata())[:, 0])
    times = circles.get_xdata()
    np.testing.assert_allclose(circles.get_ydata(), budgeted.sweep.control(times)[:, 0])


def test_a_coarse_mesh_fails_the_verdict():
    with pytest.warns(nc.AccuracyWarning):
        both = transcribe.compare(PROBLEM.replace(seeds="uniform"), scheme="euler", intervals=4)
    assert not both.agree
    assert both.verdict.startswith("DISAGREE")


def test_a_sweep_that_cycles_is_reported():
    problem = PROBLEM.replace(cost=nc.Quadratic(0.01), seeds="uniform")
    both = transcribe.compare(problem, method="plain")
    assert (both.agree, both.nlp.converged, both.sweep.converged) == (False, True, False)
    assert "the sweep stopped short" in str(both)


def test_equal_plans_with_different_prices_fail_the_verdict(budgeted):
    wrong = dataclasses.replace(budgeted.sweep, budget_price=2 * budgeted.sweep.budget_price)
    both = comparison._judge(budgeted.nlp, wrong, 1e-7)
    assert not both.agree
    assert "price" in both.verdict


def test_mirror_images_of_one_optimum_agree():
    network = nc.Network(nx.path_graph(2))
    problem = nc.Problem(network, nc.Groups(network, {0: 0, 1: 1}), nc.SI(1.0))
    left, right = (pmp.solve(problem.replace(seeds=seeds)) for seeds in ([1, 0], [0, 1]))
    both = comparison._judge(left, right, 1e-7)
    assert both.agree
    assert "more than one plan" in both.verdict


def test_a_budget_of_nothing_has_the_same_infinite_price():
    both = transcribe.compare(PROBLEM.replace(budget=0, seeds="uniform"))
    assert (both.agree, both.differences["price"]) == (True, 0)


@pytest.mark.parametrize("option", [{"warm_start": None}, {"method": "nlp"}, {"from": "full"}])
def test_an_unusable_option_is_refused(option):
    with pytest.raises(nc.InputError):
        transcribe.compare(PROBLEM, **option)
