"""The plain equations on SciPy's integrator. Nothing numerical here comes from the package."""

from itertools import pairwise

import numpy as np
from scipy.integrate import quad_vec, solve_ivp


def _at(rate, t):
    return rate(t) if callable(rate) else rate


def final_states(problem, control, seeds, breaks=()):
    """Return S, I and R of every node at the deadline, for a built-in model."""
    A, group = problem.network.adjacency, problem.groups.index
    name, rates = type(problem.model).__name__, problem.model.parameters
    effect = np.broadcast_to(problem.control_effect, len(problem.groups))

    def slope(t, y, last):
        t = min(t, last)  # at a break, the control from before it
        s, i, r = y.reshape(3, -1)
        beta, gamma, xi, alone = (
            _at(rates.get(key, 0), t) for key in ("beta", "gamma", "xi", "spontaneous")
        )
        hearing = s * (beta * (A @ i) + alone + (effect * control(t))[group])
        stopping = gamma * i * (A.T @ (i + r) if name == "MakiThompson" else 1)
        if name == "SIS":
            return np.concatenate([stopping - hearing, hearing - stopping, 0 * r])
        return np.concatenate([xi * r - hearing, hearing - stopping, stopping - xi * r])

    x = np.asarray(seeds, dtype=float)[group]
    y, times = np.concatenate([1 - x, x, 0 * x]), [0, *breaks, problem.horizon]
    for span in pairwise(times):
        last = np.nextafter(span[1], 0)
        y = solve_ivp(slope, span, y, "DOP853", rtol=1e-11, atol=1e-13, args=[last]).y[:, -1]
    return y.reshape(3, -1)


def reach(problem, control, seeds, breaks=()):
    _, i, r = final_states(problem, control, seeds, breaks)
    heard = i + r if type(problem.model).__name__ in ("SIR", "MakiThompson") else i
    weights = problem.weights and [problem.weights[node] for node in problem.network.nodes]
    return np.average(heard, weights=weights)


def cost(problem, control, per_head=None, breaks=()):
    """Integrate ``per_head(u)``, by default the problem's quadratic cost."""
    per_head = per_head or (lambda u: problem.cost.b * u**2)

    def rate(t):
        return problem.groups.fractions @ per_head(control(t))

    return quad_vec(rate, 0, problem.horizon, epsabs=1e-30, epsrel=1e-11, points=breaks)[0]


def objective(solution, per_head=None):
    """Return what a solution's plan achieves. Its control may jump at the times of its mesh."""
    problem, control = solution.problem, solution.control
    breaks = np.union1d(solution.mesh[1:-1], solution.plan.control.corners)
    spent = cost(problem, control, per_head, breaks) if problem.budget is None else 0
    return reach(problem, control, solution.seeds, breaks) - spent
