"""From a starting plan to a verified local optimum, and from several starts to the best one."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from netcampaign.base.piecewise import Array
from netcampaign.meanfield import starting_plans
from netcampaign.plan.answer import Iterate
from netcampaign.plan.control import Control
from netcampaign.problem.terms import Terms
from transcribe.collocation.mesh import Mesh
from transcribe.collocation.optimum import Optimum, Settings
from transcribe.collocation.point import Point
from transcribe.condensed import reduced
from transcribe.condensed.march import MOST_INTERVALS, march
from transcribe.search.accuracy import Verdict, continuous_control, refine, verify

_MOST_REFINEMENTS = 14
_MOST_TIER_CHANGES = 20


@dataclass(frozen=True, eq=False)
class Found:
    """An optimum of the NLP, with its test on a finer mesh."""

    optimum: Optimum
    verdict: Verdict


@dataclass
class Search:
    """Solves one problem, and keeps count.

    Attributes
    ----------
    fixed : bool
        Whether the user chose the mesh.
    """

    terms: Terms
    form: str
    settings: Settings
    tol: float
    fixed: bool
    history: list[Iterate] = field(default_factory=list)
    iterations: int = 0
    setup_time: float = 0.0

    def local(self, mesh: Mesh, plan: tuple[Control, Array], *, warm: bool = True) -> Found:
        """Optimise, test and refine, until the error is within `tol`."""
        settings = dataclasses.replace(self.settings, warm=warm)
        start = self._start(settings, mesh, plan)
        for _ in range(_MOST_REFINEMENTS):
            optimum = self._optimise(self.form, settings, start)
            verdict, fine = verify(optimum.point, settings.inner)
            accurate = max(verdict.error, verdict.needs.sum()) <= self.tol
            if accurate or self.fixed or optimum.outcome.status == "limit":
                break
            mesh = refine(optimum.point.mesh, verdict, self.tol)
            if len(mesh) > MOST_INTERVALS:
                break
            settings = dataclasses.replace(settings, warm=True, gap=max(settings.gap / 2, 1e-16))
            start = self._start(settings, mesh, (verdict.control, verdict.seeds), fine)
            del fine  # to make room for the next
        return Found(optimum, verdict)

    def best_of_several(self, found: Found) -> Found:
        """Try other seeds where a better local optimum is possible.

        The condensed form screens them, whatever the form: it is the same NLP, and far quicker.
        """
        point, verdict = found.optimum.point, found.verdict
        best, best_value, optima = None, point.objective + self.tol / 2, [verdict.seeds]
        others = starting_plans.other_seeds(
            self.terms, verdict.seeds, verdict.seed_gradient, self.tol
        )
        for seeds in others:
            futile = starting_plans.nearing(self.terms, seeds, optima)
            settings = dataclasses.replace(self.settings, gap=self.tol / 1e3, futile=futile)
            start = self._start(settings, point.mesh, (verdict.control, seeds))
            other = self._optimise("condensed", settings, start).point
            if not futile(other.seeds):
                optima.append(other.seeds)
            elif self.terms.budget is not None:
                continue  # it was abandoned on the way, where it may overspend
            if other.objective > best_value:
                best, best_value = (continuous_control(other), other.seeds), other.objective
        return found if best is None else self.better(found, best)

    def better(self, found: Found, plan: tuple[Control, Array]) -> Found:
        """Return the optimum reached from `plan` if it beats `found`, and otherwise `found`."""
        other = self.local(found.optimum.point.mesh, plan)
        sound = self.fixed or other.verdict.error <= self.tol
        return other if sound and other.verdict.objective > found.verdict.objective else found

    def _start(
        self, settings: Settings, mesh: Mesh, plan: tuple[Control, Array], like: Point | None = None
    ) -> Point:
        return march(self.terms, mesh, *plan, settings.rough, like=like, patient=self.fixed)

    def _optimise(self, form: str, settings: Settings, start: Point) -> Optimum:
        optimise: Callable[[Any, Settings], Optimum] = reduced.optimise
        if form == "full":
            from transcribe.collocation.full import (
                optimise,  # loads CasADi, which "condensed" can do without
            )
        for _ in range(_MOST_TIER_CHANGES):
            optimum = optimise(start, settings)
            self.history += optimum.outcome.history[bool(self.history) :]
            self.iterations += max(len(optimum.outcome.history) - 1, 0)
            self.setup_time += optimum.setup_time
            start = optimum.point
            if optimum.outcome.status == "limit" or not optimum.decisions.outgrown(start):
                break
        return optimum
