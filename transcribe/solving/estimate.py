"""A dual-weighted error estimate (Becker and Rannacher 2001), from the plan on a finer mesh."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise, merge_times
from netcampaign.meanfield.optimality import seed_gap
from netcampaign.plan.answer import Plan
from netcampaign.plan.control import ControlCurve
from transcribe.forms.network import outputs_of, tracked
from transcribe.forms.optimum import Optimum
from transcribe.integrator.base import Integrator
from transcribe.integrator.integration import integrate
from transcribe.nlp import schemes
from transcribe.nlp.mesh import Mesh
from transcribe.nlp.rows import Arguments
from transcribe.nlp.statement import SIMPLEX
from transcribe.solving.hamiltonian import Shortfalls, shortfalls

# The finer mesh errs by less than this part of what the NLP's mesh differs from it.
_FINER = 0.1
# What one refinement realised is doubled for safety, and trusted to fall only tenfold at a time.
_SAFETY, _FASTEST_FALL = 2, 10
# What the iterations on the finer mesh leave is a few times their tolerance.
_ITERATIONS = 5
# Where constraints are tested in each piece of the finer mesh.
_SCAN = np.linspace(0, 1, 17)


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorEstimate:
    """An optimum's plan, carried out on a finer mesh.

    Attributes
    ----------
    mesh : Mesh
        The finer one.
    switching, seed_gradient
        The Lagrangian's derivatives through the states.
    errors : ndarray, shape (n,)
        Each interval's part of the NLP's error.
    shortfalls : Shortfalls
    realised : float
        The part of the tangent's shortfalls that a finer mesh is expected to gain.
    seed_gap, slackness : float
        What other seeds could gain; and what the rows leave unused or overdraw, with what the
        iterations leave.
    end_violations, path_violations : ndarray, shapes (len(ends),) and (n, len(path))
        By what share of its size each row is broken.
    overshoots, peaks : ndarray, shape (n,)
        How much of a violation arises within each interval, and at what time.
    """

    plan: Plan
    mesh: Mesh
    switching: Piecewise
    seed_gradient: Array
    reach: float
    value: float
    objective: float
    errors: Array
    shortfalls: Shortfalls
    realised: float
    seed_gap: float
    slackness: float
    end_violations: Array
    path_violations: Array
    overshoots: Array
    peaks: Array

    @property
    def gains(self) -> Array:
        """What each interval's better control could gain, shape (n,)."""
        return self.shortfalls.real + self.realised * self.shortfalls.tangent

    @property
    def error(self) -> float:
        """The estimated distance of `objective` from the optimum's."""
        gaps = self.gains.sum() + self.seed_gap + self.slackness
        return float(_FINER * self.errors.sum() + gaps)

    @property
    def proved_error(self) -> float:
        """The same with all that the tangent promises, as a bound needs it."""
        return float(self.error + (1 - self.realised) * self.shortfalls.tangent.sum())

    def summary(self) -> Before:
        """Return what the next mesh's estimate needs of this one."""
        return Before(self.objective, float(np.sum(self.shortfalls)), self.realised)

    @property
    def violation(self) -> float:
        """The largest share of its size by which any constraint is broken."""
        return float(np.append(self.end_violations, self.path_violations).max())


class Before(NamedTuple):
    """What the last mesh gave: the objective, the sum of the shortfalls, and `realised`."""

    objective: float
    promised: float
    realised: float


