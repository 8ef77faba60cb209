"""From a survey's files to a plan, in years and dollars: family planning in 25 Korean villages.

    python examples/family_planning.py FOLDER

FOLDER holds korea.graphml.gz (who talks with whom) and korea-adopted.csv (node, and the year of
adoption from 1 to 10). Park, Chung, Han and Lee surveyed these 1,047 women in 1973; see Rogers and
Kincaid, Communication Networks (1981). The files derive from `kfamily` in T. Valente's netdiffuseR
(MIT licence). Without them, the script makes up villages to stand in. It draws adoptions.png,
and writes report.html.

The survey says nothing of money or field workers: those numbers are assumptions.
"""

import sys
from pathlib import Path

import networkx as nx
import numpy as np

import netcampaign as nc
import transcribe


def made_up_villages():
    graph = nx.random_partition_graph([40] * 8, 0.1, 0, seed=0)
    network, rng = nc.Network(graph), np.random.default_rng(0)
    year = np.full(network.n_nodes, np.inf)
    for now in range(1, 11):
        hazard = 0.06 + 0.04 * (network.adjacency @ (year < now))
        year[(year > now) & (rng.exponential(size=len(year)) < hazard)] = now
    return network, {j: t for j, t in zip(network.nodes, year, strict=True) if t <= 10}


folder = Path(sys.argv[1]) if len(sys.argv) > 1 else None
if folder and (folder / "korea.graphml.gz").is_file():
    network = nc.read_network(folder / "korea.graphml.gz")
    adoptions = nc.read_adoptions(folder / "korea-adopted.csv", network)
else:
    print("No folder with the survey's files was given, so these villages are made up.")
    network, adoptions = made_up_villages()

fit = nc.fit(network, adoptions, until=10, period=1)  # rates per year
print(fit)
nc.plot.adoptions(fit).figure.savefig("adoptions.png")
print(fit.backtest(3))  # would its forecasts have held?

# The control is visits per woman and year. One visit in twenty convinces. A visit costs $2, and
# more as the workers get busier. Costs are per head, so times n they are the programme's dollars.
n = network.n_nodes
problem = nc.Problem(
    network,
    nc.group_by(network, "degree", 3),
    fit.recent_model,  # the rates as they were when the survey ended
    nc.LinearQuadratic(a=2 * n, b=1 * n),
    control_effect=0.05,
    horizon=3,
    steps=3,  # one level for each year
    budget=10 * n,
    initial={"I": list(adoptions)},  # where the survey left off
    seeds=nc.Pick(10),  # to be won over in person, at once
)
plan = transcribe.solve(problem)
forecast = fit.forecast(3, plan=plan)
plan.report("report.html", fit=fit, unit="year", currency="$", overwrite=True)

print("Win over first:", *plan.seed_nodes)
print("Visits per woman, by year (rows) and by few to many contacts (columns):")
print(plan.control([0.5, 1.5, 2.5]).round(2))
print(f"Adopters today: {len(adoptions)} of {n}. In three years: {n * plan.reach:.0f}.")
print(f"The plan gains {n * plan.lift:.0f} of them, for ${plan.cost / (n * plan.lift):,.0f} each.")
print(f"One more would cost ${1 / (n * plan.budget_price):,.0f}.")
print(forecast)
