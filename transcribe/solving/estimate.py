"""A dual-weighted error estimate (Becker and Rannacher 2001), from the plan on a finer mesh."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise, merge_times, quadrature
from netcampaign.plan.control import ControlCurve
from transcribe.integrator import schemes
from transcribe.integrator.base import Integrator
from transcribe.integrator.integration import integrate
from transcribe.integrator.mesh import Mesh
from transcribe.nlp.layout import tightest
from transcribe.nlp.optimum import Optimum
from transcribe.nlp.statement import SIMPLEX
from transcribe.recovery.arcs import Structure
from transcribe.recovery.control import recover
from transcribe.recovery.hamiltonian import Hamiltonian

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
    switching, seed_gradient
        The Lagrangian's derivatives through the states.
    z : ndarray
        The seeds and the totals.
    shift : ndarray
        With it, the NLP would find these totals and shares for the same plan.
    errors, shortfalls : ndarray, shape (n,)
        Each interval's part of the NLP's error, and of what a better control could gain.
    seed_gap, slackness : float
        What other seeds could gain, and what the rows leave unused or overdraw. The latter includes
        what the iterations on the finer mesh leave, which is a few times their tolerance.
    end_violations, path_violations, state_violations : ndarray, shapes (len(ends),) and (n, any)
        By what share of its size each row is broken.
    overshoots, peaks : ndarray, shape (n,)
        How much of a limit's violation lies between the points, and at what time.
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
    shift: Array
    reach: float
    value: float
    objective: float
    errors: Array
    shortfalls: Array
    seed_gap: float
    slackness: float
    end_violations: Array
    path_violations: Array
    state_violations: Array
    overshoots: Array
    peaks: Array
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
        return self.errors + _GAP_WEIGHT * self.shortfalls

    @property
    def violation(self) -> float:
        """The largest share of its size by which any constraint is broken."""
        parts = self.end_violations, self.path_violations, self.state_violations
        return float(np.concatenate(parts, axis=None).max())


def estimate_error(
    optimum: Optimum, structure: Structure | None, inner: float, seeds: Array | None = None
) -> ErrorEstimate:
    """Test an optimum on a mesh twice as fine, of order 7 or more, with a break at each kink."""
    nlp, formulas, point, mesh = (
        optimum.nlp,
        optimum.nlp.formulas,
        optimum.point,
        optimum.point.mesh,
    )
    terms, simplex, hamiltonian = (
        formulas.terms,
        formulas.terms.seeding.simplex,
        Hamiltonian(optimum),
    )
    control, traced = recover(optimum, structure)
    direct, chosen = optimum.multipliers.by_z[: formulas.n_seeds], seeds is None
    seeds = terms.seeding.fixed if seeds is None else seeds
    if seeds is None:  # a tiny step uphill puts on its bound what the barrier held off it
        uphill = (point.seed_gradient + direct) / (simplex.price * nlp.unit)
        seeds = simplex.tidy(simplex.project(point.seeds + 1e-4 * uphill))
    brief = nlp.layout.flat & (mesh.widths < 5e-4)  # just for a switch
    family = schemes.radau if len(formulas.states) else schemes.gauss  # see `Mesh.spread`
    finer = Mesh(mesh.split(2 - brief, control.corners).breaks, family(max(4, len(mesh.scheme.c))))
    fine = integrate(terms, finer, control, seeds, inner, point.weights, like=point, lean=True)

    z, shares, switching = _totals(optimum, fine, control), fine.share_curve, fine.switching
    ends, at_end = formulas.ends, formulas.at_end(z)
    values, violations = ends.first(*at_end)[0][0], ends.excess(*at_end)[0] / ends.sizes(*at_end)
    violations[0] = 0
    unused = np.abs(optimum.multipliers.ends * values)
    unused[0] = unused[ends.places.get(SIMPLEX, 0)] = 0
    seed_gap = 0.0
    if chosen and terms.seeding.fixed is None:  # the gain in a quadratic model that is nearly flat
        slope, flatness = fine.seed_gradient + direct, 100 / nlp.unit
        move = simplex.project(seeds + flatness * slope / simplex.price) - seeds
        seed_gap = max(slope @ move - simplex.price @ move**2 / (2 * flatness), 0.0)
    shortfalls = _shortfalls(hamiltonian, control, switching, shares)
    room = max(terms.most_value + values[0], 0.0)  # no plan reaches more than everyone
    if formulas.statement.is_the_problems and (gaps := shortfalls.sum() + seed_gap) > room:
        shortfalls, seed_gap = shortfalls * (room / gaps), seed_gap * (room / gaps)
    moved = (shares(mesh.times) - point.shares).ravel() if formulas.follows else np.empty(0)
    shift = np.append(nlp.shift[: len(z)] + z - optimum.values.z, moved)
    shift[: formulas.totals.start] = 0
    state_violations, overshoots, peaks, overdrawn = _state_violations(
        hamiltonian, fine, control, z
    )
    return ErrorEstimate(
        control=control,
        seeds=seeds,
        mesh=fine.mesh,
        traced=traced,
        switching=switching,
        seed_gradient=fine.seed_gradient,
        z=z,
        shift=shift,
        reach=float(terms.weights @ fine.reached),
        value=float(terms.final_weights @ fine.reached) + formulas.running_value(fine),
        objective=float(0.0 - values[0]),
        errors=_errors(hamiltonian, fine, control) + 1e-16 * nlp.unit,
        shortfalls=shortfalls,
        seed_gap=float(seed_gap),
        slackness=float(unused.sum() + overdrawn + 5 * inner * nlp.unit),
        end_violations=violations,
        path_violations=_path_violations(optimum, control, z),
        state_violations=state_violations,
        overshoots=overshoots,
        peaks=peaks,
    )


def _totals(optimum: Optimum, fine: Integrator, control: ControlCurve) -> Array:
    """Return z on the finer mesh, made of the very numbers that are reported."""
    formulas, z = optimum.nlp.formulas, optimum.values.z.copy()
    z[: formulas.n_seeds], z[formulas.sums] = (
        fine.seeds,
        formulas.outputs(fine)[: len(formulas.running)],
    )
    z[formulas.costs] = formulas.counted @ control.spent.sum(axis=0)
    z[formulas.costs.start] = control.cost
    if formulas.has_reach:
        z[formulas.sums.start] = formulas.terms.weights @ fine.reached
    z[formulas.integrals] = formulas.integrated(fine, z)
    return z


def _errors(hamiltonian: Hamiltonian, fine: Integrator, control: ControlCurve) -> Array:
    """Return each interval's share of the difference between the Lagrangian on the two meshes."""
    optimum, formulas, prices = hamiltonian.optimum, hamiltonian.formulas, hamiltonian.prices
    point, mesh, spending = optimum.point, optimum.point.mesh, formulas.terms.spending
    # The costates say what a difference in the states is worth; its growth is an interval's share.
    nearest = np.abs(fine.mesh.breaks - mesh.breaks[:, None]).argmin(axis=1).tolist()
    drift = [
        np.vdot(fine.costate(k), fine.state(k) - point.state(n)) for n, k in enumerate(nearest)
    ]
    own = optimum.multipliers.outputs[: len(formulas.running)] @ formulas.running

    def paid(run: Integrator) -> tuple[Array, Array]:
        """For the controls, and for the states on the way, on each interval."""
        times, weights = run.mesh.times, run.mesh.weights
        rates = -own * (formulas.state_value(run.mesh) * run.shares).sum(axis=2)
        if formulas.follows:
            p = formulas.segments.split(run.u).reshape(times.size, -1)
            rows = hamiltonian.running(
                times.ravel(), p, run.shares, hamiltonian.density_on(run.mesh)
            )
            rates += rows[0].reshape(times.shape)
        spent = spending.rate(np.maximum(run.u, 0)) @ prices
        return (weights * spent).sum(axis=1), (weights * rates).sum(axis=1)

    spent, lost = paid(fine)
    more = np.bincount(mesh.interval_of(fine.mesh.times[:, 1]), spent + lost, len(mesh))
    errors = np.abs(np.diff(drift) - more + sum(paid(point)))
    # What the finer mesh misses of the cost, it misses of the control's effect too.
    return errors + 10 * abs(control.spent.sum(axis=0) @ prices - spent.sum()) / len(mesh)


