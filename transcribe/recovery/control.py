"""Costate-based control recovery: the control at all times, from an optimum of the NLP."""

from __future__ import annotations

import dataclasses

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise, lagrange, merge_times
from netcampaign.meanfield.optimality import cap_price, spend
from netcampaign.plan.control import ControlCurve
from transcribe.nlp.optimum import Optimum, saturated
from transcribe.recovery import pointwise
from transcribe.recovery.arcs import Structure
from transcribe.recovery.hamiltonian import Hamiltonian
from transcribe.recovery.tracing import trace


def recover(optimum: Optimum, structure: Structure | None) -> tuple[ControlCurve, Piecewise | None]:
    """Return the control, and the path constraints' multipliers if they come with it.

    Where the cost has curvature, the control between the points maximises the Hamiltonian. Its
    switching function is known at the breaks as well, so nothing is extrapolated, and a bound makes
    a true kink. Otherwise it follows the arcs of `structure`, or keeps each slot's level.
    """
    nlp, formulas, hamiltonian = optimum.nlp, optimum.nlp.formulas, Hamiltonian(optimum)
    terms, segments = formulas.terms, formulas.segments
    plain = formulas.statement.is_the_problems and not len(formulas.path)
    if terms.fixed_control is not None:
        return ControlCurve.stepwise(
            terms.spending, [0, terms.horizon], [terms.fixed_control]
        ), None
    if terms.periods is not None:
        control = ControlCurve.stepwise(
            terms.spending, terms.periods, segments.join(_tidy(optimum))
        )
        return spend(terms, control) if plain and not terms.spending.linear else control, None
    if nlp.layout.flat:
        return as_control(optimum, _along_arcs(optimum, structure)), None
    switching = _stationary_switching(optimum)
    if hamiltonian.has_closed_form:
        # A saturated cap must bind between the points too, where control may gain less.
        prices = optimum.prices / (100 if saturated(nlp, optimum.values) else 1)
        priced = switching.with_values(switching.values / prices)
        return spend(terms, ControlCurve(priced, terms.spending, priced=True)), None
    if plain:  # a budget that buys nothing more, so the multipliers say nothing either
        return spend(terms, interpolated(optimum)), None

    def maximiser(times: Array) -> pointwise.Maximiser:
        near = segments.split(optimum.point.u.reshape(-1, len(terms.effect)))
        near = near[np.abs(times[:, None] - nlp.layout.mesh.times.ravel()).argmin(axis=1)]
        loss, z = hamiltonian.loss(times, switching(times)), optimum.values.z
        return pointwise.best(formulas, formulas.each_row(times), z, loss, near, nlp.typical.max())

    curve, multipliers = trace(maximiser, switching.breaks, formulas.breaks)
    return as_control(optimum, _strict_at_jumps(optimum, curve)), multipliers


def interpolated(optimum: Optimum) -> ControlCurve:
    """Return the polynomials through the NLP's controls."""
    point, mesh = optimum.point, optimum.point.mesh
    return ControlCurve(
        Piecewise(mesh.breaks, mesh.scheme.c, point.u, mesh.breaks[1:-1]), point.terms.spending
    )


def as_control(optimum: Optimum, curve: Piecewise) -> ControlCurve:
    """Return the control of a curve of segments."""
    formulas = optimum.nlp.formulas
    u, spending = formulas.segments.join(curve.values), formulas.terms.spending
    lower, upper = spending.lower, spending.upper
    if len(curve.nodes) > 1:  # rounding must not take a piece that lies on a bound across it
        u = np.where((u <= lower).all(axis=1, keepdims=True), lower - 1e-12, u)
        u = np.where((u >= upper * (1 - 1e-9)).all(axis=1, keepdims=True), upper * (1 + 1e-12), u)
    return ControlCurve(curve.with_values(u), formulas.terms.spending)


def path_multipliers(optimum: Optimum, switching: Piecewise) -> tuple[Array, Piecewise]:
    """Return each row's multiplier summed over time, (P,), and per unit time, (P,) at each time."""
    nlp, terms = optimum.nlp, optimum.nlp.formulas.terms
    layout, periods = nlp.layout, terms.periods
    if Hamiltonian(optimum).has_closed_form and (
        nlp.shut.all() or not (layout.flat or periods is not None)
    ):
        price = optimum.prices[0]
        total, curve = cap_price(
            terms.replace(budget=None), switching.with_values(switching.values / price)
        )
        return np.array([price * total]), curve.with_values(price * curve.values[..., None])
    found = np.zeros((len(nlp.durations), len(nlp.formulas.path)))
    np.add.at(found, layout.check_slot, optimum.multipliers.path)
    ends = np.append(0, np.cumsum(nlp.durations)) if periods is None else periods
    return found.sum(axis=0), Piecewise.constant(ends, found / nlp.durations)


