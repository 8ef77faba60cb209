"""The statement of a campaign problem."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.frozen import FrozenMapping, StaysFrozen
from netcampaign.base.piecewise import Array
from netcampaign.network.groups import Groups, default_groups
from netcampaign.network.network import Network
from netcampaign.network.per_group import PerGroup, checked_per_group
from netcampaign.problem.binding import bind, checked_weights
from netcampaign.problem.controls import Channel, Control, checked_controls
from netcampaign.problem.costs import AnyCost, Quadratic
from netcampaign.problem.data import ProblemData
from netcampaign.problem.equations import Equations
from netcampaign.problem.initial import checked_initial
from netcampaign.problem.models import Model, Rate
from netcampaign.problem.seeds import Named, Pick

_PAPERS_COST = Quadratic(25.0)


class _Usual(float):
    """A number that the user did not give."""


_PAPERS_SEEDS: float = _Usual(0.01)

# Each step is an interval of the mesh, and beyond this no solve ends in reasonable time.
MOST_STEPS = 4096


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem(StaysFrozen):
    """Whom to seed, and how hard to advertise to each group over time.

    With no budget the objective is ``value - cost``. With one it is the value, at ``cost ==
    budget``, and with a target it is minus the cost. The value is the reach, unless `reach_value`
    or `state_value` say otherwise. A value "per group" is one number, an array of shape (M,), or a
    mapping from group names, in which groups left out keep the default.

    Parameters
    ----------
    network : Network or Populations
    groups : Groups, optional
        By default one for each population, or one for a whole network.
    model : Model or Equations
        Such as ``SI(beta=0.035)``.
    cost : Quadratic, PowerLaw, LinearQuadratic, Linear or Cost
        By default ``Quadratic(25)``, and for `Equations` none. It is None in a problem with
        `controls`.
    horizon : float
        The deadline T.
    seed_fraction : float
        The share of all nodes that is informed at time 0. By default 0.01, but 0 on `Populations`
        and for `Equations` with no `seeded`.
    seeds : Pick, Named, "optimal", "uniform", or shares of shape (M,)
        `Pick` and `Named` seed persons; the others seed a share of each group at random. Only
        "optimal" and "uniform" use `seed_fraction`, `seed_price` and `max_seeds`, except that
        `Pick` leaves out the groups whose `max_seeds` is 0.
    budget : float, optional
        Spend exactly this: on the controls, and on the seeds of a `Pick` with a price and no
        allowance. With such seeds or a `Channel`, what nothing can be bought for is left over.
    max_control : per group, optional
        The largest control. 0 marks a group that cannot be controlled.
    weights : mapping from node label to float, or array of shape (N,), optional
        How much each node counts, scaled to sum to 1. Every node needs one.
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
        of shape (N,) per state. One float is for every node. All others are open. Seeds come on
        top, from those still open.
    max_spending_rate : float or function of time, optional
        The most that may be spent per unit time. A function may return 0, or infinity.
    min_reach : per group, optional
        The least mean chance that a group's nodes are reached by the deadline.
    target : float, optional
        Find the cheapest plan whose reach is at least this.
    controls : mapping from name to Control or Channel, optional
        Several controls, in place of the one that `cost`, `max_control` and `control_effect` state.
        A budget and `max_spending_rate` cover them together.
    state_value : mapping from state to float or function of time, optional
        What the weighted share of the nodes in a state earns per unit time; below 0, what it costs.
    reach_value : float
        What the reach earns at the deadline.
    max_share : mapping from state to float or function of time, optional
        The largest weighted share of the nodes that may be in a state at any time. A function may
        return infinity.
    chance : float, optional
        Meet `target` in at least this share of all campaigns, and not just on average. It needs
        ``dynamics="random"``.
    worth : float, optional
        The money that one person earns by being reached; with `weights`, one of mean weight. The
        objective is then the profit. It takes the place of `reach_value`, and of a budget.

    Raises
    ------
    InputError
        If an argument is unusable, or no plan meets the constraints.
    """

    network: Network
    groups: Groups
    model: Model | Equations
    cost: AnyCost | None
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
    controls: Mapping[str, Control | Channel] | None
    state_value: Mapping[str, Rate] | None
    reach_value: float
    max_share: Mapping[str, Rate] | None
    chance: float | None
    worth: float | None

    def __init__(
        self,
        network: Network,
        groups: Groups | None = None,
        model: Model | Equations | None = None,
        cost: AnyCost | None = _PAPERS_COST,
        horizon: float = 1.0,
        seed_fraction: float = _PAPERS_SEEDS,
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
        controls: Mapping[str, Control | Channel] | None = None,
        state_value: Mapping[str, Rate] | None = None,
        reach_value: float = 1.0,
        max_share: Mapping[str, Rate] | None = None,
        chance: float | None = None,
        worth: float | None = None,
        **unknown: Any,
    ) -> None:
        checks.no_unknown("Problem", unknown, [field.name for field in dataclasses.fields(self)])
        cost = _PAPERS_COST if cost is None else cost
        if model is None and isinstance(groups, Model | Equations):
            groups, model = None, groups
        usual = {"groups": groups is None, "seed_fraction": isinstance(seed_fraction, _Usual)}
        if groups is None and isinstance(network, Network):
            groups = default_groups(network)
        _check_parts(network, groups, model, cost)
        assert model is not None
        by_equations = isinstance(model, Equations)
        if usual["seed_fraction"] and (network.sizes is not None or model.seeded is None):
            seed_fraction = 0.0
        if controls is not None:
            _check_alone(cost, max_control, control_effect)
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
            _left_out=[name for name in usual if usual[name]],
            cost=None if controls is not None or (by_equations and cost is _PAPERS_COST) else cost,
            horizon=checks.number("horizon", horizon, positive=True),
            seed_fraction=checks.number("seed_fraction", seed_fraction, most=1),
            seeds=_checked_seeds(seeds),
            budget=None if budget is None else checks.number("budget", budget),
            max_control=max_control,
            weights=checked_weights(weights),
            control_effect=checked_per_group("control_effect", control_effect),
            seed_price=checked_per_group("seed_price", seed_price, positive=True),
            max_seeds=checked_per_group("max_seeds", max_seeds, most=1),
            steps=None if steps is None else _checked_steps(steps),
            initial=checked_initial(initial, model),
            max_spending_rate=max_spending_rate,
            min_reach=min_reach,
            target=None if target is None else checks.number("target", target, most=1),
            controls=checked_controls(controls),
            state_value=_by_state("state_value", state_value, model, _value),
            reach_value=checks.number("reach_value", reach_value),
            max_share=_by_state("max_share", max_share, model, _amount if by_equations else _share),
            chance=None
            if chance is None
            else checks.number("chance", chance, positive=True, most=0.999),
            worth=None if worth is None else checks.number("worth", worth),
        )
        _ = self._terms  # refuses, now, a problem that no plan can satisfy

    @functools.cached_property
    def _terms(self) -> ProblemData:
        return bind(self)

    def replace(self, **changes: Any) -> Problem:
        """Return a copy with some arguments changed, validated like any other problem.

        New `controls` take the place of the single control.
        """
        current = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        for name in vars(self).get("_left_out", ()):  # they follow the network and the model
            if name != "groups" or changes.get("network", self.network) is not self.network:
                del current[name]
        if changes.get("controls") is not None:
            current.update(cost=None, max_control=None, control_effect=1.0)
        return Problem(**{**current, **changes})

    def __repr__(self) -> str:
        seeds = self.seeds if isinstance(self.seeds, str | Pick | Named) else "given"
        target = "" if self.target is None else f", target {self.target:g}"
        budget = "" if self.budget is None else f", budget {self.budget:g}"
        worth = "" if self.worth is None else f", worth {self.worth:g}"
        steps = "" if self.steps is None else f", {self.steps} steps"
        return (
            f"<Problem: {self.network.n_nodes:,} nodes, {len(self.groups):,} groups, "
            f"{self.model!r}, horizon {self.horizon:g}, {seeds} seeds"
            f"{budget}{worth}{target}{steps}>"
        )


def terms_of(problem: Any) -> ProblemData:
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
        ("model", model, Model | Equations, "nc.SI(beta=0.1)"),
        ("cost", cost, AnyCost, "nc.Quadratic(b=25) or nc.Cost(function)"),
    ]
    for name, value, kind, example in parts:
        if not isinstance(value, kind):
            raise InputError(f"{name} cannot be a {type(value).__name__}. Make it with {example}.")
    if groups.network is not network and groups.network.nodes != network.nodes:
        raise InputError("groups were made for another network. Group this network's nodes.")


def _check_alone(cost: AnyCost, max_control: Any, effect: Any) -> None:
    given = {
        "cost": cost is not _PAPERS_COST,
        "max_control": max_control is not None,
        "control_effect": not isinstance(effect, int | float) or effect != 1,
    }
    if name := next((name for name in given if given[name]), None):
        raise InputError(
            f"{name} belongs to the single control, which controls replaces. Give it to each "
            f"nc.Control instead{', as effect' * (name == 'control_effect')}."
        )


def _value(name: str, value: Any) -> Rate:
    return value if callable(value) else checks.real(name, value)


def _share(name: str, value: Any) -> Rate:
    return value if callable(value) else checks.number(name, value, positive=True, most=1)


def _amount(name: str, value: Any) -> Rate:
    return value if callable(value) else checks.number(name, value, positive=True)


def _by_state(name: str, given: Any, model: Any, check: Callable[[str, Any], Any]) -> Any:
    if given is None:
        return None
    if not hasattr(given, "items"):
        raise InputError(
            f'{name} must map states to numbers, such as {{"{model.states[-1]}": 0.1}}.'
        )
    pairs = [
        (
            checks.choice(f"A state in {name}", state, model.states),
            check(f"{name}[{state!r}]", item),
        )
        for state, item in given.items()
    ]
    return FrozenMapping(pairs) if pairs else None


def _checked_seeds(seeds: Any) -> Any:
    if isinstance(seeds, str):
        return checks.choice("seeds", seeds, ("optimal", "uniform"))
    if isinstance(seeds, list | tuple) and any(isinstance(item, str) for item in seeds):
        raise InputError(
            "seeds takes a share per group. To seed these nodes, use nc.Named(labels)."
        )
    return seeds if isinstance(seeds, Pick | Named) else checked_per_group("seeds", seeds, most=1)


def _checked_steps(steps: Any) -> int:
    if checks.count("steps", steps) > MOST_STEPS:
        raise InputError(
            f"steps is {steps:,}, and the limit is {MOST_STEPS:,}. Ask for fewer, or leave it out: "
            "the control then varies freely."
        )
    return int(steps)
