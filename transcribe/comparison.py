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
from netcampaign.meanfield.duality import Lagrangian, violation
from netcampaign.meanfield.integration import ACCURACY, Run
from netcampaign.plan.scaling import Units
from netcampaign.problem.problem import Problem, checked_problem, terms_of
from netcampaign.solution.solution import Solution
from pmp.solver import check_solvable
from transcribe.solver import solve

_CONDITIONS = ("max_spending_rate", "min_reach", "target")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison:
    """The NLP's answer beside the sweep's. It prints as a table; `nc.plot.comparison` draws it.

    Attributes
    ----------
    nlp, sweep : Solution
        For a method that did not converge, its last iterate.
    differences : mapping of str to float
        The largest absolute difference in ``objective``, ``reach``, ``cost``, ``controls``,
        ``seeds``, ``costates`` and, with a budget, ``price``. Each condition adds its price, such
        as ``target price``, and ``conditions``: the most by which either plan breaks one. Named
        seeds add ``seed_nodes``: how many of one plan's the other lacks.
    agree : bool
        Whether both converged, both keep the conditions, their objectives are within ten times
        `tol`, and equal plans have equal costates and prices.
    verdict : str
        The same in a sentence, with the reason.
    """

    nlp: Solution
    sweep: Solution
    differences: Mapping[str, float]
    agree: bool
    verdict: str

    def rows(self) -> formatting.Rows:
        """Return the table as lists of cells, with the heading first."""

        def row(label: str, name: str, style: str, difference: str = "") -> list[Any]:
            values = [getattr(one, name, None) for one in (self.nlp, self.sweep)]
            cells = ["" if value is None else format(value, style) for value in values]
            return [label, *cells, f"{self.differences[difference]:.1e}" if difference else ""]

        rows = [["", "NLP", "sweep", "largest difference"]]
        rows += [row(name, name, ".9f", name) for name in ("objective", "reach", "cost")]
        rows += [row(name, "", "", name) for name in ("controls", "seeds", "costates")]
        if "price" in self.differences:
            rows.append(row("budget price", "budget_price", ".7g", "price"))
        for name in _CONDITIONS:
            if (key := f"{name} price") in self.differences:
                largest = (np.max(one.prices.get(name, math.nan)) for one in (self.nlp, self.sweep))
                label = f"{key}, largest" if name == "min_reach" else key
                rows.append([label, *(f"{x:.7g}" for x in largest), f"{self.differences[key]:.1e}"])
        if "conditions" in self.differences:
            rows.append(row("conditions broken by", "", "", "conditions"))
        if "seed_nodes" in self.differences:
            counts = (len(_named(one)) for one in (self.nlp, self.sweep))
            rows.append(["seed nodes", *map(str, counts), f"{self.differences['seed_nodes']:.0f}"])
        return [
            *rows,
            ["converged", self.nlp.converged, self.sweep.converged, ""],
            row("iterations", "iterations", "d"),
            row("set-up time (s)", "setup_time", ".3f"),
            row("solve time (s)", "solve_time", ".3f"),
        ]

    def __str__(self) -> str:
        return f"{formatting.as_text(self.rows())}\n\nverdict: {self.verdict}"

    def __repr__(self) -> str:
        return f"<Comparison: {self.verdict}>"

    def _repr_html_(self) -> str:
        return f"<div>{formatting.as_html(self.rows())}<p>{html.escape(self.verdict)}</p></div>"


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
        For `transcribe.solve`, such as `form`, `driver`, `scheme` and `intervals`. `steps` is for
        both methods.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If one of the methods does not take the problem, or no plan meets its conditions.
    """
    problem, tol = checked_problem(problem), checks.tolerance(tol)
    if (steps := options.pop("steps", None)) is not None:
        problem = problem.replace(steps=steps)
    checks.choice("method", method, ("accelerated", "plain"))
    if "warm_start" in options:
        raise nc.InputError("compare starts cold, so that neither method leans on the other.")
    if options.get("dynamics", "mean-field") == "random":
        raise nc.InputError(
            'compare checks the mean-field equations, and the sweep has no dynamics="random". '
            "Solve with transcribe.solve, and check that plan with nc.judge."
        )
    check_solvable(terms_of(problem), method)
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
    model = nc.SI(0.1) if terms_of(problem).flows.is_si else nc.SIR(0.1, 0.1)
    toy = Problem(network, nc.Groups(network, {0: 0, 1: 0}), model)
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
    states = [None] if solution.terms.flows.probabilities else solution.problem.model.states
    costates = np.concatenate([solution.costate(times[:-1:40], state) for state in states])
    measures |= {"controls": solution.control(times), "costates": costates}
    if solution.problem.budget is not None:
        measures["price"] = math.nan if solution.budget_price is None else solution.budget_price
    for name in _CONDITIONS:
        if name in solution.prices:
            measures[f"{name} price"] = solution.prices[name]
    return measures


def _named(solution: Solution) -> set[int]:
    nodes = solution.terms.seeding.named
    return set() if nodes is None else set(nodes.tolist())


def _prices_fit(solution: Solution, allowed: float) -> bool:
    """Whether the plan is the best at its own prices. Where limits overlap, many prices are."""
    data, cap = solution.terms, solution.multipliers.get("max_spending_rate")
    run = Run(data, *solution.plan, ACCURACY)
    found = Lagrangian(run, solution.prices)
    gaps, price = found.gaps, 1.0 if data.budget is None else solution.budget_price or 0.0
    prices = price + (cap(gaps.times) if callable(cap) else 0 * gaps.times)
    spent = gaps.weights * data.spending.rate(gaps.own).sum(axis=1)
    return bool(
        abs(gaps.control) + found.multipliers @ np.abs(found.slack) <= allowed
        and spent @ np.abs(prices - gaps.prices) <= 1e-2 * spent @ gaps.prices
    )


def _judge(nlp: Solution, sweep: Solution, tol: float) -> Comparison:
    # The objective is flat at an optimum, so tol pins everything else only to its square root.
    slack = min(max(30 * math.sqrt(tol), 1e-3), 0.2)
    differences, apart = {}, set()
    with np.errstate(all="ignore"):
        ours, theirs = _measures(nlp), _measures(sweep)
        for name, a in ours.items():
            b = theirs.get(name, math.nan)
            differences[name] = float(np.where(a == b, 0, np.abs(a - b)).max())
            size = float(np.minimum(np.abs(a), np.abs(b)).max())
            floor = 1e-6 / nlp.problem.network.n_nodes if name == "costates" else 1e-6
            if not differences[name] <= slack * size + floor:
                apart.add(name)

    if nlp.terms.seeding.named is not None:
        mine, other = _named(nlp), _named(sweep)
        differences["seed_nodes"] = float(max(len(mine - other), len(other - mine)))
        apart = apart - {"seeds"} | ({"seeds"} if mine != other else set())
    unit = Units(nlp.terms).objective
    gap, allowed, broken = differences["objective"], 10 * tol * unit, []
    if nlp.terms.conditions:
        allowed *= max(abs(nlp.objective) / unit, 1)
        violations = {
            "NLP": violation(nlp.terms, nlp.plan),
            "sweep": violation(sweep.terms, sweep.plan),
        }
        differences["conditions"] = max(size for size, _ in violations.values())
        broken = [
            f"the {name}'s plan breaks {what} by {size:.1e}"
            for name, (size, what) in violations.items()
            if size > max(10 * tol, 1e-6)
        ]
    plan = sorted(apart & {"controls", "seeds"})
    duals = sorted(name for name in apart if name == "costates" or name.endswith("price"))
    note = ""
    priced = duals and "costates" not in duals and nlp.terms.conditions
    if priced and all(_prices_fit(one, allowed) for one in (nlp, sweep)):
        duals, note = [], " The prices differ, but both fit: the limits overlap."
    stopped = [
        f"the {name} stopped short ({one.message.rstrip('.')})"
        for name, one in [("NLP", nlp), ("sweep", sweep)]
        if not one.converged
    ]
    close = f"the objectives differ by {gap:.1e}, within {allowed:.0e}"
    agree = False
    if stopped:
        verdict = f"NOT CONFIRMED: {' and '.join(stopped)}."
    elif broken:
        verdict = f"DISAGREE: {' and '.join(broken)}. Lower tol."
    elif not gap <= allowed:
        better = "NLP" if nlp.objective > sweep.objective else "sweep"
        advice = "Refine the mesh, or leave it to the solver."
        if differences.get("seed_nodes"):
            advice = "They name different seeds, and neither set is proved best. Take the better."
        elif "seeds" in plan:
            advice = "The seeds differ, so one is at a local optimum; certify=True settles it."
        verdict = f"DISAGREE: the {better}'s objective is higher by {gap:.1e}. {advice}"
    elif duals and not plan:
        verdict = f"DISAGREE: the plans match, but not their {' and '.join(duals)}. Lower tol."
    else:
        flat = f" The {' and '.join(plan)} differ, so more than one plan is that good."
        agree, verdict = True, f"agree: {close}.{flat if plan else note}"
    return Comparison(
        nlp=nlp, sweep=sweep, differences=FrozenMapping(differences), agree=agree, verdict=verdict
    )
