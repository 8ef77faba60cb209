"""The sweeps on the NLP's mesh, and the problems on which IPOPT alone crawls."""

import networkx as nx
import numpy as np
import pytest
from cases import problem_on

import netcampaign as nc
import pmp
import transcribe
from transcribe.condensed.curvature import damped

GRAPH = nx.barabasi_albert_graph(120, 3, seed=1)


def test_the_damped_step_solves_each_groups_dense_system():
    audience, give, *misses = np.random.default_rng(0).random((4, 7, 3))
    give[2] = 0
    steps = damped(audience, give, np.asfortranarray(misses))
    for m in range(3):
        matrix = np.eye(7) + np.minimum.outer(audience[:, m], audience[:, m]) * give[:, m]
        assert steps[..., m] @ matrix.T == pytest.approx(np.array(misses)[..., m])


@pytest.mark.parametrize("budget", [None, 0.1])
def test_one_group_per_node_needs_few_iterations(budget):
    problem = problem_on(GRAPH, beta=0.2, n_groups=120, seed_fraction=0.03, budget=budget)
    found = transcribe.solve(problem)
    assert found.iterations < 60
    assert found.kkt_residual < 1e-5
    assert found.objective == pytest.approx(
        pmp.solve(problem, warm_start=found).objective, abs=1e-7
    )


@pytest.mark.parametrize("start", ["sweep", None])
def test_cheap_control_cannot_exploit_a_coarse_mesh(start):
    problem = problem_on(GRAPH, model=nc.SIS(0.2, 2), cost=nc.PowerLaw(0.003, 1.5), n_groups=3)
    found = transcribe.solve(problem, warm_start=start)
    assert found.iterations < 100
    assert found.objective == pytest.approx(
        nc.evaluate(problem, found.control, found.seeds).objective, abs=1e-7
    )
    assert found.objective == pytest.approx(
        pmp.solve(problem, warm_start=found).objective, abs=1e-7
    )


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
