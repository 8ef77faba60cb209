"""What advertising costs: a convex, increasing function of the control, per head and unit time."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.formulas.of_control import Formula
from netcampaign.network.per_group import PerGroup, checked_per_group


def _power(exponent: float) -> Formula:
    return Formula.of(lambda u: u**exponent)


@dataclass(frozen=True)
class Quadratic:
    """The paper's cost, ``g_m(u) = b p_m u**2``, where ``p_m`` is the group's share of the nodes.

    Parameters
    ----------
    b : float, array of shape (M,), or mapping from group name to float
    """

    b: PerGroup = 25.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "b", checked_per_group("b", self.b, positive=True))

    def _terms(self) -> dict[str, Formula]:
        return {"b": _power(2)}

    def _invert(self, slope: Array, b: Array) -> Array:
        return slope / (2 * b)


@dataclass(frozen=True)
class PowerLaw:
    """The cost ``g_m(u) = b p_m u**exponent``.

    Parameters
    ----------
    b : float, array of shape (M,), or mapping from group name to float
    exponent : float
        Above 1.
    """

    b: PerGroup
    exponent: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "b", checked_per_group("b", self.b, positive=True))
        object.__setattr__(self, "exponent", checks.number("exponent", self.exponent))
        if self.exponent <= 1:
            raise InputError(
                f"exponent must be above 1, or the cost is not strictly convex: {self.exponent:g} "
                "is not. For a fixed fee per unit of control, use Linear."
            )

    def _terms(self) -> dict[str, Formula]:
        return {"b": _power(self.exponent)}

    def _invert(self, slope: Array, b: Array) -> Array:
        # The cap keeps the power finite; no control comes near it.
        power = 1 / (self.exponent - 1)
        return np.clip(slope / (self.exponent * b), 0, 1e30 ** min(1 / power, 10)) ** power


@dataclass(frozen=True)
class LinearQuadratic:
    """The cost ``g_m(u) = p_m (a u + b u**2)``. A group gets nothing while it is worth less than a.

    Parameters
    ----------
    a, b : float, array of shape (M,), or mapping from group name to float
    """

    a: PerGroup
    b: PerGroup

    def __post_init__(self) -> None:
        object.__setattr__(self, "a", checked_per_group("a", self.a))
        object.__setattr__(self, "b", checked_per_group("b", self.b, positive=True))

    def _terms(self) -> dict[str, Formula]:
        return {"a": _power(1), "b": _power(2)}

    def _invert(self, slope: Array, a: Array, b: Array) -> Array:
        return (slope - a) / (2 * b)


@dataclass(frozen=True)
class Linear:
    """The cost ``g_m(u) = a p_m u``: a fixed fee per impression.

    The best control then switches between its bounds, or follows a singular arc, so the problem
    needs a `max_control` or a `max_spending_rate`.

    Parameters
    ----------
    a : float, array of shape (M,), or mapping from group name to float
    """

    a: PerGroup

    def __post_init__(self) -> None:
        object.__setattr__(self, "a", checked_per_group("a", self.a, positive=True))

    def _terms(self) -> dict[str, Formula]:
        return {"a": _power(1)}

    def _invert(self, slope: Array, a: Array) -> Array:
        return np.where(slope > a, np.inf, 0.0)


@dataclass(frozen=True)
class Cost:
    """Your own cost, ``g_m(u) = b p_m function(u)``.

    Parameters
    ----------
    function : callable
        Increasing, strictly convex and 0 at 0. Write it with arithmetic and NumPy's `exp`, `expm1`,
        `log`, `log1p`, `sqrt`, `sinh`, `cosh`, `abs`, `maximum` and `minimum`. It is called once,
        to record its formula.
    b : float, array of shape (M,), or mapping from group name to float
    up_to : float
        The largest control for which `function` holds. Convexity is checked from 0 to here, and
        no control exceeds it.

    Examples
    --------
    >>> cost = Cost(lambda u: np.expm1(u) - u, b=50)
    """

    function: Callable[[Any], Any] = field(repr=False)
    _: KW_ONLY
    b: PerGroup = 1.0
    up_to: float = 100.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "b", checked_per_group("b", self.b, positive=True))
        object.__setattr__(self, "up_to", checks.number("up_to", self.up_to, positive=True))
        try:
            if not isinstance(self.function, Formula):
                object.__setattr__(self, "function", Formula.of(self.function))
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"The cost function cannot be read as a formula ({error}). Write it with "
                "arithmetic and NumPy functions such as np.exp and np.maximum, without `if`."
            ) from error
        self._check_shape()

    @functools.cached_property
    def _table(self) -> tuple[Array, Array, Array, Formula, Formula]:
        u = np.union1d(np.geomspace(1e-7, 1, 3000), np.linspace(0, 1, 3000)) * self.up_to
        formula = self._terms()["b"]
        slope = formula.derivative()
        with np.errstate(all="ignore"):
            return u, formula(u) + 0 * u, slope(u) + 0 * u, slope, slope.derivative()

    @functools.cached_property
    def _kinks(self) -> Array:
        """The controls at which the formula is not smooth."""
        from scipy.optimize import brentq

        u, found = self._table[0], []
        for switch in self._terms()["b"].switches():
            crossed = np.flatnonzero(np.diff(switch(u[1:]) > 0)) + 1
            found += [brentq(switch, u[k], u[k + 1], xtol=1e-15) for k in crossed]
        return np.unique(found)

    def _check_shape(self) -> None:
        u, value, slope, *_ = self._table
        rise = np.diff(slope, prepend=-np.inf) if np.isfinite(slope).all() else np.ones_like(u)
        noise = 1e-14 * (1 + np.abs(slope))
        for fault, what in [
            (np.abs(value[:1]) > 1e-14, "is not 0"),
            (~np.isfinite(value), "is not finite"),
            (~np.isfinite(slope), "has no finite slope, so it is not convex,"),
            (slope < -noise, "is not increasing"),
            (rise < -noise, "is not convex"),
            ((rise <= 0) & (u > 1e-3 * self.up_to), "is linear, not strictly convex,"),
        ]:
            if fault.any():
                raise InputError(
                    f"The cost function {what} at u = {u[fault.argmax()]:.3g}. It must be 0 at 0, "
                    f"increasing and strictly convex as far as up_to = {self.up_to:g}; change it, "
                    "or lower up_to."
                )

    def _terms(self) -> dict[str, Formula]:
        assert isinstance(self.function, Formula)
        return {"b": self.function}

    def _invert(self, slope: Array, b: Array) -> Array:
        grid, _, slopes, first, second = self._table
        target = np.clip(slope / b, slopes[0], slopes[-1])
        cell = np.searchsorted(slopes[1:-1], target)
        low, high = grid[cell], grid[cell + 1]
        u = np.interp(target, slopes, grid)
        with np.errstate(all="ignore"):
            for _ in range(50):  # Newton's method, bisecting where the slope has a jump
                miss = first(u) - target
                low, high = np.where(miss <= 0, u, low), np.where(miss >= 0, u, high)
                newton = u - miss / second(u)
                last, u = u, np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
                if (np.abs(u - last) <= 1e-12 * u + 1e-15).all():
                    break
        return u


# Saved files and the command line find a cost by its name here.
COSTS = {cost.__name__: cost for cost in (Quadratic, PowerLaw, LinearQuadratic, Linear, Cost)}
AnyCost = Quadratic | PowerLaw | LinearQuadratic | Linear | Cost
