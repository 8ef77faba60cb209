import numpy as np
import pytest
from cases import lopsided
from scipy.optimize import minimize

import netcampaign as nc
from netcampaign.base.piecewise import Piecewise, chebyshev_points
from netcampaign.meanfield.capping import overspending
from netcampaign.meanfield.optimality import maximiser
from netcampaign.problem.problem import terms_of

NODES, TIMES = chebyshev_points(8), np.linspace(0, 1, 10_001)
SWITCHING = Piecewise(np.array([0.0, 1]), NODES, np.exp(np.outer(NODES, [-2, 0.3, -1]))[None])
CAPS = {
    "constant": lambda t: 0.12,
    "blackout": lambda t: 0.0 if 0.3 <= t <= 0.5 else 0.12,
    "ramp": lambda t: 0.3 * t,
    "wave": lambda t: 0.1 + 0.08 * np.sin(9 * t) if t < 0.8 else 10.0,
}
COSTS = [
    nc.Quadratic(4),
    nc.LinearQuadratic(1, 0.01),
    nc.Linear(1),
    nc.Cost(lambda u: u**2 + np.maximum(u - 0.1, 0), b=2),
]


@pytest.mark.parametrize("cost", COSTS, ids=repr)
@pytest.mark.parametrize("cap", CAPS)
def test_the_maximiser_keeps_to_the_cap_at_all_times_and_is_the_best_that_does(cap, cost):
    terms = terms_of(lopsided(cost=cost, max_spending_rate=CAPS[cap], max_control=0.25))
    control, rate = maximiser(terms, SWITCHING)[0], terms.spending.rate
    limits = np.array([CAPS[cap](t) for t in TIMES])
    assert (rate(control(TIMES)).sum(axis=1) - limits).max() < 1e-7
    for t in (0.13, 0.71):

        def loss(u, t=t):
            return rate(u).sum() - SWITCHING.at(t) @ u

        room = {"type": "ineq", "fun": lambda u, t=t: CAPS[cap](t) - rate(u).sum()}
        best = minimize(loss, np.full(3, 0.01), bounds=[(0, 0.25)] * 3, constraints=room, tol=1e-12)
        assert loss(control.at(t)) <= best.fun + 1e-8


@pytest.mark.parametrize("steps", [None, 4])
@pytest.mark.parametrize("part", [0.3, 0.999, 1])
def test_a_budget_is_spent_under_a_cap_that_falls(steps, part):
    budget = part * (0.15 if steps is None else 0.1375)
    problem = lopsided(max_spending_rate=lambda t: 0.2 - 0.1 * t, budget=budget, steps=steps)
    terms = terms_of(problem)
    control = maximiser(terms, SWITCHING)[0]
    rate = terms.spending.rate(control(TIMES)).sum(axis=1)
    assert control.cost == pytest.approx(budget, rel=1e-8)
    assert rate.mean() == pytest.approx(budget, rel=1e-3)
    assert (rate - (0.2 - 0.1 * TIMES)).max() < 1e-8


def test_overspending_is_measured():
    terms = terms_of(lopsided(max_spending_rate=0.05))
    free = maximiser(terms_of(lopsided()), SWITCHING)[0]
    fastest = terms.spending.rate(free(TIMES)).sum(axis=1).max()
    assert overspending(terms, free) == pytest.approx(1 - 0.05 / fastest, rel=1e-2)
