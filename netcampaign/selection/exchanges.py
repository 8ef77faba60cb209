"""Local search by exchanges: bring one seed in, send one out, and keep what reaches more."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from netcampaign.meanfield.terminal import TerminalConstraints
from netcampaign.problem.choice import Choice
from netcampaign.problem.data import ProblemData
from netcampaign.selection.rough import Improver, Rough
from netcampaign.selection.trials import Trials, work_per_pass

Reach = Callable[[list[Array]], Array]


_LEADING = 5
# Rough controls meet a limit to about this.
_NEARLY = 3e-4


@dataclass(frozen=True, eq=False)
class Candidate:
    """A set of seeds, as sorted places in ``choice.candidates``, with rough controls for it."""

    places: Array
    rough: Rough

    @property
    def feasible(self) -> bool:
        """Whether it seems to meet the floors and the target. With no control, that is exact."""
        exact = self.rough.run.terms.fixed_control is not None
        return self.rough.shortfall <= (1e-7 if exact else _NEARLY)

    @property
    def standing(self) -> tuple[bool, float]:
        """Feasible sets come first, by their value, and the others by how near they are."""
        return self.feasible, self.rough.value if self.feasible else -self.rough.shortfall

    def or_better(self, other: Candidate) -> Candidate:
        """Return `other` if it is better by more than the error of rough controls."""
        return other if other.standing > (self.standing[0], self.standing[1] + 1e-7) else self


class Polisher:
    """A local search, within a fixed amount of work, so that every run does the same.

    Parameters
    ----------
    work : float
        In edges per evaluation of the equations, summed over all sets tried.

    Attributes
    ----------
    tried : dict of Candidate
        Under floors or a target, every set that got controls of its own.
    """

    def __init__(self, data: ProblemData, choice: Choice, improve: Improver, work: float) -> None:
        self._terms, self._choice, self._improve = data, choice, improve
        self._work, self._trial_work = work, work_per_pass(data.network)
        self.left, self._terminal = work / self._trial_work, TerminalConstraints(data)
        self._seen: set[bytes] = set()
        self.tried: dict[bytes, Candidate] = {}

    def nodes(self, places: Array) -> Array:
        """Return the positions of a set's nodes, the included ones among them."""
        included = self._terms.seeding.named
        assert included is not None
        return np.sort(np.append(included, self._choice.candidates[places]))

    def settled(self, places: Array, like: Rough) -> Candidate:
        """Return a set with the controls adapted to it."""
        data, key = self._terms.with_seed_nodes(self.nodes(places)), places.tobytes()
        self.left -= 20 + 2_000_000 // self._trial_work  # small networks pay for Python
        if not self._terminal:
            return Candidate(places, self._improve(data, like, rounds=12, gap=1e-6, accuracy=1e-4))
        if key not in self.tried:  # afresh, since another set's multipliers would mislead
            accuracy = 1e-4 if data.fixed_control is None else 1e-8
            self.tried[key] = Candidate(
                places, self._improve(data, rounds=60, gap=1e-6, accuracy=accuracy)
            )
        return self.tried[key]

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

    def among_all(self, best: Candidate) -> Candidate:
        """Try the best few of all sets under the controls of the best, if there are few enough."""
        sets = self._choice.every_set(int(self._work / self._trial_work)) or []
        nodes, before = [self.nodes(places) for places in sets], None
        while sets and best is not before:
            before, scores = best, self._trials(best)(nodes)
            for k in np.argsort(-scores, kind="stable")[: _LEADING * (1 + bool(self._terminal))]:
                if not np.array_equal(sets[k], before.places):
                    best = best.or_better(self.settled(sets[k], best.rough))
        return best

    def _trials(self, best: Candidate) -> Trials:
        """Return the judge of other sets under the controls of `best`."""
        data, run, terminal = self._terms, best.rough.run, self._terminal

        def score(value: Array, reached: Array) -> Array:
            slacks = terminal.slacks(reached)
            if not best.feasible:
                return slacks.min(axis=0)
            return value * (data.conditions.target is None) + best.rough.charges(slacks)

        accuracy = 1e-6 if terminal and data.fixed_control is not None else 1e-4
        return Trials(
            data, run.control, self.nodes(best.places), accuracy, score if terminal else None
        )

    def _proposals(self, best: Candidate) -> Iterator[Array]:
        """Yield the best set under the present controls, or else those that come nearest."""
        run, trials, willing = best.rough.run, self._trials(best), self._terms.seeding.open
        merit = (run.node_gradient * willing)[self._choice.candidates] / self._choice.fees

        def reach(sets: list[Array]) -> Array:
            self.left -= len(sets) * trials.effort
            return trials([self.nodes(places) for places in sets])

        places, noise = best.places, 1e-6 * min(run.terms.value_scale, 1)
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
        parts, swaps = self._choice.parts, self._swaps(places)
        low, high = np.full(len(swaps), np.inf), np.full(len(swaps), -np.inf)
        np.minimum.at(low, parts[places], merit[places])
        np.maximum.at(high, parts[outside], merit[outside])
        low, high = (
            np.where(swaps.T, low, np.inf).min(axis=1),
            np.where(swaps, high, -np.inf).max(axis=1),
        )
        low, high = np.nan_to_num(low, posinf=merit.max()), np.nan_to_num(high, neginf=merit.min())
        outgoing = places[np.argsort((merit - high[parts])[places], kind="stable")[:many]]
        incoming = outside[np.argsort((low[parts] - merit)[outside], kind="stable")[:many]]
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
        promise[~swaps[parts[weakest]][:, parts[strongest]]] = -np.inf
        pairs = np.argsort(-promise, axis=None, kind="stable")[: max(allowed - len(singles), 4)]
        sets = {places.tobytes(): places}
        for out, new in zip(*np.unravel_index(pairs, promise.shape), strict=True):
            other = self._exchanged(places, weakest[out], strongest[new], weakest, strongest)
            sets.setdefault(other.tobytes(), other)
        return list(sets.values()), reach(list(sets.values()))

    def _swaps(self, places: Array) -> Array:
        """Say from which part of the quotas a seed may move to which, shape (P, P)."""
        if (quotas := self._choice.quotas) is None:
            return np.ones((1, 1), bool)
        counts = quotas.counts(places)
        return np.outer(counts > quotas.least, counts < quotas.most) | np.eye(
            len(counts), dtype=bool
        )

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
                if choice.spare(kept)[choice.parts[weak]]:
                    kept = kept[kept != weak]
            spare = np.append(strongest[strongest != new], np.setdiff1d(places, kept))
            while len(
                spare := spare[choice.fees[spare] <= choice.affordable(kept)[choice.parts[spare]]]
            ):
                kept, spare = np.append(kept, spare[0]), spare[1:]
        return np.sort(kept) if choice.allows(kept) else places

    def _blends(self, places: Array, better: list[Array]) -> list[Array]:
        """Return the best exchange alone, and with ever more of those that move other nodes."""
        blends, touched = [places], np.empty(0, np.intp)
        for other in better:
            moved = np.setxor1d(places, other)
            if not np.isin(moved, touched).any():
                blend = np.setxor1d(blends[-1], moved)
                if self._choice.allows(blend):
                    blends.append(blend)
                    touched = np.append(touched, moved)
        return blends[1:16]
