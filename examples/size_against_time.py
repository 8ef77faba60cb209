"""How the time of a solve grows with the network, for both forms of the NLP and for the sweep.

The full form's factorisation fills in, so it is dropped once a solve has taken half a second. The
script prints a table and draws size_against_time.png. For other sizes, list them:

    python examples/size_against_time.py 1000 10000 100000
"""

import argparse
import time
from functools import partial

import matplotlib.pyplot as plt
import networkx as nx

import netcampaign as nc
import pmp
import transcribe

nlp = partial(transcribe.solve, warm_start=None, check=False)
METHODS = {
    "NLP, full": partial(nlp, form="full"),
    "NLP, condensed": partial(nlp, form="condensed"),
    "sweep": pmp.solve,
}
FULL_SECONDS, FULL_NODES = 0.5, 300


def problem_of(size: int) -> nc.Problem:
    """Return the joint problem on a network with hubs and a mean degree of about 8."""
    network = nc.Network(nx.barabasi_albert_graph(size, 4, seed=0))
    return nc.Problem(network, nc.group_by(network, "degree", 5), nc.SI(beta=0.15))


parser = argparse.ArgumentParser(description="Time the solvers on generated networks.")
parser.add_argument("sizes", nargs="*", type=int, default=[10, 20, 40, 80, 1000, 10_000])
sizes = sorted(parser.parse_args().sizes)
if sizes[0] < 5:
    parser.error("a network needs at least 5 nodes, one for each group")

for solve in METHODS.values():  # loads the kernels and IPOPT, which is not to be timed
    solve(problem_of(10))

times: dict[str, dict[int, float]] = {name: {} for name in METHODS}
print(f"{'nodes':>9}  {'method':16}{'objective':>11}{'iterations':>12}{'seconds':>9}")
for size in sizes:
    problem = problem_of(size)
    for name, solve in METHODS.items():
        slow = max(times[name].values(), default=0) > FULL_SECONDS or size > FULL_NODES
        if name == "NLP, full" and slow:
            continue
        started = time.perf_counter()
        plan = solve(problem)
        times[name][size] = seconds = time.perf_counter() - started
        print(f"{size:9,}  {name:16}{plan.objective:11.7f}{plan.iterations:12}{seconds:9.3f}")

plt.style.use("tableau-colorblind10")
figure, axes = plt.subplots(layout="constrained")
for (name, measured), marker in zip(times.items(), "osD", strict=True):
    if measured:
        axes.loglog(list(measured), list(measured.values()), marker=marker, label=name)
axes.set(xlabel="nodes", ylabel="seconds")
axes.legend()
figure.savefig("size_against_time.png", dpi=150)
