"""The random process on a tiny network, exactly: one equation per configuration of all nodes."""

import functools
import itertools
import math

import numpy as np
from scipy.integrate import solve_ivp

import netcampaign as nc
from netcampaign.plan.answer import Plan
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.trajectory import Trajectory
from netcampaign.problem.problem import terms_of

# Entry [a, b] is the strength with which a informs b.
LINKS = np.array(
    [
        [0, 2.0, 0.3, 0, 0],
        [0, 0, 1.5, 0, 0.6],
        [0.4, 0, 0, 2.5, 0],
        [0, 0.2, 0, 0, 0.1],
        [0.9, 0, 0.7, 0, 0],
    ]
)


def tiny(model=None, links=LINKS, **settings):
    network = nc.Network(links, weighted=not np.isin(links, [0, 1]).all())
    groups = nc.Groups(network, {v: int(v % 5 in (2, 4)) for v in network.nodes})
    usual = {"control_effect": [0.5, 2], "weights": 1.0 + np.arange(len(links)), "horizon": 1.2}
    settings = {"cost": nc.Quadratic(1), **usual, **settings}
    return nc.Problem(network, groups, model or nc.SI(0.5), **settings)


def holding(problem, breaks, levels):
    """A Solution with the problem's own seeds and a control in steps."""
    terms = terms_of(problem)
    plan = Plan(ControlCurve.stepwise(terms.spending, breaks, levels), terms.seeding.default())
    return nc.Solution(
        problem=problem,
        objective=np.nan,
        reach=np.nan,
        cost=plan.control.cost,
        converged=True,
        message="",
        method="given",
        mesh=np.array(breaks),
        plan=plan,
        trajectory=Trajectory(terms, plan.seeds, ()),
    )


