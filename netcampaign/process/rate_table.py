"""Piecewise Chebyshev series of a plan's rates, which a compiled loop can evaluate and bound."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise, chebyshev_points, lagrange
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData

_NODES = chebyshev_points(13)
_TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _NODES - 1, len(_NODES) - 1))
# The error allowed in a piece's integral, relative to the horizon times the curve's peak.
_TOLERANCE = 1e-12


class Intensities(NamedTuple):
    """R + M curves of time: the rate of each transition, then each group's control times effect.

    Attributes
    ----------
    first : ndarray of int, shape (R + M + 1,)
        Curve c consists of the pieces ``first[c]`` to ``first[c + 1] - 1``.
    start, end : ndarray, shape (pieces,)
    series : ndarray, shape (pieces, 13)
        The Chebyshev coefficients of each piece.
    windows : ndarray, shape (K + 1,)
        Times from 0 to T.
    ceiling : ndarray, shape (K, R + 1)
        In window k, rate r is at most ``ceiling[k, r]``, and the control of group m is at most
        ``ceiling[k, R] * peak[m]``.
    peak : ndarray, shape (M,)
    """

    first: Array
    start: Array
    end: Array
    series: Array
    windows: Array
    ceiling: Array
    peak: Array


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
    parts.append(_fit(control.curve, lambda value, m: terms.effect[m] * control.law(value, m)))

    peak = parts[-1].bound.max(axis=0)
    bounds = [part.bound[:, 0] for part in parts[:-1]]
    bounds.append((parts[-1].bound / np.where(peak > 0, peak, 1)).max(axis=1))
    windows = np.unique(np.concatenate([curve.breaks for curve in curves]))
    ceiling = [
        bound[np.searchsorted(curve.breaks[1:-1], windows[:-1], side="right")]
        for curve, bound in zip(curves, bounds, strict=True)
    ]
    counts, start, end, series = (np.concatenate([part[k] for part in parts]) for k in range(4))
    first = np.append(0, counts.cumsum())
    return Intensities(first, start, end, series, windows, np.column_stack(ceiling), peak)


def _fit(curve: Piecewise, law: Callable[[Array, Array], Array]) -> _Pieces:
    """Fit ``law(curve[m], m)`` by polynomials. Each m gets its own pieces, around its own kinks."""
    intervals, _, columns = curve.values.shape
    width = np.diff(curve.breaks)
    interval, column = np.divmod(np.arange(intervals * columns), columns)
    low, size = np.zeros(len(column)), 1.0  # where a piece lies within its interval
    values = law(
        curve.values[interval, :, column] @ lagrange(curve.nodes, _NODES).T, column[:, None]
    )
    allowed = _TOLERANCE * width.sum() * values.reshape(intervals, columns, -1).max(axis=(0, 2))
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
