"""How well placed each node is to spread a message, and which community it belongs to.

The graph libraries see the nodes in the order of their sorted labels, so not even the rounding of
a result depends on the order of ``network.nodes``.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from netcampaign.base.frozen import frozen
from netcampaign.base.piecewise import Array
from netcampaign.network.centrality_libraries import library
from netcampaign.network.network import Network, label_ranks

_known: WeakKeyDictionary[Network, dict[Hashable, Array]] = WeakKeyDictionary()


def degree(network: Network) -> Array:
    """Return the number, or the total weight, of each node's outgoing edges."""
    adjacency = network.adjacency
    return np.bincount(adjacency.indices, adjacency.data, minlength=network.n_nodes)


def pagerank(network: Network) -> Array:
    """Return the PageRank with all edges reversed: a node ranks high by informing those who do."""
    return _once(network, "pagerank", lambda: _graph(network, network.adjacency).pagerank())


def closeness(network: Network, pivots: list[int] | None) -> Array:
    """Return Wasserman and Faust's closeness, from the distances to `pivots` or to all nodes.

    `pivots` are positions among the sorted labels.
    """

    def compute() -> Array:
        graph = _graph(network, network.adjacency.T)
        if pivots is None:
            return graph.closeness() * _unit(network)
        reached, total = np.zeros((2, network.n_nodes))
        for pivot in pivots:
            distance = graph.distances_to(pivot)
            found = np.isfinite(distance) & (distance > 0)
            reached += found
            total += np.where(found, distance, 0)
        share = reached / _others(network, pivots)
        return share * reached / np.where(total > 0, total, 1) * _unit(network)

    return _once(network, ("closeness", *(pivots or ())), compute)


def betweenness(network: Network, pivots: list[int] | None) -> Array:
    """Return each node's share of the shortest paths that start at `pivots`, or anywhere."""

    def compute() -> Array:
        paths = _graph(network, network.adjacency.T).betweenness(pivots)
        pairs = _others(network, pivots) * max(network.n_nodes - 2, 1)
        return paths * (1 if network.directed else 2) / pairs

    return _once(network, ("betweenness", *(pivots or ())), compute)


def communities(network: Network, seed: int) -> Array:
    """Return a number for each node's community, by modularity with direction ignored."""

    def compute() -> Array:
        if not network.n_edges:
            return np.arange(network.n_nodes)
        both = network.adjacency + network.adjacency.T if network.directed else network.adjacency
        weighted = network.weighted or network.directed  # a mutual tie counts twice
        return library()(_sorted(network, both), False, weighted).communities(seed)

    return _once(network, ("communities", seed), compute)


def affordable_samples(network: Network) -> int:
    """Return the number of nodes from which to search for shortest paths: all, if possible."""
    n = network.n_nodes
    search = (n + network.adjacency.nnz) * (3 if network.weighted else 1)
    searches = library().affordable / search
    return n if searches >= n else min(n, int(np.clip(searches / 5, 100, 2000)))


def _once(network: Network, key: Hashable, compute: Callable[[], Array]) -> Array:
    """Remember a result for as long as its network lives, and put it in node order."""
    known = _known.setdefault(network, {})
    if key not in known:
        known[key] = frozen(compute()[label_ranks(network)])
    return known[key]


def _graph(network: Network, links: Any) -> Any:
    return library()(_sorted(network, links), network.directed, network.weighted)


def _sorted(network: Network, links: Any) -> csr_array:
    order = np.argsort(label_ranks(network))
    links = csr_array(links)[order][:, order] / _unit(network)
    links.sort_indices()
    return links


def _unit(network: Network) -> float:
    """The largest weight. igraph compares lengths to a fixed precision, so none may be tiny."""
    return float(network.adjacency.data.max()) if network.n_edges else 1.0


def _others(network: Network, pivots: list[int] | None) -> Array:
    """For each node, the number of pivots other than itself."""
    n = network.n_nodes
    count = np.full(n, n - 1) if pivots is None else len(pivots) - np.isin(np.arange(n), pivots)
    return np.maximum(count, 1)
