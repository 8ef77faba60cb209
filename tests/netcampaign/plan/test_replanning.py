import functools
import pickle

import numpy as np
import pytest
from cases import karate, lopsided
from scipy.integrate import quad

import netcampaign as nc
import pmp
import transcribe

AT = 0.4


def fading(t):
    return 0.6 * np.exp(-t) if t < 0.7 else 0.1


SEI = nc.Model(
    ["S", "E", "I"],
    [nc.Transition("S", "E", lambda t: 0.8 - 0.5 * t, by="I"), nc.Transition("E", "I", 3.0)],
    control=("S", "E"),
    reached=["E", "I"],
)
CASES = {
    "weights": {},
    "budget": {"budget": 0.02},
    "bounded budget": {"budget": 0.02, "max_control": 0.08},
    "varying rates": {"model": nc.SI(fading, spontaneous=lambda t: 0.1 * t)},
    "SIR": {"model": nc.SIR(0.5, lambda t: 1 + t), "budget": 0.02},
    "own model": {"model": SEI},
    "steps": {"steps": 5, "budget": 0.02},
    "named seeds": {"seeds": nc.Named([1, 4]), "initial": {"I": {2: 0.5}}},
    "picked seeds": {"seeds": nc.Pick(2)},
    "cap": {"max_spending_rate": lambda t: np.inf if t < 0.2 else 0.01 + 0.03 * t},
    "cap and budget": {"max_spending_rate": 0.021, "budget": 0.02},
    "target": {"target": 0.3},
    "floors": {"min_reach": {0: 0.3}},
}


@functools.cache
def plan(case):
    return transcribe.solve(lopsided(**CASES[case]))


@functools.cache
def karate_plan():
    return pmp.solve(karate(budget=0.05))


def spent(solution, start, end):
    def rate(t):
        return solution.problem.groups.fractions @ (
            solution.problem.cost.b * solution.control(t) ** 2
        )

    points = [t for t in solution.mesh if start < t < end]
    return quad(rate, start, end, points=points, limit=500, epsabs=1e-10)[0]


@pytest.mark.parametrize("case", CASES)
def test_with_nothing_observed_the_optimum_is_the_tail_of_the_first_plan(case):
    first = plan(case)
    rest = transcribe.solve(first.replan(AT))
    times = np.linspace(0.01, 0.59, 8)
    assert rest.problem.horizon == pytest.approx(0.6)
    assert not rest.seeds.any()
    assert rest.reach == pytest.approx(first.reach, abs=5e-6)
    assert rest.cost == pytest.approx(spent(first, AT, 1), abs=5e-6)
    np.testing.assert_allclose(rest.control(times), first.control(AT + times), atol=2e-4)


def test_replanning_twice_is_replanning_once_later():
    first = plan("varying rates")
    twice, once = pmp.solve(first.replan(0.25)).replan(0.25), first.replan(0.5)
    np.testing.assert_allclose(twice.initial["I"], once.initial["I"], atol=1e-5)
    assert twice.model.beta(0.1) == pytest.approx(fading(0.6))


def test_at_time_0_the_seeds_become_the_start():
    first = karate_plan()
    rest = first.replan(0)
    np.testing.assert_allclose(rest.initial["I"], first.seeds[first.problem.groups.index])
    assert rest.budget == pytest.approx(0.05)


def test_a_rate_that_jumps_at_the_very_time_starts_at_its_later_value():
    beta = plan("varying rates").replan(0.7).model.beta
    np.testing.assert_allclose(beta(np.array([0, 1e-9, 0.1, 0.3])), 0.1, atol=1e-12)


@pytest.mark.parametrize("case", ["varying rates", "own model", "cap"])
def test_the_shifted_problem_pickles_and_saves_though_the_first_holds_lambdas(case, tmp_path):
    rest = plan(case).replan(AT)
    solution = transcribe.solve(pickle.loads(pickle.dumps(rest)))
    solution.save(tmp_path / "rest.npz")
    plan(case).save(tmp_path / "first.npz")
    for problem in (
        nc.load(tmp_path / "rest.npz").problem,
        nc.load(tmp_path / "first.npz").replan(AT),
    ):
        assert transcribe.solve(problem).objective == pytest.approx(solution.objective, abs=1e-7)


