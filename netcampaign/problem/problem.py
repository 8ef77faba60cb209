"""The statement of a campaign problem."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.frozen import FrozenMapping, frozen
from netcampaign.base.piecewise import Array, merge_times
from netcampaign.network.groups import Groups
from netcampaign.network.network import Network
from netcampaign.network.per_group import PerGroup, checked_per_group, per_group
from netcampaign.network.per_node import per_node
from netcampaign.problem.costs import AnyCost, Quadratic
from netcampaign.problem.model_arrays import Flows
from netcampaign.problem.models import Model
from netcampaign.problem.simplex import Simplex
from netcampaign.problem.spending import Spending

_PAPERS_COST = Quadratic(25.0)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """Whom to seed, and how hard to advertise to each group over time.

    With no budget the objective is ``reach - cost``. With one it is the reach, at ``cost ==
    budget``. A value "per group" is one number, an array of shape (M,), or a mapping from group
    names, in which groups that are left out keep the default.

    Parameters
    ----------
    network : Network
    groups : Groups
    model : Model
        Such as ``SI(beta=0.035)``.
    cost : Quadratic, PowerLaw, LinearQuadratic or Cost
    horizon : float
        The deadline T.
    seed_fraction : float
        The share of all nodes that is informed at time 0.
    seeds : "optimal", "uniform", or shares of shape (M,)
        With given shares, `seed_fraction`, `seed_price` and `max_seeds` are not used.
    budget : float, optional
        Spend exactly this on the controls.
    max_control : per group, optional
        The largest control. 0 marks a group that cannot be controlled.
    weights : mapping from node label to float, or array of shape (N,), optional
        The worth of reaching each node, scaled to sum to 1. Every node needs one.
    control_effect : per group
        A control u informs the group's nodes at the rate ``control_effect * u``.
    seed_price : per group
        How much of `seed_fraction` one seed uses: ``sum(seed_price * p * x) == seed_fraction``.
    max_seeds : per group
        The largest share that can be seeded. 0 marks a group that cannot be seeded.
    steps : int, optional
        Allow only controls that are constant on each of this many equal periods.

    Raises
    ------
    InputError
        If an argument is unusable, or no plan meets the constraints.
    """

    network: Network
    groups: Groups
    model: Model
    cost: AnyCost
    horizon: float
    seed_fraction: float
    seeds: str | PerGroup
    budget: float | None
    max_control: PerGroup | None
    weights: Mapping[Any, float] | Array | None
    control_effect: PerGroup
    seed_price: PerGroup
    max_seeds: PerGroup
    steps: int | None

    def __init__(
        self,
        network: Network,
        groups: Groups,
        model: Model,
        cost: AnyCost = _PAPERS_COST,
        horizon: float = 1.0,
        seed_fraction: float = 0.01,
        seeds: str | PerGroup = "optimal",
        budget: float | None = None,
        max_control: PerGroup | None = None,
        weights: Mapping[Any, float] | Array | None = None,
        *,
        control_effect: PerGroup = 1.0,
        seed_price: PerGroup = 1.0,
        max_seeds: PerGroup = 1.0,
        steps: int | None = None,
        **unknown: Any,
    ) -> None:
        checks.no_unknown("Problem", unknown, [field.name for field in dataclasses.fields(self)])
        _check_parts(network, groups, model, cost)
        if max_control is not None:
            max_control = checked_per_group("max_control", max_control, endless=True)
        vars(self).update(
            network=network,
            groups=groups,
            model=model,
            cost=cost,
            horizon=checks.number("horizon", horizon, positive=True),
            seed_fraction=checks.number("seed_fraction", seed_fraction, most=1),
            seeds=checks.choice("seeds", seeds, ("optimal", "uniform"))
            if isinstance(seeds, str)
            else checked_per_group("seeds", seeds, most=1),
            budget=None if budget is None else checks.number("budget", budget),
            max_control=max_control,
            weights=_checked_weights(weights),
            control_effect=checked_per_group("control_effect", control_effect),
            seed_price=checked_per_group("seed_price", seed_price, positive=True),
            max_seeds=checked_per_group("max_seeds", max_seeds, most=1),
            steps=None if steps is None else checks.count("steps", steps),
        )
        _ = self._terms  # refuses, now, a problem that no plan can satisfy

    @functools.cached_property
    def _terms(self) -> Terms:
        return Terms(self)

    def replace(self, **changes: Any) -> Problem:
        """Return a copy with some arguments changed, validated like any other problem."""
        current = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return Problem(**{**current, **changes})

    def __repr__(self) -> str:
        seeds = self.seeds if isinstance(self.seeds, str) else "given"
        budget = "" if self.budget is None else f", budget {self.budget:g}"
        steps = "" if self.steps is None else f", {self.steps} steps"
        return (
            f"<Problem: {self.network.n_nodes:,} nodes, {len(self.groups):,} groups, "
            f"{self.model!r}, horizon {self.horizon:g}, {seeds} seeds{budget}{steps}>"
        )


class Terms:
    """A problem as the arrays that solvers use.

    Attributes
    ----------
    worth : ndarray, shape (N,)
        The weights w, which sum to 1.
    effect : ndarray, shape (M,)
    flows : Flows
    spending : Spending
    simplex : Simplex
    fixed_seeds : ndarray of shape (M,), or None
        The seeds, where they are given or the simplex leaves no choice.
    fixed_control : ndarray of shape (M,), or None
        The constant control, where the bounds and the budget leave no choice.
    periods : ndarray of shape (steps + 1,), or None
    breaks : ndarray
        0, T and every time between them that a mesh must contain.
    """

    def __init__(self, problem: Problem) -> None:
        groups, horizon = problem.groups, problem.horizon
        self.worth = _worth(problem)
        self.effect = per_group("control_effect", problem.control_effect, groups, 1.0)
        self.flows = Flows(problem.model, horizon)
        upper = per_group("max_control", problem.max_control, groups, np.inf)
        self.spending = Spending(problem.cost, groups, np.where(self.effect > 0, upper, 0.0))
        self.simplex = Simplex(
            groups.fractions * per_group("seed_price", problem.seed_price, groups, 1.0),
            per_group("max_seeds", problem.max_seeds, groups, 1.0),
            problem.seed_fraction,
        )
        self.fixed_seeds = _fixed_seeds(problem, self.simplex)
        self.fixed_control = _fixed_control(problem, self.spending)
        self.periods = None if problem.steps is None else np.linspace(0, horizon, problem.steps + 1)
        periods = np.empty(0) if self.periods is None else self.periods
        self.breaks = merge_times(horizon, periods, self.flows.corners)


def checked_problem(problem: Any) -> Problem:
    """Return `problem` if it is one."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be an nc.Problem, not a {type(problem).__name__}.")
    return problem


