"""A problem as a Pyomo.DAE model, written in the terms of its statement."""

from __future__ import annotations

import bisect
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.sparse import csr_array, eye_array

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.dynamics.formulas import compiled, formulas_of
from netcampaign.problem.data import ProblemData
from netcampaign.problem.problem import Problem, terms_of
from netcampaign.problem.seeding import open_shares
from transcribe.pyomo import conditions


class _Functions:
    """Pyomo's functions, under NumPy's names."""

    def __getattr__(self, name: str) -> Any:
        return abs if name == "fabs" else getattr(pyo, name)


_FUNCTIONS = _Functions()
_TAKEN = (
    "t u nodes groups columns share earned value seeds seed_total periods level stepwise "
    "informed reach spending_rate spent "
    "cost budget objective"
)


@dataclass(frozen=True, eq=False)
class Origin:
    """What `solve_pyomo` needs to know about a model.

    `states` names the component of each state, and `components` those that no user would relax.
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
        ``cost``; and, where they apply, the constraints ``seed_total``, ``budget``,
        ``max_spending_rate[t]``, ``min_reach[group]``, ``target`` and ``max_share[state, t]``.
        With `controls`, ``u[name, group, t]`` runs over the set ``columns``. ``share[state, t]``
        and ``value`` are always there.

    Raises
    ------
    InputError
        If the seeds are a `Pick`. Name them, with `Named`.

    Examples
    --------
    >>> import networkx as nx, netcampaign as nc
    >>> network = nc.Network(nx.karate_club_graph())
    >>> model = to_pyomo(nc.Problem(network, nc.group_by(network), nc.SI(beta=0.3)))
    >>> model.cap = pyo.Constraint(model.t, rule=lambda m, t: m.spending_rate[t] <= 0.04)
    """
    data = terms_of(problem)
    data.conditions.check_on_average()
    if data.seeding.choice is not None:
        raise InputError(
            "A Pyomo model cannot Pick whole nodes, since IPOPT has no integer variables. Pick "
            "them first: problem.replace(seeds=nc.Named(transcribe.solve(problem).seed_nodes))."
        )
    if data.limits_change:
        raise InputError(
            "A Pyomo model cannot keep to max_change between its points. Use transcribe.solve, or "
            "to_casadi."
        )
    model = pyo.ConcreteModel("campaign")
    model.t = ContinuousSet(initialize=data.breaks.tolist())
    model.nodes = pyo.Set(initialize=_indices(problem.network.nodes))
    model.groups = pyo.Set(initialize=_indices(problem.groups.names))
    columns = [(c.name, group) for c in data.channels for group in _indices(c.groups.names)]
    model.columns = pyo.Set(initialize=columns if problem.controls else list(model.groups))
    taken = [*_TAKEN.split(), *conditions.names(data)]
    states = _state_names(model, problem.model.states, taken)
    _add_seeds(model, data)
    _add_controls(model, data)
    node = _Node(data, list(model.nodes), states)
    _add_spread(model, data, dict(zip(states, problem.model.states, strict=True)), node)
    _add_spending(model, data)
    _add_value(model, data, states, node)

    gain = data.objective(model.value, model.cost)
    model.objective = pyo.Objective(expr=gain, sense=pyo.maximize)
    # Where only one control spends the budget, the bounds of u say so, and IPOPT dislikes repeats.
    if problem.budget is not None and data.fixed_control is None:
        model.budget = pyo.Constraint(expr=model.cost == problem.budget)
    model._origin = Origin(problem, states, frozenset(model.component_map()))
    conditions.add(model, data)
    return model


def room(data: ProblemData) -> Array:
    """Return each group's share of seeds per unit of its seed variable, shape (M,)."""
    shares = open_shares(data.seeding.initial, data.groups)
    return np.where(shares > 0, shares, 1)


def _add_seeds(model: Any, data: ProblemData) -> None:
    simplex, given = data.seeding.simplex, data.seeding.fixed
    model.seeds = pyo.Var(model.groups, bounds=(0, 1), doc="share that is seeded")
    if given is not None:
        shares = data.seeding.shares(given, data.groups)
        for group, share in zip(model.groups, shares.tolist(), strict=True):
            model.seeds[group].fix(share)
        return
    for group, cap in zip(model.groups, (simplex.cap * room(data)).tolist(), strict=True):
        model.seeds[group].setub(cap)
    prices = zip(model.groups, (simplex.price / room(data)).tolist(), strict=True)
    used = sum(price * model.seeds[group] for group, price in prices)
    model.seed_total = pyo.Constraint(expr=used == simplex.total)


