import numpy as np
import plain
import pytest
from cases import karate

import netcampaign as nc
import pmp
import transcribe
from netcampaign.fitting.sensitivity import at_ends


def test_a_plan_is_set_beside_the_one_made_for_each_end():
    plan = pmp.solve(karate(model=nc.SI(0.3, spontaneous=0.05)))
    for beta, end in zip([0.1, 0.6], at_ends(plan, (0.1, 0.6), pmp.solve), strict=True):
        there = karate(model=nc.SI(beta, spontaneous=0.05))
        assert end.beta == beta
        assert end.reach == pytest.approx(plain.reach(there, plan.control, plan.seeds), abs=1e-7)
        best = transcribe.solve(there).objective
        assert end.loss == pytest.approx(best - (end.reach - plan.cost), abs=1e-6)
        assert end.loss > 1e-4


def test_named_seeds_are_kept_and_an_endless_interval_has_one_end():
    plan = transcribe.solve(karate(seeds=nc.Pick(2), budget=0.02))
    (end,) = at_ends(plan, (0.3, np.inf), transcribe.solve)
    assert end.reach == pytest.approx(plan.reach, abs=1e-6)
    assert end.loss == pytest.approx(0, abs=1e-6)


def test_an_end_at_which_no_plan_meets_the_target_has_no_loss():
    plan = transcribe.solve(karate(target=0.15, max_control=0.1))
    (end,) = at_ends(plan, [0.0], transcribe.solve)
    assert end.reach < 0.15
    assert end.loss is None


def test_a_plan_for_the_random_process_is_tried_on_that_process():
    def solve(problem):
        return transcribe.solve(problem, dynamics="random", precision=0.02)

    plan = solve(karate(seeds=nc.Named([0]), budget=0))
    (end,) = at_ends(plan, [0.6], solve)
    real = nc.simulate(pmp.solve(plan.problem.replace(model=nc.SI(0.6))), runs=4000, rng=1)
    assert end.reach == pytest.approx(real.reach, abs=0.02)
    assert real.predicted > end.reach + 0.04
