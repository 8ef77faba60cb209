"""Tell cells apart, and read integers, eight bytes at a time and with no Python object per cell."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netcampaign.readers.tables.cells import Cells, scans
from netcampaign.readers.tables.threads import each

_BLOCK = 2**15  # cells at a time, so that the temporary arrays stay in the cache
_FEW = 2_000  # cells, up to which a dictionary is quicker
_LONG = 256  # bytes, past which a cell is left to Python
# Drawn anew by each process, so that no file can be made to collide. No result depends on it.
_ODD = np.uint64(int.from_bytes(os.urandom(8)) | 1)
_LOW_BYTES = np.array([2 ** (8 * k) - 1 for k in range(9)], dtype=np.uint64)
_POWERS = 10 ** np.arange(19)
_ZEROS = np.uint64(0x3030303030303030)


def blocks(n: int) -> Iterator[slice]:
    """Cut ``range(n)`` into pieces that fit the cache."""
    return (slice(k, k + _BLOCK) for k in range(0, n, _BLOCK))


def load(data: bytes, starts: NDArray[Any], lengths: NDArray[Any]) -> NDArray[np.uint64]:
    """Return up to eight bytes from each start as one little-endian word, filled with zeros."""
    found = _unmasked(data, starts)
    found &= _LOW_BYTES.take(lengths, mode="clip")
    return found


def _unmasked(data: bytes, starts: NDArray[Any]) -> NDArray[np.uint64]:
    data = data.ljust(8)
    last = len(data) - 8
    view = np.ndarray(last + 1, dtype="<u8", buffer=data, strides=(1,))
    if len(starts) and starts.max() > last:
        inside = np.minimum(starts, last)
        return view[inside] >> (8 * (starts - inside)).astype(np.uint64)
    return view[starts.astype(np.intp, copy=False)]


def integers(cells: Cells) -> NDArray[Any] | None:
    """Return the values row by row, if each is an integer of at least 0 as Python writes it."""
    grid = cells if cells.starts.ndim == 2 else cells[:, None]
    values: NDArray[Any] = np.empty(grid.starts.shape, dtype=np.int32)
    compiled = scans(len(cells.data))

    def read(block: slice) -> tuple[slice, NDArray[Any] | None] | None:
        """Return what is still to be stored, if anything."""
        piece = grid[block]
        if compiled and compiled.integers(piece.text, piece.starts, piece.ends, values[block]):
            return None
        return block, _integers(piece)

    long = []
    for block, found in filter(None, each(read, blocks(len(cells)))):
        if found is None:
            return None
        if found.max() >= 2**31:
            long.append((block, found))
        else:
            values[block] = found.reshape(-1, values.shape[1])
    result = values.astype(np.int64) if long else values
    for block, found in long:
        result[block] = found.reshape(-1, values.shape[1])
    return result.ravel()


def _integers(cells: Cells) -> NDArray[np.int64] | None:
    starts, lengths = cells.starts.ravel(), (cells.ends - cells.starts).ravel()
    longest = lengths.max()
    if lengths.min() < 1 or longest > 18:
        return None
    total = np.zeros(0, dtype=np.int64)
    for offset in range(0, longest, 8):
        count = lengths if longest <= 8 else np.clip(lengths - offset, 0, 8)
        word = _unmasked(cells.data, starts + offset if offset else starts)
        if offset == 0 and ((word.astype(np.uint8) == ord("0")) & (lengths > 1)).any():
            return None
        part = _digits(word, count)
        if part is None:
            return None
        total = total * _POWERS[count] + part if offset else part
    return total


def _digits(word: NDArray[np.uint64], count: NDArray[Any]) -> NDArray[np.int64] | None:
    """Return the value of the `count` digits in each word, or None if there is anything else."""
    word ^= _ZEROS
    word <<= (64 - 8 * count).astype(np.uint64)
    if (((word + np.uint64(0x7676767676767676)) | word) & np.uint64(0x8080808080808080)).any():
        return None
    # Each product joins neighbours: digits to pairs, pairs to fours, and fours to the whole.
    for bits, mask in ((8, 0x00FF00FF00FF00FF), (16, 0x0000FFFF0000FFFF), (32, 0xFFFFFFFF)):
        word *= np.uint64(10 ** (bits // 8) * 2**bits + 1)
        word >>= np.uint64(bits)
        word &= np.uint64(mask)
    return word.view(np.int64)


def distinct_integers(
    values: NDArray[Any], compiled: Any
) -> tuple[NDArray[np.int32], NDArray[Any]]:
    """Use up `values`, and return their positions among the sorted distinct values, and those."""
    top = int(values.max())
    if top > 4 * len(values) + 10_000:
        codes, first = _number(values.astype(np.uint64))
        order = np.argsort(values[first])
        return look_up(np.argsort(order).astype(np.int32), codes), values[first][order]
    seen = np.zeros(top + 1, dtype=bool)
    if compiled:
        compiled.mark(values, seen)
    else:
        for block in blocks(len(values)):
            seen[values[block].astype(np.intp)] = True
    found = np.flatnonzero(seen)
    if len(found) == top + 1 - found[0]:  # numbered without gaps, as most networks are
        if found[0]:
            values -= found[0]
        return values.astype(np.int32, copy=False), found
    return look_up(np.cumsum(seen, dtype=np.int32) - 1, values), found


def look_up(table: NDArray[Any], codes: NDArray[Any]) -> NDArray[Any]:
    """Return ``table[codes]``, without a 64-bit copy of all of `codes`."""
    found = np.empty(len(codes), dtype=table.dtype)
    for block in blocks(len(codes)):
        table.take(codes[block], out=found[block], mode="clip")
    return found


def distinct(cells: Cells) -> tuple[NDArray[np.int32], list[str]]:
    """Return each cell's position among the distinct cells, and those as they are written."""
    if len(cells) > _FEW:
        lengths = cells.ends - cells.starts
        codes, first = _number(_hashes(cells, lengths))
        # A hash of up to eight bytes is one to one. Longer cells could collide, so compare them.
        if lengths.max() <= 8 or _all_match(cells, lengths, codes, first):
            return codes, cells[first].raw()
    index: dict[str, int] = {}
    codes = np.empty(len(cells), dtype=np.int32)
    for block in blocks(len(cells)):
        codes[block] = [index.setdefault(cell, len(index)) for cell in cells[block].raw()]
    return codes, list(index)


