"""A model of your own: people who have heard (E) need a while before they pass the message on (I).

The declaration is all that the NLP, the sweep, Pyomo and the stochastic simulation need.
"""

import networkx as nx

import netcampaign as nc
import pmp
import transcribe

sei = nc.Model(
    ["S", "E", "I"],
    [nc.Transition("S", "E", 0.5, by="I"), nc.Transition("E", "I", 3.0)],
    seeded="I",
    control=("S", "E"),
    reached=["E", "I"],
)

network = nc.Network(nx.florentine_families_graph())
problem = nc.Problem(network, nc.group_by(network, "degree", 3), sei, seed_fraction=0.1)

solution = transcribe.solve(problem)
print(solution)
print(pmp.solve(problem))
print(transcribe.solve_pyomo(transcribe.to_pyomo(problem)))
print(f"Heard but not yet spreading at the deadline: {solution.state('E', 1.0).mean():.3f}")
print(f"Reach in the stochastic process: {nc.simulate(solution, runs=5000, rng=0).reach:.3f}")
