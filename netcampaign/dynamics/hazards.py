"""SI in the cumulative hazard z: the tuned twin of `equations`, with the same methods.

With ``s = s(0) exp(-z)`` and ``r = lambda exp(-z)``,

    z' = beta A (1 - s) + u,    r' = -exp(-z) beta A.T (s(0) r)

A hub's s falls so fast that it would shorten every step, while its z rises evenly.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.network.wiring import group_sums
from netcampaign.problem.data import ProblemData


class Forces(NamedTuple):
    """Beta in each layer, and the rate at which each node hears with no help from neighbours."""

    betas: Array
    advertising: Array


class HazardEquations:
    """Takes the arguments of `NetworkEquations`. States and costates have the shape (N, ...)."""

    def __init__(
        self, data: ProblemData, matrices: Sequence[tuple[Any, Any]], order: Any, first: Array
    ) -> None:
        self.flows = data.flows
        self.unseeded = first[0]
        self.classes = data.flows.classes[order]
        self._matrices = matrices
        self._n_columns = len(data.effect)

    def inputs(self, t: Any, parameters: Array, u: Array) -> Forces:
        """Spread the model's rates, (R,), and the controls, (K, ...), over the nodes."""
        real = self.unseeded.dtype
        *betas, spontaneous = parameters @ self.flows.si_sums
        by_class = (self.flows.advertising(u.T).T + spontaneous).astype(real, copy=False)
        return Forces(np.array(betas, real), by_class.take(self.classes, axis=0))

    def start(self) -> Array:
        """Return the hazards at time 0."""
        return np.zeros_like(self.unseeded)

    def probabilities(self, z: Array) -> Any:
        """Return s and i."""
        s = np.exp(-z)
        s *= self.unseeded
        return s, 1 - s

    def reached(self, z: Array) -> Array:
        """Return i, without the rounding of ``1 - s``."""
        return 1 - self.unseeded - self.unseeded * np.expm1(-z)

    def force(self, betas: Any, informed: Array) -> Array:
        """Return ``beta A i``, summed over the layers."""
        return _over_layers(betas, [A for A, _ in self._matrices], informed)

    def pull(self, betas: Any, gain: Array) -> Array:
        """Return ``beta A.T gain``, summed over the layers."""
        return _over_layers(betas, [At for _, At in self._matrices], gain)

    def state_rate(self, inputs: Forces, z: Array) -> Array:
        """Return z'."""
        informed = np.exp(-z)
        informed *= self.unseeded
        np.subtract(1, informed, out=informed)
        rate = self.force(inputs.betas, informed)
        rate += inputs.advertising
        return rate

    def costate_rate(self, inputs: Forces, r: Array, z: Array, running: Any, w: Any) -> Array:
        """Return r'. `running`, (2, N), is what each state earns per unit time, or None."""
        pull = self.pull(inputs.betas, self.unseeded * r)
        if running is not None:
            pull += running[1] - running[0]
        return -np.exp(-z) * pull

    def final_costate(self, weights: Array, z: Array) -> Array:
        """Return r at the deadline, where each state is worth `weights`, (2, N)."""
        return (weights[1] - weights[0]) * np.exp(-z)

    def switching(self, inputs: Any, r: Array, z: Any, w: Any) -> Array:
        """Return the switching function, (K, ...). It needs nothing but r."""
        n_classes = len(self.flows.actions[0].column)
        return self.by_columns(group_sums(self.unseeded * r.T, self.classes, n_classes)).T

    def by_columns(self, by_class: Array) -> Array:
        """Turn derivatives by each class's advertising, (..., Q), into those by the controls."""
        total: Any = 0.0
        for action in self.flows.actions:
            total = total + group_sums(action.gain * by_class, action.column, self._n_columns)
        return total

    def node_gradient(self, r: Array) -> Array:
        """Return the derivative by each node's chance of being a seed, from r at time 0."""
        return r

    def unscaled(self, r: Array) -> Array:
        """Return the derivatives by z."""
        return self.unseeded * r


def _over_layers(betas: Any, matrices: list[Any], values: Array) -> Array:
    total = matrices[0] @ values
    total *= betas[0]
    for beta, matrix in zip(betas[1:], matrices[1:], strict=True):
        total += beta * (matrix @ values)
    return total
