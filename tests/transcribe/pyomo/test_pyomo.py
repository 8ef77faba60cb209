import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from cases import karate, lopsided, problem_on, reference_cases, reference_problem
from pyomo.dae import DerivativeVar
from scipy.optimize import brentq

import netcampaign as nc
import pmp
from transcribe import solve_pyomo, to_pyomo

TIMES = np.linspace(0, 1, 401)
SEI = nc.Model(
    ["not yet", "U", "T"],  # two of these names are taken by the control and by time
    [nc.Transition("not yet", "U", 0.8, by="T"), nc.Transition("U", "T", 2.0)],
    seeded="T",
    control=("not yet", "U"),
    reached="T",
)


def small(**settings):
    return problem_on(nx.lollipop_graph(3, 3), **{"b": 2, "n_groups": 2, **settings})


def collocate(model, **options):
    pyo.TransformationFactory("dae.collocation").apply_to(model, **options)


@pytest.mark.parametrize(
    "case", reference_cases()[:8] or [{"name": "absent"}], ids=lambda case: case["name"]
)
def test_the_karate_reference_optima_are_met(shared, case):
    solution = solve_pyomo(to_pyomo(reference_problem(case)))
    assert solution.objective == pytest.approx(case["objective"], abs=1e-7)
    assert solution.seeds == pytest.approx(case["best_seeds"], abs=1e-4)
    assert solution.budget_price == pytest.approx(case["budget_price"], abs=1e-5)
    assert solution.control(0) == pytest.approx(case["control_at_start"], rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"model": nc.SIS(0.6, 0.7)},
        {"model": nc.SIR(0.6, 0.7, spontaneous=0.05), "budget": 0.03},
        {"model": nc.SIRS(0.6, 0.9, 0.5)},
        {"model": nc.MakiThompson(0.6, 0.5)},
        {"model": SEI, "seeds": "uniform"},
        {"model": nc.SI(lambda t: 0.8 * np.exp(-t) if t < 0.37 else 0.1)},
        {"cost": nc.PowerLaw(4, 1.5), "max_control": {0: 0}},
        {"cost": nc.PowerLaw(4, 1.5), "budget": 0, "steps": 2},
        {"cost": nc.LinearQuadratic(0.8, 2)},
        {"cost": nc.Cost(lambda u: np.expm1(u) - np.log1p(u) + abs(u) ** 3, b=8, up_to=9)},
        {"max_control": 0.12, "budget": 0.04},
        {"steps": 7, "budget": 0.03, "control_effect": [1, 0, 1]},
        {"control_effect": [2, 0, 0.5], "seed_price": [1, 2, 3], "max_seeds": [0.02, 1, 0.03]},
        {"seeds": [1, 0, 0.2]},
    ],
    ids=lambda settings: ",".join(f"{k}={type(v).__name__}" for k, v in settings.items()),
)
def test_every_option_matches_the_sweep_from_an_unrelated_start(settings):
    problem = lopsided(**settings)
    reference = pmp.solve(problem)
    start = pmp.solve(lopsided(seeds="uniform"))
    solution = solve_pyomo(to_pyomo(problem), warm_start=start)
    assert solution.objective == pytest.approx(reference.objective, abs=2e-7)
    if problem.budget:
        assert solution.budget_price == pytest.approx(reference.budget_price, rel=1e-3)
        assert solution.cost == pytest.approx(problem.budget, rel=1e-10)


def test_very_cheap_control_converges():
    problem = karate(b=1e-3)
    expected = pmp.solve(problem).objective
    assert solve_pyomo(to_pyomo(problem)).objective == pytest.approx(expected, abs=1e-7)


def test_a_budget_that_can_buy_nothing_is_spent_without_endless_refinement():
    solution = solve_pyomo(to_pyomo(small(seed_fraction=1, budget=0.1)))
    assert (solution.reach, solution.cost) == pytest.approx((1, 0.1))
    assert len(solution.mesh) < 20


def test_the_model_uses_the_users_labels_and_holds_the_answer():
    network = nc.Network(nx.Graph([("Ann", "Bo"), ("Bo", (1, 2)), ((1, 2), 7)]))
    groups = nc.Groups(network, {"Ann": "young", "Bo": "old", (1, 2): "old", 7: "young"})
    model = to_pyomo(nc.Problem(network, groups, nc.SIR(0.5, 0.2), nc.Quadratic(2)))
    solution = solve_pyomo(model)
    assert (solution.method, solution.converged) == ("pyomo", True)
    assert list(model.nodes) == ["Ann", "Bo", "(1, 2)", 7]
    assert model.seeds["old"].value == pytest.approx(solution.seeds[0], abs=1e-8)
    assert model.r["Bo", 1].value == pytest.approx(solution.state("R", 1)[1], abs=1e-7)
    assert pyo.value(model.objective) == pytest.approx(solution.objective, abs=1e-7)
    held = [model.u["young", t].value for t in model.t]
    assert held == pytest.approx(solution.control(list(model.t))[:, 1], abs=1e-4)


