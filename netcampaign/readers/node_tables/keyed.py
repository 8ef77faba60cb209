"""What the tables with a row for each node share: finding the nodes, and their value's column."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netcampaign.base.errors import InputError
from netcampaign.base.formatting import unguarded
from netcampaign.network import headers, labels
from netcampaign.network.edges import FROM_ZERO
from netcampaign.network.network import Network
from netcampaign.readers.files.decoding import tidy
from netcampaign.readers.roles import coding
from netcampaign.readers.roles.columns import WITHIN, Columns, joined
from netcampaign.readers.roles.nodes import LISTS, Find, Value, is_node_name, key_and_value
from netcampaign.readers.source import Source
from netcampaign.readers.tables import dates, layout, numerals
from netcampaign.readers.tables.cells import Cells
from netcampaign.readers.tables.nodes import look_alike, whole_number
from netcampaign.readers.tables.table import Table, position

_SHIFTED = (
    "looks as if it counts from 1, but the matrix's nodes are labelled from 0. If so, subtract 1 "
    "from each, or give the matrix labels."
)


class Keyed:
    """A table with a node in each row.

    Attributes
    ----------
    names : list of str
        The names of the columns, if there is a header.
    columns : Columns
    labels : list of R str
        The labels that the ids stand for.
    found : (R,) int array
        Their positions in the network, or -1.
    key : int
        Their column.
    column : int or None
        Where the values are. It is None only if they are optional.
    further : list of int
        All columns after the nodes' that were chosen.
    """

    def __init__(
        self, source: Source, nodes: Sequence[Hashable], roles: Mapping[str, str], value: Value
    ) -> None:
        if source.columns and abs(len(source.columns) - 2) > value.optional:
            raise InputError(f"columns must be two: that of the node and that of its {value.noun}.")
        self.source, self.nodes = source, nodes
        homes = [name for name, role in roles.items() if role == WITHIN]
        find = by_label = _finder(nodes)
        if grouped := bool(homes) or source.has_groups:
            by_id = _finder(list(dict.fromkeys(str(node).rpartition(":")[2] for node in nodes)))
            find = lambda texts: np.maximum(by_label(texts), by_id(texts))  # noqa: E731
        table = _table(source, find, value)
        names, grid = _body(table, find, value)
        self.columns = columns = Columns(source, names, grid, table.separator)
        self.names, self.separator = names, table.separator
        known = {str(node).rpartition(":")[0] for node in nodes} if grouped else set()
        coding.as_keys(columns, find, known)
        if grouped and source.ids_within is None:
            columns.within = _home(columns, homes, by_label)
        width = grid.starts.shape[1]
        key, *rest = table.chosen(names, width) or key_and_value(columns, find, value)
        self.key, self.column = key, rest[0] if rest else None
        coding.doubt_rounded(columns, [key])
        self.further = rest
        columns.take("node", key)
        columns.take(value.noun, *rest[: bool(value.noun)])
        self.labels = self.keys.texts() if columns.within is None else _joined(columns, key, nodes)
        self.found = by_label(self.labels)
        self._shifted = FROM_ZERO in roles.values() and "label" not in names and self._from_one()
        if (self.found < 0).all():
            remedy = "Name the column of the groups as ids_within=" if grouped else "Check the file"
            remedy = f"The table {_SHIFTED} Or check the file" if self._shifted else remedy
            raise source.error(
                f"names no node of the network: from line {self.keys.line(0)} it has "
                f"{headers.some(self.labels[:4], 3)}, and the nodes are "
                f"{headers.some(nodes, 3)}. {remedy}, or choose columns=."
            )
        if self._shifted:
            source.doubt(_SHIFTED)

    def _from_one(self) -> bool:
        """A matrix with no labels is numbered from 0 here, and from 1 by R, MATLAB and Stata."""
        given = [label.rpartition(":")[::2] for label in self.labels]
        given = [(home, whole_number(number) or number) for home, number in given]
        if not all(number.isdecimal() and int(number) for _, number in given):
            return False
        sizes = Counter(str(node).rpartition(":")[0] for node in self.nodes)
        return any(int(number) in (1, sizes[home]) for home, number in given if home in sizes)

    def repeats(self) -> str:
        """Return the end of a message on a node with two rows, if a column tells them apart."""
        columns, known = self.columns, np.unique(self.labels, return_inverse=True)[1]
        for k in columns.telling_apart(known, columns.left)[:1]:
            name = columns.name(k)
            return f" If ids restart in each {name!r}, read the network with ids_within={name!r}."
        return ""

    @property
    def grid(self) -> Cells:
        """(R, W) all cells."""
        return self.columns.grid

    @property
    def keys(self) -> Cells:
        """(R,) the ids as they are written."""
        return self.grid[:, self.key]

    @property
    def cells(self) -> Cells:
        """(R,) the values."""
        return self.grid[:, self.column]

    def refuse_strangers(self) -> None:
        """Refuse a label that is not a node."""
        if not len(strangers := np.flatnonzero(self.found < 0)):
            return
        label = self.labels[strangers[0]]
        remedy = "Correct it or remove the line"
        pair = look_alike([label, *(tidy(str(node)) for node in self.nodes)])
        if pair and label in pair:
            remedy = f"Did you mean {headers.some([pair[pair[0] == label]])}? {remedy}"
        if self.found[0] < 0 and not self.names:
            remedy += "; if it is a header, call the column 'node', or pass header=True"
        remedy = f"The table {_SHIFTED[:-1]}" if self._shifted else remedy
        raise self.source.error(
            f"has the label {headers.some([label])}, which is not a node. {remedy}.",
            self.keys.line(strangers[0]),
        )

    def by_node(
        self, rows: NDArray[Any], values: Sequence[Any], hint: str = ""
    ) -> dict[Hashable, Any]:
        """Return the `values` of `rows` in the nodes' order. A node may repeat with its value."""
        nodes, found = self.nodes, self.found
        given: dict[int, Any] = {}
        for row, k, value in zip(rows.tolist(), found[rows].tolist(), values, strict=True):
            if given.setdefault(k, value) != value:
                first = int(rows[np.argmax(found[rows] == k)])
                here, there = ([text] for text in self.cells[[row, first]].texts())
                raise self.source.error(
                    f"gives node {headers.some([nodes[k]])} the value {headers.some(here)}, but "
                    f"line {self.keys.line(first)} gives it {headers.some(there)}. Keep one"
                    + (
                        "; for a header, pass header=True."
                        if first == 0 and not self.names
                        else "."
                    )
                    + (hint or self.repeats()),
                    self.keys.line(row),
                )
        return {nodes[k]: given[k] for k in sorted(given)}


