"""Find what separates the cells of a table, and where the table starts, from its first lines."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence

from netcampaign.network import headers
from netcampaign.readers.source import Source
from netcampaign.readers.tables import periods, spans
from netcampaign.readers.tables.cells import Rows, split
from netcampaign.readers.tables.numerals import is_number

SAMPLE = 200  # rows
_TITLE = 20  # rows at most
_PREAMBLE = re.compile(rb"(?:[ \t]*+(?:(?:[#%](?=[\s#%])|//|```).*+)?\n)*+")

Sample = Sequence[Sequence[str]]


def sample(rows: Rows) -> list[list[str]]:
    """Return the values of the first rows: fewer of them, if they are long."""
    count = min(len(rows), SAMPLE)
    while count > 3 and rows.bounds[count] > 20_000:
        count -= 1
    texts = rows.cells[: rows.bounds[count]].texts()
    return [texts[rows.bounds[k] : rows.bounds[k + 1]] for k in range(count)]


def head(data: bytes) -> bytes:
    """Return the first lines after the opening comments."""
    preamble = _PREAMBLE.match(data)
    start = end = preamble.end() if preamble else 0
    for count in range(SAMPLE):
        end = data.find(b"\n", end) + 1 or len(data)
        if count > 3 and end - start > 2**17:
            break
    return data[start:end]


def usual_width(rows: Sample) -> int:
    """Return the commonest width of the rows that have two cells or more; the first, in a tie."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return widths.most_common(1)[0][0] if widths else 1


def fit(rows: Sample) -> float:
    """Return the share of the rows that have the usual width."""
    width = usual_width(rows)
    return sum(len(row) == width for row in rows) / len(rows) if width > 1 else 0.0


def separator(source: Source, lines: bytes, labelled: Callable[[Sequence[str]], int]) -> str:
    """Return the separator of `lines`.

    `labelled` gives the number of cells at the start of a row that are labels, and not numbers.
    """
    marks = [mark for mark in "\t;,|" if mark.encode() in lines]
    if not marks:
        return " "
    cut = {mark: sample(split(lines, mark)) for mark in [*marks, " "]}
    fits = {mark: fit(rows) for mark, rows in cut.items()}
    best = max(marks, key=fits.__getitem__)
    spaced = cut[" "]
    if best == "\t":
        # Tabs and spaces may be mixed, or several tabs may align the columns.
        numeric = all(is_number(cell) for row in spaced[1:] for cell in row)
        gaps = any("" in row for row in cut[best]) and b" " in lines
        if fits[" "] == 1 and (fits[best] < 1 or (numeric and len(spaced) > 1 and not gaps)):
            return " "
    elif best == "," and fits[" "] >= fits[","]:
        commas = [(k, row) for row in spaced for k, cell in enumerate(row) if "," in cell]
        if all(k >= labelled(row) and is_number(row[k]) for k, row in commas):
            return " "
    elif best == ";" and fits.get(",") == fits[";"] and not headers.endpoints(cut[";"][0]):
        cells = [cell for row in cut[";"] for cell in row]
        if any(re.search(r",\S", cell) and not is_number(cell) for cell in cells):
            raise source.error(
                "has both commas and semicolons in every row. Say which of them separates the "
                "columns, with separator=',' or separator=';'."
            )
    # A mark in a few rows only is part of a label, if spaces make a table of all.
    several = sum(len(row) > 1 for row in cut[best]) / max(len(cut[best]), 1)
    later = {cell for row in cut[best] for cell in row[1:]}
    listed = 2 * len(later.intersection(row[0] for row in cut[best])) > len(later) > 1  # neighbours
    return " " if several < 0.5 and fits[" "] > fits[best] and not listed else best


def shape(cell: str) -> str:
    """Return what "user12" and "user7" have in common."""
    return "0" if is_number(cell) else re.sub(r"\d+", "0", cell)


