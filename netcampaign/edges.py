"""Edges as a source lists them, and their reduction to one clean adjacency matrix."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from netcampaign.errors import InputError

MOST = 2**31 - 1  # of nodes and of matrix entries: indices have 32 bits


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


def counted(n: int, noun: str) -> str:
    """Return "1 edge" or "1,200 edges"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def simplify(edges: Edges, name: str, *, directed: bool, weighted: bool) -> dict[str, Any]:
    """Drop loops, merge repeats, and return the arguments of `Network._assemble`.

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
    if not keep.all():
        sources, targets = sources[keep], targets[keep]
        weights = None if weights is None else weights[keep]
        one_way = one_way[keep] if isinstance(one_way, np.ndarray) else one_way

    if directed and one_way is not None and not np.all(one_way):
        back = ~np.broadcast_to(one_way, sources.shape)
        notes.append(f"Took {counted(int(back.sum()), 'undirected edge')} in both directions.")
        sources, targets = np.r_[sources, targets[back]], np.r_[targets, sources[back]]
        weights = None if weights is None else np.r_[weights, weights[back]]
    if not directed and one_way is not None and np.any(one_way):
        notes.append("Ignored the direction of the edges; directed=True keeps it.")

    # Where both directions of an edge are listed by nature, they are neither repeats nor added.
    two_way = edges.mirrored or (edges.parallel and one_way is True)
    keys = _keys(targets, sources) if directed or two_way else _pairs(sources, targets)
    keys, weights, differ = _merge(keys, weights, edges.parallel)
    repeats = len(sources) - len(keys)
    if two_way and not directed:
        keys, weights, uneven = _merge(_pairs(keys >> 32, keys & MOST), weights, False)
        if uneven:
            notes.append("Kept the larger weight where the two directions of an edge differ.")
    if repeats:
        how = "repeated edge" if directed else "repeated or reversed edge"
        rule = ", keeping the largest weight of each" if differ else ""
        rule = ", adding their weights" if edges.parallel and weighted else rule
        notes.append(f"Merged {counted(repeats, how)}{rule}.")

    if not directed:
        keys = np.concatenate([keys, _keys(keys & MOST, keys >> 32)])
        if weights is None:
            keys.sort()
        else:
            by_key = np.argsort(keys)
            keys, weights = keys[by_key], np.tile(weights, 2)[by_key]
    if max(n, len(keys)) > MOST:
        raise InputError(f"{name} is too large: a network holds at most {MOST:,} nodes and links.")
    indptr = np.searchsorted(keys, np.arange(n + 1, dtype=np.int64) << 32).astype(np.int32)
    data = np.ones(len(keys)) if weights is None else weights
    return {
        "nodes": edges.nodes,
        "adjacency": csr_array((data, keys.astype(np.int32), indptr), shape=(n, n)),
        "directed": directed,
        "weighted": weighted,
        "notes": notes,
        "attributes": edges.attributes,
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
    bad = np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))
    if len(bad):
        a, b = edges.nodes[edges.sources[bad[0]]], edges.nodes[edges.targets[bad[0]]]
        raise InputError(
            f"{name} gives the edge from {a!r} to {b!r} the weight {weights[bad[0]]:g}. Weights "
            "must be finite and at least 0: correct them, or ignore them with weighted=False."
        )
    return weights


def _keys(rows: NDArray[Any], columns: NDArray[Any]) -> NDArray[np.int64]:
    """One integer per entry, whose order is that of CSR: a plain sort then does all the work."""
    keys = rows.astype(np.int64)
    keys <<= 32
    keys |= columns
    return keys


def _pairs(a: NDArray[Any], b: NDArray[Any]) -> NDArray[np.int64]:
    return _keys(np.minimum(a, b), np.maximum(a, b))


def _merge(
    keys: NDArray[np.int64], weights: NDArray[np.float64] | None, add: bool
) -> tuple[NDArray[np.int64], NDArray[np.float64] | None, bool]:
    """Return the sorted distinct keys, their weights, and whether any repeats disagreed."""
    if weights is None:
        keys.sort()
    else:
        by_key = np.argsort(keys)
        keys, weights = keys[by_key], weights[by_key]
    first = np.ones(len(keys), dtype=bool)
    np.not_equal(keys[1:], keys[:-1], out=first[1:])
    if first.all():
        return keys, weights, False
    if weights is None:
        return keys[first], None, False
    differ = bool((~first[1:] & (weights[1:] != weights[:-1])).any())
    merged = (np.add if add else np.maximum).reduceat(weights, np.flatnonzero(first))
    return keys[first], merged, differ


def is_symmetric(edges: Edges, weighted: bool) -> bool:
    """Say whether the entries of a matrix equal those of its transpose."""
    weights = edges.weights if weighted else None
    forth, ahead, _ = _merge(_keys(edges.sources, edges.targets), weights, False)
    back, behind, _ = _merge(_keys(edges.targets, edges.sources), weights, False)
    if not np.array_equal(forth, back):
        return False
    # Products such as D A D are symmetric only up to rounding.
    return ahead is None or behind is None or np.allclose(ahead, behind, rtol=1e-12, atol=0)
