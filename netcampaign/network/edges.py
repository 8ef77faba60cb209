"""Edges as a source lists them, and their reduction to one clean adjacency matrix."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from netcampaign.base.errors import InputError

FROM_ZERO = "nodes, numbered from 0"  # the role of the rows of a matrix with no labels
MOST = 2**31 - 1  # of nodes and of matrix entries: indices have 32 bits
COMPILED_FROM = 3_000_000  # entries, below which loading the kernels costs more than they save


@dataclass
class Edges:
    """What every graph object and every file format is turned into, loops and repeats included.

    Attributes
    ----------
    nodes : sequence of N labels
    sources, targets : (E,) int arrays
        Positions in `nodes`.
    weights : (E,) float array or None
    directed : bool, (E,) bool array or None
        What the source declares, for all edges or for each; None where it does not say.
    has_weights : bool
        The source holds weights that were not read, as they were not asked for.
    mirrored : bool
        The source is a matrix, so that an undirected edge appears twice by nature.
    parallel : bool
        Repeats are separate ties, as in a multigraph, so that their weights add up.
    columns : dict
        The role of each column of a table that was used, by the column's name.
    """

    nodes: Sequence[Hashable]
    sources: NDArray[Any]
    targets: NDArray[Any]
    weights: NDArray[np.float64] | None = None
    directed: bool | NDArray[np.bool_] | None = None
    has_weights: bool = False
    mirrored: bool = False
    parallel: bool = False
    notes: list[str] = field(default_factory=list)
    attributes: dict[str, Sequence[Any]] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)


def counted(n: int, noun: str) -> str:
    """Return "1 edge" or "1,200 edges"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def simplify(edges: Edges, name: str, *, directed: bool, weighted: bool) -> dict[str, Any]:
    """Drop loops, merge repeats, and return the arguments of `assemble`.

    `name` stands for the source in error messages.
    """
    n = len(edges.nodes)
    if n == 0:
        raise InputError(f"{name} has no nodes. A network needs at least one.")
    notes = list(edges.notes)
    sources, targets = edges.sources, edges.targets
    weights = _weights(edges, name, weighted, notes)
    one_way = edges.directed

    keep = sources != targets
    loops = len(keep) - int(np.count_nonzero(keep))
    if loops:
        notes.append(f"Dropped {counted(loops, 'self-loop')}.")
    if weights is not None and (zeros := int(np.count_nonzero(keep & (weights == 0)))):
        notes.append(f"Dropped {counted(zeros, 'edge')} of weight 0.")
        keep &= weights != 0
    kept = int(np.count_nonzero(keep))

    if directed and one_way is not None and not np.all(one_way):
        back = keep & ~np.broadcast_to(one_way, sources.shape)
        added = int(np.count_nonzero(back))
        if added or not isinstance(one_way, np.ndarray):
            notes.append(f"Took {counted(added, 'undirected edge')} in both directions.")
        sources, targets = np.r_[sources, targets[back]], np.r_[targets, sources[back]]
        weights = None if weights is None else np.r_[weights, weights[back]]
        keep, kept = np.r_[keep, keep[back]], kept + added
    one_way = one_way[keep[: len(one_way)]] if isinstance(one_way, np.ndarray) else one_way
    if not directed and one_way is not None and np.any(one_way):
        notes.append("Ignored the direction of the edges; directed=True keeps it.")

    if max(n, kept * (1 if directed else 2)) > MOST:
        raise InputError(f"{name} is too large: a network holds at most {MOST:,} nodes and links.")
    # Where both directions of an edge are listed by nature, they are neither repeats nor added.
    two_way = edges.mirrored or (edges.parallel and one_way is True)
    both_ways = not (directed or two_way)
    matrix, differ = _merge(n, targets, sources, weights, keep, edges.parallel, both_ways)
    repeats = kept - int(matrix.nnz) // (2 if both_ways else 1)
    if two_way and not directed:
        mirror = _transposed(matrix)
        if weights is not None:
            both = matrix.minimum(mirror)
            if (abs(matrix - mirror).multiply(both > 0) > 1e-12 * both).nnz:
                notes.append("Kept the larger weight where the two directions of an edge differ.")
        matrix = matrix.maximum(mirror)
    if weights is None:
        matrix = csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=(n, n))
    if repeats:
        how = "repeated edge" if directed else "repeated or reversed edge"
        rule = ", keeping the largest weight of each" if differ else ""
        rule = ", adding their weights" if edges.parallel and weighted else rule
        notes.append(f"Merged {counted(repeats, how)}{rule}.")

    return {
        "nodes": edges.nodes,
        "adjacency": matrix,
        "directed": directed,
        "weighted": weighted,
        "notes": notes,
        "attributes": edges.attributes,
        "columns": edges.columns,
        "self_loops": loops,
        "repeated_edges": repeats,
    }


