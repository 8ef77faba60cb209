"""Elastic programming: which constraints cannot be met, from the NLP in which they give way."""

from __future__ import annotations

import dataclasses
from typing import Any

import casadi as ca
import numpy as np

from netcampaign.base.errors import Infeasible
from netcampaign.base.piecewise import Array
from netcampaign.meanfield.integration import Run
from netcampaign.meanfield.terminal import TerminalConstraints
from netcampaign.plan.answer import Plan
from pmp import feasibility
from transcribe.forms.constraints import Constraints
from transcribe.forms.network import WholeNetwork
from transcribe.forms.optimum import Optimum
from transcribe.forms.scaling import at_checks
from transcribe.forms.start import Start
from transcribe.nlp.functions import Functions
from transcribe.nlp.mesh import first_mesh
from transcribe.nlp.statement import CEILING, FLOORS, OWN, SIMPLEX, TARGET, Constraint, Statement
from transcribe.solving.adapt import Search
from transcribe.solving.recovery import recover

# Shares of a constraint's size: a miss that a coarse mesh cannot cause, and one that counts at all.
_PLAINLY_SHORT, _SHORT = 0.02, 1e-6
_COARSE_INTERVALS, _FINE_INTERVALS = 8, 48
# That mesh has no break at the switches, so a floor that is missed by less may yet be met.
_NEARLY_MET = 1e-4
# A constraint whose multiplier times its size is less than this has no part in the miss.
_BLAMELESS = 1e-4
_GAP = 1e-8


def feasible_plan(search: Search, start: Start) -> Plan:
    """Return a plan that meets the constraints, or raise Infeasible.

    The problem's own conditions are tried first. Of a user's constraints, the blame falls on the
    first that cannot be met together with those before it.
    """
    statement, data = search.functions.statement, search.functions.data
    plan, sizes = start.plan, _sizes(search, start)
    if data.spending.linear and TerminalConstraints(data):  # sweeps cannot follow a fixed fee
        plan = _meeting_the_floors(search, start)
    elif (witness := feasibility.diagnose(data)) is not None:
        plan = Plan(plan.control, witness.seeds)
    for count in range(len(statement.constraints), 0, -1):
        name = statement.constraints[count - 1].name
        if name in OWN and name != CEILING:
            break
        optimum = _nearest(
            search, _giving_way(statement, count, sizes[name]), Start(start.mesh, plan)
        )
        if optimum.violation > _SHORT:  # one of those before it is at fault
            continue
        if -optimum.objective > _SHORT and optimum.outcome.solved:
            raise Infeasible(_reason(optimum, name, sizes))
        return recover(optimum, sharp=False)
    return plan


def _nearest(search: Search, elastic: Statement, start: Start) -> Optimum:
    """Minimise the slack on a coarse mesh and, unless that leaves no doubt, on a fine one."""
    side = search.aside(_GAP, Functions(elastic, between_checks=False))
    settings = dataclasses.replace(side.settings, useful_violation=_SHORT / 10, fixed_mesh=False)
    for count in (_COARSE_INTERVALS, _FINE_INTERVALS):
        mesh = first_mesh(side.functions.breaks, start.mesh.scheme, count)
        optimum = side.optimise(Start(mesh, start.plan), settings)
        if -optimum.objective > _PLAINLY_SHORT:
            break
    return optimum


def _with_slack(statement: Statement) -> tuple[Statement, Any]:
    """Return a copy whose objective is a new slack, and that slack."""
    elastic = statement.copy()
    slack = elastic.variable("elastic slack", 0, np.inf, 1)
    elastic.objective = -slack
    return elastic, slack


def _meeting_the_floors(search: Search, start: Start) -> Plan:
    """Lower the largest shortfall from the floors and the target, and refuse one that stays."""
    data = search.functions.data
    terminal, (elastic, slack) = TerminalConstraints(data), _with_slack(Statement(data))
    elastic.constraints = [
        dataclasses.replace(item, right=item.right + slack * (item.name in (FLOORS, TARGET)))
        for item in elastic.constraints
        if item.name != CEILING
    ]
    optimum = _nearest(search, elastic, start)
    plan = recover(optimum, sharp=True)
    if -optimum.objective > _NEARLY_MET * terminal.least.max():
        room = terminal.slack(Run(data, *plan, _GAP))
        proved = data.flows.is_si and data.seeding.fixed is not None
        multipliers = optimum.end_multipliers[-len(terminal) :]
        raise feasibility.refusal(terminal, room, multipliers, proved=proved)
    return plan


def _sizes(search: Search, start: Start) -> dict[str, Array]:
    """Return the size of each constraint's rows at the start."""
    functions = search.functions
    network = WholeNetwork(functions, start, search.settings)
    outputs = network.outputs(network.start, _GAP)
    assert outputs is not None
    z = Constraints(network.layout).values(network.start, outputs).z
    kinds = [
        (functions.ends, functions.at_end(z)),
        (functions.path, at_checks(network.layout, network.start, outputs, z)),
    ]
    return {
        name: rows.sizes(at)[place] for rows, at in kinds for name, place in rows.places.items()
    }


def _giving_way(statement: Statement, count: int, size: Array) -> Statement:
    """Return the first `count` constraints, of which the last gives way by as little as can be."""
    elastic, slack = _with_slack(statement)
    *kept, last = statement.constraints[:count]
    over, room = last.left - last.right, ca.DM(size) * slack
    if last.equal:
        over, room = ca.vertcat(over, -over), ca.vertcat(room, room)
    elastic.constraints = [*kept, Constraint(last.name, over, room, limit=last.limit)]
    return elastic


def _reason(optimum: Optimum, name: str, sizes: dict[str, Array]) -> str:
    functions = optimum.functions
    kinds = [
        (functions.ends, optimum.end_multipliers),
        (functions.path, optimum.path_multipliers.sum(axis=0)),
    ]
    blame = {
        other: np.abs(found[place]) * np.resize(sizes[other], len(found[place]))
        for rows, found in kinds
        for other, place in rows.places.items()
        if other not in ("", SIMPLEX)
    }
    others = [repr(other) for other in blame if other != name and blame[other].sum() > _BLAMELESS]
    miss = -optimum.objective * sizes[name][blame[name].argmax() % len(sizes[name])]
    together = f" together with {' and '.join(others)}" if others else ""
    return (
        f"No plan was found that meets {name!r}{together}. The nearest misses it by about "
        f"{miss:.3g}. Relax {'one of them' if others else 'it'}, or any max_control."
    )
