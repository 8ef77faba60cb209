"""The whole collocation NLP under constraints, with every state as an unknown, in CasADi."""

from __future__ import annotations

import dataclasses
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from netcampaign.base.piecewise import Array
from netcampaign.plan.answer import Iterate
from transcribe.collocation.full import FULL_OPTIONS, mixing
from transcribe.collocation.nlp import Equations, constant
from transcribe.collocation.optimum import Settings
from transcribe.condensed.marching import Integrator
from transcribe.constrained.discrete.condensed import Reduced, ipopt_options
from transcribe.constrained.discrete.transcription import Optimum, Transcription
from transcribe.ipopt import drivers
from transcribe.ipopt.symbolic import program_of


class Whole:
    """Minimise `f` over `w`: the scaled controls and seeds, the weighted sums, and the states.

    `g` holds the transcription's scaled rows, the definitions of the sums, and then the collocation
    equations, interval by interval.

    Attributes
    ----------
    w, f, g : MX
    start : ndarray
    bounds : list of ndarray
        The lower and upper of w, and then those of g.
    """

    def __init__(self, nlp: Transcription, integrator: Integrator, settings: Settings) -> None:
        self._reduced, intervals = (
            Reduced(nlp, integrator, settings, None),
            range(len(integrator.mesh)),
        )
        states = [np.append(integrator.stages(n), integrator.state(n + 1)) for n in intervals]
        parts = [nlp.start, self._reduced.sums.values, *states]
        self.start = np.concatenate(parts)
        self.w = ca.MX.sym("w", len(self.start))
        v, sums, *states = ca.vertsplit(self.w, np.cumsum([0, *map(len, parts)]).tolist())

        fixed = nlp.all.copy()
        fixed[nlp.free] = 0
        place = (1 / nlp.scale, (nlp.free, np.arange(len(nlp.free))))
        values = ca.DM(fixed) + constant(sparse.csc_array(place, (len(fixed), len(nlp.free)))) @ v
        levels = ca.reshape(values[: nlp.shut.size], len(nlp.formulas.segments), -1)
        rest = values[nlp.shut.size :]
        rows = _rows(nlp, levels, rest, sums)
        reached, defects = _march(nlp, levels, rest, states)
        self.f = rows[0]
        links = sums - constant(nlp.formulas.weights) @ reached
        self.g = ca.vertcat(*ca.vertsplit(rows, [0, 1, rows.numel()])[1:], links, *defects)
        zero = np.zeros(len(self.start) - len(nlp.start))
        self.bounds = [
            np.append(nlp.lower, zero - np.inf),
            np.append(nlp.upper, zero + np.inf),
            np.append(np.where(nlp.equal, nlp.most, -np.inf)[1:], zero),
            np.append(nlp.most[1:], zero),
        ]

    def optimum(self, w: Array, multipliers: Array, status: str) -> Optimum:
        """Return the optimum that these unknowns and multipliers of g stand for."""
        nlp = self._reduced.nlp
        v = np.clip(w[: len(nlp.start)], nlp.lower, nlp.upper)
        return self._reduced.optimum(v, np.append(1, multipliers[: len(nlp.most) - 1]), status)


def _rows(nlp: Transcription, levels: Any, rest: Any, sums: Any) -> Any:
    """Return the scaled rows, from the slots' portions, the seeds and leeway, and the sums."""
    formulas, layout = nlp.formulas, nlp.layout
    C, path = len(formulas.segments), formulas.path
    spent = formulas.segments.symbolic(levels)[1] @ ca.DM(nlp.durations)
    z = ca.vertcat(rest, sums, ca.DM(formulas.counted) @ spent) + ca.DM(nlp.shift)
    rows = [formulas.ends.function(0, ca.vertcat(ca.MX.zeros(C), z))]
    if nlp.used.any():
        slots = np.repeat(layout.check_slot, len(layout.mean)).tolist()
        segments = levels[:, slots] + ca.DM(layout.check_shape.reshape(-1, C).T)
        times = ca.DM(layout.check_times.reshape(len(slots), -1).T)
        along = path.function.map(len(slots))(
            times, ca.vertcat(segments, ca.repmat(z, 1, len(slots)))
        )
        means = along @ constant(sparse.kron(sparse.eye(len(nlp.used)), layout.mean[:, None]))
        rows.append(ca.vec(means)[np.flatnonzero(nlp.used).tolist()])
    return ca.vertcat(*rows) * ca.DM(nlp.row_scale)


def _march(nlp: Transcription, levels: Any, rest: Any, states: list[Any]) -> tuple[Any, list[Any]]:
    """Return each node's chance of being reached, and the defects of each interval."""
    terms, layout, segments = nlp.formulas.terms, nlp.layout, nlp.formulas.segments
    equations, mesh, x = Equations(terms), layout.mesh, rest[: nlp.formulas.n_seeds]
    symbols, defects = equations.interval(mesh.scheme, mixing(mesh.scheme))
    interval = ca.Function("interval", symbols, [defects])
    y, found = equations.start(x), []
    for n, rates in enumerate(terms.flows.rates(mesh.times)):
        Y = ca.reshape(states[n], defects.shape)
        u = segments.symbolic(levels[:, layout.slot[n].tolist()] + ca.DM(layout.shape[n].T))[0]
        found.append(ca.vec(interval(y, Y, u, x, mesh.widths[n], rates.T)))
        y = Y[:, -1]
    return equations.nodes(x).reached(y), found


def optimise(
    nlp: Transcription, integrator: Integrator, settings: Settings, *_: Any
) -> tuple[Optimum, list[Iterate]]:
    """Give IPOPT the whole NLP, with exact sparse derivatives."""
    whole, options = Whole(nlp, integrator, settings), ipopt_options(nlp, settings)
    options["constr_viol_tol"] = options["acceptable_constr_viol_tol"] = 10 * settings.inner
    # Each state's multiplier is of the order 1/N, and it is their sum that counts.
    options["tol"] /= nlp.formulas.terms.network.n_nodes**0.5
    program = program_of(whole.w, whole.f, whole.g, whole.start, whole.bounds)
    program = dataclasses.replace(program, options=options | FULL_OPTIONS)
    outcome = drivers.run(settings.driver, program)
    return whole.optimum(outcome.v, outcome.multipliers, outcome.status), outcome.history
