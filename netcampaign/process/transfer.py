"""A plan carried over to another problem: the same people are seeded and hear the same controls."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, merge_times, quadrature
from netcampaign.network.groups import numbered_groups
from netcampaign.network.network import Network, positions_of
from netcampaign.plan.answer import Plan
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.result import Result
from netcampaign.problem.data import ProblemData
from netcampaign.problem.problem import Problem, terms_of
from netcampaign.problem.seeding import given_shares, open_shares


class Transferred(NamedTuple):
    """The other problem's terms with the plan's groups and seeds, and what the plan costs there."""

    terms: ProblemData
    plan: Plan
    cost: float


def transferred(solution: Result, problem: Problem) -> Transferred:
    """Return the solution's plan in the world of `problem`, whose own seeds and limits are unused.

    People are matched by label, and stay in the groups for which the plan was made.
    """
    own, other = solution.terms, terms_of(problem)
    if abs(other.horizon - own.horizon) > 1e-12 * own.horizon:
        raise InputError(
            f"The plan runs until {own.horizon:g}, but problem has the horizon {other.horizon:g}. "
            f"Use problem.replace(horizon={own.horizon!r})."
        )
    place = _places(own.network, other.network)
    index = np.empty_like(own.groups.index)
    index[place] = own.groups.index
    groups = numbered_groups(other.network, index, own.groups.names)

    by_node, effect = other.effect[other.groups.index], np.empty(len(groups))
    effect[index] = by_node
    if (unequal := effect[index] != by_node).any():
        raise InputError(
            f"problem's control_effect differs within the plan's group "
            f"{groups.names[index[unequal.argmax()]]!r}, whose members all hear one control. Give "
            "problem the plan's groups, or one control_effect for everyone."
        )

    initial, named = other.seeding.initial, own.seeding.named
    seeding = given_shares(
        np.minimum(solution.seeds, open_shares(initial, groups)), groups, initial
    )
    if named is not None:
        seeding = seeding.with_nodes(place[named], groups)
    control = solution.plan.control
    same_prices = problem.cost is solution.problem.cost and (index == other.groups.index).all()
    return Transferred(
        other.replace(groups=groups, effect=effect, seeding=seeding),
        Plan(control, seeding.default()),
        solution.cost if same_prices else _cost(control, index, other),
    )


def _places(own: Network, other: Network) -> Array:
    """Return where each node of the plan's network is in the other, shape (N,)."""
    place = positions_of(other, own.nodes)
    if (place < 0).any():
        fault = f"lacks {(place < 0).sum():,} of the plan's, such as {own.nodes[place.argmin()]!r}"
    elif len(extra := np.setdiff1d(np.arange(other.n_nodes), place)):
        fault = f"has {len(extra):,} that the plan lacks, such as {other.nodes[extra[0]]!r}"
    else:
        return place
    raise InputError(
        f"problem's network must have the same node labels as the plan's, but it {fault}. "
        "Check the labels, and keep people without ties as isolated nodes."
    )


def _cost(control: ControlCurve, index: Array, other: ProblemData) -> float:
    """Return the cost at the other problem's prices, where node j hears control ``index[j]``."""
    pairs, people = np.unique(index * len(other.groups) + other.groups.index, return_counts=True)
    reached, priced = np.divmod(pairs, len(other.groups))
    even = np.linspace(0, other.horizon, 33)
    breaks = merge_times(other.horizon, control.curve.breaks, control.corners, even)
    shares, total = people / other.groups.sizes[priced], 0.0
    for times, weights in zip(*quadrature(breaks, 12), strict=True):
        total += weights @ other.spending.rate(control(times)[:, reached], priced) @ shares
    return float(total)
