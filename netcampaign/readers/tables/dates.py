"""Dates and times of day, as people, spreadsheets and programs write them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
from numpy.typing import NDArray

from netcampaign.base.errors import InputError
from netcampaign.network.headers import some
from netcampaign.readers.tables import periods
from netcampaign.readers.tables.spans import SECONDS

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(.+?)(?:,? +(?:at )?|t)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?)?"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th)\b|\bof\b|[-/.,年月日년월일]")
_PART = re.compile(r"\d+|[^\d\s]+")
_SHORT = re.compile(r"\d\d([-/.])\d\d?\1\d\d?(?!\d)")
_ISO = re.compile(r"\d{4}-(\d\d-\d\d|W\d\d)")

#: Makes the error for the text at a position, from a message that goes on from its place.
Fault = Callable[[int, str], InputError]


def parse(text: str, dayfirst: bool) -> datetime | None:
    """Return the moment that `text` names, or None. A period stands for its first day."""
    if (first_day := periods.start(text)) is not None:
        return first_day
    with suppress(ValueError):
        if _ISO.match(text):
            return datetime.fromisoformat(text)
    text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", text[:100]).lower())
    clock = _CLOCK.fullmatch(text)
    try:
        day = _day(clock[1] if clock else text, dayfirst)
        return _at(day, clock) if clock else day
    except (ValueError, OverflowError):
        return None


def _day(text: str, dayfirst: bool) -> datetime:
    if re.match(r"\d\d ?[年년]", text):
        text = _with_century(text)
    parts = _PART.findall(_FILLER.sub(" ", text))
    named = [k for k, part in enumerate(parts) if not part.isdecimal()]
    if named:
        name = parts.pop(named[0])
        months = [k for k, full in enumerate(_MONTHS.split(), 1) if full.startswith(name)]
        if len(name) < 3 or not months:
            raise ValueError(name)
        parts.insert(min(1, len(parts) - 1), str(months[0]))
    if len(parts) == 2 and 4 in map(len, parts) and not re.fullmatch(r"\d+[.,]\d+", text):
        parts = [*sorted(parts, key=len, reverse=True), "1"]
    if len(parts) == 3 and len(parts[0]) == 4:
        return datetime(int(parts[0]), int(parts[1]), int(parts[2]))
    first, second, year = parts
    if len(year) not in (2, 4):
        raise ValueError(year)
    day, month = (first, second) if dayfirst or named else (second, first)
    return datetime(int(year if len(year) == 4 else _with_century(year)), int(month), int(day))


def _with_century(text: str) -> str:
    return ("20" if int(text[:2]) < 69 else "19") + text  # as POSIX has it


def year_first(texts: list[str], said: bool) -> list[str]:
    """Write out years such as that of 24/01/15, if they are `said` to come first."""
    return [_with_century(text) if said and _SHORT.match(text) else text for text in texts]


def _at(day: datetime, clock: re.Match[str]) -> datetime:
    _, hours, minutes, seconds, half, universal, sign, ahead, and_minutes = clock.groups()
    hour = int(hours)
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half == "p")
    moment = day.replace(hour=hour, minute=int(minutes))
    moment += timedelta(seconds=float((seconds or "0").replace(",", ".")))
    if sign:
        offset = int(sign + "1") * timedelta(hours=int(ahead), minutes=int(and_minutes or 0))
        return moment.replace(tzinfo=timezone(offset))
    return moment.replace(tzinfo=UTC) if universal else moment


def column(
    texts: Sequence[str], dayfirst: bool | None, fault: Fault
) -> tuple[list[datetime], bool | None]:
    """Read dates that share one order of day and month. Return them, and that order if it shows."""
    as_days = [parse(text, True) for text in texts]
    as_months = [
        day if _ISO.match(text) else parse(text, False)
        for text, day in zip(texts, as_days, strict=True)
    ]
    telling = [k for k in range(len(texts)) if as_days[k] != as_months[k]]
    if dayfirst is None and telling:
        sure = next((k for k in telling if None in (as_days[k], as_months[k])), None)
        if sure is None or _may_start_with_year([texts[k] for k in telling]):
            raise fault(
                telling[0],
                f"has the date {some([texts[telling[0]]])}, in which the order of day, month and "
                "year is not evident. Say which comes first with dayfirst=True, dayfirst=False or "
                "yearfirst=True, or write dates as 2024-01-31.",
            )
        dayfirst = as_months[sure] is None
    found = as_days if dayfirst else as_months
    if None in found:
        k = found.index(None)
        problem = "is no date that is read" if as_days[k] == as_months[k] else "cannot have the "
        order = "day first" if dayfirst else "month first"
        raise fault(
            k,
            f"has {some([texts[k]])}, which {problem}{order * (k in telling)}. Write all dates in "
            "one form, such as 2024-01-31, and leave the cell empty if there is none.",
        )
    moments = [moment for moment in found if moment]
    _check_alike(texts, moments, telling, fault)
    return moments, dayfirst


def _may_start_with_year(texts: Sequence[str]) -> bool:
    """Say whether dates are like 24-01-31, or lie closer together if their year comes first."""
    early = [parse(_with_century(text), False) if _SHORT.match(text) else None for text in texts]
    if None in early or all(re.match(r"\d\d-\d\d-\d\d", text) for text in texts):
        return None not in early
    late = [parse(text, True) or parse(text, False) for text in texts]
    spans = [np.ptp(instants([m for m in some if m] or [datetime.min])) for some in (early, late)]
    return bool(spans[0] < spans[1])


def _check_alike(
    texts: Sequence[str], moments: Sequence[datetime], telling: Sequence[int], fault: Fault
) -> None:
    zoned = [moment.tzinfo is not None for moment in moments]
    if any(zoned) and not all(zoned):
        k = zoned.index(not zoned[0])
        raise fault(
            k, f"has {some([texts[k]])}, but only some times have a zone. Give all one, or none."
        )
    # A spreadsheet in another locale converts the dates that it can swap, and leaves the others.
    converted = [k for k, text in enumerate(texts) if _ISO.match(text)] if telling else []
    swapped = [k for k in converted if moments[k].day != moments[k].month]
    if swapped and all(moments[k].day <= 12 for k in converted):
        raise fault(
            swapped[0],
            f"has {some([texts[swapped[0]]])} among dates such as {some([texts[telling[0]]])}, so "
            "a spreadsheet may have swapped its day and month. Write all dates in one form.",
        )


def instants(moments: Sequence[datetime]) -> NDArray[np.datetime64]:
    """Return `moments` as an array, those with a time zone in UTC."""
    zero, tick = datetime(1970, 1, 1), timedelta(microseconds=1)
    zoned = zero.replace(tzinfo=UTC)
    ticks = [(moment - (zoned if moment.tzinfo else zero)) // tick for moment in moments]
    return np.array(ticks, dtype="datetime64[us]")


def from_numbers(values: NDArray[np.float64], serial: str | None) -> NDArray[np.datetime64] | None:
    """Return the dates that numbers stand for, or None if they do not look like any.

    They may be 20240131, seconds or milliseconds since 1970, or a spreadsheet's days from the
    date `serial`.
    """
    low, high = values.min(), values.max()
    if low >= 1900_01_01 and high <= 2100_01_01 and not (values % 1).any():
        with suppress(ValueError):
            return instants([datetime.fromisoformat(f"{value:.0f}") for value in values])
    for zero, microseconds, least, most in (
        ("1970-01-01", 1e6, 3e8, 4e9),
        ("1970-01-01", 1e3, 3e11, 4e12),
        *[(serial or "", 864e8, 1e4, 8e4)] * bool(serial),
    ):
        if least <= low and high <= most:
            milliseconds = np.round(values * (microseconds / 1e3)).astype("timedelta64[ms]")
            return np.datetime64(zero, "us") + milliseconds
    return None


_CALENDAR = {"month": 1, "year": 12}
UNITS = (*SECONDS, *_CALENDAR)


def elapsed(when: NDArray[np.datetime64], start: np.datetime64, unit: str) -> NDArray[np.float64]:
    """Return the time from `start` to each of `when`. Months and years are the calendar's."""
    second = np.timedelta64(1, "s")
    seconds = np.asarray((when - start) / second, dtype=np.float64)
    if unit in SECONDS or not len(when):
        return seconds / SECONDS.get(unit, 1)
    month, day, one = start.astype("M8[M]"), start.astype("M8[D]"), np.timedelta64(1, "D")
    away = (when.astype("M8[M]") - month).astype(int)
    counts = np.arange(away.min() - 1, away.max() + 2)
    firsts, lasts = ((month + (counts + k).astype("m8[M]")).astype("M8[D]") for k in (0, 1))
    days = lasts - one  # a month after a month's last day is the next one's last
    if (day + one).astype("M8[M]") == month:
        days = np.minimum(days, firsts + (day - month))
    return np.interp(seconds, (days - day) / second, counts) / _CALENDAR[unit]
