"""Collocation of any declared model: each node's own moves implicit, its contacts iterated."""

from __future__ import annotations

import numpy as np

from netcampaign.base.compiling import over_rows
from netcampaign.base.piecewise import Array
from netcampaign.dynamics.equations import Compartments
from netcampaign.dynamics.transitions import Rate
from netcampaign.problem.data import ProblemData
from transcribe.integrator import kernels
from transcribe.integrator.base import Integrator, Weights, aligned, merged
from transcribe.integrator.mesh import Mesh


class CompartmentIntegrator(Integrator):
    """Iterates on the probabilities `p` forwards, and on their costates `lam` backwards."""

    def __init__(self, terms: ProblemData, mesh: Mesh, weights: Weights, most_passes: int) -> None:
        super().__init__(terms, mesh, weights, most_passes)
        self.flows = flows = terms.flows
        n, shape = len(mesh), (flows.n_states, terms.network.n_nodes)
        self.p, self.lam = self.guesses = aligned(n, *shape, self.W), aligned(n, *shape, self.W)
        self.states, self.costates = np.zeros((n + 1, *shape)), np.zeros((n + 1, *shape))
        self._base = self.padded(flows.rates(mesh.times).swapaxes(1, 2))
        self._forces = aligned(len(flows.source), shape[1], self.W)
        self._tableau = self.padded(mesh.widths[:, None, None] * mesh.scheme.a.T, 2)
        self._adjoint_tableau = self.padded(mesh.widths[:, None, None] * mesh.scheme.adjoint_a.T, 2)
        self._weights = self.padded(mesh.weights)
        self._rates: list[Rate] = []
        self._entered = -1  # the interval that `_rates` and `_forces` belong to

    def _begin(self) -> None:
        self.states[0] = self.terms.seeding.start(self.seeds, self.flows).take(
            self.wires.order, axis=1
        )
        self.equations, self._entered = Compartments(self.transitions, self.states[0]), -1

    def _enter(self, n: int) -> None:
        """Find the rates and the forces on interval n."""
        if self._entered != n:
            self._rates = self.transitions.rates(self._base[n], self.padded(self.u[n].T))
            for r, rate in enumerate(self._rates):
                self._forces[r] = rate.own
                if r in self.transitions.by:  # NumPy multiplies whole arrays far faster than rows
                    self._rates[r] = rate._replace(own=self._forces[r].copy())
            self._contact_forces(n)
            self._entered = n

    def _contact_forces(self, n: int) -> None:
        for r in self.transitions.contacts:
            self._forces[r] = self.transitions.force(r, self._rates[r], self.p[n])

    def _advance(self, n: int, tolerance: float) -> None:
        p, ends, flows, passes = self.p[n], self.states, self.flows, 0
        if not self.known[0]:
            p[:] = ends[n, ..., None]
        self._enter(n)

        def one_pass() -> tuple[float, float]:
            nonlocal passes
            if (passes := passes + 1) > 1:
                self._contact_forces(n)
            return self._exchange(p, ends[n], p, False, self._tableau[n])

        self.settle(n, one_pass, tolerance)
        ends[n + 1] = ends[n]
        for source, target, force in zip(flows.source, flows.target, self._forces, strict=True):
            flow = (force * p[source]) @ self._weights[n]
            ends[n + 1, source] -= flow
            ends[n + 1, target] += flow
        self._entered = -1
        if not ends[n + 1].min() > -0.5:  # a fixed point, but not one that means anything
            self.refuse(n)

    def retreat(
        self, n: int, end: Array, running: Array | None, tolerance: float, *, fresh: bool
    ) -> tuple[Array, Array]:
        lam, p, earning, others = self.lam[n], self.p[n], self.earning(running), np.empty(0)
        if fresh:
            lam[:] = end[..., None]
        self._enter(n)

        def one_pass() -> tuple[float, float]:
            nonlocal others
            others = self.equations.through_others(self._rates, lam, p, earning)
            return self._exchange(lam, end, others, True, self._adjoint_tableau[n])

        self.settle(n, one_pass, tolerance)
        start = end + self.equations.through_moves(self._forces, lam, others) @ self._weights[n]
        return start, self.equations.switching(lam, p).T[: self.K]

    def _exchange(
        self, values: Array, start: Array, others: Array, backward: bool, tableau: Array
    ) -> tuple[float, float]:
        table = self._forces, others, self.flows.source, self.flows.target, backward, tableau
        return merged(over_rows(kernels.exchange, self.cuts, values, start, *table, self.like))

    @property
    def outrun(self) -> Array:
        outrun = np.zeros(len(self.mesh), bool)
        for action in self.flows.actions:
            # Gauss's stages of a decay turn negative once its rate times the step passes about 4.
            fast = self.mesh.widths * action.rate(self.u).max(axis=(1, 2)) > 4
            for n in np.flatnonzero(fast):
                source = self.flows.source[action.transition]
                lowest = min(self.p[n, source].min(), self.states[n + 1, source].min())
                outrun[n] |= lowest < -0.01 or self.p[n, source].max() > 0.01
        return outrun

    def _stage_probabilities(self, n: int) -> Array:
        return self.p[n]

    def stages(self, n: int) -> Array:
        return self.unpadded(self.p[n])

    def stage_costates(self, n: int) -> Array:
        return self.unpadded(self.lam[n])

    def multipliers(self, n: int) -> Array:
        self._enter(n)
        earning = self.earning(None if self.running is None else self.running[n])
        slopes = self.equations.costate_rate(self._rates, self.lam[n], self.p[n], earning)
        return self.unpadded(slopes) * -self._weights[n, : self.K, None, None]
