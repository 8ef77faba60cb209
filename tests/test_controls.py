"""Several controls, layers, running values and limits on states, in every part of the package."""

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from cases import controlled, karate, marketing_mix
from master_equation import LINKS, Exact, tiny

import netcampaign as nc
import pmp
import transcribe

TIMES = np.linspace(0, 1, 11)
RING = nc.Network(nx.cycle_graph(5))
HALVES = nc.Groups(tiny().network, {j: j % 2 for j in range(5)})


def layered(*more, **settings):
    steps = [
        nc.Transition("S", "I", 0.5, by="I", name="work"),
        nc.Transition("S", "I", lambda t: 0.2 + 0.3 * t, by="I", over=RING, name="home"),
        nc.Transition("S", "I", 0.6, by="I", over=HALVES, name="market"),
        *more,
    ]
    model = nc.Model(["S", "I", "R"][: 2 + len(more)], steps, reached=["I", "R"][: 1 + len(more)])
    return tiny(model, cost=None, control_effect=1.0, seeds=nc.Named([0]), **settings)


def channels(**settings):
    controls = {
        "radio": nc.Control(nc.Quadratic(2), groups=HALVES),
        "texts": nc.Control(nc.Quadratic(1), audience=[1, 2, 3], effect=0.5),
    }
    return layered(controls=controls, state_value={"I": 0.7}, reach_value=0.5, **settings)


@pytest.fixture(scope="module")
def flattened():
    return transcribe.solve(controlled("flatten-the-curve", steps=None))


@pytest.mark.parametrize("settings", [{}, {"budget": 0.1}, {"min_reach": 0.2}], ids=str)
def test_one_control_restates_the_single_one(solve, settings):
    single = karate(max_control=0.2, control_effect=[1, 2, 1, 0.5, 1], **settings)
    control = nc.Control(nc.Quadratic(25), effect=[1, 2, 1, 0.5, 1], max_control=0.2)
    old, new = solve(single), solve(single.replace(controls={"ads": control}))
    assert new.objective == pytest.approx(old.objective, abs=1e-12)
    assert new.controls["ads"](TIMES) == pytest.approx(old.control(TIMES), abs=1e-10)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"budget": 0.1, "seeds": "uniform"},
        {"max_spending_rate": 0.03, "seeds": nc.Pick(2)},
        {"target": 0.4, "seeds": nc.Named([0, 33], acceptance=0.5)},
        {"min_reach": 0.2, "state_value": {"I": lambda t: 1 - t}, "reach_value": 0.3},
        {"model": nc.SIS(0.3, 0.5), "state_value": {"I": 2, "S": -1}, "steps": 3},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_both_methods_and_an_independent_integration_agree(settings):
    problem = marketing_mix(**settings)
    both = transcribe.compare(problem)
    assert both.agree, both.verdict
    found = both.nlp
    assert sum(found.costs.values()) == pytest.approx(found.cost)
    parts = [control(TIMES) for control in found.controls.values()]
    assert np.hstack(parts) == pytest.approx(found.control(TIMES))
    seeds = found.seeds if found.seed_nodes is None else list(found.seed_nodes)
    again = nc.evaluate(problem, found.controls, seeds)
    assert again.objective == pytest.approx(found.objective, abs=3e-7)


def test_the_equations_are_those_of_the_manual():
    from scipy.integrate import solve_ivp

    reward = nc.Control(nc.Quadratic(1), on={"work": 0.4}, sender=True, groups=HALVES)
    apart = nc.Control(nc.Quadratic(1), on={"market": -0.6}, audience=[1, 2], max_control=1)
    problem = layered(controls={"reward": reward, "apart": apart}, state_value={"S": -2})
    ring, same = RING.adjacency.toarray(), np.equal.outer(*[np.arange(5) % 2] * 2) - np.eye(5)
    weights, senders = np.arange(1, 6) / 15, np.array([0.3, 0.9])[np.arange(5) % 2]

    def slope(t, y):
        i, market = y[:5], 0.6 * (1 - np.array([0, 0.2, 0.7, 0, 0]))
        force = LINKS.T @ ((0.5 + 0.4 * senders) * i) + (0.2 + 0.3 * t) * ring @ i
        return [*(1 - i) * (force + market * (same @ i) / same.sum(1)), -2 * weights @ (1 - i)]

    end = solve_ivp(slope, (0, 1.2), np.eye(6)[0], rtol=1e-11, atol=1e-12).y[:, -1]
    found = nc.evaluate(problem, {"reward": [0.3, 0.9], "apart": [0.2, 0.7]})
    assert found.objective + found.cost == pytest.approx(weights @ end[:5] + end[5], abs=1e-8)


