"""The options that the user's own model is solved with."""

from __future__ import annotations

from typing import Any

from netcampaign.base import checks
from transcribe.collocation import schemes
from transcribe.ipopt import drivers
from transcribe.search.options import Options


def options_of(
    *,
    scheme: str,
    degree: int | None,
    intervals: Any,
    tol: float,
    form: str = "auto",
    driver: str = "auto",
    check: bool = True,
    force: bool = False,
    max_iterations: int = 500,
) -> Options:
    """Check the arguments of `solve_casadi`. There is no search over the seeds to certify."""
    return Options(
        form=checks.choice("form", form, ["auto", "full", "condensed"]),
        driver=drivers.named(driver),
        scheme=schemes.named(scheme, degree),
        intervals=intervals,
        tol=checks.tolerance(tol),
        check=checks.flag("check", check),
        certify=False,
        gap=0.0,
        max_boxes=0,
        force=checks.flag("force", force),
        max_iterations=checks.count("max_iterations", max_iterations),
    )
