"""The real, random process under a plan, of which the solvers' equations are an approximation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from netcampaign.base import checks, compiling
from netcampaign.base.frozen import StaysFrozen, frozen
from netcampaign.base.piecewise import Array
from netcampaign.base.status import solving
from netcampaign.network.network import label_ranks
from netcampaign.plan.answer import Plan
from netcampaign.plan.result import Result, checked_result
from netcampaign.problem.terms import Terms
from netcampaign.process import gillespie
from netcampaign.process.rate_table import tabulate
from netcampaign.process.student import t_factor
from netcampaign.process.threads import side_by_side

# A quick trial's work, in nodes and links visited: this much, and so many passes over the network.
_TRIAL_WORK, _TRIAL_PASSES = 4e6, 4
_TRIAL_RUNS = 4, 2000


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Simulation(StaysFrozen):
    """What a plan achieved in many runs of the stochastic process.

    Attributes
    ----------
    reach : float
        The mean reach of the runs.
    interval : (float, float)
        A 95 % confidence interval for the expected reach. Single runs vary far more.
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
    """

    reach: float
    interval: tuple[float, float]
    standard_error: float
    objective: float
    predicted: float
    outcomes: Array
    informed: Array

    def __repr__(self) -> str:
        return (
            f"<Simulation of {len(self.outcomes):,} runs: reach {self.reach:.4f} (95 % interval "
            f"{self.interval[0]:.4f} to {self.interval[1]:.4f}), predicted {self.predicted:.4f}>"
        )


def simulate(
    solution: Result,
    runs: int = 1000,
    rng: int | np.random.Generator | None = 0,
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

    Returns
    -------
    Simulation
    """
    checks.no_unknown("simulate", unknown, ["runs", "rng"])
    solution = checked_result("solution", solution)
    runs = checks.count("runs", runs, least=2)
    generator = checks.generator(rng)
    with solving(None):
        return Runner(solution.terms, solution.plan).simulation(solution, runs, generator)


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
    runs = runner.affordable(work, generator)
    return runner.simulation(solution, min(max(runs, least), most), generator) if runs else None


class Runner:
    """A plan laid out for the event loop, with the nodes in the order of their labels."""

    def __init__(self, terms: Terms, plan: Plan) -> None:
        self._ranks = label_ranks(terms.network)
        self._process = process = _process(terms, plan.seeds, np.argsort(self._ranks))
        self._rates = tabulate(terms, plan.control)
        self.size = len(process.indices) + len(process.source) * len(process.group)

    def affordable(self, work: float, generator: np.random.Generator) -> int:
        """Return about how many runs that much work buys. Those made to find out are dropped."""
        runs, used = 0, 0.0
        while used < work / 16 and runs < 16:
            used += self._some(_keys(generator, 1), 0, work, np.zeros(1))[3]
            runs += 1
        return int(runs * work / used)

    def run(self, runs: int, generator: np.random.Generator, parts: int = 0) -> list[Array]:
        """Return each run's reach, how often each node was reached, and its moves in each part.

        The shapes are (runs,), (N,) and (parts, C, N).
        """
        keys = _keys(generator, runs)
        self._some(keys[:0], 0, 0.0, np.zeros(1))
        shares = np.array_split(keys, min(compiling.thread_count(), runs))
        found = side_by_side(
            lambda some, stop: self._some(some, parts, math.inf, stop), shares, "simulating"
        )
        outcomes = np.concatenate([part[0] for part in found])
        counts = (reduce(np.add, (part[k] for part in found))[..., self._ranks] for k in (1, 2))
        return [np.minimum(outcomes, 1), *counts]  # the weights sum to 1 only up to rounding

    def simulation(self, solution: Result, runs: int, generator: np.random.Generator) -> Simulation:
        """Return the summary of that many runs."""
        outcomes, hits, _ = self.run(runs, generator)
        reach, error = float(outcomes.mean()), float(outcomes.std(ddof=1) / np.sqrt(runs))
        margin = t_factor(runs) * error
        return Simulation(
            reach=reach,
            interval=(max(reach - margin, 0.0), min(reach + margin, 1.0)),
            standard_error=error,
            objective=solution.terms.objective(reach, solution.cost),
            predicted=solution.reach,
            outcomes=frozen(outcomes),
            informed=frozen(hits / runs),
        )

    def _some(self, keys: Array, parts: int, most: float, stop: Array) -> tuple[Any, ...]:
        process, n = self._process, len(self._ranks)
        outcomes, hits = np.empty(len(keys)), np.zeros(n, np.int64)
        changes = np.zeros((parts, len(process.reached), n), np.int32)
        tree = np.empty((len(process.source), 2 * n))
        work = gillespie.run(process, self._rates, keys, outcomes, hits, changes, most, tree, stop)
        return outcomes, hits, changes, work


def _keys(generator: np.random.Generator, runs: int) -> Array:
    return generator.integers(2**64, size=runs, dtype=np.uint64)


def _process(terms: Terms, seeds: Array, order: Array) -> gillespie.Process:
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
    return gillespie.Process(
        source=np.append(flows.source, flows.control[0]),
        target=np.append(flows.target, flows.control[1]),
        by=np.vstack([flows.by, np.zeros(flows.n_states)]).astype(np.intp),
        row=np.append(np.where(flows.contact, backwards * network.n_nodes, -1), -1),
        indptr=links.indptr.astype(np.intp),
        indices=links.indices.astype(np.int32, copy=False),
        strength=links.data,
        group=groups.index[order],
        worth=terms.worth[order],
        initial=initial.take(order, axis=1),
        named=named[order],
        pool=pool[order],
        sizes=sizes,
        seeds=seeds * sizes,
        seeded=flows.seeded,
        reached=flows.reached > 0,
    )
