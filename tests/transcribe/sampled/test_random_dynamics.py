import functools
import json
import pickle
import random
import re

import networkx as nx
import numpy as np
import pytest
from cases import karate, named_problem, problem_on
from master_equation import Exact, holding, tiny

import netcampaign as nc
import transcribe
from netcampaign.base import compiling
from netcampaign.base.errors import Infeasible
from netcampaign.process import curves
from netcampaign.process.reverse import sample

solve = functools.partial(transcribe.solve, dynamics="random", precision=0.02)
ONE, NAMED = nc.Pick(1), nc.Named([1])


@pytest.fixture(autouse=True)
def few_runs(monkeypatch):
    monkeypatch.setattr(curves, "_RUNS", (20, 10_000))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"budget": 0.05},
        {"max_spending_rate": 0.004},
        {"target": 0.8},
        {"min_reach": [0.8, 0]},
        {"min_reach": [0.55, 0.6], "budget": 0.2, "max_spending_rate": 0.18},
        {"cost": nc.Linear(0.5), "max_control": 0.4},
        {"cost": nc.Cost(lambda u: u**2 + np.maximum(u - 0.1, 0))},
        {"cost": nc.PowerLaw(1, 1.3), "initial": {"I": {0: 0.5}}},
    ],
    ids=lambda settings: " ".join(settings) or "plain",
)
def test_the_plan_is_the_optimum_of_the_master_equation(settings):
    problem = tiny(nc.SI(0.3), seeds=ONE, steps=2, **settings)
    exact, found = Exact(problem), solve(problem, precision=0.01)
    informed, terms = exact.informed(found), found.terms
    reach, best = informed @ terms.final_weights, exact.best([[j] for j in range(5)])
    assert abs(found.reach - reach) < found.interval[1] - found.interval[0]
    # The margin for sampling has its price.
    margin = 0.01 * (np.sum(found.prices.get("min_reach", 0)) + found.prices.get("target", 0))
    assert best - 0.001 - margin < terms.objective(reach, found.cost) < best + 1e-5
    if found.degree_objective is None:  # node 2 has the most links out
        assert exact.best([[2]]) == -np.inf
    else:
        assert found.objective >= found.degree_objective
    assert reach >= settings.get("target", 0)
    means = np.bincount(problem.groups.index, informed) / problem.groups.sizes
    assert (means >= settings.get("min_reach", 0)).all()
    assert found.cost == pytest.approx(settings.get("budget", found.cost), rel=1e-10)


@pytest.mark.parametrize(
    ("name", "value", "relief"),
    [
        ("budget", 0.05, 1e-3),
        ("max_spending_rate", 0.004, 1e-4),
        ("target", 0.8, -1e-3),
        ("min_reach", np.array([0.8, 0]), np.array([-1e-3, 0])),
    ],
)
def test_prices_are_the_slopes_of_the_exact_optimum(name, value, relief):
    problems = [tiny(seeds=NAMED, steps=2, **{name: value + k * relief}) for k in (0, 1)]
    before, after = (Exact(problem).best([[1]]) for problem in problems)
    found = solve(problems[0], precision=0.005)
    price = found.budget_price if name == "budget" else found.prices[name]
    assert np.sum(price * abs(relief)) == pytest.approx(after - before, rel=0.08)


def test_a_free_control_beats_steps_and_its_bound_proves_it():
    problem = tiny(seeds=NAMED)
    found, exact = solve(problem), Exact(problem.replace(steps=4))
    objective = exact.reach(found) - found.cost
    assert exact.best([[1]]) < objective < nc.judge(found).upper_bound < 1.03 * objective


def test_chosen_shares_are_the_better_corner():
    problem = tiny(nc.SI(0.8), seed_fraction=0.2, steps=1)
    exact, corners = Exact(problem), [[1 / 3, 0], [0, 0.5]]
    starts = [
        exact.start_of(holding(problem.replace(seeds=x), [0, 1.2], [[0, 0]])) for x in corners
    ]
    assert solve(problem).seeds == pytest.approx(corners[np.argmax([*map(exact.optimum, starts)])])


@pytest.mark.parametrize("cost", [nc.Quadratic(1), nc.Linear(0.2)], ids=repr)
def test_a_cap_that_varies_holds_at_all_times(cost):
    def cap(t):
        return 0.0 if 0.2 < t < 0.45 else 0.002 * (1.2 + np.sin(7 * t))

    found = solve(tiny(seeds=NAMED, cost=cost, max_spending_rate=cap))
    times = np.random.default_rng(0).uniform(0, 1.2, 2000)
    limits = np.array([cap(t) for t in times])
    spent = found.terms.spending.rate(found.control(times)).sum(axis=1)
    assert (spent <= limits * (1 + 1e-6)).all()
    assert spent.sum() > 0.85 * limits.sum()


