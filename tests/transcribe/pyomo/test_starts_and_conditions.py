"""Named seeds, an initial state, a linear cost and the three conditions, in Pyomo."""

import networkx as nx
import numpy as np
import plain
import pyomo.environ as pyo
import pytest
from cases import problem_on
from scipy.optimize import brentq, minimize_scalar

import netcampaign as nc
import pmp
from transcribe import solve_pyomo, to_pyomo

TIMES = np.linspace(0, 1, 101)


def small(**settings):
    return problem_on(nx.lollipop_graph(3, 3), **{"b": 2, "n_groups": 2, **settings})


def alone(**settings):
    """With no spreading and no seeds, the reach is 1 - exp(-integral of u)."""
    return small(beta=0.0, seeds="uniform", seed_fraction=0, **settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"seeds": nc.Named([0, 5]), "model": nc.SIR(0.6, 0.7), "initial": {"R": {0: 0.5, 2: 1}}},
        {"seeds": nc.Named([4]), "budget": 0.03},
        {"initial": {"I": {2: 0.3, 5: 1}}, "seed_fraction": 0.1},
        {"initial": {"I": [5]}, "seeds": [0.2, 0.1], "model": nc.SIS(0.6, 0.7)},
    ],
)
def test_who_starts_matches_the_sweep_from_an_unrelated_start(settings):
    problem = small(**settings)
    expected, model = pmp.solve(problem), to_pyomo(problem)
    found = solve_pyomo(model, warm_start=pmp.solve(small(seeds="uniform")))
    assert found.objective == pytest.approx(expected.objective, abs=2e-7)
    assert found.seed_nodes == expected.seed_nodes
    assert found.seeds == pytest.approx(expected.seeds, abs=1e-5)
    assert [model.seeds[g].value for g in model.groups] == pytest.approx(found.seeds, abs=1e-7)
    assert [pyo.value(model.informed[j, 0]) for j in model.nodes] == pytest.approx(
        expected.informed(0), abs=1e-5
    )


def test_a_pick_is_refused_with_the_way_round():
    with pytest.raises(nc.InputError, match=r"nc\.Named\(transcribe\.solve"):
        to_pyomo(small(seeds=nc.Pick(1)))


def from_cold(problem):
    """Solve with no help from the package's other solvers of conditions."""
    free = problem.replace(
        max_spending_rate=None, min_reach=None, target=None, cost=nc.Quadratic(2)
    )
    return solve_pyomo(to_pyomo(problem), warm_start=pmp.solve(free))


@pytest.mark.parametrize("steps", [None, 2])
def test_a_cap_has_its_closed_form_and_price(steps):
    found = from_cold(alone(max_spending_rate=0.02, steps=steps))
    assert found.control(TIMES) == pytest.approx(0.1, abs=1e-6)
    assert found.prices["max_spending_rate"] == pytest.approx(np.exp(-0.1) / 0.4 - 1, rel=1e-5)


@pytest.mark.parametrize(("steps", "quiet"), [(None, 0.3), (2, 0.5)])
def test_a_blackout_has_its_closed_form(steps, quiet):
    cap = lambda t: 0 if t < 0.3 else np.inf  # noqa: E731
    found = from_cold(alone(max_spending_rate=cap, steps=steps, cost=nc.PowerLaw(2, 1.5)))
    u = brentq(lambda u: np.exp((quiet - 1) * u) - 3 * u**0.5, 0, 1)
    assert found.control([quiet - 0.01, quiet + 0.01])[:, 0] == pytest.approx([0, u], abs=1e-6)


def test_a_floor_and_a_target_have_their_closed_forms_and_prices():
    u = np.log(2)
    floored, aimed = from_cold(alone(min_reach={1: 0.5})), from_cold(alone(target=0.5))
    assert floored.control(TIMES)[:, 1] == pytest.approx(u, abs=1e-6)
    assert floored.prices["min_reach"] == pytest.approx([0, (8 * u - 1) / 2], rel=1e-5)
    assert (aimed.objective, aimed.reach) == pytest.approx((-2 * u**2, 0.5), abs=1e-7)
    assert aimed.prices["target"] == pytest.approx(8 * u, rel=1e-5)


def test_an_impossible_condition_is_named():
    with pytest.raises(nc.ConvergenceError, match=r"Infeasible.*(target|max_spending_rate)"):
        from_cold(alone(target=0.5, max_spending_rate=0.02))


def test_a_mesh_too_coarse_for_the_cap_gets_a_warning():
    problem = alone(max_spending_rate=lambda t: 0.02 * (1.1 + np.sin(20 * t)))
    model = to_pyomo(problem)
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=2, ncp=2)
    with pytest.warns(nc.AccuracyWarning, match="exceeds max_spending_rate"):
        solve_pyomo(model, tol=1e-2, warm_start=pmp.solve(alone()))


def test_a_linear_cost_switches_off_when_a_search_over_that_time_says():
    problem = small(beta=0.8, n_groups=1, seeds="uniform", cost=nc.Linear(1), max_control=0.3)

    def loss(switch):
        levels = lambda t: [0.3 * (t < switch)]  # noqa: E731
        return 0.3 * switch - plain.reach(problem, levels, [0.01], [switch])

    best = minimize_scalar(loss, bounds=(0.01, 0.99), options={"xatol": 1e-5})
    found = from_cold(problem)
    assert found.objective == pytest.approx(-best.fun, abs=2e-7)
    assert found.control([best.x - 0.01, best.x + 0.01])[:, 0] == pytest.approx([0.3, 0], abs=1e-4)
