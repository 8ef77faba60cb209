"""The order of node labels, and finding a node by its label."""

from __future__ import annotations

import numbers
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_NUMBER = re.compile(r"-?[0-9]{1,300}(\.[0-9]+)?")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,299}")
_DIGITS = re.compile(r"([0-9]+)")


def sort_key(label: Hashable) -> tuple[Any, ...]:
    """Return a key that puts labels of any types in natural order.

    Numbers come first, by value, whether they are written as text or not. Then comes text, in
    which a run of digits counts by its value, and then tuples.

    Examples
    --------
    >>> sorted(["n10", "n9", 10, "9", (0, 1)], key=sort_key)
    ['9', 10, 'n9', 'n10', (0, 1)]
    """
    if isinstance(label, str):
        if number := _NUMBER.fullmatch(label):
            return 0, float(label) if number[1] else int(label), label, "str"
        return 1, _natural(label), label, "str"
    if isinstance(label, numbers.Integral):
        return 0, int(label), str(label), "int"
    if isinstance(label, numbers.Real) and label == label:
        return 0, float(label), str(label), "real"
    if isinstance(label, tuple):
        return 2, tuple(map(sort_key, label))
    if isinstance(label, frozenset):
        return 3, tuple(sorted(map(sort_key, label)))
    kind: Any = type(label)
    # The default repr holds an address, which would change the order from run to run.
    anonymous = kind.__repr__ is object.__repr__ and kind.__str__ is object.__str__
    text = "" if anonymous else str(label)
    return 1, _natural(text), text, kind.__name__


def _natural(text: str) -> str:
    """Prefix each run of digits with its length, so that plain comparison orders it by value."""
    parts = _DIGITS.split(text)
    runs = [run.lstrip("0") for run in parts[1::2]]
    parts[1::2] = [f"0{chr(32 + min(len(run), 50_000))}{run}" for run in runs]
    return "".join(parts)


def order(labels: Sequence[Hashable]) -> NDArray[np.intp]:
    """Return the (N,) positions of `labels` in the order of `sort_key`, without its cost."""
    items: Sequence[Any] = labels
    kinds = set(map(type, items))
    if all(issubclass(kind, int | np.integer) for kind in kinds):
        values = np.array(items)
        if values.dtype.kind == "i":
            return np.argsort(values, kind="stable")
    if kinds == {str} and (joined := "\0".join(items)).count("\0") == len(items) - 1:
        return _order_text(items, joined)
    keys = list(map(sort_key, items))
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def _order_text(labels: Sequence[str], joined: str) -> NDArray[np.intp]:
    if all(map(_INTEGER.fullmatch, labels)) and max(map(len, labels)) < 19:
        return np.argsort(np.array(list(map(int, labels))), kind="stable")
    numeric = np.fromiter(map(bool, map(_NUMBER.fullmatch, labels)), bool, len(labels))
    first = sorted(np.flatnonzero(numeric).tolist(), key=lambda k: sort_key(labels[k]))
    keys = _natural(joined).split("\0")
    rest = np.flatnonzero(~numeric).tolist()
    if len(set(keys)) < len(keys):  # "n07" and "n7"
        rest.sort(key=labels.__getitem__)
    rest.sort(key=keys.__getitem__)
    return np.array(first + rest, dtype=np.intp)


def ranks(labels: Sequence[Hashable]) -> NDArray[np.intp]:
    """Return the (N,) position of each label among the sorted labels."""
    rank = np.empty(len(labels), dtype=np.intp)
    rank[order(labels)] = np.arange(len(labels))
    return rank


def is_integer(text: str) -> bool:
    """Say whether `text` is an integer as Python writes it: "7", but not "007" or "7.0"."""
    return _INTEGER.fullmatch(text) is not None


def positions(index: Mapping[Hashable, int], labels: Iterable[Hashable]) -> NDArray[np.intp]:
    """Look `labels` up in `index`, with -1 for the unknown. Failing 0, "0" is tried, and back."""

    def find(label: Hashable) -> int:
        try:
            position = index.get(label)
        except TypeError:  # unhashable, so no node
            return -1
        if position is not None:
            return position
        if isinstance(label, str):
            return index.get(int(label), -1) if is_integer(label) else -1
        if isinstance(label, int | np.integer):
            return index.get(str(label), -1)
        return -1

    return np.fromiter(map(find, labels), dtype=np.intp)
