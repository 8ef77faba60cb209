"""The reaches on a sample of RR sets, and the cost, as smooth functions of a control's values."""

from __future__ import annotations

import functools

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.problem.spending import Spending
from netcampaign.process.reverse.estimation import Reaches
from netcampaign.process.reverse.sample import RRSets
from transcribe.sampled.basis import Basis

_HESSIAN_WORK, _HESSIAN_SETS = 4e7, 4000
_ROUNDING = 0.01  # of a tariff's kink, as a share of the control at which it lies


class SampledReach:
    """``1 - mean of miss * exp(-a . values)``, concave in the values, (K, M), for each reach."""

    def __init__(self, sets: RRSets, reaches: Reaches, basis: Basis) -> None:
        self._rr_sets, self._reaches, self._curves = sets, reaches, basis.curves
        self._effect = basis.exposure
        self._last: tuple[Array, Array] | None = None

    def dose(self, values: Array) -> Array:
        """Return the dose of a control, shape (G + 1, Q)."""
        return self._curves @ (values @ self._effect)

    def __call__(self, values: Array) -> Array:
        """Return the reach, and that of each group with a floor."""
        return self.of_misses(self._missed(values))

    def of_misses(self, missed: Array) -> Array:
        """Return the same from each RR set's chance to be missed."""
        return 1 - self._reaches.sums(self._rr_sets.root, missed) / self._rr_sets.count

    def gradient(self, values: Array, factors: Array) -> Array:
        """Return the derivative of ``factors @ self(values)``, shape (K, M)."""
        sets = self._rr_sets
        weights = self._reaches.weights(sets.root, factors) * self._missed(values) / sets.count
        by_dose = sets.by_dose(weights, (len(self._curves), self._effect.shape[1]))
        return self._curves.T @ by_dose @ self._effect.T

    def curvature(self, values: Array, factors: Array) -> Array:
        """Return minus its second derivative, (K M, K M). Part of the sample is enough for that."""
        some, features = self._features
        missed = self._missed(values)[: len(features)]
        weights = self._reaches.weights(some.root, factors) * missed / some.count
        scaled = features * np.sqrt(np.maximum(weights, 0))[:, None]
        return scaled.T @ scaled

    @functools.cached_property
    def _features(self) -> tuple[RRSets, Array]:
        columns, classes = self._effect.shape
        size = self._curves.shape[1] * columns
        some = self._rr_sets.first(max(int(_HESSIAN_WORK / size**2), _HESSIAN_SETS))
        features = some.features(self._curves, classes).reshape(-1, classes) @ self._effect.T
        return some, features.reshape(-1, size)

    def _missed(self, values: Array) -> Array:
        if self._last is None or not np.array_equal(values, self._last[0]):
            exposure = self._rr_sets.exposure(self.dose(values))
            self._last = values.copy(), self._rr_sets.miss * np.exp(-exposure)
        return self._last[1]


def smooth_rate(spending: Spending, u: Array, order: int) -> Array:
    """Return g(u), or its first or second derivative, with the kinks of a tariff rounded off.

    Newton's method would circle around them. The rounded cost is only used to find the control.
    """
    u = np.maximum(u, 1e-14)
    total = (spending.rate, spending.slope, spending.curvature)[order](u)
    for jump in spending.jumps:
        kink = np.where(np.isinf(jump), 1, jump)
        half = (
            np.isfinite(jump)
            * (spending.slope(kink * (1 + 1e-9)) - spending.slope(kink * (1 - 1e-9)))
            / 2
        )
        d, width = u - kink, _ROUNDING * kink
        root = np.hypot(d, width)
        parts = root - np.abs(d) - (np.hypot(kink, width) - kink), d / root - np.sign(d)
        total = total + half * (*parts, width**2 / root**3)[order]
    return total
