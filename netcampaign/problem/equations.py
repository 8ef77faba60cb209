"""A model given by its differential equations, as a paper prints them."""

from __future__ import annotations

import contextvars
import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.frozen import FrozenMapping
from netcampaign.formulas import tracing
from netcampaign.formulas.tracing import NEIGHBOURS, Traced, Tree
from netcampaign.network.groups import Groups
from netcampaign.network.network import Network
from netcampaign.problem.models import checked_rate

Layers = list[Network | Groups | None]
# The layers that the function being traced has named so far. None is the problem's network.
_layers: contextvars.ContextVar[Layers] = contextvars.ContextVar("layers")


def neighbours(
    formula: Any, *, over: Network | Groups | None = None, outgoing: bool = False
) -> Any:
    """Return the sum of a formula over a node's neighbours, ``A @ formula``, inside `Equations`.

    Parameters
    ----------
    formula
        In the neighbour's states, controls and parameters, and the time.
    over : Network, Populations or Groups, optional
        The layer of contact, as in `Transition`. By default the problem's network.
    outgoing : bool
        On a directed network, sum over those whom the node informs: ``A.T @ formula``.
    """
    if (layers := _layers.get(None)) is None:
        raise InputError("neighbours works only inside the functions that nc.Equations is given.")
    if not isinstance(over, Network | Groups | None):
        raise InputError(
            f"over cannot be a {type(over).__name__}. Give an nc.Network, nc.Populations or "
            "nc.Groups."
        )
    tree = tracing.tree_of(formula)
    if tracing.operands(tree, NEIGHBOURS):
        raise InputError(
            "The equations have nested neighbour sums. Make the inner sum a state of its own, or "
            "give the network of second neighbours as a layer, with over=."
        )
    if not any(over is layer for layer in layers):
        layers.append(over)
    number = next(k for k, layer in enumerate(layers) if layer is over)
    return Traced((NEIGHBOURS, tree, float(number), float(checks.flag("outgoing", outgoing))))


class _Symbols:
    """What a traced function gets as x, u or p. With no `names`, as for u, any name will do."""

    def __init__(self, letter: str, what: str, names: Sequence[str] | None) -> None:
        self._letter, self._what, self._names = letter, what, names

    def __getitem__(self, name: str) -> Traced:
        if not isinstance(name, str):
            raise InputError(
                f"Take a {self._what} by its name, as {self._letter}.name, not {name!r}."
            )
        if self._names is not None and name not in self._names:
            if not self._names:
                raise InputError(
                    f"The equations use p.{name}. Give it, as parameters={{{name!r}: ...}}."
                )
            checks.choice(f"A {self._what} that the equations use", name, self._names)
        return Traced(f"{self._letter}:{name}")

    def __getattr__(self, name: str) -> Traced:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]

    def __iter__(self) -> Iterator[Traced]:
        if self._names is None:
            raise InputError("Take each control by its name, as u.name.")
        return (self[name] for name in self._names)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Equations:
    """Any smooth equations for the states of a node, with sums over its `neighbours`.

    Parameters
    ----------
    rates : function (x, u, t, p)
        Returns a mapping from each state to its time derivative. x, u and p have the node's states,
        controls and parameters by name, as ``x.S`` or ``x["S"]``. It is called once, with symbols,
        so write it with arithmetic and NumPy's `exp`, `log`, `sqrt`, `sin`, `cos`, `tan`, `sinh`,
        `cosh` and `tanh`, and with no ``if``.
    states : sequence of str
        They are any real numbers, and start at 0 unless the problem's `initial` says otherwise.
    parameters : mapping from name to a number, a value per node, or a function of time
        A value per node is a mapping from labels, or has the shape (N,). The function may jump.
    value : function (x, u, t, p), optional
        What a node earns per unit time; below 0, what it costs. It is averaged over the nodes.
    seeded : (str, str), optional
        A seed moves from the first of these states to the second. With none, there are no seeds.
    reached : str or sequence of str, optional
        The states whose mean at the deadline is the reach, which adds to the value.

    Attributes
    ----------
    states : tuple of str
        With the state that seeds leave first.
    parameters : mapping
        They are attributes too: ``model.gamma``.
    controls : tuple of str
        The names that the problem's `controls` must have.

    Examples
    --------
    >>> def rates(x, u, t, p):
    ...     new = p.beta * (1 - u.apart) ** 2 * x.S * neighbours(x.I)
    ...     return {"S": -new, "I": new - 0.2 * x.I}
    >>> Equations(rates, ["S", "I"], parameters={"beta": 0.4}, value=lambda x, u, t, p: -x.I)
    <Equations: S, I under apart>
    """

    states: tuple[str, ...]
    rates: tuple[Tree, ...]
    value: Tree
    parameters: FrozenMapping
    layers: tuple[Network | Groups | None, ...]
    seeded: tuple[str, ...] | None
    reached: tuple[str, ...]

    def __init__(
        self,
        rates: Callable[..., Mapping[str, Any]],
        states: Sequence[str],
        *,
        parameters: Mapping[str, Any] | None = None,
        value: Callable[..., Any] | None = None,
        seeded: tuple[str, str] | None = None,
        reached: str | Sequence[str] = (),
    ) -> None:
        states = _checked_names("states", states)
        given = _checked_parameters({} if parameters is None else parameters)
        symbols = (
            _Symbols("x", "state", states),
            _Symbols("u", "control", None),
            Traced("t"),
            _Symbols("p", "parameter", list(given)),
        )
        layers: Layers = [None]
        changes = _checked_changes(_traced("rates", rates, symbols, layers), states)
        earned = 0.0 if value is None else _traced("value", value, symbols, layers)

        if seeded is not None:
            if isinstance(seeded, str) or len(set(seeded)) != 2 or len(seeded) != 2:
                raise InputError(
                    f'seeded must name two states, such as ("S", "I"), not {seeded!r}.'
                )
            seeded = (
                checks.choice("seeded", seeded[0], states),
                checks.choice("seeded", seeded[1], states),
            )
            states = seeded[0], *(state for state in states if state != seeded[0])
        reached = (reached,) if isinstance(reached, str) else tuple(reached or ())
        vars(self).update(
            states=states,
            rates=tuple(_checked_tree(f"The rate of {state}", changes[state]) for state in states),
            value=_checked_tree("value", earned),
            parameters=given,
            layers=tuple(layers),
            seeded=seeded,
            reached=tuple(checks.choice("A state in reached", name, states) for name in reached),
        )

    @property
    def controls(self) -> tuple[str, ...]:
        """The controls that the formulas use, sorted."""
        names = tracing.variables(*self.rates, self.value)
        return tuple(name.removeprefix("u:") for name in names if name.startswith("u:"))

    def replace(self, **changes: Any) -> Equations:
        """Return the same equations with some parameters changed."""
        checks.no_unknown("Equations", changes, self.parameters)
        return with_parts(self, parameters=_checked_parameters({**self.parameters, **changes}))

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("parameters", ()):
            return self.parameters[name]
        raise AttributeError(f"Equations has no attribute {name!r}")

    def __repr__(self) -> str:
        under = f" under {', '.join(self.controls)}" * bool(self.controls)
        return f"<Equations: {', '.join(self.states)}{under}>"


