"""A model and its controls as arrays: the table that solvers and the simulation work from."""

from __future__ import annotations

import copy
import functools
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from netcampaign.base import checks
from netcampaign.base.errors import AccuracyWarning, InputError, outside_level
from netcampaign.base.piecewise import Array, Piecewise, approximate
from netcampaign.network.groups import Groups
from netcampaign.network.layers import Layer
from netcampaign.network.network import Network
from netcampaign.network.per_node import node_values
from netcampaign.problem.controls import BoundControl
from netcampaign.problem.models import Model, Transition, by_node


class Action(NamedTuple):
    """What one control adds to one transition's rate: ``gain * u[column]``, for each of Q classes.

    The class is that of the node that changes or, with `sender`, that of each of its neighbours.
    """

    transition: int
    sender: bool
    column: Array
    gain: Array

    def rate(self, u: Array) -> Array:
        """Return the added rate, shape (..., Q), for controls of shape (..., K)."""
        return self.gain * u.take(self.column, axis=-1)


class Flows:
    """The R transitions of a model with C states, but for those that never happen.

    Transition r moves node j from `source[r]` to `target[r]` at the rate ``rates(t)[r]``, plus what
    its `actions` add. If `contact[r]`, that counts once per neighbour in a state of `by[r]`, in the
    layer ``layers[layer[r]]``, which `outgoing[r]` transposes.

    Attributes
    ----------
    transitions : tuple of Transition
        The model's, and last its `control` move if that is used and none of them makes it.
    source, target, layer : ndarray of int, shape (R,)
    by : ndarray, shape (R, C)
    contact, outgoing : ndarray of bool, shape (R,)
    layers : list of Layer
        The first is the problem's network.
    curves : list of float or Piecewise
        The rates. A user's function of time is held as a piecewise polynomial.
    factors : list of ndarray of shape (N,), or None
        What multiplies each curve, where a rate differs by node.
    corners : ndarray
        The times at which a rate jumps or has a kink.
    classes : ndarray of int, shape (N,)
        Nodes of one class get the same from every control. With one control, these are its groups.
    actions : list of Action
    control : (int, int)
        The model's own move.
    seeded : int
    reached : ndarray, shape (C,)
    is_si : bool
        Whether the model is SI, its controls only advertise, and more informed nodes are never
        worse. Hazard coordinates and the optimality bounds then hold.
    probabilities : bool
        Whether the states are the chances of a person, and sum to 1.
    """

    probabilities = True

    def __init__(
        self,
        model: Model,
        horizon: float,
        network: Network,
        channels: Sequence[BoundControl],
        monotone: bool = True,
    ) -> None:
        states, number = model.states, model.states.index
        steps, named = _controlled(model, channels)
        kept = [r for r, step in enumerate(steps) if step.rate != 0 or any(r in n for n in named)]
        self.transitions = steps = tuple(steps[r] for r in kept)
        self.states, self.n_states = states, len(states)
        self.source = np.array([number(t.source) for t in steps], dtype=np.intp)
        self.target = np.array([number(t.target) for t in steps], dtype=np.intp)
        self.by = np.array([[s in t.by for s in states] for t in steps], dtype=float)
        self.contact = np.array([bool(t.by) for t in steps], dtype=bool)
        self.outgoing = np.array([t.outgoing for t in steps], dtype=bool)
        overs = [(f"The layer of {step.name!r}", step.over) for step in steps]
        self.layers, self.layer = layers_of(overs, network, np.flatnonzero(self.contact))
        self.control = number(model.control[0]), number(model.control[1])
        self.seeded = number(model.seeded)
        self.reached = np.array([s in model.reached for s in states], dtype=float)
        self.curves, self.factors = rates_of([(t.name, t.rate) for t in steps], horizon, network)
        self.classes, members = classes_of(channels)
        self.actions = [
            action_of(kept.index(r), gain, channel, index)
            for channel, gains, index in zip(channels, named, members, strict=True)
            for r, gain in gains.items()
        ]
        self._check_signs(channels)
        self.is_si = (
            monotone
            and not self.varies_by_node
            and self.reached.tolist() == [0, 1]
            and all(
                t.source == states[0] and t.by in ((), states[1:]) and not t.outgoing for t in steps
            )
            and all(not self.contact[a.transition] and a.gain.min() >= 0 for a in self.actions)
        )

    @property
    def varies_by_node(self) -> bool:
        """Whether any rate differs by node."""
        return any(factor is not None for factor in self.factors)

    @property
    def varies_in_time(self) -> bool:
        """Whether any rate is a user's function of time."""
        return bool(self._varying)

    @functools.cached_property
    def corners(self) -> Array:
        """The times at which a rate jumps or has a kink."""
        return np.unique(np.concatenate([[], *(c.corners for _, c in self._varying)]))

    @functools.cached_property
    def _varying(self) -> list[tuple[int, Piecewise]]:
        return [(r, c) for r, c in enumerate(self.curves) if isinstance(c, Piecewise)]

    @functools.cached_property
    def _steady(self) -> Array:
        return np.array([0.0 if isinstance(c, Piecewise) else c for c in self.curves])

    def rates(self, t: ArrayLike) -> Array:
        """Return the rates with no control, at a time or an array of times: (*t.shape, R)."""
        single = isinstance(t, float)
        rates = self._steady.copy() if single else np.zeros((*np.shape(t), 1)) + self._steady
        for r, curve in self._varying:
            rate = curve.at(t) if isinstance(t, float) else curve(t)
            rates[..., r] = np.maximum(rate, 0) if self.probabilities else rate
        return rates

    def fastest_rate(self) -> float:
        """Return the most that any transition's rate can be with no control."""
        everyone = np.ones(len(self.classes))
        contacts = np.array([(layer.matrices()[0] @ everyone).max() for layer in self.layers])
        largest = np.array([c.values.max() if isinstance(c, Piecewise) else c for c in self.curves])
        largest *= np.array([1.0 if factor is None else factor.max() for factor in self.factors])
        return float((largest * np.where(self.contact, contacts[self.layer], 1)).max())

    def advertising(self, u: Array) -> Array:
        """Return the rate, (..., Q), at which controls, (..., K), inform each class in SI."""
        first, *others = (action.rate(u) for action in self.actions)
        return sum(others, first)

    def exposure(self, columns: int) -> Any:
        """Return `advertising` as a sparse matrix, (K, Q)."""
        column, gain = (np.concatenate([action[k] for action in self.actions]) for k in (2, 3))
        classes = np.arange(size := len(self.actions[0].gain))
        return csr_array((gain, (column, np.tile(classes, len(self.actions)))), (columns, size))

    @functools.cached_property
    def si_sums(self) -> Array:
        """The matrix, (R, L + 1), that turns `rates` into `si_rates`."""
        layers = [self.contact & (self.layer == k) for k in range(len(self.layers))]
        return np.array([*layers, ~self.contact], dtype=float).T

    def si_rates(self, t: ArrayLike) -> Array:
        """Return SI's beta in each of L layers, then its spontaneous rate: (*t.shape, L + 1)."""
        return self.rates(t) @ self.si_sums

    def _copy(self) -> Flows:
        other = copy.copy(self)
        for name in ("corners", "_varying", "_steady"):
            vars(other).pop(name, None)
        return other

    def scaled(self, time: float, control: Array) -> Flows:
        """Return these flows for other units of time and of each control, (K,)."""
        other = self._copy()
        other.curves = [
            c.scaled(1 / time, time) if isinstance(c, Piecewise) else c * time for c in self.curves
        ]
        other.actions = [a._replace(gain=a.gain * control[a.column] * time) for a in self.actions]
        return other

    def renumbered(self, network: Network, order: Array) -> Flows:
        """Return these flows on `network`, whose node j is the present one's ``order[j]``."""
        other = self._copy()
        other.classes = self.classes[order]
        other.factors = [None if factor is None else factor[order] for factor in self.factors]
        others = (layer.renumbered(network, order) for layer in self.layers[1:])
        other.layers = [Layer("network", network, network), *others]
        return other

    def _check_signs(self, channels: Sequence[BoundControl]) -> None:
        lower = np.concatenate([channel.lower for channel in channels])
        upper = np.concatenate([channel.upper for channel in channels])
        for r in {action.transition for action in self.actions if action.gain.min() < 0}:
            curve, sides = self.curves[r], [0.0, 0.0]
            least = curve.values.min() if isinstance(curve, Piecewise) else curve
            least *= 1.0 if (factor := self.factors[r]) is None else factor.min()
            for a in self.actions:
                if a.transition == r:
                    worst = np.where(a.gain < 0, upper[a.column], lower[a.column])
                    sides[a.sender] = sides[a.sender] + a.gain * worst
            if (lowest := least + np.min(sides[0]) + np.min(sides[1])) < -1e-12 * least:
                name = self.transitions[r].name
                blamed = [c.name for c in channels if (c.control.on or {}).get(name, 0) < 0]
                raise InputError(
                    f"Control {' and '.join(map(repr, blamed))} can take the rate {name!r} from "
                    f"{least:g} to {lowest:g}, and a rate cannot be negative. Give a max_control "
                    "at which it is still at least 0."
                )


