"""UCINET's DL: full and half matrices, edge lists and node lists, of one or several relations."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from netcampaign.network.edges import Edges
from netcampaign.network.headers import some
from netcampaign.readers.source import Source
from netcampaign.readers.tables import nodes, numerals
from netcampaign.readers.tables.cells import Cells, Rows, split, unquote

_DATA = re.compile(rb"\bdata[ \t]*:|^[ \t]*data[ \t]*$", re.IGNORECASE | re.MULTILINE)
_LIST = re.compile(
    r"\b(?:(row|col|column|matrix|level)[ \t]+)?labels(?:[ \t]*:?[ \t]*(embedded)\b:?|[ \t]*:)",
    re.IGNORECASE,
)
_SETTING = re.compile(r"\b(n|nr|nc|nm|format|diagonal)\b\s*=?\s*(\w+)", re.IGNORECASE)
_LATE_SETTING = re.compile(r"\b(?:n|nr|nc|nm|format|diagonal)[ \t]*=[ \t]*\w+", re.IGNORECASE)
_LABEL = re.compile(r'"[^"\n]*"|[^\s,]+')
_FORMATS = {
    "fm": "fullmatrix",
    "uh": "upperhalf",
    "lh": "lowerhalf",
    "el1": "edgelist1",
    "nl1": "nodelist1",
}


def read(source: Source) -> Edges:
    """Return the edges of one relation of a DL file."""
    text = source.lines()
    data = _DATA.search(text)
    if data is None:
        raise source.error("ends the file before 'data:'. It looks truncated.", text.count(b"\n"))
    settings, lists, embedded = _header(text[: data.start()].decode())
    n, count = _size(source, settings, "n"), _size(source, settings, "nm")
    source.check_nodes(n, 1)
    form = settings.get("format", "fullmatrix")
    form = _FORMATS.get(form, form)
    if form not in _FORMATS.values() or settings.get("nr") != settings.get("nc"):
        raise source.error(
            f"is a two-mode table, or in the DL format {form[:40]!r}, which is not read. Export "
            f"one mode as one of: {', '.join(_FORMATS.values())}."
        )
    labels = lists.get("") or lists.get("row") or lists.get("col") or []
    if labels and (len(labels) != n or lists.get("col", labels) != labels):
        raise source.error(
            f"declares {n:,} nodes but has {len(labels):,} labels, or other labels for its columns "
            "than for its rows. Correct them, and quote those that hold spaces."
        )
    # Commas separate, except within quotes.
    body = text[data.end() :]
    if b"," in body:
        body = re.sub(rb'("[^"\n]*")|,', lambda found: found[1] or b" ", body)
    rows = split(b"\n" * text.count(b"\n", 0, data.end()) + body, " ")
    if count > len(rows.cells) + 1:
        raise source.error(f"declares {count:,} relations, but has less data. It looks truncated.")
    relations = lists.get("matrix", [])
    relations = relations if len(relations) == count else [str(k) for k in range(count)]
    chosen = source.choose(relations, "relation")

    if form.endswith("list1"):
        rows = _relation(source, rows, chosen, count)
        edges, labels = _listed(source, rows, n, labels, bool(embedded), form == "nodelist1")
    else:
        diagonal = settings.get("diagonal") not in ("absent", "no")
        edges, found = _matrix(source, rows, n, form, diagonal, embedded, chosen, count)
        labels = found or labels
    return nodes.labelled(source, edges, labels or list(map(str, range(1, n + 1))))


def _header(text: str) -> tuple[dict[str, str], dict[str, list[str]], set[str]]:
    """Return the settings, the lists of labels, and the sides whose labels are embedded."""
    settings, *rest = _LIST.split(text)
    lists: dict[str, list[str]] = {}
    embedded: set[str] = set()
    for kind, inside, after in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        kind = (kind or "").lower().replace("column", "col").replace("level", "matrix")
        if inside:
            embedded.update([kind] if kind else ["row", "col"])
            settings += " " + after
        else:
            settings += " " + " ".join(_LATE_SETTING.findall(after))
            lists[kind] = list(map(unquote, _LABEL.findall(_LATE_SETTING.sub("", after))))
    return {k.lower(): value.lower() for k, value in _SETTING.findall(settings)}, lists, embedded


def _size(source: Source, settings: dict[str, str], key: str) -> int:
    value = settings.get(key, settings.get("nr", "") if key == "n" else "1")
    if not re.fullmatch(r"0*[1-9]\d{0,99}", value):
        raise source.error(f"should declare {key}= as a whole number above 0, as in 'dl n=5'.")
    return int(value)


def _relation(source: Source, rows: Rows, chosen: int, count: int) -> Rows:
    """Return the rows of one relation. A line with ! or | ends each."""
    firsts = rows.cells[rows.bounds[:-1]]
    lead = np.frombuffer(firsts.data, dtype=np.uint8)[firsts.starts]
    breaks = np.isin(lead, list(b"!|")) & (firsts.ends - firsts.starts == 1)
    relation = np.cumsum(breaks)
    if len(rows) and not count - 1 <= relation[-1] <= count - 1 + breaks[-1]:
        raise source.error(
            f"ends relation {relation[-1] + 1}, but the file declares {count}. It is truncated, or "
            "nm= needs correcting.",
            rows.line(len(rows) - 1),
        )
    return rows.where((relation == chosen) & ~breaks)


def _listed(
    source: Source, rows: Rows, n: int, labels: list[str], embedded: bool, by_node: bool
) -> tuple[Edges, list[str]]:
    firsts, widths = rows.bounds[:-1], rows.widths
    if not by_node and len(odd := np.flatnonzero((widths > 3) | ((widths < 2) & (not embedded)))):
        raise source.error(
            f"should have two nodes and perhaps a weight, not {some(rows.row(odd[0]))}. Complete "
            "it, and quote labels that hold spaces.",
            rows.line(odd[0]),
        )
    column = np.arange(len(rows.cells)) - np.repeat(firsts, widths)
    is_node = by_node | (column < 2)
    ends = rows.keeping(is_node)
    cells = ends.cells
    if embedded:
        places, labels = _embedded(source, cells, n, labels)
    else:
        places = nodes.numbered(source, cells, n)
    edges = Edges(range(len(labels) or n), *ends.pairs(places))
    if not is_node.all():
        weights = np.ones(len(rows))
        weights[widths == 3] = numerals.edge_values(source, rows.cells[~is_node])
        keep = weights[widths > 1] != 0  # DL lists cells of a matrix, in which 0 is no tie
        edges.sources, edges.targets = edges.sources[keep], edges.targets[keep]
        edges.weights = weights[widths > 1][keep]
    nodes.as_matrix(edges, source.weighted)
    return edges, labels


def _embedded(
    source: Source, cells: Cells, n: int, labels: Sequence[str]
) -> tuple[np.ndarray, list[str]]:
    """Return the position of each cell's label, and all labels. DL ignores their case."""
    found = list(labels)
    index = {label.casefold(): k for k, label in enumerate(found)}
    places = []
    for label in cells.texts():
        places.append(index.setdefault(label.casefold(), len(found)))
        if places[-1] == len(found):
            found.append(label)
        if len(found) > n:
            raise source.error(
                f"has the label {some([label])}, one more than n={n}. Correct either.",
                cells.line(len(places) - 1),
            )
    if lacking := n - len(found):
        source.notes.append(
            f"Left out {lacking:,} of the {n:,} declared nodes, which no line names."
        )
    return np.array(places, dtype=np.intp), found


