"""The test of a constrained optimum: its plan carried out on a finer mesh, and CasADi's check."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise, merge_times, quadrature
from netcampaign.plan.control import ControlCurve
from transcribe.collocation import kkt, schemes
from transcribe.collocation.mesh import Mesh
from transcribe.collocation.point import Point
from transcribe.condensed.march import integrate
from transcribe.constrained.continuous import recovery
from transcribe.constrained.continuous.arcs import Structure
from transcribe.constrained.discrete.condensed import lagrangian_slope
from transcribe.constrained.discrete.layout import tightest
from transcribe.constrained.discrete.transcription import Optimum

# The objective is flat at the optimum; controls, reach and cost need a gap well below `tol`.
_GAP_WEIGHT = 30
_SCAN = np.linspace(0, 1, 33)


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """An optimum's plan, carried out on a finer mesh.

    Attributes
    ----------
    mesh : Mesh
        The finer one.
    traced : Piecewise or None
        The path constraints' multipliers, where they came with the control.
    worth, seed_gradient
        The Lagrangian's derivatives through the states.
    z : ndarray
        The seeds and the totals.
    errors, shortfalls : ndarray, shape (n,)
        Each interval's part of the NLP's error, and of what a better control could gain.
    seed_gap, slackness : float
        What other seeds could gain, and what the rows at the deadline leave unused or overdraw.
    end_breaches, path_breaches : ndarray, shapes (len(ends),) and (n, P)
        By what share of its size each row is broken.
    unproved : float
        What a bound must allow for beyond `error`.
    """

    control: ControlCurve
    seeds: Array
    mesh: Mesh
    traced: Piecewise | None
    switching: Piecewise
    seed_gradient: Array
    z: Array
    reach: float
    objective: float
    errors: Array
    shortfalls: Array
    seed_gap: float
    slackness: float
    end_violations: Array
    path_violations: Array
    unproved: float = 0.0

    @property
    def error(self) -> float:
        """The estimated distance of `objective` from the optimum's.

        The finer mesh errs by less than a tenth of what the NLP's differs from it.
        """
        gaps = self.shortfalls.sum() + self.seed_gap + self.slackness
        return float(self.errors.sum() / 10 + gaps)

    @property
    def needs(self) -> Array:
        """What each interval adds to the measure that refinement brings below `tol`."""
        return self.errors / 10 + _GAP_WEIGHT * self.shortfalls

    @property
    def violation(self) -> float:
        """The largest share of its size by which any constraint is broken."""
        return float(np.append(self.end_violations, self.path_violations).max())


def verify(
    optimum: Optimum, structure: Structure | None, inner: float
) -> tuple[ErrorEstimate, Point]:
    """Test an optimum on a mesh twice as fine, of order 8 or more, with a break at each kink."""
    formulas, point, mesh = optimum.nlp.formulas, optimum.point, optimum.point.mesh
    terms, simplex = formulas.terms, formulas.terms.seeding.simplex
    control, traced = recovery.recover(optimum, structure)
    direct = optimum.multipliers.switching[: formulas.n_seeds]
    seeds = terms.seeding.fixed
    if seeds is None:  # a tiny step uphill puts on its bound what the barrier held off it
        uphill = (point.seed_gradient + direct) / (simplex.price * optimum.nlp.unit)
        seeds = simplex.tidy(simplex.project(point.seeds + 1e-4 * uphill))
    brief = optimum.nlp.layout.flat & (mesh.widths < 5e-4 * terms.horizon)  # just for a switch
    breaks = mesh.split(2 - brief, control.corners).breaks
    finer = Mesh(breaks, schemes.gauss(max(4, len(mesh.scheme.c))))
    fine = integrate(point.terms, finer, control, seeds, inner, like=point)

    reached, z = fine.reached, optimum.values.z.copy()
    z[: formulas.n_seeds], z[formulas.sums] = seeds, formulas.weights @ reached
    z[formulas.costs] = formulas.counted @ control.spent.sum(axis=0)
    # The objective is made of the very numbers that are reported, whatever the order of a sum.
    reach = float(terms.final_weights @ reached)
    z[formulas.sums][0], z[formulas.costs][0] = reach, control.cost
    ends = formulas.ends.first(*formulas.at_end(z))[0][0]
    violations = formulas.ends.excess(*formulas.at_end(z))[0] / formulas.ends.sizes(
        *formulas.at_end(z)
    )
    violations[0] = 0
    seed_gap = 0.0
    if terms.seeding.fixed is None:  # the gain in a quadratic model that is nearly flat
        slope, flatness = fine.seed_gradient + direct, 100 / optimum.nlp.unit
        move = simplex.project(seeds + flatness * slope / simplex.price) - seeds
        seed_gap = max(slope @ move - simplex.price @ move**2 / (2 * flatness), 0.0)
    estimate = ErrorEstimate(
        control=control,
        seeds=seeds,
        mesh=fine.mesh,
        traced=traced,
        switching=fine.switching,
        seed_gradient=fine.seed_gradient,
        z=z,
        reach=reach,
        objective=float(0.0 - ends[0]),
        errors=_errors(optimum, fine, control) + 10 * inner * optimum.nlp.unit / len(mesh),
        shortfalls=_shortfalls(optimum, control, fine.switching),
        seed_gap=float(seed_gap),
        slackness=float(np.abs(optimum.multipliers.ends * ends)[1:].sum()),
        end_violations=violations,
        path_violations=_path_violations(optimum, control, z),
    )
    return estimate, fine


def _errors(optimum: Optimum, fine: Point, control: ControlCurve) -> Array:
    """Return each interval's share of the difference between the Lagrangian on the two meshes."""
    point, mesh, nlp = optimum.point, optimum.point.mesh, optimum.nlp
    spending, prices = nlp.formulas.terms.spending, optimum.prices
    nearest = np.abs(fine.mesh.breaks - mesh.breaks[:, None]).argmin(axis=1).tolist()
    drift = [
        np.vdot(fine.costate(k), fine.state(k) - point.state(n)) for n, k in enumerate(nearest)
    ]
    spent = (fine.mesh.weights * (spending.rate(fine.u) @ prices)).sum(axis=1)
    own = spending.rate(np.maximum(point.u, 0)) @ prices
    more = np.bincount(mesh.interval_of(fine.mesh.times[:, 1]), spent, len(mesh))
    errors = np.abs(np.diff(drift) - more + (mesh.weights * own).sum(axis=1))
    # What the finer mesh misses of the cost, it misses of the control's effect too.
    return errors + 10 * abs(control.spent.sum(axis=0) @ prices - spent.sum()) / len(mesh)


