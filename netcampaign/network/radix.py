"""Sort millions of entries into a CSR matrix, in pieces that fit the cache.

One pass deals the entries into buckets of neighbouring rows. Within a bucket an entry is one 32-bit
key, the rest of its row above its column, so the array of keys can become the matrix's indices.
Kernels index with unsigned numbers, which spares the test for negative ones.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from netcampaign.base.compiling import kernel, over_rows, thread_count

_BUCKET_BITS = 10  # so few buckets that the end of each stays in the cache, if the keys allow
_DIGIT_BITS = 11  # three digits cover a key
_DIGITS = 2**_DIGIT_BITS
_LEAST_LOAD = 256  # entries per bucket, below which its table of digits costs more than it saves


def merge(
    n: int,
    rows: NDArray[np.int32],
    columns: NDArray[np.int32],
    weights: NDArray[np.float64] | None,
    keep: NDArray[np.bool_],
    both_ways: bool,
) -> tuple[csr_array, bool] | None:
    """Return the matrix of the kept entries, and whether any repeats disagreed.

    Of repeats, the largest weight stays. The result is None if the matrix is too empty to gain.
    """
    column_bits = (n - 1).bit_length()
    row_bits = min(32 - column_bits, max(column_bits - _BUCKET_BITS, 0))
    buckets, parts = ((n - 1) >> row_bits) + 1, thread_count()
    if len(rows) < _LEAST_LOAD * buckets:
        return None
    entries = rows, columns, keep, both_ways, row_bits
    cuts = np.array([len(rows) * k // parts for k in range(parts + 1)])
    counts = np.zeros((parts, buckets), dtype=np.uint32)
    if not all(over_rows(_count, range(parts + 1), cuts, *entries, n, counts)):
        raise ValueError(f"An entry lies outside the matrix of {n} rows.")
    # Each thread has a stretch of its own in each bucket.
    firsts = np.r_[0, np.cumsum(counts.T, dtype=np.int64)]
    places = firsts[:-1].reshape(buckets, parts).T.astype(np.uint32, order="C")
    firsts = firsts[::parts].copy()
    keys = np.empty(firsts[-1], dtype=np.uint32)
    data = np.empty(0 if weights is None else len(keys))
    given = np.empty(0) if weights is None else weights
    over_rows(_deal, range(parts + 1), cuts, *entries, column_bits, given, places, keys, data)

    shares = [0, *np.searchsorted(firsts, np.arange(1, parts) * len(keys) // parts), buckets]
    indptr = np.zeros(n + 1, dtype=np.int32)
    done = over_rows(_finish, shares, firsts, row_bits, column_bits, keys, data, indptr[1:])
    size = 0
    for first, (last, _) in zip(firsts[shares[:-1]], done, strict=True):
        if size < first:  # close the gap that the repeats left
            for array in (keys, data) if len(data) else (keys,):
                array[size : size + last - first] = array[first:last]
        size += last - first
    np.cumsum(indptr, out=indptr)
    values = np.ones(size, dtype=bool) if weights is None else _trimmed(data, size)
    matrix = csr_array((values, _trimmed(keys, size).view(np.int32), indptr), shape=(n, n))
    matrix.has_canonical_format = True
    return matrix, any(differ for _, differ in done)


def _trimmed(array: NDArray[Any], size: int) -> NDArray[Any]:
    """Return the start of `array`: a copy, if a view would hold on to much more."""
    return array[:size] if size > 0.9 * len(array) else array[:size].copy()


@kernel
def _count(
    part: int,
    _: int,
    cuts: NDArray[Any],
    rows: NDArray[Any],
    columns: NDArray[Any],
    keep: NDArray[Any],
    both_ways: bool,
    row_bits: int,
    n: int,
    counts: NDArray[Any],
) -> bool:
    """Count a part's entries in each bucket, and say whether all lie inside the matrix."""
    count = counts[part]
    for k in range(np.uint64(cuts[part]), np.uint64(cuts[part + 1])):
        if keep[k]:
            row, column = np.uint32(rows[k]), np.uint32(columns[k])
            if row >= n or column >= n:
                return False
            count[np.uint32(row >> row_bits)] += 1
            if both_ways:
                count[np.uint32(column >> row_bits)] += 1
    return True


