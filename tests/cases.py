"""Problems that several test files share."""

import csv
import functools
import json
from pathlib import Path

import networkx as nx
import numpy as np

import netcampaign as nc

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"
# Found outside this package, by RK4, complex-step derivatives and SLSQP. Good to 1e-7.
OPTIMA = json.loads((Path(__file__).parent / "reference_optima.json").read_text())


def reference_cases():
    if not REFERENCE.is_dir():
        return []
    return json.loads((REFERENCE / "cases.json").read_text())


@functools.cache
def _reference_groups(network, groups, directed):
    with (REFERENCE / groups).open() as file:
        members = {row["node"]: int(row["group"]) for row in csv.DictReader(file)}
    whole = nc.read_network(REFERENCE / network, directed=directed)
    return nc.Groups(whole.subgraph(list(members)), members)


def reference_problem(case):
    groups = _reference_groups(case["network"], case["groups"], case["directed"])
    settings = {key: case[key] for key in ("horizon", "seed_fraction", "seeds", "budget")}
    return nc.Problem(
        groups.network, groups, nc.SI(case["beta"]), nc.Quadratic(case["b"]), **settings
    )


def named_problem(case):
    groups = _reference_groups(case["network"], case["groups"], case["directed"])
    model, cost = nc.SI(case["beta"]), nc.Quadratic(case["b"])
    return nc.Problem(groups.network, groups, model, cost, seeds=nc.Pick(case["count"]))


def own_graph(name):
    graph = nx.karate_club_graph() if name == "karate" else nx.les_miserables_graph()
    return nc.Network(nx.convert_node_labels_to_integers(graph))


def controlled(name, **changes):
    """A problem with several controls, layers or running values, from reference_optima.json."""
    case = next(case for case in OPTIMA["controls"] if case["name"] == name)
    network = own_graph(case["network"])
    n = network.n_nodes

    def modulo(count):
        return nc.Groups(network, {j: j % count for j in range(n)})

    def layer(groups=None, ring=None):
        if ring:
            return nc.Network(nx.Graph([(j, (j + ring) % n) for j in range(n)]))
        return groups and modulo(groups)

    def control(b, groups, audience=1, **rest):
        audience = list(range(0, n, audience))
        return nc.Control(nc.Quadratic(b), groups=modulo(groups), audience=audience, **rest)

    steps = [{**step, "over": layer(**step.get("over", {}))} for step in case["transitions"]]
    model = nc.Model(case["states"], [nc.Transition(**s) for s in steps], reached=case["reached"])
    keys = "horizon", "steps", "budget", "state_value", "reach_value", "max_share"
    settings = {key: case[key] for key in keys if key in case} | {
        "controls": {name: control(**given) for name, given in case["controls"].items()},
        "initial": {s: v if np.ndim(v) else np.full(n, v) for s, v in case["initial"].items()},
        "seed_fraction": 0,
    }
    return nc.Problem(network, modulo(2), model, **settings | changes)


def marketing_mix(**settings):
    """Radio for all, texts for half, and a reward for passing the message on."""
    controls = {
        "radio": nc.Control(nc.Quadratic(25)),
        "texts": nc.Control(nc.Quadratic(4), audience=range(0, 34, 2), effect=0.4, max_control=0.2),
        "reward": nc.Control(nc.Quadratic(1), on={"beta": 0.2}, sender=True),
    }
    return karate(**{"n_groups": 3, "cost": None, "controls": controls, **settings})


def problem_on(graph, beta=0.3, b=25, n_groups=5, weighted=False, **settings):
    network = nc.Network(graph, weighted=weighted)
    settings = {"model": nc.SI(beta), "cost": nc.Quadratic(b), **settings}
    return nc.Problem(network, nc.group_by(network, "degree", n_groups), **settings)


def karate(**settings):
    return problem_on(nx.karate_club_graph(), **settings)


def lopsided(**settings):
    """A small directed, weighted network, on which a missing transpose shows."""
    graph = nx.gnp_random_graph(12, 0.25, seed=3, directed=True)
    rng = np.random.default_rng(0)
    for a, b in graph.edges:
        graph[a][b]["weight"] = rng.uniform(0.2, 3)
    weights = dict(zip(graph, rng.uniform(0, 2, 12), strict=True))
    settings = {"n_groups": 3, "b": 4, "weights": weights, "seed_fraction": 0.05, **settings}
    return problem_on(graph, weighted=True, **settings)
