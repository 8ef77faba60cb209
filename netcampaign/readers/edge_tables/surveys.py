"""Nomination surveys: a row for each respondent, with columns for the people that they named."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netcampaign.network import headers, labels
from netcampaign.network.edges import Edges, counted
from netcampaign.network.respondents import INTERVIEWED
from netcampaign.readers.roles import coding
from netcampaign.readers.roles.columns import WITHIN, Columns, joined
from netcampaign.readers.tables import attributes, layout, nodes, numerals
from netcampaign.readers.tables.cells import SHEET_ERRORS, Cells, unquote
from netcampaign.readers.tables.table import Table

_NAMING = re.compile(
    r"(friend|nom|nomination|nominee|nominated|alter|choice|contact|neighbou?r|peer|advice|tie"
    r"|target|buddy|freund|amigo|ami)s?"
)
_RESPONDENTS = {"id", "respondent", "ego"}
_ROWS = {"edge", "tie", "link", "dyad", "pair", "weight"}  # what heads no respondents
_RANKS = {"first", "second", "third", "fourth", "fifth", "best", "st", "nd", "rd", "th"}
_NUMBERING = re.compile(r"\d\d?|[a-j]")
_NOBODY = re.compile(r"0|-\d+|9{2,}[78]?|8{2,}|7{2,}")  # the codes of questionnaires
_SEVERAL = re.compile(r"\s*[;,|]\s*")
_MOST = 50_000  # respondents that are looked at to recognise a survey


class Survey(NamedTuple):
    """Where a table has its answers."""

    title: int  # rows above the header
    header: bool
    respondent: int
    answers: list[int]
    #: the user said that it is one
    declared: bool


def find(table: Table, *, declared: bool = False) -> Survey | None:
    """Return the layout of a survey, or None if the table is not evidently one."""
    source, top = table.source, table.top
    titled = (k for k, row in enumerate(top[:20]) if _is_header(row, top[k + 1 :]))
    title = next(titled, None)
    named = title is not None
    title = table.title_rows if title is None else title
    table = copy(table)
    table.skip(title, "")
    first, below = table.top[0], table.top[1:]
    header = table.wants_header()
    if header is None:
        header = named or layout.is_header(first, below) or _is_above_names(first, below)
    if source.columns:
        names, grid = table.body(header, short=True)
        respondent, *answers = table.chosen(names, grid.starts.shape[1])
        return Survey(title, header, respondent, answers, True)
    ends = headers.endpoints(first)
    plain = ends and not any(ends[1] in family for family in _families(first, naming=True))
    if not (header and below) or plain or any(any(row[len(first) :]) for row in below):
        return None
    if len(first) == 2 and not any(_SEVERAL.search(row[-1]) for row in below):
        return None
    if sum(row[0] in first for row in below) > len(below) / 2:  # a matrix
        return None
    table.rows = table.rows.between(0, min(len(table.rows), _MOST))
    table.source = copy(source)
    table.source.notes = []  # this is only a look
    columns = Columns(source, *table.body(True, short=True), table.separator)
    found = _columns(columns, declared)
    if not found and coding.as_numbers(columns, *columns.used):  # only some may have the names
        found = _columns(columns, declared)
    return Survey(title, True, *found, declared) if found else None


def _families(names: Sequence[str], *, naming: bool = False) -> list[list[int]]:
    """Return the sets of columns such as friend1, friend2; with `naming`, only those of people."""
    found = defaultdict(list)
    for k, name in enumerate(names):
        parts = [word for word in headers.words(name) if word not in _RANKS]
        last = max(
            (
                j
                for j, word in enumerate(parts)
                if _NUMBERING.fullmatch(word) and (j or word.isdigit())
            ),
            default=None,
        )
        stem = tuple(word for j, word in enumerate(parts) if j != last)
        if stem and not (naming and not any(map(_NAMING.fullmatch, stem))):
            found[stem].append(k)
    return [columns for columns in found.values() if len(columns) > 1]


def _is_header(row: Sequence[str], below: layout.Sample) -> bool:
    full = sum(map(bool, row)) >= max((sum(map(bool, other)) for other in below), default=0)
    families = _families(row, naming=not full)
    return bool(families) and layout.is_foreign([row[k] for k in families[0]], below)


def _is_above_names(row: Sequence[str], below: layout.Sample) -> bool:
    """Say whether `row` is a header of unknown words, as none of the people in it comes again."""
    naming = any(_NAMING.fullmatch(word) for cell in row for word in headers.words(cell))
    return bool(naming or _families(row) or any(map(headers.is_known, row))) and layout.is_foreign(
        row, below
    )


def _columns(columns: Columns, declared: bool) -> tuple[int, list[int]] | None:
    """Return the column of the respondents, and those of the people named."""
    source, names, grid = columns.source, columns.names, columns.grid
    width = len(names)
    naming = _families(names, naming=True)
    given = [
        [_plain(c) for c in grid[:300, k].texts() if not attributes.is_missing(c)]
        for k in range(width)
    ]
    figures = all(layout.is_figure(cell) for cells in given for cell in cells)
    if figures and not (declared or _families(names)):
        return None  # numbers alone do not show which of them are people
    # The respondents are in the column of which the others hold most.
    best: tuple[float, int, list[int], set[str]] = (-1, 0, [], set())
    places = {*columns.called(headers.PLACES), *columns.roles}
    unfit = {*columns.called(headers.WEIGHTS | headers.TIMES), *chain(*naming), *places}
    if naming and (declared or not headers.endpoints(names)) and unfit.issuperset(columns.used):
        unfit = {*chain(*naming), *columns.roles}  # someone answered, whatever their heading
    personal = [k for k in columns.called(_RESPONDENTS) if k not in unfit]
    for key in dict.fromkeys(personal[:4] + [k for k in range(width) if k not in unfit][:8]):
        repeats = len(set(given[key])) < 0.9 * len(given[key]) and not naming
        if not given[key] or (repeats and not (_families(names) and (key in personal or places))):
            continue
        if repeats and not columns.telling_apart(
            columns.values(key)[0], [*places] or columns.used[:8]
        ):
            continue
        people = set(map(_plain, grid[:, key].texts()))
        told = [[c for c in cells if c in people or not _NOBODY.fullmatch(c)] for cells in given]
        hits = [sum(_split(cell, people)[0] in people for cell in cells) for cells in told]
        # A number of the record or of the village is no person, though it is some person's id.
        constant = [k for k, cells in enumerate(told) if len(cells) > 5 and len(set(cells)) == 1]
        for k in (key, *places, *(k for k in constant if len(told[k]) == len(grid[:300]))):
            hits[k] = 0
        alike = [k for k in range(width) if hits[k] and 2 * hits[k] >= len(told[k])]
        named = [k for family in naming for k in family] or alike
        score = sum(hits[k] for k in named) + len(people) / len(grid) / 2 + bool(names[key]) / 4
        score += len(grid) * (key in personal)
        if score > best[0]:
            best = score, key, alike, people
    score, key, alike, people = best
    numeric = all(map(numerals.is_number, given[key]))
    several = [k for k in alike if any(len(_split(cell, people)) > 1 for cell in given[k])]
    further = [
        family
        for family in _families(names)
        if family not in naming
        and _names_people(family, alike, given)
        # One person may be named under two questions, such as net11 and net21.
        and all(_differ(grid[:300, [key, *some]]) for some in _questions(names, family).values())
    ]
    families = naming or further
    if headers.endpoints(names) and not (declared or alike):
        return None  # friend1 and friend2 are an edge's ends, beside something else
    if score < 0 or not (families or several or (len(alike) > 1 and (declared or not numeric))):
        return None
    ends = headers.endpoints(names)
    if ends and naming and ends[0] in naming[0] and numeric and not declared:
        # Beside friend1 and friend2, a row's own number may be that of an edge.
        a, b = (given[k] for k in naming[0][:2])
        person = headers.named([names[key]], headers.NODES - {"id", "index", "no", "nr"}, ())
        if len(a) == len(b) == len(given[key]) and not person and len(naming + further) == 1:
            ids = columns.values(key)[0]
            restarts = len(people) < len(grid) and columns.telling_apart(ids, [*places])
            if len({*a, *b}) < 0.7 * len(set(given[key]) if restarts else a):
                return None
            if not restarts:
                raise source.error(
                    f"has the columns {headers.some(names)}, which may be a respondent and two "
                    "friends, or a numbered edge. Say which, with format='adjlist' or "
                    "format='edgelist'."
                )
    if families and not (naming or numeric or len(families) > 1 or source.part is not None):
        return key, several or alike
    if families or len(several) > 1:
        others = (further if naming else []) + [[k] for k in alike if k in several or not numeric]
        return key, _question(columns, key, families or [[k] for k in several], others)
    return key, several or alike


def _question(
    columns: Columns, key: int, families: list[list[int]], others: list[list[int]]
) -> list[int]:
    """Return the answers to one question: that of part=, or else the only one of `families`."""
    source, names = columns.source, columns.names
    part = None if source.part_is_used else source.part
    others = [other for other in others if not any(other[0] in f for f in families)]
    others = [f for f in others if len(f) > 1 or sum(f[0] in other for other in others) == 1]
    numbered = {name: f for family in families for name, f in _questions(names, family).items()}
    questions = {names[family[0]]: family for family in families}
    if part in numbered or (part is not None and len(families) == 1):
        questions = numbered
    if part is not None:
        questions |= {names[family[0]]: family for family in others}
        stems = [re.sub(r"[\W_]*\d+$|_[a-j]$", "", name) for name in questions]
        return list(questions.values())[source.choose(list(questions), "question", None, stems)]

    def remedy(answers: list[int], name: str) -> str:
        if source.part_is_used or source.has_parts:  # part= is for the sheet
            return f"format='adjlist' and {columns.hint(key, *answers)}"
        return f"part={name!r}"

    if len(families) > 1:
        raise source.error(
            f"has more than one question: {headers.some(list(questions), 12)}. Choose one, as with "
            f"{remedy(families[0], names[families[0][0]])}."
        )
    if len(numbered) > 1:
        name, answers = next(iter(numbered.items()))
        source.notes.append(
            f"Joined the questions {headers.some(list(numbered))}; choose one as with "
            f"{remedy(answers, name)}."
        )
    if others:
        source.notes.append(
            f"Made no ties of {columns.shown([f[0] for f in others])}, which may name people too; "
            f"for those, pass {remedy(others[0], names[others[0][0]])}."
        )
    return families[0]


def doubt_respondent(columns: Columns, ends: Sequence[int]) -> None:
    """Warn if the `ends` of a list's edges may be two answers, and another column who gave them."""
    families = _families(columns.names, naming=headers.endpoints(columns.names) is not None)
    if not any(set(ends) <= set(family) for family in families):
        return
    rest = [k for k in columns.left if k not in columns.called(_ROWS) and not columns.is_index(k)]
    named = {_plain(text) for k in ends for text in columns.grid[:_MOST, k].texts()}
    for k in rest:
        texts = list(map(_plain, columns.grid[:_MOST, k].texts()))
        people = set(texts)
        if 2 * len(named & people) < len(named):
            continue
        places = columns.values(k)[0]
        groups = [j for j in range(len(columns.names)) if j != k and j not in ends]
        if len(people) == len(texts) or columns.telling_apart(places, groups):
            return columns.source.doubt(
                f"was read as ties between {columns.shown(ends)}, but {columns.shown([k])} may be "
                f"a respondent who named both. If so, pass format='adjlist' and "
                f"{columns.hint(k, *ends)}; if not, format='edgelist'."
            )


