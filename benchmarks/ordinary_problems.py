"""Time the field's ordinary problems in yardsticks: the time of plain CasADi on one of them.

Usage: python benchmarks/ordinary_problems.py [FOLDER] [--cold] [--generated COUNT] [--growth]

FOLDER holds SNAP's Facebook; without it only the small problems run. Set NUMBA_NUM_THREADS=1.
"""

import argparse
import sys
import time
from pathlib import Path

import casadi as ca
import networkx as nx
import numpy as np

import netcampaign as nc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import ordinary
import published


def yardstick(n=400):
    """Return the CPU seconds in which plain multiple shooting solves "flatten" to 1e-4."""
    began, h, x, u = time.process_time(), 100 / n, ca.SX.sym("x", 2), ca.SX.sym("u")

    def f(x):
        return ca.vertcat(-0.5 * (1 - u) * x[0] * x[1], (0.5 * (1 - u) * x[0] - 0.25) * x[1])

    a = f(x)
    b = f(x + h / 2 * a)
    c = f(x + h / 2 * b)
    step = ca.Function("step", [x, u], [x + h / 6 * (a + 2 * b + 2 * c + f(x + h * c))])
    opti, start = ca.Opti(), ca.DM([0.99, 0.01])
    X, U = opti.variable(2, n), opti.variable(1, n)
    opti.set_initial(X, step.mapaccum(n)(start, np.zeros((1, n))))
    opti.subject_to(step.map(n)(ca.horzcat(start, X[:, :-1]), U) == X)
    opti.subject_to([opti.bounded(0, U, 0.5), X[1, :] <= 0.1])
    opti.minimize(h * ca.sum2(U))
    quiet = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0}
    opti.solver("ipopt", {"print_time": False, "expand": True}, quiet)
    assert abs(opti.solve().value(opti.f) / 2.3380631 - 1) < 1e-4
    return time.process_time() - began


def timed(problem, **options):
    began = time.process_time()
    return ordinary.solve(problem, **options), time.process_time() - began


def table(cases, options):
    """Print a line for each case. One yardstick is noisy, so the unit is the median of many."""
    units, lines = [], []
    for name, problem, best in cases:
        units.append(yardstick())
        found, seconds = timed(problem, **options)
        errors = abs(found.objective / best - 1), found.error_estimate / abs(best)
        lines.append((f"{name:31}{found.form:10}", seconds, f"{errors[0]:9.0e}{errors[1]:10.0e}"))
    unit = np.median(units)
    print(f"A yardstick is {unit:.2f} s, from {min(units):.2f} to {max(units):.2f}.")
    print(f"{'problem':31}{'form':10} seconds yardsticks    error  estimate")
    for label, seconds, errors in lines:
        print(f"{label}{seconds:8.2f}{seconds / unit:11.1f}{errors}")


def equations_against_built_in(network):
    def rates(x, u, t, p):
        new = x.S * (0.035 * nc.neighbours(x.I) + u.control)
        return {"S": -new, "I": new - 0.5 * x.I, "R": 0.5 * x.I}

    model = nc.Equations(rates, list("SIR"), seeded=("S", "I"), reached=["I", "R"])
    built_in = nc.Problem(network, nc.group_by(network, "degree", 5), nc.SIR(0.035, 0.5))
    written = built_in.replace(model=model, cost=nc.Quadratic(25))
    first, ours, theirs = (timed(problem)[1] for problem in (written, written, built_in))
    print(f"SIR as equations takes {ours / theirs:.2f} times the built-in.")
    print(f"Its first solve takes {first - ours:.1f} s more.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--cold", action="store_true", help="solve with warm_start=None")
    parser.add_argument("--generated", type=int, help="time this many generated problems instead")
    parser.add_argument("--growth", action="store_true", help="time ten times the nodes instead")
    arguments = parser.parse_args()
    options = {"warm_start": None} if arguments.cold else {}
    timed(ordinary.sir(ordinary.PAIR, ordinary.shots(nc.Quadratic(1))))  # loads the kernels
    if arguments.generated:
        seconds = [timed(ordinary.relative(k), **options)[1] for k in range(arguments.generated)]
        slow = {k: round(taken) for k, taken in enumerate(seconds) if taken > 12}
        print(f"median {np.median(seconds):.1f} s; by seed, those over 12 s: {slow}")
    elif arguments.growth:
        networks = [nc.Network(nx.barabasi_albert_graph(n, 10, seed=0)) for n in (2000, 20_000)]
        for kind in ("lockdown", "stock"):
            small, large = (timed(ordinary.outbreak(kind, one))[1] for one in networks)
            print(f"{kind:10}{small:6.1f} s{large:6.1f} s, ratio {large / small:.1f}")
    else:
        small = ordinary.SMALL | published.PROBLEMS
        cases = [(name, build(), best) for name, (build, best, _) in small.items()]
        if arguments.folder:
            network = nc.read_network(arguments.folder / "facebook_combined.txt.gz")
            for name, (build, best, _) in ordinary.LARGE.items():
                cases.append((f"Facebook, {name}", build(network), best))
        table(cases, options)
        if arguments.folder:
            equations_against_built_in(network)


if __name__ == "__main__":
    main()