def test_a_cap_on_the_spending_rate_gives_the_closed_form():
    # With no spreading the best control is constant, so a binding cap fixes it.
    model = to_pyomo(small(beta=0.0, seeds="uniform", seed_fraction=0))
    model.cap = pyo.Constraint(model.t, rule=lambda m, t: m.spending_rate[t] <= 0.02)
    solution = solve_pyomo(model)
    assert solution.control(TIMES) == pytest.approx(0.1, abs=1e-6)
    assert solution.objective == pytest.approx(1 - np.exp(-0.1) - 0.02, abs=1e-8)
    assert solution.upper_bound > solution.objective + 0.01


def test_a_limit_that_binds_for_part_of_the_time_matches_max_control():
    problem = small(beta=0.8, seeds="uniform")
    limited = pmp.solve(problem.replace(max_control=0.25))
    assert limited.control(0).min() == 0.25 > limited.control(1).max()
    model = to_pyomo(problem)
    model.limit = pyo.Constraint(model.groups, model.t, rule=lambda m, g, t: m.u[g, t] <= 0.25)
    solution = solve_pyomo(model)
    assert solution.objective == pytest.approx(limited.objective, abs=2e-7)
    assert solution.control(TIMES).max() < 0.25 * 1.002


def test_a_target_for_one_node_is_met_at_the_price_that_the_dual_gives():
    def solve(target):
        model = to_pyomo(small(seeds="uniform"))
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        model.target = pyo.Constraint(expr=model.i[5, 1] >= target)
        return solve_pyomo(model), model.dual[model.target]

    (low, price), (high, other) = solve(0.5), solve(0.501)
    assert low.informed(1)[5] == pytest.approx(0.5, abs=1e-7)
    assert (high.objective - low.objective) / 0.001 == pytest.approx((price + other) / 2, rel=1e-4)


def test_a_window_whose_ends_are_in_the_mesh_gives_the_closed_form():
    model = to_pyomo(small(beta=0.0, seeds="uniform", seed_fraction=0))
    model.t.add(0.3)
    model.embargo = pyo.Constraint(
        model.groups,
        model.t,
        rule=lambda m, g, t: m.u[g, t] <= 0 if t <= 0.3 else pyo.Constraint.Skip,
    )
    u = brentq(lambda u: np.exp(-0.7 * u) - 4 * u, 0, 1)
    assert solve_pyomo(model).control([0.29, 0.31])[:, 0] == pytest.approx([0, u], abs=1e-6)


def test_a_jump_between_mesh_points_gets_a_warning():
    model = to_pyomo(small(beta=0.0, seeds="uniform", n_groups=1))
    model.floor = pyo.Constraint(model.t, rule=lambda m, t: m.u[0, t] >= 0.5 * (t > 0.3))
    with pytest.warns(nc.AccuracyWarning, match=r"abruptly near t = 0\.(3|29)"):
        solve_pyomo(model)


def test_a_users_own_derivative_limits_how_fast_the_control_falls():
    model = to_pyomo(small(beta=0.8, seeds="uniform"))
    model.du = DerivativeVar(model.u, wrt=model.t)
    model.slow = pyo.Constraint(model.groups, model.t, rule=lambda m, g, t: m.du[g, t] >= -0.01)
    slopes = np.diff(solve_pyomo(model).control(TIMES[::40]), axis=0) / 0.1
    assert slopes == pytest.approx(-0.01, rel=0.01)


def test_a_rule_may_refer_to_the_model_itself():
    plain, closed = to_pyomo(small()), to_pyomo(small())
    plain.same = pyo.Constraint(plain.t, rule=lambda m, t: m.u[0, t] == m.u[1, t])
    closed.same = pyo.Constraint(closed.t, rule=lambda _, t: closed.u[0, t] == closed.u[1, t])
    first, second = solve_pyomo(plain), solve_pyomo(closed)
    assert second.objective == pytest.approx(first.objective, abs=1e-8)
    assert np.ptp(second.control(TIMES), axis=1).max() < 1e-8


def test_a_solved_model_can_be_changed_and_solved_again():
    model = to_pyomo(small(budget=0.01))
    bound = solve_pyomo(model)
    model.budget.deactivate()
    model.objective.deactivate()
    model.least = pyo.Objective(expr=model.cost)
    model.goal = pyo.Constraint(expr=model.reach >= bound.reach + 0.05)
    more = solve_pyomo(model)
    assert more.reach == pytest.approx(bound.reach + 0.05, abs=1e-7)
    assert pmp.solve(small(budget=more.cost)).reach == pytest.approx(more.reach, abs=1e-7)
    assert (more.upper_bound, more.budget_price) == (None, None)


