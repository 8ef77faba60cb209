"""Time the split of one budget between seeds and contacts, and the report.

    python benchmarks/money.py FOLDER [--only split scan report]

One unit is one SciPy ``adjacency @ vector`` on the same network.
"""

import argparse
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path

import networkx as nx
from measuring import heavy_tailed, median_seconds, snap, timed, unit

import netcampaign as nc
import transcribe

BUDGET = 20_000
FEES = 300, 800, 1200, 2400  # from where seeds take all the money, to where one is left
VISITS = {"visits": nc.Channel(price=40, conversion=0.1)}


def in_money(network, model, horizon, **more):
    """Return a problem with five degree groups, visits, and one step per unit of time."""
    groups = nc.group_by(network, "degree", 5)
    stated = {"horizon": horizon, "steps": horizon, "budget": BUDGET, "controls": VISITS}
    return nc.Problem(network, groups, model, **stated, **more)


def facebook(folder, fee, count=None):
    """Return the problem on Facebook. Without a `count` of seeds, the solver chooses one."""
    network = snap(folder, "Facebook").network
    if count is None:
        return in_money(network, nc.SI(0.005), 4, seeds=nc.Pick(price=fee))
    plain = in_money(network, nc.SI(0.005), 4, seeds=nc.Pick(count))
    return plain.replace(budget=BUDGET - count * fee)


def split(folder):
    """Time the split against a plain `Pick` that is told the same count of seeds."""
    print("dynamics      fee  seeds  seconds  times the plain Pick")
    for dynamics, fee in product(["mean-field", "random"], FEES):
        solve = partial(transcribe.solve, dynamics=dynamics)
        shared = facebook(folder, fee)
        count = round(solve(shared).fees / fee)
        jobs = [partial(solve, problem) for problem in (facebook(folder, fee, count), shared)]
        plain, seconds = median_seconds(jobs, 3)
        print(f"{dynamics:12}{fee:5}{count:7}{seconds:9.1f}{seconds / plain:7.1f}", flush=True)


def scan(folder):
    """Set the split beside a plain `Pick` of every count of seeds that the budget allows."""
    fee = 1200
    print("dynamics    split: seeds   reach  scan: seeds   reach")
    for dynamics in ("mean-field", "random"):
        solve = partial(transcribe.solve, dynamics=dynamics)
        plan, counts = solve(facebook(folder, fee)), range(BUDGET // fee + 1)
        reach, count = max((solve(facebook(folder, fee, k)).reach, k) for k in counts)
        print(f"{dynamics:12}{plan.fees / fee:12.0f}{plan.reach:8.4f}{count:13}{reach:8.4f}")


def report(folder):
    """Time the whole page, with all its trials and plots, on 10,000 nodes."""
    villages = nx.disjoint_union_all(
        nx.powerlaw_cluster_graph(200, 4, 0.5, seed=k) for k in range(50)
    )
    region, hubs = nc.Network(villages), heavy_tailed(10_000)
    cases = [
        ("50 villages", region, nc.SI(0.02, spontaneous=0.005), "mean-field"),
        ("50 villages", region, nc.SI(0.02, spontaneous=0.005), "random"),
        ("heavy-tailed", hubs, nc.SI(0.02), "mean-field"),
        ("heavy-tailed", hubs, nc.SI(0.02), "random"),
        ("heavy-tailed, SIS", hubs, nc.SIS(0.05, 0.3), "mean-field"),
    ]
    print("network            dynamics    seconds  CPU time   units")
    for name, network, model, dynamics in cases:
        problem = in_money(network, model, 12, seeds=nc.Pick(20, price=300))
        plan = transcribe.solve(problem, dynamics=dynamics)
        before = time.process_time()
        with tempfile.TemporaryDirectory() as scratch:
            seconds, _ = timed(partial(plan.report, Path(scratch) / "report.html"))
        cpu, units = time.process_time() - before, seconds / unit(network)
        print(f"{name:19}{dynamics:12}{seconds:7.1f}{cpu:10.1f}{units:8,.0f}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (split, scan, report)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the SNAP files")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    for name in options.only:
        parts[name](options.folder)
        print(flush=True)
