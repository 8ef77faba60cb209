"""The bytes that Arrow's data would take, found before it is unpacked."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def of_array(array: Any) -> int:
    """Return the bytes of an array with each text written out, and at least one for each value."""
    array = getattr(array, "storage", array)
    kind = array.type
    if pa.types.is_dictionary(kind):
        return len(array) + (pc.sum(_lengths(array.dictionary).take(array.indices)).as_py() or 0)
    if pa.types.is_struct(kind):
        return len(array) + sum(map(of_array, array.flatten()))
    if hasattr(array, "values"):  # lists, maps and runs
        repeats = len(array) if pa.types.is_run_end_encoded(kind) else 1
        return len(array) + repeats * of_array(array.values)
    return len(array) + (pc.sum(_lengths(array)).as_py() or 0)


def _lengths(array: Any) -> Any:
    """Return the length of each text, and 0 for other values."""
    name = str(array.type)
    if name in ("string_view", "binary_view") and len(array):
        views = np.frombuffer(array.buffers()[1], "<i4")  # four words each, the length first
        return pa.array(views[::4][array.offset : array.offset + len(array)])
    if name.endswith(("string", "binary")) or pa.types.is_fixed_size_binary(array.type):
        return pc.binary_length(array)
    return pa.array(np.zeros(len(array), np.int8))


def of_feather(data: bytes) -> int:
    """Return the bytes of a Feather file's compressed buffers, each of which starts with its size.

    pyarrow does not tell them, so they are looked up as Arrow's File.fbs and Message.fbs say.
    """
    footer_end = len(data) - len(b"ARROW1") - 4
    footer = _follow(data, footer_end - _number(data, "<i", footer_end))
    size = 0
    for slot in (2, 3):  # the blocks of dictionaries, and those of records
        for start, head, _ in _structs(data, _field(data, footer, slot), "<qi4xq"):
            prefix = 8 if _number(data, "<i", start) == -1 else 4
            batch = _field(data, _follow(data, start + prefix), 2)
            batch = _field(data, batch, 1) if slot == 2 else batch
            if _field(data, batch, 3):  # its compression
                buffers = _structs(data, _field(data, batch, 2), "<qq")
                sizes = (_number(data, "<q", start + head + at) for at, n in buffers if n)
                size += sum(max(unpacked, 0) for unpacked in sizes)
    return size


def _number(data: bytes, layout: str, at: int) -> int:
    return int(struct.unpack_from(layout, data, at)[0])


def _follow(data: bytes, at: int) -> int:
    return at + _number(data, "<I", at)


def _field(data: bytes, table: int, slot: int) -> int:
    """Return where a FlatBuffers table's field points to, or 0 if it is absent."""
    slots = table - _number(data, "<i", table)
    entry = 4 + 2 * slot
    offset = _number(data, "<H", slots + entry) if entry < _number(data, "<H", slots) else 0
    return _follow(data, table + offset) if offset else 0


def _structs(data: bytes, vector: int, layout: str) -> list[tuple[int, ...]]:
    size = _number(data, "<I", vector) * struct.calcsize(layout) if vector else 0
    return list(struct.iter_unpack(layout, data[vector + 4 : vector + 4 + size]))
