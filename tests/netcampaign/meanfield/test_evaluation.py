import networkx as nx
import numpy as np
import plain
import pytest
from cases import karate, lopsided
from hypothesis import given
from hypothesis import strategies as st

import netcampaign as nc
import pmp


def test_a_plan_that_jumps_has_the_value_that_scipy_finds():
    problem, seeds = lopsided(), [0.3, 0, 1]

    def control(t):
        return np.array([np.sin(9 * t) ** 2, 0.5 * (t < 0.37), t])

    found = nc.evaluate(problem, control, seeds)
    assert found.reach == pytest.approx(plain.reach(problem, control, seeds, [0.37]), abs=1e-8)
    assert found.cost == pytest.approx(plain.cost(problem, control, breaks=[0.37]), abs=1e-8)
    assert found.objective == found.reach - found.cost


@given(seed=st.integers(0, 1000), budget=st.none() | st.just(0.05), joint=st.booleans())
def test_the_bound_from_any_plan_lies_above_the_optimum(seed, budget, joint):
    problem = lopsided(budget=budget, seeds="optimal" if joint else "uniform")
    start, end, seeds = np.random.default_rng(seed).uniform(0, 0.3, (3, 3))
    found = nc.evaluate(problem, lambda t: start + t * (end - start), seeds)
    assert found.upper_bound >= pmp.solve(problem).objective


@pytest.mark.parametrize("budget", [None, 0.05])
def test_the_bound_tightens_as_the_plan_nears_the_optimum(budget):
    best = pmp.solve(karate(seeds="uniform", budget=budget))
    excess = [
        nc.evaluate(best.problem, lambda t, off=off: best.control(t) * (1 - off * t)).upper_bound
        - best.objective
        for off in (0.5, 0.05, 0)
    ]
    assert excess[0] > 10 * excess[1] > 100 * excess[2] > -1e-8
    assert excess[2] < 1e-6


def test_there_is_no_bound_without_concavity():
    assert nc.evaluate(karate(model=nc.SIR(0.3, 0.5)), 0.1).upper_bound is None


@pytest.mark.parametrize(
    ("control", "seeds", "message"),
    [
        (-0.1, None, "control of group 0"),
        (lambda t: np.full(5, 2 * t), None, "control of group 0 at t"),
        ([0.1, 0.1], None, "one per group"),
        (0.1, [2, 0, 0, 0, 0], "seeds"),
    ],
)
def test_a_plan_outside_its_bounds_is_refused(control, seeds, message):
    with pytest.raises(nc.InputError, match=message):
        nc.evaluate(karate(max_control=1), control, seeds)


def test_a_time_outside_the_horizon_is_refused():
    with pytest.raises(nc.InputError, match="horizon"):
        pmp.no_control(karate()).control(1.5)


def test_calibration_inverts_the_logistic_curve_of_a_ring():
    beta = nc.calibrate(nc.Network(nx.cycle_graph(30)), reach=0.1, horizon=2)
    assert beta == pytest.approx(np.log(99 / 9) / 4, rel=1e-7)


def test_calibration_keeps_a_models_other_rates():
    problem = karate(model=nc.SIR(0, 0.7))
    beta = nc.calibrate(problem.network, 0.2, model=problem.model)
    fitted = problem.replace(model=nc.SIR(beta, 0.7))
    assert plain.reach(fitted, lambda t: np.zeros(5), [0.01] * 5) == pytest.approx(0.2, abs=1e-7)


@pytest.mark.parametrize(("reach", "message"), [(0.005, "no spreading"), (0.9, "out of range")])
def test_a_reach_that_no_beta_gives_is_refused(reach, message):
    graph = nx.empty_graph(10)
    graph.add_edge(0, 1)
    with pytest.raises(nc.InputError, match=message):
        nc.calibrate(nc.Network(graph), reach)
