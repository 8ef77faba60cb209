"""The collocation equations, written once in CasADi, in the symbols of the theory page."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from netcampaign.base.piecewise import Array
from netcampaign.problem.spending import Spending
from netcampaign.problem.terms import Terms
from transcribe.collocation.schemes import Scheme


def constant(matrix: Any) -> ca.MX:
    """Return a matrix as one sparse constant. CasADi reads lists far faster than arrays."""
    columns = sparse.csc_array(matrix)
    pattern = ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
    if (columns.data == 1).all():
        return ca.MX.ones(pattern)
    return ca.MX(ca.DM(pattern, columns.data.tolist()))


class Equations:
    """A problem's dynamics. A column stacks the S states of all N nodes, state by state."""

    def __init__(self, terms: Terms) -> None:
        n_nodes = terms.network.n_nodes
        self.flows, self.n_nodes, self.n_groups = terms.flows, n_nodes, len(terms.groups)
        self.size = n_nodes * (1 if self.flows.is_si else self.flows.n_states)
        self.A = constant(terms.network.adjacency)
        self.At = self.A.T if terms.network.directed else self.A
        # (member @ v)[j] is v[m(j)]
        self.member = constant((np.ones(n_nodes), (np.arange(n_nodes), terms.groups.index)))
        self.w, self.effect = ca.DM(terms.worth.tolist()), ca.DM(terms.effect.tolist())
        seeding, nodes = terms.seeding, np.arange(n_nodes)
        self.n_seeds = len(seeding.simplex.cap)
        # The probabilities at time 0 with x = 0, and each node's chance that x seeds it.
        self.before = [ca.DM(p.tolist()) for p in seeding.start(np.zeros(self.n_seeds), self.flows)]
        self.seeded = constant(
            sparse.csc_array((seeding.open, (nodes, seeding.index)), (n_nodes, self.n_seeds))
        )

    def start(self, x: ca.MX) -> ca.MX:
        """The states at time 0."""
        if self.flows.is_si:
            return ca.MX.zeros(self.n_nodes)
        parts = list(self.before)
        parts[0] = parts[0] - self.seeded @ x
        parts[self.flows.seeded] = parts[self.flows.seeded] + self.seeded @ x
        return ca.vertcat(*parts)

    def rate(self, y: ca.MX, u: ca.MX, x: ca.MX, rates: ca.MX) -> ca.MX:
        """The time derivative of the states y. Each argument but x has a column per point."""
        flows, push = self.flows, self.member @ (self.effect * u)
        p = self._probabilities(y, x)
        per_node = []
        for r in range(len(flows.source)):
            neighbours = sum(p[c] for c in np.flatnonzero(flows.by[r]))
            A = self.At if flows.outgoing[r] else self.A
            contacts = ca.densify(A @ neighbours) if flows.contact[r] else 1
            per_node.append(ca.repmat(rates[r, :], self.n_nodes, 1) * contacts)
        if flows.is_si:
            return sum(per_node, push)  # z' = beta A i + spontaneous + u
        change = [ca.MX.zeros(push.shape)] * flows.n_states
        for source, target, rate in [
            *zip(flows.source, flows.target, per_node, strict=True),
            (*flows.control, push),
        ]:
            flow = rate * p[source]
            change[source], change[target] = change[source] - flow, change[target] + flow
        return ca.vertcat(*change)

    def reach(self, y: ca.MX, x: ca.MX) -> ca.MX:
        """The reach of the states at the deadline."""
        p = self._probabilities(y, x)
        return ca.dot(self.w, sum(p[c] for c in np.flatnonzero(self.flows.reached)))

    def _probabilities(self, y: ca.MX, x: ca.MX) -> list[ca.MX]:
        if not self.flows.is_si:
            return ca.vertsplit(y, self.n_nodes)
        s = (self.before[0] - self.seeded @ x) * ca.exp(-y)
        return [s, 1 - s]

    def interval(self, scheme: Scheme, mixing: Array | None = None) -> tuple[list[ca.MX], ca.MX]:
        """Return the symbols (y0, Y, u, x, h, rates) of one interval, and its defects.

        Y has the states at the K points and at the end as its columns. The defects are
        ``Y - y0 - h F [a; b].T``, times ``mixing.T`` where that is given.
        """
        K = len(scheme.c)
        y0, Y = ca.MX.sym("y0", self.size), ca.MX.sym("Y", self.size, K + 1)
        u, x = ca.MX.sym("u", self.n_groups, K), ca.MX.sym("x", self.n_seeds)
        h, rates = ca.MX.sym("h"), ca.MX.sym("rates", len(self.flows.source), K)
        F = self.rate(ca.horzsplit(Y, [0, K, K + 1])[0], u, x, rates)
        rise, tableau = Y - ca.repmat(y0, 1, K + 1), np.vstack([scheme.a, scheme.b])
        if mixing is not None:
            rise, tableau = rise @ constant(mixing.T), (mixing @ tableau).round(13)
        return [y0, Y, u, x, h, rates], rise - F @ (h * constant(tableau.T))


def cost_rate(spending: Spending, u: ca.MX) -> ca.MX:
    """Return the sum of g_m over the groups, for each column of u."""
    return sum(ca.DM(factor.tolist()).T @ formula(u, ca) for factor, formula in spending.terms)


class Compiled:
    """A CasADi function that reads and writes NumPy arrays in place, with no conversions.

    Arguments and results are flat, in CasADi's order: column by column, nonzeros only.
    """

    def __init__(self, inputs: list[ca.MX], outputs: list[ca.MX]) -> None:
        self.function = ca.Function("f", inputs, outputs)
        self._buffer, self._run = self.function.buffer()

    def __call__(self, *arguments: Any) -> list[Array]:
        arrays = [np.ascontiguousarray(value, dtype=float).ravel() for value in arguments]
        results = [np.empty(self.function.nnz_out(k)) for k in range(self.function.n_out())]
        for connect, values in (self._buffer.set_arg, arrays), (self._buffer.set_res, results):
            for k, array in enumerate(values):
                if array.size:
                    connect(k, array.data)
        self._run()
        return results
