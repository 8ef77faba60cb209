"""Forecasts from a rolling origin: fit up to a cut, and compare with what happened next."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from netcampaign.base import checks, formatting
from netcampaign.base.errors import InputError
from netcampaign.fitting.estimation import Estimate
from netcampaign.fitting.evidence import BETA
from netcampaign.fitting.forecast import Forecast, Origin, forecast
from netcampaign.fitting.likelihood import DROP
from netcampaign.fitting.pace import pace_of
from netcampaign.network.edges import counted

MOST_CUTS = 10
_ALIKE = 0.9  # scores in a closer ratio than this can change places with the random numbers
_PENALTY = 40  # Winkler's 2 / alpha, for a 95 % interval


class Cut(NamedTuple):
    """One forecast of all who have adopted by ``time + ahead``, and the `outcome`."""

    time: float
    forecast: Forecast
    without_network: Forecast
    outcome: int


@dataclass(frozen=True, repr=False)
class Backtest:
    """How a fit's forecasts would have fared. Printing it gives a table.

    Attributes
    ----------
    ahead : float
    cuts : tuple of (time, forecast, without_network, outcome)
        Each `Forecast` knows the adoptions up to `time` alone. The one `without_network` is Bass's
        model, in which everyone mixes with everyone. `outcome` counts all who really had adopted
        `ahead` later.
    coverage, coverage_without_network : float
        The share of the intervals that held their outcome.
    score, score_without_network : float
        The mean interval score, in people: the width, plus 40 times any miss. Lower is better.
    ties_matter : bool
        Whether the 95 % interval of beta, from the whole record, lies above 0.
    """

    ahead: float
    cuts: tuple[Cut, ...]
    coverage: float
    score: float
    coverage_without_network: float
    score_without_network: float
    ties_matter: bool = True

    @property
    def held(self) -> int:
        """How many of the intervals held their outcome. One on an interval's end is held."""
        return round(self.coverage * len(self.cuts))

    @property
    def network_helps(self) -> bool | None:
        """Whether the network improved the score.

        It is None if the two scores are within a tenth, or if the network wins though its ties may
        carry nothing. Bass's model then loses only by its doubt about imitation.
        """
        if self.score_without_network < _ALIKE * self.score:
            return False
        if self.score < _ALIKE * self.score_without_network and self.ties_matter:
            return True
        return None

    @property
    def verdict(self) -> str:
        """Two sentences on how often the intervals held, and whether the network improved them."""
        effect = {
            True: "The network improved them",
            None: "The network did not clearly improve them",
            False: "The network did not improve them, and ignoring it did better",
        }[self.network_helps]
        if self.network_helps is None and not self.ties_matter:
            effect += ", and beta may be 0"
        return (
            f"The interval held in {self.held} of {counted(len(self.cuts), 'back-test')}. "
            f"{effect}: the score is {self.score:,.0f} with it and "
            f"{self.score_without_network:,.0f} without (lower is better)."
        )

    def info(self) -> dict[str, Any]:
        """Return the attributes in a dictionary fit for JSON."""

        def plain(value: Any) -> Any:
            found = isinstance(value, Forecast)
            return vars(value) | {"widths": dict(value.widths)} if found else value

        cuts = [{name: plain(value) for name, value in cut._asdict().items()} for cut in self.cuts]
        return vars(self) | {"cuts": cuts, "held": self.held, "network_helps": self.network_helps}

    def __repr__(self) -> str:
        def cells(found: Forecast, outcome: int) -> list[Any]:
            span = "{:,.0f} to {:,.0f}".format(*found.interval)
            return [f"{found.people:,.0f}", span, not _miss(found, outcome)]

        both = [name for kind in ("forecast", "without network") for name in (kind, "95%", "held")]
        rows: list[list[Any]] = [["cut", "adopted", f"{self.ahead:g} later", *both]]
        for time, ours, plain, outcome in self.cuts:
            known = [f"{time:.4g}", f"{ours.adopted:,.0f}", f"{outcome:,}"]
            rows.append([*known, *cells(ours, outcome), *cells(plain, outcome)])
        return f"{formatting.as_text(rows)}\n{textwrap.fill(self.verdict, 100)}"


def backtest(
    estimate: Estimate,
    which: int,
    ahead: float,
    cuts: Sequence[float] | None,
    runs: int | None,
    rng: np.random.Generator,
    *,
    by_source: bool = True,
    most_cuts: int = MOST_CUTS,
) -> Backtest:
    """Forecast the cascade numbered `which` from each cut, under the advertising that ran."""
    cascade, found, failure = estimate.cascades[which], [], None
    everyone = np.zeros(len(cascade.times), np.intp)
    for cut in _cuts(cuts, cascade.until, ahead, estimate.period, most_cuts):
        known, tiny = estimate.up_to(cut * (1 + 1e-12)), 1e-9 * ahead
        origin = Origin((cascade.times <= cut + tiny).astype(float), cascade, cut)
        try:
            ours, plain = (
                forecast(pace_of(model, which), origin, ahead, runs, rng, by_source=by_source)
                for model in (known, known.mixing_within(everyone, {BETA: 0.0}))
            )
        except InputError as error:
            failure = InputError(f"The data up to the cut {cut:g} give no forecast. {error}")
            if cuts is not None:
                raise failure from None
            continue
        found.append(Cut(cut, ours, plain, int((cascade.times <= cut + ahead + tiny).sum())))
    if failure and not found:
        raise failure
    scores = _scores([(cut.forecast, cut.outcome) for cut in found])
    others = _scores([(cut.without_network, cut.outcome) for cut in found])
    no_ties = estimate.likelihood.profile(estimate.best, {BETA: 0.0}, estimate.held)
    ties_matter = bool(no_ties.value < estimate.best.value - DROP)
    return Backtest(ahead, tuple(found), *scores, *others, ties_matter)


def _cuts(
    given: Any, until: float, ahead: float, period: float | None, most_cuts: int
) -> list[float]:
    """By default, leave a third of the record to fit to, and spread the cuts over the rest."""
    last = until - ahead

    def whole(t: float) -> bool:
        return period is None or math.isclose(t / period, round(t / period), rel_tol=1e-9)

    if not whole(ahead):
        raise InputError(f"ahead={ahead:g} must be a whole number of periods of {period:g}.")
    if last < (period or until / 100) * (1 - 1e-9):
        raise InputError(
            f"The record ends at {until:g}, which leaves nothing to fit to before the last "
            f"{ahead:g}. Look less far ahead."
        )
    if given is None:
        cuts = np.linspace(min(until / 3, last), last, most_cuts)
        if period is not None:
            first = max(math.floor(cuts[0] / period + 1e-9), 1)
            cuts = period * np.linspace(first, math.floor(last / period + 1e-9), most_cuts).round()
        return np.unique(cuts).tolist()
    most = last * (1 + 1e-9)
    listed = [checks.number("A cut", t, positive=True, most=most) for t in np.ravel(given).tolist()]
    if not listed or not all(map(whole, listed)):
        raise InputError("cuts must list one or more times, each at the end of a period.")
    return listed


def _miss(found: Forecast, outcome: int) -> float:
    return max(found.interval[0] - outcome, outcome - found.interval[1], 0)


def _scores(pairs: list[tuple[Forecast, int]]) -> tuple[float, float]:
    misses = np.array([_miss(*pair) for pair in pairs])
    widths = np.array([np.ptp(found.interval) for found, _ in pairs])
    return float((misses == 0).mean()), float((widths + _PENALTY * misses).mean())
