import casadi as ca
import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from afresh import carried_out, spending_rate
from cases import karate, lopsided

import netcampaign as nc
import transcribe

TIMES = np.linspace(0, 1, 4001)
QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}


def solved(problem, *constraints, objective=None, **options):
    model = transcribe.to_casadi(problem)
    for constraint in constraints:
        model.subject_to(constraint(model))
    if objective:
        model.maximize(objective(model))
    return transcribe.solve_casadi(model, **options)


def test_a_model_with_nothing_added_is_the_problem():
    problem = lopsided(steps=3)
    ours, plain = solved(problem), transcribe.solve(problem)
    assert [ours.objective, ours.step_loss] == pytest.approx(
        [plain.objective, plain.step_loss], abs=1e-7
    )


def test_the_three_conditions_written_out_give_the_same_plan():
    given = transcribe.solve(karate(target=0.3, min_reach={0: 0.25}, max_spending_rate=0.4))
    model = transcribe.to_casadi(karate())
    model.subject_to(model.spending_rate <= 0.4, name="cap")
    model.subject_to(model.reach_of(group=0) >= 0.25, name="floor")
    assert model.subject_to(model.reach >= 0.3) == "constraint 3"
    model.minimize(model.cost)
    own = transcribe.solve_casadi(model)
    assert [own.objective, own.upper_bound] == pytest.approx([given.objective] * 2, abs=2e-7)
    # A row of one's own has no control law, so polynomials round off the kink where it binds.
    apart = np.abs(own.control(TIMES) - given.control(TIMES))
    assert np.quantile(apart, 0.98) < 2e-5
    assert apart.max() < 1e-3
    assert own.prices["cap"] == pytest.approx(given.prices["max_spending_rate"], rel=1e-4)
    prices = own.multipliers["cap"](TIMES) - given.multipliers["max_spending_rate"](TIMES)
    assert np.abs(prices).mean() < 1e-2
    assert own.prices["floor"] == pytest.approx(given.prices["min_reach"][0], rel=1e-3)


def test_pyomo_finds_the_same_optimum_under_the_same_constraints():
    problem = lopsided(seeds="uniform")
    ours = solved(
        problem,
        lambda m: m.u[2] <= 0.1 * m.u[0],
        lambda m: m.reach_of([1, 4]) >= 0.4,
        objective=lambda m: m.reach - 2 * m.cost,
    )
    assert min(ours.prices.values()) > 0
    model = transcribe.to_pyomo(problem.replace(cost=nc.Quadratic(8)))
    model.ratio = pyo.Constraint(model.t, rule=lambda m, t: m.u[2, t] <= 0.1 * m.u[0, t])
    model.pair = pyo.Constraint(expr=model.i[1, 1] + model.i[4, 1] >= 0.8)
    assert ours.objective == pytest.approx(transcribe.solve_pyomo(model).objective, abs=1e-6)
    pair = [problem.network.nodes.index(node) for node in (1, 4)]
    assert carried_out(ours)[pair].mean() == pytest.approx(0.4, rel=1e-6)


PATHS = {
    "ramp": (lambda m: m.u[4], lambda m: 0.06 * m.t, lambda u: u[:, 4] - 0.06 * TIMES, 0.03),
    "square": (
        lambda m: (m.u[3] + m.u[4]) ** 2,
        lambda m: 0.005,
        lambda u: (u[:, 3] + u[:, 4]) ** 2 - 0.005,
        0.005,
    ),
    "dip": (
        lambda m: m.u[4],
        lambda m: 0.02 + 0.1 * (m.t - 0.6) ** 2 + 0.2 * m.u[0] * m.t,
        lambda u: u[:, 4] - 0.02 - 0.1 * (TIMES - 0.6) ** 2 - 0.2 * u[:, 0] * TIMES,
        0.03,
    ),
}


