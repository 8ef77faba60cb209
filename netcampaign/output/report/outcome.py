"""The sections that say what to expect: the overview, and who is reached."""

from __future__ import annotations

from typing import Any

from netcampaign.output import summary, tables
from netcampaign.output.findings import Findings, group_reach, people
from netcampaign.output.report import baselines, charts, units
from netcampaign.output.report.actions import long_table
from netcampaign.output.report.markup import Html, bar, section, tag


def overview(found: Findings) -> Html:
    """Return the plan in a sentence and four figures, and any reason to distrust it."""
    solution, real, problem = found.solution, found.best_real, found.solution.problem
    count = float(solution.seeds @ problem.groups.sizes)
    spent, reach = units.money(solution, solution.cost), real.reach if real else solution.reach
    steps = [f"seed {units.persons(round(count) or count)}"] * bool(count)
    steps += [f"spend {spent} on advertising"] * bool(solution.cost)
    expect = "expect to reach about" if real else "the equations predict a reach of"
    among = f" of {problem.network.n_nodes:,}, or {reach:.0%}" * (problem.weights is None)
    deadline = f"{found.unit or 'time'} {problem.horizon:,.6g}"
    lead = f"{(' and '.join(steps) or 'do nothing').capitalize()}. By {deadline}, {expect} "
    whole = people(solution, reach)
    total = (
        units.persons(round(whole) or whole) if whole else units.reached(solution, reach, noun=True)
    )
    lead += f"{total}{among}."
    initial, counts = solution.terms.seeding.initial, solution.terms.flows.reached
    if initial is not None and not counts[0] and (known := (counts @ initial).sum()):
        lead += f" That includes {units.persons(known)} reached before the campaign."
    beside = "predicted" if real is None else "in the real process"
    if real is not None and solution.dynamics != "random":
        beside += f"; {units.reached(solution, solution.reach)} predicted"
    named = "drawn at random from groups" if solution.seed_nodes is None else "named below"
    tiles = [
        _tile("Seeds", tables.heads(round(count) or count), named if count else ""),
        _tile("Advertising", spent, "spent in all"),
        _tile("Reached", units.reached(solution, reach), beside),
        _tile(*gain) if (gain := baselines.headline(found)) else None,
    ]
    warnings = [tag("p.warning", text) for text in _warnings(found)]
    return tag("header", tag("p.lead", lead), tag("div.tiles", tiles), warnings)


def _tile(title: str, figure: str, note: str) -> Html:
    return tag("div", title, tag("b", figure), tag("small", note))


def _warnings(found: Findings) -> list[list[Any]]:
    solution, real, said = found.solution, found.best_real, []
    if not solution.converged:
        text = f" The search stopped early, so it may be far from the best. {solution.message}"
        said.append([tag("b", "This plan is unfinished."), text])
    if real is not None and summary.overpromise(found):
        predicted = units.reached(solution, solution.reach, noun=True)
        text = f" The equations that made this plan predict {predicted}, but trials of the real "
        text += f"process reach {units.reached(solution, real.reach)}"
        if (target := solution.problem.target) is not None and real.reach < target:
            text += f", short of the target of {units.reached(solution, target)}"
        text += "."
        if found.can_be_sampled:
            text += " Ask for a plan made for the real process (--dynamics random)."
        said.append([tag("b", "Go by the real figure."), text])
    if found.fit is not None and found.fit.notes:
        text = " The reasons are listed under what was assumed."
        said.append([tag("b", "The rates of spreading are in doubt."), text])
    return said


def reach(found: Findings) -> Html:
    """Return how many are reached, in all and by group."""
    solution, real, groups = found.solution, found.best_real, found.solution.problem.groups
    predicted = units.reached(solution, solution.reach, noun=True)
    if real is None:
        text = (
            f"Equations that average over all luck predict {predicted}. The plan was not tried on "
            "the real, random process, which often reaches fewer."
        )
    else:
        low, high = (units.reached(solution, end) for end in real.interval)
        mean = f"{units.reached(solution, real.reach, noun=True)} on average"
        text = (
            f"Equations that average over all luck predict {predicted}. In trials of the real "
            f"process, where each contact succeeds or fails by chance, the plan reaches {mean}"
        )
        if solution.dynamics == "random":
            text = (
                "This plan was made for the real process, where each contact succeeds or fails by "
                f"chance, so what is predicted is what is real. Fresh trials reach {mean}"
            )
        text += (
            f" ({low} to {high}, with 95% confidence). Any one campaign can do far better or worse."
        )
    if real is not None and real.chance is not None:
        text += f" About {real.chance:.0%} of single campaigns meet {summary.goals(solution)}."
    for state, part in real.held.items() if real else ():
        text += f" The limit on {state} held in {part:.0%} of the trials."
    if known := summary.informed_at_first(solution):
        text += f" The count starts from the {units.persons(known)} whose state was given."
    shares, floors = group_reach(solution), solution.terms.conditions.floors
    rows = [
        [
            name,
            f"{groups.sizes[m]:,}",
            tables.heads(shares[m] * groups.sizes[m]),
            bar(f"{shares[m]:.1%}", shares[m] / (shares.max() or 1)),
            *([] if floors is None else [f"{floors[m]:.1%}"]),
        ]
        for m, name in enumerate(units.group_names(groups, described=True))
    ]
    total, n = float(shares @ groups.sizes), groups.network.n_nodes
    kind, floored = (
        "Reached" if solution.dynamics == "random" else "Reached, predicted",
        floors is not None,
    )
    head = ["Group", "People", kind, "Share", *["Least allowed"] * floored]
    foot = ["All", f"{n:,}", tables.heads(total), f"{total / n:.1%}", *[""] * floored]
    return section(
        "How many it reaches", tag("p", text), long_table(head, rows, foot), charts.spread(found)
    )