def _add_controls(model: Any, data: ProblemData) -> None:
    if data.fixed_control is None:
        limits = list(zip(data.spending.lower.tolist(), data.spending.upper.tolist(), strict=True))
    else:
        limits = [(level, level) for level in data.fixed_control.tolist()]
    bounds = dict(zip(model.columns, limits, strict=True))

    def limited(m: Any, *index: Any) -> tuple[float, float]:
        g, t = _column_and_time(index)
        return bounds[g] if conditions.limit(data, t) else (bounds[g][0], 0.0)

    model.u = pyo.Var(model.columns, model.t, bounds=limited, doc="control")
    if data.periods is not None:
        # Collocation looks back from the end of an interval, so a period owns its end.
        ends = data.periods[1:-1].tolist()
        model.periods = pyo.RangeSet(0, len(ends))
        model.level = pyo.Var(model.columns, model.periods, doc="control in each period")

        def stepwise(m: Any, *index: Any) -> Any:
            g, t = _column_and_time(index)
            if not conditions.limit(data, t) or bounds[g][0] == bounds[g][1]:
                return pyo.Constraint.Skip
            return m.u[g, t] == m.level[g, bisect.bisect_left(ends, t)]

        model.stepwise = pyo.Constraint(model.columns, model.t, rule=stepwise)


def _column_and_time(index: tuple[Any, ...]) -> tuple[Hashable, float]:
    return index[0] if len(index) == 2 else index[:-1], index[-1]


class _Node:
    """Evaluates the node's formulas in the model's variables."""

    def __init__(self, data: ProblemData, nodes: list[Hashable], states: Sequence[str]) -> None:
        self._terms, self._states, flows = data, states, data.flows
        self._formulas = formulas_of(flows)
        self._position = {j: k for k, j in enumerate(nodes)}
        self._corners = set(data.breaks[1:].tolist())
        everyone = eye_array(len(nodes), format="csr")
        self._near = [
            _neighbours(
                nodes, csr_array(flows.layers[item.layer].matrices()[item.outgoing] @ everyone)
            )
            for item in self._formulas.sums
        ]

    def __deepcopy__(self, memo: Any) -> _Node:
        return self

    def _own(self, m: Any, j: Hashable, t: float) -> tuple[Any, ...]:
        flows, k = self._terms.flows, self._position[j]
        kind = flows.classes[k]
        x = [m.component(name)[j, t] for name in self._states]
        v = [
            float(a.gain[kind]) * m.u[m.columns.at(int(a.column[kind]) + 1), t]
            for a in flows.actions
        ]
        # A rate that jumps at the end of an interval counts with its value from before.
        rates = flows.rates(t - 1e-8 * self._terms.horizon * (t in self._corners))
        p = [
            float(rate if f is None else rate * f[k])
            for rate, f in zip(rates, flows.factors, strict=True)
        ]
        return t, x, v, p

    def __call__(self, what: str, m: Any, j: Hashable, t: float) -> list[Any]:
        """Return node j's "rates", or its "value" as a list of one."""
        functions = compiled(self._formulas, _FUNCTIONS)
        z = [
            sum(strength * functions.sent(*self._own(m, k, t))[number] for k, strength in near[j])
            for number, near in enumerate(self._near)
        ]
        return list(getattr(functions, what)(*self._own(m, j, t), z))


def _add_spread(model: Any, data: ProblemData, names: dict[str, str], node: _Node) -> None:
    """Add the equations. Of probabilities, the first is whatever the others leave."""
    flows, seeding, states = data.flows, data.seeding, list(names)
    nodes, groups = list(model.nodes), list(model.groups)
    group = {j: groups[k] for j, k in zip(nodes, data.groups.index, strict=True)}
    # Shares of seeds come on top of the initial state and the named seeds, from those still open.
    before = dict(zip(nodes, seeding.start(np.zeros(len(groups)), flows).T.tolist(), strict=True))
    odds = seeding.open / room(data)[data.groups.index] * (seeding.named is None)
    drawn = dict(zip(nodes, odds.tolist(), strict=True))

    def chance(m: Any, marked: Any, j: Hashable, t: float) -> Any:
        return sum(m.component(states[c])[j, t] for c in marked.nonzero()[0])

    def add_equations(c: int, name: str) -> None:
        def dynamics(m: Any, j: Hashable, t: float) -> Any:
            return m.component(f"d{name}_dt")[j, t] == node("rates", m, j, t)[c]

        def start(m: Any, j: Hashable) -> Any:
            moved = (c == flows.seeded) - (c == 0)
            return (
                m.component(name)[j, m.t.first()]
                == before[j][c] + moved * drawn[j] * m.seeds[group[j]]
            )

        model.add_component(f"d{name}_dt", DerivativeVar(model.component(name), wrt=model.t))
        model.add_component(f"{name}_start", pyo.Constraint(model.nodes, rule=start))
        model.add_component(f"{name}_dynamics", pyo.Constraint(model.nodes, model.t, rule=dynamics))

    def remainder(m: Any, j: Hashable, t: float) -> Any:
        return 1 - sum(m.component(name)[j, t] for name in states[1:])

    first = int(flows.probabilities)
    for name in states[first:]:
        doc = f"probability of {names[name]}" if flows.probabilities else names[name]
        model.add_component(name, pyo.Var(model.nodes, model.t, doc=doc))
    if flows.probabilities:
        model.add_component(states[0], pyo.Expression(model.nodes, model.t, rule=remainder))
    for c, name in enumerate(states[first:], start=first):
        add_equations(c, name)
    model.informed = pyo.Expression(
        model.nodes, model.t, rule=lambda m, j, t: chance(m, flows.reached, j, t)
    )
    weights = zip(nodes, data.weights.tolist(), strict=True)
    model.reach = pyo.Expression(
        expr=sum(w * model.informed[j, model.t.last()] for j, w in weights)
    )


