"""Lumping: a few classes of nodes that behave as the network does along one plan.

Nodes of a class get the same from every control, and are about equally exposed. A class hears
itself directly, and the others through a few pools, which keeps the KKT matrix sparse. How much
it hears from each is measured on the network, at every collocation point.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from netcampaign.base.piecewise import Array
from netcampaign.dynamics.equations import NetworkEquations
from netcampaign.network.network import head_counts
from transcribe.integrator.base import Integrator
from transcribe.nlp.functions import Functions
from transcribe.nlp.nodes import Nodes, constant

# More classes give better steps and dearer ones. Many groups already tell the nodes apart.
_CLASSES, _MOST_PER_GROUP, _POOLS = 12, 4, 3
# Keeps a mean defined where nothing is sent or heard.
_TINY = 1e-100
# Another plan may shift an outbreak, so a pool is an unknown by its logarithm, down to this ratio.
# SI has no such peak, and there a logarithm would only punish a step that overshoots 0.
_LEAST_RATIO, _LEAST_RATIO_IN_SI = 1e-6, 1.0


def alike(functions: Functions) -> Array:
    """Number the nodes so that those of one number share their controls and their seed variable."""
    data = functions.data
    keys = [data.flows.classes]
    if data.seeding.fixed is None:
        keys.append(data.seeding.index)
    keys += [f for f in data.flows.factors if f is not None and len(np.unique(f)) <= _CLASSES]
    # A sum over some of the nodes needs them apart from the others.
    for weights in (functions.reached_weights, sparse.csr_array(functions.share_weights)):
        partial = weights[np.flatnonzero(np.diff(weights.indptr) < np.count_nonzero(data.weights))]
        keys.append(np.sqrt(np.arange(2, partial.shape[0] + 2)) @ (partial != 0))
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()


def _quantiles(exposure: Array, mass: Array, count: int) -> Array:
    """Number the entries by their exposure, so that each of `count` numbers has an equal mass."""
    order = np.argsort(exposure, kind="stable")
    cumulated = np.cumsum(mass[order] + _TINY) - mass[order] / 2
    numbers = np.empty(len(order), int)
    numbers[order] = np.minimum(count * cumulated / (mass + _TINY).sum(), count - 1)
    return numbers


def _indicator(index: Array) -> sparse.csr_array:
    """Return the matrix, (classes, entries), that sums the entries of each class."""
    index = np.unique(index, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))))


class Classes:
    """The classes of a network, and the symbols by which they hear each other.

    Attributes
    ----------
    nodes : Nodes
    mean : sparse array, shape (classes, N)
    pools, pool_rows : list of MX
        What each pool sends, as the logarithm of its ratio to that along the plan, and its rows.
    contacts : list of MX
        The parameters that `measure` gives values for.
    """

    def __init__(self, functions: Functions, integrator: Integrator) -> None:
        self._functions = functions
        data, whole = functions.data, Nodes.of(functions)
        self._least_ratio = _LEAST_RATIO_IN_SI if data.flows.is_si else _LEAST_RATIO
        matrices = [layer.matrices() for layer in data.flows.layers]
        self._equations = NetworkEquations(data, matrices, slice(None), whole.unseeded)
        sums = functions.formulas.sums
        self._matrices = [matrices[item.layer][item.outgoing] for item in sums]

        exposure = self._exposure(integrator)
        index = _MOST_PER_GROUP * (groups := alike(functions))
        count = int(np.clip(_CLASSES // (groups.max() + 1), 1, _MOST_PER_GROUP))
        for group in range(groups.max() + 1) if count > 1 else ():
            members = groups == group
            index[members] += _quantiles(exposure[members], exposure[members], count)
        self._total = total = _indicator(index)
        heads = total * head_counts(data.network)
        self.mean = mean = sparse.csr_array(heads / heads.sum(axis=1)[:, None])
        self._pool = _indicator(_quantiles(mean @ exposure, total @ exposure, _POOLS))
        self._parts = [self._by_source(A, index) for A in self._matrices]

        self.pools: list[Any] = []
        self.pool_rows: list[Any] = []
        self.contacts: list[Any] = []
        self.nodes = dataclasses.replace(
            whole,
            unseeded=whole.unseeded @ mean.T,
            seeded=mean @ whole.seeded,
            controls=[mean @ matrix for matrix in whole.controls],
            factors=[None if factor is None else mean @ factor for factor in whole.factors],
            weights=total @ whole.weights,
            reached_weights=whole.reached_weights @ total.T,
            final_weights={c: weights @ total.T for c, weights in whole.final_weights.items()},
            share_weights=whole.share_weights @ total.T,
            neighbours=self._neighbours,
        )

    def _arguments(self, integrator: Integrator, n: int) -> tuple[Any, ...]:
        """Return ``(t, x, v, p)`` at the points of interval n."""
        times = integrator.mesh.times[n]
        inputs = self._equations.inputs(
            times, integrator.data.flows.rates(times).T, integrator.u[n].T
        )
        return inputs.t, integrator.stage_probabilities(n), inputs.v, inputs.p

    def _sent(self, arguments: tuple[Any, ...]) -> list[Array]:
        floor = np.full(arguments[1][0].shape, _TINY)
        return [np.abs(part) + floor for part in self._equations.functions.sent(*arguments)]

    def _exposure(self, integrator: Integrator) -> Array:
        """Return each node's part of all that is heard over the horizon, shape (N,)."""
        exposure = np.zeros(len(self._functions.data.weights))
        sent = np.zeros((len(self._matrices), len(exposure)))
        for n, weights in enumerate(integrator.mesh.weights):
            for k, part in enumerate(self._sent(self._arguments(integrator, n))):
                sent[k] += part @ weights
        for A, part in zip(self._matrices, sent, strict=True):
            heard = A @ part
            exposure += heard / (heard.sum() + _TINY)
        return exposure

    def _by_source(self, A: Any, index: Array) -> Any:
        """Return the map from what is sent to what is heard from the own class and each pool."""
        in_pool = (self._pool @ self._total).toarray()
        if not sparse.issparse(A):  # mixing within groups, which is no matrix
            return lambda sent: np.array([0 * sent, *(A @ (q[:, None] * sent) for q in in_pool)])
        entries = A.tocoo()
        own = index[entries.row] == index[entries.col]
        source = np.where(own, 0, 1 + in_pool.argmax(axis=0)[entries.col])
        size = A.shape[0]
        places = source * size + entries.row, entries.col
        stacked = sparse.csr_array((entries.data, places), ((1 + len(in_pool)) * size, size))
        return lambda sent: (stacked @ sent).reshape(-1, *sent.shape)

    def _hearers(self, k: int) -> Array:
        """Return how much each class counts in each pool: by how many hear it, (pools, classes)."""
        item, data = self._functions.formulas.sums[k], self._functions.data
        transposed = data.flows.layers[item.layer].matrices()[not item.outgoing]
        hearers = self._total @ (transposed @ np.ones(len(data.weights))) + _TINY
        weights = self._pool.toarray() * hearers
        return weights / weights.sum(axis=1, keepdims=True)

    def _neighbours(self, k: int, sent: Any) -> Any:
        n_pools, shape = self._pool.shape[0], sent.shape
        pools = ca.MX.sym("pools", n_pools, shape[1])
        along_plan = ca.MX.sym("along_plan", n_pools, shape[1])
        own, *from_pools = (ca.MX.sym("contacts", *shape) for _ in range(1 + n_pools))
        self.pools.append(ca.vec(pools))
        ratio = constant(self._hearers(k)) @ sent / along_plan
        self.pool_rows.append(ca.vec(pools - ca.asinh(ratio / self._least_ratio)))
        self.contacts += [ca.vec(part) for part in (along_plan, own, *from_pools)]
        heard = own * sent
        for q, contacts in enumerate(from_pools):
            heard += contacts * ca.repmat(self._least_ratio * ca.sinh(pools[q, :]), shape[0], 1)
        return heard

    def measure(self, integrator: Integrator) -> tuple[Array, Array, Array]:
        """Return the classes' states, (C, classes, any), the pools, and the `contacts`."""
        mesh, count = integrator.mesh, len(self._matrices)
        states = []
        sent: list[list[Array]] = [[] for _ in range(count)]
        heard: list[list[Any]] = [[] for _ in range(count)]
        for n in range(len(mesh)):
            arguments = self._arguments(integrator, n)
            x = arguments[1]
            if len(mesh.scheme.unknown_at) > len(mesh.scheme.c):
                x = np.concatenate([x, integrator.probabilities(n + 1)[..., None]], axis=2)
            states.append([self.mean @ state for state in x])
            own = self._sent(arguments)
            parts = [by_source(part) for by_source, part in zip(self._parts, own, strict=True)]
            z = [part.sum(axis=0) for part in parts]
            squares = self._equations.functions.susceptibilities(*arguments, z)
            for k in range(count):
                # What a node hears counts by how much that moves it: in SIR, by its S.
                weights = np.sqrt(squares[k]) + np.full(own[k].shape, _TINY)
                total = self._total @ weights
                heard[k].append([self._total @ (weights * part) / total for part in parts[k]])
                sent[k].append(self.mean @ own[k])
        contacts = [np.empty(0)]
        for k in range(count):
            by_class = np.concatenate(sent[k], axis=1)
            own_class, *from_pools = np.concatenate(heard[k], axis=2)
            matrices = self._hearers(k) @ by_class, own_class / by_class, *from_pools
            contacts += [matrix.T.ravel() for matrix in matrices]
        pools = np.full(sum(part.numel() for part in self.pools), np.arcsinh(1 / self._least_ratio))
        return np.concatenate(states, axis=2), pools, np.concatenate(contacts)
