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
from netcampaign.network.network import head_counts
from netcampaign.network.per_group import per_group
from netcampaign.network.per_node import per_node
from netcampaign.problem.choice import acceptance_of, choice_of, fees_by_node, open_nodes
from netcampaign.problem.conditions import Cap, Ceiling, Conditions
from netcampaign.problem.controls import BoundControl, Control, bound, channels_of
from netcampaign.problem.data import ProblemData
from netcampaign.problem.equations import Equations
from netcampaign.problem.initial import initial_states
from netcampaign.problem.model_arrays import Flows, as_curve
from netcampaign.problem.seeding import Seeding, chosen_shares, given_shares
from netcampaign.problem.seeds import Named, Pick, shares_the_budget
from netcampaign.problem.spending import Spending


def bind(problem: Any) -> ProblemData:
    """Return the arrays of a `Problem`."""
    initial = _initial(problem)
    horizon, channels = problem.horizon, _channels(problem, initial)
    weights, spending, value = _weights(problem), Spending.of(channels), _state_value(problem)
    _check_kinds(problem, channels)
    flows: Flows
    value_size = 0.0
    if isinstance(problem.model, Equations):
        from netcampaign.problem.equation_arrays import EquationFlows  # loads SymPy

        assert initial is not None
        flows = EquationFlows(problem.model, horizon, problem.network, channels)
        # Nothing says what a control does to the rates, so its range, or 1, stands for its size.
        typical = np.where(np.isfinite(spending.upper) & (spending.upper > 0), spending.upper, 1.0)
        effect = 1 / (horizon * typical)
        if problem.model.value != 0:
            value_size = flows.value_size(initial, weights, typical / 10, horizon)
    else:
        # In a model of two states, being informed must never be worse than not.
        monotone = (
            value is None
            or np.diff(value.values[..., :2]).min() >= -1e-12 * abs(value.values).max()
        )
        flows = Flows(
            problem.model, horizon, problem.network, channels, monotone and not problem.max_share
        )
        effect = np.concatenate([channel.strength for channel in channels])
    changes = [per_group("max_change", c.control.max_change, c.groups, np.inf) for c in channels]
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
        effect=effect,
        max_change=np.concatenate(changes),
        value_factor=float(value_size > 0),
        value_size=value_size,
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


def _initial(problem: Any) -> Array | None:
    model, initial = problem.model, initial_states(problem.initial, problem.model, problem.network)
    if isinstance(model, Equations) and _has_seeds(problem):
        if model.seeded is None:
            raise InputError(
                "The problem has seeds, but its Equations do not say what a seed is. Give them "
                'seeded=("S", "I"), or leave the seeds out.'
            )
        if model.states[0] not in (problem.initial or {}):  # seeds need someone to come from
            assert initial is not None
            return frozen(np.vstack([1 - initial[1:].sum(axis=0), initial[1:]]))
    return initial


def _has_seeds(problem: Any) -> bool:
    if isinstance(problem.seeds, str):
        return bool(problem.seed_fraction)
    if isinstance(problem.seeds, Pick | Named):
        return True
    return bool(per_group("seeds", problem.seeds, problem.groups, 0.0).any())


def _check_kinds(problem: Any, channels: tuple[BoundControl, ...]) -> None:
    """Refuse what needs persons, or a reach, where there is none."""
    populations, by_equations = (
        problem.network.sizes is not None,
        isinstance(problem.model, Equations),
    )
    if populations and isinstance(problem.seeds, Pick | Named):
        raise InputError(
            "Pick and Named seed persons, and the nodes of Populations are none. Give "
            "seed_fraction, "
            "or a share for each population as seeds."
        )
    if (populations or by_equations) and any(channel.price is not None for channel in channels):
        raise InputError(
            "A Channel contacts persons, who change by a Model's transitions. With Populations or "
            "Equations, use nc.Control(nc.Linear(price))."
        )
    for name in ("min_reach", "target", "worth"):
        if not problem.model.reached and getattr(problem, name) is not None:
            raise InputError(f"{name} needs a reach. Give the Equations reached=, or leave it out.")
    if by_equations and problem.model.value != 0 and problem.target is not None:
        raise InputError(
            "target asks for the least cost, in which the value of the Equations plays no part. "
            "Leave it out, or drop the target."
        )


