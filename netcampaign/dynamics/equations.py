"""The state and costate equations of a whole network, evaluated from the node's formulas.

Arrays per node have the shape (N,), or (N, B) for B cases side by side: seed sets, or the points
of an interval. States and costates have one such array for each of the C states.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.dynamics.hazards import HazardEquations
from netcampaign.network.wiring import group_sums
from netcampaign.problem.data import ProblemData


class Inputs(NamedTuple):
    """The time, what the controls give each node, and the parameters."""

    t: Any
    v: list[Any]
    p: list[Any]


class NetworkEquations:
    """Pontryagin's conditions for any model.

    Parameters
    ----------
    matrices : list of (A, A.T)
        One pair per layer, of anything that multiplies by ``@``.
    order : ndarray of int, shape (N,)
        The nodes' numbering in those matrices, and in all arrays here.
    first : ndarray, shape (C, N, ...)
        The states at time 0.
    """

    def __init__(
        self, data: ProblemData, matrices: Sequence[tuple[Any, Any]], order: Any, first: Array
    ) -> None:
        from netcampaign.dynamics import formulas  # loads SymPy, which SI can do without

        self.flows = data.flows
        self.first = first
        self.formulas = formulas.formulas_of(data.flows)
        self.functions = formulas.compiled(self.formulas)
        self.classes = data.flows.classes[order]
        self._n_columns = len(data.effect)
        self._factors = [
            None if f is None else f[order].astype(first.dtype) for f in self.flows.factors
        ]
        self._matrices = [
            matrices[item.layer][:: -1 if item.outgoing else 1] for item in self.formulas.sums
        ]

    def inputs(self, t: Any, parameters: Array, u: Array) -> Inputs:
        """Spread the model's parameters, (R, ...), and the controls, (K, ...), over the nodes."""
        real = self.first.dtype
        v = [
            action.rate(u.T).T.astype(real, copy=False).take(self.classes, axis=0)
            for action in self.flows.actions
        ]
        cases = (slice(None), *[None] * (u.ndim - 1))
        p = [
            rate if factor is None else rate * factor[cases]
            for rate, factor in zip(parameters.astype(real, copy=False), self._factors, strict=True)
        ]
        return Inputs(t, v, p)

    def start(self) -> Array:
        """Return the states at time 0."""
        return self.first

    def probabilities(self, x: Array) -> Any:
        """Return each of the model's C states."""
        return x

    def reached(self, x: Array) -> Array:
        """Return each node's chance of counting as reached."""
        return x[self.flows.reached > 0].sum(axis=0)

    def sums(self, inputs: Inputs, x: Array) -> list[Array]:
        """Return ``z = A @ sent`` for each sum over the neighbours."""
        sent = self.functions.sent(inputs.t, x, inputs.v, inputs.p)
        return [
            A @ _per_node(part, x[0]) for (A, _), part in zip(self._matrices, sent, strict=True)
        ]

    def arguments(self, inputs: Inputs, x: Array) -> tuple[Any, ...]:
        """Return ``(t, x, v, p, z)``, which the node's formulas take."""
        return inputs.t, x, inputs.v, inputs.p, self.sums(inputs, x)

    def state_rate(self, inputs: Inputs, x: Array) -> Array:
        """Return the states' time derivative."""
        return stacked(self.functions.rates(*self.arguments(inputs, x)), np.empty_like(x))

    def value(self, inputs: Inputs, x: Array) -> Array:
        """Return what each node earns per unit time by the formulas."""
        return _per_node(self.functions.value(*self.arguments(inputs, x))[0], x[0])

    def with_costates(self, arguments: tuple[Any, ...], lam: Array, w: Any) -> tuple[Any, ...]:
        """Add the costates, the nodes' weights in the running value, and ``A.T @ dH/dz``."""
        by_sums = self.functions.by_sums(*arguments, lam, w)
        pulls = [
            At @ _per_node(part, lam[0])
            for (_, At), part in zip(self._matrices, by_sums, strict=True)
        ]
        return *arguments, lam, w, pulls

    def costate_rate(self, inputs: Inputs, lam: Array, x: Array, running: Any, w: Any) -> Array:
        """Return ``-dH/dx``. `running`, (C, N), is what each state earns besides, or None."""
        arguments = self.with_costates(self.arguments(inputs, x), lam, w)
        slope = stacked(self.functions.by_states(*arguments), np.empty_like(lam))
        if running is not None:
            slope += running
        return -slope

    def final_costate(self, weights: Array, x: Array) -> Array:
        """Return the costates at the deadline, where each state is worth `weights`, (C, N)."""
        return weights

    def switching(self, inputs: Inputs, lam: Array, x: Array, w: Any) -> Array:
        """Return the switching function: the Hamiltonian's slope in each control, cost aside."""
        return self.by_controls(self.with_costates(self.arguments(inputs, x), lam, w))

    def by_controls(self, arguments: tuple[Any, ...]) -> Array:
        """Return `switching`, (K, ...), from the arguments that `with_costates` gives."""
        return self._by_column(self.functions.by_controls(*arguments), arguments, 1)

    def curvature(self, arguments: tuple[Any, ...]) -> Array:
        """Return minus the sum of each node's second derivative of H by its control, (K, ...)."""
        return -self._by_column(self.functions.by_controls_twice(*arguments), arguments, 2)

    def _by_column(self, slopes: list[Any], arguments: tuple[Any, ...], order: int) -> Array:
        total: Any = 0.0
        for action, slope in zip(self.flows.actions, slopes, strict=True):
            by_node = _per_node(slope, arguments[1][0])
            by_class = action.gain**order * group_sums(by_node.T, self.classes, len(action.column))
            total = total + group_sums(by_class, action.column, self._n_columns)
        return total.T

    def node_gradient(self, lam: Array) -> Array:
        """Return the derivative by each node's chance of being a seed, from costates at time 0."""
        return lam[self.flows.seeded] - lam[0]

    def unscaled(self, costates: Array) -> Array:
        """Return the derivatives by the integrated states."""
        return costates


def stacked(parts: list[Any], out: Array) -> Array:
    """Write one formula's value into each row of `out`."""
    for c, part in enumerate(parts):
        out[c] = part
    return out


def _per_node(part: Any, like: Array) -> Array:
    """A formula that is the same for all nodes gives less than a whole array."""
    return part if np.shape(part) == like.shape else part + np.zeros_like(like)


def equations_of(
    data: ProblemData, matrices: Sequence[tuple[Any, Any]], order: Any, first: Array
) -> Any:
    """Return the equations in the coordinates that suit the model."""
    kind = HazardEquations if data.flows.is_si else NetworkEquations
    return kind(data, matrices, order, first)
