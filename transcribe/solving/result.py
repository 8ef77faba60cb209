"""What the loop found, checked, with its prices and its bound."""

from __future__ import annotations

import warnings
from typing import Any

import casadi as ca
import numpy as np

from netcampaign.base.errors import AccuracyWarning, outside_level
from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.base.status import solving
from netcampaign.meanfield.optimality import maximiser, proved_bound
from netcampaign.plan.answer import Plan, SolverResult
from netcampaign.plan.trajectory import Curves, mean_field_trajectory
from transcribe.integrator.integration import integrate
from transcribe.nlp import kkt
from transcribe.nlp.statement import BUDGET, FLOORS, SIMPLEX
from transcribe.recovery.control import path_multipliers
from transcribe.solving.loop import Found, Search
from transcribe.solving.refinement import MOST_VIOLATION


def warn(text: str) -> str:
    """Warn of a miss, and return the text for the message."""
    warnings.warn(text, AccuracyWarning, stacklevel=outside_level())
    return text


def result(
    search: Search,
    found: Found,
    check: bool,
    notes: list[str],
    bound: float | None = None,
    setup_time: float = 0.0,
) -> SolverResult:
    """Check what a search found, and say what it achieves and what each constraint costs."""
    terms, (optimum, estimate), inner = search.formulas.terms, found, search.settings.inner
    kkt_residual = kkt.residual(optimum) if check else None
    fault, error, mesh = _fault(search, found, kkt_residual), estimate.error, estimate.mesh
    objective, reach, cost = estimate.objective, estimate.reach, estimate.control.cost
    value = estimate.value
    if search.fixed:  # the numbers are then that mesh's own, so that its error can be studied
        error += abs(optimum.objective - objective)
        objective, reach = optimum.objective, float(terms.weights @ optimum.point.reached)
        value = terms.reach_value * reach + search.formulas.running_value(optimum.point)
        cost = float(optimum.values.z[search.formulas.costs.start])
        broken, mesh = _broken(search, found), optimum.point.mesh
        if not fault and (broken or error > search.allowed(found)):
            missed = (
                f"its error is about {error * terms.objective_unit:.1e}"
                + f", and {broken}" * bool(broken)
            )
            notes.append(
                warn(
                    f"The fixed mesh misses tol={search.tol:g}: {missed}. Raise intervals, or "
                    "leave it out."
                )
            )
    plan, fixed = Plan(estimate.control, estimate.seeds), search.fixed

    def curves() -> Curves:  # the largest arrays of a solve, so they are made again when first read
        with solving():
            return integrate(terms, mesh, *plan, inner, patient=fixed).curves()

    prices, multipliers = _prices(found)
    state = f"Not converged: {fault}." if fault else f"Converged {_effort(search, found)}."
    return SolverResult(
        plan=plan,
        trajectory=mean_field_trajectory(terms, estimate.seeds, curves),
        objective=objective,
        reach=reach,
        cost=cost,
        value=value,
        budget_price=_budget_price(search, found),
        prices=prices,
        multipliers=multipliers,
        converged=not fault,
        message=" ".join(
            [
                state,
                f"The objective's estimated error is {error * terms.objective_unit:.1e}.",
                *notes,
            ]
        ),
        iterations=search.iterations,
        history=tuple(search.history),
        kkt_residual=kkt_residual,
        error_estimate=error,
        upper_bound=_bound(search, found) if bound is None else bound,
        method="nlp",
        form=search.form,
        driver=search.settings.driver if len(optimum.v) else None,
        scheme=optimum.point.mesh.scheme.name,
        mesh=optimum.point.mesh.breaks,
        setup_time=setup_time,
    )


def _effort(search: Search, found: Found) -> str:
    if not len(found.optimum.v):
        return "with nothing to choose, so IPOPT did not run"
    sweeps = sum(step.method == "sweep" for step in search.history)
    return f"after {f'{sweeps} sweeps and ' * bool(sweeps)}{search.iterations} iterations of IPOPT"


def _broken(search: Search, found: Found) -> str:
    """Return which constraint the plan breaks most, and by how much; or nothing."""
    formulas, estimate = search.formulas, found.estimate
    kinds = [
        (formulas.ends, estimate.end_violations),
        (formulas.path, estimate.path_violations.max(axis=0)),
        (formulas.states, estimate.state_violations.max(axis=0)),
    ]
    rows, violations = max(kinds, key=lambda kind: kind[1].max(initial=0))
    if estimate.violation <= MOST_VIOLATION:
        return ""
    name = rows.name(int(violations.argmax()))
    return f"the plan breaks {name!r} by {estimate.violation:.1e} of its size"


def _fault(search: Search, found: Found, kkt_residual: float | None) -> str:
    """Return why the result cannot be trusted, or nothing."""
    status = found.optimum.status
    if not search.passes(found):  # on a flat objective, it can pass before IPOPT ends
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
    # A residual r leaves about r**2 of the objective ungained.
    if kkt_residual is not None and not kkt_residual <= max(search.tol**0.5 / 10, 1e-6):
        return f"the first-order conditions fail by {kkt_residual:.1e}. Try the other form"
    return ""


def _prices(found: Found) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return each constraint's price, and its multiplier: a curve if it holds at all times."""
    optimum, estimate, formulas = found.optimum, found.estimate, found.optimum.nlp.formulas

    def entry(values: Array, place: slice) -> Array:
        return values[..., place.start if place.stop == place.start + 1 else place]

    prices = {
        name: entry(optimum.multipliers.ends, place) for name, place in formulas.ends.places.items()
    }
    if (floors := formulas.terms.conditions.floors) is not None:
        prices[FLOORS] = np.bincount(np.flatnonzero(floors), np.ravel(prices[FLOORS]), len(floors))
    multipliers: dict[str, Any] = dict(prices)
    durations, masses = optimum.duals.states
    edges = np.append(0, np.cumsum(durations) / durations.sum())
    kinds = [
        (
            formulas.states,
            masses.sum(axis=0),
            Piecewise.constant(edges, masses / durations[:, None]),
        )
    ]
    if len(formulas.path) and (curve := estimate.traced) is not None:
        kinds.append((formulas.path, curve.integrals(curve.breaks[[0, -1]])[0], curve))
    elif len(formulas.path):
        kinds.append((formulas.path, *path_multipliers(optimum, estimate.switching)))
    for rows, totals, curve in kinds:
        for name, place in rows.places.items():
            prices[name], multipliers[name] = (
                entry(totals, place),
                curve.with_values(entry(curve.values, place)),
            )
    names = [
        item.name for item in formulas.statement.constraints if item.name not in (SIMPLEX, BUDGET)
    ]
    return {name: prices[name] for name in names}, {name: multipliers[name] for name in names}


def _budget_price(search: Search, found: Found) -> float | None:
    formulas = search.formulas
    if formulas.terms.budget is None:
        return None
    if BUDGET in formulas.ends.places and (len(formulas.path) or not search.sweeps):
        return float(found.optimum.multipliers.ends[formulas.ends.places[BUDGET]][0])
    return maximiser(formulas.terms, found.estimate.switching)[1]  # from the finer mesh


def _bound(search: Search, found: Found) -> float | None:
    """Return the Lagrangian's bound on every plan that meets the constraints, where it holds."""
    optimum, estimate, statement = found.optimum, found.estimate, search.formulas.statement
    terms = statement.terms
    if not search.formulas.concave(
        optimum.point.weights.final, optimum.prices, optimum.multipliers.path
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
