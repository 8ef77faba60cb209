"""The reduced-space method, or condensed form: IPOPT sees controls and seeds; states follow."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.plan.answer import Iterate
from transcribe.integrator.base import Integrator, NoContraction
from transcribe.ipopt import drivers
from transcribe.ipopt.program import Program
from transcribe.nlp import outputs
from transcribe.nlp.hessian import Hessian
from transcribe.nlp.optimum import Duals, Optimum, one_sided
from transcribe.nlp.settings import Settings
from transcribe.nlp.transcription import Transcription, Values

STUCK, OUTRUN = "the constraints seem to leave no plan", "the mesh cannot follow the control"
# Up to this many variables a dense Hessian costs less than the iterations that it saves: from a
# start that the sweep has settled, and from any other.
DENSE_IF_NEAR, _DENSE_UP_TO = 250, 1200
# Scaled multipliers are about 1. They grow without bound as IPOPT nears a row that cannot be met.
# A false alarm in a loose first solve costs only time, so that one gives up sooner.
_SUSPECT, _SUSPECT_IF_LOOSE, _LOOSE = 2e3, 150, 1e-7
# How far v may move, and for how many steps, before each output gets an adjoint of its own again.
_STALE, _MOST_MENDINGS = 0.05, 8
# With no more rows than the objective, the simplex and a budget, fitting multipliers costs nothing.
_FEW_ROWS = 3


class Reduced:
    """The NLP as a function of v alone, solved only as finely as IPOPT's steps can tell.

    `duals` and the outputs' `slopes` may be known roughly beforehand.
    """

    def __init__(
        self,
        nlp: Transcription,
        point: Integrator,
        settings: Settings,
        duals: Duals | None = None,
        slopes: outputs.Slopes | None = None,
    ) -> None:
        self.nlp, self.point, self.settings, self.duals = nlp, point, settings, duals
        self.stopped, self._step = "", 1e-1 if duals is None else 1e-3
        self._at, self._fresh_at, self._mendings, self._slopes = nlp.start, nlp.start, 0, slopes
        self._values: Values | None = None
        self._gradients: tuple[Array, Array] | None = None
        self._entries: tuple[Any, Array] | None = (
            None  # of the Jacobian, and the gradients they are of
        )
        self._fitted: Array | None = None  # multipliers that make the last iterate an optimum
        self._factors: Array | None = None  # the outputs' weights in the Lagrangian, as last known
        # With no curvature of the cost's own, the steps magnify the gradients' errors.
        self._care = 1e-2 if nlp.layout.flat else 1.0
        self._inner = max(self._care * settings.inner, 1e-14)
        if settings.near and np.allclose(nlp.plan(nlp.start)[0], point.u, 1e-12, 0):
            self._values = nlp.values(nlp.start, nlp.formulas.outputs(point))  # solved already
        if duals is not None and (values := self.values(nlp.start)) is not None:
            self._factors = nlp.multipliers(values, duals.scaled_for(nlp)).outputs
        values, gradients, _ = self._accepted(nlp.start)
        nlp.balance(values, gradients)
        self._values = nlp.values(nlp.start, values.outputs)

    def values(self, v: Array) -> Values | None:
        """Return the formulas at v, or nothing if the states diverge."""
        nlp, settings = self.nlp, self.settings
        step = float(np.linalg.norm(v - self._at))
        # IPOPT first moves off the bounds, by less than a loose solve can tell.
        if moved := step != 0 and not (settings.near and self._at is nlp.start and step < 1e-8):
            self._step = step
        if moved or self._values is None:
            self._at, self._values, self._gradients = v.copy() if moved else self._at, None, None
            # A step gains about its square, which a line search must see.
            tolerance = (
                min(1e-3 * self._care * self._step, settings.loose)
                if settings.near
                else min(1e-5 * self._step**2, 1e-7)
            )
            with contextlib.suppress(NoContraction), np.errstate(all="ignore"):
                self.point.forward(*nlp.plan(v), max(tolerance, self._inner))
                self._values = nlp.values(v, nlp.formulas.outputs(self.point))
        return self._values

    def gradients(self, v: Array) -> tuple[Array, Array] | None:
        """Return `Transcription.gradients` at v, and those of the outputs."""
        if (values := self.values(v)) is not None and self._gradients is None:
            tolerance = min(max(1e-3 * self._care * self._step, 30 * self._inner), 1e-4)
            if self.settings.near:
                tolerance = min(
                    max(3e-2 * self._care * self._step, 30 * self._inner), self.settings.loose
                )
            with contextlib.suppress(NoContraction), np.errstate(all="ignore"):
                self._slopes = self._renewed(v, tolerance)
                of_outputs = self.nlp.pull_back(*self._slopes)
                self._gradients = self.nlp.gradients(values, of_outputs), of_outputs
        return self._gradients

    def _renewed(self, v: Array, tolerance: float) -> outputs.Slopes:
        formulas, slopes, point = self.nlp.formulas, self._slopes, self.point
        single = self._factors is not None and len(self._factors) == 1
        if single and self.settings.near and self._at is self.nlp.start:
            own = formulas.combined(np.ones(1), point.mesh)
            if own.running is None and (size := point.weights.final.sum() / own.final.sum()) > 0:
                # The start has the costates of the one output already, times its multiplier.
                return outputs.Slopes(
                    point.stage_switching[None] / size, point.seed_gradient[None] / size
                )
        if self._factors is None or len(self._factors) == 1:
            self._fresh_at = v.copy()
            return outputs.each(formulas, self.point, tolerance)
        self._mendings += 1
        stale = np.linalg.norm(v - self._fresh_at) > _STALE or self._mendings > _MOST_MENDINGS
        if slopes is None or stale:
            slopes, self._fresh_at, self._mendings = (
                outputs.each(formulas, self.point, 1e-3),
                v.copy(),
                0,
            )
        return slopes.mended(
            self._factors, outputs.combination(formulas, self.point, self._factors, tolerance)
        )

    def _accepted(self, v: Array) -> tuple[Values, Array, Array]:
        """Return the values and gradients at a point from which there is no stepping back."""
        values, gradients = self.values(v), self.gradients(v)
        if values is None or gradients is None:
            raise NoContraction(0)
        return values, *gradients

    def first_duals(self) -> tuple[Array, Array] | None:
        """Return the scaled rows' multipliers, and those of the bounds that go with them."""
        if self.duals is None:
            return None
        scaled = self.duals.scaled_for(self.nlp)
        return scaled[1:], -self.nlp.descent(*self._accepted(self.nlp.start)[:2], scaled)

    def program(self, *, wary: bool, fixed: bool) -> Program:
        """Return what IPOPT solves.

        If `wary`, it stops where the constraints look impossible, and unless the mesh is `fixed`,
        where the control outruns it.
        """
        nlp, (rows, columns), size = self.nlp, self.nlp.pattern, len(self.nlp.start)
        dense = size <= (DENSE_IF_NEAR if self.settings.near else _DENSE_UP_TO)
        noise = 3 * self.settings.loose * self._care if self.settings.near else 1e-8
        curvature = (
            Hessian(nlp, dense=dense, noise=noise) if dense or self.duals is not None else None
        )
        suspect, own = _SUSPECT_IF_LOOSE if self.settings.gap > _LOOSE else _SUSPECT, rows == 0

        def scaled_rows(v: Array) -> Array:
            values = self.values(v)  # IPOPT answers NaN with a shorter step
            return np.full(len(nlp.most), np.nan) if values is None else values.rows

        def jacobian(v: Array) -> Array:
            gradients, values = self.gradients(v), self.values(v)
            if gradients is None or values is None:
                return np.full(len(rows), np.nan)
            if not fixed and self.point.outrun.any():
                self.stopped = OUTRUN
            if self._entries is None or self._entries[0] is not gradients:
                self._entries = gradients, nlp.jacobian(values, gradients[0])
                if self.settings.near and self._at is not nlp.start and len(nlp.most) <= _FEW_ROWS:
                    self._fitted = _stationary(nlp, v, values, self._entries[1], self.settings.gap)
            return self._entries[1]

        def hessian(v: Array, factor: Array, scaled: Array) -> Array:
            found, scaled = self._accepted(v), np.append(factor, scaled)
            assert curvature is not None
            assert self._slopes is not None
            if wary and (scaled[0] == 0 or np.abs(scaled).max() > suspect):
                self.stopped = STUCK
            multipliers = nlp.multipliers(found[0], scaled)
            self._factors = multipliers.outputs
            switching = np.tensordot(self._factors, self._slopes.by_controls, 1)
            return curvature(v, *found, multipliers, switching)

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
            hessian_pattern=None if curvature is None else curvature.pattern,
            duals=self.first_duals(),
            done=lambda: bool(self.stopped) or self._fitted is not None,
            options=self.settings.ipopt_options(nlp),
        )

    def optimum(self, v: Array, scaled: Array, status: str) -> Optimum:
        """Leave the integrator at v, with the costates of the Lagrangian."""
        nlp, point = self.nlp, self.point
        self._at, self._values, self._step = v, None, 0.0
        if not np.isfinite(v).all() or (values := self.values(v)) is None:
            v, status, scaled = nlp.start, "the states diverged", np.eye(1, len(scaled))[0]
            values = self._accepted(v)[0]
        # What is left of the multiplier of a row with room is the barrier's.
        idle = ~nlp.equal & (1e-2 * (nlp.most - values.rows) > scaled)
        idle[0] = False
        scaled = one_sided(nlp, values, np.where(idle, 0, scaled))
        multipliers = nlp.multipliers(values, scaled)
        with np.errstate(all="ignore"):
            exact = outputs.combination(nlp.formulas, point, multipliers.outputs, 100 * self._inner)
        descent = nlp.lagrangian_slope(values, scaled, *exact)
        assert self._slopes is not None
        return Optimum(nlp, point, v, values, scaled, multipliers, self._slopes, descent, status)

    def solve(self, *, wary: bool, fixed: bool) -> tuple[Optimum, list[Iterate]]:
        """Let IPOPT solve it."""
        if not len(self.nlp.start):
            return self.optimum(self.nlp.start, np.eye(1, len(self.nlp.most))[0], "solved"), []
        outcome = drivers.run(self.settings.driver, self.program(wary=wary, fixed=fixed))
        status = self.stopped or outcome.status
        found = outcome.multipliers if self._fitted is None else self._fitted
        return self.optimum(outcome.v, np.append(1, found), status), outcome.history


def _stationary(
    nlp: Transcription, v: Array, values: Values, entries: Array, gap: float
) -> Array | None:
    """Return least-squares multipliers if at most `gap` is left to gain with them.

    IPOPT's own lag one step behind the iterate, so this saves its last iteration.
    """
    if (
        not nlp.equal[1:].all()
        or np.abs(values.rows - nlp.most)[1:].max(initial=0) > gap**0.5 / 1e3
    ):
        return None
    jacobian = np.zeros((len(nlp.most), len(v)))
    jacobian[nlp.pattern] = entries
    inside = np.minimum(v - nlp.lower, nlp.upper - v) > 1e-8
    fitted = np.linalg.lstsq(jacobian[1:, inside].T, -jacobian[0, inside])[0]
    moves = np.clip(v - jacobian[0] - fitted @ jacobian[1:], nlp.lower, nlp.upper) - v
    return fitted if moves @ moves / 2 <= gap else None
