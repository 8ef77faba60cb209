"""How long each method takes to reach a given error in the objective.

The sweep and the NLP get ever tighter tolerances. Two low-order schemes get ever finer meshes, to
show what high order is worth. The script prints a table and draws accuracy_against_time.png.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial

import matplotlib.pyplot as plt
import networkx as nx
from matplotlib.ticker import LogLocator

import netcampaign as nc
import pmp
import transcribe

TOLERANCES, MESHES = [1e-2, 1e-4, 1e-6, 1e-8], [3, 9, 27]

network = nc.Network(nx.powerlaw_cluster_graph(2000, 4, 0.3, seed=0))
problem = nc.Problem(network, nc.group_by(network, "degree", 5), nc.SI(beta=0.15), seeds="uniform")

# The NLP starts cold, so that it owes nothing to the sweep. The sweep has no check to be timed.
nlp = partial(transcribe.solve, problem, warm_start=None, check=False)
methods = {
    "NLP": (nlp, "tol", TOLERANCES),
    "sweep": (partial(pmp.solve, problem), "tol", TOLERANCES),
    "plain sweep": (partial(pmp.solve, problem, method="plain"), "tol", TOLERANCES),
    "NLP, trapezoid": (partial(nlp, scheme="trapezoid"), "intervals", MESHES),
    "NLP, Euler": (partial(nlp, scheme="euler"), "intervals", MESHES),
}


def timed(solve: Callable[[], nc.Solution]) -> tuple[float, float]:
    """Return the objective and the better of two times: the first run may load kernels."""
    times = []
    for _ in range(2):
        started = time.perf_counter()
        objective = solve().objective
        times.append(time.perf_counter() - started)
    return objective, min(times)


exact = nlp(tol=1e-11).objective
warnings.simplefilter("ignore", nc.AccuracyWarning)  # the fixed meshes are meant to be coarse

plt.style.use("tableau-colorblind10")
figure, axes = plt.subplots(layout="constrained")
print(f"{'method':16}{'setting':16}{'error':>8}{'seconds':>9}")
for (name, (solve, option, values)), marker in zip(methods.items(), "osD^v", strict=True):
    errors, times = [], []
    for value in values:
        objective, seconds = timed(partial(solve, **{option: value}))
        print(f"{name:16}{f'{option}={value:g}':16}{abs(objective - exact):8.1e}{seconds:9.3f}")
        errors.append(max(abs(objective - exact), 1e-11))  # the reference is no better
        times.append(seconds)
    axes.loglog(times, errors, marker=marker, label=name)
axes.set(xlabel="seconds", ylabel="error of the objective", title=f"{network.n_nodes:,} nodes")
axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
axes.xaxis.set_major_formatter("{x:g}")
axes.minorticks_off()
figure.legend(loc="outside right upper")
figure.savefig("accuracy_against_time.png", dpi=150)
