"""Every model, cost and campaign option: NLP against sweep, against SciPy, and in its limit."""

import EoN
import networkx as nx
import numpy as np
import plain
import pytest
from cases import karate, lopsided
from scipy.optimize import minimize

import netcampaign as nc
import pmp
import transcribe

TIMES = np.linspace(0, 1, 21)
MODELS = [
    nc.SI(0.4, spontaneous=0.05),
    nc.SIS(0.4, 0.7),
    nc.SIR(0.4, 0.7, spontaneous=0.02),
    nc.SIRS(0.4, 0.7, 0.9),
    nc.MakiThompson(0.6, 0.5),
]
every_model = pytest.mark.parametrize("model", MODELS, ids=repr)


def agreed(problem, per_head=None):
    """Solve in three ways from cold starts, check each plan with SciPy, and return them."""
    answers = [
        transcribe.solve(problem, form="condensed", warm_start=None),
        transcribe.solve(problem, form="full", warm_start=None),
        pmp.solve(problem),
    ]
    for found in answers:
        assert plain.objective(found, per_head) == pytest.approx(found.objective, abs=1e-7)
        assert found.objective == pytest.approx(answers[-1].objective, abs=1e-7)
        if problem.budget is not None:
            breaks = np.union1d(found.mesh[1:-1], found.plan.control.corners)  # only to save time
            spent = plain.cost(problem, found.control, per_head, breaks)
            assert spent == pytest.approx(problem.budget, rel=1e-8)
    return answers


@every_model
@pytest.mark.parametrize("seeds", ["uniform", "optimal"])
@pytest.mark.parametrize("budget", [None, 0.05])
def test_every_model_solves_all_four_problems(model, seeds, budget):
    *nlps, sweep = agreed(lopsided(model=model, seeds=seeds, budget=budget))
    for nlp in nlps:
        assert nlp.control(TIMES) == pytest.approx(sweep.control(TIMES), abs=1e-4)
        assert nlp.costate(TIMES) == pytest.approx(sweep.costate(TIMES), abs=1e-4)
        assert nlp.kkt_residual < 1e-5
    if seeds == "uniform":
        assert {found.upper_bound is None for found in (*nlps, sweep)} == {model != MODELS[0]}


@every_model
def test_no_nudge_of_the_control_improves_an_answer(model, solve):
    """Finite differences on a directed, weighted network, where a missing transpose shows."""
    found = solve(lopsided(model=model))
    problem, rng = found.problem, np.random.default_rng(0)
    for level, tilt in rng.normal(size=(2, 2, 3)):

        def nudged(size, level=level, tilt=tilt):
            def control(t):
                return found.control(t) + size * (level + tilt * t)

            return plain.reach(problem, control, found.seeds) - plain.cost(problem, control)

        assert (nudged(1e-4) - nudged(-1e-4)) / 2e-4 == pytest.approx(0, abs=2e-5)


@pytest.mark.parametrize(
    ("model", "limit"),
    [
        (nc.SIS(0.3, 0), nc.SI(0.3)),
        (nc.SIR(0.3, 1e-12), nc.SI(0.3)),
        (nc.MakiThompson(0.3, 1e-12), nc.SI(0.3)),
        (nc.SIS(0.3, 1e-12, spontaneous=0.1), nc.SI(0.3, spontaneous=0.1)),
        (nc.SI(lambda t: 0.3), nc.SI(0.3)),
    ],
    ids=repr,
)
def test_a_model_has_its_limit(solve, model, limit):
    ours, theirs = solve(lopsided(model=model)), solve(lopsided(model=limit))
    assert ours.objective == pytest.approx(theirs.objective, abs=1e-7)


def test_sirs_tends_to_sis_as_immunity_gets_short():
    sis, near, nearer = (
        nc.evaluate(karate(model=model), 0.1).reach
        for model in (nc.SIS(0.3, 0.7), nc.SIRS(0.3, 0.7, 100), nc.SIRS(0.3, 0.7, 200))
    )
    assert (sis - near) / (sis - nearer) == pytest.approx(2, rel=0.05)


def test_without_control_sis_and_sir_match_eon():
    graph = nx.Graph(nx.karate_club_graph().edges)
    sis, sir = (
        pmp.no_control(karate(model=model(0.4, 0.7), seed_fraction=0.05))
        for model in (nc.SIS, nc.SIR)
    )
    settings = {"nodelist": list(sis.problem.network.nodes), "Y0": np.full(34, 0.05)}
    settings |= {"tmax": 1, "tcount": len(TIMES), "return_full_data": True}
    *_, infected = EoN.SIS_individual_based(graph, 0.4, 0.7, **settings)
    assert sis.informed(TIMES) == pytest.approx(infected.T, abs=1e-6)
    *_, infected, recovered = EoN.SIR_individual_based(graph, 0.4, 0.7, **settings)
    assert sir.state("I", TIMES) == pytest.approx(infected.T, abs=1e-6)
    assert sir.informed(TIMES) == pytest.approx((infected + recovered).T, abs=1e-6)


@pytest.mark.parametrize("model", [nc.SI, lambda beta: nc.SIR(beta, 0.5)], ids=["SI", "SIR"])
def test_interest_that_fades(model):
    agreed(lopsided(model=model(lambda t: 0.8 * np.exp(-2 * t))))


def test_a_beta_that_jumps_gets_a_break_in_the_mesh():
    nlp, *_ = agreed(lopsided(model=nc.SI(lambda t: 0.8 if t < 0.3 else 0.1)))
    assert np.abs(nlp.mesh - 0.3).min() < 1e-6