def is_foreign(row: Sequence[str], below: Sample) -> bool:
    """Say whether no cell of `row` is like any cell `below`."""
    shapes = {shape(cell) for cell in row if cell}
    others = (shape(cell) for other in below if other != row for cell in other)
    return not any(map(is_number, row)) and shapes.isdisjoint(others)


def is_figure(cell: str) -> bool:
    """Say whether `cell` is a number, a sum of money, a percentage, a date or a time."""
    if is_number(cell.strip("$€£¥% ")) or re.fullmatch(r"\d[-\d/.: T]+\d", cell):
        return True
    return cell[:1] in "-0123456789" and (spans.seconds(cell) or periods.start(cell)) is not None


def stands_out(row: Sequence[str], below: Sample) -> bool:
    """Say whether `row` has only words, one of them above a column whose cells all have digits."""
    below = [other for other in below if other != row]
    if not below or not is_foreign(row, below):
        return False
    for k, cell in enumerate(row):
        column = [other[k] for other in below if k < len(other) and other[k]]
        if cell and column and sum(map(is_figure, column)) >= 0.8 * len(column):
            return True
        if cell and len(column) > 2 and "0" not in shape(cell):
            shapes = set(map(shape, column))
            if len(shapes) == 1 and "0" in min(shapes):
                return True
    return False


def is_header(row: Sequence[str], below: Sample) -> bool:
    """Say whether `row` names the columns of the rows `below`."""
    if headers.endpoints(row, letters=False) and not any(map(is_number, row[:2])):
        ends = [row[k] for k in headers.endpoints(row) or ()]
        return is_foreign(ends, [other for other in below if other != row])
    if list(row) == ["", *map(str, range(len(row) - 1))]:  # pandas, with unnamed columns
        return True
    known = sum(map(headers.is_known, row))
    return stands_out(row, below) or (2 * known >= len(row) and is_foreign(row, below))


def title_rows(rows: Sample) -> int:
    """Return how many of the first rows are a title, or remarks, above the table."""
    width = usual_width(rows)
    for k, row in enumerate(rows[:_TITLE]):
        worded = sum(map(bool, row)) > 1 and all(headers.is_known(cell) for cell in row if cell)
        ends = headers.endpoints(row, letters=False) is not None
        telling = ends or (worded and len(row) == width)
        if k + 1 < len(rows) and headers.endpoints(rows[k + 1], letters=False):
            telling = ends  # or else it names groups of columns
        if telling and is_header(row, rows[k + 1 :]):
            shapes = {shape(cell) for other in rows[k + 1 :] for cell in other[:2]}
            above = [other for other in rows[:k] if len(other) == width]
            if k + 1 < len(rows) and not any(
                other[0] and shape(other[0]) in shapes for other in above
            ):
                return k
            break
    for k, row in enumerate(rows[: min(_TITLE, len(rows) - 1)]):
        below = rows[k + 1 :]
        wording = [cell for cell in row if cell and not is_number(cell)]
        labels = {cell for other in below if len(other) == width for cell in other[:2]}
        if not wording or is_number(row[0]) or labels.intersection(wording):
            return k
        # A few words over a wide table are a title too, or the names of groups of columns.
        least = (
            min(2, width) if len(wording) < sum(map(bool, row)) else max(min(2, width), width // 3)
        )
        odd = (
            len(row) != width
            or sum(map(bool, row)) < least
            or (row[0].endswith(":") and is_foreign(row[:1], below))
        )
        if len(row) == width - 1 > 1 and is_header(row, [other[1:] for other in below]):
            return k  # a header with no cell above the names of the rows
        # Of two rows of words above rows of numbers, only the second is the header.
        second = any(stands_out(below[j], below[j + 1 :]) for j in range(min(3, len(below))))
        if not (odd or (second and is_foreign(row[:1], below))):
            return k
    return max(0, min(_TITLE, len(rows) - 1))
