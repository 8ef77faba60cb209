"""Limits on states that give way as far as they must, once they can no longer be kept."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from netcampaign.base.piecewise import Array, Piecewise, chebyshev_points, merge_times
from netcampaign.meanfield.integration import ACCURACY, Run
from netcampaign.meanfield.optimality import spend
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.conditions import Cap
from netcampaign.problem.data import ProblemData

# A plan keeps a limit only to this part of its size.
_KEPT = 1e-6
# A limit that gives way leaves this much room, so that more than one plan keeps it.
_ROOM = 1.01
# With no max_control, the strongest control is this many times the largest so far.
_STRONGEST = 3.0
_NODES, _SCAN = chebyshev_points(8), 400


def relaxed(data: ProblemData, limits: dict[int, Cap], so_far: ControlCurve) -> dict[int, Cap]:
    """Return the limits that must rise, by the numbers of their states.

    It tries the plan `so_far`, and the strongest and the weakest constant control. Unless one of
    them keeps the limits, they follow the one that passes them least, for as long as it does.
    """
    spending, horizon = data.spending, data.horizon
    times = np.linspace(0, horizon, _SCAN + 1)
    most = np.column_stack([limit(times) for limit in limits.values()]).clip(np.finfo(float).tiny)
    largest = _STRONGEST * so_far(times).max(axis=0)
    levels = np.where(np.isinf(spending.upper), largest, spending.upper), spending.lower
    constants = [ControlCurve.stepwise(spending, [0, horizon], [level]) for level in levels]
    controls = [so_far, *(spend(data, c) for c in constants if c.cost or not data.budget)]

    tried = []
    for control in controls:
        run = Run(data, control, data.seeding.default(), ACCURACY)
        excess = (run.shares(times)[:, list(limits)] / most - 1).clip(0)
        if excess.max() <= _KEPT:
            return {}
        tried.append((excess.sum(), excess.max(axis=0), run))
    _, worst, run = min(tried, key=lambda trial: trial[0])
    passed = [state for state, excess in zip(limits, worst, strict=True) if excess > _KEPT]
    return {state: _following(limits[state], run, state, times) for state in passed}


def _following(limit: Cap, run: Run, state: int, times: Array) -> Cap:
    """Return the larger of a limit and a run's share, with some room."""

    def share(t: Array) -> Array:
        return _ROOM * run.shares(t.ravel())[:, state].reshape(t.shape)

    def over(t: float) -> float:
        return float(np.clip(share(np.array([t])) - limit(t), -1, 1)[0])

    changes = np.flatnonzero(np.diff(share(times) > limit(times)))
    crossings = [brentq(over, times[k], times[k + 1]) for k in changes]
    corners = merge_times(times[-1], crossings, limit.corners)
    breaks = merge_times(times[-1], corners, limit.curve.breaks, run.states.breaks)
    inside = breaks[:-1, None] + np.diff(breaks)[:, None] * _NODES.clip(1e-7, 1 - 1e-7)
    raised = np.maximum(limit(inside), share(inside))
    applies = np.isfinite(raised)
    values = np.stack([np.where(applies, raised, 0), applies], axis=-1)
    return Cap(Piecewise(breaks, _NODES, values, corners[1:-1]))
