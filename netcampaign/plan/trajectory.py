"""States and costates over time, turned from a solver's coordinates into the user's."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, Piecewise, lagrange, quadrature
from netcampaign.problem.data import ProblemData

Curves = tuple[Piecewise, ...]


class Trajectory:
    """The probabilities of all states over time and, if there are any, their costates.

    Each curve has shape (C, N) at each time, in the order of ``network.nodes``. `curves` may be a
    function that builds them, since most solutions are never asked for them.
    """

    def __init__(
        self, data: ProblemData, seeds: Array, curves: Curves | Callable[[], Curves]
    ) -> None:
        self.terms, self._seeds, self._curves = data, seeds, curves

    @property
    def curves(self) -> Curves:
        """The forward curve, and the backward one unless the plan is for the random process."""
        if callable(self._curves):
            self._curves = self._curves()
        return self._curves

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.terms, self._seeds, self.curves)

    def states(self, t: float) -> Array:
        """Return the probability of each state, shape (C, N)."""
        return self.terms.seeding.start(self._seeds, self.terms.flows) if t == 0 else self._at(t)

    def _at(self, t: float) -> Array:
        states = self.curves[0].at(t)
        return np.clip(states, 0, 1) if self.terms.flows.probabilities else states

    def costate(self, t: float) -> Array:
        """Return lambda, shape (N,)."""
        if len(self.curves) < 2:
            raise InputError(
                "A plan for the random process has no costates, as no equations were solved. Use "
                'dynamics="mean-field" for those.'
            )
        costates, (source, target) = self.curves[1].at(t), self.terms.flows.control
        return costates[target] - costates[source]


def worth_curve(final: Array, running: Piecewise | None, horizon: float) -> Piecewise:
    """Return the third curve of SI, from the nodes' worth at the deadline, (N,), and until then."""
    if running is None:
        running = Piecewise.constant([0, horizon], 0 * final[None])
    return running.with_values(np.stack(np.broadcast_arrays(running.values, final), axis=2))


def mean_field_trajectory(
    data: ProblemData, seeds: Array, curves: Curves | Callable[[], Curves]
) -> Trajectory:
    """Return the trajectory of curves in the coordinates that both methods use for the model."""
    return (_Hazards if data.flows.is_si else Trajectory)(data, seeds, curves)


class _Hazards(Trajectory):
    """SI, whose curves are the hazard z and its costate, lambda s, of shape (N,) at each time.

    Where the Lagrangian weighs the nodes otherwise than the problem does, a third curve has what
    an informed node earns in it: per unit time, and at the deadline; shape (2, N).
    """

    @functools.cached_property
    def _unseeded(self) -> Array:
        return self.terms.seeding.unseeded(self._seeds)

    def _at(self, t: float) -> Array:
        s = self._unseeded * np.exp(-np.maximum(self.curves[0].at(t), 0))
        return np.array([s, 1 - s])

    def costate(self, t: float) -> Array:
        k = int(np.searchsorted(self.curves[1].breaks[1:-1], t, side="right"))
        return self._carry_back(k, t, self._costates_at_ends[k])

    @functools.cached_property
    def _costates_at_ends(self) -> list[Array]:
        breaks = self.curves[1].breaks
        ends = [self.curves[2].at(breaks[-1])[1] if self.curves[2:] else self.terms.final_weights]
        for k in range(len(breaks) - 2, 0, -1):
            ends.append(self._carry_back(k, breaks[k], ends[-1]))
        return ends[::-1]

    def _carry_back(self, k: int, t: float, end_value: Array) -> Array:
        """Carry lambda from the end of piece k to t, by lambda' = z' lambda - beta A^T (lambda s).

        The shorter ``lambda = r exp(z)`` would multiply the error of r by exp(z), which for a hub
        is astronomical. Here every exponential decays.
        """
        hazard, scaled, *worth = self.curves
        start, end = scaled.breaks[k : k + 2]
        z = hazard.at(t)
        rise = np.maximum(hazard.at(end) - z, 0)
        total = end_value * np.exp(-rise)
        data, value = self.terms, self.terms.state_value
        pulls = [(layer.matrices()[1] @ scaled.values[k].T).T for layer in data.flows.layers]
        # Panels shrink towards t, where a hub's exponential is steep.
        halvings = int(np.log2(1 + rise.max()))
        panels = t + (end - t) * np.append(0, 0.5 ** np.arange(halvings, -1, -1))
        for times, weights in zip(*quadrature(panels, 8), strict=True):
            basis = lagrange(scaled.nodes, (times - start) / (end - start))
            betas = data.flows.si_rates(times).T[:-1, :, None]
            drive = sum(beta * (basis @ pull) for beta, pull in zip(betas, pulls, strict=True))
            if worth:
                drive = drive + worth[0](times)[:, 0]
            elif value is not None:
                drive = drive + np.diff(value(times)) * data.weights
            decay = np.exp(np.minimum(z - hazard(times), 0))
            total += weights @ ((drive if worth else np.maximum(drive, 0)) * decay)
        return total
