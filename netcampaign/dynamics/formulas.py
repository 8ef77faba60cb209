"""One node's rates as formulas, and the derivatives of its Hamiltonian.

    x' = f(t, x, v, p, z),    z_l = A_l @ sent_l(t, x, v, p)

x are the node's states, v what the controls give it, p its parameters, and z the sums over its
neighbours. With the costates lambda, the node's weight w, and ``pull_l = A_l.T @ dH/dz_l``,

    H = lambda . f + w * value + pull . sent

The last term is what the node's state is worth to those who listen to it. So ``lambda' = -dH/dx``,
and the switching function is dH/dv, summed over the nodes that a control reaches.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy

from netcampaign.formulas.symbolic import function_of, to_sympy
from netcampaign.formulas.tracing import Tree
from netcampaign.problem.equation_arrays import EquationFlows
from netcampaign.problem.model_arrays import Flows


class NeighbourSum(NamedTuple):
    """The sum of `sent` over a node's neighbours in a layer, or over those it informs."""

    sent: Any
    layer: int
    outgoing: bool


def symbols(letter: str, count: int) -> tuple[Any, ...]:
    """Return numbered symbols. No name of a user's ever becomes code."""
    return tuple(sympy.Symbol(f"{letter}{k}", real=True) for k in range(count))


TIME, WEIGHT = sympy.symbols("t w", real=True)


@dataclass(frozen=True)
class NodeFormulas:
    """The equations of one node, in the symbols `x`, `v`, `p`, `z` and `TIME`.

    Attributes
    ----------
    rates : tuple of expressions
        The time derivative of each state.
    value : expression
        What the node earns per unit time, apart from the problem's `state_value`.
    sums : tuple of NeighbourSum
    n_controls, n_parameters : int
        There is one control for each of the model's actions, and one parameter for each curve.
    """

    rates: tuple[Any, ...]
    value: Any
    sums: tuple[NeighbourSum, ...]
    n_controls: int
    n_parameters: int

    @property
    def x(self) -> tuple[Any, ...]:
        """The states."""
        return symbols("x", len(self.rates))

    @property
    def v(self) -> tuple[Any, ...]:
        """What the controls give the node."""
        return symbols("v", self.n_controls)

    @property
    def p(self) -> tuple[Any, ...]:
        """The parameters."""
        return symbols("p", self.n_parameters)

    @property
    def z(self) -> tuple[Any, ...]:
        """The sums over the neighbours."""
        return symbols("z", len(self.sums))

    @property
    def costates(self) -> tuple[Any, ...]:
        """One for each state."""
        return symbols("lam", len(self.rates))

    @property
    def pulls(self) -> tuple[Any, ...]:
        """What a unit that the node sends is worth to its listeners, for each sum."""
        return symbols("pull", len(self.sums))

    @functools.cached_property
    def hamiltonian(self) -> Any:
        """The node's part of the Hamiltonian, apart from costs and `state_value`."""
        changes = sum(lam * rate for lam, rate in zip(self.costates, self.rates, strict=True))
        heard = sum(pull * item.sent for pull, item in zip(self.pulls, self.sums, strict=True))
        return changes + WEIGHT * self.value + heard

    @functools.cached_property
    def affine(self) -> bool:
        """Whether the Hamiltonian is a straight line in the controls, as in every `Model`."""
        sent = {z: item.sent for z, item in zip(self.z, self.sums, strict=True)}
        # A sum varies with the controls as its summand does.
        whole = (self.hamiltonian).subs({z: z + formula for z, formula in sent.items()})
        return not any(whole.diff(v).has(*self.v) for v in self.v)

    def needed(self, wanted: frozenset[int]) -> list[int]:
        """Return the states that are `wanted`, with all that they and the value depend on."""
        found = set(wanted) | self._states_in(self.value)
        while more := set().union(*(self._states_in(self.rates[c]) for c in found)) - found:
            found |= more
        return sorted(found)

    def _states_in(self, formula: Any) -> set[int]:
        used = set(formula.free_symbols)
        for z, item in zip(self.z, self.sums, strict=True):
            if z in used:
                used |= item.sent.free_symbols
        return {c for c, x in enumerate(self.x) if x in used}