@pytest.mark.parametrize(
    ("name", "steps"), [("ramp", None), ("square", None), ("dip", None), ("dip", 4)]
)
def test_a_path_constraint_holds_at_all_times_and_its_price_is_the_slope(name, steps):
    left, right, excess, size = PATHS[name]
    problem = karate(steps=steps, seeds="uniform")
    tight, loose = (
        solved(problem, lambda m, h=h: left(m) <= right(m) + h) for h in (0, 1e-3 * size)
    )
    assert abs(excess(tight.control(TIMES)).max()) < 1e-6 * size
    price = (tight.prices["constraint 1"] + loose.prices["constraint 1"]) / 2
    assert price == pytest.approx((loose.objective - tight.objective) / (1e-3 * size), rel=2e-3)


def test_a_constraint_that_jumps_is_a_blackout():
    own = solved(karate(), lambda m: m.spending_rate <= ca.if_else(m.t < 0.4, 0, 0.01))
    given = transcribe.solve(karate(max_spending_rate=lambda t: 0.01 * (t >= 0.4)))
    assert own.objective == pytest.approx(given.objective, abs=1e-7)
    assert (spending_rate(own, TIMES) <= 0.01 * (TIMES >= 0.4) * (1 + 1e-6)).all()


def test_equal_controls_are_one_group():
    problem = karate(seeds="uniform")
    alike = solved(problem, lambda m: m.u[1:] == m.u[:4])
    single = transcribe.solve(karate(seeds="uniform", n_groups=1))
    assert alike.objective == pytest.approx(single.objective, abs=1e-7)
    assert alike.prices["constraint 1"].shape == (4,)
    assert alike.multipliers["constraint 1"](TIMES).shape == (len(TIMES), 4)


def test_seeds_and_totals_mix_with_what_holds_at_all_times():
    solution = solved(
        karate(),
        lambda m: m.seeds <= 0.02,
        lambda m: m.cost_of(4) <= 0.2 * m.cost,
        lambda m: m.spending_rate <= 1.3 * m.cost,
    )
    assert solution.seeds.max() == pytest.approx(0.02, rel=1e-6)
    assert solution.plan.control.spent[:, 4].sum() == pytest.approx(0.2 * solution.cost, rel=1e-6)
    assert spending_rate(solution, TIMES).max() == pytest.approx(1.3 * solution.cost, rel=1e-6)
    assert solution.upper_bound is None


def test_a_ceiling_on_reach_holds_but_proves_no_bound():
    problem = karate(seeds="uniform")
    solution = solved(problem, lambda m: m.reach_of(group=4) <= 0.12)
    assert carried_out(solution)[problem.groups.index == 4].mean() == pytest.approx(0.12, rel=1e-6)
    assert solution.upper_bound is None


def test_a_nonlinear_objective_is_stationary_at_its_own_price():
    problem = karate(seeds="uniform")
    solution = solved(problem, objective=lambda m: ca.log(m.reach) - 5 * m.cost)
    assert solution.objective == pytest.approx(np.log(solution.reach) - 5 * solution.cost)
    within = transcribe.solve(problem.replace(budget=solution.cost))
    assert within.budget_price / within.reach == pytest.approx(5, rel=1e-4)


def test_an_objective_with_no_cost_switches_cleanly():
    problem = karate(seeds="uniform", n_groups=2)
    solution = solved(problem, lambda m: ca.sum1(m.u) <= 0.3, objective=lambda m: m.reach)
    u = solution.control(TIMES)
    np.testing.assert_allclose(np.sort(u), np.tile([0, 0.3], (len(u), 1)), atol=1e-6)
    assert solution.upper_bound <= solution.objective + 1e-7


def test_picked_seeds_are_chosen_first_and_the_plan_is_saved_with_its_prices(tmp_path):
    problem = karate(seeds=nc.Pick(2))
    solution = solved(problem, lambda m: m.u[0] <= 0.01 + 0.02 * m.t)
    assert set(solution.seed_nodes) == set(transcribe.solve(problem).seed_nodes)
    solution.save(tmp_path / "plan.npz")
    again = nc.load(tmp_path / "plan.npz")
    assert again.prices["constraint 1"] == solution.prices["constraint 1"] > 0
    np.testing.assert_array_equal(again.control(TIMES), solution.control(TIMES))
    np.testing.assert_array_equal(
        *(s.multipliers["constraint 1"](TIMES) for s in (again, solution))
    )


