"""`Pick` and `Named`, against every set of seeds, the plain equations and the reference values."""

import itertools
import json
import pickle

import networkx as nx
import numpy as np
import plain
import pytest
from cases import REFERENCE, karate, lopsided, named_problem, problem_on

import netcampaign as nc
import pmp
import transcribe
from netcampaign.problem.choice import Choice
from netcampaign.problem.problem import terms_of
from netcampaign.selection import losses, picking
from netcampaign.selection.trials import Trials
from pmp.rough import rough

MODELS = [
    nc.SI(lambda t: 0.6 - 0.4 * t, spontaneous=0.05),
    nc.SIS(0.6, 0.8),
    nc.SIRS(0.6, 0.8, 0.5),
    nc.MakiThompson(0.7, 0.4),
]


@pytest.fixture(autouse=True)
def brief_exchanges(monkeypatch, request):
    """Most of these tests ask for a valid choice, not for the very best."""
    if "best" not in request.node.name:
        monkeypatch.setattr(picking, "_WORK", 3e6)


@pytest.fixture(scope="module")
def picked():
    return transcribe.solve(karate(seeds=nc.Pick(3)))


def plain_reach(solution, labels):
    """The plain equations take a share per group, so each node becomes a group."""
    problem = solution.problem
    nodes, index = problem.network.nodes, problem.groups.index
    singles = nc.Groups(problem.network, {label: j for j, label in enumerate(nodes)})
    alone = nc.Problem(problem.network, singles, problem.model, weights=problem.weights)
    seeded = [label in labels for label in nodes]
    return plain.reach(alone, lambda t: solution.control(t)[index], seeded, solution.mesh[1:-1])


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_both_methods_pick_seeds_whose_reach_and_losses_are_those_of_the_plain_equations(model):
    problem = lopsided(model=model, seeds=nc.Pick(2), budget=0.03)
    nlp, sweep = transcribe.solve(problem), pmp.solve(problem)
    assert nlp.seed_nodes == sweep.seed_nodes
    assert nlp.objective == pytest.approx(sweep.objective, abs=2e-7)
    assert nlp.kkt_residual < 1e-5
    assert nlp.reach == pytest.approx(plain_reach(nlp, nlp.seed_nodes), abs=1e-7)
    first, second = nlp.seed_nodes
    without = [plain_reach(nlp, [second]), plain_reach(nlp, [first])]
    assert nlp.seed_losses == pytest.approx(nlp.reach - np.array(without), abs=2e-6)
    assert nlp.seed_losses[0] >= nlp.seed_losses[1]


@pytest.mark.parametrize("seed", range(6))
def test_the_choice_is_the_best_of_all_sets(seed, monkeypatch):
    if seed < 3:  # the local search must do it alone
        monkeypatch.setattr(Choice, "every_set", lambda *_: None)
    rng = np.random.default_rng(seed)
    graph = nx.gnp_random_graph(11, 0.3, seed=seed, directed=seed % 2)
    fees, room = (rng.uniform(1, 4, 11), 6) if seed % 3 == 0 else (np.ones(11), 3)
    pick = nc.Pick(3) if room == 3 else nc.Pick(allowance=room, price=dict(enumerate(fees)))
    problem = problem_on(graph, rng.uniform(0.2, 1), 10 ** rng.uniform(0, 1.4), 3, seeds=pick)
    terms = terms_of(problem)
    nodes, control = picking.best_sets(terms, rough)[0]
    subsets = (np.array(s) for k in range(1, 6) for s in itertools.combinations(range(11), k))
    sets = [s for s in subsets if fees[s].sum() <= room]
    leading = [sets[k] for k in np.argsort(-Trials(terms, control, nodes, 1e-6)(sets))[:3]]
    values = [pmp.solve(problem.replace(seeds=nc.Named(s))).objective for s in (nodes, *leading)]
    assert fees[nodes].sum() <= room
    assert values[0] >= max(values) - 2e-6


