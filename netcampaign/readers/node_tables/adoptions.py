"""A table of who adopted when, in numbers or in dates."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from datetime import datetime
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.network import headers, labels
from netcampaign.network.edges import counted
from netcampaign.network.network import Network
from netcampaign.readers.files.limits import Limits
from netcampaign.readers.node_tables.clock import Notation, When, counting_spans, read_times
from netcampaign.readers.node_tables.keyed import Keyed, keyed
from netcampaign.readers.node_tables.unknown import unknown_rows, watched_until
from netcampaign.readers.roles import adoptions as roles
from netcampaign.readers.roles import labelled_times
from netcampaign.readers.roles.coding import as_written
from netcampaign.readers.roles.columns import Columns, Flags
from netcampaign.readers.roles.nodes import Value
from netcampaign.readers.source import Source, Tabular
from netcampaign.readers.tables import attributes, dates, numerals

_NEVER = {"never", "nat", "inf", "+inf", "infinity"}
_FIRST = "first"  # as `start`: each cascade begins with its own first adoption
_NO_DATES = np.array(
    ["1899-12-30", "1899-12-31", "1900-01-01", "1970-01-01", "9999-12-31"], "M8[us]"
)


class Adoptions(dict[Hashable, float]):
    """The time at which each node adopted, as ``{label: time}``, and the clock of those times.

    Attributes
    ----------
    start : datetime or float
        What time 0 is: a date if the file has dates, and otherwise a number.
    unit : str or None
        The unit of the times, if the file has dates or it was given.
    until : float or None
        The end of the observation, if the table gives those who did not adopt a time too.
    watched : mapping from label to float
        Until when some who have no time of adoption were watched. It is 0 if their outcome is
        unknown, and less than `until` if they dropped out.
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
    watched: Mapping[Hashable, float] = MappingProxyType({})
    name: str = ""
    columns: Mapping[str, str] = MappingProxyType({})
    notes: tuple[str, ...] = ()
    _people: int = 0
    _notation: Notation = Notation()
    _file: str = ""
    _earliest_start: float | None = None  # among the file's cascades, if each has its own

    def info(self) -> dict[str, Any]:
        """Return the attributes and the counts of people, in a dictionary fit for JSON."""
        unknown = sum(time <= 0 for time in self.watched.values())
        dropouts = sum(0 < time < (self.until or 0) for time in self.watched.values())
        return {
            "file": self._file,
            "name": self.name,
            "columns": dict(self.columns),
            "people": self._people,
            "adopters": len(self),
            "seeds": sum(time <= 0 for time in self.values()),
            "non_adopters": self._people - len(self) - unknown - dropouts,
            "unknown": unknown,
            "dropouts": dropouts,
            "start": self.start if isinstance(self.start, float) else self.start.isoformat(),
            "unit": self.unit,
            "until": self.until,
            "notes": list(self.notes),
        }

    def describe(self) -> str:
        """Say in one line which columns were read, and how many people adopted."""
        return described([self])

    def time_of(self, when: When, name: str = "until") -> float:
        """Return a time that is written as the file's own are, as a time on this clock.

        If the file has dates, a number that is no date is a time already. `name` stands for `when`
        in error messages.
        """
        given = self._notation.read(name, when)
        if isinstance(given, float):
            # A number before every cascade's start can only be a length of time.
            is_length = self._earliest_start is not None and given < self._earliest_start
            return given - self.start if isinstance(self.start, float) and not is_length else given
        if isinstance(self.start, float) or self.unit is None:
            raise InputError(f"{name} is a date, but the adoptions are numbers. Give a number.")
        time = float(dates.elapsed(np.array([given]), np.datetime64(self.start), self.unit)[0])
        # 20,000 minutes are not the day number of a date in 1954.
        counts = time < 0 and numerals.is_number(str(when)) and float(str(when)) < 1e5
        return float(str(when)) if counts else time

    def end_of(self, until: When | None) -> float | None:
        """Return `fit`'s ``until`` on this clock. A number that can be on it already stays."""
        if until is None:
            return self.until
        one_clock = self._earliest_start is None and isinstance(self.start, float)
        if isinstance(until, int | float | np.number) and one_clock:
            assert isinstance(self.start, float)
            far = self.start > max(self.values(), default=0)
            return until - self.start if far and until > self.start else until
        end = self.time_of(until)
        if end <= 0:
            raise InputError(
                f"until={until} is not after the start of {self.name}, at {self._start_text}. Give "
                "a later until, written like the file's times, or leave that cascade out."
            )
        return end

    @property
    def _start_text(self) -> str:
        return f"{self.start:.15g}" if isinstance(self.start, float) else str(self.start)


