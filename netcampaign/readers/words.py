"""Tell cells apart, and read integers, eight bytes at a time and with no Python object per cell."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netcampaign.readers.cells import Cells

_BLOCK = 2**15  # cells at a time, so that the temporary arrays stay in the cache
_FEW = 2_000  # cells, up to which a dictionary is quicker
_LONG = 256  # bytes, past which a cell is left to Python
_ODD = np.uint64(0x9E3779B97F4A7C15)
_LOW_BYTES = np.array([2 ** (8 * k) - 1 for k in range(9)], dtype=np.uint64)
_POWERS = 10 ** np.arange(19)
_ZEROS = np.uint64(0x3030303030303030)


def blocks(n: int) -> Iterator[slice]:
    """Cut ``range(n)`` into pieces that fit the cache."""
    return (slice(k, k + _BLOCK) for k in range(0, n, _BLOCK))


def load(data: bytes, starts: NDArray[Any], lengths: NDArray[Any]) -> NDArray[np.uint64]:
    """Return up to eight bytes from each start as one little-endian word, filled with zeros."""
    data = data.ljust(8)
    last = len(data) - 8
    view = np.ndarray(last + 1, dtype="<u8", buffer=data, strides=(1,))
    if len(starts) and starts.max() > last:
        inside = np.minimum(starts, last)
        found = view[inside] >> (8 * (starts - inside)).astype(np.uint64)
    else:
        found = view[starts.astype(np.intp)]
    found &= _LOW_BYTES.take(lengths, mode="clip")
    return found


def integers(cells: Cells) -> NDArray[Any] | None:
    """Return the cells' values, if each is written as Python writes an integer of at least 0."""
    values = np.empty(len(cells), dtype=np.int32)
    for block in blocks(len(cells)):
        starts = cells.starts[block]
        lengths = cells.ends[block] - starts
        longest = lengths.max()
        if lengths.min() < 1 or longest > 18:
            return None
        if longest > 9:
            values = values.astype(np.int64, copy=False)
        total = np.zeros(0, dtype=np.int64)
        for offset in range(0, longest, 8):
            count = lengths if longest <= 8 else np.clip(lengths - offset, 0, 8)
            word = load(cells.data, starts + offset, count)
            if offset == 0 and (((word & np.uint64(0xFF)) == ord("0")) & (lengths > 1)).any():
                return None
            part = _digits(word, count)
            if part is None:
                return None
            total = total * _POWERS[count] + part if offset else part
        values[block] = total
    return values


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


def distinct_integers(values: NDArray[Any]) -> tuple[NDArray[np.int32], NDArray[Any]]:
    """Return each value's position among the sorted distinct values, and those values."""
    top = int(values.max())
    if top > 4 * len(values) + 10_000:
        codes, first = _number(values.astype(np.uint64) * _ODD)
        order = np.argsort(values[first])
        return look_up(np.argsort(order).astype(np.int32), codes), values[first][order]
    seen = np.zeros(top + 1, dtype=bool)
    for block in blocks(len(values)):
        seen[values[block].astype(np.intp)] = True
    return look_up(np.cumsum(seen, dtype=np.int32) - 1, values), np.flatnonzero(seen)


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
    keys = np.sort(hashes)
    keys = keys[np.r_[True, keys[1:] != keys[:-1]]]
    # The top bits of a hash lead to its key, or to just before it.
    bits = len(keys).bit_length() + 1
    shift = np.uint64(64 - bits)
    sizes = np.bincount((keys >> shift).astype(np.intp), minlength=2**bits)
    directory = (np.cumsum(sizes) - sizes).astype(np.int32)
    codes = np.empty(len(hashes), dtype=np.int32)
    first = np.empty(len(keys), dtype=np.intp)
    for block in blocks(len(hashes)):
        wanted = hashes[block]
        guess = directory.take((wanted >> shift).view(np.int64)).astype(np.intp)
        wrong = np.flatnonzero(keys.take(guess) != wanted)
        for _ in range(4):
            guess[wrong] += 1
            wrong = wrong[keys.take(guess[wrong]) != wanted[wrong]]
        guess[wrong] = np.searchsorted(keys, wanted[wrong])
        codes[block] = guess
        first[guess] = np.arange(block.start, block.start + len(guess))
    return codes, first
