"""Error control: a point's continuous plan, its test on a finer mesh, and where to refine."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise, lagrange
from netcampaign.base.status import solving
from netcampaign.meanfield.optimality import Gaps, gaps, maximiser, spend
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.trajectory import Curves, Trajectory, mean_field_trajectory
from netcampaign.problem.data import ProblemData
from netcampaign.problem.spending import Spending
from transcribe.collocation import schemes
from transcribe.collocation.mesh import Mesh
from transcribe.collocation.point import Point
from transcribe.condensed.march import integrate

# The objective is flat at the optimum; controls, reach and cost need a gap well below `tol`.
_GAP_WEIGHT = 30


def continuous_control(point: Point) -> ControlCurve:
    """Return a control for all times that takes the NLP's values at the points.

    Between the points it follows the multipliers, through ``mu g'(u) = worth``. They are known at
    the breaks as well, so nothing is extrapolated to t = 0 or T, and a bound makes a true kink.
    """
    terms, scheme, u = point.terms, point.mesh.scheme, point.u
    switching = point.switching
    spending = terms.spending
    best, price = maximiser(terms, switching)
    if terms.fixed_control is not None:
        return best
    if terms.periods is not None:
        middles = (terms.periods[:-1] + terms.periods[1:]) / 2
        levels, wanted = u[point.mesh.interval_of(middles), 0], best(middles)
        levels = np.where(_bound(levels, wanted, spending), wanted, levels)
        return spend(terms, ControlCurve.stepwise(spending, terms.periods, levels))
    if terms.budget and price * terms.budget < 1e-10:  # more reach is not to be had
        price = np.inf
    asked = point.stage_switching / price
    wanted = spending.best(asked) if price < np.inf else u
    excess = np.where(_bound(u, wanted, spending) & (price < np.inf), 0, spending.slope(u) - asked)
    values = switching.values / price + lagrange(scheme.c, scheme.nodes) @ excess
    curve = Piecewise(switching.breaks, switching.nodes, values, corners=switching.breaks[1:-1])
    return spend(terms, ControlCurve(curve, spending, priced=True))


def _bound(u: Array, wanted: Array, spending: Spending) -> Array:
    """Where u belongs on a bound or a tier's end, and only the barrier keeps it a little away."""
    near = 1e-2 * u.max()
    on_jump = (np.abs(u[..., None] - spending.jumps) <= near).any(axis=-1)
    on_bound = (wanted <= 1e-6 * near) | (wanted == spending.upper)
    return (on_bound | on_jump) & (np.abs(u - wanted) <= near)


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """A point's plan, carried out on a finer mesh.

    Attributes
    ----------
    mesh : Mesh
        The finer one.
    seeds, seed_gradient : ndarray, shape (M,)
    reach, objective : float
        On the finer mesh, with the control's exact cost.
    errors, shortfalls : ndarray, shape (n,)
        Each interval's part of the objective's error, and of what a better control could gain.
    """

    control: ControlCurve
    mesh: Mesh
    seeds: Array
    seed_gradient: Array
    reach: float
    objective: float
    gaps: Gaps
    errors: Array
    shortfalls: Array

    @property
    def error(self) -> float:
        """The estimated distance of the objective from the optimum's, on either mesh."""
        return float(self.errors.sum() + abs(self.gaps.control) + self.gaps.seeds)

    @property
    def needs(self) -> Array:
        """What each interval adds to the measure that refinement brings below `tol`."""
        return self.errors + _GAP_WEIGHT * self.shortfalls


def verify(
    point: Point, inner: float, seeds: Array | None = None, *, lean: bool = False
) -> tuple[ErrorEstimate, Point]:
    """Test a point on a mesh twice as fine, of order 8 or more, with a break at each kink.

    The finer mesh's states come apart from the verdict: they are the largest arrays of a solve,
    and a caller that will not use them asks for `lean` ones.
    """
    terms, mesh, control = point.terms, point.mesh, continuous_control(point)
    if seeds is None:
        seeds = terms.seeding.fixed
    if seeds is None:  # a tiny step uphill puts on its bound what the barrier held off it
        uphill = point.seeds + 1e-4 * point.seed_gradient / terms.seeding.simplex.price
        seeds = terms.seeding.simplex.tidy(terms.seeding.simplex.project(uphill))
    finer = Mesh(mesh.split(2, control.corners).breaks, schemes.gauss(max(4, len(mesh.scheme.c))))
    fine = integrate(terms, finer, control, seeds, 30 * inner, like=point, lean=lean)
    objective = terms.objective(fine.reach, control.cost)
    found = gaps(terms, control, seeds, objective, fine.switching, fine.seed_gradient)

    # The costates say what a difference in the states is worth; its growth is an interval's share.
    drift = [
        np.vdot(fine.costate(k), fine.state(k) - point.state(n))
        for n, k in enumerate(np.searchsorted(fine.mesh.breaks, mesh.breaks).tolist())
    ]
    errors = np.diff(drift)
    if terms.fixed_control is None:
        spent = np.bincount(mesh.interval_of(fine.mesh.times[:, 1]), fine.costs)
        errors -= found.price * (spent - point.costs)
    total = abs(objective - point.objective) + abs(fine.objective - objective)
    errors = np.abs(errors) + 1e-16
    errors *= 1.1 * max(total / errors.sum(), 1)  # a tenth for the finer mesh's own error
    shortfalls = np.bincount(mesh.interval_of(found.times), found.parts, len(mesh))
    if terms.periods is not None:  # within a period, gains and losses cancel
        shortfalls = np.full(len(mesh), found.control / len(mesh))
    errors += 30 * inner / len(mesh)
    plan = control, fine.mesh, seeds, fine.seed_gradient
    return ErrorEstimate(*plan, fine.reach, objective, found, errors, np.abs(shortfalls)), fine


def replay(terms: ProblemData, estimate: ErrorEstimate, inner: float) -> Trajectory:
    """Return the states and costates on the finer mesh, solved again when they are first read."""

    def curves() -> Curves:
        with solving():
            return integrate(terms, estimate.mesh, estimate.control, estimate.seeds, inner).curves()

    return mean_field_trajectory(terms, estimate.seeds, curves)


def refine(mesh: Mesh, estimate: ErrorEstimate, tol: float) -> Mesh:
    """Cut the intervals that add too much to the error: at their kinks, or else evenly."""
    needs = estimate.needs
    if needs.sum() <= tol:  # it is the seeds that are off, which no interval can be blamed for
        return mesh.split(2)
    order = mesh.scheme.order
    # Equal errors per new interval reach a total of tol / 2 with the fewest intervals.
    shares = needs ** (1 / (order + 1))
    pieces = shares * (2 * shares.sum() / tol) ** (1 / order)
    pieces = np.where(
        needs > tol / (3 * len(mesh)), np.clip(np.ceil(pieces), 2, 4 if order > 2 else 32), 1
    )
    kinks = estimate.control.corners
    home = mesh.interval_of(kinks)
    position = (kinks - mesh.breaks[home]) / mesh.widths[home]
    useful = (pieces[home] > 1) & (position > 0.02) & (position < 0.98)
    if order > 2:
        pieces[home[useful]] = 1
    return mesh.split(pieces.astype(int), kinks[useful])
