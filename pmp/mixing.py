"""The next worth to reply to: a damped step from Anderson's blend of the earlier rounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise, merge_times
from pmp.sweep import Round

# The lengths of step among which the damping chooses.
_LADDER = 0.25 ** np.arange(14)
_MOST_PIECES = 128


class Memory(NamedTuple):
    """A round without its per-node arrays: the worth that set its control, and that it found."""

    asked: Piecewise
    found: Piecewise
    seeds: Array
    gradient: Array


def remembered(now: Round, asked: Piecewise) -> Memory:
    """Return the memory of a round whose control is the reply to `asked`."""
    run, terms = now.run, now.run.terms
    if terms.periods is None:
        return Memory(asked, run.worth, run.seeds, run.seed_gradient)
    means = run.worth.integrals(terms.periods) / np.diff(terms.periods)[:, None]
    found, spending = Piecewise.constant(terms.periods, means), terms.spending
    if run.control.priced:
        # Beyond a bound any worth gives the same control, so take the nearest to what was found.
        curve = run.control.curve(found.times)
        price = np.abs(asked.values).sum(axis=2) / (np.abs(curve).sum(axis=2) + 1e-300)
        low, high = spending.thresholds(priced=True)[:2]
        with np.errstate(all="ignore"):
            least, most = (price[..., None] * edge for edge in (low, high))
        values = np.where(curve <= low, np.fmin(found.values, least), asked.values)
        asked = asked.with_values(np.where(curve >= high, np.fmax(found.values, most), values))
    return Memory(asked, found, run.seeds, run.seed_gradient)


def implied(now: Round) -> Piecewise:
    """Return a worth to which a round's control is the reply."""
    terms, control, found = now.run.terms, now.run.control, now.run.worth
    if terms.periods is None:
        breaks = merge_times(terms.horizon, terms.breaks, control.curve.breaks, found.breaks)
        grid = Piecewise(breaks, found.nodes, np.empty(0))
    else:
        grid = Piecewise.constant(terms.periods, np.empty(0))
    slopes = values_on(grid, control.curve)
    if not control.priced:
        slopes = terms.spending.slope(control.law(slopes))
    price = now.mean_price if now.on_cap else now.gaps.price
    return grid.with_values(slopes * (price if np.isfinite(price) else 1))


def values_on(grid: Piecewise, curve: Piecewise) -> Array:
    """Return a curve at the points of a grid. At a jump, each piece gets its own side."""
    if curve.breaks is grid.breaks and len(curve.nodes) == len(grid.nodes):
        return curve.values
    inward = np.minimum(1e-9 * grid.breaks[-1], np.diff(grid.breaks) / 4)[:, None]
    return curve(grid.times + inward * ((grid.nodes == 0) * 1.0 - (grid.nodes == 1)))


def mix(
    now: Round, memory: list[Memory], caution: float, length: float, pressure: float
) -> tuple[Piecewise, Array]:
    """Return the next worth and seeds. The last of `memory` is that of `now`.

    `caution` shortens the controls' step, `length` is the seeds', and `pressure` is a `Penalty`'s.
    """
    terms, gaps = now.run.terms, now.gaps
    level = gaps.weights @ (gaps.own + gaps.best) / (2 * terms.horizon)
    level = np.maximum(level, 1e-3 * level.max() + 1e-12)
    price = min(max(now.mean_price, 1e-12 * now.scale), 1e12 * now.scale)
    stiffness = price * np.maximum(terms.spending.curvature(level), 1e-300)
    grid = _refined(now, memory[-1].asked, stiffness)
    asked = np.array([values_on(grid, m.asked) for m in memory])
    miss = np.array([values_on(grid, m.found) for m in memory]) - asked

    damping = caution / (1 + _feedback(now) + pressure)
    if (terms.budget is not None or terms.conditions) and caution < 0.2:
        # A price ties the groups together, so only an even step is sure to lead uphill.
        damping = damping.min()

    simplex, x = terms.seeding.simplex, terms.seeding.fixed
    if x is None:
        seeds = np.array([m.seeds for m in memory])
        moved = np.array(
            [simplex.project(m.seeds + length * m.gradient / simplex.price) for m in memory]
        )
    blend = np.ones(1)
    if len(memory) > 1:
        # A miss hardly counts where the control is on a bound, and stays there.
        u, v = now.run.control(grid.times), gaps.reply(grid.times)
        live = ((u > 0) | (v > 0)) & (np.minimum(u, v) < terms.spending.upper)
        widths = (live + 1e-3) * np.diff(grid.breaks)[:, None, None] / len(grid.nodes)
        residuals = (miss * np.sqrt(widths / stiffness)).reshape(len(memory), -1)
        if x is None:
            residuals = np.hstack([residuals, (moved - seeds) * np.sqrt(simplex.price / length)])
        blend = _least_blend(residuals)
    worth = grid.with_values(np.tensordot(blend, asked + damping * miss, 1))
    return worth, simplex.tidy(blend @ moved) if x is None else x


def _refined(now: Round, asked: Piecewise, stiffness: Array) -> Piecewise:
    """Return the grid of `asked`, with pieces halved where it is too coarse for the worth found.

    A grid that only gains points holds every earlier worth exactly. That matters when the cost is
    nearly linear, where the least change of the worth moves the control from bound to bound.
    """
    gaps, n = now.gaps, len(asked.breaks) - 1
    if now.run.terms.periods is not None or n >= _MOST_PIECES:
        return asked
    error = asked.with_values(values_on(asked, now.run.worth))(gaps.times) - gaps.worth
    piece = np.searchsorted(asked.breaks[1:-1], gaps.times)
    loss = np.bincount(piece, gaps.weights * (error**2 / stiffness).sum(axis=1), n)
    left = max(now.residual, 1e-15) * now.scale
    coarse = (loss > 0.03 * left / n) & (loss > 0.01 * loss.max())
    if not coarse.any():
        return asked
    middles = (asked.breaks[1:] + asked.breaks[:-1]) / 2
    return Piecewise(np.union1d(asked.breaks, middles[coarse]), asked.nodes, np.empty(0))


def _feedback(now: Round) -> Array:
    """Return how much of a rise in each group's worth its own control takes back, shape (M,).

    Converting a node removes it from the audience, so more control lowers its own worth. The
    damping is the step that balances this effect alone, found along the true control law.
    """
    terms, times, weights = now.run.terms, now.gaps.times, now.gaps.weights
    spending = terms.spending
    here, there = (
        u.curve(times) if u.priced else spending.slope(u(times))
        for u in (now.run.control, now.gaps.reply)
    )
    miss, ladder = there - here, _LADDER[:, None]
    moves = np.abs(spending.best(here + ladder[..., None] * miss) - spending.best(here))
    lost = terms.effect * (weights @ (np.abs(there) * moves)) * (weights @ moves)
    feedback = lost / (ladder * (weights @ (np.abs(miss) * moves)) + 1e-300)
    return 1 / np.maximum(np.minimum(ladder, 1 / (1 + feedback)).max(axis=0), 1e-30) - 1


def _least_blend(residuals: Array) -> Array:
    """Return the weights, summing to 1, of the shortest combination of the rows."""
    changes = residuals[:-1] - residuals[-1]
    sizes = np.linalg.norm(changes, axis=1) + 1e-300
    changes /= sizes[:, None]
    gram = changes @ changes.T + 1e-10 * np.eye(len(changes))
    earlier = np.linalg.solve(gram, -changes @ residuals[-1]) / sizes
    return np.append(earlier, 1 - earlier.sum())
