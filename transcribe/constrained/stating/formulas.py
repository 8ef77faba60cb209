"""A statement, compiled: its rows at all times, its rows at the deadline, and their structure."""

from __future__ import annotations

import functools
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from netcampaign.base.piecewise import Array, approximate, merge_times
from transcribe.constrained.stating.rows import Batched, Rows
from transcribe.constrained.stating.segments import Segments
from transcribe.constrained.stating.statement import CAP, Constraint, Statement


class Formulas:
    """Everything is a function of the time and of ``y = (portions, z)``.

    z does not vary in time. It holds the S seed variables, the leeway, and the totals: Q weighted
    sums of the states, and then J costs.

    Attributes
    ----------
    path : Rows
        What must hold at all times.
    ends : Rows
        Minus the objective, and then the other constraints.
    weights : sparse array, shape (Q, N)
    counted : ndarray, shape (J, M)
        The groups that each cost includes.
    totals, sums, costs : slice
        Their places in z.
    """

    def __init__(self, statement: Statement) -> None:
        self.statement, self.terms = statement, statement.terms
        self.segments = Segments(self.terms)
        goal = Constraint("", ca.SX(0), statement.objective)
        items = [goal, *statement.constraints]
        everything = ca.vertcat(*(item.left - item.right for item in items))
        used = {symbol.element_hash() for symbol in ca.symvar(everything)}
        sums = [entry for entry in statement.sums.values() if entry[0].element_hash() in used]
        sums, costs = sums or list(statement.sums.values())[:1], list(statement.costs.values())
        self.weights = sparse.csr_array(
            (
                np.concatenate([weights for *_, weights in sums]),
                np.concatenate([nodes for _, nodes, _ in sums]),
                np.cumsum([0, *(len(nodes) for _, nodes, _ in sums)]),
            ),
            (len(sums), len(self.terms.final_weights)),
        )
        self.counted = np.array([counted for _, counted in costs])
        self._z = ca.vertcat(
            statement.x, statement.elastic_slack, *(entry[0] for entry in sums + costs)
        )
        self.n_seeds, size = statement.x.numel(), self._z.numel()
        self.totals = slice(self.n_seeds + 1, size)
        self.sums = slice(self.n_seeds + 1, size - len(costs))
        self.costs = slice(size - len(costs), size)

        p = ca.SX.sym("p", len(self.segments))
        self._varying = ca.vertcat(statement.u, statement.rates)
        in_segments = ca.vertcat(*self.segments.symbolic(p))
        self.path, self.ends = (
            Rows(
                [item for item in items if statement.varies(item.left - item.right) == varying],
                statement.t,
                ca.vertcat(p, self._z),
                lambda sides: ca.substitute(sides, self._varying, in_segments),
            )
            for varying in (True, False)
        )

    def y(self, segments: Array, z: Array) -> Array:
        """Join portions, (..., C), with z into rows of y."""
        segments = segments.reshape(-1, len(self.segments))
        y = np.empty((len(segments), len(self.segments) + len(z)))
        y[:, : -len(z)], y[:, -len(z) :] = segments, z
        return y

    def at_end(self, z: Array) -> tuple[Array, Array]:
        """Return the times and the y at which to evaluate `ends`."""
        return np.zeros((1, len(self.ends))), self.y(self.segments.low, z)

    def each_row(self, times: Array) -> Array:
        """Return the same times for each row of `path`: (n,) to (n, P)."""
        return np.repeat(times[..., None], len(self.path), axis=-1)

    def unit(self, z: Array, before: float) -> float:
        """Return the objective's size near z: what it gains by reaching everyone, or else costs."""
        slopes, (rows, columns) = np.zeros(len(z)), self.ends.slopes_at
        found = self.ends.first(*self.at_end(z))[1][0]
        slopes[columns[rows == 0] - len(self.segments)] = np.abs(found[rows == 0])
        size = slopes[: self.costs.start].sum() or 4 * slopes[self.costs] @ z[self.costs]
        return float(size) if 1e-9 * before < size < np.inf else before

    @property
    def only_a_cap(self) -> bool:
        """Whether nothing holds at all times, except perhaps the problem's own cap."""
        return set(self.path.places) <= {CAP}

    @functools.cached_property
    def breaks(self) -> Array:
        """0, T and every time between them that a mesh must contain."""
        terms = self.terms
        if self.only_a_cap or not self.path.timed.any():
            return terms.breaks
        # Any point will do at which no term vanishes by chance.
        y = np.linspace(0.0137, 0.0291, len(self.segments) + self._z.numel())[None]

        def values(t: float) -> Array:
            found = self.path.first(self.each_row(np.array([t])), y)[0][0, self.path.timed]
            return np.nan_to_num(found, posinf=0, neginf=0)

        corners = approximate("A constraint", values, terms.horizon).corners
        return merge_times(terms.horizon, terms.breaks, corners)

    @functools.cached_property
    def _linear(self) -> tuple[Array, Batched]:
        """Which rows of `path` are linear in controls and spending alone, and their factors."""
        t, varying = self.statement.t, self._varying
        rows = ca.vertcat(*(item.left - item.right for item in self.path.constraints))
        linear = [
            not ca.depends_on(row, self._z) and ca.is_linear(row, varying)
            for row in ca.vertsplit(rows)
        ]
        parts = [rows, ca.jacobian(rows, varying).T]
        zeros = ca.vertcat(varying, self._z)
        parts = [ca.densify(ca.substitute(part, zeros, ca.SX.zeros(zeros.shape))) for part in parts]
        return np.array(linear, bool), Batched([t], parts)

    def closed(self, times: Array) -> Array:
        """Say, for times (n, P), which rows allow a portion nothing but 0: shape (n, P, C).

        A blackout leaves an interior-point method no interior, so it must become a bound.
        """
        closed = np.zeros((*times.shape, len(self.segments)), bool)
        if not len(self.path):
            return closed
        linear, function = self._linear
        limits, found = self.path.limits(times), None
        for row in np.flatnonzero(linear):
            if found is None or not np.array_equal(found[0], times[:, row]):
                found = times[:, row], *function(times[:, row, None])
            factors = found[2].reshape(*times.shape, 2, -1)[:, row]
            shut: Array = (found[1][:, row] == limits[:, row]) & (factors >= 0).all(axis=(1, 2))
            closed[:, row] = shut[:, None] & (factors.max(axis=1) > 0)[:, self.segments.group]
        return closed

    def concave(self, weights: Array, prices: Array, path_multipliers: Array) -> bool:
        """Say whether the Lagrangian is provably concave for given seeds, so that it bounds.

        It is for SI if each formula is linear in the symbols, and no node's weight, (N,), and no
        price of spending, (M,), is negative.
        """
        symbols, rates = ca.vertcat(self._varying, self._z), self.statement.rates
        rows = [item.left - item.right for item in (*self.ends.constraints, *self.path.constraints)]
        if not (self.terms.flows.is_si and ca.is_linear(ca.vertcat(*rows), symbols)):
            return False
        if weights.min() < -1e-12 * np.abs(weights).max():
            return False
        if self.terms.spending.linear or self.terms.fixed_control is not None:
            return True
        for item in self.path.constraints:
            factors: Any = ca.jacobian(item.left - item.right, rates)
            binds = path_multipliers[:, self.path.places[item.name]].any()
            plain = factors.is_constant() and min(ca.DM(factors).nonzeros(), default=0) >= 0
            if binds and factors.nnz() and (item.equal or not plain):
                return False
        return bool(prices.min() >= 0)
