"""Branch and bound over the seeds, which proves how far the best plan is from any other.

Reach is concave in the controls and in ``y = -log(1 - x)``; only the simplex is not. Over a box of
seeds, the chord of ``x(y)`` relaxes the simplex to a half-space, and the problem becomes concave.
"""

from __future__ import annotations

import dataclasses
import heapq
import itertools
import math
from dataclasses import dataclass

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from netcampaign.meanfield.optimality import box_gain
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from transcribe.collocation.decisions import SeedSpace
from transcribe.condensed import reduced
from transcribe.condensed.march import integrate
from transcribe.search.accuracy import ErrorEstimate, refine, verify
from transcribe.search.optima import Found, Search


class _Relaxed(SeedSpace):
    """A box in y. One that reaches x = 1 has no end in y, and its chord is flat: the group is
    wholly seeded, for the price of the box's lower end."""

    @classmethod
    def over(cls, terms: ProblemData, low: Array, high: Array) -> _Relaxed:
        simplex, endless = terms.seeding.simplex, high == 1
        y_low, y_high = (
            np.where(endless, 40.0, -np.log1p(-np.where(endless, 0, x))) for x in (low, high)
        )
        chord = np.where(y_high > y_low, (high - low) / np.maximum(y_high - y_low, 1e-300), 0)
        most = simplex.total - simplex.price @ (low - chord * y_low)
        return cls(y_low, y_high, simplex.price * chord, -math.inf, most)

    def shares(self, y: Array) -> Array:
        return -np.expm1(-y)  # exactly 1 at y = 40

    def variables(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return -np.log1p(-x)

    def slopes(self, x: Array) -> Array:
        return 1 - x


@dataclass(frozen=True, eq=False)
class _Tangent:
    """A plane above the objective, whatever the seeds and controls, and the plan it touches."""

    height: float
    seeds: Array
    gradient: Array
    control: ControlCurve

    @classmethod
    def at(cls, estimate: ErrorEstimate) -> _Tangent:
        height = estimate.objective + estimate.errors.sum() + abs(estimate.gaps.control)
        return cls(height, estimate.seeds, estimate.seed_gradient, estimate.control)

    def bound(self, terms: ProblemData, low: Array, high: Array) -> float:
        return min(self.height + box_gain(terms, self.seeds, self.gradient, low, high), 1.0)


def certify(search: Search, best: Found, gap: float, max_boxes: int) -> tuple[Found, float, int]:
    """Return the best plan met, a bound on every plan, and the number of boxes solved.

    A box's bound is a tangent plane's maximum over it, so it holds however well IPOPT converged.
    """
    terms, simplex = search.terms, search.terms.seeding.simplex
    settings = dataclasses.replace(search.settings, gap=gap / 1e4, warm=True)
    mesh, ticket = best.optimum.point.mesh, itertools.count()
    queue: list[tuple[float, int, Array, Array, _Tangent]] = []

    def push(low: Array, high: Array, tangent: _Tangent, ceiling: float) -> None:
        # The simplex limits each share, given the others' ranges.
        high = np.minimum(high, low + max(simplex.total - simplex.price @ low, 0) / simplex.price)
        low = np.maximum(low, high - max(simplex.price @ high - simplex.total, 0) / simplex.price)
        bound = min(tangent.bound(terms, low, high), ceiling)
        heapq.heappush(queue, (-bound, next(ticket), low, high, tangent))

    push(np.zeros_like(simplex.cap), simplex.cap, _Tangent.at(best.estimate), 1.0)
    boxes = 0
    while -queue[0][0] > best.estimate.objective + gap and boxes < max_boxes:
        negative, _, low, high, tangent = heapq.heappop(queue)
        boxes += 1
        report(f"box {boxes}: gap {-negative - best.estimate.objective:.1e}")
        space = _Relaxed.over(terms, low, high)
        seeds = space.shares(np.clip(space.variables(tangent.seeds), space.low, space.high))
        start = integrate(terms, mesh, tangent.control, seeds, settings.inner)
        point = reduced.optimise(start, settings, space).point
        estimate = verify(point, settings.inner, point.seeds, lean=True)[0]
        tangent = _Tangent.at(estimate)
        if tangent.height - estimate.objective > gap / 4 and len(mesh) < 200:
            mesh = refine(point.mesh, estimate, gap / 8)

        feasible = simplex.project(point.seeds)
        if (
            point.objective + point.seed_gradient @ (feasible - point.seeds)
            > best.estimate.objective + gap / 2
        ):
            trial = integrate(terms, mesh, tangent.control, feasible, settings.inner)
            if trial.objective > best.estimate.objective + gap / 10:
                best = search.better(best, (tangent.control, feasible))

        # Branch on the group whose seeds the chord hands out for the most unpaid reach.
        y = np.clip(space.variables(point.seeds), space.low, space.high)
        paid = low + space.row / simplex.price * (y - space.low)
        unpaid = (point.seeds - paid) * (point.seed_gradient + simplex.price)
        m = int(np.argmax(unpaid + 1e-12 * (high - low)))
        cut = low[m] + (high[m] - low[m]) * np.clip(
            (point.seeds[m] - low[m]) / max(high[m] - low[m], 1e-300), 0.3, 0.7
        )
        here = np.arange(len(low)) == m
        ceiling = min(-negative, tangent.bound(terms, low, high))
        push(low, np.where(here, cut, high), tangent, ceiling)
        push(np.where(here, cut, low), high, tangent, ceiling)
    return best, max(-queue[0][0], _Tangent.at(best.estimate).height), boxes
