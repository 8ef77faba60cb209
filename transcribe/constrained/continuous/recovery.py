"""The control at all times that belongs to an optimum of the NLP, and the best reply to a worth."""

from __future__ import annotations

import dataclasses

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise, lagrange, merge_times
from netcampaign.meanfield import capping
from netcampaign.meanfield.optimality import cap_price, spend
from netcampaign.plan.control import ControlCurve
from transcribe.constrained.continuous import pointwise
from transcribe.constrained.continuous.arcs import Structure
from transcribe.constrained.continuous.tracing import trace
from transcribe.constrained.discrete.transcription import Optimum


def recover(optimum: Optimum, structure: Structure | None) -> tuple[ControlCurve, Piecewise | None]:
    """Return the control, and the path constraints' multipliers if they come with it.

    Where the cost has curvature, the control between the points is the best reply to the NLP's
    multipliers. Otherwise it follows the arcs of `structure`, or keeps each slot's level.
    """
    nlp, formulas = optimum.nlp, optimum.nlp.formulas
    terms, segments = formulas.terms, formulas.segments
    if terms.fixed_control is not None:
        return ControlCurve.stepwise(
            terms.spending, [0, terms.horizon], [terms.fixed_control]
        ), None
    if terms.periods is not None:
        return ControlCurve.stepwise(
            terms.spending, terms.periods, segments.join(_tidy(optimum))
        ), None
    if nlp.layout.flat:
        return as_control(optimum, _along_arcs(optimum, structure)), None
    switching = _stationary_switching(optimum)
    if _has_closed_form(optimum):
        # A saturated cap must bind between the points too, where the worth may be lower.
        prices = optimum.prices / (100 if nlp.saturated(optimum.values) else 1)
        priced = switching.with_values(switching.values / prices)
        return spend(terms, ControlCurve(priced, terms.spending, priced=True)), None

    def maximiser(times: Array) -> pointwise.Maximiser:
        near = segments.split(optimum.point.u.reshape(-1, len(terms.groups)))
        near = near[np.abs(times[:, None] - nlp.layout.mesh.times.ravel()).argmin(axis=1)]
        return _general_maximiser(optimum, formulas.each_row(times), switching(times), near)

    curve, multipliers = trace(maximiser, switching.breaks, formulas.breaks)
    return as_control(optimum, _strict_at_jumps(optimum, curve)), multipliers


def as_control(optimum: Optimum, curve: Piecewise) -> ControlCurve:
    """Return the control of a curve of portions."""
    formulas = optimum.nlp.formulas
    u, upper = formulas.segments.join(curve.values), formulas.terms.spending.upper
    if len(curve.nodes) > 1:  # rounding must not take a piece that lies on a bound across it
        u = np.where((u <= 0).all(axis=1, keepdims=True), -1e-12, u)
        u = np.where((u >= upper * (1 - 1e-9)).all(axis=1, keepdims=True), upper * (1 + 1e-12), u)
    return ControlCurve(curve.with_values(u), formulas.terms.spending)


def maximiser_at(optimum: Optimum, times: Array, switching: Array, near: Array) -> Array:
    """Return the controls, (n, M), that make the most of a worth, (n, M), at the NLP's prices.

    The rows are held at `times`, (n, P), and the search starts from the controls `near`.
    """
    formulas = optimum.nlp.formulas
    terms, segments = formulas.terms, formulas.segments
    if not _has_closed_form(optimum):
        return segments.join(
            _general_maximiser(optimum, times, switching, segments.split(near)).segments
        )
    law = ControlCurve(Piecewise.constant([0, 1], switching[:1]), terms.spending, priced=True)
    if terms.conditions.cap is None:
        return law.law(switching / optimum.prices)
    return capping.held(law, switching / optimum.prices, terms.conditions.cap(times[:, 0]))[0]


def path_multipliers(optimum: Optimum, switching: Piecewise) -> tuple[Array, Piecewise]:
    """Return each row's multiplier summed over time, (P,), and per unit time, (P,) at each time."""
    nlp, terms = optimum.nlp, optimum.nlp.formulas.terms
    layout, periods = nlp.layout, terms.periods
    if _has_closed_form(optimum) and (nlp.shut.all() or not (layout.flat or periods is not None)):
        price = optimum.prices[0]
        total, curve = cap_price(
            terms.replace(budget=None), switching.with_values(switching.values / price)
        )
        return np.array([price * total]), curve.with_values(price * curve.values[..., None])
    found = np.zeros((len(nlp.durations), len(nlp.formulas.path)))
    np.add.at(found, layout.check_slot, optimum.multipliers.path)
    ends = np.append(0, np.cumsum(nlp.durations)) if periods is None else periods
    return found.sum(axis=0), Piecewise.constant(ends, found / nlp.durations)


def is_flat(optimum: Optimum) -> bool:
    """Say whether, at some time, nothing curves the Hamiltonian in some group's control."""
    nlp, formulas = optimum.nlp, optimum.nlp.formulas
    segments, path, (rows, columns) = formulas.segments, formulas.path, formulas.path.bends_at
    typical = np.maximum(nlp.typical, optimum.values.levels)
    bend = optimum.prices[segments.group] * segments.curvature(typical)
    own = (rows == columns) & (rows < len(segments))
    if own.any():
        y = formulas.y(typical, optimum.values.z)
        bends = path.second(nlp.layout.check_times[:, 0], y, optimum.multipliers.path)
        bend[:, rows[own]] += bends[:, own] / nlp.durations
    switching = np.abs(optimum.point.stage_switching).reshape(len(bend), -1)[:, segments.group]
    free = ~nlp.shut & (segments.high > segments.low)
    return bool((free & (bend * typical.max() <= 1e-4 * switching)).any())