def _on_bound(optimum: Optimum) -> tuple[Array, Array]:
    """Say which entries of v only the barrier holds off their lower, and their upper, bound."""
    nlp, v, descent = optimum.nlp, optimum.v, optimum.descent
    return v - nlp.lower < 1e-2 * descent, nlp.upper - v < -1e-2 * descent


def _tidy(optimum: Optimum) -> Array:
    """Return the slots' segments, with those that belong on a bound put there."""
    nlp, (low, high) = optimum.nlp, _on_bound(optimum)
    if not (optimum.multipliers.outputs.any() or optimum.multipliers.path.any()):
        low = low | ((optimum.descent >= 0) & (optimum.prices > 0).all())
    return nlp.split(np.where(low, nlp.lower, np.where(high, nlp.upper, optimum.v)))[0]


def _stationary_switching(optimum: Optimum) -> Piecewise:
    """Return the switching function, corrected so that it gives exactly the NLP's controls.

    A weak cost would otherwise magnify what IPOPT left of the gradient.
    """
    nlp, point, switching = optimum.nlp, optimum.point, optimum.point.switching
    left = np.zeros(len(nlp.all))
    if optimum.multipliers.outputs.any():
        left[nlp.free] = np.where(
            np.logical_or(*_on_bound(optimum)), 0, optimum.descent * nlp.scale
        )
    left = left[: nlp.shut.size].reshape(nlp.shut.shape) * nlp.unit / nlp.durations
    left, scheme = nlp.formulas.segments.join(left)[nlp.layout.slot], point.mesh.scheme
    if (
        optimum.prices.min() > 0
    ):  # where a control gains nothing at all, the barrier alone holds it up
        spending, near = point.terms.spending, 1e-3 * point.u.max()
        idle = spending.best(point.stage_switching / optimum.prices) <= spending.lower + 1e-6 * near
        left[idle & (point.u <= spending.lower + near)] = 0
    # A point on a break has a value of its own, which the curve does not pass through.
    on_curve = np.einsum("kp,npm->nkm", lagrange(switching.nodes, scheme.c), switching.values)
    left += point.stage_switching - on_curve
    values = switching.values + lagrange(scheme.c, switching.nodes) @ left
    return Piecewise(switching.breaks, switching.nodes, values, switching.breaks[1:-1])


def _along_arcs(optimum: Optimum, structure: Structure | None) -> Piecewise:
    """Return the segments on their arcs, moved onto the constraints that bind there."""
    nlp, formulas, z = optimum.nlp, optimum.nlp.formulas, optimum.values.z
    path, C = formulas.path, len(formulas.segments)
    if structure is None:
        curve = Piecewise.constant(nlp.layout.mesh.breaks, _tidy(optimum))
        binding = np.hstack([np.zeros((len(nlp.used), 2 * C), bool), optimum.multipliers.path != 0])
    else:
        curve, binding = structure.curve()
    if formulas.segments.curved.any():
        return _with_curved(optimum, curve, binding)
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


def _with_curved(optimum: Optimum, curve: Piecewise, binding: Array) -> Piecewise:
    """Add the controls with a curved cost, by their control law, to the arcs of the others.

    Where a path constraint binds, a linear control that is on no bound takes what they leave.
    """
    formulas, hamiltonian, switching = (
        optimum.nlp.formulas,
        Hamiltonian(optimum),
        optimum.point.switching,
    )
    segments, C = formulas.segments, len(formulas.segments)
    loose = binding[:, 2 * C :].any(axis=1, keepdims=True) & ~(
        binding[:, :C] | binding[:, C : 2 * C]
    )

    def maximiser(times: Array) -> pointwise.Maximiser:
        held = ~(segments.curved | loose[np.searchsorted(curve.breaks[1:-1], times, "right")])
        near, gain = np.clip(curve(times), segments.low, segments.high), switching(times)
        if not len(formulas.path) and hamiltonian.has_closed_form:
            p = np.where(
                held, near, segments.split(hamiltonian.maximiser(times, times, gain, near))
            )
            return pointwise.Maximiser(
                p, p[:, :0], np.hstack([p <= segments.low, p >= segments.high])
            )
        where = formulas, formulas.each_row(times), optimum.values.z
        return pointwise.best(
            *where, hamiltonian.loss(times, gain), near, optimum.nlp.typical.max(), held
        )

    corners = merge_times(curve.breaks[-1], curve.breaks, formulas.breaks)
    breaks = merge_times(corners[-1], corners, switching.breaks)
    return _strict_at_jumps(optimum, trace(maximiser, breaks, corners)[0])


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
