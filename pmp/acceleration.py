"""The sweep with Anderson acceleration, and a safeguard that makes it converge from anywhere."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.meanfield.optimality import reply
from netcampaign.plan.control import Control
from pmp import seeds
from pmp.penalty import Penalty
from pmp.sweep import Round, Stopped, Sweeper

_MEMORY = 8
COARSEST = 1e-3
STUCK = "no step of the sweep improves the plan. Raise tol"


class _Memory(NamedTuple):
    """A round without its per-node arrays: the worth that set its control, and that it found."""

    asked: Piecewise
    found: Piecewise
    seeds: Array
    gradient: Array


class Climb:
    """Rounds that raise the merit. A step that lowers it is undone and tried shorter.

    Parameters
    ----------
    first : Round
    asked : Piecewise, optional
        The worth to which the first round's control is the reply.
    """

    def __init__(self, sweeper: Sweeper, first: Round, asked: Piecewise | None = None) -> None:
        self.sweeper, self.now, self.rounds = sweeper, first, 1
        found, run = first.run.worth, first.run
        if asked is None:
            slopes = sweeper.terms.spending.slope(run.control(found.times))
            asked = found.with_values(mean_price(first) * slopes)
        self._memory = [_Memory(asked, found, run.seeds, run.seed_gradient)]
        self.caution, self._length, self._accuracy = 1.0, 1 / first.scale, COARSEST

    @property
    def asked(self) -> Piecewise:
        """The worth to which the present control is the reply."""
        return self._memory[-1].asked

    def proposal(self, caution: float = 1.0) -> tuple[Piecewise, Array]:
        """Return the next worth and seeds to try."""
        penalty = self.sweeper.penalty
        pressure = 0.0 if penalty is None else penalty.pressure(self.now.multipliers)
        return _mix(self.now, self._memory, caution * self.caution, self._length, pressure)

    def step(self, left: float) -> bool:
        """Try one step, where about `left` remains to gain. Return false if none can improve."""
        sweeper, now = self.sweeper, self.now
        self._count()
        # Integrate only as finely as the remaining error can notice.
        accuracy = min(self._accuracy, 1e-3 * math.sqrt(left))
        if left <= 1e3 * sweeper.target:
            accuracy = min(accuracy, sweeper.fine(now))
        self._accuracy = max(accuracy, sweeper.fine(now) * self.caution)
        asked, x = self.proposal()
        trial = sweeper.sweep(reply(sweeper.terms, asked)[0], x, self._accuracy, now)
        length = seeds.next_length(now, trial, self._length)
        if _improves(now, trial):
            # A change of face makes the memory describe another function.
            kept = _MEMORY + min(len(now.slack), 2 * _MEMORY)
            self._memory = self._memory[-kept:] if _faces(now) == _faces(trial) else []
            self._memory.append(_Memory(asked, trial.run.worth, x, trial.run.seed_gradient))
            self.now, self._length, self.caution = trial, length, min(1.0, 1.5 * self.caution)
        elif len(self._memory) > 1:
            self._memory = self._memory[-1:]
        elif self.caution > 1e-6:
            self.caution, self._length = self.caution / 3, min(self._length / 3, length)
        else:
            return False
        return True

    def sharpen(self, accuracy: float | None = None) -> bool:
        """Repeat the round at the final accuracy. Return false if it had that already."""
        now, accuracy = self.now, accuracy or self.sweeper.fine(self.now)
        if now.run.accuracy <= 2 * accuracy:
            return False
        self._count()
        self._accuracy = accuracy
        self._become(self.sweeper.sweep(*now.run.plan, accuracy, now), [])
        return True

    def charge(self, penalty: Penalty, *, alike: bool) -> None:
        """Change the penalty. If it is `alike`, what was learnt of the curvature stays."""
        self.sweeper.penalty, before = penalty, self.now
        after = Round(before.plain, penalty)
        grid, kept = after.run.worth, []
        if alike and _faces(before) == _faces(after):
            shift = grid.values - before.run.worth(grid.times)
            tilt = after.run.seed_gradient - before.run.seed_gradient
            kept = [
                m._replace(
                    found=grid.with_values(m.found(grid.times) + shift), gradient=m.gradient + tilt
                )
                for m in self._memory[:-1]
            ]
        self._become(after, kept)

    def _become(self, now: Round, kept: list[_Memory]) -> None:
        run = now.run
        self._memory = [*kept, _Memory(self.asked, run.worth, run.seeds, run.seed_gradient)]
        self.now = now

    def _count(self) -> None:
        if self.rounds >= (limit := self.sweeper.limit):
            raise Stopped(f"the sweep used all {limit} rounds. Raise max_iterations", self.now)
        self.rounds += 1

    def finish(self) -> Round:
        """Sweep to convergence."""
        target = self.sweeper.target
        while self.now.residual > target or self.sharpen():
            if self.now.residual > target and not self.step(self.now.residual):
                if self.now.residual <= 1e4 * target:
                    break  # only integration noise is left, and it is far below the tolerance
                raise Stopped(STUCK, self.now)
        return self.now


def accelerated(sweeper: Sweeper, u: Control, x: Array) -> Round:
    """Sweep to convergence from a plan."""
    return Climb(sweeper, sweeper.sweep(u, x, max(COARSEST, sweeper.accuracy))).finish()


def mean_price(now: Round) -> float:
    """Return the price of spending, with a cap's multiplier, as a mean over time."""
    prices, weights = now.gaps.prices, now.gaps.weights
    if now.plain.terms.conditions.cap is None or not np.isfinite(prices).all():
        return now.gaps.price if math.isfinite(now.gaps.price) else 1.0
    return float(weights @ prices / weights.sum())


