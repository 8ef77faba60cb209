"""Adjoint sensitivities of the outputs: the sums at the deadline, and the shares until then.

The optimum rests on one combination of the gradients alone, that of the Lagrangian, and one adjoint
gives it. The single gradients only steer the steps, so they may be rough and a little old, as in
adjoint-based SQP (Diehl, Walther, Bock and Kostina 2010).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise
from transcribe.integrator.base import Integrator
from transcribe.integrator.mesh import Mesh
from transcribe.nlp.formulas import Formulas

# The shares at neighbouring points differ by about a hundredth, and that difference steers.
_SHARES_TOLERANCE = 1e-4


class Slopes(NamedTuple):
    """Derivatives by the controls, per unit time, (Q, n, K, M), and by the seeds, (Q, S)."""

    by_controls: Array
    by_seeds: Array

    def moved(self, old: Mesh, new: Mesh) -> Slopes:
        """Return them at the points of another mesh."""
        curve = Piecewise(old.breaks, old.scheme.c, np.moveaxis(self.by_controls, 0, 2))
        return Slopes(np.moveaxis(curve(new.times), 2, 0), self.by_seeds)

    def mended(self, factors: Array, exact: Slopes) -> Slopes:
        """Return them changed the least, so that their combination with `factors` is `exact`."""
        shares = factors / (factors @ factors + 1e-300)
        return Slopes(
            *(
                part + np.multiply.outer(shares, whole - np.tensordot(factors, part, 1))
                for part, whole in zip(self, exact, strict=True)
            )
        )


def combination(formulas: Formulas, point: Integrator, factors: Array, tolerance: float) -> Slopes:
    """Leave `point` with the costates of a combination of the outputs, and return its gradient."""
    weights, before = formulas.combined(factors, point.mesh), np.abs(point.weights.final).sum()
    if before > 0 and weights.running is None:
        point.guesses[1][:] *= np.abs(weights.final).sum() / before
    point.reweigh(weights)
    point.backward(tolerance)
    return Slopes(point.stage_switching, point.seed_gradient)


def each(formulas: Formulas, point: Integrator, tolerance: float) -> Slopes:
    """Return the gradient of every output."""
    count = len(formulas.running)
    if count == 1 and not formulas.follows:
        return Slopes(*(part[None] for part in combination(formulas, point, np.ones(1), tolerance)))
    # The Lagrangian's adjoint goes on from its own iterates afterwards.
    weights, known, guess, found = point.weights, point.known[1], point.guesses[1].copy(), []
    for factors in np.eye(count):
        point.known[1] = False
        found.append(combination(formulas, point, factors, tolerance))
    parts = [np.array(part) for part in zip(*found, strict=True)]
    if formulas.follows:
        parts = [np.concatenate(pair) for pair in zip(parts, _of_shares(point), strict=True)]
    point.reweigh(weights)
    point.known[1], point.guesses[1][:] = known, guess
    return Slopes(*parts)


def _of_shares(point: Integrator) -> Slopes:
    """Return the gradients of each share at each point, in one pass backwards.

    The costates of later shares soon look alike, so only a basis of them is carried back, which a
    singular value decomposition keeps small.
    """
    (n, K, count), shape = point.shares.shape, point.costates.shape[1:]
    by_controls, own = np.zeros((point.shares.size, *point.u.shape)), K * count
    basis, mix = np.empty((0, *shape)), np.empty((0, 0))
    for k in reversed(range(n)):
        pulses = np.eye(own).reshape(own, K, count) / point.mesh.weights[k, :, None]
        starts, switching = [], []
        for end, running in [*((np.zeros(shape), p) for p in pulses), *((b, None) for b in basis)]:
            point.guesses[1][k : k + 2] = 0
            start, slope = point.retreat(k, end, running, _SHARES_TOLERANCE, fresh=True)
            starts.append(start.ravel())
            switching.append(slope)
        mix = np.block(
            [[np.eye(own), np.zeros((own, len(basis)))], [np.zeros((len(mix), own)), mix]]
        )
        by_controls[k * own :, k] = np.tensordot(mix, switching, 1)
        stack = np.array(starts)
        sizes, axes = np.linalg.eigh(stack @ stack.T)
        axes, sizes = (part[..., sizes > 1e-14 * sizes.max()] for part in (axes, sizes))
        left, singular, right = np.linalg.svd(mix @ axes * np.sqrt(sizes), full_matrices=False)
        rank = int((singular > _SHARES_TOLERANCE * singular.max(initial=0)).sum())
        mix = left[:, :rank] * singular[:rank]
        basis = (right[:rank] @ (axes / np.sqrt(sizes)).T @ stack).reshape(rank, *shape)
    by_nodes = (point.wires.restore(point.equations.node_gradient(first)) for first in basis)
    by_seeds = [point.terms.seeding.by_variable(gradient) for gradient in by_nodes]
    return Slopes(by_controls, mix @ np.reshape(by_seeds, (len(basis), len(point.seeds))))
