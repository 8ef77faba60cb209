"""One sum of money for seeds and controls: a search over the part of it that goes to the seeds.

Each trial of a split is an ordinary `Pick`, handed to the method's own solve with the money that is
left. The search first seeks the split at which the weakest seed earns just what its fee would earn
in the controls. It then climbs on the objective, until the splits on both sides are worse.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from netcampaign.base.errors import Infeasible, not_found
from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from netcampaign.meanfield.capping import spendable
from netcampaign.plan.answer import SolverResult
from netcampaign.problem.choice import Choice
from netcampaign.problem.data import ProblemData
from netcampaign.selection.losses import losses
from netcampaign.selection.trials import work_per_pass

Solve = Callable[[ProblemData], SolverResult]

_FIRST_COUNT = 8  # of seeds, where no budget suggests one
_MOST_GROWTH = 4  # of the seeds' money, from one trial to the next
_MARGINAL_ROUNDS = 6
_FEASIBILITY_TRIALS = 17
# Networks up to this size, in `work_per_pass`, solve so fast that the search can look further.
_SMALL = 20_000
# There it goes on past this many worse splits, unless one is worse by this share of the objective.
_PATIENCE, _CLEARLY_WORSE = 3, 0.01
_CHEAPER_SETS = 12
# On a larger one, it stops after this many trials once the best two are as near as the choice of
# nodes is exact: from one count to the next, its luck moves the objective by about this share.
_ENOUGH_TRIALS, _SEARCH_NOISE = 5, 3e-4
# The lowest of many sampled returns tell of bad luck, not of what one more seed would earn. So
# this share of them is raised to the next one's level, and a smaller share with fewer seeds.
_UNLUCKY, _MANY_SEEDS = 0.25, 25


def with_fees_paid(solve: Solve, rough: Solve | None = None) -> Solve:
    """Return a solve that also takes terms whose seeds share the controls' money.

    `rough` is a quicker solve on smaller samples. On a large network, it finds the count of seeds.
    """

    def solve_any(data: ProblemData) -> SolverResult:
        if data.seed_fees is not None:
            search = _Search(data, solve_any)
            if rough is None or not search.can_be_rough:
                return search.best_answer()
            return search.answer_at(_Search(data, with_fees_paid(rough)).likeliest_level())
        if not data.fees:
            return solve(data)
        return _less_fees(solve(data.replace(fees=0.0)), data.fees)  # to a method, a constant

    return solve_any


class _Search:
    """The trials of one problem. A level is a place in `rooms`, the sums that seeds may get."""

    def __init__(self, data: ProblemData, solve: Solve) -> None:
        choice, included, fees = data.seeding.choice, data.seeding.named, data.seed_fees
        assert choice is not None
        assert included is not None
        assert fees is not None
        self._terms, self._solve, self._choice = data, solve, choice
        self._included, self._fees = included, fees
        own = fees[choice.candidates]
        self._equal = bool(len(own) == 0 or own.min() == own.max())
        self._fee = float(own.max(initial=0))
        self._rooms = self._equal_rooms() if self._equal else self._unequal_rooms()
        self._small = work_per_pass(data.network) <= _SMALL
        self._tried: dict[int, SolverResult | None] = {}
        self._refusals: list[Infeasible] = []
        self._balanced: int | None = None  # the last level whose weakest seed repays its fee

    def _equal_rooms(self) -> Array:
        """Return the fees of every count of seeds that the quotas and the money allow."""
        choice = self._choice
        if choice.exact:
            return np.array([choice.room * self._fee])
        if not self._fee:
            return np.zeros(1)
        fewest = round(choice.least / self._fee)
        most = len(choice.fees) if choice.quotas is None else int(choice.quotas.most.sum())
        most = min(most, math.floor(choice.room * (1 + 1e-12) / self._fee))
        return np.arange(fewest, most + 1) * self._fee

    def _unequal_rooms(self) -> Array:
        """Return sums that lie about one fee apart: that of a seed who is good value."""
        choice = self._choice
        likely = choice.fees[choice.by_degree(self._terms.network)]
        fees = likely if likely.any() else choice.fees
        step = float(np.median(fees[fees > 0]))
        most = min(choice.room, float(choice.fees.sum()))
        count = min(math.ceil((most - choice.least) / step), len(choice.fees))
        return np.linspace(choice.least, most, max(count, 0) + 1)

    def best_answer(self) -> SolverResult:
        """Search, and return the best answer, with its fees counted."""
        self._balance_margins(self._first_feasible())
        self._climb()
        best = self._tried[self._best_level()]
        assert best is not None
        thorough = self._small and best.dynamics != "random"
        if thorough:
            self._look_further()
        answers = [answer for answer in self._tried.values() if answer is not None]
        if not self._equal:
            answers += self._other_sets(thorough)
        best = max(answers, key=_objective)
        if len(self._rooms) == 1 and self._equal:
            return best
        by_degree = self._by_degree(best)
        best = max([best, by_degree or best], key=_objective)
        if best.dynamics == "random":  # its estimate has won a contest, so it is not fresh
            fresh = self._named(_seeds_of(best))
            best = fresh if fresh is not None and fresh.converged else best
        rule = by_degree.objective if by_degree is not None and by_degree.converged else None
        return dataclasses.replace(best, degree_objective=rule, upper_bound=None)

    @property
    def can_be_rough(self) -> bool:
        """Whether only a count is sought, with no condition that a rough trial could misjudge."""
        only_a_count = self._equal and len(self._rooms) > 1
        return only_a_count and not self._small and not self._terms.conditions

    def likeliest_level(self) -> int:
        """Search with sampled trials, and return the level that is likely to be the best.

        Returns on fees are less noisy than differences of objectives. So the level that balances
        them wins, unless another is clearly better.
        """
        self._balance_margins(self._first_feasible())
        if self._balanced is None or self._is_clearly_beaten(self._balanced):
            self._climb()
            return self._best_level()
        return self._balanced

    def answer_at(self, level: int) -> SolverResult:
        """Return the answer of the plain `Pick` whose count this level pays for."""
        room = float(self._rooms[level])
        answer = self._solve(self._paying(self._count_of(round(room / self._fee)), room))
        return dataclasses.replace(answer, upper_bound=None)

    def _is_clearly_beaten(self, level: int) -> bool:
        best = self._tried[self._best_level()]
        assert best is not None
        return best.objective - _objective(self._at(level)) > _noise(best)

    def _first_feasible(self) -> int:
        """Return a level that has a plan. Floors, a target or limits may rule out most."""
        top = len(self._rooms) - 1
        first = top // 2 if self._terms.budget is not None else min(_FIRST_COUNT, top)
        rising = first * _MOST_GROWTH ** np.arange(1, 4)
        spread = np.linspace(0, top, _FEASIBILITY_TRIALS).round()
        for level in [first, *np.minimum(rising, top), top, *spread]:
            if self._at(int(level)) is not None:
                return int(level)
        raise not_found(
            self._refusals[0], "with any split between seeds and controls that was tried"
        )

    def _balance_margins(self, level: int) -> None:
        """Seek the last level whose weakest seed repays its fee, by the secant method."""
        low, high = -1, len(self._rooms)
        points: list[tuple[float, float]] = []  # the room, and the return of its weakest seed
        for _ in range(_MARGINAL_ROUNDS):
            answer = self._at(level)
            if answer is None or not answer.converged or self._is_flat():
                return
            returns, fees = self._returns(answer)
            repaid = not len(returns) or returns[-1] >= 0
            low, high = (level, high) if repaid else (low, level)
            if high - low <= 1:
                self._balanced = max(low, 0)
                return
            if len(returns):
                points.append((float(self._rooms[level]), float(returns[-1])))
            if (room := _secant_root(points)) is None:
                room = self._rooms[level] * _growth(returns) if repaid else fees[returns >= 0].sum()
            level = int(np.clip(np.abs(self._rooms - room).argmin(), low + 1, high - 1))

    def _returns(self, answer: SolverResult) -> tuple[Array, Array]:
        """Return the logarithm of each chosen seed's return on its fee, best first, and the fees.

        The return is what the seed earns, over what its fee would earn elsewhere.
        """
        data, nodes = self._terms, _seeds_of(answer)
        chosen = ~np.isin(nodes, self._included) & (self._fees[nodes] > 0)
        if not chosen.any():
            return np.empty(0), np.empty(0)
        lost = answer.losses() if answer.losses else losses(answer.terms, answer.plan.control)
        earned, fees = lost.values[chosen], self._fees[nodes[chosen]]
        if data.conditions.target is not None:
            earned = earned * answer.prices.get("target", 0.0)
        price = 1.0 if data.budget is None else answer.budget_price or 0.0
        returns = np.log(np.clip(earned / np.maximum(price * fees, 1e-100), 1e-6, 1e6))
        order = np.argsort(-returns, kind="stable")
        returns = returns[order]
        if answer.dynamics == "random":
            unlucky = int(_UNLUCKY * len(returns) * min(len(returns) / _MANY_SEEDS, 1))
            returns = np.maximum(returns, returns[-1 - unlucky])
        return returns, fees[order]

    def _climb(self) -> None:
        """Step from the best level, further each time that this gains, until both sides lose."""
        direction, gains = -1, 0
        while not self._is_flat():
            best = self._best_level()
            gaps = {
                1: min((k for k in self._tried if k > best), default=len(self._rooms)) - best,
                -1: best - max((k for k in self._tried if k < best), default=-1),
            }
            if max(gaps.values()) == 1:
                return
            if gaps[direction] == 1:
                direction, gains = -direction, 0
            step = min(2 ** max(gains - 1, 0), gaps[direction] // 2)
            self._at(best + direction * step)
            gains = gains + 1 if self._best_level() != best else 0

    def _is_flat(self) -> bool:
        """Say whether, on a large network, enough trials have found the top to be level."""
        if self._small or len(self._tried) < _ENOUGH_TRIALS:
            return False
        second, best = sorted(self._tried.values(), key=_objective)[-2:]
        if best is None or not best.converged:
            return False
        return best.objective - _objective(second) <= _noise(best)

    def _look_further(self) -> None:
        """Try levels beyond the nearest: whole seeds make the objective ripple with their count."""
        before = None
        while (best := self._best_level()) != before:
            before, highest = best, _objective(self._tried[best])
            for direction in (1, -1):
                for level in best + direction * np.arange(1, _PATIENCE + 1):
                    if not 0 <= level < len(self._rooms):
                        break
                    value = _objective(self._at(int(level)))
                    if value < highest - _CLEARLY_WORSE * abs(highest):
                        break

    def _other_sets(self, thorough: bool) -> list[SolverResult]:
        """With unequal fees, try the best seeds whatever their fees, and sums between levels."""
        choice, level = self._choice, self._best_level()
        best = self._tried[level]
        assert best is not None
        found, count = [], len(_seeds_of(best)) - len(self._included)
        quotas = choice.quotas
        fewest = 0 if quotas is None else quotas.least.sum()
        most = len(choice.fees) if quotas is None else quotas.most.sum()
        for number in range(max(count - thorough, fewest, 1), min(count + thorough, most) + 1):
            found.append(self._trial(self._count_of(number), self._fees_paid(best)))
        room = self._rooms[min(level + 1, len(self._rooms) - 1)]
        for _ in range(_CHEAPER_SETS if thorough else 0):
            if room < choice.least or (answer := self._trial(choice.within(room), room)) is None:
                break
            found.append(answer)
            room = self._fees_paid(answer) - 1e-6 * self._fee  # which rules out just these seeds
        return [answer for answer in found if answer is not None]

    def _by_degree(self, best: SolverResult) -> SolverResult | None:
        """Return the answer for the highest degrees that the same fees buy."""
        choice = self._choice.within(self._fees_paid(best))
        nodes = choice.candidates[choice.by_degree(self._terms.network)]
        return self._named(np.append(self._included, nodes))

    def _best_level(self) -> int:
        """Return the best level so far; of equals, the one with the least fees."""
        feasible = sorted(level for level, answer in self._tried.items() if answer is not None)
        return max(feasible, key=lambda level: _objective(self._tried[level]))

    def _at(self, level: int) -> SolverResult | None:
        if level not in self._tried:
            room, choice = float(self._rooms[level]), self._choice
            report(f"splitting the money: {room:,.6g} for seeds")
            if self._equal and self._fee and not choice.exact:
                choice = self._count_of(round(room / self._fee))
            elif not self._equal:
                choice = choice.within(room)
            self._tried[level] = self._trial(choice, room)
        return self._tried[level]

    def _count_of(self, count: int) -> Choice:
        """Return the choice of a plain ``Pick(count)``."""
        ones = np.ones(len(self._choice.fees))
        return dataclasses.replace(self._choice, fees=ones, exact=True).within(float(count))

    def _trial(self, choice: Choice, room: float) -> SolverResult | None:
        """Pick seeds as if they were to cost `room`. If they do not, fit the controls again."""
        if len(self._rooms) > 1 and not self._small:
            choice = dataclasses.replace(choice, compared=False)
        answer = self._solved(self._paying(choice, room))
        if answer is None or math.isclose(self._fees_paid(answer), room, rel_tol=1e-10):
            return answer
        return self._named(_seeds_of(answer))

    def _paying(self, choice: Choice, room: float) -> ProblemData:
        """Return the terms with this choice, and with `room` and the included seeds' fees paid."""
        seeding = dataclasses.replace(self._terms.seeding, choice=choice)
        set_aside = room + self._fees[self._included].sum()
        return self._terms.replace(seeding=seeding).after_paying(set_aside)

    def _named(self, nodes: Array) -> SolverResult | None:
        chosen = np.setdiff1d(nodes, self._included)
        if not self._choice.exact and not self._choice.fits(self._fees[chosen].sum()):
            return None
        return self._solved(self._terms.with_seed_nodes(nodes))

    def _solved(self, data: ProblemData) -> SolverResult | None:
        if data.budget is not None and data.conditions.cap is not None:
            data = data.with_at_most(min(data.budget, spendable(data)))
        try:
            return self._solve(data)
        except Infeasible as refusal:
            self._refusals.append(refusal)
            return None

    def _fees_paid(self, answer: SolverResult) -> float:
        """Return the fees of the chosen seeds, without those of the included ones."""
        return float(self._fees[np.setdiff1d(_seeds_of(answer), self._included)].sum())


