"""Time `read_network` beside `pandas.read_csv` on generated edge lists.

    python benchmarks/reading.py [--edges 10000000] [--kinds numbers names weights] [--repeats 3]
    python benchmarks/reading.py --refusals

Each reader runs twice in a process of its own. For a large file, the first `read_network` also
imports numba and loads its kernels. pandas only makes a table; `read_network` also numbers the
nodes, merges repeats and builds the adjacency matrix. With --refusals, it gives the memory that is
taken to refuse small files that unpack to large ones.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np

FAULTS = Path(__file__).parents[1] / "tests/netcampaign/readers/declared/faults"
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


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def refuse(path):
    """Print the peak memory before and after a file is refused."""
    from netcampaign import InputError, Limits, read_network

    before = peak_megabytes()
    try:
        read_network(path, limits=Limits(size=10**6))
    except InputError:
        print(f"{path.name}: {before:.0f} MB at the start, {peak_megabytes():.0f} MB once refused")
    else:
        sys.exit(f"{path.name} was not refused.")


def measure(reader, kind, path):
    """Read the file twice, and print the seconds of each read and the peak megabytes."""
    if reader == "pandas":
        from pandas import read_csv

        read = partial(read_csv, path, sep=KINDS[kind][1], header=None)
    else:
        from netcampaign import read_network

        read = partial(read_network, path, weighted=kind == "weights")
    first = timeit.timeit(read, number=1)
    peak = peak_megabytes()
    print(json.dumps([first, timeit.timeit(read, number=1), peak]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--edges", type=int, nargs="+", default=[10_000_000])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--repeats", type=int, default=3, help="the best is reported")
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    parser.add_argument("--refusals", action="store_true")
    parser.add_argument("--refuse", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.refuse:
        return refuse(options.refuse)
    if options.refusals:
        for path in sorted(FAULTS.glob("unpacks_large.*")):
            subprocess.run([sys.executable, __file__, "--refuse", path], check=True)
        return None
    if options.measure:
        return measure(*options.measure)
    print(
        "kind          edges  file MB  pandas s  ours s  ratio  first s  ratio  pandas MB  ours MB"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.txt")
        for kind in options.kinds:
            for edges in options.edges:
                write(path, kind, edges)
                runs = {"pandas": [], "netcampaign": []}
                for reader in list(runs) * options.repeats:
                    command = [sys.executable, __file__, "--measure", reader, kind, str(path)]
                    runs[reader].append(json.loads(subprocess.check_output(command)))
                theirs, ours = (np.min(found, axis=0) for found in runs.values())
                print(
                    f"{kind:8} {edges:10,} {path.stat().st_size / 1e6:8.0f} {theirs[1]:9.2f} "
                    f"{ours[1]:7.2f} {ours[1] / theirs[1]:6.1f} {ours[0]:8.2f} "
                    f"{ours[0] / theirs[0]:6.1f} {theirs[2]:10.0f} {ours[2]:8.0f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
