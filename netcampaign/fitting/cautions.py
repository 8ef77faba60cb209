"""What a fit's user must be told: rates that the data leave open, and data that do not suit it."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from netcampaign.base.piecewise import Array
from netcampaign.fitting.cascades import Cascade
from netcampaign.fitting.evidence import RATES, Evidence, pooled
from netcampaign.fitting.likelihood import DROP, Likelihood, Peak

_MEANING = dict(zip(RATES, ("word of mouth", "spontaneous adoption", "advertising"), strict=True))
_UNSEEN = {
    "beta": "no open node had a neighbour who had adopted",
    "control_effect": "the control reached no open node",
}
_FEW = 10
# In standard errors. A bias of 0.65 brings a 95 % interval down to 90 %, and its estimate is noisy.
_BIAS = 0.5
# A silence in which the model expects this many adoptions has a chance of 2e-9.
_SILENCE = 20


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
    events = sum(len(part.tied) for part in parts)
    chained = best.rates[0] * sum(part.unseen for part in parts)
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


def on_silences(
    adjacency: csr_array, cascade: Cascade, rates: Array, period: float | None
) -> Iterator[str]:
    """Yield a note if the watch seems to begin before the spread did, or to outlast the record."""
    times = cascade.times
    if not len(seen := times[cascade.adopters]):
        return
    # Times that look exact may be rounded, and a gap of one such step is no silence.
    step = period or np.diff(np.unique(seen)).min(initial=seen.min())
    first, last = seen.min() - step, seen.max()

    def expected(t: float, length: float) -> float:
        hazard = rates[0] * (adjacency @ (times <= t)) + rates[1]
        return float(-np.expm1(-hazard[times > t] * max(length, 0)).sum())

    if (count := expected(0, first)) > _SILENCE:
        yield (
            f"Nobody adopted between 0 and {first:g}, where the fitted model expects {count:,.0f} "
            "or more. Time 0 must be when the spread began: shift the times if it is not."
        )
    if (count := expected(last, cascade.until - last)) > _SILENCE:
        yield (
            f"Nobody adopted between {last:g} and until={cascade.until:g}, where the fitted model "
            f"expects {count:,.0f} or more. Either the record ends earlier, so lower until, or the "
            "spread died out, which SI cannot describe."
        )
