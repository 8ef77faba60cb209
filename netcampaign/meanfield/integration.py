"""Adaptive integration of the continuous equations under a plan: states, then costates."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import DOP853, RK45

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, Piecewise, chebyshev_points, merge_times
from netcampaign.meanfield.equations import Compartments, Hazards
from netcampaign.network.wiring import wiring
from netcampaign.plan.answer import Answer, Plan
from netcampaign.plan.control import Control
from netcampaign.plan.trajectory import Curves, Trajectory, mean_field_trajectory
from netcampaign.problem.terms import Terms

_NODES = chebyshev_points(8)
# DOP853's interpolant is y_old plus the sum of F[k] times x, x(1-x), x^2(1-x), x^2(1-x)^2, ...
_DENSE = np.cumprod([1 - _NODES if k % 2 else _NODES for k in range(7)], axis=0).T
_POWERS = np.vander(_NODES, 5, increasing=True)[:, 1:]
# At this accuracy or a coarser one, a step of fifth order is as long as one of eighth.
_COARSE = 1e-3
_MOST_STEPS = 20_000
# Of a run whose numbers are reported.
ACCURACY = 1e-10


class Run:
    """One plan carried out. The costates are integrated when something first needs them.

    Parameters
    ----------
    accuracy : float
        The relative error allowed per step.
    like : Run, optional
        A similar run, whose first step sizes are tried first.
    """

    def __init__(
        self,
        terms: Terms,
        control: Control,
        seeds: Array,
        accuracy: float,
        like: Run | None = None,
    ) -> None:
        horizon = terms.horizon
        self.terms, self.control, self.seeds, self.accuracy = terms, control, seeds, accuracy
        self._equations = (Hazards if terms.flows.is_si else Compartments)(terms, control, seeds)
        self._stops = merge_times(horizon, terms.breaks, control.corners)
        self._first_steps = [horizon / 2, horizon / 2]
        if like is not None:
            self._first_steps = [h * (accuracy / like.accuracy) ** 0.125 for h in like._first_steps]
        # The step control averages over nodes, so it must be stricter where a few hold the worth.
        self._rtol = max(accuracy / np.sqrt(len(terms.worth) * (terms.worth @ terms.worth)), 3e-14)
        # Early errors grow with the spread: they must be small beside what starts it.
        spark = 1 - terms.seeding.unseeded(seeds).mean()
        spark += terms.groups.fractions @ (horizon * terms.effect * control.at(0.0))
        spark += (
            horizon * terms.flows.rates(0.0)[~terms.flows.contact & (terms.flows.source == 0)].sum()
        )
        size = min(max(float(spark), 1e-5), 1.0)
        self.states = self._integrate(self._equations.state_rate, self._equations.start(), size, 0)
        self.reach = float(self._equations.w @ self._equations.reached(self.states.values[-1, -1]))

    @property
    def plan(self) -> Plan:
        """What was carried out."""
        return Plan(self.control, self.seeds)

    @functools.cached_property
    def reached(self) -> Array:
        """Each node's chance of counting as reached at the deadline, shape (N,)."""
        return wiring(self.terms.network).restore(
            self._equations.reached(self.states.values[-1, -1])
        )

    def weighted(self, worth: Array) -> Run:
        """Return this run with other weights, (N,), for its reach and costates."""
        other = object.__new__(Run)
        vars(other).update({k: v for k, v in vars(self).items() if not hasattr(Run, k)})
        other.terms, other.reach = self.terms.replace(worth=worth), float(worth @ self.reached)
        other._equations = copy.copy(self._equations)
        other._equations.w = worth[wiring(self.terms.network).order]
        return other

    @property
    def objective(self) -> float:
        """What the problem maximises."""
        return self.terms.objective(self.reach, self.control.cost)

    @functools.cached_property
    def costates(self) -> Piecewise:
        """The backward curve."""
        equations, states = self._equations, self.states
        final = equations.final_costate(states.values[-1, -1])
        size = max(final.mean(), 1e-4 / final.size)
        return self._integrate(
            lambda t, y: equations.costate_rate(t, y, states.at(t)), final, size, 1
        )

    @functools.cached_property
    def worth(self) -> Piecewise:
        """The derivative of the reach by each group's control at each time: (M,) per time."""
        values = self._equations.worth(self.states, self.costates)
        return self.costates.with_values(self.terms.effect * values)

    @functools.cached_property
    def node_gradient(self) -> Array:
        """The derivative of the reach by each node's chance of being a seed, shape (N,)."""
        gradient = self._equations.node_gradient(self.costates.values[0, 0])
        return wiring(self.terms.network).restore(gradient)

    @functools.cached_property
    def seed_gradient(self) -> Array:
        """The derivative of the reach by the seed variables, shape (S,)."""
        return self.terms.seeding.by_variable(self.node_gradient)

    def answer(self, **fields: Any) -> Answer:
        """Return this run as a solver's answer; `fields` say how it was found."""
        measured = {"objective": self.objective, "reach": self.reach, "cost": self.control.cost}
        fields = {**measured, "mesh": self.states.breaks, **fields}
        return Answer(plan=self.plan, trajectory=self.trajectory(), **fields)

    def trajectory(self) -> Trajectory:
        """Return the states and costates, for a `Solution`."""

        def curves() -> Curves:
            restore = wiring(self.terms.network).restore
            forward, backward = self.states, self.costates
            return (
                forward.with_values(restore(forward.values)),
                backward.with_values(restore(self._equations.unscaled(backward.values))),
            )

        return mean_field_trajectory(self.terms, self.seeds, curves)

    def _integrate(
        self, rate: Callable[[float, Array], Array], y: Array, size: float, backward: int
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
            with np.errstate(all="ignore"):  # a step that overflows is rejected and shortened
                solver = (RK45 if self.accuracy >= _COARSE else DOP853)(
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
                            f"The equations change too fast to integrate at t = {solver.t:.6g}. "
                            "Check the units of the rates, the controls and the horizon."
                        )
                    values = _step_values(solver, way)
                    if not pieces:
                        self._first_steps[backward] = max(solver.h_abs, solver.step_size)
                    times.append(solver.t)
                    pieces.append(values.reshape(-1, *shape))
            y, step = solver.y, max(solver.h_abs, step / 2)
            vars(solver).clear()  # it refers to itself, and would keep its stages in memory
        return Piecewise(np.array(times[::way]), _NODES, np.array(pieces[::way]))


def _step_values(solver: DOP853 | RK45, way: int) -> Array:
    """Return the last step's interpolant at `_NODES`, with fewer passes than SciPy's own takes."""
    dense = solver.dense_output()
    if isinstance(solver, DOP853):
        values = _DENSE[::way] @ dense.F
    else:
        values = (dense.h * _POWERS[::way]) @ dense.Q.T
    values += solver.y_old
    return values
