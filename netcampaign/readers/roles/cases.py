"""Rows with one end only: the first cases of a line list, or people who named nobody."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netcampaign.network import headers
from netcampaign.network.edges import counted
from netcampaign.readers.roles.columns import Columns, Flags
from netcampaign.readers.tables.numerals import is_number

_GAPS = frozenset({"", "NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NULL", "null", "None", ".", "-"})
_NO_INFECTOR = frozenset(
    {"0", "-1", "?", "na", "none", "unknown", "index", "index case", "imported", "seed"}
)


def missing_ends(
    columns: Columns,
    ends: Sequence[int],
    pairs: NDArray[Any],
    labels: Sequence[str],
    *,
    declared: bool,
) -> Flags | None:
    """Return which of the (R, 2) `pairs`, positions among the `labels`, are no one; or refuse.

    `declared` says that the file itself calls some of them so.
    """
    source = columns.source
    names = [" ".join(headers.words(str(columns.name(k)))).removesuffix(" id") for k in ends]
    is_line_list = not headers.INFECTORS.isdisjoint(names)
    # Numbers sort first, so the last label shows whether there are words.
    if not is_line_list and (labels[-1].isdecimal() or _GAPS.isdisjoint(labels)):
        return None
    empty = np.array([not label for label in labels])[pairs]
    words = _NO_INFECTOR if is_line_list else ()
    marked = np.array([label in _GAPS or label.lower() in words for label in labels])[pairs]
    # NA may be Namibia. It is no one only where each row is about the case at its other end.
    side = int(marked[:, 1].sum() > marked[:, 0].sum())
    if is_line_list:
        side = int(names[1] in headers.INFECTORS)
    cases = pairs[:, 1 - side]
    has_cases = len(np.unique(cases)) == len(cases)
    gaps = empty.copy()
    # Nor is it a name among numbers.
    is_numbered = all(label in _GAPS or is_number(label) for label in reversed(labels))
    if is_numbered:
        gaps |= np.array([label in _GAPS for label in labels])[pairs]
    declared |= is_numbered and not empty.any()
    if is_line_list or (source.columns and has_cases):
        gaps[:, side] |= marked[:, side] & ~np.isin(pairs[:, side], cases)
    if not gaps.any():
        return None

    rows = gaps.any(axis=1)
    both = gaps.all(axis=1)
    is_last = not rows[:-1].any() and gaps[-1, int(ends[1] > ends[0])]
    is_cut = is_last and not source.is_workbook and source.data.endswith((b",", b";", b"\t"))
    if both.any() or rows.all() or is_cut or not (is_line_list or declared or source.columns):
        remedy = "if the nodes are in other columns, choose them with columns=."
        if not (both.any() or rows.all() or is_cut):
            remedy = f"if such a row is a person with no tie, pass {columns.hint(*ends)}."
        line = columns.grid.line((int(np.argmax(both if both.any() else rows)), 0))
        raise source.error(f"lacks a node. Complete that line or remove it; {remedy}", line)
    written = sorted({labels[k] for k in np.unique(pairs[gaps]).tolist()})
    source.notes.append(
        f"Took {counted(int(rows.sum()), 'row')} for a node with no tie, as one end is "
        f"{headers.some(written) if any(written) else 'empty'}."
    )
    return np.asarray(gaps)
