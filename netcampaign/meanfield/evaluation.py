"""What any plan achieves, by accurate integration of the continuous equations."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, Piecewise, approximate
from netcampaign.base.status import solving
from netcampaign.meanfield.integration import Run
from netcampaign.meanfield.optimality import gaps, seed_gain
from netcampaign.network.per_group import PerGroup, checked_per_group, per_group
from netcampaign.plan.control import Control
from netcampaign.plan.result import Solution
from netcampaign.problem.problem import Problem, checked_problem

ACCURACY = 1e-10


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What a plan achieves.

    Attributes
    ----------
    objective : float
        ``reach - cost``; with a budget, the reach, whether or not the plan keeps to the budget.
    reach, cost : float
    """

    objective: float
    reach: float
    cost: float
    _run: Run = field(repr=False)

    @functools.cached_property
    def upper_bound(self) -> float | None:
        """No plan for the problem has a larger objective. None for models other than SI.

        The bound is the tangent plane at this plan, so it is tight only near the optimum.
        """
        run = self._run
        problem = run.problem
        if not problem._terms.flows.is_si:
            return None
        with solving():
            gain = gaps(
                problem, run.control, run.seeds, run.objective, run.worth, run.seed_gradient
            ).control
        gain += seed_gain(problem, run.seeds, run.seed_gradient)
        return min(self.objective + gain + 10 * ACCURACY, 1.0)


def evaluate(
    problem: Problem,
    control: Callable[[float], ArrayLike] | ArrayLike,
    seeds: PerGroup | None = None,
) -> Evaluation:
    """Integrate the problem's equations under a plan of your own.

    Parameters
    ----------
    problem : Problem
    control : function of time that returns shape (M,), or constant values
        It may jump. One number stands for all groups.
    seeds : array of shape (M,), optional
        By default the problem's own, or uniform seeds where the problem chooses them.

    Returns
    -------
    Evaluation

    Raises
    ------
    InputError
        If a control or a seed share is outside its bounds.
    """
    terms = checked_problem(problem)._terms
    if seeds is not None:
        shares = per_group("seeds", checked_per_group("seeds", seeds, most=1), problem.groups, 0.0)
    else:
        shares = terms.simplex.uniform() if terms.fixed_seeds is None else terms.fixed_seeds
    with solving():
        run = Run(problem, _as_control(problem, control), shares, ACCURACY)
    return Evaluation(run.objective, run.reach, run.control.cost, run)


def _as_control(problem: Problem, control: Any) -> Control:
    spending, size = problem._terms.spending, len(problem.groups)
    owner = getattr(control, "__self__", None)
    if (
        isinstance(owner, Solution)
        and control == owner.control
        and owner.problem._terms.spending is spending
    ):
        return owner._control  # its kinks are known, and need not be searched for

    def checked(t: float) -> Array:
        given = control(t) if callable(control) else control
        try:
            u = np.broadcast_to(np.asarray(given, dtype=float), size)
        except (TypeError, ValueError):
            raise InputError(f"control must give one number, or {size}: one per group.") from None
        bad = ~(np.isfinite(u) & (u >= -1e-12) & (u <= spending.upper * (1 + 1e-9)))
        if bad.any():
            m = int(bad.argmax())
            where = f"control of group {problem.groups.names[m]!r} at t = {t:.6g}"
            checks.number(where, float(u[m]), most=spending.upper[m])
        return u

    if callable(control):
        return Control(approximate("control", checked, problem.horizon), spending)
    return Control(Piecewise.constant([0, problem.horizon], checked(0.0)[None]), spending)


def solution_of(problem: Problem, control: Control, seeds: Array, **fields: Any) -> Solution:
    """Integrate a plan accurately and return it as a `Solution`."""
    with solving():
        return run_solution(Run(problem, control, seeds, ACCURACY), **fields)


def run_solution(run: Run, **fields: Any) -> Solution:
    """Return the `Solution` of a finished run; `fields` say how it was found."""
    measured = {"objective": run.objective, "reach": run.reach, "cost": run.control.cost}
    return Solution(
        problem=run.problem,
        seeds=run.seeds,
        _control=run.control,
        _trajectory=run.trajectory(),
        **{**measured, "mesh": run.states.breaks, **fields},
    )
