"""The best reply to a gradient, and what it proves about the distance to the optimum."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from netcampaign.base.piecewise import Array, Piecewise, merge_times, quadrature
from netcampaign.plan.control import Control
from netcampaign.problem.terms import Terms


def reply(terms: Terms, worth: Piecewise) -> tuple[Control, float]:
    """Return the control that maximises the Hamiltonian for this marginal worth, and the price mu.

    It solves ``mu g'(u) = worth`` within the bounds. With a budget, mu makes it spend exactly that.
    """
    if terms.periods is not None:
        means = worth.integrals(terms.periods) / np.diff(terms.periods)[:, None]
        worth = Piecewise.constant(terms.periods, means)
    if terms.fixed_control is not None:
        control = Control.stepwise(terms.spending, [0, terms.horizon], [terms.fixed_control])
        return control, _edge_price(terms, worth, terms.fixed_control)
    if terms.budget is None:
        return Control(worth, terms.spending, priced=True), 1.0
    # Where advertising is worthless or harmful, a budget must be spent all the same.
    shares = terms.groups.fractions
    for floor in (1e-30, 1e-30 - 2 * (worth.values / shares).min()):
        raised = worth.with_values(worth.values + floor * shares)
        control, scale = _spend(terms, Control(raised, terms.spending, priced=True))
        if control.cost >= terms.budget * (1 - 1e-9):
            break
    return control, 1 / scale


def _edge_price(terms: Terms, worth: Piecewise, u: Array) -> float:
    """Return the one-sided price of a budget that is 0, or the most that can be spent."""
    spending = terms.spending
    if terms.budget is None:
        return 1.0
    usable = (spending.upper > 0) & (u.any() | (worth.values > 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        prices = (worth.values / spending.slope(u))[usable]
    return float(prices.min() if u.any() else prices.max(initial=0))


def spend(terms: Terms, control: Control) -> Control:
    """Return `control`, scaled to spend the budget exactly if there is one."""
    if terms.budget is None:
        return control
    if terms.fixed_control is not None:
        return Control.stepwise(terms.spending, [0, terms.horizon], [terms.fixed_control])
    return _spend(terms, control)[0]


def _spend(terms: Terms, control: Control) -> tuple[Control, float]:
    curve, budget = control.curve, terms.budget
    assert budget is not None
    tried: dict[float, Control] = {}

    def miss(log_scale: float) -> float:
        if log_scale not in tried:
            scaled = curve.with_values(curve.values * math.exp(log_scale))
            tried[log_scale] = Control(scaled, control.spending, control.priced)
        ratio = tried[log_scale].cost / budget
        return 0.0 if abs(ratio - 1) < 1e-13 else math.log(max(ratio, 1e-100)) / 2

    # For a quadratic cost with no bound in the way, the first step lands on the root.
    here, step = 0.0, -max(-8.0, min(miss(0.0), 8.0))
    while miss(here) * miss(here + step) > 0 and abs(here) < 150:
        here, step = here + step, math.copysign(min(4 * abs(step), 30), step)
    root = here + step
    if miss(here) * miss(root) < 0:
        root = brentq(miss, here, root, xtol=1e-15, disp=False)
        miss(root)
    return tried[root], math.exp(root)


@dataclass(frozen=True, eq=False)
class Gaps:
    """What the tangent plane at a plan promises beyond the plan itself.

    Attributes
    ----------
    reply : Control
    price : float
        As from `reply`.
    times, weights, parts : ndarray
        A quadrature rule, and what a change of the controls can gain at each.
    control : float
        Their sum, with what an unspent budget is worth. For SI it bounds the true gain.
    seeds : float
        The gain from moving the seeds, in a quadratic model that is nearly flat. It measures how
        far they are from stationary; it proves nothing.
    """

    reply: Control
    price: float
    times: Array
    weights: Array
    parts: Array
    control: float
    seeds: float


def gaps(
    terms: Terms,
    control: Control,
    seeds: Array,
    objective: float,
    worth: Piecewise,
    seed_gradient: Array,
) -> Gaps:
    """Compare a plan with the best reply to its own gradient."""
    best, price = reply(terms, worth)
    breaks = merge_times(
        terms.horizon,
        terms.breaks,
        control.corners,
        best.corners,
        worth.breaks,
        control.curve.breaks,
    )
    times, weights = (part.ravel() for part in quadrature(breaks, len(worth.nodes) + 1))
    u, v = control(times), best(times)
    gain = worth(times) * (v - u)
    if terms.budget is None or terms.fixed_control is None:
        gain -= price * (terms.spending.rate(v) - terms.spending.rate(u))
    parts = weights * gain.sum(axis=1)
    total = parts.sum()
    if terms.budget is not None and terms.fixed_control is None:
        unspent = terms.budget - control.cost
        total += price * unspent if abs(unspent) > 1e-12 * terms.budget else 0.0
    seed_gap = 0.0
    if terms.seeding.fixed is None:
        simplex, flatness = terms.seeding.simplex, 100.0
        move = simplex.project(seeds + flatness * seed_gradient / simplex.price) - seeds
        seed_gap = max(seed_gradient @ move - simplex.price @ move**2 / (2 * flatness), 0.0)
    room = max(1 - objective, 0.0)  # no plan reaches more than everyone
    if total > room:
        parts, total = parts * (room / total), room
    return Gaps(best, price, times, weights, parts, float(total), float(min(seed_gap, room)))


def tangent_gain(seeds: Array, gradient: Array, other: Array) -> Array:
    """Return, per group, the most that SI can gain by moving from `seeds` to `other`.

    Reach is concave in ``y = -log(1 - x)``, so its tangent in y lies above it.
    """
    slope = gradient * (1 - seeds)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(slope > 0, slope * (np.log1p(-seeds) - np.log1p(-other)), 0.0)


def box_gain(terms: Terms, seeds: Array, gradient: Array, low: Array, high: Array) -> float:
    """Bound `tangent_gain` over the seeds between `low` and `high`, by its chord in each group."""
    simplex = terms.seeding.simplex
    at_low, at_high = tangent_gain(seeds, gradient, low), tangent_gain(seeds, gradient, high)
    if not np.isfinite(at_high).all():
        return math.inf
    chord = (at_high - at_low) / np.maximum(high - low, 1e-300)
    return float(at_low.sum() + chord @ (simplex.fill(chord / simplex.price, low, high) - low))


def seed_gain(terms: Terms, seeds: Array, gradient: Array) -> float:
    """Bound what any of the problem's seeds can gain over `seeds`."""
    if terms.seeding.fixed is not None:
        return float(tangent_gain(seeds, gradient, terms.seeding.fixed).sum())
    high = np.minimum(
        terms.seeding.simplex.cap, terms.seeding.simplex.total / terms.seeding.simplex.price
    )
    return box_gain(terms, seeds, gradient, np.zeros_like(high), high)


def proved_bound(
    terms: Terms, objective: float, error: float, seeds: Array, gradient: Array, tol: float
) -> float | None:
    """Return a solver's upper bound, given an `error` that includes the controls' gap.

    There is none outside SI, nor where other seeds might gain more than `tol`.
    """
    gain = max(seed_gain(terms, seeds, gradient), 0.0)
    return objective + error + gain if terms.flows.is_si and gain <= tol else None
