"""Piecewise Chebyshev series of a plan's rates, which a compiled loop can evaluate and bound."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise, chebyshev_points, gauss_rule, lagrange
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData

_NODES = chebyshev_points(13)
_TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _NODES - 1, len(_NODES) - 1))
# The error allowed in a piece's integral, relative to the horizon times the curve's peak.
_TOLERANCE = 1e-12


class Intensities(NamedTuple):
    """Curves of time: R transitions' own rates, K controls, and what states have yet to earn.

    Attributes
    ----------
    first : ndarray of int
        Curve c consists of the pieces ``first[c]`` to ``first[c + 1] - 1``.
    start, end : ndarray, shape (pieces,)
    series : ndarray, shape (pieces, 13)
        The Chebyshev coefficients of each piece.
    windows : ndarray, shape (W + 1,)
        Times from 0 to T.
    ceiling, peak : ndarray, shapes (W, R) and (R, Q)
        In window w, rate r is at most ``ceiling[w, r] * peak[r, q]`` for the nodes of class q.
    acts_on : ndarray of int, shape (A,)
        Twice each action's transition, plus 1 for the sender's side.
    gain, curve : ndarray, shape (A, Q)
        It adds the one times the other.
    earning : int
        The first state's curve, or 0 if there is no running value.
    """

    first: Array
    start: Array
    end: Array
    series: Array
    windows: Array
    ceiling: Array
    peak: Array
    acts_on: Array
    gain: Array
    curve: Array
    earning: int


class _Pieces(NamedTuple):
    """Pieces of several curves, sorted by curve and time; `bound` is (intervals, curves)."""

    counts: Array
    start: Array
    end: Array
    series: Array
    bound: Array


def tabulate(terms: ProblemData, control: ControlCurve) -> Intensities:
    """Return the intensities of `problem`'s model under `control`."""
    curves = [
        rate.with_values(rate.values[..., None])
        if isinstance(rate, Piecewise)
        else Piecewise.constant([0, terms.horizon], np.array([[rate]]))
        for rate in terms.flows.curves
    ]
    parts = [_fit(curve, lambda rate, _: np.maximum(rate, 0)) for curve in curves]
    curves.append(control.curve)
    parts.append(_fit(control.curve, control.law))
    windows = np.unique(np.concatenate([curve.breaks for curve in curves]))
    *bounds, most = (
        part.bound[np.searchsorted(curve.breaks[1:-1], windows[:-1], side="right")]
        for curve, part in zip(curves, parts, strict=True)
    )
    flows, actions = terms.flows, terms.flows.actions
    ceiling, peak = (
        np.empty((len(windows) - 1, len(bounds))),
        np.ones((len(bounds), len(actions[0].gain))),
    )
    for r, bound in enumerate(bounds):
        # Under mixing the node that is drawn is not the one that changes, so one bound serves all.
        mixes = flows.layers[flows.layer[r]].index is not None
        for action in (action for action in actions if action.transition == r):
            added = np.maximum(action.rate(most), 0)
            bound = bound + (added.max(axis=1, keepdims=True) if mixes or action.sender else added)
        peak[r] = bound.max(axis=0)
        ceiling[:, r] = (bound / np.where(peak[r] > 0, peak[r], 1)).max(axis=1)
    if terms.state_value is not None:
        parts.append(_fit(_to_come(terms.state_value), lambda value, _: value))
    counts, start, end, series = (np.concatenate([part[k] for part in parts]) for k in range(4))
    return Intensities(
        *(np.append(0, counts.cumsum()), start, end, series, windows, ceiling, peak),
        acts_on=np.array([2 * action.transition + action.sender for action in actions]),
        gain=np.array([action.gain for action in actions]),
        curve=len(bounds) + np.array([action.column for action in actions]),
        earning=0 if terms.state_value is None else len(bounds) + len(terms.effect),
    )


def _to_come(rate: Piecewise) -> Piecewise:
    """Return the integral of a curve from each time to its end."""
    nodes = chebyshev_points(len(rate.nodes) + 1)
    points, weights = gauss_rule(len(rate.nodes))
    within = (1 - nodes)[:, None] * (
        weights @ lagrange(rate.nodes, 1 - np.outer(1 - nodes, points))
    )
    values = rate.widths[:, None, None] * (within @ rate.values)
    later = np.cumsum(values[::-1, 0], axis=0)[::-1] - values[:, 0]
    return Piecewise(rate.breaks, nodes, values + later[:, None])


def _fit(curve: Piecewise, law: Callable[[Array, Array], Array]) -> _Pieces:
    """Fit ``law(curve[m], m)`` by polynomials. Each m gets its own pieces, around its own kinks."""
    intervals, _, columns = curve.values.shape
    width = np.diff(curve.breaks)
    interval, column = np.divmod(np.arange(intervals * columns), columns)
    low, size = np.zeros(len(column)), 1.0  # where a piece lies within its interval
    values = law(
        curve.values[interval, :, column] @ lagrange(curve.nodes, _NODES).T, column[:, None]
    )
    allowed = (
        _TOLERANCE * width.sum() * np.abs(values).reshape(intervals, columns, -1).max(axis=(0, 2))
    )
    found = []
    while len(column):
        series = values @ _TO_SERIES.T
        error = np.abs(series[:, -3:]).max(axis=1) * size * width[interval]
        fits = (error <= allowed[column]) | (size < _TOLERANCE)
        found.append((interval[fits], column[fits], low[fits], low[fits] + size, series[fits]))
        size /= 2
        interval, column = np.tile(interval[~fits], 2), np.tile(column[~fits], 2)
        low = np.append(low[~fits], low[~fits] + size)
        basis = lagrange(curve.nodes, low[:, None] + size * _NODES)
        inner = np.einsum("nkp,np->nk", basis, curve.values[interval, :, column])
        values = law(inner, column[:, None])

    interval, column, low, high, series = map(np.concatenate, zip(*found, strict=True))
    bound = np.zeros((intervals, columns))
    # No Chebyshev polynomial exceeds 1, so this bound holds between the samples too.
    np.maximum.at(bound, (interval, column), np.abs(series).sum(axis=1))
    order = np.lexsort((low, interval, column))
    start, end = ((curve.breaks[interval] + x * width[interval])[order] for x in (low, high))
    return _Pieces(np.bincount(column), start, end, series[order], bound)
