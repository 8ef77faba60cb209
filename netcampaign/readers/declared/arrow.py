"""Parquet and Feather files, and folders of Parquet parts, read by pyarrow."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import pyarrow as pa

from netcampaign.network.headers import some
from netcampaign.readers.declared import arrow_sizes
from netcampaign.readers.declared.data_frames import pandas_column
from netcampaign.readers.declared.frame import Column, Frame, as_list, indexed
from netcampaign.readers.files.file import File
from netcampaign.readers.files.parts import partitions

_BATCH = 2**16  # rows


def parquet(file: File) -> Frame:
    """Return the table of a Parquet file."""
    index, columns, named = _parquet(file, file.data)
    return indexed(index, columns, named=named)


def feather(file: File) -> Frame:
    """Return the table of a Feather file."""
    file.check_size(arrow_sizes.of_feather(file.data))
    reader = pa.ipc.open_file(pa.BufferReader(file.data))
    batches = map(reader.get_batch, range(reader.num_record_batches))
    index, columns, named = _columns(file, reader.schema, batches)
    return indexed(index, columns, named=named)


def folder(file: File) -> Frame:
    """Return the one table of a folder's Parquet parts. A subfolder name=value is a column."""
    frames = []
    for path in file.parts:
        index, columns, named = _parquet(file, path.read_bytes())
        if rows := len(columns[0].values):
            for name, value in partitions(path, file.name).items():
                columns.append(Column(name, [value] * rows))
            frames.append(indexed(index, columns, named=named))
    if not frames:
        raise file.error("is empty.")
    by_name = [{column.name: column for column in frame.columns} for frame in frames]
    if odd := [name for part in by_name for name in part.keys() ^ by_name[0].keys()]:
        raise file.error(f"has the column {some(odd[:1])} in only some parts. Give all the same.")
    file.notes.append(f"Read {len(file.parts):,} Parquet parts as one table.")
    joined = [_joined([part[name] for part in by_name]) for name in by_name[0]]
    return replace(frames[0], columns=joined)


def _joined(pieces: list[Column]) -> Column:
    values: Any = [piece.values for piece in pieces]
    if all(isinstance(v, np.ndarray) and v.dtype == values[0].dtype for v in values):
        values = np.concatenate(values)
    else:
        values = [value for piece in values for value in as_list(piece)]
    periods = [period for piece in pieces for period in piece.periods or ()]
    return replace(pieces[0], values=values, periods=periods or None)


