"""The collocation equations, written once in CasADi, in the symbols of the theory page."""

from __future__ import annotations

from itertools import compress
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from netcampaign.base.piecewise import Array
from netcampaign.problem.data import ProblemData
from netcampaign.problem.model_arrays import Flows
from netcampaign.problem.spending import Spending
from transcribe.collocation.schemes import Scheme


class Nodes:
    """The equations of some nodes, given what they hear from their neighbours.

    A column y stacks the S states of these nodes, state by state. `before` has their probabilities
    at time 0 with x = 0, and `seeded` their chances that x seeds them.
    """

    def __init__(self, flows: Flows, before: list[ca.MX], seeded: ca.MX) -> None:
        self.flows, self.n_nodes, self.first = flows, seeded.numel(), list(before)
        self.first[0] = self.first[0] - seeded
        self.first[flows.seeded] = self.first[flows.seeded] + seeded

    def start(self) -> ca.MX:
        """The states at time 0."""
        return ca.MX.zeros(self.n_nodes) if self.flows.is_si else ca.vertcat(*self.first)

    def probabilities(self, y: ca.MX) -> list[ca.MX]:
        """The probability of each state. For SI, y is the hazard z."""
        if not self.flows.is_si:
            return list(ca.vertsplit(y, self.n_nodes))
        s = self.first[0] * ca.exp(-y)
        return [s, 1 - s]

    def reached(self, y: ca.MX) -> ca.MX:
        """Each node's chance of counting as reached."""
        return sum(compress(self.probabilities(y), self.flows.reached))

    def infectious(self, p: list[ca.MX]) -> dict[int, ca.MX]:
        """For each transition by contact, each node's chance of causing it in a neighbour."""
        contact = self.flows.contact
        return {r: sum(compress(p, by)) for r, by in enumerate(self.flows.by) if contact[r]}

    def rate(self, p: list[ca.MX], force: dict[int, ca.MX], push: ca.MX, rates: ca.MX) -> ca.MX:
        """The time derivative of the states, with a column per point. `force` is A @ voices."""
        flows, everyone = self.flows, ca.MX.ones(self.n_nodes)
        per_node = [(everyone @ rates[r, :]) * force.get(r, 1) for r in range(len(flows.source))]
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


def defects(
    scheme: Scheme, y0: ca.MX, Y: ca.MX, F: ca.MX, h: ca.MX, mixing: Array | None = None
) -> ca.MX:
    """Return ``Y - y0 - h F [a; b].T``, which collocation holds at 0, times any ``mixing.T``.

    Y has the states at the K points and at the end as its columns, and F their rates at the points.
    """
    rise, tableau = Y - ca.repmat(y0, 1, Y.shape[1]), np.vstack([scheme.a, scheme.b])
    if mixing is not None:
        rise, tableau = rise @ constant(mixing.T), (mixing @ tableau).round(13)
    return rise - F @ (h * constant(tableau.T))


class Equations:
    """All N nodes of a problem, joined by its network, its groups and its seed variables x."""

    def __init__(self, terms: ProblemData) -> None:
        n_nodes = terms.network.n_nodes
        self.flows, self.n_nodes, self.n_groups = terms.flows, n_nodes, len(terms.groups)
        self.size = n_nodes * (1 if self.flows.is_si else self.flows.n_states)
        self.A = constant(terms.network.adjacency)
        self.At = self.A.T if terms.network.directed else self.A
        seeding, nodes = terms.seeding, np.arange(n_nodes)
        # (member @ v)[j] is v[m(j)]
        self.member = constant((np.ones(n_nodes), (nodes, terms.groups.index)))
        self.w, self.effect = ca.DM(terms.final_weights.tolist()), ca.DM(terms.effect.tolist())
        self.n_seeds = len(seeding.simplex.cap)
        self.before = [ca.DM(p.tolist()) for p in seeding.start(np.zeros(self.n_seeds), self.flows)]
        self.seeded = constant(
            sparse.csc_array((seeding.open, (nodes, seeding.index)), (n_nodes, self.n_seeds))
        )

    def nodes(self, x: ca.MX) -> Nodes:
        """The nodes' own equations, with these seeds."""
        return Nodes(self.flows, self.before, self.seeded @ x)

    def start(self, x: ca.MX) -> ca.MX:
        """The states at time 0."""
        return self.nodes(x).start()

    def rate(self, y: ca.MX, u: ca.MX, x: ca.MX, rates: ca.MX) -> ca.MX:
        """The time derivative of the states y. Each argument but x has a column per point."""
        nodes = self.nodes(x)
        p = nodes.probabilities(y)
        force = {
            r: ca.densify((self.At if self.flows.outgoing[r] else self.A) @ sent)
            for r, sent in nodes.infectious(p).items()
        }
        return nodes.rate(p, force, self.member @ (self.effect * u), rates)

    def reach(self, y: ca.MX, x: ca.MX) -> ca.MX:
        """The reach of the states at the deadline."""
        return ca.dot(self.w, self.nodes(x).reached(y))

    def interval(self, scheme: Scheme, mixing: Array | None = None) -> tuple[list[ca.MX], ca.MX]:
        """Return the symbols (y0, Y, u, x, h, rates) of one interval, and its `defects`."""
        K = len(scheme.c)
        y0, Y = ca.MX.sym("y0", self.size), ca.MX.sym("Y", self.size, K + 1)
        u, x = ca.MX.sym("u", self.n_groups, K), ca.MX.sym("x", self.n_seeds)
        h, rates = ca.MX.sym("h"), ca.MX.sym("rates", len(self.flows.source), K)
        F = self.rate(ca.horzsplit(Y, [0, K, K + 1])[0], u, x, rates)
        return [y0, Y, u, x, h, rates], defects(scheme, y0, Y, F, h, mixing)


def cost_rate(spending: Spending, u: ca.MX) -> ca.MX:
    """Return the sum of g_m over the groups, for each column of u."""
    return sum(ca.DM(factor.tolist()).T @ formula(u, ca) for factor, formula in spending.terms)


def constant(matrix: Any) -> ca.MX:
    """Return a matrix as one sparse constant. CasADi reads lists far faster than arrays."""
    columns = sparse.csc_array(matrix)
    pattern = ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
    if (columns.data == 1).all():
        return ca.MX.ones(pattern)
    return ca.MX(ca.DM(pattern, columns.data.tolist()))
