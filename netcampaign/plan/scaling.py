"""Nondimensionalisation: the solvers see every problem in its own natural units.

Their tolerances and starting guesses then mean the same in days or seconds, and in cents or
millions. The horizon becomes 1, a control of 1 changes a rate by at most 1, the value at stake is
1, and so is a budget.
"""

from __future__ import annotations

import copy
import dataclasses
from typing import Any

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.plan.answer import Plan, SolverResult
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.trajectory import Curves, mean_field_trajectory
from netcampaign.problem.conditions import Cap
from netcampaign.problem.data import ProblemData
from netcampaign.problem.spending import Spending

# With neither a budget nor a value to measure money by, it is measured by the cost of this control.
_MODEST = 0.1


class Units:
    """The units of one problem.

    Attributes
    ----------
    time, value, money, objective : float
    control : ndarray, shape (K,)
    scaled : ProblemData
        The problem in these units.
    """

    def __init__(self, data: ProblemData) -> None:
        self.terms, self.time, spending = data, data.horizon, data.spending
        effects = [np.full(len(c.groups), data.effect[c.columns].max() or 1) for c in data.channels]
        self.control = 1 / (self.time * np.concatenate(effects))
        modest = np.minimum(
            _MODEST * self.control, np.where(spending.upper > 0, spending.upper, np.inf)
        )
        typical = self.time * float(spending.rate(modest).sum()) or 1.0
        # The weights sum to 1 but for rounding, which must not make a unit.
        self.value = float(f"{data.value_scale:.12g}") or typical
        by_cost = data.conditions.target is not None
        self.money = data.budget or (typical if by_cost or data.budget == 0 else self.value)
        self.objective = self.money if by_cost else self.value
        self._rate = self.time / self.money  # of spending
        self.scaled = self._scaled()

    def _scaled(self) -> ProblemData:
        data, time, control = self.terms, self.time, self.control
        if (np.r_[time, control, self.value, self.money] == 1).all():
            return data
        cap, value = data.conditions.cap, data.state_value
        cap = cap and Cap(cap.curve.scaled(1 / time, np.array([time / self.money, 1])))
        fixed, ceiling = data.fixed_control, data.conditions.ceiling
        return data.replace(
            horizon=1.0,
            final_weights=data.final_weights / self.value
            if self.value != 1
            else data.final_weights,
            state_value=value and value.scaled(1 / time, time / self.value),
            flows=data.flows.scaled(time, control),
            effect=data.effect * control * time,
            spending=data.spending.scaled(control, time / self.money),
            budget=data.budget and data.budget / self.money,
            fixed_control=None if fixed is None else fixed / control,
            periods=None if data.periods is None else np.linspace(0, 1, len(data.periods)),
            conditions=dataclasses.replace(
                data.conditions, cap=cap, ceiling=ceiling and ceiling.scaled(time)
            ),
            max_change=data.max_change * time / control,
            value_factor=data.value_factor / self.value,
            objective_unit=self.objective,
        )

    def _control(self, control: ControlCurve, spending: Spending, way: int) -> ControlCurve:
        if control.spending is spending:
            return control
        unit: Array = self.money / (self.time * self.control) if control.priced else self.control
        curve = control.curve.scaled(self.time**way, unit**way, self.time if way > 0 else 1.0)
        return ControlCurve(curve, spending, control.priced)

    def until(self, data: ProblemData) -> Units:
        """Return the units in which a result with a free horizon is one of `data`, which has it."""
        other = copy.copy(self)
        other.terms, other.time = data, data.horizon
        return other

    def inward(self, plan: Plan) -> Plan:
        """Return a plan in these units."""
        return Plan(self._control(plan.control, self.scaled.spending, -1), plan.seeds)

    def outward(self, result: SolverResult) -> SolverResult:
        """Return the result of the scaled problem in the user's units."""
        if self.scaled is self.terms:
            return result
        time, unit, inner = self.time, self.objective, result.trajectory

        def curves() -> Curves:
            forward, backward, *worth = inner.curves
            worth = [curve.scaled(time, unit * np.array([[1 / time], [1]])) for curve in worth]
            return forward.scaled(time, 1.0), backward.scaled(time, unit), *worth

        def priced(name: str, value: Any) -> Any:
            factor = unit * (self._rate if name == "max_spending_rate" else 1)
            if isinstance(value, Piecewise):
                return value.scaled(time, factor / time)
            return value * factor

        sizes = dict.fromkeys(
            ["objective", "degree_objective", "error_estimate", "upper_bound"], unit
        ) | {
            "cost": self.money,
            "value": self.value,
            "budget_price": unit / self.money,
            "mesh": time,
        }
        numbers = {
            n: v * size for n, size in sizes.items() if (v := getattr(result, n)) is not None
        }
        data, seeds = self.terms.replace(seeding=result.terms.seeding), result.plan.seeds
        return dataclasses.replace(
            result,
            plan=Plan(self._control(result.plan.control, data.spending, 1), seeds),
            trajectory=mean_field_trajectory(data, seeds, curves),
            prices={name: priced(name, value) for name, value in result.prices.items()},
            multipliers={name: priced(name, value) for name, value in result.multipliers.items()},
            history=tuple(
                step._replace(objective=unit * step.objective) for step in result.history
            ),
            **numbers,
        )
