"""Laws that users take for granted, over seeded problems that mix models, costs and conditions."""

import itertools
import re

import networkx as nx
import numpy as np
import pytest
from cases import karate, problem_on
from master_equation import Exact
from scipy.integrate import solve_ivp

import netcampaign as nc
import pmp
import transcribe

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TIMES = np.linspace(0.013, 0.987, 15)


def generated(seed, time=1.0, money=1.0):
    """The same problem for one seed, in any unit of time and of money."""
    rng = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(14, 4, 0.4, seed=seed)
    beta, gamma, b = rng.uniform(0.2, 0.6) / time, rng.uniform(0.2, 1) / time, rng.uniform(3, 20)
    model = [nc.SI(beta), nc.SIR(beta, gamma), nc.SIS(beta, gamma)][seed % 3]
    cost = [
        nc.Quadratic(b * time * money),
        nc.PowerLaw(3 * b * time**2 * money, 3),
        nc.LinearQuadratic(0.3 * money, b * time * money),
    ][rng.integers(3)]
    cap = 0.15 * money / time
    conditions = [
        {"budget": 0.05 * money},
        {"target": 0.4},
        {"budget": 0.05 * money, "max_spending_rate": lambda t: 0 if 0.3 < t / time < 0.5 else cap},
        {"budget": 0.1 * money, "max_control": 0.2 / time, "steps": 4},
    ][seed % 4]
    seeds = ["optimal", "uniform", nc.Pick(2), nc.Named([0])][rng.integers(4)]
    settings = {"model": model, "cost": cost, "horizon": time, "seeds": seeds, **conditions}
    return problem_on(graph, n_groups=3, seed_fraction=0.05, **settings)


def group_means(solution):
    groups, informed = solution.problem.groups, solution.informed(solution.problem.horizon)
    return np.bincount(groups.index, informed) / groups.sizes


@pytest.mark.parametrize("seed", range(8))
def test_units_change_nothing(solve, seed):
    time, money = [(30, 100), (365, 1e-6), (3e7, 1e8), (1e-3, 1)][seed // 2]
    one, other = solve(generated(seed)), solve(generated(seed, time, money))
    assert other.reach == pytest.approx(one.reach, abs=1e-7)
    assert other.cost == pytest.approx(one.cost * money, rel=1e-6)
    assert other.control(TIMES * time) * time == pytest.approx(one.control(TIMES), abs=1e-5)
    assert other.seed_nodes == one.seed_nodes


@pytest.mark.parametrize("seed", range(8))
def test_floors_that_the_best_plan_meets_change_nothing(solve, seed):
    problem = generated(seed).replace(**{"seeds": nc.Pick(2)} if seed % 2 else {})
    free = solve(problem)
    floored = solve(problem.replace(min_reach=0.98 * group_means(free)))
    assert floored.objective >= free.objective - 1e-6


def unaided(seed):
    graph = nx.gnp_random_graph(9, 0.25, seed=seed, directed=True)
    problem = problem_on(graph, beta=0.9, n_groups=1, seeds=nc.Pick(3), max_control=0)
    return problem.replace(groups=nc.Groups(problem.network, {j: j % 3 for j in range(9)}))


def nimfa(problem, seeds):
    links, start = 0.9 * problem.network.adjacency.toarray(), np.isin(range(9), seeds) * 1.0
    return solve_ivp(lambda t, i: (1 - i) * (links @ i), (0, 1), start, rtol=1e-6).y[:, -1]


@pytest.mark.parametrize("dynamics", ["mean-field", "random"])
def test_seeds_alone_meet_floors_whenever_some_set_does(dynamics):
    hits = 0
    for seed in range(20):
        problem, sets = unaided(seed), list(itertools.combinations(range(9), 3))
        if dynamics == "random":
            exact = Exact(problem)
            informed = [exact.informed_by_steps(exact.start(s), [[0] * 3]) for s in sets]
        else:
            informed = [nimfa(problem, s) for s in sets]
        means = np.reshape(informed, (-1, 3, 3)).mean(axis=1)
        floor = means.min(axis=1).max() - 0.02
        found = transcribe.solve(problem.replace(min_reach=floor), dynamics=dynamics)
        own = means[sets.index(tuple(sorted(found.seed_nodes)))]
        assert own.min() > floor - 0.005
        hits += own.mean() > means[means.min(axis=1) > floor + 0.005].mean(axis=1).max() - 2e-3
    assert hits >= 19


@pytest.mark.parametrize("seeds", [nc.Pick(2), "optimal", "uniform"], ids=str)
def test_the_nearest_value_that_a_refusal_offers_does_solve(solve, seeds):
    problem = karate(seeds=seeds, budget=0.05, n_groups=3)
    with pytest.raises(nc.InputError) as refusal:
        solve(problem.replace(min_reach=0.8))
    message = str(refusal.value)
    assert ("No plan was found" in message) == isinstance(seeds, nc.Pick)  # shares have a bound
    nearest = float(re.findall(r"0\.\d+", message)[-1])
    assert group_means(solve(problem.replace(min_reach=nearest))).min() > nearest - 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_both_methods_choose_alike_under_fees_floors_and_a_target(seed):
    fees = dict(enumerate(np.random.default_rng(seed).uniform(1, 3, 14)))
    seeds = nc.Pick(allowance=4, price=fees)
    problem = generated(1 + 12 * seed).replace(seeds=seeds, min_reach=0.4, target=0.5)
    assert pmp.solve(problem).cost == pytest.approx(transcribe.solve(problem).cost, rel=1e-4)


@pytest.mark.parametrize("cost", [nc.Quadratic(25), nc.PowerLaw(9, 3), nc.LinearQuadratic(1, 4)])
@pytest.mark.parametrize("limit", [{"budget": 0}, {"max_spending_rate": 0}], ids=str)
def test_degenerate_limits_have_finite_prices(solve, cost, limit):
    found = solve(karate(cost=cost, **limit))
    assert found.cost == 0
    assert all(np.isfinite(price).all() for price in found.prices.values())
