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


def pattern(matrix: Any) -> tuple[Array, Array]:
    """Return the rows and the columns of a CasADi matrix's nonzeros."""
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


def jacobian_in_blocks(blocks: Sequence[Any], v: Any) -> Any:
    """Differentiate each block of rows by itself.

    CasADi takes all rows forwards or all backwards, and one dense row beside one dense column makes
    both slow.
    """
    return ca.vertcat(type(v)(0, v.numel()), *(ca.jacobian(g, v) for g in blocks if g.numel()))


class Symbolic:
    """The program of minimising f over the symbols v, with blocks of rows g and parameters p."""

    def __init__(self, v: Any, f: Any, blocks: Sequence[Any], p: Any = None) -> None:
        kind = type(v)
        p = kind.sym("p", 0) if p is None else p
        g = ca.densify(ca.vertcat(kind(0, 1), *blocks))
        factor, multipliers = kind.sym("factor"), kind.sym("multipliers", g.numel())
        jacobian = jacobian_in_blocks(blocks, v)
        hessian = ca.triu(ca.hessian(factor * f + ca.dot(multipliers, g), v)[0])
        self._patterns = pattern(jacobian), pattern(hessian)
        self._functions = {
            "objective": Compiled([p, v], [ca.densify(f)]),
            "gradient": Compiled([p, v], [ca.densify(ca.gradient(f, v))]),
            "constraints": Compiled([p, v], [g]),
            "jacobian": Compiled([p, v], [jacobian]),
            "hessian": Compiled([p, v, factor, multipliers], [hessian]),
        }

    def program(self, start: Array, bounds: Sequence[Array], p: Any = (), **more: Any) -> Program:
        """Return it for values of p. `bounds` are the lower and upper of v, then those of g."""

        def evaluator(function: Compiled) -> Evaluator:
            return lambda *arguments: function(p, *arguments)[0]

        evaluators: dict[str, Any] = {name: evaluator(f) for name, f in self._functions.items()}
        return Program(
            start=start,
            lower=bounds[0],
            upper=bounds[1],
            constraint_lower=bounds[2],
            constraint_upper=bounds[3],
            jacobian_pattern=self._patterns[0],
            hessian_pattern=self._patterns[1],
            **evaluators,
            **more,
        )
