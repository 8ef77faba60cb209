"""A problem with conditions, a fixed fee or a user's constraints, from its start to its answer."""

from __future__ import annotations

import time
import warnings
from typing import Any

import casadi as ca
import numpy as np

from netcampaign.base.errors import AccuracyWarning, InputError, outside_level
from netcampaign.base.piecewise import Array
from netcampaign.meanfield import capping, starting_plans
from netcampaign.meanfield.optimality import maximiser, proved_bound
from netcampaign.meanfield.terminal import TerminalConstraints
from netcampaign.plan.answer import Plan, SolverResult
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from pmp import feasibility
from transcribe.collocation.mesh import first_mesh
from transcribe.collocation.optimum import Settings
from transcribe.constrained.continuous.recovery import path_multipliers
from transcribe.constrained.estimate import residual
from transcribe.constrained.impossible import feasible_seeds
from transcribe.constrained.search import MOST_VIOLATION, Found, Search, Start, Stuck
from transcribe.constrained.stating.formulas import Formulas
from transcribe.constrained.stating.statement import BUDGET, FLOORS, SIMPLEX, Statement
from transcribe.search.accuracy import replay
from transcribe.search.options import Options
from transcribe.search.solver import chosen_form

# Each weighted sum depends on every group's control. Beyond this many pairs IPOPT takes minutes.
_MOST_PAIRS = 20_000


def solve(terms: ProblemData, options: Options, start: Plan | str | None) -> SolverResult:
    """Solve under the problem's own conditions."""
    return solve_statement(Statement(terms), options, start)


def solve_statement(
    statement: Statement, options: Options, plan: Plan | str | None
) -> SolverResult:
    """Solve from a plan, from a loose solve on a coarse mesh ("sweep"), or cold (None)."""
    started, terms = time.perf_counter(), statement.terms
    if options.certify and terms.seeding.fixed is None:
        raise InputError(
            "certify cannot search over the seeds under constraints or a Linear cost. Leave it "
            'out; with given, "uniform" or named seeds, upper_bound is proved without it.'
        )
    search, start = prepare(statement, options, plan)
    setup_time = time.perf_counter() - started

    def local(start: Start) -> Found:
        warm = isinstance(plan, str) and not search.flat
        return search.local(search.warmed_up(start) if warm else start)

    try:
        found = local(start)
    except Stuck:
        seeds = feasible_seeds(search, start)
        search.wary = False
        found = local(Start(start.mesh, Plan(start.plan.control, seeds)))
    if search.passes(found) or (search.fixed and found.optimum.status == "solved"):
        found = search.best_of_several(found)
    return answer(search, found, options.check, setup_time)


def prepare(
    statement: Statement, options: Options, plan: Plan | str | None
) -> tuple[Search, Start]:
    """Compile a statement, refuse conditions that no plan meets, and choose where to start."""
    terms, formulas = statement.terms, Formulas(statement)
    form = (
        "condensed" if options.form == "auto" else chosen_form(terms, options.form, options.force)
    )
    capping.check_spendable(terms)
    if (count := formulas.weights.shape[0]) * len(terms.groups) > _MOST_PAIRS and not options.force:
        raise InputError(
            f"{count:,} floors or other reaches with {len(terms.groups):,} groups make the NLP "
            "dense and slow. pmp.solve takes any number of floors; to insist, add force=True."
        )
    # With no limit, ever dearer plans come ever nearer to everyone, and IPOPT would follow them.
    if TerminalConstraints(terms).least.max(initial=0) >= 1 and not terms.spending.linear:
        feasibility.diagnose(terms)
    mesh = first_mesh(terms, options.scheme, options.intervals).split(1, formulas.breaks)
    tol = min(options.tol, options.gap / 10) if options.certify else options.tol
    gap = min(max(2e-4 * tol, 1e-16), 1e-10)
    settings = Settings(options.driver, gap, options.max_iterations, warm=True)
    fixed = options.intervals is not None
    search = Search(formulas, form, settings, tol, fixed, flat=terms.spending.linear)
    if not isinstance(plan, Plan) or terms.spending.linear or plan.control.cost == 0:
        plan = Plan(_cold(terms), plan.seeds if isinstance(plan, Plan) else terms.seeding.default())
    return search, Start(mesh, plan)


def _cold(terms: ProblemData) -> ControlCurve:
    """Return a control of about the right size."""
    spending, horizon = terms.spending, terms.horizon
    limit = TerminalConstraints(terms).least.max(initial=0)
    if not (spending.linear or limit) and (control := starting_plans.cold(terms).control).cost:
        return control
    exposure = -np.log1p(-min(limit or 0.3, 0.99)) / 2
    level = exposure / (horizon * np.where(terms.effect > 0, terms.effect, 1))
    level = np.minimum(level, spending.upper / 2)
    if terms.budget:
        level = level * min(terms.budget / (horizon * spending.rate(level).sum() + 1e-300), 1)
    return capping.within_cap(
        terms, ControlCurve.stepwise(spending, terms.breaks[[0, -1]], [level])
    )


def _warn(text: str) -> str:
    warnings.warn(text, AccuracyWarning, stacklevel=outside_level())
    return text


def _broken(search: Search, found: Found) -> str:
    """Return which constraint the plan breaks most, and by how much; or nothing."""
    formulas, estimate = search.formulas, found.estimate
    if estimate.violation <= MOST_VIOLATION:
        return ""
    rows, violations = formulas.ends, estimate.end_violations
    if not violations.max() >= estimate.violation:
        rows, violations = formulas.path, estimate.path_violations.max(axis=0)
    return f"the plan breaks {rows.name(int(violations.argmax()))!r} by {estimate.violation:.1e} of its size"


