"""Which constraints cannot be met, and how nearly: the NLP in which they give way."""

from __future__ import annotations

import dataclasses

import casadi as ca
import numpy as np

from netcampaign.base.errors import Infeasible
from netcampaign.plan.answer import Plan
from netcampaign.plan.control import Control
from transcribe.constrained.discrete.transcription import Optimum
from transcribe.constrained.search import Search, Start
from transcribe.constrained.stating.formulas import Formulas
from transcribe.constrained.stating.statement import OWN, SIMPLEX, Constraint


def nearest_plan(search: Search, start: Start) -> Plan:
    """Return a plan that meets the constraints, or raise Infeasible with what stands in the way.

    The user's own constraints give way, each in proportion to its size, and by as little as can be.
    """
    formulas, statement = search.formulas, search.formulas.statement.copy()
    nlp, marcher = search.transcribe(start)
    values = nlp.values(nlp.start, formulas.weights @ marcher.reached)
    times = nlp.layout.check_times.reshape(len(values.y), len(formulas.path))
    sizes = {
        name: size[place]
        for rows, size in [
            (formulas.ends, formulas.ends.sizes(*formulas.at_end(values.z))),
            (formulas.path, formulas.path.sizes(times, values.y)),
        ]
        for name, place in rows.places.items()
    }
    names = [item.name for item in statement.constraints]
    yielding = [name for name in names if name not in OWN] or [n for n in names if n != SIMPLEX]
    constraints = []
    for item in statement.constraints:
        if item.name not in yielding:
            constraints.append(item)
            continue
        over, leeway = item.left - item.right, ca.DM(sizes[item.name]) * statement.leeway
        sides = (
            (ca.vertcat(over, -over), ca.vertcat(leeway, leeway)) if item.equal else (over, leeway)
        )
        constraints.append(Constraint(item.name, *sides, limit=item.limit))
    statement.constraints, statement.objective = constraints, -statement.leeway
    statement.elastic = True
    settings = dataclasses.replace(search.settings, gap=1e-10, max_iterations=200)
    elastic = Search(Formulas(statement), "condensed", settings, search.tol, search.fixed, False)
    elastic.wary = False
    optimum = elastic.optimise(Start(start.mesh, start.plan))
    if -optimum.objective > 1e-7 or optimum.breach > 1e-6:
        raise Infeasible(_reason(optimum, yielding, sizes))
    u = optimum.point.u
    levels = (optimum.point.mesh.scheme.b @ u).reshape(len(u), -1)
    control = Control.stepwise(formulas.terms.spending, optimum.point.mesh.breaks, levels)
    return Plan(control, optimum.point.seeds)


def _reason(optimum: Optimum, yielding: list[str], sizes: dict[str, np.ndarray]) -> str:
    formulas, multipliers = optimum.nlp.formulas, optimum.multipliers
    blame = {
        name: np.abs(found[place]) * np.resize(sizes[name], len(found[place]))
        for rows, found in [
            (formulas.ends, multipliers.ends),
            (formulas.path, multipliers.path.sum(axis=0)),
        ]
        for name, place in rows.places.items()
        if name not in ("", SIMPLEX)
    }
    first = max(yielding, key=lambda name: (blame[name].sum() > 1e-4, yielding.index(name)))
    others = [repr(name) for name in blame if name != first and blame[name].sum() > 1e-4]
    miss = -optimum.objective * np.resize(sizes[first], len(blame[first]))[blame[first].argmax()]
    together = f" together with {' and '.join(others)}" if others else ""
    return (
        f"No plan was found that meets {first!r}{together}. The nearest misses it by about "
        f"{miss:.4g}. Relax {'one of them' if others else 'it'}, or the controls' bounds."
    )