def described(cascades: Sequence[Adoptions]) -> str:
    """Say in one line which columns of a file were read, and how its cascades ended in all."""
    first, facts = cascades[0], [one.info() for one in cascades]
    adopters, seeds, others, unknown, dropouts = (
        sum(one[key] for one in facts)
        for key in ("adopters", "seeds", "non_adopters", "unknown", "dropouts")
    )
    name, people = first.name, f"Of {first._people:,} people"
    if len(cascades) > 1:
        name, people = first._file, f"In {len(cascades):,} cascades among {first._people:,} people"
    text = (
        f"{name}: {headers.described(first.columns)}. {people}, {adopters:,} adopted "
        f"({seeds:,} by time 0) and {others:,} did not."
    )
    if dropouts:
        text += f" {dropouts:,} dropped out."
    if unknown:
        text += f" The outcome of {unknown:,} is unknown."
    if len({one.start for one in cascades}) > 1:
        text += " Each cascade's time 0 is its first adoption."
    return text


def read_adoptions(
    path: Tabular,
    network: Network,
    *,
    unit: str | None = None,
    start: When | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool = False,
    event: int | str | tuple[int | str, Any] | None = None,
    never: Any = None,
    unknown: Any = None,
    unlisted: str | None = None,
    cascade: int | str | None = None,
    ids_within: int | str | None = None,
    skip_unknown: bool = False,
    columns: Sequence[int | str] | None = None,
    header: bool | None = None,
    separator: str | None = None,
    part: int | str | None = None,
    encoding: str | None = None,
    limits: Limits | None = None,
) -> Any:
    """Read a table with a node and the time at which it adopted in each row.

    A node never adopted if it has no row, or its time is empty or NA. Those with a time of 0 or
    less were the seeds. The outcome is unknown for those whom a survey only named, unless they have
    a row.

    Parameters
    ----------
    path : str, path or data frame
        Any table that `read_network` reads. The times are numbers or dates.
    network : Network
        The label ``0`` finds its node ``0`` or ``"0"``.
    unit : {"second", "minute", "hour", "day", "week", "month", "year"}, optional
        What dates are counted in, by default days; or what plain numbers count. The fitted rates,
        and the horizon of a plan that uses them, are in this unit too.
    start : date, str or float, optional
        What becomes time 0. For dates it is by default the earliest, whose adopters are then the
        seeds. Numbers by default stay as they are. Without a zone, it is in the file's.
        ``"first"`` starts each cascade with its own first adoption.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. It is needed only if no date of the file tells.
    yearfirst : bool
        Whether 24/01/15 is in 2024.
    event : column, or (column, value), optional
        The column that says who did adopt, where the others have a time too; and the value that
        means so, if it is no plain yes. False ignores all such columns.
    never : number or str, or a list of them, optional
        A code in the column of times for those who did not adopt. False says that there is none.
    unknown : number or str, or a list of them, optional
        A code in the column of times for those whose outcome is unknown.
    unlisted : {"never", "unknown"}, optional
        The outcome of every node that has no row.
    cascade : int or str, optional
        The column that names each row's cascade, in a table of several. False joins them.
    skip_unknown : bool
        Whether to pass over labels that are not nodes, as for a sample of a network.
    columns : two ints or names, optional
        The columns of the node and of the time, counted from 0.
    ids_within, header, separator, part, encoding, limits : optional
        As for `read_network`.

    Returns
    -------
    dict, or with `cascade` a list of them
        ``{label: time}`` for those who adopted. It also has ``start``, ``unit``, and
        ``time_of(date)``, which turns a date, such as the end of the observation, into a time.
        ``describe()`` and ``notes`` say what was read.

    Warns
    -----
    UserWarning
        If a column or a code that was not used could change the meaning.

    Raises
    ------
    InputError
        With the line, for an unknown node, two times for one node, or an unclear date.
    """
    if unit is not None:
        singular = unit.removesuffix("s") if isinstance(unit, str) else unit
        unit = checks.choice("unit", singular, dates.UNITS)
    if unlisted is not None:
        checks.choice("unlisted", unlisted, ("never", "unknown"))
    own_clocks = isinstance(start, str) and start.lower() == _FIRST
    start = None if own_clocks else start
    dayfirst = None if dayfirst is None else checks.flag("dayfirst", dayfirst)
    notation = Notation(dayfirst=dayfirst, yearfirst=checks.flag("yearfirst", yearfirst))
    if isinstance(event, tuple) and len(event) != 2:
        raise InputError(f"event must be a column, or a column and a value, not {event!r}.")
    source = Source(path, columns, header, separator, part, encoding, limits, ids_within=ids_within)
    options = {"event": event[0] if isinstance(event, tuple) else event, "cascade": cascade}

    def times_among(found: Columns) -> list[int]:
        for option, column in options.items():
            found.given(option, column, option)
        return roles.time_columns(found)

    table = keyed(source, network, Value("time", times_among, blank=True))
    if not checks.flag("skip_unknown", skip_unknown):
        table.refuse_strangers()
    assert table.column is not None
    roles.second_times(table.columns, table.key, table.column)
    split, hint = roles.cascade(table.columns, cascade, table.found)
    labelled = labelled_times.read(table.columns, table.column, start, never, unknown)
    never, unknown = (as_written(table.columns, table.column, code) for code in (never, unknown))
    untold = labelled | unknown_rows(table, unknown, never)
    notation = counting_spans(table.columns, table.column, notation, unit, [never, unknown])
    timed, times, notation = _times(table, notation, never, untold, unit, start)
    last = timed & (times == times[timed].max()) if timed.any() else timed
    unit = unit or notation.unit
    settled = (never is not None and never is not False) or not (timed | untold).all()
    adopted = roles.event(table.columns, event, last, timed, settled=settled)
    censored = timed & (False if adopted is None else ~adopted)
    untold |= roles.undated(table.columns, adopted, timed | untold)
    if not notation.dated and timed.any():
        if start is None and not (own_clocks or notation.spans):
            _check_are_times(table, timed, times, several=split is not None or bool(hint))
        if never is None and not table.columns.declared[table.column].labels:
            complete = (timed & ~censored).sum() >= 0.9 * network.n_nodes
            roles.codes_for_never(table.columns, times[timed & ~censored], complete)
    table.columns.note_the_rest()

    zero = None if start is None else notation.read("start", start)
    if zero is not None and isinstance(zero, float) == notation.dated:
        raise source.error(
            "has dates, so start= must be a date too, such as '2024-01-31'."
            if notation.dated
            else "has numbers, and no dates. Give start= as a number, if at all."
        )
    group, names = table.columns.groups(split) if split is not None else (0 * table.found, [""])
    cascades = []
    for m in labels.order(names):
        one, mine = Adoptions(), group == m
        one.name = source.name + f" ({names[m]})" * (split is not None)
        one.unit, one._notation, one._people = unit, notation, network.n_nodes
        one._file = source.name
        origin = zero
        if zero is None and (own_clocks or notation.dated):
            origin = _first_time(times, mine & timed, censored)
        elapsed = _on_the_clock(one, times, mine & timed, origin)
        nodes = mine & (table.found >= 0)
        rows = np.flatnonzero(nodes & ~censored & ~untold & (timed | (adopted is None)))
        if _is_panel(table, mine, censored):
            rows = rows[np.argsort(elapsed[rows], kind="stable")]
            rows = rows[np.unique(table.found[rows], return_index=True)[1]]
        by_node = table.by_node(rows, elapsed[rows].tolist(), hint)
        one.update((node, time) for node, time in by_node.items() if time < math.inf)
        if (mine & censored & ~np.isin(table.found, table.found[rows])).any():
            one.until = float(elapsed[mine & timed].max())
        last_seen = np.where(censored, elapsed, np.where(untold, 0, math.inf))
        has_adopted = timed & ~censored
        one.watched = watched_until(table, network, nodes, has_adopted, last_seen, unlisted)
        cascades.append(one)
    if own_clocks and not notation.dated:
        earliest = float(times[timed].min()) if timed.any() else 0.0
        for one in cascades:
            one._earliest_start = earliest
    elif zero is not None or not notation.dated:
        _doubt_one_clock(source, cascades)
    for one in cascades:
        one.columns, one.notes = table.columns.described, tuple(dict.fromkeys(source.notes))
    return cascades if split is not None else cascades[0]


