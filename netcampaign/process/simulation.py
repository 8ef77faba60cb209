"""Monte Carlo simulation of a plan on the random process, which the equations approximate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from netcampaign.base import checks, compiling
from netcampaign.base.frozen import FrozenMapping, StaysFrozen, frozen
from netcampaign.base.piecewise import Array
from netcampaign.base.status import solving
from netcampaign.network.groups import Groups
from netcampaign.network.network import label_ranks
from netcampaign.plan.answer import Plan
from netcampaign.plan.result import Result, checked_result
from netcampaign.problem.data import ProblemData
from netcampaign.problem.model_arrays import Flows
from netcampaign.problem.problem import Problem
from netcampaign.process import gillespie, intervals
from netcampaign.process.rate_table import tabulate
from netcampaign.process.student import t_factor
from netcampaign.process.threads import side_by_side
from netcampaign.process.transfer import transferred

# A quick trial's work, in nodes and links visited: this much, and so many passes over the network.
_TRIAL_WORK, _TRIAL_PASSES = 4e6, 4
_TRIAL_RUNS = 4, 2000
_BATCHES = 4  # of runs for each thread, so that the status line can show progress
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
        The standard error of `reach`, and so of `objective` if the value is the reach.
    objective : float
        The mean value less the plan's cost or, with a budget, that value itself.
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
    values : ndarray, shape (runs,)
        The value of each run, by `reach_value` and `state_value`.
    limits_held : mapping from state to float
        For each constant limit of `max_share`, the share of the runs in which it held throughout.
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
    values: Array = field(default_factory=lambda: np.empty(0))
    limits_held: Mapping[str, float] = field(default_factory=FrozenMapping)

    @property
    def prediction_interval(self) -> tuple[float, float]:
        """The range in which the reach of one campaign falls 95 times in 100."""
        low, high = intervals.prediction_interval(self.outcomes)
        return max(low, 0.0), min(high, 1.0)

    def __repr__(self) -> str:
        return (
            f"<Simulation of {len(self.outcomes):,} runs: reach {self.reach:.4f} (95 % interval "
            f"{self.interval[0]:.4f} to {self.interval[1]:.4f}), predicted {self.predicted:.4f}"
            f"{chance_clause(self.chance)}{limits_clause(self.limits_held)}>"
        )


def chance_clause(chance: float | None) -> str:
    """Return the end of a repr that tells the chance, if there is one."""
    return "" if chance is None else f", target and floors met with chance {chance:.3f}"


def limits_clause(held: Mapping[str, float]) -> str:
    """Return the end of a repr that tells how often each limit on a state held."""
    return "".join(
        f", limit on {state} held in {part:.0%} of the runs" for state, part in held.items()
    )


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
    solution.terms.check_persons("simulate")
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
    solution: Result,
    *,
    effort: float = 1.0,
    rng: int | np.random.Generator | None = 0,
    doing: str = "simulating",
) -> Simulation | None:
    """Simulate as many runs as a small amount of work allows; None if that is too few to tell.

    The work is counted, not timed, so the same `rng` gives the same result. An `effort` of 1 is
    about a tenth of a second on one core. `doing` is what the status line says.
    """
    runner, generator = Runner(solution.terms, solution.plan), checks.generator(rng)
    runner.doing = doing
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
    outcomes, values : ndarray, shape (K,)
        Each run's reach, and its value.
    peaks : ndarray, shape (K, C)
        The largest share of each state.
    met : ndarray of bool, shape (K,)
        Whether it met the target and every floor.
    hits : ndarray of int, shape (N,)
        How often each node was reached.
    moves : ndarray of int, shape (parts, C, N)
        The net moves into each state, in each span of time.
    """

    outcomes: Array
    values: Array
    peaks: Array
    met: Array
    hits: Array
    moves: Array


