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
    control at two times competes for one audience, as far as the lesser worth. Symmetric rank-one
    updates add the network's effect, and unlike BFGS they can learn that seeds curve the other way.
    """

    def __init__(self, decisions: Decisions, point: Point) -> None:
        self._decisions = decisions
        n_groups = len(point.terms.groups)
        switching = np.abs(decisions.integrate(point.stage_switching)) / decisions.durations
        slot, group = np.divmod(decisions.free[: decisions.n_controls], n_groups)
        exposure = decisions.durations[slot, 0] / decisions.scale[: len(slot)]
        direct = np.minimum.outer(*[switching[slot, group] * point.terms.effect[group]] * 2)
        self._reach = np.eye(len(decisions.free))
        self._reach[: len(slot), : len(slot)] = (
            direct * np.outer(exposure, exposure) * (group[:, None] == group)
        )
        self._last: tuple[Array, Array] | None = None
        self.pattern = np.tril_indices(len(decisions.free))[::-1]

    def __call__(self, v: Array, point: Point, factor: float, multipliers: Array) -> Array:
        """Return the upper triangle at v, where `point` has been solved."""
        decisions = self._decisions
        slope = decisions.pull_back(-point.stage_switching, -point.seed_gradient, point.seeds)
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


def damped(audience: Array, give: Array, misses: Array) -> Array:
    """Solve ``(I + B diag(give)) step = miss`` within each group, in time linear in the slots.

    ``B[s, t] = min(audience[s], audience[t])`` is the Hessian that `Curvature` starts from.
    `audience` and `give` have the shape (slots, M), and `misses` has one more axis in front.
    """
    n, M = audience.shape
    order = np.argsort(audience, axis=0, kind="stable") * M + np.arange(M)
    give, level = give.take(order), audience.take(order)
    steps = misses.reshape(len(misses), -1).take(order, axis=1)
    rise = np.diff(level, axis=0, prepend=0)
    # With q = B diag(give) step, the sum of give * step from slot k on is a[k] - b[k] q[k - 1].
    a, b = np.zeros((n + 1, len(misses), M)), np.zeros((n + 1, M))
    for k in reversed(range(n)):
        both = b[k + 1] + give[k]
        shrink = 1 / (1 + both * rise[k])
        a[k], b[k] = (a[k + 1] + give[k] * steps[:, k]) * shrink, both * shrink
    q = a[n]
    for k in range(n):
        q = q + rise[k] * (a[k] - b[k] * q)
        steps[:, k] -= q
    out = np.empty(misses.shape)
    out.reshape(len(misses), -1)[:, order] = steps
    return out
