"""Both methods against optima that were found outside this package."""

import functools

import numpy as np
import pytest
from cases import reference_cases, reference_problem
from selecting import DRIVERS

import netcampaign as nc
import pmp
import transcribe

CASES = {case["name"]: case for case in reference_cases()}
pytestmark = pytest.mark.usefixtures("shared")


def cases(wanted=lambda case: True):
    """Without the data there is one placeholder, so that the skip and its reason show."""
    return pytest.mark.parametrize("name", [n for n in CASES if wanted(CASES[n])] or ["absent"])


@functools.cache
def problem_of(name):
    return reference_problem(CASES[name])


@cases()
def test_the_optimum_is_met_by_a_feasible_plan(solve, name):
    case, problem = CASES[name], problem_of(name)
    found = solve(problem)
    assert found.converged
    assert found.objective == pytest.approx(case["objective"], abs=1e-7)
    assert found.reach == pytest.approx(case["reach"], abs=1e-5)
    assert found.seeds == pytest.approx(case["best_seeds"], abs=1e-3)
    ends = np.array([case["control_at_start"], case["control_at_end"]])
    assert found.control([0, problem.horizon]) == pytest.approx(ends, abs=2e-3 * ends.max())

    assert nc.evaluate(problem, found.control, found.seeds).objective == pytest.approx(
        found.objective, abs=1e-7
    )
    assert found.control(np.linspace(0, problem.horizon, 201)).min() >= 0
    assert 0 <= found.seeds.min() <= found.seeds.max() <= 1
    assert problem.groups.fractions @ found.seeds == pytest.approx(case["seed_fraction"], rel=1e-8)
    if case["budget"] is not None:
        assert found.cost == pytest.approx(case["budget"], rel=1e-8)
        assert found.budget_price == pytest.approx(case["budget_price"], rel=1e-4)
    if case["seeds"] == "uniform":
        assert case["objective"] - 1e-8 <= found.upper_bound <= found.objective + 1e-6
    if found.method == "nlp":
        assert found.kkt_residual < 1e-5


@cases(lambda case: case["name"] in ("karate-6", "karate-7", "facebook-4", "facebook-6"))
@pytest.mark.parametrize("driver", ["cyipopt", "casadi"])
def test_each_driver_meets_the_hard_cases_from_a_cold_start(name, driver):
    found = transcribe.solve(problem_of(name), driver=driver, warm_start=None)
    assert found.objective == pytest.approx(CASES[name]["objective"], abs=1e-7)


@cases(lambda case: case["seeds"] == "optimal" and case["proved_global"])
def test_certify_closes_the_gap(name):
    found = transcribe.solve(problem_of(name), certify=True, check=False)
    assert CASES[name]["objective"] - 1e-8 <= found.upper_bound <= found.objective + 1e-5
    assert "No plan is better" in found.message


@cases(lambda case: case["name"] == "facebook-300-1")
def test_forms_and_drivers_agree_at_300_nodes(name):
    settings = {"intervals": 2, "degree": 3, "tol": 1e-4}
    values = [
        transcribe.solve(problem_of(name), form=form, driver=driver, **settings).objective
        for form in ("full", "condensed")
        for driver in DRIVERS
    ]
    assert np.ptp(values) < 1e-7


@cases(lambda case: case["name"] == "facebook-1")
@pytest.mark.parametrize("b", [0.01, 1, 1000])
def test_the_sweep_converges_on_facebook_whatever_control_costs(name, b):
    problem = problem_of(name).replace(cost=nc.Quadratic(b), seeds="optimal")
    assert pmp.solve(problem).objective == pytest.approx(
        transcribe.solve(problem, warm_start=None).objective, abs=1e-7
    )


@cases(lambda case: case["name"] == "facebook-1")
@pytest.mark.parametrize("model", [nc.SIS(0.035, 0.7), nc.SIR(0.035, 0.7)], ids=repr)
def test_other_models_agree_on_facebook(name, model):
    problem = problem_of(name).replace(model=model, seeds="optimal", budget=0.05)
    assert pmp.solve(problem).objective == pytest.approx(
        transcribe.solve(problem).objective, abs=2e-7
    )
