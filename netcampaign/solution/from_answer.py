"""The last step of every solve, in which a solver's answer becomes a `Solution`."""

from __future__ import annotations

import dataclasses
import functools
import time
from collections.abc import Callable

from netcampaign.base.errors import ConvergenceError
from netcampaign.plan.answer import SolverResult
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

    With `steps`, `solve` finds the free optimum, which gives the loss from them.
    """
    loss = None
    if solve is not None and answer.converged and problem.steps is not None:
        terms = terms_of(problem)
        if terms.seed_fees is not None:  # a second search for the split would double the time
            terms = answer.terms
        free = solve(terms.replace(periods=None))
        loss = max(free.objective - answer.objective, 0.0) if free.converged else None
    elapsed = time.perf_counter() - started - answer.setup_time
    solution = as_solution(problem, dataclasses.replace(answer, step_loss=loss, solve_time=elapsed))
    if not solution.converged:
        raise ConvergenceError(solution.message, solution)
    return solution