@pytest.mark.parametrize("fees", [np.ones(9), np.arange(9) % 4 + 0.5, np.linspace(3, 1, 9)])
def test_every_full_set_is_listed_once(fees):
    choice = Choice(np.arange(9), fees, 4.0, exact=False)
    subsets = (list(s) for k in range(1, 9) for s in itertools.combinations(range(9), k))
    full = [s for s in subsets if 0 <= 4 - fees[s].sum() < np.delete(fees, s).min()]
    assert sorted(s.tolist() for s in choice.every_set(len(full))) == sorted(full)
    assert choice.every_set(len(full) - 1) is None


@pytest.mark.parametrize("name", ["facebook", "condmat-12000", "slashdot-12000", "cliques"])
def test_the_best_known_objectives_are_reached(name, shared):
    case = next(c for c in json.loads((REFERENCE / "named.json").read_text()) if c["name"] == name)
    found = transcribe.solve(named_problem(case), check=False)
    assert len(found.seed_nodes) == case["count"]
    assert found.objective >= case["mean_field"] - 3e-4
    assert found.objective >= found.degree_objective


def test_a_pick_reports_its_seeds_and_the_rule_of_thumb_but_no_bound(picked):
    problem = picked.problem
    assert picked.informed(0).nonzero()[0].tolist() == sorted(picked.seed_nodes)
    assert picked.seeds @ problem.groups.sizes == pytest.approx(3)
    assert picked.pick_seeds() == picked.seed_nodes
    assert picked.upper_bound is None
    hubs = transcribe.solve(problem.replace(seeds=nc.Named([33, 0, 32])))
    assert picked.degree_objective == pytest.approx(hubs.objective, abs=2e-7)
    assert hubs.upper_bound == pytest.approx(hubs.objective, abs=1e-7)
    assert pmp.static(problem).informed(0).nonzero()[0].tolist() == [0, 32, 33]


def test_evaluate_takes_the_seeds_of_a_pick_in_any_form(picked):
    for seeds in (None, picked.seeds, picked.seed_nodes, nc.Named(picked.seed_nodes)):
        value = nc.evaluate(picked.problem, picked.control, seeds)
        assert value.objective == pytest.approx(picked.objective, abs=1e-7)
        assert value.upper_bound is None
    with pytest.raises(nc.InputError, match="say which"):
        nc.evaluate(picked.problem, 0.1)


def test_candidates_are_limited_removed_and_fixed(solve):
    pick = nc.Pick(3, among=range(10, 34), exclude=[33, 32], include=[5])
    nodes = solve(karate(seeds=pick, initial={"I": [31]})).seed_nodes
    assert len(nodes) == 3
    assert 5 in nodes
    assert set(nodes) - {5} <= set(range(10, 31))


def test_a_pick_that_leaves_no_choice_has_a_bound(solve):
    found = solve(karate(seeds=nc.Pick(2, among=[4, 9])))
    assert sorted(found.seed_nodes) == [4, 9]
    assert found.upper_bound == pytest.approx(found.objective, abs=1e-7)
    assert solve(karate(seeds=nc.Pick(0))).seed_nodes == []


def test_free_nodes_are_taken_and_dear_ones_are_not():
    price = dict.fromkeys(range(34), 2.0) | {11: 0, 0: 100, 33: 100}
    nodes = pmp.solve(karate(seeds=nc.Pick(allowance=5, price=price))).seed_nodes
    assert len(nodes) == 3
    assert 11 in nodes
    assert not {0, 33} & set(nodes)


def test_seeds_go_where_a_floor_cannot_be_met_without_them(solve):
    problem = karate(seeds=nc.Pick(2), max_control={0: 0}, min_reach={0: 0.33})
    found, lowest = solve(problem), problem.groups.index == 0
    assert found.informed(1)[lowest].mean() >= 0.33 - 1e-6
    assert lowest[found.seed_nodes].any()
    with pytest.raises(nc.InputError, match="min_reach"):
        solve(problem.replace(min_reach={0: 0.95}))


def test_the_choice_and_its_ties_do_not_depend_on_the_order_of_nodes_or_edges():
    graph, answers = nx.ring_of_cliques(4, 4), []
    for seed in (0, 1):
        rng, shuffled = np.random.default_rng(seed), nx.Graph()
        shuffled.add_nodes_from(rng.permutation(16).tolist())
        shuffled.add_edges_from(rng.permutation(list(graph.edges)).tolist())
        answers.append(pmp.solve(problem_on(shuffled, n_groups=1, seeds=nc.Pick(3))).seed_nodes)
    assert answers[0] == answers[1]


