"""CasADi's derivatives of the Lagrangian, for one block of nodes after another.

A symbolic graph of the whole network takes far longer to build than to evaluate. These graphs hold
one block, so they serve every network, and are built once per model and scheme.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.problem.model_arrays import Flows
from transcribe.collocation.nlp import Nodes, defects
from transcribe.collocation.schemes import Scheme


class _InBlocks:
    """A function of `size` nodes, on arrays whose last axis has any number of them.

    Its first `shared` arguments have no such axis. Results have two axes.
    """

    def __init__(self, size: int, shared: int, inputs: list[ca.MX], outputs: list[ca.MX]) -> None:
        self._size, self._shared = size, shared
        self._function = ca.Function("block", inputs, [ca.densify(part) for part in outputs])
        self._rows = [part.numel() // size for part in outputs]

    def __call__(self, *arguments: Any) -> list[Array]:
        size, n, per_node = self._size, arguments[-1].shape[-1], arguments[self._shared :]
        shared = [np.ascontiguousarray(a, dtype=float) for a in arguments[: self._shared]]
        ins = [np.zeros((*array.shape[:-1], size)) for array in per_node]
        outs, results = ([np.empty((rows, k)) for rows in self._rows] for k in (size, n))
        buffer, run = self._function.buffer()
        for connect, arrays in (buffer.set_arg, shared + ins), (buffer.set_res, outs):
            for k, array in enumerate(arrays):
                if array.size:
                    connect(k, array.data)
        for low in range(0, n, size):
            nodes, used = slice(low, low + size), min(size, n - low)
            for block, array in zip(ins, per_node, strict=True):
                block[..., :used] = array[..., nodes]
            run()
            for block, array in zip(outs, results, strict=True):
                array[:, nodes] = block[:, :used]
        return results


class Derivatives(NamedTuple):
    """Of ``w . reached - nu . defects``, in the symbols of `nlp.Nodes`.

    Attributes
    ----------
    deadline : callable (before, seeded, y, w)
        Each node's part of the reach, and the derivatives by y and `seeded`.
    outward : callable (h, rates, before, seeded, Y, nu)
        The voices, and then the derivatives by what is heard of each.
    inward : callable (the same, y0, push, later, what is heard, the derivatives by the voices)
        The defects, and the derivatives by Y, y0, push and `seeded`. `later` is the derivative of
        the later intervals by the states at this one's end.
    outset : callable (before, seeded, later)
        The derivative by `seeded` through the first states.
    """

    deadline: _InBlocks
    outward: _InBlocks
    inward: _InBlocks
    outset: _InBlocks


_built: dict[tuple[Any, ...], Derivatives] = {}


def derivatives(flows: Flows, scheme: Scheme, n_nodes: int) -> Derivatives:
    """Return the functions for a model's transitions, whatever their rates."""
    size = 64 if n_nodes <= 256 else 512  # a block's work fits in the cache
    parts = flows.source, flows.target, flows.by, flows.reached, scheme.c
    key = size, flows.is_si, flows.seeded, flows.control, *(str(part.tolist()) for part in parts)
    if key not in _built:
        _built[key] = _build(flows, scheme, size)
    return _built[key]


def _build(flows: Flows, scheme: Scheme, n: int) -> Derivatives:
    sym, K, size = ca.MX.sym, len(scheme.c), n * (1 if flows.is_si else flows.n_states)
    before, seeded, w = sym("before", n, flows.n_states), sym("seeded", n), sym("w", n)
    y0, later = sym("y0", size), sym("later", size)
    Y, nu = sym("Y", size, K + 1), sym("nu", size, K + 1)
    h, push, rates = sym("h"), sym("push", n, K), sym("rates", len(flows.source), K)
    nodes = Nodes(flows, ca.horzsplit(before), seeded)
    stages, end = ca.horzsplit(Y, [0, K, K + 1])
    p = nodes.probabilities(stages)
    infectious = nodes.infectious(p)
    force, by_infectious = (
        {r: sym(name, n, K) for r in infectious} for name in ("heard", "by_voice")
    )
    defect = defects(scheme, y0, Y, nodes.rate(p, force, push, rates), h)
    slopes = ca.reverse(
        [defect, end, *infectious.values()],
        [Y, y0, push, seeded, *force.values()],
        [[-nu, later, *by_infectious.values()]],
    )[0]
    reach, outset = w * nodes.reached(y0), ca.dot(later, nodes.start())
    given = [h, rates, before, seeded, Y, nu]
    joined = [y0, push, later, *force.values(), *by_infectious.values()]
    final = [reach, *(ca.gradient(ca.sum1(reach), by) for by in (y0, seeded))]
    return Derivatives(
        _InBlocks(n, 0, [before, seeded, y0, w], final),
        _InBlocks(n, 2, given, [*infectious.values(), *slopes[4:]]),
        _InBlocks(n, 2, given + joined, [defect, *slopes[:4]]),
        _InBlocks(n, 0, [before, seeded, later], [ca.gradient(outset, seeded)]),
    )
