"""A file or a data frame, with the options that it is to be read with."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from typing import Any

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.readers.declared import data_frames, loading, spelling
from netcampaign.readers.declared.frame import Frame
from netcampaign.readers.files.file import File
from netcampaign.readers.files.limits import Limits

Tabular = Any  # the name of a file, or a pandas or polars data frame


class Source(File):
    """All that a format needs to read a file and to complain of it.

    Attributes
    ----------
    is_frame : bool
        It is a typed table. `data` then has its cells, and `declarations` what else each column
        declares.
    graph : Frame or None
        The network object that it holds. As a table, it is that network's nodes.
    """

    def __init__(
        self,
        path: Tabular,
        columns: Sequence[int | str] | None = None,
        header: bool | None = None,
        separator: str | None = None,
        part: int | str | None = None,
        encoding: str | None = None,
        limits: Limits | None = None,
        *,
        weighted: bool = False,
        contacts: bool = False,
        ids_within: int | str | None = None,
        member: tuple[str, str] | None = None,
        reword: Callable[[str], str] = str,
    ) -> None:
        is_object = data_frames.is_data_frame(path)
        if not (is_object or isinstance(path, str | os.PathLike)):
            raise InputError(
                f"path must be the name of a file, or a data frame, not {type(path).__name__}."
            )
        if separator is not None and not (
            isinstance(separator, str) and re.fullmatch(r"[\t !$&(-/:-@\\^_|~]", separator)
        ):
            raise InputError(
                f"separator must be one character, such as ',', ';' or ' ', not {separator!r}."
            )
        name = "The data frame" if is_object else os.fsdecode(path)
        super().__init__(name, part, encoding, limits, member, reword)
        self.contacts = checks.flag("contacts", contacts) or None
        self.weighted = checks.flag("weighted", weighted) or bool(contacts)
        self.ids_within = ids_within
        self.has_groups = ids_within is not None and ids_within is not False
        self.columns = _columns(columns)
        self.header = None if header is None else checks.flag("header", header)
        self.separator = separator
        self.declarations: list[spelling.Declaration] = []
        self.graph: Frame | None = None
        if not is_object:
            self.load()
        frame = data_frames.read(path) if is_object else loading.load(self)
        self.is_frame = frame is not None
        if frame is not None:
            self.data, self.declarations = spelling.as_csv(self, frame)
            self.header, self.separator, self.encoding = frame.named, ",", "utf-8"
            self.graph = frame if frame.ties else None


def _columns(columns: Any) -> tuple[int | str, ...] | None:
    if columns is None:
        return None
    given = list(columns) if hasattr(columns, "__len__") and not isinstance(columns, str) else []
    if not given or isinstance(columns, set | frozenset | dict):
        raise InputError(
            f"columns must be names or positions counted from 0, such as (1, 2), not {columns!r}."
        )
    return tuple(
        column if isinstance(column, str) else checks.count("each of columns", column, least=0)
        for column in given
    )
