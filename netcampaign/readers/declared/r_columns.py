"""R's vectors as typed columns, by their classes and by the attributes that haven gives them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from netcampaign.readers.declared import calendars
from netcampaign.readers.declared.frame import Column, as_list, declared_missing
from netcampaign.readers.declared.r_objects import RObject

_UNITS = {"secs": "second", "mins": "minute", "hours": "hour", "days": "day", "weeks": "week"}
_FORMATS = {
    "format.stata": calendars.stata,
    "format.spss": calendars.spss,
    "format.sas": calendars.sas,
}


def column(name: str, vector: RObject) -> Column:
    """Return a vector, or a list with a vector for each row."""
    classes = vector.classes
    if "POSIXlt" in classes:
        return Column(name, _broken_down_times(vector))
    if not vector.is_vector:
        return Column(name, [cell(item) for _, item in vector.items()])
    found = Column(name, vector.values())
    if "factor" in classes:
        levels = dict(enumerate(vector.attribute("levels"), 1))
        return Column(name, [levels.get(code) for code in as_list(found.values)])
    if "integer64" in classes:  # the bits of integers, in a vector of doubles
        integers = found.values.view(np.int64)
        return Column(name, np.ma.masked_equal(integers, np.iinfo(np.int64).min).tolist())
    if "Date" in classes:
        return calendars.converted(found, calendars.counting(datetime(1970, 1, 1), 86400))
    if "POSIXct" in classes:
        since, zone = calendars.counting(datetime(1970, 1, 1, tzinfo=UTC), 1), _zone(vector)
        return calendars.converted(found, lambda seconds: since(seconds).astimezone(zone))
    if classes & {"yearmon", "yearqtr"}:
        return calendars.converted(found, lambda year: calendars.month_of(round(12 * year)))
    if "difftime" in classes:
        return replace(found, unit=_UNITS[vector.attribute("units")[0]])
    return _as_haven_declares(found, vector)


def cell(item: RObject) -> Any:
    """Return an element of a list: one value, a list of several, or None."""
    values = as_list(column("", item).values) if item.is_vector else []
    return values if len(values) > 1 else next(iter(values), None)


def _as_haven_declares(found: Column, vector: RObject) -> Column:
    ranges = [(code, code) for code in vector.attribute("na_values")]
    if ends := vector.attribute("na_range"):
        ranges.append((ends[0], ends[1]))
    found = replace(found, missing=declared_missing(found.values, ranges))
    labels = vector.attributes.get("labels")
    if labels is not None and labels.is_vector and (names := labels.attribute("names")):
        values = _with_tags(found.values)
        tags = {value for value in values if vector.kind == "REAL" and isinstance(value, str)}
        named = dict(zip(_with_tags(labels.values()), names, strict=True))
        found = replace(found, values=values, labels=named, missing={*found.missing, *tags})
    for attribute, calendar in _FORMATS.items():
        for format in vector.attribute(attribute):
            found = calendar(found, format)
    return found


def _with_tags(values: Any) -> list[Any]:
    """haven keeps Stata's .a to .z as NaN with the letter in its fifth byte. Return the letters."""
    found = as_list(values)
    if isinstance(values, np.ndarray) and values.dtype == np.float64:
        tags = (values.view(np.uint64) >> np.uint64(32)).astype(np.uint8)
        for k in np.flatnonzero(np.isnan(values) & (tags > 0)):
            found[k] = chr(tags[k])
    return found


def _zone(vector: RObject) -> tzinfo:
    """With no zone R shows a time in the reader's own, which the file cannot know."""
    with suppress(LookupError, OSError, ValueError):
        return ZoneInfo(vector.attribute("tzone")[0])
    return UTC


def _broken_down_times(vector: RObject) -> list[datetime | None]:
    fields = dict(vector.items())
    parts = [fields[name].as_list() for name in ("year", "mon", "mday", "hour", "min", "sec")]
    return [
        None if year is None else datetime(1900 + year, month + 1, day, hour, minute, int(second))
        for year, month, day, hour, minute, second in zip(*parts, strict=True)
    ]
