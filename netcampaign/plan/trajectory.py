"""States and costates over time, turned from a solver's coordinates into the user's."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise, lagrange, quadrature
from netcampaign.problem.problem import Problem

Curves = tuple[Piecewise, Piecewise]


class Trajectory:
    """A forward and a backward curve, whose last axis runs over ``network.nodes``.

    For SI they are the hazard z and its costate, lambda s, of shape (N,) at each time. For other
    models they are the probabilities and the costates of all states, of shape (C, N).

    `curves` may be a function that builds them, since most solutions are never asked for them.
    """

    def __init__(
        self, problem: Problem, seeds: Array, curves: Curves | Callable[[], Curves]
    ) -> None:
        self._problem, self._seeds, self._curves = problem, seeds, curves

    @property
    def curves(self) -> Curves:
        """The forward and the backward curve."""
        if callable(self._curves):
            self._curves = self._curves()
        return self._curves

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._problem, self._seeds, self.curves)

    @functools.cached_property
    def _unseeded(self) -> Array:
        return 1 - self._seeds[self._problem.groups.index]

    def states(self, t: float) -> Array:
        """Return the probability of each state, shape (C, N)."""
        flows = self._problem._terms.flows
        if t == 0:
            return flows.start(self._seeds[self._problem.groups.index])
        if not flows.is_si:
            return np.clip(self.curves[0].at(t), 0, 1)
        s = self._unseeded * np.exp(-np.maximum(self.curves[0].at(t), 0))
        return np.array([s, 1 - s])

    def costate(self, t: float) -> Array:
        """Return lambda, shape (N,)."""
        flows, backward = self._problem._terms.flows, self.curves[1]
        if not flows.is_si:
            costates = backward.at(t)
            return costates[flows.control[1]] - costates[flows.control[0]]
        k = int(np.searchsorted(backward.breaks[1:-1], t, side="right"))
        return self._carry_back(k, t, self._costates_at_ends[k])

    @functools.cached_property
    def _costates_at_ends(self) -> list[Array]:
        breaks = self.curves[1].breaks
        ends = [self._problem._terms.worth]
        for k in range(len(breaks) - 2, 0, -1):
            ends.append(self._carry_back(k, breaks[k], ends[-1]))
        return ends[::-1]

    def _carry_back(self, k: int, t: float, end_value: Array) -> Array:
        """Carry lambda from the end of piece k to t, by lambda' = z' lambda - beta A^T (lambda s).

        The shorter ``lambda = r exp(z)`` would multiply the error of r by exp(z), which for a hub
        is astronomical. Here every exponential decays.
        """
        hazard, scaled = self.curves
        start, end = scaled.breaks[k : k + 2]
        z = hazard.at(t)
        rise = np.maximum(hazard.at(end) - z, 0)
        total = end_value * np.exp(-rise)
        pull = (self._problem.network.adjacency.T @ scaled.values[k].T).T
        # Panels shrink towards t, where a hub's exponential is steep.
        halvings = int(np.log2(1 + rise.max()))
        panels = t + (end - t) * np.append(0, 0.5 ** np.arange(halvings, -1, -1))
        for times, weights in zip(*quadrature(panels, 8), strict=True):
            beta = self._problem._terms.flows.si_rates(times)[:, 0]
            drive = lagrange(scaled.nodes, (times - start) / (end - start)) @ pull
            decay = np.exp(np.minimum(z - hazard(times), 0))
            total += (beta * weights) @ (np.maximum(drive, 0) * decay)
        return total
