"""Time several controls, a running cost and a limit on states against the plain solves.

Usage: python benchmarks/controls.py FOLDER [--network Facebook] [--nodes N] [--rockit]

`--rockit` needs `pip install rockit-meco`. It solves the limited outbreak with ever more intervals,
until its objective is within 1e-5, and suits `--nodes 300 --beta 0.1`.
"""

import argparse
from pathlib import Path

import casadi as ca
import numpy as np
from measuring import SOURCES, median_seconds, snap, timed
from scipy import sparse

import netcampaign as nc
import transcribe


def channels(plain):
    """Return problems with radio and texts, and with posters or a reward for referrals."""
    texted = np.arange(plain.network.n_nodes) % 2 == 0
    reward = nc.Control(nc.Quadratic(5), on={"beta": plain.model.parameters["beta"]}, sender=True)
    texts = nc.Control(nc.Quadratic(5), audience=texted, effect=0.4, max_control=0.2)
    advertising = {"radio": nc.Control(nc.Quadratic(25)), "texts": texts}
    return (
        plain.replace(controls=advertising | {"posters": nc.Control(nc.Quadratic(50), effect=0.7)}),
        plain.replace(controls=advertising | {"reward": reward}),
    )


def outbreak(plain):
    """Return SIR with shots, distancing and a running cost, without and with a binding limit."""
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


def with_rockit(problem, intervals):
    """Return the optimum of the limited outbreak, with piecewise linear controls."""
    from rockit import DirectCollocation, Ocp

    n, p, beta = (
        problem.network.n_nodes,
        problem.groups.fractions,
        problem.model.transitions[0].rate,
    )
    ocp, links = Ocp(T=5), ca.DM(sparse.csc_matrix(beta * problem.network.adjacency))
    member = ca.sparsify(ca.DM(np.eye(len(p))[problem.groups.index]))
    s, i, ever = ocp.state(n), ocp.state(n), ocp.state()
    shots, distance = ocp.control(len(p), order=1), ocp.control(len(p), order=1)
    infections = s * (1 - member @ distance) * (links @ i)
    ocp.set_der(s, -infections - s * (member @ shots))
    ocp.set_der(i, infections - i)
    ocp.set_der(ever, ca.sum1(infections) / n)
    for state, start in (s, 0.99), (i, 0.01), (ever, 0.01):
        ocp.subject_to(ocp.at_t0(state) == start)
        ocp.set_initial(state, np.full(state.numel(), start))
    ocp.subject_to(shots >= 0)
    ocp.subject_to(0 <= (distance <= 1))  # noqa: SIM300
    ocp.subject_to(ca.sum1(i) / n <= problem.max_share["I"])
    running = 0.5 * ca.sum1(i) / n + ca.dot(p, 20 * shots**2 + 2 * distance**2)
    ocp.add_objective(ocp.integral(running) + ocp.at_tf(ever) - 1)
    ocp.method(DirectCollocation(N=intervals, degree=3))
    ocp.solver("ipopt", {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    return -float(ocp.solve().value(ocp.objective))


def against_rockit(problem):
    seconds, found = timed(lambda: transcribe.solve(problem))
    print(f"transcribe.solve: {seconds:.2f} s", flush=True)
    for intervals in 5, 10, 20, 40, 80:
        taken, objective = timed(lambda intervals=intervals: with_rockit(problem, intervals))
        error = abs(objective - found.objective)
        print(
            f"rockit, {intervals} intervals: {taken:.0f} s, {taken / seconds:.0f} times as long, "
            f"off by {error:.0e}",
            flush=True,
        )
        if error < 1e-5:
            break


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the SNAP files")
    parser.add_argument("--network", default="Facebook", choices=list(SOURCES))
    parser.add_argument("--nodes", type=int, help="take a breadth-first sample")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--beta", type=float)
    parser.add_argument("--rockit", action="store_true")
    arguments = parser.parse_args()
    plain = snap(arguments.folder, arguments.network, arguments.nodes, arguments.beta)
    if arguments.rockit:
        against_rockit(outbreak(plain)[1])
        return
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
