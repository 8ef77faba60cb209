"""Mesh refinement by equidistribution of the estimated error."""

from __future__ import annotations

import numpy as np

from netcampaign.base.piecewise import Array
from transcribe.forms.optimum import Optimum
from transcribe.nlp.mesh import Mesh
from transcribe.solving.estimate import ErrorEstimate

# The share of its size by which a constraint may be broken. The finer mesh may add as much again.
MOST_VIOLATION = 4e-7
# The most parts into which one refinement cuts an interval, at a high order and at a low one.
_MOST_PARTS, _MOST_PARTS_AT_LOW_ORDER = 4, 32
# An interval whose error is below this part of the worst one's can wait for a later round.
_MINOR = 1e-3
# Along an arc the estimate is mostly the tangent's noise, so only this part of it is followed.
_BULK = 0.9
# The objective is flat at the optimum. With no limit on states, the controls are made more exact
# by a gap this far below `tol`.
_GAP_WEIGHT = 30
# As parts of an interval: a kink this near to its end costs nothing, and a jump is cut this near.
_AT_A_BREAK, _BESIDE_A_JUMP = 1e-3, 0.04
# With more jumps than this in an interval, equal parts serve them all.
_MOST_JUMPS = 2


def needs(optimum: Optimum, estimate: ErrorEstimate) -> Array:
    """Return what each interval adds to the measure that refinement brings below `tol`."""
    weight = 1 if optimum.functions.path.on_shares.any() else _GAP_WEIGHT
    return estimate.errors + weight * estimate.gains


def refine(optimum: Optimum, estimate: ErrorEstimate, tol: float) -> Mesh:
    """Cut the intervals that add too much to the error: at kinks, around jumps, or else evenly."""
    mesh, functions = optimum.mesh, optimum.functions
    parts = _parts(optimum, estimate, tol)
    over = np.maximum(estimate.overshoots / (MOST_VIOLATION / 2), 0)
    if functions.data.periods is not None:  # a row then touches its limit at one time
        return mesh.split(parts, _inside(mesh, estimate.peaks, over > 1))

    control, wanting = estimate.plan.control, parts > 1
    if functions.has_control_law:
        cuts = _inside(mesh, control.corners, wanting)
        if mesh.scheme.order > 2:
            parts[mesh.interval_of(cuts)] = 1
    else:
        cuts = _around(mesh, control.switches, wanting)
    # Between the points, a limit holds only to the order of the stages. While the plan still
    # changes, halving is enough.
    most = _MOST_PARTS if estimate.error <= tol else 2
    for_limits = np.ceil(over ** (1 / (len(mesh.scheme.c) + 1))).clip(1, most)
    return mesh.split(np.maximum(parts, for_limits.astype(int)), cuts)


def _parts(optimum: Optimum, estimate: ErrorEstimate, tol: float) -> Array:
    """Return into how many equal parts each interval should be cut."""
    errors, order = needs(optimum, estimate), optimum.mesh.scheme.order
    # A row that is broken or slack at the checks too is so by the error of the states.
    at_checks = max(estimate.end_violations.max(), estimate.violation - estimate.overshoots.max())
    too_large = 2 * max(at_checks / MOST_VIOLATION, estimate.slackness / tol)
    for_rows = np.zeros(len(errors), bool)
    if too_large > 1:
        enough = max(estimate.errors.mean() / too_large, _MINOR * estimate.errors.max())
        for_rows = estimate.errors > enough
    elif estimate.violation > MOST_VIOLATION:  # that error varies, so it may pass for an overshoot
        for_rows = _the_bulk(estimate.errors)

    # Equal errors per new interval reach a total of tol / 2 with the fewest intervals.
    shares = errors ** (1 / (order + 1))
    parts = np.ceil(shares * (2 * shares.sum() / tol) ** (1 / order))
    parts = np.clip(parts, 2, _MOST_PARTS if order > 2 else _MOST_PARTS_AT_LOW_ORDER)
    wanting = (errors > tol / (3 * len(errors))) & (errors.sum() > tol / 2)
    if not optimum.functions.is_curved:
        wanting &= _the_bulk(errors)
    return np.where(wanting | for_rows, parts, 1).astype(int)


def _the_bulk(errors: Array) -> Array:
    """Mark the fewest intervals that hold most of the error (Dörfler 1996)."""
    falling = np.sort(errors)[::-1]
    return errors >= falling[np.searchsorted(np.cumsum(falling), _BULK * errors.sum())]


def _inside(mesh: Mesh, times: Array, chosen: Array) -> Array:
    """Return the times that lie inside the chosen intervals."""
    home = mesh.interval_of(times)
    position = (times - mesh.breaks[home]) / mesh.widths[home]
    return times[chosen[home] & (np.minimum(position, 1 - position) > _AT_A_BREAK)]


def _around(mesh: Mesh, times: Array, chosen: Array) -> Array:
    """Return cuts on both sides of the times in chosen intervals, if there is one in each.

    A break at a jump would hold it there. A short interval around it lets it settle.
    """
    cuts = []
    for side in (-1, 1):
        home = mesh.interval_of(times + side * _AT_A_BREAK * mesh.widths.min())
        alone = np.bincount(home, minlength=len(mesh))[home] <= _MOST_JUMPS
        beside = times + side * _BESIDE_A_JUMP * mesh.widths[home]
        cuts.append(beside[chosen[home] & alone & (mesh.interval_of(beside) == home)])
    times = np.sort(_inside(mesh, np.concatenate(cuts), chosen))
    apart = (
        np.diff(times, prepend=-np.inf) > _BESIDE_A_JUMP / 2 * mesh.widths[mesh.interval_of(times)]
    )
    return times[apart]
