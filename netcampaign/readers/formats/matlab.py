"""MATLAB files of versions 5 to 7.2.

SciPy's reader trusts the sizes and types that a file declares, so that a damaged one can exhaust
the memory or crash the process. This one reads only numeric matrices, and structs that hold them.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from netcampaign.network.edges import Edges
from netcampaign.readers.formats import variables
from netcampaign.readers.source import Source

_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED = 14, 15  # types of elements
_STRUCT, _SPARSE, _NUMERIC = 2, 5, range(6, 16)  # classes of matrices
_COMPLEX, _LOGICAL = 0x800, 0x200  # their flags
_OTHER = np.zeros(0, dtype=object)


def read(source: Source) -> Edges:
    """Return the edges of a dense or sparse matrix, which may be a field of a struct."""
    order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(source.data[124:128])
    if order is None:
        raise source.error(
            "is not a MATLAB file of version 5 to 7.2, or is truncated. Save it again with "
            "save(file, 'A', '-v7')."
        )
    arrays: dict[str, Any] = {}
    with source.library("a MATLAB file"):
        size = 0
        for kind, content in _elements(memoryview(source.data)[128:], order):
            if kind == _COMPRESSED:
                declared = struct.unpack(order + "II", zlib.decompressobj().decompress(content, 8))
                size += declared[1]
                source.check_size(size)
                stream = zlib.decompressobj()
                whole = stream.decompress(content, declared[1] + 16)
                if not stream.eof:  # so its checksum was not reached
                    raise ValueError("a variable is not of its declared size")
                kind, content = next(_elements(memoryview(whole), order))
            if kind == _MATRIX:
                arrays.update(_variables(source, content, order, []))
        return variables.edges(source, arrays)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the content of each element."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # up to four bytes share eight with their tag
            yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
            at += 8
        elif at + 8 + size > len(data):
            raise ValueError("a variable ends after the file")
        else:
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _variables(source: Source, data: memoryview, order: str, path: list[str]) -> dict[str, Any]:
    """Return a matrix under its name, or the fields of a struct under names such as Problem.A."""
    if not data:
        return {}
    if len(path) > min(source.limits.depth, 200):
        raise source.too_much("depth", "nests its structs too deeply")
    parts = _elements(data, order)

    def numbers() -> Any:
        kind, content = next(parts)
        return np.frombuffer(content, order + _TYPES[kind])

    flags = int(numbers()[0])
    shape = tuple(numbers().tolist())
    path = path or [bytes(next(parts)[1]).decode(errors="replace"), ""]
    if path[-1]:
        next(parts)  # a field's own name is empty
    path = [name for name in path if name]
    name, kind = ".".join(path), flags & 0xFF
    if kind == _STRUCT and math.prod(shape) == 1:
        length, names = int(numbers()[0]), bytes(next(parts)[1])
        found = {}
        for at, (_, content) in zip(range(0, len(names), length or 1), parts, strict=True):
            field = names[at : at + length].partition(b"\0")[0].decode(errors="replace")
            found.update(_variables(source, content, order, [*path, field]))
        return found
    if flags & _COMPLEX or not (kind == _SPARSE or kind in _NUMERIC):
        return {name: _OTHER} if name else {}
    if kind != _SPARSE:
        return {name: numbers().reshape(shape, order="F")} if name else {}
    rows, pointers = numbers().astype(np.int64), numbers().astype(np.int64)
    count = min(int(pointers[-1]), len(rows))
    values = np.ones(count) if flags & _LOGICAL else numbers()[:count].astype(np.float64)
    return {name: sparse.csc_array((values, rows[:count], pointers), shape=shape)}