def _check_parts(network: Any, groups: Any, model: Any, cost: Any) -> None:
    parts: list[tuple[str, Any, Any, str]] = [
        ("network", network, Network, "nc.Network(graph)"),
        ("groups", groups, Groups, 'nc.group_by(network, "degree", 5)'),
        ("model", model, Model, "nc.SI(beta=0.1)"),
        ("cost", cost, AnyCost, "nc.Quadratic(b=25) or nc.Cost(function)"),
    ]
    for name, value, kind, example in parts:
        if not isinstance(value, kind):
            raise InputError(f"{name} cannot be a {type(value).__name__}. Make it with {example}.")
    if groups.network is not network and groups.network.nodes != network.nodes:
        raise InputError("groups were made for another network. Group this network's nodes.")


def _checked_weights(weights: Any) -> Any:
    if weights is None:
        return None
    if hasattr(weights, "items"):
        return FrozenMapping(weights.items())
    try:
        return frozen(weights)
    except (TypeError, ValueError):
        raise InputError("weights must map each node's label to a number.") from None


def _worth(problem: Problem) -> Array:
    network, weights = problem.network, problem.weights
    if weights is None:
        return frozen(np.full(network.n_nodes, 1 / network.n_nodes))
    if isinstance(weights, Mapping):
        weights = _checked_weights(per_node("weights", weights, network, "weight"))
    worth = np.asarray(weights)
    if worth.shape != (network.n_nodes,):
        raise InputError(f"weights has shape {worth.shape}; give one number for each node.")
    bad = np.flatnonzero(~(np.isfinite(worth) & (worth >= 0)))
    if len(bad):
        checks.number(f"weights[{network.nodes[bad[0]]!r}]", float(worth[bad[0]]))
    if not worth.any():
        raise InputError("weights are all 0. Give at least one node a positive weight.")
    worth = worth / worth.max()
    return frozen(worth / worth.sum())


def _fixed_seeds(problem: Problem, simplex: Simplex) -> Array | None:
    if not isinstance(problem.seeds, str):
        return per_group("seeds", problem.seeds, problem.groups, 0.0)
    room = simplex.price @ simplex.cap
    if simplex.total > room * (1 + 1e-12):
        raise InputError(
            f"seed_fraction {simplex.total:g} cannot be placed: max_seeds and seed_price leave "
            f"room for {room:.6g}. Lower it, or raise max_seeds."
        )
    seeds = simplex.only_point()
    if seeds is None and problem.seeds == "uniform":
        seeds = simplex.uniform()
    return None if seeds is None else frozen(seeds)


def _fixed_control(problem: Problem, spending: Spending) -> Array | None:
    upper, budget = spending.upper, problem.budget
    if budget is not None and np.isfinite(upper).all():
        most = problem.horizon * spending.rate(upper).sum()
        if budget > most * (1 + 1e-10):
            raise InputError(
                f"budget {budget:g} cannot be spent: with every group at its max_control the cost "
                f"is {most:.6g}. Lower the budget, or raise max_control."
            )
        if budget >= most * (1 - 1e-10):
            return upper
    return np.zeros_like(upper) if budget == 0 or not upper.any() else None
