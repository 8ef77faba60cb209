"""A marketing mix: radio, text messages and a reward for referrals share one budget.

    python examples/marketing_mix.py [NETWORK_FILE BETA]

With no file it uses Zachary's karate club. The script prints what each channel gets and what the
campaign would lose without it, and draws marketing_mix.png.
"""

import sys

import networkx as nx

import netcampaign as nc
import transcribe

if len(sys.argv) == 3:
    network, beta = nc.read_network(sys.argv[1]), float(sys.argv[2])
else:
    network, beta = nc.Network(nx.karate_club_graph()), 0.3

channels = {
    # Radio cannot aim, so all hear the same.
    "radio": nc.Control(nc.Quadratic(25), groups=nc.group_by(network, "degree", 1)),
    # We have the numbers of every other person, and a text convinces less.
    "texts": nc.Control(nc.Quadratic(4), audience=network.nodes[::2], effect=0.4, max_control=0.3),
    # A reward makes those who know pass the message on more often.
    "reward": nc.Control(nc.Quadratic(1), on={"beta": beta}, sender=True),
}
groups = nc.group_by(network, "degree", 3)
problem = nc.Problem(network, groups, nc.SI(beta), seeds=nc.Pick(2), budget=0.1, controls=channels)
plan = transcribe.solve(problem)
print(f"Seed {list(plan.seed_nodes)}, and reach {plan.reach:.1%}.")
print(f"The random process gives {nc.simulate(plan).reach:.1%}.")
for name, cost in plan.costs.items():
    rest = {other: control for other, control in channels.items() if other != name}
    without = transcribe.solve(problem.replace(controls=rest))
    print(f"{name}: {cost / plan.cost:.0%} of the budget; without it, {without.reach:.1%}")
nc.plot.controls(plan).figure.savefig("marketing_mix.png")
