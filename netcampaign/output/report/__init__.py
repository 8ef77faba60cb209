"""One HTML page that explains a plan to a reader who knows no optimal control.

`write` and `page` are the entries. `outcome`, `actions`, `sheet`, `baselines` and `assumptions`
word its sections, in the `units` of people and money. `markup` keeps labels text; `charts` embeds
the plots.
"""

from __future__ import annotations

from os import PathLike
from typing import Any

from netcampaign.base import checks, safe_writing
from netcampaign.base.errors import InputError
from netcampaign.base.status import solving
from netcampaign.fitting.fit import Fit
from netcampaign.fitting.for_plans import plans_backtest, plans_forecast
from netcampaign.output import alternatives
from netcampaign.output.findings import THOROUGH, Findings, checked_word, trial
from netcampaign.output.report import actions, assumptions, baselines, markup, outcome, sheet
from netcampaign.output.schedule import schedule_of
from netcampaign.plan.result import Result


def write(solution: Result, path: str | PathLike[str], overwrite: bool, **asked: Any) -> None:
    """Write the page of what `investigated` finds."""
    target, overwrite = safe_writing.checked_path("path", path), checks.flag("overwrite", overwrite)
    with safe_writing.new_file(target, overwrite=overwrite) as file:
        file.write(page(investigated(solution, **asked)))


def investigated(solution: Result, against: Any, fit: Any, unit: Any, currency: Any) -> Findings:
    """Try the plan and its alternatives on the random process."""
    solution.terms.check_persons("The report")
    if not isinstance(fit, Fit | None):
        raise InputError(f"fit must come from nc.fit, and not be a {type(fit).__name__}.")
    with solving(None):
        schedule = schedule_of(solution)
        return Findings(
            solution,
            unit=checked_word("unit", unit),
            currency=checked_word("currency", currency),
            against=alternatives.others(solution, {} if against is None else against, 0, THOROUGH),
            fit=fit,
            forecast=None if fit is None else plans_forecast(fit, solution, 0),
            backtest=None if fit is None else plans_backtest(fit, solution, 0),
            real=trial(solution, 0, THOROUGH),
            idle=alternatives.idle(solution, 0, THOROUGH),
            simple=alternatives.simple_plans(solution, 0, THOROUGH),
            budgets=alternatives.other_budgets(solution, 0, THOROUGH),
            conversions=alternatives.other_conversions(solution, 0, THOROUGH),
            schedule=schedule,
            rounded=alternatives.rounded(solution, schedule, 0, THOROUGH),
        )


def page(found: Findings) -> bytes:
    """Return the page, in UTF-8."""
    sections = [
        outcome.overview(found),
        actions.seeds(found),
        actions.spending(found),
        sheet.contacts(found),
        outcome.reach(found),
        baselines.other_conversions(found),
        baselines.gains(found),
        baselines.other_budgets(found),
        baselines.other_rates(found),
        assumptions.assumed(found),
        assumptions.checks(found),
    ]
    return markup.document("Campaign plan", sections).encode()
