import networkx as nx
import numpy as np
import pytest
from afresh import carried_out, informed_at_the_end, spending_rate
from cases import karate
from scipy.integrate import solve_ivp
from scipy.optimize import root

import netcampaign as nc
import transcribe

TIMES = np.linspace(0, 1, 4001)


def two_rings(**settings):
    """Each ring's nodes are alike: one hears four neighbours, and the other two."""
    graph = nx.disjoint_union(nx.circulant_graph(6, [1, 2]), nx.cycle_graph(6))
    network = nc.Network(graph)
    groups = nc.Groups(network, {node: node // 6 for node in graph})
    return nc.Problem(network, groups, nc.SI(0.5), nc.Linear(0.1), seeds="uniform", **settings)


def test_bang_bang_switches_where_shooting_finds_them():
    problem = karate(cost=nc.Linear(1), max_control=0.1, seeds="uniform", n_groups=2)
    solution = transcribe.solve(problem)
    u = solution.control(TIMES)
    assert set(np.unique(u)) == {0, 0.1}
    assert (np.diff(u, axis=0) <= 0).all()

    def objective(stops):
        i = informed_at_the_end(problem, lambda t: 0.1 * (t < stops), solution.seeds, stops)
        return i.mean() - 0.1 * stops @ problem.groups.fractions

    def slopes(stops):
        return [(objective(stops + h) - objective(stops - h)) / 2e-4 for h in 1e-4 * np.eye(2)]

    stops = root(slopes, (u > 0).mean(axis=0), options={"eps": 1e-6, "xtol": 1e-6}).x
    np.testing.assert_allclose(solution.corners, np.sort(stops), atol=1e-4)
    assert objective(stops) <= solution.upper_bound <= solution.objective + 1e-7


def test_a_singular_arc_follows_its_closed_form_without_ringing():
    # On the arc both rings are worth the same, so 2 s_0 = s_1, and then u_1 - u_0 = 1.
    def cap(t):
        return 0.2 + 0.1 * t**2

    solution = transcribe.solve(two_rings(max_spending_rate=cap))

    def rate(t, i):
        return (1 - i) * (np.array([2, 1]) * i + [20 * cap(t), 0])

    def junction(_, i):
        return 2 * (1 - i[0]) - (1 - i[1])

    first = solve_ivp(rate, (0, 1), [0.01, 0.01], events=junction, rtol=1e-10, atol=1e-12)
    # The objective is all but flat in the junctions' times, so they are known only roughly.
    entry, leaving = first.t_events[0][0], solution.corners[solution.corners < 0.6].max()
    assert solution.corners[0] == pytest.approx(entry, abs=0.015)
    on_arc = TIMES[(entry + 0.05 < TIMES) & (leaving - 0.05 > TIMES)]
    assert len(on_arc) > 400
    expected = 10 * cap(on_arc)[:, None] + [-0.5, 0.5]
    np.testing.assert_allclose(solution.control(on_arc), expected, rtol=2e-3)
    assert (spending_rate(solution, TIMES) <= cap(TIMES) * (1 + 1e-6)).all()
    assert carried_out(solution).mean() == pytest.approx(solution.reach, abs=1e-8)
    assert solution.upper_bound <= solution.objective + 1e-7


def test_a_fixed_fee_spends_a_budget_and_its_target_costs_the_same():
    within = transcribe.solve(two_rings(max_control=1, budget=0.03))
    assert within.cost == pytest.approx(0.03, rel=1e-6)
    cheapest = transcribe.solve(two_rings(max_control=1, target=within.reach))
    assert cheapest.cost == pytest.approx(0.03, rel=1e-5)


def test_with_no_spread_the_timing_is_free_and_the_total_is_the_closed_form():
    problem = two_rings(max_control=5).replace(model=nc.SI(0))
    solution = transcribe.solve(problem)
    np.testing.assert_allclose(solution.resource, 0.1 * np.log(0.99 / 0.1), rtol=1e-6)


def test_a_fee_above_every_worth_buys_nothing():
    assert transcribe.solve(two_rings(max_control=1).replace(cost=nc.Linear(50))).cost == 0


def test_an_impossible_target_is_refused_with_the_reach_of_full_control():
    problem = two_rings(max_control=0.2, target=0.9)
    most = informed_at_the_end(problem, lambda t: np.full(2, 0.2), [0.01, 0.01]).mean()
    with pytest.raises(nc.InputError, match=r"target 0\.9 cannot be met") as refusal:
        transcribe.solve(problem)
    nearest = float(str(refusal.value).split("target=")[1].split(". ")[0])
    assert most - 2e-4 < nearest < most
