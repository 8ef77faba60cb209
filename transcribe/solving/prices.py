"""What each constraint costs, and the bound that the multipliers prove."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.meanfield.optimality import cap_price, maximiser, proved_bound
from transcribe.forms.optimum import Optimum
from transcribe.nlp.statement import BUDGET, CAP, FLOORS, SIMPLEX
from transcribe.solving.adapt import Found

# A weight this far below 0, as a part of the largest, is rounding.
_ROUNDING = 1e-12


def prices(found: Found) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return each constraint's price, and its multiplier: a curve if it holds at all times."""
    optimum, functions = found.optimum, found.optimum.functions
    data = functions.data

    def entry(values: Array, place: slice) -> Array:
        return values[..., place.start if place.stop == place.start + 1 else place]

    totals: dict[str, Any] = {
        name: entry(optimum.end_multipliers, at) for name, at in functions.ends.places.items()
    }
    if (floors := data.conditions.floors) is not None:
        totals[FLOORS] = np.bincount(np.flatnonzero(floors), np.ravel(totals[FLOORS]), len(floors))
    multipliers: dict[str, Any] = dict(totals)
    for name, place in functions.path.places.items():
        curve = optimum.path_densities
        totals[name] = entry(optimum.path_multipliers.sum(axis=0), place)
        multipliers[name] = curve.with_values(entry(curve.values, place))
    if CAP in functions.path.places and _one_price(optimum):
        totals[CAP], multipliers[CAP] = cap_price(data, found.estimate.switching)
    names = [item.name for item in functions.statement.constraints]
    names = [name for name in names if name not in (SIMPLEX, BUDGET)]
    return {name: totals[name] for name in names}, {name: multipliers[name] for name in names}


def _one_price(optimum: Optimum) -> bool:
    """Say whether the control law finds the prices, also where the NLP's multipliers are many."""
    layout = optimum.layout
    shut = (layout.lower == layout.upper)[: layout.n_levels].all()
    return optimum.functions.has_control_law or bool(shut)


def budget_price(found: Found) -> float | None:
    """Return the gain per unit of the budget, if there is one."""
    functions = found.optimum.functions
    if functions.data.budget is None:
        return None
    if _one_price(found.optimum):
        return maximiser(functions.data, found.estimate.switching)[1]  # from the finer mesh
    return float(found.optimum.end_multipliers[functions.ends.places[BUDGET]][0])


def upper_bound(found: Found, allowed: float) -> float | None:
    """Return the Lagrangian's bound on every plan that meets the constraints, where it holds."""
    estimate, statement = found.estimate, found.optimum.functions.statement
    if not _concave(found.optimum):
        return None
    own = [item.left - item.right for item in statement.constraints if item.name != SIMPLEX]
    chosen = statement.data.seeding.fixed is None
    if chosen and ca.depends_on(ca.vertcat(statement.objective, *own), statement.x):
        return None
    seeds = estimate.plan.seeds, estimate.seed_gradient
    return proved_bound(statement.data, estimate.objective, estimate.proved_error, *seeds, allowed)


def _concave(optimum: Optimum) -> bool:
    """Say whether the Lagrangian is provably concave for given seeds.

    It is for SI if each row is linear in the symbols, and no node's weight and no price of
    spending is negative.
    """
    functions = optimum.functions
    data, symbols, path = functions.data, functions.symbols, functions.path
    if not data.flows.is_si or functions.statement.variables or data.limits_change:
        return False
    if len(functions.share_states) or len(functions.integrands) or functions.final_weights:
        return False
    rows = ca.vertcat(functions.ends.expression, path.expression)
    if not ca.is_linear(rows, ca.vertcat(*symbols[1:])):
        return False
    weights = optimum.weights
    if min(weights.final.min(), weights.running) < -_ROUNDING * np.abs(weights.final).max():
        return False
    if data.spending.flat.all() or data.fixed_control is not None:
        return True
    for item in path.constraints:
        factors: Any = ca.jacobian(item.left - item.right, symbols.rates)
        binds = optimum.path_multipliers[:, path.places[item.name]].any()
        plain = factors.is_constant() and min(ca.DM(factors).nonzeros(), default=0) >= 0
        if binds and factors.nnz() and (item.equal or not plain):
            return False
    return bool(optimum.prices.min() >= 0)
