"""The full form: IPOPT sees every state, with exact sparse derivatives."""

from __future__ import annotations

import dataclasses
import time

import casadi as ca
import numpy as np
from scipy import sparse

from netcampaign.base.piecewise import Array
from netcampaign.problem.data import ProblemData
from transcribe.collocation import kkt
from transcribe.collocation.decisions import Decisions
from transcribe.collocation.nlp import Equations, constant, cost_rate
from transcribe.collocation.optimum import Optimum, Settings, barrier_options
from transcribe.collocation.point import Point
from transcribe.collocation.schemes import Scheme
from transcribe.ipopt import drivers
from transcribe.ipopt.program import Program
from transcribe.ipopt.symbolic import program_of

# With a zero block on the diagonal MUMPS delays most pivots, which costs ten times the work.
# A tiny regularisation of the Newton step, not of the NLP, lets it keep its ordering.
FULL_OPTIONS = {
    "perturb_always_cd": "yes",
    "jacobian_regularization_value": 1e-8,
    "jacobian_regularization_exponent": 0.0,
    "mumps_pivtol": 1e-14,
    "mumps_permuting_scaling": 0,
}


def optimise(start: Point, settings: Settings) -> Optimum:
    """Optimise on the mesh of `start`. Its states are taken over, and if warm its multipliers."""
    began = time.perf_counter()
    decisions, intervals = Decisions(start), range(len(start.mesh))
    blend = mixing(start.mesh.scheme)
    states = np.array(
        [np.concatenate([start.stages(n), start.state(n + 1)[None]]) for n in intervals]
    )
    duals = None
    if settings.warm:
        plain = [
            np.concatenate([start.multipliers(n), start.costate(n + 1)[None]]) for n in intervals
        ]
        mixed = np.einsum("kl,nk...->nl...", np.linalg.inv(blend), plain)
        multipliers, bounds = decisions.fit_multipliers(decisions.start, decisions.descent(start))
        duals = np.append(multipliers, mixed), np.append(bounds, np.zeros(states.size))
    program = _program(start.terms, decisions, blend, states, duals, settings)
    if settings.warm and start.stake < 0.01:
        # Near saturation, IPOPT's regularisation would swamp the objective's own curvature.
        program.options["obj_scaling_factor"] = 1 / start.stake
        for name in ("tol", "acceptable_tol", "mu_init"):
            program.options[name] /= start.stake
    setup_time = time.perf_counter() - began
    outcome = drivers.run(settings.driver, program)
    v, found = np.split(outcome.v, [len(decisions.start)])
    multipliers, mixed = np.split(outcome.multipliers, [len(decisions.constraint_lower)])
    unmixed = np.einsum("kl,nk...->nl...", blend, mixed.reshape(states.shape))
    point = _FullPoint(decisions, v, found.reshape(states.shape), unmixed)
    return Optimum(
        point, decisions, dataclasses.replace(outcome, v=v, multipliers=multipliers), setup_time
    )


def mixing(scheme: Scheme) -> Array:
    """Return the combination of the equations in which each involves the network only once.

    For Gauss and Radau points that is the inverse tableau: the Jacobian gets K times sparser.
    """
    K = len(scheme.c)
    blend = np.eye(K + 1)
    if scheme.c[0] > 0:
        blend[:K, :K] = np.linalg.inv(scheme.a)
        blend[K, :K] = -scheme.b @ blend[:K, :K]
    return blend