def estimate_error(
    optimum: Optimum, plan: Plan, tolerance: float, before: Before | None = None
) -> ErrorEstimate:
    """Test a plan on a mesh twice as fine, of order 8 or more, with a break at each kink."""
    functions, mesh, control = optimum.functions, optimum.mesh, plan.control
    data, ends = functions.data.stretched(optimum.stretch), functions.ends
    scheme = schemes.gauss(max(4, len(mesh.scheme.c)))
    finer = Mesh(mesh.split(2, control.corners).breaks, scheme)
    how = tolerance, optimum.weights, tracked(functions)
    fine = integrate(data, finer, control, plan.seeds, *how, like=optimum.integrator, lean=True)

    # The objective and the rows at the deadline.
    z = _totals(optimum, fine, control)
    at_end = functions.at_end(z)
    values = ends.values(at_end)[0]
    end_violations = ends.excess(at_end)[0] / ends.sizes(at_end)
    unused = np.abs(optimum.end_multipliers * values)
    for row in (0, ends.places.get(SIMPLEX, 0)):
        end_violations[row] = unused[row] = 0

    # What other decisions could gain.
    gaps, by_seeds = shortfalls(optimum, control, fine, z), 0.0
    if data.seeding.fixed is None:
        slope = fine.seed_gradient + _direct_seed_gradient(optimum)
        by_seeds = seed_gap(data.seeding.simplex, plan.seeds, slope, optimum.unit)
    room = max(data.most_value + values[0], 0.0)  # no plan reaches more than everyone
    total = np.sum(gaps) + by_seeds
    if functions.statement.is_the_problems and total > room:
        gaps, by_seeds = Shortfalls(*(np.array(gaps) * room / total)), by_seeds * room / total

    path = _along_the_path(optimum, fine, control, z)
    gaps = gaps._replace(real=gaps.real + path.unused)
    left = optimum.ungained + _ITERATIONS * tolerance * optimum.unit
    return ErrorEstimate(
        plan=plan,
        mesh=fine.mesh,
        switching=fine.switching,
        seed_gradient=fine.seed_gradient,
        reach=float(data.weights @ fine.reached),
        value=float(data.final_weights @ fine.reached) + fine.running_value,
        objective=float(0.0 - values[0]),
        errors=_errors(optimum, fine, control, z),
        shortfalls=gaps,
        realised=_realised(optimum, before, -values[0], float(np.sum(gaps))),
        seed_gap=float(by_seeds),
        slackness=float(unused.sum() + path.overdrawn + left),
        end_violations=end_violations,
        path_violations=path.violations,
        overshoots=path.overshoots,
        peaks=path.peaks,
    )


def _realised(optimum: Optimum, before: Before | None, objective: float, promised: float) -> float:
    """Calibrate the tangent by how much of its promise the last refinement kept."""
    if optimum.functions.data.periods is not None:  # no finer mesh gives steps more freedom
        return 0.0
    if before is None:
        return 1.0
    if not promised < before.promised / 2:  # too little has changed to tell
        return before.realised
    kept = abs(objective - before.objective) / (before.promised - promised)
    return float(np.clip(_SAFETY * kept, before.realised / _FASTEST_FALL, 1))


def _direct_seed_gradient(optimum: Optimum) -> Array:
    """Return the Lagrangian's derivative by the seeds, with the states held still."""
    return optimum.layout.split(optimum.sensitivities.by_v)[1]


def _totals(optimum: Optimum, fine: Integrator, control: ControlCurve) -> Array:
    """Return z on the finer mesh, made of the very numbers that are reported."""
    functions, z = optimum.functions, optimum.values.z.copy()
    z[functions.seeds] = fine.seeds
    z[functions.sums] = outputs_of(functions, fine).sums
    z[functions.costs] = optimum.stretch * functions.counted @ control.spent.sum(axis=0)
    z[functions.costs.start] = optimum.stretch * control.cost
    if len(functions.integrands):
        integrands = functions.integrands.values(
            _at_points(optimum, fine.mesh, fine.u, z, fine.shares)
        )
        z[functions.integrals] = optimum.stretch * fine.mesh.weights.ravel() @ integrands
    return z


def _at_points(optimum: Optimum, mesh: Mesh, u: Array, z: Array, shares: Array) -> Arguments:
    count = mesh.weights.size
    u = np.maximum(u, 0).reshape(count, -1)
    shares = shares.reshape(count, shares.shape[2])
    return optimum.functions.arguments(mesh.times.ravel(), u, z, shares)


