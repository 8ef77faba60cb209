"""The collocation integrator in the form that `pmp`'s sweep takes."""

from __future__ import annotations

import contextlib
import functools
from typing import Any

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.meanfield.integration import Integration
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from transcribe.integrator.base import Integrator, NoContraction, Weights
from transcribe.integrator.integration import integrate
from transcribe.nlp.mesh import Mesh


class Collocation:
    """Carries out plans in one integrator, so that each starts from the states of the last.

    The mesh gains breaks where it cannot follow a plan. One that the user `fixed` gains as few as
    can be.
    """

    def __init__(self, mesh: Mesh, like: Integrator | None = None, *, fixed: bool = False) -> None:
        self.mesh, self._fixed, self._like = mesh, fixed, like
        self.integrator: Integrator | None = None
        self._plan: Any = None  # the key of the run whose states the integrator holds

    def __call__(
        self,
        data: ProblemData,
        control: ControlCurve,
        seeds: Array,
        accuracy: float,
        _: Any = None,
    ) -> Integration:
        return _Run(self, data, control, seeds, accuracy)

    def at(self, run: _Run, *, backward: bool) -> Integrator:
        """Return the integrator with the states of a run, and perhaps its costates."""
        weights, integrator = Weights.of(run.terms), self.integrator
        if integrator is not None:
            with contextlib.suppress(NoContraction):
                integrator.reweigh(weights)
                if self._plan is not run.key:
                    self._plan = None
                    integrator.forward(run.control(self.mesh.times), run.seeds, run.accuracy)
                if self._fixed or not integrator.unresolved.any():
                    self._plan = run.key
                    if backward:
                        integrator.backward(run.accuracy)
                    return integrator
        like, self._like = self._like, None
        integrator = integrate(
            run.terms if integrator is None else integrator.data,
            self.mesh,
            run.control,
            run.seeds,
            run.accuracy,
            weights,
            like=like,
            patient=self._fixed,
            backward=backward,
        )
        self.integrator, self.mesh, self._plan = integrator, integrator.mesh, run.key
        return integrator


class _Run(Integration):
    def __init__(
        self,
        owner: Collocation,
        data: ProblemData,
        control: ControlCurve,
        seeds: Array,
        accuracy: float,
    ) -> None:
        self.terms, self.control, self.seeds, self.accuracy = data, control, seeds, accuracy
        self._owner, self.key = owner, object()
        integrator = owner.at(self, backward=False)
        self._reached, self.running_value = integrator.reached, integrator.running_value
        self._spent = float(
            (integrator.mesh.weights * data.spending.rate(integrator.u).sum(axis=2)).sum()
        )

    @property
    def reached(self) -> Array:
        return self._reached

    @property
    def cost(self) -> float:
        """By the rule that also integrates the control's effect, so that their errors cancel."""
        return self._spent

    @functools.cached_property
    def costates(self) -> tuple[Piecewise, Array]:
        """All that is kept of them: the switching function, and the gradient by the nodes."""
        integrator = self._owner.at(self, backward=True)
        return integrator.switching, integrator.node_gradient

    @property
    def switching(self) -> Piecewise:
        return self.costates[0]

    @property
    def node_gradient(self) -> Array:
        return self.costates[1]
