"""What the label of a code says: that there is no answer, no person, or no adoption."""

from __future__ import annotations

import re

_NO_ANSWER = re.compile(
    r"(system |user )?missing( value| data)?|no (answer|response|data|information)|non-?response"
    r"|refus(ed|al)( to answer)?|declined to answer|prefers? not to (say|answer)|unknown|skip(ped)?"
    r"|(do|does|did) ?n.?t (know|remember|recall)|can.?n?o?t (say|remember|recall)|inapplicable"
    r"|not (applicable|asked|answered|ascertained|available|interviewed|known|recorded|stated)"
)
_ABBREVIATED = re.compile(r"(n[/.]?a\.?|dk|nr)( ?/ ?(na|dk|nr))?")
_INAPPLICABLE = re.compile(r"(in|not )applicable|n[/.]?a\.?|skip(ped)?")
_NOBODY = re.compile(
    r"no|(no ?-?(body|one)|none)( .*)?|index case|no (more |other |further |second |third )?"
    r"(friend|name|nomination|contact|alter|tie|partner|person|infector|source|choice)s?( .*)?"
)
_NEGATION = re.compile(r"(no|not|non|none|never|censored|absent|didn.t|did not)\b.*")
_NEVER = re.compile(r"never\b.*|(not?|non|did not|has not)[- ]?(yet )?adopt.*|not yet|censored")


def without_code(label: str, code: str) -> str:
    """Take off the code that Stata's numlabel, and many a codebook, puts before a label."""
    number = re.escape(code)
    return re.sub(rf"^(\[{number}\]|\({number}\)|{number} ?[.=:)]) +(?=\S)", "", label.strip())


def is_no_answer(label: str, *, abbreviated: bool = True) -> bool:
    """Say whether a label is like "Refused". Among names, NA and DK may be countries."""
    text = label.lower()
    return bool(_NO_ANSWER.fullmatch(text) or (abbreviated and _ABBREVIATED.fullmatch(text)))


def is_unknown(label: str) -> bool:
    """Say whether a label leaves open what happened, as "Not applicable" does not."""
    return is_no_answer(label) and not _INAPPLICABLE.fullmatch(label.lower())


def is_negation(label: str) -> bool:
    """Say whether a label is like "Not friends"."""
    return _NEGATION.fullmatch(label.lower()) is not None


def is_nobody(label: str) -> bool:
    """Say whether a label is like "No friend", or gives no answer."""
    return bool(_NOBODY.fullmatch(label.lower())) or is_no_answer(label, abbreviated=False)


def is_never(label: str) -> bool:
    """Say whether a label is like "Non-adopter"."""
    return _NEVER.fullmatch(label.lower()) is not None
