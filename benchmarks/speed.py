"""Time the solvers on the SNAP networks, as ratios within this run.

    python benchmarks/speed.py FOLDER [--only units phases models groups full command]

One unit is one SciPy ``adjacency @ vector`` on the same network.
"""

import argparse
import compileall
import cProfile
import pstats
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from measuring import SOURCES, find, median_seconds, require_accuracy, snap, timed, unit

import netcampaign as nc
import pmp
import transcribe

PHASES = {
    "warm start": ("solver", "loose"),
    "states on the first mesh": ("optima", "_start"),
    "IPOPT and its evaluations": ("optima", "_optimise"),
    "error control": ("accuracy", "verify"),
    "CasADi's check": ("kkt", "residual"),
}


def units(folder):
    print("network      nodes   edges  unit ms  NLP s  NLP units  check adds  sweep units    error")
    for name, nodes in [("Facebook", None), ("Slashdot", 12_000), ("ca-CondMat", 12_000)]:
        problem = snap(folder, name, nodes)
        network, exact = problem.network, pmp.solve(problem, tol=1e-9).objective
        jobs = [partial(transcribe.solve, problem, check=check) for check in (False, True)]
        jobs.append(partial(pmp.solve, problem))
        error = max(require_accuracy(name, job().objective, exact) for job in jobs)
        # A shared machine changes its speed, so each round of solves has its own unit.
        rounds = np.array([[unit(network), *(timed(job)[0] for job in jobs)] for _ in range(21)])
        one, seconds = np.median(rounds[:, :2], axis=0)
        nlp, checked, sweep = np.median(rounds[:, 1:] / rounds[:, :1], axis=0)
        print(
            f"{name:10} {network.n_nodes:7,} {network.n_edges:7,} {1e3 * one:8.3f} {seconds:6.3f} "
            f"{nlp:10.0f} {checked - nlp:11.0f} {sweep:12.0f} {error:8.0e}"
        )


def phases(folder):
    for problem in (snap(folder, "Facebook", 300, 0.1), snap(folder, "Facebook")):
        transcribe.solve(problem)
        with cProfile.Profile() as profile:
            for _ in range(30):
                transcribe.solve(problem)
        entries = pstats.Stats(profile).stats
        spent = {(Path(file).stem, name): row[3] for (file, _, name), row in entries.items()}
        compiled = sum(row[2] for (file, *_), row in entries.items() if file.endswith("kernels.py"))
        shares = {name: spent[key] for name, key in PHASES.items()}
        shares["compiled kernels, in all phases"] = compiled + spent["wiring", "_product"]
        print(f"{problem.network.n_nodes:,} nodes")
        for name, seconds in shares.items():
            print(f"  {name:32} {seconds / spent['solver', 'solve']:4.0%}")


def models(folder):
    si = snap(folder, "Facebook")
    others = [
        nc.SIS(0.035, 0.7),
        nc.SIR(0.035, 0.7),
        nc.SIRS(0.035, 0.7, 0.5),
        nc.MakiThompson(0.035, 0.035),
    ]
    kinds = [{"seeds": s, "budget": b} for b in (None, 0.1) for s in ("uniform", "optimal")]
    print("times SI, on Facebook    control    joint   budget  joint budget")
    for method in (transcribe, pmp):
        for model in others:
            ratios = []
            for kind in kinds:
                pair = [si.replace(**kind), si.replace(model=model, **kind)]
                base, ours = median_seconds([partial(method.solve, one) for one in pair], 3)
                ratios.append(f"{ours / base:9.1f}")
            print(f"{method.__name__:10} {type(model).__name__:12}{''.join(ratios)}", flush=True)


def groups(folder):
    five = snap(folder, "Facebook")
    singles = nc.group_by(five.network, "degree", five.network.n_nodes)
    each = five.replace(groups=singles, seeds="uniform")
    require_accuracy("the NLP", transcribe.solve(each).objective, pmp.solve(each).objective)
    for method in (transcribe, pmp):
        base, ours = median_seconds([partial(method.solve, one) for one in (five, each)], 3)
        print(f"{method.__name__}, one group per node: {ours:.2f} s, {ours / base:.1f} times M = 5")


def full(folder):
    problem = snap(folder, "Facebook", 1000, 0.1)
    exact, seconds = pmp.solve(problem).objective, []
    for start in ("sweep", None):
        job = partial(transcribe.solve, problem, form="full", tol=1e-6, force=True)
        took, found = timed(partial(job, warm_start=start))
        require_accuracy("the full form", found.objective, exact)
        print(f"full, 1,000 nodes, start {start}: {took:.1f} s, {found.iterations} iterations")
        seconds.append(took)
    print(f"the warm start is {seconds[1] / seconds[0]:.1f} times faster")


def command(folder):
    for package in (nc, pmp, transcribe):  # as an install does; a checkout may have no bytecode
        compileall.compile_dir(package.__path__[0], quiet=1)
    program, file = Path(sys.executable).with_name("netcampaign"), find(folder, SOURCES["Facebook"])
    lines = [
        [sys.executable, "-c", "import numba, scipy.sparse, casadi"],
        [program, "solve", file, "--beta", "0.035", "--json"],
        [program, "--help"],
    ]
    jobs = [partial(subprocess.run, line, check=True, capture_output=True) for line in lines]
    imports, solve, helping = median_seconds(jobs, 9)
    print(
        f"imports {imports:.2f} s; netcampaign solve {solve:.2f} s, {solve / imports:.2f} times "
        f"that; --help {helping:.2f} s"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (units, phases, models, groups, full, command)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the SNAP files")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    for name in options.only:
        parts[name](options.folder)
        print(flush=True)
