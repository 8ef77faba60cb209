"""From a starting plan to a constrained optimum that has passed its test."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array, merge_times
from netcampaign.meanfield import starting_plans
from netcampaign.meanfield.optimality import tangent_gain
from netcampaign.plan.answer import Iterate, Plan
from transcribe.collocation.mesh import Mesh
from transcribe.collocation.optimum import Settings
from transcribe.collocation.point import Point
from transcribe.collocation.schemes import gauss
from transcribe.condensed.march import MOST_INTERVALS, integrate
from transcribe.condensed.marching import Integrator
from transcribe.constrained.continuous import recovery
from transcribe.constrained.continuous.arcs import Structure
from transcribe.constrained.discrete import condensed
from transcribe.constrained.discrete.layout import lay_out, tightest
from transcribe.constrained.discrete.transcription import Optimum, Transcription
from transcribe.constrained.estimate import ErrorEstimate, verify
from transcribe.constrained.stating.formulas import Formulas
from transcribe.search.accuracy import refine

_MOST_TESTS, _MOST_SHARPENINGS, _MOST_FLAT_INTERVALS = 14, 14, 400
_MOST_FIRST_KINKS = 12
# The share of its size by which a constraint may be broken.
MOST_VIOLATION = 4e-7
# The first mesh with no curvature. Brief arcs are commonest at the ends; one elsewhere is found by
# what the test says it would gain.
_FLAT_INTERVALS, _NEAR_THE_ENDS = 16, np.array([1 / 1024, 1 / 256, 1 / 64])


class Found(NamedTuple):
    """An optimum of the NLP, with its test on a finer mesh."""

    optimum: Optimum
    estimate: ErrorEstimate


class Stuck(Exception):
    """IPOPT came near no plan that meets the constraints."""


@dataclass(frozen=True, eq=False)
class Start:
    """Where to begin on a mesh.

    Attributes
    ----------
    earlier : Optimum or None
        The source of the first multipliers.
    like : Point or None
        The source of the first states.
    shift : ndarray or 0
        See `Transcription`.
    """

    mesh: Mesh
    plan: Plan
    earlier: Optimum | None = None
    like: Point | None = None
    shift: Array | float = 0.0


def coarse_mesh(formulas: Formulas) -> Mesh:
    """Return a mesh of about two intervals."""
    mesh = Mesh(formulas.breaks, gauss())
    return mesh.split(np.ceil(2 * mesh.widths / mesh.breaks[-1] - 1e-6).astype(int))


@dataclass
class Search:
    """Solves one statement, and keeps count.

    Attributes
    ----------
    fixed : bool
        Whether the user chose the mesh.
    flat : bool
        Whether the control has turned out to have no curvature.
    wary : bool
        Whether to raise `Stuck` at the first sign that the constraints cannot be met.
    """

    formulas: Formulas
    form: str
    settings: Settings
    tol: float
    fixed: bool
    flat: bool
    wary: bool = True
    history: list[Iterate] = field(default_factory=list)
    iterations: int = 0
    _more_checks: list[tuple[Array, Array]] = field(default_factory=list)

    def allowed(self, found: Found) -> float:
        """Return the error allowed: `tol`, in proportion for an objective that is not near 1."""
        unit = found.optimum.nlp.unit
        return self.tol * max(min(unit, 1), abs(found.estimate.objective), unit / 10)

    def passes(self, found: Found) -> bool:
        """Say whether a plan is near enough to the optimum, and keeps the constraints."""
        estimate = found.estimate
        return estimate.error <= self.allowed(found) and estimate.violation <= MOST_VIOLATION

    def warmed_up(self, start: Start) -> Start:
        """Return a better start, from a loose solve on a coarse mesh, with a break at each kink."""
        loose = dataclasses.replace(self.settings, gap=1e-6, max_iterations=30)
        optimum = self._aside(loose).optimise(Start(coarse_mesh(self.formulas), start.plan))
        if optimum.status != "solved" or (not self._stepped and recovery.is_flat(optimum)):
            return start
        control, mesh = recovery.recover(optimum, None)[0], start.mesh
        kinks = control.corners
        apart = np.abs(kinks[:, None] - mesh.breaks)
        kinks = kinks[apart.min(axis=1) > 2e-3 * mesh.breaks[-1]]
        if not self.fixed and len(kinks) <= _MOST_FIRST_KINKS:
            mesh = mesh.split(1, kinks)
        return Start(mesh, Plan(control, optimum.point.seeds), optimum, optimum.point)

    def _aside(self, settings: Settings) -> Search:
        """Return a search for a solve on the side, whose iterations are not counted."""
        return dataclasses.replace(self, form="condensed", settings=settings, history=[])

    @property
    def _stepped(self) -> bool:
        return self.formulas.terms.periods is not None

    def local(self, start: Start) -> Found:
        """Optimise, test and refine, until the plan passes."""
        base, before, errors = start.mesh.breaks, np.inf, []
        for _ in range(_MOST_TESTS):
            optimum, structure, base = self._sharpened(start, base)
            estimate, fine = verify(optimum, structure, self.settings.inner)
            found, mesh = Found(optimum, estimate), optimum.point.mesh
            if structure is not None and any(arc.singular for arc in structure.arcs):
                found, before = self._settled(found, before), estimate.objective
                estimate = found.estimate
            coarse = estimate.needs.sum() > self.allowed(found) and not self.fixed
            if self.flat and not self._stepped:
                coarse = (
                    estimate.error - estimate.slackness > self.allowed(found) and not self.fixed
                )
            if (self.passes(found) and not coarse) or optimum.status == "limit":
                break
            if structure is not None and coarse:  # singular arcs can be beyond a fit
                errors.append(estimate.error)
                if (
                    optimum.status != "solved"
                    or estimate.error > min(errors[:-3], default=np.inf) / 2
                ):
                    break
            plan, shift = Plan(estimate.control, estimate.seeds), 0.0 * estimate.z
            broken = estimate.path_violations > MOST_VIOLATION
            if broken.any() and self._check_more(found, broken):
                shift = optimum.nlp.shift
            elif self.fixed:
                break
            elif coarse:
                finer = self._refined(found)
                base = merge_times(base[-1], base, np.setdiff1d(finer.breaks, mesh.breaks))
                if len(mesh := finer) > (_MOST_FLAT_INTERVALS if self.flat else MOST_INTERVALS):
                    break
            else:  # the mesh will do, once the NLP knows by how much its totals are off
                totals = self.formulas.totals
                shift[totals] = (optimum.nlp.shift + estimate.z - optimum.values.z)[totals]
            gap = max(self.settings.gap / 2, 1e-16)
            self.settings = dataclasses.replace(self.settings, gap=gap)
            start = Start(mesh, plan, optimum, fine if coarse else optimum.point, shift)
            del fine  # to make room for the next
        return found

    def _settled(self, found: Found, before: float) -> Found:
        """Take the change from the mesh before as the error, if that is far below the tangent's.

        On a singular arc the tangent plane's promise is of first order in the plan's error, and
        the true gain of second order. The bound keeps the promise.
        """
        estimate, allowed = found.estimate, self.allowed(found)
        change = abs(estimate.objective - before) + abs(
            estimate.objective - found.optimum.objective
        )
        promise = float(estimate.shortfalls.sum())
        most = 30 * allowed if self.formulas.terms.flows.is_si else np.inf  # SI has a bound to keep
        if not (change < allowed / 3 and allowed / 2 < promise < most):
            return found
        shortfalls = estimate.shortfalls * (change / promise)
        estimate = dataclasses.replace(estimate, shortfalls=shortfalls, unproved=promise)
        return Found(found.optimum, estimate)

    def _sharpened(self, start: Start, base: Array) -> tuple[Optimum, Structure | None, Array]:
        """Optimise; where the control has no curvature, on meshes that close in on its switches."""
        terms, scheme = self.formulas.terms, start.mesh.scheme
        if not self.flat:
            optimum = self.optimise(start)
            if self._stepped or not recovery.is_flat(optimum):
                return optimum, None, base
            self.flat = True
            start = dataclasses.replace(start, like=optimum.point)
        if self.fixed or self._stepped:
            return self.optimise(start), None, base
        cuts = np.ceil(np.diff(base) * _FLAT_INTERVALS / terms.horizon - 1e-6).astype(int)
        if base[1] > _NEAR_THE_ENDS[0] * terms.horizon * 1.001 or cuts.max() > 1:
            ends = terms.horizon * np.append(_NEAR_THE_ENDS, 1 - _NEAR_THE_ENDS)
            base = Mesh(base, scheme).split(cuts, ends).breaks
            start = dataclasses.replace(start, mesh=Mesh(base, scheme))
        for _ in range(_MOST_SHARPENINGS):
            structure = Structure(optimum := self.optimise(start))
            if structure.sharp or optimum.status != "solved":
                break
            plan = Plan(recovery.as_control(optimum, structure.curve()[0]), optimum.point.seeds)
            start = Start(Mesh(structure.closer(base), scheme), plan, optimum, optimum.point)
        return optimum, structure, base

    def _refined(self, found: Found) -> Mesh:
        mesh, estimate, allowed = found.optimum.point.mesh, found.estimate, self.allowed(found)
        if not self.flat or self._stepped:
            return refine(mesh, estimate, allowed)  # type: ignore[arg-type]
        needs = estimate.errors / 10 + estimate.shortfalls
        return mesh.split(1 + (needs > min(allowed / (2 * len(mesh)), needs.max() / 2)))

    def _check_more(self, found: Found, broken: Array) -> bool:
        """With steps, also impose the broken rows where they are worst; say if there are steps."""
        formulas, periods = self.formulas, self.formulas.terms.periods
        if periods is None:
            return False
        times = tightest(formulas, found.optimum.values.levels, found.estimate.z)
        middles = found.optimum.point.mesh.interval_of((periods[1:] + periods[:-1]) / 2)
        self._more_checks.append((times, broken[middles] & formulas.path.timed))
        return bool(self._more_checks[-1][1].any())

    def transcribe(self, start: Start) -> tuple[Transcription, Integrator]:
        """Return the NLP on a mesh, and the states at its start."""
        formulas, earlier, control = self.formulas, start.earlier, start.plan.control
        terms, rough = (formulas.terms, 1e-4) if earlier is None else (earlier.point.terms, 1e-8)
        integrator = integrate(
            terms, start.mesh, *start.plan, rough, like=start.like, patient=self.fixed
        )
        totals = formulas.weights @ integrator.reached, formulas.counted @ control.spent.sum(axis=0)
        z = np.concatenate([start.plan.seeds, [0.0], *totals])
        layout = lay_out(formulas, integrator.mesh, self.flat, control, z)
        for check in self._more_checks:
            layout = layout.also_at(*check)
        unit = formulas.unit(z, 1.0 if earlier is None else earlier.nlp.unit)
        if earlier is None:  # the reach's weights stand in for the Lagrangian's
            integrator.stage_switching = integrator.stage_switching * unit
        return Transcription(formulas, layout, integrator, z, start.shift + 0 * z, unit), integrator

    def optimise(self, start: Start) -> Optimum:
        """Solve the NLP on one mesh."""
        nlp, integrator = self.transcribe(start)
        optimise: Any = condensed.optimise
        if self.form == "full":
            from transcribe.constrained.discrete.whole import optimise
        optimum, history = optimise(nlp, integrator, self.settings, start.earlier, self.wary)
        steps = [Iterate(value * nlp.unit, residual) for value, residual in history]
        self.history += steps[bool(self.history) :]
        self.iterations += max(len(steps) - 1, 0)
        gave_up = optimum.status not in ("solved", "limit") or not len(optimum.v)
        stuck = optimum.status == condensed.STUCK or (gave_up and optimum.violation > 1e-6)
        if self.wary and stuck:
            raise Stuck
        return optimum

    def best_of_several(self, found: Found) -> Found:
        """Try other seeds where a better local optimum is possible."""
        best, estimate, point = found, found.estimate, found.optimum.point
        terms, gradient, allowed = self.formulas.terms, estimate.seed_gradient, self.allowed(found)
        others = starting_plans.other_seeds(terms, estimate.seeds, gradient, allowed)
        if not others:
            return found
        probe = integrate(
            point.terms, point.mesh, estimate.control, estimate.seeds, 1e-7, like=point
        )
        here, u = probe.reach, probe.u
        for seeds in others:
            # Where the Lagrangian bends down far more than its tangent rises, it has one peak.
            rise = tangent_gain(estimate.seeds, gradient, seeds).sum()
            first_order = gradient @ (seeds - estimate.seeds)
            if here + first_order - probe.forward(u, seeds, 1e-7) > 3 * (rise - first_order):
                continue
            best = self._better(best, Start(point.mesh, Plan(estimate.control, seeds), None, point))
        return best

    def _better(self, found: Found, start: Start) -> Found:
        """Return the optimum reached from `start` if it beats `found`, and otherwise `found`."""
        quick = dataclasses.replace(self.settings, gap=self.tol / 1e3)
        screen = self._aside(quick)
        screen.wary = True
        try:
            other = screen.optimise(start)
            gain = other.objective - found.optimum.objective
            if other.status != "solved" or gain <= self.allowed(found):
                return found
            plan = Plan(recovery.recover(other, None)[0], other.point.seeds)
            better = self.local(Start(start.mesh, plan, other, other.point))
        except Stuck:
            return found
        sound = self.fixed or self.passes(better)
        return better if sound and better.estimate.objective > found.estimate.objective else found
