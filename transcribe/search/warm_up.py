"""The warm start: a few sweeps on a coarse mesh, whose states the NLP then starts from."""

from __future__ import annotations

import itertools

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.base.status import report
from netcampaign.meanfield.optimality import spend
from netcampaign.plan.answer import Plan
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from transcribe.collocation import schemes
from transcribe.collocation.mesh import first_mesh
from transcribe.condensed.march import integrate
from transcribe.condensed.marching import Integrator
from transcribe.condensed.sweeps import ROUGHEST, Sweeps

_MOST_ROUNDS, _MOST_CUTS = 60, 20


def warm_up(terms: ProblemData, plan: Plan, gap: float) -> tuple[Integrator, Array]:
    """Sweep until about `gap` is left to gain.

    Also returns the times at which the mesh had to be cut to keep up with the control.
    """
    mesh, cuts = first_mesh(terms, schemes.gauss(), 2), np.empty(0)
    integrator = integrate(terms, mesh, *plan, ROUGHEST)
    for _ in range(_MOST_CUTS):
        sweeps = Sweeps(integrator, ROUGHEST, 1e-11)
        for now in itertools.islice(sweeps.rounds(), _MOST_ROUNDS):
            report(f"warming up: objective {now.objective:.7f}")
            if now.left <= gap or integrator.outrun.any():
                break
        outrun = integrator.outrun
        if not sweeps.settle(sweeps.best.tolerance):
            return integrate(terms, mesh, *plan, ROUGHEST), cuts
        if not outrun.any():
            break
        mesh = integrator.mesh.split(1 + outrun)
        # Not through the multipliers, which mean nothing here.
        curve = Piecewise(integrator.mesh.breaks, mesh.scheme.c, integrator.u)
        cuts, plan = (
            mesh.breaks,
            Plan(spend(terms, ControlCurve(curve, terms.spending)), integrator.seeds),
        )
        integrator = integrate(terms, mesh, *plan, ROUGHEST)
    return integrator, cuts
