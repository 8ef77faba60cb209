"""Cut text into rows of cells with NumPy. A cell is a pair of offsets until its value is needed."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netcampaign.readers.declared.spelling import quoted
from netcampaign.readers.files.decoding import tidy
from netcampaign.readers.tables.threads import each

_CHUNK = 2**19  # bytes cut at a time, so that the temporary arrays stay in the cache
COMPILED_FROM = 40 * 2**20  # bytes, below which loading the kernels costs more than they save
_NEWLINE, _TAB, _SPACE, _HASH, _PERCENT = b"\n\t #%"
UNSTORED = "#FORMULA!"  # stands for a workbook's formula that was never worked out
SHEET_ERRORS = frozenset(
    {"#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", UNSTORED}
)


@dataclass(frozen=True)
class Cells:
    """Pieces of `data`, each from its start up to its end, quotes included."""

    data: bytes
    starts: NDArray[Any]
    ends: NDArray[Any]

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: Any) -> Cells:
        return Cells(self.data, self.starts[index], self.ends[index])

    @property
    def text(self) -> NDArray[np.uint8]:
        """`data` as an array."""
        return np.frombuffer(self.data, dtype=np.uint8)

    def reshape(self, *shape: int) -> Cells:
        """Return the same cells in another shape."""
        return Cells(self.data, self.starts.reshape(shape), self.ends.reshape(shape))

    def raw(self) -> list[str]:
        """Return the cells as they are written."""
        spans = map(slice, self.starts.tolist(), self.ends.tolist())
        pieces = b"\0".join(map(self.data.__getitem__, spans))
        return pieces.decode().split("\0") if len(self) else []

    def texts(self) -> list[str]:
        """Return the cells without their quotes and outer spaces."""
        return list(map(unquote, self.raw()))

    def line(self, index: Any) -> int:
        """Return the number of the line on which a cell starts."""
        return self.data.count(b"\n", 0, int(self.starts[index])) + 1

    def lines(self) -> NDArray[np.intp]:
        """Return the number of every cell's line."""
        return np.searchsorted(np.flatnonzero(self.text == _NEWLINE), self.starts) + 1

    def rewritten(self, changes: Mapping[int, Mapping[str, str]]) -> Cells:
        """Return (R, W) cells in which some columns have new texts for old, on the same lines."""
        columns = [self[:, k].raw() for k in range(self.starts.shape[1])]
        for k, texts in changes.items():
            old = {cell: unquote(cell) for cell in set(columns[k])}
            new = {cell: quoted(texts[text]) for cell, text in old.items() if text in texts}
            columns[k] = [new.get(cell, cell) for cell in columns[k]]
        rows = [[cell.encode() for cell in row] for row in zip(*columns, strict=True)]
        breaks = np.diff(self[:, 0].lines(), prepend=1)
        lines = (b"\n" * n + b",".join(row) + b"," for n, row in zip(breaks, rows, strict=True))
        lengths = np.array([list(map(len, row)) for row in rows])
        ends = np.cumsum(lengths + 1).reshape(lengths.shape) - 1 + np.cumsum(breaks)[:, None]
        return Cells(b"".join(lines) + b"\n", ends - lengths, ends)


def unquote(cell: str) -> str:
    """Return the value of a cell."""
    cell = tidy(cell)
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "\"'":
        quote = cell[0]
        return cell[1:-1].replace(2 * quote, quote).replace("\\" + quote, quote).strip()
    return cell


