"""Plans for the random process: their speed, and their true objective beside other ways to plan.

    python benchmarks/random_process.py FOLDER [--only speed plans samplers million]

One unit is one SciPy ``adjacency @ vector`` on the same network. The peers take part if they are
installed: ``pip install pynetim cynetdiff EoN``.
"""

import argparse
import resource
from array import array
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import networkx as nx
import numpy as np
from measuring import heavy_tailed, joint, snap, timed, unit

import netcampaign as nc
import transcribe

REAL = {"Facebook": (None, 40), "ca-CondMat": (12_000, 120), "Slashdot": (12_000, 120)}
CLUSTERED = {
    "small world": (partial(nx.watts_strogatz_graph, 500, 6, 0.05, seed=1), 0.8, 5),
    "40 cliques": (partial(nx.relaxed_caveman_graph, 40, 10, 0.05, seed=1), 0.6, 8),
}
solve_random = partial(transcribe.solve, dynamics="random")


@cache
def picking(folder, name):
    if name in REAL:
        nodes, count = REAL[name]
        return snap(folder, name, nodes).replace(seeds=nc.Pick(count))
    graph, beta, count = CLUSTERED[name]
    network = nc.Network(graph())
    groups = nc.group_by(network, "degree", 3)
    return nc.Problem(network, groups, nc.SI(beta), nc.Quadratic(5), seeds=nc.Pick(count))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells):
    row(*cells)
    print("|---" * len(cells) + "|")


def speed(folder):
    header("network", "objective", "solve, s", "units", "upper bound", "ratio", "judge, s")
    nc.judge(solve_random(picking(folder, "40 cliques"), precision=0.05), precision=0.05)
    for name in [*REAL, *CLUSTERED]:
        problem = picking(folder, name)
        rounds = [(unit(problem.network), *timed(partial(solve_random, problem))) for _ in range(3)]
        judging, verdict = timed(partial(nc.judge, rounds[0][2]))
        row(
            name,
            f"{verdict.objective:.4f}",
            f"{np.median([seconds for _, seconds, _ in rounds]):.1f}",
            f"{np.median([s / one for one, s, _ in rounds]):,.0f}" if name in REAL else "",
            f"{verdict.upper_bound:.4f}",
            f"{verdict.ratio:.3f}",
            f"{judging:.1f}",
        )


def by_degree(problem):
    degrees = problem.network.adjacency.sum(axis=0)
    return np.argsort(-degrees, kind="stable")[: problem.seeds.count]


def by_opim(share, problem):
    """OPIM-C knows no deadline. Its links pass if a contact comes in this share of the horizon."""
    from pynetim import IMGraph
    from pynetim.algorithms import OPIMCAlgorithm

    links = problem.network.adjacency.tocoo()
    chance = -np.expm1(-problem.model.beta * problem.horizon * share)
    edges = list(zip(links.col.tolist(), links.row.tolist(), strict=True))
    graph = IMGraph(edges, weights=float(chance), directed=True, renumber=False)
    return OPIMCAlgorithm(graph, model="IC", random_seed=0).run(problem.seeds.count, epsilon=0.05)


def advertised(choose, problem):
    """Return the best controls on the random process for the seeds that `choose` gives."""
    seeds = [problem.network.nodes[j] for j in choose(problem)]
    return solve_random(problem.replace(seeds=nc.Named(seeds)))


