"""A `Program` from CasADi expressions, with exact sparse derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array
from transcribe.ipopt.program import Evaluator, Program


class Compiled:
    """A CasADi function that reads and writes NumPy arrays in place, with no conversions.

    Arguments and results are flat, in CasADi's order: column by column, nonzeros only.
    """

    def __init__(self, inputs: list[Any], outputs: list[Any]) -> None:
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


def program_of(v: Any, f: Any, g: Any, start: Array, bounds: Sequence[Array]) -> Program:
    """Minimise f over the symbols v. `bounds` are the lower and upper of v, then those of g."""
    factor, multipliers = type(v).sym("factor"), type(v).sym("multipliers", g.numel())
    jacobian = ca.jacobian(g, v)
    hessian = ca.triu(ca.hessian(factor * f + ca.dot(multipliers, g), v)[0])

    def evaluator(output: Any, *more: Any) -> Evaluator:
        compiled = Compiled([v, *more], [output])
        return lambda *arguments: compiled(*arguments)[0]

    def pattern(matrix: Any) -> tuple[Array, Array]:
        rows, columns = matrix.sparsity().get_triplet()
        return np.array(rows, dtype=int), np.array(columns, dtype=int)

    return Program(
        start=start,
        lower=bounds[0],
        upper=bounds[1],
        constraint_lower=bounds[2],
        constraint_upper=bounds[3],
        objective=evaluator(ca.densify(f)),
        gradient=evaluator(ca.densify(ca.gradient(f, v))),
        constraints=evaluator(ca.densify(g)),
        jacobian=evaluator(jacobian),
        jacobian_pattern=pattern(jacobian),
        hessian=evaluator(hessian, factor, multipliers),
        hessian_pattern=pattern(hessian),
    )
