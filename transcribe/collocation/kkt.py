"""The check of a point against the CasADi NLP, one interval at a time so that any size fits."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from transcribe.collocation.decisions import Decisions
from transcribe.collocation.derivatives import derivatives
from transcribe.collocation.nlp import cost_rate
from transcribe.collocation.point import Point
from transcribe.ipopt.symbolic import Compiled


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """What CasADi finds for ``reach - multipliers . defects`` at a point.

    Attributes
    ----------
    reach, cost : float
    defect : float
        The largest defect, relative to the state where that exceeds 1.
    by_states : float
        The derivative by the states, summed over nodes, at the point where that is largest.
    by_controls, cost_slopes : ndarray, shape (n, K, M)
        Per unit time.
    by_seeds : ndarray, shape (M,)
    """

    reach: float
    cost: float
    defect: float
    by_states: float
    by_controls: Array
    cost_slopes: Array
    by_seeds: Array


def lagrangian(point: Point) -> Lagrangian:
    """Differentiate the NLP's Lagrangian by CasADi's reverse mode, backwards in time."""
    terms, mesh, seeding, flows = point.terms, point.mesh, point.terms.seeding, point.terms.flows
    nodes, group = derivatives(flows, mesh.scheme, terms.network.n_nodes), terms.groups.index
    first = seeding.start(0 * point.seeds, flows), seeding.open * point.seeds.take(seeding.index)
    A = terms.network.adjacency
    links = [A.T if flows.outgoing[r] else A for r in np.flatnonzero(flows.contact)]
    links += [matrix.T for matrix in links]
    u = ca.MX.sym("u", len(terms.groups), len(mesh.scheme.c))
    rate = cost_rate(terms.spending, u)
    spending = Compiled([u], [rate, ca.gradient(ca.sum2(rate), u)])

    end = point.state(len(mesh))
    reached, later, by_seeded = nodes.deadline(*first, end, terms.final_weights)
    by_controls, cost_slopes = np.empty_like(point.u), np.empty_like(point.u)
    worst_defects, worst_slopes, cost = [], [], 0.0
    for n, rates in reversed(list(enumerate(flows.rates(mesh.times)))):
        report(f"checking interval {len(mesh) - n} of {len(mesh)} against the CasADi NLP")
        Y = np.concatenate([point.stages(n), end[None]])
        nu = np.concatenate([point.multipliers(n), point.costate(n + 1)[None]])
        given, end = (mesh.widths[n], rates, *first, Y, nu), point.state(n)
        # The network is linear: A carries the voices forwards, and A.T their derivatives back.
        carried = [(a @ sent.T).T for a, sent in zip(links, nodes.outward(*given), strict=True)]
        push = (terms.effect * point.u[n]).take(group, axis=1)
        defect, by_Y, later, by_push, by_x = nodes.inward(*given, end, push, later, *carried)
        defect /= np.maximum(np.abs(Y, out=Y), 1, out=Y).reshape(defect.shape)
        worst_defects.append(np.abs(defect, out=defect).max())
        worst_slopes.append(np.abs(by_Y, out=by_Y).reshape(len(Y), -1).sum(axis=1).max())
        by_controls[n] = [terms.effect * np.bincount(group, row, u.shape[0]) for row in by_push]
        spent, cost_slopes[n].flat = spending(point.u[n])
        cost += mesh.weights[n] @ spent
        by_seeded += by_x
        del Y, nu, given, carried, push, defect, by_Y, by_push  # to make room for the next
    by_seeded += nodes.outset(*first, later)[0]
    return Lagrangian(
        reached.sum(),
        cost,
        np.max(worst_defects),
        np.max(worst_slopes),
        by_controls / mesh.weights[..., None],
        cost_slopes,
        seeding.by_variable(by_seeded[0]),
    )


def residual(point: Point, decisions: Decisions, v: Array, multipliers: Array) -> float:
    """Return the largest violation of the NLP's first-order conditions.

    For controls and seeds that is the projected gradient in IPOPT's scaling, which covers the
    signs of the bounds' multipliers and complementarity.
    """
    found, terms = lagrangian(point), point.terms
    budgeted, seeded = decisions.budgeted, decisions.seeded
    unscaled = multipliers * decisions.constraint_scale
    price = unscaled[0] if budgeted else float(terms.budget is None)
    by_seeds = unscaled[-1] * decisions.space.row - found.by_seeds if seeded else -found.by_seeds
    gradient = decisions.pull_back(
        price * found.cost_slopes - found.by_controls, by_seeds, point.seeds
    )
    moves = np.clip(v - gradient, decisions.lower, decisions.upper) - v
    parts = [found.defect, found.by_states, found.reach - point.reach, np.abs(moves).max(initial=0)]
    if budgeted:
        parts.append((found.cost - terms.budget) * decisions.constraint_scale[0])  # type: ignore[operator]
    if seeded:
        parts.append(decisions.space.row @ point.seeds - decisions.space.most)
    return float(np.abs(parts).max())
