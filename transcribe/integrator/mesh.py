"""The intervals of a transcription."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, Piecewise, lagrange, merge_times
from netcampaign.problem.data import ProblemData
from transcribe.integrator.schemes import Scheme

_FIRST_INTERVALS = 4


@dataclass(frozen=True, eq=False)
class Mesh:
    """n intervals between `breaks`, shape (n + 1,), with the K points of `scheme` in each."""

    breaks: Array
    scheme: Scheme

    def __len__(self) -> int:
        return len(self.breaks) - 1

    @property
    def widths(self) -> Array:
        """Shape (n,)."""
        return np.diff(self.breaks)

    @property
    def weights(self) -> Array:
        """The quadrature weights, shape (n, K)."""
        return np.outer(self.widths, self.scheme.b)

    @property
    def times(self) -> Array:
        """The points, shape (n, K). One on a break moves just inside, to its side of a jump."""
        margin = np.minimum(2e-9 * self.breaks[-1] / self.widths, 1e-3)[:, None]
        inside = np.clip(self.scheme.c, margin, 1 - margin)
        return self.breaks[:-1, None] + self.widths[:, None] * inside

    def interval_of(self, times: Array) -> Array:
        """Return the number of the interval that holds each time."""
        return np.searchsorted(self.breaks[1:-1], times, side="right")

    def spread(self, density: Array, other: Mesh) -> Array:
        """Carry multipliers per unit time, (n, K, Q), to the points of a finer mesh.

        Where both have a point at each interval's end, what it holds beyond the others' polynomial
        is an atom, at which the costates jump. It stays at that time.
        """
        c = self.scheme.c
        if other is self or not density.size:
            return density.reshape(*other.weights.shape, density.shape[2])
        if not (len(c) > 1 and c[-1] == 1 == other.scheme.c[-1]):
            return Piecewise(self.breaks, c, density)(other.times)
        spread = Piecewise(self.breaks, c[:-1], density[:, :-1])(other.times)
        atoms = (density[:, -1] - lagrange(c[:-1], 1.0) @ density[:, :-1]) * self.weights[:, -1:]
        ends = np.abs(other.breaks[1:] - self.breaks[1:, None]).argmin(axis=1)
        np.add.at(spread[:, -1], ends, atoms / other.weights[ends, -1:])
        return spread

    def split(self, pieces: Array | int, also_at: Any = ()) -> Mesh:
        """Cut each interval into `pieces` equal parts, and at the times `also_at`."""
        counts = np.broadcast_to(pieces, len(self))
        if (counts == 1).all() and not len(also_at):
            return self
        cuts = [
            np.linspace(start, end, count + 1)[1:-1]
            for (start, end), count in zip(pairwise(self.breaks), counts, strict=True)
        ]
        return Mesh(merge_times(self.breaks[-1], self.breaks, also_at, *cuts), self.scheme)


def first_mesh(terms: ProblemData, scheme: Scheme, intervals: Any) -> Mesh:
    """Return the user's mesh, or the one from which refinement starts.

    Either has a break at the end of each step and wherever a rate jumps.
    """
    horizon, needed = terms.horizon, Mesh(terms.breaks, scheme)
    if intervals is None:
        return needed.split(
            np.ceil(_FIRST_INTERVALS * needed.widths / horizon - 1e-6).clip(1).astype(int)
        )
    if np.ndim(intervals) == 0:
        return needed.split(1, np.linspace(0, horizon, intervals + 1))
    return needed.split(1, intervals[:-1])


def checked_intervals(intervals: Any, horizon: float) -> Any:
    """Return a user's count of intervals, or their times as parts of the horizon."""
    if np.ndim(intervals) == 0:
        return None if intervals is None else checks.count("intervals", intervals)
    breaks = np.array([checks.number("intervals", time) for time in intervals]) / horizon
    if (
        len(breaks) < 2
        or breaks[0] != 0
        or not np.isclose(breaks[-1], 1)
        or (np.diff(breaks) <= 0).any()
    ):
        raise InputError(f"intervals must be a count, or times that rise from 0 to {horizon:g}.")
    return breaks