def _matrix(
    source: Source,
    rows: Rows,
    n: int,
    form: str,
    diagonal: bool,
    embedded: set[str],
    chosen: int,
    count: int,
) -> tuple[Edges, list[str]]:
    across, down = "col" in embedded, "row" in embedded
    entries = n * n if form == "fullmatrix" else n * (n + 1) // 2
    size = entries + n * (across + down + diagonal - 1)
    if len(rows.cells) != size * count:
        raise source.error(
            f"ends the data after {len(rows.cells):,} values, where the header calls for "
            f"{size * count:,}. The file is truncated, or the header needs correcting.",
            rows.cells.data.count(b"\n"),
        )
    cells = rows.cells[chosen * size : (chosen + 1) * size]
    top, cells = cells[: n * across].texts(), cells[n * across :]
    given = np.ones((n, n), dtype=bool)
    if form != "fullmatrix":
        given = np.triu(given) if form == "upperhalf" else np.tril(given)
    np.fill_diagonal(given, diagonal)
    side: list[str] = []
    if down:
        lengths = given.sum(1) + 1
        is_label = np.zeros(len(cells), dtype=bool)
        is_label[np.cumsum(lengths) - lengths] = True
        side, cells = cells[is_label].texts(), cells[~is_label]
    values = np.zeros((n, n))
    values[given] = numerals.edge_values(source, cells)
    if top and side and (columns := list(map(str.casefold, top))) != list(map(str.casefold, side)):
        if sorted(columns) != sorted(map(str.casefold, side)):
            raise source.error("labels its rows and its columns differently. Export one mode.")
        values = values[:, [columns.index(label.casefold()) for label in side]]
    sources, targets = np.nonzero(values)
    edges = Edges(range(n), sources, targets, values[sources, targets], directed=False)
    if form == "fullmatrix":
        nodes.as_matrix(edges, source.weighted)
    return edges, side or top
