"""Implicit Runge-Kutta steps solved by fixed-point iteration, and their discrete adjoint."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from netcampaign.base.compiling import over_rows
from netcampaign.base.piecewise import Array, Piecewise, lagrange
from netcampaign.dynamics.equations import equations_of
from netcampaign.network.wiring import Rows, wiring
from netcampaign.plan.trajectory import Curves, worth_curve
from netcampaign.problem.data import ProblemData
from transcribe.integrator import kernels
from transcribe.nlp.mesh import Mesh

# The first passes understate the rate of contraction, and at a rate of 1 the series has no sum.
_LEAST_RATIO, _MOST_RATIO = 0.05, 0.9
# A change of a few units in the last place cannot shrink further.
_ROUNDING = 2e-15
# An iteration whose changes have grown by this factor will not come back.
_DIVERGING = 1e3


class NoContraction(Exception):
    """The iteration did not settle on `interval`, which is therefore too long."""

    def __init__(self, interval: int) -> None:
        super().__init__(interval)
        self.interval = interval


class Tracked(NamedTuple):
    """Q shares to follow over time: share q sums state ``states[q]`` with ``weights[q]``, (N,)."""

    states: Array
    weights: Array


class Weights(NamedTuple):
    """What the adjoint differentiates. For a Lagrangian, these are the multipliers.

    Attributes
    ----------
    final : ndarray, shape (N,)
        Of each node's chance of being reached by the deadline.
    running : float
        Of the problem's own running value.
    density : Piecewise of shape (Q,) per time, or None
        Of the tracked shares, per unit time.
    final_states : ndarray of shape (C, N), or None
        Of each state at the deadline.
    """

    final: Array
    running: float = 1.0
    density: Piecewise | None = None
    final_states: Array | None = None

    @classmethod
    def of(cls, data: ProblemData) -> Weights:
        """Return the weights of the problem's own value."""
        return cls(data.final_weights, float(data.running_scale > 0))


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
    otherwise those of the model. Inside, nodes are in the order of the network's `Wiring`, and the
    K stages are padded to W lanes.

    Attributes
    ----------
    u : ndarray, shape (n, K, M)
    seeds : ndarray
        The seed variables of ``data.seeding``.
    reached : ndarray, shape (N,)
    shares : ndarray, shape (n, K, Q)
        The `tracked` ones.
    earned : ndarray, shape (n, K)
        The problem's own running value per unit time.
    density : ndarray, shape (n, K, Q)
        The weights of the shares per unit time.
    stage_switching : ndarray, shape (n, K, M)
        The derivative of `value` by the control, per unit time.
    node_gradient, seed_gradient : ndarray
        Its derivatives by each node's chance of being a seed, and by `seeds`.
    most_passes : int
        Per interval, before it counts as too long.
    """

    states: Array  # at the breaks, (n + 1, ..., N)
    costates: Array
    guesses: tuple[Array, Array]  # what the two iterations start from, each (n, ..., W)

    def __init__(
        self,
        data: ProblemData,
        mesh: Mesh,
        weights: Weights,
        tracked: Tracked | None,
        most_passes: int,
    ) -> None:
        self.data, self.mesh, self.most_passes = data, mesh, most_passes
        self.wires = wiring(data.network)
        self._matrices: list[Any] = [
            tuple(_InLanes(A) if isinstance(A, Rows) else A for A in layer.wired)
            for layer in data.flows.layers
        ]
        self.K = len(mesh.scheme.c)
        self.W = max(4, 1 << (self.K - 1).bit_length())
        self.like = (0.0,) * self.W
        self.cuts = self.wires.incoming.cuts()
        self.known = [False, False]  # whether `guesses` hold anything yet, in each direction
        self.tracked = tracked or Tracked(np.empty(0, int), np.empty((0, len(data.weights))))
        # The shares that `state_value` pays for are followed too, after the tracked ones.
        value = data.state_value
        valued = np.flatnonzero([] if value is None else value.values.any(axis=(0, 1)))
        self._state_value = np.empty((len(mesh), self.K, 0))
        if value is not None:
            self._state_value = value(mesh.times)[..., valued]
        node_weights = np.vstack([self.tracked.weights, np.tile(data.weights, (len(valued), 1))])
        self._followed = Tracked(
            np.append(self.tracked.states, valued), node_weights[:, self.wires.order]
        )
        self.reweigh(weights)

    def reweigh(self, weights: Weights) -> None:
        """Take other weights, for `value` and from the next `backward` on."""
        self.weights = weights
        if weights.density is None:
            self.density = np.zeros((len(self.mesh), self.K, len(self.tracked.states)))
        elif weights.density.breaks is self.mesh.breaks:
            self.density = weights.density.values
        else:
            self.density = weights.density(self.mesh.times)
        self._running = np.concatenate([self.density, weights.running * self._state_value], 2)

    def forward(self, u: Array, seeds: Array, tolerance: float) -> None:
        """Solve for the states."""
        self.u, self.seeds = u, seeds
        first = self.data.seeding.start(seeds, self.data.flows).take(self.wires.order, axis=1)
        self.equations = equations_of(self.data, self._matrices, self.wires.order, first)
        shares = np.empty((*u.shape[:2], len(self._followed.states)))
        self.earned = np.zeros(u.shape[:2])
        with np.errstate(all="ignore"):
            self._begin()
            for n in range(len(self.mesh)):
                self._advance(n, tolerance)
                if shares.size:
                    shares[n] = self._shares_of(self._stage_probabilities(n)).T[: self.K]
        self.known[0] = True
        self.shares, valued = np.split(shares, [len(self.tracked.states)], axis=2)
        self.earned += (self._state_value * valued).sum(axis=2)
        self.reached = self.wires.restore(self.equations.reached(self.states[-1]))

    def backward(self, tolerance: float) -> None:
        """Solve for the multipliers, and with them the gradients of `value`."""
        costates = self.costates
        worth = self.final_worth().take(self.wires.order, axis=1)
        costates[-1] = self.equations.final_costate(worth, self.states[-1])
        self.stage_switching = np.empty_like(self.u)
        self._curvatures = np.zeros_like(self.u)
        with np.errstate(all="ignore"):
            for n in reversed(range(len(self.mesh))):
                # An iteration towards exactly 0 would never settle, relative to its size.
                fresh = not (self.known[1] and costates[n + 1].any())
                costates[n], self.stage_switching[n] = self._retreat(n, tolerance, fresh=fresh)
        self.known[1] = True
        self.node_gradient = self.wires.restore(self.equations.node_gradient(costates[0]))
        self.seed_gradient = self.data.seeding.by_variable(self.node_gradient)

    @property
    def curvature(self) -> Piecewise:
        """Minus the Hamiltonian's second derivative by each control, cost aside: (M,) per time."""
        return Piecewise(self.mesh.breaks, self.mesh.scheme.c, self._curvatures)

    def final_worth(self) -> Array:
        """Return what each state of each node counts for at the deadline, shape (C, N)."""
        worth = np.outer(self.data.flows.reached, self.weights.final)
        return worth if self.weights.final_states is None else worth + self.weights.final_states

    @abc.abstractmethod
    def _begin(self) -> None:
        """Set the states at time 0, for a new plan."""

    @abc.abstractmethod
    def _advance(self, n: int, tolerance: float) -> None:
        """Solve the collocation equations of interval n."""

    @abc.abstractmethod
    def _retreat(self, n: int, tolerance: float, *, fresh: bool) -> tuple[Array, Array]:
        """Carry the costates back over interval n. Return them, and the switching function, (K, M).

        If `fresh`, the last guess is of no use.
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

    def stage_probabilities(self, n: int) -> Array:
        """Return the model's own states at the points of interval n, shape (C, N, K)."""
        stages = self.stages(n).transpose(1, 2, 0)
        if not self.data.flows.is_si:
            return stages
        s = self.data.seeding.unseeded(self.seeds)[:, None] * np.exp(-stages[0])
        return np.array([s, 1 - s])

    def probabilities(self, n: int) -> Array:
        """Return the model's own states at break n, shape (C, N)."""
        return self.wires.restore(np.asarray(self.equations.probabilities(self.states[n])))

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
    def running_value(self) -> float:
        """The integral of the problem's own running value."""
        return float((self.mesh.weights * self.earned).sum())

    @property
    def earnings(self) -> Array:
        """The running part of `value` on each interval, shape (n,)."""
        rates = self.weights.running * self.earned + (self.density * self.shares).sum(axis=2)
        return (self.mesh.weights * rates).sum(axis=1)

    @property
    def value(self) -> float:
        """What the states earn under the present weights."""
        value = self.weights.final @ self.reached + self.earnings.sum()
        if self.weights.final_states is not None:
            value += np.vdot(self.weights.final_states, self.probabilities(-1))
        return float(value)

    @property
    def unresolved(self) -> Array:
        """Which intervals, (n,), are so long for the control that their states mean nothing.

        An optimiser would go on to exploit such a mesh, for a reach of more than everyone.
        """
        return np.zeros(len(self.mesh), bool)

    @abc.abstractmethod
    def _switching_at_breaks(self) -> tuple[Array, Array]:
        """Return the switching function at the start and at the end of each interval, (n, M)."""

    @property
    def switching(self) -> Piecewise:
        """The switching function, as a curve."""
        return self._through(*self._switching_at_breaks(), self.stage_switching)

    @property
    def share_curve(self) -> Piecewise:
        """The tracked shares, as a continuous curve."""
        count = len(self.tracked.states)
        ends = np.empty((len(self.states), count))
        if count:
            for n, y in enumerate(self.states):
                ends[n] = self._shares_of(self.equations.probabilities(y))[:count]
        return self._through(ends[:-1], ends[1:], self.shares)

    def _through(self, starts: Array, ends: Array, stages: Array) -> Piecewise:
        scheme = self.mesh.scheme
        values = np.hstack([starts[:, None], stages[:, scheme.interior], ends[:, None]])
        return Piecewise(self.mesh.breaks, scheme.nodes, values)

    def state_curve(self) -> Piecewise:
        """Return the states as polynomials in time, shape (S, N) at each."""
        return self._curve(self.state, self.stages)

    def curves(self) -> Curves:
        """Return the states and the costates, as a `Trajectory` takes them."""
        curves = self.state_curve(), self._curve(self.costate, self.stage_costates)
        if not self.data.flows.is_si:
            return curves
        return *(curve.with_values(curve.values[:, :, 0]) for curve in curves), *self._worth()

    def _worth(self) -> list[Piecewise]:
        """Return what the informed nodes of SI earn, unless it is what the problem says."""
        data, mesh, final = self.data, self.mesh, np.diff(self.final_worth(), axis=0)[0]
        own_running = data.state_value is None or self.weights.running == 1
        if own_running and not self.density.any() and np.array_equal(final, data.final_weights):
            return []
        running = None
        if self._running.any():
            signs = np.where(self._followed.states == 1, 1, -1)
            values = (self._running * signs) @ self.wires.restore(self._followed[1])
            running = Piecewise(mesh.breaks, mesh.scheme.c, values)
        return [worth_curve(final, running, data.horizon)]

    def _curve(self, at_break: Callable[[int], Array], at_points: Any) -> Piecewise:
        mesh = self.mesh
        values = np.empty((len(mesh), len(mesh.scheme.nodes), *at_break(0).shape))
        for n in range(len(mesh)):
            values[n, 0], values[n, -1] = at_break(n), at_break(n + 1)
            values[n, 1:-1] = at_points(n)[mesh.scheme.interior]
        return Piecewise(mesh.breaks, mesh.scheme.nodes, values)

    def _shares_of(self, p: Any) -> Array:
        return np.array([weights @ p[c] for c, weights in zip(*self._followed, strict=True)])

    def earning(self, n: int) -> Array | None:
        """Return what each state of each node earns on interval n by the shares, (C, N, W)."""
        if not self._running[n].any():
            return None
        earning = np.zeros((self.data.flows.n_states, len(self.wires.order), self.W))
        for c, weights, rates in zip(*self._followed, self.padded(self._running[n].T), strict=True):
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
            # The error left is a geometric series in the ratio of the last two changes.
            ratio = 0.5 if last == math.inf else max(change / last, _LEAST_RATIO)
            ratio = min(ratio, _MOST_RATIO)
            left = change * ratio / (1 - ratio)
            if left <= tolerance * size or change <= _ROUNDING * size:
                return
            if change > _DIVERGING * least:
                break
            last = change
            least = min(least, change)
        self.refuse(n)

    def refuse(self, n: int) -> None:
        """Give up on interval n, and forget the guesses that it spoilt."""
        self.known = [False, False]
        raise NoContraction(n)


def merged(results: list[tuple[float, float]]) -> tuple[float, float]:
    """Return the largest change and the largest value that any part of a pass met."""
    return max(change for change, _ in results), max(size for _, size in results)
