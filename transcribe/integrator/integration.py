"""Collocation with step halving: the states and multipliers of a plan on a mesh."""

from __future__ import annotations

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.meanfield.integration import TOO_FAST
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from transcribe.integrator.base import Integrator, NoContraction, Weights
from transcribe.integrator.compartments import CompartmentIntegrator
from transcribe.integrator.hazards import HazardIntegrator, LeanHazardIntegrator
from transcribe.integrator.mesh import Mesh

MOST_INTERVALS = 4096
CANNOT_FOLLOW = f"The equations change too fast for the mesh to follow. {TOO_FAST}"
# An interval that needs more passes is cheaper as two. A mesh that the user fixed gets patience.
_BRISK, _PATIENT = 30, 500


def integrate(
    terms: ProblemData,
    mesh: Mesh,
    control: ControlCurve,
    seeds: Array,
    tolerance: float,
    weights: Weights | None = None,
    *,
    like: Integrator | None = None,
    patient: bool = False,
    lean: bool = False,
    backward: bool = True,
) -> Integrator:
    """Return a plan's states and multipliers, shortening each interval that cannot follow it.

    The iterations start from those of `like`. If `lean`, the costates only weigh errors, so they
    are solved less finely, and may be kept at the breaks only.
    """
    kind: type[Integrator] = HazardIntegrator if terms.flows.is_si else CompartmentIntegrator
    if lean and isinstance(like, HazardIntegrator):
        kind = LeanHazardIntegrator
    while len(mesh) <= MOST_INTERVALS * 2 and mesh.widths.min() > 1e-9 * terms.horizon:
        integrator = kind(
            terms, mesh, weights or Weights.of(terms), _PATIENT if patient else _BRISK
        )
        integrator.learn_from(like)
        try:
            integrator.forward(control(mesh.times), seeds, tolerance)
            if not patient and (outrun := integrator.outrun).any():
                mesh = mesh.split(1 + outrun)
                continue
            if backward:
                integrator.backward(1e3 * tolerance if lean else tolerance)
        except NoContraction as failure:
            # Trouble that starts here tends to last, so equally long later intervals go as well.
            n, widths = failure.interval, mesh.widths
            ahead = (np.arange(len(mesh)) - n) % len(mesh) <= len(mesh) // 8
            mesh = mesh.split(1 + (ahead & (widths > 0.9 * widths[n])))
            if widths[n] < 1e-8 * terms.horizon:
                break
        else:
            integrator.most_passes = max(integrator.most_passes, 4 * _BRISK)
            return integrator
    raise InputError(CANNOT_FOLLOW)
