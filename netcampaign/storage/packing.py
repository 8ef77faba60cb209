"""A solution as a header and named arrays. `unpacking` is the way back."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.formulas.of_control import Formula
from netcampaign.network.groups import Groups
from netcampaign.network.network import Network, parts_of, positions_of
from netcampaign.network.per_node import per_node
from netcampaign.plan.result import Result
from netcampaign.problem.binding import fitted_limits, state_values
from netcampaign.problem.controls import Channel
from netcampaign.problem.costs import COSTS
from netcampaign.problem.equations import Equations
from netcampaign.problem.models import MODELS, by_node
from netcampaign.problem.problem import Problem, terms_of
from netcampaign.problem.seeds import Named, Pick
from netcampaign.storage.values import encode

Arrays = dict[str, Array]

# Every other field of these two classes is a plain value, and goes into the header by its name.
_PROBLEM_PARTS = (
    "network", "groups", "model", "cost", "weights", "seeds", "initial", "max_spending_rate",
    "controls", "state_value", "max_share",
)  # fmt: skip
_SOLUTION_PARTS = (
    "problem", "plan", "trajectory", "seeds", "mesh", "history", "losses", "prices", "multipliers",
    "variables",
)  # fmt: skip


def pack(solution: Result) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays of `solution`."""
    problem = solution.problem
    layers = _layers(problem)
    arrays = {
        "seeds": solution.plan.seeds,
        "mesh": solution.mesh,
        "history": np.array(solution.history, dtype=float).reshape(-1, 2),
    }
    header = {
        "network": _network(problem.network, arrays),
        "groups": _groups(problem.groups, problem.network, arrays),
        "model": _model(problem, arrays),
        "cost": problem.cost and _cost(problem.cost),
        "layers": [_layer(k, over, problem.network, arrays) for k, over in enumerate(layers)],
        "controls": problem.controls and _controls(problem, arrays),
        "state_value": problem.state_value and _state_value(problem, arrays),
        "steps_by": [step.method for step in solution.history],
        "weights": _weights(problem, arrays),
        "seeds": _seeds(problem.seeds, problem.network, arrays),
        "initial": None if problem.initial is None else _parts("initial", problem.initial, arrays),
        "cap": _cap(problem, arrays),
        "max_share": problem.max_share and _max_share(problem, arrays),
        "variables": _parts("variables", solution.variables, arrays),
        "problem": _fields(problem, _PROBLEM_PARTS),
        "solution": _fields(solution, _SOLUTION_PARTS),
        "worth": len(solution.trajectory.curves) > 2,
        "priced": bool(solution.plan.control.priced),
        "named": _named(solution, arrays),
        "prices": _parts("prices", solution.prices, arrays),
        "multipliers": _parts("multipliers", solution.multipliers, arrays),
    }
    _curve("control", solution.plan.control.curve, arrays)
    for name, curve in zip(
        ("forward", "backward", "worth"), solution.trajectory.curves, strict=False
    ):
        _curve(name, curve, arrays)
    return header, arrays


def _parts(name: str, mapping: Mapping[str, Any], arrays: Arrays) -> dict[str, Any]:
    """Each value as its kind, its place or plain form, and the shape of an array's entries."""
    parts = {}
    for k, (key, value) in enumerate(mapping.items()):
        place = f"{name}{k}"
        if isinstance(value, Piecewise):
            parts[key] = ["curve", _curve(place, value, arrays), value.values.shape[2:]]
        elif isinstance(value, np.ndarray):
            arrays[place], parts[key] = value.astype(float), ["array", place, value.shape]
        else:
            parts[key] = ["plain", encode(value, _refuse), ()]
    return parts


def _seeds(seeds: Any, network: Network, arrays: Arrays) -> dict[str, Any]:
    if not isinstance(seeds, Pick | Named):
        return {"name": None, "arguments": encode(seeds, _refuse)}
    saved = {
        "name": "Pick" if isinstance(seeds, Pick) else "Named",
        "arguments": _fields(seeds, ("per",)),
    }
    per = getattr(seeds, "per", None)
    return saved if per is None else saved | {"per": _groups(per, network, arrays, "per")}


def _cap(problem: Problem, arrays: Arrays) -> Any:
    limit, cap = problem.max_spending_rate, terms_of(problem).conditions.cap
    return _curve("cap", cap.curve, arrays) if cap is not None and callable(limit) else limit


def _max_share(problem: Problem, arrays: Arrays) -> dict[str, Any]:
    limits = fitted_limits(problem).items()
    return _parts("max_share", {state: getattr(one, "curve", one) for state, one in limits}, arrays)


def _named(solution: Result, arrays: Arrays) -> dict[str, Any] | None:
    nodes = solution.terms.seeding.named
    if nodes is None or solution.losses is None:
        return None
    losses = solution.losses()
    arrays.update({"named.nodes": nodes, "named.losses": np.asarray(losses.values, dtype=float)})
    return {"estimated": bool(losses.estimated)}


def _refuse(value: Any) -> NoReturn:
    raise InputError(
        f"The label {value!r} cannot be saved, because it is a {type(value).__name__}. Name nodes "
        "and groups by text, numbers, dates, or tuples of those."
    )


