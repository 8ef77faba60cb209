import numpy as np
import pytest
from cases import karate

import netcampaign as nc
import pmp
from netcampaign.problem.problem import terms_of
from pmp.rough import rough


@pytest.mark.parametrize(
    "settings", [{}, {"b": 0.05}, {"budget": 0.1}, {"target": 0.4}, {"min_reach": 0.2}], ids=str
)
def test_single_rounds_approach_the_optimum(settings):
    problem, found = karate(seeds="uniform", **settings), None
    for _ in range(30):
        found = rough(terms_of(problem), found, accuracy=1e-5)
    assert found.value == pytest.approx(pmp.solve(problem).objective, abs=1e-3)


def test_an_impossible_floor_gets_a_finite_multiplier():
    terms = terms_of(karate(seeds="uniform", budget=0.01, min_reach={0: 0.9}))
    found = rough(terms, rounds=30)
    assert 1 < found.multipliers["min_reach"][0] < np.inf
    assert found.plan.control.cost == pytest.approx(0.01)


def test_a_plan_for_a_fixed_fee_has_the_true_cost():
    terms = terms_of(karate(cost=nc.Linear(2), max_control=0.1, budget=0.05))
    control = rough(terms, rounds=5).plan.control
    assert control.spending is terms.spending
    assert control.cost == pytest.approx(0.05)
