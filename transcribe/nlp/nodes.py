"""The nodes whose equations are transcribed, as sparse matrices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from netcampaign.base.piecewise import Array
from transcribe.nlp.functions import Functions


@dataclass(frozen=True, eq=False)
class Nodes:
    """N nodes: those of the network, or classes that stand for them.

    Attributes
    ----------
    unseeded : ndarray, shape (C, N)
        The states at time 0 if all seed variables are 0.
    seeded : sparse array, shape (N, S)
        From the seed variables to each node's chance of being a seed.
    controls : list of sparse arrays, shape (N, M)
        From the controls to what each of the model's actions gives each node.
    factors : list of ndarray of shape (N,), or None
        What multiplies each parameter, where it differs by node.
    weights : ndarray, shape (N,)
    reached_weights, final_weights, share_weights
        As in `Functions`.
    neighbours : callable
        From the number of a sum and what the nodes send, (N, times), to what they receive.
    """

    unseeded: Array
    seeded: Any
    controls: list[Any]
    factors: list[Array | None]
    weights: Array
    reached_weights: Any
    final_weights: dict[int, Any]
    share_weights: Array
    neighbours: Callable[[int, Any], Any]

    @classmethod
    def of(cls, functions: Functions) -> Nodes:
        """Return the nodes of the whole network."""
        data, n_seeds = functions.data, functions.seeds.stop
        flows, seeding, size = data.flows, data.seeding, data.network.n_nodes

        def neighbours(k: int, sent: Any) -> Any:
            item = functions.formulas.sums[k]
            A = flows.layers[item.layer].matrices()[item.outgoing]
            return constant(A @ sparse.eye_array(size, format="csr")) @ sent

        def one_per_node(values: Array, columns: Array, width: int) -> Any:
            return sparse.csr_array((values, columns, np.arange(size + 1)), (size, width))

        controls = [
            one_per_node(a.gain[flows.classes], a.column[flows.classes], len(data.effect))
            for a in flows.actions
        ]
        return cls(
            unseeded=seeding.start(np.zeros(n_seeds), flows),
            seeded=one_per_node(seeding.open, seeding.index, n_seeds),
            controls=controls,
            factors=flows.factors,
            weights=data.weights,
            reached_weights=functions.reached_weights,
            final_weights=functions.final_weights,
            share_weights=functions.share_weights,
            neighbours=neighbours,
        )

    def __len__(self) -> int:
        return len(self.weights)


def constant(matrix: Any) -> ca.MX:
    """Return a matrix as one sparse constant. CasADi reads lists far faster than arrays."""
    columns = sparse.csc_array(matrix, copy=True)
    columns.eliminate_zeros()
    columns.sort_indices()
    pattern = ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
    return ca.MX(ca.DM(pattern, columns.data.tolist()))


def dense(array: Array) -> ca.DM:
    """Return a vector as a column, or a matrix as it is."""
    columns = np.asarray(array, dtype=float).T
    shape = ca.Sparsity.dense(*np.shape(array), *[1] * (2 - columns.ndim))
    return ca.DM(shape, columns.ravel().tolist())
