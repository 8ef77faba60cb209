"""What holds for both methods: closed forms, each other's answers, edge cases and hard cases."""

import networkx as nx
import numpy as np
import plain
import pytest
from cases import karate, lopsided, problem_on
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from selecting import DRIVERS

import netcampaign as nc
import pmp
import transcribe

TIMES = np.linspace(0, 1, 41)
FOUR_PROBLEMS = pytest.mark.parametrize(
    "kind",
    [
        {"seeds": seeds, "budget": budget}
        for budget in (None, 0.05)
        for seeds in ("uniform", "optimal")
    ],
    ids=["control", "joint", "budget", "joint budget"],
)


def assert_sound(found, tol=1e-7):
    """The plan is feasible, and SciPy finds the objective that it claims."""
    problem = found.problem
    assert found.converged
    assert found.error_estimate <= tol
    assert plain.objective(found) == pytest.approx(found.objective, abs=tol)
    assert 0 <= found.seeds.min() <= found.seeds.max() <= 1
    assert found.control(TIMES * problem.horizon).min() >= 0
    if isinstance(problem.seeds, str):
        seeded = problem.groups.fractions @ found.seeds
        assert seeded == pytest.approx(problem.seed_fraction, rel=1e-8)
    if problem.budget is not None:
        assert plain.cost(problem, found.control) == pytest.approx(problem.budget, rel=1e-8)


def test_without_word_of_mouth_the_control_is_a_known_constant(solve):
    b, x, horizon = 2.0, 0.2, 3.0
    found = solve(karate(beta=0, b=b, horizon=horizon, seed_fraction=x, seeds="uniform"))
    u = brentq(lambda u: (1 - x) * np.exp(-u * horizon) - 2 * b * u, 0, 1, xtol=1e-14)
    reach = 1 - (1 - x) * np.exp(-u * horizon)
    assert found.objective == pytest.approx(reach - b * u**2 * horizon, abs=1e-9)
    assert found.control(horizon * TIMES) == pytest.approx(u, abs=1e-6)
    assert found.informed(1.0) == pytest.approx(1 - (1 - x) * np.exp(-u), abs=1e-6)
    assert found.costate(1.0) == pytest.approx(np.exp(-u * (horizon - 1)) / 34, rel=1e-5)


def test_without_word_of_mouth_the_budget_has_a_known_price(solve):
    found = solve(karate(beta=0, b=4, budget=0.09, seeds="uniform"))
    u = np.sqrt(0.09 / 4)
    assert found.objective == pytest.approx(1 - 0.99 * np.exp(-u), abs=1e-9)
    assert found.budget_price == pytest.approx(0.99 * np.exp(-u) / (2 * 4 * u), rel=1e-6)


def test_with_no_budget_a_regular_graph_follows_the_logistic_curve(solve):
    found = solve(problem_on(nx.cycle_graph(20), beta=1.5, budget=0, seeds="uniform"))
    logistic = 1 / (1 + 99 * np.exp(-3 * TIMES))
    assert found.informed(TIMES)[:, 7] == pytest.approx(logistic, abs=1e-7)
    assert found.cost == 0
    assert found.budget_price == np.inf


@FOUR_PROBLEMS
@pytest.mark.parametrize("make", [karate, lopsided])
def test_the_methods_agree_from_cold_starts(make, kind):
    problem = make(**kind)
    nlp, sweep = transcribe.solve(problem, warm_start=None), pmp.solve(problem)
    assert_sound(nlp)
    assert_sound(sweep)
    assert nlp.objective == pytest.approx(sweep.objective, abs=1e-8)
    assert nlp.seeds == pytest.approx(sweep.seeds, abs=1e-4)
    # The times include both ends, where a spike would show.
    for curve in ("control", "informed", "costate"):
        ours, theirs = getattr(nlp, curve)(TIMES), getattr(sweep, curve)(TIMES)
        assert ours == pytest.approx(theirs, abs=2e-4 * theirs.max()), curve
    assert nlp.budget_price == (problem.budget and pytest.approx(sweep.budget_price, rel=1e-5))


@pytest.mark.parametrize("ends", [np.linspace(0, 0.02, 21), np.linspace(0.98, 1, 21)])
def test_the_control_is_smooth_at_both_ends(solve, ends):
    bends = np.diff(solve(karate()).control(ends), 2, axis=0)
    assert (bends > 0).all()
    assert (bends.max(axis=0) < 1.5 * bends.min(axis=0)).all()


