"""Multistart over the seeds, in which alone the problem of SI is not concave."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from netcampaign.base.piecewise import Array, merge_times
from netcampaign.base.simplex import Simplex
from netcampaign.base.status import report
from netcampaign.meanfield import starting_plans
from netcampaign.meanfield.optimality import tangent_gain
from netcampaign.plan.answer import Plan
from netcampaign.problem.conditions import Conditions
from pmp.acceleration import COARSEST, Ascent
from pmp.seeds import promise
from pmp.sweep import Stopped
from transcribe.forms.network import tracked
from transcribe.forms.start import Start
from transcribe.integrator.integration import integrate
from transcribe.integrator.run import Collocation
from transcribe.nlp.mesh import Mesh
from transcribe.solving.adapt import Found, Search
from transcribe.solving.recovery import recover
from transcribe.solving.warm_start import sweeper_over

_EXCHANGES = 3
# Seeds can curve upwards, so what the tangent plane promises is counted this many times.
_CAUTION = 4
# Of the runs that only look at how the Lagrangian bends.
_PROBE_ACCURACY = 1e-7


def best_of_several(search: Search, found: Found) -> Found:
    """Try other seeds where a better local optimum is possible."""
    data, estimate, allowed = search.functions.data, found.estimate, search.allowed(found)
    if data.seeding.named is not None:  # `netcampaign.selection` has its own search
        return found
    seeds = estimate.plan.seeds, estimate.seed_gradient, allowed
    if not (starts := starting_plans.other_seeds(data, *seeds)):
        return found
    starts += _exchanges(data.seeding.simplex, *seeds)
    best = found
    for plan in (_by_sweeps if search.sweeps else _by_ipopt)(search, found, starts):
        best = better(search, best, Start(found.optimum.mesh, plan, unit=found.optimum.unit))
    return best


def better(search: Search, found: Found, start: Start) -> Found:
    """Return the optimum reached from `start` if it beats `found`, and otherwise `found`."""
    other = search.adapt(start)
    sound = search.passes(other) or (search.settings.fixed_mesh and not other.stuck)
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
    optimum, estimate, own = found.optimum, found.estimate, search.functions.data
    fixed, control = search.settings.fixed_mesh, estimate.plan.control
    data = own.replace(
        final_weights=optimum.weights.final, conditions=Conditions(own.conditions.cap)
    )
    mesh, allowed = optimum.mesh, search.allowed(found) * max(data.value_scale, 1)
    doubt = 2 ** (mesh.scheme.order + 1) * estimate.errors.sum() * (not fixed)
    if not fixed:
        mesh = Mesh(merge_times(1.0, own.breaks, mesh.breaks[::2]), mesh.scheme)
    collocation = Collocation(mesh, optimum.integrator, fixed=fixed)
    sweeper = sweeper_over(collocation, data, allowed / 100, search.settings.max_iterations)
    to_beat = sweeper.sweep(*estimate.plan, allowed / 10).merit + allowed / 2 - doubt
    ahead: list[tuple[float, Plan]] = []
    optima = [estimate.plan.seeds]
    for number, seeds in enumerate(starts, 2):
        report(f"start {number} of {len(starts) + 1}")
        known = starting_plans.near_known(data, seeds, optima)
        ascent = Ascent(sweeper, sweeper.sweep(control, seeds, COARSEST))
        with contextlib.suppress(Stopped):
            while True:
                now = ascent.now
                rise = _CAUTION * (abs(now.gaps.control) + promise(now))
                rise += 3 * now.run.accuracy * now.scale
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
    optimum, (control, own), gradient = (
        found.optimum,
        found.estimate.plan,
        found.estimate.seed_gradient,
    )
    functions = search.functions
    how = _PROBE_ACCURACY, optimum.weights, tracked(functions)
    data = functions.data.stretched(optimum.stretch)
    probe = integrate(
        data, optimum.mesh, control, own, *how, like=optimum.integrator, backward=False
    )
    here = probe.value
    to_beat = optimum.objective + max(search.allowed(found), found.estimate.error)
    screen = search.aside(max(search.tol / 1e3, found.estimate.error / (10 * optimum.unit)))
    for seeds in starts:
        # Where the Lagrangian bends down far more than its tangent rises, it has one peak.
        rise = tangent_gain(own, gradient, seeds).sum()
        first_order = gradient @ (seeds - own)
        probe.forward(probe.u, seeds, _PROBE_ACCURACY)
        if here + first_order - probe.value <= 3 * (rise - first_order):
            start = Start(optimum.mesh, Plan(control, seeds), unit=optimum.unit)
            other = screen.optimise(start, screen.settings)
            if other.outcome.solved and other.objective > to_beat:
                to_beat = other.objective
                yield recover(other, sharp=False)
