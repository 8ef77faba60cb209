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
from netcampaign.network.wiring import wiring
from netcampaign.plan.answer import Plan, SolverResult
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.trajectory import Curves, Trajectory, mean_field_trajectory, worth_curve
from netcampaign.problem.data import ProblemData

# Eight points hold either method's interpolant exactly.
_NODES = chebyshev_points(8)
# At this accuracy or a coarser one, a step of fifth order is as long as one of eighth.
_COARSE = 1e-3
_MOST_STEPS = 20_000
# One person in ten billion. A spread that nothing starts needs a scale all the same.
_LEAST_SPARK = 1e-10
# Of a run whose numbers are reported.
ACCURACY = 1e-10
# A rate that acts this many times over the horizon is more likely a slip of units than meant.
_IMPLAUSIBLE = 1e4


def cannot_follow(data: ProblemData, t: float) -> InputError:
    """Return the error for equations that no step is short enough for, with its cause."""
    where = (
        f"The equations change too fast to integrate beyond {t / data.horizon:.1%} of the horizon."
    )
    if not data.flows.probabilities:
        return InputError(
            f"The equations blow up, leave their domain or turn very stiff at "
            f"{t / data.horizon:.1%} "
            "of the horizon. Check their signs and their initial states, and bound the controls."
        )
    fastest = data.horizon * data.flows.fastest_rate()
    if fastest > _IMPLAUSIBLE:
        return InputError(
            f"{where} A rate times the horizon is {fastest:.1e}. Check the units of the rates and "
            "the horizon."
        )
    return InputError(f"{where} The control is too strong there. Give it a lower max_control.")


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
        other, data = copy.copy(self), self.terms
        for name in ("value", "costates", "switching", "node_gradient", "seed_gradient"):
            vars(other).pop(name, None)
        other.terms = data.replace(
            final_weights=weights,
            state_value=data.state_value if running else None,
            value_factor=data.value_factor * running,
            rebate=data.rebate if running else None,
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
        data: ProblemData,
        control: ControlCurve,
        seeds: Array,
        accuracy: float,
        like: Any = None,
    ) -> None:
        horizon, flows, self._wires = data.horizon, data.flows, wiring(data.network)
        self.terms, self.control, self.seeds, self.accuracy = data, control, seeds, accuracy
        order = self._wires.order
        matrices = [layer.wired for layer in flows.layers]
        first = data.seeding.start(seeds, flows).take(order, axis=1)
        self._equations = equations = equations_of(data, matrices, order, first)
        self._stops = merge_times(horizon, data.breaks, control.corners)
        self._first_steps = [horizon / 2, horizon / 2]
        if like is not None:
            self._first_steps = [h * (accuracy / like.accuracy) ** 0.125 for h in like._first_steps]
        # The step control averages over nodes, so it must be stricter where a few hold the weight.
        self._rtol = max(accuracy / np.sqrt(len(order) * (data.weights @ data.weights)), 3e-14)
        self.states = self._integrate(
            lambda t, y: equations.state_rate(self._inputs(t), y),
            equations.start(),
            self._spark(first),
            backward=False,
        )
        self.running_value = 0.0
        if data.state_value is not None:
            times, weights = self._quadrature()
            self.running_value = float(
                weights @ (data.state_value(times) * self.shares(times)).sum(1)
            )
        if data.value_factor:
            times, weights = self._quadrature()
            earned = [equations.value(self._inputs(t), self.states.at(t)) for t in times.tolist()]
            self.running_value += float(weights @ (np.array(earned) @ self._value_weights))
        if data.rebate is not None:
            times, weights = self._quadrature()
            self.running_value += float(weights @ control(times) ** 2 @ data.rebate)

    def _spark(self, first: Array) -> float:
        """Return the size of what starts the spread. Early errors must be small beside it."""
        data, flows = self.terms, self.terms.flows
        if not flows.probabilities:
            sizes = np.abs(first).mean(axis=1)
            return float(max(sizes[sizes > 0].min(initial=1.0), _LEAST_SPARK))
        spark = 1 - first[0].mean()
        spark += data.spending.shares @ (data.horizon * data.effect * self.control.at(0.0))
        spark += data.horizon * flows.rates(0.0)[~flows.contact & (flows.source == 0)].sum()
        return min(max(float(spark), _LEAST_SPARK), 1.0)

    def _inputs(self, t: float) -> Any:
        return self._equations.inputs(t, self.terms.flows.rates(t), self.control.at(t))

    @property
    def _value_weights(self) -> Array:
        """What each node's running value counts for, shape (N,)."""
        return self.terms.value_factor * self.terms.weights[self._wires.order]

    def _quadrature(self) -> tuple[Array, Array]:
        """Return a quadrature rule for the shares, finer than a step where a hazard rises fast."""
        states, breaks = self.states, self.states.breaks
        rise = np.abs(states.values[:, -1] - states.values[:, 0]).reshape(len(breaks) - 1, -1)
        parts = np.minimum(rise.max(axis=1) // 4, 16).astype(int) * self.terms.flows.is_si + 1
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
        equations, states, data = self._equations, self.states, self.terms
        order, value = self._wires.order, data.state_value
        weights = data.weights[order]
        w = self._value_weights
        worth = np.outer(data.flows.reached, data.final_weights[order])
        final = equations.final_costate(worth, states.values[-1, -1])

        def rate(t: float, y: Array) -> Array:
            running = None if value is None else np.outer(value.at(t), weights)
            return equations.costate_rate(self._inputs(t), y, states.at(t), running, w)

        size = max(final.mean(), (1e-4 + 0.1 * data.running_scale) / (final.size * data.state_size))
        return self._integrate(rate, final, size, backward=True)

    @functools.cached_property
    def switching(self) -> Piecewise:
        switching: Any
        costates, switching = self.costates, self._equations.switching
        if self.terms.flows.is_si:  # it needs no states, and takes a step's points at once
            values = [switching(None, piece.T, None, None).T for piece in costates.values]
            return costates.with_values(np.array(values))
        states, w = self.states.at, self._value_weights
        values = [
            [
                switching(self._inputs(t), costate, states(t), w)
                for t, costate in zip(times, piece, strict=True)
            ]
            for times, piece in zip(self._inside(costates), costates.values, strict=True)
        ]
        if self.terms.rebate is not None:
            values = values + 2 * self.terms.rebate * self.control(self._inside(costates))
        return costates.with_values(np.array(values))

    def _inside(self, curve: Piecewise) -> Array:
        """Return the times of a curve's values, each on its own piece's side of a jump."""
        margin = np.minimum(2e-9 * self.terms.horizon, curve.widths / 4)[:, None]
        return np.clip(
            curve.times, curve.breaks[:-1, None] + margin, curve.breaks[1:, None] - margin
        )

    def curvature(self) -> Array:
        """Return the most that the equations curve the Hamiltonian down in each control, (K,)."""
        equations, times, w = self._equations, self._inside(self.costates), self._value_weights
        found = []
        for t in times[:, :: len(_NODES) - 1].ravel().tolist():
            arguments = equations.arguments(self._inputs(t), self.states.at(t))
            found.append(
                equations.curvature(equations.with_costates(arguments, self.costates.at(t), w))
            )
        return np.max(found, axis=0)

    @functools.cached_property
    def node_gradient(self) -> Array:
        return self._wires.restore(self._equations.node_gradient(self.costates.values[0, 0]))

    def answer(self, weights: Array | None = None, /, **fields: Any) -> SolverResult:
        """Return this run as a solver's result; `fields` say how it was found.

        The costates are those of the Lagrangian with these final `weights`, (N,).
        """
        measured = {"objective": self.objective, "reach": self.reach, "cost": self.control.cost}
        fields = {**measured, "value": self.value, "mesh": self.states.breaks, **fields}
        return SolverResult(plan=self.plan, trajectory=self.trajectory(weights), **fields)

    def trajectory(self, weights: Array | None = None) -> Trajectory:
        """Return the states and costates, for a `Solution`; `weights` as in `answer`."""
        data, restore = self.terms, self._wires.restore

        def curves() -> Curves:
            forward = self.states
            backward = (self if weights is None else self.weighted(weights)).costates
            found = (
                forward.with_values(restore(forward.values)),
                backward.with_values(restore(self._equations.unscaled(backward.values))),
            )
            if weights is None or not data.flows.is_si:
                return found
            value = data.state_value
            running = value and value.with_values(np.diff(value.values) * data.weights)
            return *found, worth_curve(weights, running, data.horizon)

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
                        raise cannot_follow(self.terms, solver.t)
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
