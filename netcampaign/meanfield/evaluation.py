"""What any plan achieves, by accurate integration of the continuous equations."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, Piecewise, approximate
from netcampaign.base.status import solving
from netcampaign.meanfield.integration import ACCURACY, Run
from netcampaign.meanfield.optimality import gaps, seed_gain
from netcampaign.network.per_group import PerGroup, checked_per_group, per_group
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.result import Result
from netcampaign.problem.choice import acceptance_of, open_nodes
from netcampaign.problem.data import ProblemData
from netcampaign.problem.problem import Problem, terms_of
from netcampaign.problem.seeding import Seeding, given_shares
from netcampaign.problem.seeds import Named


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What a plan achieves.

    Attributes
    ----------
    objective : float
        Value less cost; with a budget, the value, and with a target, minus the cost. It is not
        checked that the plan keeps to the budget or the conditions.
    reach, cost : float
    """

    objective: float
    reach: float
    cost: float
    _run: Run = field(repr=False)
    _seeding: Seeding = field(repr=False)

    @functools.cached_property
    def upper_bound(self) -> float | None:
        """No plan for the problem has a larger objective. None where nothing is proved.

        That needs SI, no target, and seeds that are shares or the problem's own `Named`. The bound
        is the tangent plane at this plan, so it is tight only near the optimum.
        """
        run, seeding = self._run, self._seeding
        same_nodes = np.array_equal(run.terms.seeding.named, seeding.named)  # type: ignore[arg-type]
        if not (run.terms.flows.is_si and same_nodes and seeding.choice is None):
            return None
        if run.terms.conditions.target is not None:
            return None
        data = run.terms.replace(seeding=seeding)
        with solving():
            gain = gaps(data, *run.plan, run.objective, run.switching, run.seed_gradient).control
        gain += seed_gain(data, run.seeds, run.seed_gradient)
        return min(self.objective + gain + 10 * ACCURACY * data.value_scale, data.most_value)


def evaluate(
    problem: Problem,
    control: Callable[[float], ArrayLike] | ArrayLike | Mapping[str, Any],
    seeds: PerGroup | Named | Sequence[Hashable] | None = None,
) -> Evaluation:
    """Integrate the problem's equations under a plan of your own.

    Parameters
    ----------
    problem : Problem
    control : function of time that returns shape (K,), or constant values
        The columns of all controls side by side, or a mapping from each control's name to its own
        function or values. It may jump. One number stands for all groups.
    seeds : Named, or shares of shape (M,), optional
        By default the problem's own, or uniform shares where it chooses shares. For a problem with
        named seeds, a plain list of labels will do, and a solution's `control` brings its own.

    Returns
    -------
    Evaluation

    Raises
    ------
    InputError
        If a control or a seed share is outside its bounds.
    """
    own, source = terms_of(problem), getattr(control, "__self__", None)
    source = source if isinstance(source, Result) and control == source.control else None
    data = own.with_seeding(_as_seeding(own, seeds, source))
    with solving():
        run = Run(data, _as_control(data, control, source), data.seeding.default(), ACCURACY)
    return Evaluation(run.objective, run.reach, run.control.cost, run, own.seeding)


def _as_seeding(data: ProblemData, seeds: Any, source: Result | None) -> Seeding:
    """`source` is the solution whose control is evaluated, if any."""
    own, groups = data.seeding, data.groups
    unsaid = seeds is None and own.choice is not None
    if source is not None and (unsaid or seeds is source.seeds):
        seeds = seeds if source.seed_nodes is None else Named(source.seed_nodes)
    if seeds is None:
        if unsaid:
            raise InputError("The problem picks its seeds, so say which: seeds=nc.Named(labels).")
        return own
    if own.named is not None and isinstance(seeds, list | tuple | set | np.ndarray):
        seeds = seeds if any(isinstance(item, float) for item in seeds) else Named(seeds)
    if isinstance(seeds, Named):
        if seeds.acceptance != 1:  # else those of the problem stay
            own = dataclasses.replace(own, acceptance=acceptance_of(seeds, data.network))
        return own.with_nodes(open_nodes("seeds", seeds.labels, data.network, own.initial), groups)
    shares = per_group("seeds", checked_per_group("seeds", seeds, most=1), groups, 0.0)
    return given_shares(shares, groups, own.initial)


def _side_by_side(data: ProblemData, given: Mapping[str, Any]) -> Callable[[float], Array]:
    """Join controls by name. One that is left out stays at its least."""
    for name in given:
        checks.choice("A name in control", name, [channel.name for channel in data.channels])

    def joined(t: float) -> Array:
        u = data.spending.lower.copy()
        for channel in data.channels:
            part = given.get(channel.name, channel.lower)
            level = part(t) if callable(part) else part
            try:
                u[channel.columns] = level
            except (TypeError, ValueError):
                raise InputError(
                    f"control {channel.name!r} must give one number, or {len(channel.groups)}: one "
                    "per group."
                ) from None
        return u

    return joined


def _as_control(data: ProblemData, control: Any, source: Result | None) -> ControlCurve:
    spending, size = data.spending, len(data.effect)
    if source is not None and source.terms.spending is spending:
        return source.plan.control  # its kinks are known, and need not be searched for

    if isinstance(control, Mapping):
        control = _side_by_side(data, control)

    def checked(t: float) -> Array:
        given = control(t) if callable(control) else control
        try:
            u = np.broadcast_to(np.asarray(given, dtype=float), size)
        except (TypeError, ValueError):
            raise InputError(f"control must give one number, or {size}: one per group.") from None
        bad = ~(
            np.isfinite(u)
            & (u >= spending.lower * (1 - 1e-9) - 1e-12)
            & (u <= spending.upper * (1 + 1e-9))
        )
        if bad.any():
            m = int(bad.argmax())
            where = f"{data.column_name(m)} at t = {t:.6g}"
            checks.number(where, float(u[m]), most=spending.upper[m])
            raise InputError(f"{where} is {u[m]:g}, below its min_control. Raise it.")
        return u

    if callable(control):
        return ControlCurve(approximate("control", checked, data.horizon), spending)
    return ControlCurve(Piecewise.constant([0, data.horizon], checked(0.0)[None]), spending)
