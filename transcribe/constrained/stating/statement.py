"""An objective and constraints in CasADi symbols. A problem's own conditions are stated so too."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.problem.conditions import Cap
from netcampaign.problem.data import ProblemData

# The names of a problem's own constraints.
SIMPLEX, BUDGET, CAP, FLOORS, TARGET = OWN = (
    "seed_fraction",
    "budget",
    "max_spending_rate",
    "min_reach",
    "target",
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


class Statement:
    """The symbols of a problem, and what is asked of them.

    The states enter only through `sums`: weighted sums of the nodes' chances at the deadline.

    Attributes
    ----------
    t : SX
    u, rates : SX, shape (M,)
        The controls and what each costs per unit time, ``g_m(u_m)``, at time t.
    x : SX, shape (S,)
        The seed variables.
    leeway : SX
        By how much the constraints give way. It is held at 0 unless `elastic`.
    sums : dict of (symbol, positions of the nodes, their weights)
    costs : dict of (symbol, which groups count, shape (M,))
    objective : SX
        What is maximised.
    """

    def __init__(self, terms: ProblemData) -> None:
        size, simplex = len(terms.groups), terms.seeding.simplex
        self.terms, self.elastic = terms, False
        self.t, self.elastic_slack = ca.SX.sym("t"), ca.SX.sym("leeway")
        self.u, self.rates = ca.SX.sym("u", size), ca.SX.sym("spending_rate", size)
        self.x = ca.SX.sym("x", len(simplex.cap))
        self.sums: dict[Hashable, tuple[Any, Array, Array]] = {}
        self.costs: dict[Hashable, tuple[Any, Array]] = {}
        self.constraints: list[Constraint] = []
        self.reach = self.sum("reach", np.arange(len(terms.final_weights)), terms.final_weights)
        self.cost = self.cost_of("cost", np.ones(size))
        self.objective = terms.objective(self.reach, self.cost)

        conditions = terms.conditions
        if terms.seeding.fixed is None:
            self.add(SIMPLEX, ca.dot(ca.DM(simplex.price), self.x), simplex.total, equal=True)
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

    def sum(self, name: str, nodes: Array, weights: Array) -> Any:
        """Return the symbol for a weighted sum of these nodes' chances of being reached."""
        key = nodes.tobytes(), weights.tobytes()
        return self.sums.setdefault(key, (ca.SX.sym(name), nodes, weights))[0]

    def mean(self, nodes: Array) -> Any:
        """Return the symbol for the mean chance that these nodes are reached."""
        weights = np.full(len(nodes), 1 / len(nodes))
        return self.sum(f"reach_{len(self.sums)}", np.sort(nodes), weights)

    def cost_of(self, name: str, counted: Array) -> Any:
        """Return the symbol for the whole cost of some groups."""
        return self.costs.setdefault(counted.tobytes(), (ca.SX.sym(name), counted))[0]

    def add(
        self, name: str, left: Any, right: Any, *, equal: bool = False, limit: Cap | None = None
    ) -> None:
        """Require ``left <= right``, or their equality."""
        self.constraints.append(Constraint(name, ca.SX(left), ca.SX(right), equal, limit))

    def varies(self, expression: Any) -> bool:
        """Say whether an expression has a value at each time, and not just one."""
        return bool(ca.depends_on(expression, ca.vertcat(self.t, self.u, self.rates)))

    def copy(self) -> Statement:
        """Return a statement in the same symbols that can be changed apart from this one."""
        other = copy.copy(self)
        other.sums, other.costs = dict(self.sums), dict(self.costs)
        other.constraints = list(self.constraints)
        return other
