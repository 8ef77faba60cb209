"""Gillespie's direct method, with thinning: the compiled event loop of the random process.

Each transition is a channel. A channel keeps the weight of every node in a tree of sums, so that
drawing a node and changing a weight both take O(log N). Events are proposed at a rate that is
constant within a window of time, and accepted with the ratio of the true rate to it, which is exact
however the rates vary. Under mixing it is the sender who is drawn, and who meets a random other.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netcampaign.base.compiling import inner_kernel, kernel
from netcampaign.base.piecewise import Array
from netcampaign.process.rate_table import Intensities
from netcampaign.process.streams import uniform

_EVENT = 10  # proposing an event takes about as long as visiting this many links


class Process(NamedTuple):
    """A model on its layers. The R channels are its transitions.

    Attributes
    ----------
    source, target : ndarray of int, shape (R,)
    by : ndarray of int, shape (R, C)
        1 for the states in which a node drives the channel at those whom it meets.
    row, back : ndarray of int, shape (R,)
        Row ``row[r] + k`` of the links lists whom node k drives, and row ``back[r] + j`` who drives
        node j. They are -1 where that is not needed.
    pools : ndarray of int, shape (R, N), or (R, 0) if nobody mixes
        Under mixing, the row of the links that lists each node's group; otherwise -1.
    indptr, indices, strength : ndarray
        The links, in CSR form.
    classes, group, weights, final_weights : ndarray, shape (N,)
    initial : ndarray, shape (C, N)
        The probabilities before any seed. It has no rows if everyone is open.
    named, pool : ndarray, shape (N,)
        The chance that each is a named seed, and whether shares are drawn among it.
    sizes, seeds : ndarray, shape (M,)
        The number of nodes in the pool, and the expected number that are drawn.
    seeded : int
    reached : ndarray of bool, shape (C,)
    floor, needed : ndarray of int, shapes (N,) and (F,)
        The floor that each node counts towards, and how many reached nodes meet it.
    """

    source: Array
    target: Array
    by: Array
    row: Array
    back: Array
    pools: Array
    indptr: Array
    indices: Array
    strength: Array
    classes: Array
    group: Array
    weights: Array
    final_weights: Array
    initial: Array
    named: Array
    pool: Array
    sizes: Array
    seeds: Array
    seeded: int
    reached: Array
    floor: Array
    needed: Array


@kernel
def run(
    process: Process,
    rates: Intensities,
    keys: Array,
    reach: Array,
    values: Array,
    peaks: Array,
    floors_met: Array,
    hits: Array,
    changes: Array,
    most: float,
    tree: Array,
    stop: Array,
) -> float:
    """Do one run per random key: write what it gave, and count its reached nodes in `hits`.

    `peaks`, (runs, C), gets each state's largest share.
    Return the work, in nodes and links visited, and give up once that exceeds `most`. Unless it is
    empty, `changes`, shape (K, C, N), adds up the moves in each of K equal parts of the time.

    `tree` is scratch space of shape (R, 2 N). Another thread may set ``stop[0]`` to end the loop;
    since `tree` could overlap `stop`, the compiler must read that flag anew each time.
    """
    channels, n = len(process.source), len(process.group)
    state = np.empty(n, np.intp)
    weight = np.empty((channels, n))  # what a node would weigh in the channel's source state
    drivers = np.empty((channels, n), np.int32)
    work = 0.0
    for k in range(len(keys)):
        work += n * channels
        random = keys[k : k + 1].copy()
        _draw_seeds(process, state, random)
        _start(process, rates.peak, state, weight, drivers, tree)
        shares, values[k] = np.zeros(len(process.reached)), 0.0
        for j in range(n):
            shares[state[j]] += process.weights[j]
        for c in range(len(shares)):
            peaks[k, c] = shares[c]
            values[k] += shares[c] * _to_come(rates, c, 0.0)
        for window in range(len(rates.ceiling)):
            t, ceiling = rates.windows[window], rates.ceiling[window]
            while True:
                work += _EVENT
                if stop[0] or work > most:
                    return work
                total = 0.0
                for r in range(channels):
                    total += ceiling[r] * tree[r, 1]
                if total <= 0:
                    break
                t -= np.log(1 - uniform(random)) / total
                if t >= rates.windows[window + 1]:
                    break  # waiting times have no memory, so the next window starts afresh
                r = _draw_channel(ceiling, tree, total * uniform(random))
                j = _draw_node(tree, r, tree[r, 1] * uniform(random))
                proposed, sent = ceiling[r] * rates.peak[r, process.classes[j]], 0.0
                if _mixes(process, r):
                    sent = _added(rates, r, True, process.classes[j], t)
                    j = _met(process, r, j, random)
                    if state[j] != process.source[r]:
                        continue
                elif process.back[r] >= 0:
                    sender = _driver(process, r, j, state, weight[r, j] * uniform(random))
                    sent = _added(rates, r, True, process.classes[sender], t)
                own = value(rates, r, t) + _added(rates, r, False, process.classes[j], t)
                if proposed * uniform(random) < own + sent:
                    old, new, share = state[j], process.target[r], process.weights[j]
                    if len(changes):
                        part = min(int(t / rates.windows[-1] * len(changes)), len(changes) - 1)
                        changes[part, old, j] -= 1
                        changes[part, new, j] += 1
                    values[k] += share * (_to_come(rates, new, t) - _to_come(rates, old, t))
                    shares[old] -= share
                    shares[new] += share
                    peaks[k, new] = max(peaks[k, new], shares[new])
                    work += process.indptr[j + 1] - process.indptr[j]
                    _move(process, rates.peak, j, new, state, weight, drivers, tree)
        reach[k], lacking = 0.0, process.needed.copy()
        for j in range(n):
            if process.reached[state[j]]:
                reach[k] += process.weights[j]
                values[k] += process.final_weights[j]
                hits[j] += 1
                lacking[process.floor[j]] -= 1
        floors_met[k] = lacking.max() <= 0
    return work


@inner_kernel
def _mixes(process: Process, r: int) -> bool:
    return process.pools.shape[1] > 0 and process.pools[r, 0] >= 0


@inner_kernel
def _met(process: Process, r: int, k: int, random: Array) -> int:
    """Draw one of the others in node k's group."""
    first, last = process.indptr[process.pools[r, k]], process.indptr[process.pools[r, k] + 1] - 1
    j = process.indices[first + int(uniform(random) * (last - first))]
    return process.indices[last] if j == k else j


