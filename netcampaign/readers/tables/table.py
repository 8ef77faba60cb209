"""A table in text or in a workbook: its rows, without the title, comments and empty lines."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from netcampaign.network import headers
from netcampaign.network.edges import counted
from netcampaign.readers.source import Source
from netcampaign.readers.tables import layout
from netcampaign.readers.tables.cells import Cells, Rows, split, unquote
from netcampaign.readers.tables.numerals import is_number

_EXCEL_HINT = re.compile(rb'"?sep=([\t,;|])"?[,;]*(?=\n)', re.IGNORECASE)
_DICTIONARY = re.compile(rb"^([^{\n]*+)(\{(?:'.*)?\})$", re.MULTILINE)
_WEIGHT = re.compile(rb"'weight': (?:np\.\w+\()?([^,)}]+)")
_UNIT = re.compile(r"[(\[].*[)\]]|[-$€£¥%]?")
TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt", re.IGNORECASE)


class Table:
    """The rows of a table. Its reader says which are a title, and whether there is a header.

    Attributes
    ----------
    rows : Rows
    top : list of lists of str
        The values of the first rows.
    """

    def __init__(
        self,
        source: Source,
        labelled: Callable[[Sequence[str]], int] = lambda row: 2,
        *,
        sheet: str = "edge|link|ties|matrix|adjacency",
        separator: str | None = None,
    ) -> None:
        self.source = source
        if source.is_workbook:
            from netcampaign.readers.tables.xlsx import as_csv

            data, self.separator = as_csv(source, sheet), ","
        elif source.is_frame:
            data, self.separator = source.lines(), ","
        else:
            data, self.separator = _prepare(source, labelled, separator or source.separator)
        self.rows = split(data, self.separator)
        if not len(self.rows):
            raise source.error(
                f"is empty{'' if source.is_workbook else ', or holds only comments'}."
            )
        self.top = layout.sample(self.rows)
        start = int(self.rows.cells.starts[0])
        doubtful = self.rows.doubtful
        if doubtful is not None:
            # Above the table they are most likely a header or a remark, unless they are numbers.
            numeric = [is_number(cell[1:]) for cell in doubtful.raw()]
            doubtful = doubtful[(doubtful.starts > start) | np.array(numeric, dtype=bool)]
        if doubtful:
            source.notes.append(
                f"Took {counted(len(doubtful), 'line')} for comments, from line "
                f"{doubtful.line(0)}; a label that starts with # or % needs quotes."
            )

    @property
    def preamble(self) -> list[str]:
        """The lines above the first row."""
        data, start = self.rows.cells.data, int(self.rows.cells.starts[0])
        return data[: data.rfind(b"\n", 0, start) + 1].decode().splitlines()

    def skip(self, count: int, note: str | None = None) -> None:
        """Drop the first rows, which are a title unless the `note` says otherwise."""
        if count and not self.source.is_frame:
            first = headers.some([" ".join(self.top[0]).strip()])
            title = f"Skipped {counted(count, 'line')} above the table: {first}."
            self.source.notes += [] if note == "" else [note or title]
            self.rows = self.rows.between(count, len(self.rows))
            self.top = layout.sample(self.rows)
            vars(self).pop("title_rows", None)

    @cached_property
    def title_rows(self) -> int:
        """How many rows are a title, if the rows below are all of one width."""
        return 0 if self.source.is_frame else layout.title_rows(self.top)

    def skip_title(self) -> Table:
        """Drop a title above rows that are all of one width, and return this table."""
        self.skip(self.title_rows)
        return self

    def skip_totals(self, header: bool) -> None:
        """Drop a last row of sums. `body` does so by itself only where it cannot be an edge."""
        count = len(self.rows) - 1
        first, *rest = self.rows.row(count)
        if TOTAL.fullmatch(first) and count > header and all(map(is_number, filter(None, rest))):
            self.source.notes.append(f"Skipped the totals in line {self.rows.line(count)}.")
            self.rows, self.top = self.rows.between(0, count), self.top[:count]

    def commented_names(self, width: int) -> list[str]:
        """Return the words of the last comment above the table, if there is one for each column."""
        line = next((line for line in reversed(self.preamble) if line.strip()), "").lstrip("#% ")
        for names in (line.split(self.separator), line.replace(",", " ").split()):
            if len(names) == width:
                return list(map(unquote, names))
        return []

    def body(self, header: bool, *, short: bool = False, hint: str = "") -> tuple[list[str], Cells]:
        """Return the names of the columns, if there is a `header`, and the (R, W) cells below.

        With `short`, rows may end early, and their other cells are empty. `hint` ends the
        message for a row of another width.
        """
        if "" in self.rows.row(len(self.rows) - 1)[:2]:
            self.skip_totals(header)
        names, typed = self.top[0] if header else [], self.source.is_frame
        rows, below = self.rows.between(int(header), len(self.rows)), self.top[int(header) :]
        if not below and self.source.is_frame:
            raise self.source.error("has no values in its rows.")
        if not below:
            raise self.source.error(
                f"has only a header, {headers.some(names)}. If that is data, pass header=False."
            )
        width = max(map(len, below)) if short and not header else layout.usual_width(below)
        if header:
            filled = len(names) - next((k for k, n in enumerate(reversed(names)) if n), 0)
            if width == len(names) + 1 and self._rows_are_named(names, below):
                names = ["", *names]
            elif any(any(row[len(names) :]) for row in below) or width < filled:
                width = len(names)
            names = (names + [""] * width)[:width]
        if header and not typed and len(below) > 1 and _is_units(below[0], below[1:]):
            self.source.notes.append(f"Skipped the units in line {rows.line(0)}.")
            rows, below = rows.between(1, len(rows)), below[1:]
        return names, self._grid(rows, width, [names, *below], short, hint)

    def _rows_are_named(self, names: Sequence[str], below: layout.Sample) -> bool:
        """Say whether the header lacks a cell above the names of the rows, as R writes it."""
        firsts = [row[0] for row in below]
        quoted = self.rows.cells[self.rows.bounds[1:2]].raw()[0].startswith('"')
        counting = firsts == [str(k + 1) for k in range(len(firsts))]
        return len(set(firsts)) == len(firsts) and (quoted or counting or firsts[0] in names)

    def _grid(self, rows: Rows, width: int, top: layout.Sample, short: bool, hint: str) -> Cells:
        if rows.all_have(width):
            return rows.cells.reshape(-1, width)
        widths = rows.widths
        # A row may lack or add cells at its end, if they are empty throughout.
        used = max((k + 1 for row in top for k, cell in enumerate(row[:width]) if cell), default=1)
        cells, firsts = rows.cells, rows.bounds[:-1]
        full = np.r_[0, np.cumsum(cells.ends > cells.starts)]
        excess = full[rows.bounds[1:]] > full[firsts + np.minimum(widths, width)]
        if len(ragged := np.flatnonzero((widths < (1 if short else used)) | excess)):
            k = int(ragged[0])
            remedy = "Quote any label that holds a separator, and give every row the same columns."
            if k == len(rows) - 1 and widths[k] < width:
                remedy = "The file looks truncated: complete that line, or remove it."
            raise self.source.error(
                f"has {counted(widths[k], 'cell')} where the table has {width}: "
                f"{headers.some(rows.row(k))}. {remedy}{hint}",
                rows.line(k),
            )
        if len(rows) * width > 4 * len(cells) + 10_000:
            width = max(used, 2)
        columns = np.arange(width)
        grid = cells[firsts[:, None] + np.minimum(columns, widths[:, None] - 1)]
        return Cells(
            grid.data, grid.starts, np.where(columns < widths[:, None], grid.ends, grid.starts)
        )

    def wants_header(self) -> bool | None:
        """Return what the options say of a header: names in columns= imply one."""
        source = self.source
        named = [c for c in (*(source.columns or ()), source.ids_within) if isinstance(c, str)]
        if source.header is None and named and position(named[0], self.top[0]) is not None:
            return True
        return source.header

    def chosen(self, names: Sequence[str], width: int) -> list[int]:
        """Return the positions of the columns that columns= asks for."""
        found = []
        for column in self.source.columns or ():
            k = position(column, names) if isinstance(column, str) else column
            if k is None or k >= width:
                known = f"names {headers.some(names, 12)} or " if names else ""
                raise self.source.error(
                    f"has no column {column!r}. In columns=, use the {known}positions 0 to "
                    f"{width - 1}."
                )
            found.append(k)
        if len(set(found)) < len(found):
            raise self.source.error(f"needs different columns, not columns={self.source.columns}.")
        return found


def _is_units(row: Sequence[str], below: layout.Sample) -> bool:
    """Say whether `row` is like "-, (days)", as it may stand below the names of the columns."""
    units = [bool(_UNIT.fullmatch(cell)) for cell in row]
    if not all(units[:2]) or all(map(_UNIT.fullmatch, below[0][:2])):
        return False
    return all(units) or layout.stands_out(row, below)


def used_columns(grid: Cells) -> list[int]:
    """Return the columns of `grid` that are not empty throughout."""
    return [
        k
        for k in range(grid.starts.shape[1])
        if grid.ends[0, k] > grid.starts[0, k] or (grid.ends[:, k] > grid.starts[:, k]).any()
    ]


def position(name: str, names: Sequence[str]) -> int | None:
    """Return the column of this name, in any case if need be."""
    for key in (str, str.casefold):
        if key(name) in (keys := list(map(key, names))):
            return keys.index(key(name))
    return None


def _prepare(
    source: Source, labelled: Callable[[Sequence[str]], int], given: str | None
) -> tuple[bytes, str]:
    """Return the text, made a plain table line for line, and its separator."""
    data, separator = source.lines(), given
    if hint := _EXCEL_HINT.match(data):
        data, separator = data[hint.end() :], separator or hint[1].decode()
    lines = layout.head(data)
    if _DICTIONARY.search(lines.partition(b"\n")[0]):  # networkx.write_edgelist
        weighted = b"'weight': " in data
        data = _DICTIONARY.sub(lambda m: m[1] + (_weight_in(m[2]) if weighted else b""), data)
    last = data.rfind(b"#")
    if last > 0 and data.find(b" #", 0, last + 1) + data.find(b"\t#", 0, last + 1) > -2:
        data, count = re.subn(rb"(?<=\S)[ \t]++# (?![ \d])[^\n\t\";]*+(?=\n)", _unless_cell, data)
        if count:
            source.notes.append(
                "Took ' # ' for the start of a comment; in a label it needs quotes."
            )
    lines = layout.head(data)
    separator = separator or layout.separator(source, lines, labelled)
    aligned = given is None and separator == " " and re.search(rb"\S  +\S", lines)
    if aligned and layout.fit(layout.sample(split(lines, " "))) < 1:
        gaps = re.compile(rb"(?<=\S) {2,}+(?=\S)")  # columns in line, whose labels hold spaces
        if layout.fit(layout.sample(split(gaps.sub(b"\t", lines), "\t"))) == 1:
            return gaps.sub(b"\t", data), "\t"
    return data, separator


def _weight_in(dictionary: bytes) -> bytes:
    return found[1] if (found := _WEIGHT.search(dictionary)) else b"1"


def _unless_cell(comment: re.Match[bytes]) -> bytes:
    """Remove a comment from the end of a line, unless a comma in it may separate two cells."""
    return comment[0] if re.search(rb",\S", comment[0]) else b""
