"""A concave log-likelihood in a few rates: its maximum, and its profile intervals."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netcampaign.base.errors import Error
from netcampaign.base.piecewise import Array

# Half the 95 % point of chi-squared with one degree of freedom.
DROP = 1.920729410347062


class Peak(NamedTuple):
    """Some rates, and the log-likelihood there with its gradient and minus its Hessian."""

    rates: Array
    value: float
    slope: Array
    curvature: Array


@dataclass(frozen=True, eq=False)
class Likelihood:
    """``counts @ f(rates @ causes) - rates @ exposure``, for K rates that are at least 0.

    Attributes
    ----------
    causes : ndarray, shape (K, n)
        What multiplies each rate in the hazard of n kinds of adoption.
    counts : ndarray, shape (n,)
        How many adoptions there are of each kind.
    exposure : ndarray, shape (K,)
        What multiplies each rate in the integral of all the hazard that nodes withstood.
    periodic : bool
        Whether `causes` are integrals over a period, and ``f(z) = log(1 - exp(-z))``. Otherwise f
        is the logarithm.
    """

    causes: Array
    counts: Array
    exposure: Array
    periodic: bool

    def at(self, rates: Array) -> Peak:
        """Return the value and derivatives. It is minus infinity if an adoption has no cause."""
        z = rates @ self.causes
        if not (z > 0).all():
            return Peak(rates, -math.inf, np.zeros_like(rates), np.eye(len(rates)))
        chance = -np.expm1(-z) if self.periodic else z
        first = (1 - chance) / chance if self.periodic else 1 / z
        value = float(self.counts @ np.log(chance) - rates @ self.exposure)
        first *= self.counts
        curvature = (self.causes * (first / chance)) @ self.causes.T
        return Peak(rates, value, self.causes @ first - self.exposure, curvature)

    def guess(self) -> Array:
        """Return rates that each explain about as many adoptions, shape (K,)."""
        seen = self.exposure > 0
        share = self.counts.sum() / max(seen.sum(), 1)
        return np.where(seen, share / np.where(seen, self.exposure, 1), 0.0)

    def maximum(self, start: Array, held: Collection[int]) -> Peak:
        """Climb from `start` by Newton's method, without moving the rates numbered in `held`."""
        free = np.array([k not in held for k in range(len(start))]) & (self.exposure > 0)
        here = self.at(start)
        if here.value == -math.inf:
            here = self.at(np.where(free, self.guess(), start))
        for _ in range(500):
            step = self._step(here, free)
            gain = float(here.slope @ step)
            if gain < 1e-13:
                return here
            falling = step < 0
            room = np.where(falling, here.rates / np.where(falling, -step, 1), np.inf)
            length = min(1.0, room.min())
            while True:
                trial = self.at(np.where(room <= length, 0.0, here.rates + length * step))
                # The last term lets a step pass whose gain is below the sum's rounding error.
                if trial.value >= here.value + 0.1 * length * gain - 1e-13 * abs(here.value):
                    break
                length /= 2
            here = trial
        raise Error("The likelihood's maximum was not found. Please report this, with the data.")

    def _step(self, here: Peak, free: Array) -> Array:
        """Return Newton's step in the free rates, less those that it would push below 0."""
        moving = free & ((here.rates > 0) | (here.slope > 0))
        while True:
            step, unit = np.zeros(len(free)), self.exposure[moving]
            curvature = here.curvature[np.ix_(moving, moving)] / np.outer(unit, unit)
            # Rates that the data cannot tell apart make the curvature singular.
            ridge = 1e-10 * (np.diag(curvature) + 1 / (1 + self.counts.sum()))
            step[moving] = np.linalg.solve(curvature + np.diag(ridge), here.slope[moving] / unit)
            step[moving] /= unit
            if not (blocked := (here.rates == 0) & (step < 0)).any():
                return step
            moving &= ~blocked

    def profile(self, near: Peak, values: dict[int, float], held: Collection[int]) -> Peak:
        """Return the maximum at which the rates numbered in `values` have those values."""
        start = near.rates.copy()
        start[list(values)] = list(values.values())
        return self.maximum(start, {*held, *values})

    def interval(self, best: Peak, k: int, held: Collection[int]) -> tuple[float, float]:
        """Return the values of rate k whose profile lies within `DROP` of the maximum."""
        if self.exposure[k] == 0:
            return 0.0, math.inf
        estimate = float(best.rates[k])
        width = 2 * math.sqrt(1 + estimate * self.exposure[k]) / float(self.exposure[k])
        high = self._crossing(best, k, held, estimate + width, math.inf)
        if self.profile(best, {k: 0.0}, held).value >= best.value - DROP:
            return 0.0, high
        return self._crossing(best, k, held, max(2 * estimate - high, estimate / 2), 0.0), high

    def _crossing(
        self, best: Peak, k: int, held: Collection[int], value: float, outside: float
    ) -> float:
        """Find one end by Newton's method within a bracket; the profile's slope is the gradient."""
        inside, here = float(best.rates[k]), best
        for _ in range(200):
            here = self.profile(here, {k: value}, held)
            excess = here.value - (best.value - DROP)
            if abs(excess) < 1e-8 + 1e-13 * abs(best.value):
                return value
            inside, outside = (value, outside) if excess > 0 else (inside, value)
            newton = value - excess / float(here.slope[k]) if here.slope[k] else math.nan
            if min(inside, outside) < newton < min(max(inside, outside), 10 * value):
                value = newton
            else:
                value = 10 * value if outside == math.inf else (inside + outside) / 2
        raise Error("The end of an interval was not found. Please report this, with the data.")