def _fault(search: Search, found: Found, kkt_residual: float | None) -> str:
    """Return why the answer cannot be trusted, or nothing."""
    status = found.optimum.status
    if not search.passes(found):
        if status == "limit":
            return (
                f"IPOPT used all {search.settings.max_iterations} iterations. Raise max_iterations"
            )
        if search.flat and not search.fixed and search.formulas.terms.periods is None:
            return (
                f"the arcs between the switches do not settle to tol={search.tol:g}. Raise tol, "
                "or ask for a level per interval, as with intervals=64"
            )
        if status != "solved":
            return f"IPOPT stopped early ({status.rstrip('.')}). Raise tol, or try the other form"
        if not search.fixed:
            missed = f"{len(found.optimum.point.mesh)} intervals do not reach tol={search.tol:g}"
            return f"{_broken(search, found) or missed}. Raise tol, or use a scheme of higher order"
    if kkt_residual is not None and not kkt_residual <= max(search.tol**0.5 / 10, 1e-6):
        return f"the first-order conditions fail by {kkt_residual:.1e}. Try the other form"
    return ""


def _prices(found: Found) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return each constraint's price, and its multiplier: a curve if it holds at all times."""
    optimum, estimate, formulas = found.optimum, found.estimate, found.optimum.nlp.formulas

    def entry(values: Array, place: slice) -> Array:
        return values[..., place.start if place.stop == place.start + 1 else place]

    ends, terms = optimum.multipliers.ends, formulas.terms
    prices = {name: entry(ends, place) for name, place in formulas.ends.places.items()}
    if (floors := terms.conditions.floors) is not None:
        prices[FLOORS] = np.bincount(np.flatnonzero(floors), np.ravel(prices[FLOORS]), len(floors))
    multipliers: dict[str, Any] = dict(prices)
    if len(formulas.path):
        if (curve := estimate.traced) is None:
            totals, curve = path_multipliers(optimum, estimate.switching)
        else:
            totals = curve.integrals(curve.breaks[[0, -1]])[0]
        for name, place in formulas.path.places.items():
            prices[name] = entry(totals, place)
            multipliers[name] = curve.with_values(entry(curve.values, place))
    names = [item.name for item in formulas.statement.constraints]
    names = [name for name in names if name not in (SIMPLEX, BUDGET)]
    return {name: prices[name] for name in names}, {name: multipliers[name] for name in names}


def _budget_price(found: Found) -> float | None:
    formulas = found.optimum.nlp.formulas
    if formulas.terms.budget is None:
        return None
    if BUDGET in formulas.ends.places:
        return float(found.optimum.multipliers.ends[formulas.ends.places[BUDGET]][0])
    return maximiser(formulas.terms, found.estimate.switching)[1]


def _bound(search: Search, found: Found) -> float | None:
    """Return the Lagrangian's bound on every plan that meets the constraints, where it holds."""
    optimum, estimate, statement = found.optimum, found.estimate, search.formulas.statement
    terms = statement.terms
    if not search.formulas.concave(
        optimum.point.terms.final_weights, optimum.prices, optimum.multipliers.path
    ):
        return None
    own = [item.left - item.right for item in statement.constraints if item.name != SIMPLEX]
    if terms.seeding.fixed is None and ca.depends_on(
        ca.vertcat(statement.objective, *own), statement.x
    ):
        return None
    plan = estimate.seeds, estimate.seed_gradient
    return proved_bound(
        terms, estimate.objective, estimate.error + estimate.unproved, *plan, search.allowed(found)
    )


def answer(search: Search, found: Found, check: bool, setup_time: float = 0.0) -> SolverResult:
    """Check what a search found, and say what it achieves and what each constraint costs."""
    terms, (optimum, estimate) = search.formulas.terms, found
    kkt_residual = residual(optimum) if check else None
    fault, error, notes = _fault(search, found, kkt_residual), estimate.error, []
    objective, reach, cost = estimate.objective, estimate.reach, estimate.control.cost
    if search.fixed:  # the numbers are then that mesh's own, so that its error can be studied
        error += abs(optimum.objective - objective)
        objective, cost = optimum.objective, float(optimum.values.z[search.formulas.costs][0])
        reach = float(terms.final_weights @ optimum.point.reached)  # type: ignore[attr-defined]
        broken = _broken(search, found)
        if not fault and (broken or error > search.allowed(found)):
            missed = f"its error is about {error:.1e}" + f", and {broken}" * bool(broken)
            advice = "Raise intervals, or leave it out."
            notes.append(_warn(f"The fixed mesh misses tol={search.tol:g}: {missed}. {advice}"))
    prices, multipliers = _prices(found)
    state = (
        f"Not converged: {fault}." if fault else f"Converged after {search.iterations} iterations."
    )
    return SolverResult(
        plan=Plan(estimate.control, estimate.seeds),
        trajectory=replay(terms, estimate, search.settings.inner),  # type: ignore[arg-type]
        objective=objective,
        reach=reach,
        cost=cost,
        budget_price=_budget_price(found),
        prices=prices,
        multipliers=multipliers,
        converged=not fault,
        message=" ".join([state, f"The objective's estimated error is {error:.1e}.", *notes]),
        iterations=search.iterations,
        history=tuple(search.history),
        kkt_residual=kkt_residual,
        error_estimate=error,
        upper_bound=_bound(search, found),
        method="nlp",
        form=search.form,
        driver=search.settings.driver,
        scheme=optimum.point.mesh.scheme.name,
        mesh=optimum.point.mesh.breaks,
        setup_time=setup_time,
    )
