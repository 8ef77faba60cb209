"""Campaigns that start from a given state, against SciPy on the plain equations."""

import pickle

import networkx as nx
import numpy as np
import plain
import pytest
from cases import karate, lopsided, problem_on
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import netcampaign as nc
import pmp
import transcribe

RIVAL = nc.Model(
    ["S", "I", "R"],
    [nc.Transition("S", "I", 0.4, by="I"), nc.Transition("S", "R", 0.6, by="R")],
)
MODELS = {
    "SI": nc.SI(0.3, spontaneous=0.02),
    "SIS": nc.SIS(0.4, 0.5),
    "SIR": nc.SIR(0.4, 0.7),
    "SIRS": nc.SIRS(0.4, 0.7, 0.9),
    "MakiThompson": nc.MakiThompson(0.4, 0.3),
    "rival": RIVAL,
}


def started(model="SI", **settings):
    model = MODELS[model]
    initial = {"I": {0: 1, 3: 0.4, 7: 0.2}, "R": {5: 1, 3: 0.3}}
    initial = {state: part for state, part in initial.items() if state in model.states}
    return lopsided(model=model, initial=initial, **settings)


def start(problem, shares=None, named=()):
    """Return the states at time 0: a group's seeds come from its open nodes, in proportion."""
    states, index = problem.model.states, problem.groups.index
    p = np.zeros((len(states), len(index)))
    for state, part in problem.initial.items():
        p[states.index(state), list(part)] = list(part.values())
    p[0] = 1 - p.sum(axis=0)
    taken = np.isin(np.arange(len(index)), named) * 1.0
    if shares is not None:
        taken = (shares * problem.groups.sizes / np.bincount(index, p[0]))[index]
    p[1] += taken * p[0]
    p[0] *= 1 - taken
    return p


def reach(problem, control, p):
    model, links = problem.model, problem.network.adjacency.toarray()

    def slope(t, y):
        now = dict(zip(model.states, y.reshape(p.shape), strict=True))
        change = dict.fromkeys(model.states, 0 * p[0])
        moves = [(*model.control, control(t)[problem.groups.index])]
        for step in model.transitions:
            near = links.T if step.outgoing else links
            contacts = sum(near @ now[state] for state in step.by) if step.by else 1
            moves.append((step.source, step.target, step.rate * contacts))
        for source, target, rate in moves:
            change[source] = change[source] - rate * now[source]
            change[target] = change[target] + rate * now[source]
        return np.concatenate(list(change.values()))

    end = solve_ivp(slope, (0, 1), p.ravel(), "DOP853", rtol=1e-9, atol=1e-11).y[:, -1]
    reached = end.reshape(p.shape)[[state in model.reached for state in model.states]].sum(axis=0)
    return np.average(reached, weights=[problem.weights[j] for j in problem.network.nodes])


@pytest.mark.parametrize("budget", [None, 0.02])
@pytest.mark.parametrize("model", MODELS)
def test_both_methods_find_one_optimum_whose_reach_scipy_confirms(model, budget):
    problem = started(model, budget=budget)
    nlp, sweep = transcribe.solve(problem, form="condensed"), pmp.solve(problem)
    assert nlp.objective == pytest.approx(sweep.objective, abs=1e-6)
    for solution in nlp, sweep:
        p = start(problem, solution.seeds)
        assert solution.seeds @ problem.groups.fractions == pytest.approx(0.05)
        np.testing.assert_allclose(solution.state("I", 0), p[1], atol=1e-9)
        assert solution.reach == pytest.approx(reach(problem, solution.control, p), abs=1e-6)


@pytest.mark.parametrize("model", ["SI", "SIR"])
def test_the_full_form_and_pyomo_agree_with_the_sweep(model):
    problem = started(model)
    best = pmp.solve(problem).objective
    assert transcribe.solve(problem, form="full").objective == pytest.approx(best, abs=1e-6)
    pytest.importorskip("pyomo")
    by_pyomo = transcribe.solve_pyomo(transcribe.to_pyomo(problem))
    assert by_pyomo.objective == pytest.approx(best, abs=1e-5)


def test_no_nearby_plan_and_no_other_seeds_do_better():
    problem = started()
    best = transcribe.solve(problem)

    def objective(control, shares):
        return reach(problem, control, start(problem, shares)) - plain.cost(problem, control)

    for change in np.vstack([np.eye(3), -np.eye(3)]) * 0.1:
        assert objective(lambda t, c=change: best.control(t) * (1 + c), best.seeds) < best.objective
    for shares in np.diag(0.05 / problem.groups.fractions):
        assert objective(best.control, shares) < best.objective + 1e-7 <= best.upper_bound + 1e-7


@pytest.mark.parametrize("model", ["SI", "rival"])
def test_named_seeds_take_only_what_is_open_of_a_node(solve, model):
    problem = started(model, seeds=nc.Named([3, 9]))
    solution, p = solve(problem), start(problem, named=[3, 9])
    np.testing.assert_allclose(solution.state("I", 0), p[1], atol=1e-12)
    assert solution.reach == pytest.approx(reach(problem, solution.control, p), abs=1e-6)


