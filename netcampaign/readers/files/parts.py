"""One table that Spark, Dask, DuckDB or pyarrow has written as a folder of parts."""

from __future__ import annotations

import os
import re
from pathlib import Path, PurePath
from urllib.parse import unquote

_PART = re.compile(r"part[-._]\d+.*|data_\d+\..*|[0-9a-f]{32}(-\d+)?\..*|\d{8}\.parquet")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def is_part(path: str | os.PathLike[str]) -> bool:
    """Say whether a file is named as those programs name their parts."""
    return _PART.fullmatch(PurePath(path).name) is not None


def is_marker(name: str) -> bool:
    """Say whether a file in a folder is no data, as _SUCCESS and a checksum are not."""
    return (
        re.fullmatch(r"\..*|_(SUCCESS|(common_)?metadata|(started|committed)_.*)", name) is not None
    )


def parquet_parts(name: str) -> list[Path]:
    """Return the parts of a Parquet table, or none if `name` is no such folder."""
    folder = Path(os.path.expanduser(name))
    if not os.path.isdir(folder):
        return []
    files = _files(folder)
    declared = folder.suffix in (".parquet", ".pq") or (folder / "_SUCCESS").exists()
    if not (declared or all(is_part(file) or file.parent != folder for file in files)):
        return []  # such as a file for each village
    return files if all(map(_is_parquet, files)) else []


def _files(folder: Path) -> list[Path]:
    found = []
    for entry in sorted(folder.iterdir()):
        if entry.is_dir():
            found += _files(entry) if "=" in entry.name else []
        elif not is_marker(entry.name):
            found.append(entry)
    return found


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def partitions(part: Path, folder: str) -> dict[str, str | None]:
    """Return the columns that the subfolders of a part stand for, as in village=3."""
    subfolders = part.relative_to(os.path.expanduser(folder)).parts[:-1]
    pairs = (map(unquote, name.split("=", 1)) for name in subfolders)
    return {name: None if value == _NO_VALUE else value for name, value in pairs}
