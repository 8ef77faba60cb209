"""Time `read_network` beside `pandas.read_csv` on generated edge lists.

    python benchmarks/reading.py [--edges 10000000] [--kinds numbers names weights] [--repeats 3]

Every read runs in a process of its own, whose peak memory is reported. pandas only makes a table;
`read_network` also numbers the nodes, merges repeats and builds the adjacency matrix.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

# The pattern of a line, and its separator.
KINDS = {
    "numbers": ("{}\t{}\n", "\t"),
    "names": ("user_{},user_{}\n", ","),
    "quoted": ('"Ann Lee {}","Ann Lee {}"\n', ","),
    "weights": ("{},{},{:.3f}\n", ","),
}


def write(path, kind, edges):
    """Write random edges, ten for each node and in no order, which is the worst for the cache."""
    rng = np.random.default_rng(0)
    with open(path, "w") as file:
        for start in range(0, edges, 100_000):
            count = min(100_000, edges - start)
            a, b = rng.integers(max(edges // 10, 2), size=(2, count)).tolist()
            weights = rng.uniform(0.1, 10, count).tolist()
            file.writelines(map(KINDS[kind][0].format, a, b, weights))


def measure(reader, kind, path):
    """Read the file once, and print the seconds and the peak megabytes."""
    if reader == "pandas":
        from pandas import read_csv

        start = time.perf_counter()
        read_csv(path, sep=KINDS[kind][1], header=None)
    else:
        from netcampaign import read_network

        start = time.perf_counter()
        read_network(path, weighted=kind == "weights")
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--edges", type=int, nargs="+", default=[10_000_000])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--repeats", type=int, default=3, help="the best is reported")
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure(*options.measure)
    print("kind          edges  file MB  pandas s  netcampaign s  ratio  pandas MB  netcampaign MB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.txt")
        for kind in options.kinds:
            for edges in options.edges:
                write(path, kind, edges)
                runs = {"pandas": [], "netcampaign": []}
                for reader in list(runs) * options.repeats:
                    command = [sys.executable, __file__, "--measure", reader, kind, str(path)]
                    runs[reader].append(json.loads(subprocess.check_output(command)))
                (theirs, their_peak), (ours, our_peak) = map(min, runs.values())
                print(
                    f"{kind:8} {edges:10,} {path.stat().st_size / 1e6:8.0f} {theirs:9.2f} "
                    f"{ours:14.2f} {ours / theirs:6.1f} {their_peak:10.0f} {our_peak:15.0f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
