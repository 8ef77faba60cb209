"""Files that give each node a value: its group, or the worth of reaching it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from netcampaign.base.formatting import unguarded
from netcampaign.network import headers, labels
from netcampaign.network.edges import counted
from netcampaign.network.network import Network
from netcampaign.readers.files.limits import Limits
from netcampaign.readers.node_tables.keyed import keyed
from netcampaign.readers.roles import coding
from netcampaign.readers.roles.nodes import Value
from netcampaign.readers.source import Source, Tabular
from netcampaign.readers.tables import numerals
from netcampaign.readers.tables.nodes import look_alike, whole_number

if TYPE_CHECKING:
    from netcampaign.network.groups import Groups

_GROUP = Value(
    "group",
    lambda columns: columns.called({"group"}) or columns.called(headers.GROUPS),
    figure=False,
)
_WEIGHT = Value(
    "weight", lambda columns: [k for k in [headers.weight(columns.names, ())] if k is not None]
)


def read_groups(
    path: Tabular,
    network: Network,
    *,
    columns: Sequence[int | str] | None = None,
    ids_within: int | str | None = None,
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
    path : str, path or data frame
        Any table that `read_network` reads.
    network : Network
        The label ``0`` finds its node ``0`` or ``"0"``.
    columns : two ints or names, optional
        The columns of the node and of the group, counted from 0.
    ids_within, header, separator, part, encoding, limits : optional
        As for `read_network`.

    Returns
    -------
    Groups
    """
    from netcampaign.network.groups import Groups

    source = Source(path, columns, header, separator, part, encoding, limits, ids_within=ids_within)
    table = keyed(source, network, _GROUP)
    found, cells = table.found, table.cells
    rows = np.flatnonzero(found >= 0)
    names: list[Any] = list(map(unguarded, cells[rows].texts()))
    if "" in names:
        raise source.error("lacks a group. Give the node one.", cells.line(rows[names.index("")]))
    numbers = {name: whole_number(name) or name for name in set(names)}
    if all(map(labels.is_integer, numbers.values())):
        names = [int(numbers[name]) for name in names]
    elif pair := look_alike(list(numbers)):
        source.doubt(
            f"has the groups {headers.some(pair)}, which are kept apart. If they are one, spell "
            "them alike."
        )
    groups = table.by_node(rows, names)
    if len(groups) < network.n_nodes:
        missing = [node for node in network.nodes if node not in groups]
        strangers = [table.labels[k] for k in np.flatnonzero(found < 0)[:4]]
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
    path: Tabular,
    network: Network,
    *,
    columns: Sequence[int | str] | None = None,
    ids_within: int | str | None = None,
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
    path : str, path or data frame
        Any table that `read_network` reads.
    network : Network
        The label ``0`` finds its node ``0`` or ``"0"``.
    columns : two ints or names, optional
        The columns of the node and of the weight, counted from 0.
    ids_within, header, separator, part, encoding, limits : optional
        As for `read_network`.

    Returns
    -------
    dict
        The weight of each listed node, under the network's own label, for ``Problem(weights=)``.
    """
    source = Source(path, columns, header, separator, part, encoding, limits, ids_within=ids_within)
    table = keyed(source, network, _WEIGHT)
    coding.as_numbers(table.columns, *table.further)
    rows = np.flatnonzero(table.found >= 0)
    values = numerals.weights(source, table.cells[rows], table.separator)
    weights = table.by_node(rows, values.tolist())
    if len(weights) < network.n_nodes:
        table.refuse_strangers()
    return weights
