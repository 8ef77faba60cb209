"""Time the solvers on the SNAP networks, as ratios within this run.

    python benchmarks/speed.py FOLDER [--only units groups command first hard phases models full]

One unit is one SciPy ``adjacency @ vector`` on the same network.
"""

import argparse
import compileall
import cProfile
import os
import pstats
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
from measuring import SOURCES, find, joint, median_seconds, require_accuracy, snap, timed, unit

import netcampaign as nc
import pmp
import transcribe

PHASES = {
    "the sweeps": ("warm_start", "swept"),
    "IPOPT and its evaluations": ("condensed", "solve"),
    "error control": ("estimate", "estimate_error"),
    "CasADi's check": ("kkt", "of_network"),
}


def units(folder):
    print("network      nodes   edges  unit ms  NLP s  NLP units   unchecked  sweep units    error")
    for name, nodes in [("Facebook", None), ("Slashdot", 12_000), ("ca-CondMat", 12_000)]:
        problem = snap(folder, name, nodes)
        network, exact = problem.network, pmp.solve(problem, tol=1e-9).objective
        jobs = [partial(transcribe.solve, problem, check=check) for check in (True, False)]
        jobs.append(partial(pmp.solve, problem))
        error = max(require_accuracy(name, job().objective, exact) for job in jobs)
        # A shared machine changes its speed, so each round of solves has its own unit.
        rounds = np.array([[unit(network), *(timed(job)[0] for job in jobs)] for _ in range(15)])
        one, seconds = np.median(rounds[:, :2], axis=0)
        nlp, unchecked, sweep = np.median(rounds[:, 1:] / rounds[:, :1], axis=0)
        print(
            f"{name:10} {network.n_nodes:7,} {network.n_edges:7,} {1e3 * one:8.3f} {seconds:6.3f} "
            f"{nlp:10.0f} {unchecked:11.0f} {sweep:12.0f} {error:8.0e}"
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
        whole = max(row[3] for row in entries.values())
        shares = {name: spent[key] for name, key in PHASES.items()}
        shares["compiled kernels, in all phases"] = compiled
        print(f"{problem.network.n_nodes:,} nodes")
        for name, seconds in shares.items():
            print(f"  {name:32} {seconds / whole:4.0%}")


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
                base, ours = median_seconds([partial(method.solve, one) for one in pair], 1)
                ratios.append(f"{ours / base:9.1f}")
            print(f"{method.__name__:10} {type(model).__name__:12}{''.join(ratios)}", flush=True)


def groups(folder):
    five = snap(folder, "Facebook")
    print("Facebook      groups  seeds  five groups s  many groups s  times")
    for count, share in [(100, 0.05), (five.network.n_nodes, 0.01)]:
        few = five.replace(seed_fraction=share)
        many = few.replace(groups=nc.group_by(five.network, "degree", count))
        found = transcribe.solve(many)
        require_accuracy("the NLP", found.objective, pmp.solve(many, warm_start=found).objective)
        base, ours = median_seconds([partial(transcribe.solve, one) for one in (few, many)], 5)
        print(f"{count:20,} {share:6.0%} {base:14.3f} {ours:14.2f} {ours / base:6.1f}", flush=True)


def hard(folder):
    sample = snap(folder, "Facebook", 300, 0.1)
    karate = joint(nc.Network(nx.karate_club_graph()), 0.3)
    problems = {
        "SIS, cheap PowerLaw": sample.replace(model=nc.SIS(0.1, 2), cost=nc.PowerLaw(0.001, 1.5)),
        "saturating budget, 300 nodes": sample.replace(budget=2000),
        "saturating budget, karate club": karate.replace(budget=2000),
    }
    for name, problem in problems.items():
        found = transcribe.solve(problem)
        given = pmp.solve(problem.replace(seeds=found.seeds), warm_start=found)
        require_accuracy(name, found.objective, given.objective)
        (seconds,) = median_seconds([partial(transcribe.solve, problem)], 3)
        print(f"{name}: {seconds:.2f} s, {found.iterations} iterations, {found.form} form")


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


def first(folder):
    code = (
        "import pathlib, sys, time, measuring, transcribe\n"
        "problem = measuring.snap(pathlib.Path(sys.argv[1]), 'Facebook')\n"
        "start = time.process_time()\n"
        "transcribe.solve(problem)\n"
        "print(time.process_time() - start)"
    )
    line, here = [sys.executable, "-c", code, folder.resolve()], Path(__file__).parent
    with tempfile.TemporaryDirectory() as cache:
        settings = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "cwd": here}
        cold, cached = (float(subprocess.check_output(line, **settings)) for _ in range(2))
    print(f"the first solve's CPU time: {cold:.1f} s compiling, {cached:.1f} s from the cache")


if __name__ == "__main__":
    every = units, groups, command, first, hard, phases, models, full
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the SNAP files")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    for name in options.only:
        parts[name](options.folder)
        print(flush=True)
