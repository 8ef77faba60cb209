"""Controls that keep to a cap on the spending rate, which acts as a price that varies in time."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from netcampaign.base.errors import Infeasible
from netcampaign.base.piecewise import (
    Array,
    Piecewise,
    gauss_rule,
    lagrange,
    merge_times,
    quadrature,
)
from netcampaign.plan.control import MOST_KINKS, ControlCurve
from netcampaign.problem.data import ProblemData
from netcampaign.problem.spending import Spending

_NODES = gauss_rule(13)[0]
_SCAN = np.linspace(0, 1, 33)
_MOST_PIECES = 2000
# How well the time is found at which a cap starts to bind. The cost errs by its square.
_ON_THE_CAP = 1e-6


def limits(data: ProblemData, times: Array) -> Array:
    """Return the cap at these times. With steps, it is the least in each time's period."""
    cap, periods = data.conditions.cap, data.periods
    assert cap is not None
    if periods is None:
        return cap(times)
    return cap.least(periods)[np.searchsorted(periods[1:-1], times, side="right")]


def spendable(data: ProblemData) -> float:
    """Return the most that can be spent within the cap and the controls' bounds."""
    cap, upper = data.conditions.cap, data.spending.upper
    assert cap is not None
    most = data.spending.rate(upper).sum() if np.isfinite(upper).all() else np.inf
    fine = np.linspace(0, data.horizon, 1025)
    times, weights = quadrature(np.union1d(np.union1d(data.breaks, fine), cap.curve.breaks), 7)
    return float((weights * np.minimum(limits(data, times), most)).sum())


def check_spendable(data: ProblemData) -> None:
    """Refuse a budget that the cap does not let be spent."""
    if data.budget is None or data.conditions.cap is None:
        return
    if data.budget > (most := spendable(data)) * (1 + 1e-9):
        raise Infeasible(
            f"budget {data.budget:g} cannot be spent within max_spending_rate. The nearest "
            f"budget that can is {most * (1 + 1e-11):.10g}. Lower it, or raise max_spending_rate."
        )


def overspending(data: ProblemData, control: ControlCurve) -> float:
    """Return the most by which a control exceeds the cap, as a part of its fastest spending."""
    if data.conditions.cap is None:
        return 0.0
    breaks = merge_times(data.horizon, data.breaks, control.curve.breaks, control.corners)
    times = quadrature(breaks, 24)[0]
    times = times[np.diff(breaks) > 1e-6 * data.horizon]  # jumps are known only so well
    rate = data.spending.rate(control(times)).sum(axis=-1)
    return float((rate - data.conditions.cap(times)).max(initial=0) / (rate.max() or 1))


def capped_cost(data: ProblemData, control: ControlCurve) -> float:
    """Return the cost of `within_cap`, which needs no search for the cap's multiplier.

    At each time it spends what `control` would, or the cap if that is less.
    """

    def excess(times: Array) -> Array:
        return control.spending.rate(control(times)).sum(axis=-1) - limits(data, times)

    assert data.conditions.cap is not None
    own = control.curve.breaks, control.kinks, data.conditions.cap.curve.breaks
    breaks = merge_times(data.horizon, data.breaks, *own)
    with np.errstate(invalid="ignore"):
        if data.periods is None:
            times = breaks[:-1, None] + np.diff(breaks)[:, None] * _SCAN.clip(1e-7, 1 - 1e-7)
            piece, cell = np.nonzero(np.diff(excess(times) > 0, axis=1))
            brackets = times[piece, cell], times[piece, cell + 1]
            binding = _changes(
                lambda t: (t, excess(t)[..., None] > 0), *brackets, _ON_THE_CAP * data.horizon
            )
            breaks = merge_times(data.horizon, breaks, binding)
        times, weights = quadrature(breaks, len(control.curve.nodes) + 4)
        wanted = control.spending.rate(control(times)).sum(axis=-1)
    return float((weights * np.fmin(wanted, limits(data, times))).sum())


