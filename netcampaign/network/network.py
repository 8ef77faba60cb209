"""The network on which a campaign runs."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from netcampaign.base import checks
from netcampaign.base.errors import AccuracyWarning, InputError, outside_level
from netcampaign.base.frozen import frozen
from netcampaign.network.conversion import edges_of
from netcampaign.network.edges import counted, simplify
from netcampaign.network.labels import positions, ranks


class Network:
    """An immutable network without self-loops or repeated edges.

    Parameters
    ----------
    graph : networkx or igraph graph, (N, N) SciPy sparse or NumPy matrix, or pandas table
        An edge from a to b, or the entry ``[a, b]``, means that a informs b. A table has one edge
        per row, in the columns ``source``, ``target`` and, if any, ``weight``. For a file, use
        `read_network`.
    directed : bool, optional
        By default a directed graph or an asymmetric matrix keeps its direction, and all else is
        undirected.
    weighted : bool
        Whether to use a matrix's values, or the edge attribute ``weight``. Otherwise every edge
        has weight 1.

    Attributes
    ----------
    nodes : tuple of N labels
        In the order of every per-node array.
    adjacency : (N, N) scipy.sparse.csr_array
        ``adjacency[j, k] > 0`` means that k can inform j: the transpose of a given matrix.
    directed, weighted : bool
    notes : tuple of str
        All that was dropped, merged or ignored on the way in.
    attributes : mapping of str to tuple of N values
        The nodes' attributes, with None where a node lacks one.
    columns : mapping of str to str
        If it was read from a table: the role of each column that was used, by the column's name.
    sizes : ndarray of shape (N,), or None
        For `Populations`. None means that each node is one person.

    Examples
    --------
    >>> import networkx as nx
    >>> Network(nx.path_graph("abc"))
    <Network: 3 nodes, 2 edges, undirected>
    """

    nodes: tuple[Hashable, ...]
    adjacency: csr_array
    directed: bool
    weighted: bool
    notes: tuple[str, ...]
    attributes: Mapping[str, tuple[Any, ...]]
    columns: Mapping[str, str]
    sizes: NDArray[np.float64] | None
    _self_loops: int
    _repeated_edges: int

    def __init__(self, graph: Any, *, directed: bool | None = None, weighted: bool = False) -> None:
        weighted = checks.flag("weighted", weighted)
        directed = None if directed is None else checks.flag("directed", directed)
        edges = edges_of(graph, weighted)
        if directed is None:
            directed = bool(edges.directed)
        parts = simplify(edges, "graph", directed=directed, weighted=weighted)
        vars(self).update(vars(assemble(**parts)))
        if 2 * self._self_loops >= self.n_nodes:
            warnings.warn(
                f"graph has {counted(self._self_loops, 'self-loop')}, which were dropped, as a "
                "node "
                "is one person. If it is a contact matrix of populations, its diagonal matters: "
                "use "
                "nc.Populations(sizes, contacts=matrix). Otherwise remove the self-loops first.",
                AccuracyWarning,
                stacklevel=outside_level(),
            )

    def __getstate__(self) -> dict[str, Any]:
        return parts_of(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(assemble(**state)))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A Network is immutable, so {name} cannot be set. Make a new one.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A Network is immutable, so {name} cannot be deleted.")

    def __repr__(self) -> str:
        kind = ("directed" if self.directed else "undirected") + ", weighted" * self.weighted
        size = f"{counted(self.n_nodes, 'node')}, {counted(self.n_edges, 'edge')}"
        return f"<Network: {size}, {kind}>"

    @property
    def n_nodes(self) -> int:
        """The number of nodes, N."""
        return len(self.nodes)

    @property
    def n_edges(self) -> int:
        """The number of edges. An undirected edge counts once."""
        return int(self.adjacency.nnz) // (1 if self.directed else 2)

    @property
    def n_components(self) -> int:
        """The number of connected components, with direction ignored."""
        return int(self._component.max()) + 1

    def info(self) -> dict[str, Any]:
        """Describe the network, and what was left out of it, in a dictionary fit for JSON.

        Returns
        -------
        dict
            ``nodes``, ``edges``, ``directed``, ``weighted``, ``components``, ``giant_component``
            (its number of nodes), ``isolated_nodes``, ``mean_degree`` and ``max_degree`` (counting
            the nodes that a node can inform), ``self_loops`` (dropped), ``repeated_edges``
            (merged), ``attributes`` (their names), ``columns`` and ``notes``.
        """
        sizes = np.bincount(self._component)
        degrees = np.bincount(self.adjacency.indices, minlength=self.n_nodes)
        return {
            "nodes": self.n_nodes,
            "edges": self.n_edges,
            "directed": self.directed,
            "weighted": self.weighted,
            "components": len(sizes),
            "giant_component": int(sizes.max()),
            "isolated_nodes": int(np.count_nonzero(sizes == 1)),
            "mean_degree": float(degrees.mean()),
            "max_degree": int(degrees.max()),
            "self_loops": self._self_loops,
            "repeated_edges": self._repeated_edges,
            "attributes": list(self.attributes),
            "columns": dict(self.columns),
            "notes": list(self.notes),
        }

    def giant_component(self) -> Network:
        """Return the largest connected component, with direction ignored.

        Of several equally large ones, it is the one that holds the first label in sorted order.
        """
        size = np.bincount(self._component)[self._component]
        largest = np.flatnonzero(size == size.max())
        if len(largest) > size.max():
            first = largest[np.argmin(self._rank[largest])]
            largest = np.flatnonzero(self._component == self._component[first])
        return self._keep(largest, "the giant component")

    def sample(self, n: int, rng: int | np.random.Generator | None = 0) -> Network:
        """Return the network among the first `n` nodes that a breadth-first search reaches.

        The search ignores direction. It starts at a random node of the largest component, visits
        neighbours in random order, and goes on in the next largest component if it must. The
        sample does not depend on the order of `nodes`.

        Parameters
        ----------
        n : int
            The number of nodes to keep, from 1 to N.
        rng : int, numpy.random.Generator or None
            The seed of the random choices.
        """
        from scipy.sparse.csgraph import breadth_first_order

        n = checks.count("n", n)
        if n > self.n_nodes:
            raise InputError(f"n must be at most the network's {self.n_nodes:,} nodes, not {n:,}.")
        generator = checks.generator(rng)
        turn = generator.permutation(self.n_nodes)[self._rank]
        sizes = np.bincount(self._component)
        start = np.full(len(sizes), self.n_nodes)
        np.minimum.at(start, self._component, turn)
        queue = np.lexsort((start, -sizes))
        whole = int(np.searchsorted(np.cumsum(sizes[queue]), n, side="right"))
        kept = np.isin(self._component, queue[:whole])
        if lacking := n - int(kept.sum()):
            inside = np.flatnonzero(self._component == queue[whole])
            inside = inside[np.argsort(turn[inside])]
            links = self.adjacency[inside][:, inside]
            links = csr_array(links + links.T) if self.directed else links
            links.sort_indices()  # the search takes neighbours in the order of storage
            kept[inside[breadth_first_order(links, 0, return_predecessors=False)[:lacking]]] = True
        return self._keep(np.flatnonzero(kept), "a breadth-first sample")

    def subgraph(self, labels: Iterable[Hashable]) -> Network:
        """Return the network among the nodes `labels`, which keep their present order."""
        if isinstance(labels, str) or not isinstance(labels, Iterable):
            raise InputError(f"labels must be a collection of node labels, not {labels!r}.")
        wanted = list(labels)
        if not wanted:
            raise InputError("labels is empty. A network needs at least one node.")
        found = positions_of(self, wanted)
        if (found < 0).any():
            raise InputError(f"labels holds {wanted[np.argmin(found)]!r}, which is not a node.")
        return self._keep(np.flatnonzero(np.bincount(found)), "a subgraph")

    def _keep(self, kept: NDArray[np.intp], what: str) -> Network:
        if len(kept) == self.n_nodes:
            return self
        places = kept.tolist()
        changes = {
            "nodes": [self.nodes[k] for k in places],
            "adjacency": self.adjacency[kept][:, kept],
            "notes": (*self.notes, f"Kept {what}: {len(kept):,} of {self.n_nodes:,} nodes."),
            "attributes": {name: [v[k] for k in places] for name, v in self.attributes.items()},
            "sizes": None if self.sizes is None else self.sizes[kept],
        }
        return assemble(**parts_of(self) | changes, kind=type(self))

    @cached_property
    def _component(self) -> NDArray[np.int32]:
        """(N,) the number of each node's weak component."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.adjacency, directed=False)[1]

    @cached_property
    def _rank(self) -> NDArray[np.intp]:
        """(N,) each node's position among the sorted labels."""
        rank = ranks(self.nodes)
        rank.flags.writeable = False
        return rank

    @cached_property
    def _index(self) -> dict[Hashable, int]:
        return dict(zip(self.nodes, range(self.n_nodes), strict=True))


