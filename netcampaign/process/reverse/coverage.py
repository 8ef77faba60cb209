"""Weighted maximum coverage of RR sets: lazy greedy, exchanges, and branch and bound."""

from __future__ import annotations

import numpy as np

from netcampaign.base.compiling import kernel
from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from netcampaign.problem.choice import Choice
from netcampaign.process.reverse.sample import RRSets

_PASSES = 6
_FORCED, _FEW = 24, 12  # with unequal fees or few seeds, so many candidates are tried by force
_FORCED_WORK = 2e7
_SMALL, _BRANCHES = 100, 300  # few seeds among so many candidates get a search of so many branches


class Coverage:
    """Seeds are places in ``choice.candidates``. Sums are integers, so that ties go by label.

    `place` turns positions in the network into the numbering of the RR sets.
    """

    def __init__(self, sets: RRSets, choice: Choice, place: Array) -> None:
        sets = sets.willing or sets
        self._rr_sets, self._choice, self._nodes = sets, choice, place[choice.candidates]
        self._index = _holders(sets.starts, sets.nodes, len(place))
        # A node without a fee is worth having at any gain.
        self._fees = np.maximum(choice.fees, 1e-12 * (choice.room or 1))

    def unseeded(self, seeds: Array) -> Array:
        """Return 1 for each RR set that holds none of the seeds, and else 0."""
        chosen = np.zeros(len(self._rr_sets.group))
        chosen[self._nodes[seeds]] = 1
        return 1.0 * (self._rr_sets.total(chosen) == 0)

    def greedy(self, weights: Array) -> Array:
        """Return the seeds in the order in which each adds the most for its fee."""
        self._reset(weights)
        self._fill()
        return np.array(list(self._seeds), dtype=np.intp)

    def improve(self, weights: Array, seeds: Array | None) -> Array:
        """Return seeds that no exchange improves, starting from `seeds` or else greedily."""
        self._reset(weights)
        for k in [] if seeds is None else seeds.tolist():
            self._add(k)
        self._fill()
        for _ in range(_PASSES):
            report("exchanging seeds")
            before = self._value
            for k in list(self._seeds):
                if self._taken[k]:
                    self._try(without=k)
            if len(self._seeds) <= _FEW or not self._choice.exact:
                for k in self._strongest:
                    if not self._taken[k]:
                        self._try(forced=k)
            if self._value <= before * (1 + 1e-4):
                break
        if len(self._seeds) <= _FEW and len(self._nodes) <= _SMALL:
            self._search()
        return np.array(sorted(self._seeds), dtype=np.intp)

    @property
    def _places(self) -> Array:
        return np.fromiter(self._seeds, np.intp, len(self._seeds))

    def _reset(self, weights: Array) -> None:
        self._weights = np.rint(weights * (2.0**32 / weights.max(initial=1e-200))).astype(np.int64)
        self._gains = self._rr_sets.by_node(self._weights)
        self._covers = np.zeros(len(weights), np.int32)
        alone = self._gains[self._nodes]
        self._merit = alone / self._fees
        self._ranking = np.argsort(-self._merit, kind="stable")
        forced = int(np.clip(_FORCED_WORK / (len(self._rr_sets.nodes) + 1), 4, _FORCED))
        self._strongest = np.argsort(-alone, kind="stable")[:forced].tolist()
        self._taken = np.zeros(len(alone), bool)
        self._seeds: dict[int, None] = {}
        self._value, self._paid = 0, 0.0

    def _add(self, k: int, sign: int = 1) -> None:
        state = self._weights, self._covers, self._gains
        self._value += _toggle(
            self._nodes[k], sign, *self._index, self._rr_sets.starts, self._rr_sets.nodes, *state
        )
        self._paid += sign * self._choice.fees[k]
        self._taken[k] = sign > 0
        if sign > 0:
            self._seeds[k] = None
        else:
            del self._seeds[k]

    def _fill(self) -> list[int]:
        """Add the best for its fee while any fits. A count is used up even by those who add 0."""
        added: list[int] = []
        choice = self._choice
        while (room := choice.affordable(self._places)).max() >= choice.exact:
            ranked = self._ranking, self._merit, self._nodes, self._fees, choice.fees, choice.parts
            k = _best(*ranked, self._taken, self._gains, room)
            if k < 0 or (
                not (choice.exact or self._gains[self._nodes[k]]) and choice.allows(self._places)
            ):
                break
            self._add(k)
            added.append(k)
        return added

    def _search(self) -> None:
        """Branch and bound. No further seeds add more than each of them would add now."""
        best, left = (self._value, list(self._seeds)), _BRANCHES
        for k in best[1]:
            self._add(k, -1)

        def branch() -> None:
            nonlocal best, left
            best = max(best, (self._value, list(self._seeds)), key=lambda entry: entry[0])
            gains, room = self._gains[self._nodes], self._choice.room * (1 + 1e-12) - self._paid
            most = self._choice.affordable(self._places)[self._choice.parts]
            able = np.flatnonzero(~self._taken & (gains > 0) & (self._choice.fees <= most))
            able, tried = able[np.argsort(-gains[able] / self._fees[able], kind="stable")], 0
            while tried < len(able) and left:
                rest = able[tried:]
                fees = self._choice.fees[rest]
                shares = np.clip((room - fees.cumsum()) / self._fees[rest] + 1, 0, 1)
                if self._value + gains[rest] @ shares <= best[0]:
                    break
                left, tried = left - 1, tried + 1
                self._add(int(rest[0]))
                branch()
                self._add(int(rest[0]), -1)
                self._taken[rest[0]] = True  # all sets with it have been seen
            self._taken[able[:tried]] = False

        branch()
        for k in best[1]:
            self._add(k)
        self._fill()

    def _try(self, without: int | None = None, forced: int | None = None) -> None:
        """Take a seed out or force one in, mend the set greedily, and undo that if it is worse."""
        value, dropped, added = self._value, [], []
        if without is not None:
            dropped.append(without)
            self._add(without, -1)
        if forced is not None:
            others = np.array(list(self._seeds), dtype=np.intp)
            added.append(forced)
            self._add(forced)
            while not self._choice.completable(self._places) and len(others):
                lost = _alone(self._nodes[others], *self._index, self._weights, self._covers)
                spare = self._choice.spare(self._places)[self._choice.parts[others]]
                least = int(np.lexsort((lost / self._fees[others], -spare))[0])
                dropped.append(int(others[least]))
                self._add(dropped[-1], -1)
                others = np.delete(others, least)
        added += self._fill()
        if forced is not None and self._value <= value and len(self._seeds) <= _FEW:
            kept = set(self._seeds) - set(added) | set(dropped)
            for k in [k for k in self._seeds if k != forced]:  # the others may now do better
                if self._taken[k]:
                    self._try(without=k)
            added, dropped = sorted(set(self._seeds) - kept), sorted(kept - set(self._seeds))
        if (self._value <= value or not self._choice.allows(self._places)) and added != dropped:
            for k in added:
                self._add(k, -1)
            for k in dropped:
                self._add(k)


