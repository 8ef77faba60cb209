"""What a fit's user must be told: rates that the data leave open, and data that do not suit it."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.fitting.cascades import Cascade
from netcampaign.fitting.estimation import Estimate
from netcampaign.fitting.evidence import RATES, Evidence, pooled
from netcampaign.fitting.likelihood import DROP, Likelihood, Peak
from netcampaign.fitting.pace import pace_of, spans_of
from netcampaign.fitting.residuals import residuals_of, tallied
from netcampaign.network.edges import counted
from netcampaign.network.respondents import INTERVIEWED

_MEANING = {
    "beta": "word of mouth",
    "spontaneous": "spontaneous adoption",
    "control_effect": "advertising",
    "community": "pull of the community",
}
_UNSEEN = {
    "beta": "no open node had a neighbour who had adopted",
    "control_effect": "the control reached no open node",
    "community": "no open node had an adopter in its group",
}
_FEW = 10
# In standard errors. A bias of 0.65 brings a 95 % interval down to 90 %, and its estimate is noisy.
_BIAS = 0.5
# A silence in which the model expects this many adoptions has a chance of 2e-9.
_SILENCE = 20
MISFIT = "The model does not describe these data"
_LEVEL = 0.01  # how often data from the model itself are said not to fit it
# A gain in log-likelihood that chance gives one grouping in 250,000.
_MUCH_BETTER = 10
RECENT = "fit.recent_model (--recent)"
_OTHER_PACE = 1.25  # the factor, up or down, from which the recent pace is worth planning with


def on_fit(estimate: Estimate, intervals: Mapping[str, tuple[float, float]]) -> Iterator[str]:
    """Yield all notes."""
    best, cascades, period = estimate.best, estimate.cascades, estimate.period
    yield from on_rates(estimate.likelihood, best, intervals, estimate.held)
    yield from (
        on_ties(cascades) if period is None else on_periods(estimate.parts, best, intervals, period)
    )
    yield from on_silences(estimate)
    if estimate.likelihood.counts.sum() >= _FEW:
        yield from on_misfit(estimate)
        yield from on_pace(estimate)
        yield from on_communities(estimate)


def on_misfit(estimate: Estimate) -> Iterator[str]:
    """Yield a note if the adoptions over time differ from the model's by more than chance."""
    found = residuals_of(estimate)
    if len(found.ends) > 1 and chdtrc(len(found.ends) - 1, found.pearson) < _LEVEL:
        k = int(np.argmax((found.observed - found.expected) ** 2 / found.expected))
        start = found.length * np.ceil(found.ends[k] / found.length - 1 - 1e-9)
        yield (
            f"{MISFIT}: the pace of adoption varies from time to time "
            f"by about {found.dispersion**0.5:.0%}, beyond chance. From {start:z.4g} to "
            f"{found.ends[k]:.4g}, {found.observed[k]:,.0f} adopted where it expects "
            f"{found.expected[k]:,.0f}. The rates' intervals and a plan's reach do not allow for "
            "that; a forecast's interval does. Check it with a back-test."
        )


def on_pace(estimate: Estimate) -> Iterator[str]:
    """Yield a note if the record ends at a pace far from the fitted one."""
    if np.isfinite(estimate.cascades[-1].times).all():  # nobody is left to plan for
        return
    counts, exposures = tallied(estimate, -1, spans_of(estimate.cascades[-1], estimate.period)[1])
    observed, expected = counts[::-1].cumsum(), (estimate.best.rates @ exposures)[::-1].cumsum()
    # Where every closing stretch is within two standard errors of the fit, chance explains it.
    if ((observed - expected) ** 2 <= 4 * expected).all():
        return
    ratio = pace_of(estimate, -1).ratio
    if not 1 / _OTHER_PACE < ratio < _OTHER_PACE:
        record = "record" if len(estimate.cascades) == 1 else "last cascade"
        yield (
            f"At the end of the {record}, people adopt at {ratio:.2g} times the fitted pace. "
            f"Forecasts start from that. To plan from there on, use {RECENT}."
        )


