"""A prediction interval by simulation: chance, the rates' uncertainty, and the pace's drift."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.frozen import FrozenMapping
from netcampaign.base.piecewise import Array
from netcampaign.fitting import replay
from netcampaign.fitting.cascades import Cascade
from netcampaign.fitting.evidence import EFFECT
from netcampaign.fitting.pace import Pace
from netcampaign.network.network import Network
from netcampaign.plan.result import Result
from netcampaign.process.intervals import prediction_interval
from netcampaign.process.reverse.layout import dose_of
from netcampaign.process.transfer import places

SOURCES = ("chance", "rates", "periods")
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
        uncertainty of the recent rates, and how the pace may drift and vary from then on.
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


class Origin(NamedTuple):
    """Where a forecast starts.

    Attributes
    ----------
    adopted : ndarray, shape (N,)
        Each node's chance of having adopted.
    cascade : Cascade or None
    time : float
        A cascade that goes on from this time, with its own advertising and its drop-outs. With
        none, everyone counts and nothing runs.
    new_message : bool
        Whether the record's last pace is beside the point.
    """

    adopted: Array
    cascade: Cascade | None = None
    time: float = 0.0
    new_message: bool = False


def default_runs(network: Network) -> int:
    """Return how many runs a forecast takes unless it is told."""
    return int(np.clip(_WORK / (network.n_nodes + network.n_edges), *_RUNS))


def forecast(
    pace: Pace,
    origin: Origin,
    ahead: float,
    runs: int | None,
    rng: np.random.Generator,
    plan: Result | None = None,
    *,
    by_source: bool = True,
) -> Forecast:
    """Simulate futures. It takes a third of the time if the `widths` are not needed `by_source`."""
    estimate, network, cascade = pace.estimate, pace.estimate.network, origin.cascade
    runs = runs or default_runs(network)
    futures = (pace.afresh if origin.new_message else pace.onwards)(ahead, runs, rng)
    span_starts = futures.length * np.arange(futures.factors.shape[1])
    kinks = [] if plan is None else [plan.plan.control.curve.breaks, plan.corners]
    times = replay.grid(ahead, span_starts, *kinks)
    span = span_starts.searchsorted(times[:-1], "right") - 1
    within, lost, usual = estimate.within, np.full(network.n_nodes, np.inf), None
    if cascade is not None:
        within = None if within is None else cascade.among_watched(within)
        lost[:] = cascade.lost - origin.time
        usual = replay.as_it_ran(cascade, origin.time + times)
    spread = replay.Spread(network.adjacency, within, times, estimate.period, lost)
    campaign = None if plan is None else _campaign(plan, network, times)

    expected, drawn = futures.expected.copy(), futures.rates.copy()
    if plan is not None:  # its problem states the effect, and a fit can only say how sure that is
        drawn[:, EFFECT] = drawn[:, EFFECT] / expected[EFFECT] if expected[EFFECT] else 1
        expected[EFFECT] = 1

    sources = SOURCES if by_source else SOURCES[-1:]
    counts, idle = np.empty((len(sources), runs)), np.empty(runs)
    for r, key in enumerate(replay.keys(rng, runs)):
        adopted = rng.random(network.n_nodes) < origin.adopted
        first, advertised = adopted, usual
        if campaign is not None:
            first, advertised = campaign.seeded(adopted, rng), campaign.advertised
        # Each world adds one source of uncertainty, and the last has them all.
        drifting = futures.factors[r, span]
        worlds = (expected, 1.0), (drawn[r], 1.0), (drawn[r], drifting)
        for k, (rates, factors) in enumerate(worlds[-len(sources) :]):
            counts[k, r] = np.isfinite(spread.run(first, rates, key, advertised, factors)).sum()
        if campaign is not None:
            idle[r] = np.isfinite(spread.run(adopted, drawn[r], key, None, drifting)).sum()
    ranges = np.array([prediction_interval(some) for some in counts])
    widths = np.minimum.accumulate(np.diff(ranges)[::-1, 0])[::-1]
    added = dict(zip(sources, np.diff(widths, prepend=0).tolist(), strict=True))
    gained = None if plan is None else counts[-1] - idle
    return Forecast(
        ahead=ahead,
        adopted=float(origin.adopted.sum()),
        people=float(counts[-1].mean()),
        interval=prediction_interval(counts[-1]),
        widths=FrozenMapping(added.items() if by_source else ()),
        lift=None if gained is None else float(gained.mean()),
        lift_interval=None if gained is None else prediction_interval(gained),
        runs=runs,
    )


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