def test_losses_too_dear_to_measure_are_estimated_and_marked(monkeypatch):
    graph = nx.barabasi_albert_graph(2500, 3, seed=0)
    problem = problem_on(graph, 0.1, seeds=nc.Named(range(10, 50)))
    found = pmp.no_control(problem)
    measured = found.losses()
    monkeypatch.setattr(losses, "_AFFORDABLE", 0)
    estimate = losses.losses(found.terms, found.plan.control)
    assert (measured.estimated, estimate.estimated) == (False, True)
    assert estimate.values == pytest.approx(measured.values, rel=0.15)
    rest = nc.evaluate(problem, 0, found.seed_nodes[1:])
    assert found.seed_losses[0] == pytest.approx(found.reach - rest.reach, rel=2e-3)


def test_saving_and_pickling_keep_the_seeds_and_keep_arrays_read_only(tmp_path):
    pick = nc.Pick(allowance=3, price=dict.fromkeys(range(34), 1.5), exclude={0}, include=[4])
    found = pmp.solve(karate(seeds=pick))
    found.save(tmp_path / "plan.npz")
    for copy in (nc.load(tmp_path / "plan.npz"), pickle.loads(pickle.dumps(found))):
        assert copy.problem.seeds == pick
        assert (copy.seed_nodes, copy.degree_objective) == (
            found.seed_nodes,
            found.degree_objective,
        )
        assert np.array_equal(copy.seed_losses, found.seed_losses)
        assert np.allclose(copy.informed(0.4), found.informed(0.4), rtol=1e-13)
        arrays = copy.seeds, copy.mesh, copy.problem.groups.index, copy.seed_losses
        assert not any(array.flags.writeable for array in arrays)


@pytest.mark.parametrize(
    ("seeds", "message"),
    [
        (lambda: nc.Named([1, "ann"]), "'ann', which is not a node"),
        (lambda: nc.Named([1, 2, 1]), "node 1 twice"),
        (lambda: nc.Named("ann"), "list of node labels"),
        (lambda: ["ann", "bob"], "nc.Named"),
        (lambda: nc.Pick(35), "only 34 candidates"),
        (lambda: nc.Pick(3, among=[1, 2, 3], exclude=[3]), "only 2 candidates"),
        (lambda: nc.Pick(2, among=[1, 2, 99]), "among names 99"),
        (lambda: nc.Pick(2, include=[1], exclude=[1]), "1 is in include and in exclude"),
        (lambda: nc.Pick(1, include=[1, 2]), "more than Pick's count"),
        (lambda: nc.Pick(2.5), "whole number"),
        (lambda: nc.Pick(), "count or an allowance"),
        (lambda: nc.Pick(allowance=5), "allowance needs a price"),
        (lambda: nc.Pick(allowance=5, price={0: 1}), "no fee for 33 .* such as 1"),
        (lambda: nc.Pick(allowance=5, price={7: -1}), "price of 7"),
        (lambda: nc.Pick(allowance=5, price=6), "cheapest costs 6"),
    ],
)
def test_bad_seeds_are_refused_by_name(seeds, message):
    with pytest.raises(nc.InputError, match=message):
        karate(seeds=seeds())


def test_certify_is_refused_for_a_pick():
    with pytest.raises(nc.InputError, match="judge"):
        transcribe.solve(karate(seeds=nc.Pick(2)), certify=True)


@pytest.mark.filterwarnings("error")
def test_floors_with_no_budget_are_met_or_refused_without_a_warning():
    graph = nx.disjoint_union_all([nx.complete_graph(8), nx.star_graph(7), nx.path_graph(8)])
    graph.add_edges_from([(7, 15), (14, 16)])
    network = nc.Network(graph)
    villages = nc.Groups(network, {node: node // 8 for node in graph})
    problem = nc.Problem(network, villages, nc.SI(0.5), seeds=nc.Pick(3), budget=0, min_reach=0.1)
    plan = transcribe.solve(problem)
    assert (np.bincount(villages.index, plan.informed(1)) >= 0.8).all()
    with pytest.raises(nc.InputError, match="min_reach"):
        transcribe.solve(problem.replace(min_reach=0.6))
