"""Numbers as people write them, with decimal commas and marks between thousands."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from netcampaign.network.headers import some
from netcampaign.readers.source import Source
from netcampaign.readers.tables import words
from netcampaign.readers.tables.cells import Cells, scans, unquote
from netcampaign.readers.tables.threads import each

_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ',.])\d{3}(\1\d{3})*(?!\1)([.,]\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: is it above one or a thousand?
_SIGN = re.compile(r"^[$€£¥]|[$€£¥%]$")  # as a spreadsheet formats money and shares


def is_number(text: str) -> bool:
    """Say whether `text` is a number in any of the usual notations."""
    return len(text) < 400 and bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def is_zero(text: str) -> bool:
    """Say whether `text` is 0 in any notation, false, or empty."""
    return re.fullmatch(r"-?0*([.,]0*)?(e[-+]0+)?|false", text.lower()) is not None


def numbers(source: Source, cells: Cells, separator: str = " ") -> NDArray[np.float64]:
    """Return the values of `cells`, with NaN for all that are not finite numbers."""
    values = np.empty(len(cells))
    compiled = scans(len(cells.data))

    def fill(block: slice) -> bool:
        piece = cells[block]
        if compiled and compiled.decimals(piece.text, piece.starts, piece.ends, values[block]):
            return True
        if (plain := _plain(piece)) is not None:
            values[block] = plain
        return plain is not None

    if not all(each(fill, words.blocks(len(cells)))):
        values = _written(source, cells, separator)
    values[np.isinf(values)] = np.nan
    return values


def weights(
    source: Source, cells: Cells, separator: str = " ", noun: str = "weight"
) -> NDArray[np.float64]:
    """Return the values of `cells`, which must be finite and at least 0."""
    values = numbers(source, cells, separator)
    if len(bad := np.flatnonzero(~(values >= 0))):
        raise source.error(
            f"has the {noun} {some(cells[bad[:1]].texts())}, but a {noun} must be a finite number "
            f"of at least 0. Correct it{', or leave out weighted=True' * source.weighted}.",
            cells.line(bad[0]),
        )
    return values


def edge_values(source: Source, cells: Cells) -> NDArray[np.float64]:
    """Return the values of `cells`, which may be negative unless they are used as weights."""
    if source.weighted:
        return weights(source, cells)
    values = numbers(source, cells)
    if len(bad := np.flatnonzero(np.isnan(values))):
        raise source.error(
            f"has {some(cells[bad[:1]].texts())} in place of a number. Correct it.",
            cells.line(bad[0]),
        )
    return values


def _plain(cells: Cells) -> NDArray[np.float64] | None:
    """Convert cells that all are as a program writes them; otherwise return None."""
    lengths = cells.ends - cells.starts
    longest = int(lengths.max())
    if longest > 32:
        return None
    offsets = range(0, max(longest, 1), 8)
    packed = np.stack([words.load(cells.data, cells.starts + k, lengths - k) for k in offsets], 1)
    packed = packed.astype("<u8", copy=False)
    letters = packed.view(np.uint8)
    if 0 < longest <= 15:
        # Up to 15 digits, and the power of ten, are exact, so the quotient is correctly rounded.
        places = np.ascontiguousarray(letters[:, :longest].T)
        digits, points = places - np.uint8(ord("0")), places == ord(".")
        real = digits < 10
        valid = (real | points | (places == 0)).all() and real.any(0).all()
        if valid and points.sum(0, dtype=np.uint8).max() <= 1:
            scales = np.uint8(1) + np.uint8(9) * real
            digits *= real
            total, decimals = np.zeros(len(cells)), np.zeros(len(cells), dtype=np.uint8)
            after = np.zeros(len(cells), dtype=bool)
            for k in range(longest):
                total *= scales[k]
                total += digits[k]
                after |= points[k]
                decimals += after & real[k]
            return total / (10 ** np.arange(16))[decimals]
    if not (letters == ord("_")).any():  # which Python would take for nothing
        with suppress(ValueError), np.errstate(over="ignore"):
            return packed.view(f"S{letters.shape[1]}").ravel().astype(np.float64)
    return None


def _written(source: Source, cells: Cells, separator: str) -> NDArray[np.float64]:
    codes, found = words.distinct(cells)
    texts = [unicodedata.normalize("NFKC", unquote(text)) for text in found]
    texts = [text.replace("\u2212", "-").replace("\u2019", "'") for text in texts]
    scales = [100 if text.endswith("%") else 1 for text in texts]
    if len({sign for text in texts for sign in _SIGN.findall(text)}) == 1:
        texts = [_SIGN.sub("", text, count=1).strip() for text in texts]
    texts = [text if is_number(text) else "nan" for text in texts]
    # The numbers that can be read in one way only show what the others mean.
    marks = {_decimal_mark(text) for text in texts if not _EITHER.fullmatch(text)} - {""}
    unclear = [k for k, text in enumerate(texts) if _EITHER.fullmatch(text)]
    if not marks and not any("," in texts[k] for k in unclear):
        marks = {"."}
    elif not marks and separator == ";":
        marks = {","}
    if unclear and len(marks) != 1:
        raise source.error(
            f"has the number {texts[unclear[0]]!r}, whose mark may be a decimal one or stand "
            "between thousands. Write the numbers with decimal points and no other marks.",
            cells.line(np.argmax(codes == unclear[0])),
        )
    usual = min(marks, default=".")
    values = []
    for text in texts:
        mark = usual if _EITHER.fullmatch(text) else _decimal_mark(text)
        whole, _, fraction = text.rpartition(mark) if mark and mark in text else (text, "", "")
        values.append(float(re.sub("[ ',.]", "", whole) + ("." + fraction) * bool(fraction)))
    return (np.array(values) / scales)[codes]


def _decimal_mark(text: str) -> str:
    """Return the decimal mark that a number has or implies, or "" if it shows none."""
    if not _PLAIN.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        return grouped[3][0] if grouped[3] else {",": ".", ".": ","}.get(grouped[1], "")
    return "," if "," in text else "." if "." in text else ""
