import _thread
import dataclasses
import itertools
import pickle
import random
import threading

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import stdtrit

import netcampaign as nc
from netcampaign.base import compiling
from netcampaign.base.piecewise import Piecewise, chebyshev_points
from netcampaign.plan.answer import Plan
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.trajectory import Trajectory
from netcampaign.problem.problem import terms_of
from netcampaign.process import gillespie
from netcampaign.process.rate_table import tabulate
from netcampaign.process.simulation import quick_trial
from netcampaign.process.student import t_factor

# Entry [a, b] is the strength with which a informs b.
LINKS = np.array([[0, 2.0, 0.3, 0], [0, 0, 1.5, 0], [0.4, 0, 0, 2.5], [0, 0.2, 0, 0]])
MEMBERS = [0, 0, 1, 0]


def fading(t):
    return 2 * np.exp(-2 * t) if t < 0.7 else 0.1


MODELS = {
    "SI": nc.SI(0.8),
    "SI, fading": nc.SI(fading, spontaneous=lambda t: 0.3 * t),
    "SIS": nc.SIS(1.5, 1.2),
    "SIR": nc.SIR(1.5, lambda t: 3 * t),
    "SIRS": nc.SIRS(1.5, 2.0, 3.0, spontaneous=0.1),
    "Maki-Thompson": nc.MakiThompson(1.5, 4.0),
    "own": nc.Model(
        "SEI",
        [
            nc.Transition("S", "E", 1.5, by="I"),
            nc.Transition("E", "I", 2.0),
            nc.Transition("I", "S", 0.7, by="S"),
        ],
        control=("S", "E"),
    ),
}


def plan(problem, seeds, control=None):
    """A Solution that holds any plan. The simulation needs no curves."""
    if control is None:
        levels = np.zeros((1, len(problem.groups)))
        control = ControlCurve.stepwise(terms_of(problem).spending, [0, problem.horizon], levels)
    return nc.Solution(
        problem=problem,
        objective=np.nan,
        reach=np.nan,
        cost=control.cost,
        converged=True,
        message="",
        method="given",
        mesh=control.curve.breaks,
        plan=Plan(control, np.array(seeds, dtype=float)),
        trajectory=Trajectory(terms_of(problem), np.array(seeds, dtype=float), ()),
    )


def tiny(model, **options):
    network = nc.Network(LINKS, weighted=True)
    groups = nc.Groups(network, dict(enumerate(MEMBERS)))
    options = {"control_effect": [0.5, 2], "weights": [1, 2, 3, 4], "max_control": 0.9} | options
    return nc.Problem(network, groups, model, horizon=1.2, **options)


def rough_control(problem, priced=False):
    """A control that jumps at t = 0.5, and meets both of its bounds."""
    curve = Piecewise(np.array([0, 0.5, 1.2]), chebyshev_points(4), np.empty(0), np.array([0.5]))
    t = curve.times
    values = np.stack([1.4 - 5 * t**2, t**3 - 0.1], axis=2)
    values[1, :, 0] = 1.5 * (1 - t[1])
    return ControlCurve(curve.with_values(values), terms_of(problem).spending, priced)


def master_equation(solution):
    """Each node's exact chance to be reached, from the probabilities of all C**4 configurations."""
    model = solution.problem.model
    configurations = list(itertools.product(model.states, repeat=4))
    number = {x: k for k, x in enumerate(configurations)}

    def generator(source, target, rate_of):
        matrix = np.zeros((len(number), len(number)))
        for x, j in itertools.product(configurations, range(4)):
            if x[j] == source:
                matrix[number[(*x[:j], target, *x[j + 1 :])], number[x]] += rate_of(x, j)
        return matrix - np.diag(matrix.sum(axis=0))

    def contacts(step):
        links = LINKS.T if step.outgoing else LINKS
        return lambda x, j: links[:, j] @ [s in step.by for s in x] if step.by else 1

    moves = [generator(step.source, step.target, contacts(step)) for step in model.transitions]
    moves += [generator(*model.control, lambda x, j, m=m: MEMBERS[j] == m) for m in (0, 1)]

    def slope(t, p):
        rates = [s.rate(t) if callable(s.rate) else s.rate for s in model.transitions]
        return np.append(rates, [0.5, 2] * solution.control(t)) @ (np.array(moves) @ p)

    # With the shares (0.4, 0.25), group 0 has one seed, or two in a fifth of the runs.
    start = np.zeros(len(number))
    for x in itertools.product([model.states[0], model.seeded], repeat=4):
        count = [x[j] for j in (0, 1, 3)].count(model.seeded)
        start[number[x]] = [0, 0.8 / 3, 0.2 / 3, 0][count] * (
            0.25 if x[2] == model.seeded else 0.75
        )
    end = solve_ivp(slope, (0, 1.2), start, rtol=1e-7, atol=1e-9).y[:, -1]
    return end @ np.isin(configurations, model.reached)


