"""Problems that several test files share."""

import csv
import functools
import json
from pathlib import Path

import networkx as nx
import numpy as np

import netcampaign as nc

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"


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
