"""The forward-backward sweep as in the paper's Algorithm 1: plain fixed-point iteration."""

from __future__ import annotations

from collections import deque

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.meanfield.integration import Run
from netcampaign.meanfield.optimality import gaps
from netcampaign.plan.control import ControlCurve
from pmp import equations, seeds
from pmp.sweep import Round, Stopped, Sweeper


def plain(sweeper: Sweeper, u: ControlCurve, x: Array) -> Round:
    """Improve the seeds in an outer loop, with a whole plain sweep for each trial."""
    now, length = _for_seeds(sweeper, u, x), 1.0
    for _ in range(sweeper.limit):
        if 1e-3 * now.gaps.seeds <= sweeper.target:
            return now
        trial = _for_seeds(sweeper, now.run.control, seeds.stepped(now, length))
        if trial.run.objective >= now.run.objective - sweeper.accuracy / 10:
            now, length = trial, seeds.next_length(now, trial, length)
        else:
            length /= 4
    raise Stopped(f"the seeds still moved after {sweeper.limit} steps. Raise max_iterations", now)


def _for_seeds(sweeper: Sweeper, u: ControlCurve, x: Array) -> Round:
    data, times = sweeper.terms, np.linspace(0, sweeper.terms.horizon, 17)
    earlier: deque[Array] = deque(maxlen=8)
    lowest, lowest_at, reason = np.inf, 0, ""
    for count in range(1, sweeper.limit + 1):
        reach, switching = _sweep(sweeper, u, x)
        objective, v = data.objective(reach, u.cost), equations.control_law(data, switching)
        gap = abs(gaps(data, u, x, objective, switching, 0 * x).control)
        if gap <= sweeper.target / 2:
            break
        earlier.appendleft(u(times))
        moved = [np.abs(v(times) - before).max() for before in earlier]
        if gap < lowest:
            lowest, lowest_at = gap, count
        if min(moved) < 1e-4 * moved[0] or count > lowest_at + 40:
            reason = (
                f"the plain sweep cycles: after {count} rounds its control still jumps by "
                f'{moved[0]:.3g} and comes no closer. Use method="accelerated"'
            )
        elif count == sweeper.limit:
            reason = f"the sweep used all {count} rounds. Raise max_iterations"
        if reason:
            raise Stopped(reason, sweeper.sweep(u, x, sweeper.accuracy))
        sweeper.note(objective, gap)
        u = v
    # The last round is repeated by the tuned equations, which also give the seeds' gradient.
    return sweeper.sweep(u, x, sweeper.accuracy)


def _sweep(sweeper: Sweeper, u: ControlCurve, x: Array) -> tuple[float, Piecewise]:
    if equations.cover(sweeper.terms):
        return equations.sweep(sweeper.terms, u, x, sweeper.accuracy)
    run = Run(sweeper.terms, u, x, sweeper.accuracy)
    return run.value, run.switching
