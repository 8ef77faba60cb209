"""A solution as a notebook shows it."""

from __future__ import annotations

from netcampaign.base import formatting
from netcampaign.output import alternatives, findings, outlook, summary, tables
from netcampaign.plan.result import Result

_MOST_SEEDS = 20


def html(solution: Result) -> str:
    """Return the summary, with every label escaped."""
    network = (
        repr(solution.problem.network).removeprefix("<").removeprefix("Network: ").removesuffix(">")
    )
    facts = [("network", network), *summary.statement(solution)]
    if solution.terms.flows.probabilities:
        real, idle = findings.trial(solution, 0), alternatives.idle(solution, 0, 1.0)
        facts += outlook.lift(findings.Findings(solution, real=real, idle=idle))
    facts += summary.results(solution) + summary.evidence(solution) + summary.naming(solution)
    body = formatting.as_html(facts, header=False)
    if named := solution.seed_nodes:
        body += formatting.as_html(tables.seeds(solution, _MOST_SEEDS))
        more = len(named) - _MOST_SEEDS
        body += f"<p>... and {more:,} more, in seed_nodes</p>" * (more > 0)
    body += formatting.as_html(summary.group_table(solution))
    return f"<div>{body}</div>"
