import itertools

import numpy as np
import pytest
from cases import karate
from master_equation import LINKS, Exact, holding, tiny

import netcampaign as nc
import pmp
from netcampaign.process.reverse import estimation, tracing

JUMPS = [0, 0.5, 0.83, 1.2], [[0.9, 0], [0, 0.05], [0.3, 0.4]]
NAMED = nc.Named([1])


def fading(t):
    return 0.0 if 0.3 < t < 0.6 or t > 1.1 else 1.5 * np.exp(-t)


PROCESSES = {
    "named": {"seeds": NAMED},
    "unweighted": {"seeds": NAMED, "links": 1.0 * (LINKS > 0)},
    "shares": {"seeds": [0.45, 0.2]},
    "varying": {"seeds": NAMED, "model": nc.SI(fading, spontaneous=lambda t: 0.3 * t)},
    "no contact": {"seeds": NAMED, "model": nc.SI(0.0)},
    "initial": {"seeds": [0.2, 0.1], "initial": {"I": {0: 0.3, 3: 1}}},
    "SIR": {"seeds": NAMED, "model": nc.SIR(1.2, 2.5, spontaneous=lambda t: 0.2 * t)},
    "SIR, initial": {
        "seeds": nc.Named([0]),
        "model": nc.SIR(1.5, 0.8),
        "initial": {"R": {0: 0.4, 1: 1, 2: 0.2}, "I": {4: 0.3}},
    },
}


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(tracing, "_BLOCK_WORK", 100)


@pytest.mark.parametrize("name", PROCESSES)
def test_rr_sets_and_forward_runs_both_match_the_master_equation(name):
    problem = tiny(**PROCESSES[name])
    solution = holding(problem, *JUMPS)
    exact = Exact(problem).reach(solution)
    low, high = nc.judge(solution, confidence=0.9999, precision=0.01, bound=False).interval
    assert low < exact < high < low + 0.012
    runs = nc.simulate(solution, runs=20_000)
    assert abs(runs.reach - exact) < 4 * runs.standard_error


@pytest.mark.usefixtures("small_blocks")
def test_intervals_cover_at_their_stated_rate_though_the_sampling_stops_by_them():
    problem = tiny(seeds=NAMED)
    solution = holding(problem, *JUMPS)
    exact, options = Exact(problem).reach(solution), {"precision": 0.035, "bound": False}
    found = [nc.judge(solution, rng=rng, confidence=0.8, **options) for rng in range(200)]
    assert 0.72 < np.mean([j.interval[0] <= exact <= j.interval[1] for j in found]) < 0.88
    assert all(j.interval[1] - j.reach <= 0.035 * j.objective for j in found)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"budget": 0.05},
        {"max_spending_rate": 0.004},
        {"target": 0.8},
        {"min_reach": [0.8, 0]},
        {"cost": nc.Linear(0.5), "max_spending_rate": 0.1},
    ],
    ids=lambda settings: next(iter(settings), "plain"),
)
def test_the_bound_lies_just_above_the_best_of_all_seed_sets_from_any_plan(settings):
    problem = tiny(nc.SI(0.3), seeds=nc.Pick(1), steps=2, **settings)
    best = Exact(problem).best([[j] for j in range(5)])
    poor = holding(problem.replace(seeds=nc.Named([3])), [0, 1.2], [[0.05, 0.01]])
    poor = nc.Solution(
        **{k: v for k, v in vars(poor).items() if k != "seeds"} | {"problem": problem}
    )
    bound = nc.judge(poor, precision=0.01).upper_bound
    assert best <= bound
    if not {"target", "min_reach"} & set(settings):  # those need the prices of a good plan
        assert bound < 1.15 * best  # it lets the one seed be split among nodes


def test_the_bound_covers_shares_that_are_still_to_be_chosen():
    problem = tiny(nc.SI(0.3), seed_fraction=0.2, steps=2)
    exact = Exact(problem)
    corners = [holding(problem.replace(seeds=x), *JUMPS) for x in ([1 / 3, 0], [0, 0.5])]
    best = max(exact.optimum(exact.start_of(corner)) for corner in corners)
    assert best < nc.judge(holding(problem, *JUMPS), precision=0.01).upper_bound < 1.15 * best


@pytest.mark.usefixtures("small_blocks")
def test_on_few_rr_sets_it_is_the_margin_that_keeps_the_bound_true():
    problem = tiny(seeds=NAMED, max_control=0)
    solution = holding(problem, [0, 1.2], [[0, 0]])
    exact = Exact(problem).reach(solution)
    bounds = [nc.judge(solution, rng=rng, precision=0.1).upper_bound for rng in range(40)]
    assert np.std(bounds) > 0.01
    assert np.mean(np.array(bounds) >= exact) >= 0.95


def test_the_bound_covers_every_set_within_an_allowance():
    fees = dict(enumerate([2, 3, 2.5, 0, 1.5]))
    problem = tiny(nc.SI(0.3), seeds=nc.Pick(allowance=3.5, price=fees), steps=1)
    sets = [s for k in (2, 3) for s in itertools.combinations(fees, k)]
    best = Exact(problem).best([s for s in sets if sum(map(fees.get, s)) <= 3.5])
    assert best <= nc.judge(pmp.solve(problem), precision=0.01).upper_bound < 1.15 * best


@pytest.mark.parametrize("model", [nc.SIS(1.0, 0.7), nc.SIR(1.0, lambda t: t)], ids=repr)
def test_other_models_are_simulated_and_get_no_bound(model):
    problem = tiny(model, seeds=NAMED)
    solution = holding(problem, *JUMPS)
    found = nc.judge(solution, confidence=0.999, precision=0.04)
    assert found.interval[0] < Exact(problem).reach(solution) < found.interval[1]
    assert found.interval[1] - found.reach <= 0.04 * found.objective
    assert (found.upper_bound, found.ratio) == (None, None)
    assert "No bound is proved" in found.message


def test_a_floor_that_only_the_equations_meet_is_named_and_gets_no_ratio():
    found = nc.judge(pmp.solve(karate(min_reach=0.2, seeds="uniform")), precision=0.3)
    assert "misses the min_reach of group" in found.message
    assert found.ratio is None


def test_a_precision_that_cannot_be_had_is_reported(monkeypatch):
    monkeypatch.setattr(estimation, "MOST_WORK", 1e6)
    with pytest.warns(nc.AccuracyWarning, match="known to ±0.00"):
        found = nc.judge(holding(tiny(seeds=NAMED), *JUMPS), precision=1e-5, bound=False)
    assert "limit of work" in found.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence": 95}, "confidence must be"),
        ({"precision": 0}, "precision must be"),
        ({"rng": "a"}, "rng must be"),
        ({"bound": "no"}, "bound must be"),
        ({"confidense": 0.9}, "Did you mean 'confidence'"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(nc.InputError, match=message):
        nc.judge(holding(tiny(), *JUMPS), **options)


def test_an_objective_of_nothing_does_not_take_endless_samples():
    problem = tiny(nc.SI(0.0), seeds=[0, 0], control_effect=1, horizon=1)
    cost = (1 - np.exp(-0.5)) / 0.25
    found = nc.judge(holding(problem.replace(cost=nc.Quadratic(cost)), [0, 1], [[0.5, 0.5]]))
    assert found.objective == pytest.approx(0, abs=1e-9)
    assert "limit" not in found.message
