"""A problem as a Pyomo.DAE model, written in the terms of its statement."""

from __future__ import annotations

import bisect
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from netcampaign.problem.problem import Problem, terms_of

_FUNCTIONS = SimpleNamespace(exp=pyo.exp, log=pyo.log, fabs=abs)
_TAKEN = (
    "t u nodes groups seeds seed_total periods level stepwise informed reach spending_rate spent "
    "cost budget objective"
)


@dataclass(frozen=True, eq=False)
class Origin:
    """What `solve_pyomo` needs to know about a model.

    `states` names the component of each state, and `components` all that `to_pyomo` declared.
    """

    problem: Problem
    states: tuple[str, ...]
    components: frozenset[str]

    def __deepcopy__(self, memo: Any) -> Origin:
        return self  # clones of a model share its immutable problem


def to_pyomo(problem: Problem) -> Any:
    """Return the problem as a Pyomo.DAE model, to be extended and given to `solve_pyomo`.

    The model is not yet discretised. Nodes and groups are indexed by your own labels; a label that
    is neither text nor a number is written as text.

    Parameters
    ----------
    problem : Problem

    Returns
    -------
    pyomo.environ.ConcreteModel
        With the sets ``t``, ``nodes`` and ``groups``; the variables ``u[group, t]``,
        ``seeds[group]`` and ``spent[t]``; each state under its name in lower case, such as
        ``i[node, t]``; the expressions ``informed[node, t]``, ``spending_rate[t]``, ``reach`` and
        ``cost``; and, where they apply, the constraints ``seed_total`` and ``budget``.

    Examples
    --------
    >>> import networkx as nx, netcampaign as nc
    >>> network = nc.Network(nx.karate_club_graph())
    >>> model = to_pyomo(nc.Problem(network, nc.group_by(network), nc.SI(beta=0.3)))
    >>> model.cap = pyo.Constraint(model.t, rule=lambda m, t: m.spending_rate[t] <= 0.04)
    """
    terms = terms_of(problem)
    model = pyo.ConcreteModel("campaign")
    model.t = ContinuousSet(initialize=terms.breaks.tolist())
    model.nodes = pyo.Set(initialize=_indices(problem.network.nodes))
    model.groups = pyo.Set(initialize=_indices(problem.groups.names))
    states = _state_names(model, problem.model.states)
    _add_seeds(model, problem)
    _add_controls(model, problem)
    _add_spread(model, problem, states)
    _add_spending(model, problem)

    gain = model.reach - model.cost if problem.budget is None else model.reach
    model.objective = pyo.Objective(expr=gain, sense=pyo.maximize)
    # Where only one control spends the budget, the bounds of u say so, and IPOPT dislikes repeats.
    if problem.budget is not None and terms.fixed_control is None:
        model.budget = pyo.Constraint(expr=model.cost == problem.budget)
    model._origin = Origin(problem, states, frozenset(model.component_map()))
    return model


def _add_seeds(model: Any, problem: Problem) -> None:
    simplex, given = terms_of(problem).seeding.simplex, terms_of(problem).seeding.fixed
    model.seeds = pyo.Var(model.groups, bounds=(0, 1), doc="share informed at time 0")
    if given is not None:
        for group, share in zip(model.groups, given.tolist(), strict=True):
            model.seeds[group].fix(share)
        return
    for group, cap in zip(model.groups, simplex.cap.tolist(), strict=True):
        model.seeds[group].setub(cap)
    prices = zip(model.groups, simplex.price.tolist(), strict=True)
    used = sum(price * model.seeds[group] for group, price in prices)
    model.seed_total = pyo.Constraint(expr=used == simplex.total)


def _add_controls(model: Any, problem: Problem) -> None:
    terms = terms_of(problem)
    if terms.fixed_control is None:
        limits = [(0.0, most) for most in terms.spending.upper.tolist()]
    else:
        limits = [(level, level) for level in terms.fixed_control.tolist()]
    bounds = dict(zip(model.groups, limits, strict=True))
    model.u = pyo.Var(model.groups, model.t, bounds=lambda m, g, t: bounds[g], doc="control")
    if terms.periods is not None:
        # Collocation looks back from the end of an interval, so a period owns its end.
        ends = terms.periods[1:-1].tolist()
        model.periods = pyo.RangeSet(0, len(ends))
        model.level = pyo.Var(model.groups, model.periods, doc="control in each period")
        model.stepwise = pyo.Constraint(
            [g for g in model.groups if bounds[g][0] < bounds[g][1]],
            model.t,
            rule=lambda m, g, t: m.u[g, t] == m.level[g, bisect.bisect_left(ends, t)],
        )


