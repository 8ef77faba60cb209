"""Pontryagin's conditions of a problem, derived from its formulas and printed as a paper would."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from sympy import Eq, Function, IndexedBase, Sum, Symbol

from netcampaign.base.piecewise import Piecewise
from netcampaign.dynamics.formulas import TIME, WEIGHT, NeighbourSum, formulas_of
from netcampaign.formulas.symbolic import to_sympy
from netcampaign.problem.equation_arrays import EquationFlows
from netcampaign.problem.problem import Problem, terms_of
from pmp.printing import as_latex, as_text

# Node j and its neighbour k; and the group m of a control.
J, K, M, N = sympy.symbols("j k m N", integer=True)
T, HORIZON = sympy.symbols("t T", real=True)
W, SHARE = IndexedBase("w"), IndexedBase("p")


@dataclass(frozen=True, repr=False)
class Conditions:
    """The necessary conditions. Print it; a notebook shows it typeset.

    Attributes
    ----------
    hamiltonian : sympy.Eq
    states, costates, transversality, switching, control_law : tuple of sympy.Eq
        For node j, or for a control's group m. ``dot(x)`` is a time derivative.
    notes : tuple of str
        What the symbols mean.
    """

    hamiltonian: Any
    states: tuple[Any, ...]
    costates: tuple[Any, ...]
    transversality: tuple[Any, ...]
    switching: tuple[Any, ...]
    control_law: tuple[Any, ...]
    notes: tuple[str, ...]

    @property
    def _sections(self) -> dict[str, tuple[Any, ...]]:
        return {
            "Hamiltonian": (self.hamiltonian,),
            "State equations": self.states,
            "Costate equations": self.costates,
            "Transversality conditions": self.transversality,
            "Control law": self.switching + self.control_law,
        }

    @property
    def latex(self) -> str:
        """The conditions as one ``aligned`` environment."""
        lines = []
        for title, equations in self._sections.items():
            lines.append(rf"& \text{{{title}}}")
            lines += [rf"& \quad {as_latex(equation)}" for equation in equations]
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def __repr__(self) -> str:
        lines = []
        for title, equations in self._sections.items():
            lines += [title, *(f"  {as_text(equation)}" for equation in equations)]
        return "\n".join([*lines, "where", *(f"  {note}" for note in self.notes)])

    def _repr_latex_(self) -> str:
        return f"$${self.latex}$$"


def conditions(problem: Problem) -> Conditions:
    """Derive the Hamiltonian, the costate equations, their end values and the control law.

    Parameters
    ----------
    problem : Problem

    Returns
    -------
    Conditions
        Print it, or take its `latex`. Its parts are SymPy equations.
    """
    return _Derivation(problem).conditions()


class _Derivation:
    """Puts the user's names into the node's formulas, and differentiates them."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.data = problem, terms_of(problem)
        flows = self.data.flows
        self.formulas = formulas = formulas_of(flows)
        self.notes = ["A[j, k] is how much node j hears node k, and w[j] is its weight"]
        self.states = [IndexedBase(name) for name in flows.states]
        self.controls = [
            IndexedBase(c.name if problem.controls or not flows.probabilities else "u")
            for c in self.data.channels
        ]
        # Probabilities sum to 1, so the first state needs no equation and no costate.
        self.free = range(int(flows.probabilities), flows.n_states)
        single = len(self.free) == 1
        self.costates = {
            c: IndexedBase("lambda" if single else f"lambda_{flows.states[c]}") for c in self.free
        }
        if flows.probabilities:
            self.notes.append(
                f"{flows.states[0]}[j] = 1 - {' - '.join(f'{s}[j]' for s in flows.states[1:])}"
            )

        # The node's part of H, in the formulas' symbols but for the controls, which get their own.
        self.levels = sympy.symbols(f"level:{len(self.controls)}", real=True)
        self.given = dict(zip(formulas.v, self._actions(), strict=True))
        self.values = [
            self._of_time(f"c_{state}", self._state_value(c))
            for c, state in enumerate(flows.states)
        ]
        self.parameters = self._parameters()
        own = formulas.hamiltonian + WEIGHT * sum(
            c * x for c, x in zip(self.values, formulas.x, strict=True)
        )
        if (ceiling := self.data.conditions.ceiling) is not None:
            for c in ceiling.states:
                own -= WEIGHT * Function(f"eta_{flows.states[c]}")(T) * formulas.x[c]
            self.notes.append("eta(t) >= 0 is the price of a max_share, and 0 where that has room")
        unused = {formulas.costates[c]: 0 for c in range(flows.n_states) if c not in self.free}
        self.node = own.xreplace(self.given | unused)

    def _state_value(self, c: int) -> Any:
        return (self.problem.state_value or {}).get(self.data.flows.states[c], 0)

    @staticmethod
    def _of_time(name: str, value: Any) -> Any:
        return (
            Function(name)(T)
            if callable(value)
            else sympy.nsimplify(value, rational=False)
            if value in (0, 1, -1)
            else sympy.Float(value)
        )

    def _actions(self) -> list[Any]:
        """Return what each action gives a node, in the levels of the controls."""
        found: list[Any] = []
        for action in self.data.flows.actions:
            k = next(
                k for k, c in enumerate(self.data.channels) if action.column[0] < c.columns.stop
            )
            if np.ptp(action.gain) > 0:
                found.append(Symbol(f"effect:{len(found)}") * self.levels[k])
            else:
                found.append(self._of_time("", float(action.gain[0])) * self.levels[k])
        return found

    def _parameters(self) -> list[Any]:
        """Return each parameter as a number, or as a function from a node to its symbol."""
        flows = self.data.flows
        if isinstance(flows, EquationFlows):
            names = list(flows.model.parameters)
        else:
            given = [step.name for step in flows.transitions]
            names = [
                name if given.count(name) == 1 and name != "rate" else f"r_{r + 1}"
                for r, name in enumerate(given)
            ]
        found: list[Any] = []
        for name, curve, factor in zip(names, flows.curves, flows.factors, strict=False):
            if factor is not None:
                found.append(IndexedBase(name))
            elif isinstance(curve, Piecewise):
                found.append(Function(name)(T))
            elif curve == 0 and flows.probabilities:  # a transition that only a control makes
                found.append(sympy.S.Zero)
            else:
                found.append(Symbol(name))
                self.notes.append(f"{name} = {curve:g}")
        return found + [sympy.S.One] * (len(flows.curves) - len(found))

    def _weight(self, item: NeighbourSum, hearer: Any, sender: Any) -> Any:
        matrix = IndexedBase(f"A_{item.layer + 1}" if item.layer else "A")
        return matrix[sender, hearer] if item.outgoing else matrix[hearer, sender]

    def at(
        self, formula: Any, node: Any = J, others: tuple[Any, ...] = (K, Symbol("l", integer=True))
    ) -> Any:
        """Write a formula for one node, with its sums over the `others` spelt out."""
        formulas, (other, *rest) = self.formulas, others or (None,)
        names = {TIME: T, WEIGHT: W[node]}
        names |= {x: state[node] for x, state in zip(formulas.x, self.states, strict=True)}
        names |= {formulas.costates[c]: costate[node] for c, costate in self.costates.items()}
        names |= {level: u[node] for level, u in zip(self.levels, self.controls, strict=True)}
        names |= {
            Symbol(f"effect:{k}"): IndexedBase(f"e_{k + 1}")[node] for k in range(len(formulas.v))
        }
        for p, parameter in zip(formulas.p, self.parameters, strict=True):
            names[p] = parameter[node] if isinstance(parameter, IndexedBase) else parameter
        for z, pull, item in zip(formulas.z, formulas.pulls, formulas.sums, strict=True):
            if formula.has(z):
                sent = self.at(item.sent.xreplace(self.given), other, tuple(rest))
                names[z] = Sum(self._weight(item, node, other) * sent, (other, 1, N))
            if formula.has(pull):
                worth = self.at(sympy.factor_terms(self.node.diff(z)), other, tuple(rest))
                common, own = worth.as_independent(other, as_Add=False)
                names[pull] = common * Sum(self._weight(item, other, node) * own, (other, 1, N))
        return formula.xreplace(names)

    def _slope(self, c: int) -> Any:
        """Return dH/dx of state c. A rise in a probability comes out of the first state."""
        x, slope = self.formulas.x, self.node.diff(self.formulas.x[c])
        return slope - self.node.diff(x[0]) if self.data.flows.probabilities else slope

    def _cost(self, k: int) -> Any:
        """Return the cost per head of control k, as a formula in its level."""
        cost, level = self.data.channels[k].control.cost, self.levels[k]
        total = sympy.S.Zero
        for columns, _, parts in self.data.spending.formulas[k : k + 1]:
            for name, (factor, formula) in zip(
                "ab"[-len(parts) :] if hasattr(cost, "b") else "a", parts, strict=True
            ):
                per_head = factor / self.data.spending.shares[columns]
                label = name if len(self.controls) == 1 else f"{name}_{self.controls[k]}"
                alike = np.ptp(per_head) <= 1e-12 * per_head.max()
                if per_head.any():
                    total += (Symbol(label) if alike else IndexedBase(label)[M]) * to_sympy(
                        formula.tree, {"u": level}
                    )
                    self.notes += [f"{label} = {per_head[0]:g}"] * bool(alike)
        return total

    def _price(self) -> Any:
        price = sympy.S.One
        if self.data.budget is not None:
            price = Symbol("mu")
            self.notes.append("mu is the price at which the budget is spent")
        if self.data.conditions.cap is not None:
            price += Function("nu")(T)
            self.notes.append(
                "nu(t) >= 0 is the price of max_spending_rate, and 0 where that has room"
            )
        return price

    def _law(self, k: int, paid: Any) -> tuple[list[Any], Any]:
        """Return the sums that the law of control k needs, and the law."""
        level, channel, u = self.levels[k], self.data.channels[k], self.controls[k][M]
        suffix = "" if len(self.controls) == 1 else f"_{self.controls[k]}"
        phi, psi = IndexedBase(f"phi{suffix}")[M], IndexedBase(f"psi{suffix}")[M]
        members, slope = Function("sum_over_group"), self.node.diff(level)
        bounds = [
            self._of_time("", float(side[0])) if (side == side[0]).all() else IndexedBase(name)[M]
            for name, side in (("min_control", channel.lower), ("max_control", channel.upper))
        ]

        def over_group(formula: Any) -> Any:
            return members(self.at(sympy.factor_terms(formula)))

        # Through a sum, a node's own slope may hang on its neighbours' controls.
        if (bend := slope.diff(level)).has(level):
            sums, gain = [Eq(phi, over_group(slope))], None
        else:
            sums, gain = [Eq(phi, over_group(slope.xreplace({level: 0})))], phi
            if bend != 0:
                sums, gain = [*sums, Eq(psi, over_group(-bend))], phi - psi * level
        marginal = paid.diff(level)
        if gain is None or (gain - marginal).diff(level).has(level):
            self.notes.append(
                f"{u} has no closed form, and stays at a bound where its equation has no root"
            )
            return sums, Eq(
                marginal.xreplace({level: u}),
                (phi if gain is None else gain).xreplace({level: u}),
                evaluate=False,
            )
        rest, steepness = (gain - marginal).xreplace({level: 0}), (marginal - gain).diff(level)
        if steepness == 0:
            self.notes.append(f"where neither case holds for a while, {u} follows a singular arc")
            return sums, Eq(
                u, sympy.Piecewise((bounds[1], rest > 0), (bounds[0], rest < 0)), evaluate=False
            )
        return sums, Eq(u, Function("clip")(rest / steepness, *bounds))

    def _final(self, c: int) -> Any:
        data, flows = self.data, self.data.flows
        counts = flows.reached[c] - flows.reached[0] * flows.probabilities
        worth = W[J] * (
            Symbol("rho")
            if data.conditions.target is not None
            else self._of_time("", round(data.reach_value, 12))
        )
        if data.conditions.floors is not None:
            worth += IndexedBase("kappa")[J]
        return Eq(Function("at_end")(self.costates[c][J]), int(counts) * worth)

    def conditions(self) -> Conditions:
        formulas, data, dot = self.formulas, self.data, Function("dot")
        price = self._price()
        paid = [price * SHARE[M] * self._cost(k) for k in range(len(self.controls))]
        own = self.at(self.node.xreplace(dict.fromkeys(formulas.pulls, 0)))
        hamiltonian = Sum(own, (J, 1, N))
        for cost, level, u in zip(paid, self.levels, self.controls, strict=True):
            if cost != 0:
                hamiltonian -= Function("sum_over_groups")(cost.xreplace({level: u[M]}))
        laws = [self._law(k, cost) for k, cost in enumerate(paid) if data.channels[k].upper.any()]

        self.notes.append("a control at node j is that of its group m, whose share of all is p[m]")
        if any(np.ptp(action.gain) > 0 for action in data.flows.actions):
            self.notes.append("e[j] is a control's effect on node j, and 0 outside its audience")
        if data.conditions.target is not None:
            self.notes.append("rho >= 0 is the price of the target")
        if data.conditions.floors is not None:
            self.notes.append(
                "kappa[j] >= 0 is the price of its group's min_reach, times j's share of the group"
            )
        if data.periods is not None:
            self.notes.append("with steps, the control law holds for each period's means")
        if data.limits_change:
            self.notes.append("the control law holds only where max_change has room")
        return Conditions(
            hamiltonian=Eq(Symbol("H"), hamiltonian),
            states=tuple(
                Eq(dot(self.states[c][J]), self.at(formulas.rates[c].xreplace(self.given)))
                for c in self.free
            ),
            costates=tuple(
                Eq(dot(self.costates[c][J]), self.at(-self._slope(c))) for c in self.free
            ),
            transversality=tuple(self._final(c) for c in self.free),
            switching=tuple(part for sums, _ in laws for part in sums),
            control_law=tuple(law for _, law in laws),
            notes=tuple(self.notes),
        )
