"""Other seeds, from which a better local optimum might be reached, screened by sweeps."""

from __future__ import annotations

import itertools

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from netcampaign.meanfield import starting_plans
from netcampaign.meanfield.optimality import tangent_gain
from netcampaign.plan.answer import Plan
from netcampaign.problem.simplex import Simplex
from transcribe.collocation.optimum import Settings
from transcribe.collocation.point import Point
from transcribe.condensed.march import integrate
from transcribe.condensed.sweeps import ROUGHEST, Round, Sweeps
from transcribe.search.accuracy import ErrorEstimate, continuous_control

_EXCHANGES = 3


def best_rival(
    point: Point, estimate: ErrorEstimate, settings: Settings, tol: float, *, patient: bool
) -> Plan | None:
    """Return the best plan that other starts lead to, if on the same mesh it beats `point`."""
    terms, simplex, seeds = point.terms, point.terms.seeding.simplex, estimate.seeds
    starts = starting_plans.other_seeds(terms, seeds, estimate.seed_gradient, tol)
    if starts:
        starts += _exchanges(simplex, seeds, estimate.seed_gradient, tol)
    best, to_beat, optima = None, point.objective + tol / 2, [seeds]
    for number, start in enumerate(starts, 2):
        report(f"start {number} of {len(starts) + 1}")
        known = starting_plans.near_known(terms, start, optima)
        incumbent = integrate(terms, point.mesh, estimate.control, start, ROUGHEST, patient=patient)
        sweeps = Sweeps(incumbent, ROUGHEST, settings.inner)
        for now in itertools.islice(sweeps.rounds(), settings.max_iterations):
            lost = known(now.seeds) or _hope(simplex, now) < to_beat
            if lost or now.left <= tol / 1e3:
                break
        if not lost and sweeps.settle(settings.inner):
            optima.append(incumbent.seeds)
            if incumbent.objective > to_beat:
                best, to_beat = (
                    Plan(continuous_control(incumbent), incumbent.seeds),
                    incumbent.objective,
                )
    return best


def _exchanges(simplex: Simplex, seeds: Array, gradient: Array, tol: float) -> list[Array]:
    """Return the seeds with those of the last group given to each of the next few instead.

    Many seeds end at a vertex, and the better optimum is often a neighbouring one.
    """
    merit = gradient / simplex.price
    empty = [m for m in np.argsort(-merit, kind="stable") if seeds[m] == 0 < simplex.cap[m]]
    partial = (seeds > 0) & (seeds < simplex.cap)
    if partial.sum() > 1:
        return []
    last = partial.argmax() if partial.any() else np.where(seeds > 0, merit, np.inf).argmin()
    order, groups = 3.0 * (seeds > 0), np.arange(len(seeds))
    order[last] = 1
    starts = [simplex.fill(order + 2 * (groups == m)) for m in empty[:_EXCHANGES]]
    return [start for start in starts if tangent_gain(seeds, gradient, start).sum() > tol]


def _hope(simplex: Simplex, now: Round) -> float:
    """Return how high a start may get, from the top of its tangent plane over all seeds.

    Seeds can curve upwards, so that is no bound, and the rise is counted several times.
    """
    vertex = simplex.fill(now.gradient / simplex.price)
    gain = now.control_gap + now.gradient @ (vertex - now.seeds)
    return float(now.objective + 4 * gain + 3 * now.tolerance)
