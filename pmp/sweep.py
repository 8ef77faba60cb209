"""One round of the forward-backward sweep, by the tuned equations, and the record of all."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from netcampaign.meanfield.capping import limits
from netcampaign.meanfield.duality import Lagrangian
from netcampaign.meanfield.integration import Integration, Run
from netcampaign.plan.answer import Iterate, Sweep
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from pmp.penalty import Penalty


class Round(Lagrangian):
    """A plan, with what one sweep says about it.

    Attributes
    ----------
    merit : float
        The objective, with the penalty on floors and a target.
    scale : float
        The sum of the nodes' weights, to which every tolerance is relative. Without floors and
        a target it is 1.
    """

    def __init__(self, run: Integration, penalty: Penalty | None) -> None:
        super().__init__(run, penalty.multipliers(penalty.terminal.slack(run)) if penalty else {})
        self.merit, self.scale = run.objective, 1.0
        if run.terms.budget and run.cost != run.control.cost and np.isfinite(self.gaps.price):
            # A fixed mesh sees a little more or less of the spending, and of its effect.
            self.merit -= self.gaps.price * (run.cost - run.control.cost)
        if penalty is not None:
            self.merit += penalty.value(self.slack)
            self.scale = max(self.run.terms.value_scale, 1e-3 * run.control.cost, 1e-300)

    @property
    def residual(self) -> float:
        """What is left to gain. The seeds' measure is pessimistic, so it counts for less."""
        return (abs(self.gaps.control) + 1e-3 * self.gaps.seeds) / self.scale

    @property
    def mean_price(self) -> float:
        """The price of spending, with a cap's multiplier, as a mean over time."""
        price = float(self.gaps.weights @ self.gaps.prices / self.gaps.weights.sum())
        return price if np.isfinite(price) else 1.0

    @property
    def on_cap(self) -> bool:
        """Whether the plan spends all that a cap allows, at all times."""
        data, gaps = self.plain.terms, self.gaps
        if data.conditions.cap is None:
            return False
        rate = data.spending.rate(gaps.own).sum(axis=1)
        return bool((rate >= limits(data, gaps.times) * (1 - 1e-6)).all())


class Stopped(Exception):
    """The sweep gave up at `last`; the message says why."""

    def __init__(self, reason: str, last: Round) -> None:
        super().__init__(reason)
        self.last = last


@dataclass
class Sweeper:
    """Sweeps one problem, and keeps the history.

    Attributes
    ----------
    target : float
        The residual at which to stop.
    accuracy : float
        Of the integration, in the rounds that decide on convergence.
    limit : int
        The most rounds from one start.
    redundant : callable
        Says of some seeds that going on from them is not worth while.
    incumbent : float
        The merit that another start has reached.
    penalty : Penalty or None
        On the floors and the target, at present.
    integrator : callable
        Carries out a plan, with the arguments of `Run`.
    accuracy_factor : float
        The integrator's tolerance is this factor times the square root of the optimality gap.
    """

    terms: ProblemData
    target: float
    accuracy: float
    limit: int
    history: list[Iterate] = field(default_factory=list)
    redundant: Callable[[Array], bool] = lambda seeds: False
    incumbent: float = -np.inf
    penalty: Penalty | None = None
    integrator: Callable[..., Integration] = Run
    accuracy_factor: float = 1e-3

    def fine(self, now: Round) -> float:
        """Return the final accuracy, which large multipliers make stricter."""
        if self.penalty is None or self.penalty.shared:
            return self.accuracy
        return max(self.accuracy * min(max(abs(now.plain.objective), 1) / now.scale, 1), 1e-13)

    def sweep(self, u: ControlCurve, x: Array, accuracy: float, like: Round | None = None) -> Round:
        """States forward, costates backward, and the control that they ask for."""
        return self.record(self.integrate(u, x, accuracy, like), like)

    def integrate(
        self, u: ControlCurve, x: Array, accuracy: float, like: Round | None = None
    ) -> Integration:
        """Carry out a plan."""
        return self.integrator(self.terms, u, x, accuracy, like.run if like else None)

    def record(self, run: Integration, like: Round | None = None) -> Round:
        """Return the round of a run, and note it."""
        result = Round(run, self.penalty)
        self.note(run.objective, result.residual)
        if self.redundant(run.seeds) and (like is None or result.merit >= like.merit):
            raise Stopped("these seeds lead to a known optimum", result)
        return result

    def note(self, objective: float, residual: float) -> None:
        """Enter a round in the history."""
        self.history.append(Sweep(objective, residual))
        shown = objective * self.terms.objective_unit
        report(f"sweep {len(self.history)}: objective {shown:.7f}, gap {residual:.0e}")
