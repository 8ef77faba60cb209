"""Ordinary problems of epidemic and campaign control, with optima from outside solvers.

`SMALL` and `LARGE` map a name to a builder, the best objective, and that value's relative accuracy.
A builder in `LARGE` takes the network, which for those values is SNAP's Facebook.
"""

import casadi as ca
import networkx as nx
import numpy as np
from scipy.sparse.linalg import eigsh

import netcampaign as nc
import transcribe
from netcampaign import Transition

PAIR, KARATE = nc.Network(nx.path_graph(2)), nc.Network(nx.Graph(nx.karate_club_graph().edges))


def by_degree(network, count):
    """Equal groups by degree, with ties in the order of the labels."""
    order = np.lexsort((np.array(network.nodes, int), network.adjacency.sum(axis=1)))
    members = {network.nodes[j]: k * count // len(order) for k, j in enumerate(order)}
    return nc.Groups(network, members)


def sir(network, controls, *, beta=0.5, gamma=0.25, start=0.01, horizon=100, groups=1, **more):
    """SIR with vaccination, whose reach is the share that is never infected."""
    moves = [
        Transition("S", "I", beta, by="I", name="beta"),
        Transition("I", "R", gamma, name="gamma"),
        Transition("S", "V", 0, name="shot"),
    ]
    model = nc.Model(list("SIRV"), moves, reached=["S", "V"])
    more = {"seed_fraction": 0, "initial": {"I": np.full(network.n_nodes, start)}} | more
    return nc.Problem(
        network, by_degree(network, groups), model, controls=controls, horizon=horizon, **more
    )


def distancing(cost, beta=0.5, most=0.5, **more):
    return {"distancing": nc.Control(cost, on={"beta": -beta}, max_control=most, **more)}


def shots(cost, most=0.05):
    return {"shots": nc.Control(cost, on={"shot": 1}, max_control=most)}


def doses(model):
    groups = model.problem.groups
    open_shares = [model.share("S", group=name) for name in groups.names]
    return sum(p * model.u[m] * open_shares[m] for m, p in enumerate(groups.fractions))


def with_stock(problem, stock):
    model = transcribe.to_casadi(problem)
    model.subject_to(model.integral(doses(model)) <= stock)
    model.maximize(model.reach)
    return model


def with_supply(problem, supply):
    model = transcribe.to_casadi(problem)
    model.subject_to(doses(model) <= supply)
    return model


def flatten(cost, beds=0.1, beta=0.5, most=0.5, **more):
    controls = distancing(cost, beta, most)
    return sir(PAIR, controls, beta=beta, reach_value=0, max_share={"I": beds}, **more)


def small_outbreak():
    moves = [
        Transition("S", "E", 0.727, by="I", name="beta"),
        Transition("E", "I", 0.3),
        Transition("I", "R", 0.303),
    ]
    return nc.Problem(
        PAIR,
        by_degree(PAIR, 1),
        nc.Model(list("SEIR"), moves),
        controls=distancing(nc.Quadratic(1), 0.727, 0.8),
        horizon=200,
        seed_fraction=0,
        initial={"E": np.full(2, 1e-5)},
        reach_value=0,
        max_share={"I": 0.02},
    )


def growing_population():
    """SEIR with births, in shares of a population of 1165 exp(0.025 t), and 125 doses a year."""
    moves = [
        Transition("S", "E", lambda t: 1.165 * np.exp(0.025 * t), by="I"),
        Transition("E", "I", 0.5),
        Transition("I", "R", 0.1),
        Transition("I", "D", 0.2),
        *(Transition(state, "S", 0.525) for state in "EIR"),
    ]
    people = {"E": 100, "I": 50, "R": 15}
    problem = nc.Problem(
        PAIR,
        by_degree(PAIR, 1),
        nc.Model(list("SEIRD"), moves, control=("S", "R")),
        nc.Quadratic(1),
        horizon=20,
        max_control=0.9,
        seed_fraction=0,
        initial={state: np.full(2, count / 1165) for state, count in people.items()},
        reach_value=0,
        state_value={"I": lambda t: -116.5 * np.exp(0.025 * t)},
    )
    model = transcribe.to_casadi(problem)
    model.subject_to(model.u * model.share("S") * 1165 * ca.exp(0.025 * model.t) <= 125)
    return model


def per_node(model, **more):
    groups = nc.Groups(KARATE, {j: j for j in KARATE.nodes})
    return nc.Problem(KARATE, groups, model, seed_fraction=0, **more)


def ads_per_node():
    limits = {"max_control": 1, "max_spending_rate": 0.5, "budget": 1.5}
    return per_node(nc.SI(0.3), cost=nc.Linear(34), horizon=3, steps=3, **limits)


def cures_per_node():
    cure = nc.Control(nc.Linear(34), on={"gamma": 1}, max_control=3)
    value = {"reach_value": 0, "state_value": {"I": -1}, "initial": {"I": np.full(34, 0.1)}}
    return per_node(
        nc.SIS(0.3, 0.5), horizon=10, steps=1, budget=200, controls={"cure": cure}, **value
    )


def critical_beta(network, gamma=0.25):
    """The rate of contact at which the reproduction number is 1."""
    return gamma / eigsh(network.adjacency.astype(float), 1, which="LA")[0][0]


def outbreak(kind, network, groups=3, r0=2.5, beds=0.015):
    """An outbreak of 100 days with this reproduction number."""
    beta, limit = r0 * critical_beta(network), {"max_share": {"I": beds}}
    two = distancing(nc.Quadratic(0.02), beta, 0.9) | shots(nc.Quadratic(20), 0.2)
    controls, more = {
        "flatten": (distancing(nc.Linear(1), beta), {"reach_value": 0, **limit}),
        "lockdown": (distancing(nc.Linear(1), beta), {"budget": 10}),
        "stock": (shots(nc.Linear(1)), {}),
        "two": (two, limit),
    }[kind]
    problem = sir(network, controls, beta=beta, groups=groups, **more)
    return with_stock(problem, 0.3) if kind == "stock" else problem


def flat_fee(network, groups, fee, beta=0.035):
    groups = by_degree(network, groups)
    return nc.Problem(
        network, groups, nc.SI(beta), nc.Linear(fee), max_control=0.1, seeds="uniform"
    )


def one_in_a_million():
    return flatten(nc.Linear(1), 0.10150774, 0.21, 1, gamma=0.07, start=1e-6, horizon=300)


SMALL = {
    "lockdown": (lambda: sir(PAIR, distancing(nc.Linear(1)), budget=10), 0.39509748, 1e-8),
    "flatten": (lambda: flatten(nc.Linear(1)), -2.3380631, 1e-7),
    "flatten-quadratic": (lambda: flatten(nc.Quadratic(1)), -0.461093, 3e-6),
    "flatten-from-one-in-a-million": (one_in_a_million, -28, 1e-6),
    "small-outbreak": (small_outbreak, -11.972595, 1e-5),
    "stock": (lambda: with_stock(sir(PAIR, shots(nc.Linear(1))), 0.3), 0.61609927, 1e-8),
    "supply": (
        lambda: with_supply(sir(PAIR, shots(nc.Linear(0.3)), horizon=60), 0.015),
        0.4140005,
        3e-6,
    ),
    "growing-population": (growing_population, -33.6662, 1e-5),
    "ads-per-node": (ads_per_node, 0.672341, 2e-6),
    "cures-per-node": (cures_per_node, -1.604033, 1e-5),
}
LARGE = {
    "flatten": (lambda network: outbreak("flatten", network), -1.2923, 5e-4),
    "lockdown": (lambda network: outbreak("lockdown", network), 0.9182868, 1e-6),
    "stock": (lambda network: outbreak("stock", network), 0.9498341, 1e-6),
    "two": (lambda network: outbreak("two", network), 0.8867592, 1e-6),
    "fee-30": (lambda network: flat_fee(network, 30, 1), 0.198071, 1e-5),
    "fee-100": (lambda network: flat_fee(network, 100, 2), 0.165254, 3e-5),
}


def solve(problem, **options):
    if isinstance(problem, nc.Problem):
        return transcribe.solve(problem, **options)
    return transcribe.solve_casadi(problem, **options)


def relative(seed, most_nodes=300):
    """A problem like those above, with other numbers, networks, groups and seeds."""
    rng = np.random.default_rng(seed)
    size = int(np.exp(rng.uniform(np.log(6), np.log(most_nodes))))
    if rng.random() < 0.5:
        network = nc.Network(nx.barabasi_albert_graph(size, 2, seed=seed))
    else:
        network = nc.Network(nx.connected_watts_strogatz_graph(size, 4, 0.3, seed=seed))
    groups, kind = min(int(rng.choice([1, 2, 3, 6])), size), seed % 6
    cost = (
        nc.Linear(rng.uniform(0.3, 2)) if rng.random() < 0.6 else nc.Quadratic(rng.uniform(0.5, 5))
    )
    more = {"steps": int(rng.integers(4, 13))} if rng.random() < 0.25 else {}
    if kind == 5:
        seeds = ["uniform", "optimal", nc.Named([0, 1])][rng.integers(3)]
        model = nc.SI(rng.uniform(3, 12) * critical_beta(network))
        limits = {"max_control": rng.uniform(0.1, 1), "seed_fraction": 0.05}
        return nc.Problem(
            network, by_degree(network, groups), model, cost, seeds=seeds, **limits, **more
        )

    r0, start = rng.uniform(1.8, 3.5), 10 ** rng.uniform(-5, -2)
    beta = r0 * critical_beta(network)
    more |= {"beta": beta, "groups": groups, "start": start, "horizon": rng.uniform(60, 150)}
    apart, beds = distancing(cost, beta, 0.8), {"I": rng.uniform(0.015, 0.06)}
    if kind == 0:
        return sir(network, apart, reach_value=0, max_share=beds, **more)
    if kind == 1:
        return sir(network, apart, budget=rng.uniform(2, 10), **more)
    if kind == 2:
        return with_stock(sir(network, shots(cost), **more), rng.uniform(0.1, 0.4))
    if kind == 3:
        return with_supply(sir(network, shots(nc.Linear(0.2)), **more), rng.uniform(0.005, 0.02))
    both = distancing(nc.Quadratic(0.02), beta, 0.9) | shots(nc.Quadratic(20), 0.2)
    return sir(network, both, max_share=beds, **more)
