"""The section for the field team: how many contacts in each period, and with whom."""

from __future__ import annotations

from collections import Counter
from itertools import groupby
from typing import Any

from netcampaign.network.edges import counted
from netcampaign.output.findings import Findings
from netcampaign.output.report import units
from netcampaign.output.report.markup import (
    MOST_ROWS,
    Html,
    folded,
    label,
    long_table,
    section,
    tag,
)
from netcampaign.output.schedule import Row


def contacts(found: Findings) -> Html | None:
    """Return the schedule's whole contacts, their money and their names."""
    solution, channels = found.solution, found.solution.terms.channels
    if found.schedule is None or not any(row.contacts for row in found.schedule):
        return None
    names = {
        c.name: dict(zip(c.groups.names, units.group_names(c.groups), strict=True))
        for c in channels
        if c.price is not None
    }
    rows = [row for row in found.schedule if row.contacts is not None]
    several = len(names) > 1

    def whom(row: Row) -> list[Any]:
        if row.channel is None:
            return ["Nobody", *[""] * several]
        return [*[label(row.channel)] * several, names[row.channel][row.group]]

    def sums(some: list[Row]) -> list[str]:
        count, spend = sum(row.contacts or 0 for row in some), sum(row.spend for row in some)
        return [f"{count:,}", units.exact(found, spend)]

    head = [units.time_heading(found), *["Channel"] * several, "Group", "Contacts", "Money"]
    body = [[units.period(found, row.start, row.end), *whom(row), *sums([row])] for row in rows]
    foot = ["All", *[""] * (1 + several), *sums(rows)]
    text = "Make {} contacts, for {}. ".format(*sums(rows))
    text += "Within a group, they go to those whose adoption would bring the most. "
    if found.rounded is not None:
        reached = units.reached(solution, found.reach_of(found.rounded), noun=True)
        text += f"With exactly these contacts, expect about {reached} to be "
        text += f"{units.outcome(solution)}{units.within(found, found.rounded)}. The other figures "
        text += "on this page are for contacts that are spread evenly over each group."
    table = long_table(head, body, foot, left=2 + several)
    return section("Whom to contact", tag("p", text), table, _names(found, rows, whom))


def _names(found: Findings, rows: list[Row], whom: Any) -> list[Html]:
    """Return each period's people, folded, as far as the page has room."""
    parts, room = [], MOST_ROWS
    for span, busy in groupby((row for row in rows if row.contacts), lambda row: row[:2]):
        lists, count = [], 0
        for row in busy:
            times = list(Counter(row.people).items())
            shown = [label(node if n == 1 else f"{node} ({n} times)") for node, n in times[:room]]
            room, count = room - len(shown), count + len(row.people)
            if shown:
                lists += [tag("p.key", whom(row)), tag("div.names", shown)]
        if lists:
            when = f"{units.time_heading(found)} {units.period(found, *span)}"
            parts.append(folded(f"{when}: show the {counted(count, 'contact')}", lists))
    if not room:
        parts.append(
            tag("p.note", f"This page stops at {MOST_ROWS:,} names. contacts.csv has all.")
        )
    return parts
