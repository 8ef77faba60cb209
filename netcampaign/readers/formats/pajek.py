"""Pajek networks and projects: arcs, edges, their lists, matrices, and several relations."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netcampaign.network.edges import Edges
from netcampaign.network.headers import some
from netcampaign.readers.source import Source
from netcampaign.readers.tables import nodes, numerals
from netcampaign.readers.tables.cells import Rows, split, unquote

_SECTION = re.compile(rb"^[ \t]*\*[ \t]*([A-Za-z]+)(.*)\n", re.MULTILINE)
_RELATION = re.compile(r"\s*:\s*(\d+)\s*(.*)")
_LINKS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_EXTRAS = ("partition", "vector", "permutation", "cluster", "hierarchy")

_Links = tuple[NDArray[Any], NDArray[Any], NDArray[np.float64]]  # sources, targets and weights


class _Section(NamedTuple):
    kind: str
    arguments: str
    start: int
    end: int
    line: int


def read(source: Source) -> Edges:
    """Return the edges of one relation of a Pajek file's first network."""
    text = source.lines()
    vertices, *links = _sections(source, text)
    sizes = [
        int(word) for word in vertices.arguments.split()[:2] if re.fullmatch(r"\d{1,99}", word)
    ]
    if not sizes:
        raise source.error("should give the number of nodes after *Vertices.", vertices.line)
    n, first_mode = sizes[0], sizes[1] if len(sizes) > 1 and sizes[1] < sizes[0] else 0
    source.check_nodes(n, vertices.line)
    if not links:
        raise source.error(
            "ends the file before any *Edges, *Arcs or *Matrix. It looks truncated.",
            text.count(b"\n"),
        )
    names: dict[str, str] = {}
    pieces: list[tuple[str, str, Rows]] = []
    for section in links:
        relation = _RELATION.match(section.arguments)
        key = relation[1] if relation else ""
        if relation and relation[2].strip():
            names[key] = unquote(relation[2])
        rows = split(text, " ", section.start, section.end)
        pieces += [(k, section.kind, part) for k, part in _by_relation(rows, key) if len(part)]
    keys = list(dict.fromkeys(key for key, _, _ in pieces)) or [""]
    chosen = keys[source.choose([names.get(key, key) for key in keys], "relation")]

    found: list[_Links] = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))]
    directed = [np.zeros(0, dtype=bool)]
    kinds = [kind for key, kind, _ in pieces if key == chosen]
    for kind, rows in ((kind, rows) for key, kind, rows in pieces if key == chosen):
        if kind == "matrix":
            found.append(_matrix(source, rows, n, first_mode))
        else:
            found.append((_lists if kind.endswith("list") else _pairs)(source, rows, n))
        one_way = kind.startswith("arcs") or (kind == "matrix" and not first_mode)
        directed.append(np.full(len(found[-1][0]), one_way))
    sources, targets, weights = map(np.concatenate, zip(*found, strict=True))
    edges = Edges(range(n), sources, targets, weights, np.concatenate(directed))
    if kinds == ["matrix"] and not first_mode:
        nodes.as_matrix(edges, source.weighted)
    return nodes.labelled(source, edges, _labels(source, text, vertices, n))


def _sections(source: Source, text: bytes) -> list[_Section]:
    """Return the first network's section of vertices, and then those of its links."""
    marks = list(_SECTION.finditer(text))
    ends = [mark.start() for mark in marks[1:]] + [len(text)]
    sections: list[_Section] = []
    line, counted, aside = 1, 0, False
    kinds = [mark[1].decode().lower() for mark in marks]
    for mark, end, kind, following in zip(marks, ends, kinds, [*kinds[1:], ""], strict=False):
        line, counted = line + text.count(b"\n", counted, mark.start()), mark.start()
        if sections and kind in ("network", "vertices", *_EXTRAS):
            source.notes.append(f"Ignored the further networks or node data from line {line} on.")
            break
        if kind in _EXTRAS or (aside and kind == "vertices" and following not in _LINKS):
            aside = True  # node data above the network, with a *Vertices of its own
            if kind in _EXTRAS:
                source.notes.append(f"Ignored the {kind} in line {line}.")
        elif kind == "vertices" or (sections and kind in _LINKS):
            sections.append(_Section(kind, mark[2].decode(), mark.end(), end, line))
        elif kind not in ("network", "description"):
            raise source.error(
                f"has *{kind[:40]}, but Pajek needs *Vertices, and then *Edges, *Arcs, their lists "
                "or *Matrix. Correct that line.",
                line,
            )
    if not sections:
        raise source.error("has no *Vertices, so it is not a Pajek file. Pass another format=.")
    return sections


