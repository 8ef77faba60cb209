"""The full-space method: IPOPT sees every state, with CasADi's exact sparse derivatives."""

from __future__ import annotations

import dataclasses
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from netcampaign.base.piecewise import Array
from netcampaign.plan.answer import Iterate
from transcribe.integrator.schemes import Scheme
from transcribe.ipopt import drivers
from transcribe.ipopt.symbolic import program_of
from transcribe.nlp import outputs
from transcribe.nlp.equations import Equations, constant
from transcribe.nlp.optimum import Optimum
from transcribe.nlp.reduced import Reduced
from transcribe.nlp.transcription import Transcription

# With a zero block on the diagonal MUMPS delays most pivots, which costs ten times the work.
# A tiny regularisation of the Newton step, not of the NLP, lets it keep its ordering.
_OPTIONS = {
    "perturb_always_cd": "yes",
    "jacobian_regularization_value": 1e-8,
    "jacobian_regularization_exponent": 0.0,
    "mumps_pivtol": 1e-14,
    "mumps_permuting_scaling": 0,
}


class Full:
    """Minimise `f` over `w`: the scaled controls and seeds, the outputs, and the states.

    `g` holds the transcription's scaled rows, the definitions of the outputs, and then the
    collocation equations, interval by interval.

    Attributes
    ----------
    w, f, g : MX
    start : ndarray
    bounds : list of ndarray
        The lower and upper of w, and then those of g.
    """

    def __init__(self, reduced: Reduced) -> None:
        self.reduced, nlp, point = reduced, reduced.nlp, reduced.point
        states = [np.append(point.stages(n), point.state(n + 1)) for n in range(len(point.mesh))]
        parts = [nlp.start, nlp.formulas.outputs(point), *states]
        self.start = np.concatenate(parts)
        self.w = ca.MX.sym("w", len(self.start))
        v, found, *states = ca.vertsplit(self.w, np.cumsum([0, *map(len, parts)]).tolist())

        fixed = nlp.all.copy()
        fixed[nlp.free] = 0
        place = (1 / nlp.scale, (nlp.free, np.arange(len(nlp.free))))
        values = ca.DM(fixed) + constant(sparse.csc_array(place, (len(fixed), len(nlp.free)))) @ v
        levels = ca.reshape(values[: nlp.shut.size], len(nlp.formulas.segments), -1)
        rest = values[nlp.shut.size :]
        rows = _rows(nlp, levels, rest, found)
        implied, defects = _collocation(nlp, levels, rest, states)
        self.f = rows[0]
        self.g = ca.vertcat(
            *ca.vertsplit(rows, [0, 1, rows.numel()])[1:], found - implied, *defects
        )
        zero = np.zeros(len(self.start) - len(nlp.start))
        self.bounds = [
            np.append(nlp.lower, zero - np.inf),
            np.append(nlp.upper, zero + np.inf),
            np.append(np.where(nlp.equal, nlp.most, -np.inf)[1:], zero),
            np.append(nlp.most[1:], zero),
        ]

    def optimum(self, w: Array, multipliers: Array, status: str) -> Optimum:
        """Return the optimum that these unknowns and multipliers of g stand for."""
        nlp = self.reduced.nlp
        v = np.clip(w[: len(nlp.start)], nlp.lower, nlp.upper)
        return self.reduced.optimum(v, np.append(1, multipliers[: len(nlp.most) - 1]), status)

    def _first_duals(self) -> tuple[Array, Array] | None:
        """Add the adjoint, which holds the multipliers of the states, to the rows' own."""
        nlp, point = self.reduced.nlp, self.reduced.point
        if (duals := self.reduced.first_duals()) is None:
            return None
        values = nlp.values(nlp.start, nlp.formulas.outputs(point))
        factors = nlp.multipliers(values, np.append(1, duals[0])).outputs
        outputs.combination(nlp.formulas, point, factors, self.reduced.settings.loose)
        intervals = range(len(point.mesh))
        plain = [
            np.concatenate([point.multipliers(n), point.costate(n + 1)[None]]) for n in intervals
        ]
        mixed = np.einsum("kl,nk...->nl...", np.linalg.inv(_mixing(point.mesh.scheme)), plain)
        rest = np.append(factors, mixed) / nlp.unit
        return np.append(duals[0], rest), np.append(duals[1], 0 * rest)

    def solve(self) -> tuple[Optimum, list[Iterate]]:
        """Let IPOPT solve it."""
        nlp, settings = self.reduced.nlp, self.reduced.settings
        options = settings.ipopt_options(nlp) | _OPTIONS
        options["constr_viol_tol"] = options["acceptable_constr_viol_tol"] = 10 * settings.inner
        # Each state's multiplier is of the order 1/N, and it is their sum that counts.
        for name in ("tol", "acceptable_tol"):
            options[name] /= nlp.formulas.terms.network.n_nodes**0.5
        program = program_of(self.w, self.f, self.g, self.start, self.bounds)
        program = dataclasses.replace(program, duals=self._first_duals(), options=options)
        outcome = drivers.run(settings.driver, program)
        return self.optimum(outcome.v, outcome.multipliers, outcome.status), outcome.history


