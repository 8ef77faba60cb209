"""Floors and a target: lower limits on weighted sums of the nodes' chances at the deadline."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.meanfield.integration import Integration
from netcampaign.network.groups import group_means, shares_within
from netcampaign.network.wiring import group_sums
from netcampaign.problem.data import ProblemData


class TerminalConstraints:
    """The K limits of a problem: its floors, then its target. It is false if there are none.

    Attributes
    ----------
    floored : ndarray of int
        The groups that have a floor.
    least : ndarray, shape (K,)
    """

    def __init__(self, data: ProblemData) -> None:
        self.terms, floors = data, data.conditions.floors
        self._target = [] if data.conditions.target is None else [data.conditions.target]
        self.floored = np.flatnonzero([] if floors is None else floors)
        self.least = np.append([] if floors is None else floors[self.floored], self._target)

    def __len__(self) -> int:
        return len(self.least)

    def name(self, k: int) -> str:
        """Return limit k in the user's words."""
        if k == len(self.floored):
            return f"target {self.least[k]:g}"
        return f"min_reach {self.least[k]:g} of group {self.terms.groups.names[self.floored[k]]!r}"

    def slack(self, run: Integration) -> Array:
        """Return by how much a run exceeds each limit, shape (K,)."""
        groups = self.terms.groups
        means = group_means(groups, run.reached)
        return np.append(means[self.floored], [run.reach] * len(self._target)) - self.least

    def slacks(self, reached: Array) -> Array:
        """Return `slack`, (K, B), for each column of the nodes' chances, (N, B)."""
        groups = self.terms.groups
        means = group_sums(reached.T, groups.index, len(groups)) / groups.sizes
        rows = means.T[self.floored], *[self.terms.weights @ reached] * len(self._target)
        return np.vstack(rows) - self.least[:, None]

    def weights(self, multipliers: Array) -> Array:
        """Return each node's weight in the Lagrangian, shape (N,), for multipliers, (K,)."""
        groups, named = self.terms.groups, self.named(multipliers)
        floors = named.get("min_reach", np.zeros(len(groups)))
        added = floors[groups.index] * shares_within(groups)
        return named.get("target", 1.0) * self.terms.final_weights + added

    def named(self, multipliers: Array) -> dict[str, Any]:
        """Return multipliers, (K,), under the keys of `SolverResult.prices`."""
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
