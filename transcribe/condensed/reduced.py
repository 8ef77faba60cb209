"""The condensed form: IPOPT sees controls and seeds, and the states follow from them."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.plan.answer import Iterate
from transcribe.collocation.decisions import Decisions, SeedSpace
from transcribe.collocation.optimum import Optimum, Settings, barrier_options
from transcribe.collocation.point import Point
from transcribe.condensed.curvature import DENSE_UP_TO, Curvature
from transcribe.condensed.marching import Integrator, NoContraction
from transcribe.ipopt import drivers
from transcribe.ipopt.program import Outcome, Program

_NUDGE = 1e-10


class _Reduced:
    """The objective as a function of v alone, solved only as finely as IPOPT's steps can tell."""

    def __init__(self, integrator: Integrator, decisions: Decisions, settings: Settings) -> None:
        self.integrator, self.decisions, self.settings = integrator, decisions, settings
        self.done = False
        self._at, self._tolerance = decisions.start, settings.rough
        self._solved = (
            {"forward", "backward"}
            if np.allclose(decisions.plan(self._at)[0], integrator.u, 1e-13, 0)
            else set()
        )

    def objective(self, v: Array) -> float:
        return -self.integrator.objective if self._solve(v, "forward") else math.nan

    def gradient(self, v: Array) -> Array:
        if not (self._solve(v, "forward") and self._solve(v, "backward")):
            return np.full_like(v, np.nan)
        gradient = self.decisions.descent(self.integrator)
        left = self.decisions.leftover(v, gradient)
        if left < math.inf:
            left = min(left, headroom(self.integrator))
        self.done = left <= self.settings.gap or self.settings.redundant(self.integrator.seeds)
        return gradient

    def finish(self, v: Array) -> Array:
        """Leave the marcher at v, solved as finely as the settings ask; return the gradient."""
        rough = self._tolerance > self.settings.inner and not self.settings.redundant(
            self.integrator.seeds
        )
        if rough or not np.array_equal(v, self._at):
            self._at, self._tolerance, self._solved = v, self.settings.inner, set()
        return self.gradient(v)

    def _solve(self, v: Array, direction: str) -> bool:
        step, settings = v - self._at, self.settings
        size = float(step @ step)
        # IPOPT first moves off the bounds, by less than a loose solve can tell.
        if size != 0 and not (settings.bold and self._at is self.decisions.start and size < _NUDGE):
            self._at, self.done = v.copy(), False
            self._tolerance = min(max(1e-5 * size, settings.inner), settings.rough)
            if settings.bold:
                self._tolerance = min(max(1e-3 * size**0.5, settings.inner), settings.loose)
            self._solved = set()
        if direction not in self._solved:
            try:
                with np.errstate(all="ignore"):
                    if direction == "forward":
                        self.integrator.forward(*self.decisions.plan(v), self._tolerance)
                    else:  # a gradient's error counts only in its square
                        wanted = 30 * self._tolerance
                        self.integrator.backward(min(wanted, self.settings.loose))
            except NoContraction:  # IPOPT answers NaN with a shorter step
                return False
            self._solved.add(direction)
        return True


def headroom(point: Point) -> float:
    """Return the most that is left, on the scale of `Settings.gap`: none reach more than all."""
    return 1e-3 * abs(1 - point.objective)


def optimise(integrator: Integrator, settings: Settings, space: SeedSpace | None = None) -> Optimum:
    """Optimise on the marcher's mesh, from its plan, and leave it at the optimum."""
    decisions = Decisions(integrator, space)
    reduced, v = _Reduced(integrator, decisions, settings), decisions.start
    first_gradient = reduced.gradient(v)
    outcome = Outcome(v, np.empty(0), "solved", [Iterate(integrator.objective, 0.0)])
    if not reduced.done:
        outcome = drivers.run(settings.driver, _program(reduced, first_gradient))
    gradient = reduced.finish(outcome.v) if np.isfinite(outcome.v).all() else outcome.v
    if not np.isfinite(gradient).all():
        outcome = dataclasses.replace(outcome, v=v, status="the states diverged")
        gradient = reduced.finish(v)
    elif settings.bold and decisions.leftover(outcome.v, gradient) > 3 * settings.gap:
        outcome = dataclasses.replace(
            outcome, status="limit" if outcome.status == "limit" else "short"
        )
    multipliers = decisions.fit_multipliers(outcome.v, gradient)[0]
    return Optimum(integrator, decisions, dataclasses.replace(outcome, multipliers=multipliers))


def adopt(integrator: Integrator, status: str, history: list[Iterate]) -> Optimum:
    """Return the marcher's own plan as the optimum, with the multipliers that suit it."""
    decisions = Decisions(integrator)
    multipliers = decisions.fit_multipliers(decisions.start, decisions.descent(integrator))[0]
    return Optimum(integrator, decisions, Outcome(decisions.start, multipliers, status, history))


def _program(reduced: _Reduced, first_gradient: Array) -> Program:
    decisions, settings, v = reduced.decisions, reduced.settings, reduced.decisions.start
    # The budget involves only the controls, and the simplex only the seeds.
    columns = np.arange(len(v))
    rows = np.where(columns < decisions.n_controls, 0, int(decisions.budgeted))
    used = np.where(columns < decisions.n_controls, decisions.budgeted, decisions.seeded)
    pattern = rows[used], columns[used]
    curvature = Curvature(decisions, reduced.integrator) if len(v) <= DENSE_UP_TO else None

    def hessian(v: Array, factor: Array, multipliers: Array) -> Array:
        assert curvature is not None
        reduced.gradient(v)
        return curvature(v, reduced.integrator, np.ravel(factor)[0], multipliers)

    return Program(
        start=v,
        lower=decisions.lower,
        upper=decisions.upper,
        constraint_lower=decisions.constraint_lower,
        constraint_upper=decisions.constraint_upper,
        objective=reduced.objective,
        gradient=reduced.gradient,
        constraints=decisions.constraints,
        jacobian=lambda v: decisions.jacobian(v)[pattern],
        jacobian_pattern=pattern,
        hessian=hessian if curvature else None,
        hessian_pattern=curvature.pattern if curvature else None,
        duals=decisions.fit_multipliers(v, first_gradient) if settings.warm else None,
        done=lambda: reduced.done,
        options={
            **barrier_options(decisions, settings),
            "limited_memory_max_history": 30,
            "limited_memory_initialization": "constant",
        },
    )
