"""Options such as --adoptions-part: how to read a table other than the network's file.

Each table has its own form of each option. They are too many for the help, so a message names the
one that is needed.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import Any

from netcampaign.base.errors import InputError
from transcribe.cli.options import flag

#: The options that take a table, by the word that their own options start with.
TABLES = {
    "groups": "groups_file",
    "weights": "weights_file",
    **{name: name for name in ("nodes", "adoptions", "within", "seeded", "informed", "per")},
    "against": "against",
    "fee": "fee",
    **{name: name for name in ("candidates", "include", "exclude", "seed_nodes", "acceptance")},
}
KEYWORDS = ("part", "columns", "header", "separator", "ids_within")
_NETWORKS_OWN = re.compile(
    r"(?<!network with )--(no-)?(part|columns|header|separator|ids-within)\b"
)


def declarations(known: Collection[str]) -> Iterator[tuple[str, str, Any]]:
    """Yield the name, flag and type of each option of the tables among the `known` options."""
    for table, option in TABLES.items():
        for keyword in KEYWORDS:
            name = f"{table}_{keyword}"
            if option not in known or name in known:
                continue
            if keyword == "header":
                yield name, f"{flag(name)}/{flag('no_' + name)}", bool | None
            else:
                yield name, flag(name), str | None


def taken(values: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Take the options `names` out of all `values`, and return those that were given."""
    given = {name: value for name in names if (value := values.pop(name)) is not None}
    for table, option in TABLES.items():
        for name in (f"{table}_{keyword}" for keyword in KEYWORDS):
            if name in given and not values[option]:
                raise InputError(f"{flag(name)} needs {flag(option)}. Give both, or neither.")
    return given


def respelt(message: str, table: str) -> str:
    """Return a message on a table with that table's options in place of the network's."""
    word = table.replace("_", "-")
    return _NETWORKS_OWN.sub(lambda found: f"--{found[1] or ''}{word}-{found[2]}", message)