def _controlled(
    model: Model, channels: Sequence[BoundControl]
) -> tuple[tuple[Transition, ...], list[dict[int, float]]]:
    """Return the transitions, and for each channel its gain on some of them, by their position."""
    steps = model.transitions
    own = (r for r, t in enumerate(steps) if (t.source, t.target) == model.control and not t.by)
    move = next(own, len(steps))
    names, named = [step.name for step in steps], []
    steps += (Transition(model.control[0], model.control[1], 0.0, name="control"),)
    for channel in channels:
        on, where = channel.control.on, f"Control {channel.name!r}"
        for name in on or ():
            checks.choice(f"{where}: a transition in on", name, dict.fromkeys(names))
            if names.count(name) > 1:
                raise InputError(
                    f"{where} names {name!r}, as {names.count(name)} transitions are called. Give "
                    "each a name of its own, with Transition(..., name=)."
                )
        named.append({move: 1.0} if on is None else {names.index(n): g for n, g in on.items()})
        alone = [steps[r].name for r in named[-1] if not steps[r].by]
        if channel.control.sender and alone:
            what = "advertising" if on is None else f"the transition {alone[0]!r}"
            raise InputError(
                f"{where} has sender=True, but {what} needs no contact, so it has no sender. Name "
                "in on only transitions that have by=, or leave sender out."
            )
    return steps, named


