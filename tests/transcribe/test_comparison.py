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


@pytest.fixture(scope="module")
def conditioned():
    condition = {"max_spending_rate": 0.55, "min_reach": 0.22, "target": 0.26}
    return transcribe.compare(PROBLEM.replace(seeds=nc.Named([0]), **condition))


def test_the_methods_agree_on_conditions_and_their_prices(conditioned):
    assert conditioned.agree
    assert conditioned.differences["conditions"] < 1e-6
    assert conditioned.differences["seed_nodes"] == 0
    for name in ("max_spending_rate", "min_reach", "target"):
        assert conditioned.differences[f"{name} price"] < 1e-2
        assert f"\n{name} price" in str(conditioned)


def test_a_wrong_price_of_a_condition_fails_the_verdict(conditioned):
    nlp, sweep = conditioned.nlp, conditioned.sweep
    prices = {**sweep.prices, "min_reach": sweep.prices["min_reach"] + 0.5}
    both = comparison._judge(nlp, dataclasses.replace(sweep, prices=prices), 1e-7)
    assert "not their min_reach price" in both.verdict


def test_a_plan_that_breaks_a_condition_fails_the_verdict(conditioned):
    nlp, sweep = conditioned.nlp, conditioned.sweep
    idle = dataclasses.replace(sweep, plan=pmp.no_control(sweep.problem).plan)
    both = comparison._judge(nlp, idle, 1e-7)
    assert "the sweep's plan breaks" in both.verdict
    assert not both.agree


def test_overlapping_limits_may_share_their_price_in_any_way():
    assert transcribe.compare(PROBLEM.replace(budget=0.02, max_spending_rate=0.02)).agree


def test_equally_good_sets_of_seeds_agree():
    ring = nc.Network(nx.cycle_graph(8))
    problem = nc.Problem(ring, nc.Groups(ring, dict.fromkeys(range(8), 0)), nc.SI(0.5))
    assert transcribe.compare(problem.replace(seeds=nc.Pick(2))).agree
    one, other = (pmp.solve(problem.replace(seeds=nc.Named([j]))) for j in (0, 3))
    both = comparison._judge(one, other, 1e-7)
    assert (both.agree, both.differences["seed_nodes"]) == (True, 1)
    assert "seeds differ" in both.verdict


def test_the_random_process_is_refused_with_a_remedy():
    with pytest.raises(nc.InputError, match=r"nc\.judge"):
        transcribe.compare(PROBLEM, dynamics="random")


def test_the_figure_names_and_draws_each_of_several_controls():
    radio = nc.Control(nc.Quadratic(10), groups=nc.group_by(PROBLEM.network, n_groups=1))
    controls = {"texts": nc.Control(nc.Quadratic(25)), "radio": radio}
    both = transcribe.compare(PROBLEM.replace(cost=None, budget=None, controls=controls))
    axes = nc.plot.comparison(both, Figure().add_subplot())
    labels = [text.get_text().split(":")[0] for text in axes.get_legend().get_texts()]
    assert labels == ["texts"] * len(PROBLEM.groups) + ["radio", "NLP", "sweep"]
    last = axes.lines[-2]
    expected = both.nlp.controls["radio"](last.get_xdata())[:, 0]
    np.testing.assert_allclose(last.get_ydata(), expected)
