"""One problem solved by both methods, and a verdict on whether they found the same answer."""

from __future__ import annotations

import contextlib
import functools
import html
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import netcampaign as nc
import pmp
from netcampaign.base import checks, formatting
from netcampaign.base.frozen import FrozenMapping
from netcampaign.problem.problem import Problem, checked_problem
from netcampaign.solution.solution import Solution
from transcribe.solver import solve


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison:
    """The NLP's answer beside the sweep's. It prints as a table; `nc.plot.comparison` draws it.

    Attributes
    ----------
    nlp, sweep : Solution
        For a method that did not converge, its last iterate.
    differences : mapping of str to float
        The largest absolute difference in ``objective``, ``reach``, ``cost``, ``controls``,
        ``seeds``, ``costates`` and, with a budget, ``price``.
    agree : bool
        Whether both converged, their objectives are within ten times `tol`, and equal plans
        have equal costates and prices.
    verdict : str
        The same in a sentence, with the reason.
    """

    nlp: Solution
    sweep: Solution
    differences: Mapping[str, float]
    agree: bool
    verdict: str

    def _rows(self) -> formatting.Rows:
        def row(label: str, name: str, style: str, difference: str = "") -> list[Any]:
            values = [getattr(one, name, None) for one in (self.nlp, self.sweep)]
            cells = ["" if value is None else format(value, style) for value in values]
            return [label, *cells, f"{self.differences[difference]:.1e}" if difference else ""]

        rows = [["", "NLP", "sweep", "largest difference"]]
        rows += [row(name, name, ".9f", name) for name in ("objective", "reach", "cost")]
        rows += [row(name, "", "", name) for name in ("controls", "seeds", "costates")]
        if "price" in self.differences:
            rows.append(row("budget price", "budget_price", ".7g", "price"))
        return [
            *rows,
            ["converged", self.nlp.converged, self.sweep.converged, ""],
            row("iterations", "iterations", "d"),
            row("set-up time (s)", "setup_time", ".3f"),
            row("solve time (s)", "solve_time", ".3f"),
        ]

    def __str__(self) -> str:
        return f"{formatting.as_text(self._rows())}\n\nverdict: {self.verdict}"

    def __repr__(self) -> str:
        return f"<Comparison: {self.verdict}>"

    def _repr_html_(self) -> str:
        return f"<div>{formatting.as_html(self._rows())}<p>{html.escape(self.verdict)}</p></div>"


def compare(
    problem: Problem,
    *,
    tol: float = 1e-7,
    method: str = "accelerated",
    max_iterations: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Comparison:
    """Solve a problem by collocation and by Pontryagin's sweep, each from a cold start.

    A method that does not converge fails the verdict; it raises no error.

    Parameters
    ----------
    problem : Problem
    tol : float
        The error that each method is allowed in the objective.
    method : {"accelerated", "plain"}
        The kind of sweep.
    max_iterations : int, optional
        For each method. By default each keeps its own limit.
    progress : bool, optional
        Whether to show a status line. By default long solves do, on a terminal.
    **options
        For `transcribe.solve`, such as `form`, `driver`, `scheme` and `intervals`.

    Returns
    -------
    Comparison
    """
    problem, tol = checked_problem(problem), checks.tolerance(tol)
    checks.choice("method", method, ("accelerated", "plain"))
    if "warm_start" in options:
        raise nc.InputError("compare starts cold, so that neither method leans on the other.")
    shared: dict[str, Any] = {"tol": tol, "progress": progress}
    if max_iterations is not None:
        shared["max_iterations"] = max_iterations
    _load_kernels(problem, options.get("driver", "auto"))
    nlp = _outcome(functools.partial(solve, problem, warm_start=None, **shared, **options))
    sweep = _outcome(functools.partial(pmp.solve, problem, method=method, **shared))
    return _judge(nlp, sweep, tol)


def _load_kernels(problem: Problem, driver: str) -> None:
    """Solve a toy by both methods, so that the first is not charged for imports and compiling."""
    network = nc.Network(np.array([[0, 1], [1, 0]]), weighted=problem.network.weighted)
    toy = Problem(network, nc.Groups(network, {0: 0, 1: 0}), problem.model, horizon=problem.horizon)
    rough: dict[str, Any] = {"tol": 1e-2, "max_iterations": 1, "progress": False}
    with contextlib.suppress(nc.ConvergenceError):
        solve(toy, form="condensed", driver=driver, warm_start=None, **rough)
    with contextlib.suppress(nc.ConvergenceError):
        pmp.solve(toy, **rough)


def _outcome(attempt: Callable[[], Solution]) -> Solution:
    try:
        return attempt()
    except nc.ConvergenceError as error:
        return error.solution


def _measures(solution: Solution) -> dict[str, Any]:
    horizon = solution.problem.horizon
    # The inner times are uneven, so that none falls on the jump between two steps.
    times = horizon * np.linspace(0, 1, 201) ** 1.0137
    measures = {name: getattr(solution, name) for name in ("objective", "reach", "cost", "seeds")}
    measures |= {"controls": solution.control(times), "costates": solution.costate(times[:-1:40])}
    if solution.problem.budget is not None:
        measures["price"] = math.nan if solution.budget_price is None else solution.budget_price
    return measures


def _judge(nlp: Solution, sweep: Solution, tol: float) -> Comparison:
    # The objective is flat at an optimum, so tol pins everything else only to its square root.
    slack = min(max(30 * math.sqrt(tol), 1e-3), 0.2)
    differences, apart = {}, set()
    with np.errstate(all="ignore"):
        ours, theirs = _measures(nlp), _measures(sweep)
        for name, a in ours.items():
            b = theirs[name]
            differences[name] = float(np.where(a == b, 0, np.abs(a - b)).max())
            size = float(np.minimum(np.abs(a), np.abs(b)).max())
            floor = 1e-6 / nlp.problem.network.n_nodes if name == "costates" else 1e-6
            if not differences[name] <= slack * size + floor:
                apart.add(name)

    gap, allowed = differences["objective"], 10 * tol
    plan, duals = (sorted(apart & pair) for pair in ({"controls", "seeds"}, {"costates", "price"}))
    stopped = [
        f"the {name} stopped short ({one.message.rstrip('.')})"
        for name, one in [("NLP", nlp), ("sweep", sweep)]
        if not one.converged
    ]
    close = f"the objectives differ by {gap:.1e}, within {allowed:.0e}"
    agree = False
    if stopped:
        verdict = f"NOT CONFIRMED: {' and '.join(stopped)}."
    elif not gap <= allowed:
        better = "NLP" if nlp.objective > sweep.objective else "sweep"
        advice = "Refine the mesh, or leave it to the solver."
        if "seeds" in plan:
            advice = "The seeds differ, so one is at a local optimum; certify=True settles it."
        verdict = f"DISAGREE: the {better}'s objective is higher by {gap:.1e}. {advice}"
    elif duals and not plan:
        verdict = f"DISAGREE: the plans match, but not their {' and '.join(duals)}. Lower tol."
    else:
        flat = f" The {' and '.join(plan)} differ, so more than one plan is that good."
        agree, verdict = True, f"agree: {close}.{flat if plan else ''}"
    return Comparison(
        nlp=nlp, sweep=sweep, differences=FrozenMapping(differences), agree=agree, verdict=verdict
    )
