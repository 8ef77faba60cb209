"""Pontryagin's conditions for SI, and one sweep, in the symbols of the paper and the theory page.

``method="plain"`` runs this code. `netcampaign.dynamics.equations` holds its tuned twin, in
hazard coordinates, and the equations of the other models.
"""

from __future__ import annotations

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise, merge_times
from netcampaign.meanfield.optimality import maximiser
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.costs import Quadratic
from netcampaign.problem.data import ProblemData
from pmp.stepping import integrate


def cover(data: ProblemData) -> bool:
    """Say whether a problem is of the paper's kind: SI, one network, one control, one deadline."""
    control = data.channels[0].control
    single = len(data.channels) == 1 and control.audience is None and control.groups is None
    simple = len(data.flows.layers) == len(data.flows.actions) == 1 and data.state_value is None
    return data.flows.is_si and single and simple


def sweep(
    data: ProblemData, control: ControlCurve, x: Array, tol: float
) -> tuple[float, Piecewise]:
    """Return the reach of a plan, and each group's switching function over time."""
    A, m, w = data.network.adjacency, data.groups.index, data.final_weights

    def rates(t: float) -> tuple[float, Array]:
        beta, spontaneous = data.flows.si_rates(t)
        return beta, (data.effect * control.at(t))[m] + spontaneous

    def state_equation(t: float, i: Array) -> Array:
        beta, u = rates(t)
        s = 1 - i
        return s * (beta * (A @ i) + u)

    def costate_equation(t: float, lam: Array) -> Array:
        beta, u = rates(t)
        i = states.at(t)
        s = 1 - i
        return lam * (beta * (A @ i) + u) - beta * (A.T @ (lam * s))

    def switching(t: float) -> Array:
        lam, s = costates.at(t), 1 - states.at(t)
        return data.effect * np.bincount(m, lam * s)

    stops = merge_times(data.horizon, data.breaks, control.corners)
    states = integrate(state_equation, 1 - data.seeding.unseeded(x), stops, tol)  # from i(0) = x
    costates = integrate(costate_equation, w, stops[::-1], tol)  # back from lambda(T) = w
    values = np.array([[switching(t) for t in times] for times in costates.times])
    return float(w @ states.at(data.horizon)), costates.with_values(values)


def control_law(data: ProblemData, switching: Piecewise) -> ControlCurve:
    """Return the control that maximises the Hamiltonian: ``mu g'(u) = switching``."""
    spending = data.spending
    quadratic = all(isinstance(channel.control.cost, Quadratic) for channel in data.channels)
    if quadratic and data.budget is None and data.periods is None and not data.conditions:
        b_p = spending.rate(np.ones(len(data.effect)))  # g(u) = b p u**2
        u = switching.values / (2 * b_p)
        return ControlCurve(switching.with_values(u), spending)  # which clips u to its bounds
    # Another cost has another inverse. A budget sets the price mu, and a cap adds to it.
    control, _mu = maximiser(data, switching)
    return control
