"""The sections that say what to do: whom to seed, and what to spend on whom and when."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.network.groups import Groups
from netcampaign.network.network import positions_of
from netcampaign.output import tables
from netcampaign.output.findings import Findings
from netcampaign.output.report import charts, units
from netcampaign.output.report.markup import Html, bar, folded, joined, label, section, table, tag
from netcampaign.plan.result import Result
from netcampaign.problem.controls import BoundControl
from netcampaign.problem.seeds import Pick

_OPEN_ROWS = 15  # of a longer table, the rest is folded away
_MOST_ROWS = 5000
_LARGEST_DRAWN = 300


def long_table(head: list[Any], rows: list[list[Any]], foot: Any = (), *, left: int = 1) -> Html:
    """Return a table whose later rows open on a click."""
    if len(rows) <= _OPEN_ROWS + 10:
        return table(head, rows, foot, left=left)
    rest = [table(head, rows[_OPEN_ROWS:_MOST_ROWS], left=left), _cut(len(rows))]
    more = folded(f"Show the other {len(rows) - _OPEN_ROWS:,}", rest)
    return joined([table(head, rows[:_OPEN_ROWS], foot, left=left), more])


def _cut(count: int) -> Html | None:
    text = f"This page stops at {_MOST_ROWS:,} of {count:,}. The result files hold them all."
    return tag("p.note", text) if count > _MOST_ROWS else None


def seeds(found: Findings) -> Html:
    """Return whom to seed."""
    solution = found.solution
    if not solution.seeds.any():
        return section("Whom to seed", tag("p", "Nobody: this plan has no seeds."))
    body = _shares(found) if solution.seed_nodes is None else _named(solution)
    small = solution.problem.network.n_nodes <= _LARGEST_DRAWN
    return section("Whom to seed", body, charts.network(solution) if small else None)


def _seed(solution: Result) -> str:
    does = f"put in the state {solution.problem.model.seeded}"
    does = "win over yourself" if units.is_message(solution) else does
    return f"A seed is someone whom you {does}, at the start. "


def _named(solution: Result) -> list[Any]:
    named, pick, groups = (
        tables.named_seeds(solution),
        solution.problem.seeds,
        solution.problem.groups,
    )
    index = groups.index[positions_of(groups.network, [seed.label for seed in named])]
    names, top = units.group_names(groups), max(seed.loss for seed in named) or 1.0
    paid = isinstance(pick, Pick) and pick.allowance is not None
    unsure = solution.terms.seeding.acceptance is not None
    rows = [
        [
            label(seed.label),
            names[m],
            f"{seed.degree:,}",
            *([f"{seed.fee:,.10g}"] if paid else []),
            *[f"{seed.acceptance:.0%}"] * unsure,
            bar(units.reached(solution, seed.loss), seed.loss / top),
        ]
        for seed, m in zip(named, index, strict=True)
    ]
    lost = (
        "People lost without them"
        if solution.problem.weights is None
        else "Worth lost without them"
    )
    head = ["Seed", "Group", "Contacts", *["Fee"] * paid, *["Accepts"] * unsure, lost]
    text = _seed(solution)
    if isinstance(pick, Pick):
        text += "These were chosen together with the spending, as a team: two with the same "
        text += "contacts would add little to each other."
    else:
        text += "These were given, and the spending was fitted to them."
    text += " The most valuable come first."
    if isinstance(pick, Pick) and paid:
        fees = sum(seed.fee or 0 for seed in named)
        text += f" Their fees come to {fees:,.10g} of the allowance of {pick.allowance:,.10g}."
    assert solution.losses is not None
    how = "an estimate of " * solution.losses().estimated
    kind = ", by the equations" * (solution.dynamics != "random")
    note = f"The last column is {how}what is lost if only that seed drops out{kind}."
    return [tag("p", text), long_table(head, rows, left=2), tag("p.note", note)]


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
    draw = tag("div.names", [label(node) for node in drawn[:_MOST_ROWS]])
    listed = folded(f"Show one such draw of {units.persons(len(drawn))}", draw, _cut(len(drawn)))
    head = ["Group", "People", "Share seeded", "Seeds"]
    return [tag("p", text), long_table(head, rows), listed if drawn else None]


def spending(found: Findings) -> Html:
    """Return what to spend on each group in each period."""
    solution, problem = found.solution, found.solution.problem
    if not solution.cost:
        return section("What to spend", tag("p", "Nothing: this plan spends no money."))
    ends = tables.periods(solution)
    spent, level = tables.by_period(solution, ends)
    where = f" on {units.means(solution)}"
    text = f"Spend {units.money(found, solution.cost)}{where} in all"
    if problem.budget is not None:
        text += ", which is the budget. "
    elif problem.target is not None:
        text += ". "
    else:
        one = "one person" if problem.weights is None else "a person of average worth"
        worth = units.money(found, 1 / units.scale(solution))
        text += f", where {one} {units.outcome(solution)} is worth {worth}. "
    early, biggest = spent[0].sum() / spent.sum(), int(spent.sum(axis=0).argmax())
    parts: list[Any] = [text, f"The first period takes {early:.0%} of it"]
    if len(problem.groups) > 1 and not problem.controls:
        share = spent[:, biggest].sum() / spent.sum()
        parts += [", and ", units.group_names(problem.groups)[biggest], f" gets most, {share:.0%}"]
    each = [
        _one_control(found, c, ends, spent[:, c.columns], level[:, c.columns])
        for c in solution.terms.channels
    ]
    return section("What to spend", tag("p", parts, "."), each)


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
    if network.n_nodes > _MOST_ROWS:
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
    decimals = 1 - int(np.floor(np.log10(ends[1])))
    marks = [f"{round(end, max(decimals, 0)):,.10g}" for end in ends.tolist()]
    time = f"{units.capital(found.unit)}s" if found.unit else "Time"
    across: list[Any] = [f"{a} to {b}" for a, b in pairwise(marks)]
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
        for name, row in zip(down[:_MOST_ROWS], values, strict=False)
    ]
    foot = ["All", *map(shown, values.sum(axis=0)), shown(values.sum())] if totals else ()
    return long_table(
        [corner, *across, *["All"] * totals], rows + [[]] * (len(down) - len(rows)), foot
    )
