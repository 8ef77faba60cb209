"""The statement of a campaign problem."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.frozen import FrozenMapping, StaysFrozen, frozen
from netcampaign.base.piecewise import Array
from netcampaign.network.groups import Groups
from netcampaign.network.network import Network
from netcampaign.network.per_group import PerGroup, checked_per_group, per_group
from netcampaign.network.per_node import per_node
from netcampaign.problem.choice import choice_of, open_nodes
from netcampaign.problem.conditions import Cap, Conditions
from netcampaign.problem.costs import AnyCost, Quadratic
from netcampaign.problem.initial import checked_initial, initial_states
from netcampaign.problem.model_arrays import Flows
from netcampaign.problem.models import Model
from netcampaign.problem.seeding import Seeding, chosen_shares, given_shares
from netcampaign.problem.seeds import Named, Pick
from netcampaign.problem.spending import Spending
from netcampaign.problem.terms import Terms

_PAPERS_COST = Quadratic(25.0)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem(StaysFrozen):
    """Whom to seed, and how hard to advertise to each group over time.

    With no budget the objective is ``reach - cost``. With one it is the reach, at ``cost ==
    budget``, and with a target it is minus the cost. A value "per group" is one number, an array
    of shape (M,), or a mapping from group names, in which groups left out keep the default.

    Parameters
    ----------
    network : Network
    groups : Groups
    model : Model
        Such as ``SI(beta=0.035)``.
    cost : Quadratic, PowerLaw, LinearQuadratic, Linear or Cost
    horizon : float
        The deadline T.
    seed_fraction : float
        The share of all nodes that is informed at time 0.
    seeds : Pick, Named, "optimal", "uniform", or shares of shape (M,)
        `Pick` and `Named` seed persons; the others seed a share of each group at random. Only
        "optimal" and "uniform" use `seed_fraction`, `seed_price` and `max_seeds`, except that
        `Pick` leaves out the groups whose `max_seeds` is 0.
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
    initial : mapping from state to labels, or to probabilities, optional
        Who is where at time 0: ``{"I": ["ann", "bob"]}``, ``{"I": {"ann": 0.5}}``, or a float array
        of shape (N,) per state. All others are open. Seeds come on top, from those still open.
    max_spending_rate : float or function of time, optional
        The most that may be spent per unit time. A function may return 0, or infinity.
    min_reach : per group, optional
        The least mean chance that a group's nodes are reached by the deadline.
    target : float, optional
        Find the cheapest plan whose reach is at least this.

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
    seeds: str | PerGroup | Pick | Named
    budget: float | None
    max_control: PerGroup | None
    weights: Mapping[Any, float] | Array | None
    control_effect: PerGroup
    seed_price: PerGroup
    max_seeds: PerGroup
    steps: int | None
    initial: Mapping[str, Any] | None
    max_spending_rate: float | Callable[[float], Any] | None
    min_reach: PerGroup | None
    target: float | None

    def __init__(
        self,
        network: Network,
        groups: Groups,
        model: Model,
        cost: AnyCost = _PAPERS_COST,
        horizon: float = 1.0,
        seed_fraction: float = 0.01,
        seeds: str | PerGroup | Pick | Named = "optimal",
        budget: float | None = None,
        max_control: PerGroup | None = None,
        weights: Mapping[Any, float] | Array | None = None,
        *,
        control_effect: PerGroup = 1.0,
        seed_price: PerGroup = 1.0,
        max_seeds: PerGroup = 1.0,
        steps: int | None = None,
        initial: Mapping[str, Any] | None = None,
        max_spending_rate: float | Callable[[float], Any] | None = None,
        min_reach: PerGroup | None = None,
        target: float | None = None,
        **unknown: Any,
    ) -> None:
        checks.no_unknown("Problem", unknown, [field.name for field in dataclasses.fields(self)])
        _check_parts(network, groups, model, cost)
        if max_control is not None:
            max_control = checked_per_group("max_control", max_control, endless=True)
        if max_spending_rate is not None and not callable(max_spending_rate):
            max_spending_rate = checks.number("max_spending_rate", max_spending_rate)
        if min_reach is not None:
            min_reach = checked_per_group("min_reach", min_reach, most=1)
        vars(self).update(
            network=network,
            groups=groups,
            model=model,
            cost=cost,
            horizon=checks.number("horizon", horizon, positive=True),
            seed_fraction=checks.number("seed_fraction", seed_fraction, most=1),
            seeds=_checked_seeds(seeds),
            budget=None if budget is None else checks.number("budget", budget),
            max_control=max_control,
            weights=_checked_weights(weights),
            control_effect=checked_per_group("control_effect", control_effect),
            seed_price=checked_per_group("seed_price", seed_price, positive=True),
            max_seeds=checked_per_group("max_seeds", max_seeds, most=1),
            steps=None if steps is None else checks.count("steps", steps),
            initial=checked_initial(initial, model),
            max_spending_rate=max_spending_rate,
            min_reach=min_reach,
            target=None if target is None else checks.number("target", target, most=1),
        )
        _ = self._terms  # refuses, now, a problem that no plan can satisfy

    @functools.cached_property
    def _terms(self) -> Terms:
        return _terms(self)

    def replace(self, **changes: Any) -> Problem:
        """Return a copy with some arguments changed, validated like any other problem."""
        current = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return Problem(**{**current, **changes})

    def __repr__(self) -> str:
        seeds = self.seeds if isinstance(self.seeds, str | Pick | Named) else "given"
        target = "" if self.target is None else f", target {self.target:g}"
        budget = "" if self.budget is None else f", budget {self.budget:g}"
        steps = "" if self.steps is None else f", {self.steps} steps"
        return (
            f"<Problem: {self.network.n_nodes:,} nodes, {len(self.groups):,} groups, "
            f"{self.model!r}, horizon {self.horizon:g}, {seeds} seeds{budget}{target}{steps}>"
        )


