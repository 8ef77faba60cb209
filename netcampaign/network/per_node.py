"""Arguments that name nodes by their labels."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.network.network import Network, positions_of


def per_node(name: str, values: Any, network: Network, what: str) -> list[Any]:
    """Return the values of a mapping from labels in node order. Each node must occur once."""
    if not isinstance(network, Network):
        raise InputError(f"network must be a Network; wrap the {type(network).__name__} in one.")
    if not hasattr(values, "items"):
        raise InputError(f"{name} must be a mapping from node label to {what}.")
    pairs = list(values.items())
    labels = [label for label, _ in pairs]
    positions = positions_of(network, labels)
    if (positions < 0).any():
        raise InputError(
            f"{name} names {(positions < 0).sum()} node(s) that are not in the network, such as "
            f"{labels[positions.argmin()]!r}. Remove them, or check the labels."
        )
    times = np.bincount(positions, minlength=network.n_nodes)
    if times.min() == 0:
        raise InputError(
            f"{name} leaves {(times == 0).sum()} node(s) with no {what}, such as "
            f"{network.nodes[times.argmin()]!r}. Give every node a {what}."
        )
    if times.max() > 1:
        raise InputError(f"{name} names node {network.nodes[times.argmax()]!r} twice; keep one.")
    return [pairs[k][1] for k in np.argsort(positions).tolist()]


def located(name: str, labels: Sequence[Hashable], network: Network) -> Array:
    """Return the positions of some nodes, shape (len(labels),). Each must exist, only once."""
    positions = positions_of(network, labels)
    if (positions < 0).any():
        raise InputError(
            f"{name} names {labels[int(positions.argmin())]!r}, which is not a node. "
            "Remove it, or check its spelling."
        )
    distinct, times = np.unique(positions, return_counts=True)
    if len(distinct) < len(positions):
        label = network.nodes[distinct[times.argmax()]]
        raise InputError(f"{name} names node {label!r} twice; keep one.")
    return positions


def node_values(name: str, values: Any, network: Network) -> Array:
    """Return a number for each node, (N,), from a mapping from labels or in the nodes' order."""
    if hasattr(values, "items"):
        return np.array(per_node(name, values, network, "value"), dtype=float)
    if np.shape(values) != (network.n_nodes,):
        raise InputError(
            f"{name} has the shape {np.shape(values)}. Give one value for each of the "
            f"{network.n_nodes:,} nodes, or a mapping from their labels."
        )
    return np.array(values, dtype=float)
