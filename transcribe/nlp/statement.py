"""An optimal control problem in Bolza form: an objective and constraints in CasADi symbols."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.meanfield.capping import limits
from netcampaign.network.network import head_counts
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
# The name of the free scalar that stretches time.
HORIZON = "horizon"


@dataclass(frozen=True, eq=False)
class Constraint:
    """``left <= right``, or if `equal` ``left == right``, between two columns of expressions.

    A `limit` gives, for an array of times, what adds to the right side. It may be infinite.
    """

    name: str
    left: Any
    right: Any
    equal: bool = False
    limit: Callable[[Array], Array] | None = None


class Sum(NamedTuple):
    """A symbol for a weighted sum over some nodes.

    With a `state`, it sums that state at time t or, if `final`, at the deadline. With none, it sums
    the chances of being reached by the deadline, and if `running` adds the problem's running value.
    """

    symbol: Any
    nodes: Array
    weights: Array
    state: int | None = None
    running: bool = False
    final: bool = False

    @property
    def varies(self) -> bool:
        """Whether it has a value at each time: a share."""
        return self.state is not None and not self.final


class Variable(NamedTuple):
    """A free scalar, with its bounds and the value that it starts from."""

    symbol: Any
    lower: float
    upper: float
    guess: float


class Statement:
    """The symbols of a problem, and what is asked of them. The states enter only through `sums`.

    Attributes
    ----------
    t : SX
    u, rates : SX, shape (M,)
        The controls and what each costs per unit time, ``g_m(u_m)``, at time t.
    x : SX, shape (S,)
        The seed variables, between the two `seed_bounds`.
    variables : dict from a name to Variable
        One called HORIZON is the deadline, as a multiple of the problem's.
    sums : dict of Sum
    costs : dict of (symbol, which columns count, shape (M,))
    integrals : list of (symbol, integrand)
    objective : SX
        What is maximised.
    """

    def __init__(self, data: ProblemData) -> None:
        simplex, fixed = data.seeding.simplex, data.seeding.fixed
        self.data = data
        self.t = ca.SX.sym("t")
        self.u = ca.SX.sym("u", len(data.effect))
        self.rates = ca.SX.sym("spending_rate", len(data.effect))
        self.x = ca.SX.sym("x", len(simplex.cap))
        self.seed_bounds = (0 * simplex.cap, simplex.cap) if fixed is None else (fixed, fixed)
        self.variables: dict[str, Variable] = {}
        self.sums: dict[Hashable, Sum] = {}
        self.costs: dict[Hashable, tuple[Any, Array]] = {}
        self.integrals: list[tuple[Any, Any]] = []
        self.constraints: list[Constraint] = []

        self.reach = self.value = self.sum("reach", None, data.weights)
        if data.final_weights is not data.weights or data.running_scale:
            self.value = self.sum("value", None, data.final_weights, running=True)
        if not data.value_scale:
            self.value = ca.SX(0)
        self.cost = self.cost_of("cost", np.ones(len(data.effect)))
        self.objective = self._own_objective = data.objective(self.value, self.cost)
        self._add_conditions()

    def _add_conditions(self) -> None:
        """The simplex, the budget and the problem's conditions are rows like any other."""
        data, conditions = self.data, self.data.conditions
        if data.seeding.fixed is None:
            simplex = data.seeding.simplex
            self.add(SIMPLEX, ca.dot(simplex.price.tolist(), self.x), simplex.total, equal=True)
        if data.budget is not None and data.fixed_control is None:
            self.add(BUDGET, self.cost, data.budget, equal=True)
        if conditions.cap is not None:
            self.add(CAP, ca.sum1(self.rates), 0, limit=lambda t: limits(data, t)[..., None])
        if conditions.floors is not None:
            floored = np.flatnonzero(conditions.floors)
            reached = [self.mean(np.flatnonzero(data.groups.index == m)) for m in floored]
            self.add(FLOORS, conditions.floors[floored], ca.vertcat(*reached))
        if conditions.target is not None:
            self.add(TARGET, conditions.target, self.reach)
        if conditions.ceiling is not None:
            shares = [self.share(c) for c in conditions.ceiling.states]
            self.add(CEILING, ca.vertcat(*shares), 0, limit=conditions.ceiling)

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
        entry = Sum(ca.SX.sym(name), nodes, weights, state, running)
        return self.sums.setdefault(key, entry).symbol

    def share(self, state: int) -> Any:
        """Return the symbol for the weighted share of all nodes that is in a state at time t."""
        return self.sum(f"share_{state}", None, self.data.weights, state)

    def mean(self, nodes: Array, state: int | None = None) -> Any:
        """Return the symbol for these nodes' mean chance of being reached, or in `state` at t."""
        nodes = np.sort(nodes)
        heads = head_counts(self.data.network)[nodes]
        return self.sum(f"mean_{len(self.sums)}", nodes, heads / heads.sum(), state)

    def final(self, expression: Any) -> Any:
        """Return an expression with its shares taken at the deadline."""
        for key, entry in list(self.sums.items()):
            if entry.varies and ca.depends_on(expression, entry.symbol):
                at_end = entry._replace(symbol=ca.SX.sym(f"final_{entry.symbol}"), final=True)
                at_end = self.sums.setdefault(("final", key), at_end)
                expression = ca.substitute(expression, entry.symbol, at_end.symbol)
        return expression

    def cost_of(self, name: str, counted: Array) -> Any:
        """Return the symbol for the whole cost of some columns."""
        return self.costs.setdefault(counted.tobytes(), (ca.SX.sym(name), counted))[0]

    def integral(self, integrand: Any) -> Any:
        """Return the symbol for the integral of an expression over the horizon."""
        self.integrals.append((ca.SX.sym(f"integral_{len(self.integrals)}"), integrand))
        return self.integrals[-1][0]

    def variable(self, name: str, lower: float, upper: float, guess: float) -> Any:
        """Return the symbol of a new free scalar."""
        self.variables[name] = Variable(ca.SX.sym(name), lower, upper, guess)
        return self.variables[name].symbol

    def add(
        self,
        name: str,
        left: Any,
        right: Any,
        *,
        equal: bool = False,
        limit: Callable[[Array], Array] | None = None,
    ) -> None:
        """Require ``left <= right``, or their equality."""
        left = ca.SX(left)
        right = ca.SX(right) + ca.SX.zeros(left.shape)
        self.constraints.append(Constraint(name, left, right, equal, limit))

    @property
    def shares(self) -> list[Any]:
        """The symbols of the sums that vary in time."""
        return [entry.symbol for entry in self.sums.values() if entry.varies]

    @property
    def scalars(self) -> Any:
        """The symbols of the free scalars, as a column."""
        return ca.vertcat(ca.SX(0, 1), *(item.symbol for item in self.variables.values()))

    @property
    def totals(self) -> Any:
        """The symbols that follow from the whole plan, and the seeds, as a column."""
        sums = [entry.symbol for entry in self.sums.values() if not entry.varies]
        others = [symbol for symbol, _ in (*self.costs.values(), *self.integrals)]
        return ca.vertcat(self.x, *sums, *others)

    def varies(self, expression: Any) -> bool:
        """Say whether an expression has a value at each time, and not just one."""
        return bool(ca.depends_on(expression, ca.vertcat(self.t, self.u, self.rates, *self.shares)))

    @property
    def has_own_objective(self) -> bool:
        """Whether the objective is still the problem's."""
        return self.objective is self._own_objective

    @property
    def is_the_problems(self) -> bool:
        """Whether it is what `data` says, with nothing of a user's own."""
        own_rows = all(item.name in OWN for item in self.constraints)
        return own_rows and self.has_own_objective and not self.variables

    def copy(self) -> Statement:
        """Return a statement in the same symbols that can be changed apart from this one."""
        other = copy.copy(self)
        for name in ("variables", "sums", "costs", "constraints", "integrals"):
            setattr(other, name, copy.copy(getattr(self, name)))
        return other
