"""The augmented Lagrangian: a price on each floor or target, which rises with its shortfall."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.base.piecewise import Array, quadrature
from netcampaign.meanfield.integration import Run
from netcampaign.meanfield.wishes import Wishes
from netcampaign.problem.simplex import Simplex
from netcampaign.problem.terms import Terms


class Levers:
    """Roughly how the sums of some `Wishes` answer the controls, from two costates of one run."""

    def __init__(self, wishes: Wishes, run: Run) -> None:
        groups, self._floored = wishes.terms.groups, wishes.floored
        self.floors = self.target = None
        if len(self._floored):
            chosen = np.bincount(self._floored, minlength=len(groups)) / groups.sizes
            self.floors = run.weighted(chosen.take(groups.index)).worth
        if wishes.terms.conditions.target is not None:
            self.target = run.worth

    def response(self, times: Array, doses: Array) -> Array:
        """Return the change in each sum, shape (K,). A floor is credited with its own group."""
        change = np.empty(0)
        if self.floors is not None:
            by_group = (self.floors(times) * doses).sum(axis=0)
            change = by_group[self._floored]
            change += (by_group.sum() - change.sum()) / len(change)
        if self.target is not None:
            change = np.append(change, (self.target(times) * doses).sum())
        return change


@dataclass(frozen=True, eq=False)
class Penalty:
    """What K `Wishes` add to the objective. Arrays have shape (K,).

    Attributes
    ----------
    levers : Levers
    centre : ndarray
        The multipliers of a plan that meets every limit exactly.
    unit : ndarray
        About the multiplier that raises each sum by 1.
    gain : ndarray
        A multiplier rises by this many units per unit of shortfall.
    most : float
        The largest multiplier.
    shared : bool
        Whether they must sum to `most`. The penalty is then that times the largest shortfall.
    """

    wishes: Wishes
    levers: Levers
    centre: Array
    unit: Array
    gain: Array
    most: float
    shared: bool = False

    @property
    def rate(self) -> Array:
        """What each multiplier gains per unit of shortfall."""
        return self.gain * self.unit

    def multipliers(self, slack: Array) -> Array:
        """Return the multipliers of a plan with this slack."""
        rate = self.rate
        if self.shared:
            simplex = Simplex(rate, self.most / rate, self.most)
            return rate * simplex.project(self.centre / rate - slack)
        return np.clip(self.centre - rate * slack, 0, self.most)

    def value(self, slack: Array) -> float:
        """Return what is added to the objective. Its gradient is `multipliers`."""
        multipliers = self.multipliers(slack)
        return float(multipliers @ slack + ((multipliers - self.centre) ** 2 / self.rate).sum() / 2)

    def pushback(self, slack: Array, times: Array, doses: Array) -> float:
        """Return about how much the multipliers' answer to a change of the controls takes from it.

        `doses`, shape (len(times), M), is the change times the weights of a quadrature rule.
        """
        change = self.levers.response(times, doses)
        return float((self.multipliers(slack) - self.multipliers(slack + change)) @ change)

    def replace(self, **changes: Any) -> Penalty:
        """Return a copy with some parts changed."""
        return dataclasses.replace(self, **changes)


def dear(terms: Terms) -> float:
    """Return the size of a multiplier that outweighs the objective."""
    usable = terms.spending.upper > 0
    if terms.budget is not None or not usable.any():
        return 1.0
    effect = np.where(usable, terms.effect, 1)
    level = terms.spending.clip(1 / (effect * terms.horizon))
    cost = float((terms.spending.slope(level) / effect)[usable].sum())
    return cost if terms.conditions.target is not None else max(cost, 1.0)


def units(wishes: Wishes, run: Run, levers: Levers) -> Array:
    """Estimate the multiplier that raises each sum by 1 when cost has the price 1, shape (K,)."""
    terms, floored = wishes.terms, wishes.floored
    groups, spending = terms.groups, terms.spending
    effect = np.where(terms.effect > 0, terms.effect, terms.effect.max() or 1.0)
    times, weights = (part.ravel() for part in quadrature(run.states.breaks, 3))
    # The level that closes half the widest gap unaided, unless the plan's own is higher.
    missing = max(-wishes.slack(run).min(), 1e-3) / 2
    level = np.maximum(weights @ run.control(times), missing / effect) / terms.horizon
    level = np.where(spending.upper > 0, spending.clip(level), level)
    bend = np.maximum(spending.curvature(level), spending.slope(level) / level)

    # No less than advertising alone would give, at the limit itself.
    alone, left = terms.horizon * effect**2 / bend, np.maximum(1 - wishes.least, 1e-3)
    responses, direct = np.empty(0), alone[floored]
    if levers.floors is not None:
        responses = (weights @ levers.floors(times) ** 2 / bend)[floored]
    if levers.target is not None:
        responses = np.append(responses, (weights @ levers.target(times) ** 2 / bend).sum())
        direct = np.append(direct, groups.fractions**2 @ alone)
    return 1 / np.maximum(responses, direct * left**2)
