"""Adaptive Runge-Kutta integration under a plan (SciPy's DOP853): states, then costates."""

from __future__ import annotations

import abc
import copy
import functools
from collections.abc import Callable
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy.integrate import DOP853, RK45

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, Piecewise, chebyshev_points, merge_times, quadrature
from netcampaign.dynamics.equations import equations_of
from netcampaign.dynamics.transitions import Rate, Transitions
from netcampaign.network.wiring import wiring
from netcampaign.plan.answer import Plan, SolverResult
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.trajectory import Curves, Trajectory, mean_field_trajectory
from netcampaign.problem.data import ProblemData

# Eight points hold either method's interpolant exactly.
_NODES = chebyshev_points(8)
# At this accuracy or a coarser one, a step of fifth order is as long as one of eighth.
_COARSE = 1e-3
_MOST_STEPS = 20_000
# Of a run whose numbers are reported.
ACCURACY = 1e-10
TOO_FAST = "Check the units of the rates, the controls and the horizon."


class Integration(abc.ABC):
    """One plan carried out forwards and backwards: what the sweep needs of an integrator.

    Attributes
    ----------
    terms : ProblemData
    control : ControlCurve
    seeds : ndarray, shape (S,)
    accuracy : float
        The relative error allowed in the states.
    running_value : float
        The integral of the states' value.
    """

    terms: ProblemData
    control: ControlCurve
    seeds: Array
    accuracy: float
    running_value: float

    @property
    @abc.abstractmethod
    def reached(self) -> Array:
        """Each node's chance of counting as reached at the deadline, shape (N,)."""

    @property
    @abc.abstractmethod
    def switching(self) -> Piecewise:
        """The derivative of the value by each control at each time: (K,) per time."""

    @property
    @abc.abstractmethod
    def node_gradient(self) -> Array:
        """The derivative of the value by each node's chance of being a seed, shape (N,)."""

    @functools.cached_property
    def seed_gradient(self) -> Array:
        """The derivative of the value by the seed variables, shape (S,)."""
        return self.terms.seeding.by_variable(self.node_gradient)

    @property
    def plan(self) -> Plan:
        """What was carried out."""
        return Plan(self.control, self.seeds)

    @functools.cached_property
    def reach(self) -> float:
        """The weighted share of the nodes that is reached."""
        return float(self.terms.weights @ self.reached)

    @functools.cached_property
    def value(self) -> float:
        """What the states earn, at the deadline and until then."""
        return float(self.terms.final_weights @ self.reached) + self.running_value

    @property
    def cost(self) -> float:
        """What the controls cost."""
        return self.control.cost

    @property
    def objective(self) -> float:
        """What the problem maximises."""
        return self.terms.objective(self.value, self.cost)

    def weighted(self, weights: Array, *, running: bool = True) -> Self:
        """Return this run with other final weights, (N,), and perhaps with no running value."""
        other, terms = copy.copy(self), self.terms
        for name in ("value", "costates", "switching", "node_gradient", "seed_gradient"):
            vars(other).pop(name, None)
        other.terms = terms.replace(
            final_weights=weights, state_value=terms.state_value if running else None
        )
        other.running_value = self.running_value * running
        return other


