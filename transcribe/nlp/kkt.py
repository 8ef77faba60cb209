"""The Karush-Kuhn-Tucker conditions, checked by CasADi interval by interval, so any size fits."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from transcribe.integrator.base import Integrator
from transcribe.ipopt.symbolic import Compiled
from transcribe.nlp.derivatives import derivatives
from transcribe.nlp.equations import control_maps
from transcribe.nlp.optimum import Optimum
from transcribe.nlp.segments import Segments


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """What CasADi finds for ``value - multipliers . defects`` at an integrator's states.

    Attributes
    ----------
    value : float
    defect : float
        The largest defect, relative to the state where that exceeds 1.
    by_states : float
        The derivative by the states, summed over nodes, at the point where that is largest.
    by_controls : ndarray, shape (n, K, M)
        Per unit time.
    by_seeds : ndarray, shape (S,)
    """

    value: float
    defect: float
    by_states: float
    by_controls: Array
    by_seeds: Array


def lagrangian(point: Integrator) -> Lagrangian:
    """Differentiate the NLP's Lagrangian by CasADi's reverse mode, backwards in time."""
    terms, mesh, seeding, flows = point.terms, point.mesh, point.terms.seeding, point.terms.flows
    nodes = derivatives(flows, mesh.scheme, terms.network.n_nodes, point.running is not None)
    first = seeding.start(0 * point.seeds, flows), seeding.open * point.seeds.take(seeding.index)
    pairs = [
        flows.layers[flows.layer[r]].matrices()[:: -1 if flows.outgoing[r] else 1]
        for r, _ in nodes.sides
    ]
    links, maps = [pair[k] for k in (0, 1) for pair in pairs], control_maps(terms).values()

    end = point.state(len(mesh))
    earned, later, by_seeded = nodes.deadline(*first, end, point.weights.final)
    value, by_controls = earned.sum(), np.zeros_like(point.u)
    worst_defects, worst_slopes = [], []
    for n, rates in reversed(list(enumerate(flows.rates(mesh.times)))):
        report(f"checking interval {len(mesh) - n} of {len(mesh)} against the CasADi NLP")
        Y = np.concatenate([point.stages(n), end[None]])
        nu = np.concatenate([point.multipliers(n), point.costate(n + 1)[None]])
        added = ((m @ point.u[n].T).T.take(flows.classes, axis=1) for m in maps)
        given, end = (mesh.widths[n], rates, *first, Y, nu, *added), point.state(n)
        # The network is linear: A carries what is sent forwards, and A.T the derivatives back.
        carried = [(a @ sent.T).T for a, sent in zip(links, nodes.outward(*given), strict=True)]
        found = nodes.inward(*given, end, later, *carried, *_earning(point, n))
        defect, by_Y, later, by_x = found[:4]
        defect /= np.maximum(np.abs(Y, out=Y), 1, out=Y).reshape(defect.shape)
        worst_defects.append(np.abs(defect, out=defect).max())
        worst_slopes.append(np.abs(by_Y, out=by_Y).reshape(len(Y), -1).sum(axis=1).max())
        for m, by_added in zip(maps, found[4:], strict=False):
            by_controls[n] += np.array([np.bincount(flows.classes, row) for row in by_added]) @ m
        value += sum(part.sum() for part in found[4 + len(maps) :])
        by_seeded += by_x
        del Y, nu, given, carried, found, defect, by_Y, by_added  # to make room for the next
    by_seeded += nodes.outset(*first, later)[0]
    by_controls /= mesh.weights[..., None]
    by_seeds = seeding.by_variable(by_seeded[0])
    return Lagrangian(value, max(worst_defects), max(worst_slopes), by_controls, by_seeds)


def _earning(point: Integrator, n: int) -> Array:
    """Return what each node's states earn at the points of interval n: (C, K, N), or nothing."""
    if point.running is None:
        return np.empty(0)
    states, weights = point.weights.shares
    own = np.arange(point.terms.flows.n_states)[:, None, None] == states
    return (own * point.running[n] * point.mesh.weights[n, :, None]) @ weights


def _cost_slopes(segments: Segments, levels: Array) -> Array:
    p = ca.MX.sym("p", *levels.T.shape)
    rates = segments.symbolic(p)[1]
    slopes = ca.reverse([rates], [p], [[ca.MX.ones(rates.shape)]])[0][0]
    return Compiled([p], [ca.densify(slopes)])(levels)[0].reshape(levels.shape)


def residual(optimum: Optimum) -> float:
    """Return the largest violation that CasADi finds of the NLP's first-order conditions.

    The states' part is with the Lagrangian's weights. The rest is in IPOPT's scaling: the projected
    gradient, each row's violation, and complementarity.
    """
    nlp, values, scaled, v = optimum.nlp, optimum.values, optimum.scaled, optimum.v
    found, segments = lagrangian(optimum.point), nlp.formulas.segments
    slopes = _cost_slopes(segments, values.levels)
    slope = nlp.lagrangian_slope(values, scaled, found.by_controls, found.by_seeds, slopes)
    slack = nlp.most - values.rows
    rows = np.where(nlp.equal, slack, np.minimum(slack, scaled))[1:]
    claimed = optimum.multipliers.outputs @ values.outputs
    states = found.defect, found.by_states / nlp.unit, (found.value - claimed) / nlp.unit
    moves = np.clip(v - slope, nlp.lower, nlp.upper) - v
    return float(np.abs(np.concatenate([states, moves, rows])).max())