def _has_closed_form(optimum: Optimum) -> bool:
    """Say whether spending has a price, to which at most the problem's own cap adds."""
    formulas, prices = optimum.nlp.formulas, optimum.prices
    alike = not len(formulas.path) or np.ptp(prices) == 0
    return formulas.only_a_cap and alike and bool(prices.min() > 1e-9 * optimum.nlp.unit)


def _general_maximiser(
    optimum: Optimum, times: Array, switching: Array, near: Array
) -> pointwise.Maximiser:
    formulas = optimum.nlp.formulas
    segments = formulas.segments
    prices, switching = optimum.prices[segments.group], switching[:, segments.group]

    def loss(p: Array) -> tuple[Array, Array]:
        return prices * segments.slope(p) - switching, prices * segments.curvature(p)

    unit = optimum.nlp.typical.max()
    return pointwise.best(formulas, times, optimum.values.z, loss, near, unit)


def _on_bound(optimum: Optimum) -> tuple[Array, Array]:
    """Say which entries of v only the barrier holds off their lower, and their upper, bound."""
    nlp, v, descent = optimum.nlp, optimum.v, optimum.descent
    return v - nlp.lower < 1e-2 * descent, nlp.upper - v < -1e-2 * descent


def _tidy(optimum: Optimum) -> Array:
    """Return the slots' portions, with those that belong on a bound put there."""
    nlp, (low, high) = optimum.nlp, _on_bound(optimum)
    if not (
        optimum.multipliers.switching[nlp.formulas.sums].any() or optimum.multipliers.path.any()
    ):
        low = low | ((optimum.descent >= 0) & (optimum.prices > 0).all())
    return nlp.split(np.where(low, nlp.lower, np.where(high, nlp.upper, optimum.v)))[0]


def _stationary_switching(optimum: Optimum) -> Piecewise:
    """Return the worth, corrected so that the NLP's controls are exactly its best reply.

    A weak cost would otherwise magnify what IPOPT left of the gradient.
    """
    nlp, point, switching = optimum.nlp, optimum.point, optimum.point.switching
    left = np.zeros(len(nlp.all))
    if point.terms.final_weights.any():
        left[nlp.free] = np.where(
            np.logical_or(*_on_bound(optimum)), 0, optimum.descent * nlp.scale
        )
    left = left[: nlp.shut.size].reshape(nlp.shut.shape) * nlp.unit / nlp.durations
    left, scheme = nlp.formulas.segments.join(left)[nlp.layout.slot], point.mesh.scheme
    values = switching.values + lagrange(scheme.c, scheme.nodes) @ left
    return Piecewise(switching.breaks, switching.nodes, values, switching.breaks[1:-1])


def _along_arcs(optimum: Optimum, structure: Structure | None) -> Piecewise:
    """Return the portions on their arcs, moved onto the constraints that bind there."""
    nlp, formulas, z = optimum.nlp, optimum.nlp.formulas, optimum.values.z
    path, C = formulas.path, len(formulas.segments)
    if structure is None:
        curve = Piecewise.constant(nlp.layout.mesh.breaks, _tidy(optimum))
        binding = np.hstack([np.zeros((len(nlp.used), 2 * C), bool), optimum.multipliers.path != 0])
    else:
        curve, binding = structure.curve()
    if not len(path) or not (path.timed.any() or len(curve.nodes) > 1):
        return _strict_at_jumps(optimum, curve)
    unit, (rows, columns) = nlp.typical.max(), path.slopes_at

    def nearest(times: Array) -> pointwise.Maximiser:
        near, held = curve(times), binding[np.searchsorted(curve.breaks[1:-1], times, "right")]
        near = np.clip(near, formulas.segments.low, formulas.segments.high)
        times = formulas.each_row(times)
        normals = np.zeros((len(near), len(path), C + len(z)))
        normals[:, rows, columns] = path.first(times, formulas.y(near, z))[1]
        normals = normals[..., :C] / (np.linalg.norm(normals[..., :C], axis=2)[..., None] + 1e-300)
        # From a little outside, the nearest point lies on all that binds.
        outward = (held[:, None, 2 * C :] @ normals)[:, 0] + held[:, C : 2 * C] - held[:, :C]
        aim = near + 0.02 * unit * outward
        return pointwise.best(formulas, times, z, lambda p: (p - aim, 1 + 0 * p), near, unit)

    breaks = merge_times(curve.breaks[-1], curve.breaks, formulas.breaks)
    return _strict_at_jumps(optimum, trace(nearest, breaks, breaks)[0])


def _strict_at_jumps(optimum: Optimum, curve: Piecewise) -> Piecewise:
    """Move each break at which a constraint jumps by a hair, so that the stricter side has it."""
    formulas = optimum.nlp.formulas
    corners, hair = formulas.breaks[1:-1], 2e-10 * curve.breaks[-1]
    if not (len(corners) and formulas.path.timed.any()):
        return curve

    def worst(side: float) -> Array:
        y = formulas.y(np.maximum(curve(corners + 10 * side * hair), 0), optimum.values.z)
        return formulas.path.excess(formulas.each_row(corners - 10 * side * hair), y).max(axis=1)

    breaks, nearest = curve.breaks.copy(), np.abs(curve.breaks[:, None] - corners).argmin(axis=0)
    breaks[nearest] += np.where(worst(1) > worst(-1), hair, -hair)
    return dataclasses.replace(curve, breaks=breaks)
