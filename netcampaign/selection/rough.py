"""What the search needs of a method: rough controls for given seeds, at little cost."""

from __future__ import annotations

from typing import Any, Protocol

from netcampaign.meanfield.integration import Integration
from netcampaign.plan.answer import Plan
from netcampaign.problem.data import ProblemData


class Rough(Protocol):
    """A plan on its way to the best controls.

    Attributes
    ----------
    run : Integration
        Its nodes' weights include the multipliers of any floors or target.
    plan : Plan
        A start for a solver.
    value : float
        The objective, less a charge for unmet conditions.
    shortfall : float
        The most by which a floor or the target is missed.
    charges : callable
        From the slacks of other seeds under this control, what adapting it would gain them.
    """

    @property
    def run(self) -> Integration: ...
    @property
    def plan(self) -> Plan: ...
    @property
    def value(self) -> float: ...
    @property
    def shortfall(self) -> float: ...
    def charges(self, slacks: Any) -> Any: ...


class Improver(Protocol):
    """Improves the controls from where `like` stopped, and any free seeds from `seeds`."""

    def __call__(
        self,
        data: ProblemData,
        like: Any = None,
        *,
        rounds: int,
        gap: float,
        accuracy: float,
        seeds: Any = None,
    ) -> Rough: ...
