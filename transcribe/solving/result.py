"""What the loop found, checked and put into words."""

from __future__ import annotations

import warnings

from netcampaign.base.errors import AccuracyWarning, outside_level
from netcampaign.base.status import solving
from netcampaign.plan.answer import SolverResult
from netcampaign.plan.trajectory import Curves, mean_field_trajectory
from transcribe.forms.network import tracked
from transcribe.integrator.integration import integrate
from transcribe.ipopt.program import NOT_RUN
from transcribe.solving import prices
from transcribe.solving.adapt import ENOUGH, Found, Search
from transcribe.solving.refinement import MOST_VIOLATION

# The first-order conditions are never asked to hold more exactly than this.
_LEAST_RESIDUAL = 1e-6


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
    functions, settings, (optimum, estimate) = search.functions, search.settings, found
    data, plan = functions.data.stretched(optimum.stretch), estimate.plan
    kkt_residual = optimum.residual(optimum) if check else None
    fault = _fault(search, found, kkt_residual)
    error, mesh = estimate.error, estimate.mesh
    objective, reach, value = estimate.objective, estimate.reach, estimate.value
    cost = optimum.stretch * plan.control.cost

    if settings.fixed_mesh:  # the numbers are then that mesh's own, so its error can be studied
        error += abs(optimum.objective - objective)
        objective, mesh = optimum.objective, optimum.mesh
        reach, value = optimum.reach_and_value()
        cost = float(optimum.values.z[functions.costs.start])
        broken = _broken(found)
        if not fault and (broken or error > search.allowed(found)):
            unit, allowed = data.objective_unit, search.allowed(found)
            missed = f"its error is about {error * unit:.1e}, where {allowed * unit:.1e} is allowed"
            missed += f", and {broken}" * bool(broken)
            remedy = "Raise intervals, or leave it out."
            notes.append(warn(f"The fixed mesh misses tol={search.tol:g}: {missed}. {remedy}"))
    elif not fault and error > search.allowed(found):
        notes.append(
            f"It stopped within {ENOUGH:g} of the objective, since more digits are dear here; "
            "give tol to ask for them."
        )

    how = settings.inner, optimum.weights, tracked(functions)

    def curves() -> Curves:  # the largest arrays of a solve, so they are made again when first read
        with solving():
            return integrate(
                data, mesh, plan.control, plan.seeds, *how, patient=settings.fixed_mesh
            ).curves()

    totals, multipliers = prices.prices(found)
    state = f"Not converged: {fault}." if fault else f"Converged {_effort(search, found)}."
    estimated = f"The objective's estimated error is {error * data.objective_unit:.1e}."
    return SolverResult(
        plan=plan,
        trajectory=mean_field_trajectory(data, plan.seeds, curves),
        objective=objective,
        reach=reach,
        cost=cost,
        value=value,
        budget_price=prices.budget_price(found),
        prices=totals,
        multipliers=multipliers,
        variables=dict(
            zip(functions.statement.variables, optimum.values.z[functions.scalars], strict=True)
        ),
        converged=not fault,
        message=" ".join([state, estimated, *notes]),
        iterations=search.iterations,
        history=tuple(search.history),
        kkt_residual=kkt_residual,
        error_estimate=error,
        upper_bound=prices.upper_bound(found, search.allowed(found)) if bound is None else bound,
        method="nlp",
        form=search.form,
        driver=None if optimum.outcome.status == NOT_RUN else settings.driver,
        scheme=optimum.mesh.scheme.name,
        mesh=optimum.mesh.breaks,
        setup_time=setup_time,
    )


def _effort(search: Search, found: Found) -> str:
    status = found.optimum.outcome.status
    if status == NOT_RUN:
        return "with nothing to choose, so IPOPT did not run"
    sweeps = sum(step.method == "sweep" for step in search.history)
    swept = f"{sweeps} sweeps and " * bool(sweeps)
    return f"after {swept}{search.iterations} iterations of IPOPT, which ended with {status}"


def _broken(found: Found) -> str:
    """Return which constraint the plan breaks most, and by how much; or nothing."""
    functions, estimate = found.optimum.functions, found.estimate
    if estimate.violation <= MOST_VIOLATION:
        return ""
    kinds = [
        (functions.ends, estimate.end_violations),
        (functions.path, estimate.path_violations.max(axis=0)),
    ]
    rows, violations = max(kinds, key=lambda kind: kind[1].max(initial=0))
    name = rows.name(int(violations.argmax()))
    return f"the plan breaks {name!r} by {estimate.violation:.1e} of its size"


def _fault(search: Search, found: Found, kkt_residual: float | None) -> str:
    """Return why the result cannot be trusted, or nothing."""
    optimum, settings = found.optimum, search.settings
    outcome = optimum.outcome
    if not search.passes(found):  # on a flat objective, it can pass before IPOPT ends
        if search.exhausted(found):
            return f"IPOPT used all {settings.max_iterations} iterations. Raise max_iterations"
        if not outcome.solved:
            return f"IPOPT stopped with {outcome.status}. Raise tol, or try another form"
        if not settings.fixed_mesh:
            missed = f"{len(optimum.mesh)} intervals do not reach tol={search.tol:g}"
            return f"{_broken(found) or missed}. Raise tol, or use a scheme of higher order"
    # A residual r leaves about r**2 of the objective ungained. Newton's last step goes well beyond
    # that, and on a fixed mesh no error estimate stands behind this check, so there it is stricter.
    accuracy = max(search.tol, ENOUGH) if search.may_stop_early else search.tol
    strict = search.form == "full" or settings.fixed_mesh
    most = accuracy**0.5 / 10 if strict else accuracy**0.5
    if kkt_residual is not None and not kkt_residual <= max(most, _LEAST_RESIDUAL):
        return f"the first-order conditions fail by {kkt_residual:.1e}. Try another form"
    return ""
