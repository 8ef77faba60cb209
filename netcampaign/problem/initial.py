"""Where the nodes stand at time 0, before any seed."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.frozen import FrozenMapping, frozen
from netcampaign.base.piecewise import Array
from netcampaign.network.network import Network
from netcampaign.network.per_node import located, node_values
from netcampaign.problem.equations import Equations
from netcampaign.problem.models import Model, checked_rate
from netcampaign.problem.seeds import checked_labels


def checked_initial(initial: Any, model: Model | Equations) -> Mapping[str, Any] | None:
    """Return, per state, a number, a tuple of labels, a mapping from labels, or an array."""
    if initial is None:
        return None
    if not hasattr(initial, "items"):
        raise InputError(
            f"initial must say who is in which state, such as "
            f'{{"{model.states[-1]}": ["ann", "bob"]}}.'
        )
    parts = {}
    for state, part in initial.items():
        checks.choice("A state in initial", state, model.states)
        name = f"initial[{state!r}]"
        if isinstance(model, Equations):
            parts[state] = _checked_amounts(name, part)
        elif isinstance(part, float | np.floating):
            parts[state] = checks.number(name, part, most=1)
        else:
            parts[state] = checked_part(name, part)
    return FrozenMapping(parts)


def _checked_amounts(name: str, part: Any) -> Any:
    """As `checked_part`, for states that may be any real number."""
    if isinstance(part, numbers.Real):
        return checks.real(name, part)
    if hasattr(part, "items"):
        return checked_rate(name, part, checks.real)
    if isinstance(part, np.ndarray) or (
        np.iterable(part) and any(isinstance(x, float) for x in part)
    ):
        return frozen(checked_rate(name, part, checks.real))
    return checked_labels(name, part)


def checked_part(name: str, part: Any) -> Any:
    """Return who is in one state: as labels, a mapping from labels, or an array of shape (N,)."""
    if hasattr(part, "items"):
        return FrozenMapping(
            (label, checks.number(f"{name}[{label!r}]", chance, most=1))
            for label, chance in part.items()
        )
    if isinstance(part, np.ndarray) and part.dtype.kind in "fb":
        return frozen(part)
    return checked_labels(name, part)


def chances(name: str, part: Any, network: Network) -> Array:
    """Return a `checked_part` as each node's probability, shape (N,)."""
    if isinstance(part, float):
        return np.full(network.n_nodes, part)
    if not isinstance(part, np.ndarray):
        try:
            nodes = located(name, list(part), network)
        except InputError as error:
            if isinstance(part, Mapping) or not any(isinstance(item, float) for item in part):
                raise
            raise InputError(
                f"{error} A list holds labels; give probabilities as a NumPy array of floats."
            ) from None
        row = np.zeros(network.n_nodes)
        row[nodes] = list(part.values()) if isinstance(part, Mapping) else 1.0
        return row
    if part.shape != (network.n_nodes,):
        raise InputError(
            f"{name} has shape {part.shape}. Give a probability for each of the "
            f"{network.n_nodes:,} nodes, or a list of labels."
        )
    if len(bad := np.flatnonzero(~((part >= 0) & (part <= 1)))):
        checks.number(f"{name}[{network.nodes[bad[0]]!r}]", float(part[bad[0]]), most=1)
    return part


def initial_states(
    initial: Mapping[str, Any] | None, model: Model | Equations, network: Network
) -> Array | None:
    """Return each state's probability, shape (C, N). What is not given is in the first state.

    For `Equations` it is 0.
    """
    p = np.zeros((len(model.states), network.n_nodes))
    if isinstance(model, Equations):
        for state, part in (initial or {}).items():
            read = node_values if isinstance(part, np.ndarray) else chances
            p[model.states.index(state)] = read(f"initial[{state!r}]", part, network)
        return frozen(p)
    if not initial:
        return None
    for state, part in initial.items():
        p[model.states.index(state)] = chances(f"initial[{state!r}]", part, network)
    total = p.sum(axis=0)
    if total.max() > 1 + 1e-9:
        raise InputError(
            f"initial gives node {network.nodes[total.argmax()]!r} probabilities that add up to "
            f"{total.max():.6g}. A node is in one state at a time, so they may not exceed 1."
        )
    # Rounding must not leave a node whose probabilities add up to 1 open to seeding.
    rest = 1 - p[1:].sum(axis=0)
    p[0] = np.where(rest > 1e-15, rest, 0)
    return frozen(p)
