"""The times of a table, in numbers or in dates, and other times read in the same way."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netcampaign.base.errors import InputError
from netcampaign.network import headers
from netcampaign.readers.declared.spelling import text_of
from netcampaign.readers.files.file import SPREADSHEET_ZERO
from netcampaign.readers.roles.adoptions import matching
from netcampaign.readers.roles.columns import Columns
from netcampaign.readers.source import Source
from netcampaign.readers.tables import dates, numerals, periods, spans
from netcampaign.readers.tables.cells import Cells

_CENTURY = 36525  # days
When = float | str | date | np.datetime64 | timedelta
_WEEKS = {"week", "wk", "yearweek", "epiweek"}
_DATES = {"date", "datetime", "timestamp", "datum", "fecha", "on"}


@dataclass(frozen=True)
class Notation:
    """How a file writes its times.

    Attributes
    ----------
    dated : bool
    dayfirst, yearfirst : bool or None
    serial : str or None
        Day 0 of a spreadsheet's day numbers, if the dates are written so.
    zones : tuple of datetime, or None
        Moments that show the file's offsets from UTC: none if it gives no zone. It is None for
        dates that are written as numbers.
    period : str or None
        What the last digits count, if the dates are numbers such as 202011.
    spans : bool
        The times are spans, such as "3 days".
    unit : str or None
        The unit that those two suggest.
    """

    dated: bool = False
    dayfirst: bool | None = None
    yearfirst: bool = False
    serial: str | None = None
    zones: tuple[datetime, ...] | None = None
    period: str | None = None
    spans: bool = False
    unit: str | None = None

    def read(self, name: str, when: Any) -> np.datetime64 | float:
        """Return an option as a date, or as a number that is none."""
        span = spans.seconds(text_of(when)) if self.spans else None
        if span is not None:
            return span / spans.length(self.unit or "day")
        if isinstance(when, bool) or not isinstance(
            when, str | int | float | np.number | date | np.datetime64
        ):
            raise InputError(f"{name} must be a number or a date, not {when!r}.")
        try:
            number = float(str(when))
        except ValueError:
            texts = dates.year_first([str(when).strip()], self.yearfirst)
            (moment,), _ = dates.column(
                texts, self.dayfirst, lambda _, m: InputError(f"{name} {m}")
            )
            return dates.instants([self._zoned(name, moment)])[0]
        if not math.isfinite(number):
            raise InputError(f"{name} must be a finite number or a date, not {when}.")
        found = dates.from_numbers(np.array([number]), self.serial) if self.dated else None
        if self.period and (firsts := periods.from_numbers([number], self.period)):
            found = dates.instants(firsts)
        return number if found is None else found[0]

    def _zoned(self, name: str, moment: datetime) -> datetime:
        """A date with no zone is in the file's own."""
        if self.zones == () and moment.tzinfo:
            raise InputError(
                f"{name} has a time zone, but the file's dates have none. Leave it out."
            )
        if moment.tzinfo or not self.zones:
            return moment
        near = min(self.zones, key=lambda other: abs(other.replace(tzinfo=None) - moment))
        return moment.replace(tzinfo=near.tzinfo)


def counting_spans(
    columns: Columns, k: int, given: Notation, unit: str | None, codes: Sequence[Any]
) -> Notation:
    """Rewrite spans of time as numbers of `unit`, by default their own. Some are mere `codes`."""
    declared, texts = columns.declared[k].unit, columns.values(k)[1]
    coded = matching(texts, codes[0]) | matching(texts, codes[1])
    written = {text: f"{text} {declared}" if declared else text for text in compress(texts, ~coded)}
    lengths = {text: s for text in written if (s := spans.seconds(written[text])) is not None}
    if not lengths or any(numerals.is_number(text) for text in written if text not in lengths):
        return given
    unit = unit or spans.common_unit([written[text] for text in lengths])
    columns.rewrite({k: {text: f"{s / spans.length(unit):.15g}" for text, s in lengths.items()}})
    return replace(given, spans=True, unit=unit)


def _period(values: NDArray[Any], name: str, unit: str | None) -> str | None:
    """Return what the last digits of numbers such as 202011 count, if they are such."""
    if unit in ("second", "minute", "hour"):
        return None
    said = {*headers.words(name)}
    across_years = len(np.unique(values // 100)) > 1
    likely = {
        "month": not said & _WEEKS,
        "week": bool(said & _WEEKS) or unit == "week" or across_years,
        "quarter": bool(said & {"quarter", "qtr"}),
    }
    return next((p for p in likely if likely[p] and periods.from_numbers(values, p)), None)


def read_times(
    source: Source,
    cells: Cells,
    separator: str,
    given: Notation,
    *,
    name: str,
    unit: Any,
    start: Any,
) -> tuple[NDArray[Any], Notation]:
    """Return the times in `cells`, as numbers or as dates in UTC, and how they are written.

    The column's `name`, or the options `unit` and `start`, can show that numbers are days.
    """
    texts = dates.year_first(cells.texts(), given.yearfirst)
    zero = None if start is None else given.read("start", start)
    if not texts:
        return np.zeros(0), replace(given, dated=isinstance(zero, np.datetime64))
    numeric = sum(map(numerals.is_number, texts))
    if 2 * numeric < len(texts) and any(dates.parse(texts[0], first) for first in (True, False)):
        found, first = dates.column(
            texts, given.dayfirst, lambda k, m: source.error(m, cells.line(k))
        )
        zoned = sorted(moment for moment in found if moment.tzinfo)
        offsets = [None, *(moment.utcoffset() for moment in zoned), None]
        zones = tuple(m for k, m in enumerate(zoned) if len(set(offsets[k : k + 3])) > 1)
        return dates.instants(found), replace(given, dated=True, dayfirst=first, zones=zones)
    values = numerals.numbers(source, cells, separator)
    if len(bad := np.flatnonzero(np.isnan(values))):
        text = headers.some(cells[bad[:1]].texts())
        raise source.error(
            f"has the time {text}. Write all times as numbers, or all as dates such as 2024-01-31. "
            f"If it stands for no adoption, pass never={text}; for no answer, unknown={text}.",
            cells.line(bad[0]),
        )
    if given.spans:
        return values, given
    period = _period(values, name, unit)
    if period and (not isinstance(zero, float) or periods.from_numbers([zero], period)):
        source.notes.append(f"Took numbers such as {values[0]:.0f} for a year and its {period}.")
        own = "week" if period == "week" else "month"
        firsts = dates.instants(periods.from_numbers(values, period))
        return firsts, replace(given, dated=True, period=period, unit=own)
    # From a number on, seconds and day numbers are times as they stand, but 20240131 is not.
    if isinstance(zero, float) and not (unit or 1900_01_01 <= zero <= 2100_01_01):
        return values, given
    expected = unit or isinstance(zero, np.datetime64) or _DATES & set(headers.words(name))
    serial = source.day_zero if expected else None
    if serial and source.is_frame and values.max() >= _CENTURY:
        serial = SPREADSHEET_ZERO  # as the program's own days, they would lie after 2059
    if (moments := dates.from_numbers(values, serial)) is None:
        return values, given
    serial = serial if values.max() < 1e5 else None
    if serial:
        source.notes.append(f"Took the numbers in {name!r} for days since {serial}.")
    return moments, replace(given, dated=True, serial=serial)
