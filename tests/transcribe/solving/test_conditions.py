import json

import numpy as np
import pytest
from afresh import carried_out, spending_rate
from cases import REFERENCE, _reference_groups, karate, lopsided

import netcampaign as nc
import pmp
import transcribe

CASES = json.loads((REFERENCE / "constrained.json").read_text()) if REFERENCE.is_dir() else []
ARGUMENTS = "steps", "seed_fraction", "budget", "max_control"
CONDITIONS = "max_spending_rate", "min_reach", "target"
TIMES = np.linspace(0, 1, 4001)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_reference_optima_are_met_and_bounded(case):
    groups = _reference_groups(case["network"], case["groups"], case["directed"])
    cost = nc.Linear(case["a"]) if "a" in case else nc.Quadratic(case["b"])
    given = {key: case[key] for key in (*ARGUMENTS, *CONDITIONS) if key in case}
    problem = nc.Problem(
        groups.network, groups, nc.SI(case["beta"]), cost, seeds="uniform", **given
    )
    solution = transcribe.solve(problem)
    assert solution.objective == pytest.approx(case["objective"], abs=1e-7)
    assert solution.upper_bound == pytest.approx(case["objective"], abs=2e-7)


def wave(t):
    return 0.0 if 0.2 < t < 0.35 else 0.225 + 0.03 * np.sin(7 * t)


@pytest.mark.parametrize("steps", [None, 7])
def test_a_cap_and_floors_hold_between_the_points_when_integrated_afresh(steps):
    problem = karate(max_spending_rate=wave, min_reach=0.195, steps=steps, seed_fraction=0.02)
    solution, groups = transcribe.solve(problem), problem.groups
    excess = spending_rate(solution, TIMES) - np.vectorize(wave)(TIMES)
    assert -1e-4 < excess[(TIMES < 0.2) | (TIMES > 0.35)].max() <= excess.max() < 2e-7
    means = np.bincount(groups.index, carried_out(solution)) / groups.sizes
    priced = solution.prices["min_reach"] > 0
    assert priced.sum() >= 2
    np.testing.assert_allclose(means[priced], 0.195, rtol=1e-6)
    assert (means[~priced] > 0.195).all()
    assert solution.kkt_residual < 1e-5