def _hashes(cells: Cells, lengths: NDArray[Any]) -> NDArray[np.uint64]:
    hashes = np.empty(len(cells), dtype=np.uint64)
    for block in blocks(len(cells)):
        starts, length = cells.starts[block], lengths[block]
        mixed = load(cells.data, starts, length) * _ODD
        for offset in range(8, min(length.max(), _LONG), 8):
            word = load(cells.data, starts + offset, length - offset)
            mixed = np.where(
                length > offset, (mixed ^ (mixed >> np.uint64(29)) ^ word) * _ODD, mixed
            )
        for k in np.flatnonzero(length > _LONG).tolist():
            mixed[k] = hash(cells.data[starts[k] : starts[k] + length[k]]) % 2**64
        hashes[block] = mixed
    return hashes


def _all_match(
    cells: Cells, lengths: NDArray[Any], codes: NDArray[Any], first: NDArray[Any]
) -> bool:
    """Say whether every cell equals the one that stands for its code."""
    models = cells[first]
    sizes = lengths[first]
    if not np.array_equal(look_up(sizes, codes), lengths):
        return False
    # With the hash and all other words equal, the first word is equal too.
    for offset in range(8, min(sizes.max(), _LONG), 8):
        wanted = load(cells.data, models.starts + offset, sizes - offset)
        for block in blocks(len(cells)):
            found = load(cells.data, cells.starts[block] + offset, lengths[block] - offset)
            if not np.array_equal(found, wanted.take(codes[block])):
                return False
    long = np.flatnonzero(lengths > _LONG)
    return cells[long].raw() == models[codes[long]].raw()


def _number(hashes: NDArray[np.uint64]) -> tuple[NDArray[np.int32], NDArray[np.intp]]:
    """Return a code for each hash, and for each code one place where it occurs."""
    codes = np.empty(len(hashes), dtype=np.int32)
    firsts: list[NDArray[np.intp]] = []
    table = _Table(0)
    for block in blocks(len(hashes)):
        if 2 * (table.count + _BLOCK) > len(table.codes):
            known, table = table.keys[: table.count], _Table(table.count)
            table.place(known)
        keys = hashes[block] * _ODD  # one to one, and spreads even consecutive numbers
        keys ^= keys >> np.uint64(32)
        codes[block], new = table.find_or_add(keys * _ODD)
        firsts.append(new + block.start)
    return codes, np.concatenate(firsts)


class _Table:
    """A hash table with linear probing, in which a whole block of keys probes at once."""

    def __init__(self, count: int) -> None:
        bits = (3 * (count + _BLOCK)).bit_length()
        self.shift = np.uint64(64 - bits)
        self.codes = np.full(2**bits, -1, dtype=np.int32)
        self.keys = np.empty(2 ** (bits - 1), dtype=np.uint64)
        self.count = 0

    def place(self, keys: NDArray[np.uint64]) -> None:
        """Fill an empty table with distinct keys, whose codes are their positions."""
        self.count = len(keys)
        self.keys[: len(keys)] = keys
        codes, slots = np.arange(len(keys), dtype=np.int32), (keys >> self.shift).view(np.int64)
        while len(codes):
            free = self.codes[slots] < 0
            self.codes[slots[free]] = codes[free]
            lost = self.codes[slots] != codes
            codes, slots = codes[lost], (slots[lost] + 1) % len(self.codes)

    def find_or_add(self, keys: NDArray[np.uint64]) -> tuple[NDArray[np.int32], NDArray[np.intp]]:
        """Return the codes of `keys`, and the positions of those that were added."""
        result = np.empty(len(keys), dtype=np.int32)
        waiting, slots = np.arange(len(keys)), (keys >> self.shift).view(np.int64)
        added = [waiting[:0]]
        while len(waiting):
            codes = self.codes.take(slots)
            if len(free := np.flatnonzero(codes < 0)):
                # Of the keys that want one slot, the one whose number stays there has it.
                self.codes[slots[free]] = free
                new = free[self.codes[slots[free]] == free]
                self.codes[slots[new]] = self.count + np.arange(len(new))
                self.keys[self.count : self.count + len(new)] = keys[new]
                self.count += len(new)
                added.append(waiting[new])
                codes[free] = self.codes[slots[free]]
            result[waiting] = codes
            lost = np.flatnonzero(self.keys.take(codes) != keys)
            waiting, keys, slots = waiting[lost], keys[lost], (slots[lost] + 1) % len(self.codes)
        return result, np.concatenate(added)
