import re

import numpy as np
import plain
import pytest
from cases import karate

import netcampaign as nc
import pmp
from netcampaign.base.errors import Infeasible
from netcampaign.problem.problem import terms_of
from pmp.feasibility import diagnose


def nearest(problem, name):
    with pytest.raises(Infeasible, match=f"^{name} .*cannot be met") as caught:
        diagnose(terms_of(problem))
    return float(re.search(rf"can is {name}=(?:{{\d+: )?([\d.]*\d)", str(caught.value))[1])


@pytest.mark.parametrize("cost", [nc.Quadratic(25), nc.Linear(2)], ids=repr)
def test_the_nearest_target_within_bounds_is_the_reach_of_full_control(cost):
    problem = karate(seeds="uniform", max_control=0.1, target=0.9, cost=cost)
    full = plain.reach(problem, lambda t: np.full(5, 0.1), [0.01] * 5)
    assert full - 2e-4 < nearest(problem, "target") < full


@pytest.mark.parametrize("limit", [{"budget": 0.1}, {"max_spending_rate": 0.1}], ids=str)
def test_the_nearest_floor_can_be_met_and_a_little_more_cannot(limit):
    problem = karate(seeds="uniform", min_reach=0.5, **limit)
    floor = nearest(problem, "min_reach")
    found = pmp.solve(problem.replace(min_reach=floor))
    # For any weights that sum to 1, no plan's lowest group beats the best weighted mean.
    groups, free = problem.groups, limit
    switching = found.prices["min_reach"] / groups.sizes
    if "budget" not in limit:  # the same cap, at a cost that no longer counts
        free = {"b": 25e-6, "max_spending_rate": 0.1e-6}
    best = pmp.solve(karate(seeds="uniform", weights=switching[groups.index], **free))
    assert floor < best.upper_bound < floor * 1.02
    with pytest.raises(Infeasible):
        pmp.solve(problem.replace(min_reach=floor + 2e-4))


def test_only_the_floor_at_fault_is_named():
    with pytest.raises(Infeasible, match=r"0\.9 of group 2 .*min_reach=\{2: [\d.]+\}\..*max_contr"):
        pmp.solve(karate(min_reach={0: 0.01, 2: 0.9}, max_control=0.1))


def test_everyone_cannot_be_reached_at_any_cost():
    assert nearest(karate(target=1), "target") == 0.9999


def test_a_budget_that_the_cap_cannot_spend_is_refused():
    with pytest.raises(Infeasible, match=r"budget 0\.1 .*max_spending_rate.* is 0\.06\."):
        pmp.solve(karate(budget=0.1, max_spending_rate=lambda t: 0.1 * (t > 0.4)))


def test_a_target_that_the_seeds_meet_alone_costs_nothing():
    uniform = pmp.no_control(karate()).reach
    for target in (0.5 * uniform, 1.3 * uniform):  # the second needs better seeds
        found = pmp.solve(karate(target=target))
        assert (found.cost, found.objective, found.prices["target"]) == (0, 0, 0)
        assert plain.reach(found.problem, found.control, found.seeds) >= target


def test_the_nearest_target_with_a_fixed_fee_is_what_the_cap_buys():
    settings = {"beta": 0, "n_groups": 1, "cost": nc.Linear(2), "max_spending_rate": 0.4}
    bought = 1 - 0.99 * np.exp(-0.4 / 2)  # nothing spreads
    assert bought - 2e-4 < nearest(karate(target=0.5, **settings), "target") < bought