def _channels(problem: Any, initial: Array | None) -> tuple[BoundControl, ...]:
    network, groups = problem.network, problem.groups
    if problem.controls is not None:
        return channels_of(problem.controls, network, groups, _adopted(problem, initial))
    effect = per_group("control_effect", problem.control_effect, groups, 1.0)
    name, most = "control", problem.max_control
    if isinstance(problem.model, Equations):
        if len(used := problem.model.controls) > 1:
            listed = ", ".join(f"{name!r}: nc.Control()" for name in used)
            raise InputError(f"The equations use several controls. Give controls={{{listed}}}.")
        name, most = (used[0], most) if used else (name, 0.0)
    single = Control(problem.cost, effect=effect, max_control=most)
    return (bound(name, single, network, groups),)


def _adopted(problem: Any, initial: Array | None) -> Array:
    """Mark those who surely count as reached at time 0, unless advertising acts on the reached."""
    model = problem.model
    if initial is None or isinstance(model, Equations) or model.control[0] in model.reached:
        return np.zeros(problem.network.n_nodes, bool)
    reached = [model.states.index(state) for state in model.reached]
    return initial[reached].sum(axis=0) >= 1 - 1e-12


def _reach_value(problem: Any) -> float:
    if problem.worth is None:
        return float(problem.reach_value) * bool(problem.model.reached)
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
    return float(problem.worth * head_counts(problem.network).sum())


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
    heads = head_counts(network)
    if weights is None:
        return frozen(heads / heads.sum())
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
    scaled = heads * scaled / scaled.max()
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


def fitted_limits(problem: Any) -> dict[str, float | Cap]:
    """Return a problem's `max_share`, with its fitted limits in place of the user's functions."""
    ceiling, states = problem._terms.conditions.ceiling, problem.model.states
    return {
        state: ceiling.limits[ceiling.states.index(states.index(state))] if callable(most) else most
        for state, most in (problem.max_share or {}).items()
    }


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


def check_bounded(spending: Spending, capped: bool) -> None:
    """Refuse a control that nothing curves and nothing bounds."""
    unbounded = spending.flat & np.isinf(spending.upper)
    if (unbounded & spending.free).any():
        raise InputError(
            "A control with no cost would be infinite. Give it a max_control, or a cost."
        )
    if unbounded.any() and not capped:
        raise InputError(
            "A Linear cost would spend everything in one instant. Give every group a max_control, "
            "or a max_spending_rate that holds at all times."
        )


def _cap(problem: Any, spending: Spending) -> Cap | None:
    limit = problem.max_spending_rate
    cap = None if limit is None else Cap.of(limit, problem.horizon)
    limits = np.array(np.inf) if cap is None else cap(cap.curve.times)
    unbounded = spending.flat & np.isinf(spending.upper)
    if unbounded.any() and not isinstance(problem.model, Equations):  # which may curve it
        check_bounded(spending, bool(np.isfinite(limits).all()))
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


def _ceiling(problem: Any, flows: Flows, seeding: Seeding, weights: Array) -> Ceiling | None:
    if problem.max_share is None:
        return None
    states = problem.model.states
    limits = {
        c: Cap.of(problem.max_share[state], problem.horizon, f"max_share[{state!r}]")
        for c, state in enumerate(states)
        if state in problem.max_share
    }
    ceiling = np.array([limits[c](0.0) if c in limits else np.inf for c in range(len(states))])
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
    return Ceiling(tuple(limits), tuple(limits.values()))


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
