"""Collocation with step halving: the states and multipliers of a plan on a mesh."""

from __future__ import annotations

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.meanfield.integration import cannot_follow
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from transcribe.integrator.base import Integrator, NoContraction, Tracked, Weights
from transcribe.integrator.general import GeneralIntegrator
from transcribe.integrator.hazards import HazardIntegrator, LeanHazardIntegrator
from transcribe.nlp.mesh import MOST_INTERVALS, Mesh

# An interval that needs more passes than the first is cheaper as two. One that must stay as it is,
# for the user or for an optimiser, gets the second.
_FEW_PASSES, _MANY_PASSES = 30, 500
# As a share of the horizon: a shorter interval is below the precision of the times.
_SHORTEST = 1e-8
# Costates that only weigh errors may be this much less exact than the states.
_ROUGH_COSTATES = 1e3


def integrate(
    data: ProblemData,
    mesh: Mesh,
    control: ControlCurve,
    seeds: Array,
    tolerance: float,
    weights: Weights | None = None,
    tracked: Tracked | None = None,
    *,
    like: Integrator | None = None,
    patient: bool = False,
    lean: bool = False,
    backward: bool = True,
) -> Integrator:
    """Return a plan's states and multipliers, shortening each interval that cannot follow it.

    The iterations start from those of `like`. If `patient`, as few intervals as can be are
    shortened. If `lean`, the costates only weigh errors, so they are solved less finely, and may be
    kept at the breaks only.
    """
    kind: type[Integrator] = HazardIntegrator if data.flows.is_si else GeneralIntegrator
    if lean and isinstance(like, HazardIntegrator):
        kind = LeanHazardIntegrator
    weights = weights or Weights.of(data)
    while True:
        integrator = kind(data, mesh, weights, tracked, _MANY_PASSES if patient else _FEW_PASSES)
        integrator.learn_from(like)
        try:
            integrator.forward(control(mesh.times), seeds, tolerance)
            too_long = integrator.unresolved & (not patient)
            if backward and not too_long.any():
                integrator.backward(_ROUGH_COSTATES * tolerance if lean else tolerance)
        except NoContraction as failure:
            too_long = _from_here_on(mesh, failure.interval)
        if not too_long.any():
            integrator.most_passes = _MANY_PASSES
            return integrator
        first = int(too_long.argmax())
        if len(mesh) > 2 * MOST_INTERVALS or mesh.widths[first] < _SHORTEST * data.horizon:
            raise cannot_follow(data, mesh.breaks[first])
        mesh = mesh.split(1 + too_long)


def _from_here_on(mesh: Mesh, n: int) -> Array:
    """Mark interval n, and those as long in the next eighth of the mesh: trouble tends to last."""
    ahead = np.arange(len(mesh)) - n
    return (ahead >= 0) & (ahead <= len(mesh) // 8) & (mesh.widths > 0.9 * mesh.widths[n])
