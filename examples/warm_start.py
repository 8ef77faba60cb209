"""What a warm start saves the NLP: a few coarse sweeps, or the solution of a similar problem.

The sweeps' own time is counted, the neighbour's is not: a study has solved it anyway. The script
prints a table and draws IPOPT's progress from each start in warm_start.png.
"""

import time

import matplotlib.pyplot as plt
import networkx as nx

import netcampaign as nc
import transcribe

B = 1.0
GRAPHS = {
    "full": nx.karate_club_graph(),
    "condensed": nx.powerlaw_cluster_graph(5000, 4, 0.3, seed=0),
}

figure, panels = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
print(f"{'form':11}{'start':11}{'objective':>11}{'iterations':>12}{'seconds':>9}")
for (form, graph), axes in zip(GRAPHS.items(), panels, strict=True):
    network = nc.Network(graph)
    groups = nc.group_by(network, "degree", 5)
    problem = nc.Problem(network, groups, nc.SI(beta=0.15), nc.Quadratic(B))
    # Solving the neighbour also loads the kernels, which is not to be timed.
    neighbour = transcribe.solve(problem.replace(cost=nc.Quadratic(1.2 * B)), form=form)

    plans = {}
    for name, start in {"cold": None, "sweep": "sweep", "neighbour": neighbour}.items():
        started = time.perf_counter()
        plans[name] = plan = transcribe.solve(problem, form=form, warm_start=start, check=False)
        seconds = time.perf_counter() - started
        print(f"{form:11}{name:11}{plan.objective:11.7f}{plan.iterations:12}{seconds:9.3f}")
    nc.plot.convergence(plans, axes).set_title(f"{form} form, {network.n_nodes:,} nodes")
figure.savefig("warm_start.png", dpi=150)
