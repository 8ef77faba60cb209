"""The exceptions and the warning of all three packages."""

from __future__ import annotations

import re
import sys
from typing import Any


class Error(Exception):
    """Base of every error that netcampaign raises on purpose."""


class InputError(Error, ValueError):
    """An argument or a file cannot be used. The message names the cause and the remedy."""


class Infeasible(InputError):
    """No plan meets the constraints. The message names one, and any nearest value that is met."""


class ConvergenceError(Error):
    """A solve stopped before it met its tolerance.

    Attributes
    ----------
    solution : Solution
        The last iterate, with ``converged`` false.
    """

    def __init__(self, message: str, solution: Any) -> None:
        super().__init__(message)
        self.solution = solution

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.solution)


class AccuracyWarning(UserWarning):
    """A result is less certain than was asked for, because of a mesh or limit that you fixed."""


def outside_level() -> int:
    """Return the `stacklevel` at which the caller's warning points into the user's own code."""
    frame, level = sys._getframe(1), 1
    ours = ("netcampaign", "pmp", "transcribe")
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    return level


def not_found(refusal: Infeasible, how: str) -> Infeasible:
    """Reword what was proved of some seeds as what it is for all: a search that found nothing."""
    text = re.sub(r"^(.*?) cannot be met\.", r"No plan was found that meets \1.", str(refusal))
    return Infeasible(f"{text.replace('nearest that can is', 'nearest found is')} That is {how}.")
