"""Time `transcribe.solve` beside rockit, plain Pyomo.DAE and the paper's method.

    pip install rockit-meco
    python benchmarks/peers.py FOLDER [--only rockit pyomo paper paper-warm]

Every time counts from the adjacency matrix to the answer. Each peer runs at the loosest of its
settings that brings the objective within 1e-6, and only that run is timed.
"""

import argparse
import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import casadi as ca
import numpy as np
from measuring import median_seconds, require_accuracy, snap, timed
from scipy import sparse
from scipy.integrate import simpson, solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

import pmp
import transcribe

B, SEEDS = 25, 0.01
IPOPT = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-8}}


def with_rockit(A, group, p, beta, intervals, degree):
    from rockit import DirectCollocation, Ocp

    ocp, spread = Ocp(T=1), ca.DM(sparse.csc_matrix(beta * A))
    member = ca.sparsify(ca.DM(np.eye(len(p))[group]))
    i, u, x = ocp.state(len(group)), ocp.control(len(p), order=degree - 1), ocp.variable(len(p))
    ocp.set_der(i, (1 - i) * (spread @ i + member @ u))
    ocp.subject_to(ocp.at_t0(i) == member @ x)
    ocp.subject_to(ca.dot(p, x) == SEEDS)
    ocp.subject_to(0 <= (x <= 1))  # noqa: SIM300
    ocp.subject_to(u >= 0)
    ocp.add_objective(ocp.integral(B * ca.dot(p, u**2)) - ocp.at_tf(ca.sum1(i)) / len(group))
    ocp.set_initial(x, np.full(len(p), SEEDS))
    ocp.method(DirectCollocation(N=intervals, degree=degree, scheme="legendre"))
    ocp.solver("ipopt", IPOPT)
    return -float(ocp.solve().value(ocp.objective))


def with_pyomo(A, group, p, beta, intervals, degree):
    import pyomo.environ as pyo
    from pyomo import dae

    m, nodes, groups = pyo.ConcreteModel(), range(len(group)), range(len(p))
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.i, m.cost = pyo.Var(nodes, m.t, initialize=SEEDS), pyo.Var(m.t, initialize=0)
    m.u, m.x = pyo.Var(groups, m.t, bounds=(0, None)), pyo.Var(groups, bounds=(0, 1))
    m.di, m.dcost = dae.DerivativeVar(m.i), dae.DerivativeVar(m.cost)

    @m.Constraint(nodes, m.t)
    def spread(m, j, t):
        heard = sum(m.i[k, t] for k in A.indices[A.indptr[j] : A.indptr[j + 1]].tolist())
        rate = (1 - m.i[j, t]) * (beta * heard + m.u[group[j], t])
        return m.di[j, t] == rate if t else m.i[j, 0] == m.x[group[j]]

    @m.Constraint(m.t)
    def spending(m, t):
        return m.dcost[t] == B * sum(p[g] * m.u[g, t] ** 2 for g in groups) if t else m.cost[0] == 0

    m.simplex = pyo.Constraint(expr=sum(p[g] * m.x[g] for g in groups) == SEEDS)
    m.loss = pyo.Objective(expr=m.cost[1] - sum(m.i[j, 1] for j in nodes) / len(group))
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=intervals, ncp=degree)
    nl = ca.NlpBuilder()  # pip brings no ipopt executable, so CasADi's IPOPT reads the file
    with tempfile.TemporaryDirectory() as folder:
        m.write(f"{folder}/model.nl")
        nl.import_nl(f"{folder}/model.nl")
    nlp = {"x": ca.vertcat(*nl.x), "f": nl.f, "g": ca.vertcat(*nl.g)}
    solver = ca.nlpsol("nlp", "ipopt", nlp, {**IPOPT, "expand": True})
    return -float(solver(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)["f"])


def as_in_the_paper(A, group, p, beta, rtol, change, *, restart=True):
    """Algorithm 1 on `solve_ivp` for given seeds, inside SLSQP with finite differences.

    Without `restart`, each sweep starts from the control for the last seeds instead of from 0.
    """
    n, times = len(group), np.linspace(0, 1, 21)
    member, u = sparse.csr_array(np.eye(len(p))[group].T), np.zeros((len(times), len(p)))
    integrate = partial(solve_ivp, rtol=rtol, dense_output=True)

    def states(t, i, control):
        return (1 - i) * (beta * (A @ i) + control(t)[group])

    def costates(t, lam, control, informed):
        i = informed(t)
        return lam * (beta * (A @ i) + control(t)[group]) - beta * (A @ (lam * (1 - i)))

    def loss(x):
        if restart:
            u[:] = 0
        while True:
            control = CubicSpline(times, u)
            i = integrate(states, (0, 1), x[group], args=(control,), atol=rtol / 100).sol
            last, atol = np.full(n, 1 / n), rtol / n
            lam = integrate(costates, (1, 0), last, args=(control, i), atol=atol).sol
            reply = (member @ (lam(times) * (1 - i(times)))).T / (2 * B * p)
            if np.abs(reply - u).max() < change:
                return simpson(B * u**2 @ p, x=times) - i(1).mean()
            u[:] = reply

    simplex = {"type": "eq", "fun": lambda x: p @ x - SEEDS}
    settings = {"bounds": [(0, 1)] * len(p), "constraints": simplex, "tol": 1e-6}
    return -minimize(loss, np.full(len(p), SEEDS), options={"eps": 1e-4}, **settings).fun


MESHES = sorted(product(range(1, 7), [3, 4, 5, 6]), key=np.prod)
TOLERANCES = list(product([1e-3, 1e-4, 1e-5, 1e-6, 1e-7], [1e-3, 1e-4]))
# The peer, its sample and beta, and its settings from the loosest to the tightest.
PEERS = {
    "rockit": (with_rockit, (300, 0.1), MESHES),
    "pyomo": (with_pyomo, (300, 0.1), MESHES),
    "paper": (as_in_the_paper, (), TOLERANCES),
    "paper-warm": (partial(as_in_the_paper, restart=False), (), TOLERANCES),
}


def compare(folder, name):
    peer, sample, ladder = PEERS[name]
    problem = snap(folder, "Facebook", *sample)
    groups, exact = problem.groups, pmp.solve(problem, tol=1e-9).objective
    data = problem.network.adjacency, groups.index, groups.fractions, problem.model.beta
    for settings in ladder:
        seconds, objective = timed(partial(peer, *data, *settings))
        print(
            f"  {name} at {settings}: {seconds:.1f} s, off by {objective - exact:.1e}", flush=True
        )
        if abs(objective - exact) <= 1e-6:
            break
    require_accuracy(name, objective, exact)
    print(f"{name}, {len(groups.index):,} nodes: {seconds:.1f} s")
    for options in ({}, {"tol": 1e-6, "check": False}):
        job = partial(transcribe.solve, problem, **options)
        require_accuracy("transcribe.solve", job().objective, exact)
        (ours,) = median_seconds([job], 25)
        print(f"  transcribe.solve {options}: {ours:.3f} s, {seconds / ours:.0f} times faster")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the SNAP files")
    parser.add_argument("--only", nargs="+", choices=PEERS, default=list(PEERS))
    options = parser.parse_args()
    for chosen in options.only:
        compare(options.folder, chosen)