def _labels(source: Source, text: bytes, vertices: _Section, n: int) -> list[str]:
    rows = split(text, " ", vertices.start, vertices.end)
    firsts = rows.bounds[:-1]
    places = nodes.numbered(source, rows.cells[firsts], n)
    if len(rows) and (counts := np.bincount(places)).max() > 1:
        again = np.flatnonzero(places == counts.argmax())[1]
        raise source.error("lists a vertex again. Is a line *Edges missing?", rows.line(again))
    labels = list(map(str, range(1, n + 1)))
    named = rows.widths > 1
    for k, label in zip(places[named].tolist(), rows.cells[firsts[named] + 1].texts(), strict=True):
        labels[k] = label
    return labels


def _by_relation(rows: Rows, key: str) -> list[tuple[str, Rows]]:
    """Sort rows by their relation, which each may name in front, as in "2: 1 3"."""
    cells, firsts = rows.cells, rows.bounds[:-1]
    tagged = np.frombuffer(cells.data, dtype=np.uint8)[cells.ends[firsts] - 1] == ord(":")
    if not tagged.any():
        return [(key, rows)]
    keys = np.full(len(rows), key, dtype=object)
    keys[tagged] = [tag[:-1] for tag in cells[firsts[tagged]].texts()]
    keep = np.ones(len(cells), dtype=bool)
    keep[firsts[tagged & (rows.widths > 1)]] = False
    rest = rows.keeping(keep)
    return [(name, rest.where(keys == name)) for name in dict.fromkeys(keys.tolist())]


def _pairs(source: Source, rows: Rows, n: int) -> _Links:
    firsts, widths = rows.bounds[:-1], rows.widths
    if widths.min() < 2:
        k = int(widths.argmin())
        raise source.error(f"has only {some(rows.row(k))}. It looks truncated.", rows.line(k))
    weights = np.ones(len(rows))
    given = np.flatnonzero(widths > 2)
    cells = rows.cells[firsts[given] + 2]
    # A letter there starts a drawing option, as in "1 2 c Blue", which has a value after it.
    lead = np.frombuffer(cells.data, dtype=np.uint8)[cells.starts]
    numeric = (lead < ord("A")) | (widths[given] == 3)
    weights[given[numeric]] = numerals.edge_values(source, cells[numeric])
    sources, targets = (nodes.numbered(source, rows.cells[firsts + k], n) for k in (0, 1))
    return sources, targets, weights


def _lists(source: Source, rows: Rows, n: int) -> _Links:
    sources, targets = rows.pairs(nodes.numbered(source, rows.cells, n))
    return sources, targets, np.ones(len(targets))


def _matrix(source: Source, rows: Rows, n: int, first_mode: int) -> _Links:
    shape = first_mode or n, n - first_mode
    if len(rows.cells) != shape[0] * shape[1]:
        raise source.error(
            f"ends a matrix of {len(rows.cells):,} numbers, not {shape[0]:,} by {shape[1]:,}. "
            "The file is truncated, or *Vertices needs correcting.",
            rows.line(len(rows) - 1),
        )
    values = numerals.edge_values(source, rows.cells).reshape(shape)
    sources, targets = np.nonzero(values)
    return sources, targets + first_mode, values[sources, targets]
