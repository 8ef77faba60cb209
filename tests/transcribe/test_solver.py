"""Forms, drivers, schemes and meshes of the NLP, and the check of its answer."""

import dataclasses

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from cases import karate, lopsided, problem_on
from selecting import DRIVERS

import netcampaign as nc
import pmp
import transcribe
from netcampaign.meanfield import starting_plans
from netcampaign.problem.problem import terms_of
from transcribe.forms import kkt
from transcribe.integrator.integration import integrate
from transcribe.ipopt import drivers
from transcribe.ipopt.symbolic import Compiled
from transcribe.nlp import collocation, mesh, schemes
from transcribe.nlp.coordinates import Hazard, Plain
from transcribe.nlp.functions import Functions
from transcribe.nlp.layout import Layout
from transcribe.nlp.nodes import Nodes
from transcribe.nlp.statement import Statement

WAYS = [(form, driver) for form in ("full", "condensed") for driver in DRIVERS]
SCHEMES = [
    ("gauss", 1), ("gauss", 4), ("gauss", 9), ("radau", 1), ("radau", 3),
    ("euler", None), ("trapezoid", None), ("hermite-simpson", None),
]  # fmt: skip


@pytest.mark.filterwarnings("ignore::netcampaign.AccuracyWarning")
@pytest.mark.parametrize(("scheme", "degree"), SCHEMES)
@pytest.mark.parametrize("budget", [None, 0.05])
def test_forms_and_drivers_solve_one_nlp(scheme, degree, budget):
    problem = lopsided(budget=budget)
    settings = {"scheme": scheme, "degree": degree, "intervals": 3, "warm_start": None}
    answers = [transcribe.solve(problem, form=f, driver=d, **settings) for f, d in WAYS]
    assert [(found.form, found.driver) for found in answers] == WAYS
    assert np.ptp([found.objective for found in answers]) < 1e-9
    assert np.ptp([found.costate(0.4) for found in answers], axis=0).max() < 1e-5
    assert max(found.kkt_residual for found in answers) < 1e-5


def integrated(model, scheme):
    terms = terms_of(lopsided(model=model, control_effect=[1, 2, 0.5], budget=0.05))
    grid = mesh.Mesh(np.array([0, 0.2, 0.5, 1]), schemes.named(*scheme))
    point = integrate(terms, grid, *starting_plans.cold(terms), 1e-14, patient=True)
    rng = np.random.default_rng(0)
    point.forward(rng.uniform(0, 0.5, point.u.shape), np.array([0.1, 0.4, 0.02]), 1e-14)
    point.backward(1e-14)
    return point


every_integrator = pytest.mark.parametrize(
    "model",
    [nc.SI(lambda t: 0.5 - 0.3 * t), nc.SIRS(0.4, 0.7, 0.9), nc.MakiThompson(0.6, 0.5)],
    ids=repr,
)


@every_integrator
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_the_condensed_gradient_is_casadis(model, scheme):
    point = integrated(model, scheme)
    found = kkt.lagrangian(point)
    assert max(found.defect, found.by_states, abs(found.value - point.value)) < 1e-12
    assert point.stage_switching == pytest.approx(found.by_controls, abs=1e-11)
    assert point.seed_gradient == pytest.approx(found.by_seeds, abs=1e-11)


@every_integrator
def test_the_condensed_gradient_matches_finite_differences(model):
    point, rng = integrated(model, ("radau", 3)), np.random.default_rng(1)
    u, x = point.u, point.seeds
    du, dx = rng.normal(size=u.shape), rng.normal(size=x.shape)
    slope = (
        point.mesh.weights[..., None] * point.stage_switching * du
    ).sum() + point.seed_gradient @ dx
    values = []
    for k in (-2, -1, 1, 2):
        point.forward(u + k * 1e-4 * du, x + k * 1e-4 * dx, 1e-14)
        values.append(point.value)
    assert slope == pytest.approx(np.dot([1, -8, 8, -1], values) / 12e-4, rel=1e-7)


