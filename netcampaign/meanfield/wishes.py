"""Floors and a target: lower limits on weighted sums of the nodes' chances at the deadline."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.base.piecewise import Array, quadrature
from netcampaign.meanfield.integration import Run
from netcampaign.problem.simplex import Simplex
from netcampaign.problem.terms import Terms


class Wishes:
    """The K limits of a problem: its floors, then its target. It is false if there are none.

    Attributes
    ----------
    floored : ndarray of int
        The groups that have a floor.
    least : ndarray, shape (K,)
    """

    def __init__(self, terms: Terms) -> None:
        self.terms, floors = terms, terms.conditions.floors
        self._target = [] if terms.conditions.target is None else [terms.conditions.target]
        self.floored = np.flatnonzero([] if floors is None else floors)
        self.least = np.append([] if floors is None else floors[self.floored], self._target)

    def __len__(self) -> int:
        return len(self.least)

    def name(self, k: int) -> str:
        """Return limit k in the user's words."""
        if k == len(self.floored):
            return f"target {self.least[k]:g}"
        return f"min_reach {self.least[k]:g} of group {self.terms.groups.names[self.floored[k]]!r}"

    def slack(self, run: Run) -> Array:
        """Return by how much a run exceeds each limit, shape (K,)."""
        groups = self.terms.groups
        means = np.bincount(groups.index, run.reached, len(groups)) / groups.sizes
        return np.append(means[self.floored], [run.reach] * len(self._target)) - self.least

    def weights(self, multipliers: Array) -> Array:
        """Return each node's weight in the Lagrangian, shape (N,), for multipliers, (K,)."""
        groups, named = self.terms.groups, self.named(multipliers)
        added = named.get("min_reach", 0.0) / groups.sizes
        return named.get("target", 1.0) * self.terms.worth + added.take(groups.index)

    def named(self, multipliers: Array) -> dict[str, Any]:
        """Return multipliers, (K,), under the keys of `Answer.prices`."""
        named: dict[str, Any] = {}
        if len(self.floored):
            floors = multipliers[: len(self.floored)]
            named["min_reach"] = np.bincount(self.floored, floors, len(self.terms.groups))
        if self._target:
            named["target"] = float(multipliers[-1])
        return named

    def listed(self, named: Mapping[str, Any]) -> Array:
        """Undo `named`. A multiplier that is missing or below 0 becomes 0."""
        floors = np.broadcast_to(named.get("min_reach", 0.0), len(self.terms.groups))
        target = [named.get("target", 0.0)] * len(self._target)
        return np.maximum(np.append(floors[self.floored], target), 0)

    def stiffness(self, run: Run) -> Array:
        """Estimate the multiplier that raises each sum by 1 when cost has the price 1: (K,)."""
        terms, groups, spending = self.terms, self.terms.groups, self.terms.spending
        effect = np.where(terms.effect > 0, terms.effect, terms.effect.max() or 1.0)
        times, weights = (part.ravel() for part in quadrature(run.states.breaks, 3))
        # The level that closes half the widest gap unaided, unless the plan's own is higher.
        missing = max(-self.slack(run).min(), 1e-3) / 2
        level = np.maximum(weights @ run.control(times), missing / effect) / terms.horizon
        level = np.where(spending.upper > 0, spending.clip(level), level)
        bend = np.maximum(spending.curvature(level), spending.slope(level) / level)

        def response(weighted: Run) -> Array:
            return weights @ weighted.worth(times) ** 2 / bend

        responses = [response(run).sum()] * len(self._target)
        if len(self.floored):
            chosen = np.bincount(self.floored, minlength=len(groups)) / groups.sizes
            joint = response(run.weighted(chosen.take(groups.index)))
            responses = [*joint[self.floored], *responses]
        # No less than advertising alone would give, at the limit itself.
        alone = terms.horizon * effect**2 / bend
        direct = np.append(alone[self.floored], [groups.fractions**2 @ alone] * len(self._target))
        return 1 / np.maximum(responses, direct * np.maximum(1 - self.least, 1e-3) ** 2)


@dataclass(frozen=True, eq=False)
class Penalty:
    """The augmented Lagrangian of some `Wishes`: a price on each, which rises with its shortfall.

    Attributes
    ----------
    centre : ndarray, shape (K,)
        The multipliers of a plan that meets every limit exactly.
    rate : ndarray, shape (K,)
        What each gains per unit of shortfall.
    total : float or None
        What the multipliers must sum to. The penalty is then that times the largest shortfall.
    """

    wishes: Wishes
    centre: Array
    rate: Array
    total: float | None = None

    def multipliers(self, slack: Array) -> Array:
        """Return the multipliers, (K,), of a plan with this slack."""
        free = self.centre - self.rate * slack
        if self.total is None:
            return np.maximum(free, 0)
        simplex = Simplex(self.rate, self.total / self.rate, self.total)
        return self.rate * simplex.project(free / self.rate)

    def value(self, slack: Array) -> float:
        """Return what is added to the objective. Its gradient is `multipliers`."""
        multipliers = self.multipliers(slack)
        return float(multipliers @ slack + ((multipliers - self.centre) ** 2 / self.rate).sum() / 2)

    def moved(self, centre: Array, rate: Array) -> Penalty:
        """Return the penalty with another centre and rate."""
        return dataclasses.replace(self, centre=centre, rate=rate)
