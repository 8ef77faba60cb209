"""Piecewise polynomials in time: the one form in which curves are kept, saved and passed on."""

from __future__ import annotations

import bisect
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from netcampaign.base.errors import InputError

Array = NDArray[Any]


def chebyshev_points(count: int) -> Array:
    """Return `count` points of [0, 1], both ends included, on which interpolation is stable."""
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


@functools.cache
def gauss_rule(count: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre points and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def quadrature(breaks: Array, count: int) -> tuple[Array, Array]:
    """Return Gauss times and weights, each (len(breaks) - 1, count), between the breaks."""
    points, weights = gauss_rule(count)
    width = (breaks[1:] - breaks[:-1])[:, None]
    return breaks[:-1, None] + width * points, width * weights


def merge_times(horizon: float, *times: ArrayLike) -> Array:
    """Return 0, `horizon` and the times between, sorted; of two that coincide the first stays."""
    kept = [0.0, horizon]
    for t in np.concatenate([np.ravel(part) for part in times]).tolist():
        k = bisect.bisect(kept, t)
        if 0 < k < len(kept) and min(t - kept[k - 1], kept[k] - t) > 1e-9 * horizon:
            kept.insert(k, t)
    return np.array(kept)


def _chebyshev(position: ArrayLike, count: int) -> Array:
    angle = np.arccos(np.minimum(np.maximum(2 * np.asarray(position) - 1, -1), 1))
    return np.cos(angle[..., None] * np.arange(count))


@functools.cache
def _to_chebyshev(nodes: tuple[float, ...]) -> Array:
    return np.linalg.inv(_chebyshev(nodes, len(nodes)))


def lagrange(nodes: Array, position: ArrayLike) -> Array:
    """Return the weights, (*position.shape, P), that interpolate from `nodes` of [0, 1]."""
    return _chebyshev(position, len(nodes)) @ _to_chebyshev(tuple(nodes.tolist()))


def basis(nodes: Array, position: Array) -> Array:
    """Return `lagrange` for positions, shape (n,), that are used again and again."""
    return _basis(nodes.astype(float).tobytes(), position.tobytes())


@functools.lru_cache(64)
def _basis(nodes: bytes, position: bytes) -> Array:
    return lagrange(np.frombuffer(nodes), np.frombuffer(position))


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A polynomial on each interval, given by its values. A break belongs to the later piece.

    Attributes
    ----------
    breaks : ndarray, shape (n + 1,)
    nodes : ndarray, shape (P,)
        Where the values lie within each interval, scaled to [0, 1].
    values : ndarray, shape (n, P, ...)
    corners : ndarray
        The times of real jumps and kinks, which an integrator should not step across.
    """

    breaks: Array
    nodes: Array
    values: Array
    corners: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def constant(cls, breaks: ArrayLike, levels: Array) -> Piecewise:
        """Return the curve that holds `levels[k]` on interval k."""
        breaks = np.asarray(breaks, dtype=float)
        return cls(breaks, np.array([0.5]), np.asarray(levels, dtype=float)[:, None], breaks[1:-1])

    @functools.cached_property
    def widths(self) -> Array:
        """Of the intervals, shape (n,)."""
        return self.breaks[1:] - self.breaks[:-1]

    @property
    def times(self) -> Array:
        """The times of `values`, shape (n, P)."""
        return self.breaks[:-1, None] + self.widths[:, None] * self.nodes

    def with_values(self, values: Array) -> Piecewise:
        """Return another curve on the same points."""
        return Piecewise(self.breaks, self.nodes, values, self.corners)

    def scaled(self, time: float, size: Array | float, end: float | None = None) -> Piecewise:
        """Return ``t -> size * curve(t / time)``. `end` is its last break, free of rounding."""
        breaks = self.breaks * time
        if end is None and abs(breaks[-1] - 1) < 1e-15:
            end = 1.0
        breaks[-1] = end or breaks[-1]
        values = self.values if np.all(size == 1) else self.values * size
        return Piecewise(breaks, self.nodes, values, self.corners * time)

    @functools.cached_property
    def _lookup(self) -> tuple[list[float], Array, Array, Array]:
        flat = self.values.reshape(*self.values.shape[:2], -1)
        inverse = _to_chebyshev(tuple(self.nodes.tolist()))
        return self.breaks.tolist(), np.arange(float(len(self.nodes))), inverse, flat

    def at(self, t: float) -> Array:
        """Return the value at one time. Integrators call this, so it avoids array overhead."""
        breaks, orders, inverse, flat = self._lookup
        k = bisect.bisect(breaks, t, 1, len(breaks) - 1) - 1
        x = 2 * (t - breaks[k]) / (breaks[k + 1] - breaks[k]) - 1
        weights = np.cos(math.acos(max(-1.0, min(1.0, x))) * orders) @ inverse
        return (weights @ flat[k]).reshape(self.values.shape[2:])

    def __call__(self, t: ArrayLike) -> Array:
        """Return the values at any array of times, shape (*t.shape, ...)."""
        times = np.asarray(t, dtype=float).ravel()
        flat = self._lookup[3]
        piece = self.breaks[1:-1].searchsorted(times, "right")
        if len(self.nodes) == 1:
            return self.values[piece, 0].reshape(np.shape(t) + self.values.shape[2:])
        weights = lagrange(self.nodes, (times - self.breaks[piece]) / self.widths[piece])
        if flat.shape[2] < 64:
            out = np.matmul(weights[:, None], flat[piece])
        else:
            out = np.empty((len(times), flat.shape[2]))
            for k in np.unique(piece):
                out[piece == k] = weights[piece == k] @ flat[k]
        return out.reshape(np.shape(t) + self.values.shape[2:])

    def integrals(self, breaks: Array) -> Array:
        """Return the exact integral between each pair of `breaks`, shape (len(breaks) - 1, ...)."""
        joint = np.union1d(breaks, self.breaks)
        times, weights = quadrature(joint, len(self.nodes) // 2 + 1)
        parts = np.einsum("nk,nk...->n...", weights, self(times))
        return np.add.reduceat(parts, np.searchsorted(joint, breaks[:-1]))


def approximate(
    name: str, function: Callable[[float], Array], horizon: float, *, apart: bool = False
) -> Piecewise:
    """Fit a user's function of time to about 1e-12 in its integral, and find its corners.

    Pieces are split until the fit holds, so they shrink towards a jump or a kink and mark it. If
    its entries have units `apart`, each is fitted to its own size.
    """
    nodes = chebyshev_points(13)
    tail = _to_chebyshev(tuple(nodes.tolist()))[-3:]

    def sample(a: float, b: float) -> tuple[float, float, Array]:
        return a, b, np.array([function(min(t, horizon)) for t in (a + (b - a) * nodes).tolist()])

    # Uneven cuts: a jump at a round time must fall inside a piece to be noticed.
    cuts = horizon * np.linspace(0, 1, 33) ** 1.0137
    pending = [sample(cuts[k], cuts[k + 1]) for k in reversed(range(32))]
    sizes = np.abs([values for *_, values in pending]).max(axis=(0, 1))
    allowed = 1e-13 * horizon * (sizes if apart else sizes.max())
    pieces = []
    while pending:
        a, b, values = pending.pop()
        if (np.abs(tail @ values) * (b - a) <= allowed).all() or b - a < 1e-13 * horizon:
            pieces.append((a, values))
        elif len(pieces) > min(50_000, 5e7 / values.size):
            raise InputError(
                f"{name} is too rough to integrate. Give a function of time that is smooth "
                "apart from a limited number of jumps and kinks."
            )
        else:
            middle = a + 0.4913 * (b - a)
            pending += [sample(middle, b), sample(a, middle)]
    breaks = np.array([a for a, _ in pieces] + [horizon])
    width = np.diff(breaks)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(width, 4, constant_values=np.inf), 9)
    narrowest = (width <= around.min(axis=1)) & (width < 0.02 * horizon)
    corners = merge_times(horizon, (breaks[:-1] + width / 2)[narrowest])[1:-1]
    return Piecewise(breaks, nodes, np.array([values for _, values in pieces]), corners)
