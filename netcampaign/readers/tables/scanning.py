"""Compiled scans of large files. Each takes only a plain block, and leaves any other to NumPy.

They index with unsigned numbers, which spares the test for negative ones.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from netcampaign.base.compiling import kernel

_NEWLINE, _TAB, _SPACE, _HASH, _PERCENT, _SLASH, _TICK, _POINT, _ZERO = b"\n\t #%/`.0"
_ONE = np.uint64(1)
_POWERS = (10 ** np.arange(16)).astype(np.float64)


@kernel
def cut(chunk: NDArray[np.uint8], separator: int) -> tuple[NDArray[Any], ...] | None:
    """Return the starts and ends of the cells, and the number of cells up to each row's end.

    Plain lines have no empty cell, no padding, and nothing that could start a comment.
    """
    mark = np.uint8(separator)
    other = np.uint8(_TAB if separator == _SPACE else separator)
    padding = np.uint8(_HASH if separator == _SPACE else _SPACE)
    cells, odd = np.int32(0), False
    for k in range(len(chunk)):
        c = chunk[k]
        cells = np.int32(cells + ((c == mark) | (c == other) | (c == _NEWLINE)))
        odd |= (c == padding) | (c == _HASH) | (c == _PERCENT) | (c == _SLASH) | (c == _TICK)
    if odd:
        return None
    # Writing at every step, and moving on only at a break, leaves no branch to mispredict.
    breaks = np.zeros(256, np.uint8)
    breaks[mark] = breaks[other] = breaks[_NEWLINE] = 1
    ends, at = np.empty(cells + 1, np.int32), np.uint64(0)
    for k in range(len(chunk)):
        ends[at] = k
        at += breaks[chunk[k]]
    starts, bounds = np.empty(cells, np.int32), np.empty(cells, np.int32)
    start, rows = 0, np.uint64(0)
    for k in range(cells):
        end = ends[k]
        if end == start:
            return None
        starts[k], bounds[rows], start = start, k + 1, end + 1
        rows += np.uint64(chunk[np.uint32(end)] == _NEWLINE)
    return starts, ends[:cells], bounds[:rows]


@kernel
def integers(
    text: NDArray[np.uint8], starts: NDArray[Any], ends: NDArray[Any], values: NDArray[np.int32]
) -> bool:
    """Fill `values` if all of the (R, W) cells have 1 to 9 digits, and no needless zero first."""
    for row in range(starts.shape[0]):
        for column in range(starts.shape[1]):
            at, end = np.uint64(starts[row, column]), np.uint64(ends[row, column])
            length = np.int64(end - at)
            if length < 1 or length > 9 or (text[at] == _ZERO and length > 1):
                return False
            value = np.int64(0)
            while at < end:
                digit = np.uint8(text[at] - _ZERO)
                if digit > 9:
                    return False
                value = 10 * value + digit
                at += _ONE
            values[row, column] = value
    return True


@kernel
def decimals(
    text: NDArray[np.uint8], starts: NDArray[Any], ends: NDArray[Any], values: NDArray[np.float64]
) -> bool:
    """Fill `values` if all cells have 1 to 15 digits, and at most one decimal point."""
    for k in range(len(starts)):
        at, end = np.uint64(starts[k]), np.uint64(ends[k])
        value, digits, whole = np.int64(0), 0, -1
        while at < end:
            digit = np.uint8(text[at] - _ZERO)
            if digit <= 9:
                value, digits = 10 * value + digit, digits + 1
            elif text[at] == _POINT and whole < 0:
                whole = digits
            else:
                return False
            at += _ONE
        if not 0 < digits <= 15:
            return False
        # Both numbers are exact, so the quotient is correctly rounded.
        values[k] = value / _POWERS[digits - whole if whole >= 0 else 0]
    return True


@kernel
def mark(values: NDArray[Any], seen: NDArray[np.bool_]) -> None:
    """Set ``seen[values]``."""
    for k in range(len(values)):
        seen[np.uint64(values[k])] = True


@kernel
def spell(values: NDArray[Any]) -> NDArray[np.uint8]:
    """Return integers of at least 0 as text, with a space before each."""
    text = np.empty(20 * len(values), np.uint8)
    at = len(text)
    for k in range(len(values) - 1, -1, -1):
        value = np.uint64(values[k])
        while True:
            at -= 1
            text[at] = _ZERO + value % np.uint64(10)
            value //= np.uint64(10)
            if not value:
                break
        at -= 1
        text[at] = _SPACE
    return text[at:]
