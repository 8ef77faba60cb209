"""A labelled column, read as its role needs it: by its labels for names, by its codes for numbers.

The cells of a column in which every value has a label hold the labels, as a CSV export would.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

from netcampaign.network import headers
from netcampaign.readers.declared import value_labels
from netcampaign.readers.declared.spelling import text_of
from netcampaign.readers.roles.columns import Columns
from netcampaign.readers.tables.numerals import is_number
from netcampaign.readers.tables.table import position

_EXACT_SINGLES = 2**24  # from here on, a 4-byte float cannot hold every whole number
_QUESTIONNAIRE_CODE = re.compile(r"-\d+|9+[6-9]|8{2,}|7{2,}")


def are_words(columns: Columns, k: int) -> bool:
    """Say whether a column shows labels that are neither numbers of their own, nor yes and no."""
    labels = columns.declared[k].labels
    numbers = {code: label for code, label in labels.items() if is_number(label.strip("$€£¥% "))}
    own = 2 * len(numbers) >= len(labels) and any(code != label for code, label in numbers.items())
    answers = all(label.lower() in headers.ANSWERS for label in labels.values())
    return columns.declared[k].by_label and not own and not answers


def use_codes(columns: Columns, some: Sequence[int]) -> None:
    """Put the codes in place of the labels, and a gap for a label such as "Refused"."""
    changes = {}
    for k in some:
        labels = columns.declared[k].labels
        gaps = [label for label in labels.values() if value_labels.is_no_answer(label)]
        kept = {code: label for code, label in labels.items() if label not in gaps}
        changes[k] = {label: code for code, label in kept.items()} | dict.fromkeys(gaps, "")
        columns.declared[k] = replace(columns.declared[k], labels=kept, by_label=False)
    columns.rewrite(changes)


def as_numbers(columns: Columns, *some: int) -> bool:
    """Use the codes of those columns whose labels are words. Say whether there are any."""
    worded = [k for k in some if are_words(columns, k)]
    use_codes(columns, worded)
    return bool(worded)


def with_zero_for_no(columns: Columns) -> None:
    """Use the codes of the columns whose 0 has a label such as "Not friends"."""
    zeros = {k: columns.declared[k].labels.get("0", "") for k in columns.left}
    as_numbers(columns, *(k for k, label in zeros.items() if value_labels.is_negation(label)))


def as_written(columns: Columns, k: int, given: Any) -> Any:
    """Return an option's codes or labels as the cells of column k have them."""
    declared = columns.declared[k]
    if given is None or given is False or not declared.labels:
        return given
    if isinstance(given, list | tuple | set):
        return [as_written(columns, k, one) for one in given]
    by_label = {label: code for code, label in declared.labels.items()}
    cells, others = (
        (by_label, declared.labels) if declared.by_label else (declared.labels, by_label)
    )
    return given if text_of(given) in cells else others.get(text_of(given), given)


def as_keys(columns: Columns, find: Callable[[Sequence[str]], Any], homes: Collection[str]) -> None:
    """Use the codes of ids, or of their groups, where the network has those and not the labels."""
    chosen = []
    ids = {*headers.named(columns.names, headers.NODES, ()), *_given(columns)[:1]}
    places = {*headers.named(columns.names, headers.PLACES, ()), columns.within}
    for k, declared in enumerate(columns.declared):
        codes, labels = list(declared.labels), list(declared.labels.values())
        if not declared.by_label:
            continue
        if homes and k in places:
            if not any(label in homes for label in labels):
                chosen.append(k)
            continue
        is_id = k in ids or (k == 0 and 2 * len(codes) > len(columns.grid))
        if is_id and (find(labels) < 0).all() and (find(codes) >= 0).any():
            chosen.append(k)
    if chosen:
        columns.source.notes.append(
            f"Took the codes of {columns.shown(chosen)}, as its labels are not the network's."
        )
    use_codes(columns, chosen)


def _given(columns: Columns) -> list[int | None]:
    named = columns.source.columns or ()
    return [position(k, columns.names) if isinstance(k, str) else k for k in named]


def doubt_rounded(columns: Columns, some: Sequence[int]) -> None:
    """Warn of ids that are longer than the floats as which they were stored."""
    rounded = [
        k
        for k in some
        if columns.declared[k].single
        and any(is_number(t) and abs(float(t)) >= _EXACT_SINGLES for t in columns.values(k)[1])
    ]
    if rounded:
        columns.source.doubt(
            f"stores the ids in {columns.shown(rounded)} as 4-byte floats, which round numbers "
            f"above {_EXACT_SINGLES:,}, so different people may share one. Make the ids again from "
            "their origin, as text, long integers or doubles."
        )