def plans(folder):
    def equations_seeds(problem):
        return solve_random(problem.replace(seeds=nc.Named(transcribe.solve(problem).seed_nodes)))

    ways = {
        "equations": transcribe.solve,
        "their seeds": equations_seeds,
        "by degree": partial(advertised, by_degree),
        **{
            f"OPIM-C, {name}": partial(advertised, partial(by_opim, share))
            for name, share in [("T", 1), ("T/3", 1 / 3)]
            if find_spec("pynetim")
        },
        "random": solve_random,
    }
    header("network", "promised", *ways)
    for way in ways.values():
        way(picking(folder, "40 cliques"))  # loads the libraries
    for name in [*REAL, *CLUSTERED]:
        found = [timed(partial(way, picking(folder, name))) for way in ways.values()]
        true = partial(nc.judge, precision=0.002, bound=False)
        cells = [f"{true(plan).objective:.3f}" for _, plan in found]
        for k in range(1, len(found) - 1):  # the plain solves are timed by other benchmarks
            cells[k] += f" ({found[k][0]:.1f} s)"
        row(name, f"{found[0][1].objective:.3f}", *cells)


def samplers(folder):
    """Time the reach of 40 seeds on Facebook with no advertising, to 0.5 % at 95 %."""
    problem = picking(folder, "Facebook")
    network, beta, places = problem.network, problem.model.beta, by_degree(problem).tolist()
    seeds = nc.Named([network.nodes[j] for j in places])
    plan = transcribe.solve(problem.replace(seeds=seeds, max_control=0))
    header("method", "reach", "ms per run", "seconds to 0.5 %")
    for _ in range(2):
        seconds, verdict = timed(partial(nc.judge, plan, bound=False))
    margin = (verdict.interval[1] - verdict.interval[0]) / 2
    row("RR sets (`nc.judge`)", f"{verdict.reach:.4f} ± {margin:.4f}", "", f"{seconds:.2f}")

    forwards = {"`nc.simulate`": (2000, lambda runs: nc.simulate(plan, runs).outcomes)}
    if find_spec("EoN"):
        import EoN

        graph = nx.from_scipy_sparse_array(network.adjacency)
        once = partial(EoN.fast_SIR, graph, beta, 0, initial_infecteds=places, tmax=1)
        forwards["EoN `fast_SIR`"] = (
            400,
            lambda runs: [1 - once()[1][-1] / network.n_nodes for _ in range(runs)],
        )
    if find_spec("cynetdiff"):
        forwards["CyNetDiff, cascades with no deadline"] = 1000, cascades(network, beta, places)
    for name, (runs, run) in forwards.items():
        run(2)
        seconds, outcomes = timed(partial(run, runs))
        reach, margin = np.mean(outcomes), 1.96 * np.std(outcomes) / np.sqrt(runs)
        needed = seconds * (margin / (0.005 * reach)) ** 2
        row(name, f"{reach:.4f} ± {margin:.4f}", f"{1000 * seconds / runs:.2f}", f"{needed:.2f}")


def cascades(network, beta, places):
    from cynetdiff.models import IndependentCascadeModel

    links = network.adjacency.T.tocsr()
    starts, edges = array("I", links.indptr[:-1].tolist()), array("I", links.indices.tolist())
    model = IndependentCascadeModel(starts, edges, activation_prob=-np.expm1(-beta), rng=0)
    model.set_seeds(places)

    def once():
        model.reset_model()
        model.advance_until_completion()
        return model.get_num_activated_nodes() / network.n_nodes

    return lambda runs: [once() for _ in range(runs)]


def million(folder):
    solve_random(picking(folder, "40 cliques"), precision=0.05)  # loads the libraries
    network = heavy_tailed(1_000_000)
    one = unit(network)
    header("beta", "reach", "objective", "by degree", "seconds", "units", "peak GB", "remarks")
    for beta in (0.03, 0.15):
        problem = joint(network, beta).replace(seeds=nc.Pick(1000))
        seconds, found = timed(partial(solve_random, problem))
        row(
            beta,
            f"{found.reach:.4f} ± {found.interval[1] - found.reach:.4f}",
            f"{found.objective:.4f}",
            f"{found.degree_objective:.4f}",
            f"{seconds:.0f}",
            f"{seconds / one:,.0f}",
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f}",
            found.message,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, plans, samplers, million)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the SNAP files")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    for name in options.only:
        parts[name](options.folder)
        print(flush=True)
