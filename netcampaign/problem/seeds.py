"""Seeds that are persons, not shares of groups: a list of your own, or one to be chosen."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import AccuracyWarning, InputError, outside_level
from netcampaign.base.frozen import FrozenMapping
from netcampaign.network.groups import Groups
from netcampaign.network.labels import sort_key
from netcampaign.network.per_group import PerGroup, checked_per_group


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
    acceptance : float, or mapping from node label to float
        The chance that each accepts the invitation, independently; 1 for those left out.

    Examples
    --------
    >>> Named(["ann", "bob"])
    Named(['ann', 'bob'])
    """

    labels: Iterable[Hashable]
    _: KW_ONLY
    acceptance: Mapping[Any, float] | float = 1.0

    def __post_init__(self) -> None:
        given = self.labels
        if hasattr(given, "items") and any(
            isinstance(x, float) and 0 < x < 1 for _, x in given.items()
        ):
            warnings.warn(
                "Named takes only the labels of this mapping, and drops its numbers. If they are "
                "the chances of accepting, give it as acceptance= too.",
                AccuracyWarning,
                stacklevel=outside_level(),
            )
        object.__setattr__(self, "acceptance", _by_label("acceptance", self.acceptance, most=1))
        object.__setattr__(self, "labels", checked_labels("Named", self.labels))

    def __repr__(self) -> str:
        labels = list(self.labels)
        shown = repr(labels) if len(labels) <= 6 else f"<{len(labels):,} nodes>"
        return f"Named({', '.join([shown, *_acceptance(self.acceptance)])})"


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
        The fee of every candidate, paid even if they decline. With no `allowance`, the fees come
        out of the budget, or else count in the objective like the cost. With no `count` either,
        the solver chooses how much goes to seeds.
    acceptance : float, or mapping from node label to float
        The chance that each accepts the invitation, independently; 1 for those left out.
    per : Groups, optional
        The groups of the quotas, which need not be the advertised ones.
    at_least, at_most : per group of `per`
        How many seeds each must and may have, `include` among them.

    Examples
    --------
    >>> Pick(40, exclude=["ann"])
    Pick(40, exclude=<1 node>)
    >>> Pick(allowance=500, price={"ann": 300, "bob": 250, "cy": 100})
    Pick(allowance=500)
    >>> Pick(price=300)
    Pick(price=300)
    """

    count: int | None = None
    _: KW_ONLY
    among: Iterable[Hashable] | None = None
    exclude: Iterable[Hashable] = ()
    include: Iterable[Hashable] = ()
    allowance: float | None = None
    price: Mapping[Any, float] | float | None = None
    acceptance: Mapping[Any, float] | float = 1.0
    per: Groups | None = None
    at_least: PerGroup | None = None
    at_most: PerGroup | None = None

    def __post_init__(self) -> None:
        if self.count is not None and self.allowance is not None:
            raise InputError("Pick takes a count or an allowance, such as Pick(40). Give just one.")
        if self.allowance is not None and self.price is None:
            raise InputError("Pick's allowance needs a price. Give both, or a count alone.")
        if self.count is None and self.price is None:
            raise InputError(
                "Pick needs a count or an allowance, such as Pick(40), or a price to be paid from "
                "the budget, such as Pick(price=300)."
            )
        settled = vars(self)
        if self.count is not None:
            settled["count"] = checks.count("Pick's count", self.count, least=0)
        if self.allowance is not None:
            settled["allowance"] = checks.number("allowance", self.allowance)
        if self.price is not None:
            settled["price"] = _by_label("price", self.price)
        settled["acceptance"] = _by_label("acceptance", self.acceptance, most=1)
        if not isinstance(self.per, Groups | None):
            raise InputError(f"per cannot be a {type(self.per).__name__}. Make it with nc.Groups.")
        if (self.per is None) != (self.at_least is None and self.at_most is None):
            raise InputError(
                "Quotas need per=groups, and at_least or at_most. Give both, or neither."
            )
        for name in ("at_least", "at_most"):
            if settled[name] is not None:
                settled[name] = checked_per_group(name, settled[name], endless=name == "at_most")
        for name in ("among", "exclude", "include"):
            if name != "among" or self.among is not None:
                settled[name] = checked_labels(name, settled[name])

    def __repr__(self) -> str:
        parts = [] if self.count is None else [str(self.count)]
        if self.allowance is not None:
            parts.append(f"allowance={self.allowance:g}")
        elif isinstance(self.price, Mapping):
            parts.append(f"price=<{len(self.price):,} fees>")
        elif self.price is not None:
            parts.append(f"price={self.price:g}")
        for name in ("among", "exclude", "include"):
            if labels := getattr(self, name):
                parts.append(f"{name}=<{len(labels):,} node{'s' * (len(labels) > 1)}>")
        parts += _acceptance(self.acceptance)
        parts += [] if self.per is None else [f"per=<{len(self.per):,} groups>"]
        return f"Pick({', '.join(parts)})"


def shares_the_budget(seeds: Any) -> bool:
    """Say whether the seeds are paid from the same money as the controls."""
    return isinstance(seeds, Pick) and seeds.price is not None and seeds.allowance is None


def _by_label(name: str, given: Any, **limits: Any) -> Mapping[Any, float] | float:
    if not hasattr(given, "items"):
        if np.ndim(given):
            what = "fee" if name == "price" else "chance"
            raise InputError(
                f"{name} must map each candidate's label to its {what}, or be one number."
            )
        return checks.number(name, given, **limits)
    return FrozenMapping(
        (label, checks.number(f"The {name} of {label!r}", x, **limits))
        for label, x in given.items()
    )


def _acceptance(given: Mapping[Any, float] | float) -> list[str]:
    if isinstance(given, Mapping):
        return [f"acceptance=<{len(given):,} chances>"]
    return [f"acceptance={given:g}"] * (given != 1)
