"""Invitations that are declined, quotas per group, and the chance of meeting a target."""

import itertools
import json
import re

import networkx as nx
import numpy as np
import pytest
from cases import karate, named_problem, problem_on
from master_equation import Exact, tiny

import netcampaign as nc
import pmp
import transcribe

THIRDS = nc.Groups(karate().network, {j: "abc"[j % 3] for j in range(34)})
ODDS = {j: 0.9 if j % 2 else 0.3 for j in range(34)}


def counts(solution):
    return [sum(j % 3 == m for j in solution.seed_nodes) for m in range(3)]


def drawn(seed, n=8):
    """A small problem whose three seeds may decline, with quotas or fees, and its allowed sets."""
    rng = np.random.default_rng(seed)
    graph = nx.gnp_random_graph(n, 0.35, seed=seed, directed=True)
    problem = problem_on(graph, beta=rng.uniform(0.3, 1), b=5, n_groups=1, steps=1)
    halves = nc.Groups(problem.network, {j: j % 2 for j in range(n)})
    rules = {"acceptance": dict(enumerate(rng.uniform(0.1, 1, n)))} if seed % 3 else {}
    least, most = [rng.integers(2), 0], [2, rng.integers(1, 3)]
    rules |= {"per": halves, "at_least": least, "at_most": most}
    fees = rng.uniform(0.5, 1.5, n) if seed % 2 else None

    def allowed(nodes):
        sizes = np.bincount(np.array(nodes) % 2, minlength=2)
        paid = len(nodes) == 3 if fees is None else fees[list(nodes)].sum() <= 2.6
        return paid and (least <= sizes).all() and (sizes <= most).all()

    size = {"count": 3} if fees is None else {"allowance": 2.6, "price": dict(enumerate(fees))}
    sets = (s for k in range(1, 5) for s in itertools.combinations(range(n), k))
    return problem.replace(seeds=nc.Pick(**size, **rules), max_control=0), [*filter(allowed, sets)]


def test_acceptance_scales_each_seed_in_the_equations(solve):
    invited = solve(karate(seeds=nc.Named([0, 33], acceptance=ODDS)))
    same = solve(karate(initial={"I": {0: 0.3, 33: 0.9}}, seed_fraction=0))
    assert invited.objective == pytest.approx(same.objective, abs=1e-7)


def test_the_random_process_with_acceptance_meets_the_master_equation():
    problem = tiny(seeds=nc.Named([0, 2], acceptance={0: 0.4, 2: 0.7}))
    plan = transcribe.solve(problem, dynamics="random", precision=0.002)
    truth = Exact(problem).reach(plan)
    for found in plan, nc.judge(plan, precision=0.002), nc.simulate(plan, 200_000):
        assert found.reach == pytest.approx(truth, abs=0.003)


def test_the_equations_best_set_is_found(solve):
    for seed in range(12):
        problem, sets = drawn(seed)
        accepts = problem.seeds.acceptance
        best = max(nc.evaluate(problem, 0, nc.Named(s, acceptance=accepts)).reach for s in sets)
        found = solve(problem)
        assert tuple(sorted(found.seed_nodes)) in sets
        assert found.reach == pytest.approx(best, abs=1e-6)


def test_the_random_process_best_set_is_found_and_bounded():
    hits = 0
    for seed in range(20):
        problem, sets = drawn(seed)
        exact = Exact(problem)
        reach = {s: exact.informed_by_steps(exact.start(s), [[0]]).mean() for s in sets}
        found, best = transcribe.solve(problem, dynamics="random"), max(reach.values())
        hits += reach[tuple(sorted(found.seed_nodes))] > best - 1e-3
        if seed < 4:
            assert best < nc.judge(found).upper_bound < 1.25 * best
    assert hits >= 19


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("facebook", [0.1623, 0.1974]),
        ("cliques", [0.2107, 0.3314]),
        ("les-miserables", [0.3808, 0.4891]),
    ],
)
def test_planning_for_acceptance_reaches_what_greedy_selection_does(shared, name, figures):
    cases = json.loads((shared / "reference" / "named.json").read_text())
    problem = named_problem(next(case for case in cases if case["name"] == name))
    odd = {label: 0.9 if int(label) % 2 else 0.3 for label in problem.network.nodes}
    for acceptance, figure in zip([0.5, odd], figures, strict=True):
        seeds = nc.Pick(problem.seeds.count, acceptance=acceptance)
        plan = transcribe.solve(problem.replace(seeds=seeds, max_control=0), dynamics="random")
        assert plan.reach == pytest.approx(figure, abs=0.004)


