"""The method of multipliers for floors and a target, woven into the accelerated sweep."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.meanfield.integration import Integration
from netcampaign.meanfield.terminal import TerminalConstraints
from netcampaign.plan.control import ControlCurve
from pmp.acceleration import COARSEST, STUCK, Ascent
from pmp.penalty import Penalty, Sensitivities, large_multiplier, units
from pmp.sweep import Round, Stopped, Sweeper

GAIN = 3.0
_MOST_GAIN = 1e9


def first_penalty(run: Integration, gain: float, most: float) -> Penalty:
    """Return a penalty in proportion to the problem; `most` is a multiple of `large_multiplier`."""
    terminal = TerminalConstraints(run.terms)
    sensitivities = Sensitivities(terminal, run)
    unit = units(terminal, run, sensitivities)
    if run.terms.budget is not None:
        unit = unit * (Round(run, None).mean_price or 1.0)
    return Penalty(
        terminal,
        sensitivities,
        0 * unit,
        unit,
        np.full(len(unit), gain),
        most * large_multiplier(run.terms),
    )


class _Ray:
    """Secant steps in the size of all multipliers together.

    When the spending is fixed only their ratios count for much, so the size is slow to settle.
    """

    def __init__(self) -> None:
        self._last: tuple[float, float] | None = None
        self._slope = 0.0

    def growth(self, multipliers: Array, off: Array, wanted: bool) -> float:
        """Return the factor that should close the mean shortfall, or 1 where it is not common."""
        if not (total := multipliers.sum()):
            return 1.0
        size, short = math.log(total), float(multipliers @ off / total)
        if self._last is not None and abs(size - self._last[0]) > 1e-7:
            slope = (self._last[1] - short) / (size - self._last[0])
            self._slope = slope if slope > 0 else self._slope
        self._last = size, short
        if not (wanted and self._slope and (off[multipliers > 0] * short > 0).all()):
            return 1.0
        return math.exp(min(max(short / self._slope, -0.4), 0.7))


def searching(ascent: Ascent) -> Iterator[Round]:
    """Yield each round of a climb in which the penalty's centre follows the multipliers."""
    last: Array | None = None
    ray = _Ray()
    while True:
        yield ascent.now
        now, penalty = ascent.now, ascent.sweeper.penalty
        assert penalty is not None
        off = (now.multipliers - penalty.centre) / penalty.rate
        pull = float(penalty.rate @ off**2) / now.scale
        if now.residual > max(0.3 * pull, 1e-15):
            if ascent.step(max(now.residual, pull)):
                continue
            if now.residual > 1e4 * ascent.sweeper.target:
                raise Stopped(STUCK, now)
            ascent.damping = 1e-2
        # The plan has settled for this centre. A limit that it hardly came nearer to costs more.
        slow = np.zeros(len(off), bool) if last is None else np.abs(off) > 0.5 * np.abs(last).max()
        slow &= (np.abs(off) > 0.1 * now.run.accuracy) & (penalty.gain < _MOST_GAIN)
        growth, last = 1.0, off
        if not penalty.shared and (now.on_cap or now.plain.terms.budget is not None):
            growth = ray.growth(now.multipliers, off, penalty.gain.max() > GAIN)
            slow &= growth == 1 or penalty.gain < 4 * GAIN
        alike = not slow.any() and abs(growth - 1) < 0.05
        if not penalty.shared and (not alike or pull > 1e-4):
            penalty = penalty.replace(sensitivities=Sensitivities(now.terminal, now.plain))
        penalty = penalty.replace(
            centre=np.minimum(growth * now.multipliers, penalty.most),
            gain=penalty.gain * np.where(slow, 4, 1),
            unit=penalty.unit * (1 if alike else growth),
        )
        ascent.charge(penalty, alike=alike)
        if not ascent.step(max(ascent.now.residual, pull)):
            ascent.damping = 1e-2


def settled(ascent: Ascent) -> Round:
    """Climb until the plan is optimal, meets every limit, and pays nothing for slack."""
    sweeper, rounds = ascent.sweeper, searching(ascent)
    while True:
        now = next(rounds)
        allowed = sweeper.accuracy * max(abs(now.plain.objective), 1)
        met = now.shortfall <= sweeper.accuracy and now.multipliers @ np.abs(now.slack) <= allowed
        if met and ascent.level and not ascent.sharpen():
            return now
        assert sweeper.penalty is not None
        if (sweeper.penalty.centre >= sweeper.penalty.most).any():
            name = now.terminal.name(int(now.multipliers.argmax()))
            raise Stopped(f"{name} is at the very edge of what can be met. Lower it", now)


def first_ascent(
    sweeper: Sweeper, u: ControlCurve, x: Array, centre: Array | None = None
) -> Ascent:
    """Begin at a plan, with any multipliers that are known for the floors and the target."""
    run = sweeper.integrate(u, x, max(COARSEST, sweeper.accuracy))
    if TerminalConstraints(sweeper.terms):
        penalty = first_penalty(run, GAIN, 1e7)
        sweeper.penalty = penalty if centre is None else penalty.replace(centre=centre)
    return Ascent(sweeper, sweeper.record(run))


def finish(ascent: Ascent) -> Round:
    """Sweep to the best plan that meets any floors and target."""
    return settled(ascent) if ascent.sweeper.penalty else ascent.finish()


def accelerated(sweeper: Sweeper, u: ControlCurve, x: Array) -> Round:
    """Sweep to convergence from a plan."""
    return finish(first_ascent(sweeper, u, x))
