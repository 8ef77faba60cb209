"""The condensed form under constraints: IPOPT sees controls and seeds; marches give the sums."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.plan.answer import Iterate
from transcribe.collocation.optimum import Settings
from transcribe.condensed.marching import Integrator, NoContraction
from transcribe.constrained.discrete.curvature import Curvature
from transcribe.constrained.discrete.sums import Sums
from transcribe.constrained.discrete.transcription import Optimum, Transcription, Values
from transcribe.ipopt import drivers
from transcribe.ipopt.program import Program

STUCK = "the constraints seem to leave no plan"
# Beyond this many variables a dense factorisation costs more than L-BFGS's extra iterations.
_DENSE_UP_TO = 1200
# Scaled multipliers are about 1. They grow without bound as IPOPT nears a wish that cannot be met.
# A false alarm in a loose first solve costs only time, so that one gives up sooner.
_SUSPECT, _SUSPECT_IF_LOOSE, _LOOSE = 2e3, 150, 1e-7
# How far v may move, and for how many steps, before each sum gets an adjoint of its own again.
_STALE, _MOST_MENDINGS = 0.05, 8


class Reduced:
    """The NLP as a function of v alone, solved only as finely as IPOPT's steps can tell."""

    def __init__(
        self,
        nlp: Transcription,
        integrator: Integrator,
        settings: Settings,
        earlier: Optimum | None,
    ) -> None:
        self.nlp, self.settings, self.sums = nlp, settings, Sums(integrator, nlp.formulas.weights)
        self.stuck, self._step = False, 1e-1 if earlier is None else 1e-3
        self._at, self._values = nlp.start, None
        self._gradients: Array | None = None
        self._factors: Array | None = None  # the sums' weights in the Lagrangian, as last known
        self._fresh_at, self._mendings = nlp.start, 0
        # With no curvature of the cost's own, the steps magnify the gradients' errors.
        self._care = 1e-2 if nlp.layout.flat else 1.0
        self._inner = max(self._care * settings.inner, 1e-14)
        if earlier is not None:
            self._factors = earlier.multipliers.switching[nlp.formulas.sums]
            self.slopes = earlier.slopes.moved(earlier.point.mesh, integrator.mesh)
        nlp.balance(*self._accepted(nlp.start))
        self._values = nlp.values(nlp.start, self.sums.values)

    def values(self, v: Array) -> Values | None:
        """Return the formulas at v, or nothing if the states diverge."""
        if moved := not np.array_equal(v, self._at):
            self._step = float(np.linalg.norm(v - self._at))
        if moved or self._values is None:
            self._at, self._values, self._gradients = v.copy(), None, None
            tolerance = min(max(1e-5 * self._step**2, self._inner), 1e-7)
            try:
                with np.errstate(all="ignore"):
                    self.sums.integrator.forward(*self.nlp.plan(v), tolerance)
                    self._values = self.nlp.values(v, self.sums.values)
            except NoContraction:  # IPOPT answers NaN with a shorter step
                pass
        return self._values

    def gradients(self, v: Array) -> Array | None:
        """Return the totals' gradients at v, shape (Q + J, len(v))."""
        if (values := self.values(v)) is not None and self._gradients is None:
            tolerance = min(max(1e-3 * self._care * self._step, 30 * self._inner), 1e-4)
            try:
                with np.errstate(all="ignore"):
                    self._renew_slopes(v, tolerance)
            except NoContraction:
                return None
            self._gradients = self.nlp.gradients(values, self.nlp.pull_back(*self.slopes))
        return self._gradients

    def _renew_slopes(self, v: Array, tolerance: float) -> None:
        if self._factors is None or len(self._factors) == 1:
            self.slopes, self._fresh_at = self.sums.each(tolerance), v.copy()
            return
        self._mendings += 1
        if np.linalg.norm(v - self._fresh_at) > _STALE or self._mendings > _MOST_MENDINGS:
            self.slopes, self._fresh_at, self._mendings = self.sums.each(1e-3), v.copy(), 0
        self.slopes = self.sums.mended(self.slopes, self._factors, tolerance)

    def _accepted(self, v: Array) -> tuple[Values, Array]:
        """Return the values and gradients at a point from which there is no stepping back."""
        values, gradients = self.values(v), self.gradients(v)
        if values is None or gradients is None:
            raise InputError(
                "The equations change too fast for the mesh to follow. Check the units of the "
                "rates, the controls and the horizon."
            )
        return values, gradients

    def program(self, duals: Array | None, wary: bool) -> Program:
        """Return what IPOPT solves. If `wary`, it stops where the constraints look impossible."""
        nlp, (rows, columns) = self.nlp, self.nlp.pattern
        curvature = Curvature(nlp) if len(nlp.start) <= _DENSE_UP_TO else None
        triangle = None if curvature is None else np.tril_indices(len(nlp.start))[::-1]
        suspect = _SUSPECT_IF_LOOSE if self.settings.gap > _LOOSE else _SUSPECT
        own, count = rows == 0, self.sums.weights.shape[0]

        def scaled_rows(v: Array) -> Array:
            values = self.values(v)
            return np.full(len(nlp.most), np.nan) if values is None else values.rows

        def jacobian(v: Array) -> Array:
            gradients, values = self.gradients(v), self.values(v)
            if gradients is None or values is None:
                return np.full(len(rows), np.nan)
            return nlp.jacobian(values, gradients)

        def hessian(v: Array, factor: Array, scaled: Array) -> Array:
            assert curvature is not None
            values, gradients = self._accepted(v)
            scaled = np.append(factor, scaled)
            self.stuck |= wary and (scaled[0] == 0 or np.abs(scaled).max() > suspect)
            multipliers = nlp.multipliers(values, scaled)
            curvature.learn(v, gradients[:count])
            self._factors = multipliers.switching[nlp.formulas.sums]
            of_sums = curvature(self._factors / nlp.unit, self.slopes.by_controls)
            return (nlp.hessian(values, gradients, multipliers) + of_sums)[triangle]

        start_duals = None
        if duals is not None:
            start_duals = duals[1:], -nlp.descent(*self._accepted(nlp.start), duals)
        return Program(
            start=nlp.start,
            lower=nlp.lower,
            upper=nlp.upper,
            constraint_lower=np.where(nlp.equal, nlp.most, -np.inf)[1:],
            constraint_upper=nlp.most[1:],
            objective=lambda v: scaled_rows(v)[0],
            gradient=lambda v: np.bincount(columns[own], jacobian(v)[own], len(v)).astype(float),
            constraints=lambda v: scaled_rows(v)[1:],
            jacobian=lambda v: jacobian(v)[~own],
            jacobian_pattern=(rows[~own] - 1, columns[~own]),
            hessian=None if curvature is None else hessian,
            hessian_pattern=triangle,
            duals=start_duals,
            done=lambda: self.stuck,
            options=ipopt_options(nlp, self.settings),
        )

    def optimum(self, v: Array, scaled: Array, status: str) -> Optimum:
        """Leave the marcher at v, with the costates of the Lagrangian."""
        nlp, inner = self.nlp, self._inner
        self._at, self._values, self._step = v, None, 0.0
        if (values := self.values(v)) is None:
            v, status = nlp.start, "the states diverged"
            values = self.values(v)
            assert values is not None
        # What is left of the multiplier of a row with room is the barrier's.
        idle = ~nlp.equal & (1e-2 * (nlp.most - values.rows) > scaled)
        idle[0] = False
        scaled = nlp.one_sided(values, np.where(idle, 0, scaled))
        multipliers = nlp.multipliers(values, scaled)
        factors, point = multipliers.switching[nlp.formulas.sums], self.sums.integrator
        with np.errstate(all="ignore"):
            self.sums.fold(factors, 30 * inner)
        descent = lagrangian_slope(nlp, values, scaled, point.stage_switching, point.seed_gradient)
        return Optimum(nlp, point, v, values, scaled, multipliers, self.slopes, descent, status)