@inner_kernel
def _driver(process: Process, r: int, j: int, state: Array, x: float) -> int:
    """Return the neighbour at which the strengths of those who drive node j pass x."""
    driver, row = j, process.back[r] + j
    for e in range(process.indptr[row], process.indptr[row + 1]):
        if x >= 0 and process.by[r, state[process.indices[e]]]:
            driver, x = process.indices[e], x - process.strength[e]
    return driver


@inner_kernel
def _added(rates: Intensities, r: int, sender: bool, kind: int, t: float) -> float:
    """Return what the controls add to one side of a rate, for a class of nodes."""
    total = 0.0
    for a in range(len(rates.acts_on)):
        if rates.acts_on[a] == 2 * r + sender and rates.gain[a, kind]:
            total += rates.gain[a, kind] * value(rates, rates.curve[a, kind], t)
    return total


@inner_kernel
def _to_come(rates: Intensities, c: int, t: float) -> float:
    return value(rates, rates.earning + c, t) if rates.earning else 0.0


@inner_kernel
def value(rates: Intensities, curve: int, t: float) -> float:
    """Return a curve's value at t, by Clenshaw's recurrence."""
    low, high = rates.first[curve], rates.first[curve + 1]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rates.start[middle] <= t else (low, middle)
    x = 2 * (t - rates.start[low]) / (rates.end[low] - rates.start[low]) - 1
    b, previous = 0.0, 0.0
    for order in range(rates.series.shape[1] - 1, 0, -1):
        b, previous = rates.series[low, order] + 2 * x * b - previous, b
    return rates.series[low, 0] + x * b - previous