def _parquet(file: File, data: bytes) -> tuple[list[Column], list[Column], bool]:
    parquet = import_module("pyarrow.parquet")
    plain = parquet.ParquetFile(pa.BufferReader(data))
    meta = plain.metadata
    groups = map(meta.row_group, range(meta.num_row_groups))
    chunks = [(k, group.column(k)) for group in groups for k in range(meta.num_columns)]
    file.check_size(sum(chunk.total_uncompressed_size for _, chunk in chunks))
    widths = [max(meta.schema.column(k).length, 1) for k in range(meta.num_columns)]
    file.check_size(sum(chunk.num_values * widths[k] for k, chunk in chunks))

    # A text that many rows repeat is stored once. As a dictionary it stays so until it is measured.
    texts = [chunk for _, chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
    deltas = [chunk for chunk in texts if any("DELTA" in name for name in chunk.encodings)]
    kept = {chunk.path_in_schema for chunk in texts} - {chunk.path_in_schema for chunk in deltas}
    # Delta encodings cannot be read so. None of their texts is longer than its chunk.
    longest = max((chunk.total_uncompressed_size for chunk in deltas), default=1)
    rows = min(_BATCH, file.limits.size // longest + 1)
    reader = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=sorted(kept))
    groups_of_rows = ([k] for k in range(meta.num_row_groups))
    batches = (b for group in groups_of_rows for b in reader.iter_batches(rows, row_groups=group))
    return _columns(file, plain.schema_arrow, batches)


def _columns(
    file: File, schema: Any, batches: Iterable[Any]
) -> tuple[list[Column], list[Column], bool]:
    """Return the index that pandas declares, the other columns, and whether these have names."""
    kept = []
    for batch in batches:
        file.take_size(sum(map(arrow_sizes.of_array, batch.columns)))
        kept.append(batch)
    columns = [_column(field, [b.column(k) for b in kept]) for k, field in enumerate(schema)]
    declared = schema.pandas_metadata or {}
    rows = sum(batch.num_rows for batch in kept)
    index = list(_index(declared, columns, rows))
    stored = declared.get("index_columns", ())
    columns = [column for column in columns if column.name not in stored]
    numbered = [column.name for column in columns] == list(map(str, range(len(columns))))
    kinds = [level.get("numpy_type") for level in declared.get("column_indexes", ())]
    labelled = any(level.name for level in index) and len(columns) > 2
    return index, columns, labelled or not (numbered and kinds == ["int64"])


def _index(declared: dict[str, Any], columns: list[Column], rows: int) -> Iterator[Column]:
    """pandas stores an index as last columns, or a range by its ends alone."""
    names = {entry.get("field_name"): entry["name"] for entry in declared.get("columns", ())}
    for level in declared.get("index_columns", ()):
        if isinstance(level, str):
            name = names.get(level)
            for column in columns:
                if column.name == level:
                    yield replace(column, name="" if name is None else str(name))
        elif len(range(level["start"], level["stop"], level["step"])) == rows:
            values = np.arange(level["start"], level["stop"], level["step"])
            yield Column("" if level["name"] is None else str(level["name"]), values)


def _column(field: Any, arrays: list[Any]) -> Column:
    arrays = [getattr(array, "storage", array) for array in arrays]
    arrays = [_decoded(a) if pa.types.is_dictionary(a.type) else a for a in arrays]
    kind = arrays[0].type if arrays else pa.null()
    single = pa.types.is_float32(kind)
    if frequency := _period_frequency(field):
        pandas = import_module("pandas")
        missing = np.iinfo(np.int64).min  # the ordinal of NaT
        ordinals = pa.chunked_array(arrays, pa.int64()).fill_null(missing).to_numpy()
        return pandas_column(field.name, pandas.PeriodIndex.from_ordinals(ordinals, freq=frequency))
    numeric = pa.types.is_integer(kind) or pa.types.is_floating(kind)
    if numeric and not any(array.null_count for array in arrays):
        return Column(field.name, np.concatenate([a.to_numpy() for a in arrays]), single=single)
    values = [value for array in arrays for value in _as_python(array)]
    return Column(field.name, values, single=single)


def _decoded(array: Any) -> Any:
    """Return the values of a dictionary. pyarrow cannot look up the views that polars writes."""
    entries = array.dictionary
    if str(entries.type) in ("string_view", "binary_view"):
        entries = pa.array(entries.to_pylist())
    return entries.take(array.indices)


def _as_python(array: Any) -> list[Any]:
    try:
        return list(array.to_pylist())
    except OverflowError:
        return list(map(_within_calendar, array))


def _within_calendar(scalar: Any) -> Any:
    """Databases have the date "infinity", which lies past the years that Python knows."""
    try:
        return scalar.as_py()
    except OverflowError:
        return "-infinity" if getattr(scalar, "value", 0) < 0 else "infinity"


def _period_frequency(field: Any) -> str | None:
    """pandas' periods are an extension type once pandas has registered it, and else metadata."""
    metadata = field.metadata or {}
    if getattr(field.type, "extension_name", None) == "pandas.period":
        frequency = field.type.freq
    elif metadata.get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
    else:
        return None
    renamed = {"A": "Y", "H": "h", "T": "min", "S": "s"}  # in pandas 2.2
    return re.sub(r"(?<![A-Z-])[AHTS](?![A-Za-z])", lambda old: renamed[old[0]], frequency)
