"""Where the paper's plain sweep fails: it cycles when control is cheap.

The accelerated sweep and the NLP solve the same problems. The script prints the iterations that
each method takes, and draws their histories at one cheap cost in plain_sweep_fails.png.
"""

from collections.abc import Callable
from functools import partial

import networkx as nx

import netcampaign as nc
import pmp
import transcribe

COSTS, DRAWN = [100, 25, 5, 1, 0.1, 0.01, 0.001], 0.1
METHODS = {
    "plain sweep": partial(pmp.solve, method="plain"),
    "sweep": pmp.solve,
    "NLP": partial(transcribe.solve, warm_start=None, check=False),
}


def attempt(solve: Callable[[nc.Problem], nc.Solution], problem: nc.Problem) -> nc.Solution:
    """Return the solution, or the last iterate of a solve that failed."""
    try:
        return solve(problem)
    except nc.ConvergenceError as error:
        return error.solution


network = nc.Network(nx.powerlaw_cluster_graph(500, 4, 0.3, seed=0))
groups = nc.group_by(network, "degree", 5)

print("objective (iterations)")
print(f"{'b':>6}" + "".join(f"{name:>18}" for name in METHODS))
for b in COSTS:
    problem = nc.Problem(network, groups, nc.SI(beta=0.15), nc.Quadratic(b), seeds="uniform")
    plans = {name: attempt(solve, problem) for name, solve in METHODS.items()}
    cells = [
        f"{plan.objective:.7f} ({plan.iterations})" if plan.converged else "fails"
        for plan in plans.values()
    ]
    print(f"{b:6g}" + "".join(f"{cell:>18}" for cell in cells))
    if b == DRAWN:
        axes = nc.plot.convergence(plans)
        axes.set_title(f"b = {b}; each method has its own measure of the residual")
        axes.figure.savefig("plain_sweep_fails.png", dpi=150)
