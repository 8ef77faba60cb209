"""Collocation of any formulas: each state's own decay implicit, the rest iterated."""

from __future__ import annotations

from typing import Any

import numpy as np

from netcampaign.base.compiling import over_rows
from netcampaign.base.piecewise import Array, lagrange
from netcampaign.dynamics.equations import Inputs, stacked
from netcampaign.problem.data import ProblemData
from transcribe.integrator import kernels
from transcribe.integrator.base import Integrator, aligned
from transcribe.nlp.mesh import Mesh

# Gauss's stages of a decay turn negative once its rate times the step passes about this.
_LONGEST_DECAY = 4
# A probability this far from 0 is not an error of rounding or of the iteration.
_NOTICEABLE = 0.01
_TINY = np.finfo(float).tiny


class GeneralIntegrator(Integrator):
    """Iterates on the states `x` forwards, and on their costates `lam` backwards."""

    _sizes: Any  # each state's largest value so far on this interval

    def __init__(self, data: ProblemData, mesh: Mesh, *settings: Any) -> None:
        super().__init__(data, mesh, *settings)
        n = len(mesh)
        shape = data.flows.n_states, data.network.n_nodes
        self.x, self.lam = self.guesses = aligned(n, *shape, self.W), aligned(n, *shape, self.W)
        self.states, self.costates = np.zeros((n + 1, *shape)), np.zeros((n + 1, *shape))
        self._rates, self._decays = aligned(*shape, self.W), aligned(*shape, self.W)
        # Spare lanes repeat the last point, so that they hold numbers that the formulas can take.
        self._lanes = np.minimum(np.arange(self.W), self.K - 1)
        self._times = mesh.times[:, self._lanes]
        self._parameters = data.flows.rates(self._times).swapaxes(1, 2)
        steps = mesh.widths[:, None, None]
        self._tableau = self._in_lanes(steps * mesh.scheme.a.T)
        self._adjoint_tableau = self._in_lanes(steps * mesh.scheme.adjoint_a.T)
        self._weights = self.padded(mesh.weights)
        self._node_weights = data.value_factor * data.weights[self.wires.order]

    def _in_lanes(self, tableaux: Array) -> Array:
        return np.ascontiguousarray(self.padded(tableaux, 2)[..., self._lanes])

    def learn_from(self, other: Integrator | None) -> None:
        super().learn_from(other)
        for guess in self.guesses:
            guess[..., self.K :] = guess[..., self.K - 1, None]

    def _begin(self) -> None:
        self.states[0] = self.equations.start()

    def _inputs(self, n: int) -> Inputs:
        return self.equations.inputs(self._times[n], self._parameters[n], self.u[n, self._lanes].T)

    def _linearise(self, arguments: tuple[Any, ...]) -> None:
        """Find how fast each state damps itself. Growth is left to the iteration."""
        stacked(self.equations.functions.decays(*arguments), self._decays)
        np.maximum(self._decays, 0, out=self._decays)
        self._damped = self._decays.reshape(len(self._decays), -1).any(axis=1)

    def _pass(self, values: Array, start: Array, end: Array, tableau: Array, n: int) -> Any:
        """Take one step of the iteration from `_rates`. Each state is measured by its own size."""
        arrays = values, start, end, self._rates, self._decays, self._damped, tableau

        def on_rows(low: int, high: int) -> Array:
            measures = np.empty((2, len(values)))
            kernels.implicit_pass(low, high, *arrays, self._weights[n], measures, self.like)
            return measures

        changes, sizes = np.max(over_rows(on_rows, self.cuts), axis=0)
        self._sizes = np.maximum(self._sizes, sizes)
        return float((changes / self._sizes).max()), 1.0

    def _advance(self, n: int, tolerance: float) -> None:
        x, start, end = self.x[n], self.states[n], self.states[n + 1]
        functions, inputs = self.equations.functions, self._inputs(n)
        if not self.known[0]:
            x[:] = start[..., None]
        self._sizes = _TINY

        def one_pass() -> tuple[float, float]:
            arguments = self.equations.arguments(inputs, x)
            stacked(functions.rates(*arguments), self._rates)
            self._linearise(arguments)
            return self._pass(x, start, end, self._tableau[n], n)

        self.settle(n, one_pass, tolerance)
        # A probability below -1/2 may be a fixed point, but not one that means anything.
        lowest = -0.5 if self.data.flows.probabilities else -np.inf
        if not (np.isfinite(end).all() and end.min() > lowest):
            self.refuse(n)
        if self.data.value_factor:
            self.earned[n] = (self._node_weights @ self.equations.value(inputs, x))[: self.K]

    def _slopes(self, n: int, arguments: tuple[Any, ...], earning: Array | None) -> tuple[Any, ...]:
        """Put dH/dx into `_rates`, and return all the arguments of the Hamiltonian."""
        w = self.weights.running * self._node_weights[:, None]
        arguments = self.equations.with_costates(arguments, self.lam[n], w)
        stacked(self.equations.functions.by_states(*arguments), self._rates)
        if earning is not None:
            self._rates += earning
        return arguments

    def _retreat(self, n: int, tolerance: float, *, fresh: bool) -> tuple[Array, Array]:
        lam, end = self.lam[n], self.costates[n + 1]
        start = np.empty_like(end)
        if fresh:
            lam[:] = end[..., None]
        arguments = self.equations.arguments(self._inputs(n), self.x[n])
        earning = self.earning(n)
        self._linearise(arguments)
        self._sizes = _TINY

        def one_pass() -> tuple[float, float]:
            self._slopes(n, arguments, earning)
            return self._pass(lam, end, start, self._adjoint_tableau[n], n)

        self.settle(n, one_pass, tolerance)
        if not np.isfinite(start).all():
            self.refuse(n)
        arguments = self._slopes(n, arguments, earning)
        if not self.equations.formulas.affine:
            self._curvatures[n] = self.equations.curvature(arguments).T[: self.K]
        return start, self.equations.by_controls(arguments).T[: self.K]

    def _switching_at_breaks(self) -> tuple[Array, Array]:
        """The control may jump at a break, so both sides are evaluated, as lanes of one array."""
        n, scheme = len(self.mesh), self.mesh.scheme
        sides = np.minimum(np.arange(self.W), 1)
        u = lagrange(scheme.c, sides) @ self.u
        times = np.column_stack([self.mesh.at(0.0), self.mesh.at(1.0)])[:, sides]
        parameters = self.data.flows.rates(times).swapaxes(1, 2)
        w = self.weights.running * self._node_weights[:, None]
        found = np.empty((n, *u.shape[1:]))
        for k in range(n):
            inputs = self.equations.inputs(times[k], parameters[k], self.data.spending.clip(u[k]).T)
            x, lam = (
                np.ascontiguousarray(np.moveaxis(values[k + sides], 0, 2))
                for values in (self.states, self.costates)
            )
            found[k] = self.equations.switching(inputs, lam, x, w).T
        return found[:, 0], found[:, 1]

    @property
    def unresolved(self) -> Array:
        unresolved = np.zeros(len(self.mesh), bool)
        flows = self.data.flows
        for action in flows.actions * flows.probabilities:
            source = flows.source[action.transition]
            decay = self.mesh.widths * action.rate(self.u).max(axis=(1, 2))
            for n in np.flatnonzero(decay > _LONGEST_DECAY):
                lowest = min(self.x[n, source].min(), self.states[n + 1, source].min())
                unresolved[n] |= max(-lowest, self.x[n, source].max()) > _NOTICEABLE
        return unresolved

    def _stage_probabilities(self, n: int) -> Array:
        return self.x[n]

    def stages(self, n: int) -> Array:
        return self.unpadded(self.x[n])

    def stage_costates(self, n: int) -> Array:
        return self.unpadded(self.lam[n])

    def multipliers(self, n: int) -> Array:
        self._slopes(n, self.equations.arguments(self._inputs(n), self.x[n]), self.earning(n))
        return self.unpadded(self._rates) * self._weights[n, : self.K, None, None]
