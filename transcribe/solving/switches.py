"""Switching times of a bang-bang control, from polynomials that blur them.

A switch inside an interval shows there as a slope between the levels on either side. The jump
between those levels that has the same integral has the same effect, to second order. The next mesh
gets a break at its time, so the times converge much faster than by halving.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise, gauss_rule, lagrange, merge_times
from transcribe.forms.optimum import Optimum

# A control that leaves its levels for more intervals than this is on an arc of its own.
_MOST_BLURRED = 3
# As parts of the control's size, and of the horizon: what IPOPT does not tell apart.
_SAME_LEVEL, _SAME_TIME = 1e-6, 1e-6
# The part of its size by which rounding may break a row.
_ROUNDING = 1e-8


class Switch(NamedTuple):
    """A column jumps from `before` to `after` at `time`, which is between `start` and `end`."""

    column: int
    start: float
    end: float
    time: float
    before: float
    after: float


def sharpened(optimum: Optimum, curve: Piecewise) -> Piecewise:
    """Return the controls with each blurred switch as a jump, if the path constraints allow it."""
    functions = optimum.functions
    if functions.data.limits_change or optimum.path_multipliers[:, functions.path.on_shares].any():
        return curve
    found = [switch for m in _without_curvature(optimum) for switch in _switches(optimum, curve, m)]
    if not found:
        return curve
    sharp = _with_jumps(curve, found, functions.breaks)
    return sharp if _keeps_to_the_rows(optimum, sharp) else curve


def _without_curvature(optimum: Optimum) -> list[int]:
    functions = optimum.functions
    flat = functions.data.spending.flat | (optimum.prices == 0)
    return np.flatnonzero(flat & functions.formulas.affine).tolist()


def _switches(optimum: Optimum, curve: Piecewise, m: int) -> Iterator[Switch]:
    """Yield the switches of column m."""
    spending, u = optimum.functions.data.spending, curve.values[..., m]
    points, weights = gauss_rule(len(curve.nodes))
    means = u @ (weights @ lagrange(curve.nodes, points))
    same = _SAME_LEVEL * u.max()
    # A level is steady if it is a bound, or if the next or the last piece holds it too.
    level = np.ptp(u, axis=1) <= same
    held = level[1:] & level[:-1] & (np.abs(np.diff(means)) <= same)
    on_bound = (u[:, 0] == spending.lower[m]) | (u[:, 0] == spending.upper[m])
    steady = np.flatnonzero(level & (on_bound | np.append(held, False) | np.append(False, held)))
    for last, first in zip([-1, *steady], [*steady, len(u)], strict=True):
        blurred = slice(last + 1, first)
        if not 0 < first - last - 1 <= _MOST_BLURRED or not len(steady):
            continue
        # At either end of the horizon, the level beyond is the bound towards which it moves.
        known = u[last, 0] if last >= 0 else u[first, 0]
        beyond = spending.upper[m] if means[blurred].mean() > known else spending.lower[m]
        before = u[last, 0] if last >= 0 else beyond
        after = u[first, 0] if first < len(u) else beyond
        low, high = sorted([before, after])
        between = low - same <= u[blurred].min() and u[blurred].max() <= high + same
        if between and same < high - low < np.inf:
            start, end = curve.breaks[last + 1], curve.breaks[first]
            time = start + curve.widths[blurred] @ (means[blurred] - after) / (before - after)
            yield Switch(m, start, end, float(np.clip(time, start, end)), before, after)


def _with_jumps(curve: Piecewise, found: list[Switch], fixed: Array) -> Piecewise:
    """Cut the pieces at the switches. Those that all but coincide, as under a cap, become one."""
    times = fixed.tolist()
    for k, switch in enumerate(found):
        nearest = min(times, key=lambda time: abs(time - switch.time))
        if abs(nearest - switch.time) < _SAME_TIME * fixed[-1]:
            found[k] = switch._replace(time=nearest)
        else:
            times.append(switch.time)
    breaks = merge_times(fixed[-1], times, curve.breaks)
    middles = (breaks[1:] + breaks[:-1]) / 2
    piece = np.searchsorted(curve.breaks, middles) - 1
    at = breaks[:-1, None] + np.diff(breaks)[:, None] * curve.nodes
    positions = (at - curve.breaks[piece, None]) / curve.widths[piece, None]
    # Measured from a piece's first value, a level stays exactly what it was.
    first = curve.values[piece, :1]
    values = first + lagrange(curve.nodes, positions) @ (curve.values[piece] - first)
    for m, start, end, time, before, after in found:
        inside = (start < middles) & (middles < end)
        values[inside, :, m] = np.where(middles[inside] < time, before, after)[:, None]
    return Piecewise(breaks, curve.nodes, values)


def _keeps_to_the_rows(optimum: Optimum, curve: Piecewise) -> bool:
    functions, path = optimum.functions, optimum.functions.path
    on_controls = path.on_controls & ~path.on_shares
    if not on_controls.any():
        return True
    times = (curve.breaks[:-1, None] + curve.widths[:, None] * gauss_rule(4)[0]).ravel()
    shares = np.zeros((len(times), len(functions.share_states)))
    u = functions.data.spending.clip(curve(times))
    at = functions.arguments(times, u, optimum.values.z, shares)
    return bool((path.excess(at) / path.sizes(at))[:, on_controls].max() <= _ROUNDING)
