"""The paper's baselines: uniform seeds, and one control for all groups."""

from __future__ import annotations

import functools
import time

import numpy as np
from scipy.optimize import brentq

from netcampaign.base.errors import InputError
from netcampaign.base.status import solving
from netcampaign.meanfield.evaluation import ACCURACY, run_solution
from netcampaign.meanfield.integration import Run
from netcampaign.meanfield.optimality import spend
from netcampaign.plan.control import Control
from netcampaign.plan.result import Solution
from netcampaign.problem.problem import Problem, checked_problem


def no_control(problem: Problem) -> Solution:
    """Return what the seeds achieve alone.

    Parameters
    ----------
    problem : Problem
        Seeds that it would choose are uniform instead; given shares stay. A budget is not spent.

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
        Seeds that it would choose are uniform instead; given shares stay. A group with a lower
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
    chosen = isinstance(problem.seeds, str)
    problem = problem.replace(seeds="uniform" if chosen else problem.seeds, steps=None)
    terms, budget, active = problem._terms, problem.budget, part * problem.horizon
    spending, seeds = terms.spending, terms.fixed_seeds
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
        last = Run(problem, plan(level), seeds, 1e-7, last)
        worth = last.worth.integrals(breaks)[0]
        slopes = spending.slope(spending.clip(level * pattern[0]))
        return float(worth @ rising), active * float(slopes @ rising)

    def slope(level: float) -> float:
        return margins(level)[0] - margins(level)[1]

    with solving():
        control, price = plan(0.0), None
        if budget is not None:
            control = spend(problem, plan(1.0))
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
        run = Run(problem, control, seeds, ACCURACY, last)
    return run_solution(
        run,
        budget_price=price,
        converged=True,
        message=f"The {name} baseline, at a level of {control.at(0.0).max():.6g}.",
        iterations=margins.cache_info().currsize,
        method=name,
        solve_time=time.perf_counter() - started,
    )
