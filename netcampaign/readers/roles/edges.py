"""The roles in a list of edges: the two ends, and what says whether and how strong a tie is."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, groupby

import numpy as np

from netcampaign.network import headers
from netcampaign.network.edges import Edges, counted
from netcampaign.readers.roles import coding
from netcampaign.readers.roles.columns import Columns, Flags, joined
from netcampaign.readers.tables import attributes, nodes, numerals

_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}([ T].*)?|\d\d?:\d\d(:[\d.]+)?")
_TIME = re.compile(_DATE.pattern + r"|1\d{9}(\d{3})?")  # or seconds since 1970
_KINDS = {"type", "kind", "relation", "layer", "wave", "week", "period", "round", "question"}
_TIES = {"tie", "tied", "edge", "link", "linked", "connected", "present", "exists", "adjacent"}
_LONGEST_SCALE = 11  # values, as from 0 to 10
_YES_AND_NO = ({"yes", "no"}, {"true", "false"})


def ends(columns: Columns, chosen: Sequence[int] | None) -> list[int]:
    """Assign and return the source and the target, or refuse to guess."""
    found = list(chosen or headers.endpoints(columns.names) or _ends(columns))
    columns.take("source", found[0])
    columns.take("target", found[1])
    return found


def _ends(columns: Columns) -> Sequence[int]:
    source, names, grid, used = columns.source, columns.names, columns.grid, columns.left
    if columns.is_index(used[0]) and len(used) > 2 and _kind(grid[:200, 0].texts()) == "whole":
        used = used[1:]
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
    unlikely = headers.named(
        names, headers.TIMES - {"t"} | {"weight", "type", "group", "village", "school"}, ()
    )
    dated = any(all(map(_DATE.fullmatch, column[:200])) for column in (a, b))
    if set(unlikely) & set(used[:2]) or (len(kinds) > 1 and (dated or kinds == {"text", "real"})):
        problem = problem or "has times, weights or groups where an edge's two ends should be"
    if any({cell.lower() for cell in column} in _YES_AND_NO for column in (a, b)):
        problem = problem or "has yes and no where an edge's two ends should be"
    if names and [name.lower() for name in names[:2]] in (["id", "label"], ["id", "name"]):
        problem = "looks like a table of nodes, and not of edges"
    if re.fullmatch(r"[(\[][^)\]]*", a[0]) and re.search(r"[)\]]", "".join(grid[0].texts())):
        raise source.error(
            f"has brackets that span its cells: {headers.some(grid[0].texts())}. "
            "Remove them, or quote the labels that they belong to.",
            grid.line((0, 0)),
        )
    if not problem:
        return used[:2]
    likely = [k for k in used if k not in unlikely and not _is_rating(columns, k)]
    cells = {k: grid[::step, k].texts() for k in (likely if len(likely) > 1 else used)[:12]}
    best = max(combinations(cells, 2), key=lambda pair: _overlap(*map(cells.__getitem__, pair)))
    if source.contacts and _overlap(*map(cells.__getitem__, best)):
        return best
    raise source.error(
        f"{problem}: {headers.some(names or grid[0].texts())}. Say which columns hold an edge's "
        f"two ends, by name or counted from 0, such as {columns.hint(*best)}. Quote labels that "
        "hold spaces. For a matrix, pass format='matrix'; for a survey, format='adjlist' with the "
        "respondent and the answers as columns=."
    )


def _is_rating(columns: Columns, k: int) -> bool:
    """Say whether a long column has too few values to hold people."""
    return len(columns.sample(k)) <= min(_LONGEST_SCALE, len(columns.grid) / 10)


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


def completed(
    columns: Columns, edges: Edges, third: int | None = None, *, alone: Flags | None = None
) -> Edges:
    """Return an edge per row with all that the other columns say of it.

    The column `third` was chosen, and the rows `alone` have a node and no edge.
    """
    source, pair = (
        columns.source,
        [k for k, r in columns.roles.items() if r in ("source", "target")],
    )
    for k in columns.called({"type"}):
        kinds, found = columns.values(k)
        if {"directed", "undirected", "mutual", ""}.issuperset(found := [t.lower() for t in found]):
            edges.directed = np.array([kind in ("directed", "") for kind in found])[kinds]
            columns.take("direction", k)
    edges = _within_groups(columns, edges)
    if alone is not None:
        edges, columns.grid = _only(edges, ~alone), columns.grid[~alone]
    _use_codes_as_strengths(columns, third)
    weight = _weight(columns, pair) if third is None else third
    if (tied := _tied(columns, edges, pair, weight, chosen=third is not None)) is not None:
        edges = _only(edges, tied)
    if weight is not None and weight in columns.roles and columns.answers(weight):
        weight = None  # it said only whether there is a tie
    if weight is not None:
        columns.take("weight" if source.weighted else "weight, not used", weight)
        if source.weighted:
            cells = columns.grid[slice(None) if tied is None else tied, weight]
            edges.weights = numerals.weights(source, cells, columns.separator)
    edges.has_weights = weight is not None
    if source.contacts or (source.weighted and weight is None and _times(columns)):
        edges.parallel = True
        if weight is None:
            edges.weights = np.ones(len(edges.sources))
            source.notes.append("Took each row for one contact, so a weight counts them.")
    elif source.weighted and weight is None and tied is None and columns.left:
        figures = [k for k in columns.left if _is_figures(columns, k)]
        offers = " or ".join(columns.hint(*pair, k) for k in figures[:3])
        remedy = f"Name it third, such as {offers}; " if figures else ""
        raise source.error(
            f"has no column that clearly holds weights: {columns.shown(columns.used)}. "
            f"{remedy}contacts=True counts the rows of each pair. Or leave out weighted=True."
        )
    columns.note_the_rest()
    edges.columns = columns.described
    return edges


def _only(edges: Edges, rows: Flags) -> Edges:
    one_way = edges.directed[rows] if isinstance(edges.directed, np.ndarray) else edges.directed
    return replace(
        edges, sources=edges.sources[rows], targets=edges.targets[rows], directed=one_way
    )


def _use_codes_as_strengths(columns: Columns, third: int | None) -> None:
    """On a scale such as 0 never, 1 monthly, 2 weekly, the codes are the weights."""
    scales = columns.called(_TIES | headers.WEIGHTS) if third is None else [third]
    source = columns.source
    if source.weighted and not (scales or any(_is_figures(columns, k) for k in columns.left)):
        scales = [k for k in columns.left if k not in columns.called(_KINDS | headers.PLACES)]
    coding.as_numbers(columns, *scales)
    coding.with_zero_for_no(columns)


def _is_figures(columns: Columns, k: int) -> bool:
    return _kind(columns.grid[:200, k].texts()) in ("whole", "real") and not columns.is_index(k)


def _times(columns: Columns) -> list[int]:
    timed = (k for k in columns.left if _kind(columns.grid[:200, k].texts()) == "time")
    return [*columns.called(headers.TIMES), *timed]


def _weight(columns: Columns, pair: list[int]) -> int | None:
    """Return the column of the weights, if there is one."""
    source, names = columns.source, columns.names
    if (found := headers.weight(names, list(columns.roles))) is not None or source.contacts:
        return found
    unlikely = columns.called(headers.TIMES | headers.PLACES | {"id", "sign"})
    likely = [
        k for k in columns.left if k > max(pair) and k not in unlikely and _is_figures(columns, k)
    ]
    if len(likely) != 1 and not (likely and not names and likely[0] == columns.left[0]):
        return None
    if source.weighted and (names or len(columns.left) > 1):
        source.notes.append(f"Took the weights from column {columns.shown(likely[:1])}.")
    return likely[0] if source.weighted or not names else None


def _within_groups(columns: Columns, edges: Edges) -> Edges:
    """Tell apart the ids of different groups if that was asked for, and warn if it may be meant."""
    source, n = columns.source, len(edges.nodes)
    places = _may_be_groups(columns, edges) if source.ids_within is None else []
    for k in places if columns.within is None else [columns.within]:
        group, names = (columns.values if columns.within is None else columns.groups)(k)
        keys = np.tile(group.astype(np.int64), 2) * n + np.r_[edges.sources, edges.targets]
        people, places_of = np.unique(keys, return_inverse=True)
        if columns.within is not None:
            source.check_nodes(len(people))
            homes = [names[m] for m in (people // n).tolist()]
            ids = [str(edges.nodes[j]) for j in (people % n).tolist()]
            found = replace(edges, nodes=list(map(joined, homes, ids)))
            found.sources, found.targets = places_of.reshape(2, -1)
            name = columns.name(k)
            found.attributes = {name if isinstance(name, str) else "group": attributes.typed(homes)}
            return nodes.in_label_order(found)
        # Ties between groups put a few people in two; ids that restart put most in several.
        if len(people) >= 1.25 * n:
            source.doubt(
                f"has the same ids under different values of {columns.shown([k])}, and they were "
                f"taken for the same people. If the ids restart in each, pass "
                f"ids_within={columns.name(k)!r}; if not, ids_within=False."
            )
            break
    return edges


def _may_be_groups(columns: Columns, edges: Edges) -> list[int]:
    """Return the columns that name places, or that cut a list of numbered people into blocks."""
    found, step = columns.called(headers.PLACES), max(1, len(columns.grid) // 2000)
    if columns.source.columns or not (columns.names and str(edges.nodes[-1]).isdecimal()):
        return found
    other = columns.called(headers.TIMES | headers.WEIGHTS | headers.TRAITS | _KINDS)
    for k in (k for k in columns.left if k not in (*found, *other)):
        cells = columns.grid[::step, k].raw()
        blocks = len(list(groupby(cells)))
        if 1 < blocks == len(set(cells)) <= len(cells) / 2 and not columns.answers(k):
            found.append(k)
    return found


def _tied(
    columns: Columns, edges: Edges, pair: list[int], weight: int | None, *, chosen: bool
) -> Flags | None:
    """Return the rows that are ties, if a column says that others are not."""
    source, answers = columns.source, columns.yes_or_no()
    # Among numbers, an empty cell is a weight that is missing, and no answer.
    texts = [] if weight not in answers else list(filter(None, columns.sample(weight)))
    figures = bool(texts) and all(numerals.is_number(t) or attributes.is_missing(t) for t in texts)
    if figures and (source.weighted or not any(map(_is_nought, texts))):
        answers = {k: sides for k, sides in answers.items() if k != weight}
    told = {k: yes for k, (yes, _) in answers.items()}
    zeros = [k for k in columns.left if any(map(_is_nought, columns.sample(k)))]
    if (
        source.weighted
        and weight is not None
        and weight not in told
        and (chosen or weight in zeros)
    ):
        return None  # its zeros drop out as weights
    if weight is not None and (chosen or weight in zeros) and weight not in told:
        told |= _above_zero(columns, [weight], gaps=True)
    if chosen or (source.weighted and weight in told):
        plain = [k for k in told if k == weight]
    elif columns.left and (told or zeros or len(edges.sources) < 10**5) and _lists_all_pairs(edges):
        other = columns.called(headers.TRAITS | headers.PLACES | headers.TIMES | {"id"})
        told |= _above_zero(columns, [k for k in zeros if k not in (*other, *told)], gaps=False)
        plain = [k for k in columns.called(_TIES | headers.WEIGHTS) if k in told] or list(told)
        if len(plain) > 1 and not source.columns:
            raise source.error(
                f"lists every pair, and {columns.shown(plain)} could each say which are ties. "
                f"Name one third, such as {columns.hint(*pair, plain[0])}."
            )
        if not (plain or source.weighted or source.columns):
            source.doubt(
                f"lists every pair, so all were taken as ties. If {columns.shown(columns.left)} "
                "says which are, write 0 for no tie and name that column third, such as "
                f"{columns.hint(*pair, columns.left[-1])}; if not, pass {columns.hint(*pair)}."
            )
    else:
        plain = [k for k in columns.called(_TIES | headers.WEIGHTS) if k in answers]
    if len(plain) == 1:
        k = plain[0]
        columns.take("tie", k)
        if none := int((~told[k]).sum()):
            source.notes.append(
                f"Took {counted(none, 'row')} for no tie, by {columns.shown(plain)}."
            )
        return told[k]
    doubtful = [k for k in told if k in answers or columns.names]
    if doubtful and not (chosen or (source.columns and len(plain) < 2)):
        source.doubt(
            f"has 0 or no in {columns.shown(doubtful)}, yet every row was taken as a tie. If that "
            f"means no tie, pass {columns.hint(*pair, doubtful[0])}; if not, {columns.hint(*pair)}."
        )
    return None


def _is_nought(text: str) -> bool:
    return bool(text) and numerals.is_zero(text)


def _above_zero(columns: Columns, some: Sequence[int], *, gaps: bool) -> dict[int, Flags]:
    """Return the rows in which each column is above 0, for those that have 0 and nothing below.

    `gaps` is what a missing value counts as.
    """
    found = {}
    for k in some:
        if sides := columns.answers(k):
            found[k] = sides[0]
        elif not columns.is_index(k):
            values = numerals.numbers(columns.source, columns.grid[:, k], columns.separator)
            if (values == 0).any() and (values > 0).any() and not (values < 0).any():
                found[k] = np.where(np.isnan(values), gaps, values > 0)
    return found


def _lists_all_pairs(edges: Edges) -> bool:
    """Say whether the first node's neighbours are a component with a row for most pairs."""
    a, b, inside = edges.sources, edges.targets, np.zeros(len(edges.nodes), bool)
    inside[b[a == a[0]]] = inside[a[b == a[0]]] = inside[a[0]] = True
    here, size = inside[a], int(inside.sum())
    if size < 4 or (here != inside[b]).any():
        return False
    low, high = np.sort([a[here], b[here]], axis=0).astype(np.int64)
    return len(np.unique((low * len(inside) + high)[low < high])) >= 0.45 * size * (size - 1)