@pytest.mark.parametrize("sender", [False, True])
def test_simulation_meets_the_master_equation_with_layers_and_a_contact_control(sender):
    controls = {
        "distance": nc.Control(
            nc.Quadratic(0.2), on={"work": -0.5, "market": -0.3}, sender=sender, max_control=1
        ),
        "care": nc.Control(nc.Quadratic(0.5), on={"recovery": 1}, audience=[0, 1, 2]),
    }
    recovery = nc.Transition("I", "R", 0.4, name="recovery")
    plan = transcribe.solve(layered(recovery, controls=controls, state_value={"I": -3}))
    assert plan.controls["distance"](0.1).max() > 0.3
    exact, runs = Exact(plan.problem), nc.simulate(plan, 200_000)
    assert runs.informed == pytest.approx(exact.informed(plan), abs=0.004)
    assert runs.values.mean() == pytest.approx(exact.value(plan), abs=4 * runs.values.std() / 447)


def test_the_random_dynamics_serve_channels_layers_and_a_running_value():
    problem = channels()
    exact, plan = Exact(problem), transcribe.solve(problem, dynamics="random", precision=0.002)
    truth, equations = exact.value(plan) - plan.cost, transcribe.solve(problem)
    assert plan.objective == pytest.approx(truth, rel=0.004)
    assert truth > exact.value(equations) - equations.cost - 1e-4
    judged = nc.judge(plan, precision=0.002)
    assert judged.objective == pytest.approx(truth, rel=0.004)
    assert truth < judged.upper_bound < 1.02 * truth


def test_the_bound_of_the_equations_holds_with_channels_and_layers(solve):
    found = solve(channels())
    assert found.objective - 1e-8 <= found.upper_bound <= found.objective + 1e-6


def test_the_random_dynamics_refuse_what_they_cannot_serve():
    with pytest.raises(nc.InputError, match="advertis"):
        transcribe.solve(marketing_mix(), dynamics="random")
    with pytest.raises(nc.InputError, match="no state has a limit"):
        transcribe.solve(karate(max_share={"I": 0.5}), dynamics="random")


def test_a_limit_on_a_state_binds_and_holds_between_the_points(flattened):
    shares = flattened.state("I", np.linspace(0, 5, 4001)).mean(axis=1)
    assert shares.max() == pytest.approx(0.08, rel=1e-6)
    assert flattened.kkt_residual < 1e-4  # the lumped form stops at about the root of its gap


def test_the_price_of_a_limit_is_the_slope_of_the_objective(flattened):
    up, down = (
        transcribe.solve(flattened.problem.replace(max_share={"I": 0.08 + h})).objective
        for h in (5e-4, -5e-4)
    )
    assert flattened.prices["max_share"] == pytest.approx((up - down) / 1e-3, rel=2e-3)


def test_judge_says_how_often_a_limit_held(flattened):
    held = nc.judge(flattened, precision=0.05).limits_held["I"]
    assert held == pytest.approx(nc.simulate(flattened, 4000, 1).limits_held["I"], abs=0.08)
    assert 0.05 < held < 0.95


def test_shares_and_integrals_restate_values_and_limits():
    stated = controlled("flatten-the-curve", state_value={"I": -2})
    model = transcribe.to_casadi(stated.replace(max_share=None, state_value=None))
    model.subject_to(model.share("I") <= 0.08)
    model.minimize(2 * model.integral(model.share("I")) + model.cost)
    found = transcribe.solve_casadi(model)
    direct = transcribe.solve(stated)
    assert abs(found.objective - direct.objective) <= found.error_estimate + direct.error_estimate
    assert found.error_estimate < 1e-4 * abs(found.objective)


def test_a_curved_integral_and_a_groups_limit_are_what_they_say():
    model = transcribe.to_casadi(controlled("flatten-the-curve", max_share=None, steps=None))
    model.subject_to(model.share("I", group=1) <= 0.1)
    model.minimize(model.integral(30 * model.share("I") ** 2 * ca.exp(-model.t)) + model.cost)
    found, t = transcribe.solve_casadi(model), np.linspace(0, 5, 4001)
    infected = found.state("I", t)
    assert infected[:, 1::2].mean(axis=1).max() == pytest.approx(0.1, rel=1e-6)
    integral = np.trapezoid(30 * infected.mean(axis=1) ** 2 * np.exp(-t), t)
    assert -found.objective == pytest.approx(integral + found.cost, abs=1e-6)