def assemble(
    nodes: Iterable[Hashable],
    adjacency: Any,
    *,
    directed: bool,
    weighted: bool,
    notes: Iterable[str] = (),
    attributes: Mapping[str, Sequence[Any]] | None = None,
    self_loops: int = 0,
    repeated_edges: int = 0,
    columns: Mapping[str, str] | None = None,
    sizes: Any = None,
    kind: type[Network] = Network,
) -> Network:
    """Make a network of parts that are already clean. It takes over `adjacency`'s arrays."""
    nodes = tuple(nodes)
    matrix = csr_array(adjacency, dtype=np.float64)
    if not nodes or matrix.shape != (len(nodes), len(nodes)):
        raise InputError(f"adjacency has shape {matrix.shape} for {len(nodes)} nodes.")
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    matrix.sum_duplicates()  # sorts the indices, and records that for SciPy's later use
    for array in (matrix.data, matrix.indices, matrix.indptr):
        array.flags.writeable = False
    network = object.__new__(kind)
    vars(network).update(
        nodes=nodes,
        adjacency=matrix,
        directed=bool(directed),
        weighted=bool(weighted),
        notes=tuple(notes),
        attributes=MappingProxyType({k: tuple(v) for k, v in (attributes or {}).items()}),
        columns=MappingProxyType(dict(columns or {})),
        sizes=None if sizes is None else frozen(sizes),
        _self_loops=int(self_loops),
        _repeated_edges=int(repeated_edges),
    )
    return network


def parts_of(network: Network) -> dict[str, Any]:
    """The arguments with which `assemble` rebuilds a network."""
    return {
        "nodes": network.nodes,
        "adjacency": network.adjacency,
        "directed": network.directed,
        "weighted": network.weighted,
        "notes": network.notes,
        "attributes": dict(network.attributes),
        "columns": dict(network.columns),
        "sizes": network.sizes,
        "self_loops": network._self_loops,
        "repeated_edges": network._repeated_edges,
    }


def head_counts(network: Network) -> NDArray[np.float64]:
    """Return how many persons each node stands for, shape (N,)."""
    return np.ones(network.n_nodes) if network.sizes is None else network.sizes


def label_ranks(network: Network) -> NDArray[np.intp]:
    """Return each node's position among the sorted labels, shape (N,). It breaks every tie."""
    return network._rank


def positions_of(network: Network, labels: Iterable[Hashable]) -> NDArray[np.intp]:
    """Return the position of each label in `nodes`, or -1. Label 0 finds node "0", and back."""
    return positions(network._index, labels)
