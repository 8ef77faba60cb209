"""A saved solution, read back."""

from __future__ import annotations

from os import PathLike

from netcampaign.solution.from_answer import as_solution
from netcampaign.solution.solution import Solution
from netcampaign.storage import plan_file


def load(path: str | PathLike[str]) -> Solution:
    """Read a solution that `Solution.save` wrote.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Solution
        With its problem and network. It evaluates, plots and warm-starts like the original.

    Raises
    ------
    InputError
        If the file is missing, damaged, not a solution, or in a newer format.
    """
    return as_solution(*plan_file.read(path))