@kernel
def _deal(
    part: int,
    _: int,
    cuts: NDArray[Any],
    rows: NDArray[Any],
    columns: NDArray[Any],
    keep: NDArray[Any],
    both_ways: bool,
    row_bits: int,
    column_bits: int,
    weights: NDArray[Any],
    places: NDArray[Any],
    keys: NDArray[Any],
    data: NDArray[Any],
) -> None:
    """Put the keys and weights of a part's entries in their buckets."""
    place, rest, weighted = places[part], (1 << row_bits) - 1, len(data) > 0
    for k in range(np.uint64(cuts[part]), np.uint64(cuts[part + 1])):
        if keep[k]:
            row, column = rows[k], columns[k]
            for _ in range(1 + both_ways):
                bucket = np.uint32(row >> row_bits)
                at = place[bucket]
                place[bucket] = at + 1
                keys[at] = (row & rest) << column_bits | column
                if weighted:
                    data[at] = weights[k]
                row, column = column, row


@kernel
def _finish(
    low: int,
    high: int,
    firsts: NDArray[Any],
    row_bits: int,
    column_bits: int,
    keys: NDArray[Any],
    data: NDArray[Any],
    lengths: NDArray[Any],
) -> tuple[int, bool]:
    """Sort buckets, and turn their keys into columns, each once and without gaps.

    Return where those end, and whether any repeats disagreed.
    """
    weighted, room = len(data) > 0, 0
    for bucket in range(low, high):
        room = max(room, firsts[bucket + 1] - firsts[bucket])
    spare_keys, spare_data = np.empty(room, np.uint32), np.empty(room * weighted)
    places = np.empty((3, _DIGITS), np.uint32)
    end, differ, mask = firsts[low], False, (1 << column_bits) - 1
    for bucket in range(low, high):
        first, last = firsts[bucket], firsts[bucket + 1]
        _sort(keys[first:last], data[first:last], spare_keys, spare_data, places)
        length, previous = lengths[bucket << row_bits :], -1
        for k in range(np.uint64(last - first)):
            key = np.int64(spare_keys[k])
            if key != previous:
                keys[np.uint64(end)] = key & mask
                if weighted:
                    data[np.uint64(end)] = spare_data[k]
                length[np.uint64(key >> column_bits)] += 1
                end, previous = end + 1, int(key)
            elif weighted and spare_data[k] != data[end - 1]:
                data[end - 1], differ = max(spare_data[k], data[end - 1]), True
    return end, differ


@kernel
def _sort(
    keys: NDArray[Any],
    data: NDArray[Any],
    sorted_keys: NDArray[Any],
    sorted_data: NDArray[Any],
    places: NDArray[Any],
) -> None:
    """Use up `keys` and `data` to fill the sorted arrays, by one digit after another."""
    weighted, size = len(data) > 0, np.uint64(len(keys))
    places.fill(0)
    for k in range(size):
        for digit in range(3):
            places[digit, np.uint32(keys[k] >> digit * _DIGIT_BITS & _DIGITS - 1)] += 1
    for digit in range(3):
        place, total = places[digit], 0
        for value in range(_DIGITS):
            place[value], total = total, total + place[value]
        for k in range(size):
            key = keys[k]
            slot = np.uint32(key >> digit * _DIGIT_BITS & _DIGITS - 1)
            at = place[slot]
            place[slot] = at + 1
            sorted_keys[at] = key
            if weighted:
                sorted_data[at] = data[k]
        keys, data, sorted_keys, sorted_data = sorted_keys, sorted_data, keys, data
