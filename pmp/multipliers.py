"""The search for the multipliers of floors and a target, woven into the accelerated sweep."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.meanfield.integration import Run
from netcampaign.meanfield.wishes import Wishes
from netcampaign.plan.control import Control
from pmp.acceleration import COARSEST, STUCK, Climb
from pmp.penalty import Levers, Penalty, dear, units
from pmp.sweep import Round, Stopped, Sweeper

GAIN = 3.0
_MOST_GAIN = 1e9


def first_penalty(run: Run, gain: float, most: float) -> Penalty:
    """Return a penalty in proportion to the problem; `most` is a multiple of `dear`."""
    wishes = Wishes(run.terms)
    levers = Levers(wishes, run)
    unit = units(wishes, run, levers)
    if run.terms.budget is not None:
        unit = unit * (Round(run, None).mean_price or 1.0)
    return Penalty(wishes, levers, 0 * unit, unit, np.full(len(unit), gain), most * dear(run.terms))


def searching(climb: Climb) -> Iterator[Round]:
    """Yield each round of a climb in which the penalty's centre follows the multipliers."""
    last: Array | None = None
    while True:
        yield climb.now
        now, penalty = climb.now, climb.sweeper.penalty
        assert penalty is not None
        off = (now.multipliers - penalty.centre) / penalty.rate
        pull = float(penalty.rate @ off**2) / now.scale
        if now.residual > max(0.3 * pull, 1e-15):
            if climb.step(max(now.residual, pull)):
                continue
            if now.residual > 1e4 * climb.sweeper.target:
                raise Stopped(STUCK, now)
            climb.caution = 1e-2
        # The plan has settled for this centre. A limit that it hardly came nearer to costs more.
        slow = np.zeros(len(off), bool) if last is None else np.abs(off) > 0.4 * np.abs(last).max()
        slow &= (np.abs(off) > 3 * now.run.accuracy) & (penalty.gain < _MOST_GAIN)
        gain, last = penalty.gain * np.where(slow, 4, 1), off
        if slow.any() or pull > 1e-4:
            penalty = penalty.replace(levers=Levers(now.wishes, now.plain))
        climb.charge(penalty.replace(centre=now.multipliers, gain=gain), alike=not slow.any())
        if not climb.step(max(climb.now.residual, pull)):
            climb.caution = 1e-2


def settled(climb: Climb) -> Round:
    """Climb until the plan is optimal, meets every limit, and pays nothing for slack."""
    sweeper = climb.sweeper
    for now in searching(climb):
        allowed = sweeper.accuracy * max(abs(now.plain.objective), 1)
        met = now.shortfall <= sweeper.accuracy and now.multipliers @ np.abs(now.slack) <= allowed
        if met and now.residual <= sweeper.target and not climb.sharpen():
            return now
        assert sweeper.penalty is not None
        if (sweeper.penalty.centre >= sweeper.penalty.most).any():
            name = now.wishes.name(int(now.multipliers.argmax()))
            raise Stopped(f"{name} is at the very edge of what can be met. Lower it", now)
    raise AssertionError


def meeting(sweeper: Sweeper, u: Control, x: Array) -> Round:
    """Sweep from a plan to the best one that meets the floors and the target."""
    run = Run(sweeper.terms, u, x, max(COARSEST, sweeper.accuracy))
    sweeper.penalty = first_penalty(run, GAIN, 1e7)
    return settled(Climb(sweeper, sweeper.record(run)))
