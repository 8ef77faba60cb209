"""The control at all times, from an optimum of the NLP."""

from __future__ import annotations

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise, chebyshev_points, lagrange
from netcampaign.meanfield.optimality import maximiser, spend
from netcampaign.plan.answer import Plan
from netcampaign.plan.control import ControlCurve
from transcribe.forms.optimum import Optimum
from transcribe.solving import switches

# Below this part of the objective's size, spending has no price: it buys nothing more.
_NO_PRICE = 1e-9
# A step uphill this short puts a seed on the bound that only the barrier held it off.
_SEED_STEP = 1e-4
# Interpolation rounds by less than this part, so a piece that is moved this far stays on its bound.
_BEYOND = 1e-12


def recover(optimum: Optimum, *, sharp: bool) -> Plan:
    """Return the plan. If `sharp`, a switch may move from the mesh's breaks to its own time."""
    return Plan(_control(optimum, sharp), _seeds(optimum))


def is_priced(optimum: Optimum) -> bool:
    """Say whether spending has a price. With everyone reached, a budget has none."""
    return bool(optimum.prices.min() > _NO_PRICE * optimum.unit)


def _seeds(optimum: Optimum) -> Array:
    seeding, layout = optimum.functions.data.seeding, optimum.layout
    if seeding.fixed is not None:
        return seeding.fixed
    simplex = seeding.simplex
    uphill = -layout.split(optimum.gradient)[1] / (simplex.price * optimum.unit)
    return simplex.tidy(simplex.project(layout.split(optimum.v)[1] + _SEED_STEP * uphill))


def _control(optimum: Optimum, sharp: bool) -> ControlCurve:
    functions = optimum.functions
    data = functions.data
    if data.fixed_control is not None:
        return ControlCurve.stepwise(data.spending, [0, data.horizon], [data.fixed_control])
    if functions.has_control_law and data.periods is None and optimum.integrator is not None:
        if is_priced(optimum) or len(functions.path):
            return maximiser(data, _stationary_switching(optimum))[0]
        return spend(data, interpolated(optimum))
    curve = polynomials(optimum, optimum.on_bounds)
    if sharp and data.periods is None:
        curve = switches.sharpened(optimum, curve)
    control = ControlCurve(_held_on_bounds(optimum, curve), data.spending)
    return spend(data, control) if functions.has_control_law and not data.conditions else control


def polynomials(optimum: Optimum, v: Array) -> Piecewise:
    """Return the controls of some decisions, as the NLP has them."""
    layout = optimum.layout
    count = layout.degree + 1
    nodes = chebyshev_points(count) if count > 1 else np.array([0.5])
    levels = optimum.functions.segments.join(layout.split(v)[0])
    levels = levels.reshape(len(layout.pieces) - 1, count, -1)
    # Measured from a piece's first coefficient, a level stays exactly what it was.
    values = levels[:, :1] + layout.polynomials(nodes) @ (levels - levels[:, :1])
    return Piecewise(layout.pieces, nodes, values, layout.pieces[1:-1])


def interpolated(optimum: Optimum) -> ControlCurve:
    """Return the NLP's own controls, cut off at their bounds."""
    return ControlCurve(polynomials(optimum, optimum.v), optimum.functions.data.spending)


def _held_on_bounds(optimum: Optimum, curve: Piecewise) -> Piecewise:
    """Keep the corners that are real, and keep rounding from lifting a piece off its bound."""
    if optimum.functions.data.periods is not None:
        return curve
    spending, u = optimum.functions.data.spending, curve.values
    steady = np.ptp(u, axis=1) == 0
    smooth = (steady[1:] & steady[:-1] & (u[1:, 0] == u[:-1, 0])).all(axis=1)
    if len(curve.nodes) > 1:
        margin = _BEYOND * (u.max() or 1)
        u = np.where((u <= spending.lower).all(axis=1, keepdims=True), spending.lower - margin, u)
        u = np.where((u >= spending.upper).all(axis=1, keepdims=True), spending.upper + margin, u)
    return Piecewise(curve.breaks, curve.nodes, u, curve.breaks[1:-1][~smooth])


def _stationary_switching(optimum: Optimum) -> Piecewise:
    """Return the switching function, corrected so that the control law gives the NLP's controls.

    A weak cost would otherwise magnify what IPOPT left of the gradient. The switching function is
    known at the breaks too, so nothing is extrapolated, and a bound makes a true kink.
    """
    layout, integrator, scheme = optimum.layout, optimum.integrator, optimum.mesh.scheme
    assert integrator is not None
    switching, spending = integrator.switching, optimum.functions.data.spending
    inside = (layout.lower < optimum.on_bounds) & (optimum.on_bounds < layout.upper)
    left = layout.split(inside * optimum.gradient)[0] / layout.durations[:, None]
    left = optimum.functions.segments.join(left).reshape(integrator.stage_switching.shape)
    # Where a control gains nothing at all, the barrier alone holds it up.
    left[integrator.stage_switching <= optimum.prices * spending.slope(spending.lower)] = 0
    # A point on a break has a value of its own, which the curve does not pass through.
    left += integrator.stage_switching - lagrange(switching.nodes, scheme.c) @ switching.values
    values = switching.values + lagrange(scheme.c, switching.nodes) @ left
    return Piecewise(switching.breaks, switching.nodes, values, switching.breaks[1:-1])
