"""The time of a fit beside that of one solve, and how well fits recover known rates.

    python benchmarks/fitting.py [--parts time recovery] [--nodes N] [--trials 400]

`time` uses the network of scaling.py, on which about a third of the nodes adopt. `recovery` fits
simulated cascades on 2,000 nodes, with exact times and with ever coarser periods.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from measuring import heavy_tailed, joint, timed

import netcampaign as nc
import transcribe
from netcampaign.fitting.advertising import advertising_of
from netcampaign.fitting.cascades import Cascade
from netcampaign.fitting.replay import replays


def cascades(network, rates, count, groups=None, control=None):
    """Yield simulated adoptions up to time 1, from a hundredth of the nodes as seeds."""
    start = np.where(np.arange(network.n_nodes) % 100, np.inf, 0)
    ran = control and advertising_of(control, groups, network, 1.0)
    rng = np.random.default_rng(0)
    for times in replays(network.adjacency, Cascade(start, 1.0, ran), np.r_[rates, 0], count, rng):
        adopted = np.flatnonzero(np.isfinite(times))
        yield dict(zip(adopted.tolist(), times[adopted].tolist(), strict=True))


def in_periods(adoptions, count):
    ends = np.ceil(np.array(list(adoptions.values())) * count) / count
    return dict(zip(adoptions, ends.tolist(), strict=True))


def time(options):
    def control(t):
        return np.arange(5) * (1 - t) / 10

    transcribe.solve(joint(heavy_tailed(1000), 0.1))  # loads the kernels and CasADi
    network = heavy_tailed(options.nodes)
    problem = joint(network, 0.08)
    (plain,) = cascades(network, [0.08, 0.2, 0], 1)
    (advertised,) = cascades(network, [0.08, 0.2, 1], 1, problem.groups, control)
    solve = timed(partial(transcribe.solve, problem))[0]
    print(f"{network!r}: one solve takes {solve:.2f} s")
    ran = {"groups": problem.groups, "control": control}
    for name, adoptions, settings in [
        ("exact times", plain, {}),
        ("100 periods", in_periods(plain, 100), {"period": 0.01}),
        ("exact times, control", advertised, ran),
        ("100 periods, control", in_periods(advertised, 100), {"period": 0.01, **ran}),
    ]:
        seconds, fit = timed(partial(nc.fit, network, adoptions, 1, **settings))
        print(
            f"{name:<22}{seconds:6.2f} s = {seconds / solve:.2f} solves, "
            f"{fit.n_adoptions:,} adoptions, beta {fit.beta:.4f} for 0.08"
        )


def recovery(options):
    network, true = heavy_tailed(2000), {"beta": 0.15, "spontaneous": 0.2}
    data = list(cascades(network, [*true.values(), 0], options.trials))
    print("periods   bias and coverage of beta   of spontaneous   called too coarse")
    for count in None, 50, 20, 10, 5, 2:
        fits = [
            nc.fit(network, in_periods(one, count) if count else one, 1, period=count and 1 / count)
            for one in data
        ]
        row = f"{count or 'exact':>7}       "
        for name, rate in true.items():
            low, high = np.transpose([fit.intervals[name] for fit in fits])
            bias = np.mean([getattr(fit, name) for fit in fits]) / rate - 1
            row += f"{bias:+12.1%}{np.mean((low <= rate) & (rate <= high)):8.1%}"
        print(f"{row}{np.mean(['too coarse' in ' '.join(fit.notes) for fit in fits]):14.0%}")


if __name__ == "__main__":
    parts = {"time": time, "recovery": recovery}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--nodes", type=int, default=1_000_000)
    parser.add_argument("--trials", type=int, default=400)
    options = parser.parse_args()
    warnings.simplefilter("ignore", nc.AccuracyWarning)
    for part in options.parts:
        parts[part](options)
