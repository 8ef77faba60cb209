import json

import numpy as np
import plain
import pytest
from cases import REFERENCE, _reference_groups, karate, lopsided

import netcampaign as nc
import pmp
from netcampaign.meanfield.duality import Lagrangian
from netcampaign.meanfield.integration import Run
from netcampaign.problem.problem import terms_of
from pmp.rough import rough

FILE = REFERENCE / "constrained.json"
CASES = [case for case in json.loads(FILE.read_text()) if "b" in case] if FILE.exists() else []


def group_reach(solution):
    problem = solution.problem
    _, i, r = plain.final_states(problem, solution.control, solution.seeds, solution.mesh[1:-1])
    return np.bincount(problem.groups.index, i + r) / problem.groups.sizes


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_reference_optima_are_met(case):
    groups = _reference_groups(case["network"], case["groups"], case["directed"])
    keys = ("steps", "seed_fraction", "budget", "max_spending_rate", "min_reach", "target")
    settings = {key: case[key] for key in keys if key in case}
    parts = groups.network, groups, nc.SI(case["beta"]), nc.Quadratic(case["b"])
    found = pmp.solve(nc.Problem(*parts, seeds="uniform", **settings))
    assert found.objective == pytest.approx(case["objective"], abs=2e-7)
    assert 0 <= found.upper_bound - found.objective < 2e-7


def test_all_three_prices_are_the_slopes_of_the_objective():
    limit = {"max_spending_rate": 0.5, "min_reach": np.array([0.45, 0.1, 0]), "target": 0.5}
    found = pmp.solve(lopsided(seeds="uniform", **limit))
    assert found.prices["min_reach"][1:].tolist() == [0, 0]
    for name, relief in [("max_spending_rate", 1), ("min_reach", [-1, 0, 0]), ("target", -1)]:
        changes = ({name: limit[name] + h * np.array(relief)} for h in (5e-4, -5e-4))
        more, less = (pmp.solve(found.problem.replace(**c), tol=1e-6).objective for c in changes)
        assert np.max(found.prices[name]) > 0.01
        assert np.max(found.prices[name]) == pytest.approx((more - less) / 1e-3, rel=5e-3)
    over_time = found.multipliers["max_spending_rate"](np.linspace(0, 1, 2001))
    assert over_time.mean() == pytest.approx(found.prices["max_spending_rate"], rel=5e-3)


@pytest.mark.parametrize(
    "settings", [{}, {"seeds": nc.Named([0, 5])}, {"model": nc.SIS(0.3, 0.5), "steps": 3}], ids=str
)
def test_a_target_inverts_a_budget(settings):
    spent = pmp.solve(karate(budget=0.3, **settings))
    found = pmp.solve(karate(target=spent.reach, **settings))
    assert found.cost == pytest.approx(0.3, abs=1e-6)
    assert found.objective == -found.cost
    assert found.prices["target"] == pytest.approx(1 / spent.budget_price, rel=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"seeds": "optimal"},
        {"model": nc.SIR(0.4, 0.7), "budget": 0.255},
        {"cost": nc.LinearQuadratic(2, 5), "max_control": 0.3},
    ],
    ids=str,
)
def test_floors_hold_by_an_independent_integration(settings):
    found = pmp.solve(karate(**{"seeds": "uniform", "min_reach": 0.2, **settings}))
    slack = group_reach(found) - 0.2
    assert slack.min() == pytest.approx(0, abs=1e-7)
    assert found.prices["min_reach"] @ slack == pytest.approx(0, abs=1e-6)


def test_any_multipliers_bound_the_constrained_optimum():
    problem = karate(seeds="uniform", min_reach=0.2, max_spending_rate=0.3)
    best, free = pmp.solve(problem), pmp.solve(karate(seeds="uniform"))
    for plan in (best.plan, free.plan):
        run = Run(terms_of(problem), *plan, 1e-9)
        for price in (0.0, 0.1, 2.0):
            assert Lagrangian(run, {"min_reach": price}).upper_bound(0, 0) > best.objective + 1e-4
    assert best.upper_bound < free.objective - 0.01


def test_a_saved_plan_keeps_its_prices_and_its_cap(tmp_path):
    found = pmp.solve(karate(max_spending_rate=lambda t: 0.6 * (t > 0.2), min_reach=0.15))
    found.save(tmp_path / "plan.npz")
    again, times = nc.load(tmp_path / "plan.npz"), np.linspace(0, 1, 11)
    assert again.prices["min_reach"].tolist() == found.prices["min_reach"].tolist()
    np.testing.assert_array_equal(again.control(times), found.control(times))


@pytest.mark.parametrize(
    ("settings", "method", "words"),
    [
        ({"cost": nc.Linear(2), "max_control": 0.1}, "accelerated", "singular.*transcribe.solve"),
        ({"target": 0.3}, "plain", "multipliers.*accelerated"),
    ],
)
def test_the_sweep_says_what_it_cannot_solve(settings, method, words):
    with pytest.raises(nc.InputError, match=words):
        pmp.solve(karate(**settings), method)


def test_a_target_is_reached_from_the_step_between_two_tiers():
    cost = nc.Cost(lambda u: u**2 + 2 * np.maximum(u - 0.05, 0), b=12)
    terms = terms_of(karate(beta=0, n_groups=1, seeds="uniform", cost=cost, steps=1, target=0.3))
    level = -np.log(0.7 / 0.99)  # nothing spreads
    assert rough(terms, rounds=40, gap=1e-9, accuracy=1e-7).plan.control(0.5) == pytest.approx(
        level, rel=1e-5
    )
