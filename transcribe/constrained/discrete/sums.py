"""The weighted sums of the states at the deadline, and their gradients from few adjoints."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise
from transcribe.collocation.mesh import Mesh
from transcribe.condensed.marching import Integrator


class Slopes(NamedTuple):
    """Derivatives by the controls, per unit time, (Q, n, K, M), and by the seeds, (Q, S)."""

    by_controls: Array
    by_seeds: Array

    def moved(self, old: Mesh, new: Mesh) -> Slopes:
        """Return them at the points of another mesh."""
        curve = Piecewise(old.breaks, old.scheme.c, np.moveaxis(self.by_controls, 0, 2))
        return Slopes(np.moveaxis(curve(new.times), 2, 0), self.by_seeds)


class Sums:
    """Q sums, with the `weights`, (Q, N). Each adjoint starts from what it found the last time.

    The optimum rests on one combination of the gradients alone, that of the Lagrangian, and one
    adjoint gives it. The single gradients only steer the steps, so they may be a little old.
    """

    def __init__(self, integrator: Integrator, weights: Any) -> None:
        self.integrator, self.weights = integrator, weights
        self._guesses: dict[int, Array] = {}
        self._folded = False

    @property
    def values(self) -> Array:
        """Shape (Q,), for the marcher's plan."""
        return self.weights @ self.integrator.reached

    def each(self, tolerance: float) -> Slopes:
        """Return the gradients of all sums, from one adjoint each."""
        integrator, count = self.integrator, self.weights.shape[0]
        by_controls, by_seeds = [], []
        for k in range(count):
            if count > 1:
                integrator.known[1] = k in self._guesses
                integrator.guesses[1][:] = self._guesses.get(k, 0)
            integrator.reweigh((np.arange(count) == k) @ self.weights)
            integrator.backward(tolerance)
            if count > 1:
                self._guesses[k] = integrator.guesses[1].copy()
            by_controls.append(integrator.stage_switching.copy())
            by_seeds.append(integrator.seed_gradient.copy())
        self._folded = False
        return Slopes(np.array(by_controls), np.array(by_seeds))

    def mended(self, old: Slopes, factors: Array, tolerance: float) -> Slopes:
        """Return older gradients, changed the least so that their combination is exact."""
        self.fold(factors, tolerance)
        shares = factors / (factors @ factors + 1e-300)
        exact = self.integrator.stage_switching, self.integrator.seed_gradient
        return Slopes(
            *(
                part + np.multiply.outer(shares, whole - np.tensordot(factors, part, 1))
                for part, whole in zip(old, exact, strict=True)
            )
        )

    def fold(self, factors: Array, tolerance: float) -> None:
        """Leave the marcher with the costates of the sums' combination with `factors`, (Q,)."""
        integrator, weights = self.integrator, factors @ self.weights
        if len(self._guesses) == len(factors) and not self._folded:
            integrator.guesses[1][:] = sum(factors[k] * guess for k, guess in self._guesses.items())
        elif (before := np.abs(integrator.terms.final_weights).sum()) > 0:
            integrator.guesses[1][:] *= np.abs(weights).sum() / before
        integrator.reweigh(weights)
        integrator.backward(tolerance)
        self._folded = True
