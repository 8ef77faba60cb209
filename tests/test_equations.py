"""Models as their papers print them: against outside optima, the built-in models and SciPy."""

import pickle

import casadi as ca
import networkx as nx
import numpy as np
import published
import pytest
from cases import karate, problem_on
from matplotlib.figure import Figure
from ordinary import KARATE, solve
from published import AGES, ONE
from scipy.integrate import solve_ivp

import netcampaign as nc
import pmp
import transcribe

TIMES = np.linspace(0, 1, 2001)


def si(x, u, t, p):
    new = x.S * (p.beta * nc.neighbours(x.I) + u.control)
    return {"I": new, "S": -new}


def as_equations(problem, **changes):
    model = nc.Equations(
        si, ["I", "S"], parameters={"beta": problem.model.beta}, seeded=("S", "I"), reached="I"
    )
    return problem.replace(model=model, cost=nc.Quadratic(25.0), initial={"S": 1}, **changes)


@pytest.mark.parametrize("name", published.PROBLEMS)
def test_a_published_problem_reaches_its_optimum(name):
    build, best, accuracy = published.PROBLEMS[name]
    assert solve(build()).objective == pytest.approx(best, rel=accuracy)


@pytest.mark.parametrize("name", ["saturating", "hiv", "sethi", "by-age"])
def test_the_sweep_reaches_it_too(name):
    build, best, accuracy = published.PROBLEMS[name]
    problem = build()
    found = pmp.solve(problem)
    assert found.objective == pytest.approx(best, rel=max(accuracy, 1e-8))
    assert found.value - found.cost == pytest.approx(found.objective)
    assert nc.evaluate(problem, found.control).objective == pytest.approx(found.objective, rel=1e-8)


def test_compare_checks_the_nlp_on_equations():
    both = transcribe.compare(published.hiv())
    assert both.agree, both.verdict


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"budget": 0.1, "steps": 3},
        {"seeds": nc.Named([0, 33])},
        {"seeds": nc.Pick(2)},
        {"target": 0.3},
    ],
    ids=str,
)
def test_si_as_equations_gives_the_built_in_answer(solve, settings):
    problem = karate(**settings)
    ours, built_in = solve(as_equations(problem)), solve(problem)
    assert ours.objective == pytest.approx(built_in.objective, abs=2e-7)
    assert ours.costate(0.3) == pytest.approx(built_in.costate(0.3), rel=1e-3)


