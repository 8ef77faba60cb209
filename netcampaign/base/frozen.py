"""Arrays and mappings that cannot be changed."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np

from netcampaign.base.piecewise import Array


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


class StaysFrozen:
    """A base for immutable objects. Pickling and copying would make their arrays writable."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        _freeze_within(state)


def _freeze_within(values: dict[Any, Any]) -> None:
    for value in values.values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        elif isinstance(value, dict):
            _freeze_within(value)
