"""The entry point for a model with the user's own constraints."""

from __future__ import annotations

import time
from typing import Any

from numpy.typing import ArrayLike

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.status import solving
from netcampaign.meanfield import starting_plans
from netcampaign.meanfield.capping import check_spendable
from netcampaign.plan.answer import SolverResult
from netcampaign.problem.data import ProblemData
from netcampaign.solution.from_answer import conclude
from netcampaign.solution.solution import Solution
from transcribe.modelling.exported import in_users_units
from transcribe.modelling.model import CasadiModel
from transcribe.solving import solver
from transcribe.solving.options import DEFAULT_TOL, Options


def solve_casadi(
    model: CasadiModel,
    *,
    form: str = "auto",
    driver: str = "auto",
    warm_start: Solution | None = None,
    scheme: str = "gauss",
    degree: int | None = None,
    intervals: int | ArrayLike | None = None,
    tol: float = DEFAULT_TOL,
    check: bool = True,
    force: bool = False,
    max_iterations: int = 500,
    progress: bool | None = None,
    **unknown: Any,
) -> Solution:
    """Solve a model from `to_casadi`, with the error control and the check of `transcribe.solve`.

    The constraints hold between the mesh points too, to 1e-6 of their size. The options are those
    of `transcribe.solve`.

    Parameters
    ----------
    model : CasadiModel
    warm_start : Solution, optional
        Where IPOPT starts.

    Returns
    -------
    Solution
        `objective` is the model's, and `prices` and `multipliers` have each constraint by name.

    Raises
    ------
    InputError
        If no plan meets the constraints.
    ConvergenceError
        If the solve stops short of `tol`, or the answer fails its check.
    """
    started = time.perf_counter()
    checks.no_unknown("transcribe.solve_casadi", unknown, solve_casadi.__kwdefaults__ or ())
    if not isinstance(model, CasadiModel):
        raise InputError(
            f"model must come from transcribe.to_casadi(problem), not be a {type(model).__name__}."
        )
    options = Options.of(
        form=form,
        driver=driver,
        scheme=scheme,
        degree=degree,
        intervals=intervals,
        tol=tol,
        check=check,
        force=force,
        max_iterations=max_iterations,
    )
    statement, units = model.statement, model._units
    start = (
        "sweep"
        if warm_start is None
        else units.inward(starting_plans.warm(units.terms, warm_start))
    )

    def without_steps(_: ProblemData) -> SolverResult:
        free = model.statement
        free.data = free.data.replace(periods=None)
        return units.outward(solver.solve(free, options.aside(), "sweep"))

    with solving(progress):
        check_spendable(units.terms)
        answer = solver.solve(statement, options.scaled(units), start)
        return conclude(*in_users_units(model.problem, units, answer), started, without_steps)
