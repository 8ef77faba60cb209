"""What a solver needs of a problem. What it hands back is a `SolverResult`, in `plan/answer.py`."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, Piecewise, merge_times
from netcampaign.network.groups import Groups
from netcampaign.network.network import Network
from netcampaign.problem.choice import fees_among
from netcampaign.problem.conditions import Conditions
from netcampaign.problem.controls import BoundControl
from netcampaign.problem.model_arrays import Flows
from netcampaign.problem.seeding import Seeding
from netcampaign.problem.spending import Spending

_ROUNDING = 1e-10  # three fees of 0.1 use up a budget of 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class ProblemData:
    """A problem as checked arrays. Per-node arrays are in the order of ``network.nodes``.

    Attributes
    ----------
    network : Network
    groups : Groups
    horizon : float
    weights : ndarray, shape (N,)
        The node weights w of the reach and of the states' shares. They sum to 1.
    final_weights : ndarray, shape (N,)
        The value of each node that is reached at the deadline: ``reach_value * weights``, or the
        weights of a Lagrangian.
    state_value : Piecewise of shape (C,) per time, or None
        The value per unit time of each state's share.
    flows : Flows
        How the message spreads.
    seeding : Seeding
        Who starts.
    channels : tuple of BoundControl
        The controls, whose groups are the K columns of the control vector.
    effect : ndarray, shape (K,)
        By how much a unit of each column changes rates: the sum of their absolute changes.
    spending : Spending
        What control costs, and its bounds.
    budget : float or None
    fixed_control : ndarray of shape (K,), or None
        The constant control, where the bounds and the budget leave no choice.
    periods : ndarray of shape (steps + 1,), or None
        The times between which the control must be constant.
    conditions : Conditions
    objective_unit : float
        What 1 of the objective is in the user's units, for messages about a scaled problem.
    seed_fees : ndarray of shape (N,), or None
        Each node's fee, while seeds that share the controls' money are still to be chosen.
        No solver gets such terms: `netcampaign.selection.splitting` divides the money first.
    fees : float
        The fees that count in the objective, as they do with no budget. Solvers get 0.
    value_factor : float
        What the running `value` of `Equations` counts for; 0 where there is none.
    value_size : float
        About what that value comes to over the horizon, before this factor.
    max_change : ndarray, shape (K,)
        The steepest slope of each column; infinite where there is no limit.
    rebate : ndarray of shape (K,), or None
        Adds ``rebate @ u**2`` to the running value. See `pmp.splitting`.
    """

    network: Network
    groups: Groups
    horizon: float
    weights: Array
    final_weights: Array
    state_value: Piecewise | None
    flows: Flows
    seeding: Seeding
    channels: tuple[BoundControl, ...]
    effect: Array
    spending: Spending
    budget: float | None
    fixed_control: Array | None
    periods: Array | None
    conditions: Conditions
    max_change: Array
    objective_unit: float = 1.0
    seed_fees: Array | None = None
    fees: float = 0.0
    value_factor: float = 0.0
    value_size: float = 0.0
    rebate: Array | None = None

    @functools.cached_property
    def breaks(self) -> Array:
        """0, T and every time between them that a mesh must contain."""
        periods = np.empty(0) if self.periods is None else self.periods
        cap = () if self.conditions.cap is None else self.conditions.cap.corners
        value = () if self.state_value is None else self.state_value.corners
        ceiling = () if self.conditions.ceiling is None else self.conditions.ceiling.corners
        return merge_times(self.horizon, periods, self.flows.corners, cap, value, ceiling)

    @property
    def why_no_persons(self) -> str:
        """Why the problem has no random process of persons, or nothing if it has one."""
        if not self.flows.probabilities:
            return "Equations state no transitions of persons. State the model as an nc.Model"
        if any(layer.has_sizes for layer in self.flows.layers):
            return "the nodes of Populations are not persons. Give a network of their members"
        if self.flows.varies_by_node:
            return "its simulation takes no rates that differ by node. Give one rate for all"
        return ""

    def check_persons(self, what: str) -> None:
        """Refuse something that needs the random process, if there is none."""
        if self.why_no_persons:
            raise InputError(
                f"{what} needs persons and their random process, but {self.why_no_persons}."
            )

    @property
    def limits_change(self) -> bool:
        """Whether any control's slope is limited."""
        return bool(np.isfinite(self.max_change).any())

    @property
    def reach_value(self) -> float:
        """The value of reaching everyone at the deadline."""
        return float(self.final_weights.sum())

    @functools.cached_property
    def running_scale(self) -> float:
        """The most that the states could earn or lose before the deadline."""
        scale = self.value_factor * self.value_size
        if (value := self.state_value) is None:
            return scale
        worth = np.abs(value.values).max(axis=(1, 2)) @ value.widths
        return scale + float(worth) * self.state_size

    @functools.cached_property
    def state_size(self) -> float:
        """About how large a state is: 1 for a probability, and otherwise the largest at time 0."""
        initial = self.seeding.initial
        if self.flows.probabilities or initial is None:
            return 1.0
        return float((np.abs(initial) @ self.weights).max()) or 1.0

    @property
    def values_reach(self) -> bool:
        """Whether the value is just the reach."""
        return not self.running_scale and abs(self.reach_value - 1) < 1e-12

    @property
    def value_scale(self) -> float:
        """The value that is at stake. Tolerances are relative to it."""
        return float(np.abs(self.final_weights).sum()) + self.running_scale

    @property
    def most_value(self) -> float:
        """No plan has a larger value."""
        if not self.flows.probabilities:
            return np.inf
        value = self.state_value
        running = (
            0.0 if value is None else 1.01 * value.values.max(axis=(1, 2)).clip(0) @ value.widths
        )
        return float(self.reach_value + running)

    def column_name(self, k: int) -> str:
        """Return a column of the control vector in the user's words."""
        channel = next(channel for channel in self.channels if k < channel.columns.stop)
        name = "control" if len(self.channels) == 1 else f"control {channel.name!r}"
        return f"{name} of group {channel.groups.names[k - channel.columns.start]!r}"

    def objective(self, value: float, cost: float) -> float:
        """Return value less cost; with a budget the value, and with a target minus the cost."""
        if self.conditions.target is not None:
            return 0.0 - cost - self.fees
        return value - cost - self.fees if self.budget is None else value

    def replace(self, **changes: Any) -> ProblemData:
        """Return a copy with some parts changed. Nothing is checked again."""
        return dataclasses.replace(self, **changes)

    def stretched(self, factor: float) -> ProblemData:
        """Return the dynamics and values of a horizon this many times as long, in the same time.

        Nothing may be a user's function of time. Costs and conditions stay as they are.
        """
        if factor == 1:
            return self
        value = self.state_value
        return self.replace(
            flows=self.flows.scaled(factor, np.ones(len(self.effect))),
            state_value=value and value.with_values(factor * value.values),
        )

    def with_seed_nodes(self, nodes: Array) -> ProblemData:
        """Return the same terms with exactly these nodes as seeds."""
        return self.with_seeding(self.seeding.with_nodes(nodes, self.groups))

    def with_seeding(self, seeding: Seeding) -> ProblemData:
        """Return the terms with settled seeds, whose `seed_fees` are paid."""
        terms = self.replace(seeding=seeding)
        if self.seed_fees is None or seeding.named is None:
            return terms.replace(seed_fees=None)
        return terms.after_paying(fees_among(self.seed_fees, seeding.named, self.network).sum())

    def after_paying(self, fees: float) -> ProblemData:
        """Return the terms for the controls, once the seeds have had this much."""
        if self.budget is None:
            return self.replace(seed_fees=None, fees=float(fees))
        left = self.budget - float(fees)
        if left < _ROUNDING * self.budget:
            left = 0.0
        return self.replace(seed_fees=None).with_at_most(left)

    def with_at_most(self, budget: float) -> ProblemData:
        """Return the terms whose controls spend `budget`, or as near it as their bounds allow."""
        budget = float(np.clip(budget, *self.spending.cost_range(self.horizon)))
        return self.replace(budget=budget, fixed_control=self.spending.forced(self.horizon, budget))
