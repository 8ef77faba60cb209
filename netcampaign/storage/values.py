"""Python values as JSON that keeps their types: ``(1, "a")`` is ``{"tuple": [1, "a"]}``."""

from __future__ import annotations

import datetime
import decimal
import fractions
import math
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

_PLAIN = {str, int, bool, type(None)}
_NUMPY = set("?bhilqBHILQefdU")  # the type codes of booleans, integers, floats and text

# Tag: the type, how it is written, and how it is read. A datetime is a date, so it comes first.
_SCALARS: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "float": (float, float.__repr__, float),
    "complex": (complex, repr, complex),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "fraction": (
        fractions.Fraction,
        fractions.Fraction.as_integer_ratio,
        lambda pair: fractions.Fraction(pair[0], pair[1]),
    ),
    "uuid": (uuid.UUID, str, uuid.UUID),
}
_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "frozenset": frozenset, "set": set}


def encode(value: Any, otherwise: Callable[[Any], Any]) -> Any:
    """Return `value` as JSON data. `otherwise` deals with a type that the format lacks."""
    if type(value) in _PLAIN or (type(value) is float and math.isfinite(value)):
        return value
    if isinstance(value, np.generic) and value.dtype.char in _NUMPY:
        return {"numpy": [value.dtype.char, encode(value.item(), otherwise)]}
    if isinstance(value, list):
        if set(map(type, value)) <= _PLAIN:
            return value
        return [encode(item, otherwise) for item in value]
    if isinstance(value, Mapping):
        return {"dict": [encode(list(pair), otherwise) for pair in value.items()]}
    for tag, collection in _COLLECTIONS.items():
        if isinstance(value, collection):
            return {tag: encode(list(value), otherwise)}
    for tag, (kind, write, _) in _SCALARS.items():
        if isinstance(value, kind):
            return {tag: write(value)}
    # A subclass, such as an enumeration's member, is saved as the plain value that it equals.
    if isinstance(value, str):
        return str.__str__(value)
    return int(value) if isinstance(value, int) else otherwise(value)


def decode(data: Any) -> Any:
    """Return the value that `encode` turned into `data`."""
    if isinstance(data, list):
        return data if set(map(type, data)) <= _PLAIN else [decode(item) for item in data]
    if not isinstance(data, dict):
        return data
    ((tag, content),) = data.items()
    if tag == "numpy" and content[0] in _NUMPY:
        return np.dtype(content[0]).type(decode(content[1]))
    if tag == "dict":
        return dict(decode(content))
    if tag in _COLLECTIONS:
        return _COLLECTIONS[tag](decode(content))
    if tag in _SCALARS:
        return _SCALARS[tag][2](content)
    raise ValueError(f"it holds a value of the unknown type {tag!r}")
