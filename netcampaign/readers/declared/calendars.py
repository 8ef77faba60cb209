"""The numbers as which Stata, SPSS and SAS store times, made dates by their display formats."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from math import floor
from typing import Any

from netcampaign.readers.declared.frame import Column, as_list, is_gap

_STATA_AND_SAS_ZERO = datetime(1960, 1, 1)
_SPSS_ZERO = datetime(1582, 10, 14)
_DAY = 86400  # seconds

# The years whose January or July began after a leap second.
_LEAP_JANUARIES = (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
_LEAP_JULYS = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_LEAPS = sorted(
    [datetime(year, 1, 1) for year in _LEAP_JANUARIES]
    + [datetime(year, 7, 1) for year in _LEAP_JULYS]
)
_LEAP_COUNTS = [(day - _STATA_AND_SAS_ZERO).total_seconds() + k for k, day in enumerate(_LEAPS, 1)]

_SPSS_DATE = re.compile(r"([AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS)[\d.]*")
_SPSS_SPAN = re.compile(r"[MD]?TIME[\d.]*")
_SAS_MOMENT = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]|([BE]|IS)8601(D[NTXZ]|LX)|NLDATM")
_SAS_SPAN = re.compile(r"TIME|TOD|HHMM|HOUR|MMSS|([BE]|IS)8601(T[MXZ]|LZ)|NLTIM")
_SAS_DATE = re.compile(
    r"DATE|DAY|DDMMYY|MMDDYY|MMYY|MON(YY|TH|NAME)|YY(MM|MON|Q|WEEK)|YEAR|QTR|JUL(IAN|DAY)|DOWNAME"
    r"|WEEK|WORDDAT|([BE]|IS)8601DA|NLDATE|EURDF(D[DEN]|M[NY]|W)"
)

Convert = Callable[[float], Any]


def counting(zero: datetime, seconds: float) -> Convert:
    """Return what turns a count of steps of so many `seconds` since `zero` into a moment."""
    return lambda count: zero + timedelta(seconds=count * seconds)


def month_of(months: float) -> datetime:
    """Return the first day of the month that lies so many `months` after the start of year 0."""
    year, month = divmod(floor(months), 12)
    return datetime(year, month + 1, 1)


def _stata_week(weeks: float) -> datetime:
    """Stata's years have 52 weeks, of which the last is longer."""
    years, week = divmod(floor(weeks), 52)
    return datetime(1960 + years, 1, 1) + timedelta(weeks=week)


def _without_leap_seconds(milliseconds: float) -> datetime:
    seconds = milliseconds / 1000
    return _STATA_AND_SAS_ZERO + timedelta(seconds=seconds - bisect_right(_LEAP_COUNTS, seconds))


_STATA_MOMENTS: dict[str, Convert] = {
    "c": counting(_STATA_AND_SAS_ZERO, 1e-3),
    "C": _without_leap_seconds,
    "d": counting(_STATA_AND_SAS_ZERO, _DAY),
}
_STATA_PERIODS: dict[str, Convert] = {
    "w": _stata_week,
    "m": lambda months: month_of(12 * 1960 + months),
    "q": lambda quarters: month_of(12 * 1960 + 3 * floor(quarters)),
    "h": lambda halves: month_of(12 * 1960 + 6 * floor(halves)),
    "y": lambda year: month_of(12 * floor(year)),
}


def converted(column: Column, convert: Convert, *, periods: bool = False) -> Column:
    """Return the column with a time for each number. One that is no date stays, to be refused."""

    def time_of(number: Any) -> Any:
        try:
            return convert(number)
        except (OverflowError, TypeError, ValueError):
            return number

    numbers = as_list(column.values)
    # A labelled number among dates is a code, such as -9 for "refused".
    codes = {*column.labels, *column.missing}
    times = [n if is_gap(n) or n in codes else time_of(n) for n in numbers]
    return replace(column, values=times, single=False, periods=numbers if periods else None)


def stata(column: Column, format: str) -> Column:
    """Apply a format such as %td or %tmCCYY-NN. The letter after %t says what is counted."""
    found = re.match(r"%-?(?:t(.)|d)", format)
    letter = (found[1] or "d") if found else ""
    if letter in _STATA_MOMENTS:
        return converted(column, _STATA_MOMENTS[letter])
    if letter in _STATA_PERIODS:
        return converted(column, _STATA_PERIODS[letter], periods=True)
    return column


def spss(column: Column, format: str) -> Column:
    """Apply a format such as MOYR8. All of SPSS's times are seconds."""
    if _SPSS_DATE.fullmatch(format):
        return converted(column, counting(_SPSS_ZERO, 1))
    return converted(column, _span) if _SPSS_SPAN.fullmatch(format) else column


def sas(column: Column, format: str) -> Column:
    """Apply a format such as YYMMDD10. SAS counts dates in days, and other times in seconds."""
    format = format.upper()
    if _SAS_MOMENT.match(format):
        return converted(column, counting(_STATA_AND_SAS_ZERO, 1))
    if _SAS_DATE.match(format):
        return converted(column, counting(_STATA_AND_SAS_ZERO, _DAY))
    return converted(column, _span) if _SAS_SPAN.match(format) else column


def _span(seconds: float) -> timedelta:
    return timedelta(seconds=seconds)
