"""The NLP's objective and rows as numbers, given the decisions and the states' outputs."""

from __future__ import annotations

import functools
from typing import NamedTuple

import casadi as ca
import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, Piecewise
from transcribe.integrator.base import Weights
from transcribe.ipopt.symbolic import Compiled
from transcribe.nlp import collocation
from transcribe.nlp.collocation import Outputs
from transcribe.nlp.layout import Layout


class Values(NamedTuple):
    """The objective f, which is minimised, the rows g, and the totals z."""

    f: float
    g: Array
    z: Array


class Sensitivities(NamedTuple):
    """What the Lagrangian, as a gain, rises by per unit of each of its arguments.

    Attributes
    ----------
    by_v : ndarray
        With the outputs held still.
    by_z, by_sums : ndarray
    by_shares, by_limited_shares : ndarray, shape (n, K, Q)
        In all, and through the path constraints alone.
    """

    by_v: Array
    by_z: Array
    by_sums: Array
    by_shares: Array
    by_limited_shares: Array


class Constraints:
    """The rows of `collocation`, with symbols in place of the states' outputs.

    Numbers for the outputs have the shapes (Q,) and (n, K, any).

    Attributes
    ----------
    v : MX
    outputs : Outputs of MX
    f, blocks : MX, list of MX
    lower, upper : ndarray
        The bounds of the rows.
    on_ends, on_path : slice
        The places among the rows of the constraints at the deadline, and at all times.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        functions = layout.functions
        self.v = ca.MX.sym("v", len(layout.lower))
        self.outputs = Outputs(
            ca.MX.sym("sums", len(functions.running)),
            ca.MX.sym("shares", len(functions.share_states), layout.mesh.weights.size),
        )
        self._z = collocation.totals(layout, self.v, self.outputs)
        self.f, self.blocks = collocation.objective_and_rows(layout, self.v, self.outputs, self._z)
        g = ca.densify(ca.vertcat(*self.blocks))
        self._values = Compiled([self.v, *self.outputs], [self.f, g, ca.densify(self._z)])
        self.lower, self.upper = collocation.row_bounds(layout)
        self.on_ends = slice(0, len(functions.ends) - 1)
        self.on_path = slice(self.on_ends.stop, self.on_ends.stop + int(layout.imposed.sum()))

    def values(self, v: Array, outputs: Outputs) -> Values:
        """Evaluate the objective and the rows."""
        f, g, z = self._values(v, *outputs)
        return Values(float(f[0]), g, z)

    def checked_values(self, v: Array, outputs: Outputs) -> Values:
        """Evaluate them at a starting plan, and name any that has no value there."""
        values = self.values(v, outputs)
        broken = np.flatnonzero(~np.isfinite(np.append(values.f, values.g)))
        if len(broken):
            raise InputError(
                f"{self._describe(broken[0])} has no finite value at the starting plan. Write it "
                "without a division, root or logarithm of something that can be 0."
            )
        return values

    def _describe(self, row: int) -> str:
        ends, path = self.layout.functions.ends, self.layout.functions.path
        if row < len(ends):
            return repr(ends.name(row)) if row else "The objective"
        return repr(path.name(np.nonzero(self.layout.imposed)[1][row - len(ends)]))

    def violations(self, g: Array) -> Array:
        """Return by how much each row is outside its bounds."""
        return np.maximum(np.maximum(g - self.upper, self.lower - g), 0)

    @functools.cached_property
    def _sensitivities(self) -> Compiled:
        # The Lagrangian as a function of z, and then the chain rule through the totals.
        z = ca.MX.sym("z", self._z.numel())
        multipliers = ca.MX.sym("multipliers", len(self.lower))
        f, blocks = collocation.objective_and_rows(self.layout, self.v, self.outputs, z)
        gain = -f - ca.dot(multipliers, ca.vertcat(*blocks))
        direct = ca.reverse([gain], [z, self.v, self.outputs.shares], [[1]])[0]
        by_z, by_v, by_limited = ca.substitute(direct, [z], [self._z])
        through = ca.reverse([self._z], [self.v, *self.outputs], [[by_z]])[0]
        parts = by_v + through[0], by_z, through[1], by_limited + through[2], by_limited
        return Compiled([self.v, *self.outputs, multipliers], [ca.densify(part) for part in parts])

    def sensitivities(self, v: Array, outputs: Outputs, multipliers: Array) -> Sensitivities:
        """Differentiate the Lagrangian of some multipliers of the rows."""
        by_v, by_z, by_sums, by_shares, by_limited = self._sensitivities(v, *outputs, multipliers)
        shape = outputs.shares.shape
        return Sensitivities(
            by_v, by_z, by_sums, by_shares.reshape(shape), by_limited.reshape(shape)
        )

    def weights(self, by_sums: Array, by_shares: Array | None = None) -> Weights:
        """Return a combination of the outputs as the integrator's weights."""
        functions, mesh = self.layout.functions, self.layout.mesh
        density = final_states = None
        if by_shares is not None and by_shares.size:
            density = Piecewise(mesh.breaks, mesh.scheme.c, by_shares / mesh.weights[..., None])
        if functions.final_weights:
            final_states = np.zeros((functions.data.flows.n_states, len(functions.data.weights)))
            for state, weights in functions.final_weights.items():
                final_states[state] = by_sums @ weights
        final = by_sums @ functions.reached_weights
        return Weights(final, float(by_sums @ functions.running), density, final_states)
