"""What a plan would lose without each of its named seeds."""

from __future__ import annotations

import dataclasses

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report, solving
from netcampaign.meanfield.integration import Run
from netcampaign.plan.answer import Losses, Plan
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.scaling import Units
from netcampaign.problem.data import ProblemData
from netcampaign.selection.ordering import in_label_order
from netcampaign.selection.trials import Trials, work_per_pass

_AFFORDABLE = 2e8  # seeds times the work per pass; this takes some seconds
_PARTS = 8


def losses(data: ProblemData, control: ControlCurve) -> Losses:
    """Return the value lost under the same control, in the order of ``terms.seeding.named``."""
    with solving():
        units = Units(data)
        data, _ = in_label_order(units.scaled)
        control = units.inward(Plan(control, data.seeding.default())).control
        nodes = data.seeding.named
        assert nodes is not None
        if len(nodes) > 4 * _PARTS and len(nodes) * work_per_pass(data.network) > _AFFORDABLE:
            return Losses(units.value * _estimated(data, control, nodes), estimated=True)
        sets = [nodes, *(np.delete(nodes, k) for k in range(len(nodes)))]
        reach = Trials(data, control, nodes, 1e-7)(sets)
        return Losses(units.value * (reach[0] - reach[1:]))


def _estimated(data: ProblemData, control: ControlCurve, nodes: Array) -> Array:
    """The midpoint rule: the gradient where a node is half a seed, for an eighth at a time."""
    values, run = np.empty(len(nodes)), None
    for part in range(_PARTS):
        report(f"ranking the seeds: part {part + 1} of {_PARTS}")
        halved = nodes[part::_PARTS]
        rest = data.with_seed_nodes(np.setdiff1d(nodes, halved)).seeding
        x = np.append(np.full(len(halved), 0.5), 0)
        seeding = dataclasses.replace(rest.over_nodes(halved, np.ones(len(halved)), 0), fixed=x)
        run = Run(data.replace(seeding=seeding), control, x, 1e-3, run)
        values[part::_PARTS] = run.seed_gradient[:-1]
    return values
