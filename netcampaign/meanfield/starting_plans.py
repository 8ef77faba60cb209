"""Plans from which a solver can start."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.meanfield.capping import check_spendable
from netcampaign.meanfield.optimality import maximiser, seed_gain, tangent_gain
from netcampaign.plan.answer import Plan
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.result import Result
from netcampaign.problem.data import ProblemData
from netcampaign.problem.seeding import open_shares


def cold(data: ProblemData) -> Plan:
    """Return uniform seeds, and the control that would be optimal if nothing spread."""
    check_spendable(data)
    horizon = data.horizon
    stake = data.final_weights + data.running_scale * data.weights
    audiences = [np.bincount(c.index, stake, len(c.groups))[: len(c.groups)] for c in data.channels]
    switching = data.effect * np.concatenate(audiences)
    if data.budget is None:  # solve g'(u) = switching exp(-effect u T)
        low, high = np.zeros_like(switching), np.full_like(switching, 32.0)
        for _ in range(10):
            middle = (low + high) / 2
            short = data.effect * horizon * data.spending.best(switching * np.exp(-middle)) > middle
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        switching = switching * np.exp(-high)
    control, _ = maximiser(data, Piecewise.constant([0, horizon], switching[None]))
    return Plan(control, data.seeding.default())


def warm(data: ProblemData, earlier: Result) -> Plan:
    """Return the plan of another problem's solution, made feasible for this one."""
    if not isinstance(earlier, Result):
        raise InputError(f"warm_start must be a Solution, not a {type(earlier).__name__}.")
    check_spendable(data)
    theirs = earlier.plan.control
    if len(earlier.seeds) != len(data.groups):
        raise InputError(
            f"warm_start has {len(earlier.seeds)} groups and the problem {len(data.groups)}. "
            "Start from a solution with as many groups, or from none."
        )
    if (count := theirs.curve.values.shape[-1]) != len(data.effect):
        raise InputError(
            f"warm_start has {count} columns of controls and the problem {len(data.effect)}. "
            "Start from a solution with the same controls, or from none."
        )
    seeding, seeds = data.seeding, data.seeding.fixed
    if seeds is None:
        room = open_shares(seeding.initial, data.groups)
        seeds = seeding.simplex.tidy(earlier.seeds / np.where(room > 0, room, 1))
    if data.spending.free.any():  # no price says anything of such a control
        curve = theirs.curve.with_values(theirs(theirs.curve.times))
        stretched = curve.scaled(data.horizon / earlier.terms.horizon, 1.0, data.horizon)
        return Plan(ControlCurve(stretched, data.spending), seeds)
    if theirs.cost == 0:
        return Plan(cold(data).control, seeds)
    curve = theirs.curve
    values = data.spending.slope(data.spending.clip(theirs(curve.times)))
    if theirs.priced and theirs.spending is data.spending:
        values = curve.values
    stretch = data.horizon / earlier.terms.horizon
    breaks = np.append(curve.breaks[:-1] * stretch, data.horizon)
    control, _ = maximiser(data, Piecewise(breaks, curve.nodes, values, curve.corners * stretch))
    return Plan(control, seeds)


def other_seeds(data: ProblemData, seeds: Array, gradient: Array, tol: float) -> list[Array]:
    """Return seeds that may lead to a better local optimum than `seeds`, where there can be one.

    Local optima differ in which groups are filled, so each start fills another group first. Starts
    that the tangent plane shows to be worse are left out.
    """
    simplex = data.seeding.simplex
    if data.seeding.fixed is not None or seed_gain(data, seeds, gradient) <= tol:
        return []
    merit = gradient / simplex.price
    ranked = [m for m in np.argsort(-merit * (1 - seeds), kind="stable") if simplex.cap[m] > 0]
    groups = np.arange(len(seeds))
    starts = [
        simplex.project(2.0 * (groups == m)) for m in (ranked if len(ranked) <= 12 else ranked[:4])
    ]
    starts += [simplex.fill(order) for order in (merit, -merit, groups, -groups)]
    kept = [seeds]
    for start in starts:
        new = all(np.abs(start - other).max() > 1e-6 for other in kept)
        if new and tangent_gain(seeds, gradient, start).sum() > tol:
            kept.append(start)
    return kept[1:]


def near_known(data: ProblemData, start: Array, optima: list[Array]) -> Callable[[Array], bool]:
    """Return a test for seeds that have come most of the way from `start` to a known optimum."""
    price, known = data.seeding.simplex.price, np.array(optima)
    near = 0.25 * np.abs(known - start) @ price
    return lambda seeds: bool((np.abs(known - seeds) @ price <= near).any())
