import numpy as np
import plain
import pytest
from cases import karate, lopsided
from scipy.optimize import minimize_scalar

import netcampaign as nc
import pmp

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