@pytest.mark.parametrize("scheme", ["LAGRANGE-RADAU", "LAGRANGE-LEGENDRE"])
@pytest.mark.parametrize("steps", [None, 2])
def test_a_users_mesh_is_kept(scheme, steps):
    problem = small(steps=steps)
    model = to_pyomo(problem)
    collocate(model, nfe=4, ncp=3, scheme=scheme)
    solution = solve_pyomo(model)
    assert solution.mesh.tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert solution.objective == pytest.approx(pmp.solve(problem).objective, abs=1e-7)


def test_a_coarse_mesh_is_reported_and_the_objective_is_still_true():
    model = to_pyomo(problem := small())
    pyo.TransformationFactory("dae.finite_difference").apply_to(model, nfe=5)
    with pytest.warns(nc.AccuracyWarning, match="Discretise more finely"):
        solution = solve_pyomo(model)
    true = nc.evaluate(problem, lambda t: solution.control(t), solution.seeds).objective
    assert solution.objective == pytest.approx(true, abs=1e-8)
    assert solution.error_estimate == pytest.approx(
        abs(pyo.value(model.objective) - true), abs=1e-8
    )


def test_an_infeasible_constraint_is_named_and_can_be_relaxed():
    model = to_pyomo(small(budget=0.05))
    model.most = pyo.Param(initialize=0.01, mutable=True)
    model.cap = pyo.Constraint(model.t, rule=lambda m, t: m.spending_rate[t] <= m.most)
    model.harmless = pyo.Constraint(expr=model.reach <= 2)
    with pytest.raises(nc.ConvergenceError, match=r"Infeasible.*Relax cap\[") as caught:
        solve_pyomo(model)
    assert not caught.value.solution.converged
    assert "harmless" not in str(caught.value)
    model.most = 0.2
    assert solve_pyomo(model).cost == pytest.approx(0.05)


def test_stopping_short_is_an_error():
    with pytest.raises(nc.ConvergenceError, match="Raise max_iterations"):
        solve_pyomo(to_pyomo(small()), max_iterations=1)


def test_changed_equations_are_not_passed_off_as_the_problems():
    model = to_pyomo(small(seeds="uniform", n_groups=1))
    model.i_start.deactivate()
    model.head_start = pyo.Constraint(model.nodes, rule=lambda m, j: m.i[j, 0] == 0.5)
    with pytest.raises(nc.ConvergenceError, match="changed the model's equations"):
        solve_pyomo(model)


def add_table(model):
    caps = {0: 0.1, 1: 0.2}
    model.cap = pyo.Constraint(model.t, rule=lambda m, t: m.spending_rate[t] <= caps[t])


def add_repeats(model):
    model.thrice = pyo.Constraint(range(3), model.t, rule=lambda m, _, t: m.u[0, t] == m.u[1, t])


def add_integer(model):
    model.on = pyo.Var(domain=pyo.Binary)
    model.switch = pyo.Constraint(expr=model.cost <= model.on)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (add_table, r"rule of cap\[0\.\d+\] raises a KeyError"),
        (add_repeats, "equations for .* unknowns"),
        (add_integer, "on is an integer variable"),
        (lambda m: m.objective.deactivate(), "0 active objectives"),
        (lambda m: m.seeds[0].setlb(2), r"seeds\[0\] has a lower bound of 2"),
        (lambda m: [m.seeds[g].fix(0.5) for g in m.groups], "cannot be satisfied.*seed_total"),
        (lambda m: (m.t.add(0.3), collocate(m, nfe=2, ncp=3)), "larger nfe"),
        (
            lambda m: pyo.TransformationFactory("dae.finite_difference").apply_to(
                m, scheme="FORWARD"
            ),
            "FORWARD Difference",
        ),
    ],
)
def test_a_model_that_cannot_be_solved_says_why(change, message):
    model = to_pyomo(small())
    change(model)
    with pytest.raises(nc.InputError, match=message):
        solve_pyomo(model)


def test_bad_arguments_are_named():
    for model, options, message in [
        (pyo.ConcreteModel(), {}, "must come from transcribe.to_pyomo"),
        (to_pyomo(karate()), {"max_nodes": 30}, "insist with max_nodes=34"),
        (to_pyomo(small()), {"toll": 1}, "Did you mean 'tol'"),
        (to_pyomo(small()), {"warm_start": "sweep"}, "warm_start must be"),
        (to_pyomo(small(horizon=1e-6)), {}, "smaller unit"),
    ]:
        with pytest.raises(nc.InputError, match=message):
            solve_pyomo(model, **options)
    with pytest.raises(nc.InputError, match="problem must be"):
        to_pyomo(None)
