"""The real, random process under a plan, of which the solvers' equations are an approximation."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from netcampaign.base import checks, compiling
from netcampaign.base.errors import InputError
from netcampaign.base.frozen import frozen
from netcampaign.base.piecewise import Array
from netcampaign.network.network import label_ranks
from netcampaign.plan.result import Result
from netcampaign.process import gillespie
from netcampaign.process.rate_table import Intensities, tabulate


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Simulation:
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
        The reach by the mean-field equations, ``solution.reach``.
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

    Each run draws its own seeds, uniformly within each group. A group's number of seeds,
    ``seeds * groups.sizes``, is rounded up or down at random so that its mean is exact.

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
    from scipy.special import stdtrit

    checks.no_unknown("simulate", unknown, ["runs", "rng"])
    if not isinstance(solution, Result):
        raise InputError(
            f"solution must be a solver's Solution, not a {type(solution).__name__}. Make one with "
            "transcribe.solve(problem) or pmp.solve(problem)."
        )
    runs = checks.count("runs", runs, least=2)
    keys = checks.generator(rng).integers(2**64, size=runs, dtype=np.uint64)
    problem = solution.problem
    outcomes, hits = _run_all(
        _process(solution), tabulate(solution.terms, solution.plan.control), keys
    )
    outcomes = np.minimum(outcomes, 1)  # the weights sum to 1 only up to rounding
    reach, error = float(outcomes.mean()), float(outcomes.std(ddof=1) / np.sqrt(runs))
    margin = float(stdtrit(runs - 1, 0.975)) * error
    return Simulation(
        reach=reach,
        interval=(max(reach - margin, 0.0), min(reach + margin, 1.0)),
        standard_error=error,
        objective=solution.terms.objective(reach, solution.cost),
        predicted=solution.reach,
        outcomes=frozen(outcomes),
        informed=frozen(hits[label_ranks(problem.network)] / runs),
    )


def _process(solution: Result) -> gillespie.Process:
    """Lay the problem out for the event loop, with the nodes in the order of their labels."""
    problem = solution.problem
    network, groups, flows = problem.network, problem.groups, solution.terms.flows
    order = np.argsort(label_ranks(network))
    adjacency = network.adjacency[order][:, order]
    # A node drives those whom it informs or, in an outgoing transition, those who inform it.
    backwards = flows.outgoing & network.directed
    links = csr_array(vstack([adjacency.T, adjacency]) if backwards.any() else adjacency.T)
    links.sort_indices()
    return gillespie.Process(
        source=np.append(flows.source, flows.control[0]),
        target=np.append(flows.target, flows.control[1]),
        by=np.vstack([flows.by, np.zeros(flows.n_states)]).astype(np.intp),
        row=np.append(np.where(flows.contact, backwards * network.n_nodes, -1), -1),
        indptr=links.indptr.astype(np.intp),
        indices=links.indices.astype(np.int32, copy=False),
        strength=links.data,
        group=groups.index[order],
        worth=solution.terms.worth[order],
        sizes=groups.sizes.copy(),
        seeds=solution.seeds * groups.sizes,
        seeded=flows.seeded,
        reached=flows.reached > 0,
    )


def _run_all(process: gillespie.Process, rates: Intensities, keys: Array) -> tuple[Array, Array]:
    """Return the reach of each run, and how many runs reached each node."""
    n, stop = len(process.group), np.zeros(1)
    outcomes = np.empty(len(keys))

    def work(low: int, high: int) -> Array:
        hits, tree = np.zeros(n, np.int64), np.empty((len(process.source), 2 * n))
        gillespie.run(process, rates, keys[low:high], outcomes[low:high], hits, tree, stop)
        return hits

    work(0, 0)  # compiles in this thread, which Ctrl-C can reach
    threads = min(compiling.thread_count(), len(keys))
    cuts = [len(keys) * k // threads for k in range(threads + 1)]
    with ThreadPoolExecutor(threads) as pool:
        try:
            jobs = [pool.submit(work, *cuts[k : k + 2]) for k in range(threads)]
            while wait(jobs, timeout=0.1).not_done:  # on Windows an endless wait ignores Ctrl-C
                pass
        finally:
            stop[0] = 1
    return outcomes, np.sum([job.result() for job in jobs], axis=0)
