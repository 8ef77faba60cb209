"""Add a constraint that the package does not offer: a cap on the total spending rate.

The free optimum spends most at the start. Under the cap it spends evenly for as long as that binds.
The script prints both plans, and draws their spending rates in spending_cap.png.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pyomo.environ as pyo

import netcampaign as nc
import pmp
import transcribe

B, CAP = 25.0, 0.04

network = nc.Network(nx.karate_club_graph())
groups = nc.group_by(network, "degree", 5)
problem = nc.Problem(network, groups, nc.SI(beta=0.3), nc.Quadratic(B))
free = pmp.solve(problem)

model = transcribe.to_pyomo(problem)
model.cap = pyo.Constraint(model.t, rule=lambda m, t: m.spending_rate[t] <= CAP)
capped = transcribe.solve_pyomo(model, warm_start=free)

times = np.linspace(0, problem.horizon, 401)
figure, axes = plt.subplots(layout="constrained")
for name, plan, style in [("free", free, "--"), ("capped", capped, "-")]:
    rate = B * plan.control(times) ** 2 @ groups.fractions
    print(f"{name:6}  objective {plan.objective:.6f}  highest spending rate {rate.max():.5f}")
    axes.plot(times, rate, style, label=name)
axes.set(xlabel="time", ylabel="spending rate", ylim=(0, None))
axes.legend()
figure.savefig("spending_cap.png", dpi=150)
