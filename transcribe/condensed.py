"""The condensed form: IPOPT sees controls and seeds, and the states follow from them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.control import Control
from netcampaign.errors import InputError
from netcampaign.piecewise import Array
from netcampaign.problem import Problem
from transcribe import drivers
from transcribe.compartments import CompartmentMarcher
from transcribe.decisions import Decisions, SeedSpace
from transcribe.hazards import HazardMarcher
from transcribe.marching import Marcher, NoContraction
from transcribe.mesh import Mesh
from transcribe.point import Point
from transcribe.program import Outcome, Program

MOST_INTERVALS = 4096
# An interval that needs more passes is cheaper as two. A mesh that the user fixed gets patience.
_BRISK, _PATIENT = 30, 500


@dataclass(frozen=True)
class Settings:
    """How to solve on one mesh.

    Attributes
    ----------
    gap : float
        The objective that the optimiser may leave ungained.
    warm : bool
        Whether the start is believed to be near the optimum.
    """

    driver: str
    gap: float
    max_iterations: int
    warm: bool

    @property
    def inner(self) -> float:
        """The tolerance of the collocation equations; above this, line searches chase noise."""
        return min(max(30 * self.gap, 1e-14), 1e-8)


@dataclass(frozen=True, eq=False)
class Optimum:
    """What IPOPT found on one mesh. `outcome` is in terms of `decisions`."""

    point: Point
    decisions: Decisions
    outcome: Outcome
    setup_time: float = 0.0


def march(
    problem: Problem,
    mesh: Mesh,
    control: Control,
    seeds: Array,
    tolerance: float,
    *,
    like: Point | None = None,
    patient: bool = False,
) -> Marcher:
    """Return a plan's states and multipliers, shortening each interval that does not contract."""
    kind = HazardMarcher if problem._terms.flows.is_si else CompartmentMarcher
    while len(mesh) <= MOST_INTERVALS * 2:
        marcher = kind(problem, mesh, _PATIENT if patient else _BRISK)
        marcher.learn_from(like)
        try:
            with np.errstate(all="ignore"):
                marcher.forward(control(mesh.times), seeds, tolerance)
                marcher.backward(tolerance)
        except NoContraction as failure:
            # Trouble that starts here tends to last, so equally long later intervals go as well.
            n, widths = failure.interval, mesh.widths
            ahead = (np.arange(len(mesh)) - n) % len(mesh) <= len(mesh) // 8
            mesh = mesh.split(1 + (ahead & (widths > 0.9 * widths[n])))
            if widths[n] < 1e-8 * problem.horizon:
                break
        else:
            marcher.most_passes = max(marcher.most_passes, 4 * _BRISK)
            return marcher
    raise InputError(
        "The equations change too fast for the mesh to follow. Check the units of the rates, the "
        "controls and the horizon."
    )


class _Reduced:
    """The objective as a function of v alone, solved only as finely as IPOPT's steps can tell."""

    def __init__(self, marcher: Marcher, decisions: Decisions, finest: float) -> None:
        self.marcher, self.decisions, self.finest = marcher, decisions, finest
        self._at, self._tolerance, self._solved = decisions.start, finest, set[str]()

    def objective(self, v: Array) -> float:
        return -self.marcher.objective if self._solve(v, "forward") else math.nan

    def gradient(self, v: Array) -> Array:
        solved = self._solve(v, "forward") and self._solve(v, "backward")
        return self.decisions.descent(self.marcher) if solved else np.full_like(v, np.nan)

    def finish(self, v: Array) -> bool:
        """Leave the marcher at v, solved as finely as the settings ask."""
        if self._tolerance > self.finest or not np.array_equal(v, self._at):
            self._at, self._tolerance, self._solved = v, self.finest, set()
        return bool(np.isfinite(self.gradient(v)).all() and self._solve(v, "backward"))

    def _solve(self, v: Array, direction: str) -> bool:
        if not np.array_equal(v, self._at):
            step = v - self._at
            self._tolerance = min(max(1e-4 * (step @ step), self.finest), 1e3 * self.finest)
            self._at, self._solved = v.copy(), set()
        if direction not in self._solved:
            try:
                with np.errstate(all="ignore"):
                    if direction == "forward":
                        self.marcher.forward(*self.decisions.plan(v), self._tolerance)
                    else:  # a gradient's error counts only in its square
                        self.marcher.backward(100 * self._tolerance)
            except NoContraction:  # IPOPT answers NaN with a shorter step
                return False
            self._solved.add(direction)
        return True


def barrier_options(decisions: Decisions, settings: Settings) -> dict[str, Any]:
    """Return IPOPT's tolerances, and a barrier small enough to leave a warm start where it is."""
    size = max(len(decisions.start), 1)
    tolerance = math.sqrt(2 * settings.gap / min(size, 25) / max(size / 100, 1))
    options: dict[str, Any] = {
        "tol": tolerance,
        "constr_viol_tol": tolerance / 100,
        "compl_inf_tol": 10 * settings.gap / size,
        "max_iter": settings.max_iterations,
        "acceptable_tol": 10 * tolerance,
        "acceptable_compl_inf_tol": 1e3 * settings.gap / size,
        "acceptable_iter": 5,
        "mu_strategy": "adaptive",
        "mu_oracle": "loqo",
        "adaptive_mu_globalization": "never-monotone-mode",
        "mu_min": settings.gap / size,
    }
    if settings.warm:
        for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"):
            options[f"warm_start_{name}"] = 1e-6
        options["warm_start_mult_bound_push"] = 1e-8
    return options


def optimise(marcher: Marcher, settings: Settings, space: SeedSpace | None = None) -> Optimum:
    """Optimise on the marcher's mesh, from its plan, and leave it at the optimum."""
    decisions = Decisions(marcher, space)
    reduced = _Reduced(marcher, decisions, settings.inner)
    v, first_gradient = decisions.start, decisions.descent(marcher)
    # The budget involves only the controls, and the simplex only the seeds.
    columns = np.arange(len(v))
    rows = np.where(columns < decisions.n_controls, 0, int(decisions.budgeted))
    used = np.where(columns < decisions.n_controls, decisions.budgeted, decisions.seeded)
    pattern = rows[used], columns[used]
    program = Program(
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
        duals=decisions.fit_multipliers(v, first_gradient) if settings.warm else None,
        options={
            **barrier_options(decisions, settings),
            "limited_memory_max_history": 30,
            "limited_memory_initialization": "constant",
        },
    )
    outcome = drivers.run(settings.driver, program)
    if not (np.isfinite(outcome.v).all() and reduced.finish(outcome.v)):
        reduced.finish(v)
        outcome = Outcome(
            v, np.zeros_like(outcome.multipliers), "the states diverged", outcome.history
        )
    return Optimum(marcher, decisions, outcome)
