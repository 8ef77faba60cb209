"""A prediction interval by simulation: chance, the rates' uncertainty, and good and bad periods."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.frozen import FrozenMapping
from netcampaign.base.piecewise import Array
from netcampaign.fitting import replay
from netcampaign.fitting.cascades import Cascade
from netcampaign.fitting.estimation import Estimate
from netcampaign.fitting.evidence import EFFECT
from netcampaign.fitting.residuals import residuals_of
from netcampaign.network.network import Network
from netcampaign.plan.result import Result
from netcampaign.process.intervals import prediction_interval
from netcampaign.process.reverse.layout import dose_of
from netcampaign.process.transfer import places

SOURCES = ("chance", "rates", "periods")
# The variance of a lasting shift of level, beside that of one period's factor. A short record
# cannot estimate it.
_LASTING = 0.5
_WORK, _RUNS = 2e7, (40, 1000)  # the nodes and links that the default number of runs visits


@dataclass(frozen=True, kw_only=True, repr=False)
class Forecast:
    """How many people will have adopted, by a fitted model.

    Attributes
    ----------
    ahead : float
        The time that it looks ahead.
    adopted : float
        Those who had adopted at its start.
    people : float
        The expected number of all who have adopted by its end.
    interval : (float, float)
        The range in which that number falls in 95 % of futures.
    widths : mapping from "chance", "rates" and "periods" to float
        What each adds, in that order, to the width of `interval`: who happens to adopt, the
        uncertainty of the fitted rates, and good and bad periods like those in the record.
    lift : float or None
        With a plan, the people that it is expected to gain over doing nothing.
    lift_interval : (float, float) or None
        The range of that gain in 95 % of futures.
    runs : int
    """

    ahead: float
    adopted: float
    people: float
    interval: tuple[float, float]
    widths: Mapping[str, float]
    lift: float | None
    lift_interval: tuple[float, float] | None
    runs: int

    def __repr__(self) -> str:
        text = "{:,.0f} people (95 % interval {:,.0f} to {:,.0f})".format
        parts = ", ".join(f"{name} {width:,.0f}" for name, width in self.widths.items())
        lift = self.lift_interval and f"\n  lift {text(self.lift, *self.lift_interval)}"
        return (
            f"<Forecast {self.ahead:g} ahead: {text(self.people, *self.interval)}, from "
            f"{self.adopted:,.0f}\n  width from {parts}{lift or ''}>"
        )


class _Campaign(NamedTuple):
    """Advertising and seeds, in the order of the fit's nodes.

    Each node is a seed with its `named` chance, and each `group` has its share in `seeds`.
    """

    advertised: replay.Advertised
    named: Array
    group: Array
    seeds: Array

    def seeded(self, adopted: Array, rng: np.random.Generator) -> Array:
        """Return who has adopted once the seeds are drawn, shape (N,)."""
        start, pool = adopted | (rng.random(len(adopted)) < self.named), np.flatnonzero(~adopted)
        for m in np.flatnonzero(self.seeds):
            open_ = pool[self.group[pool] == m]
            count = min(int(self.seeds[m] * len(open_) + rng.random()), len(open_))
            start[rng.choice(open_, count, replace=False)] = True
        return start


def forecast(
    estimate: Estimate,
    start: Array,
    ahead: float,
    runs: int | None,
    rng: np.random.Generator,
    plan: Result | None = None,
    record: tuple[Cascade, float] | None = None,
) -> Forecast:
    """Simulate futures from each node's chance of having adopted, `start`, shape (N,).

    `record` is a cascade and a time in it, from which its own advertising goes on.
    """
    network, best, residuals = estimate.network, estimate.best.rates, residuals_of(estimate)
    runs = runs or int(np.clip(_WORK / (network.n_nodes + network.n_edges), *_RUNS))
    spans = np.arange(0, ahead, residuals.length)
    kinks = [] if plan is None else [plan.plan.control.curve.breaks, plan.corners]
    times = replay.grid(ahead, spans, *kinks)
    spread = replay.Spread(network.adjacency, estimate.within, times, estimate.period)
    usual = None if record is None else replay.as_it_ran(record[0], record[1] + times)
    campaign = None if plan is None else _campaign(plan, network, times)

    drawn = estimate.draws(runs, rng)
    fitted = np.tile(best, (runs, 1))
    if plan is not None:  # its problem states the effect, and a fit can only say how sure that is
        drawn[:, EFFECT] = drawn[:, EFFECT] / best[EFFECT] if best[EFFECT] else 1
        fitted[:, EFFECT] = 1
    variance, cell = math.log1p(residuals.dispersion), spans.searchsorted(times[:-1], "right") - 1
    factors = _lognormal(variance, (runs, len(spans)), rng)
    factors *= _lognormal(_LASTING * variance, (runs, 1), rng)

    counts = np.empty((len(SOURCES) + 1, runs))
    for r, key in enumerate(replay.keys(rng, runs)):
        adopted = rng.random(len(start)) < start
        first, advertised = adopted, usual
        if campaign is not None:
            first, advertised = campaign.seeded(adopted, rng), campaign.advertised
        worlds = (fitted[r], 1.0), (drawn[r], 1.0), (drawn[r], factors[r, cell])
        for k, (rates, pace) in enumerate(worlds):
            counts[k, r] = np.isfinite(spread.run(first, rates, key, advertised, pace)).sum()
        if campaign is not None:
            counts[-1, r] = np.isfinite(spread.run(adopted, rates, key, None, pace)).sum()
    ranges = np.array([prediction_interval(some) for some in counts[:-1]])
    widths = np.minimum.accumulate(np.diff(ranges)[::-1, 0])[::-1]
    gained = None if plan is None else counts[-2] - counts[-1]
    return Forecast(
        ahead=ahead,
        adopted=float(start.sum()),
        people=float(counts[-2].mean()),
        interval=prediction_interval(counts[-2]),
        widths=FrozenMapping(zip(SOURCES, np.diff(widths, prepend=0).tolist(), strict=True)),
        lift=None if gained is None else float(gained.mean()),
        lift_interval=None if gained is None else prediction_interval(gained),
        runs=runs,
    )


def _lognormal(variance: float, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Return factors of mean 1, whose logarithms have this variance."""
    return rng.lognormal(-variance / 2, math.sqrt(variance), shape)


def _campaign(plan: Result, network: Network, times: Array) -> _Campaign:
    terms, seeding = plan.terms, plan.terms.seeding
    if not terms.flows.is_si:
        raise InputError(
            "A forecast carries out seeds and advertising in the fitted SI model, but plan was "
            "made for another. Plan with fit.model, or try this plan with nc.simulate."
        )
    order = np.argsort(places(terms.network, network, "The fit's"))
    dose = dose_of(terms, plan.plan.control, np.minimum(times, terms.horizon))
    named = np.zeros(network.n_nodes)
    if seeding.named is not None:
        named[seeding.named] = 1
        named *= 1 if seeding.acceptance is None else seeding.acceptance
    advertised = replay.Advertised(np.maximum.accumulate(dose), terms.flows.classes[order])
    return _Campaign(advertised, named[order], terms.groups.index[order], plan.plan.seeds)
