"""Spans of time, as pandas, Python and R write them: 3 days, 2 weeks, 1 days 04:30:00."""

from __future__ import annotations

import re
from collections.abc import Sequence

SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 7 * 86400}
_YEAR = 365.2425 * 86400  # a span has no place in the calendar, so its years are mean ones
_LENGTHS = SECONDS | {"month": _YEAR / 12, "year": _YEAR}
_SHORT = {"sec": "second", "min": "minute"}
_SPAN = re.compile(
    rf"(?:(?P<count>-?\d+(?:\.\d+)?(?:e[-+]\d+)?) (?P<unit>{'|'.join([*_LENGTHS, *_SHORT])})s?)?"
    r"(?:(?:^|,? \+?)(?P<hours>\d{1,6}):(?P<minutes>\d\d):(?P<seconds>\d\d(?:\.\d+)?))?"
)


def length(unit: str) -> float:
    """Return the seconds in a unit."""
    return _LENGTHS[_SHORT.get(unit, unit)]


def seconds(text: str) -> float | None:
    """Return the seconds in a span, or None if `text` is none."""
    if not text or (found := _SPAN.fullmatch(text.lower())) is None:
        return None
    total = float(found["count"]) * length(found["unit"]) if found["unit"] else 0.0
    if found["hours"]:
        total += 3600 * int(found["hours"]) + 60 * int(found["minutes"]) + float(found["seconds"])
    return total


def common_unit(texts: Sequence[str]) -> str:
    """Return the unit in which all spans are written, or else the day."""
    units = {found["unit"] for text in texts if (found := _SPAN.fullmatch(text.lower()))}
    unit = (units.pop() if len(units) == 1 else None) or "day"
    return _SHORT.get(unit, unit)
