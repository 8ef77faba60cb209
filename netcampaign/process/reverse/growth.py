"""Dijkstra's method, backwards in time: the compiled loop that grows RR sets.

Time runs on the clock B(t), the integral of beta, on which a link of weight w makes contacts at
the rate w. A node's slack is the last reading of that clock at which it can still inform the
root. Links with no contact in time are never looked at: one exponential draw jumps over them,
and where it lands within the next link gives the time of that link's last contact. Each of several
layers has a clock of its own, and the slack is read on their sum.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netcampaign.base.compiling import kernel
from netcampaign.base.piecewise import Array
from netcampaign.process.streams import STEP, scrambled, uniform_at

# Russian roulette: an RR set whose chance to be missed falls below this either counts as reached or
# has the chance raised to this. The mean stays exact, and large RR sets end early.
_FAINT = 0.05
_SET_WORK = 4  # starting an RR set takes about as long as this many jumps
_MET = 1e-300  # the slack of a node whose recovery time is drawn, but that is not in the RR set


class Links(NamedTuple):
    """Who informs each node, as CSR. `ends`, empty without weights, sums them along each row.

    With several layers, row ``rows[l, j]`` is node j's in layer l, and ``scale[l, j]`` multiplies
    its weights. All members of a group that mixes share one row. With one layer both have no rows.
    """

    indptr: Array
    indices: Array
    ends: Array
    rows: Array = np.empty((0, 0), np.intp)
    scale: Array = np.empty((0, 0))


class Rules(NamedTuple):
    """All else that shapes an RR set, on a grid of G cells of time.

    Attributes
    ----------
    roots, odds : ndarray, shape (N,) or (2 N,)
        The nodes, and the running sum of their chances to be the root. From N on they stand for
        the same nodes with an earlier deadline, drawn from `deadlines`.
    deadlines : ndarray, shape (G + 1,)
        Their distribution function.
    group, kind : ndarray of int, shape (N,)
        For shares of seeds, and for the `dose`.
    clock, clocks : ndarray, shapes (G + 1,) and (L, G + 1)
    guide : ndarray of int, shape (H + 1,)
        The cell in which the clock reads h / H of its whole.
    gamma : float
        The rate of recovery on that clock.
    dose : ndarray, shape (G + 1, Q)
        The integral of the rate at which a node hears the message with no help from neighbours.
    initial : ndarray, shape (N, 2)
        The chances to start as a spreader, and as anything but open. No rows if all are open.
    seed, pool : ndarray, shape (N,)
        The chance that each is a named seed, and whether shares are drawn among it.
    sizes, drawn : ndarray, shape (M,)
        The number of nodes in the pool, and the expected number of seeds among them.
    patience : int
        An RR set counts as reached once it holds more named seeds than this.
    """

    roots: Array
    odds: Array
    deadlines: Array
    group: Array
    kind: Array
    clock: Array
    clocks: Array
    guide: Array
    gamma: float
    dose: Array
    initial: Array
    seed: Array
    pool: Array
    sizes: Array
    drawn: Array
    patience: int


class Scratch(NamedTuple):
    """One thread's working space. `slack` and `held` are all 0 between RR sets."""

    slack: Array
    life: Array
    touched: Array
    held: Array
    heap_slack: Array
    heap_node: Array


class Block(NamedTuple):
    """What is written of B RR sets. `nodes` and `cells` are empty unless members are kept.

    Attributes
    ----------
    root : ndarray of int, shape (B,)
    miss : ndarray, shape (B,)
        The chance that the root is not reached, given the RR set.
    only : ndarray of int, shape (B,)
        The named seed that `patience` let pass, or -1.
    size : ndarray of int, shape (B,)
    nodes, cells : ndarray
        The members of the RR sets that can be missed, and their slack as a place on the grid.
    """

    root: Array
    miss: Array
    only: Array
    size: Array
    nodes: Array
    cells: Array


