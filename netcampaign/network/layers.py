"""Layers of contact: whom each node meets, over a network or by mixing within groups."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.network.groups import Groups, numbered_groups
from netcampaign.network.network import Network, assemble, positions_of
from netcampaign.network.wiring import Rows, wiring


class Mixing:
    """Homogeneous mixing: ``(mixing @ x)[j]`` is the mean of x over the others of j's group.

    It is symmetric, and takes two sums where a matrix would take the square of each group.
    """

    def __init__(self, index: Array, dtype: Any = float) -> None:
        sizes, n = np.bincount(index), len(index)
        self.index = index
        self.scale = (1 / np.maximum(sizes - 1, 1)).astype(dtype)[index]
        self._members = csr_array((np.ones(n, dtype), (index, np.arange(n))), (len(sizes), n))

    def __matmul__(self, x: Any) -> Array:
        x = x.toarray() if issparse(x) else x
        others = (self._members @ x).take(self.index, axis=0) - x
        return others * self.scale.reshape(-1, *[1] * (x.ndim - 1))


class Layer:
    """A contact matrix A on the nodes of `network`, in their order: k acts on j by ``A[j, k]``.

    Attributes
    ----------
    over : Network or Groups
    adjacency : csr_array of shape (N, N), or None
        For a network.
    index : ndarray of int of shape (N,), or None
        Each node's group, for mixing.
    """

    def __init__(self, name: str, over: Network | Groups, network: Network) -> None:
        self.over, self._network = over, network
        self.adjacency: Any = None
        self.index: Array | None = None
        if isinstance(over, Groups):
            self.index = group_index(name, over, network)
        elif (order := _positions(name, over, network)) is None:
            self.adjacency = over.adjacency
        else:
            self.adjacency = over.adjacency[order][:, order]

    @property
    def has_sizes(self) -> bool:
        """Whether it joins populations."""
        return isinstance(self.over, Network) and self.over.sizes is not None

    @property
    def is_empty(self) -> bool:
        """Whether nobody meets anybody."""
        return not self.adjacency.nnz if self.index is None else np.bincount(self.index).max() == 1

    def renumbered(self, network: Network, order: Array) -> Layer:
        """Return this layer on `network`, whose node j is the present one's ``order[j]``."""
        if isinstance(self.over, Groups):
            assert self.index is not None
            return Layer("", numbered_groups(network, self.index[order], self.over.names), network)
        kind: dict[str, Any] = {"directed": self.over.directed, "weighted": self.over.weighted}
        return Layer("", assemble(network.nodes, self.adjacency[order][:, order], **kind), network)

    def matrices(self, dtype: Any = float) -> tuple[Any, Any]:
        """Return A and its transpose, for products with arrays of shape (N,) or (N, B)."""
        if self.index is not None:
            mixing = Mixing(self.index, dtype)
            return mixing, mixing
        matrix = self.adjacency.astype(dtype, copy=False)
        return matrix, matrix.T

    @functools.cached_property
    def wired(self) -> tuple[Any, Any]:
        """A and its transpose in the order of the network's `Wiring`, for products with (N,)."""
        wires = wiring(self._network)
        if isinstance(self.over, Groups):
            assert self.index is not None
            mixing = Mixing(self.index[wires.order])
            return mixing, mixing
        if self.over is self._network:
            return wires.incoming, wires.outgoing
        rows = Rows(self.adjacency, wires.order, self.over.weighted)
        if not self.over.directed:
            return rows, rows
        return rows, Rows(self.adjacency.T.tocsr(), wires.order, self.over.weighted)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "wired"}


def group_index(name: str, groups: Groups, network: Network) -> Array:
    """Return the group of each node of `network`, shape (N,). Its labels must be the groups'."""
    order = _positions(name, groups.network, network)
    return groups.index if order is None else groups.index[order]


def _positions(name: str, other: Network, network: Network) -> Array | None:
    """Return where `other` has each node of `network`, or None if their order is the same."""
    if other is network or other.nodes == network.nodes:
        return None
    order = positions_of(other, network.nodes)
    if (order < 0).any():
        fault = f"lacks the node {network.nodes[int(order.argmin())]!r}"
    elif other.n_nodes > network.n_nodes:
        extra = np.setdiff1d(np.arange(other.n_nodes), order)[0]
        fault = f"has a node {other.nodes[extra]!r} that the problem's network lacks"
    else:
        return order
    raise InputError(
        f"{name} {fault}. Give it the same labels as the problem's network, with nodes that have "
        "no ties where needed."
    )
