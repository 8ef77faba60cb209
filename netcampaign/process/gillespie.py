"""The compiled event loop of the stochastic process: Gillespie's direct method, with thinning.

Each transition, and the control, is a channel. A channel keeps the weight of every node in a tree
of sums, so that drawing a node and changing a weight both take O(log N). Events are proposed at a
rate that is constant within a window of time, and accepted with the ratio of the true rate to it,
which is exact however the rates vary.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netcampaign.base.compiling import kernel
from netcampaign.base.piecewise import Array
from netcampaign.process.rate_table import Intensities


class Process(NamedTuple):
    """A model on a network. The R + 1 channels are its transitions and, last, the control.

    Attributes
    ----------
    source, target : ndarray of int, shape (R + 1,)
    by : ndarray of int, shape (R + 1, C)
        1 for the states in which a node drives the channel at its neighbours.
    row : ndarray of int, shape (R + 1,)
        Row ``row[r] + k`` of the links lists whom node k drives; -1 if r needs no contact.
    indptr, indices, strength : ndarray
        The links, in CSR form.
    group, worth : ndarray, shape (N,)
    sizes, seeds : ndarray, shape (M,)
        The number of nodes, and the expected number of seeds.
    seeded : int
    reached : ndarray of bool, shape (C,)
    """

    source: Array
    target: Array
    by: Array
    row: Array
    indptr: Array
    indices: Array
    strength: Array
    group: Array
    worth: Array
    sizes: Array
    seeds: Array
    seeded: int
    reached: Array


@kernel
def run(
    process: Process,
    rates: Intensities,
    keys: Array,
    reach: Array,
    hits: Array,
    tree: Array,
    stop: Array,
) -> None:
    """Do one run per random key: write its `reach`, and count in `hits` the nodes that it reached.

    `tree` is scratch space of shape (R + 1, 2 N). Another thread may set ``stop[0]`` to end the
    loop; since `tree` could overlap `stop`, the compiler must read that flag anew each time.
    """
    channels, n = len(process.source), len(process.group)
    state = np.empty(n, np.intp)
    weight = np.empty((channels, n))  # what a node would weigh in the channel's source state
    drivers = np.empty((channels, n), np.int32)
    for k in range(len(keys)):
        random = keys[k : k + 1].copy()
        _draw_seeds(process, state, random)
        _start(process, rates.peak, state, weight, drivers, tree)
        for window in range(len(rates.ceiling)):
            t, ceiling = rates.windows[window], rates.ceiling[window]
            while True:
                if stop[0]:
                    return
                total = 0.0
                for r in range(channels):
                    total += ceiling[r] * tree[r, 1]
                if total <= 0:
                    break
                t -= np.log(1 - _uniform(random)) / total
                if t >= rates.windows[window + 1]:
                    break  # waiting times have no memory, so the next window starts afresh
                r = _draw_channel(ceiling, tree, total * _uniform(random))
                j = _draw_node(tree, r, tree[r, 1] * _uniform(random))
                curve, proposed = r, ceiling[r]
                if r == channels - 1:
                    curve, proposed = r + process.group[j], proposed * weight[r, j]
                if proposed * _uniform(random) < value(rates, curve, t):
                    _move(process, j, process.target[r], state, weight, drivers, tree)
        reach[k] = 0.0
        for j in range(n):
            if process.reached[state[j]]:
                reach[k] += process.worth[j]
                hits[j] += 1


@kernel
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
def _uniform(random: Array) -> float:
    """Return a number in [0, 1) by SplitMix64. Each run has its own stream, on any thread."""
    random[0] += np.uint64(0x9E3779B97F4A7C15)
    z = random[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@kernel
def _draw_seeds(process: Process, state: Array, random: Array) -> None:
    """Round each group's number of seeds at random, and pick that many of its nodes."""
    left, wanted = process.sizes.copy(), np.empty(len(process.sizes), np.int64)
    for m in range(len(left)):
        wanted[m] = int(process.seeds[m] + _uniform(random))
    for j in range(len(state)):
        m = process.group[j]
        state[j] = 0
        if wanted[m] > 0 and _uniform(random) * left[m] < wanted[m]:
            state[j] = process.seeded
            wanted[m] -= 1
        left[m] -= 1


@kernel
def _start(
    process: Process, peak: Array, state: Array, weight: Array, drivers: Array, tree: Array
) -> None:
    """Compute all weights, and their trees: node j is leaf N + j, and the root is entry 1."""
    channels, n = weight.shape
    for r in range(channels):
        row = process.row[r]
        for j in range(n):
            drivers[r, j] = 0
            weight[r, j] = peak[process.group[j]] if r == channels - 1 else 1.0 * (row < 0)
        for k in range(n):
            if process.by[r, state[k]]:
                for e in range(process.indptr[row + k], process.indptr[row + k + 1]):
                    weight[r, process.indices[e]] += process.strength[e]
                    drivers[r, process.indices[e]] += 1
        for j in range(n):
            tree[r, n + j] = weight[r, j] if state[j] == process.source[r] else 0.0
        for place in range(n - 1, 0, -1):
            tree[r, place] = tree[r, 2 * place] + tree[r, 2 * place + 1]


@kernel
def _move(
    process: Process, k: int, new: int, state: Array, weight: Array, drivers: Array, tree: Array
) -> None:
    """Put node k into the state `new`, and tell its neighbours."""
    old, state[k] = state[k], new
    for r in range(len(weight)):
        source, row = process.source[r], process.row[r] + k
        if source in (old, new):
            _set(tree, r, k, weight[r, k] if source == new else 0.0)
        change = process.by[r, new] - process.by[r, old]
        if change:
            for e in range(process.indptr[row], process.indptr[row + 1]):
                j = process.indices[e]
                drivers[r, j] += change
                # Rounding must leave no weight behind when the last driver has gone.
                total = max(weight[r, j] + change * process.strength[e], 0.0)
                weight[r, j] = total if drivers[r, j] else 0.0
                if state[j] == source:
                    _set(tree, r, j, weight[r, j])


@kernel
def _set(tree: Array, r: int, j: int, weight: float) -> None:
    """Change a leaf. Its ancestors are summed anew, so rounding errors never build up."""
    place = tree.shape[1] // 2 + j
    tree[r, place] = weight
    while place > 1:
        weight += tree[r, place ^ 1]
        place >>= 1
        tree[r, place] = weight


@kernel
def _draw_channel(ceiling: Array, tree: Array, x: float) -> int:
    chosen = 0
    for r in range(len(ceiling)):
        if x >= 0 and ceiling[r] * tree[r, 1] > 0:
            chosen = r
            x -= ceiling[r] * tree[r, 1]
    return chosen


@kernel
def _draw_node(tree: Array, r: int, x: float) -> int:
    n, place = tree.shape[1] // 2, 1
    while place < n:
        place *= 2
        if x >= tree[r, place] and tree[r, place + 1] > 0:
            x -= tree[r, place]
            place += 1
    return place - n