def _fields(owner: Any, without: tuple[str, ...] = ()) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, Formula):
            return value.tree
        return encode(value.item() if isinstance(value, np.generic) else value, _refuse)

    names = [field.name for field in dataclasses.fields(owner) if field.name not in without]
    return {name: plain(getattr(owner, name)) for name in names}


def _curve(name: str, curve: Piecewise, arrays: Arrays) -> str:
    for part in ("breaks", "nodes", "values", "corners"):
        arrays[f"{name}.{part}"] = np.asarray(getattr(curve, part), dtype=float)
    return name


def _network(network: Network, arrays: Arrays, name: str = "adjacency") -> dict[str, Any]:
    def annotation(value: Any) -> Any:
        # No result depends on an attribute, so an odd one is no reason to lose the solution.
        return encode(value.tolist(), str) if isinstance(value, np.ndarray) else str(value)

    matrix = network.adjacency
    arrays.update({f"{name}.indptr": matrix.indptr, f"{name}.indices": matrix.indices})
    if network.weighted:
        arrays[f"{name}.data"] = matrix.data
    if network.sizes is not None:
        arrays[f"{name}.sizes"] = network.sizes
    return {
        "sized": network.sizes is not None,
        "nodes": encode(list(network.nodes), _refuse),
        "directed": network.directed,
        "weighted": network.weighted,
        "notes": list(network.notes),
        "attributes": encode({k: list(v) for k, v in network.attributes.items()}, annotation),
        "self_loops": parts_of(network)["self_loops"],
        "repeated_edges": parts_of(network)["repeated_edges"],
    }


def _groups(
    groups: Groups, network: Network, arrays: Arrays, name: str = "groups"
) -> dict[str, Any]:
    order = (
        slice(None) if groups.network is network else positions_of(groups.network, network.nodes)
    )
    arrays[f"{name}.index"] = groups.index[order]
    if groups.scores is not None:
        arrays[f"{name}.scores"] = groups.scores[order]
    names = encode(list(groups.names), _refuse)
    return {"names": names, "by": groups.by, "scored": groups.scores is not None}


def _model(problem: Problem, arrays: Arrays) -> dict[str, Any]:
    model, flows = problem.model, terms_of(problem).flows
    if isinstance(model, Equations):
        return _equations(model, flows.curves, arrays)
    fitted = dict(zip(map(id, flows.transitions), flows.curves, strict=True))
    layers, transitions = {id(over): k for k, over in enumerate(_layers(problem))}, []
    for k, step in enumerate(model.transitions):
        rate = fitted.get(id(step), 0.0)
        saved = _curve(f"rate{k}", rate, arrays) if isinstance(rate, Piecewise) else rate
        saved = encode(step.rate, _refuse) if by_node(step.rate) else saved
        transitions.append(vars(step) | {"rate": saved, "over": layers.get(id(step.over))})
    name = type(model).__name__
    return {
        "name": name if MODELS.get(name) is type(model) else None,
        "states": model.states,
        "transitions": transitions,
        "seeded": model.seeded,
        "control": model.control,
        "reached": model.reached,
    }


def _equations(model: Equations, curves: list[Any], arrays: Arrays) -> dict[str, Any]:
    fitted = zip(model.parameters.items(), curves, strict=False)
    parameters = {name: curve if callable(given) else given for (name, given), curve in fitted}
    return {
        "name": "Equations",
        "states": model.states,
        "rates": model.rates,
        "value": model.value,
        "parameters": _parts("parameter", parameters, arrays),
        "seeded": model.seeded,
        "reached": model.reached,
    }


def _layers(problem: Problem) -> list[Any]:
    if isinstance(problem.model, Equations):
        return list(problem.model.layers[1:])
    steps = problem.model.transitions
    return list({id(step.over): step.over for step in steps if step.over is not None}.values())


def _layer(k: int, over: Network | Groups, network: Network, arrays: Arrays) -> dict[str, Any]:
    if isinstance(over, Groups):
        return {"groups": _groups(over, network, arrays, f"layer{k}")}
    return {"network": None if over is network else _network(over, arrays, f"layer{k}")}


def _controls(problem: Problem, arrays: Arrays) -> dict[str, Any]:
    saved = {}
    for k, (name, control) in enumerate((problem.controls or {}).items()):
        audience = {} if control.audience is None else {"audience": control.audience}
        saved[name] = {
            "name": "Channel" if isinstance(control, Channel) else "Control",
            "cost": None if isinstance(control, Channel) else control.cost and _cost(control.cost),
            "groups": control.groups
            and _groups(control.groups, problem.network, arrays, f"control{k}"),
            "parts": _parts(f"control{k}.part", audience, arrays),
            "arguments": _fields(control, ("cost", "groups", "audience")),
        }
    return saved


def _state_value(problem: Problem, arrays: Arrays) -> dict[str, Any]:
    return _parts("state_value", state_values(problem), arrays)


def _cost(cost: Any) -> dict[str, Any]:
    name = next(name for name, kind in COSTS.items() if isinstance(cost, kind))
    return {"name": name, "arguments": _fields(cost)}


def _weights(problem: Problem, arrays: Arrays) -> str | None:
    weights: Any = problem.weights
    if weights is None:
        return None
    by_label = isinstance(weights, Mapping)
    ordered = per_node("weights", weights, problem.network, "weight") if by_label else weights
    arrays["weights"] = np.array(ordered, dtype=float)
    return "mapping" if by_label else "array"