def test_a_large_network_a_layer_and_a_rate_per_node_agree_with_a_model():
    problem = problem_on(nx.barabasi_albert_graph(300, 3, seed=0), seeds="uniform")
    homes = nc.Groups(problem.network, {j: j // 4 for j in range(300)})
    gamma = np.linspace(0.1, 0.9, 300)

    def rates(x, u, t, p):
        new = x.S * (0.2 * nc.neighbours(x.I) + p.home * nc.neighbours(x.I, over=homes) + u.control)
        return {"S": p.gamma * x.I - new, "I": new - p.gamma * x.I}

    given = {"gamma": gamma, "home": lambda t: 1.0 * (t < 0.4)}
    equations = nc.Equations(rates, ["S", "I"], parameters=given, seeded=("S", "I"), reached="I")
    moves = [
        nc.Transition("S", "I", 0.2, by="I"),
        nc.Transition("S", "I", given["home"], by="I", over=homes),
        nc.Transition("I", "S", gamma),
    ]
    ours = transcribe.solve(problem.replace(model=equations, cost=nc.Quadratic(25.0)))
    assert ours.form == "condensed"
    assert ours.objective == pytest.approx(
        pmp.solve(problem.replace(model=nc.Model("SI", moves))).objective, abs=2e-7
    )


def test_populations_follow_their_contacts_and_weigh_by_their_sizes():
    gamma, shares = np.array([0.2, 0.25, 0.1]), AGES.sizes / 1e7
    problem = nc.Problem(
        AGES, model=nc.SIR(0.04, gamma), cost=nc.Quadratic(2), horizon=30, initial={"I": 0.001}
    )

    def slope(t, y):
        s, i = y.reshape(2, 3)
        new = s * (0.04 * AGES.contacts @ i + [0.01, 0, 0.02])
        return np.append(-new, new - gamma * i)

    end = solve_ivp(slope, (0, 30), np.repeat([0.999, 0.001], 3), rtol=1e-11, atol=1e-13).y[:3, -1]
    found = nc.evaluate(problem, [0.01, 0, 0.02])
    assert found.reach == pytest.approx(1 - shares @ end, rel=1e-8)
    assert found.cost == pytest.approx(30 * 2 * shares @ [1e-4, 0, 4e-4])
    assert problem.groups.names == AGES.nodes


def test_a_floor_on_a_group_of_populations_counts_their_members(solve):
    together = nc.Groups(AGES, {"young": 0, "adult": 0, "old": 1})
    problem = nc.Problem(AGES, together, nc.SI(0.02), horizon=2, min_reach={0: 0.3})
    assert solve(problem).informed(2)[:2] @ [1 / 3, 2 / 3] == pytest.approx(0.3, abs=1e-6)


def test_the_two_silent_mistakes_name_populations():
    with pytest.warns(nc.AccuracyWarning, match="Populations"):
        nc.Network(AGES.contacts, weighted=True)
    pair = nc.Network(nx.path_graph(2))
    alone = nc.Transition("S", "I", 0.5, by="I", over=nc.Groups(pair, {0: 0, 1: 1}))
    with pytest.warns(nc.AccuracyWarning, match="Populations"):
        nc.Problem(pair, model=nc.Model("SI", [alone]))


@pytest.fixture(scope="module")
def by_age():
    return transcribe.solve(published.by_age())


def test_a_slope_and_a_varying_limit_hold_between_the_points():
    def beds(t):
        return 0.08 if t < 30 else 0.12 + 0.001 * (t - 30)

    found = transcribe.solve(
        published.outbreak(nc.Quadratic(1), max_change=0.02, max_share={"I": beds})
    )
    times = 100 * TIMES
    assert np.abs(np.diff(found.control(times)[:, 0]) / 0.05).max() == pytest.approx(0.02, rel=1e-5)
    assert (found.state("I", times)[:, 0] / np.vectorize(beds)(times)).max() == pytest.approx(
        1, abs=2e-3
    )
    assert (found.state("I", times)[:, 0] <= np.vectorize(beds)(times) * (1 + 1e-6)).all()


@pytest.mark.parametrize("form", ["full", "lumped"])
def test_a_free_horizon_becomes_the_problems(form):
    found = transcribe.solve_casadi(published.shortest(), form=form)
    horizon = found.problem.horizon
    again = nc.evaluate(found.problem, found.control)
    assert again.reach == pytest.approx(0.9, abs=1e-6)
    assert again.cost + 0.03 * horizon == pytest.approx(0.3585032, rel=1e-5)
    assert found.state("I", horizon) == pytest.approx(0.9, abs=1e-6)
    assert (found.cost, dict(found.variables)) == (pytest.approx(again.cost), {})


def test_a_free_scalar_is_reported_and_saved(tmp_path):
    found = transcribe.solve_casadi(published.PROBLEMS["priced-peak"][0]())
    assert found.variables["peak"] == pytest.approx(found.state("I", 100 * TIMES).max(), rel=1e-5)
    found.save(tmp_path / "plan")
    assert nc.load(tmp_path / "plan").variables == found.variables


def test_the_rest_of_a_discounted_plan_is_the_best_plan_for_the_rest():
    whole = transcribe.solve(published.sethi())
    rest = transcribe.solve(whole.replan(4))
    assert rest.control([0, 3]) == pytest.approx(whole.control([4, 7]), rel=1e-3)


def test_replanning_past_a_limit_warns_and_goes_on():
    plan = transcribe.solve(published.outbreak(nc.Quadratic(1), most=0.7, max_share={"I": 0.1}))
    with pytest.warns(nc.AccuracyWarning, match="gives way"):
        problem = plan.replan(10, {"I": 0.13, "R": 0.1})
    infected = transcribe.solve(problem).state("I", [0, 20])[:, 0]
    assert infected[0] == pytest.approx(0.13)
    assert infected[1] <= 0.1 * (1 + 1e-6)
    assert plan.replan(20).max_share == {"I": 0.1}


def test_a_saved_plan_of_equations_can_be_solved_again(by_age, tmp_path):
    by_age.save(tmp_path / "plan")
    for loaded in (nc.load(tmp_path / "plan"), pickle.loads(pickle.dumps(by_age))):
        assert isinstance(loaded.problem.network, nc.Populations)
        assert loaded.costate(9, "E") == pytest.approx(by_age.costate(9, "E"))
    assert transcribe.solve(nc.load(tmp_path / "plan").problem).objective == by_age.objective


def test_layers_varying_parameters_and_limits_are_saved(tmp_path):
    work = nc.Populations(dict(zip(AGES.nodes, AGES.sizes, strict=True)))

    def rates(x, u, t, p):
        return {"I": p.season * (1 - x.I) * nc.neighbours(x.I * u.open, over=work) - 0.2 * x.I}

    model = nc.Equations(rates, ["I"], parameters={"season": lambda t: 1 + np.sin(t) / 2})
    problem = nc.Problem(
        AGES,
        model=model,
        initial={"I": 0.1},
        max_control=1,
        max_share={"I": lambda t: 0.9 - 0.1 * t},
    )
    pmp.no_control(problem).save(tmp_path / "idle")
    transcribe.solve(problem.replace(cost=nc.Quadratic(1), state_value={"I": 1})).save(
        tmp_path / "plan"
    )
    loaded = nc.load(tmp_path / "plan")
    assert loaded.problem.max_share["I"](0.5) == pytest.approx(0.85)
    assert nc.evaluate(loaded.problem, loaded.control).objective == pytest.approx(
        loaded.objective, abs=1e-8
    )


def test_the_summary_the_plots_and_a_study_speak_of_states(by_age):
    page = by_age._repr_html_()
    assert "reach" not in page
    assert "adult" in page
    for draw in (nc.plot.controls, nc.plot.resource, nc.plot.spread):
        ax = draw(by_age, Figure().subplots())
    assert len(ax.lines) == 3
    study = transcribe.study(published.hiv(), {"horizon": [10, 20]})
    assert study[1]["objective"] == pytest.approx(823.13913)


def test_pyomo_states_the_same_equations():
    found = transcribe.solve_pyomo(transcribe.to_pyomo(published.sethi()))
    assert found.objective == pytest.approx(5.3269473737, abs=1e-5)


def test_what_needs_persons_says_so(by_age, tmp_path):
    for attempt in (
        nc.simulate,
        nc.judge,
        lambda plan: transcribe.solve(plan.problem, dynamics="random"),
        lambda plan: plan.report(tmp_path / "report.html"),
    ):
        with pytest.raises(nc.InputError, match="needs persons"):
            attempt(by_age)
    assert not list(tmp_path.iterdir())


def one_state(rate, **more):
    model = nc.Equations(lambda x, u, t, p: {"a": rate(x, u, t, p)}, ["a"])
    return nc.Problem(ONE, model=model, **{"initial": {"a": 1}} | more)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: one_state(lambda x, *_: 1 if x.a > 0.5 else 0), "branches on a"),
        (lambda: one_state(lambda x, *_: np.where(x.a > 0.5, 1, 0)), "branches on a"),
        (lambda: one_state(lambda x, *_: max(x.a, 0)), "branches on a"),
        (lambda: one_state(lambda x, *_: np.maximum(x.a, 0)), "kink or a branch in a"),
        (lambda: one_state(lambda x, *_: x.b), "state.*'b'"),
        (lambda: one_state(lambda x, u, t, p: p.gamma), "p.gamma"),
        (lambda: one_state(lambda x, *_: x.a * np.ones(2)), "parameters"),
        (lambda: one_state(lambda x, *_: nc.neighbours(nc.neighbours(x.a))), "nested"),
        (lambda: one_state(lambda x, u, *_: u.dose, controls={"doze": nc.Control()}), "'dose'"),
        (lambda: one_state(lambda x, *_: x.a, seed_fraction=0.1), "seeded="),
        (lambda: one_state(lambda x, *_: x.a, target=0.1), "reached="),
        (lambda: nc.evaluate(one_state(lambda x, *_: x.a**2, horizon=2), 0), "blow up"),
        (
            lambda: transcribe.solve(
                one_state(lambda x, *_: x.a**2, horizon=2, state_value={"a": 1})
            ),
            "blow up",
        ),
        (
            lambda: transcribe.solve(one_state(lambda x, u, *_: u.v, state_value={"a": 1})),
            "max_control",
        ),
        (lambda: nc.Equations(lambda *_: {"a": 0}, ["a", "b"]), "no rate for 'b'"),
        (lambda: nc.neighbours(1), "only inside"),
        (lambda: nc.Populations([1, 2], contacts=np.ones((2, 3))), r"shape \(2, 3\)"),
        (lambda: nc.Problem(KARATE, model=nc.SIR(0.1, [1, 2])), "each of the 34"),
        (lambda: pmp.solve(published.outbreak(nc.Quadratic(1), max_change=1)), "max_change"),
        (lambda: transcribe.to_casadi(karate()).final(ca.SX.sym("y")), "not this model's"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(nc.InputError, match=message):
        mistake()


def test_fitting_and_calibrating_say_what_they_need():
    with pytest.raises(nc.InputError, match="needs persons"):
        nc.fit(nc.Populations(2), {0: 0, 1: 1}, until=3)
    decay = nc.Equations(lambda x, u, t, p: {"I": -x.I}, ["I"])
    with pytest.raises(nc.InputError, match="For your own equations"):
        nc.calibrate(nc.Populations(2), model=decay)
