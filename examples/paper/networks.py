"""The paper's default problem on each of its networks."""

from pathlib import Path
from typing import NamedTuple

import networkx as nx

import netcampaign as nc


class Source(NamedTuple):
    """A SNAP data set, and what the paper says of its sample."""

    file: str
    page: str
    nodes: int
    beta: float
    reach: float  # with no control; only printed, never fitted to


SOURCES = {
    "ca-CondMat": Source("ca-CondMat.txt", "ca-CondMat", 12_000, 0.1, 0.1007),
    "Slashdot": Source(
        "soc-sign-Slashdot081106.txt", "soc-sign-Slashdot081106", 12_000, 0.04, 0.1050
    ),
    "Facebook": Source("facebook_combined.txt", "ego-Facebook", 4_020, 0.035, 0.1048),
}


def snap(folder: Path) -> dict[str, nc.Problem]:
    """Return the problems on seeded breadth-first samples of the three giant components."""
    paths = {name: find(folder, source) for name, source in SOURCES.items()}
    problems = {}
    for name, source in SOURCES.items():
        # As in the paper, Slashdot's directions and signs are ignored.
        whole = nc.read_network(paths[name], directed=False, weighted=False)
        problems[name] = _defaults(whole.giant_component().sample(source.nodes, rng=0), source.beta)
    return problems


def generated() -> dict[str, nc.Problem]:
    """Return the problem on a small network that has hubs and triangles, like the real ones."""
    network = nc.Network(nx.powerlaw_cluster_graph(300, 3, 0.3, seed=0))
    return {"generated": _defaults(network, beta=0.3)}


def _defaults(network: nc.Network, beta: float) -> nc.Problem:
    groups = nc.group_by(network, "degree", 5)
    return nc.Problem(network, groups, nc.SI(beta), nc.Quadratic(b=25), seeds="uniform")


def find(folder: Path, source: Source) -> Path:
    """Return the data set's file, packed or not."""
    for path in (folder / f"{source.file}.gz", folder / source.file):
        if path.is_file():
            return path
    raise nc.InputError(
        f"{folder} has no {source.file}.gz. Download it from "
        f"https://snap.stanford.edu/data/{source.page}.html."
    )
