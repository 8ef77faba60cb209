"""Anderson acceleration of the sweep, with a monotone safeguard that makes it converge."""

from __future__ import annotations

import math

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.meanfield.optimality import maximiser
from pmp import mixing, seeds
from pmp.mixing import Memory
from pmp.penalty import Penalty
from pmp.sweep import Round, Stopped, Sweeper

COARSEST = 1e-3
STUCK = "no step of the sweep improves the plan. Raise tol, or use transcribe.solve"
_MEMORY = 20
_LONG = 60


class Ascent:
    """Rounds that raise the merit. A step that lowers it is undone, and another is tried.

    Parameters
    ----------
    first : Round
    asked : Piecewise, optional
        The switching function from which the first round's control follows.
    """

    def __init__(self, sweeper: Sweeper, first: Round, asked: Piecewise | None = None) -> None:
        self.sweeper, self.now, self.rounds = sweeper, first, 1
        self._memory = [mixing.remembered(first, asked)]
        self.damping, self._length, self._accuracy = 1.0, seeds.first_length(first), COARSEST
        self._failures = 0

    def proposal(self, damping: float = 1.0) -> tuple[Piecewise, Array]:
        """Return the next switching function and seeds to try."""
        damping *= self.damping
        return mixing.mix(self.now, self._memory, damping, self._length, self.sweeper.penalty)

    def step(self, left: float) -> bool:
        """Try one step, where about `left` remains to gain. Return false if none can improve."""
        sweeper, now = self.sweeper, self.now
        self._count()
        # Integrate only as finely as the remaining error can notice.
        accuracy = min(self._accuracy, sweeper.accuracy_factor * math.sqrt(left))
        if left <= 1e3 * sweeper.target:
            accuracy = min(accuracy, sweeper.fine(now))
        self._accuracy = max(accuracy, sweeper.fine(now) * self.damping, 1e-13)
        asked, x = self.proposal()
        trial = sweeper.sweep(maximiser(sweeper.terms, asked)[0], x, self._accuracy, now)
        length, seen = seeds.next_length(now, trial, self._length), mixing.remembered(trial, asked)
        # A change of face makes the memory describe another function.
        alike = _faces(now) == _faces(trial)
        if _improves(now, trial):
            self._memory = [*self._memory[-_MEMORY:], seen] if alike else [seen]
            self.now, self._length, self.damping = trial, length, min(1.0, 1.5 * self.damping)
            self._failures = 0
            return True
        self._failures += 1
        if len(self._memory) > 1 and alike and self._failures <= 2:
            self._memory.insert(-1, seen)  # a failure, too, tells of the curvature
            return True
        if len(self._memory) > 1:
            self._memory = self._memory[-1:]
            return True
        if self.damping < 0.2:
            self._memory = [mixing.restarted(now, self._memory[0])]
        self.damping, self._length = self.damping / 3, min(self._length / 3, length)
        return self.damping > 1e-7

    def sharpen(self, accuracy: float | None = None) -> bool:
        """Repeat the round at the final accuracy. Return false if it had that already."""
        now, accuracy = self.now, accuracy or self.sweeper.fine(self.now)
        if now.run.accuracy <= 2 * accuracy:
            return False
        self._count()
        self._accuracy, self.now = accuracy, self.sweeper.sweep(*now.run.plan, accuracy, now)
        self._memory = [mixing.renewed(self.now, self._memory[-1])]
        return True

    def charge(self, penalty: Penalty, *, alike: bool) -> None:
        """Change the penalty. If it is `alike`, what was learnt of the curvature stays."""
        before, old = self.now, self._memory[-1]
        self.sweeper.penalty, self.now = penalty, Round(before.plain, penalty)
        asked, ratio = old.asked, 1.0
        alike &= _faces(before) == _faces(self.now)
        if not alike and (self.now.on_cap or self.sweeper.terms.budget is not None):
            ratio = (self.now.mean_price + 1e-300) / (before.mean_price + 1e-300)
        # Such a control stays if the switching function grows.
        new = mixing.renewed(self.now, old, max(ratio, 1))
        shift = mixing.values_on(asked, new.found) - mixing.values_on(asked, old.found)
        earlier = [
            Memory(
                m.asked,
                asked.with_values(mixing.values_on(asked, m.found) + shift),
                m.seeds,
                m.gradient + new.gradient - old.gradient,
            )
            for m in self._memory[: -1 if alike else 0]
        ]
        self._memory = [*earlier, new]

    def _count(self) -> None:
        if self.rounds >= (limit := self.sweeper.limit):
            raise Stopped(f"the sweep used all {limit} rounds. Raise max_iterations", self.now)
        now, incumbent = self.now, self.sweeper.incumbent
        if self.rounds > _LONG / 3 and now.merit < incumbent:
            ceiling = now.merit + now.gaps.control + seeds.promise(now)
            if ceiling < incumbent:
                raise Stopped("these seeds are far behind the best", now)
        self.rounds += 1

    @property
    def level(self) -> bool:
        """Whether the climb is over. A long one settles for the objective's own accuracy."""
        now, sweeper = self.now, self.sweeper
        if now.residual <= sweeper.target:
            return True
        enough = min(3 * sweeper.accuracy, 3e4 * sweeper.target)
        return self.rounds > _LONG and now.error <= enough * max(abs(now.plain.objective), 1)

    def finish(self) -> Round:
        """Sweep to convergence."""
        while not self.level or self.sharpen():
            if not self.level and not self.step(self.now.residual):
                if self.now.residual <= 1e4 * self.sweeper.target:
                    break  # only integration noise is left, and it is far below the tolerance
                raise Stopped(STUCK, self.now)
        return self.now


def _improves(now: Round, trial: Round) -> bool:
    """Whether the merit rose. Below the integration error, the gradients tell."""
    before, after, gaps = now.run, trial.run, trial.gaps
    change = (trial.merit - now.merit) / max(now.scale, trial.scale)
    if abs(change) > 10 * (before.accuracy + after.accuracy) + 1e-14:
        return change > 0
    nearer = trial.residual < max(now.residual, 1e-16) and change > -before.accuracy - 1e-14
    if nearer or after.accuracy < before.accuracy / 30:
        return True
    spending, u, v = after.terms.spending, before.control(gaps.times), gaps.own
    if now.residual > 1e-6 and np.allclose(u, v, 1e-12, 0) and abs(change) < 1e-12:
        return True  # the switching function moves through a range in which the control stays
    gain = ((before.switching(gaps.times) + gaps.switching) / 2 * (v - u)).sum(axis=1)
    if after.terms.fixed_control is None:
        rate = spending.rate(v).sum(axis=1)
        more = rate - spending.rate(u).sum(axis=1)
        # Where both plans are on a cap, what one spends more is rounding.
        gain -= np.where(np.abs(more) < 1e-9 * rate, gaps.prices, gaps.price) * more
    slope = (before.seed_gradient + after.seed_gradient) / 2
    return bool(gaps.weights @ gain + slope @ (after.seeds - before.seeds) >= 0)


def _faces(now: Round) -> bytes:
    seeding, x = now.run.terms.seeding, now.run.seeds
    faces = [] if seeding.fixed is not None else [x == 0, x == seeding.simplex.cap]
    return np.concatenate([*faces, now.multipliers == 0]).tobytes()
