"""Files that give each node a value: its group, or the worth of reaching it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from netcampaign.base.errors import InputError
from netcampaign.network import headers, labels
from netcampaign.network.edges import counted
from netcampaign.network.network import Network, positions_of
from netcampaign.readers.files.decoding import tidy
from netcampaign.readers.files.limits import Limits
from netcampaign.readers.files.source import Source
from netcampaign.readers.tables import layout, numerals
from netcampaign.readers.tables.cells import Cells
from netcampaign.readers.tables.nodes import look_alike, whole_number
from netcampaign.readers.tables.table import Table, used_columns

if TYPE_CHECKING:
    from netcampaign.network.groups import Groups


def read_groups(
    path: str | os.PathLike[str],
    network: Network,
    *,
    columns: Sequence[int | str] | None = None,
    header: bool | None = None,
    separator: str | None = None,
    part: int | str | None = None,
    encoding: str | None = None,
    limits: Limits | None = None,
) -> Groups:
    """Read a table with a node and the name of its group in each row.

    Every node needs a row. Rows of other labels are passed over, so one file serves a network and
    its samples. Names that all are integers become ints.

    Parameters
    ----------
    path : str or path
        A text file or a workbook, which may be compressed.
    network : Network
        The label ``0`` finds its node ``0`` or ``"0"``.
    columns : two ints or names, optional
        The columns of the node and of the group, counted from 0.
    header, separator, part, encoding, limits : optional
        As for `read_network`.

    Returns
    -------
    Groups
    """
    from netcampaign.network.groups import Groups

    source = Source(
        path,
        columns=columns,
        header=header,
        separator=separator,
        part=part,
        encoding=encoding,
        limits=limits,
    )
    _, keys, found, cells = _read(source, network, "group")
    rows = np.flatnonzero(found >= 0)
    names: list[Any] = cells[rows].texts()
    if "" in names:
        raise source.error("lacks a group. Give the node one.", cells.line(rows[names.index("")]))
    numbers = {name: whole_number(name) or name for name in set(names)}
    if all(map(labels.is_integer, numbers.values())):
        names = [int(numbers[name]) for name in names]
    elif pair := look_alike(list(numbers)):
        warnings.warn(
            f"{source.name} has the groups {headers.some(pair)}, which are kept apart. If they "
            "are one, spell them alike.",
            stacklevel=2,
        )
    groups = _by_node(source, network, found, rows, names, cells)
    if len(groups) < network.n_nodes:
        missing = [node for node in network.nodes if node not in groups]
        strangers = keys[found < 0][:4].texts()
        raise source.error(
            f"has no group for {counted(len(missing), 'node')}: {headers.some(missing)}. "
            + (
                f"It has labels that are not nodes: {headers.some(strangers, 3)}. "
                * bool(strangers)
            )
            + "Give every node a row."
        )
    return Groups(network, groups)


def read_weights(
    path: str | os.PathLike[str],
    network: Network,
    *,
    columns: Sequence[int | str] | None = None,
    header: bool | None = None,
    separator: str | None = None,
    part: int | str | None = None,
    encoding: str | None = None,
    limits: Limits | None = None,
) -> dict[Hashable, float]:
    """Read a table with a node and the worth of reaching it in each row.

    Rows of labels that are not nodes are passed over if every node has a row. Otherwise they are
    an error, as they may be misspelt nodes.

    Parameters
    ----------
    path : str or path
        A text file or a workbook, which may be compressed.
    network : Network
        The label ``0`` finds its node ``0`` or ``"0"``.
    columns : two ints or names, optional
        The columns of the node and of the weight, counted from 0.
    header, separator, part, encoding, limits : optional
        As for `read_network`.

    Returns
    -------
    dict
        The weight of each listed node, under the network's own label, for ``Problem(weights=)``.
    """
    source = Source(
        path,
        columns=columns,
        header=header,
        separator=separator,
        part=part,
        encoding=encoding,
        limits=limits,
    )
    table, keys, found, cells = _read(source, network, "weight")
    rows = np.flatnonzero(found >= 0)
    values = numerals.weights(source, cells[rows], table.separator).tolist()
    weights = _by_node(source, network, found, rows, values, cells)
    if len(rows) < len(found) and len(weights) < network.n_nodes:
        stranger = keys[found < 0]
        raise source.error(
            f"has the label {headers.some(stranger[:1].texts())}, which is not a node. Correct it "
            "or remove the line; if it is a header, pass header=True.",
            stranger.line(0),
        )
    return weights


def _read(source: Source, network: Network, what: str) -> tuple[Table, Cells, NDArray[Any], Cells]:
    """Return the table, the cells of its labels, their nodes or -1, and the cells of its values."""
    if not isinstance(network, Network):
        raise InputError(f"network must be a Network, not {type(network).__name__}.")
    if source.columns is not None and len(source.columns) != 2:
        raise InputError(f"columns must be two: that of the node and that of its {what}.")
    find = _finder(network)
    table = Table(
        source,
        lambda row: 1 if find(row[:1])[0] >= 0 else len(row),
        titles=False,
        sheet=f"{what}|node|vert",
    )
    table.skip(_title_rows(table.top, find))
    header = table.wants_header()
    if header is None:
        header = _is_header(table.top[0], table.top[1:], find)
    names, grid = table.body(header)
    width = grid.starts.shape[1]
    if width < 2:
        raise source.error(f"has one column, but each row needs a node and its {what}.")
    key, value = table.chosen(names, width) or _columns(source, names, grid, find, what)
    found = find(grid[:, key].texts())
    if (found < 0).all():
        raise source.error(
            f"names no node of the network: it has {headers.some(grid[:4, key].texts(), 3)}, and "
            f"the nodes are {headers.some(network.nodes, 3)}. Check the file, or choose columns=."
        )
    return table, grid[:, key], found, grid[:, value]


_Find = Callable[[Sequence[str]], NDArray[np.intp]]


def _finder(network: Network) -> _Find:
    """Return what finds nodes by their text, be they strings, numbers or tuples."""
    spelt: dict[str, int] = {}

    def find(texts: Sequence[str]) -> NDArray[np.intp]:
        found = positions_of(network, texts)
        lost = np.flatnonzero(found < 0).tolist()
        if lost and not spelt:
            for k, node in enumerate(network.nodes):
                text = tidy(str(node))
                spelt[text] = -1 if text in spelt else k
        for k in lost:
            found[k] = spelt.get(texts[k], spelt.get(whole_number(texts[k]) or texts[k], -1))
        return found

    return find


def _title_rows(top: layout.Sample, find: _Find) -> int:
    """Count the rows above the header, or above the data. A row that starts with a node is data."""
    width = layout.usual_width(top)
    for k, row in enumerate(top[:-1]):
        if find(row[:1])[0] >= 0 or numerals.is_number(row[0]):
            return k
        if len(row) in (width, width - 1) and sum(map(bool, row)) > bool(row[0]):
            below = top[k + 1 :]
            later = (
                j for j in range(min(5, len(below) - 1)) if all(map(headers.is_known, below[j]))
            )
            if not any(_is_header(below[j], below[j + 1 :], find) for j in later):
                return k
    return 0


def _is_header(row: Sequence[str], below: layout.Sample, find: _Find) -> bool:
    """Tell a header from the row of a label that is not in the network."""
    if list(row) == ["", "0"]:  # an unnamed pandas Series
        return True
    return bool((find(row) < 0).all()) and layout.is_foreign(row[1:], below)


def _columns(
    source: Source, names: Sequence[str], grid: Cells, find: _Find, what: str
) -> list[int]:
    """Return the columns of the nodes and of their values, or refuse to guess."""
    used = used_columns(grid)
    if len(used) < 2:
        return [0, 1]
    if what == "group":
        named = headers.named(names, {"group"}, ()) or headers.named(names, headers.GROUPS, ())
    else:
        named = [k for k in [headers.weight(names, ())] if k is not None]
    keys = [k for k in used if [k] != named]
    if len(keys) > 1 and names and not names[0] and len(used) > 2:
        keys = keys if len(set(find(grid[:, keys[1]].texts()).tolist())) < len(grid) else keys[1:]
    if len(keys) > 1:
        covered = [len(set(find(grid[:, k].texts()).tolist()) - {-1}) for k in keys]
        # The first column holds the nodes, unless it is no list of them and another is.
        repeats = len(set(grid[:, keys[0]].texts())) < len(grid)
        if (repeats or not covered[0]) and max(covered) >= max(2 * covered[0], 0.5 * len(grid)):
            keys = [keys[int(np.argmax(covered))]]
    key = keys[0]
    values = named or [k for k in used if k != key and not (names and k == 0 and not names[0])]
    if what == "weight" and len(values) > 1:
        values = [k for k in values if any(map(numerals.is_number, grid[:20, k].texts()))]
    if len(values) != 1 or values[0] == key:
        raise source.error(
            f"has several columns, {headers.some(names or grid[0].texts())}. Say which hold the "
            f"node and its {what}, counted from 0, such as columns=(0, {used[-1]})."
        )
    return [key, values[0]]


def _by_node(
    source: Source,
    network: Network,
    found: NDArray[Any],
    rows: NDArray[Any],
    values: Sequence[Any],
    cells: Cells,
) -> dict[Hashable, Any]:
    """Return the values in the order of the nodes. A node may be repeated only with its value."""
    given: dict[int, Any] = {}
    for row, k, value in zip(rows.tolist(), found[rows].tolist(), values, strict=True):
        if given.setdefault(k, value) != value:
            raise source.error(
                f"gives node {headers.some([network.nodes[k]])} the value {headers.some([value])}, "
                f"but line {cells.line(np.argmax(found == k))} gives it "
                f"{headers.some([given[k]])}. Keep one; for a header, pass header=True.",
                cells.line(row),
            )
    return {network.nodes[k]: given[k] for k in sorted(given)}
