"""Matrix Market files, including Network Repository's, whose banner has one % only."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from netcampaign.network.conversion import matrix_edges
from netcampaign.network.edges import Edges
from netcampaign.network.headers import some
from netcampaign.readers.source import Source
from netcampaign.readers.tables import nodes, numerals
from netcampaign.readers.tables.cells import Rows, split


def read(source: Source) -> Edges:
    """Return the edges of a square matrix, between the nodes "1" to "N"."""
    text = source.lines()
    start = text[:1000].lower().find(b"matrixmarket")
    banner = text[start : text.find(b"\n", start)].decode().lower().split() if start >= 0 else []
    if "complex" in banner or "vector" in banner:
        raise source.error("holds complex numbers or a vector. Save a real, square matrix.")
    dense = "array" in banner
    symmetric = bool({"symmetric", "hermitian", "skew-symmetric"}.intersection(banner))
    rows = split(text, " ")
    sizes = rows.row(0) if len(rows) else []
    if len(sizes) != 3 - dense or not all(size.isdecimal() and len(size) < 99 for size in sizes):
        raise source.error(
            f"should count the rows, columns and entries, but has {some(sizes) or 'nothing'}. "
            "If the file is a plain list of edges, pass format='edgelist'.",
            rows.line(0) if sizes else text.count(b"\n"),
        )
    n, m = int(sizes[0]), int(sizes[1])
    source.check_nodes(max(n, m), rows.line(0))
    if n != m:
        raise source.error(
            f"declares {n:,} rows and {m:,} columns, but an adjacency matrix is square. If the "
            "file is a plain list of edges, pass format='edgelist'.",
            rows.line(0),
        )
    skew = "skew-symmetric" in banner
    declared = (n * (n + 1) // 2 - n * skew if symmetric else n * n) if dense else int(sizes[2])
    body = rows.between(1, len(rows))
    widths = body.widths
    width = 1 if dense else max(int(widths[0]) if len(body) else 2, 2)
    if len(ragged := np.flatnonzero(widths != width)):
        raise source.error(
            f"should have {width} numbers, not {some(body.row(ragged[0]))}. The file is truncated "
            "or damaged.",
            body.line(ragged[0]),
        )
    if len(body) != declared:
        raise source.error(
            f"ends the file after {len(body):,} entries, but line {rows.line(0)} declares "
            f"{declared:,}. The file is truncated, or that number needs correcting.",
            rows.line(len(rows) - 1),
        )
    edges = _array(source, body, n, symmetric, skew) if dense else _entries(source, body, n, width)
    if symmetric:
        edges.directed, edges.mirrored = False, False
    elif not dense:
        nodes.as_matrix(edges, source.weighted)
    edges.nodes = list(map(str, range(1, n + 1)))
    return edges


def _entries(source: Source, body: Rows, n: int, width: int) -> Edges:
    grid = body.cells.reshape(-1, width)
    ends = nodes.numbered(source, grid[:, :2].reshape(-1), n)
    edges = Edges(range(n), ends[::2], ends[1::2])
    if width > 2:
        values = numerals.edge_values(source, grid[:, 2])
        if zeros := int(np.count_nonzero(values == 0)):
            source.notes.append(f"Dropped the entries that are 0: {zeros:,}.")
        keep = values != 0
        edges.sources, edges.targets = edges.sources[keep], edges.targets[keep]
        edges.weights = values[keep]
    return edges


def _array(source: Source, body: Rows, n: int, symmetric: bool, skew: bool) -> Edges:
    values = numerals.edge_values(source, body.cells)
    if not symmetric:
        return replace(
            matrix_edges(values.reshape(n, n).T, source.name, source.weighted), columns={}
        )
    columns, rows = np.triu_indices(n, int(skew))  # the lower triangle, column by column
    keep = values != 0
    return Edges(range(n), rows[keep], columns[keep], values[keep])
