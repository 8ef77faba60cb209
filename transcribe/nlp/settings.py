"""How finely IPOPT and the integrator work on one mesh."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from transcribe.nlp.transcription import Transcription


@dataclass(frozen=True)
class Settings:
    """How to solve on one mesh.

    Attributes
    ----------
    gap : float
        The objective that IPOPT may leave ungained, as a part of its size.
    near : bool
        Whether the start is so near the optimum that Newton's steps can be taken whole, with no
        barrier to speak of. With no line search to mislead, their states need only be `loose`.
    """

    driver: str
    gap: float
    max_iterations: int
    near: bool = False

    @property
    def inner(self) -> float:
        """The tolerance of the collocation equations; above this, line searches chase noise."""
        return min(max(30 * self.gap, 1e-14), 1e-8)

    @property
    def loose(self) -> float:
        """The same where only the gradient counts, whose error matters in its square."""
        return math.sqrt(self.gap)

    def ipopt_options(self, nlp: Transcription) -> dict[str, Any]:
        """Return IPOPT's tolerances, and how it should treat its barrier."""
        size = max(len(nlp.start), 1)
        # IPOPT tests the largest entry of the gradient. Seldom are more than ten near that size.
        tolerance, barrier = math.sqrt(2 * self.gap / min(size, 10)), self.gap / size
        if (
            nlp.layout.flat
        ):  # a switch moves with the gradient's error, and not with its square root
            tolerance, barrier = min(tolerance / 30, 1e-8), min(barrier / 100, 1e-15)
        options: dict[str, Any] = {
            "tol": tolerance,
            "constr_viol_tol": tolerance / 100,
            "compl_inf_tol": 10 * barrier,
            "max_iter": self.max_iterations,
            "acceptable_tol": 30 * tolerance,
            "acceptable_constr_viol_tol": tolerance,
            "acceptable_compl_inf_tol": 1e3 * barrier,
            "acceptable_iter": 5,
            "mu_strategy": "adaptive",
            "mu_min": barrier,
            "limited_memory_max_history": 30,
            "limited_memory_initialization": "constant",
            "bound_push": 1e-3,
            "slack_bound_push": 1e-3,
            "bound_mult_init_val": 1e-2,
        }
        push = 1e-10 if self.near or nlp.shift.any() else 1e-5 if nlp.layout.flat else 1e-7
        for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"):
            options[f"warm_start_{name}"] = push
        options["warm_start_mult_bound_push"] = push / 10
        if self.near:
            options |= {
                "mu_strategy": "monotone",
                "mu_init": barrier,
                "accept_every_trial_step": "yes",
            }
            # The start is never acceptable, so IPOPT takes a step of its own however good that is.
            options |= {"tol": 1e-6 * tolerance, "acceptable_tol": tolerance, "acceptable_iter": 1}
            options["acceptable_constr_viol_tol"] = tolerance / 100
        return options
