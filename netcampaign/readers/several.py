"""Several files, such as one for each village, as one network."""

from __future__ import annotations

import glob
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from netcampaign.base.errors import InputError, outside_level
from netcampaign.network import labels
from netcampaign.network.edges import Edges, counted
from netcampaign.network.headers import some
from netcampaign.network.respondents import INTERVIEWED
from netcampaign.readers.files.parts import is_marker, is_part, parquet_parts
from netcampaign.readers.roles.columns import WITHIN, joined
from netcampaign.readers.tables.nodes import in_label_order


def files_in(path: Any) -> list[Any] | None:
    """Return the files of a list, a folder or a pattern with *, or None if `path` is just one."""
    if isinstance(path, list | tuple):
        found = list(path)
    elif isinstance(path, str | os.PathLike):
        name = os.path.expanduser(os.fsdecode(path))
        if not (os.path.isdir(name) or ("*" in name and not os.path.exists(name))):
            return None
        if parquet_parts(name):
            return None
        pattern = os.path.join(glob.escape(name), "*") if os.path.isdir(name) else name
        found = sorted(filter(os.path.isfile, glob.glob(pattern)), key=labels.sort_key)
        found = [file for file in found if not is_marker(os.path.basename(file))]
        below = os.path.join(pattern, "*")
        if not found and glob.glob(below):
            raise InputError(f"{name} holds only folders. For their files, give {below!r}.")
        if len(kinds := sorted({PurePath(file).suffix.lower() for file in found})) > 1:
            raise InputError(
                f"{name} holds files of several kinds, {some(kinds)}. Give a pattern that matches "
                "only the networks, such as 'villages/*.csv'."
            )
    else:
        return None
    if not found or not all(isinstance(file, str | os.PathLike) for file in found):
        raise InputError(f"{some([path])} holds no files to read. Give the names of some.")
    return found


def warn_once_each(doubts: Sequence[tuple[str, str]]) -> None:
    """Warn of each cause once, for the first of the files that have it. A doubt follows a name."""
    causes: dict[str, list[str]] = {}
    for name, doubt in doubts:
        causes.setdefault(re.sub(r"'.*?'|[\d,.]+", "", doubt), []).append(f"{name} {doubt}")
    for first, *others in causes.values():
        more = f" The same holds for {counted(len(others), 'more file')}." if others else ""
        warnings.warn(first + more, stacklevel=outside_level())


def united(files: Sequence[Any], parts: Sequence[Edges], *, apart: bool | None) -> Edges:
    """Return one network with the attribute "file".

    Ids count within their file if `apart`, which by default is so if two files share an id.
    """
    names = [PurePath(file).name.partition(".")[0] for file in files]
    if len(set(names)) < len(names):
        names = [
            os.path.relpath(file, os.path.commonpath(list(map(os.path.abspath, files))))
            for file in files
        ]
    every = [node for part in parts for node in part.nodes]
    homes = [name for name, part in zip(names, parts, strict=True) for _ in part.nodes]
    notes = [f"Read {len(files):,} files as one network: {some(names)}."]
    columns = {name: role for part in parts for name, role in part.columns.items()}
    folders = {PurePath(file).parent for file in files}
    if apart is None and all(map(is_part, files)) and len(folders) == 1:
        apart = False  # they are one table
    if len(set(every)) < len(every) if apart is None else apart:
        every, columns["file"] = list(map(joined, homes, map(str, every))), WITHIN
        notes.append(
            f"Ids count within each file, as in {every[0]!r}; ids_within=False joins them."
        )
    for text in dict.fromkeys(text for part in parts for text in part.notes):
        where = [name for name, part in zip(names, parts, strict=True) if text in part.notes]
        notes.append(text if len(where) == len(parts) else f"In {some(where, 3)}: {text}")
    first: dict[Any, int] = {}
    place = np.array([first.setdefault(node, len(first)) for node in every])
    kept = np.unique(place, return_index=True)[1].tolist()
    starts = np.cumsum([0, *(len(part.nodes) for part in parts)])
    pairs = [
        place[k + np.array([p.sources, p.targets])] for k, p in zip(starts, parts, strict=False)
    ]
    sources, targets = np.concatenate(pairs, axis=1)
    edges = Edges(list(first), sources, targets, notes=notes, columns=columns)

    def by_edge(field: str, default: Any) -> Any:
        given = [getattr(part, field) for part in parts]
        filled = (
            np.broadcast_to(default if value is None else value, len(part.sources))
            for value, part in zip(given, parts, strict=True)
        )
        return None if all(value is None for value in given) else np.concatenate(list(filled))

    edges.weights, edges.directed = by_edge("weights", 1.0), by_edge("directed", True)
    for flag in ("has_weights", "mirrored", "parallel"):
        setattr(edges, flag, any(getattr(part, flag) for part in parts))
    for name in dict.fromkeys(name for part in parts for name in part.attributes):
        values = [v for p in parts for v in p.attributes.get(name, [None] * len(p.nodes))]
        edges.attributes[name] = [values[k] for k in kept]
        if name == INTERVIEWED:  # one file may only name a person who answers in another
            asked = np.bincount(place, [value is not False for value in values])
            edges.attributes[name] = (asked > 0).tolist()
    edges.attributes["file"] = [homes[k] for k in kept]
    return in_label_order(edges)
