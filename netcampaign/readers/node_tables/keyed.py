"""What the tables with a row for each node share: finding the nodes, and their value's column."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netcampaign.base.errors import InputError
from netcampaign.network import headers, labels
from netcampaign.network.network import Network
from netcampaign.readers.files.decoding import tidy
from netcampaign.readers.files.source import Source
from netcampaign.readers.tables import dates, layout, numerals
from netcampaign.readers.tables.cells import Cells
from netcampaign.readers.tables.nodes import look_alike, whole_number
from netcampaign.readers.tables.table import Table, used_columns

_Find = Callable[[Sequence[str]], NDArray[np.intp]]
_LISTS = {"seed", "seeds", "candidate", "candidates", "informed", "labels", "names", "users"}
_NO_VALUES = {"id", "index", "rank", "degree", "group", "loss"}


@dataclass(frozen=True)
class Value:
    """What a table gives each node."""

    noun: str
    #: returns the columns whose names say that they hold it
    named: Callable[[Sequence[str]], list[int]]
    #: it is a number or a date, so a column of words is not it
    figure: bool = True
    #: a row may end before it
    blank: bool = False
    #: the table may have no column for it
    optional: bool = False
    #: the table has a row for every node, and perhaps for more
    complete: bool = False


class Keyed:
    """A table with a node in each row.

    Attributes
    ----------
    names : list of str
        The names of the columns, if there is a header.
    grid : (R, W) Cells
    keys : (R,) Cells
        The labels.
    found : (R,) int array
        Their positions in the network, or -1.
    key : int
        Their column.
    column : int or None
        Where the values are. It is None only if they are optional.
    """

    def __init__(self, source: Source, nodes: Sequence[Hashable], value: Value) -> None:
        if source.columns and len(source.columns) not in (2, 2 - value.optional):
            raise InputError(f"columns must be two: that of the node and that of its {value.noun}.")
        self.source, self.nodes = source, nodes
        find = _finder(nodes)
        table = _table(source, find, value)
        source.check_part()
        table.skip(_title_rows(table.top, find))
        header = table.wants_header()
        if header is None:
            header = _is_header(table.top[0], table.top[1:], find)
        if find(table.rows.row(len(table.rows) - 1)[:1])[0] < 0:
            table.skip_totals(header)
        if header and not any(map(_is_named, table.top[0])):
            source.notes.append(f"Took {headers.some(table.top[0])} for the header of the nodes.")
        names, grid = table.body(header, short=value.blank)
        width = grid.starts.shape[1]
        if not names and any(map(_is_node_name, commented := table.commented_names(width))):
            names = commented
        if width < 2 and not value.optional:
            raise source.error(f"has one column, but each row needs a node and its {value.noun}.")
        key, *rest = table.chosen(names, width) or _columns(source, names, grid, find, value)
        self.names, self.grid, self.separator = names, grid, table.separator
        self.key, self.keys, self.column = key, grid[:, key], rest[0] if rest else None
        self.found = find(self.keys.texts())
        if (self.found < 0).all():
            raise source.error(
                f"names no node of the network: from line {self.keys.line(0)} it has "
                f"{headers.some(self.keys[:4].texts(), 3)}, and the nodes are "
                f"{headers.some(nodes, 3)}. Check the file, or choose columns=."
            )

    @property
    def cells(self) -> Cells:
        """(R,) the values."""
        return self.grid[:, self.column]

    def refuse_strangers(self) -> None:
        """Refuse a label that is not a node."""
        strangers = self.keys[self.found < 0]
        if not len(strangers):
            return
        label = strangers[:1].texts()[0]
        remedy = "Correct it or remove the line"
        pair = look_alike([label, *(tidy(str(node)) for node in self.nodes)])
        if pair and label in pair:
            remedy = f"Did you mean {headers.some([pair[pair[0] == label]])}? {remedy}"
        if self.found[0] < 0 and not self.names:
            remedy += "; if it is a header, call the column 'node', or pass header=True"
        raise self.source.error(
            f"has the label {headers.some([label])}, which is not a node. {remedy}.",
            strangers.line(0),
        )

    def by_node(self, rows: NDArray[Any], values: Sequence[Any]) -> dict[Hashable, Any]:
        """Return the `values` of `rows` in the nodes' order. A node may repeat with its value."""
        nodes, found = self.nodes, self.found
        given: dict[int, Any] = {}
        for row, k, value in zip(rows.tolist(), found[rows].tolist(), values, strict=True):
            if given.setdefault(k, value) != value:
                first = int(np.argmax(found == k))
                here, there = ([text] for text in self.cells[[row, first]].texts())
                raise self.source.error(
                    f"gives node {headers.some([nodes[k]])} the value {headers.some(here)}, but "
                    f"line {self.keys.line(first)} gives it {headers.some(there)}. Keep one"
                    + ("; for a header, pass header=True." if first == 0 else "."),
                    self.keys.line(row),
                )
        return {nodes[k]: given[k] for k in sorted(given)}


