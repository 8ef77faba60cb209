"""The cost g_k of each column of the control vector, its derivatives, and the inverse of g_k'."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.formulas.of_control import Formula
from netcampaign.network.per_group import per_group
from netcampaign.problem.controls import BoundControl
from netcampaign.problem.costs import AnyCost, Linear, LinearQuadratic, Quadratic

_ALL = slice(None)
_BESIDE = 1e-10  # a relative step that is surely on one side of a kink


@dataclass(frozen=True, eq=False)
class _Block:
    """One control's columns. The cost of u is the sum of ``factor * formula(unit * u)``."""

    cost: AnyCost
    factors: dict[str, Array]
    columns: slice
    unit: float = 1.0

    @functools.cached_property
    def derivatives(self) -> list[list[tuple[Array, Formula]]]:
        """The terms of g, g' and g''."""
        terms = [[(self.factors[name], f) for name, f in self.cost._terms().items()]]
        for _ in range(2):
            terms.append([(factor * self.unit, f.derivative()) for factor, f in terms[-1]])
        return terms

    def value(self, order: int | None, x: Array, group: Any) -> Array:
        """Return a derivative of g at x, or with no `order` the inverse of g'."""
        if order is None:
            factors = {name: factor[group] * self.unit for name, factor in self.factors.items()}
            return self.cost._invert(x, **factors) / self.unit
        total, x = np.zeros(np.shape(x)), x * self.unit
        for factor, formula in self.derivatives[order]:
            total = total + factor[group] * formula(x)
        return total


