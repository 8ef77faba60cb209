"""The labels in a column of times: dates or years of their own, never, no answer, or a doubt."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from netcampaign.network import headers
from netcampaign.readers.declared import value_labels
from netcampaign.readers.roles import coding
from netcampaign.readers.roles.adoptions import matching
from netcampaign.readers.roles.columns import Columns, Flags
from netcampaign.readers.tables import dates, spans


def read(columns: Columns, k: int, start: Any, never: Any, unknown: Any) -> Flags:
    """Leave times in column k, and return the rows whose label makes the outcome unknown."""
    untold = _unanswered(columns, k, never, unknown)
    declared = columns.declared[k]
    # A start such as 2001, or 1, is on the scale of the stored numbers.
    by_number = re.fullmatch(r"-?\d{1,4}(\.\d*)?", str(start)) is not None
    if by_number:
        columns.rewrite({k: declared.periods})
    if not declared.labels:
        return untold

    said = {code: label for code, label in declared.labels.items() if _is_no_time(label)}
    if nevers := sorted(filter(value_labels.is_never, said.values())):
        columns.source.notes.append(f"Took {headers.some(nevers)} for never.")
    columns.rewrite({k: dict.fromkeys(said.values() if declared.by_label else said, "")})
    labels = {code: label for code, label in declared.labels.items() if code not in said}
    columns.declared[k] = replace(declared, labels=labels)
    told = matching(list(labels), never) | matching(list(labels.values()), never)
    told |= matching(list(labels), unknown) | matching(list(labels.values()), unknown)
    others = {code: labels[code] for code, is_told in zip(labels, told, strict=True) if not is_told}
    are_times = all(map(_is_time, others.values()))
    if declared.by_label and are_times and not by_number:
        return untold
    if declared.by_label and not coding.as_numbers(columns, k):
        return untold
    doubtful = {code: label for code, label in others.items() if label != code}
    if doubtful and never is None and not (declared.by_label and are_times):
        option = next(iter(doubtful)) if len(doubtful) == 1 else "..."
        if len(doubtful) > 1 and not declared.by_label:
            option = f"[{', '.join(doubtful)}]"
        columns.source.doubt(
            f"has the labelled codes {coding.listed(doubtful)} in {columns.shown([k])}, which were "
            f"taken for times. Give those that are none as never={option}, or as unknown={option}; "
            "if all are times, pass never=False."
        )
    return untold


def _is_no_time(label: str) -> bool:
    return value_labels.is_never(label) or value_labels.is_no_answer(label)


def _is_time(label: str) -> bool:
    is_date = dates.parse(label, True) or dates.parse(label, False)
    return bool(is_date) or spans.seconds(label) is not None


def _unanswered(columns: Columns, k: int, never: Any, unknown: Any) -> Flags:
    """Return the rows with a label such as "Refused", unless never= has it, or with `unknown`."""
    declared = columns.declared[k]
    if not (declared.labels or declared.gaps):
        return np.zeros(len(columns.grid), bool)
    cells = columns.grid[:, k]
    shown = {label: (code, label) for code, label in declared.labels.items() if declared.by_label}
    rows = (cells.lines() - 2).tolist()  # line 1 has the names
    pairs = [
        declared.gaps.get(row) or shown.get(t) for row, t in zip(rows, cells.texts(), strict=True)
    ]

    def is_unknown(pair: tuple[str, str]) -> bool:
        if unknown is not None and matching(list(pair), unknown).any():
            return True
        is_never = never is not None and matching(list(pair), never).any()
        return value_labels.is_unknown(pair[1]) and not is_never

    found = {pair for pair in set(pairs) if pair and is_unknown(pair)}
    return np.array([pair in found for pair in pairs], bool)