class Run(Integration):
    """The costates are integrated when something first needs them.

    Parameters
    ----------
    like : Run, optional
        A similar run, whose first step sizes are tried first.
    """

    def __init__(
        self,
        terms: ProblemData,
        control: ControlCurve,
        seeds: Array,
        accuracy: float,
        like: Any = None,
    ) -> None:
        horizon, flows, self._wires = terms.horizon, terms.flows, wiring(terms.network)
        self.terms, self.control, self.seeds, self.accuracy = terms, control, seeds, accuracy
        order = self._wires.order
        transitions = Transitions(terms, [layer.wired for layer in flows.layers], order)
        first = terms.seeding.start(seeds, flows).take(order, axis=1)
        self._equations = equations = equations_of(terms, transitions, first)
        self._stops = merge_times(horizon, terms.breaks, control.corners)
        self._first_steps = [horizon / 2, horizon / 2]
        if like is not None:
            self._first_steps = [h * (accuracy / like.accuracy) ** 0.125 for h in like._first_steps]
        # The step control averages over nodes, so it must be stricter where a few hold the weight.
        self._rtol = max(accuracy / np.sqrt(len(order) * (terms.weights @ terms.weights)), 3e-14)
        # Early errors grow with the spread: they must be small beside what starts it.
        spark = 1 - first[0].mean()
        spark += terms.spending.shares @ (horizon * terms.effect * control.at(0.0))
        spark += horizon * flows.rates(0.0)[~flows.contact & (flows.source == 0)].sum()
        self.states = self._integrate(
            lambda t, y: equations.state_rate(self._rates(t), y),
            equations.start(),
            min(max(float(spark), 1e-5), 1.0),
            backward=False,
        )
        self.running_value = 0.0
        if terms.state_value is not None:
            times, weights = self._quadrature()
            self.running_value = float(
                weights @ (terms.state_value(times) * self.shares(times)).sum(1)
            )

    def _rates(self, t: float) -> list[Rate]:
        return self._equations.transitions.rates(self.terms.flows.rates(t), self.control.at(t))

    def _quadrature(self) -> tuple[Array, Array]:
        """Return a quadrature rule for the shares, finer than a step where a hazard rises fast."""
        states, breaks = self.states, self.states.breaks
        rise = np.abs(states.values[:, -1] - states.values[:, 0]).reshape(len(breaks) - 1, -1)
        parts = np.minimum(rise.max(axis=1) // 4, 16).astype(int) + 1
        cuts = [np.linspace(a, b, n + 1) for (a, b), n in zip(pairwise(breaks), parts, strict=True)]
        times, weights = quadrature(merge_times(breaks[-1], *cuts), 10)
        return times.ravel(), weights.ravel()

    def shares(self, times: Array) -> Array:
        """Return the weighted share of the nodes in each state, shape (len(times), C)."""
        weights, probabilities = (
            self.terms.weights[self._wires.order],
            self._equations.probabilities,
        )
        return np.array([[p @ weights for p in probabilities(self.states.at(t))] for t in times])

    @functools.cached_property
    def reached(self) -> Array:
        return self._wires.restore(self._equations.reached(self.states.values[-1, -1]))

    @functools.cached_property
    def costates(self) -> Piecewise:
        """The backward curve."""
        equations, states, terms = self._equations, self.states, self.terms
        order, value = self._wires.order, terms.state_value
        weights = terms.weights[order]
        final = equations.final_costate(terms.final_weights[order], states.values[-1, -1])

        def rate(t: float, y: Array) -> Array:
            running = None if value is None else np.outer(value.at(t), weights)
            return equations.costate_rate(self._rates(t), y, states.at(t), running)

        size = max(final.mean(), (1e-4 + 0.1 * terms.running_scale) / final.size)
        return self._integrate(rate, final, size, backward=True)

    @functools.cached_property
    def switching(self) -> Piecewise:
        switching: Any
        costates, switching = self.costates, self._equations.switching
        if self.terms.flows.is_si:  # it needs no states, and takes a step's points at once
            values = [switching(piece.T, None).T for piece in costates.values]
            return costates.with_values(np.array(values))
        states = self.states.at
        values = [
            [switching(costate, states(t)) for t, costate in zip(times, piece, strict=True)]
            for times, piece in zip(costates.times, costates.values, strict=True)
        ]
        return costates.with_values(np.array(values))

    @functools.cached_property
    def node_gradient(self) -> Array:
        return self._wires.restore(self._equations.node_gradient(self.costates.values[0, 0]))

    def answer(self, **fields: Any) -> SolverResult:
        """Return this run as a solver's result; `fields` say how it was found."""
        measured = {"objective": self.objective, "reach": self.reach, "cost": self.control.cost}
        fields = {**measured, "value": self.value, "mesh": self.states.breaks, **fields}
        return SolverResult(plan=self.plan, trajectory=self.trajectory(), **fields)

    def trajectory(self) -> Trajectory:
        """Return the states and costates, for a `Solution`."""

        def curves() -> Curves:
            restore, forward, backward = self._wires.restore, self.states, self.costates
            return (
                forward.with_values(restore(forward.values)),
                backward.with_values(restore(self._equations.unscaled(backward.values))),
            )

        return mean_field_trajectory(self.terms, self.seeds, curves)

    def _integrate(
        self, rate: Callable[[float, Array], Array], y: Array, size: float, *, backward: bool
    ) -> Piecewise:
        """Integrate from corner to corner, keeping each step's polynomial."""
        shape, way = y.shape, -1 if backward else 1
        times = [self._stops[::way][0]]
        pieces: list[Array] = []
        step, margin = self._first_steps[backward], 2e-9 * self.terms.horizon
        y = y.ravel()
        for start, end in pairwise(self._stops[::way].tolist()):
            # Keep to this side of a jump, whose time is known only to within the margin.
            low = min(start, end) + margin * (min(start, end) > 0)
            high = max(start, end) - margin * (max(start, end) < self.terms.horizon)

            def flat_rate(t: float, y: Array, low: float = low, high: float = high) -> Array:
                return rate(min(max(t, low), high), y.reshape(shape)).ravel()

            first = abs(end - start) / np.ceil(abs(end - start) / step)
            method = RK45 if self.accuracy >= _COARSE else DOP853
            with np.errstate(all="ignore"):  # a step that overflows is rejected and shortened
                solver = method(
                    flat_rate,
                    start,
                    y,
                    end,
                    rtol=self._rtol,
                    atol=self._rtol * size,
                    first_step=first,
                )
                while solver.status == "running":
                    if solver.step() is not None or len(pieces) > _MOST_STEPS:
                        raise InputError(
                            f"The equations change too fast to integrate beyond "
                            f"{solver.t / self.terms.horizon:.1%} of the horizon. {TOO_FAST}"
                        )
                    # SciPy does not document the step that it plans next, so do without if need be.
                    planned = getattr(solver, "h_abs", solver.step_size)
                    if not pieces:
                        self._first_steps[backward] = max(planned, solver.step_size)
                    times.append(solver.t)
                    pieces.append(_step_values(solver, way).reshape(-1, *shape))
            y, step = solver.y, max(planned, step / 2)
            vars(solver).clear()  # it refers to itself, and would keep its stages in memory
        return Piecewise(np.array(times[::way]), _NODES, np.array(pieces[::way]))


def _step_values(solver: DOP853 | RK45, way: int) -> Array:
    """Return the last step's interpolant at `_NODES`, in the order of time: (8, len(y))."""
    times = solver.t_old + (solver.t - solver.t_old) * _NODES[::way]
    return np.ascontiguousarray(solver.dense_output()(times).T)
