"""The columns of pandas and polars tables. Neither library is imported here."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from netcampaign.readers.declared.frame import Column, Frame, indexed


def is_data_frame(table: Any) -> bool:
    """Say whether `table` is a pandas or polars DataFrame or Series."""
    return _belongs_to("pandas", table) or _belongs_to("polars", table)


def _belongs_to(library: str, table: Any) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(table, module.DataFrame | module.Series)


def read(table: Any) -> Frame:
    """Return the columns of a data frame, with a pandas index in front."""
    is_series = not hasattr(table, "columns") or len(table.shape) == 1
    table = table.to_frame() if is_series else table
    if _belongs_to("polars", table):
        return Frame([_polars_column(series) for series in table.get_columns()])
    levels = map(table.index.get_level_values, range(table.index.nlevels))
    index = [pandas_column(level.name, level) for level in levels]
    names = list(table.columns)
    columns = [pandas_column(name, table.iloc[:, k]) for k, name in enumerate(names)]
    # Columns 0, 1, ... are pandas' way to have no names, but beside a named index they are labels.
    named = names != list(range(len(names))) or (bool(index[0].name) and len(names) > 2)
    if is_series:
        return Frame([*index, *columns], named)
    return indexed(index, columns, named=named)


def _polars_column(series: Any) -> Column:
    plain = (series.dtype.is_integer() or series.dtype.is_float()) and not series.null_count()
    values = series.to_numpy() if plain and "128" not in str(series.dtype) else series.to_list()
    return Column(series.name, values, single=str(series.dtype) == "Float32")


def pandas_column(name: Any, series: Any) -> Column:
    """Return a pandas Series, Index or array as a column."""
    name = "" if name is None else str(name)
    dtype = series.dtype
    stored = dtype.categories.dtype if dtype.name == "category" else dtype
    single = stored.name.lower() in ("float32", "float[pyarrow]")
    if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
        return Column(name, series.to_numpy(), single=single)
    pairs = zip(series.astype(object), np.asarray(series.isna()), strict=True)
    values = [None if missing else value for value, missing in pairs]
    period = sys.modules["pandas"].Period
    if not any(isinstance(value, period) for value in values):
        return Column(name, values, single=single)
    starts = {value: value.start_time for value in set(values) if isinstance(value, period)}
    yearly = all(value.freqstr[0] in "AY" for value in starts)
    years = [getattr(value, "year", None) for value in values] if yearly else None
    return Column(name, [starts.get(value, value) for value in values], periods=years)
