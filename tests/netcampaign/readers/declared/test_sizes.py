"""Small files that unpack to large ones are refused before their memory is taken."""

import tracemalloc
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from pyarrow import feather

import netcampaign as nc

FAULTS = Path(__file__).with_name("faults")
ROWS, TEXT = 4000, "x" * 10_000  # 40 MB


def repeated():
    texts = pa.DictionaryArray.from_arrays([0] * ROWS, [TEXT])
    return pa.table({"from": texts, "to": [1] * ROWS})


def written_out():
    return repeated().cast(pa.schema({"from": pa.string(), "to": pa.int64()}))


WRITERS = {
    "dictionary": lambda path: pq.write_table(written_out(), path),
    "delta": lambda path: pq.write_table(
        written_out(), path, use_dictionary=False, column_encoding={"from": "DELTA_BYTE_ARRAY"}
    ),
    "lists": lambda path: pq.write_table(pa.table({"to": [[TEXT] * ROWS]}), path),
    "feather": lambda path: feather.write_feather(written_out(), path, compression="zstd"),
    "feather dictionary": lambda path: feather.write_feather(repeated(), path),
    "strl": lambda path: pd.DataFrame({"a": [TEXT] * ROWS}).to_stata(path, version=118),
    "labels": lambda path: pyreadstat.write_dta(
        pd.DataFrame({"a": [1] * ROWS}), str(path), variable_value_labels={"a": {1: TEXT}}
    ),
    "zsav": lambda path: pyreadstat.write_sav(
        pd.DataFrame({"a": [TEXT] * ROWS}), str(path), compress=True
    ),
    **{
        name: lambda path, name=name: path.write_bytes((FAULTS / name).read_bytes())
        for name in ("unpacks_large.parquet", "unpacks_large.rds")
    },
}


@pytest.mark.parametrize("kind", WRITERS)
def test_the_limit_on_size_bounds_the_memory(tmp_path, kind):
    WRITERS[kind](path := tmp_path / "small")
    assert path.stat().st_size < 10**6

    def refused():
        with pytest.raises(nc.InputError, match="limit is size=1,000,000"):
            nc.read_network(path, limits=nc.Limits(size=10**6))

    refused()  # so that the imports do not count
    tracemalloc.start()
    try:
        refused()
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()
