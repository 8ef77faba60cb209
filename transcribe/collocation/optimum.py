"""What both forms of the NLP are told, and what they find, on one mesh."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from netcampaign.base.piecewise import Array
from transcribe.collocation.decisions import Decisions
from transcribe.collocation.point import Point
from transcribe.ipopt.program import Outcome


@dataclass(frozen=True)
class Settings:
    """How to solve on one mesh.

    Attributes
    ----------
    gap : float
        The objective that the optimiser may leave ungained.
    warm : bool
        Whether the start is believed to be near the optimum.
    futile : callable
        Says of some seeds that going on from them is not worth while.
    bold : bool
        Whether to take every step whole. With no line search to mislead, the states of the steps
        need only be `loose`; the caller must see that the objective rose.
    """

    driver: str
    gap: float
    max_iterations: int
    warm: bool
    redundant: Callable[[Array], bool] = lambda seeds: False
    bold: bool = False

    @property
    def inner(self) -> float:
        """The tolerance of the collocation equations; above this, line searches chase noise."""
        return min(max(30 * self.gap, 1e-14), 1e-8)

    @property
    def rough(self) -> float:
        """The same far from the optimum, where steps are long."""
        return 1e3 * self.inner

    @property
    def loose(self) -> float:
        """The same where only the gradient counts, whose error matters in its square."""
        return math.sqrt(self.gap)


@dataclass(frozen=True, eq=False)
class Optimum:
    """What IPOPT found on one mesh. `outcome` is in terms of `decisions`."""

    point: Point
    decisions: Decisions
    outcome: Outcome
    setup_time: float = 0.0


def barrier_options(decisions: Decisions, settings: Settings) -> dict[str, Any]:
    """Return IPOPT's tolerances, and a barrier small enough to leave a warm start where it is."""
    size = max(len(decisions.start), 1)
    tolerance = math.sqrt(2 * settings.gap / size)
    options: dict[str, Any] = {
        "tol": tolerance,
        "constr_viol_tol": tolerance / 100,
        "compl_inf_tol": 10 * settings.gap / size,
        "max_iter": settings.max_iterations,
        "acceptable_tol": 30 * tolerance,
        "acceptable_compl_inf_tol": 1e3 * settings.gap / size,
        "acceptable_iter": 5,
    }
    if settings.bold:
        options["accept_every_trial_step"] = "yes"
    if not settings.warm:
        options |= {"mu_strategy": "adaptive", "mu_min": settings.gap / size}
    else:
        options |= {"mu_strategy": "monotone", "mu_init": settings.gap / size}
        for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"):
            options[f"warm_start_{name}"] = 1e-6
        options["warm_start_mult_bound_push"] = 1e-8
    return options
