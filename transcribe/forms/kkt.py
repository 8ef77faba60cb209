"""The Karush-Kuhn-Tucker conditions of the whole NLP, as CasADi evaluates them.

For a large network it goes interval by interval and block by block, so any size fits.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from netcampaign.dynamics.formulas import formulas_of
from transcribe.forms.blocks import derivatives
from transcribe.forms.optimum import Optimum
from transcribe.integrator.base import Integrator
from transcribe.ipopt.program import Program

# The nodes in a block: so few that its work fits in the cache, and fewer for a small network.
_BLOCK, _SMALL_BLOCK = 512, 64


def _residual(
    v: Array,
    slope: Array,
    bounds: tuple[Array, Array],
    g: Array,
    multipliers: Array,
    limits: tuple[Array, Array],
) -> float:
    """Return the largest of the projected gradient, the violations and complementarity."""
    moves = np.clip(v - slope, *bounds) - v
    rows = np.clip(g + multipliers, *limits) - g
    return float(np.abs(np.append(moves, rows)).max(initial=0))


def of_program(program: Program, x: Array, multipliers: Array) -> float:
    """Return the residual of a program that holds every state, in IPOPT's scaling."""
    assert program.scaling is not None
    scaled, (of_x, of_f, of_g) = program.scaled(), program.scaling
    w, duals = x * of_x, multipliers * of_f / of_g
    slope = scaled.lagrangian_gradient(w, duals)
    limits = scaled.constraint_lower, scaled.constraint_upper
    return _residual(w, slope, (scaled.lower, scaled.upper), scaled.constraints(w), duals, limits)


def of_decisions(optimum: Optimum, slope: Array | None = None) -> float:
    """Return the residual in the decisions and the rows, given the Lagrangian's gradient."""
    layout, constraints, (of_v, of_f, of_g) = optimum.layout, optimum.constraints, optimum.scaling
    return _residual(
        optimum.v * of_v,
        (optimum.gradient if slope is None else slope) * of_f / of_v,
        (layout.lower * of_v, layout.upper * of_v),
        optimum.values.g * of_g,
        optimum.multipliers * of_f / of_g,
        (constraints.lower * of_g, constraints.upper * of_g),
    )


def of_network(optimum: Optimum) -> float:
    """Return the residual of a point whose states and multipliers come from the integrator."""
    layout, integrator, of_f = optimum.layout, optimum.integrator, optimum.scaling.objective
    assert integrator is not None
    found, direct = lagrangian(integrator), optimum.sensitivities
    slope = -direct.by_v - layout.pull_back(found.by_controls, found.by_seeds)
    scalars = slice(len(slope) - len(layout.split(slope)[2]), None)
    slope[scalars] = optimum.gradient[scalars]
    decisions = of_decisions(optimum, slope)
    claimed = direct.by_sums @ optimum.outputs.sums + np.vdot(
        direct.by_shares, optimum.outputs.shares
    )
    return max(decisions, found.defect, found.by_states * of_f, abs(found.value - claimed) * of_f)


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """What CasADi finds for ``value - multipliers . defects`` at an integrator's states.

    Attributes
    ----------
    value : float
    defect : float
        The largest defect, relative to the state where that exceeds 1.
    by_states : float
        What the derivative by the states could be worth, at the point where that is largest.
    by_controls : ndarray, shape (n, K, M)
        Per unit time.
    by_seeds : ndarray, shape (S,)
    """

    value: float
    defect: float
    by_states: float
    by_controls: Array
    by_seeds: Array


def lagrangian(integrator: Integrator) -> Lagrangian:
    """Differentiate the NLP's Lagrangian by CasADi's reverse mode, backwards in time."""
    data, mesh = integrator.data, integrator.mesh
    flows, size = data.flows, data.network.n_nodes
    formulas = formulas_of(flows)
    earns = data.state_value is not None or bool(integrator.shares.size)
    block = _SMALL_BLOCK if size <= _BLOCK // 2 else _BLOCK
    nodes = derivatives(
        formulas, mesh.scheme, block, hazards=flows.is_si, earns=earns, factors=flows.varies_by_node
    )
    pairs = [flows.layers[item.layer].matrices() for item in formulas.sums]
    forwards = [pair[item.outgoing] for pair, item in zip(pairs, formulas.sums, strict=True)]
    backwards = [pair[not item.outgoing] for pair, item in zip(pairs, formulas.sums, strict=True)]
    first = data.seeding.start(integrator.seeds, flows)
    w = integrator.weights.running * data.value_factor * data.weights
    factors = np.empty((0, size))
    if flows.varies_by_node:
        factors = np.array([np.ones(size) if f is None else f for f in flows.factors])

    end = integrator.state(len(mesh))
    earned, later, by_first = nodes.deadline(first, end, integrator.final_worth())
    value, defect, by_states = earned.sum(), 0.0, 0.0
    by_controls = np.zeros_like(integrator.u)
    for n in reversed(range(len(mesh))):
        report(f"checking interval {len(mesh) - n} of {len(mesh)} against the CasADi NLP")
        Y = np.concatenate([integrator.stages(n), end[None]]).swapaxes(0, 1)
        nu = np.concatenate([integrator.multipliers(n), integrator.costate(n + 1)[None]])
        v = [action.rate(integrator.u[n]).take(flows.classes, axis=1) for action in flows.actions]
        times = mesh.times[n]
        given = (
            mesh.widths[n],
            times,
            flows.rates(times),
            first,
            Y,
            nu.swapaxes(0, 1),
            w,
            factors,
            *v,
        )
        received = _carried(forwards, nodes.send(*given))
        pulls = _carried(backwards, nodes.listen(*given, *received))
        end = integrator.state(n)
        earning = _earning(integrator, n) if earns else np.empty((0, size))
        found = nodes.interval(*given, *received, *pulls, end, later, earning)
        earned, defects, by_Y, later, through_first, *by_v = found

        value += earned.sum()
        by_first += through_first
        sizes = np.maximum(np.abs(Y), 1)
        defect = max(defect, (np.abs(defects).reshape(Y.shape) / sizes).max())
        by_states = max(by_states, np.abs(by_Y).reshape(Y.shape).sum(axis=(0, 2)).max())
        for action, slope in zip(flows.actions, by_v, strict=True):
            by_class = np.array([np.bincount(flows.classes, row) for row in slope])
            np.add.at(by_controls[n].T, action.column, (action.gain * by_class).T)
        del Y, nu, v, given, received, pulls, found, defects, by_Y, by_v, sizes  # room for the next
    by_first += nodes.outset(first, later)[0]
    by_seeds = data.seeding.by_variable(by_first[flows.seeded] - by_first[0])
    by_controls /= mesh.weights[..., None]
    return Lagrangian(value, defect, by_states, by_controls, by_seeds)


def _carried(matrices: list[Array], values: list[Array]) -> list[Array]:
    return [(A @ part.T).T for A, part in zip(matrices, values, strict=True)]


def _earning(integrator: Integrator, n: int) -> Array:
    """Return what each node's states earn at the points of interval n, shape (C, K, N)."""
    data, mesh = integrator.data, integrator.mesh
    earning = np.zeros((data.flows.n_states, len(mesh.scheme.c), len(data.weights)))
    if data.state_value is not None:
        worth = integrator.weights.running * data.state_value(mesh.times[n])
        earning += worth.T[..., None] * data.weights
    for q, (state, weights) in enumerate(zip(*integrator.tracked, strict=True)):
        earning[state] += np.outer(integrator.density[n, :, q], weights)
    return earning * mesh.weights[n, :, None]