def test_those_who_know_already_act_as_seeds_and_are_never_picked(solve):
    known = solve(karate(initial={"I": [0, 33]}, seed_fraction=0))
    assert known.objective == pytest.approx(solve(karate(seeds=nc.Named([0, 33]))).objective)
    assert not {0, 33} & set(solve(karate(initial={"I": [0, 33]}, seeds=nc.Pick(3))).seed_nodes)
    everyone_else = solve(karate(initial={"I": [0, 33]}, seed_fraction=32 / 34))
    assert sorted(everyone_else.pick_seeds()) == list(range(1, 33))


def test_a_network_in_which_everyone_knows_needs_no_campaign(solve):
    solution = solve(karate(initial={"I": range(34)}, seed_fraction=0))
    assert (solution.reach, solution.cost) == pytest.approx((1, 0), abs=1e-7)


@pytest.mark.parametrize("model", ["SI", "MakiThompson"])
def test_evaluate_starts_from_the_state(model):
    problem, shares, u = started(model), np.array([0.1, 0, 0.2]), np.array([0.3, 0.1, 0])
    for seeds, p in (shares, start(problem, shares)), (nc.Named([7]), start(problem, named=[7])):
        expected = reach(problem, lambda t: u, p)
        assert nc.evaluate(problem, u, seeds).reach == pytest.approx(expected, abs=1e-7)


def test_an_even_start_has_the_reach_that_calibrate_promises_for_uniform_seeds():
    problem = karate(initial={"I": np.full(34, 0.01)}, seed_fraction=0)
    problem = problem.replace(model=nc.SI(nc.calibrate(problem.network, 0.2)))
    assert nc.evaluate(problem, 0).reach == pytest.approx(0.2, abs=1e-7)


def test_the_baselines_start_from_the_state():
    problem = started("SIR", seeds="uniform")
    for baseline in pmp.no_control, pmp.static:
        plan = baseline(problem)
        expected = reach(problem, plan.control, start(problem, plan.seeds))
        assert plan.reach == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("part", [[0, 3], {0: 1, 3: 0.5}, np.linspace(0, 0.5, 34)])
def test_the_state_survives_saving_and_pickling(part, tmp_path):
    solution = pmp.solve(karate(model=MODELS["SIR"], initial={"I": part, "R": {9: 0.25}}))
    solution.save(tmp_path / "plan.npz")
    for copy in nc.load(tmp_path / "plan.npz"), pickle.loads(pickle.dumps(solution)):
        np.testing.assert_array_equal(copy.informed([0, 0.5]), solution.informed([0, 0.5]))
        again = nc.evaluate(copy.problem, copy.control, copy.seeds)
        assert again.reach == pytest.approx(solution.reach, abs=1e-6)


def test_the_random_process_starts_from_the_state():
    """On the path 0 - 1 - 2, node 0 knows with the chance 1/2, and node 2 has stopped for good."""
    initial = {"I": {0: 0.5}, "R": [2]}
    settings = {"n_groups": 1, "seed_fraction": 0, "budget": 0, "initial": initial}
    problem = problem_on(nx.path_graph(3), model=nc.SIR(2.0, 1.0), **settings)
    told = expm(np.array([[-3.0, 2, 1], [0, 0, 0], [0, 0, 0]]))[0, 1]
    exact = (0.5 + 0.5 * told + 1) / 3
    runs = nc.simulate(pmp.solve(problem), runs=20_000)
    assert runs.reach == pytest.approx(exact, abs=4 * runs.standard_error)
    assert transcribe.solve(problem, dynamics="random").reach == pytest.approx(exact, abs=0.006)


@pytest.mark.parametrize("seeds", ["optimal", nc.Pick(2)], ids=str)
def test_a_plan_for_the_random_process_achieves_what_it_says(seeds):
    plan = transcribe.solve(started(seeds=seeds), dynamics="random", precision=0.01)
    assert nc.simulate(plan, runs=20_000).reach == pytest.approx(plan.reach, abs=0.012)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"initial": [0, 1]}, "who is in which state"),
        ({"initial": {"E": [0]}}, "cannot be 'E'"),
        ({"initial": {"I": "ann"}}, "must be a list of node labels"),
        ({"initial": {"I": [99]}}, "99, which is not a node"),
        ({"initial": {"I": [1, 1]}}, "twice"),
        ({"initial": {"I": [0.1] * 34}}, "NumPy array of floats"),
        ({"initial": {"I": {1: 1.5}}}, "at most 1"),
        ({"initial": {"I": np.full(34, np.nan)}}, "finite number"),
        ({"initial": {"I": np.zeros(5)}}, "has shape"),
        ({"initial": {"I": [1], "R": {1: 0.5}}}, "add up to 1.5"),
        ({"initial": {"S": [1], "I": [1]}}, "add up to 2"),
        ({"initial": {"R": [1]}, "seeds": nc.Named([1])}, "no longer open"),
        ({"initial": {"I": {1: 0.7}, "R": {1: 0.1 + 0.2}}, "seeds": nc.Named([1])}, "no longer"),
        ({"initial": {"R": range(33)}, "seed_fraction": 0.1}, "cannot be placed"),
        ({"initial": {"R": range(34)}, "seeds": 0.1}, "leaves only 0"),
    ],
)
def test_an_impossible_start_is_refused_with_its_cause(settings, message):
    with pytest.raises(nc.InputError, match=message):
        karate(model=MODELS["SIR"], **settings)
