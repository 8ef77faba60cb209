"""Sample average approximation: stored RR sets, which give the reach of any plan."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from netcampaign.base.compiling import kernel
from netcampaign.base.piecewise import Array
from netcampaign.problem.data import ProblemData
from netcampaign.process.reverse.growth import Block
from netcampaign.process.reverse.layout import links_of, numbering, rules_of
from netcampaign.process.reverse.tracing import Tracer

# The memory for one sample, with all that is derived from it, and what a member and an RR set take.
MOST_BYTES = 1e9
_MEMBER_BYTES, _SET_BYTES = 24, 120
_MOST_WORK = 4e8  # the jumps along links for one sample


@dataclass(frozen=True, eq=False)
class RRSets:
    """The R of `count` RR sets whose root can still be missed, with nodes in their `Numbering`.

    A plan misses root r with the chance ``miss[r] * exp(-exposure[r])``, unless the RR set holds
    one of its further seeds.

    Attributes
    ----------
    count : int
    root, miss : ndarray, shape (R,)
    starts : ndarray of int, shape (R + 1,)
        Where each RR set begins in `nodes` and `cells`.
    nodes, cells : ndarray
        The members, and their slack as a place on the grid of time.
    group, kind : ndarray of int, shape (N,)
        For shares of seeds, and for the dose.
    willing : RRSets or None
        The same with only those members who, in that sample, would accept to be a seed.
    """

    count: int
    root: Array
    miss: Array
    starts: Array
    nodes: Array
    cells: Array
    group: Array
    kind: Array
    willing: RRSets | None = None

    def exposure(self, dose: Array) -> Array:
        """Return the sum over each RR set of its members' `dose`, (G + 1, M), at their slack."""
        return _exposure(self.starts, self.nodes, self.cells, self.kind, dose)

    def by_dose(self, weights: Array, shape: tuple[int, ...]) -> Array:
        """Return the derivative of ``weights @ exposure(dose)`` by a dose of that shape."""
        return _by_dose(self.starts, self.nodes, self.cells, self.kind, weights, np.zeros(shape))

    def features(self, curves: Array, groups: int) -> Array:
        """Return the exposure, (R, K, M), to each of K doses, (G + 1, K), in each group."""
        out = np.zeros((len(self.miss), groups, curves.shape[1]))
        _features(self.starts, self.nodes, self.cells, self.kind, curves, out)
        return out.transpose(0, 2, 1)

    def total(self, values: Array) -> Array:
        """Return the sum over each RR set of a value per node."""
        return _total(self.starts, self.nodes, values)

    def by_node(self, weights: Array) -> Array:
        """Return, for each node, the sum of `weights` over the RR sets that hold it."""
        return _by_node(self.starts, self.nodes, weights, np.zeros(len(self.group), weights.dtype))

    def given(self, unseeded: Array) -> RRSets:
        """Return the RR sets under further seeds, which each lacks with the chance `unseeded`."""
        miss = self.miss * unseeded
        kept, sizes = miss > 0, np.diff(self.starts)
        members = np.repeat(kept, sizes)
        return dataclasses.replace(
            self,
            root=self.root[kept],
            miss=miss[kept],
            starts=np.append(0, sizes[kept].cumsum()),
            nodes=self.nodes[members],
            cells=self.cells[members],
            willing=None,
        )

    def first(self, size: int) -> RRSets:
        """Return a view of about the first `size` stored RR sets, which stand for their share."""
        if size >= len(self.miss):
            return self
        end, count = self.starts[size], round(self.count * size / len(self.miss))
        parts = self.root[:size], self.miss[:size], self.starts[: size + 1]
        return RRSets(count, *parts, self.nodes[:end], self.cells[:end], self.group, self.kind)


