"""A control as a function of time, with its exact kinks and cost."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netcampaign.base.piecewise import Array, Piecewise, basis, gauss_rule, lagrange, merge_times
from netcampaign.problem.spending import Spending

_SCAN = np.linspace(0, 1, 33)
# Beyond this many kinks each belongs to a small group, and integrators may step across them.
MOST_KINKS = 48
# As parts of the horizon: surely on one side of a corner, and so near that two are one switch.
_BESIDE, _ONE_SWITCH = 1e-8, 3e-3
# A smaller step between two pieces, as a part of the control's size, is the mesh's own roughness.
_A_JUMP = 0.1


@dataclass(frozen=True, eq=False)
class ControlCurve:
    """All M columns of the controls.

    If `priced`, `curve` is the switching function over the price of spending, and u solves ``g'(u)
    = curve`` within its bounds. That curve is smooth even where a bound gives u a kink.
    Otherwise `curve` is u itself, clipped to the bounds.
    """

    curve: Piecewise
    spending: Spending
    priced: bool = False

    @classmethod
    def stepwise(cls, spending: Spending, breaks: ArrayLike, levels: ArrayLike) -> ControlCurve:
        """Return the control that holds `levels[k]`, shape (M,), between breaks k and k + 1."""
        return cls(Piecewise.constant(breaks, np.asarray(levels)), spending)

    def law(self, values: Array, group: Any = slice(None)) -> Array:
        """Return the u that belongs to values of `curve`."""
        return (self.spending.best if self.priced else self.spending.clip)(values, group)

    def at(self, t: float) -> Array:
        """Return u at one time, shape (M,)."""
        return self.law(self.curve.at(t))

    def __call__(self, t: ArrayLike) -> Array:
        """Return u at an array of times, shape (*t.shape, M)."""
        return self.law(self.curve(t))

    @functools.cached_property
    def _crossings(self) -> tuple[Array, Array, Array]:
        """The piece, group and position in [0, 1] of each point where u or its cost kinks."""
        curve, free = self.curve, self.spending.upper > self.spending.lower
        levels = self.spending.thresholds(self.priced)
        above = basis(curve.nodes, _SCAN) @ curve.values > levels[:, None, None]
        changes = (above[:, :, 1:] != above[:, :, :-1]) & free
        if not changes.any():
            return np.empty(0, int), np.empty(0, int), np.empty(0)
        side, piece, cell, group = np.nonzero(changes)
        excess = (curve.values[piece, :, group] - levels[side, group, None])[..., None]
        low, width, rows = _SCAN[cell], _SCAN[1], np.arange(len(cell))
        for _ in range(2):  # scan the cell of each crossing in turn, and then interpolate
            scan = (lagrange(curve.nodes, low[:, None] + width * _SCAN) @ excess)[..., 0]
            cell = ((scan[:, 1:] > 0) != (scan[:, :1] > 0)).argmax(axis=1)
            low, width = low + width * _SCAN[cell], width * _SCAN[1]
        left, right = np.abs(scan[rows, cell]), np.abs(scan[rows, cell + 1])
        return piece, group, low + width * left / (left + right + 1e-300)

    @property
    def kinks(self) -> Array:
        """The times at which a control meets or leaves a bound, or a tier of its cost."""
        piece, _, position = self._crossings
        return self.curve.breaks[piece] + position * self.curve.widths[piece]

    @functools.cached_property
    def corners(self) -> Array:
        """The times of jumps and kinks that integrators should not step across."""
        breaks, kinks = self.curve.breaks, self.kinks
        if not len(kinks) and not len(self.curve.corners):
            return self.curve.corners
        kept = kinks if len(kinks) <= MOST_KINKS else kinks[:0]
        return merge_times(breaks[-1], self.curve.corners, kept)[1:-1]

    @functools.cached_property
    def switches(self) -> Array:
        """The corners at which a control jumps, or meets or leaves a bound: one for each switch."""
        times, horizon = self.corners, self.curve.breaks[-1]
        before, after = (self(times + side * _BESIDE * horizon) for side in (-1, 1))
        sizes = self(self.curve.times.ravel()).max(axis=0)
        steps = np.abs(after - before) / np.where(sizes > 0, sizes, 1)
        changes = steps > _A_JUMP
        for bound in (self.spending.lower, self.spending.upper):
            changes |= (before == bound) != (after == bound)
        found = []
        for changed, step in zip(changes.T, steps.T, strict=True):
            own = np.flatnonzero(changed)
            apart = np.flatnonzero(np.diff(times[own]) > _ONE_SWITCH * horizon) + 1
            found += [near[step[near].argmax()] for near in np.split(own, apart) if len(near)]
        return times[sorted(set(found))]

    @functools.cached_property
    def spent(self) -> Array:
        """The integral of g_m(u_m) over each piece of `curve`, shape (n, M)."""
        curve = self.curve
        points, weights = gauss_rule(len(curve.nodes) + 8)
        u = self.law(basis(curve.nodes, points) @ curve.values)
        mean = weights @ self.spending.rate(u)
        piece, group, position = self._crossings
        if len(piece):  # integrate these pieces again, from kink to kink
            mean[piece, group] = 0
            pairs = np.unique(piece * mean.shape[1] + group)
            pair = np.concatenate([piece * mean.shape[1] + group, pairs])
            end = np.concatenate([position, np.ones(len(pairs))])
            order = np.lexsort((end, pair))
            pair, end = pair[order], end[order]
            start = np.where(np.diff(pair, prepend=-1) == 0, np.roll(end, 1), 0)
            piece, group = np.divmod(pair, mean.shape[1])
            weighting = lagrange(curve.nodes, start + np.outer(points, end - start))
            u = self.law((weighting * curve.values[piece, :, group]).sum(axis=2), group)
            np.add.at(
                mean, (piece, group), (end - start) * (weights @ self.spending.rate(u, group))
            )
        return mean * np.diff(curve.breaks)[:, None]

    @functools.cached_property
    def cost(self) -> float:
        """The whole cost."""
        return float(self.spent.sum())
