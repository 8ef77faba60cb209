"""A partition of a network's nodes, and arguments that take one value per group."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.network.labels import sort_key
from netcampaign.network.network import Network

PerGroup = float | Sequence[float] | Array | Mapping[Any, float]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Groups:
    """A partition of the nodes. All nodes of a group get the same control and seed share.

    Parameters
    ----------
    network : Network
    members : mapping from node label to group name
        Every node needs a group. Groups are numbered in the sorted order of their names.

    Attributes
    ----------
    index : ndarray of int, shape (N,)
        The group of each node, in the order of ``network.nodes``.
    names : tuple, length M
    sizes : ndarray of int, shape (M,)
    fractions : ndarray, shape (M,)
        Each group's share of the nodes.
    by : str or None
        What `group_by` grouped by.
    scores : ndarray of shape (N,), or None
        The centrality or score that `group_by` ranked the nodes by.
    """

    network: Network
    index: Array
    names: tuple[Hashable, ...]
    sizes: Array
    fractions: Array
    by: str | None
    scores: Array | None

    def __init__(self, network: Network, members: Mapping[Any, Hashable]) -> None:
        given = per_node("groups", members, network, "group")
        for label, name in zip(network.nodes, given, strict=True):
            if not isinstance(name, Hashable) or name is None or name != name:
                raise InputError(f"groups gives node {label!r} no group: {name!r} is not a name.")
        given = [name.item() if isinstance(name, np.generic) else name for name in given]
        names = sorted(set(given), key=sort_key)
        number = {name: m for m, name in enumerate(names)}
        self._fill(network, np.array([number[name] for name in given]), names, None, None)

    @classmethod
    def _assemble(
        cls,
        network: Network,
        index: Array,
        names: Sequence[Hashable],
        *,
        by: str | None = None,
        scores: Array | None = None,
    ) -> Groups:
        """Build from group numbers, of which each in range(len(names)) must occur."""
        groups = cls.__new__(cls)
        groups._fill(network, index, names, by, scores)
        return groups

    def _fill(
        self,
        network: Network,
        index: Array,
        names: Sequence[Hashable],
        by: str | None,
        scores: Array | None,
    ) -> None:
        sizes = np.bincount(index, minlength=len(names))
        vars(self).update(
            network=network,
            index=frozen(index, np.intp),
            names=tuple(names),
            sizes=frozen(sizes, np.intp),
            fractions=frozen(sizes / network.n_nodes),
            by=by,
            scores=None if scores is None else frozen(scores),
        )

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        by = f" by {self.by}" if self.by else ""
        sizes = np.array2string(self.sizes, threshold=12, separator=", ")
        return f"<Groups: {len(self)}{by}, sizes {sizes}>"


def frozen(values: Any, dtype: type = float) -> Array:
    """Return a read-only copy."""
    array: Array = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array


class FrozenMapping(dict[Any, Any]):
    """A dict that cannot be changed and, unlike a MappingProxyType, can be pickled."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("This mapping is read-only; use replace() to change a problem.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def per_node(name: str, values: Any, network: Network, what: str) -> list[Any]:
    """Return the values of a mapping from labels in node order. Each node must occur once."""
    if not isinstance(network, Network):
        raise InputError(f"network must be a Network; wrap the {type(network).__name__} in one.")
    if not hasattr(values, "items"):
        raise InputError(f"{name} must be a mapping from node label to {what}.")
    pairs = list(values.items())
    labels = [label for label, _ in pairs]
    positions = network._positions(labels)
    if (positions < 0).any():
        raise InputError(
            f"{name} names {(positions < 0).sum()} node(s) that are not in the network, such as "
            f"{labels[positions.argmin()]!r}. Remove them, or check the labels."
        )
    times = np.bincount(positions, minlength=network.n_nodes)
    if times.min() == 0:
        raise InputError(
            f"{name} leaves {(times == 0).sum()} node(s) with no {what}, such as "
            f"{network.nodes[times.argmin()]!r}. Give every node a {what}."
        )
    if times.max() > 1:
        raise InputError(f"{name} names node {network.nodes[times.argmax()]!r} twice; keep one.")
    return [pairs[k][1] for k in np.argsort(positions).tolist()]


def checked_per_group(
    name: str, value: Any, *, positive: bool = False, most: float = math.inf, endless: bool = False
) -> Any:
    """Return a number, a tuple or a frozen mapping of checked numbers; `endless` admits inf."""

    def check(item: Any) -> float:
        if endless and (item is None or (isinstance(item, float) and item == math.inf)):
            return math.inf
        return checks.number(name, item, positive=positive, most=most)

    if hasattr(value, "items"):
        return FrozenMapping({key: check(item) for key, item in value.items()})
    if isinstance(value, list | tuple | range) or np.ndim(value) > 0:
        return tuple(check(item) for item in value)
    return check(value)


def per_group(name: str, value: Any, groups: Groups, default: float | None = None) -> Array:
    """Spread a value of `checked_per_group` to shape (M,); `default` fills what is left out."""
    if isinstance(value, Mapping):
        spelt = {str(group): m for m, group in enumerate(groups.names)}
        exact = {group: m for m, group in enumerate(groups.names)}
        result = np.full(len(groups), np.nan if default is None else default)
        for key, item in value.items():
            if key not in exact:
                checks.choice(f"A group name in {name}", str(key), spelt)
            result[exact.get(key, spelt.get(str(key)))] = item
        if np.isnan(result).any():
            missing = groups.names[np.isnan(result).argmax()]
            raise InputError(f"{name} has no value for group {missing!r}. Give one per group.")
        return frozen(result)
    if isinstance(value, tuple) and len(value) != len(groups):
        raise InputError(
            f"{name} has {len(value)} values, but there are {len(groups)} groups. "
            "Give one per group."
        )
    return frozen(np.broadcast_to(default if value is None else value, len(groups)))  # type: ignore[arg-type]
