"""One point of a study, solved. The same code runs in this process and on a cluster's workers."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from dataclasses import dataclass
from typing import Any

import netcampaign as nc
import pmp
from netcampaign.problem.costs import AnyCost
from netcampaign.problem.problem import Problem
from netcampaign.problem.seeds import shares_the_budget
from netcampaign.solution.solution import Solution
from transcribe import solver as nlp
from transcribe.studies.strategies import BASELINES, with_seeds_of

PICKING = ("count", "allowance")

Result = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """One solve. It is small: the network and the groups that it names stay with the `Bench`."""

    key: str
    strategy: str | None
    changes: dict[str, Any]
    grouping: str | None


def failure(reason: str | BaseException) -> Result:
    """Return the result of a point that failed."""
    if not isinstance(reason, str | nc.Error):
        reason = f"{type(reason).__name__}: {reason}"
    return {"converged": False, "error": str(reason)}


@dataclass(frozen=True)
class Bench:
    """All that the jobs of a study share."""

    problem: Problem
    groupings: dict[str, nc.Groups | str]
    method: str
    options: dict[str, Any]

    def run(self, job: Job, neighbour: Solution | None) -> tuple[Result, Solution | None]:
        """Return the job's result, and the solution from which the next job should start."""
        started = time.perf_counter()
        try:
            solution = self._solve(job, neighbour)
            outcome = self._outcome(solution)
        except Exception as error:  # a user's own rate can raise anything
            return failure(error), neighbour
        return {
            **outcome,
            "spent": float(solution.cost),
            "converged": True,
            "iterations": int(solution.iterations),
            "seconds": round(time.perf_counter() - started, 3),
        }, solution

    def _outcome(self, solution: Solution) -> Result:
        """Return what a plan achieves under the study's dynamics."""
        dynamics, price = self.options.get("dynamics", solution.dynamics), solution.budget_price
        found: Any = solution
        if solution.dynamics != dynamics:  # a baseline, which the equations have set
            sampling = {k: v for k, v in self.options.items() if k in ("rng", "precision")}
            found, price = nc.judge(solution, bound=False, progress=False, **sampling), None
        outcome: Result = {
            "objective": float(found.objective),
            "reach": float(found.reach),
            "budget_price": None if price is None else float(price),
        }
        if dynamics == "random":
            low, high = map(float, found.interval)
            outcome |= {"reach_low": low, "reach_high": high, "dynamics": dynamics}
        if (named := solution.terms.seeding.named) is not None:
            outcome["seed_nodes"] = named.tolist()  # positions, since JSON cannot hold every label
        return outcome

    def _solve(self, job: Job, neighbour: Solution | None) -> Solution:
        problem = self._problem(job)
        if job.strategy in BASELINES:
            return BASELINES[job.strategy](problem)
        solve: Any = nlp.solve if self.method == "nlp" else pmp.solve
        if neighbour is not None:
            with contextlib.suppress(nc.ConvergenceError):  # a distant neighbour can mislead
                return solve(problem, warm_start=neighbour, progress=False, **self.options)
        return solve(problem, progress=False, **self.options)

    def _problem(self, job: Job) -> Problem:
        changes = dict(job.changes)
        if sizes := {name: changes.pop(name) for name in PICKING if name in changes}:
            changes["seeds"] = _resized(changes.get("seeds", self.problem.seeds), **sizes)
        fields = {field.name for field in dataclasses.fields(Problem)}
        if rates := {name: changes.pop(name) for name in list(changes) if name not in fields}:
            changes["model"] = changes.get("model", self.problem.model).replace(**rates)
        if "cost" in changes and not isinstance(changes["cost"], AnyCost):
            if self.problem.cost is None:
                raise nc.InputError(
                    "A problem with controls has no one cost. Vary controls instead."
                )
            factor = "a" if isinstance(self.problem.cost, nc.Linear) else "b"
            changes["cost"] = dataclasses.replace(self.problem.cost, **{factor: changes["cost"]})
        seeds = changes.get("seeds", self.problem.seeds)
        if job.strategy in ("joint", "uniform") and not isinstance(seeds, nc.Named | nc.Pick):
            changes["seeds"] = "uniform"  # given shares need not fit this point's groups
        if job.grouping is not None:
            changes["groups"] = self.groupings[job.grouping]
            if isinstance(changes["groups"], str):
                raise nc.InputError(changes["groups"])
        return with_seeds_of(job.strategy, self.problem.replace(**changes))


def _resized(seeds: Any, count: Any = None, allowance: Any = None) -> nc.Pick:
    """Return a `Pick` of another size, from the same candidates."""
    if not isinstance(seeds, nc.Pick):
        return nc.Pick(count, allowance=allowance)
    price = seeds.price if allowance is not None or shares_the_budget(seeds) else None
    return dataclasses.replace(seeds, count=count, allowance=allowance, price=price)
