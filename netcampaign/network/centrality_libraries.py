"""Shortest paths, PageRank and communities from igraph or, failing that, from networkx.

Both classes take the matrix whose entry ``[a, b]`` means that a informs b. A strong tie is a short
one: an edge's length is the inverse of its weight.
"""

from __future__ import annotations

import random
import sys
import threading
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, triu

from netcampaign.base.piecewise import Array

_DAMPING = 0.85
# igraph has one random generator for the whole process.
_SEEDING = threading.Lock()


class Igraph:
    """The algorithms of igraph."""

    # Exact path centralities visit every edge from every node. This many visits take minutes.
    affordable = 1e10

    def __init__(self, links: csr_array, directed: bool, weighted: bool) -> None:
        import igraph

        edges = coo_array(links if directed else triu(links))
        pairs = zip(edges.row.tolist(), edges.col.tolist(), strict=True)
        self.graph = igraph.Graph(n=links.shape[0], edges=pairs, directed=directed)
        self.weights = edges.data.tolist() if weighted and edges.nnz else None
        self.lengths = (1 / edges.data).tolist() if self.weights else None

    def closeness(self) -> Array:
        """Return the inverse mean distance to the nodes reached, times their share of all."""
        graph, n = self.graph, self.graph.vcount()
        inverse = np.nan_to_num(graph.closeness(mode="out", weights=self.lengths))
        # All nodes of a strong component reach the same nodes, so one search serves them all.
        _, first, component = np.unique(
            graph.connected_components("strong").membership, return_index=True, return_inverse=True
        )
        reached = np.array(graph.neighborhood_size(first.tolist(), order=n, mode="out")) - 1
        return inverse * reached[component] / max(n - 1, 1)

    def distances_to(self, target: int) -> Array:
        """Return each node's distance to `target`, infinite where no path leads there."""
        return np.array(self.graph.distances(target, weights=self.lengths, mode="in")[0], float)

    def betweenness(self, sources: list[int] | None) -> Array:
        """Return the shortest paths from `sources` through each node; undirected ones halved."""
        return np.array(self.graph.betweenness(weights=self.lengths, sources=sources))

    def pagerank(self) -> Array:
        """Return the PageRank of the graph as given."""
        return np.array(self.graph.pagerank(damping=_DAMPING, weights=self.weights))

    def communities(self, seed: int) -> Array:
        """Return each node's community by the Leiden method."""
        import igraph

        with _SEEDING:
            igraph.set_random_number_generator(random.Random(seed))
            try:
                found = self.graph.community_leiden("modularity", self.weights, n_iterations=4)
            finally:
                igraph.set_random_number_generator(random)
        return np.array(found.membership)


class Networkx:
    """The same from networkx, which is always installed but far slower."""

    affordable = 2e8

    def __init__(self, links: csr_array, directed: bool, weighted: bool) -> None:
        import networkx

        self.nx = networkx
        kind = networkx.DiGraph if directed else networkx.Graph
        self.graph = networkx.from_scipy_sparse_array(links, create_using=kind)
        self.reverse = self.graph.reverse(copy=False) if directed else self.graph
        self.length = "length" if weighted else None
        for *_, data in self.graph.edges(data=True) if weighted else ():
            data["length"] = 1 / data["weight"]

    def _per_node(self, values: Any, default: float = 0.0) -> Array:
        return np.array([values.get(node, default) for node in range(len(self.graph))], float)

    def _explain_wait(self, searches: int) -> None:
        if searches * self.graph.number_of_edges() > self.affordable / 20:
            print(
                "netcampaign: this centrality may take minutes; `pip install igraph` speeds it up.",
                file=sys.stderr,
            )

    def closeness(self) -> Array:
        self._explain_wait(len(self.graph))
        # networkx measures the distances towards a node.
        return self._per_node(self.nx.closeness_centrality(self.reverse, distance=self.length))

    def distances_to(self, target: int) -> Array:
        found = self.nx.shortest_path_length(self.reverse, target, weight=self.length)
        return self._per_node(found, np.inf)

    def betweenness(self, sources: list[int] | None) -> Array:
        nodes = list(self.graph)
        self._explain_wait(len(sources or nodes))
        paths = self.nx.betweenness_centrality_subset(
            self.graph, sources or nodes, nodes, normalized=False, weight=self.length
        )
        return self._per_node(paths)

    def pagerank(self) -> Array:
        tol = 1e-13 / len(self.graph)  # networkx multiplies it by the number of nodes
        return self._per_node(self.nx.pagerank(self.graph, _DAMPING, max_iter=1000, tol=tol))

    def communities(self, seed: int) -> Array:
        """Return each node's community by the Louvain method."""
        found = self.nx.community.louvain_communities(self.graph, seed=seed)
        return self._per_node({node: c for c, nodes in enumerate(found) for node in nodes})


def library() -> type[Igraph | Networkx]:
    """Return the fastest library that is installed."""
    try:
        import igraph  # noqa: F401
    except ImportError:
        return Networkx
    return Igraph
