"""What the names of a table's columns say about them."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# The names of an edge's two ends, the most telling first.
_ENDS = [
    tuple(map(_set, pair.split("|")))
    for pair in (
        "source src | target tgt trg dst dest destination sink",
        "from | to",
        "sender caller author | receiver recipient callee",
        "origin orig | destination dest",
        "ego | alter",
        "follower | followee followed following",
        "citing | cited",
        "parent | child",
        "quelle von | ziel nach",
        "origen origem origine fuente | destino destinazione cible",
    )
]
INFECTORS = _set("infector recruiter referrer") | {"infected by", "recruited by", "referred by"}
_ENDS.append((INFECTORS, _set("infectee case recruit")))
_FILLERS = _set("id ids node nodes vertex name label user index idx no nr")
NODES = _FILLERS | _set(
    "actor person people member friend contact character student employee account agent "
    "individual participant respondent username userid nodeid protein gene v n"
)
WEIGHTS = _set("weight weights wt w strength value count freq frequency gewicht peso poids")
GROUPS = _set("group groups community cluster class category department block partition segment")
TIMES = _set("time timestamp date datetime t ts year day month when")
PLACES = _set(
    "village vil vill villageid school schoolid class classroom community commun city town site "
    "cluster district settlement neighbourhood neighborhood"
)
TRAITS = _set("sex gender female male woman married age")
ANSWERS = {
    **dict.fromkeys(_set("1 y yes t true x ja oui si sí sim adopted adopter event"), True),
    **dict.fromkeys(
        _set("0 n no f false nein non não censored never non-adopter nonadopter"), False
    ),
    **dict.fromkeys(["not adopted", "no event"], False),
}
_KNOWN = NODES | WEIGHTS | GROUPS | TIMES | {w for pair in _ENDS for side in pair for w in side}


def words(name: str) -> list[str]:
    """Split "FromNodeId" or "node_1" into words in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def is_known(name: str) -> bool:
    """Say whether `name` is made of words that head columns."""
    parts = [word for word in words(name) if len(word) > 1 and not word.isdigit()]
    return bool(parts) and _KNOWN.issuperset(parts)


def endpoints(names: Sequence[str], *, letters: bool = True) -> tuple[int, int] | None:
    """Return the columns that hold an edge's source and target, if the names tell.

    Without `letters`, names such as "u" and "v" do not count, as they may well be nodes.
    """
    split = [words(name) for name in names]
    for fillers in (frozenset(), _FILLERS):  # "source" goes before "source_name"
        cores = [" ".join(word for word in parts if word not in fillers) for parts in split]
        for tails, heads in _ENDS:
            source = next((k for k, core in enumerate(cores) if core in tails), None)
            target = next((k for k, core in enumerate(cores) if core in heads), None)
            if source is not None and target is not None:
                return source, target
    infectors = [k for k, core in enumerate(cores) if core in INFECTORS]
    if infectors and ["id"] in split:  # a line list
        return infectors[0], split.index(["id"])
    place = {tuple(parts): k for k, parts in reversed(list(enumerate(split)))}
    if len(names) > 20:  # the labels of a matrix, rather
        return None
    for first, second in ("12", "ab", "ij", "uv"):
        for parts, k in sorted(place.items(), key=lambda item: item[1]):
            stem = parts[:-1]
            if parts[-1:] != (first,) or (*stem, second) not in place or (*stem, "3") in place:
                continue
            if NODES.issuperset(stem) and (stem or (letters and first in "iu")):
                return k, place[(*stem, second)]
    return None


def named(names: Sequence[str], vocabulary: Collection[str], taken: Sequence[int]) -> list[int]:
    """Return the columns, other than `taken`, with a word of `vocabulary` in their name."""
    return [
        k
        for k, name in enumerate(names)
        if k not in taken and any(word in vocabulary for word in words(name))
    ]


def weight(names: Sequence[str], taken: Sequence[int]) -> int | None:
    """Return the column that holds weights, if the names tell."""
    exact = [k for k in named(names, {"weight"}, taken) if len(words(names[k])) == 1]
    for found in (exact, named(names, {"weight"}, taken), named(names, WEIGHTS, taken)):
        if len(found) == 1:
            return found[0]
    return None


def described(columns: Mapping[str, str]) -> str:
    """Return "'ego' (source), 'alter' (target)" for the role of each column, by its name."""
    roles = {role: [n for n in columns if columns[n] == role] for role in columns.values()}
    return ", ".join(f"{some(names, 12)} ({role})" for role, names in roles.items())


def some(names: Sequence[object], most: int = 6) -> str:
    """List the first few of `names` for a message, with control characters escaped."""
    shown = [text if len(text := repr(name)) <= 50 else text[:47] + "..." for name in names[:most]]
    return ", ".join(shown) + (", ..." if len(names) > most else "")