def _doubt_one_clock(source: Source, cascades: Sequence[Adoptions]) -> None:
    """Warn if cascades on one clock wait longer for their first adoption than they then run."""
    spans = np.array([(min(one.values()), max(one.values())) for one in cascades if one])
    if len(spans) < 2:
        return
    firsts, lasts = spans.T
    if (firsts - max(firsts.min(), 0)).sum() > (lasts - firsts).sum() > 0:
        source.doubt(
            f"has cascades that begin up to {np.ptp(firsts):g} apart, on one clock. The wait "
            "counts as time in which nobody adopted, which lowers the spontaneous rate. Unless all "
            f"were on offer from time 0, pass start={_FIRST!r}."
        )


def _times(
    table: Keyed,
    notation: Notation,
    never: Any,
    unknown: Flags,
    unit: str | None,
    start: When | None,
) -> tuple[Flags, NDArray[Any], Notation]:
    """Return which rows have a time, each row's time, and how they are written."""
    columns, k = table.columns, table.column or 0
    codes, texts = columns.values(k)
    given = np.array([not (attributes.is_missing(t) or t.lower() in _NEVER) for t in texts])
    given[codes[unknown]] = False
    if never is not None and never is not False:
        coded = roles.matching(texts, never)
        given &= ~coded
        rows = counted(int(coded[codes].sum()), "row")
        table.source.notes.append(f"Took {never!r} for never, in {rows}.")
    # Each distinct time is read once, in the order in which the file first has it.
    firsts = np.sort(np.unique(codes, return_index=True)[1][given])
    told: dict[str, Any] = {"name": str(columns.name(k)), "unit": unit, "start": start}
    found, notation = read_times(
        table.source, table.cells[firsts], table.separator, notation, **told
    )
    if notation.dated and never is None and len(found) > 1:
        for row in firsts[np.isin(found, _NO_DATES)][:1]:
            text = repr(texts[codes[row]])
            table.source.doubt(
                f"has the date {text}. If it stands for never, pass never={text}; "
                "if not, never=False."
            )
    times = np.zeros(len(texts), found.dtype)
    times[codes[firsts]] = found
    return given[codes], times[codes], notation