def _names_people(family: list[int], alike: list[int], given: list[list[str]]) -> bool:
    """Say whether two columns of a `family` hold people, or one does and the others nobody."""
    unused = [k for k in family if k not in alike and all(map(_NOBODY.fullmatch, given[k]))]
    count = len(set(family) & set(alike))
    return count > 1 or (count == 1 and len(unused) == len(family) - 1)


def _questions(names: Sequence[str], family: list[int]) -> dict[str, list[int]]:
    """Split friend11, friend12, friend21, ... by the first digit, which numbers the question."""
    found = defaultdict(list)
    for k in family:
        found[names[k][:-1] if re.search(r"(?<!\d)[1-9]\d$", names[k]) else ""].append(k)
    return {names[family[0]]: family} if "" in found or len(found) < 2 else found


def _differ(grid: Cells) -> bool:
    """Tell people from ratings: a respondent names others, and each of them once."""
    rows = [[c for c in grid[k].texts() if not attributes.is_missing(c)] for k in range(len(grid))]
    named = [[cell for cell in row if not _NOBODY.fullmatch(cell)] for row in rows]
    return 20 * sum(len(set(row)) < len(row) for row in named) <= sum(len(row) > 2 for row in named)


def _plain(label: str) -> str:
    return nodes.whole_number(label) or label


