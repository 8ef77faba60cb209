"""The further columns of a table, as attributes of its nodes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from netcampaign.base.errors import InputError
from netcampaign.base.formatting import unguarded
from netcampaign.network import labels
from netcampaign.readers.source import Source
from netcampaign.readers.tables import numerals
from netcampaign.readers.tables.cells import SHEET_ERRORS, Cells

_MISSING = re.compile(r"|#?n/?a|<na>|n\.a\.|nan|null|none|[-.\u2013\u2014]|\\n", re.IGNORECASE)


def is_missing(text: str) -> bool:
    """Say whether `text` is one of the usual ways to leave a cell without a value."""
    return _MISSING.fullmatch(text) is not None


def typed(texts: Sequence[str]) -> list[Any]:
    """Return the names of groups, as ints if all are."""
    return list(map(int, texts)) if all(map(labels.is_integer, set(texts))) else list(texts)


def of_columns(
    source: Source,
    names: Sequence[str],
    grid: Cells,
    columns: Sequence[int],
    rows: NDArray[Any],
    separator: str,
) -> dict[str, Sequence[Any]]:
    """Return the `columns` by name. `rows` has the (N,) row of each node, or -1 for none."""
    found: dict[str, Sequence[Any]] = {}
    for k in columns:
        if names and not names[k] and k == 0:
            continue  # the numbers of the rows
        values = [*_values(source, grid[:, k], separator), None]
        name = names[k] if names and names[k] and names[k] not in found else f"column {k}"
        if any(value is not None for value in values):
            found[name] = [values[row] for row in rows.tolist()]
    return found


def _values(source: Source, cells: Cells, separator: str) -> list[Any]:
    """Return a column as ints or floats if it has nothing else, and otherwise as text."""
    texts = ["" if text in SHEET_ERRORS else unguarded(text) for text in cells.texts()]
    given = {text for text in set(texts) if not is_missing(text)}
    if all(map(labels.is_integer, given)):
        return [int(text) if text in given else None for text in texts]
    if all(
        numerals.is_number(normalize("NFKC", text)) and not re.match(r"0\d", text) for text in given
    ):
        with suppress(InputError):  # for 1,234, which stays as it is written
            numbers = numerals.numbers(source, cells, separator)
            kind = float if np.nansum(numbers % 1) else int
            return [None if np.isnan(number) else kind(number) for number in numbers.tolist()]
    return [text or None for text in texts]  # NA may be North America