def _transcribe(
    terms: ProblemData, decisions: Decisions, blend: Array
) -> tuple[ca.MX, ca.MX, ca.MX]:
    """Return the whole NLP: its unknowns, the objective to minimise, and its constraints."""
    mesh, equations, M = decisions.mesh, Equations(terms), len(terms.groups)
    symbols, defects = equations.interval(mesh.scheme, blend)
    interval = ca.Function("interval", symbols, [defects])
    n_free, block = len(decisions.free), defects.numel()
    unknowns = ca.MX.sym("w", n_free + len(mesh) * block)
    v, *states = ca.vertsplit(unknowns, [0, *range(n_free, unknowns.numel() + 1, block)])

    fixed = decisions.all.copy()
    fixed[decisions.free] = 0
    place = sparse.csc_matrix(
        (1 / decisions.scale, (decisions.free, np.arange(n_free))), (len(fixed), n_free)
    )
    values = ca.DM(fixed) + constant(place) @ v
    levels, x = ca.reshape(values[: -equations.n_seeds], M, -1), values[-equations.n_seeds :]

    y, constraints = equations.start(x), []
    for n, rates in enumerate(terms.flows.rates(mesh.times)):
        Y, u = ca.reshape(states[n], defects.shape), levels[:, decisions.slot[n].tolist()]
        constraints.append(ca.vec(interval(y, Y, u, x, mesh.widths[n], rates.T)))
        y = Y[:, -1]
    cost = cost_rate(terms.spending, levels) @ ca.DM(decisions.durations)
    limited = [cost] * decisions.budgeted + [
        ca.dot(ca.DM(decisions.space.row), x)
    ] * decisions.seeded
    scaled = [
        value * float(scale)
        for value, scale in zip(limited, decisions.constraint_scale, strict=True)
    ]
    objective = (cost if terms.budget is None else 0) - equations.reach(y, x)
    return unknowns, objective, ca.vertcat(*scaled, *constraints)


def _program(
    terms: ProblemData,
    decisions: Decisions,
    blend: Array,
    states: Array,
    duals: tuple[Array, Array] | None,
    settings: Settings,
) -> Program:
    options = barrier_options(decisions, settings)
    options["constr_viol_tol"] = options["acceptable_constr_viol_tol"] = 10 * settings.inner
    # Each multiplier is of the order 1/N, and it is their sum that counts.
    options["tol"] /= terms.network.n_nodes**0.5
    options["acceptable_tol"] = 10 * options["tol"]
    unbounded, zero = np.full(states.size, np.inf), np.zeros(states.size)
    bounds = (
        np.append(decisions.lower, -unbounded),
        np.append(decisions.upper, unbounded),
        np.append(decisions.constraint_lower, zero),
        np.append(decisions.constraint_upper, zero),
    )
    start = np.append(decisions.start, states)
    program = program_of(*_transcribe(terms, decisions, blend), start, bounds)
    return dataclasses.replace(program, duals=duals, options=options | FULL_OPTIONS)


class _FullPoint(Point):
    """IPOPT's own states and multipliers, each of shape (n, K + 1, S, N)."""

    def __init__(self, decisions: Decisions, v: Array, states: Array, multipliers: Array) -> None:
        self.terms, self.mesh = terms, mesh = decisions.terms, decisions.mesh
        self.u, self.seeds = decisions.plan(v)
        self._states, self._multipliers = states, multipliers
        groups = terms.groups
        self._start = terms.seeding.start(self.seeds, terms.flows)
        if terms.flows.is_si:
            self._start = np.zeros((1, terms.network.n_nodes))
        found = kkt.lagrangian(self)
        self.reach, self.stage_switching, self.seed_gradient = (
            found.reach,
            found.by_controls,
            found.by_seeds,
        )
        gains = (self._gain(self.state(n), self.costate(n)) for n in range(len(mesh) + 1))
        self.end_switching = terms.effect * np.array(
            [np.bincount(groups.index, gain) for gain in gains]
        )

    def _gain(self, state: Array, costate: Array) -> Array:
        flows = self.terms.flows
        source, target = flows.control
        return costate[0] if flows.is_si else state[source] * (costate[target] - costate[source])

    def state(self, n: int) -> Array:
        return self._states[n - 1, -1] if n else self._start

    def costate(self, n: int) -> Array:
        return self._multipliers[n - 1, -1] if n else self._multipliers[0].sum(axis=0)

    def stages(self, n: int) -> Array:
        return self._states[n, :-1]

    def multipliers(self, n: int) -> Array:
        return self._multipliers[n, :-1]
