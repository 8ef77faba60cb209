"""Observe an outbreak every ten days and plan again, while it spreads faster than the model says.

The real outbreak passes the limit. The limit then gives way, with a warning, and the loop goes on.
"""

import warnings

from scipy.integrate import solve_ivp

import netcampaign as nc
import transcribe

BETA, REAL_BETA, GAMMA, BEDS, DAYS = 0.5, 0.54, 0.25, 0.1, 10

problem = nc.Problem(
    nc.Populations(1),
    model=nc.SIR(BETA, GAMMA),
    horizon=50,
    initial={"I": 0.01},
    controls={"apart": nc.Control(nc.Quadratic(1), on={"beta": -BETA}, max_control=0.7)},
    reach_value=0,
    max_share={"I": BEDS},
)


def real_outbreak(t, shares, plan):
    infected, recovered = shares
    new = REAL_BETA * (1 - plan.control(t)[0]) * (1 - infected - recovered) * infected
    return [new - GAMMA * infected, GAMMA * infected]


shares = [0.01, 0.0]
for day in range(0, 40, DAYS):
    plan = transcribe.solve(problem)
    shares = solve_ivp(real_outbreak, (0, DAYS), shares, args=[plan], rtol=1e-8).y[:, -1]
    with warnings.catch_warnings(record=True, action="always") as caught:
        problem = plan.replan(DAYS, {"I": shares[0], "R": shares[1]})
    state = "the limit gives way" if caught else "within the limit"
    print(f"day {day + DAYS}: {shares[0]:.1%} infected, {state}")
