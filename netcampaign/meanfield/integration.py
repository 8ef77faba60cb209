"""Adaptive integration of the continuous equations under a plan: states, then costates."""

from __future__ import annotations

import functools
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.integrate import DOP853, RK45

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, Piecewise, chebyshev_points, merge_times
from netcampaign.meanfield.equations import Compartments, Hazards
from netcampaign.network.wiring import wiring
from netcampaign.plan.control import Control
from netcampaign.plan.trajectory import Curves, Trajectory
from netcampaign.problem.problem import Problem

_NODES = chebyshev_points(8)
# DOP853's interpolant is y_old plus the sum of F[k] times x, x(1-x), x^2(1-x), x^2(1-x)^2, ...
_DENSE = np.cumprod([1 - _NODES if k % 2 else _NODES for k in range(7)], axis=0).T
_POWERS = np.vander(_NODES, 5, increasing=True)[:, 1:]
# At this accuracy or a coarser one, a step of fifth order is as long as one of eighth.
_COARSE = 1e-3
_MOST_STEPS = 20_000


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
        problem: Problem,
        control: Control,
        seeds: Array,
        accuracy: float,
        like: Run | None = None,
    ) -> None:
        terms, horizon = problem._terms, problem.horizon
        self.problem, self.control, self.seeds, self.accuracy = problem, control, seeds, accuracy
        self._equations = (Hazards if terms.flows.is_si else Compartments)(problem, control, seeds)
        self._stops = merge_times(horizon, terms.breaks, control.corners)
        self._first_steps = [horizon / 2, horizon / 2]
        if like is not None:
            self._first_steps = [h * (accuracy / like.accuracy) ** 0.125 for h in like._first_steps]
        # The step control averages over nodes, so it must be stricter where a few hold the worth.
        self._rtol = max(accuracy / np.sqrt(len(terms.worth) * (terms.worth @ terms.worth)), 3e-14)
        # Early errors grow with the spread: they must be small beside what starts it.
        spark = problem.groups.fractions @ (seeds + horizon * terms.effect * control.at(0.0))
        spark += (
            horizon * terms.flows.rates(0.0)[~terms.flows.contact & (terms.flows.source == 0)].sum()
        )
        size = min(max(float(spark), 1e-5), 1.0)
        self.states = self._integrate(self._equations.state_rate, self._equations.start(), size, 0)
        self.reach = self._equations.reach(self.states.values[-1, -1])

    @property
    def objective(self) -> float:
        """The reach, less the cost if there is no budget."""
        return self.reach - (self.control.cost if self.problem.budget is None else 0.0)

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
        return self.costates.with_values(self.problem._terms.effect * values)

    @functools.cached_property
    def seed_gradient(self) -> Array:
        """The derivative of the reach by the seeds, shape (M,)."""
        return self._equations.seed_gradient(self.costates.values[0, 0])

    def trajectory(self) -> Trajectory:
        """Return the states and costates, for a `Solution`."""

        def curves() -> Curves:
            restore = wiring(self.problem.network).restore
            forward, backward = self.states, self.costates
            return (
                forward.with_values(restore(forward.values)),
                backward.with_values(restore(self._equations.unscaled(backward.values))),
            )

        return Trajectory(self.problem, self.seeds, curves)

    def _integrate(
        self, rate: Callable[[float, Array], Array], y: Array, size: float, backward: int
    ) -> Piecewise:
        """Integrate from corner to corner, keeping each step's polynomial."""
        shape, way = y.shape, -1 if backward else 1
        times = [self._stops[::way][0]]
        pieces: list[Array] = []
        step, margin = self._first_steps[backward], 2e-9 * self.problem.horizon
        y = y.ravel()
        for start, end in pairwise(self._stops[::way].tolist()):
            # Keep to this side of a jump, whose time is known only to within the margin.
            low = min(start, end) + margin * (min(start, end) > 0)
            high = max(start, end) - margin * (max(start, end) < self.problem.horizon)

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