@pytest.mark.parametrize(
    ("name", "level", "settings"),
    [
        ("target", 0.95, {"max_control": 0.2}),
        ("target", 1.0, {}),
        ("min_reach", 0.9, {"budget": 0.02}),
        ("budget", 1.0, {"max_spending_rate": 0.1}),
    ],
)
def test_an_impossible_level_names_a_nearest_value_that_can_be_met(name, level, settings):
    problem = tiny(seeds=NAMED, **{name: level}, **settings)
    with pytest.raises(Infeasible, match=name) as caught:
        solve(problem)
    nearest = float(re.search(r"nearest.*?(\d\.\d+)", str(caught.value))[1])
    assert solve(problem.replace(**{name: nearest}), rng=1).converged
    with pytest.raises(Infeasible):
        solve(problem.replace(**{name: min(1.06 * nearest, 1)}))


def test_a_target_that_the_seeds_meet_costs_nothing():
    assert solve(tiny(seeds=ONE, target=0.2)).cost == 0


def test_curves_and_losses_are_those_of_the_master_equation(tmp_path):
    problem = tiny(nc.SIR(1.0, 1.5), seeds=nc.Named([3, 0]), initial={"R": {2: 0.3}})
    found, exact = solve(problem), Exact(problem)
    assert found.informed(1.2) @ found.terms.final_weights == pytest.approx(found.reach, abs=1e-9)
    for t in (0.3, 1.2):
        chances = exact.chances(found, t)
        for c, state in enumerate("SIR"):
            assert found.state(state, t) == pytest.approx(chances @ (exact.states == c), abs=0.02)
    for node, loss in zip(found.seed_nodes, found.seed_losses, strict=True):
        rest = holding(problem.replace(seeds=nc.Named([3 - node])), [0, 1.2], [[0, 0]])
        vars(rest)["plan"] = found.plan
        assert loss == pytest.approx(exact.reach(found) - exact.reach(rest), abs=0.005)
    found.save(tmp_path / "plan.npz")
    for copy in (nc.load(tmp_path / "plan.npz"), pickle.loads(pickle.dumps(found))):
        assert (copy.dynamics, copy.interval) == ("random", found.interval)
        assert (copy.informed(0.5) == found.informed(0.5)).all()


def test_only_rng_changes_the_plan(monkeypatch):
    def plan(threads, edges, rng=3):
        monkeypatch.setattr(compiling, "thread_count", lambda: threads)
        network = nc.Network(nx.Graph(edges))
        groups = nc.Groups(network, {v: v % 2 for v in network.nodes})
        problem = nc.Problem(network, groups, nc.SI(0.2), seeds=nc.Pick(4))
        found = solve(problem, rng=rng)
        return found.seed_nodes, found.reach, found.control([0, 0.5]).tolist()

    edges = list(nx.karate_club_graph().edges)
    shuffled = random.Random(0).sample(edges, len(edges))
    assert plan(1, edges) == plan(3, shuffled) != plan(1, edges, rng=4)


def test_a_pick_keeps_to_its_lists_and_ties_go_by_label():
    pick = nc.Pick(4, among=range(20), exclude=[0, 1], include=[19])
    assert sorted(solve(karate(beta=100, seeds=pick)).seed_nodes) == [2, 3, 4, 19]


def test_huge_rr_sets_stop_at_the_first_seeds_and_the_rest_are_still_chosen_well(monkeypatch):
    stars = [nx.star_graph(k) for k in (9, 8, 2)]
    graph = nx.disjoint_union_all([nx.random_regular_graph(6, 60, seed=0), *stars])
    monkeypatch.setattr(sample, "MOST_BYTES", 1e7)
    found = solve(problem_on(graph, beta=2, n_groups=1, seeds=nc.Pick(3)), precision=0.04)
    assert found.seed_nodes[0] < 60
    assert found.seed_nodes[1:] == [60, 70]
    assert "limits" not in found.message


def test_one_group_per_node_does_no_worse_than_two():
    graph = nx.gnm_random_graph(70, 140, seed=1)
    few, many = (solve(problem_on(graph, b=3, n_groups=m, seeds=NAMED)) for m in (2, 70))
    assert many.objective > few.objective


def test_other_models_are_refused_with_what_to_use():
    for model in (nc.SIS(1, 1), nc.SIR(lambda t: t, 1), nc.MakiThompson(1, 1)):
        with pytest.raises(nc.InputError, match='use dynamics="mean-field"'):
            solve(tiny(model))


def test_a_solve_that_ipopt_did_not_finish_is_not_called_converged():
    with pytest.raises(nc.ConvergenceError, match="max_iterations"):
        solve(tiny(seeds=NAMED), max_iterations=1)


@pytest.mark.parametrize("name", ["facebook", "les-miserables"])
def test_plans_reach_the_reference_figures(name, shared):
    cases = json.loads((shared / "reference" / "named.json").read_text())
    case = next(case for case in cases if case["name"] == name)
    found = transcribe.solve(named_problem(case), dynamics="random")
    assert found.objective > case["random"] - 0.004
    assert found.interval[1] - found.reach <= 0.005 * found.objective
    if name == "facebook":
        assert nc.judge(found, precision=0.01).ratio > 0.9
