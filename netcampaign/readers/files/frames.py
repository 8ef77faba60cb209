"""Data frames, and the files of Stata, SPSS, SAS, R and Arrow, rewritten as CSV."""

from __future__ import annotations

import io
import re
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netcampaign.network import headers

Source = Any  # it is the one that asks, so it cannot be imported

_NO_VALUE = re.compile(r"missing|no answer|no response|refused|don.?t know|not applicable|n/?a|dk")
_NEVER = re.compile(r"never\b.*|(not?|non|did not)[- ]?(yet )?adopt.*")


class Frame(NamedTuple):
    """A table's `names`, if it has any, and its rows."""

    names: Sequence[Any] | None
    rows: Iterable[Sequence[Any]]


def of_object(table: Any) -> Frame | None:
    """Return a pandas or polars table. An index is a column, unless it only counts the rows."""
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if polars and isinstance(table, polars.DataFrame | polars.Series):
        table = table.to_frame() if isinstance(table, polars.Series) else table
        return Frame(table.columns, table.iter_rows())
    if not (pandas and isinstance(table, pandas.DataFrame | pandas.Series)):
        return None
    series, index = isinstance(table, pandas.Series), table.index
    table = table.to_frame() if series else table
    names, square = list(table.columns), list(index) == list(table.columns)
    unnamed = names == list(range(len(names)))
    counting = index.dtype.kind in "iuf" and not any(index.names)
    parts = [table.iloc[:, k] for k in range(len(names))]
    if series or not counting or (square and not unnamed):
        parts[:0] = [index.get_level_values(k).to_series() for k in range(index.nlevels)]
        names[:0] = [name or "" for name in index.names]
    columns = [part.astype(object).where(part.notna().to_numpy(), None) for part in parts]
    return Frame(None if unnamed else names, zip(*columns, strict=True))


def of_file(source: Source) -> Frame | None:
    """Return the table in a file of a statistics program, or None if it is of another kind."""
    for magic, (kind, library, read) in _KINDS.items():
        if re.match(magic, source.data, re.DOTALL):
            try:
                module = import_module(library)
            except ImportError:
                raise source.error(
                    f"is {kind}, which needs {library.partition('.')[0]}. In netcampaign's "
                    'checkout, install that with: pip install ".[tables]"'
                ) from None
            with source.library(kind), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of classes and encodings that do not matter here
                return read(source, module)
    return None


def as_csv(source: Source, frame: Frame) -> bytes:
    """Return a line for each row."""
    lines, size = [] if frame.names is None else [",".join(map(cell, frame.names))], 0
    with source.library("a table"):
        for row in frame.rows:
            lines.append(",".join(map(cell, row)))
            source.check_size(size := size + len(lines[-1]) + 1)
    return "\n".join([*lines, ""]).encode(errors="replace")


def cell(value: Any, special: str = r"""[,"']|^[#%/`]""") -> str:
    """Return a value as a cell of CSV, on one line, and in quotes if it has anything `special`."""
    if isinstance(value, float | np.floating):
        whole = value.is_integer() and abs(float(value)) < 2**53
        value = None if value != value else int(value) if whole else value
    elif isinstance(value, list | np.ndarray):
        value = ";".join(cell(item) for item in value)
    text = "" if value is None else re.sub(r"[\r\n\0]+", " ", str(value)).strip()
    return '"' + text.replace('"', '""') + '"' if re.search(special, text) else text


def _statistics(function: str) -> Any:
    def read(source: Source, pyreadstat: Any) -> Frame:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "table")).write_bytes(source.data)
            load = getattr(pyreadstat, function)
            size = load(str(path), metadataonly=True, encoding=source.encoding)[1]
            source.check_size((size.number_rows or 0) * size.number_columns)
            table, meta = load(str(path), encoding=source.encoding, output_format="dict")
        labels = meta.variable_value_labels
        columns = [_decoded(source, name, table[name], labels.get(name, {})) for name in table]
        return Frame(list(table), zip(*columns, strict=True))

    return read


