"""A first line that counts the nodes and the edges, as influence-maximisation data has it."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from netcampaign.network import labels
from netcampaign.network.edges import Edges, counted
from netcampaign.network.headers import some
from netcampaign.readers.source import Source
from netcampaign.readers.tables import layout, nodes, words
from netcampaign.readers.tables.cells import Rows
from netcampaign.readers.tables.table import Table

_MANY = 10  # edges, from which a first edge is too unlikely to count the others by chance
_METIS = (
    "starts a METIS graph, which is not read. Convert it to an edge list, for one without weights "
    "with: awk '!/^%/ && n++ {for (i = 1; i <= NF; i++) print n - 1, $i}' FILE > edges.txt"
)


def take(table: Table) -> int:
    """Skip a line of counts, and return the number of nodes that it declares, or else 0."""
    source = table.source
    top = [[cell for cell in row if cell] for row in table.top]
    lines = 2 if len(top) > 3 and [len(row) for row in top[:3]] in ([1, 1, 2], [1, 1, 3]) else 1
    first, below = [cell for row in top[:lines] for cell in row], top[lines:]
    if source.header is False or source.is_frame or not below or not 0 < len(first) < 5:
        return 0
    if not all(re.fullmatch(r"[0-9]{1,18}", cell) for cell in first):
        return 0
    sizes, count = list(map(int, first)), len(table.rows) - lines
    apart = lines > 1 or all(len(row) != len(first) for row in below)  # so it is no edge
    seen = [int(c) if c.isdecimal() and len(c) < 19 else 0 for row in below for c in row[:2]]
    # Nearly every first edge is let go here, before a pass over the file.
    counting = any(count in (size, 2 * size) for size in sizes)
    if not (apart or counting or min(sizes[:2]) >= max(seen, default=0)) or 0 in sizes[:2]:
        return 0
    body = table.rows.between(lines, len(table.rows))
    if source.columns is None and _is_metis(sizes, body):
        raise source.error(_METIS, table.rows.line(0))
    n = _nodes(table, sizes, body, below, apart)
    if n is None:
        return 0
    source.check_nodes(n, table.rows.line(0))
    table.skip(lines, f"Took {some(first)} in line {table.rows.line(0)} for counts, not an edge.")
    source.header = None  # if there was one, this was it
    return n


def _is_metis(sizes: list[int], body: Rows) -> bool:
    """Say whether line k lists the neighbours of node k, with or without weights."""
    n, m, code, per_node = [*sizes, *[0, 0, 0, 1][len(sizes) :]]
    if len(sizes) < 2 or len(body) > n or code not in (0, 1, 10, 11):
        return False
    if len(body.cells) != 2 * m * (1 + code % 10) + n * per_node * (code // 10):
        return False
    if code or not body.all_have(2):
        return len(body) != m or not body.all_have(int(body.widths[0])) or bool(code)
    # With two neighbours each it is like a list of edges, but that each is named in return.
    if len(body) < n or (named := words.integers(body.cells)) is None:
        return False
    pairs = set(zip(np.repeat(np.arange(1, n + 1), 2).tolist(), named.tolist(), strict=True))
    return all(a != b and (b, a) in pairs for a, b in pairs)


def _nodes(
    table: Table, sizes: list[int], body: Rows, below: layout.Sample, apart: bool
) -> int | None:
    """Return the nodes that `sizes` declare, 0 if they count only edges, or None for an edge."""
    ragged = len({len(row) for row in below}) > 1
    firsts = body.bounds[:-1]
    ends = body.cells if ragged else body.cells[np.r_[firsts, firsts[body.widths > 1] + 1]]
    ends = ends[ends.ends > ends.starts]
    ids = words.integers(ends)
    distinct = len(words.distinct(ends)[1] if ids is None else np.unique(ids))
    highest = -1 if ids is None else int(ids.max())
    listed = len(ends) - len(body) if ragged else len(body)

    def holds(n: int) -> bool:
        return distinct == n or (distinct < n and 0 <= highest <= n)

    if len(sizes) == 1:
        n = sizes[0]
        if ragged:
            return n if n == len(body) > highest >= 0 else None
        return n if holds(n) and n <= 2 * distinct else 0 if n == listed else None
    if len(sizes) == 3 and sizes[0] == sizes[1]:  # as in Matrix Market
        return sizes[0] if sizes[2] == listed and holds(sizes[0]) else None
    if len(sizes) > 2:
        return None
    n, m = sizes[::-1] if sizes[0] == listed > sizes[1] and not holds(sizes[0]) else sizes
    n, m = (m, n) if n == listed > m and holds(m) else (n, m)
    tight = distinct == n or highest in (n - 1, n)
    if not holds(n):
        return None
    if table.source.header:
        return n
    if listed in (m, 2 * m):
        unlikely = m >= (_MANY if highest == n else _MANY // 2) or ids is None or n == m
        if apart or m > n or (tight and unlikely):
            return n
        doubt = "may count the nodes and the edges, or be an edge" * (tight or m >= _MANY)
    elif tight and 2 * distinct > n and (apart or (m > max(n + 1, highest) and n >= _MANY)):
        doubt = f"looks like counts, but {counted(listed, 'edge')} follow, as if it were truncated"
    else:
        doubt = ""
    if not doubt:
        return None
    raise table.source.error(
        f"has {sizes[0]} and {sizes[1]}, which {doubt}. Pass header=True to take it for counts, "
        "or header=False for an edge.",
        table.rows.line(0),
    )


def completed(source: Source, edges: Edges, n: int) -> Edges:
    """Add those of the `n` declared nodes that no edge names, if their numbers are evident."""
    lacking = n - len(edges.nodes)
    if lacking <= 0:
        return edges
    known = list(map(str, edges.nodes))
    if not all(map(labels.is_integer, known)):
        return edges
    base = 0 if known[0] == "0" else 1
    extra = sorted(set(map(str, range(base, n + base))).difference(known), key=int)[-lacking:]
    source.notes.append(f"Added {counted(lacking, 'declared node')} without edges: {some(extra)}.")
    return nodes.in_label_order(replace(edges, nodes=known + extra))