class Spending:
    """The cost rates g_k. The last axis of every array runs over the K columns, or over `group`.

    Attributes
    ----------
    lower, upper : ndarray, shape (K,)
        The bounds of each column; `upper` is infinite where there is none.
    shares : ndarray, shape (K,)
        The share of all nodes that each column pays for; above 0 even where it reaches nobody.
    flat : ndarray of bool, shape (K,)
        Where g' is constant, so that the switching function does not settle the control's size.
    free : ndarray of bool, shape (K,)
        Where g is 0.
    linear : bool
        Whether any column is flat.
    jumps : ndarray, shape (J, K)
        The controls at which g' jumps, as in a tariff with tiers; infinite where it has fewer.
    """

    def __init__(self, blocks: Sequence[_Block], shares: Array, lower: Array, upper: Array) -> None:
        self._blocks, self.shares, self.lower, self.upper = blocks, shares, lower, upper
        self.flat = np.zeros(len(upper), dtype=bool)
        kinks, jumps = [np.empty(0)], []
        for block in blocks:
            self.flat[block.columns] = isinstance(block.cost, Linear)
            kinks.append(np.asarray(getattr(block.cost, "_kinks", [])) / block.unit)
            below, above = (block.value(1, kinks[-1] * (1 + s), 0) for s in (-_BESIDE, _BESIDE))
            jumps.append(kinks[-1][above > below * (1 + 1e-6)])
        self._kinks = np.unique(np.concatenate(kinks))
        self.jumps = np.full((max(map(len, jumps)), len(upper)), np.inf)
        for block, levels in zip(blocks, jumps, strict=True):
            self.jumps[: len(levels), block.columns] = np.sort(levels)[:, None]
        self.linear = bool(self.flat.any())
        self.free = self.flat & (self.slope(np.ones(len(upper))) == 0)
        self._thresholds: dict[bool, Array] = {}

    @classmethod
    def of(cls, channels: Sequence[BoundControl]) -> Spending:
        """Return the costs of these controls, side by side."""
        shares = [np.where(c.shares > 0, c.shares, c.groups.fractions) for c in channels]
        blocks = []
        for channel, share in zip(channels, shares, strict=True):
            cost, groups = channel.control.cost, channel.groups
            if cost is None:  # a fee of nothing
                blocks.append(_Block(Linear(1.0), {"a": 0 * share}, channel.columns))
                continue
            factors = {n: share * per_group(n, getattr(cost, n), groups) for n in cost._terms()}
            blocks.append(_Block(cost, factors, channel.columns))
        lower, upper = zip(*((channel.lower, channel.upper) for channel in channels), strict=True)
        return cls(blocks, np.concatenate(shares), np.concatenate(lower), np.concatenate(upper))

    def scaled(self, unit: Array, factor: float) -> Spending:
        """Return the costs ``factor * g(unit * v)`` of v. Each control has one `unit`, (K,)."""
        blocks = [
            dataclasses.replace(
                block,
                factors={name: factor * values for name, values in block.factors.items()},
                unit=block.unit * float(unit[block.columns.start]),
            )
            for block in self._blocks
        ]
        return Spending(blocks, self.shares, self.lower / unit, self.upper / unit)

    def symbolic(self, u: Any, k: int, library: Any) -> Any:
        """Return ``g_k(u)`` for a symbol of `library`, which supplies `exp`, `log` and `fabs`."""
        block = next(block for block in self._blocks if k < block.columns.stop)
        m, x = k - block.columns.start, u if block.unit == 1 else block.unit * u
        return sum(float(factor[m]) * f(x, library) for factor, f in block.derivatives[0])

    @property
    def formulas(self) -> list[tuple[slice, float, list[tuple[Array, Formula]]]]:
        """Each control's columns, unit and terms: g sums ``factor * formula(unit * u)``."""
        return [(block.columns, block.unit, block.derivatives[0]) for block in self._blocks]

    def _value(self, order: int | None, x: Array, group: Any) -> Array:
        if len(self._blocks) == 1:
            return self._blocks[0].value(order, x, group)
        if isinstance(group, slice):
            x = np.broadcast_to(x, (*np.shape(x)[:-1], len(self.upper)))
            return np.concatenate(
                [b.value(order, x[..., b.columns], _ALL) for b in self._blocks], -1
            )
        x, group = np.broadcast_arrays(x, group)
        out = np.empty(x.shape)
        for block in self._blocks:
            own = (group >= block.columns.start) & (group < block.columns.stop)
            out[own] = block.value(order, x[own], group[own] - block.columns.start)
        return out

    def rate(self, u: Array, group: Any = _ALL) -> Array:
        """Return g(u)."""
        return self._value(0, u, group)

    def cost_range(self, horizon: float) -> tuple[float, float]:
        """Return the least and the most that the bounds let be spent in this time."""
        upper = np.where(self.free, 0.0, self.upper)
        most = self.rate(upper).sum() if np.isfinite(upper).all() else np.inf
        return horizon * float(self.rate(self.lower).sum()), horizon * float(most)

    def forced(self, horizon: float, budget: float | None) -> Array | None:
        """Return the constant control, (K,), if the bounds and the budget leave no other."""
        if budget is None:
            return self.lower if (self.upper == self.lower).all() else None
        least, most = self.cost_range(horizon)
        if (self.free & (self.upper > self.lower)).any():
            return None
        if budget >= most * (1 - 1e-10):
            return self.upper
        return self.lower if budget <= least * (1 + 1e-10) else None

    def slope(self, u: Array, group: Any = _ALL) -> Array:
        """Return g'(u)."""
        return self._value(1, u, group)

    def curvature(self, u: Array, group: Any = _ALL) -> Array:
        """Return g''(u), for u above 0."""
        return self._value(2, u, group)

    def best(self, switching: Array, group: Any = _ALL) -> Array:
        """Return the u within its bounds that maximises ``switching * u - g(u)``."""
        return self.clip(self._value(None, switching, group), group)

    def thresholds(self, priced: bool) -> Array:
        """Return the controls, or if `priced` their slopes, at which u or g kinks: (L, K)."""
        if priced in self._thresholds:
            return self._thresholds[priced]
        kinks = np.outer(self._kinks, [1 - _BESIDE, 1 + _BESIDE]).ravel()
        bounded = np.where(np.isinf(self.upper), 0, self.upper)
        levels = np.array([self.lower, bounded, *(u + 0 * bounded for u in kinks)])
        levels = self.slope(levels) if priced else levels
        levels[1, np.isinf(self.upper)] = np.inf
        levels.flags.writeable = False
        return self._thresholds.setdefault(priced, levels)

    def curved(self, level: Array, part: float) -> Spending:
        """Return fixed fees bent so that their slope rises by `part` from 0 to `level`, (K,).

        The cost of `level` itself stays.
        """
        fee, blocks = self.slope(np.ones_like(level)) + self.free, list(self._blocks)
        factors = {"a": fee * (1 - part / 2), "b": fee * part / (2 * level)}
        for k, block in enumerate(blocks):
            if isinstance(block.cost, Linear):
                own = {name: values[block.columns] for name, values in factors.items()}
                blocks[k] = _Block(LinearQuadratic(1.0, 1.0), own, block.columns)
        return Spending(blocks, self.shares, self.lower, self.upper)

    @property
    def quadratic(self) -> bool:
        """Whether no cost is more than a parabola, so that the control law is a straight line."""
        return all(isinstance(b.cost, Linear | Quadratic | LinearQuadratic) for b in self._blocks)

    def with_squares(self, factors: Array) -> Spending:
        """Return `quadratic` costs with ``factors * u**2`` added, (K,)."""
        zero, one = np.zeros(len(factors)), np.ones(len(factors))
        both = {"a": self.slope(zero), "b": self.curvature(one) / 2 + factors}
        block = _Block(LinearQuadratic(1.0, 1.0), both, slice(0, len(factors)))
        return Spending([block], self.shares, self.lower, self.upper)

    def unbounded_best(self, switching: Array) -> Array:
        """Return `best` as it would be with no bounds."""
        return self._value(None, switching, _ALL)

    def clip(self, u: Array, group: Any = _ALL) -> Array:
        """Return u moved into its bounds."""
        return np.minimum(np.maximum(u, self.lower[group]), self.upper[group])
