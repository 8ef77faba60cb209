"""The weighted sums of the states at the deadline: one march forwards, and one back for each."""

from __future__ import annotations

from typing import Any

import numpy as np

from netcampaign.base.piecewise import Array
from transcribe.condensed.marching import Marcher


class Sums:
    """Q sums, with the `weights`, (Q, N). Each adjoint starts from what it found the last time."""

    def __init__(self, marcher: Marcher, weights: Any) -> None:
        self.marcher, self.weights = marcher, weights
        self._guesses: dict[int, Array] = {}

    @property
    def values(self) -> Array:
        """Shape (Q,), for the marcher's plan."""
        return self.weights @ self.marcher.reached

    def gradient(self, k: int, tolerance: float) -> tuple[Array, Array]:
        """Return sum k's derivatives by the controls per unit time, (n, K, M), and by the seeds."""
        marcher, unit = self.marcher, np.arange(self.weights.shape[0]) == k
        if len(unit) > 1:
            marcher.known[1] = k in self._guesses
            marcher.guesses[1][:] = self._guesses.get(k, 0)
        marcher.reweigh(unit @ self.weights)
        marcher.backward(tolerance)
        if len(unit) > 1:
            self._guesses[k] = marcher.guesses[1].copy()
        return marcher.stage_worth.copy(), marcher.seed_gradient.copy()

    def fold(self, factors: Array, tolerance: float) -> None:
        """Leave the marcher with the costates of the sums' combination with `factors`, (Q,)."""
        marcher = self.marcher
        if len(self._guesses) == len(factors):
            marcher.guesses[1][:] = sum(factors[k] * guess for k, guess in self._guesses.items())
        elif (before := np.abs(marcher.terms.worth).sum()) > 0:
            marcher.guesses[1][:] *= np.abs(factors @ self.weights).sum() / before
        marcher.reweigh(factors @ self.weights)
        marcher.backward(tolerance)
