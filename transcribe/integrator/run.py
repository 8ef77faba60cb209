"""The collocation integrator in the form that `pmp`'s sweep takes."""

from __future__ import annotations

import functools
from typing import Any

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.meanfield.integration import Integration
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from transcribe.integrator.base import Integrator, NoContraction, Weights
from transcribe.integrator.integration import integrate
from transcribe.integrator.mesh import Mesh


class Collocation:
    """Carries out plans in one integrator, so that each starts from the states of the last.

    The mesh gains breaks where it cannot follow a plan. One that the user `fixed` gains as few as
    can be. If it `follows`, each plan gets a mesh of its own, with a break at each of its kinks.
    """

    def __init__(
        self,
        mesh: Mesh,
        like: Integrator | None = None,
        *,
        fixed: bool = False,
        follows: bool = False,
    ) -> None:
        self.mesh, self._fixed, self._like = mesh, fixed, like
        self.integrator: Integrator | None = None
        self._plan: Any = None
        self._base = mesh if follows else None

    def __call__(
        self,
        terms: ProblemData,
        control: ControlCurve,
        seeds: Array,
        accuracy: float,
        _: Any = None,
    ) -> Integration:
        return _Run(self, terms, control, seeds, accuracy)

    def at(self, run: _Run, *, backward: bool) -> Integrator:
        """Return the integrator with the states of a run, and perhaps its costates."""
        if self._base is not None and self._plan is not run.key:
            self.mesh, self._like, self.integrator = (
                self._base.split(1, run.control.corners),
                self.integrator,
                None,
            )
        weights, integrator = Weights.of(run.terms), self.integrator
        try:
            if integrator is not None:
                integrator.reweigh(weights._replace(shares=integrator.weights.shares))
                if self._plan is not run.key:
                    self._plan = None
                    integrator.forward(run.control(self.mesh.times), run.seeds, run.accuracy)
                if self._fixed or not integrator.outrun.any():
                    self._plan = run.key
                    if backward:
                        integrator.backward(run.accuracy)
                    return integrator
        except NoContraction:
            pass
        if integrator is not None:
            weights = weights._replace(shares=integrator.weights.shares)
        like, self._like = self._like, None
        integrator = integrate(
            run.terms,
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
        terms: ProblemData,
        control: ControlCurve,
        seeds: Array,
        accuracy: float,
    ) -> None:
        self.terms, self.control, self.seeds, self.accuracy = terms, control, seeds, accuracy
        self._owner, self.key = owner, object()
        integrator = owner.at(self, backward=False)
        self._reached, self.running_value = integrator.reached, float(integrator.earnings.sum())
        self._spent = float(
            (integrator.mesh.weights * terms.spending.rate(integrator.u).sum(axis=2)).sum()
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
