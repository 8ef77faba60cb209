"""Validation of arguments, with errors that name the argument and the remedy."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any

from netcampaign.base.errors import InputError


def number(name: str, value: Any, *, positive: bool = False, most: float = math.inf) -> float:
    """Return `value` as a finite float that is at least 0 (or above it) and at most `most`."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and math.isfinite(value) and 0 <= value <= most and (value > 0 or not positive)):
        wanted = "above 0" if positive else "of at least 0"
        if most < math.inf:
            wanted += f" and at most {most:g}"
        raise InputError(f"{name} must be a finite number {wanted}, not {value!r}.")
    return float(value)


def tolerance(value: Any) -> float:
    """Return `value` as an error in the objective that rounding does not drown."""
    if number("tol", value, positive=True, most=1) < 1e-12:
        raise InputError(f"tol={value:g} is below the rounding errors. Use 1e-12 or more.")
    return float(value)


def count(name: str, value: Any, *, least: int = 1) -> int:
    """Return `value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool. A string such as "no" would otherwise count as true."""
    if not isinstance(value, numbers.Integral) and getattr(value, "dtype", None) != "bool":
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def real(name: str, value: Any) -> float:
    """Return `value` as a finite float of either sign."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}.{_advice(value, choices)}")
    return value


def no_unknown(where: str, unknown: Iterable[str], known: Collection[str]) -> None:
    """Refuse keyword arguments that `where` does not take."""
    for name in unknown:
        if name not in known:
            raise InputError(f"{where} has no option {name!r}.{_advice(name, known)}")


def _advice(value: Any, choices: Collection[str]) -> str:
    close = difflib.get_close_matches(str(value), list(choices), n=1)
    guess = f" Did you mean {close[0]!r}?" if close else ""
    return f"{guess} Choose from: {', '.join(choices)}."


def generator(rng: Any) -> Any:
    """Return a NumPy random generator for a seed, a generator or None."""
    import numpy as np

    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a whole number of at least 0 or a NumPy Generator, not {rng!r}."
        ) from None