def test_the_last_control_is_what_pontryagin_asks_for(solve):
    found = solve(karate(b=3))
    groups = found.problem.groups
    uninformed = np.bincount(groups.index, 1 - found.informed(1)) / groups.sizes
    assert found.control(1) == pytest.approx(uninformed / (2 * 3), rel=1e-4)


def test_the_price_is_the_slope_of_reach_in_the_budget(solve):
    less, at, more = (solve(lopsided(budget=0.05 + step), tol=1e-9) for step in (-1e-4, 0, 1e-4))
    assert at.budget_price == pytest.approx((more.reach - less.reach) / 2e-4, rel=1e-5)


def test_the_costates_at_the_start_are_the_gradient_in_the_seeds(solve):
    found = solve(lopsided(seeds=[0.1, 0.2, 0.3]))
    problem = found.problem
    differences = [
        plain.reach(problem, found.control, found.seeds + step)
        - plain.reach(problem, found.control, found.seeds - step)
        for step in 1e-5 * np.eye(3)
    ]
    gradient = np.bincount(problem.groups.index, found.costate(0))
    assert gradient == pytest.approx(np.array(differences) / 2e-5, rel=1e-5)


def scattered():
    graph = nx.disjoint_union(nx.path_graph(6), nx.complete_graph(5))
    graph.add_nodes_from(["lone", "alone"])
    return graph


EDGE_CASES = {
    "one group": lambda: karate(n_groups=1),
    "one group per node": lambda: karate(n_groups=34),
    "components and isolated nodes": lambda: problem_on(scattered(), n_groups=3),
    "no edges": lambda: problem_on(nx.empty_graph(6), n_groups=2),
    "one node": lambda: problem_on(nx.empty_graph(1), n_groups=1),
    "no seeds": lambda: karate(seed_fraction=0),
    "all seeds": lambda: karate(seed_fraction=1),
    "all seeds and a budget": lambda: karate(seed_fraction=1, budget=0.1),
    "budget 0": lambda: karate(budget=0),
    "nothing to choose": lambda: karate(budget=0, seeds="uniform"),
    "a wholly seeded group": lambda: karate(seeds=[0, 0, 0, 0, 1]),
    "seeds that overflow a group": lambda: karate(seed_fraction=0.25, beta=0.1),
}


@pytest.mark.filterwarnings("ignore:.*leaves each node alone")
@pytest.mark.parametrize("case", EDGE_CASES)
def test_an_edge_case_solves_in_every_way(case):
    problem = EDGE_CASES[case]()
    answers = [pmp.solve(problem)] + [
        transcribe.solve(problem, form=form, driver=driver)
        for form in ("full", "condensed")
        for driver in DRIVERS
    ]
    for found in answers[:2]:
        assert_sound(found)
    assert np.ptp([found.objective for found in answers]) < 1e-7


HARD_CASES = {
    "tenfold beta": lambda: karate(beta=3),
    "horizon 20": lambda: karate(beta=0.03, horizon=20),
    "horizon 20, saturating": lambda: karate(horizon=20),
    "b = 0.001": lambda: karate(b=1e-3),
    "b = 10,000": lambda: karate(b=1e4),
    "a large budget": lambda: karate(budget=100),
    "a tiny budget": lambda: karate(budget=1e-8),
    "star": lambda: problem_on(nx.star_graph(10_000), beta=0.1, n_groups=2),
    "complete graph": lambda: problem_on(nx.complete_graph(150), beta=0.05),
}


@pytest.mark.parametrize("case", HARD_CASES)
def test_tol_holds_far_from_the_papers_settings(case):
    problem = HARD_CASES[case]()
    nlp, sweep = transcribe.solve(problem), pmp.solve(problem)
    assert_sound(nlp)
    assert_sound(sweep)
    assert nlp.objective == pytest.approx(sweep.objective, abs=1e-7)


@pytest.mark.parametrize("budget", [None, 0.05])
def test_a_control_leaves_its_limit_part_of_the_way(solve, budget):
    problem = karate(max_control=0.06, budget=budget)
    found = solve(problem)
    hubs = found.control(TIMES)[:, -1]
    assert hubs.max() == hubs[0] == 0.06
    assert hubs[-1] < 0.05
    assert plain.objective(found) == pytest.approx(found.objective, abs=1e-7)
    assert found.objective == pytest.approx(pmp.solve(problem, tol=1e-9).objective, abs=1e-7)


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-7, 1e-9])
def test_the_error_estimate_covers_the_true_error(solve, tol):
    problem = karate(beta=0.6, b=0.1, seeds="uniform")
    exact = plain.objective(transcribe.solve(problem, tol=1e-11, form="condensed"))
    found = solve(problem, tol=tol)
    assert abs(found.objective - exact) - 2e-11 <= found.error_estimate <= tol
    assert found.upper_bound >= exact - 2e-11


