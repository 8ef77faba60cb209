"""A list of nodes, each perhaps with a number: candidates, seeds, or those who already know."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from netcampaign.base import checks
from netcampaign.network import headers
from netcampaign.network.network import Network
from netcampaign.readers.files.limits import Limits
from netcampaign.readers.node_tables.keyed import keyed
from netcampaign.readers.roles import coding
from netcampaign.readers.roles.nodes import Value, listed
from netcampaign.readers.source import Source, Tabular
from netcampaign.readers.tables import numerals

_FEES = {"fee", "fees", "price", "cost"}
_CHANCES = {"probability", "prob", "p", "chance", "acceptance"}
_WORDS = {"fee": _FEES, "probability": _CHANCES, "number": _FEES | _CHANCES}


def read_nodes(
    path: Tabular,
    network: Network,
    value: str | None = "number",
    *,
    columns: Sequence[int | str] | None = None,
    ids_within: int | str | None = None,
    header: bool | None = None,
    separator: str | None = None,
    part: int | str | None = None,
    encoding: str | None = None,
    limits: Limits | None = None,
) -> dict[Hashable, float | None]:
    """Read a list with a node in each row, and perhaps a number beside it.

    Parameters
    ----------
    path : str, path or data frame
        Any table that `read_network` reads.
    network : Network
        The label ``0`` finds its node ``0`` or ``"0"``.
    value : {"number", "fee", "probability"} or None
        What the number is. It must be at least 0, and a probability at most 1. With None, only the
        labels are read. A yes or no in a column such as ``seed`` says which rows count.
    columns : one to three ints or names, optional
        The columns of the node, of any number, and of any yes or no, counted from 0.
    ids_within, header, separator, part, encoding, limits : optional
        As for `read_network`.

    Returns
    -------
    dict
        The network's own labels in the file's order, each with its number, or all with None.

    Raises
    ------
    InputError
        If a label is unknown or repeated, or some rows lack their number.
    """
    words = set() if value is None else _WORDS[checks.choice("value", value, _WORDS)]
    source = Source(path, columns, header, separator, part, encoding, limits, ids_within=ids_within)
    kind = Value(value or "", lambda columns: columns.called(words), blank=True, optional=True)
    table = keyed(source, network, kind)
    table.refuse_strangers()
    told = table.further[bool(value) :]
    if value and table.column is not None and table.columns.answers(table.column):
        words_only = not any(map(numerals.is_number, table.columns.sample(table.column)))
        if words_only:
            told, table.column = table.further, None
    meant = listed(table.columns, told[0] if told else None)
    rows = np.arange(len(table.found)) if meant is None else np.flatnonzero(meant)
    first: dict[int, int] = {}
    for row, k in zip(rows.tolist(), table.found[rows].tolist(), strict=True):
        if first.setdefault(k, row) != row:
            raise source.error(
                f"repeats node {headers.some([network.nodes[k]])} of line "
                f"{table.keys.line(first[k])}. Keep one.{table.repeats()}",
                table.keys.line(row),
            )
    nodes = [network.nodes[k] for k in first]
    if value is None or table.column is None or not any(table.cells.texts()):
        return dict.fromkeys(nodes)
    coding.as_numbers(table.columns, table.column)
    numbers = numerals.weights(source, table.cells[rows], table.separator, value)
    if value == "probability" and len(bad := np.flatnonzero(numbers > 1)):
        raise source.error(
            f"has the probability {numbers[bad[0]]:g}. Write it from 0 to 1, or with a % sign.",
            table.keys.line(rows[bad[0]]),
        )
    return dict(zip(nodes, numbers.tolist(), strict=True))
