"""The control law, which maximises the Hamiltonian, and the Frank-Wolfe gap that it proves."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from netcampaign.base.piecewise import Array, Piecewise, merge_times, quadrature
from netcampaign.base.simplex import Simplex
from netcampaign.meanfield.capping import capped_cost, held, limits, within_cap
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData

# The log of the most by which a curve is scaled to spend a budget.
_FARTHEST = 150.0
# The curvature of the value in the seeds is taken as this part of what is at stake.
_FLAT = 0.01
# The part of a budget by which a control may miss it: rounding, and that of the quadrature.
_SPENT, _SPENT_UNDER_A_CAP = 1e-13, 1e-11


def maximiser(data: ProblemData, switching: Piecewise) -> tuple[ControlCurve, float]:
    """Return the control that maximises the Hamiltonian, and the price mu.

    It solves ``mu g'(u) = switching`` within the bounds. With a budget, mu makes it spend that.
    While a cap binds, its multiplier nu(t) adds to mu.
    """
    control, _, price = _maximiser(data, switching)
    return control, price


def _maximiser(data: ProblemData, switching: Piecewise) -> tuple[ControlCurve, ControlCurve, float]:
    """Return the maximiser, the same before a cap holds it down, and mu."""
    if data.periods is not None:
        means = switching.integrals(data.periods) / np.diff(data.periods)[:, None]
        switching = Piecewise.constant(data.periods, means)
    if data.fixed_control is not None:
        control = ControlCurve.stepwise(data.spending, [0, data.horizon], [data.fixed_control])
        return control, control, _edge_price(data, switching, data.fixed_control)
    if data.budget is None:
        wanted = ControlCurve(switching, data.spending, priced=True)
        return within_cap(data, wanted), wanted, 1.0
    # Where advertising is worthless or harmful, a budget must be spent all the same.
    shares = data.spending.shares
    for floor in (1e-30, 1e-30 - 2 * (switching.values / shares).min()):
        raised = switching.with_values(switching.values + floor * shares)
        control, scale = _spend(data, ControlCurve(raised, data.spending, priced=True))
        # A fixed fee makes the cost jump with the price, so it may pass the budget by.
        if control.cost >= data.budget * (1 - 1e-9) or (data.spending.linear and scale < 1e20):
            break
    wanted = ControlCurve(raised.with_values(raised.values * scale), data.spending, priced=True)
    return control, wanted, 1 / scale


def cap_price(data: ProblemData, switching: Piecewise) -> tuple[float, Piecewise]:
    """Return the gain per unit by which the cap rises at all times, and the same per unit time.

    A blackout stays one, and counts for nothing. Only if it lasts throughout, and the cost has a
    slope at 0, does the first unit of spending have a price.
    """
    best, wanted, price = _maximiser(data, switching)
    times = best.curve.times
    limit, values = limits(data, times.ravel()), wanted.curve(times.ravel())
    added = np.zeros(len(limit))
    if data.fixed_control is None:
        added = price * _surcharge(held(wanted, values, limit)[1])
        if not limit.any() and (first := data.spending.slope(0 * values)).min() > 0:
            added = price * (np.where(wanted.law(values) > 0, values / first, 1).max(axis=1) - 1)
    curve = best.curve.with_values(added.reshape(times.shape))
    return max(float(curve.integrals(np.array([0, data.horizon]))[0]), 0.0), curve


def _surcharge(factor: Array) -> Array:
    """Return nu / mu, from the factor of `held`."""
    return 1 / np.where(factor > 0, factor, 1) - 1


def _edge_price(data: ProblemData, switching: Piecewise, u: Array) -> float:
    """Return the one-sided price of a budget that is 0, or the most that can be spent."""
    spending = data.spending
    if data.budget is None:
        return 1.0
    full = (u > spending.lower).any()
    usable = (spending.upper > spending.lower) & (full | (switching.values > 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        prices = (switching.values / spending.slope(u))[usable]
    return float(prices.min() if full else prices.max(initial=0))


def spend(data: ProblemData, control: ControlCurve) -> ControlCurve:
    """Return `control`, scaled to keep to a cap and to spend a budget exactly."""
    if data.budget is None:
        return within_cap(data, control)
    if data.fixed_control is not None:
        return ControlCurve.stepwise(data.spending, [0, data.horizon], [data.fixed_control])
    return _spend(data, control)[0]


def _spend(data: ProblemData, control: ControlCurve) -> tuple[ControlCurve, float]:
    """Return the control whose curve is scaled to spend the budget, and the scale."""
    curve, budget = control.curve, data.budget
    assert budget is not None
    capped = data.conditions.cap is not None

    @functools.cache
    def scaled(log_scale: float) -> ControlCurve:
        values = curve.values * math.exp(log_scale)
        return ControlCurve(curve.with_values(values), control.spending, control.priced)

    @functools.cache
    def miss(log_scale: float) -> float:
        cost = capped_cost(data, scaled(log_scale)) if capped else scaled(log_scale).cost
        ratio = cost / budget
        close = abs(ratio - 1) < (_SPENT_UNDER_A_CAP if capped else _SPENT)
        return 0.0 if close else math.log(max(ratio, 1e-100)) / 2

    # For a quadratic cost with no bound in the way, the first step lands on the root.
    if capped or miss(root := -max(-8.0, min(miss(0.0), 8.0))):
        root = _root(miss, *_rough_scale(data, control, budget))
    return within_cap(data, scaled(root)), math.exp(root)


def _rough_scale(data: ProblemData, control: ControlCurve, budget: float) -> tuple[float, float]:
    """Return about the log of the scale that spends the budget, and half the elasticity there.

    The cost is taken at fixed times and for many scales at once, which needs no search for kinks.
    """
    breaks = np.union1d(data.breaks, control.curve.breaks)
    count = 1 if data.periods is not None else 2 + 48 // len(breaks)
    times, weights = (part.ravel() for part in quadrature(breaks, count))
    values = control.curve(times)
    limit = np.inf if data.conditions.cap is None else limits(data, times)
    grid = _FARTHEST * np.linspace(-1, 1, 13) ** 3
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(5):
            u = control.law(np.exp(grid)[:, None, None] * values)
            cost = np.fmin(control.spending.rate(u).sum(axis=2), limit) @ weights
            # Where the budget is all that can be spent, the least scale that spends it is meant.
            k = min(max(int((cost < min(budget, cost[-1]) * (1 - 1e-12)).sum()), 1), len(grid) - 1)
            low, high = grid[k - 1 : k + 1]
            grid = np.linspace(low, high, 13)
    below, above = np.log(np.clip(cost[k - 1 : k + 1] / budget, 1e-100, 1e100)) / 2
    slope = float(max((above - below) / (high - low), 1e-9))
    return float(np.clip(low - below / slope, low, high)), slope


def _root(miss: Callable[[float], float], here: float, slope: float) -> float:
    """Return where a rising function is 0, by secants, or else within a bracket."""
    step = -max(-1.0, min(miss(here) / slope, 1.0))
    for _ in range(5):
        if miss(here) == 0 or abs(miss(here + step)) > abs(miss(here)) / 2:
            break
        here, step = here + step, step * miss(here + step) / (miss(here) - miss(here + step))
    if miss(here) == 0:
        return here
    step = math.copysign(max(abs(step), 1e-14), -miss(here))
    while miss(here) * miss(here + step) > 0 and abs(here) < _FARTHEST:
        here, step = here + step, math.copysign(min(8 * abs(step), 30), step)
    root = here + step
    if miss(here) * miss(root) < 0:
        root = brentq(miss, here, root, xtol=1e-15, disp=False)
        miss(root)
    return root


@dataclass(frozen=True, eq=False)
class Gaps:
    """What the tangent plane at a plan promises beyond the plan itself.

    Attributes
    ----------
    maximiser : ControlCurve
    price : float
        As from `maximiser`.
    times, weights, parts : ndarray
        A quadrature rule, and what a change of the controls can gain at each.
    own, best, switching : ndarray, shape (len(times), M)
        The plan's controls, the maximiser's, and the switching function.
    prices : ndarray
        The price of spending at each time: mu, plus the multiplier of a cap.
    control : float
        Their sum, with what an unspent budget is worth. For SI it bounds the true gain.
    seeds : float
        The gain from moving the seeds, in a quadratic model that is nearly flat. It measures how
        far they are from stationary; it proves nothing.
    """

    maximiser: ControlCurve
    price: float
    times: Array
    weights: Array
    parts: Array
    own: Array
    best: Array
    switching: Array
    prices: Array
    control: float
    seeds: float


def gaps(
    data: ProblemData,
    control: ControlCurve,
    seeds: Array,
    objective: float,
    switching: Piecewise,
    seed_gradient: Array,
) -> Gaps:
    """Compare a plan with the maximiser of its own Hamiltonian.

    With floors or a target, `switching` and `seed_gradient` are those of the Lagrangian.
    """
    best, wanted, price = _maximiser(data, switching)
    breaks = merge_times(
        data.horizon,
        data.breaks,
        control.corners,
        best.corners,
        switching.breaks,
        control.curve.breaks,
        best.curve.breaks,
    )
    times, weights = (part.ravel() for part in quadrature(breaks, len(switching.nodes) + 1))
    u, values = control(times), switching(times)
    prices, rounding = np.full(len(times), price), 0.0
    capped = data.conditions.cap is not None and data.fixed_control is None
    if capped:
        limit = limits(data, times)
        v, factor = held(wanted, wanted.curve(times), limit)
        prices += price * _surcharge(factor)
    else:
        v = best(times)
    gain = (values * (v - u)).sum(axis=1)
    if data.budget is None or data.fixed_control is None:
        more = (data.spending.rate(v) - data.spending.rate(u)).sum(axis=1)
        if capped:  # a plan that is on the cap but for rounding counts as on it
            rounding = (prices - price) * more * (np.abs(more) < 1e-9 * limit)
        gain -= price * more + rounding
    parts = weights * gain
    total = parts.sum()
    if data.budget is not None and data.fixed_control is None:
        unspent = data.budget - control.cost
        total += (
            price * unspent if abs(unspent) > (1e-9 if capped else 1e-12) * data.budget else 0.0
        )
    by_seeds = 0.0
    if data.seeding.fixed is None:
        by_seeds = seed_gap(data.seeding.simplex, seeds, seed_gradient, data.value_scale)
    room = max(data.most_value - objective, 0.0)
    if data.conditions:  # the plan itself may break them, and the weights need not sum to 1
        room = math.inf
    if total > room:
        parts, total = parts * (room / total), room
    return Gaps(
        best,
        price,
        times,
        weights,
        parts,
        u,
        v,
        values,
        prices,
        float(total),
        float(min(by_seeds, room)),
    )


def seed_gap(simplex: Simplex, seeds: Array, gradient: Array, stake: float) -> float:
    """Return the gain from moving the seeds, in a quadratic model that is nearly flat."""
    curvature = _FLAT * max(stake, 1e-12)
    move = simplex.project(seeds + gradient / (curvature * simplex.price)) - seeds
    return max(float(gradient @ move - curvature * simplex.price @ move**2 / 2), 0.0)


def tangent_gain(seeds: Array, gradient: Array, other: Array) -> Array:
    """Return, per group, the most that SI can gain by moving from `seeds` to `other`.

    Reach is concave in ``y = -log(1 - x)``, so its tangent in y lies above it.
    """
    slope = gradient * (1 - seeds)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(slope > 0, slope * (np.log1p(-seeds) - np.log1p(-other)), 0.0)


def box_gain(data: ProblemData, seeds: Array, gradient: Array, low: Array, high: Array) -> float:
    """Bound `tangent_gain` over the seeds between `low` and `high`, by its chord in each group."""
    simplex = data.seeding.simplex
    at_low, at_high = tangent_gain(seeds, gradient, low), tangent_gain(seeds, gradient, high)
    if not np.isfinite(at_high).all():
        return math.inf
    chord = (at_high - at_low) / np.maximum(high - low, 1e-300)
    return float(at_low.sum() + chord @ (simplex.fill(chord / simplex.price, low, high) - low))


def seed_gain(data: ProblemData, seeds: Array, gradient: Array) -> float:
    """Bound what any of the problem's seeds can gain over `seeds`."""
    if data.seeding.fixed is not None:
        return float(tangent_gain(seeds, gradient, data.seeding.fixed).sum())
    high = np.minimum(
        data.seeding.simplex.cap, data.seeding.simplex.total / data.seeding.simplex.price
    )
    return box_gain(data, seeds, gradient, np.zeros_like(high), high)


def proved_bound(
    data: ProblemData, objective: float, error: float, seeds: Array, gradient: Array, tol: float
) -> float | None:
    """Return a solver's upper bound, given an `error` that includes the controls' gap.

    There is none outside SI, nor where other seeds might gain more than `tol`.
    """
    gain = max(seed_gain(data, seeds, gradient), 0.0)
    return objective + error + gain if data.flows.is_si and gain <= tol else None
