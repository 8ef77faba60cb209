"""Time `group_by` on the SNAP networks, and compare sampled groups with exact ones.

    python benchmarks/centralities.py FOLDER [--samples 500] [--networks Facebook Slashdot]

Times are processor seconds. An estimate's agreement is the share of the nodes that it puts into the
same one of five groups as the exact centrality, and the share of the top group that it finds.
"""

import argparse
import sys
import time
from pathlib import Path

import networkx as nx

import netcampaign as nc

sys.path.append(str(Path(__file__).resolve().parents[1] / "examples"))
from paper.networks import SOURCES, snap


def timed(network, by, **options):
    started = time.process_time()
    groups = nc.group_by(network, by, **options)
    return groups, time.process_time() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the SNAP files")
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--networks", nargs="+", choices=list(SOURCES), default=list(SOURCES))
    options = parser.parse_args()
    problems = snap(options.folder)
    nc.group_by(nc.Network(nx.path_graph(9)), "pagerank")  # imports the graph library
    for name in options.networks:
        network = problems[name].network
        print(name, network)
        for by in ("degree", "pagerank", "community"):
            print(f"  {by:12} {timed(network, by)[1]:6.2f} s", flush=True)
        for by in ("closeness", "betweenness"):
            exact, slow = timed(network, by, samples="all")
            estimate, quick = timed(network, by, samples=options.samples)
            same = exact.index == estimate.index
            print(
                f"  {by:12} {slow:6.2f} s; estimated {quick:.2f} s, same group {same.mean():.0%}, "
                f"top group {same[exact.index == 4].mean():.0%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
