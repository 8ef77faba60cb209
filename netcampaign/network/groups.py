"""A partition of a network's nodes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.frozen import StaysFrozen, frozen
from netcampaign.base.piecewise import Array
from netcampaign.network.labels import sort_key
from netcampaign.network.network import Network, head_counts
from netcampaign.network.per_node import per_node


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Groups(StaysFrozen):
    """A partition of the nodes. All nodes of a group get the same control and seed share.

    Parameters
    ----------
    network : Network
    members : mapping from node label to group name
        Every node needs a group. Groups are numbered in the sorted order of their names.

    Attributes
    ----------
    index : ndarray of int, shape (N,)
        The group of each node, in the order of ``network.nodes``.
    names : tuple, length M
    sizes : ndarray of int, shape (M,)
    fractions : ndarray, shape (M,)
        Each group's share of the nodes, or for `Populations` of their members.
    by : str or None
        What `group_by` grouped by.
    scores : ndarray of shape (N,), or None
        The centrality or score that `group_by` ranked the nodes by.
    """

    network: Network
    index: Array
    names: tuple[Hashable, ...]
    sizes: Array
    fractions: Array
    by: str | None
    scores: Array | None

    def __init__(self, network: Network, members: Mapping[Any, Hashable]) -> None:
        given = per_node("groups", members, network, "group")
        for label, name in zip(network.nodes, given, strict=True):
            if not isinstance(name, Hashable) or name is None or name != name:
                raise InputError(f"groups gives node {label!r} no group: {name!r} is not a name.")
        given = [name.item() if isinstance(name, np.generic) else name for name in given]
        names = sorted(set(given), key=sort_key)
        number = {name: m for m, name in enumerate(names)}
        self._fill(network, np.array([number[name] for name in given]), names, None, None)

    def _fill(
        self,
        network: Network,
        index: Array,
        names: Sequence[Hashable],
        by: str | None,
        scores: Array | None,
    ) -> None:
        sizes, heads = np.bincount(index, minlength=len(names)), head_counts(network)
        vars(self).update(
            network=network,
            index=frozen(index, np.intp),
            names=tuple(names),
            sizes=frozen(sizes, np.intp),
            fractions=frozen(np.bincount(index, heads, len(names)) / heads.sum()),
            by=by,
            scores=None if scores is None else frozen(scores),
        )

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        by = f" by {self.by}" if self.by else ""
        sizes = np.array2string(self.sizes, threshold=12, separator=", ")
        return f"<Groups: {len(self)}{by}, sizes {sizes}>"


def shares_within(groups: Groups) -> Array:
    """Return each node's share of its own group, shape (N,)."""
    heads = head_counts(groups.network)
    return heads / np.bincount(groups.index, heads)[groups.index]


def group_means(groups: Groups, values: Array) -> Array:
    """Return the mean of the nodes' values, (N,), over each group's persons, shape (M,)."""
    heads = head_counts(groups.network)
    return np.bincount(groups.index, heads * values) / np.bincount(groups.index, heads)


def default_groups(network: Network) -> Groups:
    """Return one group for each population, or one for a whole network."""
    if network.sizes is None:
        return numbered_groups(network, np.zeros(network.n_nodes, int), ["all"])
    return numbered_groups(network, np.arange(network.n_nodes), network.nodes)


def numbered_groups(
    network: Network,
    index: Array,
    names: Sequence[Hashable],
    *,
    by: str | None = None,
    scores: Array | None = None,
) -> Groups:
    """Build groups from their numbers, (N,), of which each in range(len(names)) must occur."""
    groups = Groups.__new__(Groups)
    groups._fill(network, index, names, by, scores)
    return groups
