import networkx as nx
import numpy as np
import plain
import pytest
from cases import karate, lopsided, problem_on

import netcampaign as nc
import pmp
import transcribe


@pytest.mark.parametrize("b", [0.01, 0.1, 1, 25, 1000])
@pytest.mark.parametrize("seeds", ["uniform", "optimal"])
def test_the_accelerated_sweep_converges_whatever_control_costs(b, seeds):
    problem = karate(b=b, seeds=seeds)
    nlp = transcribe.solve(problem, warm_start=None, form="condensed")
    assert pmp.solve(problem).objective == pytest.approx(nlp.objective, abs=1e-7)


@pytest.mark.parametrize("settings", [{"seeds": "uniform"}, {}, {"budget": 0.05}])
def test_the_plain_sweep_finds_the_optimum_in_more_rounds(settings):
    slow, quick = (pmp.solve(karate(**settings), method) for method in ("plain", "accelerated"))
    assert slow.objective == pytest.approx(quick.objective, abs=1e-7)
    assert slow.iterations > quick.iterations


def test_the_plain_sweep_says_when_it_cycles():
    with pytest.raises(nc.ConvergenceError, match=r"cycles.*accelerated") as caught:
        pmp.solve(karate(b=0.1, seeds="uniform"), "plain")
    rises = np.diff([step.objective for step in caught.value.solution.history[-5:]])
    assert (rises[1:] * rises[:-1] < -0.01).all()


def test_the_history_ends_at_the_answer():
    found = pmp.solve(lopsided(seeds="uniform"))
    assert len(found.history) == found.iterations
    assert found.history[-1].objective == pytest.approx(found.objective, abs=1e-7)
    assert found.history[-1].residual < 1e-6 * found.history[0].residual
    assert np.isfinite(found.history).all()


def test_a_misspelt_method_is_refused():
    with pytest.raises(nc.InputError, match="Did you mean 'accelerated'"):
        pmp.solve(karate(), "acelerated")


@pytest.mark.parametrize(
    "settings",
    [
        {"cost": nc.LinearQuadratic(1, 1e-5), "max_control": 0.5},
        {"cost": nc.LinearQuadratic(1, 1e-3), "max_control": 0.3, "budget": 0.1},
        {"cost": nc.LinearQuadratic(1.5, 1e-3), "steps": 2},
        {"cost": nc.PowerLaw(1, 1.05)},
    ],
    ids=str,
)
def test_a_nearly_linear_cost_is_solved_to_its_proved_bound(settings):
    found = pmp.solve(karate(seeds="uniform", **settings))
    assert 0 <= found.upper_bound - found.objective < 1e-7


def test_a_nearly_linear_cost_switches_off_on_a_larger_network():
    graph, cost = nx.barabasi_albert_graph(1000, 3, seed=1), nc.LinearQuadratic(1.5, 1e-3)
    found = pmp.solve(problem_on(graph, 0.2, n_groups=4, cost=cost, max_control=0.2))
    carried_out = plain.objective(found, lambda u: 1.5 * u + 1e-3 * u**2)
    assert found.objective == pytest.approx(carried_out, abs=1e-7)
    assert (found.control(0).max(), found.control(1).max()) == (0.2, 0)
    assert found.iterations < 20


def test_starts_that_cannot_win_are_dropped_when_nearly_everyone_is_reached():
    found = pmp.solve(karate(budget=2000, seed_fraction=0.2))
    assert found.iterations < 250
    assert found.reach > pmp.solve(found.problem.replace(seeds="uniform")).reach + 1e-5
