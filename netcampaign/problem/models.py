"""Spreading models. Each is a declaration of its transitions, which every solver works from."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.frozen import FrozenMapping
from netcampaign.network.groups import Groups
from netcampaign.network.network import Network

Rate = float | Callable[[float], float] | Mapping[Any, float] | Sequence[float]


class _Usual(str):
    """A state that was not asked for, so that another may stand in for it."""


_S, _I = _Usual("S"), _Usual("I")


def checked_rate(name: str, value: Any, check: Callable[[str, Any], float] = checks.number) -> Any:
    """Return a number, a function of time, or a value per node as a mapping or a tuple."""
    if callable(value):
        return value
    if hasattr(value, "items"):
        return FrozenMapping(
            (label, check(f"{name}[{label!r}]", one)) for label, one in value.items()
        )
    if isinstance(value, list | tuple) or np.ndim(value):
        return tuple(check(f"{name}[{k}]", one) for k, one in enumerate(value))
    return check(name, value)


def by_node(rate: Any) -> bool:
    """Say whether a `checked_rate` is a value per node."""
    return isinstance(rate, tuple | FrozenMapping)


def _names(value: str | Sequence[str]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(value)


@dataclass(frozen=True)
class Transition:
    """One way in which a node changes its state.

    Parameters
    ----------
    source, target : str
        The states before and after.
    rate : float, function of time, or a value per node
        A value per node is a mapping from labels, or has the shape (N,). It is that of the node
        that changes. The built-in models take these too.
    by : str or sequence of str
        If given, `rate` counts once for each neighbour that is in one of these states (times the
        edge's weight). Otherwise the node changes by itself.
    outgoing : bool
        On a directed network, count the neighbours that the node informs, instead of those that
        inform it.
    name : str
        What messages and controls call the rate.
    over : Network or Groups, optional
        The layer of contact, with the same labels as the problem's network, which is the default.
        Within `Groups` everyone mixes: `rate` is multiplied by the share of the group's other
        members who are in `by`.
    """

    source: str
    target: str
    rate: Rate
    _: KW_ONLY
    by: Sequence[str] = ()
    outgoing: bool = False
    name: str = "rate"
    over: Network | Groups | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", checked_rate(self.name, self.rate))
        object.__setattr__(self, "by", _names(self.by))
        object.__setattr__(self, "outgoing", checks.flag("outgoing", self.outgoing))
        if not isinstance(self.over, Network | Groups | None):
            raise InputError(
                f"over cannot be a {type(self.over).__name__}. Give an nc.Network or nc.Groups."
            )
        if self.over is not None and not self.by:
            raise InputError(
                f"The transition {self.name!r} has a layer, but no contact. Say with by= which "
                "neighbours cause it, or leave over out."
            )
        if self.source == self.target:
            raise InputError(
                f"A transition's source and target must differ: both are {self.source!r}."
            )


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """A spreading model, declared by its transitions.

    Parameters
    ----------
    states : sequence of str
        Every node that is not a seed starts in the first.
    transitions : sequence of Transition
    seeded : str
        The state of the seeds at time 0.
    control : (str, str)
        Advertising moves nodes from the first of these states to the second; by default from S to
        I. In a model without those, the first state stands for S and `seeded` for I.
    reached : str or sequence of str
        The states that count towards the reach at the deadline; by default I.

    Attributes
    ----------
    parameters : mapping
        The rates of a built-in model. Any model's named rates are attributes: ``model.beta``.

    Examples
    --------
    >>> sei = Model(
    ...     ["S", "E", "I"],
    ...     [Transition("S", "E", 0.3, by="I"), Transition("E", "I", 2.0)],
    ...     seeded="I", control=("S", "E"), reached="I",
    ... )
    """

    states: tuple[str, ...]
    transitions: tuple[Transition, ...]
    seeded: str
    control: tuple[str, ...]
    reached: tuple[str, ...]
    parameters: FrozenMapping

    def __init__(
        self,
        states: Sequence[str],
        transitions: Sequence[Transition],
        *,
        seeded: str = "I",
        control: tuple[str, str] = (_S, _I),
        reached: str | Sequence[str] = _I,
    ) -> None:
        states = tuple(states)
        stand_in = {"S": next(iter(states), ""), "I": seeded}

        def meant(state: Any) -> Any:
            if not isinstance(state, _Usual):
                return state
            return str(state) if state in states else stand_in[state]

        control, reached = tuple(map(meant, control)), meant(reached)
        vars(self).update(
            states=states,
            transitions=tuple(transitions),
            seeded=seeded,
            control=tuple(control),
            reached=_names(reached),
            parameters=FrozenMapping(),
        )
        named = all(isinstance(state, str) for state in self.states)
        if not named or len(set(self.states)) != len(self.states) or len(self.states) < 2:
            raise InputError(f"states must be two or more different names, not {states!r}.")
        if not all(isinstance(step, Transition) for step in self.transitions):
            raise InputError("transitions must be a list of nc.Transition.")
        if len(self.control) != 2 or control[0] == control[1]:
            raise InputError(f"control must name two different states, not {control!r}.")
        if not self.reached:
            raise InputError("reached must name at least one state.")
        checks.choice("seeded", seeded, self.states[1:])
        used = [state for t in self.transitions for state in (t.source, t.target, *t.by)]
        for name, some in [("control", control), ("reached", self.reached), ("transitions", used)]:
            for state in some:
                checks.choice(f"A state in {name}", state, self.states)

    def replace(self, **changes: Rate) -> Model:
        """Return the same model with the rates of some transitions changed, by their names."""
        if not (rates := named_rates(self)):
            raise InputError("This model has no named rates. Give each Transition its own name=.")
        checks.no_unknown(type(self).__name__, changes, rates)
        if self.parameters:
            return type(self)(**{**self.parameters, **changes})
        steps = [dataclasses.replace(t, rate=changes.get(t.name, t.rate)) for t in self.transitions]
        roles = {role: getattr(self, role) for role in ("seeded", "control", "reached")}
        return Model(self.states, steps, **roles)

    def __getattr__(self, name: str) -> Any:
        if "transitions" in vars(self) and name in (rates := named_rates(self)):
            return rates[name]
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __repr__(self) -> str:
        if not self.parameters:
            steps = (
                f"{t.source}->{t.target}" + f" ({t.name})" * (t.name != "rate")
                for t in self.transitions
            )
            return f"<Model: {', '.join(steps)}>"
        shown = (
            f"{name}={'<varies>' if callable(rate) or by_node(rate) else format(rate, 'g')}"
            for name, rate in self.parameters.items()
            if rate != 0 or name != "spontaneous"
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def named_rates(model: Any) -> dict[str, Rate]:
    """Return each rate that has a name of its own, or the parameters of `Equations`."""
    if not isinstance(model, Model):
        return dict(model.parameters)
    names = [step.name for step in model.transitions]
    return {
        t.name: t.rate for t in model.transitions if names.count(t.name) == 1 and t.name != "rate"
    }


class _BuiltIn(Model):
    """Spread by contact, spontaneous conversion, and whatever further transitions a model has."""

    def _declare(
        self, states: str, reached: str, beta: Rate, spontaneous: Rate, *more: Transition
    ) -> None:
        spread = Transition("S", "I", beta, by="I", name="beta")
        conversion = Transition("S", "I", spontaneous, name="spontaneous")
        Model.__init__(self, list(states), [spread, *more, conversion], reached=list(reached))
        vars(self)["parameters"] = FrozenMapping({t.name: t.rate for t in self.transitions})


class SI(_BuiltIn):
    """The informed stay informed, and keep spreading.

    Parameters
    ----------
    beta : float, or function of time
        The rate at which an informed node informs each neighbour.
    spontaneous : float, or function of time
        The rate at which a node hears the message with no help from neighbours or campaign.
    """

    def __init__(self, beta: Rate, *, spontaneous: Rate = 0.0) -> None:
        self._declare("SI", "I", beta, spontaneous)


class SIS(_BuiltIn):
    """The informed forget at rate `gamma`, and can hear again. Reach: informed at the deadline.

    Parameters
    ----------
    beta, gamma, spontaneous : float, or function of time
    """

    def __init__(self, beta: Rate, gamma: Rate, *, spontaneous: Rate = 0.0) -> None:
        self._declare("SI", "I", beta, spontaneous, Transition("I", "S", gamma, name="gamma"))


class SIR(_BuiltIn):
    """The informed stop spreading for good at rate `gamma`. Reach: all who ever heard.

    Parameters
    ----------
    beta, gamma, spontaneous : float, or function of time
    """

    def __init__(self, beta: Rate, gamma: Rate, *, spontaneous: Rate = 0.0) -> None:
        self._declare("SIR", "IR", beta, spontaneous, Transition("I", "R", gamma, name="gamma"))


class SIRS(_BuiltIn):
    """As SIR, but the recovered become open again at rate `xi`. Reach: informed at the deadline.

    Parameters
    ----------
    beta, gamma, xi, spontaneous : float, or function of time
    """

    def __init__(self, beta: Rate, gamma: Rate, xi: Rate, *, spontaneous: Rate = 0.0) -> None:
        recovery = Transition("I", "R", gamma, name="gamma")
        waning = Transition("R", "S", xi, name="xi")
        self._declare("SIR", "I", beta, spontaneous, recovery, waning)


class MakiThompson(_BuiltIn):
    """A rumour: a spreader stops on telling someone who knows. Reach: all who ever heard.

    Parameters
    ----------
    beta, spontaneous : float, or function of time
    gamma : float, or function of time
        The rate at which a spreader (I) turns stifler (R), per neighbour that has already heard.
    """

    def __init__(self, beta: Rate, gamma: Rate, *, spontaneous: Rate = 0.0) -> None:
        stifling = Transition("I", "R", gamma, by=("I", "R"), outgoing=True, name="gamma")
        self._declare("SIR", "IR", beta, spontaneous, stifling)


# Saved files and the command line find a model by its name here.
MODELS = {model.__name__: model for model in (SI, SIS, SIR, SIRS, MakiThompson)}