def nodes_of(network: Network) -> Sequence[Hashable]:
    """Return the nodes of what the user gave as a network."""
    if not isinstance(network, Network):
        raise InputError(f"network must be a Network, not {type(network).__name__}.")
    return network.nodes


def _finder(nodes: Sequence[Hashable]) -> _Find:
    """Return what finds nodes by their text, be they strings, numbers or tuples."""
    index = {node: k for k, node in enumerate(nodes)}
    spelt: dict[str, int] = {}

    def find(texts: Sequence[str]) -> NDArray[np.intp]:
        found = labels.positions(index, texts)
        lost = np.flatnonzero(found < 0).tolist()
        if lost and not spelt:
            for k, node in enumerate(nodes):
                text = tidy(str(node))
                spelt[text] = -1 if text in spelt else k
        for k in lost:
            found[k] = spelt.get(texts[k], spelt.get(whole_number(texts[k]) or texts[k], -1))
        return found

    return find


def _table(source: Source, find: _Find, value: Value) -> Table:
    def cut(separator: str | None) -> Table:
        return Table(
            source,
            lambda row: 1 if find(row[:1])[0] >= 0 else len(row),
            sheet=f"{value.noun}|node|vert".lstrip("|"),
            separator=separator,
        )

    def nodes(table: Table) -> int:
        return int(np.count_nonzero(find([row[0] for row in table.top]) >= 0))

    table = cut(None)
    if value.optional and source.separator is None and not source.is_workbook:
        # In a list of one column, spaces and commas are parts of the labels.
        whole = cut("\t")
        return whole if nodes(whole) >= max(nodes(table), 1) else table
    return table


def _is_named(cell: str) -> bool:
    return headers.is_known(cell) or bool(_LISTS.intersection(headers.words(cell)))


def _title_rows(top: layout.Sample, find: _Find) -> int:
    """Count the rows above the header, or above the data. A row that starts with a node is data."""
    first = next((k for k, row in enumerate(top) if find(row[:1])[0] >= 0), 0)
    width = layout.usual_width(top[first:])
    if max(sum(map(bool, row)) for row in top[first:]) == 1:
        above = range(first - 1, -1, -1)
        return next((k for k in above if _is_header(top[k], top[k + 1 :], find)), 0)
    for k, row in enumerate(top[:-1]):
        if find(row[:1])[0] >= 0 or numerals.is_number(row[0]):
            return k
        if len(row) in (width, width - 1) and sum(map(bool, row)) > bool(row[0]):
            below = top[k + 1 :]
            later = (
                j
                for j, other in enumerate(below[: min(5, len(below) - 1)])
                if all(map(headers.is_known, other))
                or (k + j < first and any(map(_is_node_name, other)))
            )
            if not any(_is_header(below[j], below[j + 1 :], find) for j in later):
                return k
    return 0


