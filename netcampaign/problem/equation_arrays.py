"""`Equations` and their controls as arrays, in the place of a model's `Flows`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.formulas import symbolic, tracing
from netcampaign.network.network import Network
from netcampaign.problem.controls import BoundControl
from netcampaign.problem.equations import Equations
from netcampaign.problem.model_arrays import Flows, action_of, classes_of, layers_of, rates_of


class EquationFlows(Flows):
    """Each action gives the nodes one control, and the curves are the parameters.

    One last curve is the pace: how much of the user's time passes in one unit of the solver's. It
    multiplies the rates, the value and the time, so a change of units changes no formula.

    Attributes
    ----------
    model : Equations
    control_names : tuple of str
        What the formulas call each action.
    """

    probabilities = False
    is_si = False

    def __init__(
        self, model: Equations, horizon: float, network: Network, channels: Sequence[BoundControl]
    ) -> None:
        self.model, self.transitions = model, ()
        self.states, self.n_states = model.states, len(model.states)
        self.seeded = 0 if model.seeded is None else model.states.index(model.seeded[1])
        self.control = 0, self.seeded
        self.reached = np.array([state in model.reached for state in model.states], dtype=float)
        named = [("The layer in neighbours", over) for over in model.layers]
        self.layers, self.layer = layers_of(named, network, self._summed_layers())
        parameters = [*model.parameters.items(), ("pace", 1.0)]
        self.curves, self.factors = rates_of(parameters, horizon, network, checks.real)
        self.classes, members = classes_of(channels)
        self.control_names = tuple(channel.name for channel in channels)
        self.actions = [
            action_of(k, 1.0, channel, index)
            for k, (channel, index) in enumerate(zip(channels, members, strict=True))
        ]
        _check_controls(model, channels)

    def _summed_layers(self) -> set[int]:
        parts = (
            part for tree in (*self.model.rates, self.model.value) for part in tracing.parts(tree)
        )
        return {int(p[2]) for p in parts if isinstance(p, tuple) and p[0] == tracing.NEIGHBOURS}

    def scaled(self, time: float, control: Array) -> Flows:
        """Return these equations for other units of time and of each control, (K,)."""
        other = self._copy()
        *parameters, pace = self.curves
        assert not isinstance(pace, Piecewise)
        other.curves = [
            c.scaled(1 / time, 1.0) if isinstance(c, Piecewise) else c for c in parameters
        ]
        other.curves.append(pace * time)
        other.actions = [a._replace(gain=a.gain * control[a.column]) for a in self.actions]
        return other

    def value_size(self, first: Array, weights: Array, typical: Array, horizon: float) -> float:
        """Return about what the running value comes to, from the states at time 0, (C, N).

        It is taken with no control and with a `typical` one, (K,), and 1 if that tells nothing.
        """
        import sympy

        sizes = [0.0]
        for t, u in [(0.0, 0 * typical), (0.0, typical), (horizon / 2, typical)]:
            known = {"t": t} | {f"x:{name}": x for name, x in zip(self.states, first, strict=True)}
            for name, action in zip(self.control_names, self.actions, strict=True):
                known[f"u:{name}"] = action.rate(u)[self.classes]
            for name, p, factor in zip(
                self.model.parameters, self.rates(t), self.factors, strict=False
            ):
                known[f"p:{name}"] = p if factor is None else p * factor
            symbols = {name: sympy.Symbol(f"a{k}") for k, name in enumerate(known)}
            # For a size, a node's neighbours may as well be like itself.
            value = symbolic.to_sympy(self.model.value, symbols, lambda sent, *_: sent)
            with np.errstate(all="ignore"):
                function = symbolic.function_of(list(symbols.values()), [value], np)
                (found,) = function(*map(np.asarray, known.values()))
            sizes.append(float(np.nan_to_num(np.abs(found) * weights, posinf=0).sum()))
        return horizon * max(sizes) or 1.0


def _check_controls(model: Equations, channels: Sequence[BoundControl]) -> None:
    names = [channel.name for channel in channels]
    if missing := [name for name in model.controls if name not in names]:
        raise InputError(
            f"The equations use the control {missing[0]!r}, and controls has only "
            f"{', '.join(map(repr, names))}. Add it, as {missing[0]!r}: nc.Control(), or mend its "
            "name."
        )
    for channel in channels:
        if channel.name not in model.controls and channel.upper.any():
            raise InputError(
                f"The control {channel.name!r} is in no equation. Use it there, as "
                f"u.{channel.name}, or leave it out."
            )
        if channel.control.on is not None or channel.control.sender:
            raise InputError(
                f"Control {channel.name!r} has on= or sender=, which are for transitions. "
                "Equations "
                "say by themselves where a control acts, so leave those out."
            )