@pytest.mark.parametrize("make", [marketing_mix, lambda: controlled("early-is-better", steps=None)])
def test_the_rest_of_the_best_plan_is_the_best_plan_for_the_rest(solve, make):
    found = solve(make())
    rest = solve(found.replan(at=0.5))
    assert rest.control(TIMES / 2) == pytest.approx(found.control(0.5 + TIMES / 2), abs=2e-4)


@pytest.mark.parametrize("name", ["referrals", "early-is-better", "flatten-the-curve"])
def test_a_saved_plan_opens_whole(name, tmp_path):
    found = transcribe.solve(controlled(name))
    found.save(tmp_path / "plan.npz")
    back = nc.load(tmp_path / "plan.npz")
    assert dict(back.costs) == dict(found.costs)
    assert back.value == found.value
    assert str(back.prices) == str(found.prices)
    assert back.control(TIMES) == pytest.approx(found.control(TIMES), abs=1e-14)
    assert transcribe.solve(back.problem).objective == pytest.approx(found.objective, abs=1e-12)


def test_the_summary_the_plot_and_the_report_name_each_control(tmp_path):
    found = transcribe.solve(marketing_mix(budget=0.1))
    found.report(tmp_path / "report.html")
    legend = list(nc.plot.controls(found).get_legend().get_texts())
    for text in found._repr_html_(), (tmp_path / "report.html").read_text(), str(legend):
        assert [name for name in found.controls if name not in text] == []


def test_a_study_varies_a_problem_with_controls(tmp_path):
    problem = controlled("two-channels")
    study = transcribe.study(problem, {"budget": [0.05, 0.1]}, out=tmp_path)
    assert study[1]["objective"] == pytest.approx(0.33327217, abs=1e-6)


def test_regrouping_serves_controls():
    problem = marketing_mix(seeds="uniform")
    better = problem.replace(groups=transcribe.regroup(problem, 3))
    assert pmp.solve(better).objective > pmp.solve(problem).objective


@pytest.mark.parametrize("name", ["mix", "layers", "limit"])
def test_pyomo_states_the_same_problem(name):
    pytest.importorskip("pyomo")
    apart = nc.Control(nc.Quadratic(1), on={"work": -0.5, "market": -0.6}, max_control=1)
    recovery = nc.Transition("I", "R", 2, name="recovery")
    problem = {
        "mix": lambda: marketing_mix(steps=2),
        "layers": channels,
        "limit": lambda: layered(
            recovery, controls={"apart": apart}, max_share={"I": 0.07}, steps=2
        ),
    }[name]()
    found = transcribe.solve_pyomo(transcribe.to_pyomo(problem), tol=1e-6)
    assert found.objective == pytest.approx(transcribe.solve(problem).objective, abs=1e-5)


def lever(**settings):
    return {"controls": {"lever": nc.Control(nc.Quadratic(1), **settings)}, "cost": None}


TWICE = nc.Model(
    ["S", "I"], [nc.Transition("S", "I", 1, by="I", name="x"), nc.Transition("S", "I", 1, name="x")]
)
STRANGERS = nc.Network(nx.path_graph("abc"))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (lambda: lever(on={"bta": 1}), "'bta'"),
        (lambda: lever(on={"x": 1}) | {"model": TWICE}, "'x'"),
        (lambda: lever(on={"beta": -1}), "negative"),
        (lambda: lever(on={"beta": -1}, max_control=0.4), "negative"),
        (lambda: lever(on={"gamma": 1}, sender=True) | {"model": nc.SIR(1, 1)}, "sender"),
        (lambda: lever(sender=True), "sender"),
        (lambda: lever(audience=["nobody"]), "audience"),
        (lambda: lever(min_control=2, max_control=1), "min_control"),
        (lambda: lever() | {"cost": nc.Quadratic(2)}, "cost belongs"),
        (lambda: lever() | {"max_control": 1}, "max_control belongs"),
        (lambda: lever() | {"control_effect": 2}, "control_effect belongs"),
        (lambda: {"max_share": {"I": 0.02}, "initial": {"I": [0]}}, "max_share"),
        (lambda: {"state_value": {"Z": 1}}, "state_value"),
        (
            lambda: {"model": nc.Model("SI", [nc.Transition("S", "I", 1, by="I", over=STRANGERS)])},
            "labels",
        ),
    ],
)
def test_bad_input_is_named(settings, words):
    with pytest.raises(nc.InputError, match=words):
        karate(**settings())
