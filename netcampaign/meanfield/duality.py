"""The Lagrangian at a plan: the prices of the conditions, and the bound that they prove."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from netcampaign.base.piecewise import Array, quadrature
from netcampaign.meanfield.capping import overspending
from netcampaign.meanfield.integration import ACCURACY, Integration, Run
from netcampaign.meanfield.optimality import Gaps, cap_price, gaps, proved_bound
from netcampaign.meanfield.terminal import TerminalConstraints
from netcampaign.plan.answer import Plan
from netcampaign.problem.data import ProblemData


class Lagrangian:
    """A run, with its floors and target priced by any multipliers of at least 0.

    The multipliers of a budget and a cap are those of the maximiser, so they need not be given.

    Attributes
    ----------
    plain : Integration
    run : Integration
        The same with the Lagrangian's weights, and so with its switching function and gradients.
    multipliers, slack : ndarray, shape (K,)
        In the order of `TerminalConstraints`.
    """

    def __init__(self, plain: Integration, multipliers: Array | Mapping[str, Any]) -> None:
        self.plain, self.terminal = plain, TerminalConstraints(plain.terms)
        if isinstance(multipliers, Mapping):
            multipliers = self.terminal.listed(multipliers)
        self.run, self.multipliers, self.slack = plain, multipliers, np.empty(0)
        if self.terminal:
            self.run = plain.weighted(self.terminal.weights(multipliers))
            self.slack = self.terminal.slack(plain)

    @functools.cached_property
    def gaps(self) -> Gaps:
        """What the Lagrangian's tangent plane promises."""
        run = self.run
        return gaps(run.terms, *run.plan, self.plain.objective, run.switching, run.seed_gradient)

    @property
    def shortfall(self) -> float:
        """The most by which a floor or the target is missed."""
        return float(-self.slack.min(initial=0.0))

    @property
    def error(self) -> float:
        """How far the objective may be from the optimum, apart from the error of integration."""
        slackness = float(self.multipliers @ np.abs(self.slack))
        return abs(self.gaps.control) + self.gaps.seeds + slackness

    def upper_bound(self, noise: float, tol: float) -> float | None:
        """Return what no plan that meets the conditions exceeds, or None as `proved_bound` does.

        `noise` is the error of integration in the Lagrangian.
        """
        run, error = self.run, self.error + noise
        return proved_bound(
            run.terms, self.plain.objective, error, run.seeds, run.seed_gradient, tol
        )

    def prices(self) -> dict[str, Any]:
        """Return the fields `budget_price`, `prices` and `multipliers` of a `SolverResult`."""
        data = self.plain.terms
        prices, multipliers = (self.terminal.named(self.multipliers) for _ in range(2))
        if data.conditions.cap is not None:
            key = "max_spending_rate"
            prices[key], multipliers[key] = cap_price(data, self.run.switching)
        budget_price = None if data.budget is None else self.gaps.price
        return {"budget_price": budget_price, "prices": prices, "multipliers": multipliers}


def violation(data: ProblemData, plan: Plan) -> tuple[float, str]:
    """Carry a plan out afresh. Return the most by which it breaks a condition, and which."""
    found = [(overspending(data, plan.control), "max_spending_rate")]
    terminal, ceiling = TerminalConstraints(data), data.conditions.ceiling
    if terminal or ceiling is not None:
        run = Run(data, *plan, ACCURACY)
        slack = terminal.slack(run)
        found += [(float(-slack[k]), terminal.name(k)) for k in range(len(slack))]
        if ceiling is not None:
            times = np.union1d(quadrature(run.states.breaks, 16)[0], run.states.breaks)
            shares = run.shares(times)[:, list(ceiling.states)]
            most = np.maximum(ceiling(times), np.finfo(float).tiny)
            found.append((float((shares / most).max() - 1), "max_share"))
    return max(found)
