"""The adaptive loop: solve the NLP, estimate the error, refine the mesh, until the plan passes."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, merge_times
from netcampaign.meanfield.optimality import spend
from netcampaign.plan.answer import IpoptStep, Iterate, Plan
from pmp import feasibility
from transcribe.integrator.base import NoContraction
from transcribe.integrator.integration import CANNOT_FOLLOW, MOST_INTERVALS, integrate
from transcribe.integrator.mesh import Mesh
from transcribe.integrator.schemes import gauss
from transcribe.nlp.formulas import Formulas
from transcribe.nlp.full import Full
from transcribe.nlp.layout import lay_out, tightest
from transcribe.nlp.optimum import Optimum
from transcribe.nlp.reduced import DENSE_IF_NEAR, OUTRUN, STUCK, Reduced
from transcribe.nlp.settings import Settings
from transcribe.nlp.statement import FLOORS, TARGET
from transcribe.nlp.transcription import Transcription
from transcribe.recovery.arcs import Structure, around
from transcribe.recovery.control import as_control, interpolated, recover
from transcribe.recovery.hamiltonian import Hamiltonian
from transcribe.solving.estimate import ErrorEstimate, estimate_error
from transcribe.solving.refinement import MOST_VIOLATION, refine, refine_flat
from transcribe.solving.warm_start import Start, bang_bang, swept

# Each refinement gains a digit or more, and so does each closing in on a switch.
_MOST_ROUNDS, _MOST_FLAT_INTERVALS = 14, 400
# A break at each kink saves a refinement, unless there are so many that it makes the NLP dear.
_MOST_FIRST_KINKS = 12
# The first mesh with no curvature. Brief arcs are commonest at the ends; one elsewhere is found by
# what the estimate says it would gain.
_FLAT_INTERVALS, _NEAR_THE_ENDS = 16, np.array([1 / 1024, 1 / 256, 1 / 64])
# From near the optimum, whole Newton steps need about three iterations if they work at all.
_FEW_ITERATIONS = 6
# A coarse mesh is not worth more sweeps, or a smaller gap.
_COARSE_ROUNDS, _COARSE_GAP = 60, 1e-6


class Found(NamedTuple):
    """An optimum of the NLP, with its test on a finer mesh."""

    optimum: Optimum
    estimate: ErrorEstimate


class Stuck(Exception):
    """IPOPT came near no plan that meets the constraints."""


def coarse_mesh(formulas: Formulas) -> Mesh:
    """Return a mesh of about two intervals."""
    mesh = Mesh(formulas.breaks, gauss())
    return mesh.split(np.ceil(2 * mesh.widths - 1e-6).astype(int))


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
    sweeps : bool
        Whether the sweep may prepare each mesh. It must know all of the statement.
    """

    formulas: Formulas
    form: str
    settings: Settings
    tol: float
    fixed: bool
    flat: bool
    wary: bool = True
    sweeps: bool = False
    history: list[Iterate] = field(default_factory=list)
    iterations: int = 0
    _crawls: bool = False
    _switches: Array | None = None
    _more_checks: list[tuple[Array, Array]] = field(default_factory=list)

    def allowed(self, found: Found) -> float:
        """Return the error allowed: `tol`, in proportion for an objective that is not near 1."""
        unit = found.optimum.nlp.unit
        return self.tol * max(min(unit, 1), abs(found.estimate.objective), unit / 10)

    def passes(self, found: Found) -> bool:
        """Say whether a plan is near enough to the optimum, and keeps the constraints."""
        estimate = found.estimate
        return estimate.error <= self.allowed(found) and estimate.violation <= MOST_VIOLATION

    def aside(self, **changes: float) -> Search:
        """Return a search with other settings, whose iterations are not counted."""
        settings = dataclasses.replace(self.settings, **changes)  # type: ignore[arg-type]
        return dataclasses.replace(self, form="condensed", settings=settings, history=[])

    @property
    def _stepped(self) -> bool:
        return self.formulas.terms.periods is not None

    def warmed_up(self, start: Start) -> Start:
        """Return a better start, from a coarse mesh, with a break at each kink.

        The sweep solves the problem's own part there. For any other rows, IPOPT follows it.
        """
        formulas, coarse = self.formulas, Start(coarse_mesh(self.formulas), start.plan)
        rounds = min(_COARSE_ROUNDS, self.settings.max_iterations)
        coarse, settled = swept(formulas, coarse, _COARSE_GAP, rounds, self.history)
        self._crawls = not settled
        if formulas.ends.places.keys() & {FLOORS, TARGET}:
            if not settled:  # they may be out of reach
                feasibility.diagnose(formulas.terms)
            if not coarse.plan.control.cost:  # met for nothing, which leaves the sweep no scale
                self.sweeps = False
                return start
        if not self.sweeps:
            plan = coarse.plan if coarse.plan.control.cost else start.plan
            loose, mesh = (
                self.aside(gap=1e-6, max_iterations=30),
                Mesh(coarse.mesh.breaks, start.mesh.scheme),
            )
            optimum = loose.optimise(Start(mesh if len(formulas.states) else coarse.mesh, plan))
            if optimum.status != "solved" or (not self._stepped and Hamiltonian(optimum).is_flat):
                return start
            coarse = Start.after(
                optimum, optimum.point.mesh, Plan(recover(optimum, None)[0], optimum.point.seeds)
            )
        mesh, kinks = start.mesh, coarse.plan.control.corners
        if not self.fixed:
            mesh = mesh.split(1, coarse.mesh.breaks)
            kinks = kinks[np.abs(kinks[:, None] - mesh.breaks).min(axis=1) > 2e-3]
            mesh = mesh.split(1, kinks if len(kinks) <= _MOST_FIRST_KINKS else ())
        return dataclasses.replace(
            coarse, mesh=mesh, slopes=None if formulas.follows else coarse.slopes
        )

    def near_the_switches(self, start: Start) -> Start:
        """Return a better start for a `Linear` cost, with short intervals at its switches."""
        formulas, rounds = self.formulas, min(_COARSE_ROUNDS, self.settings.max_iterations)
        if self.fixed or self._stepped or not formulas.statement.is_the_problems:
            return start
        if (found := bang_bang(formulas, start, rounds, self.history)) is None:
            return start
        self._switches = found.plan.control.corners
        return found

    def local(self, start: Start) -> Found:
        """Optimise, estimate the error and refine, until the plan passes."""
        base, before, errors = start.mesh.breaks, np.inf, []
        for left in reversed(range(_MOST_ROUNDS)):
            optimum, structure, base = self._sharpened(start, base)
            del start  # it holds the states on the mesh before, and the estimate needs the memory
            found = Found(optimum, estimate_error(optimum, structure, self.settings.inner / 2))
            if structure is not None and any(arc.singular for arc in structure.arcs):
                found, before = self._settled(found, before), found.estimate.objective
            estimate, mesh, allowed = found.estimate, optimum.point.mesh, self.allowed(found)
            arcs = self.flat and not self._stepped
            coarse = (
                estimate.error - estimate.slackness if arcs else estimate.needs.sum()
            ) > allowed
            if (self.passes(found) and (self.fixed or not coarse)) or optimum.status == "limit":
                break
            if structure is not None and coarse:  # singular arcs can be beyond a fit
                errors.append(estimate.error)
                if (
                    optimum.status != "solved"
                    or estimate.error > min(errors[:-3], default=np.inf) / 2
                ):
                    break
            broken, shift = estimate.path_violations > MOST_VIOLATION, 0.0 * estimate.shift
            if broken.any() and self._check_more(found, broken):
                shift = optimum.nlp.shift
            elif self.fixed:
                break
            elif len(finer := (refine_flat if arcs else refine)(mesh, estimate, allowed)) > len(
                mesh
            ):
                base = merge_times(base[-1], base, np.setdiff1d(finer.breaks, mesh.breaks))
                mesh, shift = finer, np.zeros(1)
                if len(mesh) > (_MOST_FLAT_INTERVALS if self.flat else MOST_INTERVALS):
                    break
            else:  # the mesh will do, once the NLP knows by how much its totals are off
                shift = estimate.shift
            self.settings = dataclasses.replace(
                self.settings, gap=max(self.settings.gap / 3, 1e-16)
            )
            plan = Plan(estimate.control, estimate.seeds)
            start = Start.after(optimum, mesh, plan, shift)  # noqa: F841 (the next round reads it)
            if left:
                del found, estimate  # they too hold those states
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
        return Found(
            found.optimum, dataclasses.replace(estimate, shortfalls=shortfalls, unproved=promise)
        )

    def _sharpened(self, start: Start, base: Array) -> tuple[Optimum, Structure | None, Array]:
        """Optimise; where the control has no curvature, on meshes that close in on its switches."""
        scheme, mixed = start.mesh.scheme, self.formulas.segments.curved.any()
        if not self.flat:
            optimum = self.optimise(start)
            if self._stepped or not Hamiltonian(optimum).is_flat:
                return optimum, None, base
            self.flat, self.sweeps = True, False
            start = dataclasses.replace(start, like=optimum.point, slopes=None)
        if self.fixed or self._stepped:
            return self.optimise(start), None, base
        cuts = np.ceil(np.diff(base) * _FLAT_INTERVALS - 1e-6).astype(int)
        if self._switches is None and (base[1] > _NEAR_THE_ENDS[0] * 1.001 or cuts.max() > 1):
            base = (
                Mesh(base, scheme).split(cuts, np.append(_NEAR_THE_ENDS, 1 - _NEAR_THE_ENDS)).breaks
            )
            start = dataclasses.replace(start, mesh=Mesh(base, scheme), shift=0.0)
        for _ in range(_MOST_ROUNDS):
            quick, switches, self._switches = None, self._switches, None
            if switches is not None:
                start = dataclasses.replace(
                    start, mesh=Mesh(around(switches, base, self.formulas.breaks), scheme)
                )
                quick = self._newton(start)
            structure = Structure(optimum := quick or self.optimise(start))
            if structure.sharp or optimum.status != "solved":
                break
            control = (
                recover(optimum, structure)[0]
                if mixed
                else as_control(optimum, structure.curve()[0])
            )
            start = Start.after(
                optimum, Mesh(structure.closer(base), scheme), Plan(control, optimum.point.seeds)
            )
        return optimum, structure, base

    def _check_more(self, found: Found, broken: Array) -> bool:
        """With steps, also impose the broken rows where they are worst; say if there are steps."""
        formulas, periods = self.formulas, self.formulas.terms.periods
        if periods is None:
            return False
        times = tightest(formulas, found.optimum.values.levels, found.estimate.z)
        middles = found.optimum.point.mesh.interval_of((periods[1:] + periods[:-1]) / 2)
        self._more_checks.append((times, broken[middles] & formulas.path.timed))
        return bool(self._more_checks[-1][1].any())

    def transcribe(self, start: Start, settings: Settings | None = None) -> Reduced:
        """Return the NLP on a mesh, with the states at its start."""
        formulas, control, settings = self.formulas, start.plan.control, settings or self.settings
        terms, like, slopes = formulas.terms, start.like, start.slopes
        weights = start.weights or formulas.own_weights(terms.final_weights)
        if start.duals is None and not (weights.final.any() or weights.running):
            weights = weights._replace(final=terms.weights)
        rough = 1e-4 if start.duals is None else settings.loose if settings.near else 1e-8
        point = integrate(
            terms, start.mesh, *start.plan, rough, weights, like=like, patient=self.fixed
        )
        sums, costs = (
            formulas.outputs(point)[: len(formulas.running)],
            formulas.counted @ control.spent.sum(axis=0),
        )
        z = np.concatenate(
            [start.plan.seeds, [0.0], sums, costs, np.ones(len(formulas.integrands))]
        )
        layout = lay_out(formulas, point.mesh, self.flat, control, z)
        for check in self._more_checks:
            layout = layout.also_at(*check)
        z[formulas.integrals] = formulas.integrated(point, z)
        unit = formulas.unit(z, start.unit)
        if start.duals is None:  # the value's weights stand in for the Lagrangian's
            point.stage_switching, point.seed_gradient = (
                unit * point.stage_switching,
                unit * point.seed_gradient,
            )
        same = point.mesh is start.mesh
        nlp = Transcription(formulas, layout, point, z, start.shift if same else 0.0, unit)
        if slopes is not None and like is not None and point.mesh is not like.mesh:
            slopes = None if formulas.follows else slopes.moved(like.mesh, point.mesh)
        return Reduced(nlp, point, settings, start.duals, slopes)

    def optimise(self, start: Start) -> Optimum:
        """Solve the NLP on one mesh. IPOPT has the last word, however near the sweep came.

        A round of the sweep costs no more for many controls than for few, and it inverts g'
        exactly, so it goes first where IPOPT's steps are dear, or were seen to crawl.
        """
        settings = self.settings
        if self.sweeps:
            size = start.mesh.weights.size * len(self.formulas.segments) + self.formulas.n_seeds
            cheap = size <= DENSE_IF_NEAR and self.form != "full" and start.duals is not None
            if cheap and not self._crawls and (quick := self._newton(start)):
                return quick
            self._crawls |= cheap
            if not np.any(start.shift):  # the sweep knows nothing of that
                how = 10 * settings.gap, settings.max_iterations, self.history
                start, settled = swept(self.formulas, start, *how, fixed=self.fixed)
                if settled and (quick := self._newton(start)):
                    return quick
        while (optimum := self._ipopt(start, settings)).status == OUTRUN:
            point = optimum.point
            plan = Plan(spend(self.formulas.terms, interpolated(optimum)), point.seeds)
            start = Start(point.mesh.split(1 + point.outrun), plan)
        gave_up = optimum.status not in ("solved", "limit") or not len(optimum.v)
        if self.wary and (optimum.status == STUCK or (gave_up and optimum.violation > 1e-6)):
            raise Stuck
        return optimum

    def _newton(self, start: Start) -> Optimum | None:
        """Try a few whole steps of IPOPT, from near the optimum."""
        few = min(_FEW_ITERATIONS, self.settings.max_iterations)
        optimum = self._ipopt(
            start, dataclasses.replace(self.settings, max_iterations=few, near=True)
        )
        return optimum if optimum.status == "solved" and optimum.violation <= 1e-6 else None

    def _ipopt(self, start: Start, settings: Settings) -> Optimum:
        while True:
            try:
                reduced = self.transcribe(start, settings)
                if self.form == "full":
                    optimum, history = Full(reduced).solve()
                else:
                    optimum, history = reduced.solve(wary=self.wary, fixed=self.fixed)
                break
            except NoContraction:  # an iterate asks more of the mesh than the start did
                if len(start.mesh) > MOST_INTERVALS:
                    raise InputError(CANNOT_FOLLOW) from None
                start = dataclasses.replace(start, mesh=start.mesh.split(2), shift=0.0)
        steps = [IpoptStep(value * reduced.nlp.unit, residual) for value, residual in history]
        self.history += steps[bool(self.history) :]
        self.iterations += max(len(steps) - 1, 0)
        return optimum
