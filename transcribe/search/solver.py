"""A problem with no conditions and a strictly convex cost, from its start to its answer."""

from __future__ import annotations

import time
import warnings

from netcampaign.base.errors import AccuracyWarning, InputError, outside_level
from netcampaign.meanfield import starting_plans
from netcampaign.meanfield.optimality import proved_bound
from netcampaign.plan.answer import Plan, SolverResult
from netcampaign.problem.data import ProblemData
from transcribe.collocation.mesh import first_mesh
from transcribe.collocation.optimum import Settings
from transcribe.search import certificate
from transcribe.search.accuracy import replay
from transcribe.search.optima import Found, Search
from transcribe.search.options import Options

# In states per time point plus adjacency entries. The factorisation of the full form fills in, so
# it takes tenths of a second at the first size and minutes at the second.
_FULL_IS_QUICK, _FULL_IS_BEARABLE = 400, 40_000


def solve(terms: ProblemData, options: Options, start: Plan | str | None) -> SolverResult:
    """Solve from a plan, from a few coarse sweeps ("sweep"), or from a cold start (None)."""
    started = time.perf_counter()
    form, gap = chosen_form(terms, options.form, options.force), options.gap
    mesh = first_mesh(terms, options.scheme, options.intervals)
    tol = min(options.tol, gap / 10) if options.certify else options.tol
    settings = Settings(
        options.driver, min(max(1e-5 * tol, 1e-16), 1e-9), options.max_iterations, warm=True
    )
    search = Search(terms, form, settings, tol, fixed=options.intervals is not None)
    search.setup_time = time.perf_counter() - started
    plan = start if isinstance(start, Plan) else starting_plans.cold(terms)
    found = search.local(mesh, plan, warm=start is not None, sweep=isinstance(start, str))
    notes, bound = [], None
    if found.optimum.outcome.status != "limit" or found.estimate.error <= tol:
        found = search.best_of_several(found)
        if options.certify and terms.seeding.fixed is None:
            found, bound, boxes = certificate.certify(search, found, gap, options.max_boxes)
            notes.append(_certificate_note(bound - found.estimate.objective, gap, boxes))
    if search.fixed:
        notes += _mesh_notes(found, len(mesh), tol)
    return _answer(search, found, options.check, bound, notes)


def chosen_form(terms: ProblemData, form: str, force: bool) -> str:
    """Return "full" or "condensed" for what the user asked."""
    flows, network = terms.flows, terms.network
    size = (network.n_nodes + network.adjacency.nnz) * (1 if flows.is_si else flows.n_states)
    if form == "auto":
        return "full" if size <= _FULL_IS_QUICK else "condensed"
    if form == "full" and size > _FULL_IS_BEARABLE and not force:
        raise InputError(
            f'form="full" is too slow for {network.n_nodes:,} nodes and {network.n_edges:,} edges: '
            'its factorisation fills in. form="condensed" solves the same NLP; to insist, add '
            "force=True."
        )
    return form


def _warn(text: str) -> str:
    warnings.warn(text, AccuracyWarning, stacklevel=outside_level())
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
    if found.estimate.error > tol and found.optimum.outcome.status == "solved":
        notes.append(
            _warn(
                f"The fixed mesh misses tol={tol:g}: its error is about {found.estimate.error:.1e}. "
                "Raise intervals, or leave it out."
            )
        )
    return notes


def _fault(search: Search, found: Found, residual: float | None) -> str:
    """Return why the answer cannot be trusted, or nothing."""
    status, estimate, budget = found.optimum.outcome.status, found.estimate, search.terms.budget
    if not estimate.error <= search.tol:  # on a flat objective, that can hold before IPOPT ends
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
    if budget is not None and abs(estimate.control.cost - budget) > 1e-8 * budget:
        return f"the plan spends {estimate.control.cost:.9g}, not the budget. Lower the budget"
    return ""


def _answer(
    search: Search, found: Found, check: bool, bound: float | None, notes: list[str]
) -> SolverResult:
    terms, optimum, estimate = search.terms, found.optimum, found.estimate
    residual = None
    if check:
        from transcribe.collocation import kkt  # loads CasADi

        outcome = optimum.outcome
        residual = kkt.residual(optimum.point, optimum.decisions, outcome.v, outcome.multipliers)
    fault, seeds = _fault(search, found, residual), estimate.seeds
    if bound is None:
        bound = proved_bound(
            terms, estimate.objective, estimate.error, seeds, estimate.seed_gradient, search.tol
        )
    objective, reach, cost = estimate.objective, estimate.reach, estimate.control.cost
    trajectory = replay(terms, estimate, search.settings.inner)
    if search.fixed:  # the numbers are then that mesh's own, so that its error can be studied
        point = optimum.point
        objective, reach, trajectory = point.objective, point.reach, point.trajectory()
        cost = float(point.costs.sum()) if terms.budget is None else cost
    state = (
        f"Not converged: {fault}." if fault else f"Converged after {search.iterations} iterations."
    )
    return SolverResult(
        plan=Plan(estimate.control, seeds),
        trajectory=trajectory,
        objective=objective,
        reach=reach,
        cost=cost,
        budget_price=None if terms.budget is None else estimate.gaps.price,
        converged=not fault,
        message=" ".join(
            [state, f"The objective's estimated error is {estimate.error:.1e}.", *notes]
        ),
        iterations=search.iterations,
        history=tuple(search.history),
        kkt_residual=residual,
        error_estimate=estimate.error,
        upper_bound=bound,
        method="nlp",
        form=search.form,
        driver=search.settings.driver,
        scheme=optimum.point.mesh.scheme.name,
        mesh=optimum.point.mesh.breaks,
        setup_time=search.setup_time,
    )
