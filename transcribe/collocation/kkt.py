"""The check of a point against the CasADi NLP, one interval at a time so that any size fits."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from transcribe.collocation.decisions import Decisions
from transcribe.collocation.nlp import Compiled, Equations, cost_rate
from transcribe.collocation.point import Point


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
    terms, mesh, seeds = point.terms, point.mesh, point.seeds
    equations = Equations(terms)
    symbols, defects = equations.interval(mesh.scheme)
    y0, Y, u, x, *_ = symbols
    nu = ca.MX.sym("nu", *Y.shape)
    slopes = ca.reverse([defects], [y0, Y, u, x], [[nu]])[0]
    interval = Compiled([*symbols, nu], [ca.densify(part) for part in (defects, *slopes)])
    reach, start = equations.reach(y0, x), equations.start(x)
    deadline = Compiled([y0, x], [reach, *(ca.densify(ca.gradient(reach, by)) for by in (y0, x))])
    outset = Compiled([y0, x], [ca.densify(ca.gradient(ca.dot(y0, start), x))])
    rate = cost_rate(terms.spending, u)
    spending = Compiled([u], [rate, ca.gradient(ca.sum2(rate), u)])

    end = point.state(len(mesh))
    (value,), later, by_seeds = deadline(end, seeds)
    rates, columns = terms.flows.rates(mesh.times), (Y.shape[1], -1)
    by_controls, cost_slopes = np.empty_like(point.u), np.empty_like(point.u)
    worst_defects, worst_slopes, cost = [], [], 0.0
    for n in reversed(range(len(mesh))):
        report(f"checking interval {len(mesh) - n} of {len(mesh)} against the CasADi NLP")
        begin, states = point.state(n), np.concatenate([point.stages(n), end[None]])
        multipliers = np.concatenate([point.multipliers(n), point.costate(n + 1)[None]])
        defect, by_y0, by_Y, by_u, by_x = interval(
            begin, states, point.u[n], seeds, mesh.widths[n], rates[n], multipliers
        )
        by_Y = by_Y.reshape(columns)
        by_Y[-1] -= later
        worst_defects.append((np.abs(defect) / np.maximum(np.abs(states.ravel()), 1)).max())
        worst_slopes.append(np.abs(by_Y).sum(axis=1).max())
        by_controls[n] = -by_u.reshape(point.u[n].shape) / mesh.weights[n, :, None]
        spent, cost_slopes[n].flat = spending(point.u[n])
        cost += mesh.weights[n] @ spent
        by_seeds, later, end = by_seeds - by_x, -by_y0, begin
    by_seeds += outset(later, seeds)[0]
    return Lagrangian(
        value, cost, np.max(worst_defects), np.max(worst_slopes), by_controls, cost_slopes, by_seeds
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
