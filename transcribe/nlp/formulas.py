"""A statement, compiled: its rows at all times, its rows at the deadline, and their structure."""

from __future__ import annotations

import functools
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from netcampaign.base.piecewise import Array, approximate, merge_times
from transcribe.integrator.base import Integrator, Shares, Weights
from transcribe.integrator.mesh import Mesh
from transcribe.nlp.rows import Batched, Rows
from transcribe.nlp.segments import Segments
from transcribe.nlp.statement import CAP, Constraint, Statement, Sum


class Formulas:
    """All is a function of the time and of ``y = (segments, z)``, or ``(segments, z, shares)``.

    z does not vary in time. It holds the S seed variables, the elastic slack, and the totals: Q
    weighted sums of the states, J costs, and I integrals.

    Attributes
    ----------
    ends : Rows
        Minus the objective, and then the constraints on z alone.
    path, states : Rows
        What must hold at all times: of the controls, and of the states' shares.
    integrands : Rows
    follows : bool
        Whether there are any of the last two, which are evaluated at every point of a mesh.
    weights : sparse array, shape (Q, N)
    has_reach : bool
        Whether the first sum is the reach.
    running : ndarray of bool, shape (Q,)
        Which sums include the problem's running value.
    tracked : Shares
    counted : ndarray, shape (J, M)
        The columns that each cost includes.
    totals, sums, costs, integrals : slice
        Their places in z.
    """

    def __init__(self, statement: Statement) -> None:
        self.statement, self.terms = statement, (terms := statement.terms)
        self.segments, size = Segments(terms), terms.network.n_nodes
        self._valued = Weights.of(terms)
        valued = [statement.share(c) for c in self._valued.shares.states.tolist()]
        items = [Constraint("", ca.SX(0), statement.objective), *statement.constraints]
        used = _symbols(*(item.left - item.right for item in items), *valued)
        integrals = [pair for pair in statement.integrals if pair[0].element_hash() in used]
        used |= _symbols(*(integrand for _, integrand in integrals))
        entries = [
            entry for entry in statement.sums.values() if entry.symbol.element_hash() in used
        ]
        sums = [entry for entry in entries if entry.state is None] or [statement.sums["reach"]]
        shares = [entry for entry in entries if entry.state is not None]
        costs = [
            pair
            for k, pair in enumerate(statement.costs.values())
            if not k or pair[0].element_hash() in used
        ]
        self.weights, self.running = _matrix(sums, size), np.array([e.running for e in sums])
        self.tracked = Shares(
            np.array([e.state for e in shares], int), _matrix(shares, size).toarray()
        )
        self._valued_at = [[e.symbol is symbol for e in shares].index(True) for symbol in valued]
        self._by_node = self.weights.T
        self.has_reach = sums[0].symbol is statement.reach
        self.counted = np.array([counted for _, counted in costs])
        totals = (entry[0] for entry in (*sums, *costs, *integrals))
        self._z = ca.vertcat(statement.x, statement.elastic_slack, *totals)
        self.n_seeds = statement.x.numel()
        edges = np.cumsum([self.n_seeds + 1, len(sums), len(costs), len(integrals)]).tolist()
        self.sums, self.costs, self.integrals = (slice(*pair) for pair in pairwise(edges))
        self.totals = slice(edges[0], edges[-1])

        p, s = (
            ca.SX.sym("p", len(self.segments)),
            ca.vertcat(ca.SX(0, 1), *(e.symbol for e in shares)),
        )
        self._varying = ca.vertcat(statement.u, statement.rates)
        in_segments = functools.cache(lambda: ca.vertcat(*self.segments.symbolic(p)))

        def rows(items: list[Constraint], *more: Any) -> Rows:
            y = ca.vertcat(p, self._z, *more)
            return Rows(
                items, statement.t, y, lambda e: ca.substitute(e, self._varying, in_segments())
            )

        kinds: list[list[Constraint]] = [[], [], []]
        for item in items:
            row = item.left - item.right
            kinds[2 if len(shares) and ca.depends_on(row, s) else statement.varies(row)].append(
                item
            )
        self.ends = Rows(kinds[0], statement.t, ca.vertcat(p, self._z), lambda sides: sides)
        self.path, self.states = rows(kinds[1]), rows(kinds[2], s)
        self.integrands = rows([Constraint(str(a), b, ca.SX(0)) for a, b in integrals], s)
        self.follows = bool(len(self.states) or len(self.integrands))

    def y(self, segments: Array, z: Array, shares: Array | None = None) -> Array:
        """Join segments, (..., C), with z and perhaps shares, (..., any), into rows of y."""
        segments = segments.reshape(-1, len(self.segments))
        parts = [segments, np.broadcast_to(z, (len(segments), len(z)))]
        return np.hstack(
            parts
            if shares is None
            else [*parts, shares.reshape(len(segments), len(self.tracked.states))]
        )

    def state_value(self, mesh: Mesh) -> Array:
        """Return what each tracked share earns by the problem's own values: (n, K, any)."""
        value = np.zeros((*mesh.weights.shape, len(self.tracked.states)))
        if self._valued.running is not None:
            value[..., self._valued_at] = self._valued.running(mesh)
        return value

    def own_weights(self, final: Array) -> Weights:
        """Return the problem's running value, with these weights of the nodes at the deadline."""
        return Weights(final, self.tracked, self.state_value if self._valued.running else None)

    def running_value(self, point: Integrator) -> float:
        """Return what the states earn before the deadline, by the problem's own values."""
        rates = (self.state_value(point.mesh) * point.shares).sum(axis=2)
        return float((point.mesh.weights * rates).sum())

    def outputs(self, point: Integrator) -> Array:
        """Return all that is needed of the states: the sums, and any shares that rows follow."""
        sums = self.weights @ point.reached
        if self._valued.running is not None:
            sums += self.running * self.running_value(point)
        return np.append(sums, point.shares) if self.follows else sums

    def integrated(self, point: Integrator, z: Array) -> Array:
        """Return the integrals, (I,), by the quadrature of an integrator's mesh."""
        if not len(self.integrands):
            return np.empty(0)
        times = point.mesh.times.reshape(-1, 1).repeat(len(self.integrands), 1)
        y = self.y(self.segments.split(point.u), z, point.shares)
        return point.mesh.weights.ravel() @ self.integrands.first(times, y)[0]

    def combined(self, factors: Array, mesh: Mesh) -> Weights:
        """Return the weights of a combination of the `outputs` on a mesh."""
        of_sums, of_shares = np.split(factors, [len(self.running)])
        final, own = self._by_node @ of_sums, of_sums @ self.running
        density = of_shares.reshape(*mesh.weights.shape, -1) / mesh.weights[..., None]

        def running(other: Mesh) -> Array:
            added = mesh.spread(density, other) if density.size else 0
            return own * self.state_value(other) + added

        earns = density.size or self._valued.running
        return Weights(final, self.tracked, running if earns else None, bool(len(self.states)))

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
        spent = slice(self.costs.start, None)
        gain, loss = slopes[: spent.start].sum(), slopes[spent] @ np.abs(z[spent])
        size = max(gain, loss) if gain else 4 * loss
        return float(size) if 1e-9 * before < size < np.inf else before

    @property
    def only_a_cap(self) -> bool:
        """Whether no path constraint limits the controls, except perhaps the problem's own cap."""
        return set(self.path.places) <= {CAP}

    @functools.cached_property
    def breaks(self) -> Array:
        """0, T and every time between them that a mesh must contain."""
        corners, size = [self.terms.breaks], len(self.segments) + self._z.numel()
        for rows in [self.path] * (not self.only_a_cap) + [self.states, self.integrands]:
            if rows.timed.any():
                # Any point will do at which no term vanishes by chance.
                y = np.linspace(
                    0.0137, 0.0291, size + (rows is not self.path) * len(self.tracked.states)
                )

                def values(t: float, rows: Rows = rows, y: Array = y) -> Array:
                    found = rows.first(np.full((1, len(rows)), t), y[None])[0][0, rows.timed]
                    return np.nan_to_num(found, posinf=0, neginf=0)

                corners.append(approximate("A constraint", values, self.terms.horizon).corners)
        return merge_times(self.terms.horizon, *corners)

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
        """Say, for times (n, P), which rows allow a segment nothing but 0: shape (n, P, C).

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
        if self.follows or (len(self.tracked.states) and not self.statement.is_the_problems):
            return False
        if not (self.terms.flows.is_si and ca.is_linear(ca.vertcat(*rows), symbols)):
            return False
        if weights.min() < -1e-12 * np.abs(weights).max():
            return False
        if self.terms.spending.flat.all() or self.terms.fixed_control is not None:
            return True
        for item in self.path.constraints:
            factors: Any = ca.jacobian(item.left - item.right, rates)
            binds = path_multipliers[:, self.path.places[item.name]].any()
            plain = factors.is_constant() and min(ca.DM(factors).nonzeros(), default=0) >= 0
            if binds and factors.nnz() and (item.equal or not plain):
                return False
        return bool(prices.min() >= 0)


def _symbols(*expressions: Any) -> set[int]:
    return {symbol.element_hash() for symbol in ca.symvar(ca.vertcat(ca.SX(0, 1), *expressions))}


def _matrix(sums: list[Sum], size: int) -> Any:
    """Return the weights of some sums as the rows of a sparse matrix."""
    weights = np.concatenate([np.empty(0), *(entry.weights for entry in sums)])
    nodes = np.concatenate([np.empty(0, int), *(entry.nodes for entry in sums)])
    starts = np.cumsum([0, *(len(entry.nodes) for entry in sums)])
    return sparse.csr_array((weights, nodes, starts), (len(sums), size))
