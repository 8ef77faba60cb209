"""Solving the collocation equations interval by interval, by fixed-point iteration."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from netcampaign.base.piecewise import Array, lagrange
from netcampaign.network.wiring import wiring
from netcampaign.problem.data import ProblemData
from transcribe.collocation.mesh import Mesh
from transcribe.collocation.point import Point


class NoContraction(Exception):
    """The iteration did not settle on `interval`, which is therefore too long."""

    def __init__(self, interval: int) -> None:
        super().__init__(interval)
        self.interval = interval


def aligned(*shape: int) -> Array:
    """Return zeros whose rows do not straddle cache lines."""
    size = math.prod(shape)
    raw = np.zeros(size + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(shape)


class Integrator(Point):
    """The states (`forward`) and multipliers (`backward`) that a plan implies on a mesh.

    Each call starts from what the last one found. Inside, nodes are in the order of the network's
    `Wiring`, and the K stages are padded to W lanes.

    Attributes
    ----------
    most_passes : int
        Per interval, before it counts as too long.
    """

    def __init__(self, terms: ProblemData, mesh: Mesh, most_passes: int) -> None:
        self.terms, self.mesh, self.most_passes = terms, mesh, most_passes
        self.wires = wiring(terms.network)
        self.group = terms.groups.index[self.wires.order]
        self.w = terms.final_weights[self.wires.order]
        self.K = len(mesh.scheme.c)
        self.W = max(4, 1 << (self.K - 1).bit_length())
        self.like = (0.0,) * self.W
        self.cuts = self.wires.incoming.cuts()
        self.known = [False, False]  # whether `guesses` hold anything yet, in each direction
        self.stage_switching = np.zeros((len(mesh), self.K, len(terms.groups)))
        self.end_switching = np.zeros((len(mesh) + 1, len(terms.groups)))

    @property
    @abc.abstractmethod
    def guesses(self) -> tuple[Array, Array]:
        """What the forward and backward iterations start from, each (n, ..., W)."""

    @abc.abstractmethod
    def forward(self, u: Array, seeds: Array, tolerance: float) -> float:
        """Solve for the states, and return the reach."""

    @abc.abstractmethod
    def backward(self, tolerance: float) -> None:
        """Solve for the multipliers, and with them the gradients of the reach."""

    @property
    @abc.abstractmethod
    def reached(self) -> Array:
        """Each node's chance of counting as reached, shape (N,), after `forward`."""

    @property
    def outrun(self) -> Array:
        """Which intervals, (n,), are so long for the control that their states mean nothing.

        An optimiser would go on to exploit such a mesh, for a reach of more than everyone.
        """
        return np.zeros(len(self.mesh), bool)

    def reweigh(self, switching: Array) -> None:
        """Count the nodes with other weights, (N,), in `reach` and from the next `backward` on."""
        self.terms, self.w = (
            self.terms.replace(final_weights=switching),
            switching[self.wires.order],
        )
        self.reach = float(switching @ self.reached)

    def learn_from(self, other: Point | None) -> None:
        """Start from the iterates of another mesh."""
        if not isinstance(other, Integrator):
            return
        for mine, old in zip(self.guesses, other.guesses, strict=True):
            for n, out in enumerate(mine):
                self.interpolate(n, other, old, out)
        self.known = list(other.known)

    def interpolate(self, n: int, other: Integrator, values: Array, out: Array) -> None:
        """Fill `out` with another marcher's `values` at the points of interval n."""
        (start, end), theirs = self.mesh.breaks[n : n + 2], other.mesh
        k = theirs.interval_of((start + end) / 2)
        low, high = theirs.breaks[k : k + 2]
        position = (start + (end - start) * self.mesh.scheme.c - low) / (high - low)
        weights = np.zeros((other.W, self.W))
        weights[: other.K, : self.K] = lagrange(theirs.scheme.c, position).T
        np.matmul(values[k], weights, out=out)

    def padded(self, array: Array, axes: int = 1) -> Array:
        """Return a C-contiguous copy whose last `axes` axes have W lanes instead of K."""
        out: Array = np.zeros(array.shape[:-axes] + (self.W,) * axes)
        out[tuple(map(slice, array.shape))] = array
        return out

    def unpadded(self, array: Array) -> Array:
        """Turn (S, N, W) into (K, S, N), in the order of ``network.nodes``."""
        return array.take(self.wires.place, axis=1).transpose(2, 0, 1)[: self.K]

    def settle(self, n: int, one_pass: Callable[[], Any], tolerance: float) -> None:
        """Repeat a pass until the error left is below `tolerance` times the largest value."""
        last = least = math.inf
        for _ in range(self.most_passes):
            change, size = one_pass()
            ratio = max(change / last, 0.05) if last < math.inf else 0.5
            left = change * ratio / (1 - ratio) if ratio < 0.9 else 10 * change
            if left <= tolerance * size or change <= 2e-15 * size:
                return
            if change > 1e3 * least:
                break
            last, least = change, min(least, change)
        self.known = [False, False]
        raise NoContraction(n)


def merged(results: list[tuple[float, float]]) -> tuple[float, float]:
    """Return the largest change and the largest value that any part of a pass met."""
    return max(change for change, _ in results), max(size for _, size in results)