@kernel
def grow(
    links: Links, rules: Rules, key: np.uint64, first: int, out: Block, work: Scratch, stop: Array
) -> tuple[int, int, int]:
    """Grow a block's RR sets from number `first`, until they are done or the next might not fit.

    Return the next RR set's number, the members written, and the work, in jumps. RR set r has its
    root in the r-th of B equally likely strata.
    """
    indptr, indices, ends, rows, scale = links
    slack, life, touched, held, heap_slack, heap_node = work
    group, clock, guide, dose, seed = rules.group, rules.clock, rules.guide, rules.dose, rules.seed
    initial, pool, sizes, drawn = rules.initial, rules.pool, rules.sizes, rules.drawn
    nodes, cells, count = out.nodes, out.cells, len(out.miss)
    whole, last, sharing = max(clock[-1], 1e-200), len(clock) - 2, drawn.any()
    used = visited = 0
    for r in range(first, count):
        if stop[0] or 0 < len(nodes) < used + len(group):
            return r, used, visited
        state = scrambled(key + np.uint64(r) * STEP)
        spot = (r + uniform_at(state)) / count * rules.odds[-1]
        which = rules.roots[min(np.searchsorted(rules.odds, spot, "right"), len(rules.odds) - 1)]
        root, due = which % len(group), last + 1.0
        if which != root:
            state += STEP
            due = _place(rules.deadlines, last, uniform_at(state))
        state += STEP + STEP
        faint = _FAINT * (1 - uniform_at(state - STEP))
        enough, exposure, unseeded = -np.log(faint), 0.0, 1.0
        if len(initial) and uniform_at(state) < initial[root, 1]:
            unseeded = 0.0
        seeds = int(_accepts(seed[root], state))
        only, size = root if seeds else -1, 0
        slack[root], touched[0], met = max(_reading(clock, due), 1e-200), root, 1
        heap_slack[0], heap_node[0], waiting = slack[root], root, 1

        while waiting and seeds <= rules.patience and unseeded > faint and exposure < enough:
            s, v = heap_slack[0], heap_node[0]
            waiting -= 1
            _sink(heap_slack, heap_node, waiting)
            if s < slack[v]:
                continue  # it was reached again, with more slack
            c, m, kind = min(int(due), last), group[v], rules.kind[v]
            part = due - c
            if v != root:
                c = guide[int(s / whole * (len(guide) - 1))]
                while c < last and clock[c + 1] <= s:
                    c += 1
                part = min((s - clock[c]) / max(clock[c + 1] - clock[c], 1e-300), 1.0)
            exposure += dose[c, kind] + part * (dose[c + 1, kind] - dose[c, kind])
            if len(nodes):
                nodes[used + size], cells[used + size] = v, c + part
            size += 1
            if sharing and pool[v]:
                unseeded *= _no_seed(sizes[m], drawn[m], held[m])
                held[m] += 1

            for layer in range(max(len(rows), 1)):
                row, own, weight = v, s, 1.0
                if len(rows):
                    row, own, weight = (
                        rows[layer, v],
                        _reading(rules.clocks[layer], c + part),
                        scale[layer, v],
                    )
                e, end = indptr[row], indptr[row + 1] * (own * weight > 0)
                while e < end:
                    state, visited = state + STEP, visited + 1
                    jump = -np.log(1 - uniform_at(state)) / (own * weight)
                    if len(ends):
                        jump += ends[e - 1] if e > indptr[row] else 0.0
                        if jump >= ends[end - 1]:
                            break
                        e = _first_above(ends, e, end - 1, jump)
                        before = ends[e - 1] if e > indptr[row] else 0.0
                        delay = own * (jump - before) / (ends[e] - before)
                    else:
                        if jump >= end - e:
                            break
                        e += int(jump)
                        delay = own * (jump - int(jump))
                    if len(rows):
                        delay = max(
                            s - _reading(clock, _place(rules.clocks[layer], c, own - delay)), 0.0
                        )
                    k = indices[e]
                    e += 1
                    if s - delay <= max(slack[k], _MET) or waiting + 1 == len(heap_node):
                        continue
                    if slack[k] == 0:
                        slack[k], touched[met] = _MET, k
                        met += 1
                        if rules.gamma:
                            state += STEP
                            life[k] = -np.log(1 - uniform_at(state)) / rules.gamma
                    if rules.gamma and delay >= life[k]:
                        continue
                    if slack[k] == _MET:
                        if len(initial):
                            state += STEP
                            if uniform_at(state) < initial[k, 1]:
                                slack[k] = np.inf  # it hears nothing, so no path leads through it
                                unseeded *= uniform_at(state) >= initial[k, 0]
                                continue
                        if _accepts(seed[k], state):
                            seeds, only = seeds + 1, k
                    slack[k] = s - delay
                    _rise(heap_slack, heap_node, waiting, s - delay, k)
                    waiting += 1

        for place in range(met):
            slack[touched[place]] = 0.0
            if sharing:
                held[group[touched[place]]] = 0
        miss = unseeded * np.exp(-exposure) if seeds <= rules.patience and not waiting else 0.0
        miss = max(miss, _FAINT) if miss > faint else 0.0
        out.root[r], out.miss[r], out.only[r], out.size[r] = which, miss, only, size * (miss > 0)
        used += out.size[r] if len(nodes) else 0
        visited += _SET_WORK
    return count, used, visited


@kernel
def _accepts(chance: float, state: np.uint64) -> bool:
    return chance >= 1 or (chance > 0 and uniform_at(~state) < chance)


@kernel
def _reading(clock: Array, place: float) -> float:
    c = min(int(place), len(clock) - 2)
    return clock[c] + (place - c) * (clock[c + 1] - clock[c])


@kernel
def _place(clock: Array, last: int, reading: float) -> float:
    """Invert `_reading`, within the cells up to `last`."""
    c = _first_above(clock, 1, last + 1, reading) - 1
    return c + min(max(reading - clock[c], 0.0) / max(clock[c + 1] - clock[c], 1e-300), 1.0)


@kernel
def _no_seed(size: float, drawn: float, held: int) -> float:
    """Return the chance that a node of a pool is no seed, given that `held` others are none.

    The number of seeds is `drawn`, rounded at random, so this is hypergeometric.
    """
    rest, part = size - np.floor(drawn), drawn - np.floor(drawn)
    if rest <= held:
        return 0.0
    return (rest - held) / (size - held) * (1 - part / (rest - part * held))


@kernel
def _first_above(values: Array, low: int, high: int, x: float) -> int:
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if values[middle] > x else (middle + 1, high)
    return low


@kernel
def _rise(keys: Array, items: Array, place: int, key: float, item: int) -> None:
    """Add an item to a heap of `place` items, whose largest key comes first."""
    while place and keys[(place - 1) >> 1] < key:
        above = (place - 1) >> 1
        keys[place], items[place], place = keys[above], items[above], above
    keys[place], items[place] = key, item


@kernel
def _sink(keys: Array, items: Array, size: int) -> None:
    """Replace the first item of a heap by the one at `size`, which leaves `size` items."""
    key, item, place, below = keys[size], items[size], 0, 1
    while below < size:
        below += keys[below + 1] > keys[below]
        if keys[below] <= key:
            break
        keys[place], items[place] = keys[below], items[below]
        place, below = below, 2 * below + 1
    keys[place], items[place] = key, item
