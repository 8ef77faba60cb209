"""A plan carried over to another problem: the same people are seeded and hear the same controls."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, merge_times, quadrature
from netcampaign.network.groups import numbered_groups
from netcampaign.network.network import Network, positions_of
from netcampaign.plan.answer import Plan
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.result import Result
from netcampaign.problem.controls import BoundControl
from netcampaign.problem.data import ProblemData
from netcampaign.problem.model_arrays import Flows
from netcampaign.problem.models import Model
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
    other.check_persons("simulate")
    if abs(other.horizon - own.horizon) > 1e-12 * own.horizon:
        raise InputError(
            f"The plan runs until {own.horizon:g}, but problem has the horizon {other.horizon:g}. "
            f"Use problem.replace(horizon={own.horizon!r})."
        )
    place = places(own.network, other.network, "problem's")
    index = np.empty_like(own.groups.index)
    index[place] = own.groups.index
    groups = numbered_groups(other.network, index, own.groups.names)

    theirs = {channel.name: channel for channel in other.channels}
    if theirs.keys() != (names := {channel.name: None for channel in own.channels}).keys():
        raise InputError(
            f"The plan has the controls {list(names)}, but problem has {list(theirs)}. Give "
            "problem controls of the same names."
        )
    channels = [_channel(mine, theirs[mine.name], place) for mine in own.channels]
    assert isinstance(problem.model, Model)
    flows = Flows(problem.model, other.horizon, other.network, channels)

    initial, named = other.seeding.initial, own.seeding.named
    seeding = given_shares(
        np.minimum(solution.seeds, open_shares(initial, groups)), groups, initial
    )
    if named is not None:
        acceptance = other.seeding.acceptance
        if (
            acceptance is None
            and own.seeding.acceptance is not None
            and other.seeding.named is None
        ):
            acceptance = own.seeding.acceptance[np.argsort(place)]
        seeding = dataclasses.replace(
            seeding.with_nodes(place[named], groups), acceptance=acceptance
        )
    control, cost = solution.plan.control, 0.0
    for mine, moved in zip(own.channels, channels, strict=True):
        priced = theirs[mine.name]
        same = priced.control.cost is mine.control.cost and (moved.index == priced.index).all()
        cost += solution.costs[mine.name] if same else _cost(control, moved, priced, other)
    terms = other.replace(groups=groups, flows=flows, channels=channels)
    terms = terms.replace(effect=own.effect, spending=own.spending).with_seeding(seeding)
    return Transferred(terms, Plan(control, seeding.default()), cost)


def _channel(mine: BoundControl, theirs: BoundControl, place: Array) -> BoundControl:
    """Return the plan's columns, with the other problem's audience and effect."""
    index, size = np.empty_like(mine.index), len(mine.groups)
    index[place] = mine.index
    index[theirs.index == len(theirs.groups)] = size
    inside, effect = index < size, np.zeros(size)
    by_node = theirs.effect[theirs.index[inside]]
    effect[index[inside]] = by_node
    if (unequal := effect[index[inside]] != by_node).any():
        raise InputError(
            f"problem's control_effect differs within the plan's group "
            f"{mine.groups.names[index[inside][unequal.argmax()]]!r}, whose members all hear one "
            "control. Give problem the plan's groups, or one control_effect for everyone."
        )
    return dataclasses.replace(mine, control=theirs.control, index=index, effect=effect)


def places(own: Network, other: Network, whose: str) -> Array:
    """Return where each node of the plan's network is in the other, shape (N,)."""
    place = positions_of(other, own.nodes)
    if (place < 0).any():
        fault = f"lacks {(place < 0).sum():,} of the plan's, such as {own.nodes[place.argmin()]!r}"
    elif len(extra := np.setdiff1d(np.arange(other.n_nodes), place)):
        fault = f"has {len(extra):,} that the plan lacks, such as {other.nodes[extra[0]]!r}"
    else:
        return place
    raise InputError(
        f"{whose} network must have the same node labels as the plan's, but it {fault}. "
        "Check the labels, and keep people without ties as isolated nodes."
    )


def _cost(
    control: ControlCurve, moved: BoundControl, priced: BoundControl, other: ProblemData
) -> float:
    """Return what one control of the plan costs at the other problem's prices."""
    inside, size = moved.index < len(moved.groups), len(priced.groups)
    pairs, people = np.unique((moved.index * size + priced.index)[inside], return_counts=True)
    heard, paid = np.divmod(pairs, size) + np.array([[moved.columns.start], [priced.columns.start]])
    even = np.linspace(0, other.horizon, 33)
    breaks = merge_times(other.horizon, control.curve.breaks, control.corners, even)
    shares, total = people / (other.spending.shares[paid] * len(inside)), 0.0
    for times, weights in zip(*quadrature(breaks, 12), strict=True):
        total += weights @ other.spending.rate(control(times)[:, heard], paid) @ shares
    return float(total)