def with_parts(model: Equations, **parts: Any) -> Equations:
    """Return a copy with some attributes changed. Nothing is checked again."""
    other = copy.copy(model)
    vars(other).update(parts)
    return other


def from_formulas(
    states: Sequence[str], rates: Sequence[Tree], value: Tree, layers: Layers, **others: Any
) -> Equations:
    """Return the equations of some saved trees, checked like any others."""

    def traced(tree: Tree, x: Any, u: Any, t: Any, p: Any) -> Traced:
        for name in tracing.variables(tree):
            letter, _, own = name.partition(":")
            _ = t if name == "t" else {"x": x, "u": u, "p": p}[letter][own]
        for part in tracing.parts(tree):
            if isinstance(part, tuple) and part[0] == NEIGHBOURS:
                neighbours(Traced(part[1]), over=layers[int(part[2])])
        return Traced(tree)

    def all_rates(*symbols: Any) -> dict[str, Traced]:
        return {state: traced(tree, *symbols) for state, tree in zip(states, rates, strict=True)}

    model = Equations(all_rates, states, value=lambda *symbols: traced(value, *symbols), **others)
    return with_parts(model, layers=tuple(layers))


def _checked_names(what: str, names: Any) -> tuple[str, ...]:
    found = (names,) if isinstance(names, str) else tuple(names) if np.iterable(names) else ()
    if (
        not found
        or not all(isinstance(name, str) for name in found)
        or len(set(found)) < len(found)
    ):
        raise InputError(f"{what} must be one or more different names, not {names!r}.")
    return found


def _checked_parameters(parameters: Any) -> FrozenMapping:
    if not hasattr(parameters, "items") or not all(isinstance(name, str) for name in parameters):
        raise InputError('parameters must map names to values, such as {"gamma": 0.2}.')
    return FrozenMapping(
        (name, checked_rate(f"parameters[{name!r}]", value, checks.real))
        for name, value in parameters.items()
    )


def _traced(what: str, function: Any, symbols: tuple[Any, ...], layers: Layers) -> Any:
    if not callable(function):
        raise InputError(f"{what} must be a function of (x, u, t, p), not {function!r}.")
    token = _layers.set(layers)
    try:
        return function(*symbols)
    except InputError:
        raise
    except tracing.Branch as error:
        raise InputError(
            f"{what} is not one smooth formula: {error}. For a branch on a state, write a smooth "
            "step, such as (1 + np.tanh(k * (x.I - level))) / 2. For one on the time, give a "
            "parameter that is a function of time."
        ) from error
    except (TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(
            f"{what} cannot be read as a formula of (x, u, t, p): {error}. Write it with "
            "arithmetic "
            "and NumPy functions such as np.exp, and give any value per node in parameters."
        ) from error
    finally:
        _layers.reset(token)


def _checked_changes(changes: Any, states: tuple[str, ...]) -> Mapping[str, Any]:
    if not isinstance(changes, Mapping):
        raise InputError(
            f'rates must return each state\'s rate by name, such as {{"{states[0]}": ...}}, not a '
            f"{type(changes).__name__}."
        )
    for name in changes:
        checks.choice("A state that rates returns", name, states)
    if missing := [state for state in states if state not in changes]:
        raise InputError(f"rates returns no rate for {missing[0]!r}. Give one, if only 0.")
    return changes


def _checked_tree(what: str, formula: Any) -> Tree:
    try:
        tree = tracing.tree_of(formula)
    except TypeError:
        raise InputError(f"{what} must be a formula or a number, not {formula!r}.") from None
    if kinks := tracing.variables(*tracing.operands(tree, "fabs")):
        raise InputError(
            f"{what} has a kink or a branch in {kinks[0].rpartition(':')[2]}, from abs, maximum or "
            "minimum, and must be smooth. Round it off, as np.sqrt(a**2 + 1e-4) does for abs(a)."
        )
    if not all(np.isfinite(part) for part in tracing.parts(tree) if isinstance(part, float)):
        raise InputError(f"{what} holds a number that is not finite. Check its constants.")
    return tree
