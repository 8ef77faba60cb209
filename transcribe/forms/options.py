"""IPOPT's options: its tolerances, and how it treats its barrier from a start that is near."""

from __future__ import annotations

import math
from typing import Any

# IPOPT may also stop after a few iterations that are within this factor of its tolerances.
_ACCEPTABLE = 30
# Newton's last step costs little, so its gradient is held this far below what the gap needs.
_NEWTON_MARGIN, _ROUGHEST_GRADIENT = 30, 1e-6
# The most that the defects may sum to. IPOPT's own 1e4 lets an iterate lose track of an outbreak.
_MOST_DEFECT = 30.0
# A larger barrier would outweigh the scaled objective many times, and pull the plan far away.
_MOST_BARRIER = 1e-2
# The first barrier and the push off the bounds: from a guess, a coarser mesh, and the last round.
_COLD_BARRIER, _NEAR_BARRIER, _NEAR_PUSH, _DUAL_PUSH = 1e-3, 1e-6, 1e-4, 1e-7
# Close to a curved row, each step along it breaks it, and IPOPT jams. So it starts well inside, and
# lets the barrier fall only while the error of the optimality conditions does.
_CURVED_ROWS = {
    "slack_bound_push": 0.1,
    "slack_bound_frac": 0.1,
    "mu_init": _COLD_BARRIER,
    "adaptive_mu_globalization": "kkt-error",
}
# With a zero block on the diagonal MUMPS delays most pivots, which costs ten times the work.
# A tiny regularisation of the Newton step, not of the NLP, lets it keep its ordering.
SPARSE = {
    "perturb_always_cd": "yes",
    "jacobian_regularization_value": 1e-8,
    "jacobian_regularization_exponent": 0.0,
    "mumps_pivtol": 1e-14,
    "mumps_permuting_scaling": 0,
}


def tolerances(gradient: float, violation: float, barrier: float, most: int) -> dict[str, Any]:
    """Return the tests on the scaled gradient, the rows and each barrier term."""
    return {
        "tol": max(gradient, violation),
        "constr_viol_tol": violation,
        "compl_inf_tol": 10 * barrier,
        "mu_min": barrier,
        "acceptable_tol": _ACCEPTABLE * max(gradient, violation),
        "acceptable_constr_viol_tol": _ACCEPTABLE * violation,
        "acceptable_compl_inf_tol": _ACCEPTABLE * 10 * barrier,
        "acceptable_iter": 5,
        "max_iter": most,
    }


def gradient_tolerance(gap: float, size: int) -> float:
    """IPOPT tests the largest entry of the gradient. Seldom are more than ten near that size."""
    return math.sqrt(2 * gap / min(size, 10))


def pushed(distance: float) -> dict[str, Any]:
    """Return how far from the bounds IPOPT moves its start, and its multipliers from 0."""
    names = "bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"
    options = {prefix + name: distance for name in names for prefix in ("", "warm_start_")}
    return options | {"warm_start_mult_bound_push": distance}


def full_space(
    gap: float, violation: float, size: int, most: int, start: str, curved_rows: bool
) -> dict[str, Any]:
    """Return the options for an NLP with its states, from a "cold", "near" or "dual" start."""
    barrier = gap / size
    gradient = min(gradient_tolerance(gap, size) / _NEWTON_MARGIN, _ROUGHEST_GRADIENT)
    options = SPARSE | tolerances(gradient, violation, barrier, most)
    options |= {"mu_strategy": "adaptive", "mu_max": _MOST_BARRIER, "theta_max_fact": _MOST_DEFECT}
    if start == "near":
        options |= pushed(_NEAR_PUSH) | {"mu_init": _NEAR_BARRIER}
    elif start == "dual":
        options |= pushed(_DUAL_PUSH)
    else:
        options |= {"mu_init": _COLD_BARRIER}
    if curved_rows:
        options |= _CURVED_ROWS
    return options | {"bound_mult_init_method": "mu-based"}
