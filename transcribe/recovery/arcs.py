"""Switching structure detection: a linear control's arcs, and a mesh that finds their switches.

The NLP holds one level per interval, which cannot ring. A run of intervals in which the same things
bind is an arc, bang or singular, and what lies between two arcs holds a switch. The control's
integral is well determined even where the control is not, so arcs are fitted to the integral, and
a switch is where two such fits cross.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from netcampaign.base.piecewise import Array, Piecewise, chebyshev_points
from transcribe.nlp.optimum import Optimum

# The widths, as shares of the horizon, to which switches are narrowed down. The error of one that
# joins a singular arc is of second order in it.
_SWITCH, _JUNCTION = 8e-5, 2e-3
_CUTS, _MOST_DEGREE = 5, 16


@dataclass(frozen=True, eq=False)
class Arc:
    """The intervals from `first` up to `stop`, in which `binding`, (2 C + P,), holds."""

    first: int
    stop: int
    binding: Array
    singular: bool


class Gap(NamedTuple):
    """The intervals from `first` up to `stop`, between two arcs or beside one."""

    first: int
    stop: int
    before: Arc | None
    after: Arc | None

    @property
    def singular(self) -> bool:
        """Whether a singular arc adjoins."""
        return any(arc is not None and arc.singular for arc in (self.before, self.after))


class Structure:
    """The arcs and gaps of an optimum whose layout is flat."""

    def __init__(self, optimum: Optimum) -> None:
        nlp = optimum.nlp
        straight = ~nlp.formulas.segments.curved  # the others follow their control law
        self._formulas, self._levels = nlp.formulas, optimum.values.levels * straight
        self._breaks = breaks = nlp.layout.mesh.breaks
        self._horizon, self._binding = breaks[-1], _binding(optimum)
        self._totals = np.cumsum(np.vstack([0 * self._levels[0], nlp.durations * self._levels]), 0)
        self._mesh = mesh = nlp.layout.mesh
        rise = mesh.scheme.a @ (self._levels[:, None] + nlp.layout.shape * straight)
        self._inner_totals = self._totals[:-1, None] + mesh.widths[:, None, None] * rise
        terms, weights = optimum.point.terms, optimum.point.weights
        self._plain_si = terms.flows.is_si and terms.spending.linear and weights.final.min() >= 0
        self._plain_si &= weights.running is None
        self.arcs: list[Arc] = []
        self.gaps: list[Gap] = []
        stops = np.abs(breaks[:, None] - nlp.formulas.breaks).argmin(axis=0)
        for first, stop in pairwise(np.unique(stops).tolist()):
            self._read(first, stop)

    def _read(self, first: int, stop: int) -> None:
        """Find the arcs between two times at which the problem itself has a corner."""
        binding, last, end = self._binding, None, first
        changes = np.flatnonzero(
            (binding[first + 1 : stop] != binding[first : stop - 1]).any(axis=1)
        )
        for a, b in pairwise([first, *(first + 1 + changes).tolist(), stop]):
            arc = self._arc(a, b)
            brief = self._breaks[b] - self._breaks[a] < 2 * _JUNCTION * self._horizon
            if b - a < stop - first and b - a < (4 if arc.singular and brief else 2):
                continue
            if arc.singular and b - a >= 4:  # the interval in which it begins or ends looks like it
                a += a > first and a == end
                b -= b + 1 < stop and np.array_equal(binding[b], binding[b + 1])
                arc = self._arc(a, b)
            if last is not None or a > first:
                self.gaps.append(Gap(end, a, last, arc))
            self.arcs.append(arc)
            last, end = arc, b
        if end < stop:
            self.gaps.append(Gap(end, stop, last, None))

    def _arc(self, first: int, stop: int) -> Arc:
        binding, C = self._binding[first], self._levels.shape[1]
        free = ~(binding[:C] | binding[C : 2 * C])
        return Arc(first, stop, binding, bool(free.sum() > binding[2 * C :].sum()))

    def _window(self, gap: Gap) -> tuple[float, float, int]:
        """Return the times between which a gap's switch lies, and into how many parts to cut."""
        breaks, count = self._breaks, max(gap.stop - gap.first, 1)
        low, high = breaks[gap.first], breaks[gap.stop]
        if gap.first == gap.stop:
            low, high = (low + breaks[gap.first - 1]) / 2, (high + breaks[gap.stop + 1]) / 2
        goal = (_JUNCTION if gap.singular or self._is_kink(gap) else _SWITCH) * self._horizon
        if high - low <= goal * min(count, 2):
            return low, high, 0
        return low, high, int(min(_CUTS * count, np.ceil(2 * (high - low) / goal), 24))

    def _is_kink(self, gap: Gap) -> bool:
        """Say whether the control is continuous: no faster across a gap than beside it."""
        if gap.before is None or gap.after is None:
            return False
        cells = [gap.first - 2, gap.first - 1, gap.stop, gap.stop + 1]
        middles = (self._breaks[1:] + self._breaks[:-1])[cells] / 2
        speeds = np.linalg.norm(np.diff(self._levels[cells], axis=0), axis=1) / np.diff(middles)
        return bool(speeds[1] < 1.5 * (speeds[0] + speeds[2]))

    @property
    def sharp(self) -> bool:
        """Whether every switch is narrowed down enough."""
        return not any(self._window(gap)[2] for gap in self.gaps)

    def closer(self, base: Array) -> Array:
        """Return about the breaks of `base`, with short intervals added at the gaps."""
        wanted = []  # each time, with how near to another it is still of use
        for gap in self.gaps:
            low, high, cuts = self._window(gap)
            inner = np.linspace(low, high, (cuts or max(gap.stop - gap.first, 1)) + 1)
            step = inner[1] - inner[0]
            wanted += [(step / 2, t) for t in inner]
            # A singular arc rings where the intervals' widths jump.
            for reach in [1, 3, 9, 27, 81, 243, 729] if gap.singular else [1, 2, 12]:
                if reach * step < 0.04 * self._horizon:
                    near = max(reach / 3, 0.5) * step
                    wanted += [(near, low - reach * step), (near, high + reach * step)]
        for arc in self.arcs:
            start, end = self._breaks[[arc.first, arc.stop]]
            if arc.singular and not self._indifferent(arc):  # enough intervals to show its shape
                parts = max(int(24 * (end - start) / self._horizon), 6)
                near = (end - start) / (3 * parts)
                wanted += [(near, t) for t in np.linspace(start, end, parts + 1)[1:-1]]
        return _thinned(wanted, base, self._formulas.breaks)

    def curve(self) -> tuple[Piecewise, Array]:
        """Return the segments, with one piece per arc, and what binds in each piece."""
        starts = {arc: self._breaks[arc.first] for arc in self.arcs}
        fits = {arc: self._fit(arc) for arc in self.arcs}
        for gap in self.gaps:
            before, after = gap.before, gap.after
            alike = before and after and np.array_equal(before.binding, after.binding)
            if before and after and (gap.singular or not alike):
                starts[after] = self._crossing(gap, fits[before], fits[after])
                continue
            for k in range(gap.first, gap.stop):  # too brief to be an arc, but no switch either
                arc = self._arc(k, k + 1)
                starts[arc], fits[arc] = self._breaks[k], self._fit(arc)
        arcs = sorted(starts, key=lambda arc: arc.first)
        breaks = np.array([*(starts[arc] for arc in arcs), self._horizon])
        degree = max(len(fit.coefficients) for fit in fits.values()) - 2
        nodes = chebyshev_points(degree + 1) if degree else np.array([0.5])
        curve = Piecewise(breaks, nodes, np.empty(0), breaks[1:-1])
        values = np.array([fits[arc].level(t) for arc, t in zip(arcs, curve.times, strict=True)])
        # Two fits need not quite meet. A singular arc makes up for that, or it would add up.
        meetings = [0 * self._totals[0]]
        for (one, other), t in zip(pairwise(arcs), breaks[1:], strict=False):
            trusted = [arc for arc in (one, other) if not arc.singular] or [one, other]
            meetings.append(np.mean([fits[arc].total(t) for arc in trusted], axis=0))
        for k, wanted in enumerate(np.diff([*meetings, self._totals[-1]], axis=0)):
            if arcs[k].singular:
                (start, end), fit = breaks[k : k + 2], fits[arcs[k]]
                values[k] += (wanted - fit.total(end) + fit.total(start)) / (end - start)
        binding, segments = np.array([arc.binding for arc in arcs]), self._formulas.segments
        at_low, at_high, _ = np.split(binding[:, None], [len(segments), 2 * len(segments)], axis=2)
        values = np.where(at_low, segments.low, np.where(at_high, segments.high, values))
        return curve.with_values(values), binding

    def _indifferent(self, arc: Arc) -> bool:
        """In SI the switching function is flat only where nothing spreads, so timing is free."""
        return self._plain_si and not arc.binding[2 * self._levels.shape[1] :].any()

    def _fit(self, arc: Arc) -> _Fit:
        """Fit a polynomial to the integral of the control over an arc."""
        times, totals = (part[arc.first : arc.stop + 1] for part in (self._breaks, self._totals))
        widths, length = np.diff(times), times[-1] - times[0]
        rows = arc.binding[2 * totals.shape[1] :]
        if self._indifferent(arc) or not (arc.singular or (rows & self._formulas.path.timed).any()):
            line = np.array([totals[-1] + totals[0], totals[-1] - totals[0]]) / 2
            return _Fit(times[0], length, line)
        count = length**2 / (widths @ widths)  # of intervals, as if all were equally wide
        position, degree = (times - times[0]) / length, min(3 + count, len(widths))
        weights = np.append(widths, 0) + np.append(0, widths)
        if arc.singular:
            # The NLP's integral is right in the mean over each interval, more so than at its ends.
            cells, degree = slice(arc.first, arc.stop), 1.5 + 0.4 * count
            position = (self._mesh.times[cells].ravel() - times[0]) / length
            totals = self._inner_totals[cells].reshape(len(position), -1)
            weights = self._mesh.weights[cells].ravel()
            disturbed = min(5 * _JUNCTION * self._horizon / length, 0.25)
            for gap in self.gaps:  # a junction disturbs the levels beside it
                distance = {gap.after: position, gap.before: 1 - position}.get(arc, np.inf)
                weights = weights * np.minimum(distance / disturbed, 1) ** 2
        degree = int(min(degree, _MOST_DEGREE, len(position) - 1)) or 1
        series = chebyshev.chebfit(2 * position - 1, totals, degree, w=np.sqrt(weights))
        return _Fit(times[0], length, series)

    def _crossing(self, gap: Gap, before: _Fit, after: _Fit) -> float:
        breaks = self._breaks
        low = (breaks[gap.first - 1] + breaks[gap.first]) / 2
        high = (breaks[gap.stop] + breaks[gap.stop + 1]) / 2
        t, step = (breaks[gap.first] + breaks[gap.stop]) / 2, (high - low) / 100
        for _ in range(4):
            jump = before.level(t) - after.level(t)
            apart = after.total(t) - before.total(t)
            if self._is_kink(gap):  # the integrals only touch, and it is the levels that cross
                apart, jump = -jump, (before.level(t + step) - after.level(t + step) - jump) / step
            move = apart @ jump / (jump @ jump + 1e-300)
            t = float(np.clip(t + move, low, high))
        return t


