"""The sections that say what to do: whom to seed, and what to spend on whom and when."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.network.groups import Groups
from netcampaign.network.network import positions_of
from netcampaign.output import periods, summary, tables
from netcampaign.output.findings import Findings, seed_counts
from netcampaign.output.report import charts, units
from netcampaign.output.report.markup import (
    MOST_ROWS,
    Html,
    bar,
    cut_note,
    folded,
    label,
    long_table,
    section,
    table,
    tag,
)
from netcampaign.plan.result import Result
from netcampaign.problem.controls import BoundControl
from netcampaign.problem.seeds import Pick, shares_the_budget

_LARGEST_DRAWN = 300
_NEGLIGIBLE = 1e-6  # of the total


def seeds(found: Findings) -> Html:
    """Return whom to seed."""
    solution = found.solution
    if not seed_counts(solution)[0]:
        return section("Whom to seed", tag("p", "Nobody: this plan has no seeds."))
    body = _shares(found) if solution.seed_nodes is None else _named(found)
    small = solution.problem.network.n_nodes <= _LARGEST_DRAWN
    return section("Whom to seed", body, charts.network(solution) if small else None)


def _seed(solution: Result) -> str:
    does = f"put in the state {solution.problem.model.seeded}"
    does = "win over yourself" if units.is_message(solution) else does
    return f"A seed is someone whom you {does}, at the start. "


def _named(found: Findings) -> list[Any]:
    solution = found.solution
    named, pick, groups = (
        tables.named_seeds(solution),
        solution.problem.seeds,
        solution.problem.groups,
    )
    index = groups.index[positions_of(groups.network, [seed.label for seed in named])]
    names, top = units.group_names(groups), max(seed.loss for seed in named) or 1.0
    paid = isinstance(pick, Pick) and pick.price is not None
    unsure = solution.terms.seeding.acceptance is not None
    rows = [
        [
            label(seed.label),
            names[m],
            f"{seed.degree:,}",
            *[units.exact(found, seed.fee or 0.0)] * paid,
            *[f"{seed.acceptance:.0%}"] * unsure,
            bar(_lost(found, seed), seed.loss / top),
        ]
        for seed, m in zip(named, index, strict=True)
    ]
    in_people = (
        solution.problem.weights is None and tables.reach_lost(solution, named[0]) is not None
    )
    lost = f"{'People' if in_people else 'Worth'} lost without them"
    head = [
        "Seed",
        "Group",
        "Ties",
        *["Fee"] * paid,
        *["Accepts"] * unsure,
        lost,
    ]
    text = _seed(solution)
    if isinstance(pick, Pick):
        text += "These were chosen together with the spending, as a team: two with the same "
        text += "ties would add little to each other."
    else:
        text += "These were given, and the spending was fitted to them."
    text += " The most valuable come first."
    if unsure:
        accepted = tables.heads(seed_counts(solution)[1])
        text += f" Invite all {len(named):,}, and expect about {accepted} to accept."
    if isinstance(pick, Pick) and paid:
        text += f" Their fees come to {units.exact(found, solution.fees)}"
        if pick.allowance is not None:
            text += f" of the allowance of {units.exact(found, pick.allowance)}"
        text += ", and are counted even for those who decline." if unsure else "."
    assert solution.losses is not None
    how = "an estimate of " * solution.losses().estimated
    kind = ", by the equations" * (solution.dynamics != "random")
    note = f"The last column is {how}what is lost if only that seed drops out{kind}."
    return [tag("p", text), long_table(head, rows, left=2), tag("p.note", note)]


def _lost(found: Findings, seed: tables.Seed) -> str:
    reach = tables.reach_lost(found.solution, seed)
    return units.money(found, seed.loss) if reach is None else units.reached(found.solution, reach)


def _shares(found: Findings) -> list[Any]:
    solution, groups, drawn = found.solution, found.solution.problem.groups, found.seeds
    names, counts = units.group_names(groups, described=True), solution.seeds * groups.sizes
    rows = [
        [names[m], f"{groups.sizes[m]:,}", f"{solution.seeds[m]:.1%}", tables.heads(counts[m])]
        for m in np.flatnonzero(counts >= min(0.05, counts.max()))
    ]
    text = _seed(solution) + (
        "This plan says how many to take from each group, at random. A plan that names the best "
        "people usually does better."
    )
    draw = tag("div.names", [label(node) for node in drawn[:MOST_ROWS]])
    listed = folded(
        f"Show one such draw of {units.persons(len(drawn))}", draw, cut_note(len(drawn))
    )
    head = ["Group", "People", "Share seeded", "Seeds"]
    return [tag("p", text), long_table(head, rows), listed if drawn else None]


def spending(found: Findings) -> Html:
    """Return what to spend on each group in each period."""
    solution, problem = found.solution, found.solution.problem
    if not solution.spend:
        return section("What to spend", tag("p", "Nothing: this plan spends no money."))
    if not solution.cost:
        return section("What to spend", tag("p", _total(found)), _account(found))
    ends = periods.period_ends(solution)
    spent, level = periods.by_period(solution, ends)
    early, biggest = spent[0].sum() / spent.sum(), int(spent.sum(axis=0).argmax())
    whole = f"the money for {units.means(solution)}" if solution.fees else "it"
    parts: list[Any] = [_total(found), f" The first period takes {early:.0%} of {whole}"]
    if len(problem.groups) > 1 and not problem.controls:
        share = spent[:, biggest].sum() / spent.sum()
        parts += [", and ", units.group_names(problem.groups)[biggest], f" gets most, {share:.0%}"]
    each = [
        _one_control(found, c, ends, spent[:, c.columns], level[:, c.columns])
        for c in solution.terms.channels
        if c.price is None
    ]
    return section("What to spend", tag("p", parts, "."), each, _account(found))


def _total(found: Findings) -> str:
    solution, problem = found.solution, found.solution.problem
    where = f" on {units.means(solution)}" * (not solution.fees)
    text = f"Spend {units.exact(found, solution.spend)}{where} in all"
    if problem.budget is not None:
        if solution.fees and not shares_the_budget(problem.seeds):
            text += f": the seeds' fees, and the budget for {units.means(solution)}"
        elif not summary.unspent(solution):
            text += ", which is the budget"
        if left := summary.unspent(solution):
            text += f". Of the budget, {units.exact(found, left)} is left, with nothing more to buy"
    elif problem.target is None:
        one = "one person" if problem.weights is None else "a person of average worth"
        worth = units.exact(found, solution.terms.reach_value / problem.network.n_nodes)
        text += f", where {one} {units.outcome(solution)} is worth {worth}"
    return f"{text}."


def _account(found: Findings) -> Html | None:
    """Return the parts of the total, where it has several. Channels are as on the field sheet."""
    solution = found.solution
    rows: list[tuple[Any, float]] = [("Seeds' fees", solution.fees)] * bool(solution.fees)
    for channel in solution.terms.channels:
        name = label(channel.name) if solution.problem.controls else units.means(solution)
        cost = solution.costs[channel.name]
        if channel.price is not None and found.schedule is not None:
            cost = sum(row.spend for row in found.schedule if row.channel == channel.name)
        rows.append((name, cost))
    if (rest := solution.spend - sum(cost for _, cost in rows)) > _NEGLIGIBLE * solution.spend:
        rows.append(("Left by rounding to whole contacts", rest))
    if len(rows) == 1:
        return None
    shown = [[name, units.exact(found, cost)] for name, cost in rows]
    return table(["For", "Money"], shown, ["In all", units.exact(found, solution.spend)])


def _one_control(
    found: Findings, channel: BoundControl, ends: Array, spent: Array, level: Array
) -> list[Any]:
    solution, groups = found.solution, channel.groups
    whom = "still open" if units.is_message(solution) else f"in {solution.problem.model.control[0]}"
    meaning = (
        f"An intensity of 0.1 for one {found.unit or 'unit of time'} converts about a tenth of "
        f"those {whom}"
    )
    if (on := channel.control.on) is not None:
        meaning = "An intensity of 1 adds " + " and ".join(
            f"{x:g} to the rate {name}" for name, x in on.items()
        )
    meaning += ", times the group's response" * bool((channel.effect != 1).any())
    intensities = _grid(found, groups, ends, level, lambda value: units.amount(value, level.max()))
    title = tag("h3", label(channel.name), f": {units.money(found, spent.sum())}")
    return [
        title if solution.problem.controls else None,
        _grid(
            found, groups, ends, spent, lambda v: units.money(found, v, spent.max()), totals=True
        ),
        charts.controls(found, channel),
        _members(groups),
        folded("Show the mean intensity in each period", tag("p.note", meaning, "."), intensities),
    ]


def _members(groups: Groups) -> Html | None:
    """Return who is in which group, unless the reader knows that, or the list would be too long."""
    network = groups.network
    if len(groups) == 1 or groups.by in network.attributes:
        return None
    if network.n_nodes > MOST_ROWS:
        return tag("p.note", "Among the result files, nodes.csv gives everyone's group.")
    members: list[list[Html]] = [[] for _ in groups.names]
    for node, m in zip(network.nodes, groups.index.tolist(), strict=True):
        members[m].append(label(node))
    lists = zip(units.group_names(groups), members, strict=True)
    return folded(
        "Show who is in each group", [[name, tag("div.names", some)] for name, some in lists]
    )


def _grid(
    found: Findings,
    groups: Groups,
    ends: Array,
    values: Array,
    shown: Callable[[float], str],
    totals: bool = False,
) -> Html:
    """Lay out (periods, M) values, with the groups down the side unless periods are many."""
    time = units.time_heading(found)
    across: list[Any] = [units.period(found, *span) for span in pairwise(ends.tolist())]
    down: list[Any] = units.group_names(groups, described=True)
    corner, values = f"{time}:", values.T
    if len(across) > max(8, len(down)):
        across, down, values, corner = (
            units.group_names(groups),
            across,
            values.T,
            time,
        )
    top = values.max() or 1.0
    rows = [
        [name, *(bar(shown(v), v / top) for v in row), *[tag("b", shown(row.sum()))] * totals]
        for name, row in zip(down[:MOST_ROWS], values, strict=False)
    ]
    foot = ["All", *map(shown, values.sum(axis=0)), shown(values.sum())] if totals else ()
    return long_table(
        [corner, *across, *["All"] * totals], rows + [[]] * (len(down) - len(rows)), foot
    )
