"""What a plan achieves, and what it loses, if beta lies at an end of its interval."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from netcampaign.base.errors import Infeasible
from netcampaign.meanfield.evaluation import evaluate
from netcampaign.plan.result import Result, checked_result
from netcampaign.plan.trajectory import Trajectory
from netcampaign.problem.problem import Problem, terms_of


@dataclass(frozen=True)
class Scenario:
    """A plan under another beta, beside the plan made for that beta.

    Attributes
    ----------
    beta : float
    reach, objective : float
        What the given plan achieves.
    best_reach, best_objective : float or None
        What the plan made for this beta achieves. None if no plan meets the conditions there.
    loss : float or None
        ``best_objective - objective``. It can be below 0 where the given plan misses a target or
        a floor, and by the sampling error for the random process.
    """

    beta: float
    reach: float
    objective: float
    best_reach: float | None
    best_objective: float | None
    loss: float | None


def at_ends(
    solution: Result, interval: Sequence[float], solve: Callable[[Problem], Result]
) -> list[Scenario]:
    """Carry out a plan at each finite end of beta's interval, the other rates unchanged.

    `solve` should make plans as `solution` was made: for the same dynamics, to the same tolerance.
    """
    problem = checked_result("solution", solution).problem
    scenarios = []
    for beta in (float(end) for end in interval if end != math.inf):
        other = problem.replace(model=problem.model.replace(beta=beta))
        reach, objective = _carried_out(solution, other)
        try:
            best = solve(other)
        except Infeasible:
            scenarios.append(Scenario(beta, reach, objective, None, None, None))
            continue
        best_reach, best_objective = _carried_out(best, other)
        loss = best_objective - objective
        scenarios.append(Scenario(beta, reach, objective, best_reach, best_objective, loss))
    return scenarios


def _carried_out(solution: Result, problem: Problem) -> tuple[float, float]:
    """Return the reach and objective in `problem`, under the plan's own dynamics."""
    if solution.dynamics != "random":
        outcome = evaluate(problem, solution.control, solution.seeds)
        return outcome.reach, outcome.objective
    from netcampaign.process.simulation import simulate

    terms = solution.terms.replace(flows=terms_of(problem).flows)
    trajectory = Trajectory(terms, solution.plan.seeds, ())
    runs = simulate(dataclasses.replace(solution, problem=problem, trajectory=trajectory))
    return runs.reach, runs.objective
