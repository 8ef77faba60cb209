"""Control parametrisation: which points share a control, and when path constraints are imposed."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.plan.control import ControlCurve
from transcribe.integrator.mesh import Mesh
from transcribe.nlp.formulas import Formulas

_SCAN = np.linspace(0, 1, 33)


@dataclass(frozen=True, eq=False)
class Layout:
    """A slot is one row of controls: a point's, a period's or, if `flat`, an interval's.

    A check holds the mean of each path constraint over L times, for the controls of one slot.

    Attributes
    ----------
    flat : bool
        Whether the cost has no curvature to settle the control. One per point would then ring.
    slot : ndarray of int, shape (n, K)
    shape : ndarray, shape (n, K, C)
        What the segments at each point differ by from their slot's mean. It is not optimised.
    check_slot : ndarray of int, shape (checks,)
    check_times : ndarray, shape (checks, L, P)
    check_shape : ndarray, shape (checks, L, C)
    mean : ndarray, shape (L,)
    wanted : ndarray of bool, shape (checks, P)
        Which rows each check is for.
    """

    mesh: Mesh
    flat: bool
    slot: Array
    shape: Array
    check_slot: Array
    check_times: Array
    check_shape: Array
    mean: Array
    wanted: Array

    def integrate(self, values: Array) -> Array:
        """Integrate values at the points, (..., n, K, any), over each slot."""
        weights, firsts = self._quadrature
        weighted = (weights * values).reshape(*values.shape[:-3], self.slot.size, -1)
        return np.add.reduceat(weighted, firsts, axis=-2)

    @functools.cached_property
    def _quadrature(self) -> tuple[Array, Array]:
        firsts = np.flatnonzero(np.diff(self.slot.ravel(), prepend=-1))
        return self.mesh.weights[..., None], firsts

    @property
    def durations(self) -> Array:
        """Shape (slots, 1)."""
        return self.integrate(np.ones(1))

    def also_at(self, times: Array, wanted: Array) -> Layout:
        """Return a layout of periods with one more check in each, at times (periods, P)."""
        slots = np.flatnonzero(wanted.any(axis=1))
        return dataclasses.replace(
            self,
            check_slot=np.append(self.check_slot, slots),
            check_times=np.concatenate([self.check_times, times[slots, None]]),
            check_shape=np.zeros((len(self.check_slot) + len(slots), 1, self.shape.shape[2])),
            wanted=np.concatenate([self.wanted, wanted[slots]]),
        )


def lay_out(formulas: Formulas, mesh: Mesh, flat: bool, control: ControlCurve, z: Array) -> Layout:
    """Return the layout on a mesh, for a plan near this one."""
    periods, (n, K) = formulas.terms.periods, mesh.weights.shape
    segments = formulas.segments.split(control(mesh.times))
    shape, mean = np.zeros_like(segments), np.ones(1)
    if periods is not None:
        slot = np.repeat(np.searchsorted(periods, mesh.breaks[:-1] + mesh.widths / 2) - 1, K)
        levels = formulas.segments.split(control((periods[1:] + periods[:-1]) / 2))
        times = tightest(formulas, levels, z)[:, None]
    elif flat:
        slot, mean = np.repeat(np.arange(n), K), mesh.scheme.b
        times = formulas.each_row(mesh.times)
        jumps = control.corners[:, None]
        whole = ((jumps > mesh.times[:, 0]) & (jumps < mesh.times[:, -1])).sum(axis=0) == 0
        shape = (whole[:, None, None] | formulas.segments.curved) * (
            segments - (mean @ segments)[:, None]
        )
    else:
        slot, times = np.arange(n * K), formulas.each_row(mesh.times.reshape(-1, 1))
    count = len(times)
    check_shape = shape if flat and periods is None else np.zeros((count, 1, shape.shape[2]))
    wanted = np.ones((count, len(formulas.path)), bool)
    checks = np.arange(count), times, check_shape, mean, wanted
    return Layout(mesh, flat, slot.reshape(n, K), shape, *checks)


def tightest(formulas: Formulas, levels: Array, z: Array) -> Array:
    """Return when each row is nearest to being broken in each period, shape (periods, P)."""
    path, periods, breaks = formulas.path, formulas.terms.periods, formulas.breaks
    assert periods is not None
    if not path.timed.any():
        return formulas.each_row((periods[1:] + periods[:-1]) / 2)
    breaks = np.union1d(breaks, np.linspace(0, breaks[-1], 17)[1:-1] * (1 - 1e-3))
    margin = np.minimum(2e-9 * breaks[-1], np.diff(breaks) / 3)
    period = np.searchsorted(periods, (breaks[1:] + breaks[:-1]) / 2) - 1
    y = formulas.y(np.repeat(levels[period], len(_SCAN), axis=0), z)
    low, high = formulas.each_row(breaks[:-1] + margin), formulas.each_row(breaks[1:] - margin)
    for _ in range(3):
        step = (high - low) * _SCAN[1]
        times = low[:, None] + (high - low)[:, None] * _SCAN[:, None]
        excess = path.excess(times.reshape(len(y), -1), y).reshape(times.shape)
        worst = low + step * excess.argmax(axis=1)
        low, high = np.maximum(worst - step, low), np.minimum(worst + step, high)
    excess, rows = excess.max(axis=1), np.arange(len(path))
    return np.array(
        [worst[period == k][excess[period == k].argmax(axis=0), rows] for k in range(len(levels))]
    )
