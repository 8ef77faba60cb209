"""One HTML page that explains a plan to a reader who knows no optimal control.

`write` and `page` are the entries. `outcome`, `actions`, `baselines` and `assumptions` word its
sections, in the `units` of people and money. `markup` keeps labels text; `charts` embeds the plots.
"""

from __future__ import annotations

from os import PathLike

from netcampaign.base import checks, safe_writing
from netcampaign.output import findings
from netcampaign.output.findings import Findings
from netcampaign.output.report import actions, assumptions, baselines, markup, outcome
from netcampaign.plan.result import Result


def write(solution: Result, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Try the plan and the simple plans on the random process, and write the page."""
    target, overwrite = safe_writing.checked_path("path", path), checks.flag("overwrite", overwrite)
    with safe_writing.new_file(target, overwrite=overwrite) as file:
        real = findings.trial(solution, 0, findings.THOROUGH)
        simple = findings.simple_plans(solution, 0, tried=True)
        file.write(page(Findings(solution, real=real, simple=simple)))


def page(found: Findings) -> bytes:
    """Return the page, in UTF-8."""
    sections = [
        outcome.overview(found),
        actions.seeds(found),
        actions.spending(found),
        outcome.reach(found),
        baselines.gains(found),
        baselines.other_rates(found),
        assumptions.assumed(found),
        assumptions.checks(found),
    ]
    return markup.document("Campaign plan", sections).encode()
