"""Monte Carlo simulation of a plan on the random process, which the equations approximate."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from netcampaign.base import checks, compiling
from netcampaign.base.frozen import StaysFrozen, frozen
from netcampaign.base.piecewise import Array
from netcampaign.base.status import solving
from netcampaign.network.groups import Groups
from netcampaign.network.network import label_ranks
from netcampaign.plan.answer import Plan
from netcampaign.plan.result import Result, checked_result
from netcampaign.problem.data import ProblemData
from netcampaign.problem.problem import Problem
from netcampaign.process import gillespie, intervals
from netcampaign.process.rate_table import tabulate
from netcampaign.process.student import t_factor
from netcampaign.process.threads import side_by_side
from netcampaign.process.transfer import transferred

# A quick trial's work, in nodes and links visited: this much, and so many passes over the network.
_TRIAL_WORK, _TRIAL_PASSES = 4e6, 4
_TRIAL_RUNS = 4, 2000
_ROUNDING = 1e-10  # 3 of 10 people meet a level of 0.3, though their weights may sum to less


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Simulation(StaysFrozen):
    """What a plan achieved in many runs of the stochastic process.

    Attributes
    ----------
    reach : float
        The mean reach of the runs.
    interval : (float, float)
        A 95 % confidence interval for the expected reach. Single runs vary far more. It allows for
        outcomes too rare to have been seen, such as an early die-out, so it need not be symmetric.
    standard_error : float
        The standard error of `reach`, and so of `objective`.
    objective : float
        `reach` less the plan's cost or, with a budget, `reach` itself.
    predicted : float
        The reach that the solver gave, ``solution.reach``.
    outcomes : ndarray, shape (runs,)
        The reach of each run.
    informed : ndarray, shape (N,)
        The share of the runs in which each node counted as reached at the deadline.
    chance : float or None
        The share of the runs that met the target and every floor. None if the problem has neither.
    chance_interval : (float, float) or None
        A 95 % confidence interval for that chance.
    """

    reach: float
    interval: tuple[float, float]
    standard_error: float
    objective: float
    predicted: float
    outcomes: Array
    informed: Array
    chance: float | None = None
    chance_interval: tuple[float, float] | None = None

    def __repr__(self) -> str:
        return (
            f"<Simulation of {len(self.outcomes):,} runs: reach {self.reach:.4f} (95 % interval "
            f"{self.interval[0]:.4f} to {self.interval[1]:.4f}), predicted {self.predicted:.4f}"
            f"{chance_clause(self.chance)}>"
        )


def chance_clause(chance: float | None) -> str:
    """Return the end of a repr that tells the chance, if there is one."""
    return "" if chance is None else f", target and floors met with chance {chance:.3f}"


def simulate(
    solution: Result,
    runs: int = 1000,
    rng: int | np.random.Generator | None = 0,
    *,
    problem: Problem | None = None,
    **unknown: Any,
) -> Simulation:
    """Carry out a plan on the exact stochastic process, event by event.

    Each run draws its own state from `initial`, and seeds the named nodes. Shares it draws
    uniformly among each group's open nodes; their number, ``seeds * groups.sizes``, is rounded up
    or down at random so that its mean is exact.

    Parameters
    ----------
    solution : Solution
        The plan, for any model.
    runs : int
        At least 2. The interval narrows with the square root of this number.
    rng : int, numpy.random.Generator or None
        The same seed gives the same result, whatever the number of threads or order of the nodes.
    problem : Problem, optional
        Carry the plan out in this world instead: other rates, another model, or another network
        with the same labels, up to the same horizon. The same people are seeded, and each hears the
        control of their group in the plan. It also supplies `initial`, `weights`, `control_effect`,
        `cost`, and the target and floors. Its seeds and its limits on spending are not used.

    Returns
    -------
    Simulation
    """
    checks.no_unknown("simulate", unknown, ["runs", "rng", "problem"])
    solution = checked_result("solution", solution)
    runs = checks.count("runs", runs, least=2)
    generator = checks.generator(rng)
    with solving(None):
        if problem is None:
            runner, cost = Runner(solution.terms, solution.plan), solution.cost
        else:
            terms, plan, cost = transferred(solution, problem)
            runner = Runner(terms, plan, problem.groups)
        return runner.simulation(runs, generator, cost=cost, predicted=solution.reach)


def quick_trial(
    solution: Result, *, effort: float = 1.0, rng: int | np.random.Generator | None = 0
) -> Simulation | None:
    """Simulate as many runs as a small amount of work allows; None if that is too few to tell.

    The work is counted, not timed, so the same `rng` gives the same result. An `effort` of 1 is
    about a tenth of what the command line needs for a solve.
    """
    runner, generator = Runner(solution.terms, solution.plan), checks.generator(rng)
    work = effort * (_TRIAL_WORK + _TRIAL_PASSES * runner.size)
    least, most = _TRIAL_RUNS
    if not (runs := runner.affordable(work, generator)):
        return None
    runs = min(max(runs, least), most)
    return runner.simulation(runs, generator, cost=solution.cost, predicted=solution.reach)


class Runs(NamedTuple):
    """What K runs gave.

    Attributes
    ----------
    outcomes, met : ndarray, shape (K,)
        Each run's reach, and whether it met the target and every floor.
    hits : ndarray of int, shape (N,)
        How often each node was reached.
    moves : ndarray of int, shape (parts, C, N)
        The net moves into each state, in each span of time.
    """

    outcomes: Array
    met: Array
    hits: Array
    moves: Array


class Runner:
    """A plan laid out for the event loop, with the nodes in the order of their labels.

    `floored` are the groups of the floors, where those are not the groups of the controls.
    """

    def __init__(self, terms: ProblemData, plan: Plan, floored: Groups | None = None) -> None:
        self._terms, self._plan, self._ranks = terms, plan, label_ranks(terms.network)
        order = np.argsort(self._ranks)
        self._process = process = _process(terms, plan.seeds, floored or terms.groups, order)
        self._rates = tabulate(terms, plan.control)
        self.size = len(process.indices) + len(process.source) * len(process.group)

    def affordable(self, work: float, generator: np.random.Generator) -> int:
        """Return about how many runs that much work buys. Those made to find out are dropped."""
        runs, used = 0, 0.0
        while used < work / 16 and runs < 16:
            used += self._some(_keys(generator, 1), 0, work, np.zeros(1))[1]
            runs += 1
        return int(runs * work / used)

    def run(self, runs: int, generator: np.random.Generator, parts: int = 0) -> Runs:
        """Return that many runs, with their moves in each of `parts` equal spans of time."""
        keys = _keys(generator, runs)
        self._some(keys[:0], 0, 0.0, np.zeros(1))
        shares = np.array_split(keys, min(compiling.thread_count(), runs))
        found = side_by_side(
            lambda some, stop: self._some(some, parts, math.inf, stop)[0], shares, "simulating"
        )
        outcomes, met, hits, moves = zip(*found, strict=True)
        reach = np.minimum(np.concatenate(outcomes), 1)  # the weights sum to 1 only up to rounding
        target = (self._terms.conditions.target or 0.0) * (1 - _ROUNDING)
        counts = (reduce(np.add, each)[..., self._ranks] for each in (hits, moves))
        return Runs(reach, np.concatenate(met) & (reach >= target), *counts)

    def margins(self, outcomes: Array, confidence: float) -> Array:
        """Return how far the interval of the mean of `outcomes` goes below it, and above."""
        runs, distances = len(outcomes), self._extremes.distances(float(outcomes.mean()))
        student = t_factor(runs, confidence) * outcomes.std(ddof=1) / math.sqrt(runs)
        return intervals.margin(student, distances, runs, confidence)

    def chance(
        self, met: Array, confidence: float
    ) -> tuple[float, tuple[float, float]] | tuple[None, None]:
        """Return the share of runs that `met` the target and floors, if any, and its interval."""
        if not has_goals(self._terms):
            return None, None
        return float(met.mean()), intervals.binomial_interval(int(met.sum()), len(met), confidence)

    def simulation(
        self, runs: int, generator: np.random.Generator, *, cost: float, predicted: float
    ) -> Simulation:
        """Return the summary of that many runs."""
        outcomes, met, hits, _ = self.run(runs, generator)
        reach, (below, above) = float(outcomes.mean()), self.margins(outcomes, 0.95).tolist()
        chance, chance_interval = self.chance(met, 0.95)
        return Simulation(
            reach=reach,
            interval=(max(reach - below, 0.0), min(reach + above, 1.0)),
            standard_error=float(outcomes.std(ddof=1) / np.sqrt(runs)),
            objective=self._terms.objective(reach, cost),
            predicted=predicted,
            outcomes=frozen(outcomes),
            informed=frozen(hits / runs),
            chance=chance,
            chance_interval=chance_interval,
        )

    @cached_property
    def _extremes(self) -> intervals.Extremes:
        return intervals.extremes(self._terms, self._plan, self._rates)

    def _some(self, keys: Array, parts: int, most: float, stop: Array) -> tuple[Runs, float]:
        process, n = self._process, len(self._ranks)
        moves = np.zeros((parts, len(process.reached), n), np.int32)
        out = Runs(np.empty(len(keys)), np.empty(len(keys), bool), np.zeros(n, np.int64), moves)
        tree = np.empty((len(process.source), 2 * n))
        return out, gillespie.run(process, self._rates, keys, *out, most, tree, stop)


def has_goals(terms: ProblemData) -> bool:
    """Say whether there is a target or a floor, which a single campaign may miss."""
    return terms.conditions.target is not None or terms.conditions.floors is not None


def _keys(generator: np.random.Generator, runs: int) -> Array:
    return generator.integers(2**64, size=runs, dtype=np.uint64)


def _process(terms: ProblemData, seeds: Array, floored: Groups, order: Array) -> gillespie.Process:
    network, groups, flows, seeding = terms.network, terms.groups, terms.flows, terms.seeding
    adjacency = network.adjacency[order][:, order]
    # A node drives those whom it informs or, in an outgoing transition, those who inform it.
    backwards = flows.outgoing & network.directed
    links = csr_array(vstack([adjacency.T, adjacency]) if backwards.any() else adjacency.T)
    links.sort_indices()
    named, pool = np.zeros(network.n_nodes, bool), seeding.open > 0
    if seeding.named is not None:
        named[seeding.named] = True
    initial = np.empty((0, network.n_nodes)) if seeding.initial is None else seeding.initial
    sizes = np.bincount(groups.index[pool], minlength=len(groups))
    floors = 0.0 if terms.conditions.floors is None else terms.conditions.floors
    return gillespie.Process(
        source=np.append(flows.source, flows.control[0]),
        target=np.append(flows.target, flows.control[1]),
        by=np.vstack([flows.by, np.zeros(flows.n_states)]).astype(np.intp),
        row=np.append(np.where(flows.contact, backwards * network.n_nodes, -1), -1),
        indptr=links.indptr.astype(np.intp),
        indices=links.indices.astype(np.int32, copy=False),
        strength=links.data,
        group=groups.index[order],
        worth=terms.final_weights[order],
        initial=initial.take(order, axis=1),
        named=named[order],
        pool=pool[order],
        sizes=sizes,
        seeds=seeds * sizes,
        seeded=flows.seeded,
        reached=flows.reached > 0,
        floor=floored.index[order],
        needed=np.ceil(floors * floored.sizes * (1 - _ROUNDING)).astype(np.intp),
    )