def held(control: ControlCurve, values: Array, limit: Array) -> tuple[Array, Array]:
    """Return the controls, (n, M), for values of `control.curve`, held to a limit, (n,).

    The second result is the factor by which the values had to shrink. For a priced control it is
    ``mu / (mu + nu)``, where nu is the cap's multiplier. It is 0 in a blackout.
    """
    spending = control.spending
    if spending.linear and control.priced:
        alike = spending.flat.all() and not spending.lower.any()
        return (_by_merit if alike else _by_bisection)(spending, values, limit)
    u = control.law(values)
    factor = np.where(limit > 0, 1.0, 0.0)
    over = (spending.rate(u).sum(axis=1) > limit) & (limit > 0)
    if over.any():
        wanted, allowed = values[over], limit[over]

        def excess(x: Array) -> Array:
            rate = spending.rate(control.law(wanted * np.exp(x)[:, None])).sum(axis=1)
            return np.log(np.maximum(rate / allowed, 1e-30))

        factor[over] = np.exp(_roots_below_0(excess, len(allowed)))
    return control.law(values * factor[:, None]), factor


def _by_merit(spending: Spending, switching: Array, limit: Array) -> tuple[Array, Array]:
    """With a fixed fee, fill the groups in falling order of switching function per fee."""
    fee = spending.slope(np.ones_like(spending.upper))
    merit = switching / fee
    order = np.argsort(-merit, axis=1, kind="stable")
    ranked = np.take_along_axis(merit, order, 1)
    room = np.where(ranked > 1, (fee * spending.upper)[order], 0)
    wanted = np.cumsum(room, axis=1)
    spent = np.diff(np.minimum(wanted, limit[:, None]), axis=1, prepend=0)
    u = np.empty_like(switching)
    np.put_along_axis(u, order, spent / fee[order], 1)
    marginal = np.where(wanted > limit[:, None], ranked, 1).max(axis=1)
    return spending.clip(u), np.where(limit > 0, 1 / marginal, 0)


def _by_bisection(spending: Spending, switching: Array, limit: Array) -> tuple[Array, Array]:
    """Fees beside other costs make the spending jump with the price, so blend both its sides."""
    most = np.where(spending.flat, limit[:, None] / spending.slope(np.ones_like(switching)), np.inf)

    def at(x: Array) -> tuple[Array, Array]:
        u = np.minimum(spending.best(switching * np.exp(x)[:, None]), most)
        return u, spending.rate(u).sum(axis=1)

    low, high = np.full(len(limit), -70.0), np.zeros(len(limit))
    for _ in range(56):  # to the last bit
        over = at(middle := (low + high) / 2)[1] >= limit
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    (less, below), (more, above) = at(low), at(high)
    part = np.clip((limit - below) / np.maximum(above - below, 1e-200), 0, 1)[:, None]
    return less + part * (more - less), np.where(limit > 0, np.exp(high), 0)


def _roots_below_0(excess: Callable[[Array], Array], n: int) -> Array:
    """Solve n rising equations at once, by secants that fall back on bisection."""
    low, high, x = np.full(n, -np.inf), np.zeros(n), np.zeros(n)
    f = excess(x)
    step, last, before = -f / 2, np.full(n, np.inf), np.full(n, np.inf)
    with np.errstate(all="ignore"):
        for _ in range(150):
            going = (np.abs(f) > 2e-14) & (high - low > 4e-16 * (1 - x))
            if not going.any():
                break
            new = x + step
            sound = (new > np.maximum(low, 2 * high - 30)) & (new < high) & (abs(step) < before / 2)
            new = np.where(sound, new, np.where(np.isinf(low), 2 * high - 1, (low + high) / 2))
            new = np.where(going, new, x)
            found = excess(new)
            step, last, before = found * (new - x) / (f - found), np.abs(new - x), last
            x, f = new, found
            low, high = np.where(f <= 0, x, low), np.where(f >= 0, x, high)
    return x


def within_cap(data: ProblemData, control: ControlCurve) -> ControlCurve:
    """Return `control`, with its curve shrunk at the times when it would spend too fast.

    If it maximises some Hamiltonian, the result maximises that under the cap. With steps,
    `control` must be constant in each period.
    """
    if data.conditions.cap is None:
        return control
    spending, curve, periods = control.spending, control.curve, data.periods
    priced = control.priced and not spending.linear
    levels = spending.thresholds(priced)[:, None]
    if spending.linear:  # filled up to rounding
        levels = levels * (1 - 1e-12)

    def exact(times: Array) -> tuple[Array, Array]:
        """The new curve, and flags that change wherever it has a kink."""
        values = curve(times.ravel())
        u, factor = held(control, values, limits(data, times.ravel()))
        values = u if spending.linear and control.priced else values * factor[:, None]
        flags = np.column_stack(
            [factor < 1, *(values > levels) & (spending.upper > spending.lower)]
        )
        return values.reshape(*times.shape, -1), flags.reshape(*times.shape, -1)

    if periods is not None:
        values = exact((periods[1:] + periods[:-1]) / 2)[0]
        return ControlCurve(Piecewise.constant(periods, values), spending, priced)
    law = spending.best if priced else spending.clip
    fitted = _fit(data, curve, exact, lambda values: spending.rate(law(values)).sum(axis=-1))
    return ControlCurve(fitted, spending, priced)


