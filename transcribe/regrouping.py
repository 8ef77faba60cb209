"""The groups that are most worth advertising to, found from each node's own best control."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

import pmp
from netcampaign.base import checks
from netcampaign.base.errors import ConvergenceError, InputError
from netcampaign.base.piecewise import Array, quadrature
from netcampaign.base.status import solving
from netcampaign.meanfield.baselines import with_simple_seeds
from netcampaign.network.group_by import group_by
from netcampaign.network.groups import Groups, numbered_groups
from netcampaign.network.network import label_ranks
from netcampaign.plan.scaling import Units
from netcampaign.problem.problem import Problem, terms_of
from netcampaign.problem.seeds import Named, Pick
from netcampaign.selection.picking import best_sets
from pmp.rough import rough

_CUTS = 400  # places at which the ranking may be cut


def regroup(problem: Problem, n_groups: int, *, progress: bool | None = None) -> Groups:
    """Return the groups that serve a problem best.

    Each node first gets a control of its own. Nodes whose controls are alike then form a group.
    That is a good partition, not a proved best one.

    Parameters
    ----------
    problem : Problem
        Its own groups do not matter, so none of its arguments may differ by group.
    n_groups : int
    progress : bool, optional
        Whether to show a status line. By default long solves do, on a terminal.

    Returns
    -------
    Groups
        Numbered from the least advertised to the most. Their `scores` are each node's own
        root-mean-square control. Use them with ``problem.replace(groups=groups)``.
    """
    data = terms_of(problem)
    network, n = data.network, data.network.n_nodes
    if checks.count("n_groups", n_groups) > n:
        raise InputError(f"n_groups must be at most the network's {n:,} nodes, not {n_groups:,}.")
    _refuse_values_per_group(problem)
    with solving(progress):
        seeds = "uniform" if isinstance(problem.seeds, str) else problem.seeds
        if data.seed_fees is not None:  # the rule of thumb's split will do for grouping
            usual = with_simple_seeds(data)
            seeds = _named(problem, usual.seeding.named)
            problem = problem.replace(seeds=seeds, budget=usual.budget)
        elif isinstance(seeds, Pick):
            seeds = _named(problem, best_sets(Units(data).scaled, rough)[0][0])
        singles = numbered_groups(network, label_ranks(network), range(n))
        alone = terms_of(problem.replace(groups=singles, seeds=seeds, min_reach=None))
        run = rough(Units(alone).scaled, rounds=60, gap=1e-7, accuracy=1e-4).run
        squares = sum(
            weights @ run.control(times) ** 2
            for times, weights in zip(*quadrature(run.control.curve.breaks, 4), strict=True)
        )
        squares = squares * Units(alone).control ** 2
        shared = [channel for channel in alone.channels if channel.control.groups is None]
        scores = np.sqrt(sum(squares[channel.columns] for channel in shared))[singles.index]
        options = [
            numbered_groups(network, index, range(n_groups), by="optimal", scores=scores)
            for index in _partitions(problem, n_groups, scores, run.node_gradient)
        ]
        if len(options) == 1:
            return options[0]
        return max(options, key=lambda groups: _objective(problem.replace(groups=groups)))


def _named(problem: Problem, nodes: Any) -> Named:
    assert isinstance(problem.seeds, Pick)
    return Named([problem.network.nodes[j] for j in nodes], acceptance=problem.seeds.acceptance)


def _refuse_values_per_group(problem: Problem) -> None:
    names = "seeds max_control control_effect seed_price max_seeds min_reach"
    values = {name: getattr(problem, name) for name in names.split()}
    if all(channel.control.groups is not None for channel in terms_of(problem).channels):
        raise InputError(
            "Every control has groups of its own, so there is nothing to regroup. Drop some."
        )
    for channel in terms_of(problem).channels:
        control = channel.control
        if control.groups is None:
            for name in (
                ("effect", "min_control", "max_control", "max_change") if problem.controls else ()
            ):
                values[f"The {name} of control {channel.name!r}"] = getattr(control, name)
            for field in dataclasses.fields(control.cost) if control.cost else ():
                values[f"The cost's {field.name}"] = getattr(control.cost, field.name)
    for name, value in values.items():
        if isinstance(value, tuple | dict):
            raise InputError(
                f"{name} is given per group, so it has no meaning for other groups. To regroup, "
                "give one number for all."
            )


def _partitions(problem: Problem, n_groups: int, scores: Array, gradient: Array) -> Iterator[Array]:
    """Yield the group of each node, (N,), by k-means; and for optimal shares, two more."""
    rank = label_ranks(problem.network)

    def ranking(values: Array) -> Array:  # rounding errors are ties, and those go by label
        return np.lexsort((rank, np.round(values / np.abs(values).max(initial=1e-300), 9)))

    def clustered(order: Array, count: int) -> Array:
        index = np.full(len(scores), count)
        index[order] = np.repeat(np.arange(count), _k_means(scores[order], count))
        return index

    order = ranking(scores)
    yield clustered(order, n_groups)
    # Groups are then also what is seeded, which may call for one that holds just the best seeds.
    seeded = int(np.ceil(problem.seed_fraction * len(scores)))
    if problem.seeds == "optimal" and n_groups > 1 and 0 < seeded <= len(scores) - n_groups + 1:
        yield clustered(order[~np.isin(order, ranking(gradient)[-seeded:])], n_groups - 1)
        yield group_by(problem.network, "degree", n_groups).index


def _objective(problem: Problem) -> float:
    try:
        return pmp.solve(problem, tol=1e-5).objective
    except (ConvergenceError, InputError):  # such as floors that these groups cannot meet
        return -np.inf


def _k_means(values: Array, count: int) -> Array:
    """Return the sizes of the runs of sorted `values` with the least squares within them.

    Dynamic programming finds the best cuts among places spread evenly by rank and by value.
    """
    n = len(values)
    by_value = np.searchsorted(values, np.linspace(values[0], values[-1], _CUTS))
    cuts = np.union1d(np.linspace(0, n, max(_CUTS, count) + 1).round().astype(int), by_value)
    sums = np.append(0, np.cumsum(values - values.mean()))[cuts]
    sizes = cuts - cuts[:, None]
    explained = np.where(sizes > 0, (sums - sums[:, None]) ** 2 / np.maximum(sizes, 1), -np.inf)
    best, before = explained[0], []
    for _ in range(count - 1):
        totals = best[:, None] + explained
        before.append(totals.argmax(axis=0))
        best = totals.max(axis=0)
    ends = [len(cuts) - 1]
    for choices in reversed(before):
        ends.append(choices[ends[-1]])
    return np.diff(cuts[ends[::-1]], prepend=0)
