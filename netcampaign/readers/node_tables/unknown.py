"""The people in a table of adoptions whose outcome is unknown, or who dropped out."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netcampaign.network.network import Network
from netcampaign.network.respondents import not_covered
from netcampaign.readers.node_tables.keyed import Keyed
from netcampaign.readers.roles import adoptions as roles
from netcampaign.readers.roles.columns import Flags

_UNKNOWN = {"unknown", "not known", "don't know", "dk", "?"}


def unknown_rows(table: Keyed, code: Any, never: Any) -> Flags:
    """Return the rows whose time says that the outcome is unknown, in words or by the `code`."""
    codes, texts = table.columns.values(table.column or 0)
    unknown = np.array([text.lower() in _UNKNOWN for text in texts], bool)
    if never is not None and never is not False:
        unknown &= ~roles.matching(texts, never)
    if code is not None and code is not False:
        unknown |= roles.matching(texts, code)
    return unknown[codes]


def watched_until(
    table: Keyed,
    network: Network,
    rows: Flags,
    adopted: Flags,
    last_seen: NDArray[np.float64],
    unlisted: str | None,
) -> dict[Hashable, float]:
    """Return until when people were watched, if that is known and they did not adopt.

    `rows` marks one cascade's rows, and `last_seen` is infinite in those that set no limit.
    """
    listed, adopters = np.zeros((2, network.n_nodes), bool)
    listed[table.found[rows]] = True
    adopters[table.found[rows & adopted]] = True
    unknown = not_covered(network, listed, adopters)
    if unlisted is not None:
        unknown = ~listed & (unlisted == "unknown")
    elif unknown.any():
        table.source.notes.append(
            "Took the outcome for unknown where the survey only names a person, who has no row; "
            "unlisted='never' counts them as not adopting."
        )
    elif (listed & ~adopters).any() and not listed.all():
        table.source.notes.append(
            "Took those with no row for not adopting, though other non-adopters have one. If they "
            "were not asked, pass unlisted='unknown'."
        )
    until = np.zeros(network.n_nodes)
    np.maximum.at(until, table.found[rows], last_seen[rows])
    limited = unknown | (listed & ~adopters & np.isfinite(until))
    return {network.nodes[j]: float(until[j]) for j in np.flatnonzero(limited)}
