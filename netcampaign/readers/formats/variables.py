"""Find the adjacency matrix, or the array of edges, among the named arrays of a binary file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from netcampaign.network.conversion import matrix_edges
from netcampaign.network.edges import Edges
from netcampaign.network.headers import some
from netcampaign.readers.source import Source
from netcampaign.readers.tables.nodes import in_label_order

_USUAL = {"a", "adj", "adjacency", "network", "problem.a"}


def edges(source: Source, arrays: Mapping[str, Any]) -> Edges:
    """Return the edges of the one square matrix in `arrays`, or of the one that part= names."""
    square = [
        name
        for name, array in arrays.items()
        if array.ndim == 2 and array.shape[0] == array.shape[1] and array.dtype.kind in "biufc"
    ]
    names = [name for name in square if arrays[name].shape[0] > 1] or square
    pairs = [name for name, array in arrays.items() if _is_pairs(array)]
    if pairs and (source.part in pairs or all(arrays[name].shape[0] < 2 for name in names)):
        usual = [k for k, name in enumerate(pairs) if "edge" in name.lower()]
        name = pairs[source.choose(pairs, "array", usual[0] if len(usual) == 1 else None)]
        return _pairs(source, arrays, name)
    if not names:
        shapes = [f"{name} {array.shape}" for name, array in arrays.items()]
        raise source.error(
            f"has no square matrix of numbers and no array of pairs, only: "
            f"{some(shapes) or 'nothing'}. Save the adjacency matrix, or write the edges as CSV."
        )
    usual = [k for k, name in enumerate(names) if name.lower() in _USUAL]
    matrix = arrays[names[source.choose(names, "matrix", usual[0] if len(usual) == 1 else None)]]
    if others := [name for name in arrays if name not in names]:
        source.notes.append(f"Ignored the variables {some(others)}.")
    source.check_nodes(matrix.shape[0])
    if _is_pairs(matrix, square=True) and matrix.trace() and matrix.max() > 1:
        raise source.error(
            "has a 2 by 2 array, which may be a matrix or two edges. Write it as CSV."
        )
    if sparse.issparse(matrix) and hasattr(matrix, "indptr"):
        # SciPy's compiled loops trust these, and would reach outside the arrays.
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("the index pointers decrease")
    return matrix_edges(matrix, source.name, source.weighted)


def _is_pairs(array: Any, *, square: bool = False) -> bool:
    """Say whether `array` has two rows or two columns, of names or of whole numbers from 0 up."""
    if sparse.issparse(array) or array.ndim != 2 or 2 not in array.shape or not array.size:
        return False
    if (array.shape == (2, 2)) != square:
        return False
    if array.dtype.kind == "f" and not square:
        return bool(((array >= 0) & (array < 2**53) & (array == np.floor(array))).all())
    return (array.dtype.kind == "U" and not square) or (
        array.dtype.kind in "iu" and array.min() >= 0
    )


def _pairs(source: Source, arrays: Mapping[str, Any], name: str) -> Edges:
    """Return the edges of an (E, 2) array, or of its transpose, as PyTorch Geometric has it."""
    array = arrays[name] if arrays[name].shape[1] == 2 else arrays[name].T
    found, codes = np.unique(
        array.astype(int) if array.dtype.kind == "f" else array, return_inverse=True
    )
    source.check_nodes(len(found))
    result = Edges(found.tolist(), *codes.reshape(-1, 2).T)
    used = [name]
    for key in ("edge_weight", "weight", "weights"):
        if len(used) == 1 and key in arrays and arrays[key].shape == (len(array),):
            result.weights = arrays[key].astype(np.float64)
            used.append(key)
    if others := [other for other in arrays if other not in used and not _is_pairs(arrays[other])]:
        source.notes.append(f"Ignored the variables {some(others)}.")
    return in_label_order(result)
