"""The warm start: a few sweeps on a coarse mesh, whose states the NLP then starts from."""

from __future__ import annotations

import itertools

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.base.status import report
from netcampaign.meanfield.optimality import spend
from netcampaign.plan.answer import Plan
from netcampaign.plan.control import Control
from netcampaign.problem.terms import Terms
from transcribe.collocation import schemes
from transcribe.collocation.mesh import first_mesh
from transcribe.condensed.march import march
from transcribe.condensed.marching import Marcher
from transcribe.condensed.sweeps import ROUGHEST, Sweeps

_MOST_ROUNDS, _MOST_CUTS = 60, 20


def warm_up(terms: Terms, plan: Plan, gap: float) -> tuple[Marcher, Array]:
    """Sweep until about `gap` is left to gain.

    Also returns the times at which the mesh had to be cut to keep up with the control.
    """
    mesh, cuts = first_mesh(terms, schemes.gauss(), 2), np.empty(0)
    marcher = march(terms, mesh, *plan, ROUGHEST)
    for _ in range(_MOST_CUTS):
        sweeps = Sweeps(marcher, ROUGHEST, 1e-11)
        for now in itertools.islice(sweeps.rounds(), _MOST_ROUNDS):
            report(f"warming up: objective {now.objective:.7f}")
            if now.left <= gap or marcher.outrun.any():
                break
        outrun = marcher.outrun
        if not sweeps.settle(sweeps.best.tolerance):
            return march(terms, mesh, *plan, ROUGHEST), cuts
        if not outrun.any():
            break
        mesh = marcher.mesh.split(1 + outrun)
        # Not through the multipliers, which mean nothing here.
        curve = Piecewise(marcher.mesh.breaks, mesh.scheme.c, marcher.u)
        cuts, plan = mesh.breaks, Plan(spend(terms, Control(curve, terms.spending)), marcher.seeds)
        marcher = march(terms, mesh, *plan, ROUGHEST)
    return marcher, cuts
