"""Tables with one edge per row: SNAP, KONECT, CSV, TSV, Gephi's tables, and sheets."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.network import headers
from netcampaign.network.edges import Edges, counted
from netcampaign.readers.edge_tables import counts, doubts, surveys
from netcampaign.readers.roles import cases, coding
from netcampaign.readers.roles import edges as roles
from netcampaign.readers.roles.columns import Columns
from netcampaign.readers.source import Source
from netcampaign.readers.tables import layout, nodes, words
from netcampaign.readers.tables.cells import Cells, unquote
from netcampaign.readers.tables.table import Table

_KONECT = re.compile(r"%\s*(sym|asym|bip)\b")
_SNAP_DIRECTION = re.compile(r"#\s*(un)?directed graph", re.IGNORECASE)
_COUNTS = re.compile(r"#\s*Nodes: \d+\s+Edges: (\d{1,30})\s*|%\s*(\d{1,30})\s+\d+\s+\d+\s*")
_LISTS = " If each row is a node and its neighbours, pass format='adjlist'."


def read(source: Source) -> Edges:
    """Return the edges of an edge list."""
    table = Table(source).skip_title()
    size = counts.take(table)
    return counts.completed(source, from_table(table, declared=True), size)


def from_table(table: Table, *, declared: bool = False) -> Edges:
    """Return the edges of a table that has one in each row, as the user may have `declared`."""
    source = table.source
    if source.columns and len(source.columns) not in (2, 3):
        raise InputError(
            "columns must be two or three for a list of edges: the source, the target and perhaps "
            f"the weight, such as (1, 2), not {source.columns}."
        )
    header = table.wants_header()
    if header is None:
        header = layout.is_header(table.top[0], table.top[1:]) or doubts.numbered_header(table)
        if header and not headers.endpoints(table.top[0]):
            source.notes.append(f"Took {headers.some(table.top[0])} for the header.")
    names, grid = table.body(header, hint=_LISTS)
    width = grid.starts.shape[1]
    if width < 2:
        raise source.error(
            f"has one column, {headers.some(table.top[0])}, but an edge needs two. "
            + "If the columns are separated in an unusual way, pass separator=."
            * (not source.is_frame),
            grid.line((0, 0)),
        )
    konect = next(filter(None, map(_KONECT.match, table.preamble[:1])), None)
    _check_count(table, grid, bool(konect))
    if header:
        grid = _without_further_headers(table, names, grid)
    if not names and headers.endpoints(commented := table.commented_names(width)):
        names = commented
    columns, chosen = Columns(source, names, grid, table.separator), table.chosen(names, width)
    ends = roles.ends(columns, chosen[:2] or ([0, 1] if konect else None))

    has_nobody = coding.as_people(columns, ends)
    if not (source.columns or declared):
        surveys.doubt_respondent(columns, ends)
    grid = columns.grid
    pairs = grid[:, :2] if ends == [0, 1] else grid[:, ends]  # a slice needs no copy
    codes, labels = nodes.from_cells(source, pairs, gaps=True)
    gaps = cases.missing_ends(columns, ends, codes.reshape(-1, 2), labels, declared=has_nobody)
    if gaps is not None:  # such a row stands as a loop until its node has its label
        starts, stops = (np.where(gaps, at[:, ::-1], at) for at in (pairs.starts, pairs.ends))
        pairs = Cells(pairs.data, starts, stops)
        codes, labels = nodes.from_cells(source, pairs)
    edges = Edges(labels, codes[::2], codes[1::2])
    if konect:
        edges.directed = konect[1] == "asym"
        if konect[1] == "bip":
            edges = _two_mode(source, edges)
    elif direction := next(filter(None, map(_SNAP_DIRECTION.match, table.preamble)), None):
        edges.directed = not direction[1]
    named = bool(konect or headers.endpoints(names))
    doubts.check(table, pairs, codes, labels, named=named, header=header)

    alone = None if gaps is None else gaps[:, 0] | gaps[:, 1]
    return roles.completed(columns, edges, *chosen[2:], alone=alone)


def _check_count(table: Table, grid: Cells, konect: bool) -> None:
    """SNAP and KONECT declare their edges, which shows a file that was cut between two lines."""
    for number, line in enumerate(table.preamble, 1):
        found = _COUNTS.fullmatch(line)
        declared = int(found[1] or (found[2] if konect else 0)) if found else 0
        if declared > len(grid):
            raise table.source.error(
                f"ends the file after {counted(len(grid), 'edge')}, but line {number} declares "
                f"{declared:,}. The file looks truncated; if that is meant, delete line {number}.",
                grid.line((-1, 0)),
            )


def _without_further_headers(table: Table, names: Sequence[str], grid: Cells) -> Cells:
    """Drop the headers of files that were appended."""
    drop: list[int] = []
    if len(named := [k for k, name in enumerate(names) if name]) > 1:
        column = grid[:, named[0]]
        written = table.rows.cells[: table.rows.bounds[1]].raw()
        model = next(cell for cell in written if unquote(cell)).encode()
        alike = np.flatnonzero(column.ends - column.starts == len(model))
        start = words.load(grid.data, column.starts[alike], np.array([len(model)]))
        alike = alike[start == int.from_bytes(model[:8], "little")]
        drop += [k for k in alike.tolist() if grid[k].texts() == names]
    if not drop or len(drop) == len(grid):
        return grid
    table.source.notes.append(
        f"Skipped {counted(len(drop), 'further header line')}, from line {grid.line((drop[0], 0))}."
    )
    return grid[np.delete(np.arange(len(grid)), drop)]


def _two_mode(source: Source, edges: Edges) -> Edges:
    """KONECT numbers each side of a bipartite network from 1, so equal numbers are two nodes."""
    left, sources = np.unique(edges.sources, return_inverse=True)
    right, targets = np.unique(edges.targets, return_inverse=True)
    labels = [f"L{edges.nodes[k]}" for k in left] + [f"R{edges.nodes[k]}" for k in right]
    source.check_nodes(len(labels))
    source.notes.append("Named the two sides of this bipartite network L1, L2, ... and R1, R2, ...")
    return Edges(labels, sources, targets + len(left), directed=False)
