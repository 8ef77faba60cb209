"""Published problems, from their printed equations, with optima from outside solvers.

`PROBLEMS` maps a name to a builder, the best objective, and that value's relative accuracy.
"""

import numpy as np
import ordinary

import netcampaign as nc
import transcribe

ONE = nc.Populations(1)
AGES = nc.Populations(
    {"young": 2.5e6, "adult": 5e6, "old": 2.5e6}, contacts=[[9, 3, 0.5], [1.5, 7, 1], [0.5, 2, 3]]
)


def saturating():
    def rates(x, u, t, p):
        near = nc.neighbours(x.I)
        new = 0.4 * (1 - u.apart) ** 2 * x.S * near / (1 + 2 * near)
        return {"S": 0.05 * (1 - x.S) - new - u.shots * x.S, "I": new - p.gamma * x.I}

    def value(x, u, t, p):
        return -np.exp(-0.05 * t) * (x.I + 0.5 * u.apart**2 + u.shots**2 + 0.2 * u.shots * x.S)

    gamma = {j: 0.3 + 0.1 * (j % 3) for j in range(34)}
    model = nc.Equations(rates, states=["S", "I"], parameters={"gamma": gamma}, value=value)
    halves = nc.Groups(ordinary.KARATE, {j: j % 2 for j in range(34)})
    controls = {
        "apart": nc.Control(groups=halves, max_control=0.8),
        "shots": nc.Control(max_control=0.5),
    }
    return nc.Problem(
        ordinary.KARATE, model=model, horizon=10, initial={"S": 0.95, "I": 0.05}, controls=controls
    )


def hiv():
    def rates(x, u, t, p):
        T, infected, V = x
        new = 2.4e-5 * (1 - u.drug) * T * V
        supply = 10 / (1 + V) - 0.02 * T + 0.03 * T * (1 - (T + infected) / 1500)
        return {"T": supply - new, "I": new - 0.5 * infected, "V": 150 * infected - 4.4 * V}

    model = nc.Equations(rates, ["T", "I", "V"], value=lambda x, u, t, p: 0.05 * x.T - u.drug**2)
    return nc.Problem(
        ONE, model=model, horizon=20, initial={"T": 800, "I": 0.04, "V": 1.5}, max_control=1
    )


def sethi():
    model = nc.Equations(
        lambda x, u, t, p: {"x": u.ads * np.sqrt(1 - x.x) - 0.5 * x.x},
        ["x"],
        value=lambda x, u, t, p: np.exp(-0.1 * t) * (2 * x.x - u.ads**2),
    )
    return nc.Problem(
        ONE, model=model, horizon=10, initial={"x": 0.1}, controls={"ads": nc.Control()}
    )


def by_age():
    def rates(x, u, t, p):
        new = 0.04 * x.S * nc.neighbours(x.I)
        return {"S": -new - u.shots * x.S, "E": new - x.E / 3, "I": x.E / 3 - x.I / 5}

    fatality = {"f": [1e-4, 2e-3, 5e-2]}
    model = nc.Equations(
        rates, list("SEI"), parameters=fatality, value=lambda x, u, t, p: -200 * p.f * x.I
    )
    shots = {"shots": nc.Control(nc.Quadratic(100), max_control=0.05)}
    return nc.Problem(
        AGES, model=model, horizon=120, initial={"S": 0.999, "I": 0.001}, controls=shots
    )


def outbreak(
    cost, beta=0.5, gamma=0.25, start=0.01, horizon=100, most=0.5, max_change=None, **more
):
    controls = ordinary.distancing(cost, beta, most, max_change=max_change)
    more |= {"horizon": horizon, "initial": {"I": start}, "reach_value": 0}
    return nc.Problem(ONE, model=nc.SIR(beta, gamma), controls=controls, **more)


def with_peak(problem, weight, of_cost):
    model = transcribe.to_casadi(problem)
    peak = model.variable("peak", lower=0, upper=1)
    model.subject_to(model.share("I") <= peak)
    model.minimize(of_cost * model.cost + weight * peak)
    return model


def least_peak():
    return with_peak(outbreak(nc.Linear(1), 0.21, 0.07, 1e-6, 300, 1, budget=28), 1, 0)


def shortest():
    problem = nc.Problem(
        ONE, model=nc.SI(0.4), cost=nc.Quadratic(5), horizon=10, initial={"I": 0.01}
    )
    model = transcribe.to_casadi(problem)
    T = model.free_horizon(1, 40)
    model.subject_to(model.final(model.share("I")) >= 0.9)
    model.minimize(model.cost + 0.03 * T)
    return model


PROBLEMS = {
    "saturating": (saturating, -0.809852, 1e-5),
    "hiv": (hiv, 823.13913, 1e-7),
    "sethi": (sethi, 5.3269473737, 1e-9),
    "by-age": (by_age, -1.435135, 1e-6),
    "gradual": (
        lambda: outbreak(nc.Quadratic(1), max_change=0.01, max_share={"I": 0.1}),
        -0.590546,
        1e-4,
    ),
    "priced-peak": (lambda: with_peak(outbreak(nc.Quadratic(1)), 20, 1), -2.459487, 1e-4),
    "least-peak": (least_peak, -0.10150774, 1e-4),
    "shortest": (shortest, -0.3585032, 1e-6),
}
