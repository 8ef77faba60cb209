"""Direct collocation of the network's equations in CasADi, in the symbols of the theory page."""

from __future__ import annotations

from itertools import compress
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from netcampaign.base.piecewise import Array
from netcampaign.network.layers import Layer, Mixing
from netcampaign.problem.data import ProblemData
from netcampaign.problem.model_arrays import Flows
from transcribe.integrator.schemes import Scheme

# A transition's number, and whether the sender's side of it is meant.
Side = tuple[int, bool]


def controlled(flows: Flows) -> list[Side]:
    """Return the sides of transitions that some control acts on."""
    return sorted({(action.transition, action.sender) for action in flows.actions})


class Nodes:
    """The equations of some nodes, given what their neighbours send them.

    A column y stacks the S states of these nodes, state by state. `before` has their probabilities
    at time 0 with x = 0, and `seeded` their chances that x seeds them. `added` has what the
    controls add to each side's rate, for each node.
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

    def sent(self, p: list[ca.MX], added: dict[Side, ca.MX]) -> dict[Side, ca.MX]:
        """For each transition by contact, the infectious probability, and that times a control."""
        sent = {}
        for r in np.flatnonzero(self.flows.contact).tolist():
            sent[r, False] = sum(compress(p, self.flows.by[r]))
            if (r, True) in added:
                sent[r, True] = added[r, True] * sent[r, False]
        return sent

    def rate(
        self, p: list[ca.MX], received: dict[Side, ca.MX], added: dict[Side, ca.MX], rates: ca.MX
    ) -> ca.MX:
        """The time derivative of the states, with a column per point. `received` is A @ sent."""
        flows, everyone = self.flows, ca.MX.ones(self.n_nodes)
        forces = [
            (everyone @ rates[r, :] + added.get((r, False), 0)) * received.get((r, False), 1)
            + received.get((r, True), 0)
            for r in range(len(flows.source))
        ]
        if flows.is_si:
            return sum(forces)  # z' = beta A i + spontaneous + u
        change = [ca.MX.zeros(p[0].shape)] * flows.n_states
        for source, target, force in zip(flows.source, flows.target, forces, strict=True):
            flow = force * p[source]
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


def control_maps(terms: ProblemData) -> dict[Side, Any]:
    """Return, for each controlled side, the sparse map from the controls to each class's rate."""
    maps: dict[Side, Any] = dict.fromkeys(controlled(terms.flows), 0)
    for r, sender, column, gain in terms.flows.actions:
        entries = gain, (np.arange(len(column)), column)
        maps[r, sender] += sparse.csr_array(entries, (len(column), len(terms.effect)))
    return maps


class Equations:
    """All N nodes of a problem, joined by its layers, its controls and its seed variables x."""

    def __init__(self, terms: ProblemData) -> None:
        n_nodes, seeding = terms.network.n_nodes, terms.seeding
        self.flows, self.n_controls = terms.flows, len(terms.effect)
        self.size = n_nodes * (1 if self.flows.is_si else self.flows.n_states)
        self.A = [constant(_matrix(layer)) for layer in self.flows.layers]
        self.acts = {
            side: constant(m[self.flows.classes]) for side, m in control_maps(terms).items()
        }
        self.n_seeds = len(seeding.simplex.cap)
        self.before = [ca.DM(p.tolist()) for p in seeding.start(np.zeros(self.n_seeds), self.flows)]
        entries = seeding.open, (np.arange(n_nodes), seeding.index)
        self.seeded = constant(sparse.csc_array(entries, (n_nodes, self.n_seeds)))

    def nodes(self, x: ca.MX) -> Nodes:
        """The nodes' own equations, with these seeds."""
        return Nodes(self.flows, self.before, self.seeded @ x)

    def rate(self, y: ca.MX, u: ca.MX, x: ca.MX, rates: ca.MX) -> ca.MX:
        """The time derivative of the states y. Each argument but x has a column per point."""
        nodes, flows = self.nodes(x), self.flows
        p, added = (
            nodes.probabilities(y),
            {side: ca.densify(m @ u) for side, m in self.acts.items()},
        )
        received = {}
        for (r, sender), sent in nodes.sent(p, added).items():
            A = self.A[flows.layer[r]]
            received[r, sender] = ca.densify((A.T if flows.outgoing[r] else A) @ sent)
        return nodes.rate(p, received, added, rates)

    def interval(self, scheme: Scheme, mixing: Array | None = None) -> tuple[list[ca.MX], ca.MX]:
        """Return the symbols (y0, Y, u, x, h, rates) of one interval, and its `defects`."""
        K = len(scheme.c)
        y0, Y = ca.MX.sym("y0", self.size), ca.MX.sym("Y", self.size, K + 1)
        u, x = ca.MX.sym("u", self.n_controls, K), ca.MX.sym("x", self.n_seeds)
        h, rates = ca.MX.sym("h"), ca.MX.sym("rates", len(self.flows.source), K)
        F = self.rate(ca.horzsplit(Y, [0, K, K + 1])[0], u, x, rates)
        return [y0, Y, u, x, h, rates], defects(scheme, y0, Y, F, h, mixing)


def _matrix(layer: Layer) -> Any:
    """The full form suits small networks only, so mixing may be a dense block per group."""
    return (
        layer.adjacency if layer.index is None else Mixing(layer.index) @ np.eye(len(layer.index))
    )


def constant(matrix: Any) -> ca.MX:
    """Return a matrix as one sparse constant. CasADi reads lists far faster than arrays."""
    columns = sparse.csc_array(matrix)
    columns.sort_indices()
    pattern = ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
    if (columns.data == 1).all():
        return ca.MX.ones(pattern)
    return ca.MX(ca.DM(pattern, columns.data.tolist()))
