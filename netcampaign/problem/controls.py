"""A campaign's controls: as users state them, and bound to the nodes of one problem."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.frozen import FrozenMapping
from netcampaign.base.piecewise import Array
from netcampaign.network.groups import Groups
from netcampaign.network.layers import group_index
from netcampaign.network.network import Network
from netcampaign.network.per_group import PerGroup, checked_per_group, per_group
from netcampaign.problem.costs import AnyCost
from netcampaign.problem.initial import chances, checked_part


@dataclass(frozen=True, eq=False, repr=False)
class Control:
    """One lever of a campaign, with a level u(t) for each of its groups.

    It adds ``on[name] * effect * u`` to the rate of each transition that it names.

    Parameters
    ----------
    cost : Quadratic, PowerLaw, LinearQuadratic, Linear or Cost
        A group pays for its members who are in the audience, as a share of all nodes.
    on : mapping from transition name to float, optional
        A number below 0 lowers that rate. A built-in model's names are its parameters. By default
        the control advertises: it makes the model's own `control` move.
    sender : bool
        Take u from the neighbour who passes the message on, not from the node that changes.
    groups : Groups, optional
        By default the problem's.
    audience : collection of labels, or bool array of shape (N,), optional
        The nodes that the control reaches. By default all.
    effect, min_control, max_control : per group

    Examples
    --------
    >>> from netcampaign import Quadratic
    >>> reward = Control(Quadratic(5), on={"beta": 0.2}, sender=True)
    """

    cost: AnyCost
    _: KW_ONLY
    on: Mapping[str, float] | None = None
    sender: bool = False
    groups: Groups | None = None
    audience: Sequence[Hashable] | Array | None = None
    effect: PerGroup = 1.0
    min_control: PerGroup = 0.0
    max_control: PerGroup | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.cost, AnyCost):
            raise InputError(
                f"cost cannot be a {type(self.cost).__name__}. Make it with nc.Quadratic(b=25) or "
                "nc.Cost(function)."
            )
        if not isinstance(self.groups, Groups | None):
            raise InputError(
                f"groups cannot be a {type(self.groups).__name__}. Make it with nc.Groups or "
                "nc.group_by."
            )
        if self.on is not None:
            if not hasattr(self.on, "items") or not len(self.on):
                raise InputError('on must map transition names to numbers, such as {"beta": 0.2}.')
            on = {name: checks.real(f"on[{name!r}]", gain) for name, gain in self.on.items()}
            vars(self)["on"] = FrozenMapping(on)
        if self.audience is not None:
            vars(self)["audience"] = checked_part("audience", self.audience)
        if self.max_control is not None:
            most = checked_per_group("max_control", self.max_control, endless=True)
            vars(self)["max_control"] = most
        vars(self).update(
            sender=checks.flag("sender", self.sender),
            effect=checked_per_group("effect", self.effect),
            min_control=checked_per_group("min_control", self.min_control),
        )

    def __repr__(self) -> str:
        on = "" if self.on is None else f", on {dict(self.on)}" + " of the sender" * self.sender
        return f"<Control: {self.cost!r}{on}>"


@dataclass(frozen=True, eq=False)
class Channel:
    """A `Control` bound to a problem. Each of its M groups is one column of the control vector.

    Attributes
    ----------
    name : str
    control : Control
    groups : Groups
    columns : slice
    index : ndarray of int, shape (N,)
        Each node's group, or M outside the audience.
    shares : ndarray, shape (M,)
        The share of all nodes that is in each group and in the audience.
    effect, lower, upper : ndarray, shape (M,)
        A column that can change nothing has both bounds at its least value.
    """

    name: str
    control: Control
    groups: Groups
    columns: slice
    index: Array
    shares: Array
    effect: Array
    lower: Array
    upper: Array


def checked_controls(controls: Any) -> Mapping[str, Control] | None:
    """Return a frozen mapping from names to controls."""
    if controls is None:
        return None
    pairs = list(controls.items()) if hasattr(controls, "items") else []
    if not pairs or not all(isinstance(n, str) and isinstance(c, Control) for n, c in pairs):
        raise InputError(
            'controls must map names to nc.Control, such as {"radio": nc.Control(cost)}.'
        )
    return FrozenMapping(pairs)


def channels_of(
    controls: Mapping[str, Control], network: Network, groups: Groups
) -> tuple[Channel, ...]:
    """Bind controls to a network, side by side in the order given."""
    channels, start = [], 0
    for name, control in controls.items():
        try:
            channels.append(bound(name, control, network, groups, start))
        except InputError as error:
            raise InputError(f"Control {name!r}: {error}") from None
        start = channels[-1].columns.stop
    return tuple(channels)


def bound(name: str, control: Control, network: Network, groups: Groups, start: int = 0) -> Channel:
    """Return the channel whose columns begin at `start`. `groups` are the problem's."""
    groups = groups if control.groups is None else control.groups
    index, size = group_index("groups", groups, network), len(groups)
    if control.audience is not None:
        inside = chances("audience", control.audience, network)
        if not np.isin(inside, [0, 1]).all() or not inside.any():
            raise InputError(
                "audience must list the labels of at least one node, or be an array of True and "
                "False."
            )
        index = np.where(inside > 0, index, size)
    shares = np.bincount(index, minlength=size + 1)[:size] / network.n_nodes
    effect = per_group("effect", control.effect, groups, 1.0)
    lower = per_group("min_control", control.min_control, groups, 0.0)
    upper = per_group("max_control", control.max_control, groups, np.inf)
    upper = np.minimum(upper, getattr(control.cost, "up_to", np.inf))
    if (crossed := lower > upper).any():
        raise InputError(
            f"min_control exceeds the largest control, {upper[crossed][0]:g}, in group "
            f"{groups.names[crossed.argmax()]!r}. Lower it."
        )
    lower = np.where(shares > 0, lower, 0.0)
    acts = control.on is None or any(control.on.values())
    upper = np.where((effect > 0) & (shares > 0) & acts, upper, lower)
    columns = slice(start, start + size)
    return Channel(name, control, groups, columns, index, shares, effect, lower, upper)