def _mixing(scheme: Scheme) -> Array:
    """Return the combination of the equations in which each involves the network only once.

    For Gauss and Radau points that is the inverse tableau: the Jacobian gets K times sparser.
    """
    K = len(scheme.c)
    blend = np.eye(K + 1)
    if scheme.c[0] > 0:
        blend[:K, :K] = np.linalg.inv(scheme.a)
        blend[K, :K] = -scheme.b @ blend[:K, :K]
    return blend


def _rows(nlp: Transcription, levels: Any, rest: Any, found: Any) -> Any:
    """Return the scaled rows, from the slots' segments, the seeds and slack, and the outputs."""
    formulas, layout, mesh = nlp.formulas, nlp.layout, nlp.layout.mesh
    C, Q, size = len(formulas.segments), len(formulas.running), formulas.totals.stop

    def along(rows: Any, times: Array, *y: Any) -> Any:
        return rows.function.map(len(times))(ca.DM(times.T), ca.vertcat(*y))

    points, weights = mesh.times.reshape(-1, 1), ca.DM(mesh.weights.ravel())
    segments = levels[:, layout.slot.ravel().tolist()] + ca.DM(layout.shape.reshape(-1, C).T)
    spent = ca.DM(formulas.counted) @ formulas.segments.symbolic(segments)[1] @ weights
    integrals = ca.MX.zeros(len(formulas.integrands))
    if formulas.follows:
        shares = (
            ca.reshape(found[Q:] + ca.DM(nlp.shift[size:]), -1, len(points))
            if found.numel() > Q
            else ca.MX(0, len(points))
        )
    if len(formulas.integrands):
        y = segments, ca.MX.zeros(size, len(points)), shares
        integrals = along(formulas.integrands, points.repeat(integrals.numel(), 1), *y) @ weights
    z = ca.vertcat(rest, found[:Q], spent, integrals) + ca.DM(nlp.shift[:size])
    rows = [formulas.ends.function(0, ca.vertcat(ca.MX.zeros(C), z))]
    if nlp.used.any():
        slots = np.repeat(layout.check_slot, len(layout.mean)).tolist()
        checked = levels[:, slots] + ca.DM(layout.check_shape.reshape(-1, C).T)
        times = layout.check_times.reshape(len(slots), -1)
        values = along(formulas.path, times, checked, ca.repmat(z, 1, len(slots)))
        means = values @ constant(sparse.kron(sparse.eye(len(nlp.used)), layout.mean[:, None]))
        rows.append(ca.vec(means)[np.flatnonzero(nlp.used).tolist()])
    if len(formulas.states):
        y = segments, ca.repmat(z, 1, len(points)), shares
        rows.append(ca.vec(along(formulas.states, points.repeat(len(formulas.states), 1), *y)))
    return ca.vertcat(*rows) * ca.DM(nlp.row_scale)


def _collocation(
    nlp: Transcription, levels: Any, rest: Any, states: list[Any]
) -> tuple[Any, list[Any]]:
    """Return the outputs of the states, and the defects of each interval."""
    formulas, layout, mesh = nlp.formulas, nlp.layout, nlp.layout.mesh
    equations, x = Equations(formulas.terms), rest[: formulas.n_seeds]
    symbols, defects = equations.interval(mesh.scheme, _mixing(mesh.scheme))
    interval, nodes = ca.Function("interval", symbols, [defects]), equations.nodes(x)
    y, found, shares, running = nodes.start(), [], [], 0
    earning = formulas.state_value(mesh) * mesh.weights[..., None]
    for n, rates in enumerate(formulas.terms.flows.rates(mesh.times)):
        Y = ca.reshape(states[n], defects.shape)
        u = formulas.segments.symbolic(
            levels[:, layout.slot[n].tolist()] + ca.DM(layout.shape[n].T)
        )[0]
        found.append(ca.vec(interval(y, Y, u, x, mesh.widths[n], rates.T)))
        y = Y[:, -1]
        if earning.size:
            p = nodes.probabilities(Y[:, :-1])
            shares.append(
                ca.vec(
                    ca.vertcat(*(ca.DM(w).T @ p[c] for c, w in zip(*formulas.tracked, strict=True)))
                )
            )
            running += ca.dot(ca.DM(earning[n].ravel()), shares[-1])
    sums = constant(formulas.weights) @ nodes.reached(y) + ca.DM(formulas.running * 1.0) * running
    return ca.vertcat(sums, *shares * formulas.follows), found
