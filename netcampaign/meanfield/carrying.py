"""A plan that no solver made, carried out in the equations and read like a solver's."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from netcampaign.base.status import solving
from netcampaign.meanfield.integration import Run
from netcampaign.plan.answer import Plan, SolverResult
from netcampaign.plan.result import Result
from netcampaign.problem.controls import BoundControl
from netcampaign.problem.data import ProblemData
from netcampaign.problem.model_arrays import Flows
from netcampaign.problem.models import Model
from netcampaign.problem.problem import Problem
from netcampaign.problem.spending import Spending

_ACCURACY = 1e-8


def result_of(problem: Problem, answer: SolverResult) -> Result:
    """Join an answer to a problem."""
    fields = {field.name: getattr(answer, field.name) for field in dataclasses.fields(SolverResult)}
    return Result(problem=problem, **fields)


def carried_out(problem: Problem, data: ProblemData, plan: Plan, cost: float) -> Result:
    """Return what `plan` achieves under `data`, if its controls cost that much."""
    with solving():
        run = Run(data, *plan, _ACCURACY)
    known = {"cost": cost, "objective": data.objective(run.value, cost)}
    return result_of(problem, run.answer(converged=True, message="", method="", **known))


def with_channels(
    problem: Problem, data: ProblemData, channels: Sequence[BoundControl]
) -> ProblemData:
    """Return the terms of `problem` with other controls, for carrying a plan out."""
    assert isinstance(problem.model, Model)
    return data.replace(
        channels=tuple(channels),
        flows=Flows(problem.model, data.horizon, data.network, channels),
        effect=np.concatenate([channel.strength for channel in channels]),
        spending=Spending.of(channels),
        fixed_control=None,
    )
