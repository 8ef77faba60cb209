"""The door to the tuned code: the states and multipliers of a plan on a mesh."""

from __future__ import annotations

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.plan.control import Control
from netcampaign.problem.terms import Terms
from transcribe.collocation.mesh import Mesh
from transcribe.collocation.point import Point
from transcribe.condensed.compartments import CompartmentMarcher
from transcribe.condensed.hazards import HazardMarcher, LeanHazardMarcher
from transcribe.condensed.marching import Marcher, NoContraction

MOST_INTERVALS = 4096
# An interval that needs more passes is cheaper as two. A mesh that the user fixed gets patience.
_BRISK, _PATIENT = 30, 500


def march(
    terms: Terms,
    mesh: Mesh,
    control: Control,
    seeds: Array,
    tolerance: float,
    *,
    like: Point | None = None,
    patient: bool = False,
    lean: bool = False,
) -> Marcher:
    """Return a plan's states and multipliers, shortening each interval that does not contract.

    The iterations start from those of `like`. If `lean`, the costates may be kept at breaks only.
    """
    kind: type[Marcher] = HazardMarcher if terms.flows.is_si else CompartmentMarcher
    if lean and isinstance(like, HazardMarcher):
        kind = LeanHazardMarcher
    while len(mesh) <= MOST_INTERVALS * 2:
        marcher = kind(terms, mesh, _PATIENT if patient else _BRISK)
        marcher.learn_from(like)
        try:
            with np.errstate(all="ignore"):
                marcher.forward(control(mesh.times), seeds, tolerance)
                marcher.backward(tolerance)
        except NoContraction as failure:
            # Trouble that starts here tends to last, so equally long later intervals go as well.
            n, widths = failure.interval, mesh.widths
            ahead = (np.arange(len(mesh)) - n) % len(mesh) <= len(mesh) // 8
            mesh = mesh.split(1 + (ahead & (widths > 0.9 * widths[n])))
            if widths[n] < 1e-8 * terms.horizon:
                break
        else:
            marcher.most_passes = max(marcher.most_passes, 4 * _BRISK)
            return marcher
    raise InputError(
        "The equations change too fast for the mesh to follow. Check the units of the rates, the "
        "controls and the horizon."
    )
