"""Weeks, months, quarters and halves of a year, as statistics programs write them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta

_YEAR_FIRST = re.compile(r"(?P<year>[12]\d{3})[- ]?(?P<letter>[wmqh])(?P<number>\d\d?)")
_YEAR_LAST = re.compile(r"(?P<number>\d\d?) ?(?P<letter>wk|q) ?(?P<year>[12]\d{3})")
_LETTER_FIRST = re.compile(r"(?P<letter>[qh])(?P<number>\d)[- /](?P<year>[12]\d{3})")
_RANGE = re.compile(r"(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d")  # a week of pandas
_MONTHS = {"m": 1, "q": 3, "h": 6}
_YEARS = range(1900, 2101)


def start(text: str) -> datetime | None:
    """Return the first day of a period such as 2021m3, 2021Q1 or 40 WK 1978, or else None."""
    with suppress(ValueError):
        if found := _RANGE.fullmatch(text):
            return datetime.fromisoformat(found[1])
        lower = text.lower()
        found = _YEAR_FIRST.fullmatch(lower) or _YEAR_LAST.fullmatch(lower)
        if (found := found or _LETTER_FIRST.fullmatch(lower)) is None:
            return None
        year, letter, number = int(found["year"]), found["letter"], int(found["number"])
        if letter in _MONTHS:
            return datetime(year, 1 + _MONTHS[letter] * (number - 1), 1)
        if letter == "w" and "W" in text:  # ISO's
            return datetime.fromisocalendar(year, number, 1)
        if 1 <= number <= 53:  # Stata's and SPSS's weeks count from 1 January
            return datetime(year, 1, 1) + timedelta(weeks=number - 1)
    return None


def from_numbers(values: Iterable[float], period: str) -> list[datetime]:
    """Return the first days of numbers such as 202011, or none unless all are such a `period`.

    That is "month", "week" as ISO counts it, or "quarter", which has one digit.
    """
    found = []
    for value in values:
        year, number = divmod(int(value), 10 if period == "quarter" else 100)
        letter = "W" if period == "week" else period[0]
        day = start(f"{year}{letter}{number}") if year in _YEARS and value % 1 == 0 else None
        if day is None:
            return []
        found.append(day)
    return found
