"""A Hessian for the condensed form: what is known in closed form, plus what the steps reveal."""

from __future__ import annotations

import numpy as np

from netcampaign.base.piecewise import Array
from transcribe.collocation.decisions import Decisions
from transcribe.collocation.point import Point

# Beyond this many variables a dense factorisation costs more than L-BFGS's extra iterations.
DENSE_UP_TO = 400


class Curvature:
    """The Hessian of the Lagrangian, by v.

    The cost's part is exact. The reach's part starts as that of a network with no edges, where
    control at two times competes for the audience that is left at the later one. Symmetric rank-one
    updates add the network's effect, and unlike BFGS they can learn that seeds curve the other way.
    """

    def __init__(self, decisions: Decisions, point: Point) -> None:
        self._decisions = decisions
        n_groups = len(point.terms.groups)
        worth = np.abs(decisions.integrate(point.stage_worth)) / decisions.durations
        slot, group = np.divmod(decisions.free[: decisions.n_controls], n_groups)
        exposure = decisions.durations[slot, 0] / decisions.scale[: len(slot)]
        direct = worth[np.maximum.outer(slot, slot), group] * point.terms.effect[group]
        self._reach = np.eye(len(decisions.free))
        self._reach[: len(slot), : len(slot)] = (
            direct * np.outer(exposure, exposure) * (group[:, None] == group)
        )
        self._last: tuple[Array, Array] | None = None
        self.pattern = np.tril_indices(len(decisions.free))[::-1]

    def __call__(self, v: Array, point: Point, factor: float, multipliers: Array) -> Array:
        """Return the upper triangle at v, where `point` has been solved."""
        decisions = self._decisions
        slope = decisions.pull_back(-point.stage_worth, -point.seed_gradient, point.seeds)
        if self._last is not None:
            step = v - self._last[0]
            miss = slope - self._last[1] - self._reach @ step
            if abs(miss @ step) > 1e-2 * np.linalg.norm(miss) * np.linalg.norm(step):
                self._reach += np.outer(miss, miss) / (miss @ step)
        self._last = v.copy(), slope
        price = factor
        if decisions.budgeted:
            price = max(multipliers[0] * decisions.constraint_scale[0], 1e-3 * decisions.price)
        hessian = factor * self._reach
        hessian[np.diag_indices(len(v))] += price * decisions.cost_curvature(v)
        return hessian[self.pattern]
