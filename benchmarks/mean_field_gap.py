"""Measure how far the mean-field equations are from the stochastic process, on the SNAP networks.

    python benchmarks/mean_field_gap.py FOLDER [--runs 1000] [--networks Facebook Slashdot]

For each network it solves the paper's default problem, carries each plan out `--runs` times, and
prints a Markdown table. Gains are in per cent of the static plan's objective.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

import netcampaign as nc
import pmp
import transcribe

sys.path.append(str(Path(__file__).resolve().parents[1] / "examples"))
from paper.networks import SOURCES, snap

PLANS = {
    "no control": pmp.no_control,
    "static": pmp.static,
    "two-stage": pmp.two_stage,
    "optimal, uniform seeds": transcribe.solve,
    "optimal, chosen seeds": lambda problem: transcribe.solve(problem.replace(seeds="optimal")),
}


def rows(problem, runs):
    """Yield the cells of each plan's row."""
    plans = {name: solve(problem) for name, solve in PLANS.items()}
    nc.simulate(plans["static"], runs=2)  # compiles
    found, seconds = {}, {}
    for rng, (name, plan) in enumerate(plans.items()):  # separate seeds keep the errors independent
        started = time.perf_counter()
        found[name] = nc.simulate(plan, runs=runs, rng=rng)
        seconds[name] = time.perf_counter() - started
    static = found["static"]
    for name, real in found.items():
        ratio = real.objective / static.objective
        error = np.hypot(real.standard_error, ratio * static.standard_error) / static.objective
        gains = [
            f"{100 * (plans[name].objective / plans['static'].objective - 1):+.1f}",
            f"{100 * (ratio - 1):+.1f} ± {196 * error:.1f}",
        ]
        yield [
            name,
            f"{real.predicted:.4f}",
            f"{real.reach:.4f} ± {real.interval[1] - real.reach:.4f}",
            f"{100 * (real.predicted / real.reach - 1):.1f}",
            *(["", ""] if real is static else gains),
            f"{1000 * seconds[name] / runs:.1f}",
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the SNAP files")
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--networks", nargs="+", choices=list(SOURCES), default=list(SOURCES))
    options = parser.parse_args()
    problems = snap(options.folder)
    print(
        "| network | plan | predicted reach | simulated reach | overestimate, % "
        "| predicted gain, % | simulated gain, % | ms per run |"
    )
    print("|---" * 8 + "|")
    for name in options.networks:
        for cells in rows(problems[name], options.runs):
            print("|", " | ".join([name, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
