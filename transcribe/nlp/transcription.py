"""Direct transcription: the NLP in controls and seeds on one mesh, given the states' outputs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from transcribe.integrator.base import Integrator
from transcribe.nlp.formulas import Formulas
from transcribe.nlp.layout import Layout
from transcribe.nlp.rows import Rows
from transcribe.nlp.variables import Variables


class Multipliers(NamedTuple):
    """What the objective gains per unit of relief, and by that per unit of z and of each output.

    Attributes
    ----------
    ends : ndarray
        For `Formulas.ends`; the first is the objective's own 1.
    path, states : ndarray, shapes (checks, P) and (points, any)
    by_z, outputs : ndarray
    """

    ends: Array
    path: Array
    states: Array
    by_z: Array
    outputs: Array


@dataclass(frozen=True, eq=False)
class Values:
    """The formulas at some v.

    `rows` are scaled: minus the objective, and then the constraints. `y` is that of the checks, and
    `y_points` that of the mesh points. `slopes` has the nonzeros of the formulas' Jacobians.
    """

    levels: Array
    outputs: Array
    z: Array
    y: Array
    y_points: Array
    rows: Array
    slopes: Array


class Transcription(Variables):
    """The rows as functions of v and of the outputs, and their derivatives.

    Those are first taken by an extended vector: v, the totals, and the shares at each point. The
    chain rule removes all but v, given their `gradients`. Integrands count as rows after the last.

    Parameters
    ----------
    point : Integrator
        The start. Its weights are the best guess at those of the Lagrangian.
    shift : ndarray or 0
        Added to z and then to the shares: what a finer mesh found them to differ by.

    Attributes
    ----------
    used : ndarray of bool, shape (checks, P)
    on_path, on_states : slice
        Their places among the rows.
    row_scale : ndarray
    pattern : (rows, columns)
        Of the Jacobian.
    """

    def __init__(
        self,
        formulas: Formulas,
        layout: Layout,
        point: Integrator,
        z: Array,
        shift: Array | float,
        unit: float,
    ) -> None:
        path, states, count = formulas.path, formulas.states, len(formulas.segments)
        self._times = layout.check_times.reshape(len(layout.wanted) * len(layout.mean), len(path))
        closed = formulas.closed(self._times).reshape(*layout.check_times.shape, count)
        closed = closed.all(axis=1) & layout.wanted[..., None]
        limits = layout.mean @ path.limits(layout.check_times)
        self.used = layout.wanted & np.isfinite(limits) & ~closed.any(axis=2)
        shut = np.zeros((len(layout.durations), count), bool)
        if len(path):
            np.logical_or.at(shut, layout.check_slot, closed.any(axis=1))
        super().__init__(formulas, layout, point, z, shut, unit)

        self._points = layout.mesh.times.reshape(-1, 1)
        self._n_shares = point.shares.size * formulas.follows
        self.shift = shift + np.zeros(len(z) + self._n_shares)
        equal = (
            formulas.ends.equal,
            (self.used & path.equal)[self.used],
            np.tile(states.equal, len(self._points)),
        )
        self.equal, edges = np.concatenate(equal), np.cumsum([len(part) for part in equal])
        self.on_path, self.on_states = slice(*edges[:2]), slice(*edges[1:])
        self._most, self.row_scale = np.zeros(len(self.equal)), np.ones(len(self.equal))
        self._most[self.on_path] = limits[self.used]
        self._index()

    def _index(self) -> None:
        """Find where each derivative of the formulas belongs. What is fixed goes to one bin."""
        formulas, layout, n, height = self.formulas, self.layout, len(self.free), len(self._most)
        first_share = n + formulas.totals.stop - formulas.totals.start
        self.width, self._height = (
            first_share + self._n_shares + 1,
            height + len(formulas.integrands),
        )
        place = np.full(len(self.all), self.width - 1)
        place[self.free] = np.arange(n)
        of_z = np.append(place[self.shut.size :], np.arange(n, first_share))
        of_slots, sites = place[: self.shut.size].reshape(self.shut.shape), len(layout.mean)
        numbers = np.full(self.used.shape, self._height)
        numbers[self.used] = np.arange(height)[self.on_path]
        # Each kind of row, with the numbers of its rows and the places of its y, at each site.
        blocks: list[Any] = [
            (
                formulas.ends,
                np.arange(len(formulas.ends))[None],
                formulas.y(0 * of_slots[0] + self.width - 1, of_z),
            )
        ]
        if len(formulas.path):
            columns = formulas.y(np.repeat(of_slots[layout.check_slot], sites, axis=0), of_z)
            blocks.append((formulas.path, np.repeat(numbers, sites, axis=0), columns))
        if formulas.follows:
            columns = formulas.y(
                of_slots[layout.slot], of_z, np.arange(first_share, self.width - 1)
            )
            blocks += [
                (
                    formulas.states,
                    np.arange(height)[self.on_states].reshape(len(columns), -1),
                    columns,
                ),
                (
                    formulas.integrands,
                    np.tile(np.arange(height, self._height), (len(columns), 1)),
                    columns,
                ),
            ]
        self._rows, self._columns = (
            np.concatenate([block[1 + k][:, block[0].slopes_at[k]].ravel() for block in blocks])
            for k in (0, 1)
        )
        self.bends_at = [
            np.concatenate([columns[:, rows.bends_at[k]].ravel() for rows, _, columns in blocks])
            for k in (0, 1)
        ]
        self._column_scale = np.append(self.scale, np.ones(self.width - n))
        self._site_weights = np.tile(layout.mean, len(layout.wanted))[:, None]
        self._point_weights = layout.mesh.weights.reshape(-1, 1)
        kept = (self._rows < height) & (self._columns < self.width - 1)
        self._direct, self._indirect = kept & (self._columns < n), kept & (self._columns >= n)
        self._dense, self._dense_row = np.unique(self._rows[self._indirect], return_inverse=True)
        direct = (self._columns * height + self._rows)[self._direct]
        # IPOPT refuses a Jacobian with no entries, so the last row always has one.
        keys = np.concatenate(
            [direct, self._dense[:, None] + height * np.arange(n), height - 1], axis=None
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
        bad = np.append(
            np.flatnonzero(~np.isfinite(values.rows)), self.pattern[0][~np.isfinite(entries)]
        )
        if len(bad):
            raise InputError(
                f"{self.describe(bad[0])} has no finite value or slope at the starting plan. "
                "Write it without a division, root or logarithm of something that can be 0."
            )
        norms = np.sqrt(np.bincount(self.pattern[0], entries**2, len(self._most)))
        sizes = formulas.ends.sizes(*formulas.at_end(values.z))
        # A gradient may vanish at the start, or at one time, by chance.
        norms[:n_ends] = np.maximum(norms[:n_ends], 1e-3 * sizes)
        everywhere = np.ones((len(self._points), len(formulas.states)), bool)
        for place, used in (self.on_path, self.used), (self.on_states, everywhere):
            along = np.zeros(used.shape)
            along[used] = norms[place]
            floor = 0.1 * along.max(axis=0, initial=0)
            norms[place] = np.maximum(along, np.where(floor > 0, floor, 1.0))[used]
        norms[0] = self.unit
        self.row_scale = 1 / norms

    def describe(self, row: int) -> str:
        """Return the name of a row, for a message."""
        ends, path, states = self.formulas.ends, self.formulas.path, self.formulas.states
        if row < len(ends):
            return repr(ends.name(row)) if row else "The objective"
        if row < self.on_path.stop:
            return repr(path.name(np.nonzero(self.used)[1][row - len(ends)]))
        return repr(states.name((row - self.on_states.start) % len(states)))

    def _at_points(self, rows: Rows) -> Array:
        return np.repeat(self._points, len(rows), axis=1)

    def values(self, v: Array, outputs: Array) -> Values:
        """Evaluate the formulas, given `Formulas.outputs`."""
        formulas, layout = self.formulas, self.layout
        levels, rest = self.split(v)
        sums, shares = np.split(outputs, [len(formulas.running)])
        totals = sums, formulas.counted @ self.spent(levels), np.zeros(len(formulas.integrands))
        z = np.concatenate([rest, *totals])
        z, y_points, rows, slopes = z + self.shift[: len(z)], np.empty(0), [], []
        if formulas.follows:
            segments, shares = levels[layout.slot] + layout.shape, shares + self.shift[len(z) :]
            y_points = formulas.y(segments, z, shares)
            rates, by_y = formulas.integrands.first(self._at_points(formulas.integrands), y_points)
            z[formulas.integrals] += (self._point_weights * rates).sum(axis=0)
            y_points = formulas.y(segments, z, shares)
            limited, by_states = formulas.states.first(self._at_points(formulas.states), y_points)
            rows, slopes = [limited], [by_states, self._point_weights * by_y]
        y = np.empty(0)
        if len(formulas.path):
            y = formulas.y(levels[layout.check_slot, None] + layout.check_shape, z)
            along, by_y = formulas.path.first(self._times, y)
            rows.insert(0, (layout.mean @ along.reshape(layout.check_times.shape))[self.used])
            slopes.insert(0, self._site_weights * by_y)
        at_end, by_end = formulas.ends.first(*formulas.at_end(z))
        joined = (
            np.concatenate(parts, axis=None) for parts in ([at_end, *rows], [by_end, *slopes])
        )
        return Values(levels, outputs, z, y, y_points, next(joined) * self.row_scale, next(joined))

    def gradients(
        self, values: Values, of_outputs: Array, cost_slopes: Array | None = None
    ) -> Array:
        """Return the gradients by v of the totals and the shares, given those of the outputs."""
        formulas, n = self.formulas, len(self.free)
        slopes = formulas.segments.slope(values.levels) if cost_slopes is None else cost_slopes
        counted = formulas.counted[:, None, formulas.segments.group]
        of_costs = self.by_levels(counted * self.durations * slopes) / self.scale
        of_sums, of_shares = np.split(of_outputs, [len(formulas.running)])
        of_integrals = np.zeros((len(formulas.integrands), self.width))
        if len(of_integrals):
            some = (self._rows >= len(self._most)) & (self._rows < self._height)
            entries = (values.slopes / self._column_scale[self._columns])[some]
            np.add.at(
                of_integrals, (self._rows[some] - len(self._most), self._columns[some]), entries
            )
        through = of_integrals[:, self.width - 1 - self._n_shares : -1] @ of_shares
        return np.vstack([of_sums, of_costs, of_integrals[:, :n] + through, of_shares])

    def jacobian(self, values: Values, gradients: Array) -> Array:
        """Return the derivatives by v of the scaled rows, at `pattern`."""
        slopes, some = values.slopes / self._column_scale[self._columns], self._indirect
        by_totals = np.zeros((len(self._dense), len(gradients)))
        np.add.at(by_totals, (self._dense_row, self._columns[some] - len(self.free)), slopes[some])
        entries = np.concatenate([slopes[self._direct], by_totals @ gradients, 0.0], axis=None)
        return np.bincount(self._entry, entries) * self.row_scale[self.pattern[0]]

    def multipliers(self, values: Values, scaled: Array) -> Multipliers:
        """Turn the multipliers of the scaled rows into the problem's units."""
        formulas, n = self.formulas, len(self.free)
        true = np.append(
            scaled * self.row_scale * self.unit, np.zeros(len(formulas.integrands) + 1)
        )
        by_z = np.zeros(len(values.z))
        for _ in range(
            1 + bool(len(formulas.integrands))
        ):  # an integrand counts as its integral does
            true[len(scaled) : -1] = -by_z[formulas.integrals]
            gains = -np.bincount(self._columns, values.slopes * true[self._rows], self.width)
            by_z[formulas.totals] = gains[n : self.width - 1 - self._n_shares]
        by_z[self.free[self.n_controls :] - self.shut.size] = gains[self.n_controls : n]
        path = np.zeros(self.used.shape)
        path[self.used] = true[self.on_path]
        states = true[self.on_states].reshape(len(self._points), -1)
        outputs = np.append(by_z[formulas.sums], gains[self.width - 1 - self._n_shares : -1])
        return Multipliers(true[: len(formulas.ends)], path, states, by_z, outputs)

    def descent(self, values: Values, gradients: Array, scaled: Array) -> Array:
        """Return the gradient by v of the scaled rows, weighted by their multipliers."""
        weighted = self.jacobian(values, gradients) * scaled[self.pattern[0]]
        return np.bincount(self.pattern[1], weighted, len(self.free))[: len(self.free)]

    def lagrangian_slope(
        self,
        values: Values,
        scaled: Array,
        by_control: Array,
        by_seeds: Array,
        cost_slopes: Array | None = None,
    ) -> Array:
        """Return the scaled Lagrangian's gradient by v, from that of its own sum of the outputs."""
        still = self.gradients(values, np.zeros((len(values.outputs), len(self.free))), cost_slopes)
        return (
            self.descent(values, still, scaled) - self.pull_back(by_control, by_seeds) / self.unit
        )

    def bends(self, values: Values, multipliers: Multipliers) -> tuple[Array, Array]:
        """Return the scaled Lagrangian's second derivatives: at `bends_at`, and the costs' by v."""
        formulas, segments = self.formulas, self.formulas.segments
        parts = [formulas.ends.second(*formulas.at_end(values.z), multipliers.ends[None])]
        if len(formulas.path):
            along = np.repeat(multipliers.path, len(self.layout.mean), axis=0) * self._site_weights
            parts.append(formulas.path.second(self._times, values.y, along))
        if formulas.follows:
            prices = -multipliers.by_z[formulas.integrals] * self._point_weights
            for rows, weights in (
                (formulas.states, multipliers.states),
                (formulas.integrands, prices),
            ):
                parts.append(rows.second(self._at_points(rows), values.y_points, weights))
        sizes = self._column_scale[self.bends_at[0]] * self._column_scale[self.bends_at[1]]
        prices = -(multipliers.by_z[formulas.costs] @ formulas.counted)[segments.group]
        own = self.by_levels(prices * self.durations * segments.curvature(values.levels))
        return np.concatenate(parts, axis=None) / (sizes * self.unit), own / (
            self.scale**2 * self.unit
        )