def _decoded(source: Source, name: str, values: Any, labels: dict[Any, str]) -> Sequence[Any]:
    """Apply the value labels that mean yes, no, never or no answer. Other codes stay numbers."""
    said = {code: label.strip().lower() for code, label in labels.items()}
    meant: dict[Any, Any] = {code: None for code, text in said.items() if _NO_VALUE.fullmatch(text)}
    given = {value for value in values if value == value and value is not None} if labels else set()
    if all(said.get(value) in headers.ANSWERS for value in given - meant.keys()):
        meant |= {value: said[value] for value in given - meant.keys()}
    else:
        meant |= {code: None for code, text in said.items() if _NEVER.fullmatch(text)}
    if gaps := [labels[code] for code in meant if code in given and meant[code] is None]:
        source.notes.append(f"Took {headers.some(gaps)} in {name!r} for no value.")
    return [meant.get(value, value) for value in values] if meant else list(values)


def _arrow(source: Source, module: Any) -> Frame:
    """Read batch by batch, so that a small file that unpacks to a huge one stops at the limit."""
    if module.__name__.endswith("parquet"):
        file = module.ParquetFile(io.BytesIO(source.data))
        meta, schema, batches = file.metadata, file.schema_arrow, file.iter_batches()
        source.check_size(meta.num_rows * meta.num_columns)
        source.check_size(
            sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups))
        )
    else:
        file = module.open_file(io.BytesIO(source.data))
        schema, batches = file.schema, map(file.get_batch, range(file.num_record_batches))
    # pandas keeps an index in a last column, and one with no name does not matter if it counts.
    index = [k for k, name in enumerate(schema.names) if name.startswith("__index_level_")]
    kept = [k for k in index if "int" not in str(schema.types[k])]
    order = kept + [k for k in range(len(schema.names)) if k not in index]

    def rows() -> Iterator[Sequence[Any]]:
        for batch in batches:
            yield from zip(*(batch.column(k).to_pylist() for k in order), strict=True)

    return Frame(["" if k in index else schema.names[k] for k in order], rows())


def _r(source: Source, rdata: Any) -> Frame:
    pandas = import_module("pandas")

    def moments(unit: str) -> Any:
        def convert(values: Any, attributes: Any) -> Any:
            zone = str(np.ravel(attributes.get("tzone", [""]))[0]) or "UTC"
            found = pandas.to_datetime(np.ma.filled(values.astype(float), np.nan), unit=unit)
            return found if unit == "D" else found.tz_localize("UTC").tz_convert(zone)

        return convert

    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP, Date=moments("D"), POSIXct=moments("s"))
    parsed = rdata.parser.parse_data(
        source.data, extension=".rda" if source.data[:2] == b"RD" else ".rds"
    )
    found = rdata.conversion.convert(parsed, classes, default_encoding=source.encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    tables = {str(name): x for name, x in objects.items() if getattr(x, "ndim", 0) == 2}
    if not tables:
        raise source.error("holds no data frame or matrix. Save one from R, with saveRDS.")
    table = list(tables.values())[source.choose(list(tables), "table", None)]
    table = table.to_pandas() if hasattr(table, "to_pandas") else pandas.DataFrame(table)
    frame = of_object(table.rename_axis(index=None, columns=None))
    assert frame is not None
    return frame


_KINDS: dict[bytes, tuple[str, str, Any]] = {
    rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00": (
        "a Stata file",
        "pyreadstat",
        _statistics("read_dta"),
    ),
    rb"\$FL[23]": ("an SPSS file", "pyreadstat", _statistics("read_sav")),
    rb"\0{12}\xc2\xea\x81\x60": ("a SAS file", "pyreadstat", _statistics("read_sas7bdat")),
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": ("R's own data", "rdata", _r),
    rb"PAR1\x15": ("a Parquet file", "pyarrow.parquet", _arrow),
    rb"ARROW1\0": ("a Feather file", "pyarrow.ipc", _arrow),
}
