"""The field's ordinary problems and their relatives, against outside optima and SciPy."""

from itertools import pairwise

import casadi as ca
import numpy as np
import ordinary
import pytest
from cases import karate
from scipy.integrate import solve_ivp

import netcampaign as nc
import pmp
import transcribe


@pytest.mark.parametrize("name", ordinary.SMALL)
def test_a_small_problem_reaches_its_optimum_and_knows_its_error(name):
    build, best, accuracy = ordinary.SMALL[name]
    found = ordinary.solve(build(), warm_start=None)
    error = abs(found.objective - best)
    assert found.form == "full"
    assert error <= 1e-4 * abs(best)
    assert error <= found.error_estimate + 3 * accuracy * abs(best)
    assert found.error_estimate <= 100 * max(error, accuracy * abs(best))


@pytest.mark.parametrize("name", ["lockdown", "two", "fee-30"])
def test_a_large_problem_reaches_its_optimum_lumped(shared, name):
    build, best, _ = ordinary.LARGE[name]
    found = ordinary.solve(build(nc.read_network(shared / "networks/facebook_combined.txt.gz")))
    assert found.form == "lumped"
    assert found.objective == pytest.approx(best, rel=1e-4)


def replayed(solution):
    """Return the reach, the doses given, and the highest share of I and rate of doses."""
    problem = solution.problem
    A, group, n = problem.network.adjacency, problem.groups.index, problem.network.n_nodes
    beta, gamma = problem.model.beta, problem.model.gamma

    def slope(t, y, low, high):
        s, i = y[:n], y[n:-1]
        levels = {name: u(np.clip(t, low, high))[group] for name, u in solution.controls.items()}
        new = beta * (1 - levels.get("distancing", 0)) * s * (A @ i)
        shots = levels.get("shots", 0) * s
        return np.concatenate([-new - shots, new - gamma * i, [shots.mean()]])

    y = np.concatenate([1 - problem.initial["I"], problem.initial["I"], [0]])
    peak = rate = 0
    for span in pairwise(solution.plan.control.curve.breaks):
        inside = span[0] + 1e-10, span[1] - 1e-10
        times = np.linspace(*span, 12)
        found = solve_ivp(slope, span, y, "DOP853", times, rtol=1e-10, atol=1e-15, args=inside).y
        y, peak = found[:, -1], max(peak, found[n:-1].mean(axis=0).max())
        rate = max(
            rate, *(slope(t, state, *inside)[-1] for t, state in zip(times, found.T, strict=True))
        )
    return y[:n].mean() + y[-1], y[-1], peak, rate


@pytest.mark.parametrize("seed", [seed for seed in range(100, 112) if seed % 6 != 5])
def test_a_generated_relative_does_what_it_claims(seed):
    stated = ordinary.relative(seed, most_nodes=40)
    found = ordinary.solve(stated)
    reach, given, peak, rate = replayed(found)
    assert found.reach == pytest.approx(reach, abs=1e-5)
    assert peak <= (found.problem.max_share or {"I": 1})["I"] * (1 + 1e-6)
    if not isinstance(stated, nc.Problem):
        limit = float(ca.DM(stated.statement.constraints[-1].right))
        assert (given if seed % 6 == 2 else rate) <= limit * (1 + 1e-6)


def test_an_early_stop_is_told_and_a_tol_that_is_given_is_met():
    build, best, _ = ordinary.SMALL["flatten"]
    assert "stopped within 0.0001" in transcribe.solve(build()).message
    exact = transcribe.solve(build(), tol=1e-6)
    assert "stopped within" not in exact.message
    assert exact.objective == pytest.approx(best, rel=1e-6)


def test_one_switch_is_one_corner():
    found = transcribe.solve(ordinary.SMALL["lockdown"][0]())
    start, end = found.corners
    assert end - start == pytest.approx(20, rel=1e-6)  # a budget of 10, at 0.5 a day
    assert len(transcribe.solve(ordinary.flatten(nc.Linear(1))).corners) == 2


@pytest.mark.parametrize("form", ["lumped", "condensed"])
def test_every_form_serves_a_problem_with_no_control_law(form):
    problem = karate(cost=nc.Linear(0.5), max_control=0.3, seeds="uniform")
    found = transcribe.solve(problem, form=form)
    assert found.form == "lumped"
    whole = transcribe.solve(problem, form="full")
    assert found.objective == pytest.approx(
        whole.objective, abs=found.error_estimate + whole.error_estimate
    )


def by_the_law(solution, t):
    """The paper's law: 2 b p u = the sum of lambda s over a group."""
    groups = solution.problem.groups
    switching = np.bincount(groups.index, solution.costate(t) * solution.state("S", t))
    return switching / (2 * solution.problem.cost.b * groups.fractions)


@pytest.mark.parametrize("model", [nc.SI(0.3), nc.SIR(0.3, 0.4)], ids=repr)
@pytest.mark.parametrize("goal", [{"min_reach": 0.5}, {"target": 0.4}], ids=str)
def test_the_control_law_of_the_costates_gives_the_control(solve, model, goal, tmp_path):
    found = solve(karate(model=model, seeds="uniform", horizon=2, **goal))
    assert np.max(next(iter(found.prices.values()))) > 0
    found.save(tmp_path / "plan")
    for solution in (found, nc.load(tmp_path / "plan")):
        assert by_the_law(solution, 0.7) == pytest.approx(found.control(0.7), rel=2e-3)


def test_the_costates_follow_an_objective_of_ones_own():
    model = transcribe.to_casadi(karate(seeds="uniform", horizon=2))
    model.maximize(3 * model.reach_of([0, 5]) + model.integral(model.share("I")) - model.cost)
    found = transcribe.solve_casadi(model)
    assert by_the_law(found, 0.7) == pytest.approx(found.control(0.7), rel=2e-3)


@pytest.mark.parametrize("form", ["full", "lumped"])
def test_a_model_in_which_no_state_appears(form):
    model = transcribe.to_casadi(karate(model=nc.SIR(0.3, 0.4), seeds="uniform"))
    model.minimize(model.integral(ca.sumsqr(model.u - model.t)))
    assert transcribe.solve_casadi(model, form=form).control(0.6) == pytest.approx(0.6, abs=1e-3)


def test_the_loss_from_steps_is_worked_out_when_it_is_read(monkeypatch):
    from transcribe.solving import solver

    calls, run = [], solver.solve
    monkeypatch.setattr(solver, "solve", lambda *given: calls.append(1) or run(*given))
    found = transcribe.solve(karate(steps=2))
    assert len(calls) == 1
    assert found.step_loss == pytest.approx(
        pmp.solve(karate()).objective - found.objective, abs=1e-6
    )
    assert found.step_loss > 0
    assert len(calls) == 2


def test_compare_gives_the_steps_to_both_methods():
    both = transcribe.compare(karate(), steps=2)
    assert both.agree
    assert both.sweep.problem.steps == 2


def test_an_absurd_size_is_refused_at_a_stated_limit():
    with pytest.raises(nc.InputError, match="limit is 4,096"):
        karate(steps=10**9)
    for option in ("intervals", "degree"):
        with pytest.raises(nc.InputError, match="limit is"):
            transcribe.solve(karate(), **{option: 10**9})
