"""Formulas in one variable, traced from a user's function.

One trace serves NumPy, CasADi and Pyomo, has exact derivatives, and is saved as plain JSON.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

# A tree is a number, "u", or (operation, operand, ...).
Tree = Any


@dataclass(frozen=True)
class Expression:
    """A formula in `u`, built by arithmetic and NumPy functions on `Expression("u")`."""

    tree: Tree

    def __call__(self, u: Any, library: Any = np) -> Any:
        """Evaluate at `u`, with `exp`, `log` and `fabs` taken from `library`."""
        return _evaluate(self.tree, u, library)

    def derivative(self) -> Expression:
        """Return the derivative by `u`."""
        return Expression(_derive(self.tree))

    def switches(self) -> list[Expression]:
        """Return the formulas at whose zeros this one is not smooth."""
        if not isinstance(self.tree, tuple):
            return []
        parts = [Expression(part) for part in self.tree[1:]]
        inner = [switch for part in parts for switch in part.switches()]
        return inner + parts if self.tree[0] == "fabs" else inner

    @classmethod
    def from_json(cls, tree: Any) -> Expression:
        """Rebuild from `tree` after a trip through JSON. Raises ValueError if it is no formula."""
        if tree == "u" or isinstance(tree, int | float):
            return cls(tree)
        if not (isinstance(tree, list | tuple) and tree and _ARITY.get(tree[0]) == len(tree) - 1):
            raise ValueError(f"not a formula: {tree!r}")
        return cls((tree[0], *(cls.from_json(part).tree for part in tree[1:])))

    def __add__(self, other: Any) -> Expression:
        return Expression(_add(self.tree, _tree(other)))

    def __mul__(self, other: Any) -> Expression:
        return Expression(_mul(self.tree, _tree(other)))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Expression:
        return self * -1

    def __sub__(self, other: Any) -> Expression:
        return self + -other

    def __rsub__(self, other: Any) -> Expression:
        return -self + other

    def __truediv__(self, other: Any) -> Expression:
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> Expression:
        return self**-1 * other

    def __pow__(self, other: Any) -> Expression:
        if isinstance(other, Expression):
            return _FUNCTIONS["exp"](other * _FUNCTIONS["log"](self))
        return Expression(_pow(self.tree, _tree(other)))

    def __rpow__(self, other: Any) -> Expression:
        return _FUNCTIONS["exp"](self * math.log(other))

    def __abs__(self) -> Expression:
        return Expression(("fabs", self.tree))

    def __bool__(self) -> bool:
        raise TypeError("it branches on u")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> Any:
        if method != "__call__" or ufunc.__name__ not in _FUNCTIONS:
            raise TypeError(f"it uses np.{ufunc.__name__}")
        operands = (x if isinstance(x, Expression) else float(x) for x in inputs)
        return _FUNCTIONS[ufunc.__name__](*operands)


_ARITY = {"+": 2, "*": 2, "^": 2, "exp": 1, "log": 1, "fabs": 1}
_FUNCTIONS: dict[str, Callable[..., Expression]] = {
    "exp": lambda a: Expression(("exp", a.tree)),
    "log": lambda a: Expression(("log", a.tree)),
    "expm1": lambda a: np.exp(a) - 1,
    "log1p": lambda a: np.log(a + 1),
    "cosh": lambda a: (np.exp(a) + np.exp(-a)) / 2,
    "sinh": lambda a: (np.exp(a) - np.exp(-a)) / 2,
    "sqrt": lambda a: a**0.5,
    "square": lambda a: a**2,
    "absolute": abs,
    "negative": lambda a: -a,
    "maximum": lambda a, b: (a + b + abs(a - b)) / 2,
    "minimum": lambda a, b: (a + b - abs(a - b)) / 2,
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "power": lambda a, b: a**b,
}


def _tree(value: Any) -> Tree:
    if isinstance(value, Expression):
        return value.tree
    if isinstance(value, numbers.Real):
        return float(value)
    raise TypeError(f"it combines u with a {type(value).__name__}")


def _add(a: Tree, b: Tree) -> Tree:
    return b if a == 0 else a if b == 0 else ("+", a, b)


def _mul(a: Tree, b: Tree) -> Tree:
    return 0.0 if a == 0 or b == 0 else b if a == 1 else a if b == 1 else ("*", a, b)


def _pow(a: Tree, exponent: float) -> Tree:
    return 1.0 if exponent == 0 else a if exponent == 1 else ("^", a, exponent)


def _evaluate(tree: Tree, u: Any, library: Any) -> Any:
    if not isinstance(tree, tuple):
        return u if tree == "u" else tree
    a = _evaluate(tree[1], u, library)
    if len(tree) == 2:
        return getattr(library, tree[0])(a)
    b = _evaluate(tree[2], u, library)
    return a + b if tree[0] == "+" else a * b if tree[0] == "*" else a**b


def _derive(tree: Tree) -> Tree:
    if not isinstance(tree, tuple):
        return 1.0 if tree == "u" else 0.0
    operation, a = tree[:2]
    if operation == "+":
        return _add(_derive(a), _derive(tree[2]))
    if operation == "*":
        return _add(_mul(_derive(a), tree[2]), _mul(a, _derive(tree[2])))
    if operation == "^":
        return _mul(_mul(tree[2], _pow(a, tree[2] - 1)), _derive(a))
    outer = {"exp": tree, "log": _pow(a, -1.0), "fabs": ("sign", a), "sign": 0.0}[operation]
    return _mul(outer, _derive(a))
