"""The entry point of the direct method."""

from __future__ import annotations

import functools
import time
import warnings
from typing import Any

from numpy.typing import ArrayLike

from netcampaign.base import checks
from netcampaign.base.errors import AccuracyWarning, InputError
from netcampaign.base.status import solving
from netcampaign.meanfield import starting_plans
from netcampaign.meanfield.optimality import proved_bound
from netcampaign.plan.result import Solution
from netcampaign.problem.problem import Problem, checked_problem
from netcampaign.solution.from_answer import finish
from pmp.solver import loose
from transcribe.collocation import schemes
from transcribe.collocation.mesh import first_mesh
from transcribe.condensed.reduced import Settings
from transcribe.ipopt import drivers
from transcribe.search import certificate
from transcribe.search.accuracy import replay
from transcribe.search.optima import Found, Search

# In states per time point plus adjacency entries. The factorisation of the full form fills in, so
# it takes tenths of a second at the first size and minutes at the second.
_FULL_IS_QUICK, _FULL_IS_BEARABLE = 400, 40_000


def solve(
    problem: Problem,
    *,
    form: str = "auto",
    driver: str = "auto",
    warm_start: Solution | str | None = "sweep",
    scheme: str = "gauss",
    degree: int | None = None,
    intervals: int | ArrayLike | None = None,
    tol: float = 1e-7,
    check: bool = True,
    certify: bool = False,
    gap: float = 1e-5,
    max_boxes: int = 2000,
    steps: int | None = None,
    force: bool = False,
    max_iterations: int = 500,
    progress: bool | None = None,
    **unknown: Any,
) -> Solution:
    """Solve a problem as one NLP: collocation in CasADi, solved by IPOPT.

    Parameters
    ----------
    problem : Problem
    form : {"auto", "full", "condensed"}
        "full" gives IPOPT every state, and suits small networks only. "condensed" solves the same
        NLP in the space of controls and seeds.
    driver : {"auto", "cyipopt", "casadi"}
        "auto" takes cyipopt if it is installed, and otherwise the IPOPT inside CasADi.
    warm_start : "sweep", Solution or None
        A few coarse sweeps, the solution of a similar problem with as many groups, or a cold start.
    scheme : {"gauss", "radau", "hermite-simpson", "trapezoid", "euler"}
    degree : int, optional
        The number of Gauss or Radau points per interval; 4 by default.
    intervals : int, or array of times from 0 to the horizon, optional
        Fixes the mesh. By default it is refined until the error is within `tol`.
    tol : float
        The error allowed in the objective, discretisation included.
    check : bool
        Whether CasADi evaluates the NLP's first-order conditions at the answer (`kkt_residual`).
    certify : bool
        Whether to bound the objective of all seeds by branch and bound (`upper_bound`). SI only.
    gap : float
        With `certify`, stop when the bound is this near to the objective.
    max_boxes : int
        With `certify`, stop after this many boxes.
    steps : int, optional
        Short for ``problem.replace(steps=steps)``.
    force : bool
        Insist on the full form for a network that is too large for it.
    max_iterations : int
        The most iterations in one run of IPOPT.
    progress : bool, optional
        Whether to show a status line. By default long solves do, on a terminal.

    Returns
    -------
    Solution

    Raises
    ------
    ConvergenceError
        If the solve stops short of `tol`, or the answer fails its check.

    Warns
    -----
    AccuracyWarning
        If a fixed mesh misses `tol`, or `max_boxes` stops the proof.
    """
    started = time.perf_counter()
    checks.no_unknown("transcribe.solve", unknown, solve.__kwdefaults__ or ())
    checked_problem(problem)
    problem = problem if steps is None else problem.replace(steps=steps)
    form = _form(problem, form, checks.flag("force", force))
    tol, check = checks.tolerance(tol), checks.flag("check", check)
    gap, max_boxes = checks.number("gap", gap, positive=True), checks.count("max_boxes", max_boxes)
    if checks.flag("certify", certify) and not problem._terms.flows.is_si:
        raise InputError(
            "certify needs the SI model: the proof rests on its concavity. Leave it out."
        )
    if isinstance(warm_start, str):
        checks.choice("warm_start", warm_start, ["sweep"])
    mesh = first_mesh(problem, schemes.named(scheme, degree), intervals)
    limit = checks.count("max_iterations", max_iterations)
    tol = min(tol, gap / 10) if certify else tol
    settings = Settings(drivers.named(driver), min(max(1e-5 * tol, 1e-16), 1e-9), limit, warm=True)
    search = Search(problem, form, settings, tol, fixed=intervals is not None)

    with solving(progress):
        search.setup_time = time.perf_counter() - started
        if isinstance(warm_start, str):
            # An iteration of the full form costs as much as many sweeps.
            plan = loose(problem, 1e-10 if form == "full" else 1e-4)
        else:
            plan = (
                starting_plans.cold(problem)
                if warm_start is None
                else starting_plans.warm(problem, warm_start)
            )
        found = search.local(mesh, plan, warm=warm_start is not None)
        notes, bound = [], None
        if found.optimum.outcome.status != "limit" or found.verdict.error <= tol:
            found = search.best_of_several(found)
            if certify and problem._terms.fixed_seeds is None:
                found, bound, boxes = certificate.certify(search, found, gap, max_boxes)
                notes.append(_certificate_note(bound - found.verdict.objective, gap, boxes))
        if search.fixed:
            notes += _mesh_notes(found, len(mesh), tol)
        solution = _solution(search, found, check, bound, notes)
        again = functools.partial(solve, driver=driver, tol=tol, check=False, max_iterations=limit)
        return finish(solution, started, again)


