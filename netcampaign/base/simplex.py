"""The seed shares that may be chosen: ``0 <= x <= cap`` and ``price @ x == total``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netcampaign.base.piecewise import Array


@dataclass(frozen=True, eq=False)
class Simplex:
    """`price`, shape (M,), is the seed fraction that seeding the whole of each group uses up."""

    price: Array
    cap: Array
    total: float

    def only_point(self) -> Array | None:
        """Return the seeds if the simplex leaves no choice."""
        full = self.total >= self.price @ self.cap * (1 - 1e-12)
        if full or self.total == 0 or np.count_nonzero(self.cap) == 1:
            return self.cap.copy() if full else self.uniform()
        return None

    def uniform(self) -> Array:
        """Return the same share for every group, as far as its cap allows."""
        return self.project(np.zeros_like(self.cap))

    def project(self, x: Array) -> Array:
        """Return the point nearest to `x`, in the norm weighted by `price`."""
        # What clip(x + shift) uses is piecewise linear in the shift: walk its corners.
        corners = np.concatenate([-x, self.cap - x])
        order = np.argsort(corners)
        slope = np.cumsum(np.concatenate([self.price, -self.price])[order])
        used = np.concatenate([[0], np.cumsum(np.maximum(slope[:-1], 0) * np.diff(corners[order]))])
        point = np.clip(x + np.interp(self.total, used, corners[order]), 0, self.cap)
        return self._settle(point)

    def tidy(self, x: Array) -> Array:
        """Project, and put on its bound each share that an interior-point method left beside it."""
        near = 1e-7 * np.minimum(self.cap, self.total / self.price)
        snapped = np.where(x < near, 0, np.where(x > self.cap - near, self.cap, x))
        settled = self._settle(snapped)
        exact = abs(self.price @ settled - self.total) <= 1e-13 * self.total
        return settled if exact else self.project(x)

    def _settle(self, x: Array) -> Array:
        """Spread what rounding left over the groups that are not on a bound."""
        free = (x > 0) & (x < self.cap)
        if free.any():
            x = x + free * (self.total - self.price @ x) / self.price[free].sum()
        return np.clip(x, 0, self.cap)

    def fill(self, merit: Array, low: Array | float = 0.0, high: Array | None = None) -> Array:
        """Return the vertex that fills groups from `low` to `high` in falling order of `merit`."""
        x = np.zeros_like(self.cap) + low
        high = self.cap if high is None else high
        order = np.argsort(-merit, kind="stable")
        room = (self.price * (high - x))[order]
        left = self.total - self.price @ x - (np.cumsum(room) - room)
        x[order] += np.clip(left, 0, room) / self.price[order]
        return np.minimum(x, high)
