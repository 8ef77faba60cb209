"""From the labels and numbers that stand for nodes in a file to a network's nodes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netcampaign.network import labels
from netcampaign.network.edges import Edges, is_symmetric
from netcampaign.network.headers import some
from netcampaign.readers.source import Source
from netcampaign.readers.tables import words
from netcampaign.readers.tables.cells import SHEET_ERRORS, Cells, scans, unquote

_WHOLE = re.compile(r"-?\d{1,18}(\.0+)?|-?\d(\.\d{1,30})?[eE]\+\d\d")
_FLOAT = re.compile(r"\n(\d(?:[.,]\d{1,30})?[eE]\+\d\d|\d{16,30}\.0)(?=\n)")
_LONG = re.compile(r"\n([1-9]\d{15,29})(?=\n)")


def from_cells(
    source: Source, cells: Cells, *, gaps: bool = False
) -> tuple[NDArray[np.int32], list[str]]:
    """Return each cell's position among the distinct labels, and those labels in sorted order.

    With `gaps`, an empty cell has the label "".
    """
    if (values := words.integers(cells)) is not None:
        compiled = scans(len(cells.data))
        codes, found = words.distinct_integers(values, compiled)
        source.check_nodes(len(found))
        if found[-1] >= 10**15:
            long = list(map(str, found[found >= 10**15].tolist()))
            flat, skipped = cells.reshape(-1), len(found) - len(long)
            refuse_rounded(source, long, lambda k: flat.line(np.argmax(codes == skipped + k)))
        if compiled:
            return codes, str(compiled.spell(found), "ascii").split()
        return codes, [f"{number}" for number in found.tolist()]
    cells = cells.reshape(-1)
    codes, written = words.distinct(cells)
    texts = list(map(unquote, written))
    for k, text in enumerate(texts):
        unclosed = text[:1] == '"' and written[k].count('"') % 2 and written[k][-1] != '"'
        if unclosed or not (text or gaps) or text in SHEET_ERRORS:
            fault = "has a quote that is not closed" if unclosed else "lacks a node"
            raise source.error(
                f"{fault}. Complete that line or remove it; if the nodes are in other columns, "
                "choose them with columns=.",
                cells.line(np.argmax(codes == k)),
            )
    refuse_rounded(source, texts, lambda k: cells.line(np.argmax(codes == k)))
    texts = _without_decimal_points(source, texts)
    nodes = list(dict.fromkeys(texts))
    source.check_nodes(len(nodes))
    order = labels.order(nodes)
    rank = np.empty(len(nodes), dtype=np.int32)
    rank[order] = np.arange(len(nodes))
    if len(nodes) < len(texts):
        place = dict(zip(nodes, rank.tolist(), strict=True))
        rank = np.array([place[text] for text in texts], dtype=np.int32)
    return words.look_up(rank, codes), [nodes[k] for k in order.tolist()]


def whole_number(text: str) -> str | None:
    """Return "7" for "7.0" or "7.000e+00", as tables of floats have it, and None for all else."""
    if (
        not text.lstrip("-").isdigit()
        and _WHOLE.fullmatch(text)
        and (value := Decimal(text)) == int(value)
    ):
        return str(int(value))
    return None


def _without_decimal_points(source: Source, texts: list[str]) -> list[str]:
    if not all(map(_WHOLE.fullmatch, texts)) or not re.search("[.+]", "".join(texts)):
        return texts
    whole = [text if text.lstrip("-").isdigit() else whole_number(text) for text in texts]
    if None in whole:
        return texts
    source.notes.append("Read labels such as 7.0 as whole numbers.")
    return [text for text in whole if text is not None]


def look_alike(texts: Sequence[str]) -> tuple[str, str] | None:
    """Return two of the distinct `texts` that differ only in case, width or a final point."""
    folded = unicodedata.normalize("NFKC", "\0".join(texts) + "\0").casefold()
    keys = folded.replace(".\0", "\0").split("\0")[:-1]
    if len(set(keys)) == len(keys) or len(keys) > len(texts):  # the latter if a label holds NUL
        return None
    pairs = pairwise(sorted(zip(keys, texts, strict=True)))
    return next((a, b) for (key, a), (other, b) in pairs if key == other)


def likely_slips(edges: Edges) -> list[str]:
    """Return notes on labels and attributes that look wrong. None is merged on a guess."""
    notes = []
    last = edges.nodes[-1] if len(edges.nodes) else 0
    # Numbers sort first, so the last label shows whether there are words.
    if isinstance(last, str) and not (last.isascii() and last.isdigit()):
        nodes = list(map(str, edges.nodes))
        if pair := look_alike(nodes):
            notes.append(f"Kept apart labels that look alike, such as {some(pair)}.")
        if 0 < len(nodes) - sum(map(str.isdigit, nodes)) <= min(4, len(nodes) // 4):
            odd = sorted(node for node in nodes if not node.isdigit())
            notes.append(f"Kept {some(odd)} among the nodes, though all others are numbers.")
        elif blanks := sorted({"NA", "N/A", "NaN", "nan", "NULL", "null"}.intersection(nodes)):
            notes.append(f"Kept {some(blanks)} among the nodes; remove it if it means nobody.")
    for name, values in edges.attributes.items():
        kinds = list({value for value in values if isinstance(value, str)})
        if len(kinds) < len(values) and (pair := look_alike(kinds)):
            notes.append(f"Kept apart values of {name!r} that look alike, such as {some(pair)}.")
    return notes


def refuse_rounded(
    source: Source, texts: Sequence[str], line: Callable[[int], int] | None = None
) -> None:
    """Refuse ids that have lost digits, as different people then share one."""
    joined = "\n".join(["", *texts, ""])
    floats = _FLOAT.findall(joined) if "+" in joined or ".0\n" in joined else []
    lost = next(filter(_has_lost_digits, floats), None)
    # A spreadsheet keeps 15 digits, and shows zeros for the rest.
    if (
        lost is None
        and "0\n" in joined
        and (first := _LONG.search(joined))
        and not first[1][15:].strip("0")
    ):
        long = set(_LONG.findall(joined))
        tails = "".join(text[15:] for text in long if text[10:15].strip("0"))
        lost = (
            first[1] if len(tails) >= 6 and not "".join(t[15:] for t in long).strip("0") else None
        )
    if lost is not None:
        raise source.error(
            f"has the id {some([lost])}, which a spreadsheet or a float has rounded, so different "
            "people may share it. Export the ids again from where they are whole, as text.",
            line(texts.index(lost)) if line and lost in texts else None,
        )


def _has_lost_digits(text: str) -> bool:
    value = Decimal(text.replace(",", "."))
    # R writes 100000 as 1e+05, but only where that is both shorter and exact.
    exact = "e" in text and len(text) <= value.adjusted() < 11
    return value >= 2**53 or (value.adjusted() >= len(value.as_tuple().digits) and not exact)


def numbered(source: Source, cells: Cells, n: int) -> NDArray[Any]:
    """Return the positions of nodes that are written as numbers from 1 to `n`."""
    values = words.integers(cells)
    if values is None:
        texts = cells.texts()
        values = np.array([int(t) if t.isdecimal() and len(t) < 19 else 0 for t in texts])
    if len(bad := np.flatnonzero((values < 1) | (values > n))):
        raise source.error(
            f"has the node {some(cells[bad[:1]].texts())}, but the nodes are numbered from 1 to "
            f"{n:,}. Correct that line, or the declared number of nodes.",
            cells.line(bad[0]),
        )
    return values - 1


def in_label_order(edges: Edges) -> Edges:
    """Put the nodes in sorted order, so that their order in the file changes nothing."""
    order = labels.order(edges.nodes)
    rank, places = np.argsort(order), order.tolist()
    return replace(
        edges,
        nodes=[edges.nodes[k] for k in places],
        sources=rank[edges.sources],
        targets=rank[edges.targets],
        attributes={name: [v[k] for k in places] for name, v in edges.attributes.items()},
    )


def labelled(source: Source, edges: Edges, names: list[str]) -> Edges:
    """Give numbered nodes their labels, unless those do not tell them apart."""
    edges.nodes = names
    if not all(names) or len(set(names)) < len(names):
        source.notes.append("Named the nodes by number, as not each has a label of its own.")
        edges.nodes = list(map(str, range(1, len(names) + 1)))
        edges.attributes["label"] = names
    return in_label_order(edges)


def as_matrix(edges: Edges, weighted: bool) -> None:
    """Take `edges` for the entries of a matrix, which has a direction unless it is symmetric."""
    edges.mirrored = True
    edges.directed = None if is_symmetric(edges, weighted) else True