def _shortfalls(optimum: Optimum, control: ControlCurve, switching: Piecewise) -> Array:
    """Return what the best reply to the Lagrangian's gradient would gain in each interval."""
    formulas, mesh = optimum.nlp.formulas, optimum.point.mesh
    terms, periods = formulas.terms, formulas.terms.periods
    if terms.fixed_control is not None:
        return np.zeros(len(mesh))
    if periods is None:
        breaks = merge_times(terms.horizon, switching.breaks, control.curve.breaks)
        times, weights = (part.ravel() for part in quadrature(breaks, len(switching.nodes) + 1))
        u, gain, checked = control(times), switching(times), formulas.each_row(times)
    else:
        times, weights = (periods[1:] + periods[:-1]) / 2, np.diff(periods)
        u, gain = control(times), switching.integrals(periods) / weights[:, None]
        checked = tightest(formulas, formulas.segments.split(u), optimum.values.z)
    v = recovery.maximiser_at(optimum, checked, gain, u)
    more = terms.spending.rate(v) - terms.spending.rate(u)
    parts = weights * ((gain * (v - u)).sum(axis=1) - more @ optimum.prices)
    if periods is not None:
        return np.full(len(mesh), np.abs(parts).sum() / len(mesh))
    return np.abs(np.bincount(mesh.interval_of(times), parts, len(mesh)))


def _path_violations(optimum: Optimum, control: ControlCurve, z: Array) -> Array:
    """Return by what share of its size each row is broken in each interval, shape (n, P)."""
    formulas, mesh = optimum.nlp.formulas, optimum.point.mesh
    path, periods, horizon = formulas.path, formulas.terms.periods, formulas.terms.horizon
    violations = np.zeros((len(mesh), len(path)))
    if not len(path):
        return violations
    if periods is None:
        breaks = merge_times(horizon, mesh.breaks, control.curve.breaks, control.corners)
        width = np.diff(breaks)[:, None]
        inset = np.minimum(2e-9 * horizon / width, 0.25)
        times = (breaks[:-1, None] + width * np.clip(_SCAN, inset, 1 - inset)).ravel()
    else:
        times = (periods[1:] + periods[:-1]) / 2
    segments = formulas.segments.split(control(times))
    checked = formulas.each_row(times) if periods is None else tightest(formulas, segments, z)
    y = formulas.y(segments, z)
    np.maximum.at(
        violations, mesh.interval_of(times), path.excess(checked, y) / path.sizes(checked, y)
    )
    return violations


def residual(optimum: Optimum) -> float:
    """Return the largest violation that CasADi finds of the NLP's first-order conditions.

    The states' part is that of the plain NLP, with the Lagrangian's weights. The rest is in
    IPOPT's scaling: the projected gradient, each row's breach, and complementarity.
    """
    nlp, values, scaled, v = optimum.nlp, optimum.values, optimum.scaled, optimum.v
    found, sums = kkt.lagrangian(optimum.point), nlp.formulas.sums
    slope = lagrangian_slope(nlp, values, scaled, found.by_controls, found.by_seeds)
    slack = nlp.most - values.rows
    rows = np.where(nlp.equal, slack, np.minimum(slack, scaled))[1:]
    claimed = optimum.multipliers.switching[sums] @ (values.z - nlp.shift)[sums]
    states = found.defect, found.by_states / nlp.unit, (found.reach - claimed) / nlp.unit
    moves = np.clip(v - slope, nlp.lower, nlp.upper) - v
    return float(np.abs(np.concatenate([states, moves, rows])).max())
