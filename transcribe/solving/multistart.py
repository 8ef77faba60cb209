"""Multistart over the seeds, in which alone the problem of SI is not concave."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from netcampaign.base.piecewise import Array, merge_times
from netcampaign.base.status import report
from netcampaign.meanfield import starting_plans
from netcampaign.meanfield.optimality import tangent_gain
from netcampaign.plan.answer import Plan
from netcampaign.problem.conditions import Conditions
from netcampaign.problem.simplex import Simplex
from pmp.acceleration import COARSEST, Ascent
from pmp.seeds import promise
from pmp.sweep import Stopped
from transcribe.integrator.integration import integrate
from transcribe.integrator.mesh import Mesh
from transcribe.integrator.run import Collocation
from transcribe.recovery.control import recover
from transcribe.solving.loop import Found, Search, Stuck
from transcribe.solving.warm_start import Start, sweeper_over

_EXCHANGES = 3


def best_of_several(search: Search, found: Found) -> Found:
    """Try other seeds where a better local optimum is possible."""
    terms, estimate, allowed = search.formulas.terms, found.estimate, search.allowed(found)
    if terms.seeding.named is not None:  # `netcampaign.selection` has its own search
        return found
    seeds = estimate.seeds, estimate.seed_gradient, allowed
    if not (starts := starting_plans.other_seeds(terms, *seeds)):
        return found
    starts += _exchanges(terms.seeding.simplex, *seeds)
    best = found
    for plan in (_by_sweeps if search.sweeps else _by_ipopt)(search, found, starts):
        best = better(search, best, Start.after(found.optimum, found.optimum.point.mesh, plan))
    return best


def better(search: Search, found: Found, start: Start) -> Found:
    """Return the optimum reached from `start` if it beats `found`, and otherwise `found`."""
    try:
        other = search.local(dataclasses.replace(start, duals=None, slopes=None))
    except Stuck:
        return found
    sound = search.fixed or search.passes(other)
    return other if sound and other.estimate.objective > found.estimate.objective else found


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


def _by_sweeps(search: Search, found: Found, starts: list[Array]) -> list[Plan]:
    """Return the plans that the sweep reaches from the starts, and whose Lagrangian may be larger.

    By weak duality, no other can be better and meet the floors and the target. They are screened
    on every other break, where the error is larger by 2 to the scheme's order.
    """
    point, estimate, own = found.optimum.point, found.estimate, search.formulas.terms
    terms = own.replace(
        final_weights=point.weights.final, conditions=Conditions(own.conditions.cap)
    )
    mesh, allowed = point.mesh, search.allowed(found) * max(terms.value_scale, 1)
    doubt = 2 ** (mesh.scheme.order + 1) * estimate.errors.sum() * (not search.fixed)
    if not search.fixed:
        mesh = Mesh(merge_times(1.0, own.breaks, mesh.breaks[::2]), mesh.scheme)
    collocation = Collocation(mesh, point, fixed=search.fixed)
    sweeper = sweeper_over(collocation, terms, allowed / 100, search.settings.max_iterations)
    to_beat = (
        sweeper.sweep(estimate.control, estimate.seeds, allowed / 10).merit + allowed / 2 - doubt
    )
    ahead: list[tuple[float, Plan]] = []
    optima = [estimate.seeds]
    for number, seeds in enumerate(starts, 2):
        report(f"start {number} of {len(starts) + 1}")
        known = starting_plans.near_known(terms, seeds, optima)
        ascent = Ascent(sweeper, sweeper.sweep(estimate.control, seeds, COARSEST))
        with contextlib.suppress(Stopped):
            while True:
                now = ascent.now
                # Seeds can curve upwards, so the tangent plane's rise is counted several times.
                rise = 4 * (abs(now.gaps.control) + promise(now)) + 3 * now.run.accuracy * now.scale
                lost = known(now.run.seeds) or now.merit + rise < to_beat
                if lost or ascent.level or not ascent.step(now.residual):
                    break
            if not lost:
                ascent.sharpen(allowed / 10)
                optima.append(now.run.seeds)
                if ascent.now.merit > to_beat:
                    ahead.append((ascent.now.merit, now.run.plan))
                    to_beat = max(to_beat, ascent.now.merit - doubt)
    return [plan for merit, plan in ahead if merit >= to_beat]


def _by_ipopt(search: Search, found: Found, starts: list[Array]) -> Iterator[Plan]:
    """Yield the plans that IPOPT reaches from the starts, if on the same mesh they are better."""
    point, estimate, gradient = found.optimum.point, found.estimate, found.estimate.seed_gradient
    probe = integrate(
        point.terms,
        point.mesh,
        estimate.control,
        estimate.seeds,
        1e-7,
        point.weights,
        like=point,
        backward=False,
    )
    here, screen = probe.value, dataclasses.replace(search.aside(gap=search.tol / 1e3), wary=True)
    for seeds in starts:
        # Where the Lagrangian bends down far more than its tangent rises, it has one peak.
        rise, first_order = (
            tangent_gain(estimate.seeds, gradient, seeds).sum(),
            gradient @ (seeds - estimate.seeds),
        )
        probe.forward(probe.u, seeds, 1e-7)
        if here + first_order - probe.value <= 3 * (rise - first_order):
            with contextlib.suppress(Stuck):
                other = screen.optimise(
                    Start(point.mesh, Plan(estimate.control, seeds), like=point)
                )
                if (
                    other.status == "solved"
                    and other.objective > found.optimum.objective + search.allowed(found)
                ):
                    yield Plan(recover(other, None)[0], other.point.seeds)
