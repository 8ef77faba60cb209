"""The exceptions and the warning of all three packages."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from netcampaign.plan.result import Solution


class Error(Exception):
    """Base of every error that netcampaign raises on purpose."""


class InputError(Error, ValueError):
    """An argument or a file cannot be used. The message names the cause and the remedy."""


class ConvergenceError(Error):
    """A solve stopped before it met its tolerance.

    Attributes
    ----------
    solution : Solution
        The last iterate, with ``converged`` false.
    """

    def __init__(self, message: str, solution: Solution) -> None:
        super().__init__(message)
        self.solution = solution

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.solution)


class AccuracyWarning(UserWarning):
    """A result is less certain than was asked for, because of a mesh or limit that you fixed."""
