"""From a Pyomo model, with whatever its user added, to a checked `Solution`."""

from __future__ import annotations

import dataclasses
import io
import threading
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

import pmp
from netcampaign.base import checks
from netcampaign.base.errors import AccuracyWarning, ConvergenceError, InputError
from netcampaign.base.piecewise import Array, lagrange
from netcampaign.base.status import report, solving
from netcampaign.meanfield.integration import ACCURACY, Run
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.problem import Problem, terms_of
from netcampaign.solution.from_answer import as_solution
from netcampaign.solution.solution import Solution
from transcribe import solver as nlp
from transcribe.ipopt.program import EXHAUSTED
from transcribe.pyomo import conditions, time_grid, values
from transcribe.pyomo.model import Origin
from transcribe.pyomo.program import KKT_TOLERANCE, Outcome, Program

_MOST_MESHES = 6
_MOST_INTERVALS = 400
# Pyomo's writer and its capture of log messages keep global state.
_one_at_a_time = threading.RLock()


def solve_pyomo(
    model: Any,
    *,
    tol: float = 1e-7,
    warm_start: Solution | None = None,
    max_iterations: int = 500,
    max_nodes: int = 500,
    progress: bool | None = None,
    **unknown: Any,
) -> Solution:
    """Solve a model from `to_pyomo` with IPOPT, and load the answer back into it.

    A model that you have discretised keeps its mesh. Any other gets Radau collocation on a mesh
    that holds the points of ``model.t`` and is refined until `tol` is met. The plan is then
    integrated accurately, and that gives the solution's objective, reach and cost.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        Your constraints hold at the points of ``model.t``. An import suffix named ``dual``, if
        you declare one, receives their prices.
    tol : float
        The most by which the model's objective may differ from that of the integrated plan.
    warm_start : Solution, optional
        Where IPOPT starts; by default, at the answer of ``pmp.solve``, or for a `Linear` cost or
        `max_share` at that of ``transcribe.solve``.
    max_iterations : int
        The most iterations in one run of IPOPT.
    max_nodes : int
        Larger networks are refused, since the time grows steeply with their size.
    progress : bool, optional
        Whether to show a status line. By default long solves do, on a terminal.

    Returns
    -------
    Solution

    Raises
    ------
    ConvergenceError
        If the constraints cannot be met, or the solve stops short. The model is left unsolved.

    Warns
    -----
    AccuracyWarning
        If a mesh that cannot be changed misses `tol`, or a control jumps between mesh points.
    """
    started = time.perf_counter()
    checks.no_unknown("solve_pyomo", unknown, solve_pyomo.__kwdefaults__ or ())
    limit = checks.count("max_iterations", max_iterations)
    origin = _checked_origin(model, checks.count("max_nodes", max_nodes))
    if time_grid.is_discretised(model):  # then tol only decides on a warning
        tol = checks.number("tol", tol, positive=True, most=1)
    else:
        tol = checks.tolerance(tol)
    with _one_at_a_time, solving(progress):
        start = _start(origin, warm_start)
        attempt = None
        if not time_grid.is_discretised(model):
            mesh = time_grid.first_mesh(model, start, tol)
            attempt = _refine(model, mesh, start, tol, limit)
            time_grid.discretise(model, mesh if attempt is None else attempt.solution.mesh)
        if lost := time_grid.lost_constraint(model):
            raise InputError(
                f"The rule of {lost} raises a KeyError. Make it work at any time, since "
                "discretising adds points to model.t."
            )
        attempt = attempt or _solve(_program(model, start), start, limit)
        values.load(model, attempt.program, attempt.outcome)
    solution = attempt.solution
    assert solution.error_estimate is not None
    if not solution.error_estimate <= tol:
        warnings.warn(
            f"On this mesh the model's objective is {solution.error_estimate:.1e} from that of "
            f"the integrated plan, more than tol = {tol:g}. Discretise more finely, or raise tol.",
            AccuracyWarning,
            stacklevel=2,
        )
    if (excess := conditions.overspending(model, solution).max()) > tol**0.5:
        warnings.warn(
            f"Between the points of model.t the plan exceeds max_spending_rate by {excess:.1%}. "
            "Discretise more finely, or use transcribe.solve.",
            AccuracyWarning,
            stacklevel=2,
        )
    if (excess := conditions.overshoots(model, solution).max()) > 10 * tol:
        warnings.warn(
            f"Between the points of model.t the plan exceeds max_share by {excess:.1e} of its "
            "size. Discretise more finely, or use transcribe.solve.",
            AccuracyWarning,
            stacklevel=2,
        )
    # No constraint that was added can beat the bound, but one that was removed can.
    bound = start.upper_bound if start.problem is origin.problem else None
    return dataclasses.replace(
        solution,
        upper_bound=bound if bound is not None and bound >= solution.objective else None,
        solve_time=time.perf_counter() - started - solution.setup_time,
    )


