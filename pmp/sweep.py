"""One round of the forward-backward sweep, and the paper's way of repeating it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from netcampaign.meanfield.integration import Run
from netcampaign.meanfield.optimality import Gaps, gaps
from netcampaign.plan.answer import Iterate
from netcampaign.plan.control import Control
from netcampaign.problem.terms import Terms


@dataclass(frozen=True, eq=False)
class Round:
    """A plan, with what one sweep says about it."""

    run: Run
    gaps: Gaps

    @property
    def residual(self) -> float:
        """What is left to gain. The seeds' measure is pessimistic, so it counts for less."""
        return abs(self.gaps.control) + 1e-3 * self.gaps.seeds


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
    """

    terms: Terms
    target: float
    accuracy: float
    limit: int
    history: list[Iterate] = field(default_factory=list)
    futile: Callable[[Array], bool] = lambda seeds: False

    def sweep(self, u: Control, x: Array, accuracy: float, like: Round | None = None) -> Round:
        """States forward, costates backward, and the control that they ask for."""
        run = Run(self.terms, u, x, accuracy, like.run if like else None)
        result = Round(run, gaps(self.terms, u, x, run.objective, run.worth, run.seed_gradient))
        self.history.append(Iterate(run.objective, result.residual))
        report(
            f"sweep {len(self.history)}: objective {run.objective:.7f}, gap {result.residual:.0e}"
        )
        if self.futile(x) and (like is None or run.objective >= like.run.objective):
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
