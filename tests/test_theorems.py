"""What Kandhway and Kuri prove holds for the answers of both methods."""

import functools

import networkx as nx
import numpy as np
import pytest
from cases import karate, lopsided, problem_on

import netcampaign as nc
import pmp
import transcribe

TIMES = np.linspace(0, 1, 41)
SOLVERS = {"nlp": functools.partial(transcribe.solve, form="condensed"), "sweep": pmp.solve}
both_methods = pytest.mark.parametrize("method", SOLVERS)

GROUPED = {
    "uniform seeds": lambda: karate(seeds="uniform"),
    "cheap control": lambda: karate(b=0.01),
    "whole groups seeded": lambda: karate(seed_fraction=0.4),
    "budget": lambda: karate(budget=0.2),
    "fast spread": lambda: karate(beta=3),
    "directed and weighted": lopsided,
}
ONE_GROUP_PER_NODE = {
    "karate": lambda: karate(n_groups=34, seeds="uniform"),
    "cheap control": lambda: karate(n_groups=34, seeds="uniform", b=0.1),
    "chosen seeds": lambda: karate(n_groups=34),
    "budget": lambda: karate(n_groups=34, seeds="uniform", budget=0.2),
    "star": lambda: problem_on(nx.star_graph(15), n_groups=16, beta=1, b=5, seeds="uniform"),
}


@functools.cache
def per_node_controls(method, case):
    return SOLVERS[method](ONE_GROUP_PER_NODE[case](), tol=1e-9).control(TIMES)


@both_methods
@pytest.mark.parametrize("case", GROUPED)
def test_costates_are_never_negative(method, case):
    costates = SOLVERS[method](GROUPED[case]()).costate(TIMES)
    assert costates.min() >= 0
    assert costates[-1].sum() == pytest.approx(1)


@both_methods
def test_costates_are_never_negative_on_facebook(method, shared):
    network = nc.read_network(shared / "networks" / "facebook_combined.txt.gz")
    problem = nc.Problem(network, nc.group_by(network, "degree", 5), nc.SI(0.035))
    costates = SOLVERS[method](problem).costate(TIMES[::4])
    assert costates.min() >= 0
    assert costates[0].max() > 2 / network.n_nodes


@both_methods
@pytest.mark.parametrize("case", ONE_GROUP_PER_NODE)
def test_with_one_group_per_node_controls_never_rise(method, case):
    controls = per_node_controls(method, case)
    assert np.diff(controls, axis=0).max() <= 1e-6 * controls.max()
    assert (controls[-1] < 0.5 * controls[0]).any()


@both_methods
@pytest.mark.parametrize("case", ONE_GROUP_PER_NODE)
def test_with_one_group_per_node_and_quadratic_cost_controls_are_convex(method, case):
    controls = per_node_controls(method, case)
    bends = np.diff(controls, 2, axis=0) / controls.max()
    assert bends.min() >= -1e-6
    assert bends.max() > 1e-3


@both_methods
def test_controls_fall_under_another_convex_cost_too(method):
    problem = karate(n_groups=34, seeds="uniform", cost=nc.PowerLaw(25, 3))
    assert np.diff(SOLVERS[method](problem).control(TIMES), axis=0).max() < 0
