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
from netcampaign.fitting.evidence import BETA, COMMUNITY, EFFECT, SPONTANEOUS, Evidence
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
        level = self.expected * self.observed.sum() / (self.expected.sum() or 1)
        return float(((self.observed - level) ** 2 / np.where(level > 0, level, 1)).sum())

    @property
    def dispersion(self) -> float:
        """The variance of a factor on each span's hazard, by DerSimonian and Laird's moments."""
        excess, total = self.pearson - (len(self.ends) - 1), float(self.observed.sum())
        if excess <= 0 or len(self.ends) < 2:
            return 0.0
        shares = self.expected / self.expected.sum()
        return excess / (total * (1 - float(shares @ shares)))


def residuals_of(estimate: Estimate) -> Residuals:
    """Return the residuals, summed over the cascades. Spans hold whole periods."""
    until, period = max(cascade.until for cascade in estimate.cascades), estimate.period
    count = int(np.clip(estimate.likelihood.counts.sum() // _EVENTS_PER_SPAN, 2, _MOST_SPANS))
    length = until / count if period is None else period * math.ceil(until / count / period - 1e-9)
    ends = np.append(length * np.arange(1, math.ceil(until / length - 1e-9)), until)
    observed, expected = np.zeros((2, len(ends)))
    for cascade, part in zip(estimate.cascades, estimate.parts, strict=True):
        times, borne = cascade.times, _borne(estimate, cascade, part)
        for k, end in enumerate(np.minimum(ends, cascade.until)):
            done = times <= end + 1e-9 * length
            observed[k] += (done & (times > 0)).sum()
            expected[k] += np.where(
                done | (cascade.lost <= end), borne, _cumulative(estimate, cascade, end)
            ).sum()
    observed, expected = np.diff(observed, prepend=0), np.diff(expected, prepend=0)
    at_risk = expected > 1e-6 * expected.sum()
    return Residuals(length, ends[at_risk], observed[at_risk], expected[at_risk])


def _borne(estimate: Estimate, cascade: Cascade, part: Evidence) -> Array:
    """Return each node's hazard up to its adoption; within a period, the mean of that."""
    rates = estimate.best.rates
    borne = rates @ part.withstood
    if estimate.period is not None:
        last = np.minimum(rates @ part.causes, 50)
        borne[cascade.adopters] += 1 - last / np.expm1(last)
    return borne


def _cumulative(estimate: Estimate, cascade: Cascade, t: float) -> Array:
    """Return the integral up to t of the hazard of each node that is still open then."""
    rates, since = estimate.best.rates, np.maximum(t - cascade.times, 0)
    total = rates[BETA] * (estimate.network.adjacency @ since) + rates[SPONTANEOUS] * t
    if estimate.within is not None:
        total += rates[COMMUNITY] * (Mixing(cascade.among_watched(estimate.within)) @ since)
    if (ran := cascade.advertising) is not None:
        total += rates[EFFECT] * ran.running.at(t)[ran.group]
    return total
