"""One pass over the edges reduces a cascade to all that the likelihood needs of it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from netcampaign.base.piecewise import Array
from netcampaign.fitting.cascades import Cascade
from netcampaign.fitting.likelihood import Likelihood

RATES = ("beta", "spontaneous", "control_effect", "community")
BETA, SPONTANEOUS, EFFECT, COMMUNITY = range(len(RATES))
_EDGES_AT_ONCE = 1 << 18


class Evidence(NamedTuple):
    """What one cascade says of the K `RATES`.

    Attributes
    ----------
    causes : ndarray, shape (K, adopters)
    withstood : ndarray, shape (K, N)
        As `causes` and `exposure` in `Likelihood`, but by node.
    tied : ndarray, shape (K, adopters)
    passed : ndarray, shape (K,)
        With periods, the exposure to others in the period in which those adopted, which the
        likelihood leaves out: of each node that adopted then too, and of all that did not. It takes
        the others to have adopted half-way through.
    """

    causes: Array
    withstood: Array
    tied: Array
    passed: Array

    @property
    def unseen(self) -> Array:
        """All that is left out. Of two in one period, either was first, by a third on average."""
        return self.passed + self.tied.sum(axis=1) / 3

    def chained(self) -> Evidence:
        """Return the evidence with that exposure put in, which is right to first order."""
        withstood = np.column_stack([self.withstood.sum(axis=1), self.passed])
        return Evidence(self.causes + self.tied, withstood, 0 * self.tied, 0 * self.passed)


def evidence_of(adjacency: csr_array, cascade: Cascade, period: float | None) -> Evidence:
    """Return the causes of each adoption, and the exposure that the nodes withstood."""
    times, adopters = cascade.times, cascade.adopters
    end, safe = _watched(cascade, period)
    (causes, exposure, tied), passed = np.zeros((3, len(RATES), len(times))), np.zeros(len(RATES))
    indptr = adjacency.indptr
    cuts = np.searchsorted(indptr, np.arange(0, indptr[-1], _EDGES_AT_ONCE))
    for low, high in pairwise([*cuts.tolist(), len(times)]):
        edges = slice(indptr[low], indptr[high])
        since = times[adjacency.indices[edges]]
        node = np.repeat(np.arange(low, high), np.diff(indptr[low : high + 1]))
        live = np.flatnonzero(since <= end[node])
        since, node, weight = since[live], node[live], adjacency.data[edges][live]
        lead, borne = end[node] - since, _without_crumbs(safe[node] - since, period)
        exposure[BETA, low:high] = np.bincount(node - low, weight * borne, high - low)
        felt = lead > 0 if period is None else lead - borne
        causes[BETA, low:high] = np.bincount(node - low, weight * felt, high - low)
        if period is not None:
            half, same = period / 2 * weight * (since > 0), times[node] == since
            tied[BETA, low:high] = np.bincount(node - low, half * same, high - low)
            passed[BETA] += half @ ~same
    causes[SPONTANEOUS], exposure[SPONTANEOUS] = 1 if period is None else end - safe, safe
    if (ran := cascade.advertising) is not None:
        felt = ran.total(np.arange(len(times)), safe)
        noise = 1e-11 * float(ran.running.values.max())
        exposure[EFFECT] = felt * (felt > noise)
        if period is None:
            level, noise = ran.level(adopters, end[adopters]), noise / cascade.until
        else:
            level = ran.total(adopters, end[adopters]) - felt[adopters]
        causes[EFFECT, adopters] = level * (level > noise)
    return Evidence(causes[:, adopters], exposure, tied[:, adopters], passed)


def with_community(
    part: Evidence, cascade: Cascade, period: float | None, index: Array
) -> Evidence:
    """Add what the cascade says of mixing within the groups `index`, shape (N,)."""
    causes, exposure, tied, passed = (array.copy() for array in part)
    times, adopters = cascade.times, cascade.adopters
    end, safe = _watched(cascade, period)
    index = cascade.among_watched(index)
    scale = 1 / np.maximum(np.bincount(index) - 1, 1)[index]
    # Complex numbers sort by group, and then by time.
    known = np.isfinite(times)
    keys = np.sort(index[known] + 1j * times[known])
    sums, first = np.append(0, keys.imag.cumsum()), np.searchsorted(keys.real, index)

    def before(t: Array) -> tuple[Array, Array]:
        """Count each node's group's adopters before its time in `t`, and integrate that."""
        last = np.searchsorted(keys, index + 1j * t)
        return last - first, np.maximum((last - first) * t - (sums[last] - sums[first]), 0)

    count, total = before(end)
    borne = total if period is None else before(safe - 1e-9 * period)[1]
    exposure[COMMUNITY] = scale * borne
    causes[COMMUNITY] = (scale * (count if period is None else total - borne))[adopters]
    if period is not None:
        seeds = np.bincount(index, times == 0)[index]
        by_then = np.searchsorted(keys, index + 1j * end, side="right") - first
        tied[COMMUNITY] = (period / 2 * scale * (by_then - count - 1))[adopters]
        passed[COMMUNITY] = (
            period / 2 * scale @ np.maximum(np.where(known, count, by_then) - seeds, 0)
        )
    return Evidence(causes, exposure, tied, passed)


def _watched(cascade: Cascade, period: float | None) -> tuple[Array, Array]:
    """Return when each node adopted or the watch ended, and until when it was surely open."""
    end = cascade.ends
    if period is None:
        return end, end
    return end, np.where(np.isfinite(cascade.times), np.maximum(end - period, 0), end)


def _without_crumbs(length: Array, period: float | None) -> Array:
    """Subtracting a period leaves rounding errors, which must not pass for exposure."""
    return np.where(length < 1e-9 * (period or 0), 0, length)


def pooled(parts: Sequence[Evidence], *, periodic: bool) -> Likelihood:
    """Return the likelihood of independent cascades. Adoptions with equal causes are merged."""
    causes = np.concatenate([part.causes for part in parts], axis=1)
    causes = causes[:, np.lexsort(causes)]
    first = np.flatnonzero(np.diff(causes, prepend=-1).any(axis=0))
    counts = np.diff(first, append=causes.shape[1]).astype(float)
    exposure = np.sum([part.withstood.sum(axis=1) for part in parts], axis=0)
    return Likelihood(np.ascontiguousarray(causes[:, first]), counts, exposure, periodic)
