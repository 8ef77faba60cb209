"""Pontryagin's conditions for SI, and one sweep, in the symbols of the paper and the theory page.

``method="plain"`` runs this code. `netcampaign.dynamics.equations` holds its tuned twin, in
hazard coordinates, and the equations of the other models.
"""

from __future__ import annotations

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise, merge_times
from netcampaign.meanfield.optimality import maximiser
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from pmp.stepping import integrate


def cover(terms: ProblemData) -> bool:
    """Say whether a problem is of the paper's kind: SI, one network, one control, one deadline."""
    control = terms.channels[0].control
    single = len(terms.channels) == 1 and control.audience is None and control.groups is None
    simple = len(terms.flows.layers) == len(terms.flows.actions) == 1 and terms.state_value is None
    return terms.flows.is_si and single and simple


def sweep(
    terms: ProblemData, control: ControlCurve, x: Array, tol: float
) -> tuple[float, Piecewise]:
    """Return the reach of a plan, and each group's switching function over time."""
    A, m, w = terms.network.adjacency, terms.groups.index, terms.final_weights

    def rates(t: float) -> tuple[float, Array]:
        beta, spontaneous = terms.flows.si_rates(t)
        return beta, (terms.effect * control.at(t))[m] + spontaneous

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
        return terms.effect * np.bincount(m, lam * s)

    stops = merge_times(terms.horizon, terms.breaks, control.corners)
    states = integrate(state_equation, 1 - terms.seeding.unseeded(x), stops, tol)  # from i(0) = x
    costates = integrate(costate_equation, w, stops[::-1], tol)  # back from lambda(T) = w
    values = np.array([[switching(t) for t in times] for times in costates.times])
    return float(w @ states.at(terms.horizon)), costates.with_values(values)


def control_law(terms: ProblemData, switching: Piecewise) -> ControlCurve:
    """Return the u with ``mu g'(u) = switching``, within its bounds.

    The price mu is 1, or what makes u spend a budget. A cap adds to it while it binds.
    """
    u, _mu = maximiser(terms, switching)
    return u
