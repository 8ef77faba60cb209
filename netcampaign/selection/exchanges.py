"""Polishing a set of seeds: bring one node in, send one out, and keep what reaches more."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from netcampaign.problem.choice import Choice
from netcampaign.problem.data import ProblemData
from netcampaign.selection.rough import Improver, Rough
from netcampaign.selection.trials import Trials, work_per_pass

Reach = Callable[[list[Array]], Array]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A set of seeds, as sorted places in ``choice.candidates``, with rough controls for it."""

    places: Array
    rough: Rough

    def or_better(self, other: Candidate) -> Candidate:
        """Return `other` if it is better by more than the error of rough controls."""
        return other if other.rough.value > self.rough.value + 1e-7 else self


class Polisher:
    """A local search, within a fixed amount of work, so that every run does the same.

    Parameters
    ----------
    work : float
        In edges per evaluation of the equations, summed over all sets tried.
    """

    def __init__(self, terms: ProblemData, choice: Choice, improve: Improver, work: float) -> None:
        self._terms, self._choice, self._improve = terms, choice, improve
        self._work, self._trial_work = work, work_per_pass(terms.network)
        self.left = work / self._trial_work
        self._seen: set[bytes] = set()

    def nodes(self, places: Array) -> Array:
        """Return the positions of a set's nodes, the included ones among them."""
        included = self._terms.seeding.named
        assert included is not None
        return np.sort(np.append(included, self._choice.candidates[places]))

    def settled(self, places: Array, like: Rough) -> Candidate:
        """Return a set with the controls adapted to it."""
        terms = self._terms.with_seed_nodes(self.nodes(places))
        self.left -= 20 + 2_000_000 // self._trial_work  # small networks pay for Python
        return Candidate(places, self._improve(terms, like, rounds=12, gap=1e-6, accuracy=1e-4))

    def polish(self, best: Candidate) -> Candidate:
        """Exchange seeds until that gains nothing, or the work is used up."""
        while self.left > 0 and best.places.tobytes() not in self._seen:
            self._seen.add(best.places.tobytes())
            report(f"exchanging seeds: objective {best.rough.value:.6f}")
            for places in self._proposals(best):
                if (other := best.or_better(self.settled(places, best.rough))) is not best:
                    best = other
                    break
        return best

    def leading(self, best: Candidate) -> list[Array]:
        """Return the best few other sets under the controls of `best`, if all can be tried."""
        sets = self._choice.every_set(int(self._work / self._trial_work))
        if sets is None:
            return []
        run = best.rough.run
        trials = Trials(run.terms, run.control, self.nodes(best.places), 1e-4)
        reach = trials([self.nodes(places) for places in sets])
        return [
            sets[k]
            for k in np.argsort(-reach, kind="stable")[:5]
            if not np.array_equal(sets[k], best.places)
        ]

    def _proposals(self, best: Candidate) -> Iterator[Array]:
        """Yield the best set under the present controls, or else those that come nearest."""
        run = best.rough.run
        trials = Trials(run.terms, run.control, self.nodes(best.places), 1e-4)
        merit = run.node_gradient[self._choice.candidates] / self._choice.fees

        def reach(sets: list[Array]) -> Array:
            self.left -= len(sets) * trials.effort
            return trials([self.nodes(places) for places in sets])

        places, noise = best.places, 1e-6 * run.terms.value_scale
        while True:
            sets, values = self._neighbours(
                places, merit, reach, max(int(self.left / trials.effort / 3), 12)
            )
            order = np.argsort(-values[1:], kind="stable") + 1
            better = order[values[order] > values[0] + noise]
            if not len(better):
                break
            blends = self._blends(places, [sets[k] for k in better[:200]])
            places = blends[int(np.argmax(reach(blends)))]
            if self.left <= 0:
                break
        if places is not best.places:
            yield places
        # A set that is a little worse under these controls may be better under its own.
        for k in order[:4]:
            if self.left > 0 and values[0] - values[k] < 0.02 * abs(values[0]) / len(places):
                yield sets[k]

    def _neighbours(
        self, places: Array, merit: Array, reach: Reach, allowed: int
    ) -> tuple[list[Array], Array]:
        """Return `places` and the most promising sets one exchange away, and the reach of each."""
        fees = self._choice.fees
        outside = np.setdiff1d(np.arange(len(fees)), places, assume_unique=True)
        # The gradient shortlists. It overrates newcomers and underrates seeds, so trials then rank.
        many = max(allowed // 3, 4)
        outgoing = places[np.argsort(merit[places], kind="stable")[:many]]
        incoming = outside[np.argsort(-merit[outside], kind="stable")[:many]]
        singles = [places[places != out] for out in outgoing] + [
            np.append(places, new) for new in incoming
        ]
        values = reach([places, *singles])
        lost = (values[0] - values[1 : len(outgoing) + 1]) / fees[outgoing]
        gained = (values[len(outgoing) + 1 :] - values[0]) / fees[incoming]
        weakest, strongest = (
            outgoing[np.argsort(lost, kind="stable")],
            incoming[np.argsort(-gained, kind="stable")],
        )
        promise = np.sort(gained)[::-1] - np.sort(lost)[:, None]
        pairs = np.argsort(-promise, axis=None, kind="stable")[: max(allowed - len(singles), 4)]
        sets = {places.tobytes(): places}
        for out, new in zip(*np.unravel_index(pairs, promise.shape), strict=True):
            other = self._exchanged(places, weakest[out], strongest[new], weakest, strongest)
            sets.setdefault(other.tobytes(), other)
        return list(sets.values()), reach(list(sets.values()))

    def _exchanged(
        self, places: Array, out: int, new: int, weakest: Array, strongest: Array
    ) -> Array:
        """With unequal fees, more seeds may have to go, and what is left over buys others."""
        choice = self._choice
        kept = np.append(places[places != out], new)
        if not choice.exact:
            for weak in weakest:
                if choice.fits(choice.fees[kept].sum()):
                    break
                kept = kept[kept != weak]
            if not choice.fits(used := choice.fees[kept].sum()):
                return places
            spare = np.append(strongest[strongest != new], np.setdiff1d(places, kept))
            while len(spare := spare[choice.fits(used + choice.fees[spare])]):
                kept, used, spare = (
                    np.append(kept, spare[0]),
                    used + choice.fees[spare[0]],
                    spare[1:],
                )
        return np.sort(kept)

    def _blends(self, places: Array, better: list[Array]) -> list[Array]:
        """Return the best exchange alone, and with ever more of those that move other nodes."""
        blends, touched = [places], np.empty(0, np.intp)
        for other in better:
            moved = np.setxor1d(places, other)
            if not np.isin(moved, touched).any():
                blend = np.setxor1d(blends[-1], moved)
                if self._choice.fits(self._choice.fees[blend].sum()):
                    blends.append(blend)
                    touched = np.append(touched, moved)
        return blends[1:16]