def _add_spread(model: Any, problem: Problem, states: tuple[str, ...]) -> None:
    """Add the mean-field equations. The first state is whatever probability the others leave."""
    terms, flows = terms_of(problem), terms_of(problem).flows
    nodes, groups = list(model.nodes), list(model.groups)
    group = {j: groups[k] for j, k in zip(nodes, problem.groups.index, strict=True)}
    effect = dict(zip(groups, terms.effect.tolist(), strict=True))
    informers = _neighbours(nodes, problem.network.adjacency)
    listeners = _neighbours(nodes, problem.network.adjacency.T.tocsr())
    corners = set(terms.breaks[1:].tolist())

    def chance(m: Any, marked: Any, j: Hashable, t: float) -> Any:
        return sum(m.component(states[c])[j, t] for c in marked.nonzero()[0])

    def flow(m: Any, r: int, j: Hashable, t: float) -> Any:
        # A rate that jumps at the end of an interval counts with its value from before.
        rate = float(flows.rates(t - 1e-8 * problem.horizon * (t in corners))[r])
        if flows.by[r].any():
            near = (listeners if flows.outgoing[r] else informers)[j]
            rate *= sum(strength * chance(m, flows.by[r], k, t) for k, strength in near)
        return m.component(states[flows.source[r]])[j, t] * rate

    def add_equations(c: int, name: str) -> None:
        signs: Any = 1 * (flows.target == c) - (flows.source == c)
        pushed = (flows.control[1] == c) - (flows.control[0] == c)

        def dynamics(m: Any, j: Hashable, t: float) -> Any:
            change = sum(int(signs[r]) * flow(m, r, j, t) for r in signs.nonzero()[0])
            audience = m.component(states[flows.control[0]])[j, t]
            change += pushed * effect[group[j]] * m.u[group[j], t] * audience
            return m.component(f"d{name}_dt")[j, t] == change

        def start(m: Any, j: Hashable) -> Any:
            seeded = m.seeds[group[j]] if c == flows.seeded else 0
            return m.component(name)[j, m.t.first()] == seeded

        model.add_component(f"d{name}_dt", DerivativeVar(model.component(name), wrt=model.t))
        model.add_component(f"{name}_start", pyo.Constraint(model.nodes, rule=start))
        model.add_component(f"{name}_dynamics", pyo.Constraint(model.nodes, model.t, rule=dynamics))

    def remainder(m: Any, j: Hashable, t: float) -> Any:
        return 1 - sum(m.component(name)[j, t] for name in states[1:])

    for name, state in zip(states[1:], problem.model.states[1:], strict=True):
        model.add_component(name, pyo.Var(model.nodes, model.t, doc=f"probability of {state}"))
    model.add_component(states[0], pyo.Expression(model.nodes, model.t, rule=remainder))
    for c, name in enumerate(states[1:], start=1):
        add_equations(c, name)
    model.informed = pyo.Expression(
        model.nodes, model.t, rule=lambda m, j, t: chance(m, flows.reached, j, t)
    )
    worth = zip(nodes, terms.worth.tolist(), strict=True)
    model.reach = pyo.Expression(expr=sum(w * model.informed[j, model.t.last()] for j, w in worth))


def _add_spending(model: Any, problem: Problem) -> None:
    """Carry the cost as a state, since Pyomo's Integral is always a trapezoid rule."""
    spending = terms_of(problem).spending

    def rate(m: Any, t: float) -> Any:
        return sum(
            float(factor[k]) * formula(m.u[g, t], _FUNCTIONS)
            for factor, formula in spending.terms
            for k, g in enumerate(m.groups)
            if spending.upper[k] > 0 and problem.budget != 0  # u**1.5 has no curvature at 0
        )

    model.spending_rate = pyo.Expression(model.t, rule=rate)
    model.spent = pyo.Var(model.t, doc="cost so far")
    model.dspent_dt = DerivativeVar(model.spent, wrt=model.t)
    model.spent_start = pyo.Constraint(expr=model.spent[model.t.first()] == 0)
    model.spent_dynamics = pyo.Constraint(
        model.t, rule=lambda m, t: m.dspent_dt[t] == m.spending_rate[t]
    )
    model.cost = pyo.Expression(expr=model.spent[model.t.last()])


def _neighbours(nodes: list[Hashable], matrix: Any) -> dict[Hashable, list[tuple[Hashable, float]]]:
    pairs = list(zip((nodes[k] for k in matrix.indices), matrix.data.tolist(), strict=True))
    return {j: pairs[matrix.indptr[k] : matrix.indptr[k + 1]] for k, j in enumerate(nodes)}


def _indices(labels: Sequence[Hashable]) -> list[Any]:
    """Pyomo would spread a tuple over several indices, so only text and numbers are kept."""
    plain = [x if isinstance(x, str | numbers.Real) else str(x) for x in labels]
    return plain if len(set(plain)) == len(plain) else [repr(x) for x in labels]


def _state_names(model: Any, states: Sequence[str]) -> tuple[str, ...]:
    """Name each state's component: `i` for "I", or `state_U` where `u` is taken."""
    lower = [state.lower() for state in states]
    return tuple(
        name
        if lower.count(name) == 1 and name not in _TAKEN.split() and not hasattr(model, name)
        else f"state_{state}"
        for name, state in zip(lower, states, strict=True)
    )