def as_people(columns: Columns, some: Sequence[int], *, survey: bool = False) -> bool:
    """Spell the people in `some` columns alike, and empty the cells whose label says nobody.

    In a `survey` the first column has the respondents. Says whether any cell was declared empty.
    """
    doubt_rounded(columns, some)
    declared, notes = columns.declared, columns.source.notes
    if not any(declared[k].labels or declared[k].gaps for k in some):
        return False
    answers = some[1:] if survey else some
    nobody = {k: _labelled(columns, k, value_labels.is_nobody) for k in answers}
    if said := sorted({label for found in nobody.values() for label in found.values()}):
        notes.append(f"Took {headers.some(said)} for nobody.")
    _empty(columns, nobody)

    if _codes_clash(columns, some):
        _use_labels(columns, some)
    plain = [k for k in some if not declared[k].by_label and any(map(is_number, columns.sample(k)))]
    if plain and (worded := [k for k in some if declared[k].labels and are_words(columns, k)]):
        notes.append(
            f"Named the people by their codes, as the labels in {columns.shown(plain)} do not name "
            "each of them."
        )
        use_codes(columns, worded)
    strays = _strays(columns, some, answers)
    return any(nobody.values()) or strays or any(declared[k].gaps for k in some)


def _codes_clash(columns: Columns, some: Sequence[int]) -> bool:
    """Say whether a code is one person in one column, and another in the next."""
    meanings = {pair for k in some for pair in columns.declared[k].labels.items()}
    return len(dict(meanings)) < len(meanings)


def _use_labels(columns: Columns, some: Sequence[int]) -> None:
    """Put labels in place of codes that are no ids, even where two codes share a label."""
    coded = [k for k in some if not columns.declared[k].by_label]
    partial = [k for k in coded if set(columns.values(k)[1]) - {"", *columns.declared[k].labels}]
    if not partial:
        columns.rewrite({k: columns.declared[k].labels for k in coded})
        for k in coded:
            columns.declared[k] = replace(columns.declared[k], by_label=True)
    elif any(columns.declared[k].by_label for k in some):
        columns.source.doubt(
            f"gives one code to different people in {columns.shown(some)}, and labels only some "
            f"of those in {columns.shown(partial)}. Label every code, or store the names as text."
        )


def _labelled(columns: Columns, k: int, fits: Callable[[str], bool]) -> dict[str, str]:
    return {code: label for code, label in columns.declared[k].labels.items() if fits(label)}


def _cell(columns: Columns, k: int, code: str) -> str:
    declared = columns.declared[k]
    return declared.labels[code] if declared.by_label else code


def _empty(columns: Columns, codes: dict[int, dict[str, str]]) -> None:
    columns.rewrite({k: {_cell(columns, k, code): "" for code in codes[k]} for k in codes})
    for k, emptied in codes.items():
        labels = columns.declared[k].labels
        kept = {code: label for code, label in labels.items() if code not in emptied}
        columns.declared[k] = replace(columns.declared[k], labels=kept)


def _strays(columns: Columns, some: Sequence[int], answers: Sequence[int]) -> bool:
    """Warn of labelled codes among plain ids. Empty those that no other column has, and say so."""
    values = {k: set(columns.values(k)[1]) - {""} for k in some}
    everyone = set().union(*values.values())
    labelled = {_cell(columns, k, code) for k in some for code in columns.declared[k].labels}
    is_roster = 2 * len(labelled) > len(everyone)  # the labels are the people's names
    dropped: dict[int, dict[str, str]] = {k: {} for k in answers}
    kept: dict[str, str] = {}
    for k in answers:
        other = some[1] if k == some[0] else some[0]
        for code, label in columns.declared[k].labels.items():
            is_known = _cell(columns, k, code) in values[other]
            if is_roster:
                far = _QUESTIONNAIRE_CODE.fullmatch(code) and not 0 < int(code) < 2 * len(everyone)
                kept |= {code: label} if far and not is_known else {}
            elif not is_known:
                dropped[k][code] = label
            elif columns.declared[other].labels.get(code) != label:
                kept[code] = label
    gone = {code: label for found in dropped.values() for code, label in found.items()}
    if gone or kept:
        readings = [(gone, "nobody"), (kept, "a person")]
        taken = " and ".join(f"{listed(found)} for {what}" for found, what in readings if found)
        columns.source.doubt(
            f"has labelled codes among its ids, and took {taken}. Declare a code missing in the "
            "file if it is nobody, and remove its label if it is a person."
        )
    _empty(columns, dropped)
    return bool(gone)


def listed(labels: dict[str, str]) -> str:
    """Return "98 ('nobody'), 99 ('refused')" for a message."""
    shown = [f"{code} ({headers.some([label])})" for code, label in list(labels.items())[:6]]
    return ", ".join(shown) + ", ..." * (len(labels) > 6)
