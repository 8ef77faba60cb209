"""Vaccination against an outbreak whose first cases are known.

The campaign does not spread anything here. Seeds and control move people from susceptible (S) to
vaccinated (V), and "reached" means never infected. Time is in days, and the budget in doses.
"""

import networkx as nx

import netcampaign as nc
import transcribe

outbreak = nc.Model(
    ["S", "I", "R", "V"],
    [nc.Transition("S", "I", 0.05, by="I"), nc.Transition("I", "R", 1 / 7)],
    seeded="V",
    control=("S", "V"),
    reached=["S", "V"],
)
network = nc.Network(nx.powerlaw_cluster_graph(150, 3, 0.4, seed=1))
n, cases = network.n_nodes, [40, 75, 110]
problem = nc.Problem(
    network,
    nc.group_by(network, "degree", 3),
    outbreak,
    # u is the doses offered per head and day. Haste wastes some: at u = 0.1, every second one.
    nc.LinearQuadratic(a=n, b=10 * n),
    horizon=28,
    steps=4,  # one level for each week
    budget=60,
    initial={"I": cases},
    seeds=nc.Pick(5),  # vaccinated today, on top of the budget
)

plan = transcribe.solve(problem)
print("Vaccinate today:", *plan.seed_nodes)
print("Doses offered per 100 people and day, by week (rows) and by few to many contacts (columns):")
print((100 * plan.control([3.5, 10.5, 17.5, 24.5])).round(1))

nothing = transcribe.solve(problem.replace(seeds=nc.Named([]), budget=0))
today = transcribe.solve(problem.replace(seeds=nc.Named(plan.seed_nodes), budget=0))
# A real outbreak from three cases may die out by luck, which the equations never do.
print("Infected by day 28     equations  random process")
for name, one in [("no vaccine", nothing), ("today's five alone", today), ("the plan", plan)]:
    print(f"{name:<22}{n * (1 - one.reach):10.1f}{n * (1 - nc.simulate(one).reach):16.1f}")
