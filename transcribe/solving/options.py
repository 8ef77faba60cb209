"""The options of a solve, checked, and brought into the problem's natural units."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from netcampaign.base import checks
from netcampaign.meanfield import starting_plans
from netcampaign.meanfield.capping import check_spendable
from netcampaign.plan.answer import SolverResult
from netcampaign.plan.scaling import Units
from netcampaign.problem.data import ProblemData
from transcribe.ipopt import drivers
from transcribe.nlp import schemes
from transcribe.nlp.mesh import checked_intervals
from transcribe.nlp.schemes import Scheme


class _Default(float):
    """A number that the user did not give."""


DEFAULT_TOL: float = _Default(1e-7)


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """See `transcribe.solve`. `driver` is resolved, and `form` may still be "auto"."""

    form: str
    driver: str
    scheme: Scheme
    intervals: Any
    tol: float
    default_tol: bool
    check: bool
    certify: bool
    gap: float
    max_boxes: int
    force: bool
    max_iterations: int

    @classmethod
    def of(
        cls,
        *,
        scheme: str,
        degree: int | None,
        intervals: Any,
        tol: float,
        form: str = "auto",
        driver: str = "auto",
        check: bool = True,
        certify: bool = False,
        gap: float = 1e-5,
        max_boxes: int = 2000,
        force: bool = False,
        max_iterations: int = 500,
    ) -> Options:
        """Check a user's arguments."""
        return cls(
            form=checks.choice("form", form, ["auto", "full", "condensed", "lumped"]),
            driver=drivers.named(driver),
            scheme=schemes.named(scheme, degree),
            intervals=intervals,
            tol=checks.tolerance(tol),
            default_tol=isinstance(tol, _Default),
            check=checks.flag("check", check),
            certify=checks.flag("certify", certify),
            gap=checks.number("gap", gap, positive=True),
            max_boxes=checks.count("max_boxes", max_boxes),
            force=checks.flag("force", force),
            max_iterations=checks.count("max_iterations", max_iterations),
        )

    def aside(self) -> Options:
        """Return the options for a solve on the side, which leaves the mesh to the solver."""
        return dataclasses.replace(
            self, form="auto", scheme=schemes.gauss(), intervals=None, check=False, certify=False
        )

    def scaled(self, units: Units) -> Options:
        """Return them for the scaled problem."""
        intervals = checked_intervals(self.intervals, units.time)
        return dataclasses.replace(self, intervals=intervals, gap=self.gap / units.objective)


def in_units(
    data: ProblemData, options: Options, warm_start: Any, solve: Callable[..., SolverResult]
) -> SolverResult:
    """Call ``solve(terms, options, start)`` in natural units, and return to the user's."""
    data.conditions.check_on_average()
    check_spendable(data)
    units = Units(data)
    if warm_start is not None and not isinstance(warm_start, str):
        warm_start = units.inward(starting_plans.warm(data, warm_start))
    return units.outward(solve(units.scaled, options.scaled(units), warm_start))
