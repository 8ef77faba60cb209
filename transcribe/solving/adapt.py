"""The adaptive loop: solve the NLP, estimate the error, refine the mesh, until the plan passes."""

from __future__ import annotations

import dataclasses
import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from netcampaign.meanfield.integration import cannot_follow
from netcampaign.plan.answer import Iterate
from transcribe.forms import condensed, full, lumped
from transcribe.forms.optimum import Optimum
from transcribe.forms.start import Settings, Start
from transcribe.integrator.base import NoContraction
from transcribe.nlp.functions import Functions
from transcribe.nlp.mesh import MOST_INTERVALS
from transcribe.solving.estimate import ErrorEstimate, estimate_error
from transcribe.solving.recovery import recover
from transcribe.solving.refinement import MOST_VIOLATION, needs, refine
from transcribe.solving.warm_start import swept

FORMS = {"full": full.solve, "condensed": condensed.solve, "lumped": lumped.solve}

# Each refinement gains half a digit or more.
_MOST_MESHES = 16
# The part of the objective at which a solve with no `tol` of the user's may stop.
ENOUGH = 1e-4
# More digits are dear once IPOPT's iterations times their unknowns pass this: about two seconds.
# Along a limit on states each digit takes several times the work of the last, so there it is less.
_DEAR, _DEAR_WITH_LIMITS = 250_000, 60_000
# The next mesh's errors are about this part of the last one's, and hide any smaller gain.
_NEXT_ERROR = 0.03
# A row that IPOPT leaves broken by this share of its size may be one that cannot be met.
_UNMET = 1e-6
# An error of the iterations that is this part of the mesh's own goes unseen.
_UNSEEN = 1e-2
# A gap that is this part of the error is not to blame, and a smaller one only meets rounding.
_BLAMELESS = 1e-5


class Found(NamedTuple):
    """An optimum of the NLP, with its test on a finer mesh."""

    optimum: Optimum
    estimate: ErrorEstimate

    @property
    def stuck(self) -> bool:
        """Whether IPOPT came near no plan that meets the constraints."""
        outcome = self.optimum.outcome
        ran_to_the_end = outcome.solved and bool(outcome.history)
        return not ran_to_the_end and self.optimum.violation > _UNMET


@dataclass
class Search:
    """Solves one statement, and keeps count.

    Attributes
    ----------
    form : str
        A key of FORMS.
    tol : float
    may_stop_early : bool
        Whether ENOUGH will do where more digits are dear.
    sweeps : bool
        Whether the sweep prepares the start on each mesh. It must know all of the statement.
    """

    functions: Functions
    form: str
    settings: Settings
    tol: float
    may_stop_early: bool = False
    sweeps: bool = False
    history: list[Iterate] = field(default_factory=list)
    iterations: int = 0

    def adapt(self, start: Start) -> Found:
        """Solve, estimate the error and refine, until the plan passes."""
        settings, before, work = self.settings, None, 0
        meshes = itertools.count(1)
        while True:
            optimum = self.optimise(start, settings)
            start = Start(start.mesh, start.plan)  # lets go of the states on the last mesh
            plan = recover(optimum, sharp=not settings.fixed_mesh)
            estimate = estimate_error(optimum, plan, self._fine_tolerance(settings), before)
            found = Found(optimum, estimate)

            work += optimum.work
            allowed = self.allowed(found)
            accurate = max(estimate.error, needs(optimum, estimate).sum()) <= allowed
            if work > (_DEAR_WITH_LIMITS if self.functions.path.on_shares.any() else _DEAR):
                if self.may_stop_early:
                    allowed = max(allowed, ENOUGH * abs(estimate.objective))
                accurate = estimate.error <= allowed
            if accurate and estimate.violation <= MOST_VIOLATION:
                return found
            if settings.fixed_mesh or found.stuck or self.exhausted(found):
                return found

            mesh = refine(optimum, estimate, allowed)
            if len(mesh) > MOST_INTERVALS or next(meshes) == _MOST_MESHES:
                return found
            start, before = optimum.start(mesh, plan), estimate.summary()
            settings = _for_the_next_mesh(settings, found, self.allowed(found))
            del found, optimum, estimate  # they too hold those states

    def optimise(self, start: Start, settings: Settings) -> Optimum:
        """Solve the NLP on one mesh. IPOPT has the last word, however near the sweep came."""
        if self.sweeps:
            start = swept(self.functions, start, settings, self.history)
        while True:
            try:
                optimum = FORMS[self.form](self.functions, start, settings)
                break
            except NoContraction as failure:  # an iterate asks more of the mesh than the start did
                if len(start.mesh) > MOST_INTERVALS:
                    time = start.mesh.breaks[min(failure.interval, len(start.mesh))]
                    raise cannot_follow(self.functions.data, time) from None
                start = dataclasses.replace(start, mesh=start.mesh.split(2))
        for outcome in optimum.outcomes:
            self.history += outcome.history[1:]
            self.iterations += max(len(outcome.history) - 1, 0)
        return optimum

    def _fine_tolerance(self, settings: Settings) -> float:
        """Return the tolerance of the iterations on the finer mesh."""
        if self.form == "lumped":  # whose passes over the network are dear
            return max(
                settings.inner / 2, min(settings.useful_violation, settings.useful_gap) * _UNSEEN
            )
        return settings.inner / 2

    def allowed(self, found: Found) -> float:
        """Return the error allowed: `tol`, in proportion for an objective that is not near 1."""
        unit = found.optimum.unit
        return self.tol * max(min(unit, 1), abs(found.estimate.objective), unit / 10)

    def exhausted(self, found: Found) -> bool:
        """Say whether IPOPT used all the iterations that the user allows."""
        outcome = found.optimum.outcome
        return outcome.exhausted and len(outcome.history) > self.settings.max_iterations

    def passes(self, found: Found) -> bool:
        """Say whether a plan is near enough to the optimum, and keeps the constraints."""
        estimate, allowed = found.estimate, self.allowed(found)
        if self.may_stop_early:
            allowed = max(allowed, ENOUGH * abs(estimate.objective))
        return estimate.error <= allowed and estimate.violation <= MOST_VIOLATION

    def aside(self, gap: float, functions: Functions | None = None) -> Search:
        """Return a search on the side, whose iterations are not counted."""
        settings = dataclasses.replace(self.settings, gap=gap, useful_gap=gap)
        functions = functions or self.functions
        form = self.form
        if form == "condensed" and not functions.has_control_law:
            form = "lumped"
        return Search(functions, form, settings, self.tol)


def _for_the_next_mesh(settings: Settings, found: Found, allowed: float) -> Settings:
    """Tighten the tolerances a little, in case they were what the plan missed by."""
    error = _NEXT_ERROR * max(found.estimate.error, allowed) / found.optimum.unit
    gap = float(np.clip(_BLAMELESS * error, settings.gap / 3, settings.gap))
    gap = max(gap, np.finfo(float).eps / 2)
    return dataclasses.replace(
        settings,
        gap=gap,
        useful_gap=max(error, gap),
        useful_violation=max(_NEXT_ERROR * found.estimate.violation, MOST_VIOLATION / 4),
    )
