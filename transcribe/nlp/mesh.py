"""The intervals of a transcription."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, merge_times
from transcribe.nlp.schemes import Scheme

# Beyond this, the NLP's memory and time are out of proportion to any accuracy gained.
MOST_INTERVALS = 4096
# As a share of the horizon: how well the time of a jump in a user's function is known.
_JUMP_PRECISION = 2e-9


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

    @functools.cached_property
    def times(self) -> Array:
        """The collocation points, shape (n, K)."""
        return self.at(self.scheme.c)

    def at(self, positions: Array | float) -> Array:
        """Return the times at some positions in [0, 1] of every interval, shape (n, any).

        One on a break moves just inside, to the interval's own side of a jump.
        """
        widths = self.widths[:, None]
        margin = np.minimum(_JUMP_PRECISION * self.breaks[-1] / widths, 1e-3)
        return self.breaks[:-1, None] + widths * np.clip(positions, margin, 1 - margin)

    def interval_of(self, times: Array) -> Array:
        """Return the number of the interval that holds each time."""
        return np.searchsorted(self.breaks[1:-1], times, side="right")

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


def first_mesh(breaks: Array, scheme: Scheme, count: int) -> Mesh:
    """Return a mesh of about `count` equal intervals that has the given breaks."""
    needed = Mesh(breaks, scheme)
    pieces = np.ceil(count * needed.widths / breaks[-1] - 1e-6).clip(1)
    return needed.split(pieces.astype(int))


def fixed_mesh(breaks: Array, scheme: Scheme, intervals: Any) -> Mesh:
    """Return the user's mesh, from a count or from times, with the given breaks added."""
    if np.ndim(intervals) == 0:
        intervals = np.linspace(0, breaks[-1], intervals + 1)
    return Mesh(breaks, scheme).split(1, intervals[:-1])


def checked_intervals(intervals: Any, horizon: float) -> Any:
    """Return a user's count of intervals, or their times as parts of the horizon."""
    if np.ndim(intervals) == 0:
        if intervals is None:
            return None
        _check_size(checks.count("intervals", intervals))
        return int(intervals)
    _check_size(len(intervals) - 1)
    breaks = np.array([checks.number("intervals", time) for time in intervals]) / horizon
    if (
        len(breaks) < 2
        or breaks[0] != 0
        or not np.isclose(breaks[-1], 1)
        or (np.diff(breaks) <= 0).any()
    ):
        raise InputError(f"intervals must be a count, or times that rise from 0 to {horizon:g}.")
    return breaks


def _check_size(count: int) -> None:
    if count > MOST_INTERVALS:
        raise InputError(
            f"intervals asks for {count:,}, and the limit is {MOST_INTERVALS:,}. Ask for fewer, or "
            "leave it out and lower tol."
        )
