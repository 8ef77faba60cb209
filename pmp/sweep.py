"""One round of the forward-backward sweep, and the paper's way of repeating it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from netcampaign.meanfield.capping import limits
from netcampaign.meanfield.duality import Lagrangian
from netcampaign.meanfield.integration import Run
from netcampaign.plan.answer import Iterate
from netcampaign.plan.control import Control
from netcampaign.problem.terms import Terms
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

    def __init__(self, run: Run, penalty: Penalty | None) -> None:
        super().__init__(run, penalty.multipliers(penalty.wishes.slack(run)) if penalty else {})
        self.merit, self.scale = run.objective, 1.0
        if penalty is not None:
            self.merit += penalty.value(self.slack)
            self.scale = max(self.run.terms.worth.sum(), 1e-3 * run.control.cost, 1e-300)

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
        terms, gaps = self.plain.terms, self.gaps
        if terms.conditions.cap is None:
            return False
        rate = terms.spending.rate(gaps.own).sum(axis=1)
        return bool((rate >= limits(terms, gaps.times) * (1 - 1e-6)).all())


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
    futile : callable
        Says of some seeds that going on from them is not worth while.
    penalty : Penalty or None
        On the floors and the target, at present.
    """

    terms: Terms
    target: float
    accuracy: float
    limit: int
    history: list[Iterate] = field(default_factory=list)
    futile: Callable[[Array], bool] = lambda seeds: False
    penalty: Penalty | None = None

    def fine(self, now: Round) -> float:
        """Return the final accuracy, which large multipliers make stricter."""
        if self.penalty is None or self.penalty.shared:
            return self.accuracy
        return max(self.accuracy * min(max(abs(now.plain.objective), 1) / now.scale, 1), 1e-13)

    def sweep(self, u: Control, x: Array, accuracy: float, like: Round | None = None) -> Round:
        """States forward, costates backward, and the control that they ask for."""
        return self.record(Run(self.terms, u, x, accuracy, like.run if like else None), like)

    def record(self, run: Run, like: Round | None = None) -> Round:
        """Enter a run in the history."""
        result = Round(run, self.penalty)
        self.history.append(Iterate(run.objective, result.residual))
        report(
            f"sweep {len(self.history)}: objective {run.objective:.7f}, gap {result.residual:.0e}"
        )
        if self.futile(run.seeds) and (like is None or result.merit >= like.merit):
            raise Stopped("these seeds lead to a known optimum", result)
        return result


def plain(sweeper: Sweeper, u: Control, x: Array) -> Round:
    """The paper's Algorithm 1: replace the control by the best reply until it stays put."""
    times = np.linspace(0, sweeper.terms.horizon, 17)
    earlier: deque[Array] = deque(maxlen=8)
    now, lowest, lowest_at = None, np.inf, 0
    for count in range(sweeper.limit):
        now = sweeper.sweep(u, x, sweeper.accuracy, now)
        if abs(now.gaps.control) <= sweeper.target / 2:
            return now
        earlier.appendleft(u(times))
        u = now.gaps.reply
        moved = [np.abs(u(times) - before).max() for before in earlier]
        if now.gaps.control < lowest:
            lowest, lowest_at = now.gaps.control, count
        if min(moved) < 1e-4 * moved[0] or count > lowest_at + 40:
            raise Stopped(
                f"the plain sweep cycles: after {count + 1} rounds its control still jumps by "
                f'{moved[0]:.3g} and comes no closer. Use method="accelerated"',
                now,
            )
    assert now is not None
    raise Stopped(f"the sweep used all {sweeper.limit} rounds. Raise max_iterations", now)
