"""Elastic programming: which constraints cannot be met, from the NLP in which they give way."""

from __future__ import annotations

import dataclasses

import casadi as ca
import numpy as np

from netcampaign.base.errors import Infeasible
from netcampaign.base.piecewise import Array
from netcampaign.meanfield.integration import Run
from netcampaign.meanfield.terminal import TerminalConstraints
from netcampaign.plan.answer import Plan
from netcampaign.problem.data import ProblemData
from pmp import feasibility
from transcribe.integrator.mesh import Mesh
from transcribe.integrator.schemes import gauss
from transcribe.nlp.formulas import Formulas
from transcribe.nlp.optimum import Optimum
from transcribe.nlp.settings import Settings
from transcribe.nlp.statement import (
    CEILING,
    FLOORS,
    OWN,
    SIMPLEX,
    TARGET,
    Constraint,
    Statement,
)
from transcribe.solving.loop import Search, Stuck, coarse_mesh
from transcribe.solving.warm_start import Start

# Shares of a constraint's size: a miss that a coarse mesh cannot cause, and one that counts at all.
_PLAINLY_SHORT, _SHORT = 0.02, 1e-6
_FINE_INTERVALS = 48


def feasible_seeds(search: Search, start: Start) -> Array:
    """Return the seeds of a plan that meets the constraints, or raise Infeasible.

    The problem's own conditions are tried first. Of a user's constraints, the blame falls on the
    first that cannot be met together with those before it.
    """
    formulas, statement = search.formulas, search.formulas.statement
    terms, sizes = formulas.terms, _sizes(search, start)
    settings = dataclasses.replace(search.settings, gap=1e-9, max_iterations=200)
    cuts = np.ceil(_FINE_INTERVALS * start.mesh.widths / terms.horizon)
    fine = Mesh(start.mesh.split(cuts.astype(int)).breaks, gauss())
    if terms.spending.linear and TerminalConstraints(terms):  # sweeps cannot follow a fixed fee
        seeds = _seeds_for_terminal_constraints(terms, settings, Start(fine, start.plan))
    else:
        seeds = (feasibility.diagnose(terms) or start.plan).seeds
    start = Start(start.mesh, Plan(start.plan.control, seeds))
    for count in range(len(statement.constraints), 0, -1):
        name = statement.constraints[count - 1].name
        if name in OWN and name != CEILING:
            break
        elastic = Formulas(_giving_way(statement, count, sizes[name]))
        nearest = Search(elastic, "condensed", settings, search.tol, fixed=False, flat=False)
        try:
            optimum = nearest.optimise(Start(coarse_mesh(formulas), start.plan))
            if -optimum.objective < _PLAINLY_SHORT:
                nearest.flat = True
                optimum = nearest.optimise(Start(fine, start.plan))
        except Stuck:
            continue
        if -optimum.objective > _SHORT and optimum.status == "solved":
            raise Infeasible(_reason(optimum, name, sizes))
        return optimum.point.seeds
    return start.plan.seeds


def _seeds_for_terminal_constraints(terms: ProblemData, settings: Settings, start: Start) -> Array:
    """Lower the largest shortfall from the floors and the target, and refuse one that stays."""
    statement, terminal = Statement(terms), TerminalConstraints(terms)
    statement.constraints = [
        dataclasses.replace(item, right=item.right + statement.elastic_slack)
        if item.name in (FLOORS, TARGET)
        else item
        for item in statement.constraints
    ]
    statement.objective, statement.elastic = -statement.elastic_slack, True
    nearest = Search(Formulas(statement), "condensed", settings, 1e-6, True, flat=True, wary=False)
    optimum, estimate = nearest.local(start)
    # The mesh does not close in on the switches, so a limit this near may yet be met.
    if -optimum.objective > 1e-4 * terminal.least.max():
        slack = terminal.slack(Run(terms, estimate.control, estimate.seeds, 1e-8))
        multipliers = optimum.multipliers.ends[-len(terminal) :]
        proved = terms.flows.is_si and terms.seeding.fixed is not None
        raise feasibility.refusal(terminal, slack, multipliers, proved=proved)
    return estimate.seeds


def _sizes(search: Search, start: Start) -> dict[str, Array]:
    """Return the size of each constraint's rows at the start."""
    formulas, reduced = search.formulas, search.transcribe(start)
    nlp, values = reduced.nlp, reduced.values(reduced.nlp.start)
    assert values is not None
    kinds = [
        (formulas.ends, *formulas.at_end(values.z)),
        (
            formulas.path,
            nlp.layout.check_times.reshape(len(values.y), len(formulas.path)),
            values.y,
        ),
        (
            formulas.states,
            nlp.layout.mesh.times.reshape(-1, 1).repeat(len(formulas.states), 1),
            values.y_points,
        ),
    ]
    return {
        name: rows.sizes(times, y)[place]
        for rows, times, y in kinds
        for name, place in rows.places.items()
    }


def _giving_way(statement: Statement, count: int, size: Array) -> Statement:
    """Return the first `count` constraints, of which the last gives way by as little as can be."""
    elastic = statement.copy()
    *kept, last = statement.constraints[:count]
    over, elastic_slack = last.left - last.right, ca.DM(size) * statement.elastic_slack
    if last.equal:
        over, elastic_slack = ca.vertcat(over, -over), ca.vertcat(elastic_slack, elastic_slack)
    elastic.constraints = [*kept, Constraint(last.name, over, elastic_slack)]
    elastic.objective, elastic.elastic = -statement.elastic_slack, True
    return elastic


def _reason(optimum: Optimum, name: str, sizes: dict[str, Array]) -> str:
    formulas, multipliers = optimum.nlp.formulas, optimum.multipliers
    blame = {
        other: np.abs(found[place]) * np.resize(sizes[other], len(found[place]))
        for rows, found in [
            (formulas.ends, multipliers.ends),
            (formulas.path, multipliers.path.sum(axis=0)),
            (formulas.states, multipliers.states.sum(axis=0)),
        ]
        for other, place in rows.places.items()
        if other not in ("", SIMPLEX)
    }
    others = [repr(other) for other in blame if other != name and blame[other].sum() > 1e-4]
    miss = -optimum.objective * sizes[name][blame[name].argmax() % len(sizes[name])]
    together = f" together with {' and '.join(others)}" if others else ""
    return (
        f"No plan was found that meets {name!r}{together}. The nearest misses it by about "
        f"{miss:.3g}. Relax {'one of them' if others else 'it'}, or any max_control."
    )