@pytest.mark.parametrize("budget", [None, 0.05])
def test_the_bound_is_tight_with_given_seeds(solve, budget):
    found = solve(lopsided(seeds="uniform", budget=budget))
    assert found.objective <= found.upper_bound <= found.objective + 1e-6


def test_a_start_that_is_abandoned_over_budget_hides_no_better_optimum(solve):
    model = nc.SI(lambda t: 0.06 * np.exp(-t), spontaneous=0.02)
    settings = {"seed_fraction": 0.3, "budget": 0.01, "max_control": 0.1, "model": model}
    problem = problem_on(nx.watts_strogatz_graph(80, 4, 0.1, seed=17), b=6, **settings)
    known = solve(problem.replace(seeds=[0, 0, 0.5, 1, 0]))
    assert solve(problem).objective >= known.objective - 1e-7


def test_a_better_start_keeps_the_control_that_suits_its_seeds(solve):
    graph = nx.barabasi_albert_graph(30, 3, seed=1608)
    problem = problem_on(graph, 0.1426, cost=nc.PowerLaw(0.2, 3), seed_fraction=0.3, steps=5)
    known = solve(problem.replace(seeds=[1, 0.5, 0, 0, 0]))
    assert solve(problem).objective >= known.objective - 1e-7


def test_a_budget_that_couples_unlike_groups_does_not_stall_the_sweep():
    graph = nx.gnp_random_graph(30, 4 / 30, seed=1005, directed=True)
    problem = problem_on(graph, b=0.273, n_groups=3, model=nc.SIR(1.208, 1), horizon=4, budget=0.2)
    assert pmp.solve(problem).objective == pytest.approx(
        transcribe.solve(problem).objective, abs=1e-7
    )


def test_several_starts_alone_claim_no_bound(solve):
    assert solve(karate(seed_fraction=0.4)).upper_bound is None


def test_the_order_of_nodes_and_edges_changes_nothing(solve):
    edges = [edge[::-1] for edge in nx.karate_club_graph().edges][::-1]
    ours, theirs = solve(karate()), solve(problem_on(nx.Graph(edges)))
    assert ours.objective == pytest.approx(theirs.objective, abs=1e-10)
    assert ours.seeds == pytest.approx(theirs.seeds, abs=1e-6)


def test_a_warm_start_from_a_neighbouring_problem_finds_the_same_optimum(solve):
    problem = karate(budget=0.05, horizon=1.2)
    warm = solve(problem, warm_start=solve(karate(b=20)))
    assert warm.objective == pytest.approx(solve(problem).objective, abs=1e-7)
    with pytest.raises(nc.InputError, match="warm_start has 2 groups"):
        solve(problem, warm_start=solve(karate(n_groups=2)))


def test_stopping_short_raises_with_the_last_iterate(solve):
    with pytest.raises(nc.ConvergenceError, match="Raise max_iterations") as caught:
        solve(karate(b=0.1), warm_start=None, max_iterations=2)
    last = caught.value.solution
    assert not last.converged
    assert last.control(0.5).shape == (5,)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"toll": 1e-3}, "toll.*tol"),
        ({"tol": 0}, "tol"),
        ({"tol": float("nan")}, "tol"),
        ({"tol": 1e-15}, "tol"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"steps": 1.5}, "steps"),
        ({"warm_start": [1, 2]}, "warm_start"),
    ],
)
def test_a_bad_option_is_named(solve, option, message):
    with pytest.raises(nc.InputError, match=message):
        solve(karate(), **option)


@pytest.mark.parametrize("options", [{}, {"steps": 3}])
def test_only_a_problem_can_be_solved(solve, options):
    with pytest.raises(nc.InputError, match="problem must be"):
        solve(nx.path_graph(3), **options)


@given(
    seed=st.integers(0, 1000),
    beta=st.floats(0.01, 2),
    log_b=st.floats(-2, 3),
    n_groups=st.integers(1, 4),
    budget=st.none() | st.floats(0.001, 0.5),
)
def test_the_methods_agree_on_random_networks(seed, beta, log_b, n_groups, budget):
    graph = nx.gnp_random_graph(15, 0.2, seed=seed, directed=seed % 2 == 1)
    problem = problem_on(graph, beta, 10**log_b, n_groups, budget=budget)
    nlp = transcribe.solve(problem, form="condensed", warm_start=None)
    assert nlp.objective == pytest.approx(pmp.solve(problem).objective, abs=2e-7)
