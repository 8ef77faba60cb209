"""The NLP's unknowns as one vector v, scaled so that the Hessian's diagonal is about 1 (Jacobi)."""

from __future__ import annotations

import numpy as np

from netcampaign.base.piecewise import Array
from transcribe.integrator.base import Integrator
from transcribe.nlp.formulas import Formulas
from transcribe.nlp.layout import Layout


class Variables:
    """Maps each slot's segments, the seeds and the elastic slack to v. What is fixed stays out.

    Attributes
    ----------
    unit : float
        The objective's size.
    shut : ndarray of bool, shape (slots, C)
        The segments that a path constraint holds at their least.
    free : ndarray of int
        Where the entries of v lie in `all`. The first `n_controls` are segments.
    start, lower, upper, scale : ndarray, shaped like v
    typical : ndarray, shape (slots, C)
        A size for each segment, above 0.
    """

    def __init__(
        self,
        formulas: Formulas,
        layout: Layout,
        point: Integrator,
        z: Array,
        shut: Array,
        unit: float,
    ) -> None:
        self.formulas, self.layout, self.shut, self.unit = formulas, layout, shut, unit
        segments, statement, self.durations = (
            formulas.segments,
            formulas.statement,
            layout.durations,
        )
        levels = layout.integrate(segments.split(point.u)) / self.durations
        least = np.broadcast_to(segments.low, shut.shape)
        low = np.concatenate([least, statement.seed_bounds[0], 0.0], axis=None)
        most = np.where(shut, least, segments.high), statement.seed_bounds[1]
        high = np.concatenate([*most, np.inf if statement.elastic else 0.0], axis=None)
        self.all = np.clip(np.append(levels, z[: formulas.totals.start]), low, high)
        self.free = np.flatnonzero(low < high)
        self.n_controls = int(np.searchsorted(self.free, levels.size))
        self.scale = np.sqrt(self._curvatures(point, levels))[self.free]
        self.start, self.lower, self.upper = (
            part[self.free] * self.scale for part in (self.all, low, high)
        )
        # What a curved cost charges for the variation within the slots.
        self._of_shape = np.zeros(len(segments))
        if layout.shape.any():
            self._of_shape = point.mesh.weights.ravel() @ segments.rate(
                levels[layout.slot] + layout.shape
            ).reshape(layout.slot.size, -1)
            self._of_shape -= self.durations[:, 0] @ segments.rate(levels)

    def _curvatures(self, point: Integrator, levels: Array) -> Array:
        """Estimate the diagonal: the cost's, and that of a control which uses up its audience."""
        segments, terms, durations = self.formulas.segments, self.formulas.terms, self.durations
        gain = np.abs(self.layout.integrate(point.stage_switching)) / self.unit
        # Where the states are indifferent, as when all are reached, the steps still need a size.
        least = 1e-3 * (gain.sum() / durations.sum() or 1) * terms.spending.shares * durations
        gain = np.maximum(gain, least + 1e-12 * durations)[:, segments.group]
        largest = levels.max() if levels.max() > 1e-12 else 1.0
        self.typical = np.maximum(levels, 0.1 * levels.mean(axis=0) + 1e-2 * largest)
        spent = (durations * self.typical * segments.slope(self.typical)).sum()
        price = (self.typical * gain).sum() / spent
        bend = (
            price * segments.curvature(self.typical)
            + np.maximum(terms.effect, 1e-3)[segments.group] * gain
        )
        stake = 3 * np.abs(point.seed_gradient).sum() / self.unit
        weight = 3 * min(max(stake, 1e-9), max(np.abs(point.weights.final).sum() / self.unit, 1))
        return np.concatenate(
            [durations * bend, weight * terms.seeding.simplex.price, 1.0], axis=None
        )

    def split(self, v: Array) -> tuple[Array, Array]:
        """Return the segments of each slot, (slots, C), and the seeds followed by the slack."""
        values = self.all.copy()
        values[self.free] = np.clip(v, self.lower, self.upper) / self.scale
        return values[: self.shut.size].reshape(self.shut.shape), values[self.shut.size :]

    def plan(self, v: Array) -> tuple[Array, Array]:
        """Return the controls at the points, (n, K, M), and the seeds."""
        levels, rest = self.split(v)
        return self.formulas.segments.join(levels[self.layout.slot] + self.layout.shape), rest[:-1]

    def spent(self, levels: Array) -> Array:
        """Return what each column costs in all, shape (M,)."""
        segments = self.formulas.segments
        return segments.join(self.durations[:, 0] @ segments.rate(levels) + self._of_shape)

    def pull_back(self, by_control: Array, by_seeds: Array) -> Array:
        """Turn derivatives by the controls, per unit time, and by the seeds into those by v.

        Their shapes are (..., n, K, M) and (..., S).
        """
        by_levels = self.layout.integrate(by_control)[..., self.formulas.segments.group]
        parts = by_levels.reshape(*by_seeds.shape[:-1], -1), by_seeds, 0 * by_seeds[..., :1]
        return np.concatenate(parts, axis=-1)[..., self.free] / self.scale

    def by_levels(self, values: Array) -> Array:
        """Return the entries of values, (..., slots, C), that belong to v; 0 for the rest of v."""
        flat = values.reshape(*values.shape[:-2], -1)
        padded = np.zeros((*flat.shape[:-1], len(self.free)))
        padded[..., : self.n_controls] = flat[..., self.free[: self.n_controls]]
        return padded
