"""A table's columns, the role that each has been given, and what the others could mean."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netcampaign.network import headers
from netcampaign.network.edges import counted
from netcampaign.readers.declared.spelling import Declaration
from netcampaign.readers.source import Source
from netcampaign.readers.tables import attributes, words
from netcampaign.readers.tables.cells import SHEET_ERRORS, UNSTORED, Cells, unquote
from netcampaign.readers.tables.nodes import whole_number
from netcampaign.readers.tables.table import position, used_columns

WITHIN = "ids within"
_SAMPLE = 2000  # rows that show what a column holds

Flags = NDArray[np.bool_]


class Columns:
    """The (R, W) cells of a table, and the `names` of its columns if it has a header."""

    def __init__(self, source: Source, names: Sequence[str], grid: Cells, separator: str) -> None:
        self.source, self.names, self.grid, self.separator = source, names, grid, separator
        self.used = used_columns(grid)
        self.roles: dict[int, str] = {}
        self.declared = list(source.declarations) or [Declaration()] * grid.starts.shape[1]
        self.within = self.given("ids_within", source.ids_within, WITHIN)

    def name(self, k: int) -> str | int:
        """Return what an option calls column k."""
        named = self.names and self.names[k] and self.names.index(self.names[k]) == k
        return self.names[k] if named else k

    def shown(self, columns: Sequence[int]) -> str:
        """List columns for a message."""
        return headers.some([self.name(k) for k in columns], 8)

    def hint(self, *columns: int) -> str:
        """Return the option that chooses these columns."""
        return f"columns={tuple(map(self.name, columns))}"

    @property
    def described(self) -> dict[str, str]:
        """The role of each column that has one, by its name."""
        names = {k: self.name(k) for k in self.roles}
        return {n if isinstance(n, str) else f"column {n}": self.roles[k] for k, n in names.items()}

    @property
    def left(self) -> list[int]:
        """The columns that hold something, and have no role yet."""
        return [k for k in self.used if k not in self.roles]

    def called(self, vocabulary: Collection[str]) -> list[int]:
        """Return those `left` with one of these words in their name."""
        return [k for k in headers.named(self.names, vocabulary, ()) if k in self.left]

    def take(self, role: str, *columns: int) -> None:
        """Give columns a role."""
        for k in columns:
            self.roles.setdefault(k, role)
            if self.source.is_workbook and UNSTORED in (texts := self.grid[:, k].texts()):
                raise self.source.error(
                    f"has a formula with no stored value in the column {self.shown([k])}. Open the "
                    "workbook in a spreadsheet and save it, which works the formulas out.",
                    self.grid.line((texts.index(UNSTORED), k)),
                )

    def given(self, option: str, value: Any, role: str) -> int | None:
        """Give `role` to the column that an option names. None and False name none."""
        if value is None or value is False:
            return None
        width = self.grid.starts.shape[1]
        k = position(value, self.names) if isinstance(value, str) else value
        if type(k) is not int or not 0 <= k < width:
            known = f"one of {headers.some(self.names, 12)}, or " if self.names else ""
            raise self.source.error(
                f"has no column {value!r}. As {option}=, give {known}a position from 0 to "
                f"{width - 1}."
            )
        self.take(role, k)
        return k

    def rewrite(self, changes: Mapping[int, Mapping[str, str]]) -> None:
        """Put new texts for old in some columns of the `grid`."""
        if any(changes.values()):
            self.grid = self.grid.rewritten(changes)

    def sample(self, k: int) -> list[str]:
        """Return the distinct values in rows from all over the table."""
        cells = self.grid[:: max(1, len(self.grid) // _SAMPLE), k]
        return [unquote(text) for text in dict.fromkeys(cells.raw())]

    def values(self, k: int) -> tuple[NDArray[Any], list[str]]:
        """Return each row's place among the column's values, (R,), and those. 7.0 counts as 7."""
        codes, written = words.distinct(self.grid[:, k])
        texts = [whole_number(text) or text for text in map(unquote, written)]
        found, places = np.unique(np.array(texts, dtype=object), return_inverse=True)
        return places[codes], found.tolist()

    def groups(self, k: int) -> tuple[NDArray[Any], list[str]]:
        """Return the `values` of a column that every row needs."""
        codes, found = self.values(k)
        odd = [text for text in found if not (text.isascii() and text.isdigit())]
        numbered = len(odd) == 1 and len(found) > 2
        for text in (t for t in odd if numbered or not t or t in SHEET_ERRORS):
            if text.isdigit() or text in SHEET_ERRORS or attributes.is_missing(text):
                raise self.source.error(
                    f"has {text!r} in the column {self.shown([k])}, which names no group like the "
                    "others. Correct that line or remove it.",
                    self.grid.line((int(np.argmax(codes == found.index(text))), k)),
                )
        return codes, found

    def answers(self, k: int) -> tuple[Flags, Flags] | None:
        """Return the rows that say yes and those that say no, if the column has both and no more.

        Where it has only ticks, an empty cell says no.
        """
        if not {*map(_answer, self.sample(k))} <= {True, False, None}:
            return None
        codes, found = self.values(k)
        said = [_answer(text) for text in found]
        no = False if False in said else None
        if True not in said or no not in said or not {*said} <= {True, False, None}:
            return None
        return tuple(np.array([s is side for s in said])[codes] for side in (True, no))

    def yes_or_no(self) -> dict[int, tuple[Flags, Flags]]:
        """Return the `answers` of the columns that are left, but for a person's usual traits."""
        traits = self.called(headers.TRAITS | headers.PLACES | {"id", "index", "degree"})
        found = {k: self.answers(k) for k in self.left if k not in traits and not self.is_index(k)}
        return {k: sides for k, sides in found.items() if sides is not None}

    def is_index(self, k: int) -> bool:
        """Say whether column k numbers the rows, as pandas and R write it."""
        return k == 0 and bool(self.names) and not self.names[0]

    def telling_apart(self, codes: NDArray[Any], among: Sequence[int]) -> list[int]:
        """Return the columns within whose groups none of `codes`, (R,), repeats; places first."""
        found, places = [], headers.named(self.names, headers.PLACES, ())
        for k in among:
            group, values = self.values(k)
            pairs = np.unique(group.astype(np.int64) * (int(codes.max()) + 1) + codes)
            if len(pairs) == len(codes) and (k in places or len(values) <= len(codes) / 1.5):
                found.append(k)
        return sorted(found, key=lambda k: k not in places)

    def note_the_rest(self) -> None:
        """Say which columns were ignored."""
        if left := self.left:
            self.source.notes.append(f"Ignored {counted(len(left), 'column')}: {self.shown(left)}.")


def _answer(text: str) -> bool | str | None:
    """Return True for a yes, False for a no, None for a gap, and any other text as it is."""
    if (said := headers.ANSWERS.get((whole_number(text) or text).lower())) is not None:
        return said
    return None if attributes.is_missing(text) else text


def joined(group: str, label: str) -> str:
    """Return the label of a node whose id counts only within its group."""
    return f"{group}:{label}"
