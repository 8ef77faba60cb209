"""RR sets in independent blocks, grown on all cores. No result depends on the number of threads."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.process.reverse import growth
from netcampaign.process.reverse.growth import Block, Links, Rules
from netcampaign.process.threads import side_by_side

T = TypeVar("T")
_BLOCK_WORK = 100_000  # in jumps along links
_LARGEST_BLOCK = 4096


class Tracer:
    """A source of blocks of equally many RR sets.

    Attributes
    ----------
    block : int
        The number of RR sets in each. A pilot sample, which is then dropped, settles it.
    work, members : float
        The jumps that an RR set takes and the nodes that it keeps, on average, in that pilot.
    visited : int
        The jumps taken since.
    """

    def __init__(self, links: Links, rules: Rules, generator: np.random.Generator) -> None:
        self._links, self._rules, self._generator = links, rules, generator
        self._local, self.visited = threading.local(), 0
        for self.block in (4, 16, 64, 256, 1024, _LARGEST_BLOCK):
            pilot, visited = self._grow(self._keys(1)[0], np.zeros(1), keep=False)
            if visited > _BLOCK_WORK:
                break
        self.work, self.members = visited / self.block, float(pilot.size.mean())

    def blocks(self, count: int, digest: Callable[[Block], T], *, keep: bool = False) -> list[T]:
        """Return what `digest` makes of each of `count` new blocks, with members if `keep`."""

        def work(key: np.uint64, stop: Array) -> tuple[T | None, int]:
            block, visited = self._grow(key, stop, keep=keep)
            return None if stop[0] else digest(block), visited

        found = side_by_side(work, list(self._keys(count)), "sampling the random process")
        self.visited += sum(visited for _, visited in found)
        return [value for value, _ in found if value is not None]

    def _keys(self, count: int) -> Array:
        return self._generator.integers(2**64, size=count, dtype=np.uint64)

    def _grow(self, key: np.uint64, stop: Array, *, keep: bool) -> tuple[Block, int]:
        scratch, nodes, cells = self._space()
        count, room = self.block, len(nodes) * keep
        root, only, size = np.empty((3, count), np.int32)
        out = Block(root, np.empty(count), only, size, nodes[:room], cells[:room])
        done, visited, parts = 0, 0, [(nodes[:0], cells[:0])]
        while done < count and not stop[0]:
            done, used, more = growth.grow(self._links, self._rules, key, done, out, scratch, stop)
            parts.append((nodes[:used].copy(), cells[:used].copy()))
            visited += more
        nodes, cells = map(np.concatenate, zip(*parts, strict=True))
        return out._replace(nodes=nodes, cells=cells), visited

    def _space(self) -> tuple[growth.Scratch, Array, Array]:
        """Return this thread's arrays. Pages that no RR set touches take no memory."""
        if not hasattr(self._local, "space"):
            n, most = len(self._rules.group), len(self._links.indices) + 2
            most += 64 * self._links.rows.size  # under mixing a node may be met log(N) times or so
            held = np.zeros(len(self._rules.sizes), np.intp)
            heap = np.empty(most), np.empty(most, np.int32)
            scratch = growth.Scratch(np.zeros(n), np.empty(n), np.empty(n, np.int32), held, *heap)
            room = n + 2 * _BLOCK_WORK
            self._local.space = scratch, np.empty(room, np.int32), np.empty(room, np.float32)
        return self._local.space
