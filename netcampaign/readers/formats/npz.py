"""Matrices saved by SciPy's `save_npz`, or by NumPy. Nothing is ever unpickled."""

from __future__ import annotations

import io
import math
from typing import Any

import numpy as np
from scipy import sparse

from netcampaign.network.edges import Edges
from netcampaign.readers.formats import variables
from netcampaign.readers.source import Source


def read(source: Source) -> Edges:
    """Return the edges of a sparse matrix, or of a square array."""
    with source.library("a NumPy file"):
        if source.data.startswith(b"\x93NUMPY"):
            arrays = {"array": _array(source, source.data)}
        else:
            archive = source.archive()
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            arrays = {name[:-4]: _array(source, archive.read(name)) for name in names}
        if {"format", "shape", "data"} <= arrays.keys():
            arrays = {"matrix": _sparse(source, arrays)}
        return variables.edges(source, arrays)


def _array(source: Source, data: bytes) -> Any:
    """Return a view of the array in `data`, so that a false header takes no memory."""
    stream = io.BytesIO(data)
    npy = np.lib.format
    old = npy.read_magic(stream) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
        stream
    )
    if dtype.hasobject:
        raise source.error(
            "holds pickled Python objects, which are never loaded. Save the matrix with "
            "scipy.sparse.save_npz."
        )
    if math.prod(shape) * dtype.itemsize > len(data) - stream.tell():
        raise source.error(f"declares an array of shape {shape} but holds less. It is truncated.")
    return np.ndarray(shape, dtype, data, stream.tell(), order="F" if fortran else "C")


def _sparse(source: Source, arrays: dict[str, Any]) -> Any:
    form, shape, data = arrays["format"].item(), tuple(arrays["shape"].tolist()), arrays["data"]
    form = form.decode() if isinstance(form, bytes) else form
    source.check_nodes(max(shape))
    if form == "coo":
        coords = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
        return sparse.coo_array((data, tuple(coords)), shape=shape, copy=True)
    if form == "dia":
        return sparse.dia_array((data, arrays["offsets"]), shape=shape, copy=True)
    kind = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}[form]
    return kind((data, arrays["indices"], arrays["indptr"]), shape=shape, copy=True)
