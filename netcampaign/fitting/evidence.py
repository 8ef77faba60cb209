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

RATES = ("beta", "spontaneous", "control_effect")
_EDGES_AT_ONCE = 1 << 18


class Evidence(NamedTuple):
    """What one cascade says of the three `RATES`.

    Attributes
    ----------
    causes : ndarray, shape (3, adopters)
    exposure : ndarray, shape (3,)
        As in `Likelihood`.
    tied : ndarray, shape (adopters,)
    passed : float
        With periods, the exposure to neighbours in the period in which those adopted, which the
        likelihood leaves out: of each node that adopted then too, and of all that did not. It takes
        the neighbours to have adopted half-way through.
    """

    causes: Array
    exposure: Array
    tied: Array
    passed: float

    @property
    def unseen(self) -> float:
        """All that is left out. Of two in one period, either was first, by a third on average."""
        return self.passed + float(self.tied.sum()) / 3

    def chained(self) -> Evidence:
        """Return the evidence with that exposure put in, which is right to first order."""
        beta = np.eye(len(self.exposure))[0]
        causes = self.causes + np.outer(beta, self.tied)
        return Evidence(causes, self.exposure + beta * self.passed, 0 * self.tied, 0.0)


def evidence_of(adjacency: csr_array, cascade: Cascade, period: float | None) -> Evidence:
    """Return the causes of each adoption, and the exposure that the nodes withstood."""
    times, adopters = cascade.times, cascade.adopters
    end = np.minimum(times, cascade.until)
    withstood = end.copy()  # until when each node is known to have been open
    if period is not None:
        withstood[adopters] = np.maximum(end[adopters] - period, 0)
    (contacts, tied), exposure, passed = np.zeros((2, len(times))), np.zeros(3), 0.0
    indptr = adjacency.indptr
    cuts = np.searchsorted(indptr, np.arange(0, indptr[-1], _EDGES_AT_ONCE))
    for low, high in pairwise([*cuts.tolist(), len(times)]):
        edges = slice(indptr[low], indptr[high])
        since = times[adjacency.indices[edges]]
        node = np.repeat(np.arange(low, high), np.diff(indptr[low : high + 1]))
        live = np.flatnonzero(since <= end[node])
        since, node, weight = since[live], node[live], adjacency.data[edges][live]
        lead, safe = end[node] - since, np.maximum(withstood[node] - since, 0)
        # Subtracting a period leaves crumbs, which must not pass for exposure.
        safe[safe < 1e-9 * (period or 0)] = 0
        exposure[0] += weight @ safe
        felt = lead > 0 if period is None else lead - safe
        contacts[low:high] = np.bincount(node - low, weight * felt, high - low)
        if period is not None:
            half, same = period / 2 * weight * (since > 0), times[node] == since
            tied[low:high] = np.bincount(node - low, half * same, high - low)
            passed += float(half @ ~same)
    causes = np.zeros((3, len(adopters)))
    causes[0] = contacts[adopters]
    causes[1] = 1 if period is None else (end - withstood)[adopters]
    exposure[1] = withstood.sum()
    if (ran := cascade.advertising) is not None:
        felt = ran.total(np.arange(len(times)), withstood)
        noise = 1e-11 * float(ran.running.values.max())
        exposure[2] = felt[felt > noise].sum()
        if period is None:
            causes[2], noise = ran.level(adopters, end[adopters]), noise / cascade.until
        else:
            causes[2] = ran.total(adopters, end[adopters]) - felt[adopters]
        causes[2, causes[2] <= noise] = 0
    return Evidence(causes, exposure, tied[adopters], passed)


def pooled(parts: Sequence[Evidence], *, periodic: bool) -> Likelihood:
    """Return the likelihood of independent cascades. Adoptions with equal causes are merged."""
    causes = np.concatenate([part.causes for part in parts], axis=1)
    causes = causes[:, np.lexsort(causes)]
    first = np.flatnonzero(np.diff(causes, prepend=-1).any(axis=0))
    counts = np.diff(first, append=causes.shape[1]).astype(float)
    exposure = np.sum([part.exposure for part in parts], axis=0)
    return Likelihood(np.ascontiguousarray(causes[:, first]), counts, exposure, periodic)
