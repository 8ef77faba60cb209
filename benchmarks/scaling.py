"""Time and memory of the default joint solve on generated networks, up to a million nodes.

    python benchmarks/scaling.py [--nodes 10000 100000 1000000] [--figure docs/scaling.png]

Each network has five edges per node and a heavy-tailed degree distribution, and beta gives a reach
of 0.1 with no control. Each size is solved in a process of its own, whose peak memory counts
everything: Python, the libraries, the network and the solve with its check.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from measuring import heavy_tailed, joint, timed, unit
from scipy import sparse
from scipy.optimize import newton

import netcampaign as nc
import transcribe
from netcampaign.meanfield.integration import Run
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.problem import terms_of


def rough_beta(network):
    """Return what ``nc.calibrate(network, reach=0.1)`` does, to three digits and far sooner."""

    def miss(beta):
        terms = terms_of(joint(network, beta))
        nothing = ControlCurve.stepwise(terms.spending, [0, 1], np.zeros((1, 5)))
        return np.log(Run(terms, nothing, terms.seeding.default(), 1e-3).reach / 0.1)

    return float(f"{newton(miss, 0.08, x1=0.1, tol=2e-4):.3g}")


def measure(path, beta):
    problem = joint(nc.Network(sparse.load_npz(path)), float(beta))
    transcribe.solve(joint(heavy_tailed(1000), 0.1))  # loads the kernels and CasADi
    row = {"edges": problem.network.n_edges, "unit": unit(problem.network)}
    before = time.process_time()
    row["seconds"], found = timed(partial(transcribe.solve, problem))
    row["cpu"] = time.process_time() - before
    row["error"], row["residual"] = found.error_estimate, found.kkt_residual
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts at the parent's peak
        row["peak"] = int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024
    else:
        row["peak"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps(row))


def draw(sizes, rows, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    cpu, memory = figure.subplots(1, 2)
    cpu.loglog(sizes, [row["cpu"] for row in rows], "o-", c="#0072B2")
    cpu.set(xlabel="nodes", ylabel="CPU seconds")
    memory.semilogx(sizes, [row["peak"] / 1e9 for row in rows], "o-", c="#0072B2")
    memory.set(xlabel="nodes", ylabel="peak memory (GB)", ylim=(0, None))
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nodes", type=int, nargs="+", default=[10**4, 10**5, 10**6])
    parser.add_argument("--figure", type=Path)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure(*options.measure)
    print("    nodes     edges    beta  unit ms  seconds  units  CPU s  units  peak GB  error  KKT")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.npz")
        for nodes in options.nodes:
            network = heavy_tailed(nodes)
            beta = rough_beta(network)
            sparse.save_npz(path, network.adjacency, compressed=False)
            command = [sys.executable, __file__, "--measure", str(path), str(beta)]
            rows.append(row := json.loads(subprocess.check_output(command)))
            print(
                f"{nodes:9,} {row['edges']:9,} {beta:7.4f} {1e3 * row['unit']:8.2f} "
                f"{row['seconds']:8.2f} {row['seconds'] / row['unit']:6.0f} "
                f"{row['cpu']:6.2f} {row['cpu'] / row['unit']:6.0f} "
                f"{row['peak'] / 1e9:8.2f} {row['error']:6.0e} {row['residual']:.0e}",
                flush=True,
            )
    if options.figure:
        draw(options.nodes, rows, options.figure)


if __name__ == "__main__":
    main()
