"""The constrained NLP in the controls and seeds, given the weighted sums that the states yield."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, lagrange
from transcribe.collocation.point import Point
from transcribe.constrained.discrete.layout import Layout
from transcribe.constrained.discrete.sums import Slopes
from transcribe.constrained.stating.formulas import Formulas
from transcribe.constrained.stating.statement import BUDGET, CAP


class Multipliers(NamedTuple):
    """What the objective gains per unit of relief, and what that makes each part of z worth.

    Attributes
    ----------
    ends : ndarray
        For `Formulas.ends`; the first is the objective's own 1.
    path : ndarray, shape (checks, P)
    worth : ndarray, shaped like z
    """

    ends: Array
    path: Array
    switching: Array


@dataclass(frozen=True, eq=False)
class Values:
    """The formulas at some v. `rows` are scaled: minus the objective, and then the constraints."""

    levels: Array
    z: Array
    y: Array
    rows: Array
    slopes: Array


class Transcription:
    """Maps the portions of each slot, the seeds and the leeway to the scaled vector v.

    The formulas' derivatives are first taken by an extended vector, v and then the totals. The
    chain rule removes the totals, given their gradients by v.

    Parameters
    ----------
    point : Point
        The start. Its weights are the best guess at those of the Lagrangian.
    shift : ndarray, shaped like z
        Added to z: what a finer mesh found the totals to differ by.

    Attributes
    ----------
    unit : float
        The objective's size. The rows' sizes are in `row_scale`.
    used : ndarray of bool, shape (checks, P)
    start, lower, upper, scale : ndarray, shaped like v
    """

    def __init__(
        self, formulas: Formulas, layout: Layout, point: Point, z: Array, shift: Array, unit: float
    ) -> None:
        self.formulas, self.layout, self.shift, self.unit = formulas, layout, shift, unit
        segments, path = formulas.segments, formulas.path
        self.durations = layout.durations
        levels = layout.integrate(segments.split(point.u)) / self.durations
        self._times = layout.check_times.reshape(len(layout.wanted) * len(layout.mean), len(path))
        closed = formulas.closed(self._times).reshape(*layout.check_times.shape, len(segments))
        closed = closed.all(axis=1) & layout.wanted[..., None]
        limits = layout.mean @ path.limits(layout.check_times)
        self.used = layout.wanted & np.isfinite(limits) & ~closed.any(axis=2)
        self.shut = np.zeros(levels.shape, bool)
        np.logical_or.at(self.shut, layout.check_slot, closed.any(axis=1))
        low, high = self._bounds()
        self.all = np.clip(np.append(levels, z[: formulas.totals.start]), low, high)
        self.free, self._n_levels = np.flatnonzero(low < high), levels.size
        self.n_controls = int(np.searchsorted(self.free, levels.size))
        self.scale = np.sqrt(self._curvatures(point, levels))[self.free]
        self.start, self.lower, self.upper = (
            part[self.free] * self.scale for part in (self.all, low, high)
        )
        self._most = np.append(np.zeros(len(formulas.ends)), limits[self.used])
        self.equal = np.append(formulas.ends.equal, (self.used & path.equal)[self.used])
        self.row_scale = np.ones(len(self._most))
        self._index(levels.shape)

    def _bounds(self) -> tuple[Array, Array]:
        segments, seeding = self.formulas.segments, self.formulas.terms.seeding
        seeds = [0 * seeding.simplex.cap, seeding.simplex.cap]
        seeds = seeds if seeding.fixed is None else [seeding.fixed] * 2
        elastic_slack = np.inf if self.formulas.statement.elastic else 0.0
        low = np.broadcast_to(segments.low, self.shut.shape)
        high = np.where(self.shut, low, segments.high)
        return np.r_[low.ravel(), seeds[0], 0.0], np.r_[high.ravel(), seeds[1], elastic_slack]

    def _curvatures(self, point: Point, levels: Array) -> Array:
        """Estimate the diagonal of the Hessian, by which the variables are scaled."""
        segments, terms, durations = self.formulas.segments, self.formulas.terms, self.durations
        switching = np.abs(self.layout.integrate(point.stage_switching)) / self.unit
        least = 1e-3 * terms.effect * terms.groups.fractions * durations + 1e-300
        switching = np.maximum(switching, least)[:, segments.group]
        largest = levels.max() if levels.max() > 1e-12 / terms.horizon else 1 / terms.horizon
        self.typical = np.maximum(levels, 0.1 * levels.mean(axis=0) + 1e-2 * largest)
        spent = (durations * self.typical * segments.slope(self.typical)).sum()
        price = (self.typical * switching).sum() / spent
        bend = price * segments.curvature(self.typical) + terms.effect[segments.group] * switching
        weight = max(np.abs(point.terms.final_weights).sum() / self.unit, 1e-2)
        return np.r_[(durations * bend).ravel(), 3 * weight * terms.seeding.simplex.price, 1.0]

    def _index(self, shape: tuple[int, ...]) -> None:
        """Find where each derivative of the formulas belongs. What is fixed goes to one bin."""
        formulas, layout, n = self.formulas, self.layout, len(self.free)
        self.width = n + formulas.totals.stop - formulas.totals.start + 1
        place = np.full(len(self.all), self.width - 1)
        place[self.free] = np.arange(n)
        of_z = np.append(place[self._n_levels :], np.arange(n, self.width - 1))
        of_slots = place[: self._n_levels].reshape(shape)[layout.check_slot]
        columns = formulas.y(np.repeat(of_slots, len(layout.mean), axis=0), of_z).astype(int)
        at_end = formulas.y(np.full(shape[1], self.width - 1), of_z).astype(int)
        numbers = np.full(self.used.shape, len(self._most))
        numbers[self.used] = np.arange(len(formulas.ends), len(self._most))
        numbers = np.repeat(numbers, len(layout.mean), axis=0)
        ends, path = formulas.ends, formulas.path
        self._rows = np.append(ends.slopes_at[0], numbers[:, path.slopes_at[0]])
        self._columns = np.append(at_end[:, ends.slopes_at[1]], columns[:, path.slopes_at[1]])
        self._bends_at = [
            np.append(at_end[:, ends.bends_at[k]], columns[:, path.bends_at[k]]) for k in (0, 1)
        ]
        self._column_scale = np.append(self.scale, np.ones(self.width - n))
        self._site_weights = np.tile(layout.mean, len(layout.wanted))[:, None]
        kept = (self._rows < len(self._most)) & (self._columns < self.width - 1)
        self._direct, self._indirect = kept & (self._columns < n), kept & (self._columns >= n)
        self._dense = np.unique(self._rows[self._indirect])
        height = len(self._most)
        keys = np.append(
            (self._columns * height + self._rows)[self._direct],
            self._dense[:, None] + height * np.arange(n),
        )
        keys, self._entry = np.unique(keys, return_inverse=True)
        self.pattern = keys % height, keys // height

    @property
    def most(self) -> Array:
        """The upper limits of the scaled rows."""
        return self._most * self.row_scale

    def balance(self, values: Values, gradients: Array) -> None:
        """Scale the objective by `unit`, and each constraint to a gradient of about 1."""
        formulas, n_ends = self.formulas, len(self.formulas.ends)
        entries = self.jacobian(values, gradients)
        if not (np.isfinite(values.rows).all() and np.isfinite(entries).all()):
            bad = np.append(
                np.flatnonzero(~np.isfinite(values.rows)), self.pattern[0][~np.isfinite(entries)]
            )
            raise InputError(
                f"{self.describe(bad[0])} has no finite value or slope at the starting plan. "
                "Write it without a division, root or logarithm of something that can be 0."
            )
        norms = np.sqrt(np.bincount(self.pattern[0], entries**2, len(self._most)))
        sizes = formulas.ends.sizes(*formulas.at_end(values.z))
        norms[:n_ends] = np.maximum(norms[:n_ends], 1e-3 * sizes)
        on_path = np.zeros(self.used.shape)
        on_path[self.used] = norms[n_ends:]
        floor = 0.1 * on_path.max(axis=0, initial=0)
        floor = np.where(floor > 0, floor, 1.0)
        norms[0], norms[n_ends:] = self.unit, np.maximum(on_path, floor)[self.used]
        self.row_scale = 1 / norms

    def describe(self, row: int) -> str:
        """Return the name of a row, for a message."""
        ends, path = self.formulas.ends, self.formulas.path
        if row < len(ends):
            return repr(ends.name(row)) if row else "The objective"
        return repr(path.name(np.nonzero(self.used)[1][row - len(ends)]))

    def split(self, v: Array) -> tuple[Array, Array]:
        """Return the portions of each slot, (slots, C), and the seeds followed by the leeway."""
        values = self.all.copy()
        values[self.free] = np.clip(v, self.lower, self.upper) / self.scale
        return values[: self._n_levels].reshape(self.shut.shape), values[self._n_levels :]

    def plan(self, v: Array) -> tuple[Array, Array]:
        """Return the controls at the points, (n, K, M), and the seeds."""
        levels, rest = self.split(v)
        return self.formulas.segments.join(levels[self.layout.slot] + self.layout.shape), rest[:-1]

    def pull_back(self, by_control: Array, by_seeds: Array) -> Array:
        """Turn derivatives by the controls, per unit time, and by the seeds into those by v.

        Their shapes are (..., n, K, M) and (..., S).
        """
        by_levels = self.layout.integrate(by_control)[..., self.formulas.segments.group]
        parts = by_levels.reshape(*by_seeds.shape[:-1], -1), by_seeds, 0 * by_seeds[..., :1]
        return np.concatenate(parts, axis=-1)[..., self.free] / self.scale

    def _by_levels(self, values: Array) -> Array:
        """Return the entries of values, (..., slots, C), that belong to v."""
        flat = values.reshape(*values.shape[:-2], -1)
        padded = np.zeros((*flat.shape[:-1], len(self.free)))
        padded[..., : self.n_controls] = flat[..., self.free[: self.n_controls]]
        return padded

    def values(self, v: Array, sums: Array) -> Values:
        """Evaluate the formulas, given the weighted sums, (Q,)."""
        formulas, layout, segments = self.formulas, self.layout, self.formulas.segments
        levels, rest = self.split(v)
        spent = segments.join((self.durations * segments.rate(levels)).sum(axis=0))
        z = np.concatenate([rest, sums, formulas.counted @ spent]) + self.shift
        y = formulas.y(levels[layout.check_slot, None] + layout.check_shape, z)
        at_end, end_slopes = formulas.ends.first(*formulas.at_end(z))
        along, slopes = formulas.path.first(self._times, y)
        rows = np.append(at_end, (layout.mean @ along.reshape(layout.check_times.shape))[self.used])
        slopes = np.append(end_slopes, self._site_weights * slopes)
        return Values(levels, z, y, rows * self.row_scale, slopes)

    def gradients(self, values: Values, of_sums: Array) -> Array:
        """Return the gradients by v of all totals, (Q + J, len(v)), given those of the sums."""
        segments = self.formulas.segments
        slopes = self.durations * segments.slope(values.levels)
        of_costs = self._by_levels(self.formulas.counted[:, None, segments.group] * slopes)
        return np.vstack([of_sums, of_costs / self.scale])

    def jacobian(self, values: Values, gradients: Array) -> Array:
        """Return the derivatives by v of the scaled rows, at `pattern`."""
        slopes = values.slopes / self._column_scale[self._columns]
        by_totals, some = np.zeros((len(self._most), len(gradients))), self._indirect
        np.add.at(by_totals, (self._rows[some], self._columns[some] - len(self.free)), slopes[some])
        entries = np.append(slopes[self._direct], by_totals[self._dense] @ gradients)
        return np.bincount(self._entry, entries) * self.row_scale[self.pattern[0]]

    def multipliers(self, values: Values, scaled: Array) -> Multipliers:
        """Turn the multipliers of the scaled rows into the user's units."""
        formulas, n_ends = self.formulas, len(self.formulas.ends)
        true = scaled * self.row_scale * self.unit
        path = np.zeros(self.used.shape)
        path[self.used] = true[n_ends:]
        weighted = values.slopes * np.append(true, 0)[self._rows]
        slopes = np.bincount(self._columns, weighted, self.width)
        switching = np.zeros(len(values.z))
        switching[formulas.totals] = -slopes[len(self.free) : -1]
        chosen = self.free[self.n_controls :] - self._n_levels
        switching[chosen] = -slopes[self.n_controls : len(self.free)]
        return Multipliers(true[:n_ends], path, switching)

    def saturated(self, values: Values) -> bool:
        """Say whether the problem's budget takes all that its cap allows."""
        formulas = self.formulas
        if BUDGET not in formulas.ends.places or CAP not in formulas.path.places:
            return False
        rows = self._cap_rows
        return len(rows) > 0 and bool(
            len(rows) + self.shut.all(axis=1).sum() >= len(self.durations)
            and (self.most - values.rows)[rows].max() < 1e-8
        )

    @property
    def _cap_rows(self) -> Array:
        of_cap = np.nonzero(self.used)[1] == self.formulas.path.places[CAP].start
        return len(self.formulas.ends) + np.flatnonzero(of_cap)

    def one_sided(self, values: Values, scaled: Array) -> Array:
        """Return the multipliers that are prices, where a saturated cap leaves a choice.

        The budget can then only fall, and the cap only rise.
        """
        if not self.saturated(values):
            return scaled
        rows, budget = self._cap_rows, self.formulas.ends.places[BUDGET]
        slots = self.layout.check_slot[np.nonzero(self.used)[0][rows - len(self.formulas.ends)]]
        true, durations = scaled * self.row_scale, self.durations[slots, 0]
        density, scheme = true[rows] / durations, self.layout.mesh.scheme
        least = density.min()
        if len(self.durations) == self.layout.slot.size and len(rows) % len(scheme.c) == 0:
            ends = density.reshape(-1, len(scheme.c)) @ lagrange(scheme.c, [0, 1]).T
            least = min(least, ends.min())
        true[rows], true[budget] = true[rows] - least * durations, true[budget] + least
        return true / self.row_scale

    def descent(self, values: Values, gradients: Array, scaled: Array) -> Array:
        """Return the gradient by v of the scaled rows, weighted by their multipliers."""
        weighted = self.jacobian(values, gradients) * scaled[self.pattern[0]]
        return np.bincount(self.pattern[1], weighted, len(self.free))

    def hessian(self, values: Values, gradients: Array, multipliers: Multipliers) -> Array:
        """Return the Lagrangian's Hessian by v, all but the curvature of the sums themselves."""
        formulas, segments, n = self.formulas, self.formulas.segments, len(self.free)
        along = np.repeat(multipliers.path, len(self.layout.mean), axis=0) * self._site_weights
        bends = np.append(
            formulas.ends.second(*formulas.at_end(values.z), multipliers.ends[None]),
            formulas.path.second(self._times, values.y, along),
        )
        rows, columns = self._bends_at
        bends /= self._column_scale[rows] * self._column_scale[columns]
        extended = np.bincount(rows * self.width + columns, bends, self.width**2).astype(float)
        extended = extended.reshape(self.width, -1)[:-1, :-1]
        hessian = extended[:n, :n]
        if extended[n:].any():
            mixed = (extended[:n, n:] + gradients.T @ extended[n:, n:] / 2) @ gradients
            hessian = hessian + mixed + mixed.T
        prices = -(multipliers.switching[formulas.costs] @ formulas.counted)[segments.group]
        own = self._by_levels(prices * self.durations * segments.curvature(values.levels))
        hessian[np.diag_indices(n)] += own / self.scale**2
        return hessian / self.unit


