"""Test that a table is a list of edges throughout, and say what else it looks like."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netcampaign.network import headers
from netcampaign.readers.tables import layout, numerals
from netcampaign.readers.tables.cells import Cells
from netcampaign.readers.tables.table import Table

_INSIST = "If it is a list of edges, name its two ends in columns=, such as columns=(0, 1)."


def numbered_header(table: Table) -> bool:
    """Say whether the first row is 0, 1, ..., as pandas heads columns that have no names."""
    first, below = [cell for cell in table.top[0] if cell], table.top[1:]
    if first != list(map(str, range(len(first)))) or len(first) < 2 or len(below) < 2:
        return False
    rows = table.rows.between(1, len(table.rows))
    ends = rows.cells[np.r_[rows.bounds[:-1], rows.bounds[:-1][rows.widths > 1] + 1]]
    met = {cell for row in below for cell in row[:2]} & set("012")
    if not met:
        digits = ends.text[ends.starts[ends.ends - ends.starts == 1]]
        met = set(map(chr, np.unique(digits).tolist())) & set("012")
    fractions = len(first) > 2 and all(re.search(r"\d[.,]\d", "".join(row[2:3])) for row in below)
    if fractions or not met:
        return True
    if table.separator != " " and below[0][0] not in ("0", "1"):
        table.source.notes.append(
            "Took the first row, 0 and 1, as an edge; header=True takes it for pandas' header."
        )
    return False


def check(
    table: Table,
    pairs: Cells,
    codes: NDArray[Any],
    labels: Sequence[str],
    *,
    named: bool,
    header: bool,
) -> None:
    """Refuse the (R, 2) `pairs` if they do not look like edges from the first to the last.

    `codes` are their positions in the sorted `labels`, and `named` says that a header calls
    them an edge's ends.
    """
    source, ends = table.source, codes.reshape(-1, 2)
    # Numbers sort first, so the last label shows whether there are words.
    once = None if labels[-1].isdecimal() else np.bincount(codes) == 1
    if once is not None and len(ends) > 2:
        if source.header is None and not header:
            _first_row(table, ends, labels, once)
        if source.columns is None:
            _other_rows(table, pairs, ends, labels, once)
            _several_in_one(table, pairs, ends, labels)
    if source.columns is None and not named and len(ends) <= len(labels):
        _whole(table, ends, labels)


def _first_row(table: Table, ends: NDArray[Any], labels: Sequence[str], once: NDArray[Any]) -> None:
    """A header of unknown words above labels that are words is just like an edge on its own."""
    pair = [labels[k] for k in ends[0]]
    if all(map(numerals.is_number, pair)) or not once[ends[0]].all():
        return
    doubt = f"{headers.some(pair)}, though no other row has these labels"
    # Among many rows of which no other stands alone, that is too unlikely to be let pass.
    alone = np.count_nonzero(once[ends[:, 0]] & once[ends[:, 1]])
    if alone == 1 and len(ends) > 8 and layout.is_foreign(pair, table.top[1:]):
        raise table.source.error(
            f"starts the table with {doubt}. Say whether it is a header or an edge, with "
            "header=True or header=False.",
            table.rows.line(0),
        )
    table.source.notes.append(f"Took as an edge {doubt}; header=True takes them for a header.")


def _other_rows(
    table: Table, pairs: Cells, ends: NDArray[Any], labels: Sequence[str], once: NDArray[Any]
) -> None:
    """Refuse a second table, or a remark, below the first rows."""
    source = table.source
    shapes = {layout.shape(label) for label in labels[:: max(1, len(labels) // 200)][:-4]}
    lonely = once[ends[:, 1]]
    for k in np.flatnonzero(lonely)[once[ends[lonely, 0]]][:1000].tolist():
        pair = [labels[j] for j in ends[k]]
        if not k or any(map(numerals.is_number, pair)):
            continue
        heading = headers.endpoints(pair, letters=False) and layout.shape(pair[0]) not in shapes
        if heading or (shapes == {"0"} and len(labels) > 8 and labels[-5].isdecimal()):
            raise source.error(
                f"has {headers.some(pair)}, which looks like a remark or the header of a second "
                f"table. Remove it, and give a table of nodes as a file of its own, with nodes=. "
                + _INSIST,
                pairs.line((k, 0)),
            )
    k = int(lonely.argmin())  # each row above has a second cell that never comes again
    if k > 1 and len(np.unique(ends[:k, 0])) == k and np.isin(ends[k:], ends[:k, 0]).all():
        ids, names = ({layout.shape(labels[j]) for j in ends[: min(k, 200), c]} for c in (0, 1))
        if len(ids) == 1 and not ids & names:
            raise source.error(
                "starts edges below what looks like a table of nodes and their names. Give that "
                f"as a file of its own, with nodes=. {_INSIST}",
                pairs.line((k, 0)),
            )


def _several_in_one(table: Table, pairs: Cells, ends: NDArray[Any], labels: Sequence[str]) -> None:
    """Refuse a label such as "bob;cy" where both of its parts are nodes."""
    joined = "\n".join(labels)
    if not any(mark in joined for mark in ",;|"):
        return
    known = set(labels)
    for k in np.unique(ends[:10_000, 1]).tolist():
        parts = re.split(r"\s*[,;|]\s*", labels[k])
        if len(parts) > 1 and known.issuperset(parts):
            raise table.source.error(
                f"has {headers.some([labels[k]])}, which looks like several nodes in one cell. To "
                "read it so, pass format='adjlist' and name the two columns, such as "
                "columns=(0, 1). If it is one label, only name them.",
                pairs.line((int(np.argmax(ends[:, 1] == k)), 1)),
            )


def _whole(table: Table, ends: NDArray[Any], labels: Sequence[str]) -> None:
    """Refuse a table in which no first node comes twice, if the second cells are other things."""
    source, width = table.source, sum(map(bool, table.top[-1]))
    if len(ends) == 2 and width > 4 and all(map(str.isdecimal, table.top[-1][:width])):
        raise source.error(
            f"has two rows of {width} numbers, which look like the sources above the targets. "
            f"Transpose it, so that each row is an edge. {_INSIST}"
        )
    left, right = np.unique(ends[:, 0]), np.unique(ends[:, 1])
    if len(ends) < 3 or len(left) < len(ends) or len(right) < 2:
        return
    a, b = ([labels[k] for k in side[:200].tolist()] for side in (left, right))
    apart = len(left) + len(right) == len(labels)
    whole = [all(label.lstrip("-").isdecimal() for label in side) for side in (a, b)]
    measured = len(ends) >= 10 and not any(whole) and all(map(numerals.is_number, a + b))
    fractions = sum(numerals.is_number(label) and not label.isdecimal() for label in b) > len(b) / 2
    if (apart and (whole[0] != whole[1] or measured)) or (whole[0] and not whole[1] and fractions):
        raise source.error(
            f"looks like a table of nodes and their values, and not of edges: {headers.some(a, 3)} "
            f"come once each, beside {headers.some(b, 3)}. Give it with the edges, as nodes=. "
            + _INSIST
        )
    if len(ends) >= 10 and (apart or 10 * len(right) < len(left)):
        source.notes.append(
            "Took the rows as edges, though no first node comes twice, as in a table of groups."
        )
