"""Tables as text, HTML, CSV and JSON, in which a label is never taken for anything but text."""

from __future__ import annotations

import html
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from typing import Any

Rows = Sequence[Sequence[Any]]

# Control characters, line separators, overrides of the writing direction, and lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_FORMULA = re.compile(r"'*(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])")
_SPECIAL = re.compile(r"""[,;|"\t\r\n]|^[#%/`]|'$| #""")
_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def literal(label: Any, most: int | None = None) -> str:
    """Return a label as one line of at most `most` characters, with control codes spelt out."""
    text = _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(label))
    if most is None or len(text) <= most:
        return text
    tail = (most - 3) // 2
    return f"{text[: most - 3 - tail]}...{text[len(text) - tail :]}"


def told_apart(labels: Iterable[Any], most: int) -> list[str]:
    """Return labels cut to about `most` characters, but never so that two come to look alike."""
    whole = [literal(label) for label in labels]
    cut = {text: literal(text, most) for text in whole}
    for alike in _collisions(cut):
        shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*alike, strict=False))
        start = max(len(list(shared)) - most // 4, 0)
        cut |= {text: "..." + literal(text[start:], most - 3) for text in alike if start}
    for alike in _collisions(cut):
        cut |= {text: text for text in alike}
    return [cut[text] for text in whole]


def _collisions(cut: Mapping[str, str]) -> list[list[str]]:
    sharing: dict[str, list[str]] = {}
    for text, short in cut.items():
        sharing.setdefault(short, []).append(text)
    return [texts for texts in sharing.values() if len(texts) > 1]


def money(amount: float) -> str:
    """Return a sum with its cents where it has any, or with four digits if it is small."""
    return f"{amount:z.4g}" if abs(amount) < 1 else f"{amount:z,.2f}".removesuffix(".00")


def cell(value: Any) -> str:
    """Return a value as people read it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return format(value, ".7g")
    return "" if value is None else literal(value)


def shortened(rows: Rows, most: int) -> Rows:
    """Return at most about `most` rows: the first, the last, and a row of dots between."""
    if len(rows) <= most:
        return rows
    return [*rows[: most // 2], ["..."] * len(rows[0]), *rows[-(most // 2) :]]


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)


def as_text(rows: Rows, left: Iterable[int] = (0,)) -> str:
    """Return aligned columns; those numbered in `left` are flush left, the others flush right."""
    cells = [[cell(value) for value in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    flush_left = set(left)

    def padded(k: int, text: str) -> str:
        space = " " * (widths[k] - _width(text))
        return text + space if k in flush_left else space + text

    return "\n".join("  ".join(map(padded, range(len(row)), row)).rstrip() for row in cells)


def as_html(rows: Rows, *, header: bool = True) -> str:
    """Return an HTML table. Its classes keep a notebook from typesetting ``$...$`` in a label."""

    def line(row: Sequence[Any], tag: str) -> str:
        style = "" if header else ' style="text-align:left"'
        return "".join(f"<{tag}{style}>{html.escape(cell(value))}</{tag}>" for value in row)

    lines = (
        f"<tr>{line(row, 'th' if header and k == 0 else 'td')}</tr>" for k, row in enumerate(rows)
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>'


def _inert(value: Any) -> str:
    text = "" if value is None else str(value)
    if isinstance(value, int | float):
        return text
    text = f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
    # Unquoted, a reader could take it for a comment, for quoted, or for several cells.
    return '"' + text.replace('"', '""') + '"' if _SPECIAL.search(text) else text


def unguarded(text: str) -> str:
    """Return a cell without the apostrophe that `as_csv` puts before a formula."""
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text


def as_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    """Return UTF-8 CSV. Text that a spreadsheet would run as a formula gets an apostrophe."""
    lines = (",".join(map(_inert, row)) + "\r\n" for row in rows)
    return "".join(lines).encode("utf-8", "backslashreplace")


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return value if value is None or isinstance(value, int | str) else str(value)


def as_json(value: Any) -> str:
    """Return strict JSON in ASCII, with null for a number that is not finite."""
    return json.dumps(_strict(value), indent=2, allow_nan=False)
