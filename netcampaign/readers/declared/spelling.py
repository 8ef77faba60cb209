"""Write typed columns as cells, in one way whatever library they came from."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, time, timedelta
from decimal import Decimal
from typing import Any

import numpy as np

from netcampaign.network import headers
from netcampaign.readers.declared import value_labels
from netcampaign.readers.declared.frame import Column, Frame, as_list, is_gap
from netcampaign.readers.files.decoding import tidy
from netcampaign.readers.files.file import File

_CELLS = 2**16  # written at a time
_BREAKS = re.compile(r"[\r\n\0]+")
_SPECIAL = re.compile(r"""[,"']|^[#%/`]""")  # what would end a cell, or start a comment


@dataclass(frozen=True)
class Declaration:
    """What a column declares, and its cells do not show.

    Attributes
    ----------
    labels : mapping of str to str
        The label of each code that occurs.
    by_label : bool
        Every value has a label of its own, and the cells hold those. Otherwise they hold codes.
    gaps : mapping of int to (str, str)
        The code and the label in each row, from 0, that was left empty as no answer.
    periods : mapping of str to str
        The year, month or other period as which each date was stored.
    single, unit
        As for `Column`.
    """

    labels: Mapping[str, str] = field(default_factory=dict)
    by_label: bool = False
    gaps: Mapping[int, tuple[str, str]] = field(default_factory=dict)
    periods: Mapping[str, str] = field(default_factory=dict)
    single: bool = False
    unit: str | None = None


def text_of(value: Any) -> str:
    """Return a value on one line. Whole numbers have no point, and dates are ISO's."""
    if isinstance(value, str):
        return _BREAKS.sub(" ", value).strip()
    if is_gap(value):
        return ""
    if isinstance(value, float | np.floating):
        return str(int(value) if value.is_integer() and abs(float(value)) < 2**53 else value)
    if isinstance(value, Decimal):
        return str(int(value)) if value == value.to_integral_value() else f"{value:f}"
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, timedelta):
        clock = (datetime.min + timedelta(0, value.seconds, value.microseconds)).time()
        return f"{value.days} days {clock}" if clock != time() else f"{value.days} days"
    if isinstance(value, list | np.ndarray):
        return ";".join(quoted(text_of(item)) for item in value)
    if isinstance(value, bytes):
        return text_of(_decoded([value], None)[0])
    return text_of(str(value))


def quoted(text: str, special: re.Pattern[str] = _SPECIAL) -> str:
    """Return `text` as a cell of CSV: in quotes if it has anything `special`."""
    return '"' + text.replace('"', '""') + '"' if special.search(text) else text


def shown(file: File, column: Column) -> tuple[Column, Declaration]:
    """Return a column with the values that its cells are to show, and what they then do not."""
    declaration = Declaration(single=column.single, unit=column.unit)
    if column.periods is not None:
        pairs = set(zip(column.values, column.periods, strict=True))
        periods = {text_of(date): text_of(period) for date, period in pairs}
        declaration = replace(declaration, periods=periods)
    if column.labels or column.missing:
        return _labelled(file, column, declaration)
    if isinstance(column.values, list) and any(type(v) is bytes for v in column.values):
        column = replace(column, values=_decoded(column.values, file.encoding))
    return column, declaration


def _decoded(values: list[Any], encoding: str | None) -> list[Any]:
    """Bytes are text if all of them can be. Others, such as hashes, are written in hexadecimal."""
    binary = {value for value in values if type(value) is bytes}
    texts = {value: value.hex() for value in binary}
    with suppress(UnicodeDecodeError):
        decoded = {value: value.decode(encoding or "utf-8").rstrip("\0") for value in binary}
        if not any(re.search(r"[\0-\x08\x0e-\x1f]", text) for text in decoded.values()):
            texts = decoded
    return [texts[value] if type(value) is bytes else value for value in values]


def _labelled(file: File, column: Column, declaration: Declaration) -> tuple[Column, Declaration]:
    values = as_list(column.values)
    given = {value for value in values if not is_gap(value) and value != ""}
    labels = {
        code: value_labels.without_code(tidy(text_of(label)), text_of(code))
        for code, label in column.labels.items()
        if text_of(label)
    }
    unanswered = {code for code, label in labels.items() if value_labels.is_no_answer(label)}
    said = [labels.get(code) for code in given - unanswered - column.missing]
    answers = all(label and label.lower() in headers.ANSWERS for label in said)
    # Labels that two codes share, as two people may share a name, cannot stand for the codes.
    names = [label for code, label in labels.items() if code not in unanswered]
    shared = sorted(name for name, count in Counter(names).items() if count > 1)
    by_label = answers or (None not in said and not shared)
    if shared and None not in said and not answers:
        file.notes.append(
            f"Two codes of {column.name!r} have one label, {headers.some(shared, 3)}."
        )
    # Among names or groups, "Refused" is a value like the others until a role says otherwise.
    empty = given & {*column.missing, *(unanswered if answers or not by_label else ())}
    gaps = {code: (text_of(code), labels.get(code, "")) for code in empty}
    if gaps:
        listed = headers.some(sorted(label or code for code, label in gaps.values()))
        file.notes.append(f"Took {listed} in {column.name!r} for no value.")
    kept = {code: label for code, label in labels.items() if code in given and code not in empty}
    meant = dict.fromkeys(empty) | (kept if by_label else {})
    declaration = replace(
        declaration,
        labels={text_of(code): label for code, label in kept.items()},
        by_label=by_label and bool(kept),
        gaps={row: gaps[value] for row, value in enumerate(values) if value in gaps},
    )
    return replace(column, values=[meant.get(value, value) for value in values]), declaration


def as_csv(file: File, frame: Frame) -> tuple[bytes, list[Declaration]]:
    """Return a line for the names and one for each row, and each column's declaration."""
    if not frame.columns or not len(frame.columns[0].values):
        raise file.error("has no rows, or no columns.")
    columns, declarations = zip(*(shown(file, column) for column in frame.columns), strict=True)
    names = [quoted(text_of(column.name)) for column in columns]
    pieces = [",".join(names).encode(errors="replace")] if frame.named else []
    size, step = 0, _CELLS // len(columns) + 1
    for start in range(0, len(columns[0].values), step):
        blocks = [_cells(column, slice(start, start + step)) for column in columns]
        size += sum(sum(map(len, block)) + len(block) for block in blocks)
        file.check_size(size)
        lines = map(",".join, zip(*blocks, strict=True))
        pieces.append("\n".join(lines).encode(errors="replace"))
    return b"\n".join([*pieces, b""]), list(declarations)


def _cells(column: Column, rows: slice) -> list[str]:
    values = column.values[rows]
    if isinstance(values, np.ndarray) and values.dtype.kind in "iu":
        return list(map(str, values.tolist()))
    values = as_list(values)
    if column.single:  # so that 0.1 is not 0.10000000149
        values = [np.float32(value) if type(value) is float else value for value in values]
    # A long text that many rows share is written once, so that it takes no memory before its check.
    texts = {text: quoted(text_of(text)) for text in {v for v in values if type(v) is str}}
    return [texts[value] if type(value) is str else quoted(text_of(value)) for value in values]
