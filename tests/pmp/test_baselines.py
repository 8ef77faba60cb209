import numpy as np
import plain
import pytest
from cases import karate, lopsided
from scipy.optimize import minimize_scalar

import netcampaign as nc
import pmp
from netcampaign.meanfield import baselines
from netcampaign.problem.problem import terms_of

LASTING = pytest.mark.parametrize(("baseline", "part"), [(pmp.static, 1), (pmp.two_stage, 0.5)])


@LASTING
@pytest.mark.parametrize("model", [nc.SI(0.3), nc.SIR(0.4, 0.7)], ids=repr)
def test_the_level_is_the_best_that_scipy_finds(baseline, part, model):
    problem = lopsided(model=model)

    def loss(level):
        def control(t):
            return np.full(3, level * (t <= part))

        return 4 * part * level**2 - plain.reach(problem, control, [0.05] * 3, [0.5])

    best = minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-6})
    found = baseline(problem)
    assert found.objective == pytest.approx(-best.fun, abs=1e-8)
    assert found.control(0.25) == pytest.approx(best.x, abs=1e-4)
    assert found.control(0.75) == pytest.approx(best.x * (part == 1), abs=1e-4)
    assert found.seeds == pytest.approx(0.05)


@LASTING
def test_a_budget_sets_the_level(baseline, part):
    found = baseline(karate(budget=0.1, horizon=2))
    assert found.control(0.1) == pytest.approx(np.sqrt(0.1 / (25 * 2 * part)))
    assert found.cost == pytest.approx(0.1, rel=1e-10)
    assert found.objective == pytest.approx(plain.objective(found), abs=1e-8)


def test_no_control_spends_nothing_and_keeps_given_seeds():
    found = pmp.no_control(karate(budget=0.1, seeds=[0, 0, 0, 0, 0.3]))
    assert found.cost == 0
    assert found.seeds.tolist() == [0, 0, 0, 0, 0.3]
    assert found.reach == pytest.approx(plain.objective(found), abs=1e-8)


@pytest.mark.parametrize("budget", [None, 0.05])
def test_the_optimum_beats_every_baseline(budget):
    problem = karate(budget=budget, seeds="uniform")
    idle, *others = (
        make(problem).objective for make in (pmp.no_control, pmp.static, pmp.two_stage)
    )
    assert idle < min(others) <= max(others) < pmp.solve(problem).objective


def test_a_limit_holds_the_level_down():
    assert pmp.static(karate(max_control=0.01)).control(0.5) == pytest.approx(0.01)


def test_a_budget_that_half_the_time_cannot_spend_is_refused():
    with pytest.raises(nc.InputError, match="two-stage control cannot spend"):
        pmp.two_stage(karate(max_control=0.1, budget=0.2))


def test_a_constant_gives_way_to_a_cap_while_it_binds():
    def cap(t):
        return 0.0 if 0.3 <= t <= 0.5 else 0.002 if t < 0.3 else np.inf

    found = pmp.static(karate(max_spending_rate=cap))
    assert found.control([0.1, 0.3, 0.5])[:, 0] == pytest.approx([np.sqrt(0.002 / 25), 0, 0])

    def loss(level):
        def control(t):
            return np.full(5, min(level, np.sqrt(cap(t) / 25)))

        spent = 0.3 * min(0.002, 25 * level**2) + 0.5 * 25 * level**2
        return spent - plain.reach(found.problem, control, found.seeds, [0.3, 0.5])

    best = minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-6})
    assert found.objective == pytest.approx(-best.fun, abs=1e-8)


def test_a_cap_that_always_binds_sets_the_level():
    assert pmp.static(karate(max_spending_rate=0.001)).cost == pytest.approx(0.001)


@LASTING
def test_the_least_constant_meets_a_target_or_the_floors(baseline, part):
    found = baseline(karate(target=0.4))
    assert plain.reach(found.problem, found.control, found.seeds, [0.5]) == pytest.approx(0.4)
    assert found.objective == -found.cost
    found = baseline(karate(min_reach=0.2))
    groups = found.problem.groups
    assert min(np.bincount(groups.index, found.informed(1)) / groups.sizes) == pytest.approx(0.2)


def test_a_condition_beyond_every_constant_is_refused():
    with pytest.raises(nc.InputError, match=r"static control cannot meet target 0\.9: it reaches"):
        pmp.static(karate(target=0.9, max_control=0.1))


def test_the_quick_baseline_has_the_same_objective():
    quick = baselines.baseline(terms_of(karate()), "static", quick=True)
    assert quick.objective == pytest.approx(pmp.static(karate()).objective, abs=1e-7)
