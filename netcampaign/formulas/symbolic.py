"""Trees as SymPy expressions, and those as functions for NumPy, CasADi or Pyomo.

SymPy takes a third of a second to load, so other modules import this one where they first need it.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import sympy

from netcampaign.formulas.tracing import NEIGHBOURS, Tree


class signum(sympy.Function):
    """The sign, taken as flat. SymPy's own has an impulse for a derivative."""

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.S.Zero


class fabs(sympy.Function):
    """The absolute value, whose slope is `signum`."""

    def fdiff(self, argindex: int = 1) -> Any:
        return signum(self.args[0])


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": sympy.Add,
    "*": sympy.Mul,
    "exp": sympy.exp,
    "log": sympy.log,
    "fabs": fabs,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tan": sympy.tan,
    "tanh": sympy.tanh,
}
# What generated code calls a function, and what a library does.
_NAMES = {name: name for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "fabs")}
_NAMES |= {"Abs": "fabs", "signum": "sign"}
# A float survives being printed with this many digits.
_DIGITS = 17
# An exponent up to this is kept exact. A tower of larger ones would be worked out digit by digit.
_LARGEST_EXACT = 16


def to_sympy(
    tree: Tree,
    symbols: Mapping[str, Any],
    neighbours: Callable[[Any, int, bool], Any] | None = None,
) -> Any:
    """Return a tree as an expression. `neighbours` gives the symbol of each sum."""
    known: dict[int, Any] = {}

    def convert(part: Tree) -> Any:
        if isinstance(part, str):
            return symbols[part]
        if not isinstance(part, tuple):
            return sympy.Integer(int(part)) if part in (-1, 0, 1) else sympy.Float(part, _DIGITS)
        if id(part) not in known:
            operation, first, *others = part
            if operation == NEIGHBOURS and neighbours is not None:
                known[id(part)] = neighbours(convert(first), int(others[0]), bool(others[1]))
            elif operation == "^":
                known[id(part)] = convert(first) ** _exponent(others[0])
            else:
                known[id(part)] = _OPERATIONS[operation](*map(convert, part[1:]))
        return known[id(part)]

    return convert(tree)


def _exponent(value: float) -> Any:
    if abs(value) <= _LARGEST_EXACT and (2 * value).is_integer():
        return sympy.Rational(int(2 * value), 2)
    return sympy.Float(value, _DIGITS)


def function_of(
    arguments: list[Any], formulas: list[Any], library: Any
) -> Callable[..., list[Any]]:
    """Generate code for formulas, with `exp`, `log` and the like taken from `library`."""
    namespace = {name: getattr(library, own, None) for name, own in _NAMES.items()}
    # The root of a square brings SymPy's own sign along, which its code would write as a branch.
    plain = sympy.Tuple(*formulas).replace(sympy.sign, signum)
    return sympy.lambdify(arguments, list(plain), [namespace], cse=True, docstring_limit=0)


@functools.lru_cache(512)
def derivative(tree: Tree, order: int, library: Any) -> Callable[[Any], list[Any]]:
    """Return a derivative of a formula in u, away from its kinks, as a list of one."""
    u = sympy.Symbol("u", positive=True)
    return function_of([u], [to_sympy(tree, {"u": u}).diff(u, order)], library)