@every_integrator
def test_the_integrator_solves_the_plain_transcription_and_the_blocks_see_a_defect(model):
    graph = nx.gnp_random_graph(700, 0.004, seed=0, directed=True)
    terms = terms_of(problem_on(graph, model=model))
    grid, plan = mesh.first_mesh(terms.breaks, schemes.gauss(2), 1), starting_plans.cold(terms)
    functions = Functions(Statement(terms))
    layout = Layout(functions, grid)
    v = layout.fit(*plan, np.empty(0))
    point = integrate(terms, grid, *plan, 1e-13, patient=True)
    point.forward(layout.controls(v), plan.seeds, 1e-13)
    point.backward(1e-13)

    coordinates = Hazard() if terms.flows.is_si else Plain((0, 1, 2))
    nlp = collocation.transcribe(layout, Nodes.of(functions), coordinates)
    y = np.concatenate([point.stages(0), point.state(1)[None]]).swapaxes(0, 1)
    f, defects = Compiled([nlp.v, nlp.y], [nlp.f, ca.vertcat(*nlp.defects)])(v, y)
    assert np.abs(defects).max() < 1e-11
    assert -f[0] == pytest.approx(kkt.lagrangian(point).value - plan.control.cost, abs=1e-6)

    stages = point.stages(0) + 0.1
    point.stages = lambda n: stages
    assert kkt.lagrangian(point).defect > 0.01


@pytest.mark.parametrize("scheme", [("gauss", 4), ("gauss", 9), ("radau", 2)], ids=str)
def test_a_lean_integrator_finds_the_same_and_leaves_its_teacher_alone(scheme):
    point = integrated(nc.SI(0.5), scheme)
    given = point.data, point.mesh.split(2), *starting_plans.cold(point.data), 1e-16
    lean, usual = (integrate(*given, like=point, lean=lean) for lean in (True, False))
    assert lean.stage_switching == pytest.approx(usual.stage_switching, abs=1e-11)
    assert lean.seed_gradient == pytest.approx(usual.seed_gradient, abs=1e-11)
    assert kkt.lagrangian(point).by_states < 1e-12


def test_the_check_catches_a_wrong_adjoint(monkeypatch):
    from transcribe.integrator.hazards import HazardIntegrator

    right = HazardIntegrator.multipliers
    monkeypatch.setattr(HazardIntegrator, "multipliers", lambda self, n: 1.01 * right(self, n))
    assert transcribe.solve(karate(), form="condensed", check=False).kkt_residual is None
    with pytest.raises(nc.ConvergenceError, match="first-order conditions"):
        transcribe.solve(karate(), form="condensed")


@pytest.mark.filterwarnings("ignore::netcampaign.AccuracyWarning")
def test_ipopts_word_is_not_taken_for_success(monkeypatch):
    run = drivers.run

    def lazy(driver, program):
        return dataclasses.replace(run(driver, program), v=program.start, status="Solve_Succeeded")

    monkeypatch.setattr(drivers, "run", lazy)
    problem = karate(seeds="uniform")
    with pytest.raises(nc.ConvergenceError, match="first-order conditions"):
        transcribe.solve(problem, form="condensed", warm_start=None, intervals=4, tol=1e-3)


def test_auto_takes_the_full_form_for_small_graphs_only():
    assert transcribe.solve(karate()).form == "full"
    assert transcribe.solve(problem_on(nx.cycle_graph(500))).form == "condensed"


def test_the_full_form_refuses_a_large_network_unless_forced(monkeypatch):
    with pytest.raises(nc.InputError, match=r'form="condensed".*force=True'):
        transcribe.solve(problem_on(nx.cycle_graph(20_000)), form="full")
    monkeypatch.setattr("transcribe.solving.solver._FULL_IS_BEARABLE", 10)
    assert transcribe.solve(karate(), form="full", force=True).form == "full"


