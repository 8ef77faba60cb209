"""The collocation equations of SI in hazard coordinates, and their exact discrete adjoint."""

from __future__ import annotations

import functools
from itertools import pairwise
from typing import Any

import numpy as np

from netcampaign.base.compiling import over_rows, thread_count
from netcampaign.base.piecewise import Array
from netcampaign.network.wiring import Rows, group_sums
from netcampaign.problem.data import ProblemData
from transcribe.collocation.mesh import Mesh
from transcribe.collocation.point import Point
from transcribe.condensed import kernels
from transcribe.condensed.kernels import GATHER, UPDATE
from transcribe.condensed.marching import Integrator, NoContraction, aligned, merged

# Threads finish one band of rows before the next band reads it. The bands depend on the network
# alone, so the answer does not depend on the number of threads.
_BANDS = 6


class HazardIntegrator(Integrator):
    """Iterates on ``pressure = A i`` forwards, and on ``pull = A.T (lambda s)`` backwards."""

    def __init__(self, terms: ProblemData, mesh: Mesh, most_passes: int) -> None:
        super().__init__(terms, mesh, most_passes)
        n, size, scheme = len(mesh), len(self.group), mesh.scheme
        self.pressure, self.pull = aligned(n, size, self.W), aligned(n, size, self.W)
        self.z, self.r = np.zeros((n + 1, size)), np.zeros((n + 1, size))
        self._field, self._surviving = aligned(size, self.W), aligned(size, self.W)
        rates = terms.flows.si_rates(mesh.times)
        self._spontaneous = rates[..., 1:]
        steps = (mesh.widths[:, None] * rates[..., 0])[..., None]  # h beta
        self._tableau = self.padded(steps * scheme.a.T, 2)
        self._adjoint_tableau = self.padded(steps * scheme.adjoint_a.T, 2)
        self._weights = self.padded(steps[..., 0] * scheme.b)
        self._bands = {
            rows: _bands(rows, size) for rows in {self.wires.incoming, self.wires.outgoing}
        }

    @property
    def guesses(self) -> tuple[Array, Array]:
        return self.pressure, self.pull

    def forward(self, u: Array, seeds: Array, tolerance: float) -> float:
        mesh, z = self.mesh, self.z
        self.u, self.seeds = u, seeds
        self.unseeded = self.terms.seeding.unseeded(seeds).take(self.wires.order)
        exposure = mesh.widths[:, None, None] * (self.terms.effect * u + self._spontaneous)
        self._push = self.padded((mesh.scheme.a @ exposure).swapaxes(1, 2))
        whole_push = mesh.scheme.b @ exposure
        for n, pressure in enumerate(self.pressure):
            if not self.known[0]:
                pressure[:] = self.pressure[n - 1, :, self.K - 1, None] if n else 0
            data = (
                self._field,
                pressure,
                z[n],
                self._push[n],
                self.group,
                self.unseeded,
                self._tableau[n],
            )
            self._iterate(n, kernels.hazard_pass, self.wires.incoming, data, tolerance)
            np.matmul(pressure, self._weights[n], out=z[n + 1])
            z[n + 1] += z[n] + whole_push[n].take(self.group)
            if not z[n + 1].min() > -1:  # a fixed point, but not one that means anything
                self.known[0] = False
                raise NoContraction(n)
        self.known[0] = True
        self._final_survival = np.exp(-z[-1])
        self.reach = float(self.w @ (1 - self.unseeded * self._final_survival))
        return self.reach

    def backward(self, tolerance: float) -> None:
        r, n_groups, effect = self.r, len(self.terms.groups), self.terms.effect
        r[-1] = self.w * self._final_survival
        sums = np.zeros((len(self.mesh), n_groups, self.W))
        for n in reversed(range(len(self.mesh))):
            pull, surviving = self._first_pull(n), self._survival(n)
            data = self._field, pull, r[n + 1], surviving, self.unseeded, self._adjoint_tableau[n]
            self._iterate(n, kernels.costate_pass, self.wires.outgoing, data, tolerance)
            kernels.close_costates(
                r[n],
                sums[n],
                r[n + 1],
                surviving,
                pull,
                self._field,
                self._weights[n],
                self.group,
                self.like,
            )
        self.known[1] = True
        self.stage_switching = effect * sums[..., : self.K].swapaxes(1, 2)
        self.end_switching = effect * group_sums(self.unseeded * r, self.group, n_groups)
        self.seed_gradient = self.terms.seeding.by_variable(self.wires.restore(r[0]))

    @property
    def reached(self) -> Array:
        return self.wires.restore(1 - self.unseeded * self._final_survival)

    def _first_pull(self, n: int) -> Array:
        if not self.known[1]:
            self.pull[n] = self.pull[n + 1, :, :1] if n + 1 < len(self.mesh) else 0
        return self.pull[n]

    def _survival(self, n: int) -> Array:
        data = self.pressure[n], self.z[n], self._push[n], self.group, self._tableau[n], self.like
        over_rows(kernels.survival, self.cuts, self._surviving, *data)
        return self._surviving

    def _iterate(
        self, n: int, kernel: Any, rows: Rows, data: tuple[Array, ...], tolerance: float
    ) -> None:
        arguments = rows.arrays, *data, self.like

        def in_bands() -> tuple[float, float]:
            results = []
            for cuts in self._bands[rows]:
                over_rows(kernel, cuts, GATHER, *arguments)
                results += over_rows(kernel, cuts, UPDATE, *arguments)
            return merged(results)

        over_rows(kernel, self.cuts, UPDATE, *arguments)
        in_one_go = functools.partial(kernel, 0, len(self.group), GATHER | UPDATE, *arguments)
        self.settle(n, in_bands if rows.large else in_one_go, tolerance)

    def state(self, n: int) -> Array:
        return self.wires.restore(self.z[n, None])

    def costate(self, n: int) -> Array:
        return self.wires.restore(self.unseeded * self.r[n, None])

    def stages(self, n: int) -> Array:
        rise = self.pressure[n] @ self._tableau[n] + self._push[n].take(self.group, axis=0)
        return np.add(self.unpadded(rise[None]), self.state(n), order="C")

    def multipliers(self, n: int) -> Array:
        drive = self.unpadded((self._survival(n) * self.pull[n])[None])
        drive = np.multiply(drive, self.wires.restore(self.unseeded), order="C")
        return np.multiply(drive, self._weights[n, : self.K, None, None], out=drive)


class LeanHazardIntegrator(HazardIntegrator):
    """Tests another marcher's plan in half the memory: it keeps no `multipliers`."""

    def learn_from(self, other: Point | None) -> None:
        assert isinstance(other, HazardIntegrator)
        self.pull = self.pull[:0].copy()
        if other.W == self.W:
            self._field, self._surviving = other._field, other._surviving
        self._teacher, self._pull = other, aligned(*self._field.shape)
        self.group, self.w = other.group, other.w
        super().learn_from(other)

    def _first_pull(self, n: int) -> Array:
        self.interpolate(n, self._teacher, self._teacher.pull, self._pull)
        return self._pull


def _bands(rows: Rows, size: int) -> list[list[int]]:
    """Return, for each band, the rows at which the threads divide it."""
    if not rows.large:
        return []
    return [rows.split(*band, thread_count()) for band in pairwise(rows.split(0, size, _BANDS))]
