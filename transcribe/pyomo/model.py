"""A problem as a Pyomo.DAE model, written in the terms of its statement."""

from __future__ import annotations

import bisect
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.sparse import csr_array

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.problem.data import ProblemData
from netcampaign.problem.problem import Problem, terms_of
from netcampaign.problem.seeding import open_shares
from transcribe.pyomo import conditions

_FUNCTIONS = SimpleNamespace(exp=pyo.exp, log=pyo.log, fabs=abs)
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
    terms = terms_of(problem)
    terms.conditions.check_on_average()
    if terms.seeding.choice is not None:
        raise InputError(
            "A Pyomo model cannot Pick whole nodes, since IPOPT has no integer variables. Pick "
            "them first: problem.replace(seeds=nc.Named(transcribe.solve(problem).seed_nodes))."
        )
    model = pyo.ConcreteModel("campaign")
    model.t = ContinuousSet(initialize=terms.breaks.tolist())
    model.nodes = pyo.Set(initialize=_indices(problem.network.nodes))
    model.groups = pyo.Set(initialize=_indices(problem.groups.names))
    columns = [(c.name, group) for c in terms.channels for group in _indices(c.groups.names)]
    model.columns = pyo.Set(initialize=columns if problem.controls else list(model.groups))
    taken = [*_TAKEN.split(), *conditions.names(terms)]
    states = _state_names(model, problem.model.states, taken)
    _add_seeds(model, terms)
    _add_controls(model, terms)
    _add_spread(model, terms, dict(zip(states, problem.model.states, strict=True)))
    _add_spending(model, terms)
    _add_value(model, terms, states)

    gain = terms.objective(model.value, model.cost)
    model.objective = pyo.Objective(expr=gain, sense=pyo.maximize)
    # Where only one control spends the budget, the bounds of u say so, and IPOPT dislikes repeats.
    if problem.budget is not None and terms.fixed_control is None:
        model.budget = pyo.Constraint(expr=model.cost == problem.budget)
    model._origin = Origin(problem, states, frozenset(model.component_map()))
    conditions.add(model, terms)
    return model


def room(terms: ProblemData) -> Array:
    """Return each group's share of seeds per unit of its seed variable, shape (M,)."""
    shares = open_shares(terms.seeding.initial, terms.groups)
    return np.where(shares > 0, shares, 1)


def _add_seeds(model: Any, terms: ProblemData) -> None:
    simplex, given = terms.seeding.simplex, terms.seeding.fixed
    model.seeds = pyo.Var(model.groups, bounds=(0, 1), doc="share that is seeded")
    if given is not None:
        shares = terms.seeding.shares(given, terms.groups)
        for group, share in zip(model.groups, shares.tolist(), strict=True):
            model.seeds[group].fix(share)
        return
    for group, cap in zip(model.groups, (simplex.cap * room(terms)).tolist(), strict=True):
        model.seeds[group].setub(cap)
    prices = zip(model.groups, (simplex.price / room(terms)).tolist(), strict=True)
    used = sum(price * model.seeds[group] for group, price in prices)
    model.seed_total = pyo.Constraint(expr=used == simplex.total)


def _add_controls(model: Any, terms: ProblemData) -> None:
    if terms.fixed_control is None:
        limits = list(
            zip(terms.spending.lower.tolist(), terms.spending.upper.tolist(), strict=True)
        )
    else:
        limits = [(level, level) for level in terms.fixed_control.tolist()]
    bounds = dict(zip(model.columns, limits, strict=True))

    def limited(m: Any, *index: Any) -> tuple[float, float]:
        g, t = _column_and_time(index)
        return bounds[g] if conditions.limit(terms, t) else (bounds[g][0], 0.0)

    model.u = pyo.Var(model.columns, model.t, bounds=limited, doc="control")
    if terms.periods is not None:
        # Collocation looks back from the end of an interval, so a period owns its end.
        ends = terms.periods[1:-1].tolist()
        model.periods = pyo.RangeSet(0, len(ends))
        model.level = pyo.Var(model.columns, model.periods, doc="control in each period")

        def stepwise(m: Any, *index: Any) -> Any:
            g, t = _column_and_time(index)
            if not conditions.limit(terms, t) or bounds[g][0] == bounds[g][1]:
                return pyo.Constraint.Skip
            return m.u[g, t] == m.level[g, bisect.bisect_left(ends, t)]

        model.stepwise = pyo.Constraint(model.columns, model.t, rule=stepwise)


def _column_and_time(index: tuple[Any, ...]) -> tuple[Hashable, float]:
    return index[0] if len(index) == 2 else index[:-1], index[-1]


