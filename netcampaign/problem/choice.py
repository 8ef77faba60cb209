"""A `Pick` or `Named` checked against the network, as positions and fees."""

from __future__ import annotations

import dataclasses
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
from netcampaign.problem.seeds import Named, Pick, shares_the_budget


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
    usual : float or None
        Where the room is shared with the controls, how much of it a rule of thumb gives to seeds.
    compared : bool
        Whether the seeds of `by_degree` get their best controls too, for comparison.
    """

    candidates: Array
    fees: Array
    room: float
    exact: bool
    quotas: Quotas | None = None
    usual: float | None = None
    compared: bool = True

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

    @property
    def least(self) -> float:
        """The least room in which the quotas can be met."""
        return 0.0 if self.quotas is None else self.quotas.owed(self.candidates[:0], self.fees)[0]

    def within(self, room: float) -> Choice:
        """Return the choice with another room, of at least `least`."""
        return dataclasses.replace(self, room=room).without(np.zeros(len(self.fees), bool))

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
        simple = self if self.usual is None else dataclasses.replace(self, room=self.usual)
        return simple.fill(degree.astype(np.float32) / np.maximum(self.fees, 1e-30))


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


def fees_by_node(pick: Pick, network: Network) -> Array:
    """Return each node's fee, shape (N,): NaN where none is given, and 1 with no price at all."""
    if not isinstance(pick.price, Mapping):
        return np.full(network.n_nodes, 1.0 if pick.price is None else pick.price)
    fees = np.full(network.n_nodes, np.nan)
    fees[located("price", list(pick.price), network)] = list(pick.price.values())
    return fees


def fees_among(fees: Array, nodes: Array, network: Network) -> Array:
    """Return the `fees_by_node` of some nodes, each of which must have one."""
    if len(missing := nodes[np.isnan(fees[nodes])]):
        raise InputError(
            f"price has no fee for {len(missing):,} candidate(s), such as "
            f"{network.nodes[missing[0]]!r}. Give each a fee, or limit them with among=."
        )
    return fees[nodes]


def fees_of(pick: Pick, nodes: Array, network: Network) -> Array:
    """Return the fees of some nodes, each of which must have one."""
    return fees_among(fees_by_node(pick, network), nodes, network)


def choice_of(
    pick: Pick, network: Network, initial: Array | None, seedable: Array, funds: float | None
) -> tuple[Array, Choice]:
    """Return the included nodes' positions, and what is left to choose among `seedable`, (N,).

    `funds` is the most that a budget, if there is one, can spare for fees.
    """
    included, nodes = _candidates(pick, network, initial, seedable)
    fees, paid = fees_of(pick, nodes, network), float(fees_of(pick, included, network).sum())
    if pick.count is not None:
        choice = _counted(pick, network, included, nodes)
        return included, choice if pick.price is None else _paid(choice, fees, paid, funds)
    if not shares_the_budget(pick):
        what, total = "Pick's allowance", float(pick.allowance or 0)
    else:
        what, total = "the budget", paid + float(fees.sum()) if funds is None else funds
    _check_included(paid, what, total)
    affordable = paid + fees <= total * (1 + 1e-12)
    if pick.allowance is not None and not affordable.any() and not len(included):
        cheapest = f"the cheapest costs {fees.min():g}" if len(fees) else "there are none"
        raise InputError(
            f"The allowance of {total:g} pays the fee of no candidate: {cheapest}. Raise the "
            "allowance, or allow more nodes."
        )
    room = max(total - paid, 0.0)
    nodes, fees = nodes[affordable], fees[affordable]
    choice = Choice(nodes, fees, room, False, quotas_of(pick, network, included, nodes, fees, room))
    if shares_the_budget(pick):
        usual = max(choice.least, 0.0 if funds is None else room / 2)
        choice = dataclasses.replace(choice, usual=usual)
    return included, choice


def _candidates(
    pick: Pick, network: Network, initial: Array | None, seedable: Array
) -> tuple[Array, Array]:
    """Return the positions of the included nodes, and of the others that may be picked."""
    included = open_nodes("include", pick.include, network, initial)
    excluded = located("exclude", list(pick.exclude), network)
    if len(both := np.intersect1d(included, excluded)):
        raise InputError(f"{network.nodes[both[0]]!r} is in include and in exclude. Keep one.")
    allowed = np.full(network.n_nodes, pick.among is None)
    allowed[located("among", list(pick.among or ()), network)] = True
    allowed &= seedable
    allowed[included] = allowed[excluded] = False
    nodes = np.flatnonzero(allowed if initial is None else allowed & (initial[0] > 0))
    return included, nodes[np.argsort(label_ranks(network)[nodes])]


def _check_included(taken: float, what: str, total: float) -> None:
    if taken > total * (1 + 1e-12):
        raise InputError(
            f"include takes {taken:g}, more than {what} of {total:g}. Raise the "
            f"{what.split()[-1]}, or include fewer nodes."
        )


def _counted(pick: Pick, network: Network, included: Array, nodes: Array) -> Choice:
    """Return the choice of exactly ``pick.count`` nodes, whatever their fees."""
    assert pick.count is not None
    _check_included(len(included), "Pick's count", pick.count)
    if pick.count > (most := len(nodes) + len(included)):
        raise InputError(
            f"Pick asks for {pick.count:,} seeds, but there are only {most:,} candidates. Lower "
            "the count, or allow more nodes."
        )
    room = float(pick.count - len(included))
    nodes = nodes if room else nodes[:0]
    ones = np.ones(len(nodes))
    return Choice(nodes, ones, room, True, quotas_of(pick, network, included, nodes, ones, room))


def _paid(counted: Choice, fees: Array, paid: float, funds: float | None) -> Choice:
    """Return the choice of a count of nodes whose `fees` come from the same money as the controls.

    Where fees differ, the room is money, and the count becomes a quota on all candidates.
    """
    count = round(counted.room)
    cheapest = np.sort(fees)[:count].sum()
    if funds is not None and paid + cheapest > funds * (1 + 1e-12):
        raise InputError(
            f"Pick's seeds take at least {paid + cheapest:g} in fees, but the budget has only "
            f"{funds:g} for them. Lower the count, or raise the budget."
        )
    if not count or fees.min() == fees.max():
        return counted
    if counted.quotas is not None:
        raise InputError(
            "Pick cannot keep to a count and to quotas with fees that differ. Leave the count "
            "out, and the solver chooses it within the quotas."
        )
    dearest = float(np.sort(fees)[-count:].sum())
    room = dearest if funds is None else min(dearest, max(funds - paid, cheapest))
    quota = Quotas(np.zeros(len(fees), np.intp), np.array([count]), np.array([count]))
    return Choice(counted.candidates, fees, room, False, quota).within(room)


def acceptance_of(seeds: Pick | Named, network: Network) -> Array | None:
    """Return each node's chance of accepting an invitation, shape (N,), or None if all do."""
    given, chances = seeds.acceptance, np.ones(network.n_nodes)
    if isinstance(given, Mapping):
        chances[located("acceptance", list(given), network)] = list(given.values())
    else:
        chances *= given
    return None if (chances == 1).all() else chances
