"""Time the three conditions, and impossible ones, against the plain solve of the same problem.

Usage: python benchmarks/constraints.py FOLDER [--network Facebook] [--groups 5] [--only NAME ...]
"""

import argparse
import time
from pathlib import Path

import numpy as np
from measuring import SOURCES, snap

import netcampaign as nc
import transcribe


def jobs(problem):
    """Return each case by name. The limits are set from the plain optimum, to cut it off."""
    plain = transcribe.solve(problem)
    groups, times = problem.groups, np.linspace(0, 1, 101)

    def rate(plan):
        return 25 * plan.control(times) ** 2 @ groups.fractions

    means = np.bincount(groups.index, plain.informed(1.0)) / groups.sizes
    floors = (means + 0.05) * (np.arange(len(groups)) < 5)
    fair = transcribe.solve(problem.replace(min_reach=floors))
    cap = (rate(fair).max() + fair.cost) / 2
    variants = {
        "plain": problem,
        "cap": problem.replace(max_spending_rate=(rate(plain).max() + plain.cost) / 2),
        "a floor": problem.replace(min_reach=floors * (np.arange(len(groups)) == 0)),
        "all floors": problem.replace(min_reach=means.min() + 0.05),
        "five floors": problem.replace(min_reach=floors),
        "cap and five floors": problem.replace(min_reach=floors, max_spending_rate=cap),
        "target": problem.replace(target=plain.reach + 0.1),
        "impossible floors": problem.replace(min_reach=0.9, max_spending_rate=cap),
        "Linear": problem.replace(cost=nc.Linear(1), max_control=0.1),
    }
    found = {name: lambda p=p: transcribe.solve(p) for name, p in variants.items()}

    def own(least):
        model = transcribe.to_casadi(problem)
        model.subject_to(model.spending_rate <= cap)
        model.subject_to(model.u[4] <= 2 * model.u[0])
        model.subject_to(model.reach_of(group=0) >= least)
        return transcribe.solve_casadi(model)

    return found | {"own": lambda: own(floors[0]), "own, impossible": lambda: own(0.9)}


def run(job, clock):
    """Return the seconds that a job takes, and which constraints have a price or are refused."""
    start = clock()
    try:
        prices = job().prices
        outcome = ", ".join(f"{name} {np.count_nonzero(price)}" for name, price in prices.items())
    except nc.InputError:
        outcome = "refused"
    return clock() - start, outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the SNAP files")
    parser.add_argument("--network", default="Facebook", choices=list(SOURCES))
    parser.add_argument("--groups", type=int, default=5)
    parser.add_argument("--only", nargs="+", metavar="NAME")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu else time.perf_counter
    problem = snap(arguments.folder, arguments.network)
    cases = jobs(problem.replace(groups=nc.group_by(problem.network, "degree", arguments.groups)))
    names = ["plain", *(arguments.only or list(cases)[1:])]
    # The first round warms the process.
    rounds = [[run(cases[name], clock) for name in names] for _ in range(arguments.repeats + 1)]
    seconds = np.median([[time for time, _ in found] for found in rounds[1:]], axis=0)
    print(f"{'case':22}{'seconds':>9}{'ratio':>7}  constraints that bind")
    for name, taken, (_, outcome) in zip(names, seconds, rounds[-1], strict=True):
        print(f"{name:22}{taken:9.3f}{taken / seconds[0]:7.1f}  {outcome}")


if __name__ == "__main__":
    main()
