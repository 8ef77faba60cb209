"""Adjacency matrices in text or in a sheet, bare or with labels."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.network import headers
from netcampaign.network.conversion import matrix_edges
from netcampaign.network.edges import Edges, counted
from netcampaign.readers.source import Source
from netcampaign.readers.tables import attributes, layout, numerals
from netcampaign.readers.tables.cells import Cells
from netcampaign.readers.tables.nodes import in_label_order
from netcampaign.readers.tables.table import TOTAL, Table

_MUCH = 0.1  # of the weight of a matrix
_FEW = 1 / 8  # of the cells of a matrix
_TRUTH = {"true": 1.0, "false": 0.0, "": 0.0}


def read(source: Source) -> Edges:
    """Return the edges of an adjacency matrix."""
    table = with_codes(Table(source))
    square = within(table)
    return with_attributes(table, square) if square else from_table(table.skip_title())


def with_codes(table: Table) -> Table:
    """Return a matrix whose entries are labelled, as 0 "no tie" and 1 "friend", with its codes."""
    declared = table.source.declarations
    scales = {k: d.labels for k, d in enumerate(declared) if d.by_label and "0" in d.labels}
    size = len(table.rows) - 1
    if size < 3 or len(scales) < size or len({labels["0"] for labels in scales.values()}) > 2:
        return table
    zero = Counter(labels["0"] for labels in scales.values()).most_common(1)[0][0]
    changes = {
        k: {label: code for code, label in labels.items()}
        for k, labels in scales.items()
        if labels["0"] == zero
    }
    cells = table.rows.cells.reshape(-1, len(declared)).rewritten(changes)
    table.rows = replace(table.rows, cells=cells.reshape(-1))
    table.top = layout.sample(table.rows)
    return table


class Square(NamedTuple):
    """Where a wider table has its matrix."""

    title: int  # rows above the header
    key: int  # the column of the labels
    columns: list[int]  # one for each row


def within(table: Table) -> Square | None:
    """Return the matrix of a table that has a column named after each row, and further ones."""
    if table.source.header is False or len(table.rows) > max(map(len, table.top)) + 20:
        return None
    title = table.title_rows
    table = copy(table)
    table.source = copy(table.source)
    table.source.notes = []  # this is only a look
    table.skip(title, "")
    table.skip_totals(True)
    rows, width = table.rows.between(1, len(table.rows)), layout.usual_width(table.top[1:])
    if not 3 <= len(rows) <= width or not rows.all_have(width):
        return None
    try:
        names, grid = table.body(True)
    except InputError:  # the first row is no header
        return None
    further = len(names) - len(grid) - 1  # columns beside the labels and the matrix
    if further < 0:
        return None
    # With none, and the labels first, it is a plain matrix.
    for key in range(0 if further else 1, len(names)):
        if found := _named_after(table.source, names, grid, key):
            return Square(title, key, found)
    return None


def _named_after(source: Source, names: list[str], grid: Cells, key: int) -> list[int] | None:
    """Return the column that is named after each row's label in `key`, if those are a matrix."""
    if {text.casefold() for text in grid[:2, key].texts()}.isdisjoint(map(str.casefold, names)):
        return None
    place = {name.casefold(): k for k, name in enumerate(names) if k != key}
    place |= {name: k for k, name in enumerate(names) if k != key}
    labels = grid[:, key].texts()
    lacking = [label for label in labels if label not in place and label.casefold() not in place]
    found = [place.get(x, place.get(x.casefold(), key)) for x in labels if x not in lacking]
    if len(set(found)) < max(len(found), 3) or len(lacking) > len(labels) / 4:
        return None
    others = [name for k, name in enumerate(names) if k != key and k not in found]
    worded = [
        name for name in others or [names[key] or "label"] if name and not numerals.is_number(name)
    ]
    if all(map(TOTAL.fullmatch, worded)):  # as in a pivot table, or a list of neighbours
        return None
    if not _are_entries(grid[:50, found[:50]].reshape(-1).texts()):
        return None
    if lacking:
        raise source.error(
            f"has a matrix with no column for the row {headers.some(lacking)}. Spell each label "
            "alike in its row and above its column."
        )
    return found


def _are_entries(cells: Sequence[str]) -> bool:
    """Say whether cells are numbers or short marks, but for a few slips that are refused later."""
    slips = sum(not numerals.is_number(cell) and len(cell) > len("false") for cell in cells)
    return slips <= _FEW * len(cells)