@kernel
def _holders(starts: Array, nodes: Array, n: int) -> tuple[Array, Array]:
    """Return the RR sets that hold each node, as CSR."""
    firsts = np.zeros(n + 2, np.intp)
    for v in nodes:
        firsts[v + 2] += 1
    for v in range(n):
        firsts[v + 2] += firsts[v + 1]
    holders = np.empty(len(nodes), np.int32)
    for r in range(len(starts) - 1):
        for e in range(starts[r], starts[r + 1]):
            holders[firsts[nodes[e] + 1]] = r
            firsts[nodes[e] + 1] += 1
    return firsts[:-1], holders


@kernel
def _toggle(
    v: int,
    sign: int,
    firsts: Array,
    holders: Array,
    starts: Array,
    nodes: Array,
    weights: Array,
    covers: Array,
    gains: Array,
) -> int:
    """Add or remove a seed, keep each node's gain up to date, and return the change in value."""
    change = 0
    for place in range(firsts[v], firsts[v + 1]):
        r = holders[place]
        covers[r] += sign
        if covers[r] == (sign > 0):
            weight = sign * weights[r]
            change += weight
            for e in range(np.uint64(starts[r]), np.uint64(starts[r + 1])):
                gains[np.uint32(nodes[e])] -= weight
    return change


@kernel
def _alone(seeds: Array, firsts: Array, holders: Array, weights: Array, covers: Array) -> Array:
    """Return the weight that each seed covers with no other."""
    out = np.zeros(len(seeds), np.int64)
    for k in range(len(seeds)):
        for place in range(firsts[seeds[k]], firsts[seeds[k] + 1]):
            out[k] += weights[holders[place]] * (covers[holders[place]] == 1)
    return out


@kernel
def _best(
    ranking: Array,
    merit: Array,
    nodes: Array,
    divisors: Array,
    fees: Array,
    parts: Array,
    taken: Array,
    gains: Array,
    room: Array,
) -> int:
    """Return the affordable candidate of most gain per fee, or -1. None gains over its `merit`."""
    best, most = -1, -1.0
    for k in ranking:
        if merit[k] < most or (merit[k] == most and k > best):
            break
        ratio = gains[nodes[k]] / divisors[k]
        if (
            (ratio > most or (ratio == most and k < best))
            and not taken[k]
            and fees[k] <= room[parts[k]]
        ):
            best, most = k, ratio
    return best
