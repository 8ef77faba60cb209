"""A table of a rate that changes in time."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np

from netcampaign.base.piecewise import Piecewise
from netcampaign.network import headers
from netcampaign.readers.source import Source
from netcampaign.readers.tables import numerals
from netcampaign.readers.tables.table import Table, used_columns


def read_rate(
    path: str | os.PathLike[str], horizon: float, encoding: str | None = None, what: str = "beta"
) -> Piecewise:
    """Read rows of time and rate, joined by straight lines. A time given twice makes a jump.

    `what` names the rate in error messages.
    """
    source = Source(path, encoding=encoding)
    table = Table(source, len)
    named = (k for k, row in enumerate(table.top[:20]) if _named(row))
    table.skip(next(named, table.title_rows))
    names, grid = table.body(not any(map(numerals.is_number, table.top[0])))
    columns = _named(names) or used_columns(grid)
    if len(columns) != 2:
        raise source.error(f"must have two columns: the time, and {what} at that time.")
    times, rates = (numerals.numbers(source, grid[:, k], table.separator) for k in columns)
    if not (usable := (times >= 0) & (rates >= 0)).all():
        line = grid[:, 0].line(int(usable.argmin()))
        raise source.error(
            f"needs a time and a {what}, both numbers of at least 0. Correct it.", line
        )
    if (np.diff(times) < 0).any():
        line = grid[:, 0].line(int(np.argmax(np.diff(times) < 0)) + 1)
        raise source.error("goes back in time. Sort the rows by time.", line)
    if not len(times) or times[0] != 0 or times[-1] < horizon:
        raise source.error(f"must run from time 0 to the horizon, {horizon:g}. Add the rows.")
    pieces = np.flatnonzero((np.diff(times) > 0) & (times[:-1] < horizon))
    breaks = np.append(times[pieces], horizon)
    first, last = rates[pieces], rates[pieces + 1]
    last = first + (last - first) * np.diff(breaks) / np.diff(times)[pieces]
    return Piecewise(breaks, np.array([0.0, 1.0]), np.column_stack([first, last]), breaks[1:-1])


def _named(names: Sequence[str]) -> list[int]:
    """Return the columns of the time and of the rate, if their names tell."""
    timed, rated = (headers.named(names, words, ()) for words in (headers.TIMES, {"beta", "rate"}))
    telling = len(timed) == len(rated) == 1 and timed != rated
    return timed + rated if telling and all(name.count(" ") < 3 for name in names) else []
