"""A plan's spending, period by period."""

from __future__ import annotations

import numpy as np

from netcampaign.base.piecewise import Array, merge_times, quadrature
from netcampaign.plan.result import Result


def period_ends(solution: Result) -> Array:
    """Return the times between which to report: the plan's steps, or a few round periods."""
    if (steps := solution.terms.periods) is not None and len(steps) > 2:
        return steps
    horizon = solution.problem.horizon
    whole = [n for n in (5, 4, 6, 7, 3, 8) if horizon % n == 0]
    return np.linspace(0, horizon, (whole[0] if whole else 5) + 1)


def by_period(solution: Result, ends: Array) -> tuple[Array, Array]:
    """Return the cost and the mean control of each period and column: (len(ends) - 1, K)."""
    control = solution.plan.control
    breaks = merge_times(ends[-1], ends, control.corners, control.curve.breaks)
    spent, total = np.zeros((2, len(ends) - 1, len(solution.terms.effect)))
    for times, weights in zip(*quadrature(breaks, 16), strict=True):
        u, k = control(times), np.searchsorted(ends, times[8]) - 1
        spent[k] += weights @ control.spending.rate(u)
        total[k] += weights @ u
    return spent, total / np.diff(ends)[:, None]
