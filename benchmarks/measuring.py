"""The standard problems, the unit of time, and a stopwatch."""

import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
from scipy import sparse

import netcampaign as nc

sys.path.append(str(Path(__file__).resolve().parents[1] / "examples"))
from paper.networks import SOURCES, find


def joint(network, beta):
    """Return the joint problem with five degree groups and b = 25."""
    return nc.Problem(network, nc.group_by(network, "degree", 5), nc.SI(beta), nc.Quadratic(25))


@cache
def snap(folder, name, nodes=None, beta=None):
    """Return it on a SNAP network, or on a breadth-first sample of that many nodes."""
    network = nc.read_network(find(folder, SOURCES[name]))
    if nodes:
        network = network.giant_component().sample(nodes, rng=0)
    return joint(network, beta or SOURCES[name].beta)


def heavy_tailed(nodes):
    """Return a Chung-Lu graph whose share of nodes with degree k falls as k**-2.5."""
    rng = np.random.default_rng(0)
    chances = rng.permutation((np.arange(nodes) + 10.0) ** (-2 / 3))
    a, b = rng.choice(nodes, (2, 5 * nodes), p=chances / chances.sum()).astype(np.int32)
    matrix = sparse.csr_array((np.ones(len(a)), (a, b)), shape=(nodes, nodes))
    return nc.Network(matrix, directed=False)


def timed(job):
    """Return the seconds that one call takes, and its result."""
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def median_seconds(jobs, repeats):
    """Time each job in turn, after one round that warms the process."""
    rounds = [[timed(job)[0] for job in jobs] for _ in range(repeats + 1)]
    return np.median(rounds[1:], axis=0)


def unit(network):
    """Return the median seconds of one SciPy ``adjacency @ vector``, with a warm cache."""
    matrix, vector = network.adjacency, np.random.default_rng(0).random(network.n_nodes)
    repeats = int(np.clip(1e8 / matrix.nnz, 20, 1000))
    return median_seconds([lambda: matrix @ vector], repeats)[0]


def require_accuracy(name, objective, exact):
    """Return the error, and stop if it is too large for the time to count."""
    if not abs(objective - exact) <= 1e-6:
        sys.exit(f"{name} is off by {objective - exact:.1e}, so its time does not count.")
    return abs(objective - exact)