def test_without_cyipopt_casadis_ipopt_serves(monkeypatch):
    monkeypatch.setattr(drivers, "_cyipopt_fault", lambda: "No module named 'cyipopt'")
    assert transcribe.solve(karate()).driver == "casadi"
    with pytest.raises(nc.InputError, match='"ipopt" extra'):
        transcribe.solve(karate(), driver="cyipopt")


@pytest.mark.parametrize("form", ["full", "condensed"])
def test_the_sweeps_warm_start_saves_iterations(form):
    warm, cold = (
        transcribe.solve(karate(seeds="uniform"), form=form, warm_start=start)
        for start in ("sweep", None)
    )
    assert warm.iterations < cold.iterations
    assert cold.history[-1].objective == pytest.approx(warm.objective, abs=1e-7)


def test_a_fixed_mesh_is_kept_and_its_warning_gives_the_true_error():
    problem, times = karate(), [0, 0.3, 1]
    with pytest.warns(nc.AccuracyWarning, match="misses tol"):
        coarse = transcribe.solve(problem, intervals=times, degree=2)
    error = abs(coarse.objective - pmp.solve(problem).objective)
    assert coarse.mesh.tolist() == times
    assert 1e-7 < error <= coarse.error_estimate < 20 * error


def test_an_interval_that_does_not_contract_is_shortened():
    problem = karate(beta=3, seeds="uniform")
    with pytest.warns(nc.AccuracyWarning) as caught:
        found = transcribe.solve(problem, form="condensed", intervals=1)
    assert "shortened" in str(caught[0].message)
    assert abs(found.objective - pmp.solve(problem).objective) <= found.error_estimate


def test_the_mesh_is_refined_where_things_happen():
    breaks = transcribe.solve(karate(horizon=20), form="condensed").mesh
    assert np.diff(breaks)[0] < np.diff(breaks)[-1] / 2


@pytest.mark.parametrize("scheme", ["radau", "hermite-simpson", "trapezoid"])
def test_refinement_brings_any_scheme_within_tol(scheme):
    found = transcribe.solve(karate(), scheme=scheme, form="condensed", tol=1e-5)
    assert found.objective == pytest.approx(pmp.solve(karate()).objective, abs=1e-5)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"form": "condesed"}, "form.*Did you mean 'condensed'"),
        ({"driver": "snopt"}, "driver"),
        ({"scheme": "lobatto"}, "scheme"),
        ({"scheme": "euler", "degree": 2}, "degree"),
        ({"degree": 0}, "degree"),
        ({"intervals": 0}, "intervals"),
        ({"intervals": [0, 0.6, 0.4, 1]}, "intervals"),
        ({"intervals": [0, 0.5]}, "intervals"),
        ({"warm_start": "cold"}, "warm_start"),
        ({"check": "no"}, "check"),
        ({"gap": 0}, "gap"),
    ],
)
def test_a_bad_option_is_named(option, message):
    with pytest.raises(nc.InputError, match=message):
        transcribe.solve(karate(), **option)


@pytest.mark.parametrize(
    "settings",
    [{}, {"n_groups": 12}, {"n_groups": 300}, {"budget": 0.1}, {"n_groups": 40, "target": 0.3}],
    ids=str,
)
def test_ipopt_finishes_every_default_solve_after_the_sweep(monkeypatch, settings):
    outcomes, run = [], drivers.run
    monkeypatch.setattr(
        drivers, "run", lambda *a, **k: outcomes.append(run(*a, **k)) or outcomes[-1]
    )
    found = transcribe.solve(problem_on(nx.barabasi_albert_graph(300, 3, seed=0), **settings))
    assert outcomes[-1].status == "Solve_Succeeded"
    assert "Solve_Succeeded" in found.message
    methods = [step.method for step in found.history]
    assert methods[0] == "sweep"
    assert found.sweeps == methods.count("sweep")
    assert found.iterations == methods.count("ipopt")
    assert found.iterations == sum(len(outcome.history) - 1 for outcome in outcomes)
