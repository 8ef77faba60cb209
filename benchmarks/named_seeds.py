"""Time `Pick` and `regroup`, and set them beside seeding by degree.

    python benchmarks/named_seeds.py FOLDER [--only real field groups million]

One unit is one SciPy ``adjacency @ vector`` on the same network.
"""

import argparse
import resource
from functools import partial
from itertools import product
from pathlib import Path

import networkx as nx
import numpy as np
from measuring import heavy_tailed, joint, median_seconds, snap, timed, unit

import netcampaign as nc
import pmp
import transcribe

NETWORKS = [("Facebook", None, 40), ("Slashdot", 12_000, 120), ("ca-CondMat", 12_000, 120)]


def ranked(problem):
    """Solve, and rank the seeds too: that is left until they are first read."""
    solution = transcribe.solve(problem)
    return solution, solution.seed_nodes


def real(folder):
    print("network    seeds  shares  by degree    Pick  seconds  units")
    for name, nodes, count in NETWORKS:
        shares = snap(folder, name, nodes)
        job = partial(ranked, shares.replace(seeds=nc.Pick(count)))
        found, _ = job()
        rounds = np.array([[unit(shares.network), timed(job)[0]] for _ in range(5)])
        print(
            f"{name:10} {count:5} {transcribe.solve(shares).objective:7.4f} "
            f"{found.degree_objective:10.4f} {found.objective:7.4f} "
            f"{np.median(rounds[:, 1]):8.2f} {np.median(rounds[:, 1] / rounds[:, 0]):6.0f}"
        )


def field(folder):
    """Time declined invitations and quotas against the plain `Pick`, in both dynamics."""
    facebook = snap(folder, "Facebook")
    nodes = facebook.network.nodes
    tenths = nc.Groups(
        facebook.network, {label: 10 * j // len(nodes) for j, label in enumerate(nodes)}
    )
    graph = nx.disjoint_union_all(nx.powerlaw_cluster_graph(200, 4, 0.5, seed=k) for k in range(50))
    region = joint(nc.Network(graph), 0.1)
    villages = nc.Groups(region.network, {j: j // 200 for j in graph})
    cases = [
        (facebook, 40, "Facebook, half accept", {"acceptance": 0.5}),
        (facebook, 40, "Facebook, quotas", {"per": tenths, "at_least": 2, "at_most": 6}),
        (region, 250, "50 villages, 5 in each", {"per": villages, "at_least": 5, "at_most": 5}),
    ]
    print("case                      dynamics    seconds  times the plain Pick")
    for (problem, count, name, rules), dynamics in product(cases, ["mean-field", "random"]):
        both = [problem.replace(seeds=nc.Pick(count, **given)) for given in ({}, rules)]
        jobs = [partial(transcribe.solve, one, dynamics=dynamics) for one in both]
        plain, seconds = median_seconds(jobs, 3)
        print(f"{name:26}{dynamics:12}{seconds:7.2f}{seconds / plain:7.1f}", flush=True)


def groups(folder):
    print("network    2 by degree  2 optimal  5 by degree  5 optimal  one per node")
    for name, nodes, _ in NETWORKS:
        problem = snap(folder, name, nodes).replace(seeds="uniform")
        by_degree = partial(nc.group_by, problem.network, "degree")
        regrouped = partial(transcribe.regroup, problem)
        kinds = [make(count) for count in (2, 5) for make in (by_degree, regrouped)]
        kinds.append(by_degree(problem.network.n_nodes))
        values = (pmp.solve(problem.replace(groups=kind)).objective for kind in kinds)
        print(f"{name:10}", *(f"{value:11.4f}" for value in values))


def million(folder):
    ranked(snap(folder, "Facebook").replace(seeds=nc.Pick(2)))  # loads the libraries
    network = heavy_tailed(1_000_000)
    beta = nc.calibrate(network, reach=0.1)
    before = unit(network)
    seconds, (found, nodes) = timed(
        partial(ranked, joint(network, beta).replace(seeds=nc.Pick(1000)))
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"{len(nodes):,} of a million nodes: objective {found.objective:.5f} (by degree "
        f"{found.degree_objective:.5f}), {seconds:.0f} s, "
        f"{2 * seconds / (before + unit(network)):.0f} units, {peak:.1f} GB"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, field, groups, million)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the SNAP files")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    for name in options.only:
        parts[name](options.folder)
        print(flush=True)