def with_attributes(table: Table, square: Square) -> Edges:
    """Return the edges of a matrix, with the columns beside it as the nodes' attributes."""
    source = table.source
    table.skip(square.title)
    table.skip_totals(True)
    names, grid = table.body(True)
    source.check_nodes(len(grid))
    edges = _edges(source, entries(source, grid[:, square.columns], table.separator))
    edges.nodes, edges.columns = grid[:, square.key].texts(), {}
    rest = sorted(set(range(len(names))) - {square.key, *square.columns})
    rows = np.arange(len(grid))
    edges.attributes = attributes.of_columns(source, names, grid, rest, rows, table.separator)
    if beside := list(edges.attributes):
        source.notes.append(f"Read a matrix, with {headers.some(beside)} beside it.")
    return in_label_order(edges)


def _edges(source: Source, values: np.ndarray) -> Edges:
    """Return the edges of (N, N) values, and warn if much of their sum is lost as self-loops."""
    diagonal, total = np.diag(values), np.abs(values).sum()
    # Ones on the diagonal only say that each person knows themselves.
    if (diagonal != 1).any() and len(np.unique(values)) > 2 and diagonal.sum() > _MUCH * total:
        source.doubt(
            f"has {diagonal.sum() / total:.0%} of its weight on the diagonal, which was dropped, "
            "as a node is one person. If the rows are groups of people, use "
            "nc.Populations(sizes, contacts=path); if they are persons, write 0 on the diagonal."
        )
    return matrix_edges(values, source.name, source.weighted)


def is_matrix(table: Table) -> bool:
    """Say whether a table is an adjacency matrix, whole or not, and no list of edges."""
    top = table.top
    width = layout.usual_width(top)
    header, side = _margins(table)
    if header and side and _same_labels(top):
        return True
    if headers.endpoints(top[0], letters=False) and width < 5:
        return False
    if any(re.match(r"%\s*(sym|asym|bip)\b|#\s*FromNodeId", line) for line in table.preamble):
        return False
    n, block = width - side, [row[side:] for row in top[header:]]
    cells = [cell for k, row in enumerate(block) for j, cell in enumerate(row) if j != k]
    cells = ["" if attributes.is_missing(cell) else cell for cell in cells]
    if n < 3 or not block or not all(numerals.is_number(c) or c.lower() in _TRUTH for c in cells):
        return False
    diagonal = [row[k] for k, row in enumerate(block) if k < len(row)]
    hollow = all(numerals.is_zero(cell) or not numerals.is_number(cell) for cell in diagonal)
    binary = all(
        numerals.is_zero(c) or re.fullmatch(r"1([.,]0*)?(e\+0+)?|true", c.lower()) for c in cells
    )
    if len(table.rows) - header != n:
        # Not square. It is a damaged matrix if its first two columns are no good as edges.
        zeros = sum(numerals.is_zero(cell) for row in block for cell in row[:2]) / len(block)
        plausible = binary or zeros > 1 or (hollow and len(block) > 2)
        return n > 3 and len(block) > 1 and plausible and not headers.endpoints(top[0])
    mirrored = all(
        row[j] == block[j][k]
        for k, row in enumerate(block)
        for j in range(k)
        if len(row) == n == len(block[j])
    )
    if binary or n > 5 or (hollow and (mirrored or n > 3 or header or side)):
        return True
    if hollow or (n > 3 and not side):
        raise table.source.error(
            f"has {n} rows of {n} numbers, which may be an adjacency matrix or a list of edges. "
            "Say which, with format='matrix' or format='edgelist'; for a node and its neighbours "
            "in each row, format='adjlist'."
        )
    return False


def _same_labels(top: layout.Sample) -> bool:
    """Say whether the first column repeats the labels of the first row."""
    width = layout.usual_width(top[1:])
    names = top[0][1:] if len(top[0]) >= width else top[0]
    names = [name.casefold() for name in names]
    firsts = [row[0].casefold() for row in top[1:] if row[0] and not TOTAL.fullmatch(row[0])]
    if not firsts or not set(names).issuperset(firsts):
        return False
    if len({row[0] for row in top[1:]}) < len(top) - 1:
        return False
    if not _are_entries([cell for row in top[1:] for cell in row[1:]]):
        return False
    if top[0] == ["", "0", "1"] or top[0] == ["", "0", "1", "2"]:  # pandas writes either kind so
        return len(top) == width and all(
            numerals.is_zero(row[k]) for k, row in enumerate(top) if 0 < k < len(row)
        )
    if len(top[0]) == width and numerals.is_number(top[0][0]):
        return width > 4 and firsts == names[: len(firsts)] and len(set(names)) == len(names)
    if len(top[0]) == width - 1 and all(map(numerals.is_number, names)):
        return width > 3 and firsts == names  # or else it is a list whose first row is short
    return len(firsts) > 1 and any(numerals.is_number(c) for row in top[1:] for c in row[1:])


