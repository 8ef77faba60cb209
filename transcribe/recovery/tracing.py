"""Adaptive interpolation of a control that is known pointwise, with bisection for its kinks."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise, gauss_rule, lagrange, merge_times
from transcribe.recovery.pointwise import Maximiser

_NODES = gauss_rule(12)[0]
_SECTIONS = np.linspace(0, 1, 33)
# As shares of the horizon: how well a kink is located, and the shortest piece worth halving.
_SHARP, _SHORTEST = 3e-8, 1e-5
_MOST_PIECES = 400


def trace(
    maximiser: Callable[[Array], Maximiser], breaks: Array, corners: Array
) -> tuple[Piecewise, ...]:
    """Return the segments and the multipliers as curves, cutting the pieces where needed."""
    horizon, kinks = breaks[-1], [corners]
    start, end = breaks[:-1], breaks[1:]
    done: list[tuple[Array, Array, Array]] = []
    size = 0.0
    while len(start):
        width = (end - start)[:, None]
        # Two more times test the fit at its ends, as near as a kink is known.
        inset = np.minimum(3 * _SHARP * horizon / width, _NODES[0] / 2)
        position = np.hstack([inset, np.tile(_NODES, (len(start), 1)), 1 - inset])
        times = start[:, None] + width * position
        found = Maximiser(
            *(part.reshape(*times.shape, part.shape[1]) for part in maximiser(times.ravel()))
        )
        size = max(size, found.segments.max())
        segments, multipliers = found.segments[:, 1:-1], found.multipliers[:, 1:-1]
        error = np.abs(lagrange(_NODES, position) @ segments - found.segments).max(axis=(1, 2))
        rough = (error > 2e-8 * size) & (width[:, 0] > _SHORTEST * horizon)
        rough &= sum(len(part[0]) for part in done) + 2 * len(start) < _MOST_PIECES
        changes = (found.binding[:, 1:] != found.binding[:, :-1]).any(axis=2) & rough[:, None]
        piece, cell = np.nonzero(changes)
        cuts = _changes(maximiser, times[piece, cell], times[piece, cell + 1], _SHARP * horizon)
        clear = np.minimum(cuts - start[piece], end[piece] - cuts) > 2 * _SHARP * horizon
        kinks.append(cuts[clear])
        halved = rough & ~np.isin(np.arange(len(start)), piece[clear])
        cuts = np.append(cuts[clear], (start + end)[halved] / 2)
        done.append((start[~rough], segments[~rough], multipliers[~rough]))
        start, end = np.sort(np.append(start[rough], cuts)), np.sort(np.append(end[rough], cuts))
    start, *curves = (np.concatenate(parts) for parts in zip(*done, strict=True))
    order, inner = np.argsort(start), merge_times(horizon, *kinks)[1:-1]
    breaks = np.append(start[order], horizon)
    return tuple(Piecewise(breaks, _NODES, values[order], inner) for values in curves)


def _changes(
    maximiser: Callable[[Array], Maximiser], low: Array, high: Array, precision: float
) -> Array:
    """Return the first time in each bracket at which something starts or ceases to bind."""
    rows = np.arange(len(low))
    while len(low) and (high - low).max() > precision:
        times = low[:, None] + (high - low)[:, None] * _SECTIONS
        binding = maximiser(times.ravel()).binding.reshape(*times.shape, -1)
        cell = (binding[:, 1:] != binding[:, :1]).any(axis=2).argmax(axis=1)
        low, high = times[rows, cell], times[rows, cell + 1]
    return (low + high) / 2
