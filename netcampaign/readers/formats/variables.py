"""Find the adjacency matrix among the named arrays of a binary file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from netcampaign.network.conversion import matrix_edges
from netcampaign.network.edges import Edges
from netcampaign.network.headers import some
from netcampaign.readers.files.source import Source

_USUAL = {"a", "adj", "adjacency", "network", "problem.a"}


def edges(source: Source, arrays: Mapping[str, Any]) -> Edges:
    """Return the edges of the one square matrix in `arrays`, or of the one that part= names."""
    square = [
        name
        for name, array in arrays.items()
        if array.ndim == 2 and array.shape[0] == array.shape[1] and array.dtype.kind in "biufc"
    ]
    names = [name for name in square if arrays[name].shape[0] > 1] or square
    if not names:
        shapes = [f"{name} {array.shape}" for name, array in arrays.items()]
        raise source.error(
            f"has no square matrix of numbers, only: {some(shapes) or 'nothing'}. Save the "
            "adjacency matrix, or write the edges as CSV."
        )
    usual = [k for k, name in enumerate(names) if name.lower() in _USUAL]
    matrix = arrays[names[source.choose(names, "matrix", usual[0] if len(usual) == 1 else None)]]
    if others := [name for name in arrays if name not in names]:
        source.notes.append(f"Ignored the variables {some(others)}.")
    source.check_nodes(matrix.shape[0])
    if sparse.issparse(matrix) and hasattr(matrix, "indptr"):
        # SciPy's compiled loops trust these, and would reach outside the arrays.
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("the index pointers decrease")
    return matrix_edges(matrix, source.name, source.weighted)
