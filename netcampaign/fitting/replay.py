"""SI as first-passage percolation: each contact has a delay, and adoption times are distances.

The delays depend on a run's key alone, so two runs with one key have common random numbers.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from netcampaign.base.compiling import kernel
from netcampaign.base.piecewise import Array
from netcampaign.fitting.cascades import Cascade
from netcampaign.fitting.evidence import BETA, COMMUNITY, EFFECT, SPONTANEOUS
from netcampaign.process.streams import STEP, scrambled, uniform_at

_CELLS = 128  # within one, advertising counts as steady


class Advertised(NamedTuple):
    """The advertising up to each time of a grid, (S + 1, Q), and each node's class in it, (N,)."""

    dose: Array
    classes: Array


def grid(length: float, *breaks: Array) -> Array:
    """Return times from 0 to `length` that hold all `breaks` between them."""
    times = np.concatenate([np.linspace(0, length, _CELLS + 1), *breaks])
    return np.unique(np.clip(times, 0, length))


def as_it_ran(cascade: Cascade, times: Array) -> Advertised | None:
    """Return a cascade's own advertising, from the first of `times` on."""
    if (ran := cascade.advertising) is None:
        return None
    dose = ran.running(np.minimum(times, ran.running.breaks[-1]))
    return Advertised(np.maximum.accumulate(dose - dose[0]), ran.group)


class Spread:
    """A network, with mixing `within` groups, on a grid of `times`, shape (S + 1,).

    With a `period`, an adopter acts only from the period's end, as the likelihood has it. A node
    can adopt only before its time in `lost`, shape (N,).
    """

    def __init__(
        self,
        adjacency: csr_array,
        within: Array | None,
        times: Array,
        period: float | None,
        lost: Array | float = np.inf,
    ) -> None:
        links, self.times = csr_array(adjacency.T), times
        self._lengths = np.diff(times, prepend=times[0])
        self._links = links.indptr.astype(np.intp), links.indices.astype(np.intp), links.data
        self._nobody = np.zeros(links.shape[0], np.intp)
        self._leaving = np.flatnonzero(np.broadcast_to(lost < times[-1], links.shape[0]))
        self._lost = np.broadcast_to(lost, links.shape[0])[self._leaving]
        index = self._nobody if within is None else np.array(within, np.intp)
        first = np.append(0, np.bincount(index).cumsum())
        self._groups = index, first, np.argsort(index, kind="stable")
        self._stops = np.append(np.arange(0, times[-1], period), times[-1]) if period else times[:0]

    def run(
        self,
        start: Array,
        rates: Array,
        key: np.uint64,
        advertised: Advertised | None = None,
        pace: Array | float = 1.0,
    ) -> Array:
        """Return one run's adoption times, shape (N,), infinite beyond the grid.

        Those marked in `start` have adopted. `pace`, shape (S,), multiplies each cell's hazards,
        which is the same as to run on a clock that goes that much faster.
        """
        lengths = self._lengths.copy()
        lengths[1:] *= pace
        clock = lengths.cumsum()
        alone, classes = rates[SPONTANEOUS] * clock[None], self._nobody
        if advertised is not None:
            steps = np.diff(advertised.dose, axis=0, prepend=0).T
            steps[:, 1:] *= pace
            alone, classes = alone + rates[EFFECT] * steps.cumsum(axis=1), advertised.classes
        deadlines = np.full(len(start), np.inf)
        if len(self._leaving):
            deadlines[self._leaving] = np.interp(self._lost, self.times, clock)
        found = _dijkstra(
            *self._links, *self._groups, start, deadlines, np.ascontiguousarray(alone),
            np.array(classes), clock, np.interp(self._stops, self.times, clock), rates[BETA],
            rates[COMMUNITY], key,
        )  # fmt: skip
        return np.interp(found, clock, self.times, right=np.inf)


def keys(rng: np.random.Generator, runs: int) -> Array:
    """Return a key for each run."""
    return rng.integers(2**64, size=runs, dtype=np.uint64)


def replays(
    adjacency: csr_array,
    cascade: Cascade,
    rates: Array,
    runs: int,
    rng: np.random.Generator,
    within: Array | None = None,
    period: float | None = None,
) -> Iterator[Array]:
    """Yield a cascade's adoption times, (N,), run again from its seeds under its advertising."""
    ran = cascade.advertising
    times = grid(cascade.until, *([] if ran is None else [ran.curve.breaks]))
    within = None if within is None else cascade.among_watched(within)
    spread = Spread(adjacency, within, times, period, cascade.lost)
    advertised = as_it_ran(cascade, times)
    for key in keys(rng, runs):
        yield spread.run(cascade.times == 0, rates, key, advertised)


@kernel
def _delay(stream: np.uint64, k: int) -> float:
    return -math.log(1 - uniform_at(stream + np.uint64(k) * STEP))


@kernel
def _dijkstra(
    indptr: Array, indices: Array, weights: Array, group: Array, first: Array, members: Array,
    start: Array, deadlines: Array, alone: Array, classes: Array, clock: Array, stops: Array,
    beta: float, community: float, key: np.uint64,
) -> Array:  # fmt: skip
    n, end = len(start), clock[-1]
    times, done = np.full(n, np.inf), np.zeros(n, np.bool_)
    for j in range(n):
        resistance, hazard = _delay(key, j), alone[classes[j]]
        if start[j]:
            times[j] = 0
        elif resistance < hazard[-1]:
            s = np.searchsorted(hazard, resistance, side="right")
            part = (resistance - hazard[s - 1]) / (hazard[s] - hazard[s - 1])
            times[j] = clock[s - 1] + part * (clock[s] - clock[s - 1])
    heap = [(times[i], i) for i in np.flatnonzero(times <= end)]
    heapq.heapify(heap)
    # An adopter meets a random other member of its group at the rate `community`. Its next meeting
    # waits in the heap, as the event n + k, so meetings end once the whole group has adopted.
    still_open, draws = np.diff(first), np.zeros(n, np.intp)
    while heap:
        now, event = heapq.heappop(heap)
        k = event % n
        stream = scrambled(key - np.uint64(k + 1) * STEP)
        if event >= n:
            low, others = first[group[k]], first[group[k] + 1] - first[group[k]] - 1
            j = members[low + int(others * uniform_at(stream + np.uint64(draws[k] + 1) * STEP))]
            j = members[low + others] if j == k else j
            draws[k] += 2
            if not done[j] and now < times[j]:
                times[j] = now
                heapq.heappush(heap, (now, j))
        elif done[k]:
            continue
        else:
            done[k] = True
            still_open[group[k]] -= 1
            if now > deadlines[k]:
                times[k] = np.inf
                continue
            if len(stops):
                now = times[k] = stops[min(np.searchsorted(stops, now), len(stops) - 1)]
            for e in range(indptr[k], indptr[k + 1]):
                j = indices[e]
                if not done[j]:
                    then = now + _delay(key, n + e) / (beta * weights[e])
                    if then < min(times[j], end):
                        times[j] = then
                        heapq.heappush(heap, (then, j))
        if community and still_open[group[k]]:
            meeting = now + _delay(stream, draws[k]) / community
            if meeting < end:
                heapq.heappush(heap, (meeting, n + k))
    return times