def _fit(
    data: ProblemData,
    curve: Piecewise,
    exact: Callable[[Array], tuple[Array, Array]],
    rate: Callable[[Array], Array],
) -> Piecewise:
    """Cut pieces at their kinks, or else in half, until polynomials spend as `exact` does."""
    cap, horizon = data.conditions.cap, data.horizon
    assert cap is not None
    margin = 2e-9 * horizon
    # At the very time of a jump, the lower limit holds.
    rising = cap(cap.corners + margin) > cap(cap.corners - margin)
    jumps = cap.corners + np.where(rising, 0.1, -0.1) * margin
    breaks = merge_times(horizon, jumps, curve.breaks, np.linspace(0, horizon, 5))
    start, end = breaks[:-1], breaks[1:]
    starts: list[Array] = []
    pieces, kinks, size = [], [np.empty(0)], 0.0
    while len(start):
        width = (end - start)[:, None]
        inset = np.minimum(margin / width, 0.25)
        scan = inset + (1 - 2 * inset) * _SCAN
        times = start[:, None] + width * np.hstack([np.tile(_NODES, (len(start), 1)), scan])
        values, flags = exact(times)
        times, flags = times[:, len(_NODES) :], flags[:, len(_NODES) :]
        values, wanted = values[:, : len(_NODES)], rate(values[:, len(_NODES) :])
        spent, size = rate(lagrange(_NODES, scan) @ values), max(size, wanted.max())
        error = np.maximum(
            np.abs(spent - wanted).max(axis=1), _peak(spent - np.minimum(cap(times), 2 * size))
        )
        changes = (flags[:, 1:] != flags[:, :-1]).any(axis=2)
        good = error <= size * np.clip(1e-12 * horizon / width[:, 0], 1e-11, 1e-7)
        good |= (width[:, 0] < 4 * margin) | (sum(map(len, starts)) + len(start) > _MOST_PIECES)
        starts.append(start[good])
        pieces.append(values[good])
        piece, cell = np.nonzero(changes & ~good[:, None])
        kinks.append(_changes(exact, times[piece, cell], times[piece, cell + 1], margin / 20))
        smooth = ~good & ~changes.any(axis=1)
        cuts = np.concatenate([kinks[-1], (start + end)[smooth] / 2])
        start, end = np.sort(np.append(start[~good], cuts)), np.sort(np.append(end[~good], cuts))
    start, found = np.concatenate(starts), np.concatenate(kinks)
    order = np.argsort(start)
    corners = merge_times(horizon, jumps, curve.corners, found if len(found) <= MOST_KINKS else [])
    breaks = np.append(start[order], horizon)
    return Piecewise(breaks, _NODES, np.concatenate(pieces)[order], corners[1:-1])


def _peak(samples: Array) -> Array:
    """Return how high each row of evenly spaced samples may rise between two of them."""
    left, middle, right = samples[:, :-2], samples[:, 1:-1], samples[:, 2:]
    bend, tilt = 2 * middle - left - right, right - left
    topped = np.abs(tilt) < 2 * bend
    return np.where(topped, middle + tilt**2 / np.where(topped, 8 * bend, 1), 0).max(axis=1)


def _changes(
    exact: Callable[[Array], tuple[Array, Array]], low: Array, high: Array, precision: float
) -> Array:
    """Return the first time in each bracket at which the flags change."""
    rows = np.arange(len(low))
    while len(low) and (high - low).max() > precision:
        times = low[:, None] + (high - low)[:, None] * _dense(len(low))
        flags = exact(times)[1]
        cell = (flags[:, 1:] != flags[:, :1]).any(axis=2).argmax(axis=1)
        low, high = times[rows, cell], times[rows, cell + 1]
    return (low + high) / 2


@functools.cache
def _dense(brackets: int) -> Array:
    """Few brackets are cut finely, since a pass over a few hundred times costs no more than one."""
    return np.linspace(0, 1, max(4, 128 // brackets) + 1)
