"""A `Pick` or `Named` checked against the network, as positions and fees."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.network.network import Network, label_ranks
from netcampaign.network.per_node import located
from netcampaign.problem.seeds import Pick


@dataclass(frozen=True, eq=False)
class Choice:
    """Which nodes may be added to the included ones. A count is an allowance with fees of 1.

    Attributes
    ----------
    candidates : ndarray of int, shape (K,)
        Positions, in the order of their labels. Each is open, affordable and not yet included.
    fees : ndarray, shape (K,)
    room : float
        What the included nodes leave of the count or the allowance.
    exact : bool
        Whether all of it must be used, as a count must.
    """

    candidates: Array
    fees: Array
    room: float
    exact: bool

    def fits(self, fees: Array | float) -> Array:
        """Say which total fees are within the room, give or take rounding."""
        return np.asarray(fees) <= self.room * (1 + 1e-12)

    def fill(self, merit: Array) -> Array:
        """Return the places in `candidates` taken by falling `merit`, (K,), as long as they fit."""
        order, taken, used = np.argsort(-merit, kind="stable"), [np.empty(0, np.intp)], 0.0
        while len(order):
            fitting = int(self.fits(used + np.cumsum(self.fees[order])).sum())
            taken.append(order[:fitting])
            used += self.fees[taken[-1]].sum()
            order = order[fitting:][self.fits(used + self.fees[order[fitting:]])]
        return np.sort(np.concatenate(taken))

    def every_set(self, most: int) -> list[Array] | None:
        """Return the places of every set to which no node can be added, or None beyond `most`."""
        order = np.argsort(-self.fees, kind="stable")  # so a set's last gap is its cheapest one
        fees, room = self.fees[order].tolist(), self.room * (1 + 1e-12)
        # Any `fewest` nodes fit, so their number shows at once where there are too many sets.
        fewest = int(self.fits(np.cumsum(fees)).sum())
        if math.comb(len(fees), min(fewest, len(fees) - fewest, 30)) > 4 * most:
            return None
        sets: list[Array] = []
        pending: list[tuple[tuple[int, ...], float, float]] = [((), room, math.inf)]
        for _ in range(20 * most):
            taken, left, skipped = pending.pop()
            first = taken[-1] + 1 if taken else 0
            if left < (fees[-1] if first < len(fees) else skipped):
                sets.append(np.sort(order[list(taken)]))
            for k in range(first, len(fees)):
                if fees[k] <= left:
                    pending.append(
                        ((*taken, k), left - fees[k], fees[k - 1] if k > first else skipped)
                    )
            if not pending or len(sets) > most:
                break
        return None if pending or len(sets) > most else sets

    def by_degree(self, network: Network) -> Array:
        """Return the places of the rule of thumb's seeds: the highest degrees for their fees."""
        links = network.adjacency
        degree = np.bincount(links.indices, links.data, network.n_nodes)[self.candidates]
        return self.fill(degree.astype(np.float32) / np.maximum(self.fees, 1e-30))


def open_nodes(
    name: str, labels: Iterable[Hashable], network: Network, initial: Array | None
) -> Array:
    """Return the positions of nodes that are to be seeded, in the order of their labels."""
    nodes = located(name, list(labels), network)
    if initial is not None and len(closed := nodes[initial[0, nodes] == 0]):
        raise InputError(
            f"{name} names {network.nodes[closed[0]]!r}, whom initial leaves no longer open, so "
            "it cannot be seeded. Remove it."
        )
    return nodes[np.argsort(label_ranks(network)[nodes])]


def fees_of(pick: Pick, nodes: Array, network: Network) -> Array:
    """Return the fees of some nodes, each of which must have one."""
    if not isinstance(pick.price, Mapping):
        return np.full(len(nodes), 1.0 if pick.price is None else pick.price)
    fees = np.full(network.n_nodes, np.nan)
    fees[located("price", list(pick.price), network)] = list(pick.price.values())
    if len(missing := nodes[np.isnan(fees[nodes])]):
        raise InputError(
            f"price has no fee for {len(missing):,} candidate(s), such as "
            f"{network.nodes[missing[0]]!r}. Give each a fee, or limit them with among=."
        )
    return fees[nodes]


def choice_of(
    pick: Pick, network: Network, initial: Array | None, seedable: Array
) -> tuple[Array, Choice]:
    """Return the included nodes' positions, and what is left to choose among `seedable`, (N,)."""
    included = open_nodes("include", pick.include, network, initial)
    excluded = located("exclude", list(pick.exclude), network)
    if len(both := np.intersect1d(included, excluded)):
        raise InputError(f"{network.nodes[both[0]]!r} is in include and in exclude. Keep one.")
    allowed = np.full(network.n_nodes, pick.among is None)
    allowed[located("among", list(pick.among or ()), network)] = True
    allowed &= seedable
    allowed[included] = allowed[excluded] = False
    nodes = np.flatnonzero(allowed if initial is None else allowed & (initial[0] > 0))
    nodes = nodes[np.argsort(label_ranks(network)[nodes])]
    fees, paid = fees_of(pick, nodes, network), float(fees_of(pick, included, network).sum())

    total = float(pick.count if pick.count is not None else pick.allowance or 0)
    if paid > total * (1 + 1e-12):
        what = "allowance" if pick.count is None else "count"
        raise InputError(
            f"include takes {paid:g}, more than Pick's {what} of {total:g}. Raise the {what}, or "
            "include fewer nodes."
        )
    if pick.count is not None and pick.count > (most := len(nodes) + len(included)):
        raise InputError(
            f"Pick asks for {pick.count:,} seeds, but there are only {most:,} candidates. Lower "
            "the count, or allow more nodes."
        )
    affordable = paid + fees <= total * (1 + 1e-12)
    if pick.count is None and not affordable.any() and not len(included):
        cheapest = f"the cheapest costs {fees.min():g}" if len(fees) else "there are none"
        raise InputError(
            f"The allowance of {total:g} pays the fee of no candidate: {cheapest}. Raise the "
            "allowance, or allow more nodes."
        )
    room = max(total - paid, 0.0)
    return included, Choice(nodes[affordable], fees[affordable], room, pick.count is not None)