class Exact:
    """The master equation of a problem whose nodes are 0, 1, 2 and so on."""

    def __init__(self, problem):
        self.problem, model, n = problem, problem.model, problem.network.n_nodes
        self.states = np.array(list(itertools.product(range(len(model.states)), repeat=n)))
        moves = [self._moves(step) for step in model.transitions]
        named = {step.name: step for step in model.transitions}
        for channel in terms_of(problem).channels:
            control = channel.control
            on = [(named[name], gain) for name, gain in (control.on or {}).items()]
            for m, effect in enumerate(channel.effect):
                side = {"senders" if control.sender else "receivers": channel.index == m}
                steps = on or [(nc.Transition(*model.control, 0), 1)]
                moves.append(sum(effect * gain * self._moves(s, **side) for s, gain in steps))
        self.moves = np.array(moves)
        self.reached = self.inside(model.reached)

    def inside(self, states):
        """Whether each node is in one of these states, in each configuration."""
        return np.isin(self.states, [self.problem.model.states.index(s) for s in states])

    def _moves(self, step, senders=1, receivers=1):
        """The generator of one transition at rate 1."""
        size, names = len(self.states), self.problem.model.states
        over = self.problem.network if step.over is None else step.over
        if isinstance(over, nc.Groups):
            links = (over.index[:, None] == over.index) - np.eye(len(over.index))
            links /= np.maximum(links.sum(axis=1, keepdims=True), 1)
        else:
            links = over.adjacency.toarray()
        rates = (
            (self.inside(step.by) * senders) @ links.T if step.by else np.ones(self.states.shape)
        )
        rates = rates * receivers
        source, target = names.index(step.source), names.index(step.target)
        matrix = np.zeros((size, size))
        for k, j in zip(*np.nonzero(self.states == source), strict=True):
            new = k + (target - source) * len(names) ** (self.states.shape[1] - 1 - j)
            matrix[new, k] += rates[k, j]
        return matrix - np.diag(matrix.sum(axis=0))

    def start(self, seeds):
        """The chance of each configuration, with these nodes invited if they are open."""
        initial = terms_of(self.problem).seeding.initial
        p = np.zeros((len(self.problem.model.states), self.states.shape[1]))
        p[0] = 1
        p = p if initial is None else initial.copy()
        for j in seeds:
            accepts = getattr(self.problem.seeds, "acceptance", 1)
            accepts = accepts.get(j, 1) if hasattr(accepts, "get") else accepts
            p[:2, j] = (1 - accepts) * p[0, j], accepts * p[0, j] + p[1, j]
        return functools.reduce(np.kron, p.T)

    def start_of(self, solution):
        """The same for a solution. Shares are a number of nodes, rounded at random."""
        seeding, index = solution.terms.seeding, self.problem.groups.index
        if seeding.named is not None:
            return self.start(seeding.named)
        draws = []
        for m, x in enumerate(solution.plan.seeds):
            pool = np.flatnonzero((index == m) & (seeding.open > 0))
            chances = np.maximum(1 - abs(np.arange(len(pool) + 1) - x * len(pool)), 0)
            draws.append(
                [
                    (chances[k] / math.comb(len(pool), k), some)
                    for k in np.flatnonzero(chances)
                    for some in itertools.combinations(pool, k)
                ]
            )
        return sum(
            math.prod(chance for chance, _ in draw) * self.start(sum((s for _, s in draw), ()))
            for draw in itertools.product(*draws)
        )

    def chances(self, solution, until=None):
        """The chance of each configuration under a solution."""
        steps = self.problem.model.transitions

        def slope(t, p):
            rates = [s.rate(t) if callable(s.rate) else s.rate for s in steps]
            return np.append(rates, solution.plan.control.at(t)) @ (self.moves @ p)

        span = 0, until or self.problem.horizon
        return solve_ivp(slope, span, self.start_of(solution), rtol=1e-8, atol=1e-9).y[:, -1]

    def informed(self, solution, until=None):
        return self.chances(solution, until) @ self.reached

    def reach(self, solution):
        return self.informed(solution) @ terms_of(self.problem).weights

    def value(self, solution):
        """The expected value, with the running part by Gauss's rule."""
        problem, (x, w) = self.problem, np.polynomial.legendre.leggauss(12)
        weights, running = terms_of(problem).weights, problem.state_value or {}
        earns = sum(v * self.inside([s]) @ weights for s, v in running.items())
        rates = [self.chances(solution, t) @ earns for t in (x + 1) * problem.horizon / 2]
        return problem.reach_value * self.reach(solution) + w @ rates * problem.horizon / 2

    def informed_by_steps(self, start, levels):
        """Each node's chance under constant rates, and controls that are held for equal periods."""
        rates, width = [s.rate for s in self.problem.model.transitions], self.problem.horizon
        for u in levels:
            matrix = np.tensordot(np.append(rates, u), self.moves, 1) * width / len(levels)
            term = start
            for order in range(1, 30):
                term = matrix @ term / order
                start = start + term
        return start @ self.reached

    def optimum(self, start):
        """The best objective of a problem with `steps`, by SLSQP; -inf if that finds no plan."""
        from scipy.optimize import minimize

        problem, terms = self.problem, terms_of(self.problem)
        shape, index = (problem.steps, len(problem.groups)), problem.groups.index
        informed = functools.cache(lambda u: self.informed_by_steps(start, np.reshape(u, shape)))

        def rates(u):
            return terms.spending.rate(u.reshape(shape)).sum(axis=1)

        def reach(u):
            return informed(tuple(u)) @ terms.final_weights

        def cost(u):
            return rates(u).mean() * problem.horizon

        def means(u):
            return np.bincount(index, informed(tuple(u))) / problem.groups.sizes

        limits = [
            (problem.budget, lambda u: problem.budget - cost(u)),
            (problem.target, lambda u: reach(u) - problem.target),
            (problem.max_spending_rate, lambda u: problem.max_spending_rate - rates(u)),
            (problem.min_reach, lambda u: means(u) - terms.conditions.floors),
        ]
        found = minimize(
            lambda u: -terms.objective(reach(u), cost(u)),
            np.full(math.prod(shape), 0.1),
            method="SLSQP",
            bounds=[(0, min(most, 5)) for most in np.tile(terms.spending.upper, shape[0])],
            constraints=[{"type": "ineq", "fun": f} for given, f in limits if given is not None],
            tol=1e-7,
        )
        return -found.fun if found.success else -np.inf

    def best(self, sets):
        """The best objective over these sets of seeds."""
        return max(self.optimum(self.start(seeds)) for seeds in sets)
