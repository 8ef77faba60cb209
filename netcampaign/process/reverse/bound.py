"""Frank-Wolfe's duality bound, with a Chernoff margin, on the true objective of every plan.

An RR set with s seeds and exposure z is reached with the chance 1 if s > 0, and else 1 - exp(-z).
For any y >= 0, with phi = exp(-y) and theta = (1 + y) phi, that is at most

    1 - theta + theta s + phi z.

This is linear in the plan, so one y per set gives a bound on the sample's optimum that is quickly
worked out: the seeds of most total theta, and at each time the maximiser of the Hamiltonian.
Frank-Wolfe steps on the concave envelope of the RR sets' values find good y.

The true optimum is one fixed plan. So one tail inequality, with no union over plans, carries the
bound from the sample to the process. Floors enter through their prices, as other weights of nodes.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from netcampaign.plan.answer import Plan
from netcampaign.problem.data import ProblemData
from netcampaign.process.reverse.control_bound import BestControl
from netcampaign.process.reverse.layout import Mixture, dose_of, numbering, time_grid
from netcampaign.process.reverse.sample import RRSets, Sampler

_STEPS, _WORK = 120, 6e8  # the most steps, and the most members that they may pass over
_SMOOTHING = 0.05  # keeps y continuous where an RR set's seeds add up to 1


def upper_bound(
    terms: ProblemData,
    start: tuple[Plan, Array],
    reach: float,
    prices: Array,
    generator: np.random.Generator,
    *,
    precision: float,
    confidence: float,
) -> float:
    """Return a bound that holds with the given confidence.

    Parameters
    ----------
    terms : ProblemData
        As the problem states them, with any choice of seeds still open.
    start : (Plan, ndarray of shape (N,))
        A good plan, and the chance that it invites each node. It only tightens the bound.
    reach : float
        Roughly that of the best plan. Likewise.
    prices : ndarray, shape (1 + M,)
        Factors of at least 0 for the reach and for each group's floor. Likewise.
    precision : float
        The margin for sampling is about twice this share of the reach, if the limits allow.
    """
    (plan, seeded), groups, conditions = start, terms.groups, terms.conditions
    mixture = Mixture(terms)
    prices = np.append(prices[0] * mixture.size, prices[1:])
    total, floors = float(prices.sum()) or 1.0, 0.0
    odds = (
        prices[0] * mixture.odds + mixture.added((prices[1:] / groups.sizes)[groups.index])
    ) / total
    odds = odds if odds.any() else mixture.odds
    if conditions.floors is not None:
        floors = float(prices[1:] @ conditions.floors)
    times = time_grid(terms)
    sampler = Sampler(terms, times, odds, generator)
    risk, spread = -math.log(1 - confidence), min(max(reach, 1e-6), 0.25)
    count = 2 * spread * risk / (2 * precision * max(reach, 1e-3)) ** 2
    count = min(count, max(2 * risk / precision**2, 5 * len(odds)))
    if terms.seeding.choice is not None:  # with few RR sets per seed, luck would raise the bound
        count = max(count, 2 / precision * seeded.sum() / max(reach, 1e-3))
    count = min(math.ceil(count), sampler.most)
    sets = sampler.draw(count)
    stretch, shift = _tail(spread, risk, count, sets.count)

    # The bound is on stretch * (the sample's reach) - price * cost, or under a budget.
    has_target, cost = conditions.target is not None, plan.control.cost
    budget = cost if has_target else terms.budget
    best = BestControl(terms, times, budget, 1 / (total * stretch))
    dose = dose_of(terms, plan.control, times)
    value, price = _sample_bound(terms, sets, best, dose, seeded)
    value = stretch * value + shift
    if has_target:  # every plan reaches at most value + price * (its cost - cost)
        needed = (prices[0] * (conditions.target or 0.0) + floors) / total
        return min((value - needed) / (stretch * price) - cost, 0.0)
    return min(mixture.offset + total * value - floors, mixture.value(1.0))


def _tail(spread: float, risk: float, planned: int, count: int) -> tuple[float, float]:
    """Return a and b such that ``true mean <= a * sample mean + b``, but with chance exp(-risk).

    These are the bounds of Hoeffding and of Chernoff for values in [0, 1]. Their rate is fixed
    before the sample is drawn, so they hold even if the limit of memory cut it short.
    """
    rate = math.sqrt(2 * risk / (spread * planned))
    if spread >= 0.25:
        return 1.0, rate / 8 + risk / (rate * count)
    return -rate / math.expm1(-rate), -risk / (count * math.expm1(-rate))


def _sample_bound(
    terms: ProblemData, sets: RRSets, best: BestControl, dose: Array, seeded: Array
) -> tuple[float, float]:
    """Return the least bound that the steps find, and the price of cost in it."""
    weights, best_seeds = sets.miss / sets.count, _seed_oracle(terms, sets)
    willing = sets.willing or sets
    order, free = numbering(terms.network).order, _chooses(terms)
    x = (seeded * (terms.seeding.open > 0))[order] * free
    steps = int(np.clip(_WORK / (len(sets.nodes) + 4 * len(weights) + 1), 30, _STEPS))
    least, mean, checked = (math.inf, 0.0), None, math.inf
    for step in range(steps):
        s = willing.total(x) if free else np.zeros(len(weights))
        y = np.minimum((sets.exposure(dose) + _SMOOTHING * s) / np.maximum(1 - s, 1e-9), 50)
        phi = weights * np.exp(-y)
        theta = phi * (1 + y)
        plane = 1 - theta.sum(), willing.by_node(theta * free), sets.by_dose(phi, dose.shape)
        # The mean of valid planes is valid too, and often lower than any of them.
        share = 3 / (step + 3)
        mean = [(1 - share) * a + share * b for a, b in zip(mean or plane, plane, strict=True)]
        for constant, gains, by_dose in [mean, plane] if step % 5 == 4 else [plane]:
            (from_seeds, vertex), (from_control, price, aim) = best_seeds(gains), best(by_dose)
            least = min(least, (float(constant + from_seeds + from_control), price))
        report(f"bounding all plans, step {step + 1}")
        if (step + 1) % (15 if free else 5) == 0:
            if least[0] > checked - 5e-4 * abs(checked):
                break
            checked = least[0]
        pace = 2 / (step + 8)
        x, dose = x + pace * (vertex - x), dose + pace * (aim - dose)
    return least


def _chooses(terms: ProblemData) -> bool:
    return terms.seeding.choice is not None or terms.seeding.fixed is None


def _seed_oracle(terms: ProblemData, sets: RRSets) -> Callable[[Array], tuple[float, Array]]:
    """Return the function from gains per node to the most that seeds can gain, and those seeds."""
    seeding, (order, place, _) = terms.seeding, numbering(terms.network)
    choice, pool = seeding.choice, seeding.open[order] > 0

    def best(gains: Array) -> tuple[float, Array]:
        x = np.zeros(len(gains))
        if choice is not None and choice.quotas is not None:
            most, places = choice.relaxed_best(gains[place[choice.candidates]])
            x[place[choice.candidates[places]]] = 1
            return most, x
        if choice is not None and len(choice.fees):
            nodes, fees = place[choice.candidates], np.maximum(choice.fees, 1e-30)
            merit, top = gains[nodes] / fees, np.arange(len(fees))
            if (most := choice.room / fees.min() + 2) < len(fees):
                top = np.argpartition(-merit, int(most))[: int(most)]
            top = top[np.argsort(-merit[top], kind="stable")]
            left = choice.room * (1 + 1e-12) + 1e-20 - np.append(0, fees[top].cumsum()[:-1])
            x[nodes[top]] = np.clip(left / fees[top], 0, 1)
        elif seeding.fixed is None:
            by_group = np.bincount(sets.group, gains, len(terms.groups))
            x = seeding.simplex.fill(by_group / seeding.simplex.price)[sets.group] * pool
        return float(gains @ x), x

    return best
