"""Continuous relaxation: every candidate as a fraction of a seed, by projected gradient ascent."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.simplex import Simplex
from netcampaign.base.status import report
from netcampaign.problem.choice import Choice
from netcampaign.problem.data import ProblemData
from netcampaign.selection.rough import Improver, Rough

_ROUNDS = 24
_STEP = 0.5
_WORKING = 16


def relaxed(data: ProblemData, choice: Choice, improve: Improver) -> tuple[Array, Rough]:
    """Return each candidate's fraction, shape (K,), after projected gradient steps from equal ones.

    The steps are short, so that neighbouring hubs compete as they would in a greedy choice.
    """
    nodes, fees = choice.candidates, choice.fees
    seeding = data.seeding.over_nodes(nodes, fees, choice.room)
    # Equal nodes would share one seed for ever, so the start is a little uneven.
    x = choice.room / fees.sum() * (1 + 0.1 * np.sin(np.arange(len(nodes))))
    x, now, unlimited = _projected(x, choice), None, dataclasses.replace(choice, quotas=None)
    for k in range(_ROUNDS):
        report(f"choosing seeds: round {k + 1} of at most {_ROUNDS}")
        fixed = dataclasses.replace(seeding, fixed=np.append(x, 0))
        now = improve(data.replace(seeding=fixed), now, rounds=1, gap=0, accuracy=1e-2)
        merit = now.run.seed_gradient[:-1] / fees
        taken = np.abs(merit[(choice if choice.exact else unlimited).fill(merit)])
        if not taken.any():
            break
        before, x = x, _projected(x + _STEP * merit / taken[taken > 0].min(), choice)
        if fees @ np.abs(x - before) < 0.01 * choice.room:
            break
    assert now is not None
    return x, now


def _projected(x: Array, choice: Choice) -> Array:
    """Project onto the simplex, sorting only the largest entries: the rest end at 0."""
    if choice.quotas is not None:
        return _within_quotas(x, choice)
    count = int(min(4 * choice.room / choice.fees.mean() + 64, len(x)))
    while True:
        top = np.argpartition(-x, count - 1)[:count]
        part = Simplex(choice.fees[top], np.ones(count), choice.room).project(x[top])
        if count == len(x) or part[-1] == 0:
            point = np.zeros_like(x)
            point[top] = part
            return point
        count = min(8 * count, len(x))


def _within_quotas(x: Array, choice: Choice) -> Array:
    """Shift x to use up the room, but no part's entries so far that they leave its quota."""
    quotas, far = choice.quotas, np.abs(x).max() + 1
    assert quotas is not None

    def shifts(used: Callable[[Array], Array], wanted: Array) -> Array:
        low, high = np.full(len(wanted), -far), np.full(len(wanted), far)
        for _ in range(int(np.log2(far)) + 16):
            short = used(middle := (low + high) / 2) < wanted
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high

    def counts(shift: Array) -> Array:
        return np.bincount(quotas.parts, np.clip(x + shift[quotas.parts], 0, 1), len(shift))

    least = shifts(counts, quotas.least)
    most = least if (quotas.least == quotas.most).all() else shifts(counts, quotas.most)

    def shifted(shift: Array) -> Array:
        return np.clip(x + np.clip(shift, least, most)[quotas.parts], 0, 1)

    return shifted(
        least
        if most is least
        else shifts(lambda s: choice.fees @ shifted(s), np.array([choice.room]))
    )


def working_set(x: Array, merit: Array) -> tuple[Array, Array]:
    """Return the candidates whose fractions are most in doubt, and the others that count as seeds.

    They are those between 0 and 1, and those on a bound whose gradient is nearest to moving them.
    """
    order = np.lexsort((-merit, -x))
    edge = round(float(x.sum()))
    low = max(edge - _WORKING // 2, 0)
    return order[low : low + _WORKING], order[:low]
