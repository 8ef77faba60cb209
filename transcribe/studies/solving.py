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
from netcampaign.solution.solution import Solution
from transcribe import solver as nlp

BASELINES = {"static": pmp.static, "two-stage": pmp.two_stage, "no-control": pmp.no_control}
_SEEDS = {"joint": "optimal", "uniform": "uniform"}
STRATEGIES = (*_SEEDS, *BASELINES)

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
        except Exception as error:  # a user's own rate can raise anything
            return failure(error), neighbour
        price = solution.budget_price
        return {
            "objective": float(solution.objective),
            "reach": float(solution.reach),
            "spent": float(solution.cost),
            "budget_price": None if price is None else float(price),
            "converged": True,
            "iterations": int(solution.iterations),
            "seconds": round(time.perf_counter() - started, 3),
        }, solution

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
        fields = {field.name for field in dataclasses.fields(Problem)}
        if rates := {name: changes.pop(name) for name in job.changes if name not in fields}:
            changes["model"] = changes.get("model", self.problem.model).replace(**rates)
        if "cost" in changes and not isinstance(changes["cost"], AnyCost):
            changes["cost"] = dataclasses.replace(self.problem.cost, b=changes["cost"])
        if job.strategy in _SEEDS:
            changes["seeds"] = _SEEDS[job.strategy]
        if job.grouping is not None:
            changes["groups"] = self.groupings[job.grouping]
            if isinstance(changes["groups"], str):
                raise nc.InputError(changes["groups"])
        return self.problem.replace(**changes)