def _shortfalls(
    hamiltonian: Hamiltonian, control: ControlCurve, switching: Piecewise, shares: Piecewise
) -> Array:
    """Return what the Hamiltonian's maximiser would gain over the control in each interval."""
    optimum, formulas, mesh = (
        hamiltonian.optimum,
        hamiltonian.formulas,
        hamiltonian.optimum.point.mesh,
    )
    terms, periods, segments = formulas.terms, formulas.terms.periods, formulas.segments
    if terms.fixed_control is not None:
        return np.zeros(len(mesh))
    breaks = merge_times(terms.horizon, switching.breaks, control.curve.breaks)
    times, weights = (part.ravel() for part in quadrature(breaks, len(switching.nodes) + 1))
    u, gain, checked, prices = (
        control(times),
        switching(times),
        formulas.each_row(times),
        hamiltonian.prices,
    )
    if periods is not None:  # the running rows count by their tangent, as a mean over the period
        if hamiltonian.direct:
            slopes = hamiltonian.running(times, segments.split(u), shares(times))[1]
            gain = gain - slopes[:, : gain.shape[1]]
        gain = np.add.reduceat(weights[:, None] * gain, np.searchsorted(times, periods[:-1]))
        times, weights = (periods[1:] + periods[:-1]) / 2, np.diff(periods)
        u, gain = control(times), gain / weights[:, None]
        checked = tightest(formulas, segments.split(u), optimum.values.z)
        if hamiltonian.direct:  # the middle's curvature stands for the period's
            gain = gain + hamiltonian.running(times, segments.split(u))[1][:, : gain.shape[1]]
    if formulas.statement.is_the_problems and not (
        hamiltonian.priced or len(formulas.path) or terms.spending.linear
    ):
        # With no price, nothing curbs the maximiser but the budget, and no gain exceeds the slope.
        v = 2 * u
    else:
        v = hamiltonian.maximiser(times, checked, gain, u)
    parts = (gain * (v - u)).sum(axis=1) - (
        terms.spending.rate(v) - terms.spending.rate(u)
    ) @ prices
    if hamiltonian.direct:
        parts -= np.subtract(*(hamiltonian.running(times, segments.split(w))[0] for w in (v, u)))
    if periods is not None:
        return np.full(len(mesh), weights @ np.abs(parts) / len(mesh))
    return np.abs(np.bincount(mesh.interval_of(times), weights * parts, len(mesh)))


