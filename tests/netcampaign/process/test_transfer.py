"""A plan carried out under another problem."""

import networkx as nx
import numpy as np
import pytest
from master_equation import LINKS, Exact, holding, tiny

import netcampaign as nc

JUMPS = [0, 0.5, 0.83, 1.2], [[0.9, 0], [0, 0.05], [0.3, 0.4]]
SEEDS = pytest.mark.parametrize("seeds", [nc.Named([1]), [0.3, 0.2]], ids=["named", "shares"])


def reversed_world(members, **settings):
    """The tiny problem with its nodes in the opposite order, and these groups."""
    graph = nx.DiGraph()
    graph.add_nodes_from(range(4, -1, -1))
    graph.add_weighted_edges_from((int(a), int(b), LINKS[a, b]) for a, b in np.argwhere(LINKS))
    network = nc.Network(graph, weighted=True)
    settings = {"weights": {v: 1 + v for v in range(5)}, "horizon": 1.2} | settings
    groups = nc.Groups(network, dict(enumerate(members)))
    return nc.Problem(network, groups, nc.SI(0.5), nc.Quadratic(1), **settings)


@SEEDS
@pytest.mark.parametrize(
    "world",
    [
        {"model": nc.SIS(1.5, 0.7)},
        {"links": LINKS.T},
        {"control_effect": [2, 0.1], "cost": nc.Quadratic([3, 5])},
        {"initial": {"I": [3]}, "weights": np.ones(5)},
    ],
    ids=lambda world: next(iter(world)),
)
def test_a_plan_in_another_world_matches_that_worlds_master_equation(seeds, world):
    found = nc.simulate(holding(tiny(seeds=seeds), *JUMPS), 20_000, problem=tiny(**world))
    there = holding(tiny(seeds=seeds, **world), *JUMPS)
    assert found.informed == pytest.approx(Exact(there.problem).informed(there), abs=0.015)
    assert abs(found.reach - Exact(there.problem).reach(there)) < 4 * found.standard_error
    assert found.reach - found.objective == pytest.approx(there.cost)


@SEEDS
def test_people_are_matched_by_label_and_keep_the_plans_groups(seeds):
    solution = holding(tiny(seeds=seeds, control_effect=1), *JUMPS)
    here = nc.simulate(solution, 200)
    there = nc.simulate(solution, 200, problem=reversed_world("xyzzx", min_reach={"y": 1}))
    assert there.outcomes == pytest.approx(here.outcomes)
    assert there.informed == pytest.approx(here.informed[::-1])
    assert there.objective == pytest.approx(here.objective)
    assert there.chance == here.informed[1]  # the floor is that of the other problem's group


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: tiny(horizon=2), r"replace\(horizon=1.2\)"),
        (lambda: tiny(links=LINKS[:4, :4]), "lacks 1 of the plan's, such as 4"),
        (lambda: tiny(links=np.pad(LINKS, (0, 1))), "has 1 that the plan lacks, such as 5"),
        (lambda: reversed_world("xyxxx", control_effect=[1, 2]), "within the plan's group 0"),
        (lambda: nc.SI(1), "problem must be an nc.Problem"),
    ],
)
def test_a_world_that_the_plan_does_not_fit_is_refused(other, message):
    with pytest.raises(nc.InputError, match=message):
        nc.simulate(holding(tiny(), *JUMPS), problem=other())
