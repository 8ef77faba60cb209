"""A study's folder: one small file per finished solve, and the table at the end."""

from __future__ import annotations

import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from netcampaign.base import formatting, safe_writing
from netcampaign.base.errors import InputError
from transcribe.studies.solving import Result
from transcribe.studies.table import Study

FILES = ("study.csv", "objective.png", "gain.png")


class Journal:
    """The finished solves in `folder`, which must all be among `keys` unless `overwrite`."""

    def __init__(self, folder: Path, keys: Collection[str], *, overwrite: bool) -> None:
        self._folder, self._points = folder, folder / "points"
        with safe_writing.explained(folder):
            ours = self._points.is_dir()
            safe_writing.check_folder(folder, FILES, overwrite=overwrite or ours)
            found = self._points.glob("*.json")
            paths = [path for path in found if re.fullmatch("[0-9a-f]{32}", path.stem)]
            foreign = [path for path in paths if path.stem not in keys]
            if foreign and not overwrite:
                raise InputError(
                    f"{folder} holds {len(foreign):,} result(s) of another study: its network, "
                    "problem, options or values differ. Choose another folder, or start afresh "
                    "with overwrite=True (--overwrite)."
                )
            if overwrite:
                for path in [*(folder / name for name in FILES), *paths]:
                    path.unlink(missing_ok=True)
            self._points.mkdir(parents=True, exist_ok=True)
        self.finished = {path.stem: result for path in paths if (result := _read(path))}

    def record(self, key: str, result: Result, point: dict[str, Any]) -> None:
        """Keep a result. A failure is not kept, so that the next run tries it again."""
        if result["converged"]:
            entry = {"key": key, "point": json.loads(formatting.as_json(point)), "result": result}
            with safe_writing.new_file(self._points / f"{key}.json", overwrite=True) as file:
                file.write(json.dumps(entry).encode())

    def close(self, study: Study) -> None:
        """Write the table."""
        with safe_writing.new_file(self._folder / FILES[0], overwrite=True) as file:
            file.write(formatting.as_csv([study.columns, *(row.values() for row in study)]))


def _read(path: Path) -> Result | None:
    """A file that is damaged counts as missing, and its point is solved again."""
    try:
        entry = json.loads(path.read_bytes())
        result = entry["result"]
        sound = all(isinstance(result[name], float) for name in ("objective", "reach", "spent"))
        return result if sound and result["converged"] and entry["key"] == path.stem else None
    except (OSError, ValueError, LookupError, TypeError):
        return None