def _improves(now: Round, trial: Round) -> bool:
    """Whether the merit rose. Below the integration error, the gradients tell."""
    before, after = now.run, trial.run
    change = (trial.merit - now.merit) / max(now.scale, trial.scale)
    if abs(change) > 10 * (before.accuracy + after.accuracy) + 1e-14:
        return change > 0
    if trial.residual < max(now.residual, 1e-16) or after.accuracy < before.accuracy / 30:
        return True
    times, spending = trial.gaps.times, after.terms.spending
    u, v = before.control(times), after.control(times)
    gain = (before.worth(times) + after.worth(times)) / 2 * (v - u)
    if after.terms.fixed_control is None:
        more = spending.rate(v) - spending.rate(u)
        gain -= trial.gaps.price * more
        # Where both plans are on a cap, what one spends more is rounding.
        on_cap = np.abs(more.sum(axis=1)) < 1e-9 * spending.rate(v).sum(axis=1)
        if after.terms.conditions.cap is not None:
            gain -= (on_cap * (trial.gaps.prices - trial.gaps.price))[:, None] * more
    slope = (before.seed_gradient + after.seed_gradient) / 2
    return bool(trial.gaps.weights @ gain.sum(axis=1) + slope @ (after.seeds - before.seeds) >= 0)


def _faces(now: Round) -> bytes:
    x = now.run.seeds
    faces = [x == 0, x == now.run.terms.seeding.simplex.cap, now.multipliers == 0]
    return np.concatenate(faces).tobytes()


def _mix(
    now: Round, memory: list[_Memory], caution: float, length: float, pressure: float
) -> tuple[Piecewise, Array]:
    """Return the next worth and seeds: a damped step from the best blend of the earlier rounds."""
    terms, grid = now.run.terms, now.run.worth
    times = grid.times
    asked = np.array([m.asked(times) for m in memory])
    miss = np.array([m.found(times) for m in memory]) - asked

    # Converting a node removes it from the audience, so more control lowers its own worth.
    # The damping is the Newton step for that effect alone.
    widths = np.diff(grid.breaks)[:, None, None] / len(grid.nodes)
    level = (widths * (now.run.control(times) + now.gaps.reply(times))).sum(axis=(0, 1))
    level = np.maximum(level / (2 * terms.horizon), 1e-3 * level.max() + 1e-12)
    price = min(max(mean_price(now), 1e-12 * now.scale), 1e12 * now.scale)
    stiffness = price * np.maximum(terms.spending.curvature(level), 1e-300)
    free = (now.run.control(times) < terms.spending.upper) | (
        now.gaps.reply(times) < terms.spending.upper
    )
    feedback = terms.effect * (widths * free * np.abs(grid.values)).sum(axis=(0, 1)) / stiffness
    damping = caution / (1 + feedback + pressure)
    if (terms.budget is not None or terms.conditions) and caution < 0.2:
        # The price rescales all groups alike, so only an even step is sure to lead uphill.
        damping = damping.min()

    residuals = (miss * np.sqrt(widths / stiffness)).reshape(len(memory), -1)
    x = np.array([m.seeds for m in memory])
    if terms.seeding.fixed is None:
        simplex = terms.seeding.simplex
        moved = np.array(
            [simplex.project(m.seeds + length * m.gradient / simplex.price) for m in memory]
        )
        residuals = np.hstack([residuals, (moved - x) * np.sqrt(simplex.price / length)])
    blend = _least_blend(residuals)
    worth = grid.with_values(np.tensordot(blend, asked + damping * miss, 1))
    return worth, terms.seeding.simplex.tidy(
        blend @ moved
    ) if terms.seeding.fixed is None else terms.seeding.fixed


def _least_blend(residuals: Array) -> Array:
    """Return the weights, summing to 1, of the shortest combination of the rows."""
    changes = residuals[:-1] - residuals[-1]
    sizes = np.linalg.norm(changes, axis=1) + 1e-300
    changes /= sizes[:, None]
    gram = changes @ changes.T + 1e-10 * np.eye(len(changes))
    earlier = np.linalg.solve(gram, -changes @ residuals[-1]) / sizes
    return np.append(earlier, 1 - earlier.sum())
