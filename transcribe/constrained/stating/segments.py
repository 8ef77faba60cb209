"""Each control as a sum of portions, one per tier of its cost, so that every cost is smooth."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.problem.data import ProblemData

# Some costs have no finite curvature at 0.
TINY = 1e-30
_BESIDE = 1e-10


class Segments:
    """C = tiers x M portions. The cost is convex, so an optimum fills a group's tiers in order.

    Most costs have one tier, and the portions are then the controls.

    Attributes
    ----------
    group : ndarray of int, shape (C,)
    low, high : ndarray, shape (C,)
    """

    def __init__(self, terms: ProblemData) -> None:
        self.spending = spending = terms.spending
        self._size, edges = len(spending.upper), np.r_[0, spending.jumps, np.inf]
        self.group = np.tile(np.arange(self._size), len(edges) - 1)
        self._start = np.repeat(edges[:-1] * (1 + _BESIDE), self._size)
        end = np.repeat(edges[1:] * (1 - _BESIDE), self._size)
        self.high = np.maximum(np.minimum(end, spending.upper[self.group]) - self._start, 0)
        self.low = np.zeros_like(self.high)
        self._paid = spending.rate(self._start, self.group)
        if terms.fixed_control is not None:
            self.low = self.high = self.split(terms.fixed_control)

    def __len__(self) -> int:
        return len(self.group)

    def split(self, u: Array) -> Array:
        """Turn controls, (..., M), into portions, (..., C)."""
        return np.clip(u[..., self.group] - self._start, self.low, self.high)

    def join(self, p: Array) -> Array:
        """Sum (..., C) to (..., M)."""
        return p.reshape(*p.shape[:-1], -1, self._size).sum(axis=-2)

    def rate(self, p: Array) -> Array:
        """Return what each portion costs per unit time."""
        return self.spending.rate(self._start + np.maximum(p, 0), self.group) - self._paid

    def slope(self, p: Array) -> Array:
        """Return the first derivative of `rate`."""
        return self.spending.slope(self._start + np.maximum(p, 0), self.group)

    def curvature(self, p: Array) -> Array:
        """Return the second derivative of `rate`."""
        u = np.maximum(self._start + p, TINY)
        return self.spending.curvature(u.reshape(*p.shape[:-1], -1, self._size)).reshape(p.shape)

    def symbolic(self, p: Any) -> tuple[Any, Any]:
        """Return the controls and their costs per unit time, for columns of CasADi symbols."""
        u = ca.DM(self._start + TINY) + p
        rate = sum(
            ca.DM(factor[self.group]) * formula(u, ca) for factor, formula in self.spending.terms
        )
        return sum(ca.vertsplit(p, self._size)), sum(ca.vertsplit(rate - self._paid, self._size))
