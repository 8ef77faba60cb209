"""The adjacency laid out for compiled kernels, and its product with a vector."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np

from netcampaign.base.compiling import kernel, over_rows, thread_count
from netcampaign.base.piecewise import Array
from netcampaign.network.network import Network

# Below this much work (entries + ROW_WORK * rows) waking a thread costs more than it saves.
THREADED_FROM = 1_500_000
_ROW_WORK = 10


class Rows:
    """CSR with unsigned 32-bit indices. An unweighted network stores no values."""

    def __init__(self, matrix: Any, order: Array, weighted: bool) -> None:
        indptr = np.concatenate([[0], np.cumsum(np.diff(matrix.indptr)[order])]).astype(np.uint32)
        indices = np.empty(matrix.nnz, np.uint32)
        place = np.empty(len(order), np.uint32)
        place[order] = np.arange(len(order))
        _renumber(matrix.indptr.astype(np.intp), matrix.indices.copy(), order, place, indices)
        self.arrays = indptr, indices, matrix[order].data.copy() if weighted else np.empty(0)
        self._work = indptr + _ROW_WORK * np.arange(len(indptr))
        self.large = bool(self._work[-1] >= THREADED_FROM)

    def split(self, low: int, high: int, parts: int) -> list[int]:
        """Return `parts` + 1 cuts that divide rows `low` to `high` into equal work."""
        marks = np.linspace(self._work[low], self._work[high], parts + 1).astype(self._work.dtype)
        return [low, *np.searchsorted(self._work, marks[1:-1]).tolist(), high]

    def cuts(self) -> list[int]:
        """Return the rows at which threads divide the whole matrix."""
        n = len(self._work) - 1
        return self.split(0, n, thread_count()) if self.large else [0, n]

    def __matmul__(self, vector: Array) -> Array:
        out = np.empty(len(vector))
        over_rows(_product, self.cuts(), *self.arrays, vector, out)
        return out


class Wiring:
    """A network renumbered by falling degree.

    Hubs, which are read most, then share cache lines, and runs of equally long rows keep the
    inner loop's branch predictable.

    Attributes
    ----------
    order, place : ndarray of int, shape (N,)
        ``values[order]`` takes a per-node array into this numbering, and ``[place]`` back.
    incoming, outgoing : Rows
        A and its transpose.
    """

    def __init__(self, network: Network) -> None:
        matrix, weighted = network.adjacency, network.weighted
        self.order = np.argsort(-np.diff(matrix.indptr), kind="stable")
        self.place = np.empty_like(self.order)
        self.place[self.order] = np.arange(len(self.order))
        self.incoming = self.outgoing = Rows(matrix, self.order, weighted)
        if network.directed:
            self.outgoing = Rows(matrix.T.tocsr(), self.order, weighted)

    def restore(self, values: Array) -> Array:
        """Return `values`, with the last axis back in the order of ``network.nodes``."""
        return values.take(self.place, axis=-1)


_wirings: weakref.WeakKeyDictionary[Network, Wiring] = weakref.WeakKeyDictionary()


def wiring(network: Network) -> Wiring:
    """Return the network's `Wiring`, which is built once."""
    if network not in _wirings:
        _wirings[network] = Wiring(network)
    return _wirings[network]


def group_sums(values: Array, group: Array, n_groups: int) -> Array:
    """Add up the last axis of `values`, (..., N), within each group; returns (..., M)."""
    flat = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
    out = np.zeros((len(flat), n_groups))
    _group_sums(flat, group, out)
    return out.reshape(*values.shape[:-1], n_groups)


@kernel
def _renumber(indptr: Array, indices: Array, order: Array, place: Array, out: Array) -> None:
    written = 0
    for j in order:
        for k in range(indptr[j], indptr[j + 1]):
            out[written] = place[indices[k]]
            written += 1


@kernel
def _product(
    low: int, high: int, indptr: Array, indices: Array, data: Array, x: Array, out: Array
) -> None:
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    for j in range(low, high):
        k, end = np.uint64(indptr[j]), np.uint64(indptr[j + 1])
        a = b = c = d = 0.0
        if len(data):
            while k < end:
                a += data[k] * x[indices[k]]
                k += one
        while k + four <= end:  # four sums, so that one addition need not wait for the last
            a += x[indices[k]]
            b += x[indices[k + one]]
            c += x[indices[k + two]]
            d += x[indices[k + three]]
            k += four
        while k < end:
            a += x[indices[k]]
            k += one
        out[j] = (a + b) + (c + d)


@kernel
def _group_sums(values: Array, group: Array, out: Array) -> None:
    for j in range(len(group)):
        for row in range(len(values)):
            out[row, group[j]] += values[row, j]
