"""A network whose nodes are populations, from sizes and a contact matrix in any usual form."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.network.network import Network, assemble

# With no matrix everyone mixes, which takes the square of their number.
_MOST_MIXING = 2000
_SIZE = re.compile(r"sizes?|pop(ulation)?s?|people|persons|count|n", re.IGNORECASE)
# A row of totals is the sum of the others, within this share for their rounding.
_ROUNDED = 0.01
# What programs call columns that have no names.
_UNNAMED = re.compile(r"(|X|V|column_?)\d+", re.IGNORECASE)


class Populations(Network):
    """Age classes, cities or degree classes: a network whose nodes are populations.

    A state is then a share of a population, and sizes weigh values and costs alike.

    Parameters
    ----------
    sizes : mapping from name to size, sequence of sizes, int, data frame or path
        An int counts populations of equal size, so ``Populations(1)`` is one mixed population. A
        table has a row for each: its name, its "size", and perhaps its row of `contacts`.
    contacts : (N, N) matrix, mapping of mappings, data frame or path, optional
        ``contacts[a][b]`` is how many members of b one member of a meets, diagonal included, so a
        sum over the neighbours is ``contacts @ x``. Labelled rows and columns may be in any order.
        By default everyone mixes, at a total rate of 1.

    Attributes
    ----------
    sizes : ndarray, shape (N,)
    contacts : ndarray, shape (N, N)

    Examples
    --------
    >>> Populations({"young": 3e6, "old": 1e6}, contacts=[[9, 1], [3, 2]])
    <Populations: young, old>
    """

    def __init__(self, sizes: Any, contacts: Any = None) -> None:
        if _is_table(sizes):
            sizes, contacts = _with_sizes(_table(sizes), contacts)
        names, counts = _checked_sizes(sizes)
        if contacts is None:
            matrix = _mixing(counts)
        else:
            given = _matrix(contacts, len(counts))
            names = names or given.rows or _telling(given.columns)
            matrix = _in_order(given, names or range(len(counts)), len(counts))
        nodes = names or range(len(counts))
        vars(self).update(vars(assemble(nodes, matrix, directed=True, weighted=True, sizes=counts)))

    @property
    def contacts(self) -> Array:
        """The contact matrix."""
        return self.adjacency.toarray()

    def __repr__(self) -> str:
        shown = ", ".join(map(str, self.nodes[:8]))
        return f"<Populations: {shown}{f', ... ({self.n_nodes:,} in all)' * (self.n_nodes > 8)}>"


class _Labelled(NamedTuple):
    """Numbers, with the labels of their rows and columns where there are any."""

    values: Any
    rows: list[Hashable] | None = None
    columns: list[Hashable] | None = None


def _is_table(given: Any) -> bool:
    return isinstance(given, str | os.PathLike) or hasattr(given, "columns")


def _checked_sizes(sizes: Any) -> tuple[list[Hashable] | None, Array]:
    if isinstance(sizes, numbers.Number):
        if not isinstance(sizes, numbers.Integral) or not 0 < int(sizes) <= _MOST_MIXING:
            raise InputError(
                f"A single number counts the populations, from 1 to {_MOST_MIXING:,}. For one "
                f'population of that size, write Populations({{"all": {sizes}}}).'
            )
        return None, np.ones(int(sizes))
    named = hasattr(sizes, "items")
    pairs = list(sizes.items()) if named else list(enumerate(sizes)) if np.iterable(sizes) else []
    if not pairs:
        raise InputError('sizes must give each population a size, such as {"young": 3e6}.')
    names = [name.item() if isinstance(name, np.generic) else name for name, _ in pairs]
    _check_distinct("sizes", names)
    counts = [checks.number(f"sizes[{name!r}]", size, positive=True) for name, size in pairs]
    return names if named else None, np.array(counts)


def _check_distinct(what: str, names: Sequence[Hashable]) -> None:
    if twice := [name for name in set(names) if names.count(name) > 1]:
        raise InputError(f"{what} names {twice[0]!r} twice. Keep one.")


def _mixing(counts: Array) -> Array:
    if len(counts) > _MOST_MIXING:
        raise InputError(f"Give contacts for more than {_MOST_MIXING:,} populations.")
    return np.tile(counts / counts.sum(), (len(counts), 1))


def _with_sizes(table: _Labelled, contacts: Any) -> tuple[Any, Any]:
    """Split a table into its column of sizes and, if it has more, its contacts."""
    from netcampaign.readers.tables.table import TOTAL

    width = table.values.shape[1]
    found = [k for k, name in enumerate(table.columns or ()) if _SIZE.fullmatch(str(name))]
    if width > 1 and len(found) != 1:
        raise InputError(
            'A table of populations needs one column "size". For a contact matrix alone, write '
            "Populations(sizes, contacts=table)."
        )
    k = found[0] if found else 0
    if table.rows and TOTAL.fullmatch(str(table.rows[-1])):
        *parts, last = table.values[:, k]
        if np.isclose(sum(parts), last, rtol=_ROUNDED):
            table = _Labelled(table.values[:-1], table.rows[:-1], table.columns)
    sizes = table.values[:, k].tolist()
    if contacts is None and width > 1:
        assert table.columns is not None
        others = table.columns[:k] + table.columns[k + 1 :]
        contacts = _Labelled(np.delete(table.values, k, axis=1), table.rows, others)
    if table.rows is None:
        return sizes, contacts
    _check_distinct("sizes", table.rows)
    return dict(zip(table.rows, sizes, strict=True)), contacts


def _matrix(contacts: Any, size: int) -> _Labelled:
    if isinstance(contacts, _Labelled):
        return contacts
    if _is_table(contacts):
        return _table(contacts, size)
    if sparse.issparse(contacts):
        return _Labelled(sparse.csr_array(contacts, dtype=float, copy=True))
    try:
        if not isinstance(contacts, Mapping):
            return _Labelled(np.array(contacts, dtype=float, ndmin=2))
        names = list(dict.fromkeys([*contacts, *(b for row in contacts.values() for b in row)]))
        rows = [[contacts.get(a, {}).get(b, 0) for b in names] for a in names]
        return _Labelled(np.array(rows, dtype=float), names, names)
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            f"contacts must be a matrix of numbers with the shape ({size}, {size})."
        ) from None


def _table(given: Any, size: int | None = None) -> _Labelled:
    """Read a data frame or a file. The `size` of a square matrix tells whether it has margins."""
    from netcampaign.readers.source import Source
    from netcampaign.readers.tables import numerals
    from netcampaign.readers.tables.table import Table

    rows: list[Any] | None = None
    if hasattr(given, "index") and hasattr(given, "reset_index"):  # pandas
        if list(given.index) != list(range(len(given))):
            rows = given.index.tolist()
        given = given.reset_index(drop=True).rename(columns=str)
    source = Source(given)
    table = Table(source, sheet="contact|population|matrix").skip_title()
    worded = not all(map(numerals.is_number, table.top[0][1:] or table.top[0]))
    # Numbers may label the columns too, if they count from 0 or leave the corner empty.
    numbered = table.top[0][0] == "" or table.top[0] == [str(k) for k in range(size or 0)]
    header = source.is_frame or worded or (numbered and len(table.rows) - 1 == size)
    names, cells = table.body(header)
    texts = [list(cells[:, k].texts()) for k in range(cells.starts.shape[1])]
    filled = [k for k, column in enumerate(texts) if any(column)]
    words = [k for k in filled if not any(map(numerals.is_number, texts[k])) and all(texts[k])]
    side = words[0] if words else filled[0]
    labelled = not all(map(numerals.is_number, texts[side]))
    if size is None:
        labelled |= len(filled) > 1 and not (header and _SIZE.fullmatch(names[side]))
    if rows is None and (labelled or (header and len(filled) - 1 == size)):
        rows = texts[side]
        filled.remove(side)
    values = numerals.numbers(source, cells[:, filled].reshape(-1), table.separator)
    columns: list[Hashable] = [names[k] for k in filled if header]
    return _Labelled(values.reshape(len(texts[side]), len(filled)), rows, columns or None)


def _telling(labels: list[Hashable] | None) -> list[Hashable] | None:
    unnamed = labels is None or all(_UNNAMED.fullmatch(str(label)) for label in labels)
    return None if unnamed else labels


def _in_order(given: _Labelled, names: Sequence[Hashable], size: int) -> Any:
    """Return the checked matrix, with its rows and columns in the order of `names`."""
    if given.values.shape != (size, size):
        raise InputError(
            f"contacts has the shape {given.values.shape}, and {size} populations need "
            f"({size}, {size}). Give one row and one column for each."
        )
    _check_distinct("contacts", list(names))
    columns = _positions(given.columns, names)
    rows = columns if given.rows is None else _positions(given.rows, names)
    matrix = sparse.csr_array(given.values)[rows][:, columns if given.columns else rows]
    entries = matrix.tocoo()
    for a, b, value in zip(entries.row, entries.col, entries.data, strict=True):
        if not 0 <= value < np.inf:
            checks.number(f"contacts[{names[a]!r}][{names[b]!r}]", float(value))
    return matrix


def _positions(labels: list[Hashable] | None, names: Sequence[Hashable]) -> list[int]:
    texts, wanted = [str(label) for label in labels or ()], [str(name) for name in names]
    for spelling in (str, str.casefold):
        places = {spelling(text): k for k, text in enumerate(texts)}
        if sorted(places) == sorted(map(spelling, wanted)):
            return [places[spelling(name)] for name in wanted]
    if _telling(labels) is None:
        return list(range(len(names)))
    lacking = next(name for name in wanted if name not in texts)
    raise InputError(
        f"contacts has no row or column {lacking!r}; it has {', '.join(map(repr, texts[:8]))}. "
        "Label it as sizes is, or give it with no labels."
    )
