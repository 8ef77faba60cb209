"""Time this checkout against another, such as the last release, in turns within one run.

Usage: python benchmarks/against_release.py FOLDER OTHER_CHECKOUT [--only NAME ...]

Make the other with `git worktree add ../release COMMIT`. Each runs in a process of its own.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

CASES = ["five groups", "budget", "steps", "SIR", "Pick", "12 groups", "100 groups", "1000 groups"]
LARGE = "million"


def problem_of(name, folder):
    from measuring import heavy_tailed, joint, snap

    import netcampaign as nc

    if name == LARGE:
        return joint(heavy_tailed(1_000_000), 0.03)
    plain = snap(folder, "Facebook")
    if name[0].isdigit():
        return plain.replace(groups=nc.group_by(plain.network, "degree", int(name.split()[0])))
    changes = {
        "budget": {"budget": 0.1},
        "steps": {"steps": 4},
        "SIR": {"model": nc.SIR(0.035, 0.5)},
        "Pick": {"seeds": nc.Pick(40)},
    }
    return plain.replace(**changes.get(name, {}))


def serve(folder):
    """Solve each case that is named on standard input, and print its seconds and objective."""
    from measuring import timed

    import transcribe

    problems = {}
    for line in sys.stdin:
        if (name := line.strip()) not in problems:
            problems = {name: problem_of(name, folder)}
        seconds, solution = timed(lambda name=name: transcribe.solve(problems[name]))  # noqa: B023
        print(seconds, solution.objective, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the SNAP files")
    parser.add_argument("other", type=Path, nargs="?")
    parser.add_argument("--only", nargs="+", choices=[*CASES, LARGE], default=CASES)
    parser.add_argument("--repeats", type=int, default=9)
    arguments = parser.parse_args()
    if arguments.other is None:
        return serve(arguments.folder)
    workers = [
        subprocess.Popen(
            [sys.executable, __file__, arguments.folder],
            env=os.environ | {"PYTHONPATH": str(root.resolve())},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for root in (Path(__file__).parents[1], arguments.other)
    ]

    def solve(worker, name):
        print(name, file=worker.stdin, flush=True)
        return [float(word) for word in worker.stdout.readline().split()]

    print(f"{'case':14}{'here':>8}{'other':>8}{'ratio':>7}  objectives differ by")
    for name in arguments.only:
        # The first round warms the processes.
        rounds = np.array([[solve(w, name) for w in workers] for _ in range(arguments.repeats + 1)])
        (here, mine), (other, theirs) = np.median(rounds[1:], axis=0)
        ratio = np.median(rounds[1:, 0, 0] / rounds[1:, 1, 0])
        print(f"{name:14}{here:8.3f}{other:8.3f}{ratio:7.2f}  {abs(mine - theirs):.0e}", flush=True)
    for worker in workers:
        worker.communicate()
    return None


if __name__ == "__main__":
    main()
