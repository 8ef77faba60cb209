"""Martingale residuals: the adoptions in each span of time, against the fitted hazard's integral.

If the model holds, they scatter as Poisson counts do. Any excess is overdispersion.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.fitting.cascades import Cascade
from netcampaign.fitting.estimation import Estimate
from netcampaign.fitting.evidence import BETA, COMMUNITY, EFFECT, RATES, SPONTANEOUS, Evidence
from netcampaign.network.layers import Mixing

# Pearson's statistic needs about ten events to a cell; and each cell takes a pass over the edges.
_EVENTS_PER_SPAN, _MOST_SPANS = 10, 20


class Residuals(NamedTuple):
    """The adoptions in B spans of one `length`: as observed, and as expected, shape (B,)."""

    length: float
    ends: Array
    observed: Array
    expected: Array

    @property
    def pearson(self) -> float:
        """Pearson's statistic. The fit matches the total, so it has B - 1 degrees of freedom."""
        return _pearson(self.observed, self.expected)

    @property
    def dispersion(self) -> float:
        """The variance of a factor on each span's hazard."""
        return dispersion(self.observed, self.expected)


def _pearson(observed: Array, expected: Array) -> float:
    level = expected * observed.sum() / (expected.sum() or 1)
    return float(((observed - level) ** 2 / np.where(level > 0, level, 1)).sum())


def dispersion(observed: Array, expected: Array) -> float:
    """Return the variance of a factor on each expected count, by DerSimonian and Laird."""
    cells = np.count_nonzero(expected)
    excess = _pearson(observed, expected) - (cells - 1)
    if excess <= 0 or cells < 2:
        return 0.0
    shares = expected / expected.sum()
    return excess / float(observed.sum() * (1 - shares @ shares))


def residuals_of(estimate: Estimate) -> Residuals:
    """Return the residuals, summed over the cascades. Spans hold whole periods."""
    until, period = max(cascade.until for cascade in estimate.cascades), estimate.period
    count = int(np.clip(estimate.likelihood.counts.sum() // _EVENTS_PER_SPAN, 2, _MOST_SPANS))
    length = until / count if period is None else period * math.ceil(until / count / period - 1e-9)
    ends = np.append(length * np.arange(1, math.ceil(until / length - 1e-9)), until)
    observed, expected = np.zeros((2, len(ends)))
    for which in range(len(estimate.cascades)):
        counts, exposures = tallied(estimate, which, ends)
        observed += counts
        expected += estimate.best.rates @ exposures
    at_risk = expected > 1e-6 * expected.sum()
    return Residuals(length, ends[at_risk], observed[at_risk], expected[at_risk])


def tallied(estimate: Estimate, which: int, ends: Array) -> tuple[Array, Array]:
    """Return one cascade's adoptions, (B,), and each rate's exposure, (K, B), in B spans."""
    cascade = estimate.cascades[which]
    left, borne = _while_open(estimate, cascade, estimate.parts[which])
    adopted = left[cascade.adopters]
    counts, exposures = np.zeros(len(ends)), np.zeros((len(RATES), len(ends)))
    for span, end in enumerate(np.minimum(ends, cascade.until)):
        rounded_up = end * (1 + 1e-10)
        done = left <= rounded_up
        counts[span] = np.count_nonzero(adopted <= rounded_up)
        exposures[:, span] = borne @ done + _exposure(estimate, cascade, ~done, end)
    return np.diff(counts, prepend=0), np.maximum(np.diff(exposures, prepend=0), 0)


def _while_open(estimate: Estimate, cascade: Cascade, part: Evidence) -> tuple[Array, Array]:
    """Return until when each node was open, (N,), and its exposure by then, (K, N).

    With periods, an adopter is given its expected time within its period.
    """
    if estimate.period is None:
        return cascade.ends, part.withstood
    hazard = np.clip(estimate.best.rates @ part.causes, 1e-6, 50)
    waited = 1 / hazard - 1 / np.expm1(hazard)  # as a part of the period
    adopters, left, borne = cascade.adopters, cascade.ends, part.withstood.copy()
    left[adopters] -= (1 - waited) * np.minimum(left[adopters], estimate.period)
    borne[:, adopters] += waited * part.causes
    return left, borne


def _exposure(estimate: Estimate, cascade: Cascade, nodes: Array, t: float) -> Array:
    """Return the exposure up to t, shape (K,), of the `nodes` marked as still open then."""
    since, total = np.maximum(t - cascade.times, 0), np.zeros(len(RATES))
    total[BETA] = (estimate.network.adjacency @ since) @ nodes
    total[SPONTANEOUS] = t * np.count_nonzero(nodes)
    if estimate.within is not None:
        total[COMMUNITY] = (Mixing(cascade.among_watched(estimate.within)) @ since) @ nodes
    if (ran := cascade.advertising) is not None:
        total[EFFECT] = ran.running.at(t)[ran.group] @ nodes
    return total