def _add_spread(model: Any, terms: ProblemData, names: dict[str, str]) -> None:
    """Add the mean-field equations. The first state is whatever probability the others leave."""
    flows, seeding, states = terms.flows, terms.seeding, list(names)
    nodes, groups = list(model.nodes), list(model.groups)
    group = {j: groups[k] for j, k in zip(nodes, terms.groups.index, strict=True)}
    kind, columns = dict(zip(nodes, flows.classes.tolist(), strict=True)), list(model.columns)
    matrices = [
        csr_array(layer.matrices()[0] @ np.eye(len(nodes)))
        if layer.index is not None
        else layer.adjacency
        for layer in flows.layers
    ]
    near = [
        [_neighbours(nodes, matrix), _neighbours(nodes, matrix.T.tocsr())] for matrix in matrices
    ]
    corners = set(terms.breaks[1:].tolist())
    # Shares of seeds come on top of the initial state and the named seeds, from those still open.
    before = dict(zip(nodes, seeding.start(np.zeros(len(groups)), flows).T.tolist(), strict=True))
    odds = seeding.open / room(terms)[terms.groups.index] * (seeding.named is None)
    drawn = dict(zip(nodes, odds.tolist(), strict=True))

    def chance(m: Any, marked: Any, j: Hashable, t: float) -> Any:
        return sum(m.component(states[c])[j, t] for c in marked.nonzero()[0])

    def added(m: Any, r: int, sender: bool, j: Hashable, t: float) -> Any:
        acting = (a for a in flows.actions if (a.transition, a.sender) == (r, sender))
        return sum(float(a.gain[kind[j]]) * m.u[columns[a.column[kind[j]]], t] for a in acting)

    def flow(m: Any, r: int, j: Hashable, t: float) -> Any:
        # A rate that jumps at the end of an interval counts with its value from before.
        rate = float(flows.rates(t - 1e-8 * terms.horizon * (t in corners))[r])
        rate += added(m, r, False, j, t)
        if flows.contact[r]:
            met = near[flows.layer[r]][int(flows.outgoing[r])][j]
            forces = {k: strength * chance(m, flows.by[r], k, t) for k, strength in met}
            rate = rate * sum(forces.values()) + sum(
                added(m, r, True, k, t) * forces[k] for k in forces
            )
        return m.component(states[flows.source[r]])[j, t] * rate

    def add_equations(c: int, name: str) -> None:
        signs: Any = 1 * (flows.target == c) - (flows.source == c)

        def dynamics(m: Any, j: Hashable, t: float) -> Any:
            change = sum(int(signs[r]) * flow(m, r, j, t) for r in signs.nonzero()[0])
            return m.component(f"d{name}_dt")[j, t] == change

        def start(m: Any, j: Hashable) -> Any:
            seeded = drawn[j] * m.seeds[group[j]] if c == flows.seeded else 0
            return m.component(name)[j, m.t.first()] == before[j][c] + seeded

        model.add_component(f"d{name}_dt", DerivativeVar(model.component(name), wrt=model.t))
        model.add_component(f"{name}_start", pyo.Constraint(model.nodes, rule=start))
        model.add_component(f"{name}_dynamics", pyo.Constraint(model.nodes, model.t, rule=dynamics))

    def remainder(m: Any, j: Hashable, t: float) -> Any:
        return 1 - sum(m.component(name)[j, t] for name in states[1:])

    for name in states[1:]:
        doc = f"probability of {names[name]}"
        model.add_component(name, pyo.Var(model.nodes, model.t, doc=doc))
    model.add_component(states[0], pyo.Expression(model.nodes, model.t, rule=remainder))
    for c, name in enumerate(states[1:], start=1):
        add_equations(c, name)
    model.informed = pyo.Expression(
        model.nodes, model.t, rule=lambda m, j, t: chance(m, flows.reached, j, t)
    )
    weights = zip(nodes, terms.weights.tolist(), strict=True)
    model.reach = pyo.Expression(
        expr=sum(w * model.informed[j, model.t.last()] for j, w in weights)
    )


def _add_spending(model: Any, terms: ProblemData) -> None:
    """Carry the cost as a state, since Pyomo's Integral is always a trapezoid rule."""

    def rate(m: Any, t: float) -> Any:
        silent = terms.budget == 0 or conditions.limit(terms, t) == 0
        return sum(
            terms.spending.symbolic(m.u[g, t], k, _FUNCTIONS)
            for k, g in enumerate(m.columns)
            if terms.spending.upper[k] > 0 and not silent  # u**1.5 has no curvature at 0
        )

    model.spending_rate = pyo.Expression(model.t, rule=rate)
    model.spent = pyo.Var(model.t, doc="cost so far")
    model.dspent_dt = DerivativeVar(model.spent, wrt=model.t)
    model.spent_start = pyo.Constraint(expr=model.spent[model.t.first()] == 0)
    model.spent_dynamics = pyo.Constraint(
        model.t, rule=lambda m, t: m.dspent_dt[t] == m.spending_rate[t]
    )
    model.cost = pyo.Expression(expr=model.spent[model.t.last()])


def _add_value(model: Any, terms: ProblemData, names: Sequence[str]) -> None:
    """Add the states' shares, and what they earn. A running value is carried as a state."""
    states, curve, corners = terms.flows.states, terms.state_value, set(terms.breaks[1:].tolist())
    weights = list(zip(model.nodes, terms.weights.tolist(), strict=True))

    def share(m: Any, state: str, t: float) -> Any:
        return sum(w * m.component(names[states.index(state)])[j, t] for j, w in weights)

    model.share = pyo.Expression(list(states), model.t, rule=share)
    value = model.reach if terms.values_reach else terms.reach_value * model.reach
    if curve is not None:

        def earning(m: Any, t: float) -> Any:
            rates = curve.at(t - 1e-8 * terms.horizon * (t in corners)).tolist()
            return m.dearned_dt[t] == sum(
                rate * m.share[s, t] for s, rate in zip(states, rates, strict=True) if rate
            )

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
