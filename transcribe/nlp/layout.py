"""Control parametrisation: the decisions on a mesh, and the times at which constraints are imposed.

A control is a polynomial on each piece of time, and may jump between pieces.

- With `steps`, it is constant on each period.
- With a control law, it has a value at each collocation point, and the law fills in the rest.
- Otherwise it is in Bernstein's form. That lies between its least and its largest coefficient, so
  bounds on the coefficients hold at all times.
"""

from __future__ import annotations

import functools
from math import comb

import numpy as np
from scipy import sparse

from netcampaign.base.piecewise import Array, lagrange
from netcampaign.plan.control import ControlCurve
from transcribe.nlp.functions import Functions
from transcribe.nlp.mesh import Mesh
from transcribe.nlp.statement import CAP

# Without curvature, a higher degree rings on a singular arc more than it gains.
_HIGHEST_DEGREE = 2
# Less room than this part of a row's size is what the margin of a check's time leaves.
_NO_ROOM = 1e-8
# The part of its size that a row gets where it has no room: well within what a plan may break.
_ROOM = 1e-7


def bernstein(degree: int, position: Array) -> Array:
    """Return Bernstein's polynomials at positions in [0, 1], along a new last axis."""
    k = np.arange(degree + 1)
    binomials = np.array([comb(degree, i) for i in k])
    return binomials * position[..., None] ** k * (1 - position[..., None]) ** (degree - k)


def control_degree(functions: Functions, n_points: int) -> int:
    """Return the degree of the controls' polynomials, on intervals of so many points."""
    if functions.data.periods is not None:
        return 0
    if functions.has_control_law:
        return n_points - 1
    # Where no cost curves it, a control with a value for each point would ring between them.
    flat = functions.data.spending.linear and functions.formulas.affine
    # The checks pin down the square of a parabola, but not of a cubic, whose gaps IPOPT exploits.
    if flat or functions.has_curved_rows or functions.path.on_shares.any():
        return min(max(n_points - 2, 0), _HIGHEST_DEGREE)
    return max(n_points - 2, 0) if not functions.statement.has_own_objective else n_points - 1