@kernel
def _draw_seeds(process: Process, state: Array, random: Array) -> None:
    """Round each group's number of seeds at random, and pick that many of its nodes.

    A node that is picked or named becomes a seed only if it is open in this run.
    """
    left, wanted = process.sizes.copy(), np.empty(len(process.sizes), np.int64)
    for m in range(len(left)):
        wanted[m] = int(process.seeds[m] + uniform(random))
    for j in range(len(state)):
        m = process.group[j]
        state[j], picked = 0, process.named[j] >= 1
        if 0 < process.named[j] < 1:
            picked = uniform(random) < process.named[j]
        if len(process.initial) and process.initial[0, j] < 1:
            x = uniform(random)
            for c in range(len(process.initial)):
                if x >= 0 and process.initial[c, j] > 0:
                    state[j] = c
                    x -= process.initial[c, j]
        if process.pool[j]:
            if wanted[m] > 0 and uniform(random) * left[m] < wanted[m]:
                picked = True
                wanted[m] -= 1
            left[m] -= 1
        if picked and state[j] == 0:
            state[j] = process.seeded


@inner_kernel
def _start(
    process: Process, peak: Array, state: Array, weight: Array, drivers: Array, tree: Array
) -> None:
    """Compute all weights, and their trees: node j is leaf N + j, and the root is entry 1."""
    channels, n = weight.shape
    for r in range(channels):
        row = process.row[r]
        for j in range(n):
            drivers[r, j] = 0
            weight[r, j] = 1.0 * (row < 0)
        for k in range(n * (row >= 0)):
            if process.by[r, state[k]]:
                for e in range(process.indptr[row + k], process.indptr[row + k + 1]):
                    weight[r, process.indices[e]] += process.strength[e]
                    drivers[r, process.indices[e]] += 1
        for j in range(n):
            tree[r, n + j] = _leaf(process, peak, r, j, state[j], weight[r, j])
        for place in range(n - 1, 0, -1):
            tree[r, place] = tree[r, 2 * place] + tree[r, 2 * place + 1]


@inner_kernel
def _leaf(process: Process, peak: Array, r: int, j: int, state: int, weight: float) -> float:
    if _mixes(process, r):
        row = process.pools[r, j]
        weight = 1.0 * (process.by[r, state] and process.indptr[row + 1] - process.indptr[row] > 1)
    elif state != process.source[r]:
        return 0.0
    return weight * peak[r, process.classes[j]]


@inner_kernel
def _move(
    process: Process,
    peak: Array,
    k: int,
    new: int,
    state: Array,
    weight: Array,
    drivers: Array,
    tree: Array,
) -> None:
    """Put node k into the state `new`, and tell its neighbours."""
    old, state[k] = state[k], new
    for r in range(len(weight)):
        source, row = process.source[r], process.row[r] + k
        change, mixes = process.by[r, new] - process.by[r, old], _mixes(process, r)
        if change != 0 if mixes else source in (old, new):
            _set(tree, r, k, _leaf(process, peak, r, k, new, weight[r, k]))
        if change and not mixes:
            for e in range(process.indptr[row], process.indptr[row + 1]):
                j = process.indices[e]
                drivers[r, j] += change
                # Rounding must leave no weight behind when the last driver has gone.
                total = max(weight[r, j] + change * process.strength[e], 0.0)
                weight[r, j] = total if drivers[r, j] else 0.0
                if state[j] == source:
                    _set(tree, r, j, weight[r, j] * peak[r, process.classes[j]])


@inner_kernel
def _set(tree: Array, r: int, j: int, weight: float) -> None:
    """Change a leaf. Its ancestors are summed anew, so rounding errors never build up."""
    place = tree.shape[1] // 2 + j
    tree[r, place] = weight
    while place > 1:
        weight += tree[r, place ^ 1]
        place >>= 1
        tree[r, place] = weight


@inner_kernel
def _draw_channel(ceiling: Array, tree: Array, x: float) -> int:
    chosen = 0
    for r in range(len(ceiling)):
        if x >= 0 and ceiling[r] * tree[r, 1] > 0:
            chosen = r
            x -= ceiling[r] * tree[r, 1]
    return chosen


@inner_kernel
def _draw_node(tree: Array, r: int, x: float) -> int:
    n, place = tree.shape[1] // 2, 1
    while place < n:
        place *= 2
        if x >= tree[r, place] and tree[r, place + 1] > 0:
            x -= tree[r, place]
            place += 1
    return place - n
