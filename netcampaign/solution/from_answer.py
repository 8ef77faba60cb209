"""The last step of every solve, in which a solver's answer becomes a `Solution`."""

from __future__ import annotations

import dataclasses
import functools
import time
from collections.abc import Callable

from netcampaign.base.errors import ConvergenceError
from netcampaign.base.status import solving
from netcampaign.plan.answer import Later, SolverResult
from netcampaign.problem.data import ProblemData
from netcampaign.problem.problem import Problem, terms_of
from netcampaign.selection.losses import losses
from netcampaign.solution.solution import Solution


def as_solution(problem: Problem, answer: SolverResult) -> Solution:
    """Join an answer to its problem, whether or not it converged."""
    fields = {field.name: getattr(answer, field.name) for field in dataclasses.fields(SolverResult)}
    if answer.terms.seeding.named is not None and answer.losses is None:
        fields["losses"] = functools.partial(losses, answer.terms, answer.plan.control)
    return Solution(problem=problem, **fields)


def conclude(
    problem: Problem,
    answer: SolverResult,
    started: float,
    solve: Callable[[ProblemData], SolverResult] | None = None,
) -> Solution:
    """Add the time since `started`, and raise if the solve stopped short.

    With `steps`, `solve` finds the free optimum when the loss from them is first read.
    """
    elapsed = time.perf_counter() - started - answer.setup_time
    solution = as_solution(problem, dataclasses.replace(answer, solve_time=elapsed))
    if solve is not None and answer.converged and problem.steps is not None:
        terms = terms_of(problem)
        if terms.seed_fees is not None:  # a second search for the split would double the time
            terms = answer.terms
        vars(solution)["step_loss"] = Later(lambda: _step_loss(solve, terms, answer.objective))
    if not solution.converged:
        raise ConvergenceError(solution.message, solution)
    return solution


def _step_loss(
    solve: Callable[[ProblemData], SolverResult], terms: ProblemData, objective: float
) -> float | None:
    with solving():
        free = solve(terms.replace(periods=None))
    return max(free.objective - objective, 0.0) if free.converged else None