def _is_header(row: Sequence[str], below: layout.Sample, find: _Find) -> bool:
    """Tell a header from the row of a label that is not in the network."""
    if list(row) == ["", "0"]:  # an unnamed pandas Series
        return True
    if (find(row) >= 0).any() or any(dates.parse(cell, True) for cell in row[1:2]):
        return False
    if sum(map(bool, row)) == 1 and row[0]:
        return _is_named(row[0]) or layout.stands_out(row, below)
    return layout.is_foreign(row[1:], below)


def _columns(
    source: Source, names: Sequence[str], grid: Cells, find: _Find, value: Value
) -> list[int]:
    """Return the columns of the nodes and of their values, or refuse to guess."""
    used = used_columns(grid)
    if len(used) < 2:
        return used if value.optional else [used[0], used[0] + 1] if used[0] == 0 else [0, used[0]]
    if value.complete:
        if {"source", "target"} <= {name.lower() for name in names}:
            raise source.error("is a table of edges. As nodes=, give one with a row for each node.")
        return [max(used, key=lambda k: _fitness(names[k] if names else "", grid[:, k], find))]
    named = value.named(names)
    key = _key(names, grid, [k for k in used if [k] != named], find, 2 - value.optional)
    others = [k for k in used if k != key and not (names and k == 0 and not names[0])]
    if value.optional:
        others = [k for k in others if k not in headers.named(names, _NO_VALUES, ())]
    values = named or others
    if value.figure and (len(values) > 1 or (value.optional and not named)):
        values = [k for k in values if any(map(layout.is_figure, grid[:200, k].texts()))]
    if value.optional and (not value.noun or not values):
        listed = [k for k in others if (find(grid[:200, k].texts()) >= 0).all()]
        if names or not listed or values:
            return [key]
        values = []  # several nodes in a row would be lost
    if len(values) != 1 or values[0] == key:
        raise source.error(
            f"has several columns, {headers.some(names or grid[0].texts())}. Give each node a row, "
            f"and say which columns hold the node and its {value.noun or 'value'}, counted from 0, "
            f"such as columns=(0, {used[-1]})."
        )
    return [key, values[0]]


def _fitness(name: str, cells: Cells, find: _Find) -> tuple[int, bool, bool]:
    """Rank a column as that of the ids: by the nodes that it holds, and then by its name."""
    covered = len(set(find(cells.texts()).tolist()) - {-1})
    return covered, name.lower() in ("id", "index", "node"), _is_node_name(name)


def _key(names: Sequence[str], grid: Cells, keys: list[int], find: _Find, needed: int) -> int:
    """Return which of the columns `keys` holds the nodes, in a table of `needed` or more."""
    if len(keys) == 1:
        return keys[0]
    covered = {k: len(set(find(grid[:, k].texts()).tolist()) - {-1}) for k in keys}
    called = [k for k in keys if names and _is_node_name(names[k])]
    called = [k for k in called if covered[k] >= max(covered[keys[0]], 1)]
    if called:
        return max(called, key=covered.__getitem__)
    unnamed = names and not names[0] and len(used_columns(grid)) > needed
    counting = grid[:, 0].texts() in ([str(k + b) for k in range(len(grid))] for b in (0, 1))
    if unnamed and covered[keys[1]] == len(grid) and (needed > 1 or counting):
        keys = keys[1:]  # after the numbers of the rows, as pandas and R write them
    # The first column holds the nodes, unless it is no list of them and another is.
    best = max(keys, key=covered.__getitem__)
    repeats = len(set(grid[:, keys[0]].texts())) < len(grid)
    doubtful = repeats or not covered[keys[0]]
    enough = covered[best] >= max(2 * covered[keys[0]], 0.5 * len(grid))
    return best if doubtful and enough else keys[0]


def _is_node_name(name: str) -> bool:
    parts = set(headers.words(name))
    return bool(parts) and parts <= (headers.NODES | _LISTS) - {"index", "idx", "no", "nr", "n"}
