"""Simple plans to measure an optimum against: simple seeds, and one control for all groups."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from netcampaign.base.errors import Infeasible, InputError
from netcampaign.base.piecewise import merge_times, quadrature
from netcampaign.meanfield.capping import limits, within_cap
from netcampaign.meanfield.duality import violation
from netcampaign.meanfield.integration import ACCURACY, Run
from netcampaign.meanfield.optimality import spend
from netcampaign.meanfield.terminal import TerminalConstraints
from netcampaign.plan.answer import SolverResult
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.conditions import Conditions
from netcampaign.problem.data import ProblemData

# The part of the horizon for which each baseline advertises.
_PARTS = {"no control": 0.0, "static": 1.0, "two-stage": 0.5}
# An exposure beyond which more advertising changes next to nothing.
_PLENTY = 1e3


def with_simple_seeds(data: ProblemData) -> ProblemData:
    """Return the terms with uniform shares for optimal ones, or the highest degrees for `Pick`."""
    seeding = data.seeding
    if seeding.choice is None or seeding.named is None:
        return data.replace(seeding=dataclasses.replace(seeding, fixed=seeding.default()))
    picked = seeding.choice.candidates[seeding.choice.by_degree(data.network)]
    return data.with_seed_nodes(np.append(seeding.named, picked))


def baseline(data: ProblemData, name: str, *, quick: bool = False) -> SolverResult:
    """Return the best plan of the kind "no control", "static" or "two-stage".

    Seeds that are left to choose become simple ones, and steps are ignored. The control gives way
    to a cap while that binds. Its level is the best that meets the floors, and with a target the
    least. "no control" ignores the budget and the conditions, so its objective is its reach.
    If `quick`, the objective is good to about 1e-7, and the level to three digits.

    Raises
    ------
    InputError
        If no level spends the budget, or (`Infeasible`) meets the floors and the target.
    """
    data = with_simple_seeds(data).replace(periods=None)
    if data.limits_change and 0 < _PARTS[name] < 1:
        raise Infeasible(f"The {name} control jumps, which max_change forbids. Leave that out.")
    if not _PARTS[name]:
        data = data.replace(budget=None, fixed_control=None, conditions=Conditions())
    family, price = _Family(data, _PARTS[name], 1e-3 if quick else 1e-7), None
    accuracy, rtol = (1e-8, 3e-4) if quick else (ACCURACY, 1e-6)
    if data.budget is not None:
        level = family.spending(data.budget, name)
        gain, cost = family.margins(level)
        price = gain / cost if cost > 0 else np.inf if gain > 0 else 0.0
    elif data.conditions.target is None and family.top > 0:
        level = family.first(lambda level: float(np.subtract(*family.margins(level))), 0.0, rtol)
    else:
        level = 0.0
    if terminal := TerminalConstraints(data):
        if data.budget is None:
            level = family.first(lambda x: -terminal.slack(family.run(x, accuracy)).min(), level)
        slack = terminal.slack(family.run(level, accuracy))
        if slack.min() < -10 * accuracy:
            k = int(slack.argmin())
            raise Infeasible(
                f"The {name} control cannot meet {terminal.name(k)}: it reaches "
                f"{terminal.least[k] + slack[k]:.6g}. Lower that, or solve for a free control."
            )
    if data.conditions.ceiling is not None:
        over, what = violation(data, family.run(level, accuracy).plan)
        if what == "max_share" and over > 1e-6:
            raise Infeasible(
                f"The {name} control does not keep to max_share: it exceeds it by {over:.1%}. "
                "Leave that out, or solve for a free control."
            )
    return family.run(level, accuracy).answer(
        budget_price=price,
        converged=True,
        message=f"The {name} baseline, at a level of {level:.6g}.",
        iterations=family.runs,
        method=name,
    )


class _Family:
    """The plans that hold one level for a part of the horizon."""

    def __init__(self, data: ProblemData, part: float, accuracy: float) -> None:
        self._accuracy = accuracy  # of the margins
        self.terms, self.active, self.runs = data, part * data.horizon, 0
        self._breaks = np.unique([0, self.active, data.horizon])
        usable = data.spending.upper > 0
        self._pattern = np.outer(self._breaks[1:] <= self.active, usable)
        self._last: Run | None = None  # each run takes its step sizes from the one before
        self.top = 0.0
        if self._pattern.any():
            plenty = _PLENTY / (self.active * data.effect[usable].min())
            self.top = float(min(data.spending.upper.max(), plenty))

    def _uncapped(self, level: float) -> ControlCurve:
        return ControlCurve.stepwise(self.terms.spending, self._breaks, level * self._pattern)

    def run(self, level: float, accuracy: float) -> Run:
        control, seeds = within_cap(self.terms, self._uncapped(level)), self.terms.seeding.default()
        self._last, self.runs = Run(self.terms, control, seeds, accuracy, self._last), self.runs + 1
        return self._last

    def margins(self, level: float) -> tuple[float, float]:
        """Return the reach gained, and the cost, per unit by which the level rises."""
        data, spending, run = self.terms, self.terms.spending, self.run(level, self._accuracy)
        rising = (spending.upper >= level) & (spending.upper > 0)
        u = spending.clip(level * self._pattern[0])
        breaks = merge_times(self.active, run.switching.breaks, run.control.corners)
        times, weights = (part.ravel() for part in quadrature(breaks, len(run.switching.nodes)))
        if data.conditions.cap is not None:
            weights = weights * (limits(data, times) > spending.rate(u).sum())
        gain, cost = (
            weights @ run.switching(times) @ rising,
            weights.sum() * spending.slope(u) @ rising,
        )
        return float(gain), float(cost)

    def spending(self, budget: float, name: str) -> float:
        """Return the level that spends the budget."""
        control = spend(self.terms, self._uncapped(1.0))
        late = self.active < self.terms.horizon and control.at(self.terms.horizon).any()
        if abs(control.cost - budget) > 1e-9 * budget or late:
            limit = "max_control" if self.terms.conditions.cap is None else "max_spending_rate"
            raise InputError(
                f"The {name} control cannot spend the budget {budget:g} within {limit}. "
                f"Lower the budget, or raise {limit}."
            )
        return float(control(control.curve.times).max())

    def first(self, wanting: Callable[[float], float], low: float, rtol: float = 1e-11) -> float:
        """Return the first level from `low` at which `wanting` falls to 0, or else the top."""
        wanting = functools.cache(wanting)
        if low >= self.top or wanting(low) <= 0:
            return low
        high = min(max(0.1 / self.active, 2 * low), self.top)
        while wanting(high) > 0 and high < self.top:
            low, high = high, min(4 * high, self.top)
        if wanting(high) > 0:
            return high
        # Where a cap binds at all times the margins are 0: the level sought lies at or below that.
        return float(brentq(lambda x: wanting(x) or -1e-300, low, high, rtol=rtol))
