"""Both methods, from cold, against outside optima on networkx's graphs and from the textbooks."""

import networkx as nx
import numpy as np
import pytest
from cases import OPTIMA, controlled, own_graph

import netcampaign as nc
import pmp
import transcribe


def each(kind):
    return pytest.mark.parametrize("case", OPTIMA[kind], ids=lambda case: case["name"])


def problem_of(case, **settings):
    network = own_graph(case["network"])
    groups = nc.Groups(network, dict(enumerate(OPTIMA["groups"][case["network"]])))
    cost = nc.Quadratic(case["b"]) if "b" in case else nc.Linear(case["a"])
    keys = "horizon seed_fraction seeds budget steps max_spending_rate min_reach target max_control"
    settings |= {key: case[key] for key in keys.split() if key in case}
    return nc.Problem(network, groups, nc.SI(case["beta"]), cost, **settings)


@each("plain")
def test_the_papers_problem(case, solve):
    problem = problem_of(case)
    found = solve(problem)
    assert found.objective == pytest.approx(case["objective"], abs=1e-7)
    assert found.seeds == pytest.approx(case["best_seeds"], abs=1e-3)
    ends = np.array([case["control_at_start"], case["control_at_end"]])
    assert found.control([0, problem.horizon]) == pytest.approx(ends, abs=2e-3 * ends.max())


@each("constrained")
@pytest.mark.parametrize("start", ["sweep", None])
def test_caps_floors_targets_and_fees(case, start):
    found = transcribe.solve(problem_of(case, seeds="uniform"), warm_start=start)
    assert found.objective == pytest.approx(case["objective"], abs=2e-7)


@each("controls")
def test_controls_layers_and_running_values(case, solve):
    problem = controlled(case["name"])
    if problem.max_share and solve is pmp.solve:
        with pytest.raises(nc.InputError, match="max_share"):
            solve(problem)
    else:
        allowed = 1e-5 if problem.max_share else 1e-6
        assert solve(problem).objective == pytest.approx(case["objective"], abs=allowed)


def test_two_strain_tuberculosis(solve):
    """Jung, Lenhart and Feng (2002). The optimum is by multiple shooting, extrapolated."""
    network = nc.Network(nx.empty_graph(2))
    everyone, move = nc.group_by(network, "degree", 1), nc.Transition
    states = ["S", "T", "L1", "I1", "L2", "I2"]
    transitions = [
        *(move(s, "L1", 13, by="I1", over=everyone) for s in ("S", "T")),
        *(move(s, "L2", 0.029, by="I2", over=everyone) for s in ("S", "T", "L1")),
        move("L1", "I1", 0.5),
        move("L1", "T", 0, name="found"),
        move("L2", "I2", 1),
        move("I1", "L1", 0.4, name="relapse"),
        move("I1", "L2", 0.1, name="resist"),
        move("I1", "T", 0.5, name="cure"),
        *(move(s, "S", 0.0143) for s in states[1:]),
    ]
    bounds = {"min_control": 0.05, "max_control": 0.95}
    holding = {"relapse": -0.4, "resist": -0.1, "cure": 0.5}
    problem = nc.Problem(
        network,
        everyone,
        nc.Model(states, transitions, seeded="I1"),
        horizon=5,
        seed_fraction=0,
        initial={s: np.full(2, k / 120) for s, k in zip(states[1:], [1, 36, 4, 2, 1], strict=True)},
        reach_value=0,
        state_value={"L2": -30_000, "I2": -30_000},
        controls={
            "finding": nc.Control(nc.Quadratic(25), on={"found": 2}, **bounds),
            "holding": nc.Control(nc.Quadratic(250), on=holding, **bounds),
        },
    )
    assert solve(problem).objective == pytest.approx(-5152.0731, rel=1e-6)


def test_vidale_and_wolfe_run_to_the_singular_arc_stay_and_stop():
    network, (a, gamma, v) = nc.Network(nx.empty_graph(1)), (1, 1, 4)
    values = {"state_value": {"I": v}, "reach_value": 0, "seed_fraction": 0, "max_control": 3}
    everyone = nc.group_by(network, "degree", 1)
    found = transcribe.solve(
        nc.Problem(network, everyone, nc.SIS(0, gamma), nc.Linear(a), horizon=4, **values)
    )
    arc = 1 - np.sqrt(a * gamma / v)
    assert found.informed([1, 2, 3]).ravel() == pytest.approx(arc, abs=1e-5)
    levels = [3, gamma * arc / (1 - arc), 0]
    assert found.control([0.1, 2, 3.9]).ravel() == pytest.approx(levels, abs=1e-4)
