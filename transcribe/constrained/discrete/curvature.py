"""The Hessian of the weighted sums: a closed form for a network with no edges, plus the steps."""

from __future__ import annotations

import numpy as np

from netcampaign.base.piecewise import Array
from transcribe.constrained.discrete.transcription import Transcription

_MEMORY = 100


class Curvature:
    """Minus the Hessian by v of any combination of the sums.

    Control at two times competes for the audience that is left at the later one. For SI that is
    all the curvature that quick changes of the control meet, so it settles singular arcs too.
    Symmetric rank-one updates add the network's effect. They are made afresh for each combination.
    """

    def __init__(self, nlp: Transcription) -> None:
        self._nlp, self._steps = nlp, list[tuple[Array, Array]]()
        self._last: tuple[Array, Array] | None = None
        slot, column = np.divmod(nlp.free[: nlp.n_controls], len(nlp.formulas.segments))
        self._slot, self._group = slot, nlp.formulas.segments.group[column]
        first, second = np.nonzero(self._group[:, None] == self._group)
        exposure = nlp.durations[slot, 0] / nlp.scale[: len(slot)]
        effect = nlp.formulas.terms.effect[self._group[first]]
        flows = nlp.formulas.terms.flows
        rates = flows.rates(nlp.layout.mesh.times)[..., ~flows.contact].sum(axis=-1, keepdims=True)
        self._turnover = nlp.layout.integrate(4 * rates + 1 / nlp.formulas.terms.horizon)
        self._pairs, self._factor = (first, second), effect * exposure[first] * exposure[second]

    def learn(self, v: Array, gradients: Array) -> None:
        """Take note of the sums' gradients, (Q, len(v)), at an iterate."""
        if self._last is not None and np.linalg.norm(v - self._last[0]) > 1e-8:
            self._steps = [*self._steps[-_MEMORY:], (v - self._last[0], self._last[1] - gradients)]
        self._last = v.copy(), gradients

    def __call__(self, factors: Array, worths: Array) -> Array:
        """`worths` has the sums' derivatives by the controls, (Q, n, K, M), and `factors` (Q,)."""
        nlp, (first, second) = self._nlp, self._pairs
        switching = nlp.layout.integrate(np.tensordot(factors, worths, 1)) / nlp.durations
        fall = np.abs(np.diff(switching, axis=0, append=0))
        if not nlp.formulas.terms.flows.is_si:  # its worth may stand still while people turn over
            fall += np.abs(switching) * self._turnover
        left = np.cumsum(fall[::-1], axis=0)[::-1]
        # Within one slot the later of two times lies two thirds of the way through.
        gap = (nlp.durations[1:] + nlp.durations[:-1]) / 2
        within = np.vstack([fall[:-1] * np.minimum(nlp.durations[:-1] / gap, 1), 0 * fall[:1]]) / 6
        slot, group = np.maximum(self._slot[first], self._slot[second]), self._group[first]
        same = self._slot[first] == self._slot[second]
        hessian = np.diag((np.arange(len(nlp.free)) >= nlp.n_controls) * 1.0)
        hessian[first, second] = self._factor * (left[slot, group] - same * within[slot, group])
        if not self._steps:
            return hessian
        steps = np.array([step for step, _ in self._steps])
        misses = np.array([factors @ change for _, change in self._steps]) - steps @ hessian
        weights, first_misses = np.zeros(len(steps)), np.linalg.norm(misses, axis=1)
        for k, (step, miss) in enumerate(zip(steps, misses, strict=True)):
            miss -= (weights[:k] * (misses[:k] @ step)) @ misses[:k]
            size = np.linalg.norm(miss)  # one that the updates have blown up would feed on itself
            if size < 10 * first_misses[k] and abs(miss @ step) > 1e-2 * size * np.linalg.norm(
                step
            ):
                weights[k] = 1 / (miss @ step)
        return hessian + (misses.T * weights) @ misses
