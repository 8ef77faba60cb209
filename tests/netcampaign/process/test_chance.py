"""The chance that one campaign meets the target and the floors."""

import networkx as nx
import numpy as np
import pytest
from master_equation import Exact, holding, tiny

import netcampaign as nc

JUMPS = [0, 0.5, 1.2], [[0.9, 0], [0.3, 0.4]]


@pytest.mark.parametrize("model", [nc.SI(0.5), nc.SIS(1.0, 0.7)], ids=repr)
@pytest.mark.parametrize(
    ("target", "floors"), [(0.6, None), (None, [0.5, 0.5]), (0.7, [1, 0])], ids=str
)
def test_the_chance_is_that_of_the_master_equation(model, target, floors):
    problem = tiny(model, seeds=nc.Named([1]), target=target, min_reach=floors)
    solution, exact = holding(problem, *JUMPS), Exact(problem)
    met = exact.reached @ np.arange(1, 6) >= 15 * (target or 0)
    for m, floor in enumerate(floors or []):
        met &= exact.reached[:, problem.groups.index == m].mean(axis=1) >= floor
    chance = exact.chances(solution) @ met
    assert 0.03 < chance < 0.9
    assert nc.simulate(solution, 40_000).chance == pytest.approx(chance, abs=0.01)
    judged = nc.judge(solution, confidence=0.999, precision=0.1, bound=False)
    low, high = judged.chance_interval
    assert low < chance < high < low + 0.07
    assert f"chance {judged.chance:.3f}" in repr(judged)


def test_a_level_that_is_met_exactly_counts_and_one_person_fewer_does_not():
    network = nc.Network(nx.empty_graph(100))
    problem = nc.Problem(network, nc.group_by(network, n_groups=1), nc.SI(0.0))
    for count in range(1, 100, 3):  # 0.07 * 100 exceeds 7, and ten times 0.01 falls short of 0.1
        for goal in ("target", "min_reach"):
            for seeded, chance in [(count, 1), (count - 1, 0)]:
                changes = {"seeds": nc.Named(range(seeded)), goal: count / 100}
                solution = holding(problem.replace(**changes), [0, 1], [[0]])
                assert nc.simulate(solution, 2).chance == chance


def test_without_a_target_or_floors_there_is_no_chance():
    solution = holding(tiny(max_spending_rate=5), *JUMPS)
    for found in (nc.simulate(solution, 10), nc.judge(solution, precision=0.1, bound=False)):
        assert (found.chance, found.chance_interval) == (None, None)
        assert "chance" not in repr(found)
