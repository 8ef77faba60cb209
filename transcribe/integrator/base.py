"""Implicit Runge-Kutta steps solved by fixed-point iteration, and their discrete adjoint."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from netcampaign.base.compiling import over_rows
from netcampaign.base.piecewise import Array, Piecewise, lagrange
from netcampaign.dynamics.transitions import Transitions
from netcampaign.network.wiring import Rows, wiring
from netcampaign.plan.trajectory import Curves
from netcampaign.problem.data import ProblemData
from transcribe.integrator import kernels
from transcribe.integrator.mesh import Mesh


class NoContraction(Exception):
    """The iteration did not settle on `interval`, which is therefore too long."""

    def __init__(self, interval: int) -> None:
        super().__init__(interval)
        self.interval = interval


class Shares(NamedTuple):
    """Q outputs over time: output q sums the chance of ``states[q]`` with ``weights[q]``, (N,)."""

    states: Array
    weights: Array


class Weights(NamedTuple):
    """What the adjoint differentiates: ``final @ reached + integral of running . shares``.

    `running` gives them at the points of any mesh, (n, K, Q), or is None for nothing.
    """

    final: Array
    shares: Shares
    running: Callable[[Mesh], Array] | None = None
    jumps: bool = False  # whether those are the multipliers of limits, which may have atoms

    @classmethod
    def of(cls, terms: ProblemData) -> Weights:
        """Return the weights of the problem's own value."""
        value = terms.state_value
        states = np.flatnonzero([] if value is None else value.values.any(axis=(0, 1)))
        shares = Shares(states, np.tile(terms.weights, (len(states), 1)))
        return cls(
            terms.final_weights,
            shares,
            None if value is None else lambda mesh: value(mesh.times)[..., states],
        )