def layers_of(
    named: Sequence[tuple[str, Any]], network: Network, used: Iterable[int]
) -> tuple[list[Layer], Array]:
    """Return the distinct layers, and the number of each that is named. Some are `used`."""
    layers = {id(network): Layer("network", network, network)}
    for name, over in named:
        if isinstance(over, Groups) and network.sizes is not None:
            raise InputError(
                f"{name} is Groups, within which persons mix. Give populations their layer as "
                "another nc.Populations, with its own contacts."
            )
        if over is not None and id(over) not in layers:
            layers[id(over)] = Layer(name, over, network)
    numbers = [0 if over is None else list(layers).index(id(over)) for _, over in named]
    found = list(layers.values())
    for k in used:
        layer = found[numbers[k]]
        if layer.is_empty and (layer.index is not None or network.n_nodes == 1):
            warnings.warn(
                f"{named[k][0]} leaves each node alone, so nothing spreads over it: a node is one "
                "person, who does not meet themselves. If a node stands for many, use "
                "nc.Populations.",
                AccuracyWarning,
                stacklevel=outside_level(),
            )
    return found, np.array(numbers, dtype=np.intp)


def rates_of(
    named: Sequence[tuple[str, Any]],
    horizon: float,
    network: Network,
    check: Callable[[str, Any], float] = checks.number,
) -> tuple[list[float | Piecewise], list[Array | None]]:
    """Return each rate as a curve in time, and as a factor for each node if it has one."""
    curves = [
        1.0 if by_node(rate) else as_curve(name, rate, horizon, check) for name, rate in named
    ]
    return curves, [
        node_values(name, rate, network) if by_node(rate) else None for name, rate in named
    ]


def classes_of(channels: Sequence[BoundControl]) -> tuple[Array, list[Array]]:
    """Return each node's class, and for each channel the group of each class."""
    if len(channels) == 1 and channels[0].control.audience is None:
        return channels[0].index, [np.arange(len(channels[0].groups))]
    classes = np.zeros_like(channels[0].index)
    for channel in channels:
        combined = classes * (len(channel.groups) + 1) + channel.index
        _, first, classes = np.unique(combined, return_index=True, return_inverse=True)
    return classes, [channel.index[first] for channel in channels]


def action_of(transition: int, gain: float, channel: BoundControl, group: Array) -> Action:
    column = channel.columns.start + np.minimum(group, len(channel.groups) - 1)
    gains = gain * np.append(channel.effect, 0.0)[group]
    return Action(transition, channel.control.sender, column, gains)


def as_curve(
    name: str, value: Any, horizon: float, check: Callable[[str, Any], float] = checks.number
) -> float | Piecewise:
    """Return a number as it is, and a function of time as a piecewise polynomial."""
    if not callable(value):
        return value
    if isinstance(value, Piecewise):  # from a saved solution
        if value.breaks[-1] == horizon:
            return value
        checks.number(f"With a saved {name}, horizon", horizon, most=value.breaks[-1])
        least = 0.0 if check is checks.number else -np.inf
        return approximate(name, lambda t: np.maximum(value.at(t), least), horizon)
    return approximate(name, lambda t: np.array(check(f"{name}({t:.6g})", value(t))), horizon)
