"""Problems, models and costs refuse what makes no sense, and name it."""

import dataclasses

import networkx as nx
import numpy as np
import pytest
from cases import karate
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import netcampaign as nc
from netcampaign.base.simplex import Simplex

NAN = float("nan")
SPREAD = [nc.Transition("S", "I", 1.0, by="I")]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": float("inf")}, "horizon"),
        ({"seed_fraction": 1.1}, "seed_fraction"),
        ({"seed_fraction": "0.1"}, "seed_fraction"),
        ({"seeds": [0, 0, 0, 0, 1.5]}, "seeds"),
        ({"seeds": [0, 0, 0, 0, -0.1]}, "seeds"),
        ({"seeds": [0.1, 0.1]}, "seeds"),
        ({"seeds": "optimum"}, "seeds.*Did you mean 'optimal'"),
        ({"budget": -1}, "budget"),
        ({"budget": NAN}, "budget"),
        ({"budget": 1, "max_control": 0.1}, "budget 1 cannot be spent.*0.25"),
        ({"max_control": -1}, "max_control"),
        ({"max_control": {"hubs": 1}}, "max_control.*hubs"),
        ({"max_seeds": 0.001}, "seed_fraction 0.01 cannot be placed"),
        ({"seed_price": 0}, "seed_price"),
        ({"control_effect": NAN}, "control_effect"),
        ({"weights": {0: 1.0}}, "weights"),
        ({"weights": np.zeros(34)}, "weights are all 0"),
        ({"weights": -np.ones(34)}, r"weights\[0\]"),
        ({"steps": 0}, "steps"),
        ({"buget": 1}, "Did you mean 'budget'"),
        ({"model": 0.3}, r"nc\.SI"),
        ({"cost": 25}, r"nc\.Quadratic"),
        ({"cost": nc.Quadratic([1, 2])}, "^b "),
        ({"network": nx.path_graph(3)}, r"nc\.Network"),
        ({"network": nc.Network(nx.path_graph(3))}, "another network"),
    ],
)
def test_a_bad_argument_is_named(changes, message):
    with pytest.raises(nc.InputError, match=message):
        karate().replace(**changes)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nc.SI(-0.1), "beta"),
        (lambda: nc.SI(NAN), "beta"),
        (lambda: nc.SIS(0.1, -1), "gamma"),
        (lambda: nc.SIRS(0.1, 1, NAN), "xi"),
        (lambda: nc.SI(0.1, spontaneous=-1), "spontaneous"),
        (lambda: karate(model=nc.SI(lambda t: 0.5 - t)), "beta"),
        (lambda: nc.SI(0.1).replace(gamma=1), "gamma"),
        (lambda: nc.Model(["S", "S"], []), "states"),
        (lambda: nc.Model(["S", "I"], SPREAD, reached="R"), "reached"),
        (lambda: nc.Model(["S", "I"], SPREAD, seeded="S"), "seeded"),
        (lambda: nc.Transition("S", "S", 1), "must differ"),
        (lambda: nc.Quadratic(0), "^b "),
        (lambda: nc.PowerLaw(1, 0.5), "convex"),
        (lambda: nc.LinearQuadratic(-1, 1), "^a "),
        (lambda: nc.Cost(np.sqrt), "not convex"),
        (lambda: nc.Cost(lambda u: u**2 - 0.001 * u**3, up_to=500), "not (convex|increasing)"),
        (lambda: nc.Cost(lambda u: u**2 - u), "not increasing"),
        (lambda: nc.Cost(np.exp), "not 0"),
        (lambda: nc.Cost(lambda u: u**2 if u < 1 else u**3), "without `if`"),
    ],
)
def test_a_bad_model_or_cost_is_named(make, message):
    with pytest.raises(nc.InputError, match=message):
        make()


def test_errors_share_a_base_and_bad_input_is_a_value_error():
    assert issubclass(nc.InputError, ValueError)
    assert {nc.InputError, nc.ConvergenceError} <= set(nc.Error.__subclasses__())


def test_a_problem_does_not_change_with_what_it_was_given():
    seeds = np.full(5, 0.1)
    problem = karate(seeds=seeds)
    seeds[:] = 0.9
    assert list(problem.replace(budget=0.1).seeds) == [0.1] * 5
    assert problem.budget is None
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.horizon = 2


@given(seed=st.integers(0, 1000), size=st.integers(2, 6))
def test_the_projection_is_the_nearest_point_of_the_simplex(seed, size):
    rng = np.random.default_rng(seed)
    price, cap, x = rng.uniform(0.1, 1, size), rng.uniform(0, 1, size), rng.normal(size=size)
    total = rng.uniform(0.05, 0.95) * price @ cap
    nearest = minimize(
        lambda y: price @ (y - x) ** 2,
        cap / 2,
        jac=lambda y: 2 * price * (y - x),
        bounds=[(0, top) for top in cap],
        constraints={"type": "eq", "fun": lambda y: price @ y - total},
        tol=1e-12,
    )
    assert Simplex(price, cap, total).project(x) == pytest.approx(nearest.x, abs=1e-5)
