"""What the names of a table's columns say about them."""

from __future__ import annotations

from collections.abc import Sequence


def endpoints(names: Sequence[str]) -> tuple[int, int] | None:
    """Return the columns that hold an edge's source and target, if the names tell."""
    words = [name.lower() for name in names]
    if "source" in words and "target" in words:
        return words.index("source"), words.index("target")
    return None


def weight(names: Sequence[str], taken: Sequence[int]) -> int | None:
    """Return the column that holds weights, if the names tell."""
    return next((k for k, n in enumerate(names) if n.lower() == "weight" and k not in taken), None)


def some(names: Sequence[object], most: int = 6) -> str:
    """List the first few of `names` for a message."""
    return ", ".join(map(repr, names[:most])) + (", ..." if len(names) > most else "")
