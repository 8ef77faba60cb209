"""A problem's conditions as plain Pyomo constraints, their prices, and a check of them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from netcampaign.base.piecewise import Array
from netcampaign.meanfield import capping
from netcampaign.network.groups import group_means, shares_within
from netcampaign.plan.result import Result
from netcampaign.problem.conditions import Cap
from netcampaign.problem.data import ProblemData

_BESIDE = 1e-8  # of the horizon: surely on one side of a jump
_SCAN = np.linspace(1e-4, 1 - 1e-4, 17)


def names(data: ProblemData) -> list[str]:
    """Return the names of the conditions that apply, which are those of their constraints."""
    given = data.conditions
    parts = {
        "max_spending_rate": given.cap,
        "min_reach": given.floors,
        "target": given.target,
        "max_share": given.ceiling,
    }
    return [name for name, part in parts.items() if part is not None]


def limit(data: ProblemData, t: float) -> float:
    """Return the most that the control at time t may spend.

    Collocation looks back from the end of an interval, so a jump takes the value from before. A
    step's level holds throughout its period, and so bears the period's lowest limit.
    """
    if data.conditions.cap is None:
        return np.inf
    before = max(t - _BESIDE * data.horizon * (t in data.breaks), 0)
    return float(capping.limits(data, np.array(before)))


def add(model: Any, data: ProblemData) -> None:
    """Declare the conditions. Bounds state a blackout, since ``u**2 <= 0`` has no multiplier."""
    given = data.conditions

    def capped(m: Any, t: float) -> Any:
        repeats = data.periods is not None and t not in data.periods[1:]
        if repeats or m.spending_rate[t].is_fixed() or (most := limit(data, t)) == np.inf:
            return pyo.Constraint.Skip
        return m.spending_rate[t] <= most

    def floor(m: Any, group: Hashable) -> Any:
        k = m.groups.ord(group) - 1
        if given.floors is None or not given.floors[k]:
            return pyo.Constraint.Skip
        nodes = zip(m.nodes, data.groups.index, shares_within(data.groups).tolist(), strict=True)
        mean = sum(share * m.informed[j, m.t.last()] for j, own, share in nodes if own == k)
        return mean >= float(given.floors[k])

    if given.cap is not None:
        model.max_spending_rate = pyo.Constraint(model.t, rule=capped)
    if given.floors is not None:
        model.min_reach = pyo.Constraint(model.groups, rule=floor)
    if given.target is not None:
        model.target = pyo.Constraint(expr=model.reach >= given.target)
    if limits := _ceilings(data):

        def limited(m: Any, state: str, t: float) -> Any:
            sides = t + _BESIDE * data.horizon * np.array([-1, 1]) * (t in data.breaks[:-1])
            most = float(limits[state](sides.clip(0)).min())
            return m.share[state, t] <= most if t and most < np.inf else pyo.Constraint.Skip

        model.max_share = pyo.Constraint(list(limits), model.t, rule=limited)


def _ceilings(data: ProblemData) -> dict[str, Cap]:
    if (ceiling := data.conditions.ceiling) is None:
        return {}
    return {
        data.flows.states[c]: most for c, most in zip(ceiling.states, ceiling.limits, strict=True)
    }


def prices(model: Any, data: ProblemData, duals: Iterable[tuple[Any, float]]) -> dict[str, Any]:
    """Return what relieving each condition would gain, from (constraint, its dual) pairs."""
    found: dict[str, Any] = dict.fromkeys(names(data), 0.0)
    if "min_reach" in found:
        found["min_reach"] = np.zeros(len(data.groups))
    if len(limited := list(_ceilings(data))) > 1:
        found["max_share"] = np.zeros(len(limited))
    for constraint, dual in duals:
        if (name := constraint.parent_component().name) not in found:
            continue
        if name == "min_reach":
            found[name][model.groups.ord(constraint.index()) - 1] = abs(dual)
        elif name == "max_share" and len(limited) > 1:
            found[name][limited.index(constraint.index()[0])] += abs(dual)
        else:
            found[name] += abs(dual)
    return found


def shortfall(model: Any, plan: Result) -> float:
    """Return how far the integrated plan falls below the model's floors and target."""
    groups, missed = plan.problem.groups, [0.0]
    if "min_reach" in names(plan.terms):
        reach = group_means(groups, plan.informed(plan.problem.horizon))
        for group, floor in model.min_reach.items():
            missed += [floor.lb - reach[model.groups.ord(group) - 1]] * floor.active
    if "target" in names(plan.terms) and model.target.active:
        missed.append(model.target.lb - plan.reach)
    return max(missed)


def overspending(model: Any, plan: Result) -> Array:
    """Return, per interval, by what share of its top rate the plan exceeds the cap in between."""
    cap, mesh = plan.terms.conditions.cap, plan.mesh
    if cap is None or not model.max_spending_rate.active:
        return np.zeros(len(mesh) - 1)
    times = mesh[:-1, None] + np.diff(mesh)[:, None] * _SCAN
    rate = plan.terms.spending.rate(plan.control(times)).sum(axis=-1)
    return (rate - cap(times)).clip(0).max(axis=1) / max(rate.max(), 1e-12)


def overshoots(model: Any, plan: Result) -> Array:
    """Return, per interval, by what share of its size the plan exceeds a limit on a state."""
    limits, mesh = _ceilings(plan.terms), plan.mesh
    over = np.zeros(len(mesh) - 1)
    if limits and model.max_share.active:
        times = mesh[:-1, None] + np.diff(mesh)[:, None] * _SCAN
        for state, most in limits.items():
            over = np.maximum(
                over, (plan.state(state, times) @ plan.terms.weights / most(times)).max(axis=1) - 1
            )
    return over
