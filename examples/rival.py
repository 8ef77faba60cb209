"""A race: our message (I) against a rival's (R), which has a head start. Nobody changes sides.

The rival is only a state of the model, and its head start is `initial`. Half-way, the campaign
finds itself behind the prediction, and plans again.
"""

import networkx as nx

import netcampaign as nc
import transcribe

race = nc.Model(
    ["S", "I", "R"],
    [nc.Transition("S", "I", 0.2, by="I"), nc.Transition("S", "R", 0.2, by="R")],
    seeded="I",
    control=("S", "I"),
    reached="I",
)
network = nc.Network(nx.les_miserables_graph())
theirs = ["Javert", "Thenardier", "MmeThenardier"]
problem = nc.Problem(
    network,
    nc.group_by(network, "degree", 3),
    race,
    horizon=2,
    budget=0.1,
    initial={"R": theirs},
    seeds=nc.Pick(3),
)


def report(name, plan):
    ours, rival = (plan.state(side, plan.problem.horizon).sum() for side in "IR")
    print(f"{name}: we end with {ours:.1f} people, the rival with {rival:.1f}")


plan = transcribe.solve(problem)
print("Seed", ", ".join(plan.seed_nodes))
report("The plan", plan)
report(
    "Its seeds alone", transcribe.solve(problem.replace(seeds=nc.Named(plan.seed_nodes), budget=0))
)
print(f"In the random process we end with {network.n_nodes * nc.simulate(plan).reach:.1f}")

# A made-up poll at half-time, in which only our seeds' closest contacts have come over.
ours = {network.nodes[j] for j in (-plan.state("I", 1)).argsort()[:12]}
rivals = {network.nodes[j] for j in (-plan.state("R", 1)).argsort()[:15]} - ours
rest = plan.replan(at=1, informed={"I": ours, "R": rivals})
print(f"Half-way we have {len(ours)}, not the {plan.state('I', 1).sum():.1f} that were predicted")
report(f"The new plan, for the {rest.budget:.3f} that is left", transcribe.solve(rest))
