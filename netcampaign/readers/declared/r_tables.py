"""R's rds and RData files: find the tables and networks in them, and read one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from netcampaign.readers.declared import r_networks, r_objects
from netcampaign.readers.declared.frame import Column, Frame, indexed
from netcampaign.readers.declared.r_columns import column
from netcampaign.readers.declared.r_objects import RObject
from netcampaign.readers.files.file import File


def read(file: File) -> Frame:
    """Return a data frame, a matrix or a network; failing all those, a vector."""
    file.day_zero = "1970-01-01"
    objects = dict(_walk(file, r_objects.parse(file), []))
    tables = [name for name, found in objects.items() if _is_table(found)]
    networks = [name for name, found in objects.items() if r_networks.is_network(found)]
    vectors = [name for name, found in objects.items() if found.is_vector]
    outer = [name for name in tables if "/" not in name]
    names = list(dict.fromkeys(outer + tables + networks))
    if file.part in vectors or not names:
        names = list(dict.fromkeys(names + vectors))
    if not names:
        raise file.error(
            "holds no data frame, matrix, or network of igraph or statnet. Save one from R, with "
            "saveRDS."
        )
    likely = networks if file.wants_edges and networks else outer
    chosen = objects[names[file.choose_table(names, likely)]]
    if r_networks.is_network(chosen):
        return r_networks.read(file, chosen)
    if "data.frame" in chosen.classes:
        return _data_frame(file, chosen)
    return _matrix(chosen) if _is_table(chosen) else _vector(chosen)


def _walk(file: File, found: RObject, path: list[str]) -> Iterator[tuple[str, RObject]]:
    """Yield the objects inside lists, under names such as "study/ties"."""
    if len(path) > file.limits.depth:
        raise file.too_much("depth", "nests its lists too deeply")
    if _is_table(found) or r_networks.is_network(found) or found.is_vector:
        yield "/".join(path), found
        return
    items = found.items()
    names = [name for name, _ in items]
    distinct = len(set(names)) == len(names)
    for k, (name, item) in enumerate(items, 1):
        yield from _walk(file, item, [*path, name if name and distinct else f"{name}[{k}]"])


def _is_table(found: RObject) -> bool:
    return "data.frame" in found.classes or (found.is_vector and len(found.attribute("dim")) == 2)


def _data_frame(file: File, table: RObject) -> Frame:
    columns = [found for name, item in table.items() for found in _columns(name, item)]
    if len({len(found.values) for found in columns}) > 1:
        raise file.error("has columns of different lengths. In R, keep only its plain columns.")
    rows = table.attributes.get("row.names")
    names = [] if rows is None else rows.values()
    # Rows that are only numbered are stored as NA and their count.
    given = len(names) > 0 and names[0] is not None
    return indexed([Column("", names)] if given else [], columns)


def _columns(name: str, item: RObject) -> list[Column]:
    """A data frame's column may itself be a data frame or a matrix."""
    if "data.frame" in item.classes:
        return [c for inner, part in item.items() for c in _columns(f"{name}.{inner}", part)]
    if not _is_table(item):
        return [column(name, item)]
    return [replace(c, name=f"{name}.{c.name}") for c in _matrix_columns(item)]


def _margins(matrix: RObject) -> list[list[str]]:
    """Return the names of the rows and those of the columns. Either may be empty."""
    given = matrix.attributes.get("dimnames")
    sides = [] if given is None else given.items()
    return [side.as_list() if side.is_vector else [] for _, side in sides] or [[], []]


def _matrix_columns(matrix: RObject) -> list[Column]:
    height, width = map(int, matrix.attribute("dim"))
    whole = column("", matrix)  # column after column
    names = _margins(matrix)[1] or [str(k + 1) for k in range(width * bool(height))]
    return [
        replace(whole, name=name or "", values=whole.values[k * height : (k + 1) * height])
        for k, name in enumerate(names)
    ]


def _matrix(matrix: RObject) -> Frame:
    down, across = _margins(matrix)
    index = [Column("", down)] if down else []
    return Frame(index + _matrix_columns(matrix), named=bool(across))


def _vector(vector: RObject) -> Frame:
    names = vector.attribute("names") or _margins(vector)[0]
    index = [Column("", names)] if names else []
    return Frame([*index, column("", vector)], named=False)