@dataclass(frozen=True, eq=False)
class _Attempt:
    """A successful solve on one mesh."""

    program: Program
    outcome: Outcome
    solution: Solution


def _checked_origin(model: Any, max_nodes: int) -> Origin:
    origin = getattr(model, "_origin", None)
    if not isinstance(origin, Origin):
        raise InputError(
            f"model must come from transcribe.to_pyomo(problem); this {type(model).__name__} "
            "does not."
        )
    if (n := origin.problem.network.n_nodes) > max_nodes:
        raise InputError(
            f"The network has {n:,} nodes, and a Pyomo model of more than {max_nodes:,} can take "
            f"hours. Use transcribe.solve or network.sample, or insist with max_nodes={n}."
        )
    if (model.t.first(), model.t.last()) != (0, origin.problem.horizon):
        raise InputError("model.t must run from 0 to the horizon. Change that in the Problem.")
    return origin


def _start(origin: Origin, given: Any) -> Solution:
    problem = origin.problem
    if given is None:
        try:
            data = terms_of(problem)
            direct = data.spending.linear or data.conditions.ceiling is not None
            return nlp.solve(problem) if direct else pmp.solve(problem)
        except ConvergenceError as stopped:
            return stopped.solution
    fits = isinstance(given, Solution) and len(given.seeds) == len(problem.groups)
    fits = fits and len(given.terms.effect) == len(terms_of(problem).effect)
    if not fits or given.problem.horizon != problem.horizon:
        raise InputError("warm_start must be a Solution with as many groups and the same horizon.")
    if given.problem is problem:
        return given
    fields = {"converged": False, "message": "", "method": given.method}
    seeds = values.seed_variables(terms_of(problem), given.seeds)
    return _carried_out(problem, given.plan.control, seeds, **fields)


def _refine(model: Any, mesh: Array, start: Solution, tol: float, limit: int) -> _Attempt | None:
    """Solve on ever finer meshes. Pyomo discretises a model only once, so each takes a clone.

    Return None if a rule of the user's refers to the model itself, which no clone can satisfy.
    """
    previous = np.inf
    for _ in range(_MOST_MESHES):
        trial = model.clone()
        try:
            with LoggingIntercept(io.StringIO(), "pyomo"):
                time_grid.discretise(trial, mesh)
        except (LookupError, ValueError):
            return None
        if time_grid.lost_constraint(trial):
            return None
        program = _program(trial, start)
        if any(variable.model() is not trial for variable in program.variables):
            return None
        attempt = _solve(program, start, limit)
        start, error = attempt.solution, attempt.solution.error_estimate or 0.0
        # Where the objective no longer moves, as when all plans tie, a rough control does no harm.
        value = attempt.outcome.objective
        rough = time_grid.rough_controls(mesh, start, tol) & (abs(value - previous) > tol / 10)
        rough |= conditions.overspending(trial, start) > tol**0.5
        rough |= conditions.overshoots(trial, start) > 10 * tol
        # A finer mesh does not help a model that settles on the value of other equations.
        astray = abs(value - previous) < 1e-3 * error and error > 1e3 * tol
        previous = value
        parts = 1 + 3 * rough
        if error > tol and not rough.any():
            parts = np.full(len(rough), 2)
        mesh = time_grid.split(mesh, parts)
        if astray or len(mesh) == len(start.mesh) or len(mesh) > _MOST_INTERVALS:
            break
    if error > tol:
        message = (
            f"Not converged: on {len(start.mesh) - 1} intervals the model's objective is still "
            f"{error:.1e} from that of the integrated plan. Raise tol. If you changed the model's "
            "equations, state that change in the Problem."
        )
        raise ConvergenceError(
            message, dataclasses.replace(start, converged=False, message=message)
        )
    if rough.any():
        warnings.warn(
            f"A control changes abruptly near t = {start.mesh[rough.argmax()]:.4g}. If a "
            "constraint begins or ends there, add its exact time to model.t before solving.",
            AccuracyWarning,
            stacklevel=3,
        )
    return attempt


