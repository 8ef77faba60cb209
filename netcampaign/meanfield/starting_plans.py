"""Plans from which a solver can start."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.meanfield.capping import check_spendable
from netcampaign.meanfield.optimality import maximiser, seed_gain, tangent_gain
from netcampaign.plan.answer import Plan
from netcampaign.plan.result import Result
from netcampaign.problem.data import ProblemData
from netcampaign.problem.seeding import open_shares


def cold(terms: ProblemData) -> Plan:
    """Return uniform seeds, and the control that would be optimal if nothing spread."""
    check_spendable(terms)
    horizon = terms.horizon
    stake = terms.final_weights + terms.running_scale * terms.weights
    audiences = [
        np.bincount(c.index, stake, len(c.groups))[: len(c.groups)] for c in terms.channels
    ]
    switching = terms.effect * np.concatenate(audiences)
    if terms.budget is None:  # solve g'(u) = switching exp(-effect u T)
        low, high = np.zeros_like(switching), np.full_like(switching, 32.0)
        for _ in range(10):
            middle = (low + high) / 2
            short = (
                terms.effect * horizon * terms.spending.best(switching * np.exp(-middle)) > middle
            )
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        switching = switching * np.exp(-high)
    control, _ = maximiser(terms, Piecewise.constant([0, horizon], switching[None]))
    return Plan(control, terms.seeding.default())


def warm(terms: ProblemData, earlier: Result) -> Plan:
    """Return the plan of another problem's solution, made feasible for this one."""
    if not isinstance(earlier, Result):
        raise InputError(f"warm_start must be a Solution, not a {type(earlier).__name__}.")
    check_spendable(terms)
    theirs = earlier.plan.control
    if len(earlier.seeds) != len(terms.groups):
        raise InputError(
            f"warm_start has {len(earlier.seeds)} groups and the problem {len(terms.groups)}. "
            "Start from a solution with as many groups, or from none."
        )
    if (count := theirs.curve.values.shape[-1]) != len(terms.effect):
        raise InputError(
            f"warm_start has {count} columns of controls and the problem {len(terms.effect)}. "
            "Start from a solution with the same controls, or from none."
        )
    seeding, seeds = terms.seeding, terms.seeding.fixed
    if seeds is None:
        room = open_shares(seeding.initial, terms.groups)
        seeds = seeding.simplex.tidy(earlier.seeds / np.where(room > 0, room, 1))
    if theirs.cost == 0:
        return Plan(cold(terms).control, seeds)
    curve = theirs.curve
    values = terms.spending.slope(terms.spending.clip(theirs(curve.times)))
    if theirs.priced and theirs.spending is terms.spending:
        values = curve.values
    stretch = terms.horizon / earlier.terms.horizon
    breaks = np.append(curve.breaks[:-1] * stretch, terms.horizon)
    control, _ = maximiser(terms, Piecewise(breaks, curve.nodes, values, curve.corners * stretch))
    return Plan(control, seeds)


def other_seeds(terms: ProblemData, seeds: Array, gradient: Array, tol: float) -> list[Array]:
    """Return seeds that may lead to a better local optimum than `seeds`, where there can be one.

    Local optima differ in which groups are filled, so each start fills another group first. Starts
    that the tangent plane shows to be worse are left out.
    """
    simplex = terms.seeding.simplex
    if terms.seeding.fixed is not None or seed_gain(terms, seeds, gradient) <= tol:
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


def near_known(terms: ProblemData, start: Array, optima: list[Array]) -> Callable[[Array], bool]:
    """Return a test for seeds that have come most of the way from `start` to a known optimum."""
    price, known = terms.seeding.simplex.price, np.array(optima)
    near = 0.25 * np.abs(known - start) @ price
    return lambda seeds: bool((np.abs(known - seeds) @ price <= near).any())
