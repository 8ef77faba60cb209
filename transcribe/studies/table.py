"""The result of a study."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from netcampaign.base import formatting

Row = dict[str, Any]

RESULTS = (
    "objective", "reach", "reach_low", "reach_high", "spent", "gain", "budget_price", "dynamics",
    "seed_nodes", "converged", "iterations", "seconds", "error",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class Study(Sequence[Row]):
    """A sequence of rows, one dict per point of the grid. ``pandas.DataFrame(study)`` takes it.

    Attributes
    ----------
    parameters : tuple of str
        The names that were varied. The last changes fastest from row to row.
    columns : tuple of str
        The parameters, and then ``objective``, ``reach``, ``spent`` (the plan's cost), ``gain``
        (over the static baseline in per cent, if asked for), ``budget_price`` (with a budget),
        ``converged``, ``iterations``, ``seconds`` and ``error``. A point that failed has its reason
        in ``error``, and None for its results. Where seeds are persons, ``seed_nodes`` lists them.
        The numbers are those of the mean-field equations, unless a column ``dynamics`` says
        "random"; then ``reach_low`` and ``reach_high`` are the reach's 95 % interval.
    """

    parameters: tuple[str, ...]
    columns: tuple[str, ...]
    _rows: tuple[tuple[Any, ...], ...]

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Study(self.parameters, self.columns, self._rows[index])
        if isinstance(index, str):
            raise KeyError(f"A Study is a list of rows: use [row[{index!r}] for row in study].")
        return dict(zip(self.columns, self._rows[index], strict=True))

    @property
    def failures(self) -> list[Row]:
        """The rows of the points that failed."""
        return [row for row in self if row["error"] is not None]

    def _shown(self) -> formatting.Rows:
        columns = [name for name in self.columns if name != "error" or self.failures]
        return [columns, *([_brief(name, row[name]) for name in columns] for row in self)]

    def __str__(self) -> str:
        return formatting.as_text(
            self._shown(), [*range(len(self.parameters)), len(self.columns) - 1]
        )

    def __repr__(self) -> str:
        failed = f", {len(self.failures):,} failed" if self.failures else ""
        process = " on the random process" * ("dynamics" in self.columns)
        return f"<Study of {', '.join(self.parameters)}{process}: {len(self):,} points{failed}>"

    def _repr_html_(self) -> str:
        return formatting.as_html(formatting.shortened(self._shown(), 60))


def _brief(column: str, value: Any) -> Any:
    if column != "seed_nodes" or value is None:
        return value
    return formatting.literal(", ".join(map(str, value)), 30)
