"""The entry point of the indirect method."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.status import solving
from netcampaign.meanfield import starting_plans
from netcampaign.meanfield.capping import check_spendable, overspending
from netcampaign.meanfield.integration import Run
from netcampaign.meanfield.terminal import TerminalConstraints
from netcampaign.plan.answer import Plan, SolverResult
from netcampaign.plan.scaling import Units
from netcampaign.problem.data import ProblemData
from netcampaign.problem.problem import Problem, checked_problem, terms_of
from netcampaign.selection.picking import Method, pick
from netcampaign.selection.splitting import with_fees_paid
from netcampaign.solution.from_answer import conclude
from netcampaign.solution.solution import Solution
from pmp import splitting
from pmp.feasibility import diagnose, for_free
from pmp.multipliers import accelerated
from pmp.plain import plain
from pmp.rough import rough
from pmp.sweep import Round, Stopped, Sweeper

_METHODS = {"accelerated": accelerated, "plain": plain}


def solve(
    problem: Problem,
    method: str = "accelerated",
    *,
    tol: float = 1e-7,
    warm_start: Solution | None = None,
    steps: int | None = None,
    max_iterations: int = 500,
    progress: bool | None = None,
    **unknown: Any,
) -> Solution:
    """Solve a problem by Pontryagin's forward-backward sweep.

    Parameters
    ----------
    problem : Problem
    method : {"accelerated", "plain"}
        "plain" is the paper's Algorithm 1, which cycles when control is cheap. It takes no
        `min_reach` or `target`.
    tol : float
        The error allowed in the objective, integration included, and in `min_reach` and `target`.
        It is relative to the value at stake, which is 1 for the reach, or to a larger objective.
    warm_start : Solution, optional
        Of a similar problem with as many groups.
    steps : int, optional
        Short for ``problem.replace(steps=steps)``.
    max_iterations : int
        The most rounds from one start.
    progress : bool, optional
        Whether to show a status line. By default long solves do, on a terminal.

    Returns
    -------
    Solution

    Raises
    ------
    ConvergenceError
        If the sweep cycles or stops short of `tol`.
    InputError
        If no plan meets the conditions, or the cost is `Linear`.
    """
    started = time.perf_counter()
    checks.no_unknown("pmp.solve", unknown, ["method", *(solve.__kwdefaults__ or ())])
    checked_problem(problem)
    problem = problem if steps is None else problem.replace(steps=steps)
    iterate = _METHODS[checks.choice("method", method, _METHODS)]
    tol = checks.tolerance(tol)
    limit = checks.count("max_iterations", max_iterations)
    data = terms_of(problem)
    check_solvable(data, method)

    def settle(data: ProblemData, earlier: Solution | None = None) -> SolverResult:
        check_spendable(data)
        units = Units(data)
        start = None if earlier is None else units.inward(starting_plans.warm(data, earlier))
        curved = splitting.split(units.scaled)
        start = start if start is None or curved is units.scaled else splitting.into(curved, start)
        answer = _answer(curved, start, iterate=iterate, tol=tol, limit=limit)
        return units.outward(splitting.rejoined(units.scaled, answer))

    with solving(progress):
        answer = with_fees_paid(lambda paid: settle(paid, warm_start))(data)
        return conclude(problem, answer, started, with_fees_paid(settle))


def check_solvable(data: ProblemData, method: str) -> None:
    """Refuse what this kind of sweep cannot solve, and say why."""
    data.conditions.check_on_average()
    if data.limits_change:
        raise InputError(
            "The sweep cannot keep to max_change: its control law holds at each time by itself. "
            "Use transcribe.solve."
        )
    if data.spending.linear and splitting.split(data).spending.linear:
        if data.spending.free.any():
            raise InputError(
                "The sweep has no control law for a control with no cost, unless the equations "
                "curve in it, the other costs are quadratic, and there is no budget, cap or "
                "target. "
                "Use transcribe.solve, or give it a Quadratic cost."
            )
        raise InputError(
            "The sweep cannot solve a Linear cost: its control law divides by the cost's "
            "curvature, and on a singular arc the switching function does not settle the control. "
            "Use transcribe.solve, or LinearQuadratic with a small b."
        )
    if data.conditions.ceiling is not None:
        raise InputError(
            "The sweep cannot keep to max_share: on a limit on states the costates jump, at times "
            "that it has no way to find. Use transcribe.solve."
        )
    if method == "plain" and TerminalConstraints(data):
        raise InputError(
            "The plain sweep has no search for the multipliers of min_reach and target. Use "
            'method="accelerated".'
        )


def _answer(
    data: ProblemData, start: Plan | None, *, iterate: Callable[..., Round], tol: float, limit: int
) -> SolverResult:
    """Sweep from `start`, or from a cold one, and verify the result."""
    if data.seeding.choice is not None:
        again = functools.partial(_answer, iterate=iterate, tol=tol, limit=limit)
        return pick(data, Method(rough, again, again))
    started = time.perf_counter()
    # The objective is flat at the optimum, so controls, reach and cost need a far smaller gap.
    sweeper = Sweeper(data, max(1e-5 * tol, 1e-15), min(max(tol / 10, 1e-12), 1e-5), limit)
    if (idle := for_free(data)) is not None:
        first = Round(Run(data, *idle, sweeper.accuracy), None)
        return _verified(sweeper, first, "", tol, 0.0)
    u, x = start or starting_plans.cold(data)
    if (witness := diagnose(data)) is not None and start is None:
        x = witness.seeds
    setup_time = time.perf_counter() - started
    try:
        best, reason = iterate(sweeper, u, x), ""
    except Stopped as stop:
        best, reason = stop.last, str(stop)
    else:
        best = _best_of_several(sweeper, iterate, best, tol)
    return _verified(sweeper, best, reason, tol, setup_time)


def _best_of_several(
    sweeper: Sweeper, iterate: Callable[..., Round], best: Round, tol: float
) -> Round:
    """Try other seeds where a better local optimum is possible."""
    data, optima = sweeper.terms, [best.run.seeds]
    tol *= max(abs(best.plain.objective), 1)
    for x in starting_plans.other_seeds(data, best.run.seeds, best.run.seed_gradient, tol):
        sweeper.redundant = starting_plans.near_known(data, x, optima)
        sweeper.incumbent = best.merit
        with contextlib.suppress(Stopped):
            other = iterate(sweeper, best.run.control, x)
            optima.append(other.run.seeds)
            best = other if other.merit > best.merit + tol / 2 else best
    return best


def _verified(
    sweeper: Sweeper, last: Round, reason: str, tol: float, setup_time: float
) -> SolverResult:
    """Integrate the plan again, more finely, until the objective is seen to stand still."""
    data, run, terminal = sweeper.terms, last.plain, last.terminal
    allowed = tol * max(abs(run.objective), 1) if terminal else tol
    # The curve's pieces meet in slight kinks, which an error estimate of high order overlooks.
    finer: Any = run
    curve = run.control.curve
    curve = dataclasses.replace(curve, corners=np.union1d(curve.corners, curve.breaks[1:-1]))
    control = dataclasses.replace(run.control, curve=curve)
    while True:
        coarser = finer
        finer = Run(data, control, run.seeds, coarser.accuracy / 30, coarser)
        moved = last.run.terms.final_weights @ (finer.reached - coarser.reached)
        noise = 2 * abs(moved + finer.running_value - coarser.running_value) + 1e-14
        if noise <= allowed / 2 or finer.accuracy < 1e-13:
            break
    error = noise + last.error
    if not reason and error > allowed:
        reason = "rounding errors are larger than tol. Raise tol"
    if not reason and terminal and (slack := terminal.slack(finer)).min() < -tol:
        reason = f"{terminal.name(int(slack.argmin()))} is missed by {-slack.min():.1e}. Raise tol"
    if not reason and (excess := overspending(data, run.control)) > 1e-6:
        reason = f"max_spending_rate is exceeded by {excess:.1e} of its size. Make it smoother"
    budget = data.budget
    if not reason and budget is not None and abs(run.control.cost - budget) > 1e-8 * budget:
        reason = (
            f"the plan spends {run.control.cost / budget:.9g} times the budget. Lower the budget"
        )
    bound = last.upper_bound(noise, allowed)
    rounds = len(sweeper.history)
    state = f"Not converged: {reason}." if reason else f"Converged after {rounds} sweeps."
    answer = finer.answer(
        last.run.terms.final_weights if terminal else None,
        **last.prices(),
        converged=not reason,
        message=f"{state} The objective's estimated error is {error * data.objective_unit:.1e}.",
        iterations=rounds,
        history=tuple(sweeper.history),
        error_estimate=error,
        upper_bound=None if bound is None else bound + finer.objective - run.objective,
        method="sweep",
        setup_time=setup_time,
    )
    return dataclasses.replace(answer, plan=run.plan)
