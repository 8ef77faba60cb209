"""Collocation schemes, as Butcher tableaux. A new one is a function and a line in SCHEMES."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, gauss_rule, lagrange

# Beyond this many points in an interval, rounding outweighs what the order gains.
MOST_POINTS = 40


class Equations(NamedTuple):
    """One interval's collocation equations, ``of_states @ (Y - y0) = of_rates @ (h F)``."""

    of_states: Array
    of_rates: Array


@dataclass(frozen=True, eq=False)
class Scheme:
    """Collocation at the points `c` of [0, 1], shape (K,). The error falls as ``h**order``."""

    name: str
    order: int
    c: Array

    @functools.cached_property
    def a(self) -> Array:
        """``a[k, l]`` integrates the Lagrange polynomial of point l from 0 to point k."""
        return self._integrals(self.c)

    @functools.cached_property
    def b(self) -> Array:
        """The quadrature weights, shape (K,)."""
        return self._integrals(np.ones(1))[0]

    @functools.cached_property
    def unknown_at(self) -> Array:
        """Where the NLP has unknown states: at the points, and at the end if that is not one."""
        return self.c if self.c[-1] == 1 else np.append(self.c, 1)

    @functools.cached_property
    def with_end(self) -> Equations:
        """The textbook's equations: one for each point, and one for the end."""
        return Equations(np.eye(len(self.c) + 1), np.vstack([self.a, self.b]))

    @functools.cached_property
    def solved_for_rates(self) -> Equations:
        """The same for `unknown_at`, combined so that each holds the network only once.

        For Gauss and Radau points that takes the inverse of `a`. With a point at 0, there is none.
        """
        count = len(self.c)
        combination = np.eye(len(self.unknown_at))
        if self.c[0] > 0:
            combination[:count, :count] = np.linalg.inv(self.a)
            combination[count:, :count] = -self.b @ combination[:count, :count]
        return Equations(combination, (combination @ self._integrals(self.unknown_at)).round(13))

    @functools.cached_property
    def adjoint_a(self) -> Array:
        """The tableau by which the multipliers run backwards."""
        return self.a.T * self.b / self.b[:, None]

    @functools.cached_property
    def nodes(self) -> Array:
        """Both ends and the points between: where a solution's curves are known."""
        return np.concatenate([[0], self.c[self.interior], [1]])

    @property
    def interior(self) -> Array:
        """Which of the points are not ends, shape (K,)."""
        return (self.c > 0) & (self.c < 1)

    def _integrals(self, ends: Array) -> Array:
        points, weights = gauss_rule(len(self.c))
        return ends[:, None] * (weights @ lagrange(self.c, np.outer(ends, points)))


@functools.cache
def gauss(degree: int = 4) -> Scheme:
    """The roots of a Legendre polynomial: the highest order that `degree` points allow."""
    return Scheme(f"gauss-{degree}", 2 * degree, gauss_rule(degree)[0])


@functools.cache
def radau(degree: int = 4) -> Scheme:
    """Radau IIA points, which include the end of the interval."""
    # The roots are real, but from NumPy 2.5 on their type is complex.
    roots = np.polynomial.legendre.legroots([0] * (degree - 1) + [-1, 1]).real
    return Scheme(f"radau-{degree}", 2 * degree - 1, np.append((np.sort(roots)[:-1] + 1) / 2, 1))


SCHEMES: dict[str, Scheme | Callable[..., Scheme]] = {
    "gauss": gauss,
    "radau": radau,
    "euler": Scheme("euler", 1, np.array([0.0])),
    "trapezoid": Scheme("trapezoid", 2, np.array([0.0, 1.0])),
    "hermite-simpson": Scheme("hermite-simpson", 4, np.array([0.0, 0.5, 1.0])),
}


def named(name: str, degree: int | None) -> Scheme:
    """Return the scheme that a user asked for."""
    entry = SCHEMES[checks.choice("scheme", name, SCHEMES)]
    if not isinstance(entry, Scheme):
        if degree is not None and checks.count("degree", degree) > MOST_POINTS:
            raise InputError(f"degree is {degree:,}, and the limit is {MOST_POINTS}. Lower it.")
        return entry() if degree is None else entry(int(degree))
    if degree is not None:
        raise InputError(f'degree is for "gauss" and "radau"; leave it out for scheme {name!r}.')
    return entry
