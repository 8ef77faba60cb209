"""Local search by exchanges for seeds under floors, on a sample of reverse-reachable sets.

Weighted coverage finds only the sets that maximise some weighted sum of the groups' reaches. Where
seeds alone must meet the floors, the best set is often not one of those. So each set is judged here
by the floors themselves.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from netcampaign.base.piecewise import Array
from netcampaign.problem.data import ProblemData
from netcampaign.process.reverse.estimation import Reaches
from netcampaign.process.reverse.layout import numbering
from netcampaign.process.reverse.sample import RRSets

_WORK = 1e8  # members of RR sets that may be visited, which takes about a second
_MOST_SETS = 2000


class Exchanges:
    """Seeds are places in ``choice.candidates``. `levels`, (1 + F,), are the target and floors."""

    def __init__(self, data: ProblemData, sets: RRSets, reaches: Reaches, levels: Array) -> None:
        assert data.seeding.choice is not None
        self._choice, self._levels, self._count = data.seeding.choice, levels, sets.count
        self._targeted = data.conditions.target is not None
        held, place = sets.willing or sets, numbering(data.network).place
        members = np.ones(len(held.nodes), np.float32), held.nodes, held.starts
        shape = len(sets.miss), len(place)
        self._holders = sparse.csr_array(members, shape).T.tocsr()[place[self._choice.candidates]]
        self._weights = reaches.matrix(sets.root)
        self._left = int(_WORK / (self._holders.nnz + 4 * len(sets.miss) + 1))

    def improve(self, seeds: Array, missed: Array) -> Array:
        """Return a set at least as good, given each RR set's chance to be `missed` by control."""
        best = float(self._scores(self._reaches(seeds, missed)[0])), seeds
        every = self._choice.every_set(_MOST_SETS) or []
        stems = {places[:-1].tobytes(): places[:-1] for places in every}
        if every and len(stems) <= self._left:
            found = [self._completed(stem, missed) for stem in stems.values()]
            return max([best, *found], key=lambda entry: entry[0])[1]
        turn = failed = 0
        while failed < len(best[1]) and self._left > 0:
            other = self._completed(np.delete(best[1], turn % len(best[1])), missed)
            best, failed = (other, 0) if other[0] > best[0] + 1e-9 else (best, failed + 1)
            turn += 1
        return best[1]

    def _reaches(self, seeds: Array, missed: Array) -> tuple[Array, Array]:
        """Return the reaches, (1 + F,), and each RR set's chance to be missed with these seeds."""
        missed = missed.copy()
        missed[self._holders[seeds].indices] = 0
        return 1 - missed @ self._weights / self._count, missed

    def _completed(self, seeds: Array, missed: Array) -> tuple[float, Array]:
        """Add the best candidate while any fits, and return the score and the set."""
        score = -np.inf
        while len(able := np.flatnonzero(self._choice.addable(seeds))):
            self._left -= 1
            now, still = self._reaches(seeds, missed)
            gains = (self._holders @ self._weights.multiply(still[:, None]).tocsr())[able]
            scores = self._scores(now + gains.toarray() / self._count)
            score, seeds = float(scores.max()), np.sort(np.append(seeds, able[scores.argmax()]))
        return (score if self._choice.allows(seeds) else -np.inf), seeds

    def _scores(self, reaches: Array) -> Array:
        """Rank infeasible sets by how nearly they meet all levels, and others above, by reach."""
        asked = self._levels > 0
        met = reaches[..., asked] / self._levels[asked]
        if self._targeted:  # the largest margin saves the most control
            return met.min(axis=-1)
        # The sum lets a step count that helps one of several groups which are equally short.
        short = met.min(axis=-1) + 1e-3 * np.minimum(met, 1).mean(axis=-1)
        return np.where(met.min(axis=-1) < 1, short, 2 + reaches[..., 0])