def _scan(mesh: Mesh, control: ControlCurve) -> Array:
    """Return times that lie close together, and on either side of each jump."""
    breaks = merge_times(mesh.breaks[-1], mesh.breaks, control.curve.breaks, control.corners)
    width = np.diff(breaks)[:, None]
    inset = np.minimum(2e-9 / width, 0.25)
    return (breaks[:-1, None] + width * np.clip(_SCAN, inset, 1 - inset)).ravel()


def _path_violations(optimum: Optimum, control: ControlCurve, z: Array) -> Array:
    """Return by what share of its size each row is broken in each interval, shape (n, P)."""
    formulas, mesh = optimum.nlp.formulas, optimum.point.mesh
    path, periods = formulas.path, formulas.terms.periods
    violations = np.zeros((len(mesh), len(path)))
    if len(path):
        times = _scan(mesh, control) if periods is None else (periods[1:] + periods[:-1]) / 2
        segments = formulas.segments.split(control(times))
        checked = formulas.each_row(times) if periods is None else tightest(formulas, segments, z)
        y = formulas.y(segments, z)
        np.maximum.at(
            violations, mesh.interval_of(times), path.excess(checked, y) / path.sizes(checked, y)
        )
    return violations


def _state_violations(
    hamiltonian: Hamiltonian, fine: Integrator, control: ControlCurve, z: Array
) -> tuple[Array, Array, Array, float]:
    """Return `state_violations`, `overshoots`, `peaks`, and these rows' part of `slackness`."""
    formulas, mesh = hamiltonian.formulas, hamiltonian.optimum.point.mesh
    rows, shares = formulas.states, fine.share_curve
    violations, peaks = np.zeros((len(mesh), len(rows))), np.zeros(len(mesh))
    if not len(rows):
        return violations, peaks, peaks, 0.0

    def at(times: Array) -> tuple[Array, Array]:
        y = formulas.y(formulas.segments.split(control(times)), z, shares(times))
        return times.reshape(-1, 1).repeat(len(rows), 1), y

    times = _scan(fine.mesh, control)
    sizes, home = rows.sizes(*at(times)), mesh.interval_of(times)
    excess = rows.excess(*at(times)) / sizes
    np.maximum.at(violations, home, excess)
    order = np.argsort(excess.max(axis=1))
    peaks[home[order]] = times[order]  # the last to be written is the worst
    on_points = (rows.excess(*at(mesh.times)) / sizes).reshape(len(mesh), -1).max(axis=1)
    priced = hamiltonian.density_on(fine.mesh) * rows.first(*at(fine.mesh.times))[0]
    overdrawn = np.abs(fine.mesh.weights.ravel() @ priced).sum()
    return violations, violations.max(axis=1) - np.maximum(on_points, 0), peaks, float(overdrawn)
