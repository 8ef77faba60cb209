"""Tables with one edge per row: SNAP, KONECT, CSV, TSV, Gephi's tables, and sheets."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.network import headers
from netcampaign.network.edges import Edges, counted
from netcampaign.readers.edge_tables import counts, doubts
from netcampaign.readers.files.source import Source
from netcampaign.readers.tables import layout, nodes, numerals, words
from netcampaign.readers.tables.cells import Cells, unquote
from netcampaign.readers.tables.table import Table, used_columns

_KONECT = re.compile(r"%\s*(sym|asym|bip)\b")
_SNAP_DIRECTION = re.compile(r"#\s*(un)?directed graph", re.IGNORECASE)
_COUNTS = re.compile(r"#\s*Nodes: \d+\s+Edges: (\d{1,30})\s*|%\s*(\d{1,30})\s+\d+\s+\d+\s*")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}([ T].*)?|\d\d?:\d\d(:[\d.]+)?")
_TIME = re.compile(_DATE.pattern + r"|1\d{9}(\d{3})?")  # or seconds since 1970
_LISTS = " If each row is a node and its neighbours, pass format='adjlist'."


def read(source: Source) -> Edges:
    """Return the edges of an edge list."""
    table = Table(source).skip_title()
    declared = counts.take(table)
    return counts.completed(source, from_table(table), declared)


def from_table(table: Table) -> Edges:
    """Return the edges of a table that has one in each row."""
    source = table.source
    if source.columns and len(source.columns) not in (2, 3):
        raise InputError(
            "columns must be two or three for a list of edges: the source, the target and perhaps "
            f"the weight, such as (1, 2), not {source.columns}."
        )
    header = table.wants_header()
    if header is None:
        header = layout.is_header(table.top[0], table.top[1:]) or doubts.numbered_header(table)
        if header and not headers.endpoints(table.top[0]):
            source.notes.append(f"Took {headers.some(table.top[0])} for the header.")
    names, grid = table.body(header, hint=_LISTS)
    width = grid.starts.shape[1]
    if width < 2:
        raise source.error(
            f"has one column, {headers.some(table.top[0])}, but an edge needs two. If the columns "
            "are separated in an unusual way, pass separator=.",
            grid.line((0, 0)),
        )
    konect = next(filter(None, map(_KONECT.match, table.preamble[:1])), None)
    _check_count(table, grid, bool(konect))
    if header:
        grid = _without_further_headers(table, names, grid)
    if not names and headers.endpoints(commented := table.commented_names(width)):
        names = commented
    used = used_columns(grid)
    chosen = table.chosen(names, width) or ([0, 1] if konect else _ends(source, names, grid, used))
    ends = chosen[:2]

    pairs = grid[:, :2] if ends == [0, 1] else grid[:, ends]  # a slice needs no copy
    codes, labels = nodes.from_cells(source, pairs)
    edges = Edges(labels, codes[::2], codes[1::2])
    if konect:
        edges.directed = konect[1] == "asym"
        if konect[1] == "bip":
            edges = _two_mode(source, edges)
    elif declared := next(filter(None, map(_SNAP_DIRECTION.match, table.preamble)), None):
        edges.directed = not declared[1]
    named = bool(konect or headers.endpoints(names))
    doubts.check(table, pairs, codes, labels, named=named, header=header)

    others = [k for k in used if k not in ends]
    for k in headers.named(names, {"type"}, ends):
        kinds, found = words.distinct(grid[:, k])
        found = [unquote(kind).lower() for kind in found]
        if k in others and {"directed", "undirected", "mutual", ""}.issuperset(found):
            edges.directed = np.array([kind in ("directed", "") for kind in found])[kinds]
            others.remove(k)
    weight = chosen[2] if len(chosen) > 2 else _weight(source, names, grid, ends, others)
    if weight is not None and source.weighted:
        edges.weights = numerals.weights(source, grid[:, weight], table.separator)
    edges.columns = {
        names[k] if names and names[k] else f"column {k}": role
        for k, role in zip(ends, ("source", "target"), strict=True)
    }
    edges.has_weights = weight is not None
    if others := [k for k in others if k != weight]:
        shown = [names[k] if names and names[k] else k for k in others]
        source.notes.append(f"Ignored {counted(len(others), 'column')}: {headers.some(shown)}.")
    return edges


def _check_count(table: Table, grid: Cells, konect: bool) -> None:
    """SNAP and KONECT declare their edges, which shows a file that was cut between two lines."""
    for number, line in enumerate(table.preamble, 1):
        found = _COUNTS.fullmatch(line)
        declared = int(found[1] or (found[2] if konect else 0)) if found else 0
        if declared > len(grid):
            raise table.source.error(
                f"ends the file after {counted(len(grid), 'edge')}, but line {number} declares "
                f"{declared:,}. The file looks truncated; if that is meant, delete line {number}.",
                grid.line((-1, 0)),
            )


def _without_further_headers(table: Table, names: Sequence[str], grid: Cells) -> Cells:
    """Drop the headers of files that were appended."""
    drop: list[int] = []
    if len(named := [k for k, name in enumerate(names) if name]) > 1:
        column = grid[:, named[0]]
        written = table.rows.cells[: table.rows.bounds[1]].raw()
        model = next(cell for cell in written if unquote(cell)).encode()
        alike = np.flatnonzero(column.ends - column.starts == len(model))
        start = words.load(grid.data, column.starts[alike], np.array([len(model)]))
        alike = alike[start == int.from_bytes(model[:8], "little")]
        drop += [k for k in alike.tolist() if grid[k].texts() == names]
    if not drop or len(drop) == len(grid):
        return grid
    table.source.notes.append(
        f"Skipped {counted(len(drop), 'further header line')}, from line {grid.line((drop[0], 0))}."
    )
    return grid[np.delete(np.arange(len(grid)), drop)]


def _ends(source: Source, names: Sequence[str], grid: Cells, used: list[int]) -> list[int]:
    """Return the columns of the source and the target, or refuse to guess."""
    if found := headers.endpoints(names):
        return list(found)
    if names and not names[0] and len(used) > 2 and _kind(grid[:200, used[0]].texts()) == "whole":
        used = used[1:]  # the numbers of the rows, as pandas and R write them
    if len(used) < 2:
        return [0, 1]
    step = max(1, len(grid) // 10_000)
    a, b, *rest = (grid[::step, k].texts() for k in used[:3])
    kinds = {_kind(a), _kind(b)}
    zeros = min(sum(map(numerals.is_zero, column[:200])) for column in (a, b)) / len(a[:200])
    problem = ""
    if len(used) > 2 and (kinds == {"real"} or (len(used) > 3 and zeros > 0.3 and len(a) > 3)):
        problem = "has fractions or many zeros in its first two columns, as a matrix would"
    elif rest:
        c = rest[0]
        if _are_ends(b, c, rather_than=a):
            timed = _kind(a) == "time" or all(map(numerals.is_number, a))
            problem = "has a first column that looks like " + (
                "a time or a row number, as in a contact list" if timed else "no list of nodes"
            )
        elif _kind(c) == "text" and _overlap(a, c) > 2 * _overlap(a, b) + 0.1:
            problem = "has its first column's labels in the third, not the second"
    unlikely = headers.named(names, headers.TIMES - {"t"} | {"weight", "type", "group"}, ())
    dated = any(all(map(_DATE.fullmatch, column[:200])) for column in (a, b))
    if set(unlikely) & set(used[:2]) or (len(kinds) > 1 and (dated or kinds == {"text", "real"})):
        problem = problem or "has times, weights or groups where an edge's two ends should be"
    if names and [name.lower() for name in names[:2]] in (["id", "label"], ["id", "name"]):
        problem = "looks like a table of nodes, and not of edges"
    if re.fullmatch(r"[(\[][^)\]]*", a[0]) and re.search(r"[)\]]", "".join(grid[0].texts())):
        raise source.error(
            f"has brackets that span its cells: {headers.some(grid[0].texts())}. "
            "Remove them, or quote the labels that they belong to.",
            grid.line((0, 0)),
        )
    if problem:
        example = (1, 2) if len(used) > 2 else (0, 1)
        raise source.error(
            f"{problem}: {headers.some(names or grid[0].texts())}. Say which columns hold an "
            f"edge's two ends, counted from 0, such as columns={example}. Quote labels that hold "
            "spaces; for a matrix, pass format='matrix'."
        )
    return used[:2]


def _are_ends(b: Sequence[str], c: Sequence[str], rather_than: Sequence[str]) -> bool:
    """Say whether columns `b` and `c` are more like the two ends of edges than the first two."""
    a = rather_than
    if _kind(a) != _kind(b) == _kind(c) and not _overlap(a, b):
        return True
    sizes = len(set(b)), len(set(c))
    loops = sum(x == y for x, y in zip(b, c, strict=True))
    if 2 * loops > len(b) or max(sizes) > 4 * min(sizes) or (len(set(a)) == 1 and len(a[0]) < 2):
        return False
    # Rising times may have the range of the nodes, but then weights would not cover it as well.
    rising = all(x.isdecimal() and len(x) < 20 for x in a) and a == sorted(a, key=int)
    if rising and len(a) > 9 and not loops and _overlap(b, c) >= max(0.7, _overlap(a, b)):
        return True
    return _overlap(b, c) > 2 * _overlap(a, b) + min(0.1, 20 / len(a))


def _overlap(a: Sequence[str], b: Sequence[str]) -> float:
    return len(set(a) & set(b)) / len({*a, *b})


def _kind(column: Sequence[str]) -> str:
    cells = [cell for cell in column[:200] if cell]
    if all(map(_TIME.fullmatch, cells)):
        return "time"
    numbers = list(filter(numerals.is_number, cells))
    if 2 * len(numbers) < len(cells):
        return "text"
    whole = all(cell.lstrip("-").isdigit() or nodes.whole_number(cell) for cell in numbers)
    return "whole" if whole else "real"


def _weight(
    source: Source, names: Sequence[str], grid: Cells, ends: list[int], others: list[int]
) -> int | None:
    """Return the column of the weights, if there is one."""
    if (found := headers.weight(names, ends)) is not None:
        return found
    unlikely = headers.named(names, headers.TIMES | {"id", "sign"}, ends)
    candidates = [
        k
        for k in others
        if k > max(ends) and k not in unlikely and _kind(grid[:200, k].texts()) in ("whole", "real")
    ]
    if len(candidates) == 1 or (candidates and not names and candidates[0] == others[0]):
        if source.weighted and (names or len(others) > 1):
            shown = names[candidates[0]] if names else candidates[0]
            source.notes.append(f"Took the weights from column {shown!r}.")
        return candidates[0] if source.weighted or not names else None
    if source.weighted and others:
        raise source.error(
            f"has no column that clearly holds weights: {headers.some(names or grid[0].texts())}. "
            f"Name it third in columns=, such as columns={(*ends, others[-1])}, or leave out "
            "weighted=True."
        )
    return None


def _two_mode(source: Source, edges: Edges) -> Edges:
    """KONECT numbers each side of a bipartite network from 1, so equal numbers are two nodes."""
    left, sources = np.unique(edges.sources, return_inverse=True)
    right, targets = np.unique(edges.targets, return_inverse=True)
    labels = [f"L{edges.nodes[k]}" for k in left] + [f"R{edges.nodes[k]}" for k in right]
    source.check_nodes(len(labels))
    source.notes.append("Named the two sides of this bipartite network L1, L2, ... and R1, R2, ...")
    return Edges(labels, sources, targets + len(left), directed=False)
