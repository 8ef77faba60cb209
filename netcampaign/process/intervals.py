"""Confidence intervals: Student's t with the rule of three for means, Clopper-Pearson for chances.

Student's interval fails where a rare outcome is far from the rest, as an early die-out is: a sample
that happens to lack it has a wrong mean and a small variance. An outcome that n samples did not
show may still have the chance log(2 / alpha) / n. `margin` adds what that would do to the mean.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netcampaign.base.piecewise import Array
from netcampaign.plan.answer import Plan
from netcampaign.problem.data import ProblemData
from netcampaign.process.rate_table import Intensities
from netcampaign.process.student import t_factor

# Up to this many chains of contact can all die out, or one of them take off, in a run that looks
# like no other. Ten chains at a reproduction number of 1.5 all die out in 2 runs of 100.
_FEW_CHAINS = 10


def margin(student: ArrayLike, distance: ArrayLike, samples: int, confidence: float) -> Array:
    """Return Student's margin, widened for an unseen outcome at `distance` from the mean."""
    return np.hypot(student, math.log(2 / (1 - confidence)) * np.asarray(distance) / samples)


def binomial_interval(successes: int, trials: int, confidence: float) -> tuple[float, float]:
    """Return Clopper and Pearson's interval, which holds at least as often as it says."""
    from scipy.special import betaincinv

    def lower(count: int) -> float:
        return float(betaincinv(count, trials - count + 1, (1 - confidence) / 2)) if count else 0.0

    return lower(successes), 1 - lower(trials - successes)


class Extremes(NamedTuple):
    """How far a rare run can lie from the usual ones.

    Attributes
    ----------
    least, most : float
        No run's reach lies outside these.
    part : float
        The part of the way to either that a rare run is taken to go. It is 1 while the spread
        hangs on few chains of contact, and falls with their number, as they average out.
    heaviest : float
        The largest weight of a node whose fate is open.
    """

    least: float
    most: float
    part: float
    heaviest: float

    def distances(self, reach: float) -> Array:
        """Return the distance of a rare run below `reach`, and above it."""
        room = np.maximum([reach - self.least, self.most - reach], 0)
        return np.maximum(self.part * room, np.minimum(self.heaviest, room))


def extremes(terms: ProblemData, plan: Plan, rates: Intensities) -> Extremes:
    """Return the `Extremes` of a plan, from the states that its nodes can ever be in."""
    flows, start = terms.flows, terms.seeding.start(plan.seeds, terms.flows)
    possible, spreads = start > 0, False
    for _ in range(flows.n_states**2):  # each pass but the last finds a new pair of states
        before = np.count_nonzero(possible)
        for r in np.flatnonzero(rates.peak.any(axis=1)):
            if not flows.contact[r] or possible[flows.by[r] > 0].any():
                possible[flows.target[r]] |= (
                    possible[flows.source[r]] & (rates.peak[r] > 0)[flows.classes]
                )
                spreads |= bool(flows.contact[r])
        if np.count_nonzero(possible) == before:
            break
    reached = flows.reached > 0
    surely, maybe = ~possible[~reached].any(axis=0), possible[reached].any(axis=0)
    return Extremes(
        least=float(terms.weights @ surely),
        most=float(terms.weights @ maybe),
        part=_FEW_CHAINS / max(_chains(terms, plan, start), _FEW_CHAINS) if spreads else 0.0,
        heaviest=float(terms.weights[maybe & ~surely].max(initial=0)),
    )


def _chains(terms: ProblemData, plan: Plan, start: Array) -> float:
    """Return Kish's effective number of those who start a chain, weighted by their links' strength.

    They are the first spreaders, and those who adopt with no contact while there is time to spread.
    """
    flows, leaving = terms.flows, terms.flows.source == 0
    spreading = flows.by[leaving].any(axis=0)
    spreading[flows.seeded] = True
    early = np.linspace(0, terms.horizon / 4, 9)
    rate = flows.rates(early) @ (1.0 * (leaving & ~flows.contact))
    converting = sum(
        a.rate(plan.control(early)) * (leaving & ~flows.contact)[a.transition]
        for a in flows.actions
    )
    hazard = (rate.mean() + np.mean(converting, axis=0)) * early[-1]
    chance = start[spreading].sum(axis=0) - start[0] * np.expm1(-hazard)[flows.classes]
    ones = np.ones(len(chance))
    strength: Any = sum(
        flows.rates(early)[:, r].mean() * (flows.layers[flows.layer[r]].matrices()[1] @ ones)
        for r in np.flatnonzero(flows.contact)
    )
    return float((chance @ strength) ** 2 / max(chance @ strength**2, 1e-300))


def prediction_interval(outcomes: Array) -> tuple[float, float]:
    """Return the range that holds one more such outcome 95 times in 100.

    Order statistics give that for any distribution, from 39 outcomes. Fewer are taken as normal.
    """
    if (runs := len(outcomes)) < 39:
        margin = t_factor(runs, 0.95) * outcomes.std(ddof=1) * math.sqrt(1 + 1 / runs)
        return float(outcomes.mean() - margin), float(outcomes.mean() + margin)
    # A new outcome falls in each of the runs + 1 gaps alike, so a fortieth of them may lie outside.
    rank, ordered = (runs + 1) // 40, np.sort(outcomes)
    return float(ordered[rank - 1]), float(ordered[-rank])
