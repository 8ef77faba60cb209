"""The roles in a table of adoptions: the time, who did adopt, a code for never, and the cascade."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from netcampaign.network import headers
from netcampaign.network.edges import counted
from netcampaign.readers.roles.coding import are_words, as_numbers, as_written, with_zero_for_no
from netcampaign.readers.roles.columns import Columns, Flags
from netcampaign.readers.tables import attributes, dates, layout
from netcampaign.readers.tables.nodes import whole_number

_ADOPTION = {"adopted", "adoption", "adopt", "toa"}
_ONSET = _ADOPTION | {"joined", "informed", "infected", "use", "bought", "purchase", "onset"}
TIMES = headers.TIMES | {"week", "hour", "period", "wave", "at", "on"}
_ENDS = {"stop", "end", "exit", "duration", "tstop"}
_OTHER_TIMES = {
    "birth",
    "born",
    "dob",
    "birthday",
    "birthdate",
    "age",
    "aware",
    "awareness",
    "interview",
}
_EVENTS = {"event", "observed", "status", "adopted", "adopt", "adopter", "adoption", "infected"}
_NEGATIONS = {"censored", "never", "not", "non", "no"}
_CASCADES = {"cascade", "cascades"}
_TOPICS = _CASCADES | {
    "product",
    "item",
    "topic",
    "hashtag",
    "url",
    "innovation",
    "message",
    "campaign",
}
_CODES = {-1, -7, -8, -9, -77, -88, -99, -999, 97, 98, 99, 888, 998, 999, 9998, 9999}


def time_columns(columns: Columns) -> list[int]:
    """Return the columns whose names and content say that they may be the time of adoption."""
    left = [k for k in columns.left if k not in columns.called(_OTHER_TIMES)]
    figures = [
        k for k in left if any(map(layout.is_figure, columns.sample(k))) or are_words(columns, k)
    ]
    times = [k for k in columns.called(TIMES) if k in figures]
    onsets = [
        k for k in columns.called(_ONSET) if k in times or (k in figures and not columns.answers(k))
    ]
    adopted = [k for k in columns.called(_ADOPTION) if k in onsets]
    if found := [k for k in adopted if k in times] or adopted:
        return found
    ends = [k for k in columns.called(_ENDS) if k in figures and k not in times]
    if found := [k for k in onsets if k in times] or times or onsets:
        return found + ends
    empty = [k for k in headers.named(columns.names, TIMES | _ONSET, ()) if k not in columns.used]
    return [k for k in columns.called(TIMES | _ONSET) if k in left] or empty


def second_times(columns: Columns, key: int, time: int) -> None:
    """Warn of another column that could be the time, unless the name of `time` is plain."""
    source, unlikely = columns.source, columns.called(_OTHER_TIMES)
    if not source.columns and time in headers.named(columns.names, _OTHER_TIMES, ()):
        source.doubt(
            f"has no time but {columns.shown([time])}, which was taken for the adoption. If that "
            f"is right, pass {columns.hint(key, time)}."
        )
    if source.columns or time in headers.named(columns.names, _ADOPTION, ()):
        return
    named = columns.called(TIMES | _ONSET)
    others = [k for k in columns.left if k not in unlikely and _is_time(columns, k, k in named)]
    if others:
        source.doubt(
            f"has a second time, {columns.shown(others)}, beside {columns.shown([time])}, which "
            f"was read. If that is right, pass {columns.hint(key, time)}; if not, choose another, "
            f"such as {columns.hint(key, others[0])}."
        )


def _is_time(columns: Columns, k: int, named: bool) -> bool:
    """Say whether a column holds dates, or numbers under a time's name, that differ by person."""
    given = [text for text in columns.sample(k)[:20] if not attributes.is_missing(text)]
    if not given or (len(columns.sample(k)) == 1 and len(columns.grid) > 2):
        return False
    if named and not columns.answers(k):
        return all(map(layout.is_figure, given))
    return all(dates.parse(text, True) or dates.parse(text, False) for text in given)


