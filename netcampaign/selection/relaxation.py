"""Every candidate as a fraction of a seed. One sweep gives the gradient for all of them at once."""

from __future__ import annotations

import dataclasses

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from netcampaign.problem.choice import Choice
from netcampaign.problem.data import ProblemData
from netcampaign.problem.simplex import Simplex
from netcampaign.selection.rough import Improver, Rough

_ROUNDS = 24
_STEP = 0.5
_WORKING = 16


def relaxed(terms: ProblemData, choice: Choice, improve: Improver) -> tuple[Array, Rough]:
    """Return each candidate's fraction, shape (K,), after projected gradient steps from equal ones.

    The steps are short, so that neighbouring hubs compete as they would in a greedy choice.
    """
    nodes, fees = choice.candidates, choice.fees
    seeding = terms.seeding.over_nodes(nodes, fees, choice.room)
    # Equal nodes would share one seed for ever, so the start is a little uneven.
    x = choice.room / fees.sum() * (1 + 0.1 * np.sin(np.arange(len(nodes))))
    x, now = _projected(x, choice), None
    for k in range(_ROUNDS):
        report(f"choosing seeds: round {k + 1} of at most {_ROUNDS}")
        fixed = dataclasses.replace(seeding, fixed=np.append(x, 0))
        now = improve(terms.replace(seeding=fixed), now, rounds=1, gap=0, accuracy=1e-2)
        merit = now.run.seed_gradient[:-1] / fees
        taken = np.abs(merit[choice.fill(merit)])
        if not taken.any():
            break
        before, x = x, _projected(x + _STEP * merit / taken[taken > 0].min(), choice)
        if fees @ np.abs(x - before) < 0.01 * choice.room:
            break
    assert now is not None
    return x, now


def _projected(x: Array, choice: Choice) -> Array:
    """Project onto the simplex, sorting only the largest entries: the rest end at 0."""
    count = int(min(4 * choice.room / choice.fees.mean() + 64, len(x)))
    while True:
        top = np.argpartition(-x, count - 1)[:count]
        part = Simplex(choice.fees[top], np.ones(count), choice.room).project(x[top])
        if count == len(x) or part[-1] == 0:
            point = np.zeros_like(x)
            point[top] = part
            return point
        count = min(8 * count, len(x))


def working_set(x: Array, merit: Array) -> tuple[Array, Array]:
    """Return the candidates whose fractions are most in doubt, and the others that count as seeds.

    They are those between 0 and 1, and those on a bound whose gradient is nearest to moving them.
    """
    order = np.lexsort((-merit, -x))
    edge = round(float(x.sum()))
    low = max(edge - _WORKING // 2, 0)
    return order[low : low + _WORKING], order[:low]
