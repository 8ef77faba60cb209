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

# A visit costs $20, and one in twenty convinces. No woman gets more than two a year, and those who
# have adopted get none. Winning a woman over at once costs $550, from the same budget.
problem = nc.Problem(
    network,
    nc.group_by(network, "degree", 3),
    fit.recent_model,  # the rates as they were when the survey ended
    controls={"visits": nc.Channel(price=20, conversion=0.05, max_contacts=2)},
    horizon=3,
    steps=3,  # one level for each year
    budget=10_000,
    initial={"I": list(adoptions)},  # where the survey left off
    seeds=nc.Pick(price=550),  # as many as repay their fees
)
plan = transcribe.solve(problem)
forecast = fit.forecast(3, plan=plan)
plan.report("report.html", fit=fit, unit="year", currency="$", overwrite=True)

print("Win over first:", *plan.seed_nodes)
print(plan.schedule)  # groups run from few ties to many; each row's `people` has the names
n = network.n_nodes
print(f"Adopters today: {len(adoptions)} of {n}. In three years: {n * plan.reach:.0f}.")
print(f"The plan gains {n * plan.lift:.0f} of them, for ${plan.spend / (n * plan.lift):,.0f} each.")
print(f"One more would cost ${1 / (n * plan.budget_price):,.0f}.")
print(forecast)