def _margins(table: Table) -> tuple[bool, bool]:
    """Say whether a matrix has labels in its first row, and whether in its first column."""
    top, given = table.top, table.source.header
    if given is not False and _same_labels(top):
        return True, True

    def worded(cells: Sequence[str]) -> bool:
        texts = [
            c
            for c in cells
            if not numerals.is_number(c) and c.lower() not in (*_TRUTH, "na", "nan")
        ]
        return 2 * len(texts) > len(cells)

    first, width = top[0], layout.usual_width(top)
    counting = any(first == [str(k + base) for k in range(len(first))] for base in (0, 1))
    header = worded(first[1:]) or (counting and len(table.rows) == width + 1)
    header = header if given is None else given
    side = worded([row[0] for row in top[header:]])
    return header, side or (header and len(top) > 1 and (not first[0] or len(first) < len(top[1])))


def from_table(table: Table) -> Edges:
    """Return the edges of a table that is an adjacency matrix."""
    source = table.source
    header, side = _margins(table)
    names, grid = table.body(header)
    while grid.starts.shape[1] > len(grid) + side and not (names and names[-1]):
        if (grid.ends[:, -1] > grid.starts[:, -1]).any():
            break
        names, grid = names[:-1], grid[:, :-1]  # each row ends with a separator
    if header and side:
        names, grid = _without_totals(source, names, grid)
    n = grid.starts.shape[1] - side
    if len(grid) != n:
        raise source.error(
            f"ends a matrix of {counted(len(grid), 'row')} and {counted(n, 'column')}, but an "
            "adjacency matrix is square. Complete it if it is truncated; if it is a list of edges, "
            "pass format='edgelist'.",
            grid.line((-1, 0)),
        )
    source.check_nodes(n)
    across = names[side:] if header else []
    down = grid[:, 0].texts() if side else []
    labels = down or across or [str(k) for k in range(n)]
    if len(set(labels)) < n or not all(labels):
        raise source.error("has a label that is empty or repeated. Give each node its own.")
    values = entries(source, grid[:, int(side) :], table.separator)
    if down and across and down != across:
        values = values[:, _columns_in_order(source, down, across)]
    edges = _edges(source, values)
    edges.nodes, edges.columns = labels, {} if down or across else edges.columns
    return in_label_order(edges)


def _without_totals(source: Source, names: list[str], grid: Cells) -> tuple[list[str], Cells]:
    """Drop a last row or column of sums, as a pivot table has them."""
    row, column = (bool(TOTAL.fullmatch(x)) for x in (grid[-1, :1].texts()[0], names[-1]))
    if (row or column) and len(grid) > 1 and len(grid) - row == len(names) - 1 - column:
        source.notes.append("Skipped the totals at the edge of the matrix.")
        return names[: len(names) - column], grid[: len(grid) - row, : len(names) - column]
    return names, grid


def _columns_in_order(source: Source, down: list[str], across: list[str]) -> list[int]:
    for key in (str, str.casefold):
        place = {key(name): k for k, name in enumerate(across)}
        if len(place) == len(down) and set(map(key, down)) == set(place):
            return [place[key(name)] for name in down]
    # R rewrites the names of columns, or numbers them, and pandas numbers unnamed rows.
    if all(
        name in (f"V{k + 1}", str(k)) or re.sub(r"\W", ".", label) in (name, name[1:])
        for k, (label, name) in enumerate(zip(down, across, strict=True))
    ):
        return list(range(len(down)))
    odd = sorted(set(down) ^ set(across))
    raise source.error(
        f"labels its rows and its columns differently: {headers.some(odd)}. An adjacency matrix "
        "has the same nodes on both sides; write a two-mode table as a list of edges."
    )


def entries(source: Source, grid: Cells, separator: str = " ") -> np.ndarray:
    """Return the (N, N) values of `grid`. An empty cell or NA is 0, as is any on the diagonal."""
    n, cells = len(grid), grid.reshape(-1)
    values = np.zeros(n * n)
    lengths = cells.ends - cells.starts
    first = np.frombuffer(cells.data, dtype=np.uint8)[cells.starts]
    rest = np.flatnonzero((lengths > 1) | ((lengths == 1) & (first != ord("0"))))
    values[rest] = numerals.numbers(source, cells[rest], separator)
    odd, gaps = np.flatnonzero(np.isnan(values)), set()
    for k, text in zip(odd.tolist(), cells[odd].texts(), strict=True):
        if k % (n + 1) and attributes.is_missing(text) and text:
            gaps.add(k // n)
        elif text.lower() not in _TRUTH and k % (n + 1):
            raise source.error(
                f"has {headers.some([text])} in the matrix, which is not a finite number. "
                "Write 0 where there is no edge.",
                cells.line(k),
            )
        values[k] = _TRUTH.get(text.lower(), 0.0)
    if gaps:
        source.notes.append(
            f"Took missing values for no tie, in {counted(len(gaps), 'row')} of the matrix from "
            f"line {cells.line(min(gaps) * n)}. People who did not answer may have more ties."
        )
    return values.reshape(n, n)