def event(
    columns: Columns, given: Any, last: Flags, timed: Flags, *, settled: bool
) -> Flags | None:
    """Return the rows of those who did adopt, if a column says that some with a time did not.

    `given` is the option's column, or that with the value that means yes. Of the `timed` rows,
    those marked `last` have the latest time, at which a study censors all who are left. It is
    `settled` who did not adopt if the times or an option say so. A column then needs more than a
    yes and a no to be doubted.
    """
    source, (column, yes) = columns.source, given if isinstance(given, tuple) else (given, None)
    if (k := columns.given("event", column, "event")) is not None:
        if yes is None and _is_indicator(columns, k):
            as_numbers(columns, k)
        return _as_told(columns, k, yes)
    if given is False:
        return None
    with_zero_for_no(columns)
    answers, named = columns.yes_or_no(), columns.called(_EVENTS | {"censored", "never"})
    plain: dict[int, Flags] = {}
    doubts: dict[int, Any] = {}
    weak: dict[int, Any] = {}
    for k in columns.left:
        if len(columns.sample(k)) > (9 if k in named else 3):
            continue
        codes, values = columns.values(k)
        seen = np.unique(codes[timed])
        early = [m for m in seen if not last[timed & (codes == m)].all()]
        # One value alone goes with the adoptions before the study's end.
        censors = len(early) == 1 < len(seen) and (timed & (codes != early[0])).sum() > (
            k not in named
        )
        if k in answers and (k in named or _speak(values)):
            adopted = _as_told(columns, k, None)
            if censors and not adopted[codes == early[0]].all():
                doubts[k] = (columns.name(k), values[early[0]])
            elif (adopted != timed).any():
                plain[k] = adopted
        elif len(seen) > 1 and (k in named or k in answers or (censors and _is_coded(columns, k))):
            yes = values[early[0] if censors else seen[-1]]
            as_it_is = k in answers and not (censors and not answers[k][0][codes == early[0]].all())
            option = columns.name(k) if as_it_is else (columns.name(k), yes)
            (doubts if censors else weak)[k] = option
    if len(plain) == 1 and not source.columns:
        ((k, adopted),) = plain.items()
        columns.take("event", k)
        if censored := int((timed & ~adopted).sum()):
            source.notes.append(
                f"Took {counted(censored, 'row')} for no adoption, by {columns.shown([k])}; "
                "event=False ignores that column."
            )
        return adopted
    doubts = {k: columns.name(k) for k in plain} | doubts
    if not (settled or source.columns):
        doubts |= dict(sorted(weak.items(), key=lambda item: item[0] not in named))
    elif not settled:
        doubts |= {k: option for k, option in weak.items() if _is_called_event(columns, k)}
    if doubts:
        source.doubt(
            f"gives times on both sides of {columns.shown(list(doubts))}, and all count as "
            "adoptions. If such a column says who adopted, pass it, as in "
            f"event={next(iter(doubts.values()))!r}; if not, event=False."
        )
    return None


def undated(columns: Columns, adopted: Flags | None, told: Flags) -> Flags:
    """Return the rows of those who `adopted` with no time `told`, and warn of them."""
    if adopted is None:
        return np.zeros_like(told)
    if (rows := adopted & ~told).any():
        columns.source.doubt(
            f"says that {counted(int(rows.sum()), 'node')} adopted, but not when. Their outcome "
            "counts as unknown, which lowers the rates: give times, even rough ones."
        )
    return rows


def _is_called_event(columns: Columns, k: int) -> bool:
    """Say whether a column's whole name speaks of the event, as "marital status" does not."""
    return _EVENTS.issuperset(headers.words(str(columns.name(k))))


def _is_indicator(columns: Columns, k: int) -> bool:
    """Say whether a column is coded 0 and 1, with no label that calls the 0 a yes."""
    labels = columns.declared[k].labels
    return labels.keys() == {"0", "1"} and not headers.ANSWERS.get(labels["0"].lower())


def _speak(values: list[str]) -> bool:
    """Say whether a column's values speak of adoption themselves, whatever its name."""
    return any(word in value.lower() for value in values for word in ("adopt", "censor"))