def _form(problem: Problem, form: str, force: bool) -> str:
    flows, network = problem._terms.flows, problem.network
    size = (network.n_nodes + network.adjacency.nnz) * (1 if flows.is_si else flows.n_states)
    if checks.choice("form", form, ["auto", "full", "condensed"]) == "auto":
        return "full" if size <= _FULL_IS_QUICK else "condensed"
    if form == "full" and size > _FULL_IS_BEARABLE and not force:
        raise InputError(
            f'form="full" is too slow for {network.n_nodes:,} nodes and {network.n_edges:,} edges: '
            'its factorisation fills in. form="condensed" solves the same NLP; to insist, add '
            "force=True."
        )
    return form


def _warn(text: str) -> str:
    warnings.warn(text, AccuracyWarning, stacklevel=4)
    return text


def _certificate_note(reached: float, gap: float, boxes: int) -> str:
    if reached <= gap:
        return f"No plan is better by more than {reached:.1e} ({boxes} boxes)."
    return _warn(
        f"The limit of {boxes} boxes stopped the proof: a plan better by up to {reached:.1e} is "
        f"not ruled out. Raise max_boxes to reach gap={gap:g}."
    )


def _mesh_notes(found: Found, asked: int, tol: float) -> list[str]:
    notes, used = [], len(found.optimum.point.mesh)
    if used > asked:
        notes.append(
            _warn(
                f"The equations could not be solved on the {asked} intervals asked for, so some "
                f"were shortened, to {used} in all."
            )
        )
    if found.verdict.error > tol and found.optimum.outcome.status == "solved":
        notes.append(
            _warn(
                f"The fixed mesh misses tol={tol:g}: its error is about {found.verdict.error:.1e}. "
                "Raise intervals, or leave it out."
            )
        )
    return notes


def _fault(search: Search, found: Found, residual: float | None) -> str:
    """Return why the answer cannot be trusted, or nothing."""
    status, verdict, budget = found.optimum.outcome.status, found.verdict, search.problem.budget
    if not verdict.error <= search.tol:  # on a flat objective, that can hold before IPOPT ends
        if status == "limit":
            limit = search.settings.max_iterations
            return f"IPOPT used all {limit} iterations. Raise max_iterations"
        if status != "solved":
            return f"IPOPT stopped early ({status.rstrip('.')}). Raise tol, or try the other form"
        if not search.fixed:
            return (
                f"{len(found.optimum.point.mesh)} intervals do not reach tol={search.tol:g}. "
                "Raise tol, or use a scheme of higher order"
            )
    # A residual r leaves about r**2 of the objective ungained.
    if residual is not None and not residual <= max(search.tol**0.5 / 10, 1e-6):
        return f"the first-order conditions fail by {residual:.1e}. Try the other form"
    if budget is not None and abs(verdict.control.cost - budget) > 1e-8 * budget:
        return f"the plan spends {verdict.control.cost:.9g}, not the budget. Lower the budget"
    return ""


def _solution(
    search: Search, found: Found, check: bool, bound: float | None, notes: list[str]
) -> Solution:
    problem, optimum, verdict = search.problem, found.optimum, found.verdict
    residual = None
    if check:
        from transcribe.collocation import kkt  # loads CasADi

        outcome = optimum.outcome
        residual = kkt.residual(optimum.point, optimum.decisions, outcome.v, outcome.multipliers)
    fault, seeds = _fault(search, found, residual), verdict.seeds
    if bound is None:
        bound = proved_bound(
            problem, verdict.objective, verdict.error, seeds, verdict.seed_gradient, search.tol
        )
    objective, reach, cost = verdict.objective, verdict.reach, verdict.control.cost
    trajectory = replay(problem, verdict, search.settings.inner)
    if search.fixed:  # the numbers are then that mesh's own, so that its error can be studied
        point = optimum.point
        objective, reach, trajectory = point.objective, point.reach, point.trajectory()
        cost = float(point.costs.sum()) if problem.budget is None else cost
    state = (
        f"Not converged: {fault}." if fault else f"Converged after {search.iterations} iterations."
    )
    return Solution(
        problem=problem,
        objective=objective,
        reach=reach,
        cost=cost,
        seeds=seeds,
        budget_price=None if problem.budget is None else verdict.gaps.price,
        converged=not fault,
        message=" ".join(
            [state, f"The objective's estimated error is {verdict.error:.1e}.", *notes]
        ),
        iterations=search.iterations,
        history=tuple(search.history),
        kkt_residual=residual,
        error_estimate=verdict.error,
        upper_bound=bound,
        method="nlp",
        form=search.form,
        driver=search.settings.driver,
        scheme=optimum.point.mesh.scheme.name,
        mesh=optimum.point.mesh.breaks,
        setup_time=search.setup_time,
        _control=verdict.control,
        _trajectory=trajectory,
    )