def _seeds_of(answer: SolverResult) -> Array:
    assert answer.terms.seeding.named is not None
    return answer.terms.seeding.named


def _objective(answer: SolverResult | None) -> float:
    return answer.objective if answer is not None and answer.converged else -math.inf


def _noise(answer: SolverResult) -> float:
    """Return by how much luck alone may move the answer's objective."""
    if answer.interval is None:
        return _SEARCH_NOISE * abs(answer.objective)
    return float(abs(answer.objective) * np.ptp(answer.interval) / 2 / max(answer.reach, 1e-9))


def _secant_root(points: list[tuple[float, float]]) -> float | None:
    """Return the room at which the line through the last two returns meets 0, if they fall."""
    if len(points) < 2 or min(points[-2][0], points[-1][0]) <= 0:
        return None
    (room_before, before), (room, now) = points[-2:]
    slope = (now - before) / math.log(room / room_before)
    if slope >= 0:
        return None
    limit = math.log(_MOST_GROWTH)
    return room * math.exp(min(max(-now / slope, -limit), limit))


def _growth(returns: Array) -> float:
    """Return by what factor the seeds may grow until the last one just repays its fee.

    Returns are taken to go on falling as a power of the rank, as they do in the weaker half.
    """
    if len(returns) < 2:
        return _MOST_GROWTH
    middle = (len(returns) - 1) // 2
    decay = (returns[middle] - returns[-1]) / math.log(len(returns) / (middle + 1))
    return math.exp(min(returns[-1] / max(decay, 1e-9), math.log(_MOST_GROWTH)))


def _less_fees(answer: SolverResult, fees: float) -> SolverResult:
    """Return the answer with the fees in its objective, and in its terms."""
    objectives = {
        name: value - fees
        for name in ("objective", "degree_objective", "upper_bound")
        if (value := getattr(answer, name)) is not None
    }
    old = answer.trajectory
    trajectory = type(old)(answer.terms.replace(fees=fees), answer.plan.seeds, lambda: old.curves)
    return dataclasses.replace(answer, trajectory=trajectory, **objectives)
