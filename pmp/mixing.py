"""Anderson mixing: the next switching function, by a damped step from a blend of earlier rounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise, merge_times
from netcampaign.plan.control import ControlCurve
from pmp.penalty import Penalty
from pmp.sweep import Round

# The lengths of step among which the damping chooses.
_LADDER = 0.25 ** np.arange(14)
_MOST_PIECES = 128


class Memory(NamedTuple):
    """A round without its per-node arrays: the switching functions that went in and came out.

    `price` turned `asked` into the control's slopes, where that has been `_drawn_in`.
    """

    asked: Piecewise
    found: Piecewise
    seeds: Array
    gradient: Array
    price: Array | float | None = None


def remembered(now: Round, asked: Piecewise | None = None) -> Memory:
    """Return the memory of a round whose control follows from `asked`, if that is known."""
    run = now.run
    if asked is None:
        price = now.mean_price if now.on_cap else now.gaps.price
        return _implied(now, price if np.isfinite(price) else 1.0)
    if run.terms.periods is None:
        return Memory(asked, run.switching, run.seeds, run.seed_gradient)
    slopes = _slopes(run.control, run.control.curve(asked.times))
    sizes = [np.abs(values).sum(axis=2, keepdims=True) for values in (asked.values, slopes)]
    return _implied(now, np.where(sizes[1] > 0, sizes[0], 1) / np.where(sizes[1] > 0, sizes[1], 1))


def renewed(now: Round, old: Memory, factor: float = 1.0) -> Memory:
    """Return the memory of the same plan seen afresh, with `asked` times `factor`."""
    price = None if old.price is None else old.price * factor
    if now.run.terms.periods is not None and price is not None:
        return _implied(now, price)
    asked = old.asked.with_values(old.asked.values * factor)
    return Memory(asked, now.run.switching, old.seeds, now.run.seed_gradient, price)


def restarted(now: Round, old: Memory) -> Memory:
    """Return the memory from which to start again, when short steps fail too."""
    fresh = old.price is not None or len(old.asked.breaks) > _MOST_PIECES / 2
    return old if fresh else remembered(now)


def _implied(now: Round, price: Array | float) -> Memory:
    """Take, of the switching functions that give a round's control, one near to that found.

    Beyond a bound all values give the same control. One that lies far out would take many damped
    steps to come back.
    """
    run, best, periods = now.run, now.gaps.maximiser, now.run.terms.periods
    data, control, found = run.terms, run.control, run.switching
    if periods is None:
        kinks = control.corners, best.corners, control.curve.breaks
        breaks = merge_times(data.horizon, data.breaks, *kinks, found.breaks)
        grid = Piecewise(breaks, found.nodes, np.empty(0))
    else:
        means = found.integrals(periods) / np.diff(periods)[:, None]
        grid = found = Piecewise.constant(periods, means)
    here, there = (_slopes(u, values_on(grid, u.curve)) for u in (control, best))
    asked = grid.with_values(price * _drawn_in(now, here, there))
    return Memory(asked, found, run.seeds, run.seed_gradient, price)


def _slopes(control: ControlCurve, values: Array) -> Array:
    return values if control.priced else control.spending.slope(control.law(values))


def _drawn_in(now: Round, here: Array, there: Array) -> Array:
    """Move slopes towards `there` for as long as the control stays on a bound or between tiers."""
    zero, full, *kinks = now.run.terms.spending.thresholds(priced=True)
    for low, high in [(-np.inf, zero), (full, np.inf), *zip(kinks[::2], kinks[1::2], strict=True)]:
        here = np.where((low <= here) & (here <= high), np.clip(there, low, high), here)
    return here


def values_on(grid: Piecewise, curve: Piecewise) -> Array:
    """Return a curve at the points of a grid. At a jump, each piece gets its own side."""
    if curve.breaks is grid.breaks and len(curve.nodes) == len(grid.nodes):
        return curve.values
    inward = np.minimum(1e-9 * grid.breaks[-1], np.diff(grid.breaks) / 4)[:, None]
    return curve(grid.times + inward * ((grid.nodes == 0) * 1.0 - (grid.nodes == 1)))


def mix(
    now: Round, memory: list[Memory], damping: float, length: float, penalty: Penalty | None
) -> tuple[Piecewise, Array]:
    """Return the next switching function and seeds. The last of `memory` is that of `now`.

    `damping` shortens the controls' step, and `length` is the seeds'.
    """
    data, gaps = now.run.terms, now.gaps
    level = gaps.weights @ (gaps.own + gaps.best) / (2 * data.horizon)
    level = np.maximum(level, 1e-3 * level.max() + 1e-12)
    price = min(max(now.mean_price, 1e-12 * now.scale), 1e12 * now.scale)
    stiffness = price * np.maximum(data.spending.curvature(level), 1e-300)
    grid = _refined(now, memory[-1].asked, stiffness)
    asked = np.array([values_on(grid, m.asked) for m in memory])
    miss = np.array([values_on(grid, m.found) for m in memory]) - asked

    step = damping * _damping(now, penalty, memory[-1].price is not None)
    if (data.budget is not None or data.conditions) and damping < 0.2:
        # A price ties the groups together, so only an even step is sure to lead uphill.
        step = step.min()

    simplex, x = data.seeding.simplex, data.seeding.fixed
    if x is None:
        seeds = np.array([m.seeds for m in memory])
        moved = np.array(
            [simplex.project(m.seeds + length * m.gradient / simplex.price) for m in memory]
        )
    blend = np.ones(1)
    if len(memory) > 1:
        # A miss hardly counts where the control is on a bound, and stays there.
        live = _live(now, now.run.control(grid.times), gaps.maximiser(grid.times))
        widths = (live + 1e-3) * np.diff(grid.breaks)[:, None, None] / len(grid.nodes)
        residuals = (miss * np.sqrt(widths / stiffness)).reshape(len(memory), -1)
        if x is None:
            residuals = np.hstack([residuals, (moved - seeds) * np.sqrt(simplex.price / length)])
        blend = _least_blend(residuals)
    switching = grid.with_values(np.tensordot(blend, asked + step * miss, 1))
    return switching, simplex.tidy(blend @ moved) if x is None else x


def _refined(now: Round, asked: Piecewise, stiffness: Array) -> Piecewise:
    """Return the grid of `asked`, with pieces halved where it is too coarse for `found`.

    A grid that only gains points holds every earlier curve exactly. That matters when the cost is
    nearly linear, where the least change of the curve moves the control from bound to bound.
    """
    gaps, n = now.gaps, len(asked.breaks) - 1
    if now.run.terms.periods is not None or n >= _MOST_PIECES:
        return asked
    error = asked.with_values(values_on(asked, now.run.switching))(gaps.times) - gaps.switching
    error *= _live(now, gaps.own, gaps.best)
    piece = np.searchsorted(asked.breaks[1:-1], gaps.times)
    loss = np.bincount(piece, gaps.weights * (error**2 / stiffness).sum(axis=1), n)
    left = max(now.residual, 1e-15) * now.scale
    coarse = (loss > 0.03 * left / n) & (loss > 0.01 * loss.max())
    if not coarse.any():
        return asked
    middles = (asked.breaks[1:] + asked.breaks[:-1]) / 2
    return Piecewise(np.union1d(asked.breaks, middles[coarse]), asked.nodes, np.empty(0))


def _live(now: Round, u: Array, v: Array) -> Array:
    """Say where two controls are not on the same bound."""
    spending = now.run.terms.spending
    return (np.maximum(u, v) > spending.lower) & (np.minimum(u, v) < spending.upper)


def _damping(now: Round, penalty: Penalty | None, drawn_in: bool) -> Array:
    """Return how much of the way from `asked` to `found` each group goes, shape (M,).

    Converting a node removes it from the audience, so more control lowers its own gain, and it
    lowers the multipliers. The step balances these two effects along the true control law.
    """
    data, times, weights = now.run.terms, now.gaps.times, now.gaps.weights
    spending = data.spending
    here, there = (_slopes(u, u.curve(times)) for u in (now.run.control, now.gaps.maximiser))
    if drawn_in:
        here = _drawn_in(now, here, there)
    miss, ladder, u = there - here, _LADDER[:, None], spending.best(here)
    moves = np.abs(spending.best(here + ladder[..., None] * miss) - u)
    lost = data.effect * (weights @ (np.abs(there) * moves)) * (weights @ moves)
    feedback = lost / (ladder * (weights @ (np.abs(miss) * moves)) + 1e-300)
    step = np.minimum(ladder, 1 / (1 + feedback)).max(axis=0)
    if penalty is None or data.fixed_control is not None:  # then a price may be infinite
        return step
    best = 0.0
    for part in _LADDER:
        doses = weights[:, None] * (spending.best(here + part * step * miss) - u)
        gain = float(now.gaps.prices @ (miss * doses).sum(axis=1))
        lost = max(penalty.pushback(now.slack, times, doses), 0)
        best = max(best, min(part, 1 / (1 + lost / (part * gain)) if gain > 0 else 1))
        if best >= part / 4:
            break
    return best * step


def _least_blend(residuals: Array) -> Array:
    """Return the weights, summing to 1, of the shortest combination of the rows."""
    changes = residuals[:-1] - residuals[-1]
    sizes = np.linalg.norm(changes, axis=1) + 1e-300
    changes /= sizes[:, None]
    gram = changes @ changes.T + 1e-10 * np.eye(len(changes))
    earlier = np.linalg.solve(gram, -changes @ residuals[-1]) / sizes
    return np.append(earlier, 1 - earlier.sum())
