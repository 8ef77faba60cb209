"""HTML that is built from parts, so that any plain string, a label above all, stays text."""

from __future__ import annotations

import html
import importlib.resources
from collections.abc import Iterable, Sequence
from typing import Any

from netcampaign.base.formatting import literal

# The browser itself refuses any request, and any script.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_EMPTY = ("img", "meta", "link")
_OPEN_ROWS = 15  # of a longer table, the rest is folded away
MOST_ROWS = 5000


class Html(str):
    """Text that is markup already."""


def joined(parts: Iterable[Any]) -> Html:
    """Return markup, text and lists of them in a row. None is left out."""
    return Html("".join(map(_markup, parts)))


def _markup(part: Any) -> str:
    if isinstance(part, Html) or part is None:
        return part or ""
    return joined(part) if isinstance(part, list) else html.escape(literal(part))


def tag(kind: str, /, *parts: Any, **attributes: str) -> Html:
    """Return an element. `kind` may add a class, as in "p.note"."""
    name, _, style = kind.partition(".")
    pairs = ({"class": style} if style else {}) | attributes
    written = "".join(f' {key.replace("_", "-")}="{html.escape(v)}"' for key, v in pairs.items())
    return Html(f"<{name}{written}>" + ("" if name in _EMPTY else f"{joined(parts)}</{name}>"))


def label(value: Any) -> Html:
    """Return a user's label, whose writing direction cannot leak into its neighbours."""
    return tag("bdi", literal(value))


def section(title: str, *parts: Any) -> Html:
    """Return a titled part of the page."""
    return tag("section", tag("h2", title), *parts)


def folded(title: str, *parts: Any) -> Html:
    """Return a part that opens on a click."""
    return tag("details", tag("summary", title), *parts)


def table(
    head: Sequence[Any], rows: Iterable[Sequence[Any]], foot: Sequence[Any] = (), *, left: int = 1
) -> Html:
    """Return a table that scrolls if it is too wide. The first `left` columns are not numbers."""

    def line(cells: Sequence[Any], name: str) -> Html:
        return tag("tr", [tag(name + ".text" * (k < left), cell) for k, cell in enumerate(cells)])

    parts = tag("thead", line(head, "th")), tag("tbody", [line(row, "td") for row in rows])
    kind = "table" + ".stacked" * (left == 1 and 4 < len(head) <= 8)  # on a phone, names go above
    whole = tag(kind, *parts, tag("tfoot", line(foot, "td")) if foot else None)
    return tag("div.scroll", whole, tabindex="0")


def bar(text: Any, share: float) -> Html:
    """Return a number above a bar that fills `share` of its cell."""
    return joined([text, tag("span.bar", style=f"width:{min(max(share, 0), 1):.1%}")])


def document(title: str, sections: Iterable[Html | None]) -> str:
    """Return a whole page, which needs nothing from outside."""
    style = importlib.resources.files(__package__).joinpath("style.css").read_text("utf-8")
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),
        tag("title", title),
        tag("style", Html(style)),
    ]
    body = tag("main", tag("h1", title), Html("\n".join(filter(None, sections))))
    return f"<!DOCTYPE html>\n{tag('html', tag('head', head), tag('body', body), lang='en')}\n"


def long_table(head: list[Any], rows: list[list[Any]], foot: Any = (), *, left: int = 1) -> Html:
    """Return a table whose later rows open on a click."""
    if len(rows) <= _OPEN_ROWS + 10:
        return table(head, rows, foot, left=left)
    rest = [table(head, rows[_OPEN_ROWS:MOST_ROWS], left=left), cut_note(len(rows))]
    more = folded(f"Show the other {len(rows) - _OPEN_ROWS:,}", rest)
    return joined([table(head, rows[:_OPEN_ROWS], foot, left=left), more])


def cut_note(count: int) -> Html | None:
    """Return a note if a list of that many entries is too long for the page."""
    text = f"This page stops at {MOST_ROWS:,} of {count:,}. The result files hold them all."
    return tag("p.note", text) if count > MOST_ROWS else None