def test_the_budget_left_is_what_the_plan_had_not_spent():
    first = karate_plan()
    assert first.replan(0.37, [0]).budget == pytest.approx(0.05 - spent(first, 0, 0.37), abs=1e-8)


def test_a_budget_that_needs_every_control_at_its_bound_can_still_be_spent():
    first = pmp.solve(karate(max_control=0.1, budget=25 * 0.1**2))
    np.testing.assert_allclose(pmp.solve(first.replan(1 / 3)).control(0.2), 0.1)


def test_inside_a_period_the_rest_is_cut_anew_with_a_warning():
    with pytest.warns(nc.AccuracyWarning, match="3 equal period.* of 0.166667"):
        assert plan("steps").replan(0.5).steps == 3
    assert plan("steps").replan(0.1 + 0.2 + 0.3).steps == 2


@pytest.mark.parametrize(
    ("informed", "expected"),
    [
        ([0, 5], {0: 1, 5: 1}),
        ({0, 5}, {0: 1, 5: 1}),
        ([], {}),
        ({0: 1, 5: 0.25}, {0: 1, 5: 0.25}),
        ({"I": [0, 5]}, {0: 1, 5: 1}),
        ({"I": {5: 0.25}}, {5: 0.25}),
        (np.arange(34) == 3, {3: 1}),
    ],
)
def test_what_was_observed_replaces_the_prediction(informed, expected):
    start = pmp.solve(karate_plan().replan(AT, informed=informed)).informed(0)
    np.testing.assert_allclose(start, [expected.get(node, 0) for node in range(34)])


def test_adoptions_from_a_file_count_as_times_not_as_probabilities(tmp_path):
    first = karate_plan()
    (tmp_path / "a.csv").write_text("node,time\n0,0\n1,0.3\n2,0.9\n")
    adoptions = nc.read_adoptions(tmp_path / "a.csv", first.problem.network)
    assert first.replan(AT, adoptions).initial == {"I": (0, 1)}


def test_labels_alone_warn_of_the_states_that_they_leave_out():
    with pytest.warns(nc.AccuracyWarning, match="expects some in 'R'"):
        plan("SIR").replan(0.9, [1])
    rest = transcribe.solve(plan("SIR").replan(0.9, {"I": [1], "R": [2, 3]}))
    assert np.flatnonzero(rest.state("R", 0)).tolist() == [2, 3]


def test_a_campaign_that_is_ahead_of_its_target_needs_no_more_money():
    rest = transcribe.solve(plan("target").replan(AT, list(range(9))))
    assert rest.cost == pytest.approx(0, abs=1e-7)


def test_a_plan_for_the_random_process_is_replanned_from_its_own_prediction():
    first = transcribe.solve(karate(seeds=nc.Named([0])), dynamics="random", precision=0.02)
    rest = first.replan(AT)
    np.testing.assert_allclose(rest.initial["I"], first.informed(AT), atol=1e-12)
    again = transcribe.solve(first.replan(AT, [0, 1, 2]), dynamics="random", precision=0.02)
    assert again.reach == pytest.approx(nc.simulate(again, runs=4000).reach, abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1.0,), "leaves no time"),
        ((-0.1,), "at must be"),
        ((float("nan"),), "at must be"),
        (("0.4",), "at must be"),
        ((AT, ["nobody"]), "informed names 'nobody', which is not a node"),
        ((AT, [1, 1]), "informed names node 1 twice"),
        ((AT, "ann"), "informed must be a list"),
        ((AT, {1: 2.5}), r"informed\[1\] must be .* at most 1"),
        ((AT, {"R": [1]}), "cannot be 'R'"),
        ((AT, np.zeros(3)), "informed has shape"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises(nc.InputError, match=message):
        karate_plan().replan(*arguments)
