"""Control parametrisation: a few values per group, made to keep to the cap and budget."""

from __future__ import annotations

import numpy as np

from netcampaign.base.errors import Infeasible
from netcampaign.base.piecewise import Array, Piecewise, merge_times, quadrature
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.conditions import Cap
from netcampaign.problem.data import ProblemData
from netcampaign.process.reverse.layout import running_integral, time_grid

_PIECES, _FEWER_PIECES, _MANY_GROUPS = 16, 8, 20
_SWITCHES = 48  # the steps of a control whose cost is linear


class Basis:
    """A control is K values per group, shape (K, M), joined by straight lines or held in steps.

    Attributes
    ----------
    times : ndarray, shape (G + 1,)
        The grid of the RR sets.
    curves : ndarray, shape (G + 1, K)
        The integral of each basis function up to those times.
    points, weights : ndarray, shapes (Q, K) and (Q,)
        The basis functions at the points of a quadrature rule, and its weights.
    upper : ndarray, shape (K, M)
    exposure : sparse array, shape (M, Q)
        The rate at which a unit of each column informs each class of nodes.
    caps : ndarray, shape (K,)
        If the values spend at most these rates, the control keeps to the cap at all times.
    """

    def __init__(self, data: ProblemData) -> None:
        self._spending, self._budget = data.spending, data.budget
        cap, stepped = data.conditions.cap, data.periods is not None or data.spending.linear
        corners = np.empty(0) if cap is None else cap.corners
        pieces = _PIECES if len(data.effect) <= _MANY_GROUPS else _FEWER_PIECES
        even = np.linspace(0, data.horizon, 1 + (_SWITCHES if stepped else pieces))
        breaks = merge_times(data.horizon, corners, even)
        self.breaks = breaks = breaks if data.periods is None else data.periods
        first = np.arange(len(breaks) - 1)
        if stepped:
            self._places, nodes = first[:, None], np.array([0.5])
        else:  # the control may jump where the cap has a corner
            first = first + np.isin(breaks[:-1], corners).cumsum()
            self._places, nodes = np.column_stack([first, first + 1]), np.array([0.0, 1.0])
        size = int(self._places.max()) + 1
        self._shape = Piecewise(breaks, nodes, np.eye(size)[self._places], breaks[1:-1])
        self.times = time_grid(data, breaks)
        self.curves = running_integral(self._shape, self.times)
        points, weights = quadrature(breaks, 1 if stepped else 3)
        self.points, self.weights = self._shape(points.ravel()), weights.ravel()
        self.points[np.abs(self.points) < 1e-12] = 0
        self.exposure = data.flows.exposure(len(data.effect))
        self.caps = np.full(size, np.inf) if cap is None else self._caps(cap)
        self.upper = np.where(self.caps[:, None] > 0, data.spending.upper, 0.0)

    def _caps(self, cap: Cap) -> Array:
        """The cost is convex, so between two values the spending stays below their chord."""
        caps, inside = np.full(self.curves.shape[1], np.inf), np.linspace(1e-7, 1 - 1e-7, 17)
        times = (self.times[:-1, None] + np.diff(self.times)[:, None] * inside).ravel()
        cuts = np.searchsorted(times, self.breaks[1:-1])
        pieces = zip(self._places, np.split(times, cuts), np.split(cap(times), cuts), strict=True)
        for places, t, limit in pieces:
            ends = np.array(limit.min())
            if len(places) > 1 and np.isfinite(limit).all() and limit[[0, -1]].any():
                chord = np.interp(t, t[[0, -1]], limit[[0, -1]])
                ends = limit[[0, -1]] * (limit[chord > 0] / chord[chord > 0]).min()
            caps[places] = np.minimum(caps[places], ends)
        return np.where(caps > 1e-9 * caps[np.isfinite(caps)].max(initial=0), caps, 0.0)

    def control(self, values: Array) -> ControlCurve:
        """Return the control of these values."""
        return ControlCurve(self._shape.with_values(values[self._places]), self._spending)

    def settled(self, values: Array, unit: Array) -> Array:
        """Return values near these that keep to the cap, and spend just the budget, if any.

        `unit`, shape (M,), is a control of the usual size.
        """
        from scipy.optimize import brentq

        budget = self._budget
        if not budget:
            return self._capped(values)

        def moved(s: float) -> Array:
            return self._capped((1 + s) * values + max(s, 0) ** 3 * unit)

        def excess(s: float) -> float:
            return self.control(moved(s)).cost / budget - 1

        low, high = -1.0, 0.0
        while (over := excess(high)) < -1e-12 and high < 1e5:
            low, high = high, max(10 * high, 1e-3)
        if over < -1e-6:
            raise Infeasible(
                f"budget {budget:g} cannot be spent within max_spending_rate. The nearest that can "
                f"is {budget * (1 + over) * (1 - 1e-5):.6g}. Lower the budget, or raise the cap."
            )
        return moved(high if over <= 1e-12 else brentq(excess, low, high, xtol=1e-13))

    def _capped(self, values: Array) -> Array:
        values = np.clip(values, self._spending.lower, self.upper)
        over = np.flatnonzero(self._spending.rate(values).sum(axis=1) > self.caps)
        low, high = np.full(len(over), -60.0), np.zeros(len(over))
        for _ in range(50 if len(over) else 0):
            middle = (low + high) / 2
            rates = self._spending.rate(
                self._spending.clip(np.exp(middle)[:, None] * values[over])
            ).sum(axis=1)
            fits = rates <= self.caps[over]
            low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        values[over] *= np.exp(low)[:, None]
        return self._spending.clip(values)
