"""Reverse-mode differentiation of the transcription by CasADi, one block of nodes after another.

A symbolic graph of the whole network takes far longer to build than to evaluate. These graphs hold
one block and one interval, so they serve every network, and are built once per model and scheme.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.dynamics.formulas import NodeFormulas
from transcribe.nlp import collocation
from transcribe.nlp.coordinates import Hazard, Plain
from transcribe.nlp.schemes import Scheme


class InBlocks:
    """A function of `size` nodes, on arrays whose last axis has any number of them.

    Its first `shared` arguments have no such axis. Results have two axes.
    """

    def __init__(self, size: int, shared: int, inputs: list[ca.MX], outputs: list[ca.MX]) -> None:
        self._size, self._shared = size, shared
        self._function = ca.Function("block", inputs, [ca.densify(part) for part in outputs])
        self._rows = [part.numel() // size for part in outputs]

    def __call__(self, *arguments: Any) -> list[Array]:
        size, per_node = self._size, arguments[self._shared :]
        n = per_node[0].shape[-1]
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
    """The derivatives of ``worth . x(T) + earning . x + w value - nu . defects``.

    An interval is `given` by h, the times, the parameters, the first states, Y, nu, the weights w,
    the parameters' factors, and what each control gives the nodes. Y and nu have the shape (S, K
    + 1, N), with the end last.

    Attributes
    ----------
    deadline : callable (first, y, worth)
        Each node's part of the value, and the derivatives by y and by the first states.
    send : callable (the given)
        What is sent into each sum over the neighbours.
    listen : callable (the given, what is received)
        The derivatives by what is received.
    interval : callable (the given, what is received, the pulls, y0, later, earning)
        Each node's running value, the defects, and the derivatives by Y, y0, the first states and
        each control. `later` is the derivative of the later intervals by the states at the end.
    outset : callable (first, later)
        The derivative by the first states through y at time 0.
    """

    deadline: InBlocks
    send: InBlocks
    listen: InBlocks
    interval: InBlocks
    outset: InBlocks


@functools.lru_cache(64)
def derivatives(
    formulas: NodeFormulas, scheme: Scheme, n: int, *, hazards: bool, earns: bool, factors: bool
) -> Derivatives:
    """Return the functions for blocks of n nodes.

    With `earns`, the states have a running value. With `factors`, parameters differ by node.
    """
    sym, K, n_states = ca.MX.sym, len(scheme.c), len(formulas.rates)
    coordinates = Hazard() if hazards else Plain(tuple(range(n_states)))
    count = len(coordinates.followed)

    def each(symbol: Any, columns: int = 1) -> list[Any]:
        return list(ca.horzsplit(symbol, columns))

    def for_all(row: Any) -> Any:
        return ca.repmat(row, n, 1)

    h, times, p = sym("h"), sym("t", 1, K), sym("p", formulas.n_parameters, K)
    first, w = sym("first", n, n_states), sym("w", n)
    Y, nu = sym("Y", n, count * (K + 1)), sym("nu", n, count * (K + 1))
    v = [sym("v", n, K) for _ in formulas.v]
    by_node = sym("factors", n, formulas.n_parameters * factors)
    given = [h, times, p, first, Y, nu, w, by_node, *v]
    y0, later = sym("y0", n, count), sym("later", n, count)
    earning = sym("earning", n, n_states * K * earns)
    received, pulls = ([sym(name, n, K) for _ in formulas.sums] for name in ("z", "pull"))

    # The transcription's own equations, with symbols in place of the network.
    sent: list[Any] = []

    def neighbours(k: int, part: Any) -> Any:
        sent.append(part)
        return received[k]

    stages, ends = zip(*(ca.horzsplit(y, [0, K, K + 1]) for y in each(Y, K + 1)), strict=True)
    rows = ca.vertsplit(p)
    parameters = [by_node[:, r] @ row if factors else for_all(row) for r, row in enumerate(rows)]
    inputs = for_all(times), v, parameters
    x, rates, value = collocation.equations(
        formulas, coordinates, list(stages), each(first), inputs, neighbours
    )
    parts = zip(each(y0), each(Y, K + 1), rates, strict=True)
    defects = ca.horzcat(*(collocation.defects(scheme.with_end, a, b, h * c) for a, b, c in parts))
    earned = w * (value @ (h * ca.DM(scheme.b)))
    if earns:
        earned += ca.sum2(earning * ca.horzcat(*x))

    # The network is linear, so A carries what is sent forwards, and A.T the derivatives back.
    slopes = ca.reverse(
        [defects, ca.horzcat(*ends), earned, *sent],
        [Y, y0, first, *v, *received],
        [[-nu, later, ca.MX.ones(n), *pulls]],
    )[0]
    own, by_received = slopes[: 3 + len(v)], slopes[3 + len(v) :]

    worth = sym("worth", n, n_states)
    final = ca.sum2(worth * ca.horzcat(*coordinates.states(each(y0), each(first))))
    start = ca.dot(later, ca.horzcat(*coordinates.start(each(first))))
    by_ends = [ca.gradient(ca.sum1(final), by) for by in (y0, first)]
    return Derivatives(
        InBlocks(n, 0, [first, y0, worth], [final, *by_ends]),
        InBlocks(n, 3, given, sent),
        InBlocks(n, 3, given + received, by_received),
        InBlocks(n, 3, [*given, *received, *pulls, y0, later, earning], [earned, defects, *own]),
        InBlocks(n, 0, [first, later], [ca.gradient(start, first)]),
    )
