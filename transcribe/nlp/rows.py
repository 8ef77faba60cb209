"""Some constraints as one CasADi function, which also takes NumPy arrays for many times at once."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array
from transcribe.nlp.statement import Constraint


class Arguments(NamedTuple):
    """What a row may depend on: symbols, or arrays whose first axis runs over n times.

    Attributes
    ----------
    t : shape (n,)
    u, rates : shape (n, M)
        The controls, and what each costs per unit time.
    z : shape (Z,)
        What does not vary in time: the seeds, the free scalars and the totals.
    shares : shape (n, Q)
    """

    t: Any
    u: Any
    rates: Any
    z: Any
    shares: Any


class Rows:
    """The R entries of some constraints, as ``left - right``.

    Attributes
    ----------
    places : dict from a constraint's name to its slice of the rows
    equal : ndarray of bool, shape (R,)
        Which rows are equations.
    """

    def __init__(self, constraints: Sequence[Constraint], symbols: Arguments) -> None:
        self.constraints = constraints
        self.symbols = symbols
        self._left = ca.vertcat(ca.SX(0, 1), *(item.left for item in constraints))
        self._right = ca.vertcat(ca.SX(0, 1), *(item.right for item in constraints))
        self.expression = ca.densify(self._left - self._right)
        self.places: dict[str, slice] = {}
        equal: list[bool] = []
        for item in constraints:
            self.places[item.name] = slice(len(equal), len(equal) + item.left.numel())
            equal += [item.equal] * item.left.numel()
        self.equal = np.array(equal, bool)

    def __len__(self) -> int:
        return len(self.equal)

    def name(self, row: int) -> str:
        """Return the name of the constraint that a row belongs to."""
        return next(name for name, place in self.places.items() if row < place.stop)

    def depend_on(self, *symbols: Any) -> Array:
        """Say which rows hold any of these symbols, shape (R,)."""
        column = ca.vertcat(*symbols)
        if not (len(self) and column.numel()):
            return np.zeros(len(self), bool)
        return np.array(ca.which_depends(self.expression, column, 1, True), bool)

    @functools.cached_property
    def on_controls(self) -> Array:
        """Which rows hold a control or a spending rate."""
        return self.depend_on(self.symbols.u, self.symbols.rates)

    @functools.cached_property
    def on_shares(self) -> Array:
        """Which rows hold a share of the states."""
        return self.depend_on(self.symbols.shares)

    @functools.cached_property
    def curved(self) -> Array:
        """Which rows are not linear in the controls and the spending rates."""
        if not len(self):
            return np.zeros(0, bool)
        controls = ca.vertcat(self.symbols.u, self.symbols.rates)
        slopes = ca.jacobian(self.expression, controls)
        return np.array([ca.depends_on(row, controls) for row in ca.vertsplit(slopes)], bool)

    @functools.cached_property
    def function(self) -> ca.Function:
        """The rows at one time."""
        return ca.Function("rows", list(self.symbols), [self.expression])

    def limits(self, times: Array) -> Array:
        """Return what each row may be at most, shape (n, R); infinite where it is off."""
        limits = np.zeros((len(times), len(self)))
        for item in self.constraints:
            if item.limit is not None:
                limits[:, self.places[item.name]] = item.limit(times)
        return limits

    def values(self, at: Arguments) -> Array:
        """Return the rows, shape (n, R)."""
        return _at_each_time(self.function, at)[0] if len(self) else np.empty((len(at.t), 0))

    def excess(self, at: Arguments) -> Array:
        """Return by how much each row is broken, (n, R); negative where it has room."""
        over = self.values(at) - self.limits(at.t)
        return np.where(self.equal, np.abs(over), over)

    def over(self, at: Arguments) -> Array:
        """Return the rows less their limits, (n, R); 0 where they are off."""
        limits = self.limits(at.t)
        return np.where(np.isfinite(limits), self.values(at) - limits, 0.0)

    def slopes(self, at: Arguments) -> list[Array]:
        """Return the derivatives by the controls and by their costs, each (n, R, M)."""
        shape = len(at.t), len(self), at.u.shape[1]
        return [part.reshape(shape) for part in _at_each_time(self._slopes, at)]

    def curvatures(self, at: Arguments) -> Array:
        """Return the second derivatives by each control, (n, R, M)."""
        return _at_each_time(self._curvatures, at)[0].reshape(len(at.t), len(self), -1)

    @functools.cached_property
    def _curvatures(self) -> ca.Function:
        rows = ca.vertsplit(self.expression)
        diagonals = [ca.diag(ca.hessian(row, self.symbols.u)[0]) for row in rows]
        return ca.Function("curvatures", list(self.symbols), [ca.densify(ca.horzcat(*diagonals))])

    def sizes(self, at: Arguments) -> Array:
        """Return each row's size, (R,): the most that a side, or a term of it, comes to."""
        if not len(self):
            return np.empty(0)
        limits = self.limits(at.t)
        sizes = np.maximum(_at_each_time(self._sizes, at)[0], np.abs(limits))
        sizes = np.where(np.isfinite(sizes), sizes, 0).max(axis=0)
        return np.where(sizes > _NOTHING, sizes, 1.0)

    @functools.cached_property
    def _slopes(self) -> ca.Function:
        by = self.symbols.u, self.symbols.rates
        slopes = [ca.densify(ca.jacobian(self.expression, symbol).T) for symbol in by]
        return ca.Function("slopes", list(self.symbols), slopes)

    @functools.cached_property
    def _sizes(self) -> ca.Function:
        # In a - b <= 0 both sides vanish where it binds, but the terms do not.
        y = ca.vertcat(*self.symbols[1:])
        half_the_terms = ca.fabs(ca.jacobian(self.expression, y)) @ ca.fabs(y) / 2
        sides = ca.fmax(ca.fabs(self._left), ca.fabs(self._right))
        size = ca.densify(ca.fmax(sides, half_the_terms / 2))
        return ca.Function("sizes", list(self.symbols), [size])


# A size below this is what rounding left of 0.
_NOTHING = 1e-20


def _at_each_time(function: ca.Function, at: Arguments) -> list[Array]:
    """Evaluate in place, which is far faster than converting arrays to CasADi's matrices."""
    count = len(at.t)
    at = at._replace(z=np.broadcast_to(at.z, (count, len(at.z))))
    arrays = [np.ascontiguousarray(part, dtype=float) for part in at]
    results = [np.empty((count, function.nnz_out(k))) for k in range(function.n_out())]
    mapped = function.map(count)
    buffer, run = mapped.buffer()
    for connect, values in (buffer.set_arg, arrays), (buffer.set_res, results):
        for k, array in enumerate(values):
            if array.size:
                connect(k, array.ravel().data)
    run()
    return results