def around(switches: Array, base: Array, needed: Array) -> Array:
    """Return about the breaks of `base`, with short intervals at the times of likely switches."""
    step = 0.9 * _SWITCH
    wanted = [(step / 2, t + reach * step) for t in switches for reach in (0, -1, 1, -2, 2)]
    wanted += [(4 * step, t + reach * step) for t in switches for reach in (-12, 12)]
    return _thinned(wanted, base, needed)


def _thinned(wanted: list[tuple[float, float]], base: Array, kept: Array) -> Array:
    """Add times, each with how near to another it is still of use, and then those of `base`."""
    widths = np.diff(base)
    for near, t in sorted(
        [*wanted, *zip(np.minimum(widths[1:], widths[:-1]) / 4, base[1:-1], strict=True)]
    ):
        if 0 < t < kept.max() and np.abs(kept - t).min() > near:
            kept = np.append(kept, t)
    return np.sort(kept)


class _Fit(NamedTuple):
    """The integral of the segments from time 0, as a Chebyshev series over an arc."""

    start: float
    length: float
    coefficients: Array

    def total(self, t: float) -> Array:
        position = np.asarray(2 * (t - self.start) / self.length - 1)
        return chebyshev.chebval(position, self.coefficients)

    def level(self, t: Array | float) -> Array:
        slope = chebyshev.chebder(self.coefficients) * 2 / self.length
        return chebyshev.chebval(2 * (t - self.start) / self.length - 1, slope).T


def _binding(optimum: Optimum) -> Array:
    """Say which bounds and rows bind in each interval, shape (n, 2 C + P)."""
    nlp, levels = optimum.nlp, optimum.values.levels
    formulas, layout, segments = nlp.formulas, nlp.layout, nlp.formulas.segments
    # The barrier holds a short interval further off its bounds, as less is at stake in it.
    near = np.minimum(2e-7 * formulas.terms.horizon / nlp.durations, 1e-2)
    largest = max(levels.max(), 1e-3 * nlp.typical.max())
    span = np.maximum(levels.max(axis=0), 1e-2 * largest)
    at_low = (levels - segments.low <= near * span) | segments.curved
    at_high = (segments.high - levels <= near * span) & ~at_low
    rows = np.zeros(nlp.used.shape, bool)
    if len(formulas.path):
        times = layout.check_times.reshape(len(optimum.values.y), -1)
        sizes = np.broadcast_to(formulas.path.sizes(times, optimum.values.y), rows.shape)
        slack = (nlp.most - optimum.values.rows) / nlp.row_scale
        rows[nlp.used] = slack[nlp.on_path] <= (near * sizes)[nlp.used]
    return np.hstack([at_low, at_high, rows])
