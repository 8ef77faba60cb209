"""The observed cascades run again under given rates, from the same seeds and advertising."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from netcampaign.base.piecewise import Array
from netcampaign.fitting.cascades import Cascade

_HALVINGS = 30


def replays(
    adjacency: csr_array, cascade: Cascade, rates: Array, runs: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield each run's adoption times, shape (N,), infinite for those later than `until`.

    Every edge has an exponential delay, and one more node has an edge to each node, as long as
    that would take to adopt by itself. The times are the distances from this node.
    """
    n, links = len(cascade.times), csr_array(adjacency.T)
    indices = np.concatenate([links.indices, np.arange(n, dtype=links.indices.dtype)])
    indptr = np.append(links.indptr, len(indices)).astype(indices.dtype)
    for _ in range(runs):
        with np.errstate(divide="ignore"):
            delays = rng.standard_exponential(links.nnz) / (rates[0] * links.data)
        alone = np.where(cascade.times == 0, 0, _alone(cascade, rates, rng.standard_exponential(n)))
        graph = csr_array((np.concatenate([delays, alone]), indices, indptr), (n + 1, n + 1))
        yield dijkstra(graph, indices=n, limit=cascade.until)[:n]


def _alone(cascade: Cascade, rates: Array, resistance: Array) -> Array:
    """Return when each node's hazard from all but its neighbours adds up to its `resistance`."""
    ran, n = cascade.advertising, len(resistance)
    if ran is None:
        return resistance / rates[1] if rates[1] else np.full(n, np.inf)

    def passed(nodes: Array, t: Array) -> Array:
        return rates[1] * t + rates[2] * ran.total(nodes, t) > resistance[nodes]

    nodes = np.flatnonzero(passed(np.arange(n), np.full(n, cascade.until)))
    times, t = np.full(n, np.inf), np.full(len(nodes), cascade.until / 2)
    for k in range(2, _HALVINGS):
        t += np.where(passed(nodes, t), -cascade.until, cascade.until) / 2**k
    times[nodes] = t
    return times
