"""The Trivial Graph Format: ids with their labels, a line with only #, and then the edges."""

from __future__ import annotations

import re

from netcampaign.network.edges import Edges
from netcampaign.readers.formats.listing import Listing
from netcampaign.readers.source import Source
from netcampaign.readers.tables.cells import unquote

_DIVIDE = re.compile(rb"\n#[ \t,;]*\n")
_GAP = re.compile(r"[\s,;]+")
_COMMENTS = re.compile(rb"(?:\s*+[#%].*+)*+")

_Lines = list[tuple[int, list[str]]]


def _sections(text: bytes, most: int | None = None) -> tuple[_Lines, _Lines]:
    """Return the numbers and the cells of the lines of nodes, and of `most` bytes of edges."""
    start = len(_COMMENTS.match(text)[0])  # type: ignore[index]
    divide = _DIVIDE.search(text, start) if text.find(b"#", start) >= 0 else None
    if divide is None:
        return [], []

    def lines(start: int, end: int, splits: int) -> _Lines:
        found = enumerate(text[start:end].decode().split("\n"), text.count(b"\n", 0, start) + 1)
        rows = ((k, line.strip(" \t,;")) for k, line in found)
        return [(k, list(map(unquote, _GAP.split(row, splits)))) for k, row in rows if row]

    end = text.rfind(b"\n", 0, divide.end() + (most or len(text))) + 1
    nodes = lines(start, divide.start(), 1)
    while len(nodes) > 1 and nodes[-1][1][0].isdecimal() and not nodes[0][1][0].isdecimal():
        del nodes[0]  # a title
    return nodes, lines(divide.end(), end, 2)


def fits(text: bytes) -> bool:
    """Tell TGF from a list of edges with an empty comment in it, by the file's start."""
    nodes, edges = _sections(text[: 2**21], 2**16)
    ids = {row[0] for _, row in nodes}
    linked = sum(row[-1] in ids and row[-1] != row[0] for _, row in nodes)
    named = bool(edges) and all(ids.issuperset(row[:2]) for _, row in edges)
    return named and len(ids) == len(nodes) > 2 * linked


def read(source: Source) -> Edges:
    """Return the edges of a TGF file. An edge's label is its weight, if weights are asked for."""
    nodes, edges = _sections(source.lines())
    if not nodes:
        raise source.error("has no line with only # below its nodes. It is truncated, or not TGF.")
    listing = Listing(source)
    for line, (key, *label) in nodes:
        listing.node(key, {"label": label[0]} if label else {}, line)
    for line, row in edges:
        data = {"weight" if source.weighted else "label": row[2]} if row[2:] else {}
        listing.edge(row[0], row[1] if row[1:] else None, data, True, line)
    return listing.edges(("label",))
