"""Collocation of SI in hazard coordinates, by block Gauss-Seidel in tuned kernels."""

from __future__ import annotations

import functools
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from netcampaign.base.compiling import over_rows, thread_count
from netcampaign.base.piecewise import Array
from netcampaign.dynamics.equations import Hazards
from netcampaign.dynamics.transitions import Rate
from netcampaign.network.wiring import Rows, group_sums
from netcampaign.problem.data import ProblemData
from transcribe.integrator import kernels
from transcribe.integrator.base import Integrator, Weights, aligned, merged
from transcribe.integrator.kernels import GATHER, UPDATE
from transcribe.integrator.mesh import Mesh

# Threads finish one band of rows before the next band reads it. The bands depend on the network
# alone, so the answer does not depend on the number of threads.
_BANDS = 6


class HazardIntegrator(Integrator):
    """Iterates on ``force = A i`` forwards, and on ``pull = A.T (lambda s)`` backwards.

    On one network with no running value, the kernels multiply by A themselves, and beta is part of
    their tableaux. Otherwise `Transitions` supplies the force and the pull, with beta in them.
    """

    def __init__(self, terms: ProblemData, mesh: Mesh, weights: Weights, most_passes: int) -> None:
        super().__init__(terms, mesh, weights, most_passes)
        n, size, scheme = len(mesh), terms.network.n_nodes, mesh.scheme
        self.force, self.pull = self.guesses = aligned(n, size, self.W), aligned(n, size, self.W)
        self.states, self.costates = np.zeros((n + 1, size)), np.zeros((n + 1, size))
        self._field, self._surviving = aligned(size, self.W), aligned(size, self.W)
        self.fused = len(terms.flows.layers) == 1 and not len(weights.shares.states)
        self._rates = self.padded(terms.flows.rates(mesh.times).swapaxes(1, 2))
        rates = terms.flows.si_rates(mesh.times)
        self._spontaneous = rates[..., -1:]
        steps = mesh.widths[:, None, None] * (
            rates[..., :1] if self.fused else 1 + 0 * rates[..., :1]
        )
        self._tableau = self.padded(steps * scheme.a.T, 2)
        self._adjoint_tableau = self.padded(steps * scheme.adjoint_a.T, 2)
        self._weights = self.padded(steps[..., 0] * scheme.b)
        self._bands = {
            rows: _bands(rows, size) for rows in {self.wires.incoming, self.wires.outgoing}
        }

    def learn_from(self, other: Integrator | None) -> None:
        if isinstance(other, HazardIntegrator) and other.fused == self.fused:
            super().learn_from(other)

    def _begin(self) -> None:
        mesh = self.mesh
        self.unseeded = self.terms.seeding.unseeded(self.seeds).take(self.wires.order)
        self.equations = Hazards(self.transitions, self.unseeded[None])
        advertising = self.terms.flows.advertising(self.u) + self._spontaneous
        exposure = mesh.widths[:, None, None] * advertising
        self._push = self.padded((mesh.scheme.a @ exposure).swapaxes(1, 2))
        self._whole_push = mesh.scheme.b @ exposure

    def _advance(self, n: int, tolerance: float) -> None:
        z, force, classes = self.states, self.force[n], self.transitions.classes
        if not self.known[0]:
            force[:] = self.force[n - 1, :, self.K - 1, None] if n else 0

        def gather() -> None:
            force[:] = 0
            for r in self.transitions.contacts:
                force[:] += self.transitions.force(r, Rate(self._rates[n, r]), (None, self._field))

        data = self._field, force, z[n], self._push[n], classes, self.unseeded, self._tableau[n]
        self._iterate(n, kernels.hazard_pass, self.wires.incoming, data, gather, tolerance)
        np.matmul(force, self._weights[n], out=z[n + 1])
        z[n + 1] += z[n] + self._whole_push[n].take(classes)
        if not z[n + 1].min() > -1:  # a fixed point, but not one that means anything
            self.refuse(n)

    def retreat(
        self, n: int, end: Array, running: Array | None, tolerance: float, *, fresh: bool
    ) -> tuple[Array, Array]:
        pull, surviving, earning = (
            self._first_pull(n, fresh),
            self._survival(n),
            self.earning(running),
        )
        classes, actions = self.transitions.classes, self.terms.flows.actions

        def gather() -> None:
            pull[:] = 0 if earning is None else earning[1] - earning[0]
            for r in self.transitions.contacts:
                pull[:] += self.transitions.by_infectious(r, Rate(self._rates[n, r]), self._field)

        data = self._field, pull, end, surviving, self.unseeded, self._adjoint_tableau[n]
        self._iterate(n, kernels.costate_pass, self.wires.outgoing, data, gather, tolerance)
        start, sums = np.empty_like(end), np.zeros((len(actions[0].column), self.W))
        kernels.close_costates(
            start, sums, end, surviving, pull, self._field, self._weights[n], classes, self.like
        )
        by_class, size = sums.T[: self.K], self.u.shape[2]
        return start, sum(group_sums(a.gain * by_class, a.column, size) for a in actions)  # type: ignore[return-value]

    def _first_pull(self, n: int, fresh: bool) -> Array:
        if fresh:
            self.pull[n] = self.pull[n + 1, :, :1] if n + 1 < len(self.mesh) else 0
        return self.pull[n]

    def _survival(self, n: int) -> Array:
        data = self.force[n], self.states[n], self._push[n], self.transitions.classes
        over_rows(kernels.survival, self.cuts, self._surviving, *data, self._tableau[n], self.like)
        return self._surviving

    def _stage_probabilities(self, n: int) -> Any:
        return 1 - self._field, self._field  # as the last pass left it

    def _iterate(
        self,
        n: int,
        kernel: Any,
        rows: Rows,
        data: Any,
        gather: Callable[[], None],
        tolerance: float,
    ) -> None:
        arguments = rows.arrays, *data, self.like

        def apart() -> tuple[float, float]:
            gather()
            return merged(over_rows(kernel, self.cuts, UPDATE, *arguments))

        def in_bands() -> tuple[float, float]:
            results = []
            for cuts in self._bands[rows]:
                over_rows(kernel, cuts, GATHER, *arguments)
                results += over_rows(kernel, cuts, UPDATE, *arguments)
            return merged(results)

        over_rows(kernel, self.cuts, UPDATE, *arguments)
        in_one_go = functools.partial(kernel, 0, len(self.unseeded), GATHER | UPDATE, *arguments)
        self.settle(n, (in_bands if rows.large else in_one_go) if self.fused else apart, tolerance)

    def stages(self, n: int) -> Array:
        rise = self.force[n] @ self._tableau[n] + self._push[n].take(
            self.transitions.classes, axis=0
        )
        return np.add(self.unpadded(rise[None]), self.state(n), order="C")

    def multipliers(self, n: int) -> Array:
        drive = self.unpadded((self._survival(n) * self.pull[n])[None])
        drive = np.multiply(drive, self.wires.restore(self.unseeded), order="C")
        return np.multiply(drive, self._weights[n, : self.K, None, None], out=drive)


class LeanHazardIntegrator(HazardIntegrator):
    """Tests another integrator's plan in half the memory: it keeps no `multipliers`."""

    def learn_from(self, other: Integrator | None) -> None:
        assert isinstance(other, HazardIntegrator)
        self.pull = self.pull[:0].copy()
        self.guesses = self.force, self.pull
        if other.W == self.W:
            self._field, self._surviving = other._field, other._surviving
        self._teacher, self._pull, self.transitions = (
            other,
            aligned(*self._field.shape),
            other.transitions,
        )
        super().learn_from(other)

    def _first_pull(self, n: int, fresh: bool) -> Array:
        self.interpolate(n, self._teacher, self._teacher.pull, self._pull)
        return self._pull


def _bands(rows: Rows, size: int) -> list[list[int]]:
    """Return, for each band, the rows at which the threads divide it."""
    if not rows.large:
        return []
    return [rows.split(*band, thread_count()) for band in pairwise(rows.split(0, size, _BANDS))]
