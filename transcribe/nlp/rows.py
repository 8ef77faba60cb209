"""Scalar constraints, compiled with their first and second derivatives for many times at once."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array
from transcribe.nlp.statement import Constraint


class Batched:
    """A CasADi function of row vectors, evaluated for each row of its arguments."""

    def __init__(self, inputs: list[Any], outputs: list[Any]) -> None:
        self.function = ca.Function("f", inputs, outputs)
        self._sizes = [output.nnz() for output in outputs]
        self._mapped: dict[int, Any] = {}

    def __call__(self, *arguments: Array) -> list[Array]:
        count = len(arguments[0])
        results = [np.empty((count, size)) for size in self._sizes]
        if not (count and any(self._sizes)):
            return results
        if count not in self._mapped:
            function = self.function.map(count)
            self._mapped[count] = function, *function.buffer()
        _, buffer, run = self._mapped[count]
        arrays = [np.ascontiguousarray(value, dtype=float) for value in arguments]
        for connect, values in (buffer.set_arg, arrays), (buffer.set_res, results):
            for k, array in enumerate(values):
                if array.size:
                    connect(k, array.ravel().data)
        run()
        return results


def pattern(matrix: Any) -> tuple[Array, Array]:
    """Return the rows and the columns of a CasADi matrix's nonzeros."""
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


class Rows:
    """The R entries of some constraints, as ``left - right`` in the time and a vector y.

    Each row has its own time, so `times` has the shape (n, R), and `y` has (n, Y).

    Attributes
    ----------
    places : dict from a constraint's name to its slice of the rows
    equal, timed : ndarray of bool, shape (R,)
        Which rows are equations, and which depend on the time itself.
    slopes_at, bends_at : (rows, columns)
        Where the nonzeros of the Jacobian and of the Hessian lie.
    """

    def __init__(
        self, constraints: Sequence[Constraint], t: Any, y: Any, rewrite: Callable[[Any], Any]
    ) -> None:
        self.constraints, self.places, self._y = constraints, {}, y
        if not constraints:  # most problems have none of some kinds, and compiling takes time
            self.timed = self.equal = np.zeros(0, bool)
            self.slopes_at = self.bends_at = np.zeros(0, int), np.zeros(0, int)
            self._first: Any = lambda times, y: [np.empty((len(y), 0))] * 2
            return
        sides: list[Any] = []
        for item in constraints:
            self.places[item.name] = slice(len(sides), len(sides) + item.left.numel())
            sides += ca.vertsplit(rewrite(ca.horzcat(item.left, item.right)))
        self._times = ca.SX.sym("t", len(sides))
        self.timed = np.array([ca.depends_on(side, t) for side in sides], bool)
        self.equal = np.zeros(len(sides), bool)
        for item in constraints:
            self.equal[self.places[item.name]] = item.equal
            self.timed[self.places[item.name]] |= item.limit is not None
        for k in np.flatnonzero(self.timed).tolist():
            sides[k] = ca.substitute(sides[k], t, self._times[k])
        self._sides = ca.densify(ca.vertcat(ca.SX(0, 2), *sides))
        values = self._sides[:, 0] - self._sides[:, 1]
        weights = ca.SX.sym("weights", len(sides))
        slopes = ca.jacobian(values, y)
        bends = ca.hessian(ca.dot(weights, values), y)[0]
        self.slopes_at, self.bends_at = pattern(slopes), pattern(bends)
        self.function = ca.Function("rows", [self._times, y], [values])
        self._first = Batched([self._times, y], [values, slopes])
        self._second = Batched([self._times, y, weights], [bends])

    def __len__(self) -> int:
        return len(self.equal)

    def name(self, row: int) -> str:
        """Return the name of the constraint that a row belongs to."""
        return next(name for name, place in self.places.items() if row < place.stop)

    def limits(self, times: Array) -> Array:
        """Return what each row may be at most, shaped like `times`; infinite where it is off."""
        limits = np.zeros(times.shape)
        for item in self.constraints:
            if item.limit is not None:
                limits[..., self.places[item.name]] = item.limit(times[..., self.places[item.name]])
        return limits

    def first(self, times: Array, y: Array) -> list[Array]:
        """Return the values, (n, R), and the nonzeros of their Jacobians."""
        return self._first(times, y)

    def second(self, times: Array, y: Array, weights: Array) -> Array:
        """Return the nonzeros of the Hessian of the rows' weighted sum."""
        return (
            self._second(times, y, weights)[0] if len(self.bends_at[0]) else np.empty((len(y), 0))
        )

    def excess(self, times: Array, y: Array) -> Array:
        """Return by how much each row is broken, (n, R); negative where it has room."""
        over = self.first(times, y)[0] - self.limits(times)
        return np.where(self.equal, np.abs(over), over)

    def sizes(self, times: Array, y: Array) -> Array:
        """Return each row's size, (R,): its larger side, or else half the sum of its terms."""
        limits, (rows, columns) = self.limits(times), self.slopes_at
        terms = np.zeros((len(self), len(y)))
        np.add.at(terms, rows, np.abs(self.first(times, y)[1] * y[:, columns]).T / 4)
        sides = np.abs(self._both(times, y)[0]).reshape(len(y), 2, -1).max(axis=1)
        sizes = np.where(np.isinf(limits), 0, np.maximum(np.maximum(sides, terms.T), limits))
        sizes = np.nan_to_num(sizes, posinf=0).max(axis=0)
        return np.where(sizes > 1e-20, sizes, 1.0)

    @functools.cached_property
    def _both(self) -> Batched:
        return Batched([self._times, self._y], [self._sides])
