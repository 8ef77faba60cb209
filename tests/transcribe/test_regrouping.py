import itertools
import json

import networkx as nx
import numpy as np
import pytest
from cases import REFERENCE, karate, named_problem, problem_on

import netcampaign as nc
import pmp
import transcribe
from transcribe import regrouping


@pytest.mark.parametrize(("name", "count"), [("facebook", 2), ("condmat-12000", 5)])
def test_the_reference_objectives_are_reached(name, count, shared):
    case = next(c for c in json.loads((REFERENCE / "named.json").read_text()) if c["name"] == name)
    problem = named_problem(case).replace(seeds="uniform")
    groups = transcribe.regroup(problem, count)
    assert (
        pmp.solve(problem.replace(groups=groups)).objective >= case["regrouped"][str(count)] - 2e-4
    )


@pytest.mark.parametrize("seeds", ["uniform", "optimal", nc.Named([0, 1])], ids=repr)
def test_the_groups_serve_better_than_as_many_by_degree(seeds):
    problem = problem_on(nx.barabasi_albert_graph(200, 2, seed=0), n_groups=3, seeds=seeds)
    groups = transcribe.regroup(problem, 3)
    assert (groups.by, len(groups)) == ("optimal", 3)
    assert pmp.solve(problem.replace(groups=groups)).objective > pmp.solve(problem).objective + 1e-4


def test_k_means_finds_the_best_of_all_cuts():
    values = np.sort(np.random.default_rng(0).lognormal(size=14))

    def squares(cuts):
        return sum(part.var() * len(part) for part in np.split(values, cuts))

    best = min(itertools.combinations(range(1, 14), 3), key=squares)
    assert tuple(np.cumsum(regrouping._k_means(values, 4))[:-1]) == best


def test_equal_nodes_still_fill_every_group():
    assert (
        transcribe.regroup(problem_on(nx.cycle_graph(6), seeds="uniform"), 6).sizes.tolist()
        == [1] * 6
    )


@pytest.mark.parametrize(
    ("settings", "count", "message"),
    [({"b": [1, 2, 3, 4, 5]}, 2, "cost's b is given per group"), ({}, 35, "at most")],
)
def test_what_cannot_be_regrouped_is_refused(settings, count, message):
    with pytest.raises(nc.InputError, match=message):
        transcribe.regroup(karate(**settings), count)
