"""Separable programming: each control as a sum of segments, one per tier of its cost.

IPOPT needs smooth functions, and the cost of each segment is smooth.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.problem.data import ProblemData

# Some costs have no finite curvature at 0.
TINY = 1e-30
_BESIDE = 1e-10  # a relative step that is surely on one side of a kink


class Segments:
    """C = tiers x M segments. The cost is convex, so an optimum fills a column's tiers in order.

    Most costs have one tier, and the segments are then the controls.

    Attributes
    ----------
    group : ndarray of int, shape (C,)
        The column of the controls that each belongs to.
    low, high : ndarray, shape (C,)
    """

    def __init__(self, data: ProblemData) -> None:
        self.spending = spending = data.spending
        self._size, jumps = len(spending.upper), spending.jumps
        self.group = np.tile(np.arange(self._size), len(jumps) + 1)
        start = np.append(np.zeros(self._size), jumps * (1 + _BESIDE))
        end = np.append(jumps * (1 - _BESIDE), np.full(self._size, np.inf))
        self._start = np.where(np.isinf(start), 0, start)
        top = np.where(np.isinf(start), 0, np.minimum(end, spending.upper[self.group]))
        self.high = np.maximum(top - self._start, 0)
        self.low = np.clip(spending.lower[self.group] - self._start, 0, self.high)
        self._paid = spending.rate(self._start, self.group)
        if data.fixed_control is not None:
            self.low = self.high = self.split(data.fixed_control)

    def __len__(self) -> int:
        return len(self.group)

    def split(self, u: Array) -> Array:
        """Turn controls, (..., M), into segments, (..., C)."""
        return np.clip(u[..., self.group] - self._start, self.low, self.high)

    def join(self, p: Array) -> Array:
        """Sum (..., C) to (..., M)."""
        return p.reshape(*p.shape[:-1], -1, self._size).sum(axis=-2)

    def _each(self, function: Any, p: Array, least: float) -> Array:
        u = np.maximum(self._start + np.maximum(p, 0), least)
        return function(u.reshape(*p.shape[:-1], -1, self._size)).reshape(p.shape)

    def rate(self, p: Array) -> Array:
        """Return what each segment costs per unit time."""
        return self._each(self.spending.rate, p, 0) - self._paid

    def slope(self, p: Array) -> Array:
        """Return the first derivative of `rate`."""
        return self._each(self.spending.slope, p, 0)

    def curvature(self, p: Array) -> Array:
        """Return the second derivative of `rate`."""
        return self._each(self.spending.curvature, p, TINY)

    def symbolic(self, p: Any) -> tuple[Any, Any]:
        """Return the controls and their costs per unit time, for columns of CasADi symbols."""
        costs = []
        for u in ca.vertsplit(ca.DM((self._start + TINY).tolist()) + p, self._size):
            for columns, unit, parts in self.spending.formulas:
                level = unit * u[columns, :]
                cost = ca.MX.zeros(level.shape)
                for factor, formula in parts:
                    cost += ca.DM(factor.tolist()) * formula(level, ca)
                costs.append(cost)
        rate = ca.vertcat(*costs) - ca.DM(self._paid.tolist())
        return sum(ca.vertsplit(p, self._size)), sum(ca.vertsplit(rate, self._size))