def _add_spending(model: Any, data: ProblemData) -> None:
    """Carry the cost as a state, since Pyomo's Integral is always a trapezoid rule."""

    def rate(m: Any, t: float) -> Any:
        silent = data.budget == 0 or conditions.limit(data, t) == 0
        return sum(
            data.spending.symbolic(m.u[g, t], k, _FUNCTIONS)
            for k, g in enumerate(m.columns)
            if data.spending.upper[k] > 0 and not silent  # u**1.5 has no curvature at 0
        )

    model.spending_rate = pyo.Expression(model.t, rule=rate)
    model.spent = pyo.Var(model.t, doc="cost so far")
    model.dspent_dt = DerivativeVar(model.spent, wrt=model.t)
    model.spent_start = pyo.Constraint(expr=model.spent[model.t.first()] == 0)
    model.spent_dynamics = pyo.Constraint(
        model.t, rule=lambda m, t: m.dspent_dt[t] == m.spending_rate[t]
    )
    model.cost = pyo.Expression(expr=model.spent[model.t.last()])


def _add_value(model: Any, data: ProblemData, names: Sequence[str], node: _Node) -> None:
    """Add the states' shares, and what they earn. A running value is carried as a state."""
    states, curve, corners = data.flows.states, data.state_value, set(data.breaks[1:].tolist())
    weights = list(zip(model.nodes, data.weights.tolist(), strict=True))

    def share(m: Any, state: str, t: float) -> Any:
        return sum(w * m.component(names[states.index(state)])[j, t] for j, w in weights)

    model.share = pyo.Expression(list(states), model.t, rule=share)
    value = model.reach if data.values_reach else data.reach_value * model.reach
    if data.running_scale:

        def earning(m: Any, t: float) -> Any:
            earned = 0
            if curve is not None:
                rates = curve.at(t - 1e-8 * data.horizon * (t in corners)).tolist()
                earned += sum(
                    rate * m.share[s, t] for s, rate in zip(states, rates, strict=True) if rate
                )
            if data.value_factor:
                earned += sum(w * node("value", m, j, t)[0] for j, w in weights)
            return m.dearned_dt[t] == earned

        model.earned = pyo.Var(model.t, initialize=0.0, doc="running value so far")
        model.dearned_dt = DerivativeVar(model.earned, wrt=model.t, initialize=0.0)
        model.earned_start = pyo.Constraint(expr=model.earned[model.t.first()] == 0)
        model.earned_dynamics = pyo.Constraint(model.t, rule=earning)
        value = value + model.earned[model.t.last()]
    model.value = pyo.Expression(expr=value)


def _neighbours(nodes: list[Hashable], matrix: Any) -> dict[Hashable, list[tuple[Hashable, float]]]:
    pairs = list(zip((nodes[k] for k in matrix.indices), matrix.data.tolist(), strict=True))
    return {j: pairs[matrix.indptr[k] : matrix.indptr[k + 1]] for k, j in enumerate(nodes)}


def _indices(labels: Sequence[Hashable]) -> list[Any]:
    """Pyomo would spread a tuple over several indices, so only text and numbers are kept."""
    plain = [x if isinstance(x, str | numbers.Real) else str(x) for x in labels]
    return plain if len(set(plain)) == len(plain) else [repr(x) for x in labels]


def _state_names(model: Any, states: Sequence[str], taken: list[str]) -> tuple[str, ...]:
    """Name each state's component: `i` for "I", or `state_U` where `u` is taken."""
    lower = [state.lower() for state in states]
    return tuple(
        name
        if lower.count(name) == 1 and name not in taken and not hasattr(model, name)
        else f"state_{state}"
        for name, state in zip(lower, states, strict=True)
    )
