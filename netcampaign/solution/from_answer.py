"""The last steps that both methods share."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable

from netcampaign.base.errors import ConvergenceError
from netcampaign.plan.result import Solution
from netcampaign.problem.problem import Problem


def finish(solution: Solution, started: float, solve: Callable[[Problem], Solution]) -> Solution:
    """Add the loss from steps and the time taken, and raise if the solve stopped short."""
    loss = None
    if solution.converged and solution.problem.steps is not None:
        free = solve(solution.problem.replace(steps=None))
        loss = max(free.objective - solution.objective, 0.0)
    elapsed = time.perf_counter() - started - solution.setup_time
    solution = dataclasses.replace(solution, step_loss=loss, solve_time=elapsed)
    if not solution.converged:
        raise ConvergenceError(solution.message, solution)
    return solution
