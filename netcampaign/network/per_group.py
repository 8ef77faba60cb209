"""Arguments that take one value per group."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.frozen import FrozenMapping, frozen
from netcampaign.base.piecewise import Array
from netcampaign.network.groups import Groups

PerGroup = float | Sequence[float] | Array | Mapping[Any, float]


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
