"""A campaign's controls: as users state them, and bound to the nodes of one problem."""

from __future__ import annotations

import dataclasses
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
from netcampaign.network.network import Network, head_counts
from netcampaign.network.per_group import PerGroup, checked_per_group, per_group
from netcampaign.problem.costs import AnyCost, Linear
from netcampaign.problem.initial import chances, checked_part


@dataclass(frozen=True, eq=False, repr=False)
class Control:
    """One lever of a campaign, with a level u(t) for each of its groups.

    It adds ``on[name] * effect * u`` to the rate of each transition that it names. In
    `Equations`, ``effect * u`` goes by the control's name.

    Parameters
    ----------
    cost : Quadratic, PowerLaw, LinearQuadratic, Linear or Cost, optional
        A group pays for its members who are in the audience, as a share of all nodes. With none,
        the control is free, but for what the `value` of `Equations` charges.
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
    max_change : per group, optional
        The most that u may rise or fall per unit of time. It may start at any level.

    Examples
    --------
    >>> from netcampaign import Quadratic
    >>> reward = Control(Quadratic(5), on={"beta": 0.2}, sender=True)
    """

    cost: AnyCost | None = None
    _: KW_ONLY
    on: Mapping[str, float] | None = None
    sender: bool = False
    groups: Groups | None = None
    audience: Sequence[Hashable] | Array | None = None
    effect: PerGroup = 1.0
    min_control: PerGroup = 0.0
    max_control: PerGroup | None = None
    max_change: PerGroup | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.cost, AnyCost | None):
            raise InputError(
                f"cost cannot be a {type(self.cost).__name__}. Make it with nc.Quadratic(b=25) or "
                "nc.Cost(function)."
            )
        _check_groups(self.groups)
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
        if self.max_change is not None:
            vars(self)["max_change"] = checked_per_group(
                "max_change", self.max_change, endless=True
            )
        vars(self).update(
            sender=checks.flag("sender", self.sender),
            effect=checked_per_group("effect", self.effect),
            min_control=checked_per_group("min_control", self.min_control),
        )

    def __repr__(self) -> str:
        on = "" if self.on is None else f", on {dict(self.on)}" + " of the sender" * self.sender
        return f"<Control: {self.cost or 'no cost'}{on}>"


@dataclass(frozen=True, eq=False, repr=False)
class Channel:
    """A `Control` in a planner's units: visits, calls or letters, at a price each.

    Its level u is the number of contacts per person and unit of time.

    Parameters
    ----------
    price : per group
        What one contact costs.
    conversion : per group
        What one contact adds to the person's hazard of adopting. A small value is the chance that
        the contact wins them over; exactly, that chance is ``1 - exp(-conversion)``.
    max_contacts : per group
        The most contacts per person and unit of time.
    groups : Groups, optional
        By default the problem's.
    audience : collection of labels, or bool array of shape (N,), optional
        Who may be contacted. By default all but those whom `initial` states to have adopted.

    Examples
    --------
    >>> Channel(price=40, conversion=0.1)
    Channel(price=40, conversion=0.1, max_contacts=1)
    """

    price: PerGroup
    conversion: PerGroup
    max_contacts: PerGroup = 1.0
    _: KW_ONLY
    groups: Groups | None = None
    audience: Sequence[Hashable] | Array | None = None

    def __post_init__(self) -> None:
        _check_groups(self.groups)
        if self.audience is not None:
            vars(self)["audience"] = checked_part("audience", self.audience)
        vars(self).update(
            price=checked_per_group("price", self.price, positive=True),
            conversion=checked_per_group("conversion", self.conversion),
            max_contacts=checked_per_group("max_contacts", self.max_contacts),
        )

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in ("price", "conversion", "max_contacts")}
        parts = [
            f"{name}={value:g}" if isinstance(value, float) else f"{name} by group"
            for name, value in values.items()
        ]
        return f"Channel({', '.join(parts)})"


@dataclass(frozen=True, eq=False)
class BoundControl:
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
    price : ndarray of shape (M,), or None
        For a `Channel`, what one contact costs. `control` is then the `Control` that it stands for.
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
    price: Array | None = None

    @property
    def strength(self) -> Array:
        """By how much a unit of each column changes rates: the sum of the absolute changes."""
        return sum(map(abs, (self.control.on or {"": 1}).values())) * self.effect


def _check_groups(groups: Any) -> None:
    if not isinstance(groups, Groups | None):
        raise InputError(
            f"groups cannot be a {type(groups).__name__}. Make it with nc.Groups or nc.group_by."
        )


def checked_controls(controls: Any) -> Mapping[str, Control | Channel] | None:
    """Return a frozen mapping from names to controls."""
    if controls is None:
        return None
    pairs = list(controls.items()) if hasattr(controls, "items") else []
    usable = (isinstance(name, str) and isinstance(one, Control | Channel) for name, one in pairs)
    if not pairs or not all(usable):
        raise InputError(
            'controls must map names to nc.Control or nc.Channel, such as {"radio": '
            "nc.Control(cost)}."
        )
    return FrozenMapping(pairs)


def channels_of(
    controls: Mapping[str, Control | Channel], network: Network, groups: Groups, adopted: Array
) -> tuple[BoundControl, ...]:
    """Bind controls to a network, side by side. `adopted`, (N,), marks the known adopters."""
    channels, start = [], 0
    for name, control in controls.items():
        try:
            if isinstance(control, Channel):
                channels.append(_bound_channel(name, control, network, groups, start, adopted))
            else:
                channels.append(bound(name, control, network, groups, start))
        except InputError as error:
            raise InputError(f"{type(control).__name__} {name!r}: {error}") from None
        start = channels[-1].columns.stop
    return tuple(channels)


def _bound_channel(
    name: str, channel: Channel, network: Network, groups: Groups, start: int, adopted: Array
) -> BoundControl:
    """Bind the `Control` with a linear cost that a `Channel` stands for."""
    groups = groups if channel.groups is None else channel.groups
    audience = channel.audience
    if audience is None and adopted.all():
        raise InputError("initial says that everyone has adopted, so nobody is left to contact.")
    if audience is None and adopted.any():
        audience = ~adopted
    price = per_group("price", channel.price, groups)
    control = Control(
        # A cost is charged on a group's share of the nodes, and a price on their number.
        Linear(_one_if_alike(network.n_nodes * price)),
        groups=channel.groups,
        audience=audience,
        effect=_one_if_alike(per_group("conversion", channel.conversion, groups)),
        max_control=_one_if_alike(per_group("max_contacts", channel.max_contacts, groups, 1.0)),
    )
    return dataclasses.replace(bound(name, control, network, groups, start), price=price)


def _one_if_alike(values: Array) -> PerGroup:
    return float(values[0]) if (values == values[0]).all() else values


def bound(
    name: str, control: Control, network: Network, groups: Groups, start: int = 0
) -> BoundControl:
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
    heads = head_counts(network)
    shares = np.bincount(index, heads, size + 1)[:size] / heads.sum()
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
    return BoundControl(name, control, groups, columns, index, shares, effect, lower, upper)
