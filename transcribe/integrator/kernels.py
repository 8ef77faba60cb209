"""Gauss-Seidel passes over the collocation equations. A row of an (N, W) array is a node's stages.

Each pass works on rows `low` to `high`. `like` is any tuple of length W.
"""

from __future__ import annotations

from typing import Any

from netcampaign.base.compiling import kernel
from netcampaign.base.piecewise import Array
from transcribe.integrator.lanes import (
    exp,
    implicit,
    largest,
    load,
    peak,
    store,
    times,
    total,
    zeros,
)

GATHER, UPDATE = 1, 2
# Gathering a block and then updating it lets many exponentials overlap, while later blocks still
# see the new values, as in Gauss-Seidel.
_BLOCK = 64


@kernel
def gather(low: int, high: int, rows: Any, field: Array, out: Array, like: Any) -> None:
    """``out = A @ field``."""
    indptr, indices, data = rows
    for j in range(low, high):
        k, end = int(indptr[j]), int(indptr[j + 1])
        a = b = c = d = zeros(like)
        if len(data):
            while k < end:
                a += data[k & 0xFFFFFFFF] * load(field, indices[k & 0xFFFFFFFF], like)
                k += 1
        while k + 4 <= end:  # the mask tells numba that no index is negative
            a += load(field, indices[k & 0xFFFFFFFF], like)
            b += load(field, indices[(k & 0xFFFFFFFF) + 1], like)
            c += load(field, indices[(k & 0xFFFFFFFF) + 2], like)
            d += load(field, indices[(k & 0xFFFFFFFF) + 3], like)
            k += 4
        while k < end:
            a += load(field, indices[k & 0xFFFFFFFF], like)
            k += 1
        store(out, j, (a + b) + (c + d))


@kernel
def hazard_pass(
    low: int,
    high: int,
    mode: int,
    rows: Any,
    informed: Array,
    force: Array,
    start: Array,
    push: Array,
    group: Array,
    unseeded: Array,
    tableau: Array,
    like: Any,
) -> tuple[float, float]:
    """``force = A @ informed``, ``informed = 1 - unseeded * exp(-z)``.

    ``z = start + push[group] + force @ tableau``. Returns the largest change and value.
    """
    change = size = zeros(like)
    for first in range(low, high, _BLOCK):
        last = min(first + _BLOCK, high)
        if mode & GATHER:
            gather(first, last, rows, informed, force, like)
        if mode & UPDATE:
            for j in range(first, last):
                z = times(tableau, load(force, j, like)) + (load(push, group[j], like) + start[j])
                new = 1.0 - unseeded[j] * exp(0.0 - z)
                change, size = peak(change, new - load(informed, j, like)), peak(size, new)
                store(informed, j, new)
    return largest(change), largest(size)


@kernel
def survival(
    low: int,
    high: int,
    out: Array,
    force: Array,
    start: Array,
    push: Array,
    group: Array,
    tableau: Array,
    like: Any,
) -> None:
    """``out = exp(-z)``, with z as in `hazard_pass`."""
    for j in range(low, high):
        z = times(tableau, load(force, j, like)) + (load(push, group[j], like) + start[j])
        store(out, j, exp(0.0 - z))


@kernel
def costate_pass(
    low: int,
    high: int,
    mode: int,
    rows: Any,
    gain: Array,
    pull: Array,
    end: Array,
    surviving: Array,
    unseeded: Array,
    tableau: Array,
    like: Any,
) -> tuple[float, float]:
    """``pull = A.T @ gain``, ``gain = unseeded * (end + (surviving * pull) @ tableau)``."""
    change = size = zeros(like)
    for first in range(low, high, _BLOCK):
        last = min(first + _BLOCK, high)
        if mode & GATHER:
            gather(first, last, rows, gain, pull, like)
        if mode & UPDATE:
            for j in range(first, last):
                drive = load(surviving, j, like) * load(pull, j, like)
                new = unseeded[j] * (end[j] + times(tableau, drive))
                change, size = peak(change, new - load(gain, j, like)), peak(size, new)
                store(gain, j, new)
    return largest(change), largest(size)


@kernel
def close_costates(
    start: Array,
    sums: Array,
    end: Array,
    surviving: Array,
    pull: Array,
    gain: Array,
    weights: Array,
    group: Array,
    like: Any,
) -> None:
    """``start = end + (surviving * pull) @ weights``; adds each group's `gain` to `sums`."""
    for j in range(len(group)):
        drive = load(surviving, j, like) * load(pull, j, like)
        start[j] = end[j] + total(drive * load(weights, 0, like))
        store(sums, group[j], load(sums, group[j], like) + load(gain, j, like))


@kernel
def implicit_pass(
    low: int,
    high: int,
    values: Array,
    start: Array,
    end: Array,
    rates: Array,
    decays: Array,
    damped: Array,
    tableau: Array,
    weights: Array,
    measures: Array,
    like: Any,
) -> None:
    """Solve ``new = start + (rates - decays * (new - values)) @ tableau``, state by state.

    That is Newton's method with each state's own decay for a Jacobian, which keeps hubs stable.
    `values`, `rates` and `decays` are (C, N, W); only the `damped` states have a decay. `end` gets
    the states after the whole interval. `measures`, (2, C), gets each state's largest change and
    its largest value.
    """
    n = values.shape[1]
    for c in range(len(values)):
        change = size = zeros(like)
        for j in range(low, high):
            old = load(values, c * n + j, like)
            rate = load(rates, c * n + j, like)
            if damped[c]:
                decay = load(decays, c * n + j, like)
                new = implicit(tableau, decay, start[c, j] + times(tableau, rate + decay * old))
                rate = rate - decay * (new - old)
            else:
                new = start[c, j] + times(tableau, rate)
            store(values, c * n + j, new)
            end[c, j] = start[c, j] + total(rate * load(weights, 0, like))
            change, size = peak(change, new - old), peak(size, new)
        measures[0, c] = largest(change)
        measures[1, c] = largest(size)