def test_a_stronger_effect_is_a_cheaper_control(solve):
    effect = np.array([2, 1, 0.5])
    strong, *_ = agreed(lopsided(control_effect=effect))
    cheap = solve(lopsided(cost=nc.Quadratic(4 / effect**2)))
    assert strong.objective == pytest.approx(cheap.objective, abs=1e-7)
    assert effect * strong.control(TIMES) == pytest.approx(cheap.control(TIMES), abs=1e-4)


def test_a_dear_group_loses_its_seeds():
    price = np.array([1, 10.0, 1])
    assert pmp.solve(lopsided()).seeds[1] > 0
    for found in agreed(lopsided(seed_price=price)):
        assert found.seeds[1] == 0
        assert price * found.problem.groups.fractions @ found.seeds == pytest.approx(0.05, rel=1e-8)


def test_one_price_for_all_seeds_is_a_smaller_seed_fraction(solve):
    assert solve(lopsided(seed_price=2)).objective == pytest.approx(
        solve(lopsided(seed_fraction=0.025)).objective, abs=1e-7
    )


@pytest.mark.parametrize("budget", [None, 0.05])
def test_barred_groups_get_nothing(budget):
    for found in agreed(lopsided(max_seeds={1: 0}, max_control={2: 0}, budget=budget)):
        assert found.seeds[1] == 0
        assert not found.control(TIMES)[:, 2].any()
        assert found.resource[2] == 0


def test_all_goes_to_the_only_component_that_counts(solve):
    network = nc.Network(nx.disjoint_union(nx.path_graph(5), nx.complete_graph(5)))
    groups = nc.Groups(network, {node: node // 5 for node in network.nodes})
    weights = {node: 7.0 * (node < 5) for node in network.nodes}
    found = solve(nc.Problem(network, groups, nc.SI(0.5), weights=weights))
    assert found.seeds.tolist() == pytest.approx([0.02, 0], abs=1e-12)
    assert found.control(TIMES)[:, 1].max() < 1e-9
    assert found.reach == pytest.approx(found.informed(1)[:5].mean(), abs=1e-9)


def steeper(u):
    return 2 * u**2 + 9 * np.maximum(u - 0.2, 0) ** 2


def tariff(u):
    return 2 * u**2 + 0.2 * np.maximum(u - 0.1, 0) + np.maximum(u - 0.2, 0)


COSTS = {
    "per group": (nc.Quadratic([1, 4, 9]), lambda u: np.array([1, 4, 9]) * u**2),
    "cubic": (nc.PowerLaw(10, 3), lambda u: 10 * u**3),
    "power 1.5": (nc.PowerLaw(3, 1.5), lambda u: 3 * u**1.5),
    "linear part": (nc.LinearQuadratic(1.0, 2), lambda u: u + 2 * u**2),
    "own": (nc.Cost(lambda u: np.expm1(u) - u, b=8), lambda u: 8 * (np.expm1(u) - u)),
    "own, in pieces": (nc.Cost(steeper), steeper),
    "own, in tiers": (nc.Cost(tariff), tariff),
}


@pytest.mark.parametrize("name", COSTS)
@pytest.mark.parametrize("budget", [None, 0.05])
def test_every_cost_serves_both_methods(name, budget):
    cost, per_head = COSTS[name]
    for found in agreed(lopsided(cost=cost, budget=budget, seeds="uniform"), per_head):
        assert found.upper_bound - found.objective < 1e-6


def test_the_best_steps_are_those_that_a_general_optimiser_finds():
    problem = lopsided(seeds="uniform")

    def loss(levels):
        def control(t):
            return levels.reshape(2, 3)[int(t >= 0.5)]

        return 4 * np.mean(levels**2) - plain.reach(problem, control, [0.05] * 3, [0.5])

    best = minimize(loss, np.full(6, 0.1), method="SLSQP", tol=1e-11, options={"eps": 1e-6})
    for found in (transcribe.solve(problem, steps=2), pmp.solve(problem, steps=2)):
        assert found.objective == pytest.approx(-best.fun, abs=1e-7)
        assert found.control([0.2, 0.7]).ravel() == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize("model", MODELS[:2], ids=repr)
@pytest.mark.parametrize("budget", [None, 0.05])
def test_seven_steps_are_constant_and_report_their_loss(model, budget):
    free = lopsided(model=model, budget=budget)
    best = pmp.solve(free).objective
    for found in agreed(free.replace(steps=7)):
        periods = found.control((np.arange(7)[:, None] + [0.01, 0.5, 0.99]).ravel() / 7)
        assert not np.ptp(periods.reshape(7, 3, -1), axis=1).any()
        assert found.step_loss == pytest.approx(best - found.objective, abs=1e-7)
        assert found.step_loss > 1e-6


@pytest.mark.parametrize("driver", ["cyipopt", "casadi"])
@pytest.mark.parametrize("form", ["full", "condensed"])
def test_one_step_for_one_group_leaves_a_budget_no_choice(form, driver):
    problem = karate(n_groups=1, steps=1, budget=0.04)
    found = transcribe.solve(problem, form=form, driver=driver)
    assert found.control(TIMES) == pytest.approx(0.04)


def test_picked_seeds_are_distinct_nodes_in_the_planned_shares():
    found = pmp.no_control(karate(seeds=[0, 0.2, 0.5, 0.3, 1]))
    groups, picked = found.problem.groups, found.pick_seeds(rng=1)
    wanted = found.seeds * groups.sizes
    members = [groups.index[found.problem.network.nodes.index(node)] for node in picked]
    assert len(set(picked)) == len(picked) == round(wanted.sum())
    assert np.abs(np.bincount(members, minlength=5) - wanted).max() < 1
    assert found.pick_seeds(rng=1) == picked != found.pick_seeds(rng=2)
