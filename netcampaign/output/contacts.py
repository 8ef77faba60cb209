"""From a channel's rates to whole contacts with named people.

The counts are rounded by largest remainders, within the plan's money. Within a group, each contact
then goes to whoever is worth most: their costate, times the chance that they are still open.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from netcampaign.base.piecewise import Array, quadrature
from netcampaign.base.status import solving
from netcampaign.meanfield.capping import limits
from netcampaign.meanfield.integration import Run
from netcampaign.network.network import label_ranks
from netcampaign.plan.result import Result
from netcampaign.problem.controls import BoundControl
from netcampaign.problem.data import ProblemData

_SOLVER_NOISE = 1e-5  # a count this near a whole number, as a share of itself, is that number
_LEAST_USE = 0.01  # a group that the plan gives fewer contacts in a period gets none
_ROUNDING = 1e-12
_RANKING_ACCURACY = 1e-6
_BISECTIONS = 40


def whole_counts(solution: Result, ends: Array, spent: Array) -> Array:
    """Return the contacts of each period and column, (P, K), from the money `spent` there.

    The columns of controls that are no channels get 0.
    """
    terms = solution.terms
    price, room = np.full(spent.shape[1], np.inf), np.zeros(spent.shape)
    for channel in terms.channels:
        if channel.price is not None:
            price[channel.columns] = channel.price
            people = np.bincount(channel.index[_members(terms, channel)], None, len(channel.groups))
            room[:, channel.columns] = _whole(np.outer(np.diff(ends), channel.upper * people))
    priced = np.isfinite(price)
    wanted = spent / price
    counts = np.minimum(np.floor(wanted * (1 - _SOLVER_NOISE)), room)
    paid = np.where(priced, counts * np.where(priced, price, 0), spent)
    left = _money(solution) - paid.sum()
    left_by_period = _most_by_period(terms, ends) - paid.sum(axis=1)

    used = np.argwhere(wanted >= _LEAST_USE)
    by_remainder = used[np.argsort((counts - wanted)[wanted >= _LEAST_USE], kind="stable")]
    # A budget also has the money to place that the plan spends on seeds, who need no contact.
    for most in [np.ceil(wanted * (1 - _SOLVER_NOISE))] + [room] * (terms.budget is not None):
        for k, column in by_remainder:
            affordable = np.floor(min(left, left_by_period[k]) / price[column])
            more = max(
                min(affordable, min(most[k, column], room[k, column]) - counts[k, column]), 0
            )
            counts[k, column] += more
            left -= more * price[column]
            left_by_period[k] -= more * price[column]
    return counts.astype(np.int64)


def _money(solution: Result) -> float:
    """Return the most that the controls may cost."""
    if (budget := solution.terms.budget) is not None:
        return budget * (1 + _ROUNDING)
    return solution.cost * (1 + _SOLVER_NOISE)


def _most_by_period(terms: ProblemData, ends: Array) -> Array:
    if terms.conditions.cap is None:
        return np.full(len(ends) - 1, np.inf)
    breaks = np.union1d(ends, terms.breaks)
    times, weights = (part.ravel() for part in quadrature(breaks, 8))
    period = np.searchsorted(ends[1:-1], times)
    return np.bincount(period, weights * limits(terms, times)) * (1 + _ROUNDING)


def _whole(count: Array) -> Array:
    return np.floor(count * (1 + _ROUNDING))


def _members(terms: ProblemData, channel: BoundControl) -> Array:
    """Return the positions of the audience in the order of their labels, without sure seeds."""
    seeding, inside = terms.seeding, channel.index < len(channel.groups)
    contacted_state = terms.flows.control[0]
    never_open = contacted_state != terms.flows.seeded and contacted_state not in terms.flows.target
    if seeding.named is not None and never_open:
        sure = 1 if seeding.acceptance is None else seeding.acceptance[seeding.named]
        inside[seeding.named] &= sure < 1
    members = np.flatnonzero(inside)
    return members[np.argsort(label_ranks(terms.network)[members])]


def log_worth(solution: Result, ends: Array) -> Array:
    """Return the logarithm of what a unit of hazard earns at each node in each period, (P, N)."""
    trajectory, source = solution.trajectory, solution.terms.flows.control[0]
    with solving():
        if solution.dynamics == "random":  # such a plan has no costates, so the equations rank
            trajectory = Run(solution.terms, *solution.plan, _RANKING_ACCURACY).trajectory()
        middles = (ends[:-1] + ends[1:]) / 2
        worth = np.array([trajectory.costate(t) * trajectory.states(t)[source] for t in middles])
    least = _ROUNDING * (np.abs(worth).max() or 1.0)
    return np.log(np.maximum(worth, least)).round(6)  # so that ties go by label


def contacted(
    terms: ProblemData, channel: BoundControl, ends: Array, counts: Array, worth: Array
) -> Iterator[Array]:
    """Yield each period's contacts by node, (N,), given the channel's `counts`, (P, M).

    In any run of periods, nobody gets more than `max_contacts` allows, rounded up. Over the whole
    campaign it is rounded down, though not to 0.
    """
    members = _members(terms, channel)
    group = channel.index[members]
    rate, conversion = channel.upper[group], channel.effect[group]
    in_all = np.maximum(_whole(rate * terms.horizon), 1)
    given, ahead = np.zeros((2, len(members)))  # so far; and beyond the rate, by rounding up
    for k, length in enumerate(np.diff(ends)):
        allowed = np.clip(np.ceil(rate * length - ahead - 1e-9), 0, in_all - given)
        allowed *= counts[k, group] > 0
        # Each contact leaves the next one exp(-conversion) of its worth.
        first = worth[k, members] - conversion * given
        now = np.zeros(len(members))
        if (able := allowed > 0).any():
            now[able] = _best(first[able], conversion[able], allowed[able], group[able], counts[k])
        given += now
        ahead = np.maximum(ahead + now - rate * length, 0)
        by_node = np.zeros(terms.network.n_nodes, np.int32)
        by_node[members] = now
        yield by_node


def _best(first: Array, fall: Array, allowed: Array, group: Array, counts: Array) -> Array:
    """Return each person's part of their group's count: the contacts that are worth most.

    A person's contacts have the worths ``first - fall * (0, 1, ...)``, up to `allowed` of them.
    Bisection finds the least worth that each group takes.
    """

    def above(level: Array) -> Array:
        return np.clip(np.ceil((first - level[group]) / fall), 0, allowed)

    low = np.full(len(counts), (first - fall * allowed).min() - 1)
    high = np.full(len(counts), first.max())
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        too_many = np.bincount(group, above(middle), len(counts)) > counts
        low, high = np.where(too_many, middle, low), np.where(too_many, high, middle)
    taken = above(high)
    tied, missing = above(low) - taken, counts - np.bincount(group, taken, len(counts))
    for j in np.flatnonzero(tied):
        more = min(tied[j], missing[group[j]])
        taken[j] += more
        missing[group[j]] -= more
    return taken