def _first_time(times: NDArray[Any], timed: Flags, censored: Flags) -> Any:
    """Return the earliest adoption; if there is none the earliest time, or else None."""
    for rows in (timed & ~censored, timed):
        if rows.any():
            return times[rows].min()
    return None


def _on_the_clock(
    clock: Adoptions, times: NDArray[Any], timed: Flags, origin: Any
) -> NDArray[np.float64]:
    """Set time 0 of the `clock`, and return each row's time on it: infinite unless `timed`."""
    elapsed = np.full(len(times), math.inf)
    if not clock._notation.dated:
        clock.start = float(origin or 0.0)
        elapsed[timed] = times[timed] - clock.start
    elif origin is not None:
        clock.start, clock.unit = origin.astype("M8[us]").item(), clock.unit or "day"
        if timed.any():
            elapsed[timed] = dates.elapsed(times[timed], origin, clock.unit)
    return elapsed


def _is_panel(table: Keyed, rows: Flags, censored: Flags) -> bool:
    """Say whether people have a row for each period, in which the first yes is their adoption."""
    open_ = table.found[rows & censored & (table.found >= 0)]
    return len(np.unique(open_)) < len(open_) and not table.repeats()


def _check_are_times(table: Keyed, timed: Flags, times: NDArray[Any], *, several: bool) -> None:
    """Refuse numbers that would give a wrong fit if they were taken for times since the start."""
    low, high = times[timed].min(), times[timed].max()
    if low >= 1000 and low > 2 * (high - low):
        remedy = f"Say what time 0 is, such as start={low:.15g}"
        if several:
            remedy = f"Pass start={_FIRST!r}, which begins each cascade with its own first adoption"
        if dates.from_numbers(np.array([low, high]), table.source.day_zero) is not None:
            remedy += "; or pass unit='day', which reads such numbers of days as dates"
        raise table.source.error(
            f"has the earliest time, {low:.15g}, which looks like a year or a spreadsheet's date. "
            f"{remedy}. If the times do count from 0, pass start=0.",
            table.keys.line(int(np.argmax(timed & (times == low)))),
        )
    named = table.column in headers.named(table.names, roles.TIMES, ())
    everyone = timed.all() and len(timed) >= max(len(table.nodes), 4)
    if set(times.tolist()) == {0, 1} and everyone and not named:
        raise table.source.error(
            "gives every node 0 or 1, which looks like whether it adopted, and not when. Give the "
            "times; if these are times, pass start=0."
        )
