"""Adjacency lists: each row has a node, and then its neighbours."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from netcampaign.network import headers
from netcampaign.network.edges import Edges, is_symmetric
from netcampaign.readers.tables import layout, nodes, numerals, words
from netcampaign.readers.tables.cells import Cells, Rows
from netcampaign.readers.tables.table import Table

_NEIGHBOURS = {"neighbors", "neighbours", "friends", "contacts", "targets", "adjacent"}
_GATE = 50_000  # rows, within which the first column of nearly any edge list repeats


def from_table(table: Table, *, declared: bool = False) -> Edges:
    """Return the edges of a table without title or header that has a node's list in each row.

    `declared` says that the user called it so, which turns a doubt into a note.
    """
    source = table.source
    if len(lacking := np.flatnonzero(_is_empty(table.rows.cells[table.rows.bounds[:-1]]))):
        line = table.rows.line(lacking[0])
        raise source.error("lacks a node in its first cell. Complete it or remove it.", line)
    rows = _filled(table.rows)
    codes, labels = nodes.from_cells(source, rows.cells)
    source.notes.append("Read each row as a node and its neighbours.")
    if len(odd := _other_things(table.rows, rows, codes)):
        found = headers.some([labels[k] for k in np.unique(codes[odd])[:10]])
        doubt = f"{found} in one column only, and with no rows of their own"
        if not declared:
            raise source.error(
                f"has {doubt}, so they look like remarks or attributes beside lists of neighbours. "
                "Remove that column. If they are nodes, pass format='adjlist'.",
                rows.cells.line(odd[0]),
            )
        source.notes.append(f"Took for nodes {doubt}.")
    if (
        rows.widths[0] == 1
        and not (codes[1:] == codes[0]).any()
        and not labels[codes[0]].isdecimal()
    ):
        first = headers.some([labels[codes[0]]])
        source.notes.append(f"Took {first} for a node without edges; header=True skips it.")
    return Edges(labels, *rows.pairs(codes), mirrored=True)


def _other_things(table: Rows, rows: Rows, codes: np.ndarray) -> np.ndarray:
    """Return the cells of a column that holds no nodes, as places in `rows`, the filled cells."""
    column = table.columns()[~_is_empty(table.cells)]
    listed = np.isin(codes, codes[column == 0])
    strange = np.flatnonzero(~listed)
    if len(strange) < 2:
        return strange[:0]
    last, after_gap = np.diff(column, append=0) < 0, np.diff(column, prepend=0) > 1
    for within in (column == np.bincount(column[strange]).argmax(), last):
        # A few neighbours without rows can share a column by chance, but then with no gap before.
        regular = within.sum() > max(len(rows) / 2, 2) or after_gap[within].sum() > 1
        if not regular or listed[within].any() or np.isin(codes[within], codes[~within]).any():
            continue
        others = ~within & (column > 0)
        if listed[others].sum() > max(0.8 * others.sum(), 4):
            return np.flatnonzero(within)
    return strange[:0]


def _is_empty(cells: Cells) -> np.ndarray:
    lengths = cells.ends - cells.starts
    return np.asarray((lengths == 0) | ((lengths == 2) & (cells.text[cells.starts] == ord('"'))))


def _filled(rows: Rows) -> Rows:
    """Return `rows` without their empty cells, and without a colon after each node."""
    rows = rows.keeping(~_is_empty(rows.cells))
    rows = rows.where(rows.widths > 0)
    cells, firsts = rows.cells, rows.bounds[:-1]
    if not (cells.text[cells.ends[firsts] - 1] == ord(":")).all():
        return rows
    ends = cells.ends.copy()
    ends[firsts] -= 1
    return replace(rows, cells=replace(cells, ends=ends))


def title_rows(table: Table) -> int:
    """Count the rows above the lists. A row's width says nothing here, so its words must."""
    top = [[cell.removesuffix(":") for cell in row if cell] for row in table.top]
    whole = len(top) == len(table.rows)
    for k, row in enumerate(top[: min(20, len(top) - 1)]):
        below = [other for other in top[k + 1 :] if other]
        labels = {cell.casefold() for other in below for cell in other}
        if not row or not below:
            continue
        if numerals.is_number(row[0]) or row[0].casefold() in labels:
            return k + bool(table.source.header and not k)
        last = [cell for other in below[len(below) // 2 :] for cell in other]
        closed = whole and {other[0] for other in below}.issuperset(last)
        named = (headers.is_known(cell) or _NEIGHBOURS & set(headers.words(cell)) for cell in row)
        unlike = layout.is_foreign(row[:1], below) and (
            all("0" in layout.shape(cell) for cell in last)
            or (all(named) and layout.is_foreign(row, below))
            or row[0].count(" ") > max(cell.count(" ") for cell in last)
            or (table.top[k][0].endswith(":") and not table.top[-1][0].endswith(":"))
            or (closed and len(row) > 1 and not labels.intersection(map(str.casefold, row)))
            or (len(row) == 1 and _gap(table, k) > 1 and _gap(table, len(top) - 2) == 1)
        )
        if not unlike or table.source.header is False:
            return k + bool(table.source.header and not k)
    return min(20, len(top) - 1)


def _gap(table: Table, k: int) -> int:
    return table.rows.line(k + 1) - table.rows.line(k)


def _evidence(table: Table) -> tuple[Rows, bool, float, float] | None:
    """Measure rows that may be lists: all of one kind, with distinct nodes and no repeats.

    Returns them, whether they are numbers, and the share of the cells after the second that are
    nodes of the first two columns, and that have a row of their own.
    """
    if all(len(row) == 2 for row in table.top):
        return None
    start = title_rows(table)
    top = [[cell.removesuffix(":") for cell in row if cell] for row in table.top[start:]]
    if len(top) < 2 or {len(row) for row in top} <= {0, 2} or max(map(len, top)) < 2:
        return None
    if any(not row[0] for row in table.top[start:]):
        return None
    if 10 * sum(len(set(row[1:])) < len(row[1:]) or row[0] in row[1:] for row in top) > len(top):
        return None
    figures = [cell for row in top for cell in row if layout.is_figure(cell)]
    later = [cell for row in top for cell in row[2:]]
    numeric = 2 * len(figures) > sum(map(len, top))
    if numeric and not all(cell.isdecimal() or nodes.whole_number(cell) for cell in figures):
        return None
    if not numeric and later and all(map(layout.is_figure, later)):
        return None
    rows = table.rows.between(start, len(table.rows))
    for count in (200, 2_000, _GATE, len(rows)):
        firsts = rows.bounds[:-1][:count]
        if len(words.distinct(rows.cells[firsts])[1]) < len(firsts):
            return None
    rows = _filled(rows)
    codes, _ = words.distinct(rows.cells)
    column = rows.columns()
    if not (column > 1).any():
        return rows, numeric, 1.0, float(np.isin(codes, codes[column == 0]).mean())
    known, own = (np.isin(codes[column > 1], codes[column <= k]).mean() for k in (1, 0))
    return rows, numeric, float(known), float(own)


def _names_ends(top: layout.Sample) -> bool:
    return bool(headers.endpoints(top[0], letters=False)) and layout.is_header(top[0], top[1:])


def _is_mutual(rows: Rows) -> bool:
    """Say whether every neighbour names the node in return, which no list of edges does."""
    codes, found = words.distinct(rows.cells)
    return is_symmetric(Edges(found, *rows.pairs(codes)), weighted=False)


def is_list(table: Table) -> bool:
    """Say whether a table is an adjacency list, and not a list of edges with faulty rows."""
    if table.source.suffix == ".adjlist" or any(
        re.match(r"# GMT ", line) for line in table.preamble
    ):
        return True  # as networkx names and starts them
    if all(len(row) == 2 for row in table.top) or _names_ends(table.top[table.title_rows :]):
        return False
    above = table.top[: title_rows(table)]
    if (
        above
        and all(above[-1])
        and len(above[-1]) == len(table.top[len(above)]) == len(table.top[-1]) > 2
    ):
        return False  # the columns have names, so they may be of different things
    if (found := _evidence(table)) is None:
        return False
    rows, numeric, known, own = found
    widths = rows.widths
    odd = len(widths) - np.bincount(widths).max()
    if widths.max() < 3:
        return own == 1 and bool((widths[:-1] == 1).any())
    if own == 1 and len(rows) > 2 + numeric and _is_mutual(rows):
        return True
    if not odd or (
        odd == 1 < len(widths) - 1 and widths[-1] < widths[0] == widths[-2]
    ):  # as if truncated
        return False
    varied = widths.max() > 3 and len(np.unique(widths[widths > 1])) > 2
    if numeric or table.separator == " ":
        # A third cell could be a weight, or the rest of a name.
        wide = bool(widths.max() > 3)
        likely = odd > 1 and known >= 0.8 and (wide or widths.min() == 1)
        return bool(likely or (wide and own == 1) or (numeric and varied))
    gaps = re.findall(
        rb",( ?)[^,\n]", layout.head(rows.cells.data[rows.cells.starts[0] :][: 2**16])
    )
    mixed = len(set(gaps)) > 1  # a comma with a space is then within a name
    return bool(known >= 0.5 or (varied and known > 0)) and not mixed


def refuse_if_possible(table: Table) -> None:
    """Refuse to take two columns for the edges if the others may hold neighbours too."""
    first = [cell for cell in table.top[0] if cell]
    alone = len(table.rows) == 1 and len(set(first)) == len(first) > 3 + "".join(first).isdecimal()
    if alone or _has_nodes_throughout(table):
        raise table.source.error(
            f"seems to have nodes in more than two columns, {headers.some(first)}, so a row may be "
            "a node and its neighbours. Say which it is, with format='adjlist' or "
            "format='edgelist'; columns= chooses the columns of either."
            + " If this only row is a header, the rows below it are missing."
            * alone
        )


def _has_nodes_throughout(table: Table) -> bool:
    if _names_ends(table.top) or (found := _evidence(table)) is None:
        return False
    rows, numeric, known, own = found
    if not own and layout.stands_out(table.top[0], table.top[1:]):
        return False  # a headed column of times, say, beside two of nodes
    width = int(rows.widths.max())
    if width < 3 or known < (0.9 if numeric else 0.6):
        return False
    if not rows.all_have(width):
        return len({len(row) for row in table.top}) == 1  # padded with blanks, so not ragged
    grid = rows.cells.reshape(-1, width)[:_GATE]
    variety = [len(set(grid[:, k].texts())) for k in range(1, min(width, 5))]
    weights = numeric and width == 3 and (table.source.weighted or len(rows) < 5)
    return min(variety) > 1 and 2 * min(variety) >= max(variety) and not weights
