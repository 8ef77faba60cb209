"""A `Pick` or `Named` checked against the network, as positions and fees."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.network.network import Network, label_ranks
from netcampaign.network.per_node import located
from netcampaign.network.quotas import Quotas, quotas_of
from netcampaign.problem.seeds import Named, Pick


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
    quotas : Quotas or None
    """

    candidates: Array
    fees: Array
    room: float
    exact: bool
    quotas: Quotas | None = None

    @functools.cached_property
    def parts(self) -> Array:
        """The quota that each candidate counts towards, shape (K,); 0 with no quotas."""
        return np.zeros(len(self.fees), np.intp) if self.quotas is None else self.quotas.parts

    def fits(self, fees: Array | float) -> Array:
        """Say which total fees are within the room, give or take rounding."""
        return np.asarray(fees) <= self.room * (1 + 1e-12)

    def allows(self, places: Array) -> bool:
        """Say whether these places in `candidates` keep to the room and the quotas."""
        fits = bool(self.fits(self.fees[places].sum()))
        return fits and (self.quotas is None or self.quotas.kept(places))

    def completable(self, places: Array) -> bool:
        """Say whether more seeds could make these a set that is allowed."""
        if self.quotas is None:
            return self.allows(places)
        owed = self.quotas.owed(places, self.fees)[0]
        return bool(
            self.fits(self.fees[places].sum() + owed)
            and (self.quotas.counts(places) <= self.quotas.most).all()
        )

    def spare(self, places: Array) -> Array:
        """Return 2 for each part with too many of these seeds, 1 if fewer would do, else 0."""
        if self.quotas is None:
            return np.ones(1, int)
        counts = self.quotas.counts(places)
        return 1 * (counts > self.quotas.least) + (counts > self.quotas.most)

    def affordable(self, places: Array) -> Array:
        """Return the largest fee that one more seed may have in each part; below 0 for none."""
        left = self.room * (1 + 1e-12) - self.fees[places].sum()
        if self.quotas is None:
            return np.array([left])
        owed, dearest = self.quotas.owed(places, self.fees)
        return np.where(self.quotas.counts(places) < self.quotas.most, left - owed + dearest, -1.0)

    def addable(self, places: Array) -> Array:
        """Say which candidates could each be added to these, shape (K,)."""
        able = self.fees <= self.affordable(places)[self.parts]
        able[places] = False
        return able

    def fill(self, merit: Array) -> Array:
        """Return the places in `candidates` taken by falling `merit`, (K,), as long as they fit."""
        order, taken, used = np.argsort(-merit, kind="stable"), [np.empty(0, np.intp)], 0.0
        if self.quotas is not None and self.exact:
            needed, allowed = self.quotas.leading(order)
            return np.sort(np.append(order[needed], order[allowed & ~needed])[: round(self.room)])
        if self.quotas is not None:
            while (able := self.addable(taken[0])[order]).any():
                taken[0] = np.append(taken[0], order[able.argmax()])
            return np.sort(taken[0])
        while len(order):
            fitting = int(self.fits(used + np.cumsum(self.fees[order])).sum())
            taken.append(order[:fitting])
            used += self.fees[taken[-1]].sum()
            order = order[fitting:][self.fits(used + self.fees[order[fitting:]])]
        return np.sort(np.concatenate(taken))

    def relaxed_best(self, gains: Array) -> tuple[float, Array]:
        """Return a bound on the sum of `gains`, (K,), over any set under quotas, and a good set.

        With fees it is Lagrange's bound, which holds at any price of the allowance.
        """
        assert self.quotas is not None
        if self.exact:
            return float(gains[places := self.fill(gains)].sum()), places
        low, high = (
            0.0,
            1.001
            * float((gains / np.maximum(self.fees, 1e-6 * self.room + 1e-300)).max(initial=0)),
        )
        best = math.inf, np.empty(0, np.intp)
        for _ in range(24):
            net = gains - (price := (low + high) / 2) * self.fees
            needed, allowed = self.quotas.leading(order := np.argsort(-net, kind="stable"))
            places = order[needed | (allowed & (net[order] > 0))]
            best = min(
                best,
                (price * self.room + float(net[places].sum()), places),
                key=lambda pair: pair[0],
            )
            low, high = (low, price) if self.fits(self.fees[places].sum()) else (price, high)
        return best

    def without(self, taken: Array) -> Choice:
        """Return what is left to choose once the candidates marked as `taken`, (K,), are seeds."""
        room = max(self.room - self.fees[taken].sum(), 0.0)
        kept = ~taken & (self.fees <= room * (1 + 1e-12))
        quotas = self.quotas and self.quotas.without(taken, kept)
        return Choice(self.candidates[kept], self.fees[kept], room, self.exact, quotas)

    def every_set(self, most: int) -> list[Array] | None:
        """Return the places of every set to which no node can be added, or None beyond `most`."""
        # Any `fewest` nodes fit, so their number shows at once where there are too many sets.
        size, fewest = len(self.fees), int(self.fits(np.cumsum(np.sort(self.fees)[::-1])).sum())
        if (
            math.comb(size, min(fewest, size - fewest, 30))
            > (4 if self.quotas is None else 400) * most
        ):
            return None
        sets: list[Array] = []
        pending = [np.empty(0, np.intp)]
        for _ in range(6 * most):
            able = np.flatnonzero(self.addable(taken := pending.pop()))
            if not len(able) and self.allows(taken):
                sets.append(taken)
            later = able[able > taken.max(initial=-1)]
            if self.exact:  # enough must be left to fill the count
                later = later[later <= size - round(self.room) + len(taken)]
            pending += [np.append(taken, k) for k in later]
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
    nodes, fees = nodes[affordable], fees[affordable]
    quotas = quotas_of(pick, network, included, nodes, fees, room)
    return included, Choice(nodes, fees, room, pick.count is not None, quotas)


def acceptance_of(seeds: Pick | Named, network: Network) -> Array | None:
    """Return each node's chance of accepting an invitation, shape (N,), or None if all do."""
    given, chances = seeds.acceptance, np.ones(network.n_nodes)
    if isinstance(given, Mapping):
        chances[located("acceptance", list(given), network)] = list(given.values())
    else:
        chances *= given
    return None if (chances == 1).all() else chances
