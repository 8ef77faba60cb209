"""A table of a rate that changes in time."""

from __future__ import annotations

import os

import numpy as np

from netcampaign.base.piecewise import Piecewise
from netcampaign.readers.files.source import Source
from netcampaign.readers.tables import numerals
from netcampaign.readers.tables.table import Table


def read_rate(
    path: str | os.PathLike[str], horizon: float, encoding: str | None = None
) -> Piecewise:
    """Read rows of time and rate, joined by straight lines. A time given twice makes a jump."""
    source = Source(path, encoding=encoding)
    table = Table(source, len)
    _, grid = table.body(not all(map(numerals.is_number, table.top[0][:1])))
    if grid.starts.shape[1] != 2:
        raise source.error("must have two columns: the time, and beta at that time.")
    times, rates = (numerals.numbers(source, grid[:, k], table.separator) for k in (0, 1))
    if not (usable := (times >= 0) & (rates >= 0)).all():
        line = grid[:, 0].line(int(usable.argmin()))
        raise source.error("needs a time and a beta, both numbers of at least 0. Correct it.", line)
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