def _split(cell: str, people: set[str]) -> list[str]:
    """Return the people in a cell, which may list several, as a form's tick boxes give them."""
    if cell in people or not re.search(r"[;,|\[]", cell):
        return [cell]
    parts = [unquote(part) for part in _SEVERAL.split(cell.strip("[]"))]
    return (
        list(filter(None, parts)) or [""] if people.intersection(parts) or cell == "[]" else [cell]
    )


def edges(table: Table, survey: Survey) -> Edges:
    """Return an edge from each respondent to each person named. Other columns are attributes."""
    source = table.source
    table.skip(survey.title)
    table.skip_totals(survey.header)
    names, grid = table.body(survey.header, short=True)
    columns = Columns(source, names, grid, table.separator)
    columns.take("respondent", survey.respondent)
    columns.take("named", *survey.answers)
    coding.as_people(columns, [survey.respondent, *survey.answers], survey=True)
    grid = columns.grid
    ids, found = nodes.from_cells(source, grid[:, survey.respondent])
    homes = _homes(columns, ids, found, survey.declared)
    own = [home + found[k] for home, k in zip(homes, ids.tolist(), strict=True)]
    index = {label: k for k, label in enumerate(dict.fromkeys(own))}
    people, respondents = set(found), len(index)
    numbers = [int(label) for label in found] if all(map(labels.is_integer, found)) else []
    cells = grid[:, survey.answers].reshape(-1)
    texts = cells.texts()
    nodes.refuse_rounded(source, texts, cells.line)
    pairs, skipped, added = [], set(), {}
    for k, cell in enumerate(texts):
        row = k // len(survey.answers)
        for label in _split(_plain(cell) if numbers else cell, people):
            if label not in people and attributes.is_missing(label):
                continue
            if label in SHEET_ERRORS:
                raise source.error(
                    f"has {label!r} in place of a person. Correct that cell or empty it.",
                    cells.line(k),
                )
            coded = numbers and _NOBODY.fullmatch(label) and label not in people
            if coded and not numbers[0] < int(label) < numbers[-1]:
                skipped.add(label)
                continue
            if homes[row] + label not in index:
                added[len(index)] = row
            pairs.append((index[own[row]], index.setdefault(homes[row] + label, len(index))))
    source.check_nodes(len(index))

    asked, answers = columns.shown([survey.respondent]), columns.shown(survey.answers)
    source.notes.append(f"Read a survey, in which {asked} names {answers}.")
    if pairs and min(target for _, target in pairs) >= respondents and not source.columns:
        _doubt_unnamed(columns, survey)
    if skipped:
        source.notes.append(f"Took {headers.some(sorted(skipped))} for no answer.")
    if others := list(index)[respondents:]:
        source.notes.append(
            f"Added {counted(len(others), 'node')} that others name, without a row: "
            f"{headers.some(others)}."
        )
    rows = np.full(len(index), -1)
    rows[[index[label] for label in own]] = np.arange(len(own))
    rest = [k for k in range(len(names)) if k not in columns.roles]
    sources, targets = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    result = Edges(list(index), sources, targets, directed=True, mirrored=True)
    result.attributes = attributes.of_columns(source, names, grid, rest, rows, table.separator)
    if others:
        answered = result.attributes.get(INTERVIEWED, [True] * len(index))
        result.attributes[INTERVIEWED] = [*answered[:respondents], *[False] * len(others)]
    if columns.within is not None:  # those who were only named live where they were named
        rows[list(added)] = list(added.values())
        home = attributes.of_columns(source, names, grid, [columns.within], rows, table.separator)
        result.attributes |= home
    result.columns = columns.described
    return nodes.in_label_order(result)


