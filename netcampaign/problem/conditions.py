"""What must hold besides the budget: a cap on spending, floors, a target, limits on states."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, Piecewise, approximate, merge_times


@dataclass(frozen=True, eq=False)
class Cap:
    """A limit over time, on spending or on a share. `curve` holds it, and 1 where it applies."""

    curve: Piecewise

    @classmethod
    def of(
        cls, limit: float | Callable[[float], Any], horizon: float, name: str = "max_spending_rate"
    ) -> Cap:
        """Fit a number, or a user's function, which may return infinity for no limit."""
        if not callable(limit):
            return cls(Piecewise.constant([0, horizon], np.array([[limit, 1.0]])))
        if isinstance(limit, Cap):  # from a saved solution
            if (end := limit.curve.breaks[-1]) == horizon:
                return limit
            checks.number(f"With a saved {name}, horizon", horizon, most=end)

        def checked(t: float) -> Array:
            if (value := limit(t)) == math.inf:
                return np.zeros(2)
            return np.array([checks.number(f"{name}({t:.6g})", value), 1.0])

        return cls(approximate(name, checked, horizon, apart=True))

    def __call__(self, t: ArrayLike) -> Array:
        """Return the limit at any array of times; infinite where there is none."""
        values = self.curve(t)
        return np.where(values[..., 1] > 0.5, np.maximum(values[..., 0], 0), np.inf)

    def least(self, breaks: Array) -> Array:
        """Return the lowest limit between each pair of `breaks`, apart from the breaks' own."""
        key = breaks.tobytes()
        if key not in self._least:
            margin = 2e-9 * breaks[-1]
            edges = merge_times(breaks[-1], breaks, self.corners, np.linspace(0, breaks[-1], 4097))
            times = np.sort(np.concatenate([edges[1:] - margin, edges[:-1] + margin]))
            self._least[key] = np.minimum.reduceat(self(times), np.searchsorted(times, breaks[:-1]))
        return self._least[key]

    @functools.cached_property
    def _least(self) -> dict[bytes, Array]:
        return {}

    @property
    def is_constant(self) -> bool:
        """Whether it is the same at all times."""
        return not np.ptp(self.curve.values, axis=(0, 1)).any()

    @property
    def corners(self) -> Array:
        """The times at which the limit jumps or has a kink."""
        return self.curve.corners


@dataclass(frozen=True, eq=False)
class Ceiling:
    """The largest weighted share of the nodes in each of L states, by their numbers."""

    states: tuple[int, ...]
    limits: tuple[Cap, ...]

    def __call__(self, t: ArrayLike) -> Array:
        """Return the limits at any array of times, shape (*t.shape, L)."""
        return np.stack([limit(t) for limit in self.limits], axis=-1)

    @property
    def corners(self) -> Array:
        """The times at which a limit jumps or has a kink."""
        return np.concatenate([limit.corners for limit in self.limits])

    def scaled(self, time: float) -> Ceiling:
        """Return the limits for a unit of time that is this many times as long."""
        limits = (Cap(limit.curve.scaled(1 / time, 1.0)) for limit in self.limits)
        return Ceiling(self.states, tuple(limits))


@dataclass(frozen=True, eq=False)
class Conditions:
    """A problem's conditions. It is false if there are none.

    Attributes
    ----------
    cap : Cap or None
        ``sum of g_m(u_m(t)) <= cap(t)`` at all times.
    floors : ndarray of shape (M,), or None
        The least mean chance of being reached in each group, with 0 for no floor.
    target : float or None
        The least reach. The objective is then minus the cost.
    ceiling : Ceiling or None
    chance : float or None
        How often one run of the random process must meet the target.
    """

    cap: Cap | None = None
    floors: Array | None = None
    target: float | None = None
    ceiling: Ceiling | None = None
    chance: float | None = None

    def check_on_average(self) -> None:
        """Refuse a chance, which the equations know nothing of."""
        if self.chance is not None:
            raise InputError(
                'chance needs dynamics="random": the equations follow only the mean, not how one '
                "campaign differs from the next. Add that to transcribe.solve, or leave chance out."
            )

    def __bool__(self) -> bool:
        return any(part is not None for part in vars(self).values())
