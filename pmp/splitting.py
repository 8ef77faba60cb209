"""The control law for equations that are not linear in the controls.

The Hamiltonian then curves in u by itself, by about -c. Adding ``c u**2 / 2`` to both the cost and
the value changes no plan's objective, and the usual law becomes

    u_new = u + (dH/du) / (c + g'')

That is the maximiser where H is a parabola of that curvature, and elsewhere a step towards it.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from netcampaign.meanfield.integration import Run
from netcampaign.plan.answer import Plan, SolverResult
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.trajectory import mean_field_trajectory
from netcampaign.problem.data import ProblemData

# The curvature is read off a run with this part of a typical control, at this accuracy.
_MILD, _ROUGH = 0.1, 1e-4


def split(data: ProblemData) -> ProblemData:
    """Return the same problem with the equations' curvature in its cost, if it can go there."""
    conditions, spending = data.conditions, data.spending
    # A budget, a cap and a target count the real cost alone.
    counted = data.budget is not None or conditions.cap or conditions.target is not None
    if data.flows.probabilities or counted or not spending.quadratic or data.rebate is not None:
        return data
    level = spending.clip(_MILD / (data.horizon * data.effect))
    mild = ControlCurve.stepwise(spending, [0, data.horizon], [level])
    rebate = Run(data, mild, data.seeding.default(), _ROUGH).curvature().clip(0) / 2
    rebate[(spending.upper == 0) & spending.flat] = 1  # any cost will do for a control held at 0
    if not rebate.any() or (spending.flat & (rebate == 0)).any():
        return data
    return data.replace(spending=spending.with_squares(rebate), rebate=rebate)


def unsplit(data: ProblemData, control: ControlCurve) -> ControlCurve:
    """Return a control of the `split` problem as one of `data`."""
    curve = control.curve
    if control.priced:
        curve = curve.with_values(control.spending.unbounded_best(curve.values))
    return ControlCurve(curve, data.spending)


def rejoined(data: ProblemData, answer: SolverResult) -> SolverResult:
    """Return the answer to the `split` problem as one to `data`."""
    if answer.terms.rebate is None:
        return answer
    plan = Plan(unsplit(data, answer.plan.control), answer.plan.seeds)
    own, inner = data.replace(seeding=answer.terms.seeding), answer.trajectory
    assert answer.value is not None
    return dataclasses.replace(
        answer,
        plan=plan,
        trajectory=mean_field_trajectory(own, plan.seeds, lambda: inner.curves),
        cost=plan.control.cost,
        value=answer.value - (answer.cost - plan.control.cost),
    )


def into(data: ProblemData, plan: Plan) -> Plan:
    """Return a plan of the problem as a start for the `split` one, `data`."""
    control = plan.control
    curve = control.curve.with_values(np.nan_to_num(control(control.curve.times)))
    return Plan(ControlCurve(curve, data.spending), plan.seeds)