def keyed(source: Source, network: Network, value: Value) -> Keyed:
    """Return the table in `source`, for what the user gave as a network."""
    if not isinstance(network, Network):
        raise InputError(f"network must be a Network, not {type(network).__name__}.")
    return Keyed(source, network.nodes, network.columns, value)


def _finder(nodes: Sequence[Hashable]) -> Find:
    """Return what finds nodes by their text, be they strings, numbers or tuples."""
    index = {node: k for k, node in enumerate(nodes)}
    spelt: dict[str, int] = {}

    def find(texts: Sequence[str]) -> NDArray[np.intp]:
        texts = list(map(unguarded, texts))
        found = labels.positions(index, texts)
        lost = np.flatnonzero(found < 0).tolist()
        if lost and not spelt:
            for k, node in enumerate(nodes):
                text = tidy(str(node))
                spelt[text] = -1 if text in spelt else k
        for k in lost:
            forms = texts[k], whole_number(texts[k]), "'" + texts[k]
            found[k] = next((spelt[form] for form in forms if form in spelt), -1)
        return found

    return find


def _table(source: Source, find: Find, value: Value) -> Table:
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
    if value.optional and source.separator is None and not (source.is_workbook or source.is_frame):
        # In a list of one column, spaces and commas are parts of the labels.
        whole = cut("\t")
        return whole if nodes(whole) >= max(nodes(table), 1) else table
    return table


def _body(table: Table, find: Find, value: Value) -> tuple[list[str], Cells]:
    """Return the names of the columns, if there are any, and the cells below them."""
    source = table.source
    source.check_part()
    table.skip(_title_rows(table.top, find))
    header = table.wants_header()
    if header is None:
        header = _is_header(table.top[0], table.top[1:], find)
    if find(table.rows.row(len(table.rows) - 1)[:1])[0] < 0:
        table.skip_totals(header)
    if header and not (source.is_frame or any(map(_is_named, table.top[0]))):
        source.notes.append(f"Took {headers.some(table.top[0])} for the header.")
    names, grid = table.body(header, short=value.blank)
    width = grid.starts.shape[1]
    if not names and any(map(is_node_name, commented := table.commented_names(width))):
        names = commented
    if width < 2 and not value.optional:
        raise source.error(
            f"has one column, but each row needs a node and its {value.noun}."
            + " If its index holds the nodes, give the index a name." * source.is_frame
        )
    return names, grid


def _home(columns: Columns, homes: Sequence[str], by_label: Find) -> int | None:
    """Return the column of the groups that the network's ids count within, if it is needed."""
    if any((by_label(columns.sample(k)) >= 0).any() for k in columns.used):
        return None
    same = [k for k in (position(name, columns.names) for name in homes) if k is not None]
    found = same or columns.called(headers.PLACES | {"file"})
    return columns.given("ids_within", found[0], WITHIN) if len(found) == 1 else None


def _joined(columns: Columns, key: int, nodes: Sequence[Hashable]) -> list[str]:
    """Return each row's label, from its group and id. Group 3 also finds a file's "village_3"."""
    assert columns.within is not None
    (group, names), (places, ids) = columns.groups(columns.within), columns.values(key)
    known = {str(node).rpartition(":")[0] for node in nodes}
    numbers = {n[0].lstrip("0"): h for h in known if len(n := re.findall(r"\d+", h)) == 1}
    if len(numbers) == len(known):
        names = [name if name in known else numbers.get(name.lstrip("0"), name) for name in names]
    return [joined(names[m], ids[j]) for m, j in zip(group.tolist(), places.tolist(), strict=True)]


def _is_named(cell: str) -> bool:
    return headers.is_known(cell) or bool(LISTS.intersection(headers.words(cell)))


def _title_rows(top: layout.Sample, find: Find) -> int:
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
                or ((k + j < first or not first) and any(map(is_node_name, other)))
            )
            if not any(_is_header(below[j], below[j + 1 :], find) for j in later):
                return k
    return 0


def _is_header(row: Sequence[str], below: layout.Sample, find: Find) -> bool:
    """Tell a header from the row of a label that is not in the network."""
    if list(row) == ["", "0"]:  # an unnamed pandas Series
        return True
    if (find(row) >= 0).any() or any(dates.parse(cell, True) for cell in row[1:2]):
        return False
    if sum(map(bool, row)) == 1 and row[0]:
        return _is_named(row[0]) or layout.stands_out(row, below)
    return layout.is_foreign(row[1:], below)
