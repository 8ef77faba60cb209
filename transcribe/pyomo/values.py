"""Plans into a model's variables, and out of them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.meanfield.optimality import spend
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.result import Result
from netcampaign.problem.data import ProblemData
from netcampaign.problem.problem import terms_of
from transcribe.pyomo.model import room
from transcribe.pyomo.program import KKT_TOLERANCE, Outcome, Program
from transcribe.pyomo.time_grid import Grid


def initialise(model: Any, start: Result) -> None:
    """Set the variables of a discretised model to the plan `start` and its states."""

    def assign(variables: Any, values: Array) -> None:
        for variable, value in zip(variables, values.ravel().tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)

    def over_time(name: str, rows: Any) -> list[Any]:
        return [model.component(name)[row, t] for t in model.t for row in rows]

    origin, times = model._origin, np.array(list(model.t), dtype=float)
    data = terms_of(origin.problem)
    u = start.control(times * (1 - 1e-9))  # at a jump, the value from before
    assign(model.seeds.values(), start.seeds)
    assign(over_time("u", model.columns), u)
    if data.periods is not None:
        assign(model.level.values(), start.control(data.periods[1:] * (1 - 1e-9)).T)
    rate = data.spending.rate(u).sum(axis=1)
    spent = np.append(0, np.cumsum(np.diff(times) * (rate[1:] + rate[:-1]) / 2))
    assign([model.spent[t] for t in model.t], spent)
    assign([model.dspent_dt[t] for t in model.t], rate)
    states = list(zip(origin.states, origin.problem.model.states, strict=True))
    for name, state in states[int(data.flows.probabilities) :]:
        chance = start.state(state, times)
        assign(over_time(name, model.nodes), chance)
        assign(over_time(f"d{name}_dt", model.nodes), np.gradient(chance, times, axis=0))


def plan_of(model: Any, grid: Grid, converged: bool) -> tuple[ControlCurve, Array]:
    """Read the controls and seeds. Where the budget and the seed total apply, meet them exactly."""

    def applies(name: str) -> bool:
        constraint = model.component(name)
        return converged and constraint is not None and constraint.active and constraint.equality

    problem = model._origin.problem
    spending, simplex = terms_of(problem).spending, terms_of(problem).seeding.simplex
    u = [[[model.u[g, t].value for g in model.columns] for t in row] for row in grid.times.tolist()]
    control = ControlCurve(
        Piecewise(grid.breaks, grid.nodes, np.array(u), grid.breaks[1:-1]), spending
    )
    if applies("budget") and pyo.value(model.budget.upper) == problem.budget:
        control = spend(terms_of(problem), control)
    seeds = seed_variables(terms_of(problem), [model.seeds[g].value for g in model.groups])
    if applies("seed_total") and abs(simplex.price @ seeds - simplex.total) < KKT_TOLERANCE:
        seeds = simplex.tidy(seeds)
    return control, seeds


def seed_variables(data: ProblemData, shares: ArrayLike) -> Array:
    """Return the seed variables, shape (M,), that give these shares of the groups."""
    return np.clip(shares / room(data), 0.0, 1.0) * (data.seeding.named is None)


def load(model: Any, program: Program, outcome: Outcome) -> None:
    """Write the values and prices into `model`, which may be the original of the clone solved."""
    components: dict[int, Any] = {}

    def twin(item: Any) -> Any:
        parent = item.parent_component()
        if id(parent) not in components:
            components[id(parent)] = model.find_component(parent)
        return components[id(parent)][item.index()]

    for variable, value in zip(program.variables, outcome.values.tolist(), strict=True):
        twin(variable).set_value(value, skip_validation=True)
    dual = model.component("dual")
    if isinstance(dual, pyo.Suffix) and dual.import_enabled():
        dual.clear()
        dual.update(zip(map(twin, program.constraints), outcome.duals.tolist(), strict=True))
