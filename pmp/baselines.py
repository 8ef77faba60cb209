"""The paper's baselines: uniform seeds, and one control for all groups."""

from __future__ import annotations

import functools
import time
from typing import Any

import numpy as np
from scipy.optimize import brentq

from netcampaign.base.errors import InputError
from netcampaign.base.status import solving
from netcampaign.meanfield.integration import ACCURACY, Run
from netcampaign.meanfield.optimality import spend
from netcampaign.plan.control import Control
from netcampaign.problem.problem import Problem, checked_problem, terms_of
from netcampaign.problem.seeds import Named
from netcampaign.solution.from_answer import conclude
from netcampaign.solution.solution import Solution


def no_control(problem: Problem) -> Solution:
    """Return what the seeds achieve alone.

    Parameters
    ----------
    problem : Problem
        Shares that it would choose are uniform instead, a `Pick` takes the highest degrees, and
        given seeds stay. A budget is not spent.

    Returns
    -------
    Solution
    """
    return _baseline("no control", checked_problem(problem).replace(budget=None), 0.0)


def static(problem: Problem) -> Solution:
    """Return the best control that is the same for all groups and all times.

    Parameters
    ----------
    problem : Problem
        Shares that it would choose are uniform instead, a `Pick` takes the highest degrees, and
        given seeds stay. A group with a lower
        `max_control` stays at that. With a budget, the constant follows from the budget.

    Returns
    -------
    Solution
    """
    return _baseline("static", checked_problem(problem), 1.0)


def two_stage(problem: Problem) -> Solution:
    """Return the best control that is one constant until half the horizon, and 0 after it.

    Parameters
    ----------
    problem : Problem
        As for `static`.

    Returns
    -------
    Solution
    """
    return _baseline("two-stage", checked_problem(problem), 0.5)


def _baseline(name: str, problem: Problem, part: float) -> Solution:
    """Return the best constant control that lasts for `part` of the horizon."""
    started = time.perf_counter()
    problem = problem.replace(seeds=_simple_seeds(problem), steps=None)
    terms, budget, active = terms_of(problem), problem.budget, part * problem.horizon
    spending, seeds = terms.spending, terms.seeding.fixed
    assert seeds is not None
    breaks = np.unique([0, active, problem.horizon])
    pattern = np.outer(breaks[1:] <= active, spending.upper > 0)
    last: Run | None = None  # each run takes its step sizes from the one before

    def plan(level: float) -> Control:
        return Control.stepwise(spending, breaks, level * pattern)

    @functools.cache
    def margins(level: float) -> tuple[float, float]:
        """The reach gained, and the cost, per unit by which the level rises."""
        nonlocal last
        rising = (spending.upper >= level) & (spending.upper > 0)
        last = Run(terms, plan(level), seeds, 1e-7, last)
        worth = last.worth.integrals(breaks)[0]
        slopes = spending.slope(spending.clip(level * pattern[0]))
        return float(worth @ rising), active * float(slopes @ rising)

    def slope(level: float) -> float:
        return margins(level)[0] - margins(level)[1]

    with solving():
        control, price = plan(0.0), None
        if budget is not None:
            control = spend(terms, plan(1.0))
            if abs(control.cost - budget) > 1e-9 * budget or control.at(problem.horizon).any() > (
                part == 1
            ):
                raise InputError(
                    f"The {name} control cannot spend the budget {budget:g} within max_control. "
                    "Lower the budget, or raise max_control."
                )
            gain, cost = margins(float(control.at(0.0).max()))
            price = gain / cost if cost > 0 else np.inf if gain > 0 else 0.0
        elif pattern.any() and slope(0.0) > 0:
            top = float(spending.upper.max())
            low, high = 0.0, min(0.1 / active, top)
            while slope(high) > 0 and high < top:
                low, high = high, min(4 * high, top)
            control = plan(top if slope(high) > 0 else brentq(slope, low, high, rtol=1e-6))
        run = Run(terms, control, seeds, ACCURACY, last)
    answer = run.answer(
        budget_price=price,
        converged=True,
        message=f"The {name} baseline, at a level of {control.at(0.0).max():.6g}.",
        iterations=margins.cache_info().currsize,
        method=name,
    )
    return conclude(problem, answer, started)


def _simple_seeds(problem: Problem) -> Any:
    """Return uniform shares for optimal ones, and the highest degrees for a `Pick`."""
    seeding, network = terms_of(problem).seeding, problem.network
    if seeding.choice is None or seeding.named is None:
        return "uniform" if isinstance(problem.seeds, str) else problem.seeds
    nodes = np.append(seeding.named, seeding.choice.candidates[seeding.choice.by_degree(network)])
    return Named([network.nodes[j] for j in nodes])
