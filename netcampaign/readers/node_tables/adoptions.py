"""A table of who adopted when, in numbers or in dates."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Mapping, Sequence
from datetime import date, datetime
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.network import headers
from netcampaign.network.network import Network
from netcampaign.readers.files.limits import Limits
from netcampaign.readers.files.source import Source
from netcampaign.readers.node_tables.keyed import Keyed, Value, nodes_of
from netcampaign.readers.tables import attributes, dates, numerals, words
from netcampaign.readers.tables.cells import Cells, unquote

_NEVER = {"never", "nat", "inf", "+inf", "infinity"}
_ADOPTION = {"adopted", "adoption", "adopt", "toa", "joined", "informed", "infected"}
_TIMES = headers.TIMES | {"week", "hour", "period", "wave", "at", "on"}
_DATES = {"date", "datetime", "timestamp", "datum", "fecha", "on"}

When = float | str | date | np.datetime64


class Adoptions(dict[Hashable, float]):
    """The time at which each node adopted, as ``{label: time}``, and the clock of those times.

    Attributes
    ----------
    start : datetime or float
        What time 0 is: a date if the file has dates, and otherwise a number.
    unit : str or None
        The unit of the times, if the file has dates.
    until : float or None
        The end of the observation, if the table gives those who did not adopt a time too.
    name : str
        The file, and the cascade if it has several.
    columns : dict
        The role of each column that was used, by the column's name.
    notes : tuple of str
        All that was skipped, assumed or doubted on the way in.
    """

    start: datetime | float = 0.0
    unit: str | None = None
    until: float | None = None
    name: str = ""
    columns: Mapping[str, str] = MappingProxyType({})
    notes: tuple[str, ...] = ()
    _people: int = 0
    _dayfirst: bool | None = None

    def info(self) -> dict[str, Any]:
        """Return the attributes and the counts of people, in a dictionary fit for JSON."""
        return {
            "name": self.name,
            "columns": dict(self.columns),
            "people": self._people,
            "adopters": len(self),
            "seeds": sum(time <= 0 for time in self.values()),
            "non_adopters": self._people - len(self),
            "start": self.start if isinstance(self.start, float) else self.start.isoformat(),
            "unit": self.unit,
            "until": self.until,
            "notes": list(self.notes),
        }

    def describe(self) -> str:
        """Say in one line which columns were read, and how many people adopted."""
        facts = self.info()
        return (
            f"{self.name}: {headers.described(self.columns)}. Of {self._people:,} people, "
            f"{len(self):,} adopted ({facts['seeds']:,} by time 0) and "
            f"{facts['non_adopters']:,} did not."
        )

    def time_of(self, when: When, name: str = "until") -> float:
        """Return a date as a time on this clock, such as `fit` takes for ``until``.

        A number, also as text, is written as the file's numbers are; if the file has dates, it
        is a time already. `name` stands for `when` in error messages.
        """
        given = _given(name, when, self._dayfirst)
        if isinstance(given, float):
            return given - self.start if isinstance(self.start, float) else given
        if isinstance(self.start, float) or self.unit is None:
            raise InputError(f"{name} is a date, but the adoptions are numbers. Give a number.")
        start, moment = dates.instants([self.start, given])
        return float(dates.elapsed(np.array([moment]), start, self.unit)[0])


def read_adoptions(
    path: str | os.PathLike[str],
    network: Network,
    *,
    unit: str | None = None,
    start: When | None = None,
    dayfirst: bool | None = None,
    skip_unknown: bool = False,
    columns: Sequence[int | str] | None = None,
    header: bool | None = None,
    separator: str | None = None,
    part: int | str | None = None,
    encoding: str | None = None,
    limits: Limits | None = None,
) -> Adoptions:
    """Read a table with a node and the time at which it adopted in each row.

    A node never adopted if it has no row, or its time is empty or NA. Those with a time of 0 or
    less were the seeds.

    Parameters
    ----------
    path : str or path
        A text file or a workbook, which may be compressed. The times are numbers or dates.
    network : Network
        The label ``0`` finds its node ``0`` or ``"0"``.
    unit : {"second", "minute", "hour", "day", "week", "month", "year"}, optional
        What dates are counted in; by default days. The fitted rates, and the horizon of a plan
        that uses them, are in this unit too.
    start : date, str or float, optional
        What becomes time 0. For dates it is by default the earliest, whose adopters are then the
        seeds. Numbers by default stay as they are. Times with a zone are compared in UTC.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. It is needed only if no date of the file tells.
    skip_unknown : bool
        Whether to pass over labels that are not nodes, as for a sample of a network.
    columns : two ints or names, optional
        The columns of the node and of the time, counted from 0.
    header, separator, part, encoding, limits : optional
        As for `read_network`.

    Returns
    -------
    dict
        ``{label: time}`` for those who adopted. It also has ``start``, ``unit``, and
        ``time_of(date)``, which turns a date, such as the end of the observation, into a time.

    Raises
    ------
    InputError
        With the line, for an unknown node, two times for one node, or an unclear date.
    """
    if unit is not None:
        singular = unit.removesuffix("s") if isinstance(unit, str) else unit
        unit = checks.choice("unit", singular, dates.UNITS)
    dayfirst = None if dayfirst is None else checks.flag("dayfirst", dayfirst)
    source = Source(path, columns, header, separator, part, encoding, limits)
    table = Keyed(source, nodes_of(network), Value("adoption time", _time_columns, blank=True))
    if not checks.flag("skip_unknown", skip_unknown):
        table.refuse_strangers()

    codes, written = words.distinct(table.cells)
    texts = list(map(unquote, written))
    given = np.array([not _is_never(text) for text in texts])
    _check_not_censored(table, given[codes])
    # Each distinct time is read once, in the order in which the file first has it.
    firsts = np.sort(np.unique(codes, return_index=True)[1][given])
    result, times = Adoptions(), np.full(len(texts), math.inf)
    times[codes[firsts]] = _times(result, table, table.cells[firsts], unit, start, dayfirst)
    rows = np.flatnonzero(table.found >= 0)
    by_node = table.by_node(rows, times[codes[rows]].tolist())
    result.update((node, time) for node, time in by_node.items() if time < math.inf)
    result.name, result.notes, result._people = source.name, tuple(source.notes), network.n_nodes
    result.columns = {
        table.names[k] if table.names else f"column {k}": role
        for k, role in ((table.key, "node"), (table.column or 0, "time"))
    }
    return result


def _is_never(text: str) -> bool:
    return attributes.is_missing(text) or text.lower() in _NEVER


def _time_columns(names: Sequence[str]) -> list[int]:
    times, adoption = (headers.named(names, known, ()) for known in (_TIMES, _ADOPTION))
    return [k for k in times if k in adoption] or times or adoption


def _times(
    clock: Adoptions,
    table: Keyed,
    cells: Cells,
    unit: str | None,
    start: When | None,
    dayfirst: bool | None,
) -> NDArray[np.float64]:
    """Return the times in `cells`, and set the `clock` that they are on."""
    source, texts = table.source, cells.texts()
    numeric = np.array([numerals.is_number(text) for text in texts], dtype=bool)
    moments = None
    if 2 * numeric.sum() < len(texts) and any(
        dates.parse(texts[0], first) for first in (True, False)
    ):
        found, dayfirst = dates.column(texts, dayfirst, lambda k, m: source.error(m, cells.line(k)))
        moments = dates.instants(found)
    zero = None if start is None else _given("start", start, dayfirst)
    clock._dayfirst = dayfirst
    if moments is None and texts:
        values = _numbers(table, cells)
        name = table.names[table.column or 0] if table.names else ""
        dated = bool(unit or isinstance(zero, datetime) or _DATES & set(headers.words(name)))
        moments = None if isinstance(zero, float) else dates.from_numbers(values, serial=dated)
        if moments is None:
            if isinstance(zero, datetime):
                raise source.error("has numbers, and no dates. Give start= as a number, if at all.")
            if zero is None:
                _check_are_times(table, cells, values)
            clock.start, clock.unit = zero or 0.0, unit
            return values - (zero or 0.0)
    if moments is None:  # nobody adopted
        clock.start, clock.unit = (
            zero or 0.0,
            (unit or "day") if isinstance(zero, datetime) else None,
        )
        return np.zeros(0)
    if isinstance(zero, float):
        raise source.error("has dates, so start= must be a date too, such as '2024-01-31'.")
    origin = moments.min() if zero is None else dates.instants([zero])[0]
    clock.start, clock.unit = origin.item(), unit or "day"
    return dates.elapsed(moments, origin, clock.unit)


def _numbers(table: Keyed, cells: Cells) -> NDArray[np.float64]:
    values = numerals.numbers(table.source, cells, table.separator)
    if len(bad := np.flatnonzero(np.isnan(values))):
        raise table.source.error(
            f"has the time {headers.some(cells[bad[:1]].texts())}. Write all times as numbers, or "
            "all as dates such as 2024-01-31, and leave the cell empty for one who never adopted.",
            cells.line(bad[0]),
        )
    return values


def _check_are_times(table: Keyed, cells: Cells, values: NDArray[np.float64]) -> None:
    """Refuse numbers that would give a wrong fit if they were taken for times since the start."""
    low, high = values.min(), values.max()
    if low >= 1000 and low > 2 * (high - low):
        raise table.source.error(
            f"has the earliest time, {low:.15g}, which looks like a year or a spreadsheet's date. "
            f"Say what time 0 is, such as start={low:.15g} or start=0; unit='day' reads a "
            "spreadsheet's day numbers as dates.",
            cells.line(int(values.argmin())),
        )
    name = table.names[table.column or 0] if table.names else ""
    full = not any(_is_never(text) for text in table.cells[:1000].texts())
    everyone = len(table.keys) >= max(len(table.nodes), 4)
    if (
        set(values.tolist()) == {0, 1}
        and full
        and everyone
        and not _TIMES & set(headers.words(name))
    ):
        raise table.source.error(
            "gives every node 0 or 1, which looks like whether it adopted, and not when. Give the "
            "times; if these are times, pass start=0."
        )


def _check_not_censored(table: Keyed, timed: NDArray[np.bool_]) -> None:
    """Survival tables give those who never adopted a time too, and say so in another column."""
    flags = {"event", "status", "censored", "observed", "adopted", "adopter"}
    for k in headers.named(table.names, flags, [table.column or 0]):
        answers = {text.lower() for text in table.grid[timed, k].texts()}
        if table.source.columns is None and answers in (
            {"0", "1"},
            {"true", "false"},
            {"yes", "no"},
        ):
            raise table.source.error(
                f"has times on both sides of the column {headers.some([table.names[k]])}. Empty "
                "the times of those who did not adopt; if all did, name the node and the time in "
                "columns=."
            )


def _given(name: str, when: Any, dayfirst: bool | None) -> datetime | float:
    """Return an argument that is a number or a date."""
    if isinstance(when, date | np.datetime64):
        when = str(when)
    if not isinstance(when, str):
        if isinstance(when, bool) or not isinstance(when, int | float | np.number):
            raise InputError(f"{name} must be a number or a date, not {when!r}.")
        when = str(when)
    try:
        number = float(when)
    except ValueError:
        found, _ = dates.column([when.strip()], dayfirst, lambda _, m: InputError(f"{name} {m}"))
        return found[0]
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number or a date, not {when}.")
    return number