class Layout:
    """The decisions v: the controls' B coefficients for each of C segments, the seeds, the scalars.

    Attributes
    ----------
    degree : int
    pieces : ndarray
        The times between which the control is one polynomial.
    lower, upper : ndarray, shaped like v
    at_points, at_checks : sparse arrays, shapes (n K, B) and (n L, B)
        From the coefficients to the control at the collocation points, and at the checks.
    durations : ndarray, shape (B,)
        The integral of each coefficient's polynomial.
    check_times : ndarray, shape (n L,)
        When path constraints are imposed: at the points, and at the start of each interval.
    check_columns : ndarray of int, shape (n L,)
        For each check, the point whose shares it takes, where 0 stands for time 0.
    imposed : ndarray of bool, shape (n L, P)
        Which path constraints each check is for.
    room : ndarray, shape (n L, P)
        What is added to their limits.
    hull : sparse array, shape (imposed.sum(), n L P)
        From the path constraints at the checks to the NLP's rows.
    """

    def __init__(self, functions: Functions, mesh: Mesh) -> None:
        self.functions = functions
        self.mesh = mesh
        periods, c = functions.data.periods, mesh.scheme.c
        self.degree = control_degree(functions, len(c))
        self.pieces = mesh.breaks if periods is None else periods
        self._piece = np.searchsorted(self.pieces, mesh.breaks[:-1] + mesh.widths / 2) - 1
        self.at_points = self._values_at(c)
        self.durations = mesh.weights.ravel() @ self.at_points

        with_starts = c[0] > 0 and not functions.has_control_law
        self._positions = np.append(0, c) if with_starts else c
        columns = np.arange(1 - with_starts, len(c) + 1)
        if with_starts and c[-1] < 1 and not self.degree:  # a step must hold until its very end
            self._positions, columns = np.append(self._positions, 1), np.append(columns, len(c))
        self.at_checks = self._values_at(self._positions) if with_starts else self.at_points
        self.check_times = mesh.at(self._positions).ravel()
        self.check_columns = (len(c) * np.arange(len(mesh))[:, None] + columns).ravel()
        closed, self.room = self._closed()
        closed_rows, closed_controls = (np.asarray(closed.any(axis=axis)) for axis in (2, 1))
        self.imposed = self._imposed(with_starts) & ~closed_rows
        self.hull = self._hull(with_starts, closed_rows)
        self.lower, self.upper = self._bounds(closed_controls)

    def polynomials(self, position: Array) -> Array:
        """Return what each of a piece's coefficients counts for, at positions in [0, 1]."""
        if self.functions.has_control_law and self.degree:
            return lagrange(self.mesh.scheme.c, position).round(14)
        return bernstein(self.degree, position)

    def _values_at(self, positions: Array) -> sparse.csr_array:
        count = self.degree + 1
        shape = len(self.mesh), len(positions), count
        values = np.broadcast_to(self.polynomials(positions), shape)
        columns = np.broadcast_to(count * self._piece[:, None, None] + np.arange(count), shape)
        starts = np.arange(0, values.size + 1, count)
        size = len(starts) - 1, count * (len(self.pieces) - 1)
        matrix = sparse.csr_array((values.ravel().copy(), columns.ravel().copy(), starts), size)
        matrix.eliminate_zeros()
        return matrix

    def _imposed(self, with_starts: bool) -> Array:
        """Leave out the checks that repeat another: they would make the NLP degenerate."""
        functions, path, mesh = self.functions, self.functions.path, self.mesh
        imposed = np.isfinite(path.limits(self.check_times))
        if not len(path):
            return imposed
        imposed = imposed.reshape(len(mesh), len(self._positions), len(path))
        if with_starts:  # the states are continuous, so a start matters only if the limit jumps
            jumps = np.isin(mesh.breaks[:-1], functions.breaks)
            jumps[0] = functions.data.seeding.fixed is None
            imposed[:, 0] &= path.on_controls | jumps[:, None]
        # A polynomial can meet only as many equations as it has coefficients.
        imposed[:, : -self.degree - 1, path.equal] = False
        if self.degree == 0:
            steady = ~(path.on_shares | path.depend_on(functions.statement.t))
            if functions.data.periods is None and CAP in path.places:
                steady[path.places[CAP]] = False
            last_of_piece = np.diff(self._piece, append=-1) != 0
            imposed[:, :-1, steady] = False
            imposed[:, -1] &= last_of_piece[:, None] | ~(steady | path.equal)
        return imposed.reshape(-1, len(path))

    def _hull(self, with_starts: bool, closed: Array) -> sparse.csr_array:
        """Limit the Bernstein coefficients of a row's values, so that it holds between the checks.

        An optimiser would otherwise exploit the gaps. Steps have no such freedom, and a control
        law keeps to its cap by itself.
        """
        path, count = self.functions.path, len(self._positions)
        rows = sparse.eye_array(self.imposed.size, format="csr")
        if with_starts and self.degree and len(path) and self.functions.between_checks:
            on = np.isfinite(path.limits(self.check_times)) & ~closed & ~path.equal
            whole = on.reshape(len(self.mesh), count, -1).all(axis=1).repeat(count, axis=0).ravel()
            coefficients = np.linalg.inv(bernstein(count - 1, self._positions)).round(13)
            each = sparse.kron(coefficients, sparse.eye_array(len(path)))
            every = sparse.kron(sparse.eye_array(len(self.mesh)), each)
            rows = sparse.diags_array(whole * 1.0) @ every + sparse.diags_array(~whole * 1.0)
        rows = sparse.csr_array(rows)[np.flatnonzero(self.imposed)]
        rows.eliminate_zeros()
        return rows

    def _closed(self) -> tuple[Array, Array]:
        """Say which rows leave a control nothing above its least, (n L, P, M), and give `room`.

        An interior-point method needs an interior. So a blackout becomes a bound, and a row that
        closes for just a moment gets a little room.
        """
        functions, path = self.functions, self.functions.path
        symbols, lowest = functions.symbols, functions.data.spending.lower
        count = len(self.check_times)
        closed = np.zeros((count, len(path), len(lowest)), bool)
        simple = path.on_controls & ~(path.on_shares | path.depend_on(symbols.z))
        if not simple.any():
            return closed, np.zeros(closed.shape[:2])
        simple &= ~path.curved
        u, shares = np.tile(lowest, (count, 1)), np.zeros((count, symbols.shares.numel()))
        at = functions.arguments(self.check_times, u, np.ones(symbols.z.numel()), shares)
        slopes = np.array(path.slopes(at))
        full = (
            simple
            & (np.abs(path.excess(at)) < _NO_ROOM * path.sizes(at))
            & (slopes >= 0).all(axis=(0, 3))
        )
        lasting = full.reshape(len(self.mesh), len(self._positions), -1).all(axis=1)
        lasting = lasting.repeat(len(self._positions), axis=0) | (full & (self.degree == 0))
        room = (full & ~lasting & ~path.equal) * _ROOM * path.sizes(at)
        return lasting[..., None] & (slopes > 0).any(axis=0), room

    def _bounds(self, closed: Array) -> tuple[Array, Array]:
        segments, statement = self.functions.segments, self.functions.statement
        shut = (self.at_checks.T @ closed.astype(float) > 0)[:, segments.group]
        scalars = statement.variables.values()
        lower = np.broadcast_to(segments.low, shut.shape), statement.seed_bounds[0]
        upper = np.where(shut, segments.low, segments.high), statement.seed_bounds[1]
        return (
            np.concatenate([*lower, [item.lower for item in scalars]], axis=None),
            np.concatenate([*upper, [item.upper for item in scalars]], axis=None),
        )

    @property
    def n_levels(self) -> int:
        """How many entries of v belong to the controls."""
        return len(self.durations) * len(self.functions.segments)

    @functools.cached_property
    def abscissae(self) -> Array:
        """The time that each Bernstein coefficient stands for, shape (B,) (Greville)."""
        positions = np.linspace(0, 1, self.degree + 1) if self.degree else np.array([0.5])
        return (self.pieces[:-1, None] + np.diff(self.pieces)[:, None] * positions).ravel()

    def split(self, v: Array) -> list[Array]:
        """Return the coefficients, (B, C), the seeds and the scalars."""
        levels, seeds, scalars = np.split(
            v, self.n_levels + np.array([0, self.functions.seeds.stop])
        )
        return [levels.reshape(len(self.durations), -1), seeds, scalars]

    def controls(self, v: Array) -> Array:
        """Return the controls at the collocation points, shape (n, K, M)."""
        u = self.functions.segments.join(self.at_points @ self.split(v)[0])
        return u.reshape(*self.mesh.weights.shape, -1)

    def fit(self, control: ControlCurve, seeds: Array, scalars: Array) -> Array:
        """Return the decisions within their bounds that come nearest to a plan."""
        mesh = self.mesh
        values = self.functions.segments.split(control(mesh.times))
        if self.degree == 0:
            weighted = (mesh.weights[..., None] * values).reshape(mesh.weights.size, -1)
            levels = self.at_points.T @ weighted / self.durations[:, None]
        else:
            levels = np.linalg.pinv(self.polynomials(mesh.scheme.c)) @ values
        return np.clip(np.concatenate([levels, seeds, scalars], axis=None), self.lower, self.upper)

    def pull_back(self, by_controls: Array, by_seeds: Array) -> Array:
        """Turn derivatives by the controls per unit time, (n, K, M), and seeds into those by v."""
        weights = self.mesh.weights
        weighted = (weights[..., None] * by_controls).reshape(weights.size, -1)
        by_levels = (self.at_points.T @ weighted)[:, self.functions.segments.group]
        by_scalars = np.zeros(len(self.functions.statement.variables))
        return np.concatenate([by_levels, by_seeds, by_scalars], axis=None)