def _doubt_unnamed(columns: Columns, survey: Survey) -> None:
    """Warn of respondents whom nobody names, unless their heading says that they are people."""
    if survey.respondent not in headers.named(columns.names, headers.NODES | _RESPONDENTS, ()):
        columns.source.doubt(
            f"was read with the respondents in {columns.shown([survey.respondent])}, but no answer "
            "names any of them. If that is right, pass format='adjlist' and "
            f"{columns.hint(survey.respondent, *survey.answers)}; if not, add the column of ids."
        )


def _homes(columns: Columns, ids: NDArray[Any], found: list[str], declared: bool) -> list[str]:
    """Return what comes before each row's id in its label: its group, if the ids restart."""
    source = columns.source
    if len(found) < len(ids) and source.ids_within is None:
        apart = columns.telling_apart(ids, columns.left)
        if places := [k for k in columns.called(headers.PLACES) if k in apart][:1]:
            columns.within = columns.given("ids_within", places[0], WITHIN)
            source.notes.append(f"Took the ids to restart in each {columns.shown(places)}.")
        elif apart:
            name = columns.name(apart[0])
            text = (
                f"repeats respondents under different values of {name!r}. If the ids restart in "
                f"each, pass ids_within={name!r}; if they are the same people, ids_within=False."
            )
            if not declared:
                raise source.error(text)
            source.doubt(text)
    group, names = (0 * ids, [""]) if columns.within is None else columns.groups(columns.within)
    firsts = np.unique(group.astype(np.int64) * len(found) + ids, return_index=True)[1]
    if len(firsts) < len(ids) and not (declared or source.ids_within is False):
        again = int(np.setdiff1d(np.arange(len(ids)), firsts)[0])
        raise source.error(
            f"repeats the respondent {headers.some([found[ids[again]]])}. Give each person an id "
            "of their own; to join the rows of one person, pass format='adjlist'.",
            columns.grid.line((again, 0)),
        )
    return [names[m] and joined(names[m], "") for m in group.tolist()]
