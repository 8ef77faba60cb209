"""An optimal control problem in Bolza form: an objective and constraints in CasADi symbols."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.problem.conditions import Cap
from netcampaign.problem.data import ProblemData

# The names of a problem's own constraints.
SIMPLEX, BUDGET, CAP, FLOORS, TARGET, CEILING = OWN = (
    "seed_fraction",
    "budget",
    "max_spending_rate",
    "min_reach",
    "target",
    "max_share",
)


@dataclass(frozen=True, eq=False)
class Constraint:
    """``left <= right``, or if `equal` ``left == right``, between two columns of expressions.

    A `limit` is a curve in time that adds to the right side.
    """

    name: str
    left: Any
    right: Any
    equal: bool = False
    limit: Cap | None = None


class Sum(NamedTuple):
    """A symbol for a weighted sum over some nodes.

    It sums their chances of being in `state` at time t or, with no state, of being reached by the
    deadline. If `running`, the problem's running value is added.
    """

    symbol: Any
    nodes: Array
    weights: Array
    state: int | None = None
    running: bool = False


class Statement:
    """The symbols of a problem, and what is asked of them. The states enter only through `sums`.

    Attributes
    ----------
    t : SX
    u, rates : SX, shape (M,)
        The controls and what each costs per unit time, ``g_m(u_m)``, at time t.
    x : SX, shape (S,)
        The seed variables, between the two `seed_bounds`.
    elastic_slack : SX
        By how much the constraints give way. It is held at 0 unless `elastic`.
    sums : dict of Sum
    costs : dict of (symbol, which columns count, shape (M,))
    integrals : list of (symbol, integrand)
    objective : SX
        What is maximised.
    """

    def __init__(self, terms: ProblemData) -> None:
        size, simplex, fixed = len(terms.effect), terms.seeding.simplex, terms.seeding.fixed
        self.terms, self.elastic = terms, False
        self.t, self.elastic_slack = ca.SX.sym("t"), ca.SX.sym("slack")
        self.u, self.rates = ca.SX.sym("u", size), ca.SX.sym("spending_rate", size)
        self.x = ca.SX.sym("x", len(simplex.cap))
        self.seed_bounds = (0 * simplex.cap, simplex.cap) if fixed is None else (fixed, fixed)
        self.sums: dict[Hashable, Sum] = {}
        self.costs: dict[Hashable, tuple[Any, Array]] = {}
        self.integrals: list[tuple[Any, Any]] = []
        self.constraints: list[Constraint] = []
        self.reach = self.value = self.sum("reach", None, terms.weights)
        if terms.final_weights is not terms.weights or terms.state_value is not None:
            self.value = self.sum("value", None, terms.final_weights, running=True)
        if not terms.value_scale:
            self.value = ca.SX(0)
        self.cost = self.cost_of("cost", np.ones(size))
        self.objective = self._own_objective = terms.objective(self.value, self.cost)

        conditions = terms.conditions
        if fixed is None:
            self.add(
                SIMPLEX, ca.dot(ca.DM(simplex.price.tolist()), self.x), simplex.total, equal=True
            )
        if terms.budget is not None and terms.fixed_control is None:
            self.add(BUDGET, self.cost, terms.budget, equal=True)
        if conditions.cap is not None:
            self.add(CAP, ca.sum1(self.rates), 0, limit=conditions.cap)
        if conditions.floors is not None:
            floored = np.flatnonzero(conditions.floors)
            reached = [self.mean(np.flatnonzero(terms.groups.index == m)) for m in floored]
            self.add(FLOORS, conditions.floors[floored], ca.vertcat(*reached))
        if conditions.target is not None:
            self.add(TARGET, conditions.target, self.reach)
        if conditions.ceiling is not None:
            limited = np.flatnonzero(np.isfinite(conditions.ceiling))
            shares = [self.share(c) for c in limited.tolist()]
            self.add(CEILING, ca.vertcat(*shares), conditions.ceiling[limited])

    def sum(
        self,
        name: str,
        nodes: Array | None,
        weights: Array,
        state: int | None = None,
        *,
        running: bool = False,
    ) -> Any:
        """Return the symbol of a `Sum` over some nodes, or with the problem's weights over all."""
        key = name if nodes is None else (nodes.tobytes(), state)
        nodes = np.arange(len(weights)) if nodes is None else nodes
        return self.sums.setdefault(
            key, Sum(ca.SX.sym(name), nodes, weights, state, running)
        ).symbol

    def share(self, state: int) -> Any:
        """Return the symbol for the weighted share of all nodes that is in a state at time t."""
        return self.sum(f"share_{state}", None, self.terms.weights, state)

    def mean(self, nodes: Array, state: int | None = None) -> Any:
        """Return the symbol for these nodes' mean chance of being reached, or in `state` at t."""
        weights = np.full(len(nodes), 1 / len(nodes))
        return self.sum(f"mean_{len(self.sums)}", np.sort(nodes), weights, state)

    def cost_of(self, name: str, counted: Array) -> Any:
        """Return the symbol for the whole cost of some columns."""
        return self.costs.setdefault(counted.tobytes(), (ca.SX.sym(name), counted))[0]

    def integral(self, integrand: Any) -> Any:
        """Return the symbol for the integral of an expression over the horizon."""
        self.integrals.append((ca.SX.sym(f"integral_{len(self.integrals)}"), integrand))
        return self.integrals[-1][0]

    def add(
        self, name: str, left: Any, right: Any, *, equal: bool = False, limit: Cap | None = None
    ) -> None:
        """Require ``left <= right``, or their equality."""
        self.constraints.append(Constraint(name, ca.SX(left), ca.SX(right), equal, limit))

    @property
    def shares(self) -> list[Any]:
        """The symbols of the sums that vary in time."""
        return [entry.symbol for entry in self.sums.values() if entry.state is not None]

    @property
    def totals(self) -> Any:
        """The symbols that have one value for the whole plan, as a column."""
        sums = (entry.symbol for entry in self.sums.values() if entry.state is None)
        return ca.vertcat(
            self.x, *sums, *(pair[0] for pair in (*self.costs.values(), *self.integrals))
        )

    def varies(self, expression: Any) -> bool:
        """Say whether an expression has a value at each time, and not just one."""
        return bool(ca.depends_on(expression, ca.vertcat(self.t, self.u, self.rates, *self.shares)))

    @property
    def is_the_problems(self) -> bool:
        """Whether it is what `terms` says, with nothing of a user's own."""
        own = all(item.name in OWN for item in self.constraints)
        return own and self.objective is self._own_objective

    def copy(self) -> Statement:
        """Return a statement in the same symbols that can be changed apart from this one."""
        other = copy.copy(self)
        other.sums, other.costs = dict(self.sums), dict(self.costs)
        other.constraints, other.integrals = list(self.constraints), list(self.integrals)
        return other
