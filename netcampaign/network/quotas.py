"""Quotas on a choice of nodes: a partition matroid with lower bounds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.network.layers import group_index
from netcampaign.network.network import Network
from netcampaign.network.per_group import per_group


@dataclass(frozen=True, eq=False)
class Quotas:
    """Of the K candidates, between `least` and `most`, (P,), are taken from each of the `parts`."""

    parts: Array
    least: Array
    most: Array

    def counts(self, places: Array) -> Array:
        """Return how many of these candidates each part has."""
        return np.bincount(self.parts[places], minlength=len(self.least))

    def kept(self, places: Array) -> bool:
        """Say whether these candidates keep to all quotas."""
        counts = self.counts(places)
        return bool(((self.least <= counts) & (counts <= self.most)).all())

    def ranks(self, order: Array) -> Array:
        """Return how many of its own part come before each candidate of `order`."""
        by_part = np.argsort(parts := self.parts[order], kind="stable")
        ranks = np.empty(len(order), np.intp)
        ranks[by_part] = np.arange(len(order)) - np.searchsorted(parts[by_part], parts[by_part])
        return ranks

    def leading(self, order: Array) -> tuple[Array, Array]:
        """Mark those of `order` among the first `least` of their part, and the first `most`."""
        ranks, parts = self.ranks(order), self.parts[order]
        return ranks < self.least[parts], ranks < self.most[parts]

    def owed(self, places: Array, fees: Array) -> tuple[float, Array]:
        """Return the least fees that make up each part's `least`, and the dearest in each."""
        lacking = np.maximum(self.least - self.counts(places), 0)
        if not lacking.any() or fees.min() == fees.max():
            fee = fees.max(initial=0)
            return float(fee * lacking.sum()), fee * (lacking > 0)
        wanted = lacking[self.parts] > 0
        wanted[places] = False
        order = np.flatnonzero(wanted)[np.argsort(fees[wanted], kind="stable")]
        needed, dearest = (
            order[self.ranks(order) < lacking[self.parts[order]]],
            np.zeros(len(lacking)),
        )
        np.maximum.at(dearest, self.parts[needed], fees[needed])
        return float(fees[needed].sum()), dearest

    def without(self, taken: Array, kept: Array) -> Quotas:
        """Return the quotas for the candidates that are `kept`, once others are `taken`."""
        counts = self.counts(taken)
        return Quotas(self.parts[kept], np.maximum(self.least - counts, 0), self.most - counts)


def quotas_of(
    pick: Any, network: Network, included: Array, nodes: Array, fees: Array, room: float
) -> Quotas | None:
    """Return what a `Pick`'s quotas ask of its candidates, beyond the `included` nodes."""
    if (groups := pick.per) is None:
        return None
    index, names = group_index("per", groups, network), groups.names
    least = per_group("at_least", pick.at_least, groups, 0.0)
    most = per_group("at_most", pick.at_most, groups, np.inf)
    have, able = (np.bincount(index[some], minlength=len(groups)) for some in (included, nodes))
    faults = {
        "has a quota that is no whole number. Round it": (least % 1 != 0)
        | (most != np.floor(most)),
        "needs at least {least:g} seeds, but may have at most {most:g}. Change one of them": least
        > most,
        "may have at most {most:g} seeds, but include names {have}. Raise at_most": have > most,
        "needs at least {least:g} seeds, but has only {all} candidates. Lower at_least": least
        > have + able,
    }
    for text, wrong in faults.items():
        if wrong.any():
            m = int(wrong.argmax())
            numbers = {
                "least": least[m],
                "most": most[m],
                "have": have[m],
                "all": have[m] + able[m],
            }
            raise InputError(f"Group {names[m]!r} of per {text.format(**numbers)}.")
    quotas = Quotas(
        index[nodes],
        np.maximum(least - have, 0).astype(int),
        np.minimum(most - have, able).astype(int),
    )
    what = (
        "count" if pick.count is not None else "budget" if pick.allowance is None else "allowance"
    )
    if (owed := quotas.owed(nodes[:0], fees)[0]) > room * (1 + 1e-12):
        raise InputError(
            f"at_least takes {owed - room:g} more than Pick's {what}, with {least.max():g} seeds "
            f"in group {names[int(least.argmax())]!r} alone. Lower it, or raise the {what}."
        )
    if pick.count is not None and (short := room - quotas.most.sum()) > 0:
        m = int(np.where(most < have + able, most, np.inf).argmin())
        raise InputError(
            f"at_most leaves room for {short:g} fewer than Pick's count of {pick.count}, with only "
            f"{most[m]:g} in group {names[m]!r}. Raise it, or lower the count."
        )
    return quotas
