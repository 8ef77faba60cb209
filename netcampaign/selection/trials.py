"""The value of many seed sets under one control, integrated side by side.

All sets take the same Runge-Kutta steps, so their errors nearly cancel in a difference.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from netcampaign.base.compiling import over_rows, thread_count
from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, merge_times
from netcampaign.dynamics.equations import equations_of
from netcampaign.network.network import Network
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData

_CACHED = 200_000  # states per batch: so few that they stay in the cache
_SINGLE_FROM = 2000  # nodes, from which rounding to 32 bits averages out in the reach
_MOST_STEPS = 20_000


def work_per_pass(network: Network) -> int:
    """Return what one evaluation of the equations costs, counted in edges."""
    return int(network.adjacency.nnz) + 10 * network.n_nodes


class Trials:
    """Carries out `control` from any sets of nodes, on top of the initial state of `data`.

    Parameters
    ----------
    typical : ndarray of int
        A set like those to come. The steps are chosen for it.
    accuracy : float
        The error allowed in its reach. Large networks are allowed more, up to 3e-4.
    score : callable, optional
        From the values, (B,), and each node's chance of being reached, (N, B), what is returned.
    """

    def __init__(
        self,
        data: ProblemData,
        control: ControlCurve,
        typical: Array,
        accuracy: float,
        score: Any = None,
    ) -> None:
        network = data.network
        self._score: Any = None
        self._terms, self._control, self._flows = data, control, data.flows
        self._type = np.float32 if network.n_nodes >= _SINGLE_FROM else np.float64
        self._matrices = [layer.matrices(self._type) for layer in data.flows.layers]
        nobody = data.with_seed_nodes(typical[:0]).seeding
        self._start = nobody.start(nobody.default(), data.flows).astype(self._type)
        self._willing = nobody.open.astype(self._type)
        self._stops = merge_times(data.horizon, data.breaks, control.corners)

        allowed = np.clip(5e-10 * work_per_pass(network), accuracy, 3e-4) * data.value_scale
        self.steps = 4 if self._flows.is_si else 8
        reach = self._batch([typical], self.steps)[0]
        while not abs((finer := self._batch([typical], 2 * self.steps)[0]) - reach) <= allowed:
            self._refine()
            reach = finer
        self._score = score

    @property
    def effort(self) -> float:
        """What a set costs, where SI in four steps costs 1."""
        return (self.steps + len(self._stops) - 2) / 4 * (1 if self._flows.is_si else 3)

    def _refine(self) -> None:
        self.steps *= 2
        if self.steps > _MOST_STEPS:
            raise InputError(
                "The equations change too fast to compare seeds. Check the units of the rates, "
                "the controls and the horizon."
            )

    def __call__(self, sets: Sequence[Array]) -> Array:
        """Return the value of each set of positions, shape (len(sets),)."""
        size = max(_CACHED // self._start.shape[1], 16)
        batches = [sets[k : k + size] for k in range(0, len(sets), size)]
        threads = max(min(thread_count(), len(batches)), 1)
        cuts = [len(batches) * k // threads for k in range(threads + 1)]

        def some(low: int, high: int) -> list[float]:
            return [reach for part in batches[low:high] for reach in self._batch(part, self.steps)]

        while np.isnan(reach := np.concatenate(over_rows(some, cuts))).any():
            self._refine()
        return reach

    def _batch(self, sets: Sequence[Array], steps: int) -> Array:
        """Return the value of each set, or NaN where the steps were too long to be stable."""
        p = np.repeat(self._start[..., None], len(sets), axis=2)
        places = np.concatenate(sets), np.repeat(np.arange(len(sets)), [len(s) for s in sets])
        seeded = self._willing[places[0]]
        p[self._flows.seeded][places] += seeded
        p[0][places] -= seeded
        equations = equations_of(self._terms, self._matrices, slice(None), p)
        with np.errstate(all="ignore"):
            y, running = self._integrate(equations, steps)
            reached = equations.reached(y)
            stable = (np.abs(reached - 0.5) <= 0.501).all(axis=0) | (not self._flows.probabilities)
            value = self._terms.final_weights @ reached + running
            return np.where(stable, self._score(value, reached) if self._score else value, np.nan)

    def _integrate(self, equations: Any, steps: int) -> tuple[Array, Array | float]:
        """Return the states at the deadline, and the running value, by the classical RK4."""
        data, real, value = self._terms, self._type, self._terms.state_value
        y, running = equations.start(), 0.0
        for start, end in pairwise(self._stops):
            count = int(np.ceil(steps * (end - start) / data.horizon - 1e-9)) or 1
            margin = min(2e-9 * data.horizon, (end - start) / 4)  # keeps to one side of a jump
            times = np.linspace(start + margin, end - margin, 2 * count + 1)
            h = (end - start) / count
            base = self._flows.rates(times)
            u = self._control(times)[..., None]
            for n in range(0, 2 * count, 2):
                total, stage = y.copy(), y
                for k, weight, ahead in (0, 1, 0.5), (1, 2, 0.5), (1, 2, 1.0), (2, 1, 0.0):
                    if value is not None:
                        shares = [data.weights @ p for p in equations.probabilities(stage)]
                        running = running + h * weight / 6 * (value.at(times[n + k]) @ shares)
                    inputs = equations.inputs(float(times[n + k]), base[n + k], u[n + k])
                    if data.value_factor:
                        earned = data.weights @ equations.value(inputs, stage)
                        running = running + h * weight / 6 * data.value_factor * earned
                    change = equations.state_rate(inputs, stage)
                    if ahead:
                        stage = change * real(h * ahead)
                        stage += y
                    change *= real(h * weight / 6)
                    total += change
                y = total
        return y, running
