"""How often forecasts hold, and their interval score, on real cascades and on simulated ones.

    python benchmarks/backtests.py [--parts real simulated] [--data ../shared/adoptions]

`real` back-tests four sets, with and without the network. `simulated` forecasts the end of cascades
whose pace is steady, as the model has it, or bursts, fades or rises. The score is the interval's
width plus 40 times any miss, in people. Only released functions are called, so that an earlier
release can be measured with the same script.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import heavy_tailed

import netcampaign as nc

# The cuts, and how far ahead each looks.
SINGLE = {
    "korea": (range(3, 8), 3),
    "brazil": (range(6, 16), 3),
    "measles": (range(14, 42, 3), 7),
}
# Each simulated pace is given by its integral up to t, and the rates that it multiplies.
PACES = {
    "steady": (lambda t: t, 0.15, 0.3),
    "steady, viral": (lambda t: t, 0.3, 0.02),
    "burst, then flat": (lambda t: t + 2 * -np.expm1(-t / 0.02), 0.03, 0.1),
    "fading": (lambda t: -np.expm1(-2.5 * t), 0.1, 0.3),
    "rising": (lambda t: t**2, 0.1, 0.3),
}
CUT = 0.6  # of a simulated record, which ends at 1


def records(folder):
    """Yield each real cascade's set, network, adoptions, cuts, and how far they look ahead."""
    for name, (cuts, ahead) in SINGLE.items():
        network = nc.read_network(folder / f"{name}.graphml.gz")
        adoptions = nc.read_adoptions(folder / f"{name}-adopted.csv", network)
        yield name, network, adoptions, list(cuts), ahead
    states = nc.read_network(folder / "states.graphml.gz")
    for _, rows in pd.read_csv(folder / "policies-adopted.csv").groupby("policy"):
        years = rows.year - rows.year.min()
        cuts = [c for c in (5, 10) if years.between(1, c).sum() >= 3 and (years <= c).sum() < 48]
        if cuts:
            yield "policies", states, dict(zip(rows.node, years, strict=True)), cuts, 5


def summary(intervals, outcomes):
    """Return how many intervals held, their mean width and their mean score."""
    low, high = np.transpose(intervals)
    misses = np.maximum(low - outcomes, 0) + np.maximum(outcomes - high, 0)
    return int((misses == 0).sum()), np.mean(high - low), np.mean(high - low + 40 * misses)


def real(options):
    sets = {}
    for name, network, adoptions, cuts, ahead in records(options.data):
        fit = nc.fit(network, adoptions, cuts[-1] + ahead, period=1)
        tested = fit.backtest(ahead, options.rng, cuts=cuts, runs=options.runs or 2000)
        sets.setdefault(name, []).extend(tested.cuts)
    print("data       cuts   held   score   without the network: held   score")
    rows = []
    for name, cuts in sets.items():
        outcomes = np.array([cut.outcome for cut in cuts])
        held, _, score = summary([cut.forecast.interval for cut in cuts], outcomes)
        plain_held, _, plain = summary([cut.without_network.interval for cut in cuts], outcomes)
        rows.append((len(cuts), held, score, plain_held, plain))
        print(f"{name:<10}{len(cuts):5}{held:7}{score:8.0f}{plain_held:28}{plain:8.0f}")
    count, held, _, plain_held, _ = np.sum(rows, axis=0)
    _, _, score, _, plain = np.exp(np.log(rows).mean(axis=0))
    print(f"{'all':<10}{count:5.0f}{held:7.0f}{score:8.0f}{plain_held:28.0f}{plain:8.0f}")
    print("The last row's scores are geometric means.")


def cascade(network, beta, spontaneous, clock, rng):
    """Return adoption times, (N,), by Gillespie's method on a clock that runs at the pace."""
    links = network.adjacency.toarray()
    times = np.where(np.arange(len(links)) % 100, np.inf, 0)
    hazard, now = spontaneous + beta * links @ (times == 0), 0.0
    grid = np.linspace(0, 1, 5001)
    readings = clock(grid)
    while (total := (hazard * np.isinf(times)).cumsum())[-1]:
        now += rng.exponential(1 / total[-1])
        if now > readings[-1]:
            break
        node = total.searchsorted(rng.random() * total[-1])
        times[node] = np.interp(now, readings, grid)
        hazard += beta * links[node]
    return times


def simulated(options):
    network, rng = heavy_tailed(options.nodes), np.random.default_rng(options.rng)
    print("pace               periods   holds   width   score   said not to fit")
    for name, (clock, *rates) in PACES.items():
        data = [cascade(network, *rates, clock, rng) for _ in range(options.trials)]
        outcomes = np.isfinite(data).sum(axis=1)
        for count in None, 10:
            intervals, misfits = [], 0
            for k, times in enumerate(data):
                seen = np.ceil(times * count) / count if count else times
                fit = nc.fit(network, dict(enumerate(seen)), CUT, period=count and 1 / count)
                intervals.append(fit.forecast(1 - CUT, k, runs=options.runs or 200).interval)
                misfits += "does not describe" in " ".join(fit.notes)
            held, width, score = summary(intervals, outcomes)
            print(
                f"{name:<19}{count or 'exact':>7}{held / len(data):8.0%}{width:8.0f}{score:8.0f}"
                f"{misfits / len(data):18.0%}"
            )


if __name__ == "__main__":
    parts = {"real": real, "simulated": simulated}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--data", type=Path, default=Path("../shared/adoptions"))
    parser.add_argument("--nodes", type=int, default=1000)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--runs", type=int)
    parser.add_argument("--rng", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", nc.AccuracyWarning)
    for part in options.parts:
        parts[part](options)
