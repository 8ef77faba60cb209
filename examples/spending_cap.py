"""Spend no faster than a cap allows, leave no group out, and add a rule of your own.

The free optimum spends most at the start. Under the cap it spends evenly for as long as that binds.
The script prints each plan with the prices of its constraints, and draws spending_cap.png.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import netcampaign as nc
import transcribe

B, CAP = 25.0, 0.06

network = nc.Network(nx.karate_club_graph())
groups = nc.group_by(network, "degree", 5)
problem = nc.Problem(network, groups, nc.SI(beta=0.3), nc.Quadratic(B))
capped = problem.replace(max_spending_rate=CAP)
fair = capped.replace(min_reach=0.11)

model = transcribe.to_casadi(fair)
model.subject_to(model.spending_rate_of(4) <= 0.25 * model.spending_rate, name="hubs' share")

plans = {
    "free": transcribe.solve(problem),
    "capped": transcribe.solve(capped),
    "and fair": transcribe.solve(fair),
    "and own rule": transcribe.solve_casadi(model),
}
times = np.linspace(0, problem.horizon, 401)
figure, axes = plt.subplots(layout="constrained")
for (name, plan), style in zip(plans.items(), ["--", "-", "-.", ":"], strict=True):
    prices = "".join(f"  {key} {np.round(price, 3)}" for key, price in plan.prices.items())
    print(f"{name:13} objective {plan.objective:.6f}{prices}")
    axes.plot(times, B * plan.control(times) ** 2 @ groups.fractions, style, label=name)
axes.set(xlabel="time", ylabel="spending rate", ylim=(0, None))
axes.legend()
figure.savefig("spending_cap.png", dpi=150)