def terms_of(problem: Any) -> Terms:
    """Return what a solver needs of `problem`."""
    return checked_problem(problem)._terms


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


def _checked_seeds(seeds: Any) -> Any:
    if isinstance(seeds, str):
        return checks.choice("seeds", seeds, ("optimal", "uniform"))
    if isinstance(seeds, list | tuple) and any(isinstance(item, str) for item in seeds):
        raise InputError(
            "seeds takes a share per group. To seed these nodes, use nc.Named(labels)."
        )
    return seeds if isinstance(seeds, Pick | Named) else checked_per_group("seeds", seeds, most=1)


def _terms(problem: Problem) -> Terms:
    groups, horizon = problem.groups, problem.horizon
    worth, flows = _worth(problem), Flows(problem.model, horizon)
    effect = per_group("control_effect", problem.control_effect, groups, 1.0)
    upper = per_group("max_control", problem.max_control, groups, np.inf)
    spending = Spending(problem.cost, groups, np.where(effect > 0, upper, 0.0))
    return Terms(
        network=problem.network,
        groups=groups,
        horizon=horizon,
        worth=worth,
        flows=flows,
        seeding=_seeding(problem),
        effect=effect,
        spending=spending,
        budget=problem.budget,
        fixed_control=_fixed_control(problem, spending),
        periods=None if problem.steps is None else np.linspace(0, horizon, problem.steps + 1),
        conditions=_conditions(problem, spending),
    )


def _seeding(problem: Problem) -> Seeding:
    network, groups, seeds = problem.network, problem.groups, problem.seeds
    initial = initial_states(problem.initial, problem.model, network)
    price = per_group("seed_price", problem.seed_price, groups, 1.0)
    most = per_group("max_seeds", problem.max_seeds, groups, 1.0)
    if isinstance(seeds, str):
        total = problem.seed_fraction
        return chosen_shares(groups, initial, price, most, total, uniform=seeds == "uniform")
    if not isinstance(seeds, Pick | Named):
        return given_shares(per_group("seeds", seeds, groups, 0.0), groups, initial)
    nobody = given_shares(np.zeros(len(groups)), groups, initial)
    if isinstance(seeds, Named):
        return nobody.with_nodes(open_nodes("Named", seeds.labels, network, initial), groups)
    if (price != 1).any() or not np.isin(most, [0, 1]).all():
        raise InputError(
            "seed_price, and max_seeds other than 0 or 1, apply to shares of groups. With Pick, "
            "give each node's fee as price=, or limit the candidates with among=."
        )
    included, choice = choice_of(seeds, network, initial, most[groups.index] > 0)
    return dataclasses.replace(nobody.with_nodes(included, groups), choice=choice)


def _conditions(problem: Problem, spending: Spending) -> Conditions:
    if problem.target is not None and problem.budget is not None:
        raise InputError(
            "target asks for the least cost, and budget fixes the cost. Give one of them."
        )
    limit = problem.max_spending_rate
    cap = None if limit is None else Cap.of(limit, problem.horizon)
    capped = cap is not None and np.isfinite(cap(cap.curve.times)).all()
    if spending.linear and np.isinf(spending.upper).any() and not capped:
        raise InputError(
            "A Linear cost would spend everything in one instant. Give every group a max_control, "
            "or a max_spending_rate that holds at all times."
        )
    floors = per_group("min_reach", problem.min_reach, problem.groups, 0.0)
    return Conditions(cap, floors if floors.any() else None, problem.target)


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