def test_an_impossible_constraint_is_named_with_how_far_it_is_missed():
    problem = karate(seeds="uniform")
    model = transcribe.to_casadi(problem)
    model.subject_to(model.spending_rate <= 0.04, name="pace")
    model.subject_to(model.reach >= 0.9, name="goal")
    model.subject_to(model.u[0] <= 1, name="innocent")
    most = transcribe.solve(problem.replace(max_spending_rate=0.04, budget=0.04)).reach
    message = rf"'goal' together with 'pace'\. .* by about {0.9 - most:.3g}"
    with pytest.raises(nc.InputError, match=message):
        transcribe.solve_casadi(model)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: m.subject_to(True), "takes an expression"),
        (lambda m: m.subject_to(m.reach), "one comparison"),
        (lambda m: m.subject_to(ca.SX.sym("y") <= 1), "not this model's"),
        (lambda m: m.subject_to([m.reach >= 0.1, m.u[0] <= 1]), "different kinds"),
        (lambda m: m.subject_to(m.reach >= 0.1, name="target"), "no other constraint"),
        (lambda m: m.maximize(m.u[0]), "one value"),
        (lambda m: m.maximize(m.seeds), "one expression"),
        (lambda m: m.reach_of([99]), "not a node"),
        (lambda m: m.reach_of(3), r"reach_of\(group=3\)"),
        (lambda m: m.reach_of(group="x"), "group name"),
        (lambda m: m.nlp(interval=3), "intervals"),
        (lambda m: transcribe.solve_casadi(m.problem), "to_casadi"),
        (lambda m: solved(m.problem, lambda m: ca.log(m.reach - 2) <= 1), "no finite value"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(mistake, message):
    with pytest.raises(nc.InputError, match=message):
        mistake(transcribe.to_casadi(karate()))


def test_the_whole_nlp_solves_in_nlpsol_and_comes_back_checked():
    model = transcribe.to_casadi(lopsided())
    model.subject_to(model.reach_of(group=0) >= 0.4)
    model.subject_to(model.u[2] == 0.5 * model.u[0])
    nlp = model.nlp(intervals=5)
    assert nlp.problem["x"].numel() > 5 * 5 * 12
    result = ca.nlpsol("nlp", "ipopt", nlp.problem, QUIET)(**nlp.arguments)
    theirs, ours = nlp.solution(result), transcribe.solve_casadi(model)
    assert theirs.objective == pytest.approx(ours.objective, abs=2e-7)
    assert theirs.prices["constraint 1"] == pytest.approx(ours.prices["constraint 1"], rel=1e-4)
    with pytest.raises(nc.ConvergenceError, match="first-order conditions"):
        nlp.solution({"x": nlp.arguments["x0"], "lam_g": result["lam_g"]})
    with pytest.raises(nc.InputError, match="what the solver returned"):
        nlp.solution({"x": [1.0]})


@pytest.mark.parametrize(
    ("row", "best"),
    [
        (lambda m: m.spending_rate <= 0.01 + 0.05 * m.t, 0.132064969),
        (lambda m: m.u[0] ** 2 + m.u[4] ** 2 <= 0.002, 0.136790446),
        (lambda m: m.spending_rate_of(0) >= 0.3 * m.spending_rate, 0.139164710),
        (lambda m: m.spending_rate >= 0.02, 0.140922815),
    ],
)
def test_a_curved_row_gives_the_optimum_of_a_pointwise_control_law(row, best):
    """The optima are those of commit 9b5a36c, which maximised the Hamiltonian at each time."""
    network = nc.Network(nx.karate_club_graph())
    problem = nc.Problem(network, nc.group_by(network, "degree", 5), nc.SI(0.3), nc.Quadratic(25))
    assert solved(problem, row).objective == pytest.approx(best, abs=2e-8)
