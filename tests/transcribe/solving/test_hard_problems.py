"""Problems that are badly conditioned, or invite an optimiser to exploit the mesh."""

import networkx as nx
import numpy as np
import pytest
from cases import karate, problem_on

import netcampaign as nc
import pmp
import transcribe
from netcampaign.problem.problem import terms_of
from transcribe.nlp.statement import Statement
from transcribe.solving import multistart, solver
from transcribe.solving.options import Options

GRAPH = nx.barabasi_albert_graph(120, 3, seed=1)


@pytest.mark.parametrize("budget", [None, 0.1])
def test_one_group_per_node_needs_few_iterations(budget):
    problem = problem_on(GRAPH, beta=0.2, n_groups=120, seed_fraction=0.03, budget=budget)
    found = transcribe.solve(problem)
    assert found.iterations < 60
    assert found.kkt_residual < 1e-5
    assert found.objective == pytest.approx(pmp.solve(problem).objective, abs=1e-7)


@pytest.mark.parametrize("start", ["sweep", None])
def test_cheap_control_cannot_exploit_a_coarse_mesh(start):
    problem = problem_on(GRAPH, model=nc.SIS(0.2, 2), cost=nc.PowerLaw(0.003, 1.5), n_groups=3)
    found = transcribe.solve(problem, warm_start=start)
    assert found.iterations < (100 if start else 300)
    assert found.objective == pytest.approx(
        nc.evaluate(problem, found.control, found.seeds).objective, abs=1e-7
    )
    assert found.objective == pytest.approx(pmp.solve(problem).objective, abs=1e-7)


def test_seeds_that_fill_whole_groups_pass_the_check():
    problem = problem_on(GRAPH, model=nc.SIS(0.02, 0.7), n_groups=5, seed_fraction=0.2, budget=0.1)
    found = transcribe.solve(problem)
    assert set(found.seeds.round(12)) == {0, 1}
    assert found.kkt_residual < 1e-5


def test_the_best_of_two_neighbouring_vertices_is_found():
    graph = nx.barabasi_albert_graph(300, 3, seed=11)
    problem = problem_on(graph, beta=0.05, n_groups=8, seed_fraction=0.2, cost=nc.PowerLaw(2, 3))
    found = transcribe.solve(problem)
    shares = found.seeds[[0, 1, 2, 3, 4, 6, 5, 7]]
    assert np.flatnonzero(found.seeds).tolist() == [5, 7]
    assert found.objective > transcribe.solve(problem.replace(seeds=shares)).objective + 1e-4


def test_a_nearly_linear_cost_ends_in_a_burst_that_the_mesh_follows():
    problem = problem_on(GRAPH, model=nc.SIS(0.05, 3), cost=nc.PowerLaw(0.03, 1.1), n_groups=2)
    found = transcribe.solve(problem)
    assert found.control(1.0).min() > 100
    assert found.objective == pytest.approx(
        nc.evaluate(problem, found.control, found.seeds).objective, abs=1e-7
    )


def test_a_burst_between_the_points_still_spends_the_budget():
    cost = nc.LinearQuadratic(1.5, 1e-3)
    problem = problem_on(GRAPH, model=nc.SIS(1, 3), cost=cost, n_groups=2, budget=1e-4)
    found = transcribe.solve(problem.replace(seed_fraction=0.3))
    assert found.cost == pytest.approx(1e-4, rel=1e-8)


@pytest.mark.parametrize("form", ["full", "condensed"])
def test_a_budget_that_reaches_nearly_everyone_needs_few_iterations(form):
    problem = karate(budget=2000, seed_fraction=0.2)
    found = transcribe.solve(problem, form=form)
    assert found.iterations < 30
    assert 1e-5 < 1 - found.reach < 1e-4
    given = pmp.solve(problem.replace(seeds=found.seeds))
    assert found.reach == pytest.approx(given.reach, abs=1e-7)
    assert found.reach > transcribe.solve(problem.replace(seeds="uniform"), form=form).reach


@pytest.mark.parametrize("form", ["full", "condensed"])
@pytest.mark.parametrize("seeds", ["uniform", "optimal"])
def test_a_budget_that_reaches_everyone_needs_few_iterations(form, seeds):
    found = transcribe.solve(karate(b=1, budget=20_000, seeds=seeds), form=form)
    assert found.iterations < 30
    assert found.cost == pytest.approx(20_000, rel=1e-8)
    # Advertising alone leaves each node uninformed with the chance exp(-integral of u).
    assert np.trapezoid(found.control(np.linspace(0, 1, 201)), dx=1 / 200, axis=0).min() > 20
    assert found.reach == pytest.approx(1, abs=1e-9)


def test_seeds_over_named_candidates_try_no_other_start(monkeypatch):
    terms = terms_of(problem_on(GRAPH, beta=0.2, seeds=nc.Named([0])))
    seeding = terms.seeding.over_nodes(np.arange(1, 100), np.ones(99), 5)
    monkeypatch.setattr(multistart, "_by_sweeps", lambda *_: pytest.fail("it searched"))
    options = Options.of(scheme="gauss", degree=None, intervals=None, tol=1e-7, form="condensed")
    found = solver.solve(Statement(terms.replace(seeding=seeding)), options, "sweep")
    assert found.plan.seeds.sum() == pytest.approx(5)
    assert found.error_estimate < 1e-7
