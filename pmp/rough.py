"""A few coarse rounds that never fail: a start for the NLP, or a guide to the choice of seeds."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.meanfield import starting_plans
from netcampaign.meanfield.capping import limits
from netcampaign.meanfield.integration import Integration, Run
from netcampaign.meanfield.optimality import maximiser, spend
from netcampaign.meanfield.terminal import TerminalConstraints
from netcampaign.plan.answer import Plan
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from pmp import splitting
from pmp.acceleration import COARSEST, Ascent
from pmp.multipliers import GAIN, finish, first_penalty
from pmp.sweep import Stopped, Sweeper

_FORBIDDING = 1e6
# The most that a multiplier may be, in units of `large_multiplier`. Few rounds need it low.
_MOST_IF_BRIEF, _MOST = 30, 3000


@dataclass(frozen=True, eq=False)
class Rough:
    """A rough plan. A fixed fee is bent a little, everywhere but in `plan`."""

    _terms: ProblemData
    _ascent: Ascent
    _damping: float

    @property
    def run(self) -> Integration:
        """The last run, with the Lagrangian's weights as ``run.terms.final_weights``."""
        return self._ascent.now.run

    @property
    def plan(self) -> Plan:
        """It keeps to the bounds, the cap and the budget."""
        return straightened(self._terms, self.run.plan)

    @property
    def gap(self) -> float:
        """About how far `value` is from its optimum."""
        now = self._ascent.now
        return now.residual * now.scale + float(now.multipliers @ np.abs(now.slack))

    @property
    def value(self) -> float:
        """The objective, less a penalty for floors and a target that are missed."""
        return self._ascent.now.merit

    @property
    def shortfall(self) -> float:
        """The most by which a floor or the target is missed."""
        return self._ascent.now.shortfall

    def charges(self, slacks: Array) -> Array:
        """Return about what plans with these slacks, (K, B), would gain by having none."""
        now, penalty = self._ascent.now, self._ascent.sweeper.penalty
        assert penalty is not None
        if self._terms.fixed_control is not None:  # nothing can make up for a shortfall
            return _FORBIDDING * np.minimum(slacks.min(axis=0), 0)
        return penalty.replace(centre=now.multipliers, gain=0 * penalty.gain + 1).values(slacks)

    @property
    def price(self) -> float:
        """Of cost: 1, or the budget's."""
        return self._ascent.now.gaps.price

    @property
    def multipliers(self) -> dict[str, Any]:
        """Of the floors and the target, under the keys of `SolverResult.prices`."""
        now = self._ascent.now
        return now.terminal.named(now.multipliers)


def rough(
    data: ProblemData,
    like: Rough | None = None,
    *,
    rounds: int = 1,
    gap: float = 1e-4,
    accuracy: float = COARSEST,
    seeds: Any = None,
) -> Rough:
    """Sweep at most `rounds` times, or until `gap` is left, going on from `like` if it is given.

    The terms of `like` may differ in their seeding. Floors and a target that cannot be met get a
    large but finite multiplier.
    """
    bent = curved(data, 0.2)
    sweeper = Sweeper(bent, gap, accuracy, rounds)
    # A single round cannot learn how the multipliers answer a step, so they move gently.
    gain, damping = GAIN if rounds > 3 else 1.0, 1.0
    most = _MOST if rounds > 30 else _MOST_IF_BRIEF
    if like is None:
        run = Run(bent, *starting_plans.cold(bent), max(accuracy, COARSEST))
        sweeper.penalty = first_penalty(run, gain, most) if TerminalConstraints(data) else None
        ascent = Ascent(sweeper, sweeper.record(run))
    else:
        before = like._ascent
        asked = before.proposal(like._damping)[0]
        if (penalty := before.sweeper.penalty) is not None:
            sweeper.penalty = penalty.replace(
                terminal=TerminalConstraints(bent),
                centre=before.now.multipliers,
                gain=0 * penalty.gain + gain,
            )
        first = sweeper.sweep(
            maximiser(bent, asked)[0],
            bent.seeding.default() if seeds is None else seeds,
            accuracy,
            before.now,
        )
        ascent = Ascent(sweeper, first, asked)
        damping = like._damping * (0.5 if _overshot(before, ascent) else 1.2)
    if rounds > 1 and (data.fixed_control is None or data.seeding.fixed is None):
        with contextlib.suppress(Stopped):
            finish(ascent)
    return Rough(data, ascent, min(max(damping, 1e-3), 1.0))


def _overshot(before: Ascent, after: Ascent) -> bool:
    """Whether the maximiser lies back the way that the control came, by over half the step."""
    gaps = after.now.gaps
    u, v = before.now.run.control(gaps.times), after.now.run.control(gaps.times)
    ahead = before.now.gaps.maximiser(gaps.times) - u
    weights = np.outer(gaps.weights, after.sweeper.terms.spending.shares) * (v - u)
    return bool((weights * (gaps.maximiser(gaps.times) - v + ahead / 2)).sum() < 0)


def curved(data: ProblemData, part: float) -> ProblemData:
    """Return the problem with a fixed fee bent, so that the control law settles the control."""
    spending = data.spending
    if not spending.linear:
        return data
    if (by_the_equations := splitting.split(data)) is not data:
        return by_the_equations
    if (spending.free & (spending.upper > 0)).any():
        raise InputError(
            "A Pick compares seeds under a control law, which a control with no cost has only if "
            "the equations curve in it, with no budget, cap or target. Give it a cost, or name "
            "the seeds."
        )
    level = np.where(spending.upper > 0, spending.upper, 1)
    if data.conditions.cap is not None:
        most = limits(data, data.conditions.cap.curve.times).max()
        level = np.minimum(level, (most or 1) / spending.slope(np.ones_like(level)))
    return data.replace(spending=spending.curved(level, part))


def straightened(data: ProblemData, plan: Plan) -> Plan:
    """Return a plan for the `curved` problem as one for the problem itself."""
    if not data.spending.linear:
        return plan
    curve, bent = plan.control.curve, plan.control.spending
    if plan.control.priced:
        zero = np.zeros_like(bent.upper)
        curve = curve.with_values((curve.values - bent.slope(zero)) / bent.curvature(zero + 1))
    return Plan(spend(data, ControlCurve(curve, data.spending)), plan.seeds)
