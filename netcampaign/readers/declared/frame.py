"""What a library hands over: columns with their declared type and labels, and perhaps edges."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Column:
    """A typed column.

    Attributes
    ----------
    name : str
        It is empty for an index with no name.
    values : list or (R,) array
        Numbers, text, dates or timedeltas, with None or NaN for a gap.
    labels : mapping of code to str
    missing : set
        The codes among the values that are declared to be missing.
    single : bool
        The numbers were stored as 4-byte floats.
    unit : str or None
        What the numbers count, if they are spans of time.
    periods : list of R numbers, or None
        The years, months or other periods as which the dates were stored.
    """

    name: str
    values: Any
    labels: Mapping[Any, str] = field(default_factory=dict)
    missing: Set[Any] = frozenset()
    single: bool = False
    unit: str | None = None
    periods: Sequence[Any] | None = None


@dataclass(frozen=True)
class Ties:
    """The edges of a network object: (E,) positions among its nodes, and their attributes."""

    sources: NDArray[Any]
    targets: NDArray[Any]
    directed: bool | None  # None for a matrix, whose symmetry tells
    attributes: Sequence[Column] = ()


@dataclass(frozen=True)
class Frame:
    """A table. If it has `ties`, its rows are their nodes, and its first column the labels."""

    columns: Sequence[Column]
    named: bool = True
    ties: Ties | None = None


def is_gap(value: Any) -> bool:
    """Say whether `value` is None or NaN."""
    return value is None or (isinstance(value, float | np.floating) and value != value)


def as_list(values: Any) -> list[Any]:
    """Return a column's values as Python's own objects."""
    return values.tolist() if isinstance(values, np.ndarray) else list(values)


def declared_missing(values: Any, ranges: Sequence[tuple[Any, Any]]) -> set[Any]:
    """Return the values that lie in any of the `ranges`, whose ends are numbers or texts."""
    given = {value for value in as_list(values) if not is_gap(value)} if ranges else ()
    return {
        value
        for value in given
        for low, high in ranges
        if isinstance(value, str) == isinstance(low, str) and low <= value <= high
    }


def indexed(index: Sequence[Column], columns: Sequence[Column], *, named: bool = True) -> Frame:
    """Return the table with its index in front, unless that only numbers the rows."""
    if len(index) == 1 and not index[0].name and _is_numbers(index[0].values):
        rows = index[0].values
        names = [column.name for column in columns]
        is_matrix = named and len(rows) == len(names) and set(map(str, rows)) == set(names)
        if not is_matrix:
            return Frame(columns, named)
    if len(index) == 1 and not index[0].name and _is_times(index[0].values):
        index = [replace(index[0], name="time")]
    return Frame([*index, *columns], named)


def _is_numbers(values: Any) -> bool:
    if isinstance(values, np.ndarray):
        return values.dtype.kind in "iuf"
    return all(value is None or isinstance(value, int | float) for value in values)


def _is_times(values: Any) -> bool:
    return all(value is None or isinstance(value, date | timedelta) for value in values)
