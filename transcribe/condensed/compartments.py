"""The collocation equations of any declared model, and their exact discrete adjoint."""

from __future__ import annotations

import functools

import numpy as np

from netcampaign.base.compiling import over_rows
from netcampaign.base.piecewise import Array
from netcampaign.network.wiring import Rows, group_sums
from netcampaign.problem.data import ProblemData
from transcribe.collocation.mesh import Mesh
from transcribe.condensed import kernels
from transcribe.condensed.marching import Integrator, NoContraction, aligned, merged


class CompartmentIntegrator(Integrator):
    """Iterates on the probabilities `p` forwards, and on their costates `lam` backwards.

    The control counts as one more transition, the last.
    """

    def __init__(self, terms: ProblemData, mesh: Mesh, most_passes: int) -> None:
        super().__init__(terms, mesh, most_passes)
        self.flows = flows = terms.flows
        n, shape = len(mesh), (flows.n_states, len(self.group))
        self.p, self.lam = aligned(n, *shape, self.W), aligned(n, *shape, self.W)
        self.p_ends, self.lam_ends = np.zeros((n + 1, *shape)), np.zeros((n + 1, *shape))
        self._source = np.append(flows.source, flows.control[0])
        self._target = np.append(flows.target, flows.control[1])
        self._contacts = [(r, np.flatnonzero(flows.by[r])) for r in np.flatnonzero(flows.contact)]
        self._constants = self.padded(flows.rates(mesh.times).swapaxes(1, 2))
        self._rates = aligned(len(self._source), shape[1], self.W)
        self._drive, self._field, self._sum = aligned(*shape, self.W), *aligned(2, shape[1], self.W)
        self._tableau = self.padded(mesh.widths[:, None, None] * mesh.scheme.a.T, 2)
        self._adjoint_tableau = self.padded(mesh.widths[:, None, None] * mesh.scheme.adjoint_a.T, 2)
        self._weights = self.padded(mesh.weights)

    @property
    def guesses(self) -> tuple[Array, Array]:
        return self.p, self.lam

    def forward(self, u: Array, seeds: Array, tolerance: float) -> float:
        self.u, self.seeds, ends = u, seeds, self.p_ends
        self._push = self.padded((self.terms.effect * u).swapaxes(1, 2))
        ends[0] = self.terms.seeding.start(seeds, self.flows).take(self.wires.order, axis=1)
        for n, p in enumerate(self.p):
            if not self.known[0]:
                p[:] = ends[n, ..., None]
            self._own_rates(n)
            self.settle(n, functools.partial(self._forward_pass, n), tolerance)
            ends[n + 1] = ends[n]
            for source, target, rate in zip(self._source, self._target, self._rates, strict=True):
                flow = (rate * p[source]) @ self._weights[n]
                ends[n + 1, source] -= flow
                ends[n + 1, target] += flow
            if not ends[n + 1].min() > -0.5:  # a fixed point, but not one that means anything
                self.known[0] = False
                raise NoContraction(n)
        self.known[0] = True
        self.reach = float(self.flows.reached @ ends[-1] @ self.w)
        return self.reach

    def backward(self, tolerance: float) -> None:
        flows, ends, (source, target) = self.flows, self.lam_ends, self.flows.control
        ends[-1] = np.outer(flows.reached, self.w)
        stage_switching = np.empty_like(self.u)
        for n in reversed(range(len(self.mesh))):
            if not self.known[1]:
                self.lam[n] = ends[n + 1, ..., None]
            self._own_rates(n)
            self._contact_rates(n)
            self.settle(n, functools.partial(self._backward_pass, n), tolerance)
            ends[n] = ends[n + 1] + self._slopes(n) @ self._weights[n]
            stage_switching[n] = self._by_group(self._gain(n, -1).T[: self.K])
        self.known[1] = True
        effect = self.terms.effect
        self.stage_switching = effect * stage_switching
        self.end_switching = effect * self._by_group(
            self.p_ends[:, source] * (ends[:, target] - ends[:, source])
        )
        by_node = self.wires.restore(ends[0, flows.seeded] - ends[0, 0])
        self.seed_gradient = self.terms.seeding.by_variable(by_node)

    @property
    def reached(self) -> Array:
        return self.wires.restore(self.flows.reached @ self.p_ends[-1])

    @property
    def outrun(self) -> Array:
        source = self.flows.control[0]
        exposure = self.mesh.widths * (self.terms.effect * self.u).max(axis=(1, 2))
        lowest = np.minimum(self.p[:, source].min(axis=(1, 2)), self.p_ends[1:, source].min(axis=1))
        return (exposure > 4) & ((lowest < -0.01) | (self.p[:, source].max(axis=(1, 2)) > 0.01))

    def _by_group(self, values: Array) -> Array:
        return group_sums(values, self.group, len(self.terms.groups))

    def _product(self, rows: Rows, field: Array, out: Array, factors: Array) -> None:
        """``out = (rows @ field) * factors``, with one factor per stage."""
        over_rows(kernels.scaled_gather, self.cuts, rows.arrays, field, out, factors, self.like)

    def _own_rates(self, n: int) -> None:
        for r in np.flatnonzero(~self.flows.contact):
            self._rates[r] = self._constants[n, r]
        self._push[n].take(self.group, axis=0, out=self._rates[-1], mode="clip")

    def _contact_rates(self, n: int) -> None:
        for r, (first, *others) in self._contacts:
            field = self.p[n, first]
            for c in others:
                field = np.add(field, self.p[n, c], out=self._field)
            rows = self.wires.outgoing if self.flows.outgoing[r] else self.wires.incoming
            self._product(rows, field, self._rates[r], self._constants[n, r])

    def _gain(self, n: int, r: int) -> Array:
        """Return the reach gained per unit of the rate of transition r, shape (N, W)."""
        np.subtract(self.lam[n, self._target[r]], self.lam[n, self._source[r]], out=self._field)
        return np.multiply(self._field, self.p[n, self._source[r]], out=self._field)

    def _neighbours_drive(self, n: int) -> None:
        """Find what each state of a node is worth through its neighbours' transitions."""
        self._drive[:] = 0
        for r, states in self._contacts:
            rows = self.wires.incoming if self.flows.outgoing[r] else self.wires.outgoing
            self._product(rows, self._gain(n, int(r)), self._sum, self._constants[n, r])
            for c in states:
                self._drive[c] += self._sum

    def _slopes(self, n: int) -> Array:
        """Return minus the costates' time derivative at the stages, shape (C, N, W)."""
        slopes = self._drive.copy()
        for source, target, rate in zip(self._source, self._target, self._rates, strict=True):
            slopes[source] += rate * (self.lam[n, target] - self.lam[n, source])
        return slopes

    def _exchange(
        self, values: Array, start: Array, backward: bool, tableau: Array
    ) -> tuple[float, float]:
        table = self._rates, self._drive, self._source, self._target, backward, tableau, self.like
        return merged(over_rows(kernels.exchange, self.cuts, values, start, *table))

    def _forward_pass(self, n: int) -> tuple[float, float]:
        self._contact_rates(n)
        return self._exchange(self.p[n], self.p_ends[n], False, self._tableau[n])

    def _backward_pass(self, n: int) -> tuple[float, float]:
        self._neighbours_drive(n)
        return self._exchange(self.lam[n], self.lam_ends[n + 1], True, self._adjoint_tableau[n])

    def state(self, n: int) -> Array:
        return self.wires.restore(self.p_ends[n])

    def costate(self, n: int) -> Array:
        return self.wires.restore(self.lam_ends[n])

    def stages(self, n: int) -> Array:
        return self.unpadded(self.p[n])

    def stage_costates(self, n: int) -> Array:
        return self.unpadded(self.lam[n])

    def multipliers(self, n: int) -> Array:
        self._own_rates(n)
        self._contact_rates(n)
        self._neighbours_drive(n)
        return self.unpadded(self._slopes(n)) * self._weights[n, : self.K, None, None]