def test_each_price_is_the_slope_of_the_optimum():
    given = {"target": 0.3, "min_reach": np.array([0.25, 0, 0, 0, 0]), "max_spending_rate": 0.47}
    problem = karate(seeds="uniform", **given)
    solution = transcribe.solve(problem)
    reliefs = {"target": -1, "min_reach": -np.eye(5)[0], "max_spending_rate": 1}
    for name, relief in reliefs.items():
        up, down = (
            transcribe.solve(problem.replace(**{name: given[name] + h * relief}), tol=1e-9)
            for h in (1e-4, -1e-4)
        )
        slope = (up.objective - down.objective) / 2e-4
        assert slope > 0.01
        assert np.ravel(solution.prices[name])[0] == pytest.approx(slope, rel=1e-3)
    curve = solution.multipliers["max_spending_rate"](TIMES)
    assert curve.mean() == pytest.approx(solution.prices["max_spending_rate"], rel=1e-3)
    assert curve[0] > 0
    assert curve[-1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("model", [nc.SI(0.3), nc.SIR(0.5, 0.4)], ids=["SI", "SIR"])
def test_a_target_inverts_a_budget(model):
    within = transcribe.solve(lopsided(model=model, budget=0.2))
    cheapest = transcribe.solve(lopsided(model=model, target=within.reach))
    assert cheapest.cost == -cheapest.objective == pytest.approx(0.2, abs=1e-6)
    assert cheapest.prices["target"] == pytest.approx(1 / within.budget_price, rel=1e-4)
    np.testing.assert_allclose(cheapest.control(TIMES), within.control(TIMES), atol=1e-4)


@pytest.mark.parametrize("b", [1e-4, 1e6])
def test_the_unit_of_money_does_not_change_the_cheapest_plan(b):
    usual, other = (transcribe.solve(karate(target=0.4, b=unit)) for unit in (25, b))
    assert other.cost / b == pytest.approx(usual.cost / 25, rel=1e-6)


TIERS = nc.Cost(lambda u: u**2 + 0.05 * np.maximum(u - 0.1, 0), b=4)
VARIANTS = {
    "SIS": {"model": nc.SIS(0.5, 0.4), "min_reach": 0.3, "max_spending_rate": 0.3},
    "power": {"cost": nc.PowerLaw(2, 1.5), "target": 0.45, "max_spending_rate": 0.3},
    "threshold": {"cost": nc.LinearQuadratic(2, 1), "min_reach": 0.3},
    "tiers": {"cost": TIERS, "min_reach": 0.35, "seeds": "uniform"},
    "named": {"seeds": nc.Named([0]), "initial": {"I": [5]}, "min_reach": 0.5},
    "budget": {"budget": 0.2, "max_spending_rate": 0.21, "min_reach": 0.3},
    "even pace": {"budget": 0.2, "max_spending_rate": 0.2},
}


@pytest.mark.parametrize("name", VARIANTS)
def test_the_sweep_finds_the_same_optimum_and_prices(name):
    problem = lopsided(**VARIANTS[name])
    ours, theirs = transcribe.solve(problem), pmp.solve(problem)
    assert ours.objective == pytest.approx(theirs.objective, abs=3e-7)
    assert ours.prices.keys() == theirs.prices.keys()
    for key, price in ours.prices.items():
        np.testing.assert_allclose(price, theirs.prices[key], rtol=5e-3, atol=1e-4)


def test_both_forms_and_other_schemes_agree():
    problem = lopsided(min_reach=0.4, max_spending_rate=0.3)
    usual = transcribe.solve(problem)
    for options in [{"form": "condensed"}, {"scheme": "radau", "degree": 3}, {"warm_start": usual}]:
        other = transcribe.solve(problem, **options)
        assert other.objective == pytest.approx(usual.objective, abs=2e-7)
        assert other.form == options.get("form", "full")


def test_a_fixed_mesh_is_kept_and_its_error_is_told():
    problem = karate(target=0.4, seeds="uniform")
    with pytest.warns(nc.AccuracyWarning, match="fixed mesh misses"):
        rough = transcribe.solve(problem, scheme="trapezoid", intervals=10)
    assert len(rough.mesh) == 11
    error = abs(rough.objective - transcribe.solve(problem).objective)
    assert 1e-5 < error <= rough.error_estimate


def test_a_target_near_everyone_is_dear_but_not_refused():
    solution = transcribe.solve(karate(target=0.999))
    assert 1 - carried_out(solution).mean() == pytest.approx(1e-3, rel=1e-4)


def test_a_condition_that_needs_no_spending_gets_none():
    solution = transcribe.solve(karate(target=0.02))
    assert solution.cost == solution.objective == solution.prices["target"] == 0
    assert solution.reach > 0.02


def test_a_cap_of_zero_allows_nothing():
    solution = transcribe.solve(karate(max_spending_rate=0))
    assert solution.cost < 1e-30
    assert solution.prices["max_spending_rate"] == 0  # a blackout stays one


def test_an_impossible_floor_is_refused_with_a_value_that_can_be_met():
    problem = karate(min_reach=0.3, max_spending_rate=0.01, seeds="uniform")
    with pytest.raises(nc.InputError, match="cannot be met") as refusal:
        transcribe.solve(problem)
    nearest = float(str(refusal.value).split("min_reach=")[1].split(". ")[0])
    assert transcribe.solve(problem.replace(min_reach=nearest)).converged


def test_too_few_iterations_are_an_error():
    with pytest.raises(nc.ConvergenceError, match="max_iterations"):
        transcribe.solve(karate(target=0.4), max_iterations=1, warm_start=None)


def test_certify_is_refused_for_free_seeds():
    with pytest.raises(nc.InputError, match="certify cannot"):
        transcribe.solve(karate(target=0.4), certify=True)