@pytest.mark.parametrize("priced", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_runs_match_the_master_equation(name, priced):
    problem = tiny(MODELS[name], cost=nc.PowerLaw(1.0, 3))
    solution = plan(problem, [0.4, 0.25], rough_control(problem, priced))
    exact, found = master_equation(solution), nc.simulate(solution, runs=100_000, rng=1)
    assert (abs(found.informed - exact) < 4 * np.sqrt(exact * (1 - exact) / 100_000)).all()
    assert abs(found.reach - exact @ [0.1, 0.2, 0.3, 0.4]) < 4 * found.standard_error


@pytest.mark.parametrize(
    "cost", [nc.Quadratic(1), nc.PowerLaw(1, 3), nc.Cost(lambda u: np.expm1(u), up_to=5)], ids=repr
)
def test_the_tabulated_rates_are_the_plans_and_stay_below_their_ceilings(cost):
    problem = tiny(nc.SI(fading), cost=cost)
    control = rough_control(problem, priced=True)
    rates = tabulate(terms_of(problem), control)
    for t in np.random.default_rng(0).uniform(0, 1.2, 300):
        found = np.array([gillespie.value(rates, curve, t) for curve in range(4)])
        assert found == pytest.approx([fading(t), 0, *control.at(t)], abs=1e-7)
        most = rates.ceiling[np.searchsorted(rates.windows, t) - 1, :, None] * rates.peak
        assert (np.array([found[[0, 0]], [0.5, 2] * found[2:]]) <= most + 1e-14).all()


@pytest.mark.parametrize("name", ["SI", "SIS", "SIR"])
def test_runs_without_control_match_eon(name):
    import EoN

    graph, seeds, runs = nx.karate_club_graph(), [0, 25], 1500
    gamma = 0.0 if name == "SI" else 0.7
    method = EoN.Gillespie_SIS if name == "SIS" else EoN.Gillespie_SIR
    rng = np.random.default_rng(0)
    theirs = [
        1 - method(graph, 0.4, gamma, initial_infecteds=seeds, tmax=1.5, rng=rng)[1][-1] / 34
        for _ in range(runs)
    ]
    network = nc.Network(graph)
    groups = nc.Groups(network, {v: v in seeds for v in graph})
    model = nc.SI(0.4) if name == "SI" else getattr(nc, name)(0.4, gamma)
    ours = nc.simulate(plan(nc.Problem(network, groups, model, horizon=1.5), [0, 1]), runs=20_000)
    error = np.hypot(ours.standard_error, np.std(theirs) / np.sqrt(runs))
    assert abs(ours.reach - np.mean(theirs)) < 4 * error
    assert ours.outcomes.std() == pytest.approx(np.std(theirs), rel=0.08)


def karate(model, edges=None, **options):
    network = nc.Network(nx.Graph(edges or nx.karate_club_graph().edges))
    return nc.Problem(network, nc.group_by(network, "degree", 2), model, **options)


def test_the_number_of_seeds_is_rounded_without_bias():
    problem = karate(nc.SI(0.0))
    found = nc.simulate(plan(problem, [0.01, 0.2]), runs=50_000)
    assert set(np.round(found.outcomes * 34)) == {3, 4, 5}
    assert found.informed == pytest.approx(np.array([0.01, 0.2])[problem.groups.index], abs=0.008)
    assert abs(found.reach - 0.105) < 4 * found.standard_error


@pytest.mark.parametrize("share", [0, 1])
def test_no_seeds_and_all_seeds_leave_nothing_to_chance(share):
    found = nc.simulate(plan(karate(nc.SI(1.0)), [share, share]), runs=2)
    assert found.interval == pytest.approx((share, share), abs=1e-12)


def test_a_short_tall_pulse_is_not_stepped_over_even_on_a_single_node():
    network = nc.Network(nx.empty_graph(1))
    problem = nc.Problem(network, nc.group_by(network, n_groups=1), nc.SI(0.0))
    pulse = ControlCurve.stepwise(
        terms_of(problem).spending, [0, 0.4, 0.4 + 1e-7, 1], [[0], [1e7], [0]]
    )
    found = nc.simulate(plan(problem, [0], pulse), runs=40_000)
    assert abs(found.reach - (1 - np.exp(-1))) < 4 * found.standard_error


def test_the_interval_covers_the_true_reach_19_times_in_20():
    problem = karate(nc.SI(0.0, spontaneous=0.5))
    solution, truth = plan(problem, [0, 0]), 1 - np.exp(-0.5)
    intervals = [nc.simulate(solution, runs=10, rng=rng).interval for rng in range(400)]
    assert 0.92 < np.mean([low <= truth <= high for low, high in intervals]) < 0.98


def test_the_objective_counts_the_cost_only_without_a_budget():
    for budget in (None, 0.1):
        problem = tiny(nc.SI(0.5), budget=budget)
        solution = plan(problem, [0.1, 0.1], rough_control(problem))
        found = nc.simulate(solution, runs=10)
        assert found.objective == found.reach - (0 if budget else solution.cost)
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.reach = 1


def test_only_the_seed_changes_the_outcome(monkeypatch):
    def outcomes(threads, edges=None, rng=5):
        monkeypatch.setattr(compiling, "thread_count", lambda: threads)
        problem = karate(nc.SIS(0.5, 0.5), edges)
        found = nc.simulate(plan(problem, [0.1, 0.2]), runs=50, rng=rng)
        return found.outcomes.tolist(), dict(
            zip(problem.network.nodes, found.informed, strict=True)
        )

    shuffled = random.Random(0).sample(list(nx.karate_club_graph().edges), 78)
    assert outcomes(1) == outcomes(3) == outcomes(2, shuffled) != outcomes(1, rng=6)


def test_ctrl_c_stops_a_run_that_would_never_end():
    endless = plan(karate(nc.SIS(1e12, 1e12, spontaneous=1e12)), [0.5, 0.5])
    nc.simulate(plan(karate(nc.SI(0.1)), [0, 0]), runs=2)  # compiled before the interruption
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        nc.simulate(endless)


def test_bad_arguments_are_named():
    solution = plan(karate(nc.SI(0.1)), [0, 0])
    for options, message in [
        ({"runs": 1}, "runs must be"),
        ({"runs": 1e3}, "runs must be"),
        ({"rng": -1}, "rng must be"),
        ({"run": 5}, "Did you mean 'runs'"),
    ]:
        with pytest.raises(nc.InputError, match=message):
            nc.simulate(solution, **options)
    with pytest.raises(nc.InputError, match="solution must be"):
        nc.simulate(solution.problem)


def test_named_seeds_are_the_very_nodes_and_must_be_open():
    problem = karate(nc.Model("SIR", []), seeds=nc.Named([3, 20]), initial={"R": {3: 0.25, 7: 1}})
    found = nc.simulate(plan(problem, [0, 0]), runs=20_000)
    informed = {v: p for v, p in zip(problem.network.nodes, found.informed, strict=True) if p}
    assert informed == pytest.approx({3: 0.75, 20: 1}, abs=0.012)


def test_shares_come_on_top_of_the_initial_state_from_those_still_open():
    problem = karate(nc.SI(0.0), initial={"I": list(range(10))})
    problem = problem.replace(seeds=np.array([3, 2]) / problem.groups.sizes)
    found = nc.simulate(plan(problem, terms_of(problem).seeding.fixed), runs=200)
    assert found.outcomes * 34 == pytest.approx(15)


def test_a_pickled_simulation_stays_read_only():
    found = pickle.loads(pickle.dumps(nc.simulate(plan(karate(nc.SI(0.1)), [0.1, 0]), runs=2)))
    assert not found.outcomes.flags.writeable
    assert not found.informed.flags.writeable


def test_a_quick_trial_repeats_itself_and_declines_what_it_cannot_afford():
    solution = plan(karate(nc.SIS(0.5, 0.5)), [0.1, 0.2])
    first, again, long = quick_trial(solution), quick_trial(solution), nc.simulate(solution, 20_000)
    assert first.interval == again.interval
    assert abs(first.reach - long.reach) < 4 * first.standard_error
    assert len(quick_trial(solution, effort=0.01).outcomes) < len(first.outcomes) / 4
    assert quick_trial(plan(karate(nc.SIS(1e12, 1e12, spontaneous=1e12)), [0.5, 0.5])) is None


def test_the_factor_of_an_interval_is_students():
    for count, level in itertools.product([2, 3, 5, 24, 1000, 10**6], [0.5, 0.95, 0.9999]):
        exact = stdtrit(count - 1, (1 + level) / 2)
        assert t_factor(count, level) == pytest.approx(exact, rel=1e-5 if count > 1e3 else 1e-9)
