"""How often each 95 % interval that the package prints holds the truth.

    python benchmarks/intervals.py [--trials 200] [--only process fit]

The truth is a mean over many more runs, or the rates that made the data. A fit that warns of its
periods makes no promise, so the fits that do not warn are counted apart.
"""

import argparse
import warnings

import networkx as nx
import numpy as np
from fitting import in_periods

import netcampaign as nc
import transcribe
from netcampaign.fitting.advertising import advertising_of
from netcampaign.fitting.cascades import Cascade
from netcampaign.fitting.replay import replays


def show(name, intervals, truth):
    held = np.mean([low <= truth <= high for low, high in intervals])
    print(f"{name:52}{held:6.1%} of {len(intervals)}", flush=True)


def process(trials):
    club, dense = nc.Network(nx.karate_club_graph()), nc.Network(nx.gnm_random_graph(100, 1000, 1))
    seeds = nc.Named([0])
    si = nc.Problem(club, nc.group_by(club, "degree", 2), nc.SI(0.3), seeds=seeds, target=0.35)
    one = nc.group_by(dense, "degree", 1)
    sis = nc.Problem(dense, one, nc.SIS(0.5, 0.1), seeds=seeds, horizon=2, max_control=0)
    for name, problem in ("SI", si), ("SIS, rare die-out", sis):
        plan = transcribe.solve(problem)
        truth = nc.simulate(plan, 200_000, rng=10**6)
        runs = [nc.simulate(plan, 100, k) for k in range(trials)]
        show(f"simulate, 100 runs, {name}", [run.interval for run in runs], truth.reach)
        if problem.target:
            show("its chance of the target", [run.chance_interval for run in runs], truth.chance)
        judged = [nc.judge(plan, rng=k, precision=0.02, bound=False) for k in range(trials)]
        show(f"judge, {name}", [found.interval for found in judged], truth.reach)
    idle = si.replace(target=None, max_control=0)
    plans = [
        transcribe.solve(idle, dynamics="random", rng=k, precision=0.02) for k in range(trials)
    ]
    truth = nc.simulate(plans[0], 400_000, rng=10**6).reach
    show('dynamics="random"', [plan.interval for plan in plans], truth)


def fit(trials):
    network, rng = nc.Network(nx.gnm_random_graph(300, 900, seed=0)), np.random.default_rng(0)
    rates = {"beta": 0.15, "spontaneous": 0.02, "control_effect": 0.5}
    start, groups = np.where(np.arange(300) < 3, 0, np.inf), nc.group_by(network, "degree", 2)
    for periods, control in [
        (None, [0.1, 0]),
        (None, None),
        *((n, None) for n in (192, 96, 48, 24)),
    ]:
        ran = control and advertising_of(control, groups, network, 6.0)
        settings = {"groups": groups, "control": control} if control else {}
        fits, given = [], np.array([*rates.values(), 0])
        for times in replays(network.adjacency, Cascade(start, 6.0, ran), given, trials, rng):
            adopted = {j: t for j, t in enumerate(times.tolist()) if t < np.inf}
            adopted = in_periods(adopted, periods / 6) if periods else adopted
            fits.append(nc.fit(network, adopted, 6, period=periods and 6 / periods, **settings))
        silent = [found for found in fits if not any("coarse" in note for note in found.notes)]
        for name in fits[0].intervals:
            label = f"fit, {periods or 'no'} periods{', control' * bool(control)}, {name}"
            show(label, [found.intervals[name] for found in fits], rates[name])
            if periods and silent:
                show("  where it did not warn", [f.intervals[name] for f in silent], rates[name])
    truth = nc.Fit(**vars(fits[0]) | {"beta": 0.15, "spontaneous": 0.02, "period": None}).band(2000)
    fresh = replays(network.adjacency, Cascade(start, 6.0, None), given, trials, rng)
    held = np.mean([truth.low[100] <= np.mean(times <= 3) <= truth.high[100] for times in fresh])
    print(f"{'the band at the true rates, half-way':52}{held:6.1%} of {trials}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (process, fit)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    warnings.simplefilter("ignore", nc.AccuracyWarning)
    for name in options.only:
        parts[name](options.trials)