@dataclass(frozen=True, eq=False)
class Optimum:
    """What IPOPT found on one mesh.

    Attributes
    ----------
    point : Point
        Its weights are those of the Lagrangian, so its costates are the NLP's multipliers.
    scaled : ndarray
        The multipliers of the scaled rows, with 1 for the objective.
    slopes : Slopes
        Of each sum, roughly.
    descent : ndarray, shaped like v
        The gradient of the scaled Lagrangian.
    """

    nlp: Transcription
    point: Point
    v: Array
    values: Values
    scaled: Array
    multipliers: Multipliers
    slopes: Slopes
    descent: Array
    status: str

    @property
    def objective(self) -> float:
        """The NLP's own."""
        return float(-self.values.rows[0] * self.nlp.unit)

    @property
    def violation(self) -> float:
        """The most by which a scaled row is broken."""
        over = (self.values.rows - self.nlp.most)[1:]
        return float(np.where(self.nlp.equal[1:], np.abs(over), over).max(initial=0))

    def scaled_for(self, other: Transcription) -> Array:
        """Return these multipliers for the scaled rows of another mesh's NLP."""
        nlp, found = self.nlp, np.zeros((len(self.nlp.durations), len(self.nlp.formulas.path)))
        np.add.at(found, nlp.layout.check_slot, self.multipliers.path)
        middles = np.cumsum(other.durations) - other.durations[:, 0] / 2
        density = (found / nlp.durations)[np.searchsorted(np.cumsum(nlp.durations)[:-1], middles)]
        path = (density * other.durations)[other.layout.check_slot]
        return np.append(self.multipliers.ends, path[other.used]) / (other.row_scale * other.unit)

    @property
    def prices(self) -> Array:
        """What each group's spending counts for in the Lagrangian, shape (M,)."""
        formulas = self.nlp.formulas
        return -self.multipliers.switching[formulas.costs] @ formulas.counted
