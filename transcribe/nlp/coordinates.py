"""The variables y in which the states x are collocated. Each is a matrix, node by time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array

# From all the states to all their rates, with the sums over the neighbours as they are.
Rates = Callable[[list[Any]], list[Any]]


@dataclass(frozen=True)
class Plain:
    """``y = x``, for the states that are `followed`. No row depends on the others."""

    followed: tuple[int, ...]

    def start(self, first: list[Any]) -> list[Any]:
        """Return y at time 0, from the states then."""
        return [first[c] for c in self.followed]

    def states(self, y: list[Any], first: list[Any]) -> list[Any]:
        """Return x. A state that is not followed keeps its first value."""
        x = list(first)
        for c, part in zip(self.followed, y, strict=True):
            x[c] = part
        return x

    def rates(self, y: list[Any], x: list[Any], f: Rates) -> list[Any]:
        """Return y'."""
        rates = f(x)
        return [rates[c] for c in self.followed]

    def of(self, x: Array, first: Array) -> Array:
        """Return y for numbers: from x, (C, N, any), and the first states, (C, N)."""
        return x[list(self.followed)]


@dataclass(frozen=True)
class Logarithmic(Plain):
    """``y = asinh(x / size)``: the logarithm of a state well above its size, and linear near 0.

    An outbreak from one in a million then grows along a straight line, and a state may still be 0
    or change its sign.
    """

    sizes: tuple[float, ...]

    def start(self, first: list[Any]) -> list[Any]:
        return [
            ca.asinh(first[c] / size) for c, size in zip(self.followed, self.sizes, strict=True)
        ]

    def states(self, y: list[Any], first: list[Any]) -> list[Any]:
        followed = [size * ca.sinh(part) for part, size in zip(y, self.sizes, strict=True)]
        return super().states(followed, first)

    def rates(self, y: list[Any], x: list[Any], f: Rates) -> list[Any]:
        parts = zip(super().rates(y, x, f), y, self.sizes, strict=True)
        return [rate / (size * ca.cosh(part)) for rate, part, size in parts]

    def of(self, x: Array, first: Array) -> Array:
        return np.arcsinh(super().of(x, first) / np.array(self.sizes)[:, None, None])


@dataclass(frozen=True)
class Hazard(Plain):
    """For SI, the cumulative hazard z, with ``s = s(0) exp(-z)``.

    A hub's s falls so fast that it would shorten every step, while its z rises evenly.
    """

    followed: tuple[int, ...] = (0,)

    def start(self, first: list[Any]) -> list[Any]:
        return [ca.MX.zeros(first[0].shape)]

    def states(self, y: list[Any], first: list[Any]) -> list[Any]:
        s = first[0] * ca.exp(-y[0])
        return [s, 1 - s]

    def rates(self, y: list[Any], x: list[Any], f: Rates) -> list[Any]:
        # z' = -s' / s, and s' is proportional to s.
        return [f([1, x[1]])[1]]

    def of(self, x: Array, first: Array) -> Array:
        tiny = np.finfo(float).tiny
        return (np.log(first[0, :, None] + tiny) - np.log(x[0].clip(0) + tiny))[None]
