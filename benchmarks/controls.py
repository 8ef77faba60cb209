"""Time several controls, a running cost and a limit on states against the plain solves.

Usage: python benchmarks/controls.py FOLDER [--network Facebook] [--nodes N]
"""

import argparse
from pathlib import Path

import numpy as np
from measuring import SOURCES, median_seconds, snap

import netcampaign as nc
import transcribe


def channels(plain):
    """Return the plain problem with radio, texts to every other node, and a reward for referrals."""
    texted = np.arange(plain.network.n_nodes) % 2 == 0
    reward = nc.Control(nc.Quadratic(5), on={"beta": plain.model.parameters["beta"]}, sender=True)
    texts = nc.Control(nc.Quadratic(5), audience=texted, effect=0.4, max_control=0.2)
    advertising = {"radio": nc.Control(nc.Quadratic(25)), "texts": texts}
    return (
        plain.replace(controls=advertising | {"posters": nc.Control(nc.Quadratic(50), effect=0.7)}),
        plain.replace(controls=advertising | {"reward": reward}),
    )


def outbreak(plain):
    """Return SIR with shots, distancing and a running cost, and the same with a limit that binds."""
    beta, n = plain.model.parameters["beta"], plain.network.n_nodes
    steps = [
        nc.Transition("S", "I", beta, by="I", name="beta"),
        nc.Transition("I", "R", 1.0, name="gamma"),
        nc.Transition("S", "V", 0.0, name="shot"),
    ]
    free = plain.replace(
        model=nc.Model(["S", "I", "R", "V"], steps, reached=["S", "V"]),
        initial={"I": np.full(n, 0.01)},
        seed_fraction=0,
        horizon=5,
        state_value={"I": -0.5},
        controls={
            "shots": nc.Control(nc.Quadratic(20), on={"shot": 1}),
            "distance": nc.Control(nc.Quadratic(2), on={"beta": -beta}, max_control=1),
        },
    )
    peak = transcribe.solve(free).state("I", np.linspace(0, 5, 101)).mean(axis=1).max()
    return free, free.replace(max_share={"I": 0.7 * peak})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the SNAP files")
    parser.add_argument("--network", default="Facebook", choices=list(SOURCES))
    parser.add_argument("--nodes", type=int, help="take a breadth-first sample")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    plain = snap(arguments.folder, arguments.network, arguments.nodes)
    sir = plain.replace(model=nc.SIR(plain.model.parameters["beta"], 1.0), horizon=5)
    for names, problems in [
        (["plain SI", "three channels", "two and a reward"], [plain, *channels(plain)]),
        (["plain SIR", "shots and distancing", "with max_share"], [sir, *outbreak(plain)]),
    ]:
        jobs = [lambda p=p: transcribe.solve(p) for p in problems]
        seconds = median_seconds(jobs, arguments.repeats)
        for name, taken in zip(names, seconds, strict=True):
            print(f"{name:22}{taken:8.3f} s{taken / seconds[0]:7.1f}", flush=True)


if __name__ == "__main__":
    main()
