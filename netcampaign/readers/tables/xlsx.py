"""One sheet of an Excel workbook, rewritten as CSV so that it is read like any other table."""

from __future__ import annotations

import io
import re
import warnings
from itertools import islice
from typing import Any

from netcampaign.readers.declared.spelling import quoted, text_of
from netcampaign.readers.files import markup
from netcampaign.readers.source import Source
from netcampaign.readers.tables.cells import UNSTORED

_LAST_ROW = 2**20  # Excel's own limit
_SPECIAL = re.compile("[,\"']")  # and not #, as a sheet may have comments
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")


def as_csv(source: Source, likely: str) -> bytes:
    """Return a sheet with one line per row. Of several, one whose name matches `likely` is read."""
    with source.library("an xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
        archive = source.archive()
        for name in archive.namelist():
            with archive.open(name) as member:
                if name.endswith((".xml", ".rels")) or member.read(5) == b"<?xml":
                    member.seek(0)
                    markup.inspect(source, member)
        book = _open(source, values=True)
        source.day_zero = book.epoch.date().isoformat()
        sheets = [sheet for sheet in book.worksheets if any(map(_line, _rows(source, sheet)))]
        if not sheets:
            return b"\n"
        titles = [sheet.title for sheet in sheets]
        named = [k for k, title in enumerate(titles) if re.search(likely, title, re.IGNORECASE)]
        tables = [k for k, sheet in enumerate(sheets) if _has_table(source, sheet)]
        lengths = [sum(map(any, islice(_rows(source, sheet), 50))) for sheet in sheets]
        lists = [*named, lengths.index(max(lengths))]  # where no sheet has two columns
        default = [*(k for k in named if k in tables), *tables, *lists][0]
        lines, size = [], 0
        chosen = sheets[source.choose(titles, "sheet", default)]
        formulas = any(
            _FORMULA.search(archive.read(name)) for name in archive.namelist() if "sheet" in name
        )
        for row in (_with_gaps_marked if formulas else _rows)(source, chosen):
            lines.append(_line(row))
            size += sum(map(len, lines[-1])) + len(row)
            source.check_size(size)
    if source.columns is None:  # else the positions must stay those of the sheet
        margin = min(next(k for k, text in enumerate(line) if text) for line in lines if line)
        lines = [line[margin:] for line in lines]
    width = max(map(len, lines))
    source.check_size(size + width * len(lines))
    text = "".join(",".join(line) + "," * (width - max(len(line), 1)) + "\n" for line in lines)
    return text.encode(errors="replace")


def _open(source: Source, *, values: bool) -> Any:
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(source.data), read_only=True, data_only=values, keep_links=False
    )
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # what a sheet declares is often wrong
    return book


def _with_gaps_marked(source: Source, sheet: Any) -> Any:
    """Yield the rows, with a mark for a formula with no value. One that gave "" has its type."""
    written = _rows(source, _open(source, values=False)[sheet.title])
    for cells, formulas in zip(_rows(source, sheet, values_only=False), written, strict=True):
        yield [
            UNSTORED if c.value is None and formula is not None and c.data_type == "n" else c.value
            for c, formula in zip(cells, formulas, strict=True)
        ]


def _rows(source: Source, sheet: Any, values_only: bool = True) -> Any:
    for number, row in enumerate(sheet.iter_rows(values_only=values_only)):
        if number >= _LAST_ROW:
            raise source.error(f"declares rows past Excel's last, {_LAST_ROW:,}. Save it again.")
        yield row


def _has_table(source: Source, sheet: Any) -> bool:
    """Tell a sheet of data from a hidden one, or a cover with a few remarks."""
    widths = [sum(map(bool, _line(row))) for row in islice(_rows(source, sheet), 50)]
    return sheet.sheet_state == "visible" and 2 * sum(w > 1 for w in widths) > sum(
        map(bool, widths)
    )


def _line(row: Any) -> list[str]:
    cells = [quoted(text_of(value), _SPECIAL) for value in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells
