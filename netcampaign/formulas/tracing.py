"""Records what a user's function does with its arguments, as a tree that is saved as plain JSON.

NumPy's functions do not take SymPy's symbols, so the function gets these instead. Study folders are
named by a digest of the tree, so the tree of a given formula must never change.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

# A number, a variable's name, or (operation, operand, ...).
Tree = Any

NEIGHBOURS = "neighbours"  # its operands: what is summed, the layer's number, and 1 if outgoing
_UNARY = "exp", "log", "fabs", "sin", "cos", "tan", "tanh"
_ARITY = {"+": 2, "*": 2, "^": 2, NEIGHBOURS: 3} | dict.fromkeys(_UNARY, 1)


class Branch(TypeError):
    """The function compares or tests a symbol, so it is not one formula."""


@dataclass(frozen=True, eq=False)
class Traced:
    """A formula, built by arithmetic and NumPy's functions on variables such as ``Traced("u")``."""

    tree: Tree

    def __add__(self, other: Any) -> Traced:
        a, b = self.tree, tree_of(other)
        return Traced(b if a == 0 else a if b == 0 else ("+", a, b))

    def __mul__(self, other: Any) -> Traced:
        a, b = self.tree, tree_of(other)
        if a == 0 or b == 0:
            return Traced(0.0)
        return Traced(b if a == 1 else a if b == 1 else ("*", a, b))

    __radd__, __rmul__ = __add__, __mul__

    def __pos__(self) -> Traced:
        return self

    def __neg__(self) -> Traced:
        return self * -1

    def __sub__(self, other: Any) -> Traced:
        return self + -other

    def __rsub__(self, other: Any) -> Traced:
        return -self + other

    def __truediv__(self, other: Any) -> Traced:
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> Traced:
        return self**-1 * other

    def __pow__(self, other: Any) -> Traced:
        if isinstance(other, Traced):
            return _FUNCTIONS["exp"](other * _FUNCTIONS["log"](self))
        exponent = tree_of(other)
        if exponent in (0, 1):
            return self if exponent else Traced(1.0)
        return Traced(("^", self.tree, exponent))

    def __rpow__(self, other: Any) -> Traced:
        return _FUNCTIONS["exp"](self * math.log(other))

    def __abs__(self) -> Traced:
        return Traced(("fabs", self.tree))

    def _branch(self, *_: Any) -> NoReturn:
        names = [name.rpartition(":")[2] for name in variables(self.tree)]
        raise Branch(f"it branches on {' and '.join(names) or 'a formula'}")

    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _branch

    def __float__(self) -> NoReturn:
        raise TypeError("it needs a plain number, as math.exp does where np.exp does not")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> Any:
        if ufunc.__name__.startswith(("less", "greater", "equal", "not_equal")):
            self._branch()
        if method != "__call__" or ufunc.__name__ not in _FUNCTIONS:
            raise TypeError(f"it uses np.{ufunc.__name__}")
        operands = (x if isinstance(x, Traced) else tree_of(x) for x in inputs)
        return _FUNCTIONS[ufunc.__name__](*operands)


def _applied(operation: str) -> Callable[[Traced], Traced]:
    return lambda a: Traced((operation, a.tree))


_FUNCTIONS: dict[str, Callable[..., Traced]] = {name: _applied(name) for name in _UNARY} | {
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


def tree_of(value: Any) -> Tree:
    """Return the tree of a formula or a number."""
    if isinstance(value, Traced):
        return value.tree
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, numbers.Real):
        return float(value)
    raise TypeError(f"it combines a symbol with a {type(value).__name__}")


def parts(tree: Tree) -> Iterator[Tree]:
    """Yield a tree and all below it. A part that is used twice comes once."""
    seen, waiting = set(), [tree]
    while waiting:
        if id(part := waiting.pop()) not in seen:
            seen.add(id(part))
            yield part
            waiting += part[1:] if isinstance(part, tuple) else ()


def variables(*trees: Tree) -> list[str]:
    """Return the names of the variables in some trees, sorted."""
    return sorted({part for tree in trees for part in parts(tree) if isinstance(part, str)})


def operands(tree: Tree, operation: str) -> list[Tree]:
    """Return the first operand of each use of an operation."""
    return [part[1] for part in parts(tree) if isinstance(part, tuple) and part[0] == operation]


def substituted(tree: Tree, name: str, by: Tree) -> Tree:
    """Return a tree with a variable replaced."""
    if isinstance(tree, tuple):
        return tree[0], *(substituted(part, name, by) for part in tree[1:])
    return by if tree == name else tree


def from_json(tree: Any, names: Callable[[str], bool]) -> Tree:
    """Rebuild a tree whose variables pass a test. Raise ValueError if it is no such formula."""
    if isinstance(tree, int | float):
        return float(tree)
    if isinstance(tree, str) and names(tree):
        return tree
    if not (isinstance(tree, list | tuple) and tree and _ARITY.get(tree[0]) == len(tree) - 1):
        raise ValueError(f"not a formula: {tree!r}")
    return tree[0], *(from_json(part, names) for part in tree[1:])