def on_communities(estimate: Estimate) -> Iterator[str]:
    """Yield a note if mixing within an attribute's groups, or the components, fits much better."""
    if estimate.within is not None:
        return

    def gain(index: Array) -> float:
        with suppress(InputError):
            return estimate.mixing_within(index).best.value - estimate.best.value
        return 0.0

    gains = {name: gain(index) for name, index in _groupings(estimate)}
    name = max(gains, key=gains.__getitem__, default=None)
    # Any grouping gains from a rise that everyone shares, so it must beat one group of all.
    everyone = np.zeros(estimate.network.n_nodes, np.intp)
    if gains and gains[name] > _MUCH_BETTER and gains[name] > gain(everyone):
        whole = "component of the network" if name is None else repr(name)
        remedy = "the components as within=" if name is None else f"within={name!r}"
        yield (
            f"Each {whole} as a whole explains the data much better: a community term raises the "
            f"log-likelihood by {gains[name]:.0f}. Without it, beta counts that pull as word of "
            f"mouth, which changes whom it pays to seed. Give {remedy}."
        )


def _groupings(estimate: Estimate) -> Iterator[tuple[str | None, Array]]:
    """Yield each attribute that could name communities, and then the components, as None."""
    network = estimate.network
    for name, values in network.attributes.items():
        if name == INTERVIEWED:
            continue
        numbers: dict[Hashable, int] = {}
        with suppress(TypeError):  # lists, say
            index = np.array([numbers.setdefault(value, len(numbers)) for value in values])
            if 1 < len(numbers) <= network.n_nodes / 3 and None not in numbers:
                yield name, index
    index = connected_components(network.adjacency, directed=False)[1]
    if np.bincount(index).max() < 0.9 * network.n_nodes:
        yield None, index.astype(np.intp)


def on_rates(
    likelihood: Likelihood,
    best: Peak,
    intervals: Mapping[str, tuple[float, float]],
    held: Collection[int],
) -> Iterator[str]:
    """Yield a note on each rate that is unknown, 0, possibly 0, or confounded with another."""
    events = int(likelihood.counts.sum())
    unknown = [name for name, (_, high) in intervals.items() if high == np.inf]
    for name in unknown:
        yield (
            f"The data say nothing about {name}, because {_UNSEEN[name]}. It is given as 0, but "
            "any value fits as well."
        )
    if not events:
        yield (
            "Nobody adopted after time 0, so the rates are estimated as 0. Only the upper ends of "
            "their intervals say anything."
        )
        return
    doubtful = [name for name, (low, _) in intervals.items() if low == 0 and name not in unknown]
    confounded: set[str] = set()
    for pair in combinations(doubtful, 2):
        neither = likelihood.profile(best, {RATES.index(name): 0.0 for name in pair}, held)
        if neither.value < best.value - DROP:
            confounded.update(pair)
            known = ", or give spontaneous= if you know it" if "spontaneous" in pair else ""
            yield (
                f"The data cannot tell {_MEANING[pair[0]]} from {_MEANING[pair[1]]}: either alone "
                f"explains them, so do not rely on the split between {pair[0]} and {pair[1]}. "
                f"Pool more cascades{known}."
            )
    for name in doubtful:
        high = intervals[name][1]
        if best.rates[RATES.index(name)] == 0:
            yield (
                f"{name} is estimated as 0, the least that it can be: the data show no "
                f"{_MEANING[name]}. Values up to {high:.3g} fit them too."
            )
        elif name != "spontaneous" and name not in confounded:
            yield (
                f"The data cannot tell whether there is any {_MEANING[name]}: {name} may be "
                f"anything from 0 to {high:.3g}."
            )
    if events < _FEW:
        yield f"With only {events} adoption(s) after time 0, the intervals are themselves rough."


