"""What a better control could gain: the Hamiltonian's maximum less its value, at each time.

    H(u) = switching . u - prices . g(u) - nu . rows(u)

The path constraints and the integrands count by their tangents in u and g(u), so the control law
gives the maximum. Any multipliers nu bound the gain (weak duality), and the best bound is sought.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from netcampaign.base.piecewise import Array, merge_times, quadrature
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.spending import Spending
from transcribe.forms.optimum import Optimum
from transcribe.forms.scaling import at_checks
from transcribe.integrator.base import Integrator
from transcribe.nlp.rows import Arguments
from transcribe.nlp.segments import TINY

# A multiplier is sought as its typical size times sinh(x). This range and these halvings of it
# find any that is not swamped by rounding, to eleven digits.
_RANGE, _HALVINGS = 40.0, 42
# With no bound and no price, the tangent is trusted up to this multiple of the largest control.
_TRUSTED = 2.0
# Of a difference quotient in time, as a part of the horizon.
_STEP = 1e-8


class Shortfalls(NamedTuple):
    """What each of the NLP's intervals could gain, each of shape (n,).

    The `real` part is about what a better control would gain. The `tangent` part overstates it
    greatly, as on a singular arc, where the gain is of second order in the plan's error.
    """

    real: Array
    tangent: Array


class Hamiltonian(NamedTuple):
    """``gain . v - price . g(v) - curvature . (v - u)**2 / 2`` for v between `low` and `high`.

    u is the plan's own control. Each array has the shape (n, M), for n times.
    """

    spending: Spending
    u: Array
    gain: Array
    price: Array
    curvature: Array
    low: Array
    high: Array

    def maximiser(self) -> Array:
        """Return the best controls."""
        spending, priced = self.spending, self.price > 0
        with np.errstate(over="ignore"):
            best = spending.best(self.gain / np.where(priced, self.price, 1))
        if not priced.all():  # it is then convex, and largest at a bound
            upwards = self.rise(self.high) > self.rise(self.low)
            best = np.where(priced, best, np.where(upwards, np.inf, 0))
        if (curved := self.curvature > 0).any():  # one step of Newton's method
            slope = self.gain - self.price * spending.slope(self.u)
            of_cost = self.price.clip(0) * spending.curvature(np.maximum(self.u, TINY))
            best = np.where(curved, self.u + slope / (self.curvature + of_cost + ~curved), best)
        return np.clip(best, self.low, self.high)

    def rise(self, v: Array) -> Array:
        """Return what each column gains by changing from u to v."""
        step, paid = v - self.u, self.spending.rate(v) - self.spending.rate(self.u)
        return self.gain * step - self.price * paid - self.curvature * step**2 / 2

    def charged(self, nu: Array, by_u: Array, by_rates: Array) -> Hamiltonian:
        """Subtract rows with these slopes, (n, R, M), times their multipliers, (n, R)."""
        gain = self.gain - (nu[:, None] @ by_u)[:, 0]
        return self._replace(gain=gain, price=self.price + (nu[:, None] @ by_rates)[:, 0])


def shortfalls(optimum: Optimum, control: ControlCurve, fine: Integrator, z: Array) -> Shortfalls:
    """Compare a control with the maximiser, given the states and costates that it leads to."""
    switching, shares = fine.switching, fine.share_curve
    functions, mesh = optimum.functions, optimum.mesh
    data, path = functions.data, functions.path
    if data.fixed_control is not None:
        return Shortfalls(np.zeros(len(mesh)), np.zeros(len(mesh)))
    breaks = merge_times(data.horizon, switching.breaks, control.curve.breaks)
    times, weights = (part.ravel() for part in quadrature(breaks, len(switching.nodes) + 1))
    u = control(times)
    at = functions.arguments(times, u, z, shares(times))
    hamiltonian = _with_integrands(optimum, at, switching(times), fine.curvature(times))
    unused = 0 * times
    if data.limits_change:
        hamiltonian, unused = _with_changes(optimum, hamiltonian, control, times)

    if data.periods is None:
        hamiltonian, slack = _with_path(optimum, hamiltonian, at)
        unused += slack
    else:
        hamiltonian = _by_period(optimum, hamiltonian, times, weights)
    gains = hamiltonian.rise(hamiltonian.maximiser())

    # Multipliers that hold at all times would give way to a better control, and take its gain.
    limited = optimum.path_multipliers[:, path.on_shares].any() or data.limits_change
    on_bound = (u <= data.spending.lower) | (u >= data.spending.upper)
    curved = (~data.spending.flat & (hamiltonian.price > 0)) | (hamiltonian.curvature > 0)
    real = (gains * (on_bound | curved)).sum(axis=1) * (not limited)
    tangent = gains.sum(axis=1) - real + unused
    home = mesh.interval_of(times)
    return Shortfalls(*(np.abs(np.bincount(home, weights * part)) for part in (real, tangent)))


def _with_integrands(
    optimum: Optimum, at: Arguments, switching: Array, curvature: Array
) -> Hamiltonian:
    functions, spending = optimum.functions, optimum.functions.data.spending
    price = np.broadcast_to(optimum.stretch * optimum.prices, at.u.shape)
    high = np.where(np.isinf(spending.upper), _TRUSTED * (at.u.max() or 1), spending.upper)
    bounds = (np.broadcast_to(bound, at.u.shape) for bound in (spending.lower, high))
    hamiltonian = Hamiltonian(spending, at.u, switching, price, curvature.clip(0), *bounds)
    if not len(functions.integrands):
        return hamiltonian
    costs = -optimum.stretch * optimum.sensitivities.by_z[functions.integrals]
    if functions.integrands.curved.any():
        curvature = curvature + costs @ functions.integrands.curvatures(at)
        hamiltonian = hamiltonian._replace(curvature=curvature.clip(0))
    return hamiltonian.charged(np.tile(costs, (len(at.t), 1)), *functions.integrands.slopes(at))


def _with_changes(
    optimum: Optimum, plain: Hamiltonian, control: ControlCurve, times: Array
) -> tuple[Hamiltonian, Array]:
    """Charge for the limits on slopes. Also return what their slack is worth, (n,).

    With the multiplier p(t), ``-p u'`` integrates by parts to ``p' u``. The NLP has p at even
    steps through each piece, and at either end it is 0.
    """
    layout, most = optimum.layout, optimum.functions.data.max_change
    limited = np.flatnonzero(np.isfinite(most))
    found = optimum.multipliers[optimum.constraints.on_path.stop :].reshape(-1, len(limited))
    positions = np.arange(layout.degree + 1) / (layout.degree + 1)
    knots = layout.pieces[:-1, None] + np.diff(layout.pieces)[:, None] * positions
    knots = np.append(knots, layout.pieces[-1])
    p = make_interp_spline(knots, np.pad(found, [(1, 1), (0, 0)]) / optimum.stretch, k=1)
    gain = plain.gain.copy()
    gain[:, limited] += p(times, 1)
    if not layout.degree:
        return plain._replace(gain=gain), 0 * times
    slope = (control(times + _STEP) - control(times - _STEP))[:, limited] / (2 * _STEP)
    unused = np.abs(p(times)) * most[limited] * optimum.stretch - p(times) * slope
    return plain._replace(gain=gain), unused.sum(axis=1)


def _with_path(optimum: Optimum, plain: Hamiltonian, at: Arguments) -> tuple[Hamiltonian, Array]:
    """Charge for the rows on the controls. Also return what their slack is worth, (n,)."""
    path, spending = optimum.functions.path, plain.spending
    rows = np.flatnonzero(path.on_controls)
    if not len(rows):
        return plain, np.zeros(len(at.t))
    by_u, by_rates = (slopes[:, rows] for slopes in path.slopes(at))
    over = (path.values(at) - path.limits(at.t / optimum.stretch))[:, rows]
    off = ~np.isfinite(over)
    over[off] = 0
    size = optimum.unit / path.sizes(at)[rows]
    nu = ~off * optimum.path_densities(at.t / optimum.stretch)[:, rows]

    # Rows that share no control are searched together, and the others in turn.
    for group in _apart((by_u != 0).any(axis=0) | (by_rates != 0).any(axis=0)):
        nu[:, group] = 0
        others, slopes = plain.charged(nu, by_u, by_rates), (by_u[:, group], by_rates[:, group])
        high = np.where(off[:, group], 0.0, _RANGE)
        low = -high * path.equal[rows[group]]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            v = others.charged(size[group] * np.sinh(middle), *slopes).maximiser()
            changes = v - at.u, spending.rate(v) - at.rates
            rise = sum((a @ b[..., None])[..., 0] for a, b in zip(slopes, changes, strict=True))
            broken = over[:, group] + rise > 0
            low, high = np.where(broken, middle, low), np.where(broken, high, middle)
        nu[:, group] = size[group] * np.sinh(high)
    return plain.charged(nu, by_u, by_rates), -(nu * over).sum(axis=1)


def _apart(holds: Array) -> list[list[int]]:
    """Divide the rows into groups in which no two hold the same control. `holds` is (R, M)."""
    groups: list[list[int]] = []
    for row, own in enumerate(holds):
        free = next((group for group in groups if not (holds[group] & own).any()), None)
        if free is None:
            groups.append([row])
        else:
            free.append(row)
    return groups


def _by_period(optimum: Optimum, plain: Hamiltonian, times: Array, weights: Array) -> Hamiltonian:
    """With steps, take each period's mean, and charge the NLP's own multipliers."""
    layout, path = optimum.layout, optimum.functions.path
    periods, widths = layout.pieces, layout.durations[:, None]
    home = np.searchsorted(periods, times) - 1
    firsts = np.searchsorted(times, periods[:-1])
    parts = plain.gain, plain.price, plain.curvature
    gain, price, curvature = (np.add.reduceat(weights[:, None] * part, firsts) for part in parts)
    if len(path):
        slopes = path.slopes(at_checks(layout, optimum.v, optimum.outputs, optimum.values.z))
        charges = ((optimum.path_multipliers[:, None] @ part)[:, 0] for part in slopes)
        by_u, by_rates = (layout.at_checks.T @ part for part in charges)
        gain, price = gain - by_u, price + by_rates
    high = optimum.functions.segments.join(layout.split(layout.upper)[0])
    return plain._replace(
        gain=(gain / widths)[home],
        price=(price / widths)[home],
        curvature=(curvature / widths)[home],
        high=np.minimum(plain.high, high[home]),
    )