class Compiled:
    """The formulas as functions of arrays, or of the symbols of another library.

    Each returns a list. An entry that does not depend on the arguments is a plain number.
    """

    def __init__(self, formulas: NodeFormulas, library: Any) -> None:
        self.formulas = formulas
        self._library = library
        self._own = [TIME, formulas.x, formulas.v, formulas.p]
        self._forward = [*self._own, formulas.z]
        self._backward = [*self._forward, formulas.costates, WEIGHT]

    def _function(self, arguments: list[Any], formulas: Any) -> Callable[..., list[Any]]:
        return function_of(arguments, list(formulas), self._library)

    def _gradient(self, by: tuple[Any, ...]) -> list[Any]:
        # Collected by the costates' factors, a flow costs one product and not two.
        slopes = (self.formulas.hamiltonian.diff(symbol) for symbol in by)
        return [sympy.factor_terms(slope) for slope in slopes]

    @functools.cached_property
    def sent(self) -> Callable[..., list[Any]]:
        """``(t, x, v, p)`` to what the node sends into each sum."""
        return self._function(self._own, (item.sent for item in self.formulas.sums))

    @functools.cached_property
    def rates(self) -> Callable[..., list[Any]]:
        """``(t, x, v, p, z)`` to the rate of each state."""
        return self._function(self._forward, self.formulas.rates)

    @functools.cached_property
    def decays(self) -> Callable[..., list[Any]]:
        """``(t, x, v, p, z)`` to ``-df_c/dx_c``: how fast each state damps itself."""
        pairs = zip(self.formulas.rates, self.formulas.x, strict=True)
        return self._function(self._forward, (-rate.diff(x) for rate, x in pairs))

    @functools.cached_property
    def susceptibilities(self) -> Callable[..., list[Any]]:
        """``(t, x, v, p, z)`` to the square of ``|df/dz|``: how much each sum moves the node."""
        rates = self.formulas.rates
        squares = (sum(rate.diff(z) ** 2 for rate in rates) for z in self.formulas.z)
        return self._function(self._forward, squares)

    @functools.cached_property
    def value(self) -> Callable[..., list[Any]]:
        """``(t, x, v, p, z)`` to the running value, as a list of one."""
        return self._function(self._forward, [self.formulas.value])

    @functools.cached_property
    def by_sums(self) -> Callable[..., list[Any]]:
        """``(t, x, v, p, z, lambda, w)`` to dH/dz."""
        return self._function(self._backward, self._gradient(self.formulas.z))

    @functools.cached_property
    def by_states(self) -> Callable[..., list[Any]]:
        """``(t, x, v, p, z, lambda, w, pull)`` to dH/dx."""
        arguments = [*self._backward, self.formulas.pulls]
        return self._function(arguments, self._gradient(self.formulas.x))

    @functools.cached_property
    def by_controls(self) -> Callable[..., list[Any]]:
        """``(t, x, v, p, z, lambda, w, pull)`` to dH/dv."""
        arguments = [*self._backward, self.formulas.pulls]
        return self._function(arguments, self._gradient(self.formulas.v))

    @functools.cached_property
    def by_controls_twice(self) -> Callable[..., list[Any]]:
        """The arguments of `by_controls` to the second derivative of H by each control."""
        arguments = [*self._backward, self.formulas.pulls]
        return self._function(
            arguments, (self.formulas.hamiltonian.diff(v, 2) for v in self.formulas.v)
        )


@functools.lru_cache(256)
def compiled(formulas: NodeFormulas, library: Any = np) -> Compiled:
    """Return the formulas as functions, with `exp`, `log` and the like taken from `library`."""
    return Compiled(formulas, library)


def formulas_of(flows: Flows) -> NodeFormulas:
    """Return the formulas of a problem's model."""
    if isinstance(flows, EquationFlows):
        model = flows.model
        names = model.states, flows.control_names, tuple(model.parameters)
        return _as_printed(model.rates, model.value, names, tuple(flows.layer.tolist()))
    transitions = tuple(
        (
            int(flows.source[r]),
            int(flows.target[r]),
            tuple(np.flatnonzero(flows.by[r]).tolist()),
            int(flows.layer[r]),
            bool(flows.outgoing[r]),
        )
        for r in range(len(flows.source))
    )
    actions = tuple((action.transition, action.sender) for action in flows.actions)
    return _mass_action(flows.n_states, transitions, actions)


class _Sums:
    """Gives each distinct sum over the neighbours its symbol."""

    def __init__(self) -> None:
        self.found: list[NeighbourSum] = []

    def __call__(self, item: NeighbourSum) -> Any:
        if item not in self.found:
            self.found.append(item)
        return symbols("z", len(self.found))[self.found.index(item)]


@functools.lru_cache(256)
def _as_printed(
    rates: tuple[Tree, ...],
    value: Tree,
    names: tuple[tuple[str, ...], ...],
    layers: tuple[int, ...],
) -> NodeFormulas:
    """Return the formulas of `Equations`, given its states', controls' and parameters' names."""
    states, controls, parameters = names
    *p, pace = symbols("p", len(parameters) + 1)
    known = {"t": pace * TIME}
    known |= zip((f"x:{name}" for name in states), symbols("x", len(states)), strict=True)
    known |= zip((f"u:{name}" for name in controls), symbols("v", len(controls)), strict=True)
    known |= zip((f"p:{name}" for name in parameters), p, strict=True)
    sums = _Sums()

    def neighbours(sent: Any, layer: int, outgoing: bool) -> Any:
        return sums(NeighbourSum(sent, layers[layer], outgoing))

    *changes, earned = (pace * to_sympy(tree, known, neighbours) for tree in (*rates, value))
    return NodeFormulas(tuple(changes), earned, tuple(sums.found), len(controls), len(p) + 1)


@functools.lru_cache(256)
def _mass_action(
    n_states: int, transitions: tuple[Any, ...], actions: tuple[tuple[int, bool], ...]
) -> NodeFormulas:
    """Return the formulas of a `Model`. Its rates are parameters, so like models share them."""
    x = symbols("x", n_states)
    v = symbols("v", len(actions))
    p = symbols("p", len(transitions))
    neighbours = _Sums()

    def added(side: tuple[int, bool]) -> Any:
        return sum(level for level, action in zip(v, actions, strict=True) if action == side)

    rates = [sympy.S.Zero] * n_states
    for r, (source, target, by, layer, outgoing) in enumerate(transitions):
        force = p[r] + added((r, False))
        if by:
            infectious = sum(x[c] for c in by)
            force *= neighbours(NeighbourSum(infectious, layer, outgoing))
            if (r, True) in actions:
                force += neighbours(NeighbourSum(added((r, True)) * infectious, layer, outgoing))
        flow = force * x[source]
        rates[source] -= flow
        rates[target] += flow
    return NodeFormulas(tuple(rates), sympy.S.Zero, tuple(neighbours.found), len(v), len(p))