def aligned(*shape: int) -> Array:
    """Return zeros whose rows do not straddle cache lines."""
    size = math.prod(shape)
    raw = np.zeros(size + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(shape)


class _InLanes(NamedTuple):
    """A network that also multiplies all stages of an interval at once, (N, W)."""

    rows: Rows

    def __matmul__(self, x: Array) -> Array:
        if x.ndim == 1:
            return self.rows @ x
        out, like = np.empty_like(x), (0.0,) * x.shape[1]
        over_rows(kernels.gather, self.rows.cuts(), self.rows.arrays, x, out, like)
        return out


class Integrator(abc.ABC):
    """The states (`forward`) and multipliers (`backward`) that a plan implies on a mesh.

    Each call starts from what the last one found. A node has S states: its hazard for SI, and
    otherwise the probability of each state. Inside, nodes are in the order of the network's
    `Wiring`, and the K stages are padded to W lanes.

    Attributes
    ----------
    u : ndarray, shape (n, K, M)
    seeds : ndarray
        The seed variables of ``terms.seeding``.
    reached : ndarray, shape (N,)
    shares : ndarray, shape (n, K, Q)
    running : ndarray of shape (n, K, Q), or None
        The weights of the shares per unit time.
    stage_switching, end_switching : ndarray, shapes (n, K, M) and (n + 1, M)
        The derivative of `value` by the control, per unit time, at the points and the breaks.
    node_gradient, seed_gradient : ndarray
        Its derivatives by each node's chance of being a seed, and by `seeds`.
    most_passes : int
        Per interval, before it counts as too long.
    """

    states: Array  # at the breaks, (n + 1, ..., N)
    costates: Array
    guesses: tuple[Array, Array]  # what the two iterations start from, each (n, ..., W)

    def __init__(self, terms: ProblemData, mesh: Mesh, weights: Weights, most_passes: int) -> None:
        self.terms, self.mesh, self.most_passes = terms, mesh, most_passes
        self.wires = wiring(terms.network)
        matrices: list[Any] = [
            tuple(_InLanes(A) if isinstance(A, Rows) else A for A in layer.wired)
            for layer in terms.flows.layers
        ]
        self.transitions = Transitions(terms, matrices, self.wires.order)
        self.K = len(mesh.scheme.c)
        self.W = max(4, 1 << (self.K - 1).bit_length())
        self.like = (0.0,) * self.W
        self.cuts = self.wires.incoming.cuts()
        self.known = [False, False]  # whether `guesses` hold anything yet, in each direction
        self.tracked = Shares(weights.shares.states, weights.shares.weights[:, self.wires.order])
        self.reweigh(weights)

    def reweigh(self, weights: Weights) -> None:
        """Take other weights of the same shares, for `value` and from the next `backward` on."""
        self.weights = weights
        self.running = weights.running(self.mesh) if weights.running else None

    def forward(self, u: Array, seeds: Array, tolerance: float) -> None:
        """Solve for the states."""
        self.u, self.seeds = u, seeds
        self.shares = np.empty((*u.shape[:2], len(self.tracked.states)))
        with np.errstate(all="ignore"):
            self._begin()
            for n in range(len(self.mesh)):
                self._advance(n, tolerance)
                if self.shares.size:
                    self.shares[n] = self._shares_of(self._stage_probabilities(n)).T[: self.K]
        self.known[0] = True
        self.reached = self.wires.restore(self.equations.reached(self.states[-1]))

    def backward(self, tolerance: float) -> None:
        """Solve for the multipliers, and with them the gradients of `value`."""
        costates, final = self.costates, self.weights.final[self.wires.order]
        costates[-1] = self.equations.final_costate(final, self.states[-1])
        self.stage_switching = np.empty_like(self.u)
        self.known[1] &= self.running is not None or bool(final.any())
        for n in reversed(range(len(self.mesh))):
            running = None if self.running is None else self.running[n]
            # An iteration towards exactly 0 would never settle, relative to its size.
            fresh = not self.known[1] or (self.running is not None and not costates[n + 1].any())
            costates[n], self.stage_switching[n] = self.retreat(
                n, costates[n + 1], running, tolerance, fresh=fresh
            )
        self.known[1] = True
        self.node_gradient = self.wires.restore(self.equations.node_gradient(costates[0]))
        self.seed_gradient = self.terms.seeding.by_variable(self.node_gradient)

    @abc.abstractmethod
    def _begin(self) -> None:
        """Set `equations` and the states at time 0, for a new plan."""
        self.equations: Any

    @abc.abstractmethod
    def _advance(self, n: int, tolerance: float) -> None:
        """Solve the collocation equations of interval n."""

    @abc.abstractmethod
    def retreat(
        self, n: int, end: Array, running: Array | None, tolerance: float, *, fresh: bool
    ) -> tuple[Array, Array]:
        """Carry costates back over interval n. Return them, and the switching function, (K, M).

        `running`, (K, Q), weighs the shares on the way. If `fresh`, the last guess is of no use.
        """

    @abc.abstractmethod
    def _stage_probabilities(self, n: int) -> Any:
        """Return each state's probability at the points of interval n, (C, N, W)."""

    @abc.abstractmethod
    def stages(self, n: int) -> Array:
        """Return the states at the points of interval n, shape (K, S, N)."""

    @abc.abstractmethod
    def multipliers(self, n: int) -> Array:
        """Return the multipliers of the equations for `stages(n)`, shape (K, S, N)."""

    def state(self, n: int) -> Array:
        """Return the states at break n, shape (S, N)."""
        return self.wires.restore(np.atleast_2d(self.states[n]))

    def costate(self, n: int) -> Array:
        """Return the derivative of what `value` earns from break n on by `state(n)`, (S, N)."""
        return self.wires.restore(np.atleast_2d(self.equations.unscaled(self.costates[n])))

    def stage_costates(self, n: int) -> Array:
        """Return the costates at the points of interval n, shape (K, S, N)."""
        scheme = self.mesh.scheme
        return self.costate(n + 1) + np.tensordot(
            scheme.a.T / scheme.b[:, None], self.multipliers(n), 1
        )

    @property
    def earnings(self) -> Array:
        """The running part of `value` on each interval, shape (n,)."""
        rates = 0 if self.running is None else (self.running * self.shares).sum(axis=2)
        return (self.mesh.weights * rates).sum(axis=1)

    @property
    def value(self) -> float:
        """What the states earn under the present weights."""
        return float(self.weights.final @ self.reached + self.earnings.sum())

    @property
    def outrun(self) -> Array:
        """Which intervals, (n,), are so long for the control that their states mean nothing.

        An optimiser would go on to exploit such a mesh, for a reach of more than everyone.
        """
        return np.zeros(len(self.mesh), bool)

    @property
    def switching(self) -> Piecewise:
        """The switching function, as a curve that is continuous unless the costates may jump."""
        if self.weights.jumps:
            return Piecewise(self.mesh.breaks, self.mesh.scheme.c, self.stage_switching)
        if self.terms.flows.is_si:  # it needs no states, and takes all breaks at once
            return self._through(
                self.equations.switching(self.costates.T, None).T, self.stage_switching
            )
        ends = map(self.equations.switching, self.costates, self.states)
        return self._through(np.array(list(ends)), self.stage_switching)

    @property
    def share_curve(self) -> Piecewise:
        """The shares, as a continuous curve."""
        if not self.shares.size:
            return self._through(np.empty((len(self.states), 0)), self.shares)
        ends = [self._shares_of(self.equations.probabilities(y)) for y in self.states]
        return self._through(np.array(ends), self.shares)

    def _through(self, ends: Array, stages: Array) -> Piecewise:
        scheme = self.mesh.scheme
        values = np.hstack([ends[:-1, None], stages[:, scheme.interior], ends[1:, None]])
        return Piecewise(self.mesh.breaks, scheme.nodes, values)

    def curves(self) -> Curves:
        """Return the states and costates as polynomials in time."""
        mesh, curves = self.mesh, []
        for at_break, at_points in (self.state, self.stages), (self.costate, self.stage_costates):
            values = np.empty((len(mesh), len(mesh.scheme.nodes), *at_break(0).shape))
            for n in range(len(mesh)):
                values[n, 0], values[n, -1] = at_break(n), at_break(n + 1)
                values[n, 1:-1] = at_points(n)[mesh.scheme.interior]
            values = values[:, :, 0] if self.terms.flows.is_si else values
            curves.append(Piecewise(mesh.breaks, mesh.scheme.nodes, values))
        return curves[0], curves[1]

    def _shares_of(self, p: Any) -> Array:
        return np.array([weights @ p[c] for c, weights in zip(*self.tracked, strict=True)])

    def earning(self, running: Array | None) -> Array | None:
        """Turn the weights of the shares, (K, Q), into those of each state and node, (C, N, W)."""
        if running is None:
            return None
        earning = np.zeros((self.terms.flows.n_states, len(self.wires.order), self.W))
        for c, weights, rates in zip(*self.tracked, self.padded(running.T), strict=True):
            earning[c] += weights[:, None] @ rates[None]
        return earning

    def learn_from(self, other: Integrator | None) -> None:
        """Start from the iterates of another mesh."""
        if other is None:
            return
        for mine, old in zip(self.guesses, other.guesses, strict=True):
            for n, out in enumerate(mine):
                self.interpolate(n, other, old, out)
        self.known = list(other.known)

    def interpolate(self, n: int, other: Integrator, values: Array, out: Array) -> None:
        """Fill `out` with another integrator's `values` at the points of interval n."""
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
            # What is left is a geometric series, whose ratio the first passes make too small.
            ratio = max(change / last, 0.05) if last < math.inf else 0.5
            left = change * ratio / (1 - ratio) if ratio < 0.9 else 10 * change
            if left <= tolerance * size or change <= 2e-15 * size:
                return
            if change > 1e3 * least:
                break
            last, least = change, min(least, change)
        self.refuse(n)

    def refuse(self, n: int) -> None:
        """Give up on interval n, and forget the guesses that it spoilt."""
        self.known = [False, False]
        raise NoContraction(n)


def merged(results: list[tuple[float, float]]) -> tuple[float, float]:
    """Return the largest change and the largest value that any part of a pass met."""
    return max(change for change, _ in results), max(size for _, size in results)
