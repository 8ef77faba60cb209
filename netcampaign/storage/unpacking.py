"""A solution rebuilt from its header and arrays.

Compiled kernels index by these arrays without looking, so nothing in them is taken on trust.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.formulas.of_control import Formula
from netcampaign.formulas.tracing import from_json
from netcampaign.network.groups import Groups, numbered_groups
from netcampaign.network.network import Network, assemble
from netcampaign.plan.answer import IpoptStep, Iterate, Later, Losses, Plan, SolverResult, Sweep
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.trajectory import Trajectory, mean_field_trajectory
from netcampaign.problem.conditions import Cap
from netcampaign.problem.controls import Channel, Control
from netcampaign.problem.costs import COSTS, AnyCost
from netcampaign.problem.equations import Equations, from_formulas
from netcampaign.problem.models import MODELS, Model, Transition
from netcampaign.problem.problem import Problem, terms_of
from netcampaign.problem.seeds import Named, Pick
from netcampaign.readers.populations import Populations
from netcampaign.storage.archive import Reader
from netcampaign.storage.values import decode

_STEPS = {"sweep": Sweep, "ipopt": IpoptStep, None: Iterate}
_MOST_STEPS = 100_000
_MOST_POINTS = 256  # per polynomial piece
_KINDS: dict[str, Any] = {
    "float": float | int, "int": int, "bool": bool, "str": str, "None": type(None),
    "tuple[float, float]": tuple,
}  # fmt: skip


def require(condition: Any, fault: str) -> None:
    """Raise ValueError, which `load` explains, unless `condition` holds."""
    if not condition:
        raise ValueError(fault)


def unpack(header: dict[str, Any], reader: Reader) -> tuple[Problem, SolverResult]:
    """Return the problem and the answer that `packing.pack` took apart."""
    problem, results = _problem(header, reader), _results(header["solution"])
    terms, horizon = terms_of(problem), problem.horizon
    n, m = problem.network.n_nodes, len(problem.groups)
    require((header["named"] is None) == (terms.seeding.named is None), "its seeds are not named")
    if header["named"] is not None:
        nodes = reader.array("named.nodes", "i", (None,))
        known = ((nodes >= 0) & (nodes < n)).all()
        require(known and len(np.unique(nodes)) == len(nodes), "a seed is no node")
        terms, values = terms.with_seed_nodes(nodes), reader.array("named.losses", "f", nodes.shape)
        results["losses"] = Later(Losses(values, bool(header["named"]["estimated"])))
    seeds = reader.array("seeds", "f", (m,))
    require(((seeds >= 0) & (seeds <= 1)).all(), "its seeds are not between 0 and 1")
    control = ControlCurve(
        _curve("control", reader, terms.effect.shape, horizon),
        terms.spending,
        bool(header["priced"]),
    )
    shape: tuple[int, ...] = terms.flows.n_states, n
    if results.get("dynamics") == "random":
        trajectory = Trajectory(terms, seeds, (_curve("forward", reader, shape, horizon),))
    else:
        shape = (n,) if terms.flows.is_si else shape
        curves = tuple(_curve(name, reader, shape, horizon) for name in ("forward", "backward"))
        if header["worth"]:
            curves += (_curve("worth", reader, (2, n), horizon),)
        trajectory = mean_field_trajectory(terms, seeds, curves)
    steps = reader.array("history", "f", (None, 2)).tolist()
    methods = header["steps_by"]
    methods = methods if isinstance(methods, list) else [methods] * len(steps)
    return problem, SolverResult(
        plan=Plan(control, seeds),
        trajectory=trajectory,
        mesh=_times("mesh", reader, horizon),
        history=tuple(_STEPS[method](*row) for method, row in zip(methods, steps, strict=True)),
        prices=_parts(header["prices"], reader),
        multipliers=_parts(header["multipliers"], reader),
        variables=_parts(header["variables"], reader),
        **results,
    )


def _parts(saved: dict[str, Any], reader: Reader) -> dict[str, Any]:
    readers: dict[str, Any] = {
        "curve": lambda place, shape: _curve(place, reader, shape, None),
        "array": lambda place, shape: reader.array(place, "f", shape),
        "plain": lambda value, _: decode(value),
    }
    return {key: readers[kind](what, tuple(shape)) for key, (kind, what, shape) in saved.items()}


def _seeds(saved: dict[str, Any], network: Network, reader: Reader) -> Any:
    if saved["name"] is None:
        return decode(saved["arguments"])
    kind = {"Pick": Pick, "Named": Named}[saved["name"]]
    per = {"per": _groups(saved["per"], network, reader, "per")} if "per" in saved else {}
    return kind(**per, **{name: decode(value) for name, value in saved["arguments"].items()})


def _results(saved: dict[str, Any]) -> dict[str, Any]:
    """The plain fields. One that a later release added without a new version is passed over."""
    results = {}
    for field in dataclasses.fields(SolverResult):
        if field.name in saved:
            value = results[field.name] = decode(saved[field.name])
            kinds = tuple(_KINDS.get(name, object) for name in str(field.type).split(" | "))
            require(isinstance(value, kinds), f"its {field.name} is {value!r}")
    return results


def _problem(header: dict[str, Any], reader: Reader) -> Problem:
    network = _network(header["network"], reader)
    settings = {name: decode(value) for name, value in header["problem"].items()}
    require((settings["steps"] or 0) <= _MOST_STEPS, "it declares an absurd number of steps")
    weights: Any = None
    if header["weights"] is not None:
        weights = reader.array("weights", "f", (network.n_nodes,))
    if header["weights"] == "mapping":
        weights = dict(zip(network.nodes, weights.tolist(), strict=True))
    groups = _groups(header["groups"], network, reader)
    layers = [_layer(k, saved, network, reader) for k, saved in enumerate(header["layers"])]
    model, cost = _model(header["model"], layers, reader), header["cost"] and _cost(header["cost"])
    controls, values = header["controls"], header["state_value"]
    cap, initial = header["cap"], header["initial"]
    limits = _parts(header["max_share"] or {}, reader).items()
    settings |= {
        "max_share": {s: Cap(most) if isinstance(most, Piecewise) else most for s, most in limits},
        "seeds": _seeds(header["seeds"], network, reader),
        "controls": controls
        and {name: _control(k, controls[name], network, reader) for k, name in enumerate(controls)},
        "state_value": values and _parts(values, reader),
        "initial": None if initial is None else _parts(initial, reader),
        "max_spending_rate": Cap(_curve(cap, reader, (2,), None)) if isinstance(cap, str) else cap,
    }
    return Problem(network, groups, model, cost, weights=weights, **settings)


def _times(name: str, reader: Reader, horizon: float | None) -> Array:
    times = reader.array(name, "f", (None,))
    rising = len(times) > 1 and np.isfinite(times).all() and (np.diff(times) > 0).all()
    require(rising and times[0] == 0, f"{name} does not rise from 0")
    require(horizon is None or np.isclose(times[-1], horizon), f"{name} misses the horizon")
    return times


def _curve(name: str, reader: Reader, shape: tuple[int, ...], horizon: float | None) -> Piecewise:
    breaks = _times(f"{name}.breaks", reader, horizon)
    nodes = reader.array(f"{name}.nodes", "f", (None,))
    distinct = 0 < len(np.unique(nodes)) == len(nodes) <= _MOST_POINTS
    require(distinct and (abs(nodes - 0.5) < 0.5001).all(), f"{name}.nodes are unusable")
    values = reader.array(f"{name}.values", "f", (len(breaks) - 1, len(nodes), *shape))
    corners = reader.array(f"{name}.corners", "f", (None,))
    require(np.isfinite(corners).all() and not np.isnan(values).any(), f"{name} holds NaN")
    return Piecewise(breaks, nodes, values, corners)


def _labels(saved: list[Any], what: str) -> list[Any]:
    labels = decode(saved)
    require(isinstance(labels, list) and len(set(labels)) == len(labels), f"its {what} repeat")
    return labels


def _network(saved: dict[str, Any], reader: Reader, name: str = "adjacency") -> Network:
    nodes = _labels(saved["nodes"], "nodes")
    n = len(nodes)
    indptr = reader.array(f"{name}.indptr", "i", (n + 1,))
    indices = reader.array(f"{name}.indices", "i", (int(indptr[-1]),))
    data = np.ones(len(indices))
    if saved["weighted"]:
        data = reader.array(f"{name}.data", "f", indices.shape)
    require(indptr[0] == 0 and (indptr[:-1] <= indptr[1:]).all(), "its edges are out of order")
    require(((indices >= 0) & (indices < n)).all(), "an edge leads to no node")
    require((np.isfinite(data) & (data >= 0)).all(), "an edge has an unusable weight")
    matrix = csr_array((data, indices, indptr), shape=(n, n), copy=True)
    require(saved["directed"] or (matrix != matrix.T).nnz == 0, "an edge lacks its way back")
    attributes = decode(saved["attributes"])
    require(all(len(values) == n for values in attributes.values()), "an attribute is too short")
    sizes = reader.array(f"{name}.sizes", "f", (n,)) if saved.get("sized") else None
    require(sizes is None or (np.isfinite(sizes) & (sizes > 0)).all(), "a size is unusable")
    return assemble(
        nodes,
        matrix,
        sizes=sizes,
        kind=Network if sizes is None else Populations,
        directed=saved["directed"],
        weighted=saved["weighted"],
        notes=map(str, saved["notes"]),
        attributes=attributes,
        self_loops=saved["self_loops"],
        repeated_edges=saved["repeated_edges"],
    )


def _groups(
    saved: dict[str, Any], network: Network, reader: Reader, name: str = "groups"
) -> Groups:
    names = _labels(saved["names"], "group names")
    index = reader.array(f"{name}.index", "i", (network.n_nodes,))
    require(np.array_equal(np.unique(index), range(len(names))), "its groups miss their names")
    scores = reader.array(f"{name}.scores", "f", index.shape) if saved["scored"] else None
    by = None if saved["by"] is None else str(saved["by"])
    return numbered_groups(network, index, names, by=by, scores=scores)


def _layer(k: int, saved: dict[str, Any], network: Network, reader: Reader) -> Network | Groups:
    if "groups" in saved:
        return _groups(saved["groups"], network, reader, f"layer{k}")
    return network if saved["network"] is None else _network(saved["network"], reader, f"layer{k}")


def _control(k: int, saved: dict[str, Any], network: Network, reader: Reader) -> Control | Channel:
    groups = saved["groups"] and _groups(saved["groups"], network, reader, f"control{k}")
    arguments = {name: decode(value) for name, value in saved["arguments"].items()}
    arguments |= _parts(saved["parts"], reader)
    if saved["name"] == "Channel":
        return Channel(groups=groups, **arguments)
    return Control(saved["cost"] and _cost(saved["cost"]), groups=groups, **arguments)


def _model(saved: dict[str, Any], layers: list[Any], reader: Reader) -> Model | Equations:
    if saved["name"] == "Equations":
        *rates, value = (
            from_json(tree, lambda _: True) for tree in (*saved["rates"], saved["value"])
        )
        roles = {role: saved[role] for role in ("seeded", "reached")}
        roles["parameters"] = _parts(saved["parameters"], reader)
        return from_formulas(saved["states"], rates, value, [None, *layers], **roles)
    transitions = []
    for step in saved["transitions"]:
        rate = step["rate"]
        rate = _curve(rate, reader, (), None) if isinstance(rate, str) else decode(rate)
        over = None if step["over"] is None else layers[step["over"]]
        transitions.append(Transition(**step | {"rate": rate, "over": over}))
    if saved["name"] in MODELS:
        return MODELS[saved["name"]](**{step.name: step.rate for step in transitions})
    roles = {role: saved[role] for role in ("seeded", "control", "reached")}
    return Model(saved["states"], transitions, **roles)


def _cost(saved: dict[str, Any]) -> AnyCost:
    arguments: dict[str, Any] = {
        name: Formula(from_json(value, "u".__eq__)) if name == "function" else decode(value)
        for name, value in saved["arguments"].items()
    }
    return COSTS[saved["name"]](**arguments)
