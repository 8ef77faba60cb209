"""The paper's baselines: uniform seeds, and one control for all groups."""

from __future__ import annotations

import time

from netcampaign.base.status import solving
from netcampaign.meanfield.baselines import baseline, with_simple_seeds
from netcampaign.problem.problem import Problem, checked_problem, terms_of
from netcampaign.problem.seeds import Named, Pick, shares_the_budget
from netcampaign.solution.from_answer import conclude
from netcampaign.solution.solution import Solution


def no_control(problem: Problem) -> Solution:
    """Return what the seeds achieve alone.

    Parameters
    ----------
    problem : Problem
        Shares that it would choose are uniform instead, a `Pick` takes the highest degrees, and
        given seeds stay. A budget is not spent, and all conditions are dropped.

    Returns
    -------
    Solution
    """
    paid = shares_the_budget(checked_problem(problem).seeds)  # then the budget says how many
    unbound = problem.replace(
        budget=problem.budget if paid else None,
        min_reach=None,
        target=None,
        chance=None,
        max_share=None,
    )
    return _baseline("no control", unbound)


def static(problem: Problem) -> Solution:
    """Return the best control that is the same for all groups and all times.

    Parameters
    ----------
    problem : Problem
        Shares that it would choose are uniform instead, a `Pick` takes the highest degrees, and
        given seeds stay. A group with a lower `max_control` stays at that, and all give way to
        `max_spending_rate` while it binds. With a budget, the constant follows from the budget.
        It is the best that meets `min_reach`, and with a `target` the least.

    Returns
    -------
    Solution

    Raises
    ------
    InputError
        If no constant spends the budget or meets the conditions.
    """
    return _baseline("static", checked_problem(problem))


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
    return _baseline("two-stage", checked_problem(problem))


def _baseline(name: str, problem: Problem) -> Solution:
    started = time.perf_counter()
    seeds = problem.seeds
    if isinstance(seeds, Pick) and not shares_the_budget(seeds):
        nodes = with_simple_seeds(terms_of(problem)).seeding.named
        assert nodes is not None
        seeds = Named([problem.network.nodes[j] for j in nodes], acceptance=seeds.acceptance)
    problem = problem.replace(seeds="uniform" if isinstance(seeds, str) else seeds, steps=None)
    with solving():
        return conclude(problem, baseline(terms_of(problem), name), started)