class Sampler:
    """Draws RR sets under the named seeds and any fixed shares, and under no control.

    Attributes
    ----------
    most : int
        About how many RR sets the limits of memory and work allow in one sample.
    """

    def __init__(
        self, terms: ProblemData, times: Array, odds: Array, generator: np.random.Generator
    ) -> None:
        fixed = terms.seeding.fixed
        shares = np.zeros(len(terms.groups)) if fixed is None else fixed
        rules = rules_of(terms, times, odds, shares, 0.0)
        self._rules, self._generator, accepts = rules, generator, terms.seeding.acceptance
        self._accepts = None if accepts is None else accepts[numbering(terms.network).order]
        self._tracer = tracer = Tracer(links_of(terms), rules, generator)
        room = MOST_BYTES / (_SET_BYTES + _MEMBER_BYTES * tracer.members)
        self.most = max(int(min(room, _MOST_WORK / tracer.work)), 1)

    def draw(self, count: int) -> RRSets:
        """Return about `count` new RR sets, or as many as the limits allow."""
        tracer, used = self._tracer, 0
        blocks: list[tuple[Array, ...]] = []
        wanted, limit = math.ceil(count / tracer.block), tracer.visited + _MOST_WORK
        while len(blocks) < wanted and used < MOST_BYTES and tracer.visited < limit:
            # The pilot may have missed rare, huge RR sets, so the room is filled in steps.
            fitting = (MOST_BYTES - used) * len(blocks) / used if used else 4
            more = math.ceil(min(wanted - len(blocks), max(3 * len(blocks), 4), fitting / 2 + 1))
            blocks += tracer.blocks(more, _missed, keep=True)
            used = sum(_SET_BYTES * len(b[0]) + _MEMBER_BYTES * len(b[3]) + 1 for b in blocks)
        root, miss, sizes, nodes, cells = map(np.concatenate, zip(*blocks, strict=True))
        starts = np.append(0, sizes.cumsum(dtype=np.intp))
        kinds = self._rules.group, self._rules.kind
        sets = RRSets(len(blocks) * tracer.block, root, miss, starts, nodes, cells, *kinds)
        if self._accepts is None:
            return sets
        kept = self._generator.random(len(nodes), np.float32) < self._accepts[nodes]
        starts = np.append(0, kept.cumsum())[starts]
        willing = dataclasses.replace(sets, starts=starts, nodes=nodes[kept], cells=cells[:0])
        return dataclasses.replace(sets, willing=willing)


def _missed(block: Block) -> tuple[Array, ...]:
    kept = block.miss > 0
    return block.root[kept], block.miss[kept], block.size[kept], block.nodes, block.cells


@kernel
def _exposure(starts: Array, nodes: Array, cells: Array, group: Array, dose: Array) -> Array:
    out, last = np.empty(len(starts) - 1), len(dose) - 2
    for r in range(len(out)):
        total = 0.0
        for e in range(np.uint64(starts[r]), np.uint64(starts[r + 1])):
            c, m = np.uint32(min(int(cells[e]), last)), np.uint32(group[np.uint32(nodes[e])])
            total += dose[c, m] + (cells[e] - c) * (dose[c + np.uint32(1), m] - dose[c, m])
        out[r] = total
    return out


@kernel
def _by_dose(
    starts: Array, nodes: Array, cells: Array, group: Array, weights: Array, out: Array
) -> Array:
    last = len(out) - 2
    for r in range(len(weights)):
        weight = weights[r]
        if weight:
            for e in range(np.uint64(starts[r]), np.uint64(starts[r + 1])):
                c, m = np.uint32(min(int(cells[e]), last)), np.uint32(group[np.uint32(nodes[e])])
                later = weight * (cells[e] - c)
                out[c, m] += weight - later
                out[c + np.uint32(1), m] += later
    return out


@kernel
def _features(
    starts: Array, nodes: Array, cells: Array, group: Array, curves: Array, out: Array
) -> None:
    for r in range(len(out)):
        for e in range(starts[r], starts[r + 1]):
            c, m = min(int(cells[e]), len(curves) - 2), group[nodes[e]]
            part = cells[e] - c
            for k in range(curves.shape[1]):
                out[r, m, k] += curves[c, k] + part * (curves[c + 1, k] - curves[c, k])


@kernel
def _total(starts: Array, nodes: Array, values: Array) -> Array:
    out = np.empty(len(starts) - 1)
    for r in range(len(out)):
        total = 0.0
        for e in range(np.uint64(starts[r]), np.uint64(starts[r + 1])):
            total += values[np.uint32(nodes[e])]
        out[r] = total
    return out


@kernel
def _by_node(starts: Array, nodes: Array, weights: Array, out: Array) -> Array:
    for r in range(len(weights)):
        weight = weights[r]
        if weight:
            for e in range(np.uint64(starts[r]), np.uint64(starts[r + 1])):
                out[np.uint32(nodes[e])] += weight
    return out
