"""The files of Stata, SPSS and SAS, read by pyreadstat."""

from __future__ import annotations

import codecs
import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pyreadstat

from netcampaign.network.headers import some
from netcampaign.readers.declared import calendars
from netcampaign.readers.declared.frame import Column, Frame, declared_missing
from netcampaign.readers.files.file import File

Calendar = Callable[[Column, str], Column]
_MOST_ROWS = 2**31 - 1  # that ReadStat can be asked for
_RECORD = 80  # bytes, of which a transport file has a whole number


def stata(file: File) -> Frame:
    """Return the table of a dta file."""
    file.day_zero = "1960-01-01"
    # The labels come last, and ReadStat does not miss them.
    if file.data.startswith(b"<stata_dta>") and b"</stata_dta>" not in file.data:
        raise EOFError("its closing tag is missing")
    return _read(file, partial(pyreadstat.read_dta, user_missing=True), calendars.stata)


def spss(file: File) -> Frame:
    """Return the table of a sav or zsav file."""
    return _read(file, partial(pyreadstat.read_sav, user_missing=True), calendars.spss)


def spss_portable(file: File) -> Frame:
    """Return the table of a por file, whose characters are its own."""

    def load(path: str, encoding: str | None, **options: Any) -> Any:
        return pyreadstat.read_por(path, **options)

    return _read(file, load, calendars.spss)


def sas(file: File) -> Frame:
    """Return the table of a sas7bdat file."""
    file.day_zero = "1960-01-01"
    return _read(file, partial(pyreadstat.read_sas7bdat, user_missing=True), calendars.sas)


def sas_transport(file: File) -> Frame:
    """Return a table of an xpt file, which may hold several."""
    file.day_zero = "1960-01-01"
    if len(file.data) % _RECORD:
        raise EOFError("it ends within a record")
    marks = re.finditer(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}", file.data)
    starts = [mark.start() for mark in marks if mark.start() % _RECORD == 0]
    if len(starts) > 1:
        # A member's third record has "SAS", and then its name: 32 bytes from version 8 on.
        width = 32 if b"LIBV8" in file.data[:_RECORD] else 8
        places = [start + 2 * _RECORD + 8 for start in starts]
        names = [file.data[at : at + width].decode("latin-1").strip() for at in places]
        k = file.choose_table(names)
        end = [*starts, len(file.data)][k + 1]
        file.data = file.data[: starts[0]] + file.data[starts[k] : end]
    return _read(file, pyreadstat.read_xport, calendars.sas)


def _read(file: File, function: Any, calendar: Calendar) -> Frame:
    encoding = file.encoding and codecs.lookup(file.encoding).name  # as iconv spells it
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(file.data)
        # pyreadstat knows only some formats of dates, so all are converted by `calendar`.
        load = partial(function, str(path), encoding=encoding, disable_datetime_conversion=True)
        try:
            meta = load(metadataonly=True, output_format="dict")[1]
            table = _values(file, load, meta)
        except (pyreadstat.ReadstatError, UnicodeDecodeError) as error:
            if not re.search("convert string|character set|codec", str(error)):
                raise
            raise file.undecodable() from None
    # An old Stata file has no closing tag, so only this shows that its end was cut off.
    if lost := [
        name for name, key in meta.variable_to_label.items() if key not in meta.value_labels
    ]:
        file.notes.append(f"Took the codes of {some(lost)}, as the file lacks the labels it names.")
    columns = []
    for name, values in table.items():
        labels = meta.variable_value_labels.get(name, {})
        kind = meta.readstat_variable_types[name]
        ranges = [(ends["lo"], ends["hi"]) for ends in meta.missing_ranges.get(name, ())]
        missing = declared_missing(values, ranges)
        if kind != "string":  # Stata's and SAS's .a to .z come as letters among the numbers
            missing |= {value for value in values if isinstance(value, str)}
        column = Column(name, values, labels, missing, single=kind == "float")
        columns.append(calendar(column, meta.original_variable_types.get(name) or ""))
    return Frame(columns)


def _values(file: File, load: Any, meta: Any) -> dict[str, list[Any]]:
    """Read so many rows at a time that even the longest texts stay within the limit."""
    file.check_size((meta.number_rows or 0) * meta.number_columns)
    texts = [name for name, kind in meta.readstat_variable_types.items() if kind == "string"]
    shared = _longest_shared_text(file.data)
    widths = (max(meta.variable_storage_width.get(name) or 0, shared) for name in texts)
    widest_row = max(meta.number_columns + sum(widths), 1)
    step = min(file.limits.size // widest_row + 1, _MOST_ROWS)
    table: dict[str, list[Any]] = {name: [] for name in meta.column_names}
    rows = size = 0
    while True:
        piece = load(output_format="dict", row_offset=rows, row_limit=step)[0]
        count = max(map(len, piece.values()), default=0)
        for name, values in piece.items():
            table[name] += values
        rows += count
        size += count * len(table)
        size += sum(len(text) for name in texts for text in piece[name] if isinstance(text, str))
        file.check_size(size)
        if count < step or rows == meta.number_rows:
            return table


def _longest_shared_text(data: bytes) -> int:
    """Return the length of the longest of Stata's strLs, which any number of rows may repeat."""
    if not data.startswith(b"<stata_dta>"):
        return 0
    head = 16 if b"<release>117" in data[:50] else 20  # bytes of "GSO", variable, row, type, length
    order: Any = "big" if b"<byteorder>MSF" in data[:80] else "little"
    longest, at = 0, data.find(b"</data><strls>") + len(b"</data><strls>")
    while data[at : at + 3] == b"GSO":
        length = int.from_bytes(data[at + head - 4 : at + head], order)
        longest = max(longest, length)
        at += head + length
    return longest