@dataclass(frozen=True)
class Rows:
    """Rows of any widths: row k is ``cells[bounds[k]:bounds[k + 1]]``."""

    cells: Cells
    bounds: NDArray[Any]
    #: the first cells of the lines that were taken for comments, but may be rows
    doubtful: Cells | None = None

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @cached_property
    def widths(self) -> NDArray[Any]:
        """(R,) the number of cells in each row."""
        return np.diff(self.bounds)

    def columns(self) -> NDArray[Any]:
        """Return each cell's place in its row, from 0."""
        return np.asarray(np.arange(len(self.cells)) - np.repeat(self.bounds[:-1], self.widths))

    def all_have(self, width: int) -> bool:
        """Say whether every row has `width` cells, without the memory that `widths` takes."""
        pieces = (self.bounds[k : k + _CHUNK // 8 + 1] for k in range(0, len(self), _CHUNK // 8))
        return all((np.diff(bounds) == width).all() for bounds in pieces)

    def row(self, k: int) -> list[str]:
        """Return the values of one row."""
        return self.cells[self.bounds[k] : self.bounds[k + 1]].texts()

    def line(self, k: int) -> int:
        """Return the number of the line on which a row starts."""
        return self.cells.line(self.bounds[k])

    def between(self, first: int, last: int) -> Rows:
        """Return the rows from `first` up to `last`."""
        if (first, last) == (0, len(self)):
            return self
        bounds = self.bounds[first : last + 1]
        cells = self.cells[bounds[0] : bounds[-1]]
        return replace(self, cells=cells, bounds=bounds - bounds[0] if first else bounds)

    def where(self, keep: NDArray[np.bool_]) -> Rows:
        """Return the rows for which `keep` is true."""
        widths = self.widths
        return replace(self, cells=self.cells[np.repeat(keep, widths)], bounds=_sums(widths[keep]))

    def keeping(self, keep: NDArray[np.bool_]) -> Rows:
        """Return the same rows with only the cells for which `keep` is true."""
        return replace(self, cells=self.cells[keep], bounds=np.r_[0, np.cumsum(keep)][self.bounds])

    def pairs(self, values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Pair the first of each row's `values`, of which each cell has one, with its others."""
        firsts = self.bounds[:-1]
        return np.repeat(values[firsts], self.widths - 1), np.delete(values, firsts)


def _sums(widths: NDArray[Any]) -> NDArray[Any]:
    bounds = np.zeros(len(widths) + 1, dtype=widths.dtype)
    np.cumsum(widths, out=bounds[1:])
    return bounds


def scans(size: int) -> Any:
    """Return the module of compiled scans if `size` bytes of text repay loading it, else None."""
    return import_module("netcampaign.readers.tables.scanning") if size >= COMPILED_FROM else None


def split(data: bytes, separator: str, start: int = 0, end: int | None = None) -> Rows:
    """Cut whole lines of `data` into rows, leaving out empty rows and comments.

    The separator " " stands for any run of spaces and tabs.
    """
    end = len(data) if end is None else end
    plain = _hide_quoted(data, separator, start, end)
    buffer = np.frombuffer(plain, dtype=np.uint8)
    kind = np.int32 if len(data) < 2**31 - 64 else np.int64
    compiled = scans(end - start)

    def cut(chunk: tuple[int, int]) -> tuple[Any, ...]:
        a, b = chunk
        if compiled and b - a < 2**31 and (found := compiled.cut(buffer[a:b], ord(separator))):
            return a, b, *found, False
        left, right, width = _cut(buffer[a:b], separator, plain.find(b" ", a, b) >= 0)
        if marks := any(plain.find(mark, a, b) >= 0 for mark in b"#%/`"):
            firsts = left[np.cumsum(width) - width]
            keep = ~_comments(buffer[a:b], firsts)
            kept, lead = np.repeat(keep, width), buffer[a:b][firsts[keep]]
            left, right, width = left[kept], right[kept], width[keep]
            marks = bool(((lead == _HASH) | (lead == _PERCENT)).any())
        return a, b, left, right, np.cumsum(width), marks

    starts, ends, bounds = (np.zeros(size, dtype=kind) for size in (0, 0, 1))
    filled, count, marked = 0, 1, False
    for a, b, left, right, lasts, marks in each(cut, _chunks(plain, start, end)):
        marked |= marks
        share = (b - start) / (end - start)
        starts = _extended(starts, filled, left, a, share)
        ends = _extended(ends, filled, right, a, share)
        bounds = _extended(bounds, count, lasts, filled, share)
        filled, count = filled + len(left), count + len(lasts)
    rows = Rows(Cells(data, starts[:filled], ends[:filled]), bounds[:count])
    return _without_tight_comments(rows, buffer) if marked else rows


def _extended(
    array: NDArray[Any], filled: int, values: NDArray[Any], offset: int, share: float
) -> NDArray[Any]:
    """Write ``values + offset`` behind what is `filled`, which makes it a `share` of the whole."""
    size = filled + len(values)
    if size > len(array):
        # Pages are taken only once they are written, so room to spare costs nothing.
        array, old = np.empty(int(1.5 * size / share), dtype=array.dtype), array
        array[:filled] = old[:filled]
    np.add(values, offset, out=array[filled:size], dtype=array.dtype, casting="unsafe")
    return array


def _chunks(data: bytes, start: int, end: int) -> Iterator[tuple[int, int]]:
    while start < end:
        stop = data.find(b"\n", min(start + _CHUNK, end - 1), end) + 1 or end
        yield start, stop
        start = stop


def _breaks(chunk: NDArray[np.uint8], separator: str) -> NDArray[np.bool_]:
    breaks = (chunk == ord(separator)) | (chunk == _NEWLINE)
    return breaks | (chunk == _TAB) if separator == " " else breaks


def _cut(chunk: NDArray[np.uint8], separator: str, spaces: bool) -> tuple[NDArray[Any], ...]:
    """Return the starts and ends of the cells, and the widths of the rows that are not empty."""
    ends = np.flatnonzero(_breaks(chunk, separator))
    starts = np.zeros_like(ends)
    np.add(ends[:-1], 1, out=starts[1:])
    last = np.flatnonzero(chunk.take(ends) == _NEWLINE)
    widths = np.diff(last, prepend=-1)
    if spaces and separator != " ":
        solid = np.flatnonzero(chunk != _SPACE)  # holds every break, so a search always ends
        starts = solid[np.searchsorted(solid, starts)]
        ends = np.maximum(starts, np.r_[-1, solid][np.searchsorted(solid, ends)] + 1)
    full = ends > starts
    if full.all():
        return starts, ends, widths
    counts = np.add.reduceat(full, last - widths + 1, dtype=np.intp)
    keep = full if separator == " " else np.repeat(counts > 0, widths)
    return starts[keep], ends[keep], (counts if separator == " " else widths)[counts > 0]


def _comments(chunk: NDArray[np.uint8], firsts: NDArray[Any]) -> NDArray[np.bool_]:
    """Find the rows that are comments beyond doubt, as "# text" is and "#text" is not."""
    a, b = chunk[firsts], chunk.take(firsts + 1, mode="clip")
    loose = (b <= _SPACE) | (a == b)
    return (((a == _HASH) | (a == _PERCENT)) & loose) | ((a == b) & np.isin(a, list(b"/`")))


def _without_tight_comments(rows: Rows, buffer: NDArray[np.uint8]) -> Rows:
    """Drop rows such as "#text", unless the labels of this file are hashtags."""
    firsts, widths = rows.bounds[:-1], rows.widths
    lead = buffer[rows.cells.starts[firsts]]
    marked = (lead == _HASH) | (lead == _PERCENT)
    suspects = np.flatnonzero(marked)
    marked[suspects] = [cell not in SHEET_ERRORS for cell in rows.cells[firsts[suspects]].raw()]
    if not marked.any():
        return rows
    seconds = rows.cells[firsts[widths > 1] + 1]
    tagged = (buffer[seconds.starts] == _HASH) & (seconds.ends - seconds.starts > 1)
    if tagged.any() or (len(rows) > 1 and (lead == _HASH).all() and np.ptp(widths) == 0):
        marked &= (lead != _HASH) | (widths == 1)
    rest = rows.where(~marked)
    if not len(rest):
        return rest
    return replace(rest, doubtful=rows.cells[firsts[marked & (widths == rest.widths[-1])]])


def _hide_quoted(data: bytes, separator: str, start: int, end: int) -> bytes:
    """Return `data` with a letter for each character inside quotes, where nothing separates."""
    if data.find(b'"', start, end) >= 0:
        quote = b'"'
    elif data.find(b"'", start, min(end, start + _CHUNK)) >= 0:
        quote = b"'"
    else:
        return data
    buffer = np.frombuffer(data, dtype=np.uint8, count=end).copy()
    for a, b in _chunks(data, start, end):
        if not _hide_simple(buffer[a:b], separator, quote[0]):
            # A quote may now span lines, or be part of a name. Only a scan can tell.
            gap = rb" \t" if separator == " " else re.escape(separator.encode())
            pad = b"" if separator == " " else b" *+"
            inner = rb'(?:[^"\\]++|""|\\"(?![%b\n])|\\)*+' % gap
            inner = inner if quote == b'"' else rb"[^'\n]*+"
            cell = rb"(?<![^%b\n])%b%b(%b)%b%b(?=[%b\n])" % (
                gap,
                pad,
                quote,
                inner,
                quote,
                pad,
                gap,
            )
            for match in re.compile(rb"(?m)^[#%] .*|" + cell).finditer(data, a, end):
                if match[1]:
                    buffer[match.start(1) : match.end(1)] = ord("x")
            break
    return buffer.tobytes()


def _hide_simple(chunk: NDArray[np.uint8], separator: str, quote: int) -> bool:
    """Hide what is quoted, if all quotes enclose whole cells within one line."""
    marks = chunk == quote
    at = np.flatnonzero(marks)
    # The index -1 finds the line feed that ends the chunk, which serves as well as the one before.
    outside = np.r_[chunk[at[::2] - 1], chunk.take(at[1::2] + 1, mode="clip")]
    if not (_breaks(outside, separator) | (outside == quote)).all():
        return False
    inside = np.logical_xor.accumulate(marks)
    if (inside & (chunk == _NEWLINE)).any():
        return False
    np.putmask(chunk, inside & ~marks, ord("x"))
    return True
