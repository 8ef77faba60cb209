"""A table of nodes beside the edges, which brings the isolated nodes and the attributes."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.network import labels
from netcampaign.network.edges import Edges, counted
from netcampaign.network.headers import some
from netcampaign.readers.declared.data_frames import is_data_frame
from netcampaign.readers.files.file import EDGES, NODES
from netcampaign.readers.files.limits import Limits
from netcampaign.readers.node_tables.keyed import Keyed
from netcampaign.readers.roles.nodes import Value
from netcampaign.readers.source import Source, Tabular
from netcampaign.readers.tables import attributes, nodes
from netcampaign.readers.tables.cells import SHEET_ERRORS

_OPTIONS = ("part", "columns", "header", "separator", "ids_within")
_KEYWORD = re.compile(rf"(?<!network with )\b({'|'.join(_OPTIONS)})=(\(.*?\)|'.*?'|\w*)")
_ATTRIBUTES = Value("", lambda columns: [], blank=True, optional=True, complete=True)


def with_nodes(
    edges: Edges, path: Tabular, options: Any, encoding: str | None, limits: Limits | None
) -> Edges:
    """Return `edges` with the table of nodes at `path`, which has `options` of its own."""
    if not (isinstance(path, str | os.PathLike) or is_data_frame(path)):
        raise InputError(f"nodes must be a file or a data frame, not {type(path).__name__}.")
    if not isinstance(options, Mapping | None):
        raise InputError(f"nodes_options must be a dict, such as {{'part': 1}}, not {options!r}.")
    options = dict(options or {})
    checks.no_unknown("nodes_options", options, _OPTIONS)
    options |= {"encoding": encoding, "limits": limits, "member": (NODES, EDGES)}
    return _joined(edges, Source(path, **options, reword=_as_nodes_options))


def _as_nodes_options(message: str) -> str:
    """Return a message on the table of nodes with the keywords that reach that table."""
    return _KEYWORD.sub(lambda m: f"nodes_options={{{m[1]!r}: {m[2] or '...'}}}", message)


def _joined(edges: Edges, source: Source) -> Edges:
    """Return `edges` with the nodes and the attributes of the table in `source`."""
    table = Keyed(source, edges.nodes, edges.columns, _ATTRIBUTES)
    texts, places, n = table.labels, table.found.copy(), len(edges.nodes)
    nodes.refuse_rounded(source, texts, table.keys.line)
    numbered = all(labels.is_integer(str(node)) for node in edges.nodes)
    extra: dict[str, int] = {}
    for row in np.flatnonzero(places < 0).tolist():
        if not texts[row] or texts[row] in SHEET_ERRORS:
            raise source.error(
                "lacks a node. Complete that line or remove it.", table.keys.line(row)
            )
        label = (numbered and nodes.whole_number(texts[row])) or texts[row]
        places[row] = extra.setdefault(label, n + len(extra))
    source.check_nodes(n + len(extra))
    rows = np.full(n + len(extra), -1)
    rows[places[::-1]] = np.arange(len(places))[::-1]
    for row in np.flatnonzero(rows[places] != np.arange(len(places))).tolist():
        first = rows[places[row]]
        if table.grid[row].texts() != table.grid[first].texts():
            raise source.error(
                f"has node {some([texts[row]])} again, with other values than in line "
                f"{table.keys.line(first)}. Keep one, or give each node an id of its own."
                f"{table.repeats()}",
                table.keys.line(row),
            )

    lacking = [str(edges.nodes[k]) for k in np.flatnonzero(rows < 0).tolist()]
    shifted = len(lacking) == 1 and numbered and "0" in [*lacking, *extra] and len(extra) > 0
    if shifted or 2 * len(lacking) > n:
        raise source.error(
            f"has no row for {counted(len(lacking), 'node')} of the edges: {some(lacking)}. Give "
            "the nodes the same ids in both tables, counted from the same number."
        )
    if lacking:
        source.notes.append(
            f"Added {counted(len(lacking), 'node')} that only edges name: {some(lacking)}."
        )
    if extra:
        source.notes.append(
            f"Added {counted(len(extra), 'node')} without edges: {some(list(extra))}."
        )
    columns = [k for k in range(table.grid.starts.shape[1]) if k != table.key]
    found: dict[str, Sequence[Any]] = {
        name: [*values, *[None] * len(extra)] for name, values in edges.attributes.items()
    }
    found |= attributes.of_columns(source, table.names, table.grid, columns, rows, table.separator)
    as_ints = isinstance(edges.nodes[0], int) and all(map(labels.is_integer, extra))
    every = [*edges.nodes, *(map(int, extra) if as_ints else extra)]
    notes = [*edges.notes, *map(_as_nodes_options, source.notes)]
    return nodes.in_label_order(replace(edges, nodes=every, attributes=found, notes=notes))