def _errors(optimum: Optimum, fine: Integrator, control: ControlCurve, z: Array) -> Array:
    """Return each interval's share of the difference between the Lagrangian on the two meshes."""
    functions, mesh, followed = optimum.functions, optimum.mesh, optimum.followed
    prices = optimum.stretch * optimum.prices
    # The costates say what a difference in the states is worth; its growth is an interval's share.
    nearest = np.abs(fine.mesh.breaks - mesh.breaks[:, None]).argmin(axis=1).tolist()
    drift = [
        np.vdot(fine.costate(k)[followed], (fine.state(k) - optimum.states(n))[followed])
        for n, k in enumerate(nearest)
    ]

    def earnings(on: Mesh, u: Array, shares: Array, earned: Array) -> tuple[Array, float]:
        """Return what the Lagrangian earns on each of the NLP's intervals, and pays in all."""
        at = _at_points(optimum, on, u, z, shares)
        paid = at.rates @ prices
        rate = optimum.weights.running * earned.ravel() - paid
        if len(functions.integrands):
            worth = optimum.stretch * optimum.sensitivities.by_z[functions.integrals]
            rate += functions.integrands.values(at) @ worth
        if (limits := functions.path.on_shares).any():
            densities = optimum.share_multipliers(on.times.ravel())
            rate -= (densities * functions.path.over(at))[:, limits].sum(axis=1)
        weights = on.weights.ravel()
        return np.bincount(mesh.interval_of(on.times.ravel()), weights * rate), weights @ paid

    own, _ = earnings(
        mesh, optimum.layout.controls(optimum.v), optimum.outputs.shares, optimum.earned
    )
    finer, paid = earnings(fine.mesh, fine.u, fine.shares, fine.earned)
    # What the finer mesh misses of the cost, it misses of the control's effect too.
    missed = abs(control.spent.sum(axis=0) @ prices - paid) / _FINER
    rounding = np.finfo(float).eps * optimum.unit
    return np.abs(np.diff(drift) + finer - own) + missed / len(mesh) + rounding


class _Path(NamedTuple):
    """What `ErrorEstimate` says of the path constraints, and two parts of their error."""

    violations: Array
    overshoots: Array
    peaks: Array
    unused: Array
    overdrawn: float


def _summits(times: Array, values: Array) -> Array:
    """Return when each row peaks between even samples, (pieces, S), by a parabola through three."""
    values = np.nan_to_num(values, neginf=0).reshape(*times.shape, -1)
    left, middle, right = values[:, :-2], values[:, 1:-1], values[:, 2:]
    bend, tilt = 2 * middle - left - right, right - left
    piece, k, row = np.nonzero(np.abs(tilt) < 2 * bend)
    shift = tilt[piece, k, row] / (2 * bend[piece, k, row])
    summits = times[piece, k + 1] + shift * (times[piece, k + 1] - times[piece, k])
    return summits[np.argsort(-middle[piece, k, row])[: len(times)]]


def _along_the_path(optimum: Optimum, fine: Integrator, control: ControlCurve, z: Array) -> _Path:
    """Test the path constraints on the finer mesh."""
    functions, mesh = optimum.functions, optimum.mesh
    path, shares = functions.path, fine.share_curve
    violations, peaks = np.zeros((len(mesh), len(path))), np.zeros(len(mesh))
    if not len(path):
        return _Path(violations, peaks, peaks, peaks, 0.0)

    def at(times: Array) -> Arguments:
        return functions.arguments(times, control(times), z, shares(times))

    breaks = merge_times(mesh.breaks[-1], fine.mesh.breaks, control.curve.breaks)
    times = Mesh(breaks, mesh.scheme).at(_SCAN)
    times = np.append(times, _summits(times, path.excess(at(times.ravel()))))
    scanned, home = at(times), mesh.interval_of(times)
    sizes = path.sizes(scanned)
    excess = path.excess(scanned) / sizes
    np.maximum.at(violations, home, excess)
    order = np.argsort(excess.max(axis=1))
    peaks[home[order]] = times[order]  # the last to be written is the worst

    checks = optimum.layout.check_times
    at_checks = np.where(optimum.layout.imposed, path.excess(at(checks)) / sizes, 0)
    at_checks = at_checks.reshape(len(mesh), -1, len(path))
    # At the breaks the states are of the highest order, so what is broken there has accumulated.
    at_breaks = at_checks[:, [0, -1]] if functions.data.periods is None else at_checks
    overshoots = violations.max(axis=1) - at_breaks.max(axis=(1, 2)).clip(0)

    # What the multipliers make of the states' error, and of the room that an interval leaves.
    multipliers = optimum.path_multipliers * path.on_shares
    overdrawn = np.abs((multipliers * path.over(at(checks))).sum(axis=0)).sum()
    room = np.full(violations.shape, np.inf)
    np.minimum.at(room, home, -path.over(scanned))
    masses = multipliers.reshape(len(mesh), -1, len(path)).sum(axis=1)
    unused = (masses.clip(0) * room.clip(0)).sum(axis=1) * (functions.data.periods is None)
    return _Path(violations, overshoots, peaks, unused, float(overdrawn))
