"""Reverse-mode differentiation of the Lagrangian by CasADi, for one block of nodes after another.

A symbolic graph of the whole network takes far longer to build than to evaluate. These graphs hold
one block, so they serve every network, and are built once per model and scheme.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.problem.model_arrays import Flows
from transcribe.integrator.schemes import Scheme
from transcribe.nlp.equations import Nodes, Side, controlled, defects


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
    """Of ``w . reached + earning . p - nu . defects``, in the symbols of `equations.Nodes`.

    Attributes
    ----------
    sides : list of Side
        What is sent to the neighbours.
    deadline : callable (before, seeded, y, w)
        Each node's part of the value, and the derivatives by y and `seeded`.
    outward : callable (h, rates, before, seeded, Y, nu, each of `added`)
        What is sent, and then the derivatives by what is received of each.
    inward : callable (the same, y0, later, what is received, the derivatives by what is sent)
        The defects, and the derivatives by Y, y0, `seeded` and each of `added`. `later` is the
        derivative of the later intervals by the states at this one's end. With a running value,
        it takes each state's `earning` too, and gives each node's part of that value last.
    outset : callable (before, seeded, later)
        The derivative by `seeded` through the first states.
    """

    sides: list[Side]
    deadline: _InBlocks
    outward: _InBlocks
    inward: _InBlocks
    outset: _InBlocks


_built: dict[tuple[Any, ...], Derivatives] = {}


def derivatives(flows: Flows, scheme: Scheme, n_nodes: int, running: bool) -> Derivatives:
    """Return the functions for a model's transitions, whatever their rates."""
    size = 64 if n_nodes <= 256 else 512  # a block's work fits in the cache
    parts = flows.source, flows.target, flows.by, flows.reached, scheme.c
    key = size, flows.is_si, flows.seeded, running, *controlled(flows)
    if (key := key + tuple(str(part.tolist()) for part in parts)) not in _built:
        _built[key] = _build(flows, scheme, size, running)
    return _built[key]


def _build(flows: Flows, scheme: Scheme, n: int, running: bool) -> Derivatives:
    sym, K, size = ca.MX.sym, len(scheme.c), n * (1 if flows.is_si else flows.n_states)
    before, seeded, w = sym("before", n, flows.n_states), sym("seeded", n), sym("w", n)
    y0, later = sym("y0", size), sym("later", size)
    Y, nu = sym("Y", size, K + 1), sym("nu", size, K + 1)
    h, rates = sym("h"), sym("rates", len(flows.source), K)
    added = {side: sym("added", n, K) for side in controlled(flows)}
    nodes = Nodes(flows, ca.horzsplit(before), seeded)
    stages, end = ca.horzsplit(Y, [0, K, K + 1])
    p = nodes.probabilities(stages)
    sent = nodes.sent(p, added)
    received, by_sent = ({side: sym(name, n, K) for side in sent} for name in ("got", "by_sent"))
    earning = [sym("earning", n, K) for _ in p] if running else []
    earned = [ca.sum2(sum(e * q for e, q in zip(earning, p, strict=True)))] if running else []
    defect = defects(scheme, y0, Y, nodes.rate(p, received, added, rates), h)
    slopes = ca.reverse(
        [defect, end, *sent.values(), *earned],
        [Y, y0, seeded, *added.values(), *received.values()],
        [[-nu, later, *by_sent.values(), *[ca.MX.ones(n)] * running]],
    )[0]
    value, outset, own = w * nodes.reached(y0), ca.dot(later, nodes.start()), 3 + len(added)
    given = [h, rates, before, seeded, Y, nu, *added.values()]
    joined = [y0, later, *received.values(), *by_sent.values(), *earning]
    final = [value, *(ca.gradient(ca.sum1(value), by) for by in (y0, seeded))]
    return Derivatives(
        list(sent),
        _InBlocks(n, 0, [before, seeded, y0, w], final),
        _InBlocks(n, 2, given, [*sent.values(), *slopes[own:]]),
        _InBlocks(n, 2, given + joined, [defect, *slopes[:own], *earned]),
        _InBlocks(n, 0, [before, seeded, later], [ca.gradient(outset, seeded)]),
    )
