"""The field sheet: whom to contact in each period, for how much, and what that achieves."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from netcampaign.base import formatting
from netcampaign.base.piecewise import Array
from netcampaign.meanfield.carrying import carried_out, with_channels
from netcampaign.network.groups import numbered_groups
from netcampaign.network.network import label_ranks
from netcampaign.output import contacts
from netcampaign.output.periods import by_period, period_ends
from netcampaign.plan.answer import Plan
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.result import Result
from netcampaign.problem.controls import BoundControl, Control, bound
from netcampaign.problem.costs import Linear

_NEGLIGIBLE = 1e-9  # of the whole cost: what a solver leaves in place of 0
_MOST_SHOWN = 40


class Row(NamedTuple):
    """What one control does for one group in one period."""

    start: float
    end: float
    channel: str | None
    group: Hashable
    contacts: int | None
    spend: float
    people: tuple[Hashable, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Schedule(Sequence[Row]):
    """A plan in whole contacts: rows of start, end, channel, group, contacts, spend and people.

    `people` has a label for each contact. A plain `Control` has only its money, and `contacts` of
    None. A stretch of time in which nothing is done is one row, with no channel or group.

    Attributes
    ----------
    spend : float
        The sum of the rows. The seeds' fees are not in it.
    reach : float
        That of the plan's seeds with these very contacts, under the plan's dynamics. A plain
        `Control` is held at its mean in each period.
    """

    _solution: Result
    _rows: tuple[Row, ...]
    _levels: tuple[Array, ...]  # of each control: (P, N) contacts, or else (P, M) means

    def __getitem__(self, place: Any) -> Any:
        return self._rows[place]

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def spend(self) -> float:
        """The sum of the rows."""
        return sum(row.spend for row in self)

    @functools.cached_property
    def plan(self) -> Result:
        """The rounded plan, carried out in the equations."""
        solution, terms = self._solution, self._solution.terms
        ends, channels, levels, start = period_ends(solution), [], [], 0
        for channel, level in zip(terms.channels, self._levels, strict=True):
            if channel.price is not None:
                channel, counts = _by_history(channel, level)
                level = counts / np.diff(ends)[:, None]
            columns = slice(start, start := start + len(channel.groups))
            channels.append(dataclasses.replace(channel, columns=columns))
            levels.append(level)
        terms = with_channels(solution.problem, terms, channels)
        control = ControlCurve.stepwise(terms.spending, ends, np.hstack(levels))
        return carried_out(solution.problem, terms, Plan(control, solution.plan.seeds), self.spend)

    @functools.cached_property
    def reach(self) -> float:
        """What the rounded plan reaches."""
        if self._solution.dynamics != "random":
            return self.plan.reach
        from netcampaign.process.judging import judge

        return judge(self.plan, bound=False).reach

    def __repr__(self) -> str:
        rows = formatting.shortened([row[:-1] for row in self], _MOST_SHOWN)
        return formatting.as_text([Row._fields[:-1], *rows], left=(2, 3))


def schedule_of(solution: Result) -> Schedule:
    """Round the plan, and name the people."""
    terms, ends = solution.terms, period_ends(solution)
    spent, means = by_period(solution, ends)
    spent[spent <= _NEGLIGIBLE * solution.cost] = 0
    counts = contacts.whole_counts(solution, ends, spent)
    worth = contacts.log_worth(solution, ends) if counts.any() else np.empty(0)
    levels = []
    for channel in terms.channels:
        if channel.price is None:
            levels.append(means[:, channel.columns])
        elif (own := counts[:, channel.columns]).any():
            levels.append(np.array(list(contacts.contacted(terms, channel, ends, own, worth))))
        else:
            levels.append(np.zeros((len(own), terms.network.n_nodes), np.int32))
    rows: list[Row] = []
    times = [float(f"{end:.12g}") for end in ends]
    for k, (start, end) in enumerate(pairwise(times)):
        busy = [
            Row(start, end, channel.name, *entry)
            for channel, level in zip(terms.channels, levels, strict=True)
            for entry in _entries(channel, level[k], spent[k, channel.columns])
        ]
        if not busy and rows and rows[-1].channel is None:
            start = rows.pop().start
        rows += busy or [Row(start, end, None, None, 0, 0.0, ())]
    return Schedule(solution, tuple(rows), tuple(levels))


def _entries(
    channel: BoundControl, level: Array, spent: Array
) -> Iterator[tuple[Hashable, int | None, float, tuple[Hashable, ...]]]:
    """Yield the group, contacts, spend and people of a period's rows for one control."""
    names, network = channel.groups.names, channel.groups.network
    if channel.price is None:
        yield from ((names[m], None, float(spent[m]), ()) for m in np.flatnonzero(spent))
        return
    nodes = np.flatnonzero(level)
    nodes = nodes[np.lexsort((label_ranks(network)[nodes], channel.index[nodes]))]
    nodes = np.repeat(nodes, level[nodes])
    groups, firsts = np.unique(channel.index[nodes], return_index=True)
    for m, some in zip(groups, np.split(nodes, firsts)[1:], strict=True):
        people = tuple(network.nodes[j] for j in some.tolist())
        yield names[m], len(people), len(people) * float(channel.price[m]), people


def _by_history(channel: BoundControl, counts: Array) -> tuple[BoundControl, Array]:
    """Regroup a channel so that a group's members get the same `counts`, (P, N). Return theirs."""
    assert channel.price is not None
    network, index = channel.groups.network, channel.index
    for period in counts:
        pairs = index * (int(period.max()) + 1) + period
        _, examples, index = np.unique(pairs, return_index=True, return_inverse=True)
    old = np.minimum(channel.index[examples], len(channel.groups) - 1)
    groups = numbered_groups(network, index, range(len(examples)))
    control = Control(
        Linear(network.n_nodes * channel.price[old]), groups=groups, effect=channel.effect[old]
    )
    return bound(channel.name, control, network, groups), counts[:, examples]
