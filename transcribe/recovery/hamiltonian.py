"""The Hamiltonian at the NLP's multipliers, and the control law that maximises it at any time."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.meanfield import capping
from netcampaign.plan.control import ControlCurve
from transcribe.integrator.mesh import Mesh
from transcribe.nlp.optimum import Optimum
from transcribe.recovery import pointwise


class Hamiltonian:
    """``switching . u - prices . g(u)``, less the running rows times their multipliers.

    Running rows are the limits on states and the integrands. They may depend on the controls.
    """

    def __init__(self, optimum: Optimum) -> None:
        self.optimum, self.formulas, self.prices = optimum, optimum.nlp.formulas, optimum.prices
        formulas, mesh = self.formulas, optimum.point.mesh
        self._running = formulas.states, formulas.integrands
        self.direct = any(
            (rows.slopes_at[1] < len(formulas.segments)).any() for rows in self._running
        )
        density = (
            optimum.multipliers.states.reshape(*mesh.weights.shape, -1) / mesh.weights[..., None]
        )
        self.density = Piecewise(mesh.breaks, mesh.scheme.c, density)

    @property
    def priced(self) -> bool:
        """Whether spending has a price at all. With everyone reached, a budget has none."""
        return bool(self.prices.min() > 1e-9 * self.optimum.nlp.unit)

    @property
    def has_closed_form(self) -> bool:
        """Whether the control law inverts g', with a price to which at most the cap adds."""
        formulas = self.formulas
        alike = not len(formulas.path) or np.ptp(self.prices) == 0
        return formulas.only_a_cap and alike and self.priced and not self.direct

    @functools.cached_property
    def _shares(self) -> Piecewise:
        return self.optimum.point.share_curve

    def density_on(self, mesh: Mesh) -> Array:
        """Return the limits' multipliers per unit time, at the points of a mesh: (n K, any)."""
        density = self.optimum.point.mesh.spread(self.density.values, mesh)
        return density.reshape(mesh.weights.size, len(self.formulas.states))

    def running(
        self, times: Array, p: Array, shares: Array | None = None, density: Array | None = None
    ) -> list[Array]:
        """Return the running rows' weighted sum, (n,), and its slope and curvature, (n, C)."""
        formulas, count = self.formulas, p.shape[1]
        found = [np.zeros(len(times)), np.zeros(p.shape), np.zeros(p.shape)]
        y = formulas.y(p, self.optimum.values.z, self._shares(times) if shares is None else shares)
        if density is None:
            density = self.density(times) if len(formulas.states) else np.empty((len(times), 0))
        prices = np.tile(-self.optimum.multipliers.by_z[formulas.integrals], (len(times), 1))
        for rows, weights in zip(self._running, (density, prices), strict=True):
            at = np.repeat(times[:, None], len(rows), axis=1)
            (values, slopes), (row, column) = rows.first(at, y), rows.slopes_at
            found[0] += (weights * values).sum(axis=1)
            np.add.at(
                found[1].T, column[column < count], (weights[:, row] * slopes)[:, column < count].T
            )
            # A diagonal that is no smaller than the rows' own Hessian.
            bends, (row, column) = rows.second(at, y, weights), rows.bends_at
            own = np.maximum(row, column) < count
            np.add.at(found[2].T, row[own], np.where(row == column, bends, np.abs(bends))[:, own].T)
        return found

    def loss(self, times: Array, switching: Array) -> pointwise.Loss:
        """Return the derivatives by the segments of minus the Hamiltonian, at some times, (n,)."""
        segments = self.formulas.segments
        prices, switching = self.prices[segments.group], switching[:, segments.group]

        def loss(p: Array) -> tuple[Array, Array]:
            more: Any = self.running(times, p) if self.direct else (0, 0, 0)
            return prices * segments.slope(p) - switching + more[1], prices * segments.curvature(
                p
            ) + more[2]

        return loss

    def maximiser(self, times: Array, checked: Array, switching: Array, near: Array) -> Array:
        """Return the best controls, (n, M), from `near`, with the path held at `checked`."""
        terms, segments, optimum = self.formulas.terms, self.formulas.segments, self.optimum
        if not self.has_closed_form:
            loss, unit = self.loss(times, switching), optimum.nlp.typical.max()
            found = pointwise.best(
                self.formulas, checked, optimum.values.z, loss, segments.split(near), unit
            )
            return segments.join(found.segments)
        law = ControlCurve(Piecewise.constant([0, 1], switching[:1]), terms.spending, priced=True)
        if terms.conditions.cap is None:
            return law.law(switching / self.prices)
        return capping.held(law, switching / self.prices, terms.conditions.cap(checked[:, 0]))[0]

    @property
    def is_flat(self) -> bool:
        """Whether, at some time, nothing curves it in some control."""
        optimum, formulas = self.optimum, self.formulas
        nlp, segments, path = optimum.nlp, formulas.segments, formulas.path
        if self.has_closed_form or (formulas.statement.is_the_problems and not len(path)):
            return False
        typical, (rows, columns) = np.maximum(nlp.typical, optimum.values.levels), path.bends_at
        bend = self.prices[segments.group] * segments.curvature(typical)
        if (own := (rows == columns) & (rows < len(segments))).any():
            y = formulas.y(typical, optimum.values.z)
            bends = path.second(nlp.layout.check_times[:, 0], y, optimum.multipliers.path)
            bend[:, rows[own]] += bends[:, own] / nlp.durations
        if self.direct:
            bend += self.running(nlp.layout.mesh.times.ravel(), typical)[2]
        switching = np.abs(optimum.point.stage_switching).reshape(len(bend), -1)[:, segments.group]
        free = ~nlp.shut & (segments.high > segments.low)
        return bool((free & (bend * typical.max() <= 1e-4 * switching)).any())
