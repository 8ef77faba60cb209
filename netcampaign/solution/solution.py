"""What a solver returns."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from netcampaign.plan.result import Result
from netcampaign.problem.problem import Problem

if TYPE_CHECKING:
    from netcampaign.fitting.fit import Fit
    from netcampaign.output.schedule import Schedule


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Solution(Result):
    """A plan, what it achieves, and the checks that it passed.

    Attributes
    ----------
    problem : Problem
    objective, reach, cost : float
        `cost` is that of the controls alone.
    fees, spend : float
        What the seeds are paid; and everything that is paid, ``cost + fees``.
    value : float
        What the states earn by `reach_value` or `worth`, and `state_value`; by default, the reach.
    controls, costs : mapping from a control's name
        Each as a function of time, and what each costs. A single control is called "control".
    dynamics : {"mean-field", "random"}
        What the plan was made for, and what its numbers and curves describe.
    interval : (float, float) or None
        For the random process, the 95 % interval of `reach`, from fresh samples.
    seeds : ndarray, shape (M,)
        The share of each group that is seeded.
    seed_nodes : list of labels, or None
        With `Pick` or `Named`, the seeds, most valuable first.
    seed_losses : ndarray of shape (len(seed_nodes),), or None
        The `value` that the same controls would lose without each: by default, in reach.
    degree_objective : float or None
        With `Pick`, the objective of seeding by degree instead, with the best controls for that.
    budget_price : float or None
        The value that one more unit of budget would buy. It is infinite for a budget of 0, unless
        the cost has a linear part.
    prices : mapping from a constraint's name to float, or ndarray
        What the objective would gain per unit by which each is relieved. "min_reach" has shape
        (M,), and "max_share" an entry per limited state if there are several. One that holds at
        all times is relieved at all times alike, blackouts aside.
    multipliers : mapping from a constraint's name to float, ndarray or function of time
        The same, but per unit time for a constraint that holds at all times.
    variables : mapping from name to float
        The free scalars of a CasADi model.
    converged : bool
    message : str
    iterations, sweeps : int
        Of the method itself, which for the NLP is IPOPT; and of the sweep, also as a warm start.
    history : tuple of (objective, residual)
        One entry per iteration of either. Its `method` is "sweep" or "ipopt".
    kkt_residual : float or None
        How far CasADi finds the NLP's point from the first-order conditions.
    error_estimate : float or None
        The estimated error of `objective`, discretisation included.
    upper_bound : float or None
        No plan for this problem has a larger objective.
    step_loss : float or None
        With `steps`, how much higher the objective of the free optimum is. Seeds that are paid
        from the budget stay the same in that.
    method : str
        "nlp", "sweep", "pyomo", or the name of a baseline.
    form, driver, scheme : str or None
        How the NLP was solved. There is no driver where there was nothing to choose.
    mesh : ndarray, shape (intervals + 1,)
        The time grid of the solve.
    setup_time, solve_time : float
        Seconds spent building the problem for the solver, and on all the rest.
    """

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the whole solution, with its problem, to a file that `load` reads."""
        from netcampaign.storage import plan_file

        plan_file.write(self, path, overwrite=overwrite)

    @functools.cached_property
    def lift(self) -> float:
        """The reach, less that with no seeds and no control, under the same dynamics."""
        from netcampaign.output.alternatives import idle

        nothing = idle(self, 0, effort=None)
        return self.reach - (nothing.predicted if nothing.real is None else nothing.real.reach)

    @functools.cached_property
    def schedule(self) -> Schedule:
        """The field sheet: rows of start, end, channel, group, contacts, spend and people.

        Contacts are whole, and `people` has a label for each. ``schedule.spend`` is what they cost,
        and ``schedule.reach`` what this rounded plan reaches.
        """
        from netcampaign.output.schedule import schedule_of

        return schedule_of(self)

    def report(
        self,
        path: str | PathLike[str],
        *,
        overwrite: bool = False,
        against: Mapping[str, Solution] | None = None,
        fit: Fit | None = None,
        unit: str | None = None,
        currency: str | None = None,
    ) -> None:
        """Write one HTML page that explains the plan to a reader who knows no optimal control.

        Parameters
        ----------
        path : str or path
        overwrite : bool
        against : mapping from a name to Solution, optional
            Other plans, such as today's practice. Each is carried out in this plan's problem.
        fit : Fit, optional
            Where the rates came from. The page then gives its forecast's interval and its notes.
        unit, currency : str, optional
            What time and money are counted in, such as "week" and "$".
        """
        from netcampaign.output import report

        report.write(self, path, overwrite, against=against, fit=fit, unit=unit, currency=currency)

    def export(
        self,
        folder: str | PathLike[str],
        *,
        overwrite: bool = False,
        against: Mapping[str, Solution] | None = None,
        fit: Fit | None = None,
        unit: str | None = None,
        currency: str | None = None,
    ) -> None:
        """Write the folder of the command line's ``--out``: report, field sheet, tables and plots.

        The keywords are those of `report`.
        """
        from netcampaign.output import result_folder

        asked = {"against": against, "fit": fit, "unit": unit, "currency": currency}
        result_folder.export(self, folder, overwrite, **asked)

    def replan(self, at: float, informed: Any = None) -> Problem:
        """Return the problem for the rest of the campaign, whose time starts at 0 again.

        It has the time and budget that remain, the rates and limits shifted, and no new seeds.
        Where the state has passed a `max_share`, or must, that limit gives way, with a warning.

        Parameters
        ----------
        at : float
            The time that has passed.
        informed : labels, mapping from label to probability, or a whole `initial`, optional
            The state that was observed. By default it is the predicted one. For `Equations`, it
            maps states to values as `initial` does, and the others stay as predicted.
        """
        from netcampaign.solution import replanning

        return replanning.remainder(self, at, informed)

    def _repr_html_(self) -> str:
        from netcampaign.output import notebook

        return notebook.html(self)
