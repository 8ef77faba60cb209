"""SI under a plan, integrated by SciPy in the variables i, with nothing of the package's."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp


def informed_at_the_end(problem, control, seeds, corners=()):
    """Return each node's chance of being informed at the deadline."""
    A, group, beta = problem.network.adjacency, problem.groups.index, problem.model.beta
    i = np.asarray(seeds)[group]
    for a, b in pairwise(np.unique([0, *corners, problem.horizon])):

        def rate(t, i, a=a, b=b):
            inside = min(max(t, a + 1e-9), b - 1e-9)
            return (1 - i) * (beta * (A @ i) + control(inside)[group])

        i = solve_ivp(rate, (a, b), i, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    return i


def carried_out(solution):
    """The same for a solution's own plan."""
    corners = solution.plan.control.corners
    return informed_at_the_end(solution.problem, solution.control, solution.seeds, corners)


def spending_rate(solution, times):
    """Return the rate of a Quadratic or a Linear cost at these times."""
    cost, u = solution.problem.cost, solution.control(times)
    per_head = cost.a * u if hasattr(cost, "a") else cost.b * u**2
    return per_head @ solution.problem.groups.fractions
