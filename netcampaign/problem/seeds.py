"""Seeds that are persons, not shares of groups: a list of your own, or one to be chosen."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.frozen import FrozenMapping
from netcampaign.network.labels import sort_key


def checked_labels(name: str, labels: Any) -> tuple[Hashable, ...]:
    """Return a collection of labels as a tuple that is the same in every process."""
    if isinstance(labels, str | bytes) or not np.iterable(labels):
        raise InputError(f"{name} must be a list of node labels, such as [{labels!r}].")
    if isinstance(labels, set | frozenset):
        return tuple(sorted(labels, key=sort_key))
    return tuple(labels.tolist() if hasattr(labels, "tolist") else labels)


@dataclass(frozen=True, repr=False)
class Named:
    """Seed exactly these nodes, and find the best controls for them.

    Parameters
    ----------
    labels : collection of node labels

    Examples
    --------
    >>> Named(["ann", "bob"])
    Named(['ann', 'bob'])
    """

    labels: Iterable[Hashable]

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", checked_labels("Named", self.labels))

    def __repr__(self) -> str:
        labels = list(self.labels)
        return f"Named({labels!r})" if len(labels) <= 6 else f"Named(<{len(labels):,} nodes>)"


@dataclass(frozen=True, repr=False)
class Pick:
    """Choose the nodes to seed, together with the controls.

    Parameters
    ----------
    count : int
        Exactly this many nodes, `include` among them.
    among : collection of node labels, optional
        The candidates. By default, every node that is still open at time 0.
    exclude, include : collection of node labels
        Never seed these, and always seed those.
    allowance : float
        Instead of `count`: the most that the seeds' fees may add up to. It is apart from the
        advertising, so it enters neither the cost nor a budget.
    price : mapping from node label to float, or one float
        With `allowance`, the fee of every candidate.

    Examples
    --------
    >>> Pick(40, exclude=["ann"])
    Pick(40, exclude=<1 node>)
    >>> Pick(allowance=500, price={"ann": 300, "bob": 250, "cy": 100})
    Pick(allowance=500)
    """

    count: int | None = None
    _: KW_ONLY
    among: Iterable[Hashable] | None = None
    exclude: Iterable[Hashable] = ()
    include: Iterable[Hashable] = ()
    allowance: float | None = None
    price: Mapping[Any, float] | float | None = None

    def __post_init__(self) -> None:
        if (self.count is None) == (self.allowance is None):
            raise InputError("Pick needs a count or an allowance, such as Pick(40). Give just one.")
        if (self.allowance is None) != (self.price is None):
            raise InputError("Pick's allowance and price go together. Give both, or a count alone.")
        settled = vars(self)
        if self.count is not None:
            settled["count"] = checks.count("Pick's count", self.count, least=0)
        else:
            settled["allowance"] = checks.number("allowance", self.allowance)
            settled["price"] = _checked_fees(self.price)
        for name in ("among", "exclude", "include"):
            if name != "among" or self.among is not None:
                settled[name] = checked_labels(name, settled[name])

    def __repr__(self) -> str:
        parts = [f"allowance={self.allowance:g}" if self.count is None else str(self.count)]
        for name in ("among", "exclude", "include"):
            if labels := getattr(self, name):
                parts.append(f"{name}=<{len(labels):,} node{'s' * (len(labels) > 1)}>")
        return f"Pick({', '.join(parts)})"


def _checked_fees(price: Any) -> Mapping[Any, float] | float:
    if not hasattr(price, "items"):
        if np.ndim(price):
            raise InputError("price must map each candidate's label to its fee, or be one number.")
        return checks.number("price", price)
    return FrozenMapping(
        (label, checks.number(f"The price of {label!r}", fee)) for label, fee in price.items()
    )
