"""The roles in a table by node: the node, the group within which its id counts, and its value."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from netcampaign.network import headers
from netcampaign.network.edges import counted
from netcampaign.readers.roles import coding
from netcampaign.readers.roles.columns import WITHIN, Columns, Flags
from netcampaign.readers.tables import layout
from netcampaign.readers.tables.cells import Cells
from netcampaign.readers.tables.table import used_columns

Find = Callable[[Sequence[str]], NDArray[np.intp]]
LISTS = {"seed", "seeds", "candidate", "candidates", "informed", "labels", "names", "users"}
_LISTED = LISTS | {"seeded", "leader", "selected", "chosen", "invited"}
_NO_VALUES = {"id", "index", "rank", "degree", "group", "loss"}
# What pandas, R and its readr call the numbers of the rows, once these are a column.
_ROW_NUMBERS = {"index", "level_0", "Unnamed: 0", "X", "...1"}


@dataclass(frozen=True)
class Value:
    """What a table gives each node."""

    noun: str
    #: returns the columns whose names say that they hold it
    named: Callable[[Columns], list[int]]
    #: it is a number or a date, so a column of words is not it
    figure: bool = True
    #: a row may end before it
    blank: bool = False
    #: the table may have no column for it
    optional: bool = False
    #: the table has a row for every node, and perhaps for more
    complete: bool = False


def key_and_value(columns: Columns, find: Find, value: Value) -> list[int]:
    """Return the columns of the nodes and of their values, or refuse to guess."""
    source, names, grid, used = columns.source, columns.names, columns.grid, columns.left
    home = [columns.within] if columns.within is not None and not value.figure else []
    if len(used) < 2:
        spare = home or [int(used[0] == 0)]
        return used if value.optional else used + home if home else sorted(used + spare)
    if value.complete:
        if {"source", "target"} <= {name.lower() for name in names}:
            raise source.error("is a table of edges. As nodes=, give one with a row for each node.")
        return [max(used, key=lambda k: _fitness(names[k] if names else "", grid[:, k], find))]
    named = value.named(columns)
    key = _key(names, grid, [k for k in used if [k] != named], find, 2 - value.optional)
    others = [k for k in home + used if k != key and not columns.is_index(k)]
    if value.optional:
        others = [k for k in others if k not in columns.called(_NO_VALUES)]
    values = [k for k in named if k != key] or others
    if value.figure and (len(values) > 1 or (value.optional and not named)):
        figures = [k for k in values if any(map(layout.is_figure, grid[:200, k].texts()))]
        values = figures or [k for k in values if coding.are_words(columns, k) and k in named]
        if value.figure and len(grid) > 2:  # one time for all is the end of the study
            values = [k for k in values if len(columns.values(k)[1]) > 1] or values
    if value.optional and (not value.noun or not values):
        listed = [k for k in others if (find(grid[:200, k].texts()) >= 0).all()]
        if names or not listed or values:
            return [key]
        values = []  # several nodes in a row would be lost
    if len(values) != 1:
        noun = value.noun or "value"
        doubt = f"{columns.shown(values)} could each be the {noun}" if values else "none is plain"
        some = values or others or [k for k in columns.used if k != key]
        likely = sorted(some, key=lambda k: _unlikeliness(columns, k))[:3]
        raise source.error(
            f"has several columns, and {doubt}. Give each node a row, and say which columns hold "
            f"the node and its {noun}, by name or counted from 0, such as "
            f"{' or '.join(columns.hint(key, k) for k in likely)}."
        )
    return [key, values[0]]


def _unlikeliness(columns: Columns, k: int) -> tuple[bool, ...]:
    """Rank a column as that of the values: a yes or no last, and before it an id or a start."""
    other = columns.called(headers.TRAITS | {"start", "entry", "begin", "tstart", "id"})
    return columns.answers(k) is not None, k in other, len(columns.sample(k)) < 2


def listed(columns: Columns, chosen: int | None) -> Flags | None:
    """Return the rows that belong to a list of nodes, if a column says that others do not."""
    coding.with_zero_for_no(columns)
    source, answers = columns.source, columns.yes_or_no()
    if chosen is not None and (sides := columns.answers(chosen)):
        answers, plain = {chosen: sides}, [chosen]
    else:
        answers = {
            k: v
            for k, v in answers.items()
            if k not in columns.called({"fee", "acceptance", *_NO_VALUES})
        }
        plain = [k for k in columns.called(_LISTED) if k in answers and not source.columns]
    if len(plain) == 1:
        columns.take("listed", *plain)
        yes, no = answers[plain[0]]
        source.notes.append(f"Left out {counted(int(no.sum()), 'row')} by {columns.shown(plain)}.")
        return yes
    if answers and not source.columns:
        read = [k for k, role in columns.roles.items() if role != WITHIN]
        source.doubt(
            f"has a yes or no in {columns.shown(list(answers))}, yet every row was taken. If "
            f"that says who is meant, pass {columns.hint(*read, min(answers))}; if not, "
            f"{columns.hint(*read)}."
        )
    return None


def _fitness(name: str, cells: Cells, find: Find) -> tuple[int, bool, bool]:
    """Rank a column as that of the ids: by the nodes that it holds, and then by its name."""
    covered = len(set(find(cells.texts()).tolist()) - {-1})
    return covered, name.lower() in ("id", "index", "node"), is_node_name(name)


def _key(names: Sequence[str], grid: Cells, keys: list[int], find: Find, needed: int) -> int:
    """Return which of the columns `keys` holds the nodes, in a table of `needed` or more."""
    if len(keys) == 1:
        return keys[0]
    covered = {k: len(set(find(grid[:, k].texts()).tolist()) - {-1}) for k in keys}
    called = [k for k in keys if names and is_node_name(names[k])]
    called = [k for k in called if covered[k] >= max(covered[keys[0]], 1)]
    if called:
        return max(called, key=covered.__getitem__)
    counting = grid[:, 0].texts() in ([str(k + b) for k in range(len(grid))] for b in (0, 1))
    unnamed = names and (not names[0] or (counting and names[0] in _ROW_NUMBERS))
    spare = unnamed and len(used_columns(grid)) > needed
    if spare and covered[keys[1]] == len(grid) and (needed > 1 or counting):
        keys = keys[1:]  # after the numbers of the rows, as pandas and R write them
    # The first column holds the nodes, unless it is no list of them and another is.
    best = max(keys, key=covered.__getitem__)
    repeats = len(set(grid[:, keys[0]].texts())) < len(grid)
    doubtful = repeats or not covered[keys[0]]
    enough = covered[best] >= max(2 * covered[keys[0]], 0.5 * len(grid))
    return best if doubtful and enough else keys[0]


def is_node_name(name: str) -> bool:
    """Say whether `name` heads a column of nodes."""
    parts = set(headers.words(name))
    return bool(parts) and parts <= (headers.NODES | LISTS) - {"index", "idx", "no", "nr", "n"}
