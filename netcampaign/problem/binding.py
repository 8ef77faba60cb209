"""Turn a problem's arguments into checked arrays, and refuse those that no plan can satisfy."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.frozen import FrozenMapping, frozen
from netcampaign.base.piecewise import Array, Piecewise, approximate
from netcampaign.network.per_group import per_group
from netcampaign.network.per_node import per_node
from netcampaign.problem.choice import acceptance_of, choice_of, fees_by_node, open_nodes
from netcampaign.problem.conditions import Cap, Conditions
from netcampaign.problem.controls import BoundControl, Control, bound, channels_of
from netcampaign.problem.data import ProblemData
from netcampaign.problem.initial import initial_states
from netcampaign.problem.model_arrays import Flows, as_curve
from netcampaign.problem.seeding import Seeding, chosen_shares, given_shares
from netcampaign.problem.seeds import Named, Pick, shares_the_budget
from netcampaign.problem.spending import Spending


def bind(problem: Any) -> ProblemData:
    """Return the arrays of a `Problem`."""
    initial = initial_states(problem.initial, problem.model, problem.network)
    horizon, channels = problem.horizon, _channels(problem, initial)
    weights, spending, value = _weights(problem), Spending.of(channels), _state_value(problem)
    # In a model of two states, being informed must never be worse than not.
    monotone = (
        value is None or np.diff(value.values[..., :2]).min() >= -1e-12 * abs(value.values).max()
    )
    flows = Flows(
        problem.model, horizon, problem.network, channels, monotone and not problem.max_share
    )
    budget = _budget(problem, channels, spending)
    funds = None if budget is None else max(budget - spending.cost_range(horizon)[0], 0.0)
    seeding = _seeding(problem, initial, funds)
    reach_value = _reach_value(problem)
    return ProblemData(
        network=problem.network,
        groups=problem.groups,
        horizon=horizon,
        weights=weights,
        final_weights=weights if reach_value == 1 else frozen(reach_value * weights),
        state_value=value,
        flows=flows,
        seeding=seeding,
        channels=channels,
        effect=np.concatenate([channel.strength for channel in channels]),
        spending=spending,
        budget=budget,
        fixed_control=spending.forced(horizon, budget),
        periods=None if problem.steps is None else np.linspace(0, horizon, problem.steps + 1),
        conditions=Conditions(
            _cap(problem, spending),
            _floors(problem),
            _target(problem),
            _ceiling(problem, flows, seeding, weights),
            problem.chance,
        ),
        seed_fees=frozen(fees_by_node(problem.seeds, problem.network))
        if shares_the_budget(problem.seeds)
        else None,
    )


def _channels(problem: Any, initial: Array | None) -> tuple[BoundControl, ...]:
    network, groups = problem.network, problem.groups
    if problem.controls is not None:
        return channels_of(problem.controls, network, groups, _adopted(problem, initial))
    effect = per_group("control_effect", problem.control_effect, groups, 1.0)
    single = Control(problem.cost, effect=effect, max_control=problem.max_control)
    return (bound("control", single, network, groups),)


def _adopted(problem: Any, initial: Array | None) -> Array:
    """Mark those who surely count as reached at time 0, unless advertising acts on the reached."""
    model = problem.model
    if initial is None or model.control[0] in model.reached:
        return np.zeros(problem.network.n_nodes, bool)
    reached = [model.states.index(state) for state in model.reached]
    return initial[reached].sum(axis=0) >= 1 - 1e-12


def _reach_value(problem: Any) -> float:
    if problem.worth is None:
        return float(problem.reach_value)
    if problem.reach_value != 1:
        raise InputError("worth and reach_value both say what the reach earns. Give one of them.")
    if problem.budget is not None:
        raise InputError(
            "worth asks for the most profit, and budget fixes the spending. Give one of them: "
            "solve with worth, and if that plan spends more than you have, with budget instead."
        )
    if problem.target is not None:
        raise InputError(
            "worth asks for the most profit, and target for the least cost. Give one of them."
        )
    return float(problem.worth * problem.network.n_nodes)


def checked_weights(weights: Any) -> Any:
    """Return node weights as a frozen mapping or array."""
    if weights is None:
        return None
    if hasattr(weights, "items"):
        return FrozenMapping(weights.items())
    try:
        return frozen(weights)
    except (TypeError, ValueError):
        raise InputError("weights must map each node's label to a number.") from None


def _weights(problem: Any) -> Array:
    network, weights = problem.network, problem.weights
    if weights is None:
        return frozen(np.full(network.n_nodes, 1 / network.n_nodes))
    if isinstance(weights, Mapping):
        weights = checked_weights(per_node("weights", weights, network, "weight"))
    scaled = np.asarray(weights)
    if scaled.shape != (network.n_nodes,):
        raise InputError(f"weights has shape {scaled.shape}; give one number for each node.")
    bad = np.flatnonzero(~(np.isfinite(scaled) & (scaled >= 0)))
    if len(bad):
        checks.number(f"weights[{network.nodes[bad[0]]!r}]", float(scaled[bad[0]]))
    if not scaled.any():
        raise InputError("weights are all 0. Give at least one node a positive weight.")
    scaled = scaled / scaled.max()
    return frozen(scaled / scaled.sum())


def _state_value(problem: Any) -> Piecewise | None:
    given, horizon = problem.state_value or {}, problem.horizon
    curves: list[Any] = [
        as_curve(f"state_value[{state!r}]", given.get(state, 0.0), horizon, checks.real)
        for state in problem.model.states
    ]
    if not any(isinstance(curve, Piecewise) for curve in curves):
        return Piecewise.constant([0, horizon], np.array([curves])) if any(curves) else None
    return approximate(
        "state_value",
        lambda t: np.array([c.at(t) if isinstance(c, Piecewise) else c for c in curves]),
        horizon,
    )


def state_values(problem: Any) -> dict[str, float | Piecewise]:
    """Return a problem's `state_value`, with its fitted curves in place of the user's functions."""
    curve, states = problem._terms.state_value, problem.model.states

    def fitted(state: str) -> float | Piecewise:
        return 0.0 if curve is None else curve.with_values(curve.values[..., states.index(state)])

    given = problem.state_value or {}
    return {state: fitted(state) if callable(value) else value for state, value in given.items()}


def _seeding(problem: Any, initial: Array | None, funds: float | None) -> Seeding:
    network, groups, seeds = problem.network, problem.groups, problem.seeds
    price = per_group("seed_price", problem.seed_price, groups, 1.0)
    most = per_group("max_seeds", problem.max_seeds, groups, 1.0)
    if isinstance(seeds, str):
        total = problem.seed_fraction
        return chosen_shares(groups, initial, price, most, total, uniform=seeds == "uniform")
    if not isinstance(seeds, Pick | Named):
        return given_shares(per_group("seeds", seeds, groups, 0.0), groups, initial)
    nobody = given_shares(np.zeros(len(groups)), groups, initial)
    nobody = dataclasses.replace(nobody, acceptance=acceptance_of(seeds, network))
    if isinstance(seeds, Named):
        return nobody.with_nodes(open_nodes("Named", seeds.labels, network, initial), groups)
    if (price != 1).any() or not np.isin(most, [0, 1]).all():
        raise InputError(
            "seed_price, and max_seeds other than 0 or 1, apply to shares of groups. With Pick, "
            "give each node's fee as price=, or limit the candidates with among=."
        )
    included, choice = choice_of(seeds, network, initial, most[groups.index] > 0, funds)
    return dataclasses.replace(nobody.with_nodes(included, groups), choice=choice)


def _cap(problem: Any, spending: Spending) -> Cap | None:
    limit = problem.max_spending_rate
    cap = None if limit is None else Cap.of(limit, problem.horizon)
    limits = np.array(np.inf) if cap is None else cap(cap.curve.times)
    if np.isinf(spending.upper[spending.flat]).any() and np.isinf(limits).any():
        raise InputError(
            "A Linear cost would spend everything in one instant. Give every group a max_control, "
            "or a max_spending_rate that holds at all times."
        )
    if (least := spending.rate(spending.lower).sum()) > limits.min() * (1 + 1e-10):
        raise InputError(
            f"max_spending_rate falls to {limits.min():.6g}, but the controls cost {least:.6g} per "
            "unit time at their min_control. Raise the one, or lower the other."
        )
    return cap


def _floors(problem: Any) -> Array | None:
    floors = per_group("min_reach", problem.min_reach, problem.groups, 0.0)
    return floors if floors.any() else None


def _target(problem: Any) -> float | None:
    if problem.target is not None and problem.budget is not None:
        raise InputError(
            "target asks for the least cost, and budget fixes the cost. Give one of them."
        )
    if problem.target is not None and (problem.state_value or problem.reach_value != 1):
        raise InputError(
            "target asks for the least cost, in which state_value and reach_value play no part. "
            "Leave them out, or drop the target."
        )
    if problem.chance is not None and problem.target is None:
        raise InputError("chance is that of meeting the target. Give a target, or leave it out.")
    return problem.target


def _ceiling(problem: Any, flows: Flows, seeding: Seeding, weights: Array) -> Array | None:
    if problem.max_share is None:
        return None
    states = problem.model.states
    ceiling = np.array([problem.max_share.get(state, np.inf) for state in states])
    # Seeds move weight from the first state to the seeded one: as little or as much as they can.
    seeds, moved = [seeding.default()], seeding.by_variable(weights)
    if seeding.fixed is None:
        seeds = [seeding.simplex.fill(sign * moved / seeding.simplex.price) for sign in (-1, 1)]
    least = np.min([seeding.start(x, flows) @ weights for x in seeds], axis=0)
    if seeding.choice is not None:
        least[0] = 0
    # A plan keeps a limit only to this part of its size, and must be able to go on from there.
    if (over := least > ceiling * (1 + 1e-6)).any():
        c = int(over.argmax())
        raise InputError(
            f"max_share[{states[c]!r}] is {ceiling[c]:g}, but the initial state and the seeds put "
            f"a share of {least[c]:.6g} there at time 0. Raise the limit, or start with fewer."
        )
    return ceiling


def _budget(problem: Any, channels: tuple[BoundControl, ...], spending: Spending) -> float | None:
    """Return what is to be spent. Real money may be left over, once every contact is bought."""
    if (budget := problem.budget) is None:
        return None
    least, most = spending.cost_range(problem.horizon)
    if budget < least * (1 - 1e-10):
        raise InputError(
            f"budget {budget:g} does not pay for every group's min_control, which costs "
            f"{least:.6g}. Raise the budget, or lower min_control."
        )
    if budget <= most * (1 + 1e-10) or shares_the_budget(problem.seeds):
        return float(budget)
    if any(channel.price is not None for channel in channels):
        return most
    raise InputError(
        f"budget {budget:g} cannot be spent: with every group at its max_control the cost "
        f"is {most:.6g}. Lower the budget, or raise max_control."
    )
