"""A cost bound to the groups of one problem: g_m, its derivatives, and the inverse of g_m'."""

from __future__ import annotations

from typing import Any

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.network.groups import Groups
from netcampaign.network.per_group import per_group
from netcampaign.problem.costs import AnyCost, Linear, LinearQuadratic

_ALL = slice(None)
_BESIDE = 1e-10  # a relative step that is surely on one side of a kink


class Spending:
    """The cost rates g_m. The last axis of every array runs over the groups, or over `group`.

    Attributes
    ----------
    upper : ndarray, shape (M,)
        The largest control of each group; infinite where there is no bound.
    terms : list of (ndarray of shape (M,), Expression)
        ``g_m(u)`` is the sum of ``factor[m] * formula(u)``.
    jumps : ndarray
        The controls at which g' jumps, as in a tariff with tiers.
    linear : bool
        Whether g' is constant, so that a control's worth does not settle its size.
    """

    def __init__(self, cost: AnyCost, groups: Groups, upper: Array) -> None:
        formulas = cost._terms()
        self._cost, self.linear = cost, isinstance(cost, Linear)
        self._factors = {
            name: groups.fractions * per_group(name, getattr(cost, name), groups)
            for name in formulas
        }
        self.upper = np.minimum(upper, getattr(cost, "up_to", np.inf))
        self._bounded = np.where(np.isinf(self.upper), 0, self.upper)
        self.terms = [(self._factors[name], formula) for name, formula in formulas.items()]
        self._slopes = [(factor, formula.derivative()) for factor, formula in self.terms]
        self._curvatures = [(factor, formula.derivative()) for factor, formula in self._slopes]
        self._kinks = np.asarray(getattr(cost, "_kinks", []))
        below, above = (self.slope(self._kinks * side, 0) for side in (1 - _BESIDE, 1 + _BESIDE))
        self._thresholds: dict[bool, Array] = {}
        self.jumps = self._kinks[above > below * (1 + 1e-6)]

    def rate(self, u: Array, group: Any = _ALL) -> Array:
        """Return g(u)."""
        return _total(self.terms, u, group)

    def slope(self, u: Array, group: Any = _ALL) -> Array:
        """Return g'(u)."""
        return _total(self._slopes, u, group)

    def curvature(self, u: Array) -> Array:
        """Return g''(u), for u above 0."""
        return _total(self._curvatures, u, _ALL)

    def best(self, worth: Array, group: Any = _ALL) -> Array:
        """Return the u within its bounds that maximises ``worth * u - g(u)``."""
        factors = self._factors
        if group is not _ALL:
            factors = {name: factor[group] for name, factor in factors.items()}
        return self.clip(self._cost._invert(worth, **factors), group)

    def thresholds(self, priced: bool) -> Array:
        """Return the controls, or if `priced` their worths, at which u or g kinks: (L, M)."""
        if priced in self._thresholds:
            return self._thresholds[priced]
        kinks = np.outer(self._kinks, [1 - _BESIDE, 1 + _BESIDE]).ravel()
        levels = np.array(
            [0 * self._bounded, self._bounded, *(u + 0 * self._bounded for u in kinks)]
        )
        levels = self.slope(levels) if priced else levels
        levels[1, np.isinf(self.upper)] = np.inf
        levels.flags.writeable = False
        return self._thresholds.setdefault(priced, levels)

    def curved(self, groups: Groups, level: Array, part: float) -> Spending:
        """Return a fixed fee bent so that its slope rises by `part` from 0 to `level`, (M,).

        The cost of `level` itself stays.
        """
        fee = self.slope(np.ones_like(level)) / groups.fractions
        cost = LinearQuadratic(fee * (1 - part / 2), fee * part / (2 * level))
        return Spending(cost, groups, self.upper)

    def tier(self, u: Array) -> tuple[Array, Array]:
        """Return the bounds around u between which g' has no jump."""
        edges, k = np.r_[0, self.jumps, np.inf], np.searchsorted(self.jumps, u)
        return self.clip(edges[k] * (1 + _BESIDE)), self.clip(edges[k + 1] * (1 - _BESIDE))

    def clip(self, u: Array, group: Any = _ALL) -> Array:
        """Return u moved into its bounds."""
        return np.minimum(np.maximum(u, 0.0), self.upper[group])


def _total(terms: list[Any], u: Array, group: Any) -> Array:
    total = np.zeros(np.shape(u))
    for factor, formula in terms:
        total = total + factor[group] * formula(u)
    return total
