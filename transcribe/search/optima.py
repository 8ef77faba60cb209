"""From a starting plan to a verified local optimum, and from several starts to the best one."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from netcampaign.base.piecewise import Array
from netcampaign.plan.answer import Iterate, Plan
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from transcribe.collocation.decisions import Slots
from transcribe.collocation.mesh import Mesh
from transcribe.collocation.optimum import Optimum, Settings
from transcribe.collocation.point import Point
from transcribe.condensed import reduced
from transcribe.condensed.march import MOST_INTERVALS, integrate
from transcribe.condensed.marching import Integrator
from transcribe.condensed.sweeps import Sweeps
from transcribe.search.accuracy import ErrorEstimate, continuous_control, refine, verify
from transcribe.search.rivals import best_rival
from transcribe.search.warm_up import warm_up

_MOST_REFINEMENTS = 14
_MOST_TIER_CHANGES = 20
# From a warm start, IPOPT's iterations are worth their price up to this many variables. Where its
# quadratic model fits, it needs only a few.
_FEW_VARIABLES, _FEW_ITERATIONS = 200, 6


@dataclass(frozen=True, eq=False)
class Found:
    """An optimum of the NLP, with its test on a finer mesh."""

    optimum: Optimum
    estimate: ErrorEstimate


@dataclass
class Search:
    """Solves one problem, and keeps count.

    Attributes
    ----------
    fixed : bool
        Whether the user chose the mesh.
    crawls : bool
        Whether IPOPT was seen to make slow progress from a warm start.
    """

    terms: ProblemData
    form: str
    settings: Settings
    tol: float
    fixed: bool
    history: list[Iterate] = field(default_factory=list)
    iterations: int = 0
    setup_time: float = 0.0
    crawls: bool = False

    def local(
        self,
        mesh: Mesh,
        plan: tuple[ControlCurve, Array],
        *,
        warm: bool = True,
        sweep: bool = False,
    ) -> Found:
        """Optimise, test and refine, until the error is within `tol`. `sweep` warms up first."""
        settings = dataclasses.replace(self.settings, warm=warm)
        start = self._warmed(mesh, plan) if sweep else self._start(settings, mesh, plan)
        if not (warm or self.fixed):
            settings = dataclasses.replace(settings, redundant=lambda _: bool(start.outrun.any()))
        for _ in range(_MOST_REFINEMENTS):
            optimum = self._optimise(settings, start)
            if not (settings.warm or self.fixed) and start.outrun.any():
                return self.local(mesh, plan, sweep=True)
            estimate = verify(optimum.point, settings.inner, lean=True)[0]
            accurate = max(estimate.error, estimate.needs.sum()) <= self.tol
            if accurate or self.fixed or optimum.outcome.status == "limit":
                break
            mesh = refine(optimum.point.mesh, estimate, self.tol)
            if len(mesh) > MOST_INTERVALS:
                break
            settings = dataclasses.replace(self.settings, gap=max(settings.gap / 2, 1e-16))
            start = self._start(settings, mesh, (estimate.control, estimate.seeds), optimum.point)
        return Found(optimum, estimate)

    def best_of_several(self, found: Found) -> Found:
        """Try other seeds where a better local optimum is possible.

        The condensed form screens them, whatever the form: it is the same NLP, and far quicker.
        """
        if self.terms.seeding.named is not None:  # `netcampaign.selection` has its own search
            return found
        point = found.optimum.point
        plan = best_rival(point, found.estimate, self.settings, self.tol, patient=self.fixed)
        return found if plan is None else self.better(found, plan)

    def better(self, found: Found, plan: tuple[ControlCurve, Array]) -> Found:
        """Return the optimum reached from `plan` if it beats `found`, and otherwise `found`."""
        other = self.local(found.optimum.point.mesh, plan)
        sound = self.fixed or other.estimate.error <= self.tol
        return other if sound and other.estimate.objective > found.estimate.objective else found

    def _warmed(self, mesh: Mesh, plan: tuple[ControlCurve, Array]) -> Integrator:
        # An iteration of the full form costs as much as many sweeps.
        rough, cuts = warm_up(self.terms, Plan(*plan), 1e-10 if self.form == "full" else 1e-7)
        mesh = mesh if self.fixed else mesh.split(1, cuts)
        # Where the coarse mesh had to be shortened, a fine solve shows whether this one must be.
        tolerance = self.settings.loose if len(rough.mesh) < len(mesh) else self.settings.rough
        plan = continuous_control(rough), rough.seeds
        return integrate(self.terms, mesh, *plan, tolerance, like=rough, patient=self.fixed)

    def _start(
        self,
        settings: Settings,
        mesh: Mesh,
        plan: tuple[ControlCurve, Array],
        like: Point | None = None,
    ) -> Integrator:
        return integrate(self.terms, mesh, *plan, settings.rough, like=like, patient=self.fixed)

    def _optimise(self, settings: Settings, start: Integrator) -> Optimum:
        """Optimise on one mesh. Where IPOPT is dear or slow, sweeps go as far as they can first."""
        if self.form == "full" or not settings.warm:
            return self._ipopt(settings, start)
        terms, sweeps = self.terms, Sweeps(start, settings.loose, settings.inner)
        size = len(Slots(terms, start.mesh).durations) * len(terms.groups) + len(start.seeds)
        if size <= _FEW_VARIABLES and not self.crawls:
            few = min(_FEW_ITERATIONS, settings.max_iterations)
            brief = dataclasses.replace(settings, max_iterations=few, bold=True)
            optimum = self._ipopt(brief, start)
            status = optimum.outcome.status
            rose = start.objective > sweeps.best.objective - 3 * settings.loose
            if (status == "solved" and rose) or (status == "limit" and few < _FEW_ITERATIONS):
                return optimum
            self.crawls = True
        status, history = sweeps.converge(settings.gap, settings.max_iterations)
        self._count(history)
        return reduced.adopt(start, status, history) if status else self._ipopt(settings, start)

    def _ipopt(self, settings: Settings, start: Point) -> Optimum:
        optimise: Callable[[Any, Settings], Optimum] = reduced.optimise
        # A start that reaches everyone leaves a flat objective, on which the full form wanders.
        if self.form == "full" and reduced.headroom(start) > settings.gap:
            from transcribe.collocation.full import (
                optimise,  # loads CasADi, which "condensed" can do without
            )
        for _ in range(_MOST_TIER_CHANGES):
            optimum = optimise(start, settings)
            self._count(optimum.outcome.history)
            self.setup_time += optimum.setup_time
            start = optimum.point
            if optimum.outcome.status == "limit" or not optimum.decisions.outgrown(start):
                break
        return optimum

    def _count(self, history: list[Iterate]) -> None:
        self.history += history[bool(self.history) :]
        self.iterations += max(len(history) - 1, 0)