def _weights(
    edges: Edges, name: str, weighted: bool, notes: list[str]
) -> NDArray[np.float64] | None:
    weights = edges.weights
    if not weighted:
        if edges.has_weights or (weights is not None and (weights != 1).any()):
            notes.append("Ignored the edge weights; weighted=True uses them.")
        return None
    if weights is None:
        if len(edges.sources):
            notes.append("Found no edge weights, so every edge has weight 1.")
        return None
    if len(weights) and not 0 <= weights.min() <= weights.max() < np.inf:
        bad = np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))
        a, b = edges.nodes[edges.sources[bad[0]]], edges.nodes[edges.targets[bad[0]]]
        raise InputError(
            f"{name} gives the edge from {a!r} to {b!r} the weight {weights[bad[0]]:g}. Weights "
            "must be finite and at least 0: correct them, or ignore them with weighted=False."
        )
    return weights


def _merge(
    n: int,
    rows: NDArray[Any],
    columns: NDArray[Any],
    weights: NDArray[Any] | None,
    keep: NDArray[np.bool_] | None = None,
    add: bool = False,
    both_ways: bool = False,
) -> tuple[csr_array, bool]:
    """Return the matrix of the entries to keep, each once, and whether any repeats disagreed."""
    rows, columns = rows.astype(np.int32, copy=False), columns.astype(np.int32, copy=False)
    if len(rows) >= COMPILED_FROM and (weights is None or not add):
        from netcampaign.network import radix

        keep = np.ones(len(rows), dtype=bool) if keep is None else keep
        if merged := radix.merge(n, rows, columns, weights, keep, both_ways):
            return merged
    if keep is not None and not keep.all():
        rows, columns = rows[keep], columns[keep]
        weights = None if weights is None else weights[keep]
    if both_ways and weights is not None:  # so that the weights of reversed edges meet
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
    data = np.ones(len(rows), dtype=bool) if weights is None else weights
    entries = coo_array((data, (rows, columns)), shape=(n, n))
    matrix, differ = (entries.tocsr(), False) if weights is None or add else _largest(entries)
    return matrix.maximum(csr_array(matrix.T)) if both_ways else matrix, differ


def _largest(entries: coo_array) -> tuple[csr_array, bool]:
    """Return the matrix with the largest of each entry's repeats, and whether any disagreed."""
    entries.has_canonical_format = True  # so that SciPy sorts repeats into rows without adding them
    matrix = entries.tocsr()
    matrix = csr_array((matrix.data, matrix.indices, matrix.indptr), shape=entries.shape)
    matrix.sort_indices()
    again = np.zeros(matrix.nnz + 1, dtype=bool)
    np.equal(matrix.indices[1:], matrix.indices[:-1], out=again[1:-1])
    again[matrix.indptr] = False
    repeats = np.flatnonzero(again)
    if not len(repeats):
        return matrix, False
    data = matrix.data
    differ = bool((data[repeats] != data[repeats - 1]).any())
    firsts = np.maximum.accumulate(np.where(again[repeats - 1], 0, repeats - 1))
    np.maximum.at(data, firsts, data[repeats])
    data[repeats] = 0
    matrix.sum_duplicates()
    return matrix, differ


def _transposed(matrix: csr_array) -> csr_array:
    if matrix.nnz < COMPILED_FROM:
        return csr_array(matrix.T)
    rows, columns = matrix.tocoo(copy=False).coords
    return _merge(matrix.shape[0], columns, rows, None if matrix.dtype == bool else matrix.data)[0]


def is_symmetric(edges: Edges, weighted: bool) -> bool:
    """Say whether the entries of a matrix equal those of its transpose."""
    weights = edges.weights if weighted else None
    matrix, _ = _merge(len(edges.nodes), edges.sources, edges.targets, weights)
    mirror = _transposed(matrix)
    same = np.array_equal(matrix.indptr, mirror.indptr) and np.array_equal(
        matrix.indices, mirror.indices
    )
    # Products such as D A D are symmetric only up to rounding.
    return same and (weights is None or np.allclose(matrix.data, mirror.data, rtol=1e-12, atol=0))
