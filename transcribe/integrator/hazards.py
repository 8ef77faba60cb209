"""Collocation of SI in hazard coordinates, by block Gauss-Seidel in tuned kernels."""

from __future__ import annotations

import functools
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from netcampaign.base.compiling import over_rows, thread_count
from netcampaign.base.piecewise import Array
from netcampaign.network.wiring import Rows
from netcampaign.problem.data import ProblemData
from transcribe.integrator import kernels
from transcribe.integrator.base import Integrator, aligned, merged
from transcribe.integrator.kernels import GATHER, UPDATE
from transcribe.nlp.mesh import Mesh

# Threads finish one band of rows before the next band reads it. The bands depend on the network
# alone, so the answer does not depend on the number of threads.
_BANDS = 6


class HazardIntegrator(Integrator):
    """Iterates on ``force = A i`` forwards, and on ``pull = A.T (lambda s)`` backwards.

    On one network with no running value, the kernels multiply by A themselves, and beta is part of
    their tableaux. Otherwise `equations` supplies the force and the pull, with beta in them.
    """

    def __init__(self, data: ProblemData, mesh: Mesh, *settings: Any) -> None:
        super().__init__(data, mesh, *settings)
        n, size, scheme = len(mesh), data.network.n_nodes, mesh.scheme
        self.force, self.pull = self.guesses = aligned(n, size, self.W), aligned(n, size, self.W)
        self.states, self.costates = np.zeros((n + 1, size)), np.zeros((n + 1, size))
        self._field, self._surviving = aligned(size, self.W), aligned(size, self.W)
        self.fused = len(data.flows.layers) == 1 and not len(self._followed.states)
        rates = data.flows.si_rates(mesh.times)
        self._betas = self.padded(rates[..., :-1].swapaxes(1, 2))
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
        self.unseeded = self.equations.unseeded
        advertising = self.data.flows.advertising(self.u) + self._spontaneous
        exposure = mesh.widths[:, None, None] * advertising
        self._push = self.padded((mesh.scheme.a @ exposure).swapaxes(1, 2))
        self._whole_push = mesh.scheme.b @ exposure

    def _advance(self, n: int, tolerance: float) -> None:
        z, force, classes = self.states, self.force[n], self.equations.classes
        if not self.known[0]:
            force[:] = self.force[n - 1, :, self.K - 1, None] if n else 0

        def gather() -> None:
            force[:] = self.equations.force(self._betas[n], self._field)

        arrays = self._field, force, z[n], self._push[n], classes, self.unseeded, self._tableau[n]
        self._iterate(n, kernels.hazard_pass, self.wires.incoming, arrays, gather, tolerance)
        np.matmul(force, self._weights[n], out=z[n + 1])
        z[n + 1] += z[n] + self._whole_push[n].take(classes)
        if not z[n + 1].min() > -1:  # a fixed point, but not one that means anything
            self.refuse(n)

    def _retreat(self, n: int, tolerance: float, *, fresh: bool) -> tuple[Array, Array]:
        end = self.costates[n + 1]
        pull = self._first_pull(n, fresh)
        surviving = self._survival(n)
        earning = self.earning(n)

        def gather() -> None:
            pull[:] = self.equations.pull(self._betas[n], self._field)
            if earning is not None:
                pull[:] += earning[1] - earning[0]

        arrays = self._field, pull, end, surviving, self.unseeded, self._adjoint_tableau[n]
        self._iterate(n, kernels.costate_pass, self.wires.outgoing, arrays, gather, tolerance)
        start = np.empty_like(end)
        by_class = np.zeros((len(self.data.flows.actions[0].column), self.W))
        arrays = end, surviving, pull, self._field, self._weights[n], self.equations.classes
        kernels.close_costates(start, by_class, *arrays, self.like)
        return start, self.equations.by_columns(by_class.T[: self.K])

    def _switching_at_breaks(self) -> tuple[Array, Array]:
        switching = self.equations.switching(None, self.costates.T, None, None).T
        return switching[:-1], switching[1:]

    def _first_pull(self, n: int, fresh: bool) -> Array:
        if fresh:
            self.pull[n] = self.pull[n + 1, :, :1] if n + 1 < len(self.mesh) else 0
        return self.pull[n]

    def _survival(self, n: int) -> Array:
        arrays = self.force[n], self.states[n], self._push[n], self.equations.classes
        over_rows(
            kernels.survival, self.cuts, self._surviving, *arrays, self._tableau[n], self.like
        )
        return self._surviving

    def _stage_probabilities(self, n: int) -> Any:
        return 1 - self._field, self._field  # as the last pass left it

    def _iterate(
        self,
        n: int,
        kernel: Any,
        rows: Rows,
        arrays: Any,
        gather: Callable[[], None],
        tolerance: float,
    ) -> None:
        arguments = rows.arrays, *arrays, self.like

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
        rise = self.force[n] @ self._tableau[n] + self._push[n].take(self.equations.classes, axis=0)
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
        self._coarse = other
        self._pull = aligned(*self._field.shape)
        super().learn_from(other)

    def _first_pull(self, n: int, fresh: bool) -> Array:
        self.interpolate(n, self._coarse, self._coarse.pull, self._pull)
        return self._pull


def _bands(rows: Rows, size: int) -> list[list[int]]:
    """Return, for each band, the rows at which the threads divide it."""
    if not rows.large:
        return []
    return [rows.split(*band, thread_count()) for band in pairwise(rows.split(0, size, _BANDS))]