def test_numbers_given_as_labels_are_not_dropped_in_silence():
    with pytest.warns(nc.AccuracyWarning, match="acceptance="):
        nc.Named({0: 0.6})


@pytest.mark.parametrize("dynamics", ["mean-field", "random"])
def test_quotas_hold_beside_include_and_exclude(dynamics):
    quotas = {"per": THIRDS, "at_least": {"b": 3}, "at_most": {"a": 1}}
    problem = karate(seeds=nc.Pick(5, include=[3], exclude=[1], **quotas))
    found = transcribe.solve(problem, dynamics=dynamics)
    assert counts(found)[0] == 1
    assert counts(found)[1] >= 3
    assert {1, 3} & set(found.seed_nodes) == {3}


def test_the_baseline_by_degree_keeps_the_quotas():
    found = pmp.solve(karate(seeds=nc.Pick(3, per=THIRDS, at_most=1)))
    best_connected = pmp.solve(karate(seeds=nc.Named([33, 1, 32])))
    assert found.degree_objective == pytest.approx(best_connected.objective, abs=1e-5)


@pytest.mark.parametrize(
    ("count", "rules", "words"),
    [
        (3, {"at_least": {"b": 4}}, "'b'"),
        (3, {"at_least": {"b": 2}, "at_most": {"b": 1}}, "'b'"),
        (3, {"at_least": {"c": 2}, "among": [0, 1, 2, 3]}, "'c'"),
        (3, {"at_most": {"a": 1}, "include": [0, 3]}, "'a'"),
        (3, {"at_least": 2}, "at_least"),
        (4, {"at_most": 1}, "at_most"),
    ],
)
def test_quotas_that_contradict_are_named(count, rules, words):
    with pytest.raises(nc.InputError, match=words):
        karate(seeds=nc.Pick(count, per=THIRDS, **rules))


def test_acceptance_quotas_and_chance_are_saved_and_shown(tmp_path):
    seeds = nc.Pick(3, acceptance=ODDS, per=THIRDS, at_most=1)
    found = transcribe.solve(karate(seeds=seeds, target=0.3, chance=0.7), dynamics="random")
    found.save(tmp_path / "plan.npz")
    back = nc.load(tmp_path / "plan.npz")
    assert dict(back.problem.seeds.acceptance) == ODDS
    assert (back.problem.seeds.per.names, back.problem.chance) == (THIRDS.names, 0.7)
    assert nc.simulate(back).outcomes == pytest.approx(nc.simulate(found).outcomes)


def test_a_chance_is_met_on_fresh_runs_and_not_by_much_more():
    problem = karate(seeds=nc.Pick(2), target=0.5)
    mean = transcribe.solve(problem, dynamics="random")
    sure = transcribe.solve(problem.replace(chance=0.9), dynamics="random")
    assert nc.simulate(mean, 20_000, 5).chance < 0.65
    assert 0.895 < nc.simulate(sure, 20_000, 5).chance < 0.93
    assert sure.cost > mean.cost


def test_a_coarser_precision_measures_a_chance_on_fewer_runs():
    problem = karate(seeds=nc.Named([0, 33]), target=0.5, chance=0.8)
    runs = []
    for precision in (0.08, 0.03):
        plan = transcribe.solve(problem, dynamics="random", precision=precision)
        runs.append(int(re.search(r"of ([\d,]+) fresh runs", plan.message)[1].replace(",", "")))
        assert 0.79 < nc.simulate(plan, 10_000, 5).chance < 0.8 + 2 * precision
    assert runs[1] > 4 * runs[0]


def test_a_chance_needs_the_random_dynamics_and_a_target(solve):
    with pytest.raises(nc.InputError, match='dynamics="random"'):
        solve(karate(target=0.5, chance=0.9))
    with pytest.raises(nc.InputError, match="target"):
        karate(chance=0.9)
