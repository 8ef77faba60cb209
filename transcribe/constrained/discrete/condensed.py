"""The condensed form under constraints: IPOPT sees controls and seeds; marches give the sums."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.plan.answer import Iterate
from transcribe.collocation.optimum import Settings
from transcribe.condensed.marching import Marcher, NoContraction
from transcribe.constrained.discrete.curvature import Curvature
from transcribe.constrained.discrete.sums import Sums
from transcribe.constrained.discrete.transcription import Optimum, Transcription, Values
from transcribe.ipopt import drivers
from transcribe.ipopt.program import Program

STUCK = "the constraints seem to leave no plan"
# Beyond this many variables a dense factorisation costs more than L-BFGS's extra iterations.
_DENSE_UP_TO = 1200
# Scaled multipliers are about 1. They grow without bound as IPOPT nears a wish that cannot be met.
_SUSPECT = 1e5


class Reduced:
    """The NLP as a function of v alone, solved only as finely as IPOPT's steps can tell."""

    def __init__(self, nlp: Transcription, marcher: Marcher, settings: Settings) -> None:
        self.nlp, self.settings, self.sums = nlp, settings, Sums(marcher, nlp.formulas.weights)
        self.stuck, self._tolerance = False, settings.rough
        self._at, self._values = np.full_like(nlp.start, np.nan), None
        self._gradients: Array | None = None
        nlp.balance(*self._accepted(nlp.start))
        self._values = nlp.values(nlp.start, self.sums.values)

    def values(self, v: Array) -> Values | None:
        """Return the formulas at v, or nothing if the states diverge."""
        if self._values is None or not np.array_equal(v, self._at):
            step, settings = v - self._at, self.settings
            if np.isfinite(step).all():
                self._tolerance = min(
                    max(1e-5 * float(step @ step), settings.inner), settings.rough
                )
            self._at, self._values, self._gradients = v.copy(), None, None
            try:
                with np.errstate(all="ignore"):
                    self.sums.marcher.forward(*self.nlp.plan(v), self._tolerance)
                    self._values = self.nlp.values(v, self.sums.values)
            except NoContraction:  # IPOPT answers NaN with a shorter step
                pass
        return self._values

    def gradients(self, v: Array) -> Array | None:
        """Return the totals' gradients at v, shape (Q + J, len(v))."""
        if (values := self.values(v)) is not None and self._gradients is None:
            count, tolerance = self.sums.weights.shape[0], 30 * self._tolerance
            try:
                with np.errstate(all="ignore"):
                    found = [self.sums.gradient(k, tolerance) for k in range(count)]
            except NoContraction:
                return None
            self.worths = np.array([worth for worth, _ in found])
            of_sums = np.array([self.nlp.pull_back(*pair) for pair in found])
            self._gradients = self.nlp.gradients(values, of_sums)
        return self._gradients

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
            self.stuck |= wary and (scaled[0] == 0 or np.abs(scaled).max() > _SUSPECT)
            multipliers = nlp.multipliers(values, scaled)
            curvature.learn(v, gradients[:count])
            of_sums = curvature(multipliers.worth[nlp.formulas.sums] / nlp.unit, self.worths)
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
            options=ipopt_options(nlp, self.settings, duals is not None),
        )

    def optimum(self, v: Array, scaled: Array, status: str) -> Optimum:
        """Leave the marcher at v, with the costates of the Lagrangian."""
        nlp, inner = self.nlp, self.settings.inner
        if self._tolerance > 30 * inner or not np.array_equal(v, self._at):
            self._at, self._values, self._tolerance = np.full_like(v, np.nan), None, inner
        if (values := self.values(v)) is None:
            v, status = nlp.start, "the states diverged"
            values = self.values(v)
            assert values is not None
        # What is left of the multiplier of a row with room is the barrier's.
        idle = ~nlp.equal & (1e-2 * (nlp.most - values.rows) > scaled)
        idle[0] = False
        scaled = nlp.one_sided(values, np.where(idle, 0, scaled))
        multipliers = nlp.multipliers(values, scaled)
        factors, point = multipliers.worth[nlp.formulas.sums], self.sums.marcher
        with np.errstate(all="ignore"):
            self.sums.fold(factors, 30 * inner)
        descent = lagrangian_slope(nlp, values, scaled, point.stage_worth, point.seed_gradient)
        return Optimum(nlp, point, v, values, scaled, multipliers, descent, status)


def lagrangian_slope(
    nlp: Transcription, values: Values, scaled: Array, by_control: Array, by_seeds: Array
) -> Array:
    """Return the scaled Lagrangian's gradient by v, from that of its own sum of the states."""
    but_states = nlp.gradients(values, np.zeros((nlp.formulas.weights.shape[0], len(nlp.free))))
    return nlp.descent(values, but_states, scaled) - nlp.pull_back(by_control, by_seeds) / nlp.unit


def ipopt_options(nlp: Transcription, settings: Settings, warm: bool) -> dict[str, Any]:
    """Return IPOPT's tolerances, and how it should treat its barrier."""
    size = max(len(nlp.start), 1)
    tolerance, barrier = math.sqrt(2 * settings.gap / size), settings.gap / size
    if nlp.layout.flat:  # a switch moves with the gradient's error, and not with its square root
        tolerance, barrier = tolerance / 10, barrier / 10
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
    if warm:
        for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"):
            options[f"warm_start_{name}"] = 1e-5
        options["warm_start_mult_bound_push"] = 1e-6
    return options


def optimise(
    nlp: Transcription,
    marcher: Marcher,
    settings: Settings,
    earlier: Optimum | None,
    wary: bool,
) -> tuple[Optimum, list[Iterate]]:
    """Optimise from the transcription's start, with the multipliers of any `earlier` optimum."""
    reduced = Reduced(nlp, marcher, settings)
    if not len(nlp.start):
        return reduced.optimum(nlp.start, np.eye(len(nlp.most))[0], "solved"), []
    duals = None if earlier is None else earlier.scaled_for(nlp)
    outcome = drivers.run(settings.driver, reduced.program(duals, wary))
    status = STUCK if reduced.stuck else outcome.status
    return reduced.optimum(outcome.v, np.append(1, outcome.multipliers), status), outcome.history