def _program(model: Any, start: Solution) -> Program:
    """Turn a discretised model into an NLP that begins at the plan `start`."""
    grid = time_grid.grid_of(model)
    report(f"building the model on {len(grid.times)} intervals")
    values.initialise(model, start)
    program = Program(model)
    # The equations never use u at time 0, nor at the ends of Gauss intervals. Those values follow
    # the control's polynomial, by a pull that any constraint on them can overrule.
    idle = [(0.0, 0, 0.0)]
    if grid.nodes[-1] < 1:
        idle += [(t, k, 1.0) for k, t in enumerate(grid.breaks[1:].tolist())]
    strength = 1e-5 / max(start.control(grid.times).max(), 1e-3 / grid.breaks[-1]) ** 2
    for t, k, position in idle:
        for g in model.columns:
            others = [model.u[g, s] for s in grid.times[k].tolist()]
            program.pull(model.u[g, t], others, lagrange(grid.nodes, position), strength)
    return program


def _solve(program: Program, start: Solution, limit: int) -> _Attempt:
    """Run IPOPT, check its point, and integrate its plan."""
    for warm in (True, False):  # far from the optimum, IPOPT's own first barrier does better
        report(f"IPOPT on {len(program.variables):,} variables")
        outcome = program.solve(min(limit, 60) if warm else limit, warm=warm)
        if converged := outcome.solved and outcome.kkt_residual <= KKT_TOLERANCE:
            break
    model = program.model
    problem, grid = model._origin.problem, time_grid.grid_of(model)
    data = terms_of(problem)
    if np.isfinite(outcome.values).all():
        values.load(model, program, outcome)
    budget, duals = model.component("budget"), outcome.duals.tolist()
    price = (dual for row, dual in zip(program.constraints, duals, strict=True) if row is budget)
    solution = _carried_out(
        problem,
        *values.plan_of(model, grid, converged),
        budget_price=next(price, start.budget_price if budget is None else None),
        prices=conditions.prices(model, data, zip(program.constraints, duals, strict=True)),
        converged=converged,
        message="",
        iterations=max(len(outcome.history) - 1, 0),
        history=outcome.history,
        kkt_residual=outcome.kkt_residual,
        method="pyomo",
        form="full",
        driver="casadi",
        scheme=grid.scheme,
        mesh=grid.breaks,
        setup_time=program.setup_time,
    )
    if not converged:
        message = _failure(program, outcome)
        values.initialise(model, start)
        raise ConvergenceError(message, dataclasses.replace(solution, message=message))
    claimed = pyo.value(data.objective(model.value, model.cost))
    error = max(abs(claimed - solution.objective), conditions.shortfall(model, solution))
    message = (
        f"Converged after {solution.iterations} iterations on {len(grid.times)} intervals. The "
        f"objective's estimated error is {error:.1e}."
    )
    solution = dataclasses.replace(solution, message=message, error_estimate=error)
    return _Attempt(program, outcome, solution)


def _failure(program: Program, outcome: Outcome) -> str:
    """Say why a solve failed, and which of the user's constraints were in the way."""
    declared = program.model._origin.components
    worst: dict[str, tuple[float, str]] = {}
    for constraint, excess in zip(program.constraints, outcome.excess.tolist(), strict=True):
        name = constraint.parent_component().name
        ours = name.removesuffix("_disc_eq").removesuffix("_t_cont_eq") in declared
        if not ours and excess > worst.get(name, (-1e-6,))[0]:
            worst[name] = excess, constraint.name
    blocking = ", ".join(
        f"{name} (missed by {excess:.2g})" if excess > KKT_TOLERANCE else f"{name} (at its limit)"
        for excess, name in sorted(worst.values(), reverse=True)[:5]
    )
    if outcome.status == "Infeasible_Problem_Detected":
        culprits = blocking or "the bounds and fixed values that you set"
        return f"Infeasible: IPOPT found no plan that meets all constraints. Relax {culprits}."
    hint = f" Check that your constraints can be met: {blocking}." if blocking else ""
    if outcome.status == EXHAUSTED:
        hint += " Raise max_iterations."
    return (
        f"Not converged: IPOPT stopped with {outcome.status}, at a "
        f"KKT residual of {outcome.kkt_residual:.1e}.{hint}"
    )


def _carried_out(problem: Problem, control: ControlCurve, seeds: Array, **fields: Any) -> Solution:
    """Integrate a plan accurately; `fields` say how it was found."""
    return as_solution(problem, Run(terms_of(problem), control, seeds, ACCURACY).answer(**fields))
