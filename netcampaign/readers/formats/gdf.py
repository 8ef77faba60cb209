"""GDF, of GUESS and Gephi: a table of nodes, and below it one of edges."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from netcampaign.network.edges import Edges, counted
from netcampaign.network.headers import some
from netcampaign.readers.files import markup
from netcampaign.readers.formats.listing import Listing
from netcampaign.readers.source import Source
from netcampaign.readers.tables.cells import split, unquote

_HEADER = re.compile(rb'(?im)^[ \t"]*(node|edge)def>(.*)\n')
_COLOUR = re.compile(rb"(?<=[,;\t])'(\d+, ?\d+, ?\d+(?:, ?[\d.]+)?)'(?=[,;\t\n])")
_COLUMN = re.compile(
    r"(.*?)(?: +(varchar|boolean|double|float|(?:tiny|small|big)?int(?:eger)?|long)\b\S*)?"
    r"(?: +default +(.*))?",
    re.IGNORECASE,
)


def read(source: Source) -> Edges:
    """Return the edges of a GDF file."""
    text = source.lines()
    if b'"' in text:  # Gephi quotes labels with these, and colours with apostrophes
        text = _COLOUR.sub(rb'"\1"', text)
    marks = list(_HEADER.finditer(text))
    if [mark[1].lower() for mark in marks] not in ([b"node", b"edge"], [b"edge"]):
        raise source.error(
            "should have a line nodedef> and then a line edgedef>. It is truncated, or not GDF."
        )
    separator = next((mark for mark in ",;\t|" if mark.encode() in marks[-1][2]), ",")
    listing = Listing(source)
    if len(marks) > 1:
        for record, line in _records(source, marks[0], marks[1].start(), separator):
            listing.node(record.pop("name", None), record, line)
    for record, line in _records(source, marks[-1], len(text), separator):
        directed = str(record.pop("directed", False)).lower() in ("true", "1")
        listing.edge(record.pop("node1", None), record.pop("node2", None), record, directed, line)
    return listing.edges(("label",))


def _records(
    source: Source, header: re.Match[bytes], end: int, separator: str
) -> Iterator[tuple[dict[str, Any], int]]:
    """Yield the values of each row below `header` by their names, and the row's line."""
    text = header.string
    keys = ["name"] if header[1].lower() == b"node" else ["node1", "node2"]
    parts = header[2].decode().rstrip(separator + " ").split(separator)
    columns = [m.groups("") for part in parts if (m := _COLUMN.fullmatch(part.strip(' \t"')))]
    names = [
        name.lower() if name.lower() in (*keys, "label", "directed") else name
        for name, _, _ in columns
    ]
    if not set(keys) <= set(names):
        names[: len(keys)] = keys
    kinds = ["int" if "int" in kind.lower() else kind.lower() for _, kind, _ in columns]
    rows = split(text, separator, header.end(), end)
    cells, bounds = rows.cells.texts(), rows.bounds.tolist()
    line, at = 1, 0
    for k, start in enumerate(rows.cells.starts[rows.bounds[:-1]].tolist()):
        line, at = line + text.count(b"\n", at, start), start
        row = cells[bounds[k] : bounds[k + 1]]
        if any(row[len(columns) :]):
            raise source.error(
                f"has {counted(len(row), 'cell')} where the table has {len(columns)}: {some(row)}. "
                "Quote any label that holds a separator.",
                line,
            )
        record = {}
        for name, kind, column, cell in zip(
            names, kinds, columns, row + [""] * len(names), strict=False
        ):
            if cell := cell or unquote(column[2]):
                cell = cell.replace(",", ".") if kind in ("double", "float") else cell
                record[name] = cell if name in keys else markup.typed(cell, kind)
        yield record, line
