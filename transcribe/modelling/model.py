"""A problem in CasADi symbols, to which a user adds constraints or another objective."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from netcampaign.base import checks
from netcampaign.base.errors import Infeasible, InputError
from netcampaign.base.frozen import FrozenMapping
from netcampaign.base.piecewise import Array
from netcampaign.base.status import solving
from netcampaign.network.per_group import per_group
from netcampaign.network.per_node import located
from netcampaign.plan.scaling import Units
from netcampaign.problem.problem import Problem, checked_problem, terms_of
from netcampaign.selection.picking import best_sets
from pmp.rough import rough
from transcribe.modelling.exported import Nlp, export
from transcribe.nlp.statement import HORIZON, OWN, Statement

_NO_GROUP: Any = type("NoGroup", (), {"__repr__": lambda _: "..."})()


def to_casadi(problem: Problem) -> CasadiModel:
    """Return the problem as a model that takes your own constraints and objective.

    The model keeps the problem's budget and conditions. With `Pick`, the seeds are chosen now, for
    the problem as it stands, and the model has them as named seeds.

    Parameters
    ----------
    problem : Problem

    Returns
    -------
    CasadiModel
        Solve it with `solve_casadi`.
    """
    return CasadiModel(problem)


class CasadiModel:
    """A problem in CasADi's SX symbols. Make it with `to_casadi`.

    An expression in `t`, `u`, a `share` or a spending rate has a value at each time, and a
    constraint on it holds at all times. The others have one value for the whole plan.

    Attributes
    ----------
    problem : Problem
    t : SX
        The time.
    u : SX, shape (K,)
        The controls at time t, side by side, each in the order of its groups' names.
    controls, costs : mapping from a control's name to SX
        Its part of `u`, and its whole cost.
    spending_rate : SX
        What is spent per unit time, at time t.
    seeds : SX, shape (M,)
        The share of each group that is seeded.
    cost, reach, value : SX
        The whole cost, the reach at the deadline, and the problem's value.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, data = checked_problem(problem), terms_of(problem)
        data.conditions.check_on_average()
        if data.seeding.choice is not None:
            with solving():
                data = data.with_seed_nodes(best_sets(Units(data).scaled, rough)[0][0])
        # The statement is in natural units, and the user's symbols are multiples of its own.
        self._units = units = Units(data)
        self._statement = statement = Statement(units.scaled)
        self.t, self.u = units.time * statement.t, ca.DM(units.control) * statement.u
        self._rates = units.money / units.time * statement.rates
        self.spending_rate, self.cost = ca.sum1(self._rates), units.money * statement.cost
        self.reach, self.value = statement.reach, units.value * statement.value
        self.controls = FrozenMapping((c.name, self.u[c.columns]) for c in data.channels)
        self.costs = FrozenMapping((c.name, self._cost_of(c.columns)) for c in data.channels)
        seeding, groups = data.seeding, data.groups
        none, full = (seeding.shares(np.full(len(groups), x), groups) for x in (0.0, 1.0))
        self.seeds = ca.DM(none) + ca.DM(full - none) * statement.x

    def __repr__(self) -> str:
        names = ", ".join(item.name for item in self._statement.constraints) or "no constraints"
        return f"<CasadiModel of {self.problem!r}, with {names}>"

    @property
    def statement(self) -> Statement:
        """A copy of what has been stated so far, as the solver takes it."""
        return self._statement.copy()

    def reach_of(self, nodes: Iterable[Hashable] | None = None, *, group: Any = _NO_GROUP) -> Any:
        """Return the mean chance that some nodes, or a group's nodes, are reached by the deadline.

        Parameters
        ----------
        nodes : list of labels, optional
        group : a group's name, optional
            Give one of the two. The problem's `weights` play no part.
        """
        if (nodes is None) == (group is _NO_GROUP):
            raise InputError("reach_of takes a list of nodes, or group=name. Give one of them.")
        return self._statement.mean(self._nodes("reach_of", nodes, group))

    def share(
        self, state: str, *, group: Any = _NO_GROUP, labels: Iterable[Hashable] | None = None
    ) -> Any:
        """Return the share of the nodes that is in a state at time t.

        Parameters
        ----------
        state : str
        group : a group's name, optional
        labels : list of labels, optional
            Either gives the plain mean over those nodes. With neither, it is over all nodes, by the
            problem's `weights`.
        """
        states = self.problem.model.states
        c = states.index(checks.choice("state", state, states))
        if labels is None and group is _NO_GROUP:
            return self._statement.share(c)
        if labels is not None and group is not _NO_GROUP:
            raise InputError("share takes labels or a group. Give one of them.")
        return self._statement.mean(self._nodes("share", labels, group), c)

    def integral(self, integrand: Any) -> Any:
        """Return the integral over the horizon of an expression in t, u, rates and shares."""
        statement, integrand = self._statement, self._checked("integral", integrand)
        if integrand.numel() != 1 or ca.depends_on(integrand, statement.totals):
            raise InputError(
                "integral takes one expression in t, u, spending rates and shares. Move any reach, "
                "cost, seed or other integral outside it."
            )
        return self._units.time * statement.integral(integrand)

    def final(self, expression: Any) -> Any:
        """Return a formula in the shares, taken at the deadline."""
        statement, expression = self._statement, self._checked("final", expression)
        if ca.depends_on(expression, ca.vertcat(statement.t, statement.u, statement.rates)):
            raise InputError(
                "final takes a formula in the shares, with no t, u or spending rate. For the "
                "deadline itself, use the problem's horizon, or what free_horizon returns."
            )
        return statement.final(expression)

    def variable(
        self,
        name: str,
        lower: float | None = None,
        upper: float | None = None,
        *,
        guess: float | None = None,
    ) -> Any:
        """Return a number that the solver chooses. ``solution.variables[name]`` has its value.

        Parameters
        ----------
        name : str
        lower, upper : float, optional
        guess : float, optional
            Where the search starts. By default midway between the bounds, or 1 from a single one.
        """
        if not isinstance(name, str) or not name or name in (*self._statement.variables, HORIZON):
            raise InputError(
                f"name must be a text that no other variable has, not {name!r}. For the deadline, "
                "use free_horizon."
            )
        low = -np.inf if lower in (None, -np.inf) else checks.real("lower", lower)
        high = np.inf if upper in (None, np.inf) else checks.real("upper", upper)
        if low > high:
            raise InputError(f"lower is {low:g} and upper {high:g}. Swap them.")
        if guess is None:
            guess = (
                (low + high) / 2
                if np.isfinite([low, high]).all()
                else np.clip(0, low + 1, high - 1)
            )
        return self._statement.variable(
            name, low, high, float(np.clip(checks.real("guess", guess), low, high))
        )

    def free_horizon(self, lower: float, upper: float) -> Any:
        """Let the solver choose the deadline between two bounds, and return it.

        ``solution.problem.horizon`` is then the best one. The search starts at the problem's own.
        """
        low, high = checks.number("lower", lower, positive=True), checks.number("upper", upper)
        problem, data, time = self.problem, self._statement.data, self._units.time
        if low > high:
            raise InputError(f"lower is {low:g} and upper {high:g}. Swap them.")
        if HORIZON in self._statement.variables:
            raise InputError("The horizon is free already. Call free_horizon once.")
        limits = *(problem.state_value or {}).values(), *(problem.max_share or {}).values()
        if data.flows.varies_in_time or any(map(callable, (*limits, problem.max_spending_rate))):
            raise InputError(
                "free_horizon cannot move a rate, a value or a limit that is given as a function "
                "of "
                "time. Write it as a formula in t instead, in nc.Equations or in subject_to."
            )
        if data.budget is not None and data.fixed_control is not None:
            raise InputError(
                "free_horizon needs a budget that leaves a choice at the problem's own horizon. "
                "Start from another horizon."
            )
        bounds = low / time, high / time
        return time * self._statement.variable(HORIZON, *bounds, float(np.clip(1, *bounds)))

    def _nodes(self, where: str, nodes: Any, group: Any) -> Array:
        data = self._statement.data
        if nodes is None:
            return np.flatnonzero(self._marked(group)[data.groups.index])
        if isinstance(nodes, str | bytes) or not isinstance(nodes, Iterable):
            raise InputError(
                f"{where} takes a list of nodes: write [{nodes!r}] for that one node, or "
                f"{where}({'state, ' * (where == 'share')}group={nodes!r}) for a group."
            )
        if not (labels := list(nodes)):
            raise InputError(f"{where} got no nodes. Name at least one.")
        return located(where, labels, data.network)

    def spending_rate_of(self, group: Hashable) -> Any:
        """Return what is spent on one of the problem's groups per unit time, at time t."""
        return ca.sum1(self._rates[self._columns(group).tolist()])

    def cost_of(self, group: Hashable) -> Any:
        """Return what is spent on one of the problem's groups in all."""
        return self._cost_of(self._columns(group))

    def _columns(self, group: Hashable) -> Array:
        m, data = int(self._marked(group).argmax()), self._statement.data
        if other := next((c for c in data.channels if c.groups is not data.groups), None):
            raise InputError(
                f"Control {other.name!r} has groups of its own, so its spending cannot be told by "
                "the problem's. Use model.costs[name]."
            )
        return np.array([channel.columns.start + m for channel in data.channels])

    def _cost_of(self, columns: Any) -> Any:
        counted = np.zeros(self.u.numel())
        counted[columns] = 1
        return self._units.money * self._statement.cost_of(f"cost_{counted.argmax()}", counted)

    def _marked(self, group: Hashable) -> Array:
        if not isinstance(group, Hashable):
            raise InputError(f"A group has one name, not a {type(group).__name__}.")
        return per_group("the model", {group: 1.0}, self._statement.data.groups, 0.0)

    def subject_to(self, constraint: Any, name: str | None = None) -> str:
        """Add a constraint, and return the name under which the solution has its price.

        Parameters
        ----------
        constraint : SX
            A comparison by ``<=``, ``>=`` or ``==`` of smooth expressions, or of columns of them.
            It may jump at given times, as ``casadi.if_else(model.t < 0.5, 0, 0.04)`` does.
        name : str, optional
            By default "constraint 1", "constraint 2", and so on.

        Notes
        -----
        The price is the objective's gain per unit by which the larger side of an inequality, or
        the right side of an equation, is raised.
        """
        statement = self._statement
        taken = [item.name for item in statement.constraints]
        if name is None:
            count = 1 + sum(other not in OWN for other in taken)
            free = (f"constraint {k}" for k in range(count, 2 * count + 1))
            name = next(other for other in free if other not in taken)
        if not isinstance(name, str) or not name or name in (*taken, *OWN):
            raise InputError(f"name must be a text that no other constraint has, not {name!r}.")
        if isinstance(constraint, list | tuple):
            constraint = [self._checked("subject_to", part) for part in constraint]
            constraint = ca.vertcat(ca.SX(0, 1), *constraint)
        entries = ca.vertsplit(ca.vec(ca.densify(self._checked("subject_to", constraint))))
        left, right, equal = zip(*(_sides(entry, name) for entry in entries), strict=True)
        varying = {statement.varies(a - b) for a, b in zip(left, right, strict=True)}
        if len(set(equal)) > 1 or len(varying) > 1:
            raise InputError(
                "subject_to got a column of different kinds of constraints. Add equations, "
                "inequalities, and those that hold at all times in calls of their own."
            )
        statement.add(name, ca.vertcat(*left), ca.vertcat(*right), equal=equal[0])
        return name

    def maximize(self, objective: Any) -> None:
        """Replace the objective by one smooth expression in reaches, costs, integrals and seeds."""
        objective = self._checked("The objective", objective)
        if objective.numel() != 1 or objective.is_constant():
            raise InputError("The objective must be one expression in the model's symbols.")
        if self._statement.varies(objective):
            raise InputError(
                "The objective must have one value, so it cannot hold t, u, a share or a spending "
                "rate. Put those inside model.integral, or use model.cost for what is spent."
            )
        self._statement.objective = objective / self._units.objective

    def minimize(self, objective: Any) -> None:
        """Maximise minus this. As with a target, ``solution.objective`` is then minus it."""
        self.maximize(-self._checked("The objective", objective))

    def _checked(self, where: str, expression: Any) -> Any:
        if not isinstance(expression, ca.SX) or not expression.numel():
            raise InputError(
                f"{where} takes an expression in the model's symbols, such as model.reach or "
                f"model.u[0] <= 0.1, not {expression!r}."
            )
        statement = self._statement
        own = ca.vertcat(
            statement.t,
            statement.u,
            statement.rates,
            statement.scalars,
            statement.totals,
            *statement.shares,
        )
        known = {symbol.element_hash() for symbol in ca.symvar(own)}
        for symbol in ca.symvar(expression):
            if symbol.element_hash() not in known:
                raise InputError(
                    f"{where} got the symbol {symbol}, which is not this model's. Build the "
                    "expression from this model's own symbols."
                )
        return expression

    def nlp(
        self,
        *,
        scheme: str = "gauss",
        degree: int | None = None,
        intervals: int | ArrayLike | None = None,
        tol: float = 1e-7,
        **unknown: Any,
    ) -> Nlp:
        """Return the whole collocation NLP on one mesh, as `casadi.nlpsol` takes it.

        Parameters
        ----------
        scheme, degree, intervals
            As for `transcribe.solve`. The mesh is fixed; by default it has four intervals.
        tol : float
            The error beyond which `Nlp.solution` warns that the mesh is too coarse.
        """
        checks.no_unknown("nlp", unknown, self.nlp.__kwdefaults__ or ())
        options = {"scheme": scheme, "degree": degree, "intervals": intervals, "tol": tol}
        return export(self.problem, self.statement, self._units, **options)


def _sides(entry: Any, name: str) -> tuple[Any, Any, bool]:
    """Return the two sides of one comparison, and whether it is an equation."""
    if entry.is_zero():
        raise Infeasible(f"{name!r} is false for every plan. Remove it, or check its signs.")
    if entry.is_one():  # CasADi saw that it always holds
        return ca.SX(0), ca.SX(1), False
    if not any(entry.is_op(op) for op in (ca.OP_LE, ca.OP_LT, ca.OP_EQ)):
        raise InputError(
            f"subject_to takes one comparison by <=, >= or ==, and {str(entry)[:60]} is none. "
            "Write a range as two constraints."
        )
    return entry.dep(0), entry.dep(1), entry.is_op(ca.OP_EQ)