class Runner:
    """A plan laid out for the event loop, with the nodes in the order of their labels.

    `floored` are the groups of the floors, where those are not the groups of the controls.
    """

    doing = "simulating"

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
        batches = compiling.thread_count() * (1 if parts else _BATCHES)
        shares = np.array_split(keys, min(batches, runs))
        found = side_by_side(
            lambda some, stop: self._some(some, parts, math.inf, stop)[0], shares, self.doing
        )
        outcomes, values, peaks, met, hits, moves = zip(*found, strict=True)
        reach = np.minimum(np.concatenate(outcomes), 1)  # the weights sum to 1 only up to rounding
        target = (self._terms.conditions.target or 0.0) * (1 - _ROUNDING)
        counts = (reduce(np.add, each)[..., self._ranks] for each in (hits, moves))
        kept = np.concatenate(met) & (reach >= target)
        return Runs(reach, np.concatenate(values), np.concatenate(peaks), kept, *counts)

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

    def limits_held(self, peaks: Array) -> Mapping[str, float]:
        """Return the share of runs with these `peaks` in which each limit on a state held."""
        if (ceiling := self._terms.conditions.ceiling) is None:
            return FrozenMapping()
        held = {}
        for c, limit in zip(ceiling.states, ceiling.limits, strict=True):
            if limit.is_constant:  # a run keeps only its peak
                held[self._terms.flows.states[c]] = float(
                    np.mean(peaks[:, c] <= limit(0.0) * (1 + _ROUNDING))
                )
        return FrozenMapping(held.items())

    def simulation(
        self, runs: int, generator: np.random.Generator, *, cost: float, predicted: float
    ) -> Simulation:
        """Return the summary of that many runs."""
        outcomes, values, peaks, met, hits, _ = self.run(runs, generator)
        reach, (below, above) = float(outcomes.mean()), self.margins(outcomes, 0.95).tolist()
        chance, chance_interval = self.chance(met, 0.95)
        return Simulation(
            reach=reach,
            interval=(max(reach - below, 0.0), min(reach + above, 1.0)),
            standard_error=float(outcomes.std(ddof=1) / np.sqrt(runs)),
            objective=self._terms.objective(
                reach if self._terms.values_reach else float(values.mean()), cost
            ),
            predicted=predicted,
            outcomes=frozen(outcomes),
            informed=frozen(hits / runs),
            chance=chance,
            chance_interval=chance_interval,
            values=frozen(values),
            limits_held=self.limits_held(peaks),
        )

    @cached_property
    def _extremes(self) -> intervals.Extremes:
        return intervals.extremes(self._terms, self._plan, self._rates)

    def _some(self, keys: Array, parts: int, most: float, stop: Array) -> tuple[Runs, float]:
        process, n = self._process, len(self._ranks)
        moves = np.zeros((parts, len(process.reached), n), np.int32)
        per_run = (np.empty((len(keys), *shape)) for shape in ((), (), process.reached.shape))
        out = Runs(*per_run, np.empty(len(keys), bool), np.zeros(n, np.int64), moves)  # type: ignore[call-arg]
        tree = np.empty((len(process.source), 2 * n))
        return out, gillespie.run(process, self._rates, keys, *out, most, tree, stop)


def has_goals(terms: ProblemData) -> bool:
    """Say whether there is a target or a floor, which a single campaign may miss."""
    return terms.conditions.target is not None or terms.conditions.floors is not None


def _keys(generator: np.random.Generator, runs: int) -> Array:
    return generator.integers(2**64, size=runs, dtype=np.uint64)


def _process(terms: ProblemData, seeds: Array, floored: Groups, order: Array) -> gillespie.Process:
    network, groups, flows, seeding = terms.network, terms.groups, terms.flows, terms.seeding
    named, pool = np.zeros(network.n_nodes), seeding.open > 0
    if seeding.named is not None:
        named[seeding.named] = (
            1 if seeding.acceptance is None else seeding.acceptance[seeding.named]
        )
    initial = np.empty((0, network.n_nodes)) if seeding.initial is None else seeding.initial
    sizes = np.bincount(groups.index[pool], minlength=len(groups))
    floors = 0.0 if terms.conditions.floors is None else terms.conditions.floors
    return gillespie.Process(
        source=flows.source,
        target=flows.target,
        by=flows.by.astype(np.intp),
        **_links(flows, order),
        classes=flows.classes[order],
        group=groups.index[order],
        weights=terms.weights[order],
        final_weights=terms.final_weights[order],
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


def _links(flows: Flows, order: Array) -> dict[str, Array]:
    """Stack the layers that the transitions need, each way round that they need them."""
    n, count = len(order), len(flows.source)
    blocks: dict[tuple[int, bool], tuple[int, Any]] = {}

    def first_row(number: int, transposed: bool) -> int:
        layer = flows.layers[number]
        key = number, transposed and layer.index is None and layer.over.directed  # type: ignore[union-attr]
        if key not in blocks:
            if layer.index is None:
                matrix = layer.adjacency[order][:, order]
            else:
                matrix = csr_array((np.ones(n), (layer.index[order], np.arange(n))))
            rows = sum(block.shape[0] for _, block in blocks.values())
            blocks[key] = rows, matrix.T if key[1] else matrix
        return blocks[key][0]

    first_row(0, True)
    row, back = np.full((2, count), -1)
    pools = np.full((count, n * any(layer.index is not None for layer in flows.layers)), -1)
    for r in np.flatnonzero(flows.contact):
        if (index := flows.layers[number := flows.layer[r]].index) is not None:
            pools[r] = first_row(number, False) + index[order]
            continue
        # A node drives those whom it informs or, in an outgoing transition, those who inform it.
        row[r] = first_row(number, not flows.outgoing[r])
        if any(action.sender and action.transition == r for action in flows.actions):
            back[r] = first_row(number, bool(flows.outgoing[r]))
    links = csr_array(vstack([block for _, block in blocks.values()], format="csr"))
    links.sort_indices()
    indptr, indices = links.indptr.astype(np.intp), links.indices.astype(np.int32, copy=False)
    return {
        "row": row,
        "back": back,
        "pools": pools,
        "indptr": indptr,
        "indices": indices,
        "strength": links.data,
    }
