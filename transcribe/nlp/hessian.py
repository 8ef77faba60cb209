"""A structured quasi-Newton Hessian of the reduced NLP (Dennis, Martinez and Tapia 1989).

The formulas' part is exact. The states' part starts as that of a network with no edges, where
control at two times competes for the audience that is left at the later one. For SI that is all the
curvature that quick changes of the control meet, so it settles singular arcs too. Symmetric
rank-one (SR1) updates add the network's effect; unlike BFGS they can learn upward curvature.
"""

from __future__ import annotations

import numpy as np

from netcampaign.base.piecewise import Array
from transcribe.nlp.transcription import Multipliers, Transcription, Values

_MEMORY = 100
# Of a sparse Hessian. With more, its factorisation costs more than the iterations that it saves.
_MOST_ENTRIES, _MOST_SEEDS = 200_000, 200


class Hessian:
    """The upper triangle of the scaled Lagrangian's Hessian, at `pattern`.

    Unless it is `dense`, it leaves out what joins two columns through the states or the totals.
    A step shorter than `noise` teaches it nothing.
    """

    def __init__(self, nlp: Transcription, *, dense: bool, noise: float) -> None:
        self._nlp, self._dense, self._noise, n = nlp, dense, noise, len(nlp.free)
        self._steps = list[tuple[Array, Array]]()
        self._last: tuple[Array, Array] | None = None
        terms, segments = nlp.formulas.terms, nlp.formulas.segments
        slot, column = np.divmod(nlp.free[: nlp.n_controls], len(segments))
        group = segments.group[column]
        span = len(nlp.durations) if dense else max(2 * _MOST_ENTRIES // max(n, 1), 4)
        first, second = _pairs_within(group * len(nlp.durations) + slot // span)
        exposure = nlp.durations[slot, 0] / nlp.scale[: len(slot)]
        self._factor = terms.effect[group[first]] * exposure[first] * exposure[second]
        self._later, self._same = (slot[second], group[first]), slot[first] == slot[second]
        rates = terms.flows.rates(nlp.layout.mesh.times)[..., ~terms.flows.contact]
        self._turnover = nlp.layout.integrate(4 * rates.sum(axis=-1, keepdims=True) + 1)

        rows, columns = nlp.bends_at
        self._direct = (rows <= columns) & (columns < n)
        self._indirect = (np.maximum(rows, columns) >= n) & (
            np.maximum(rows, columns) < nlp.width - 1
        )
        # Seeds that are on no bound compete strongly, so the updates always cover them.
        inside = (
            (np.arange(n) >= nlp.n_controls) & (nlp.lower < nlp.start) & (nlp.start < nlp.upper)
        )
        self._learnt = np.arange(n) if dense else np.flatnonzero(inside)[:_MOST_SEEDS]
        block = (
            np.empty((2, 0), int)
            if dense
            else self._learnt[np.array(np.triu_indices(len(self._learnt)))]
        )
        rows = np.concatenate([first, np.arange(n), rows[self._direct], block[0]])
        columns = np.concatenate([second, np.arange(n), columns[self._direct], block[1]])
        keys, entry = np.unique(columns * n + rows, return_inverse=True)
        self._entry, self._in_block = np.split(entry, [len(entry) - block.shape[1]])
        self._sparse, self._of_states = (keys % n, keys // n), len(first) + n
        self.pattern = np.tril_indices(n)[::-1] if dense else self._sparse

    def __call__(
        self,
        v: Array,
        values: Values,
        gradients: Array,
        of_outputs: Array,
        multipliers: Multipliers,
        switching: Array,
    ) -> Array:
        """`of_outputs` has the outputs' gradients; `switching`, (n, K, M), is the Lagrangian's."""
        nlp, count = self._nlp, len(self._sparse[0])
        bends, of_costs = nlp.bends(values, multipliers)
        states = np.append(
            self._without_edges(switching / nlp.unit), np.arange(len(v)) >= nlp.n_controls
        )
        states = np.bincount(self._entry[: self._of_states], states, count)
        exact = np.append(of_costs, bends[self._direct])
        exact = np.bincount(self._entry[self._of_states - len(v) :], exact, count)
        learnt, factors = self._learnt, multipliers.outputs / nlp.unit
        here = v[learnt], of_outputs[:, learnt]
        if self._last is not None and np.linalg.norm(step := here[0] - self._last[0]) > self._noise:
            self._steps = [*self._steps[-_MEMORY:], (step, self._last[1] - here[1])]
        self._last = here
        if not self._dense:
            if self._steps:
                updates = self._updates(np.eye(len(learnt)), factors)
                exact[self._in_block] += updates[np.triu_indices(len(learnt))]
            return states + exact
        hessian = np.zeros((len(v), len(v)))
        hessian[self._sparse] = hessian[self._sparse[::-1]] = states
        if self._steps:
            hessian += self._updates(hessian, factors)
        hessian[self._sparse] += exact
        if self._indirect.any():
            hessian += self._through_totals(bends, gradients)
        return hessian[self.pattern]

    def _without_edges(self, switching: Array) -> Array:
        nlp = self._nlp
        switching = nlp.layout.integrate(switching) / nlp.durations
        fall = np.abs(np.diff(switching, axis=0, append=0))
        if not nlp.formulas.terms.flows.is_si:  # it may stand still while people turn over
            fall += np.abs(switching) * self._turnover
        left = np.cumsum(fall[::-1], axis=0)[::-1]
        # Within one slot the later of two times lies two thirds of the way through.
        gap = (nlp.durations[1:] + nlp.durations[:-1]) / 2
        within = np.vstack([fall[:-1] * np.minimum(nlp.durations[:-1] / gap, 1), 0 * fall[:1]]) / 6
        return self._factor * (left[self._later] - self._same * within[self._later])

    def _updates(self, start: Array, factors: Array) -> Array:
        """Return the sum of the SR1 updates, made afresh for this combination of the outputs."""
        steps = np.array([step for step, _ in self._steps])
        misses = np.array([factors @ change for _, change in self._steps]) - steps @ start
        weights = np.zeros(len(steps))
        lengths, first_misses = np.linalg.norm(steps, axis=1), np.linalg.norm(misses, axis=1)
        for k, (step, miss) in enumerate(zip(steps, misses, strict=True)):
            miss -= (weights[:k] * (misses[:k] @ step)) @ misses[:k]
            size, along = (miss @ miss) ** 0.5, miss @ step
            # SR1's usual safeguard; and a miss that the updates have blown up would feed on itself.
            if abs(along) > 1e-2 * size * lengths[k] and size < 10 * first_misses[k]:
                weights[k] = 1 / along
        return (misses.T * weights) @ misses

    def _through_totals(self, bends: Array, gradients: Array) -> Array:
        """Return the Gauss-Newton part: the formulas' curvature in the totals and the shares."""
        n, (rows, columns) = gradients.shape[1], self._nlp.bends_at
        some = self._indirect & (columns >= n)
        extended = np.zeros((n + len(gradients), len(gradients)))
        np.add.at(extended, (rows[some], columns[some] - n), bends[some])
        mixed = (extended[:n] + gradients.T @ extended[n:] / 2) @ gradients
        return mixed + mixed.T


def _pairs_within(labels: Array) -> tuple[Array, Array]:
    """Return all pairs of positions ``first <= second`` that have the same label."""
    order = np.argsort(labels, kind="stable")
    starts = np.searchsorted(labels[order], labels[order])
    counts = np.arange(len(order)) - starts + 1
    offsets = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return order[np.repeat(starts, counts) + offsets], np.repeat(order, counts)