def lagrangian_slope(
    nlp: Transcription, values: Values, scaled: Array, by_control: Array, by_seeds: Array
) -> Array:
    """Return the scaled Lagrangian's gradient by v, from that of its own sum of the states."""
    but_states = nlp.gradients(values, np.zeros((nlp.formulas.weights.shape[0], len(nlp.free))))
    return nlp.descent(values, but_states, scaled) - nlp.pull_back(by_control, by_seeds) / nlp.unit


def ipopt_options(nlp: Transcription, settings: Settings) -> dict[str, Any]:
    """Return IPOPT's tolerances, and how it should treat its barrier."""
    size = max(len(nlp.start), 1)
    tolerance, barrier = math.sqrt(2 * settings.gap / size), settings.gap / size
    if nlp.layout.flat:  # a switch moves with the gradient's error, and not with its square root
        tolerance, barrier = min(tolerance / 30, 1e-8), min(barrier / 100, 1e-15)
    options: dict[str, Any] = {
        "tol": tolerance,
        "constr_viol_tol": tolerance / 100,
        "compl_inf_tol": 10 * barrier,
        "max_iter": settings.max_iterations,
        "acceptable_tol": 30 * tolerance,
        "acceptable_constr_viol_tol": tolerance,
        "acceptable_compl_inf_tol": 1e3 * barrier,
        "acceptable_iter": 5,
        "mu_strategy": "adaptive",
        "mu_min": barrier,
        "limited_memory_max_history": 30,
        "limited_memory_initialization": "constant",
        "bound_push": 1e-3,
        "slack_bound_push": 1e-3,
        "bound_mult_init_val": 1e-2,
    }
    push = 1e-5 if nlp.layout.flat else 1e-7
    for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"):
        options[f"warm_start_{name}"] = 1e-9 if nlp.shift.any() else push
    options["warm_start_mult_bound_push"] = options["warm_start_bound_push"] / 10
    return options


def optimise(
    nlp: Transcription,
    integrator: Integrator,
    settings: Settings,
    earlier: Optimum | None,
    wary: bool,
) -> tuple[Optimum, list[Iterate]]:
    """Optimise from the transcription's start, with the multipliers of any `earlier` optimum."""
    reduced = Reduced(nlp, integrator, settings, earlier)
    if not len(nlp.start):
        return reduced.optimum(nlp.start, np.eye(len(nlp.most))[0], "solved"), []
    duals = None if earlier is None else earlier.scaled_for(nlp)
    outcome = drivers.run(settings.driver, reduced.program(duals, wary))
    status = STUCK if reduced.stuck else outcome.status
    return reduced.optimum(outcome.v, np.append(1, outcome.multipliers), status), outcome.history
