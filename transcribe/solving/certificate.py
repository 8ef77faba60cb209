"""Branch and bound over the seeds, which proves how far the best plan is from any other.

Reach is concave in the controls and in ``y = -log(1 - x)``; only the simplex is not. Over a box of
seeds, the chord of ``x(y)`` relaxes the simplex to a half-space, and the problem becomes concave.
"""

from __future__ import annotations

import dataclasses
import heapq
import itertools
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from netcampaign.meanfield.optimality import box_gain
from netcampaign.plan.answer import Plan
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from transcribe.forms.start import Start
from transcribe.integrator.integration import integrate
from transcribe.nlp.functions import Functions
from transcribe.nlp.statement import SIMPLEX, Constraint, Statement
from transcribe.solving.adapt import Found, Search
from transcribe.solving.estimate import ErrorEstimate, estimate_error
from transcribe.solving.multistart import better
from transcribe.solving.recovery import recover
from transcribe.solving.refinement import refine
from transcribe.solving.result import warn

# A box's mesh is refined no further than this, since its bound holds on any mesh.
_MOST_INTERVALS = 200
# A cut leaves each part at least this share of the box, so that every box shrinks.
_LEAST_PART = 0.3


def _paid(x: Any, low: Array, high: Array, log: Any = np.log) -> Array:
    """Return the chord at the seeds x: what they are charged for, within a box.

    A box that reaches x = 1 has no end in y, and its chord is flat.
    """
    open_ = (high > low) & (high < 1)
    span = np.log1p(-low * open_) - np.log1p(-high * open_)
    chord = open_ * (high - low) / np.where(open_, span, 1)
    return low + chord * (np.log1p(-low * open_) - log(1 - x * (open_ * 1.0)))


def _relaxed(statement: Statement, low: Array, high: Array) -> Statement:
    """Return the statement on a box. A group whose chord is flat is wholly seeded."""
    relaxed, simplex = statement.copy(), statement.data.seeding.simplex
    used = ca.dot(ca.DM(simplex.price), _paid(statement.x, low, high, ca.log))
    others = (item for item in statement.constraints if item.name != SIMPLEX)
    relaxed.constraints = [Constraint(SIMPLEX, used, ca.SX(simplex.total)), *others]
    relaxed.seed_bounds = np.where(high == 1, 1, low), high
    return relaxed


@dataclass(frozen=True, eq=False)
class _Tangent:
    """A plane above the objective, whatever the seeds and controls, and the plan it touches."""

    height: float
    seeds: Array
    gradient: Array
    control: ControlCurve

    @classmethod
    def at(cls, estimate: ErrorEstimate) -> _Tangent:
        height = estimate.objective + estimate.proved_error - estimate.seed_gap
        return cls(height, estimate.plan.seeds, estimate.seed_gradient, estimate.plan.control)

    def bound(self, data: ProblemData, low: Array, high: Array) -> float:
        return min(
            self.height + box_gain(data, self.seeds, self.gradient, low, high), data.most_value
        )


def certify(search: Search, best: Found, gap: float, max_boxes: int) -> tuple[Found, float, str]:
    """Return the best plan met, a bound on every plan, and a sentence on the proof.

    A box's bound is a tangent plane's maximum over it, so it holds however well IPOPT converged.
    """
    statement, data = search.functions.statement, search.functions.data
    side = dataclasses.replace(search.aside(gap / 1e4), form="condensed")
    mesh, simplex, inner = best.optimum.mesh, data.seeding.simplex, side.settings.inner
    ticket = itertools.count()
    queue: list[tuple[float, int, Array, Array, _Tangent]] = []

    def push(low: Array, high: Array, tangent: _Tangent, ceiling: float) -> None:
        # The simplex limits each share, given the others' ranges.
        high = np.minimum(high, low + max(simplex.total - simplex.price @ low, 0) / simplex.price)
        low = np.maximum(low, high - max(simplex.price @ high - simplex.total, 0) / simplex.price)
        bound = min(tangent.bound(data, low, high), ceiling)
        heapq.heappush(queue, (-bound, next(ticket), low, high, tangent))

    push(np.zeros_like(simplex.cap), simplex.cap, _Tangent.at(best.estimate), data.most_value)
    # A box would overwrite the best plan's states, which its check still needs.
    boxes, last = 0, dataclasses.replace(best.optimum, integrator=None)
    while -queue[0][0] > best.estimate.objective + gap and boxes < max_boxes:
        negative, _, low, high, tangent = heapq.heappop(queue)
        boxes += 1
        report(f"box {boxes}: gap {-negative - best.estimate.objective:.1e}")
        side.functions = Functions(relaxed := _relaxed(statement, low, high))
        plan = Plan(tangent.control, np.clip(tangent.seeds, *relaxed.seed_bounds))
        last = side.optimise(last.start(mesh, plan), side.settings)
        seeds = last.layout.split(last.v)[1]
        estimate = estimate_error(last, Plan(recover(last, sharp=False).control, seeds), inner)
        tangent, gradient = _Tangent.at(estimate), estimate.seed_gradient
        if tangent.height - estimate.objective > gap / 4 and len(mesh) < _MOST_INTERVALS:
            mesh = refine(last, estimate, gap / 8)

        # The nearest seeds on the simplex may beat the best plan so far.
        feasible = Plan(tangent.control, simplex.project(seeds))
        if last.objective + gradient @ (feasible.seeds - seeds) > best.estimate.objective + gap / 2:
            run = integrate(data, mesh, *feasible, inner, like=last.integrator, backward=False)
            objective = data.objective(run.value, tangent.control.cost)
            if objective > best.estimate.objective + gap / 10:
                best = better(search, best, Start(best.optimum.mesh, feasible))

        # Branch on the group whose seeds the chord hands out for the most unpaid reach.
        unpaid = (seeds - _paid(seeds, low, high)) * (gradient + simplex.price)
        m = int(np.argmax(unpaid + 1e-12 * (high - low)))
        margin = _LEAST_PART * (high[m] - low[m])
        cut = np.clip(seeds[m], low[m] + margin, high[m] - margin)
        here = np.arange(len(low)) == m
        ceiling = min(-negative, tangent.bound(data, low, high))
        push(low, np.where(here, cut, high), tangent, ceiling)
        push(np.where(here, cut, low), high, tangent, ceiling)
    bound = max(-queue[0][0], _Tangent.at(best.estimate).height)
    reached = (bound - best.estimate.objective) * data.objective_unit
    if bound - best.estimate.objective <= gap:
        return best, bound, f"No plan is better by more than {reached:.1e} ({boxes} boxes)."
    return (
        best,
        bound,
        warn(
            f"The limit of {boxes} boxes stopped the proof: a plan better by up to {reached:.1e} "
            f"is not ruled out. Raise max_boxes to reach gap={gap:g}."
        ),
    )