def on_periods(
    parts: Sequence[Evidence],
    best: Peak,
    intervals: Mapping[str, tuple[float, float]],
    period: float,
) -> Iterator[str]:
    """Yield a note if chains of adoptions within a period matter beside the sampling error."""
    events = sum(part.tied.shape[1] for part in parts)
    chained = sum(float(best.rates @ part.unseen) for part in parts)
    held = [k for k, name in enumerate(RATES) if name not in intervals]
    other = pooled([part.chained() for part in parts], periodic=True).maximum(best.rates, held)
    shifts = dict(zip(RATES, other.rates - best.rates, strict=True))
    moved = [
        f"{name} by {shifts[name]:+.2g}"
        for name, (low, high) in intervals.items()
        if abs(shifts[name]) > _BIAS * (high - low) / 3.92
    ]
    if chained > 0.1 * events or moved:
        effect = f" Counting them would move {' and '.join(moved)}, roughly." if moved else ""
        yield (
            f"Periods of {period:g} are too coarse: about {min(chained / events, 1):.0%} of the "
            "adoptions were passed on by someone who adopted in the same period, which the "
            f"likelihood ignores.{effect} The rates are biased, and the intervals do not allow for "
            "it. Use finer times if you have them."
        )


def on_ties(cascades: Sequence[Cascade]) -> Iterator[str]:
    """Yield a note if times that were given as exact look like the ends of a few periods."""
    times = np.concatenate([cascade.times[cascade.adopters] for cascade in cascades])
    distinct = np.unique(times)
    if len(times) >= max(_FEW, 2 * len(distinct)) and len(distinct) < 100:
        gap = np.diff(distinct, prepend=0).min()
        yield (
            f"{len(times):,} adoptions share only {len(distinct)} time(s), yet were taken as "
            f"exact. If they are known only to the period, give period={gap:g}."
        )


def on_silences(estimate: Estimate) -> Iterator[str]:
    """Yield one note for each kind of silence, however many cascades have it."""
    cascades, adjacency = estimate.cascades, estimate.network.adjacency
    by_kind: dict[str, list[tuple[int, str]]] = {}
    for k, cascade in enumerate(cascades):
        for kind, note in _silences(adjacency, cascade, estimate.best.rates, estimate.period):
            by_kind.setdefault(kind, []).append((k, note))
    for kind, ((k, note), *others) in by_kind.items():
        if len(cascades) == 1:
            yield note
            continue
        alike = f", and likewise in {counted(len(others), 'other')}" if others else ""
        starts_early = kind == "early" and cascades[k].times.min() > 0
        remedy = " start='first' gives each cascade of a file its own." if starts_early else ""
        yield f"In adoptions[{k}]{alike}: {note}{remedy}"


def _silences(
    adjacency: csr_array, cascade: Cascade, rates: Array, period: float | None
) -> Iterator[tuple[str, str]]:
    """Say if the watch seems to begin before the spread did, or to outlast the record."""
    times = cascade.times
    if not len(seen := times[cascade.adopters]):
        return
    # Times that look exact may be rounded, and a gap of one such step is no silence.
    step = period or np.diff(np.unique(seen)).min(initial=seen.min())
    first, last = seen.min() - step, seen.max()

    def expected(t: float, length: float) -> float:
        hazard = rates[0] * (adjacency @ (times <= t)) + rates[1]
        watched = np.clip(cascade.ends - t, 0, max(length, 0))
        return float(-np.expm1(-hazard * watched).sum())

    if (count := expected(0, first)) > _SILENCE:
        note = (
            f"Nobody adopted between 0 and {first:g}, where the fitted model expects {count:,.0f} "
            "or more. Time 0 must be when the spread began: shift the times if it is not."
        )
        yield "early", note
    if (count := expected(last, cascade.until - last)) > _SILENCE:
        note = (
            f"Nobody adopted between {last:g} and until={cascade.until:g}, where the fitted model "
            f"expects {count:,.0f} or more. Either the record ends earlier, so lower until, or the "
            "spread died out, which SI cannot describe."
        )
        yield "late", note