def _is_coded(columns: Columns, k: int) -> bool:
    return k not in columns.called(headers.TRAITS | headers.PLACES)


def _as_told(columns: Columns, k: int, yes: Any) -> Flags:
    """Return the rows with the value `yes`, or else those that say yes in the name's sense."""
    codes, values = columns.values(k)
    if yes is not None and (wanted := matching(values, as_written(columns, k, yes))).any():
        return np.asarray(wanted[codes])
    said = [headers.ANSWERS.get(value.lower()) for value in values]
    gaps = [attributes.is_missing(value) for value in values]
    if yes is None and all(
        gap or answer is not None for gap, answer in zip(gaps, said, strict=True)
    ):
        negated = k in headers.named(columns.names, _NEGATIONS, ()) and not _speak(values)
        return np.asarray(np.array([bool(answer) != negated for answer in said])[codes])
    raise columns.source.error(
        f"has {headers.some(values)} in {columns.shown([k])}. Say which means adopted, such as "
        f"event={(columns.name(k), values[-1])!r}."
    )


def matching(values: list[str], given: Any) -> Flags:
    """Say which of a column's `values` are an option's, which may list several."""
    listed = given if isinstance(given, list | tuple | set) else [given]
    wanted = {(whole_number(text) or text).casefold() for text in map(str, listed)}
    return np.array([(whole_number(value) or value).casefold() in wanted for value in values], bool)


def codes_for_never(columns: Columns, times: NDArray[np.float64], complete: bool) -> None:
    """Warn of a number among the `times` that may stand for never.

    `complete` says that nearly every node has a time, which leaves no other way to say never.
    """
    found, counts = np.unique(times, return_counts=True)
    if len(found) < 2:
        return
    many = counts >= max(3, 0.05 * len(times))
    doubts = {
        -1: (found[-1] in _CODES and found[-1] > 2 * found[-2])
        or (complete and len(found) > 2 and many[-1] and counts[-1] >= 2 * counts[-3:-1].max()),
        0: (found[0] in _CODES and found[0] < 0 and (found[1] >= 0 or found[1] in _CODES))
        or (found[0] == 0 and found[1] >= max(1000, 2 * np.ptp(found[1:])) and len(found) > 2)
        or (
            complete
            and found[0] == 0
            and many[0]
            and counts[0] >= max(0.3 * len(times), 2 * counts[1])
        ),
    }
    if ends := [k for k, doubt in doubts.items() if doubt]:
        given = " and ".join(f"{counted(counts[k], 'node')} the time {found[k]:.15g}" for k in ends)
        option = ", ".join(f"{found[k]:.15g}" for k in ends)
        option = f"[{option}]" if len(ends) > 1 else option
        columns.source.doubt(
            f"gives {given}, which may be a code for never. If so, pass never={option}; if not, "
            "never=False."
        )


def cascade(columns: Columns, given: Any, nodes: NDArray[Any]) -> tuple[int | None, str]:
    """Return the column that names each row's cascade, and else a hint for a node that repeats."""
    if given is not None:
        return columns.given("cascade", given, "cascade"), ""
    for k in columns.called(_TOPICS):
        if 1 < (count := len(columns.values(k)[1])) < len(nodes):
            text = (
                f"has {count:,} values of {columns.shown([k])}, which may be different cascades. "
                f"Pass cascade={columns.name(k)!r} for a list of them, or cascade=False for one."
            )
            repeated = len(np.unique(nodes)) < len(nodes)
            if repeated or k in columns.called(_CASCADES):
                raise columns.source.error(text)
            if not columns.source.columns:
                columns.source.doubt(text)
                break
    if len(np.unique(nodes)) < len(nodes):
        for k in columns.telling_apart(nodes + 1, columns.left)[:1]:
            if k not in columns.called(headers.PLACES):
                return (
                    None,
                    f" If each {columns.shown([k])} is a cascade, pass "
                    f"cascade={columns.name(k)!r}.",
                )
    return None, ""
