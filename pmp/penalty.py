"""The augmented Lagrangian: a price on each floor or target, which rises with its shortfall."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from netcampaign.base.piecewise import Array, quadrature
from netcampaign.base.simplex import Simplex
from netcampaign.meanfield.integration import Integration
from netcampaign.meanfield.terminal import TerminalConstraints
from netcampaign.network.groups import shares_within
from netcampaign.problem.data import ProblemData


class Sensitivities:
    """Roughly how terminal constraints respond to the controls, from two costates of one run."""

    def __init__(self, terminal: TerminalConstraints, run: Integration) -> None:
        groups, self._floored = terminal.terms.groups, terminal.floored
        self.floors = self.target = None
        if len(self._floored):
            self._overlap = _overlap(terminal.terms)[self._floored]
            chosen = np.isin(groups.index, self._floored) * shares_within(groups)
            self.floors = run.weighted(chosen, running=False).switching
        if terminal.terms.conditions.target is not None:
            self.target = run.switching

    def own(self, by_column: Array) -> Array:
        """Credit each floor with the columns that reach its nodes: (K,) to one per floor."""
        return np.atleast_1d(self._overlap @ by_column)

    def response(self, times: Array, doses: Array) -> Array:
        """Return the change in each sum, shape (K,). A floor is credited with its own group."""
        change = np.empty(0)
        if self.floors is not None:
            by_group = (self.floors(times) * doses).sum(axis=0)
            change = self.own(by_group)
            change += (by_group.sum() - change.sum()) / len(change)
        if self.target is not None:
            change = np.append(change, (self.target(times) * doses).sum())
        return change


@dataclass(frozen=True, eq=False)
class Penalty:
    """What K `TerminalConstraints` add to the objective. Arrays have shape (K,).

    Attributes
    ----------
    levers : Sensitivities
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

    terminal: TerminalConstraints
    sensitivities: Sensitivities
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

    def values(self, slacks: Array) -> Array:
        """Return `value` for each column of `slacks`, (K, B), with no limit on the multipliers."""
        centre, rate = self.centre[:, None], self.rate[:, None]
        multipliers = np.maximum(centre - rate * slacks, 0)
        return (multipliers * slacks + (multipliers - centre) ** 2 / (2 * rate)).sum(axis=0)

    def pushback(self, slack: Array, times: Array, doses: Array) -> float:
        """Return about how much the multipliers' answer to a change of the controls takes from it.

        `doses`, shape (len(times), M), is the change times the weights of a quadrature rule.
        """
        change = self.sensitivities.response(times, doses)
        return float((self.multipliers(slack) - self.multipliers(slack + change)) @ change)

    def replace(self, **changes: Any) -> Penalty:
        """Return a copy with some parts changed."""
        return dataclasses.replace(self, **changes)


def _overlap(data: ProblemData) -> Any:
    """Return the part of each column's audience that lies in each group: (M, K)."""
    groups, blocks = data.groups, []
    for channel in data.channels:
        size = len(channel.groups)
        pairs = np.ones(len(groups.index)), (groups.index, channel.index)
        blocks.append(sparse.csr_array(pairs, (len(groups), size + 1))[:, :size])
    sizes = data.spending.shares * len(groups.index)
    return sparse.csr_array(sparse.hstack(blocks).multiply(1 / sizes))


def large_multiplier(data: ProblemData) -> float:
    """Return the size of a multiplier that outweighs the objective."""
    usable = data.spending.upper > data.spending.lower
    if data.budget is not None or not usable.any():
        return 1.0
    effect = np.where(usable, data.effect, 1)
    level = data.spending.clip(1 / (effect * data.horizon))
    cost = float((data.spending.slope(level) / effect)[usable].sum())
    return cost if data.conditions.target is not None else max(cost, 1.0)


def units(terminal: TerminalConstraints, run: Integration, sensitivities: Sensitivities) -> Array:
    """Estimate the multiplier that raises each sum by 1 when cost has the price 1, shape (K,)."""
    data, spending = terminal.terms, terminal.terms.spending
    effect = np.where(data.effect > 0, data.effect, data.effect.max() or 1.0)
    times, weights = (part.ravel() for part in quadrature(run.switching.breaks, 3))
    # The level that closes half the widest gap unaided, unless the plan's own is higher.
    missing = max(-terminal.slack(run).min(), 1e-3) / 2
    level = np.maximum(weights @ run.control(times), missing / effect) / data.horizon
    level = np.where(spending.upper > 0, spending.clip(level), level)
    bend = np.maximum(spending.curvature(level), spending.slope(level) / level)

    # No less than advertising alone would give, at the limit itself.
    alone, left = data.horizon * effect**2 / bend, np.maximum(1 - terminal.least, 1e-3)
    responses = direct = np.empty(0)
    if sensitivities.floors is not None:
        responses = sensitivities.own(weights @ sensitivities.floors(times) ** 2 / bend)
        direct = sensitivities.own(alone)
    if sensitivities.target is not None:
        responses = np.append(responses, (weights @ sensitivities.target(times) ** 2 / bend).sum())
        direct = np.append(direct, spending.shares**2 @ alone)
    return 1 / np.maximum(np.maximum(responses, direct * left**2), 1e-12 * alone.min())
