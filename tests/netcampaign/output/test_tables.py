import networkx as nx
import numpy as np
import pytest
from cases import karate
from scipy.integrate import quad

import netcampaign as nc
import pmp
from netcampaign.output import periods, tables


def test_the_seed_table_has_degree_fee_and_the_loss_that_evaluate_finds(paid):
    seeds, degree = tables.named_seeds(paid), nx.karate_club_graph().degree
    assert [seed.label for seed in seeds] == paid.seed_nodes
    for seed in seeds:
        others = nc.Named([label for label in paid.seed_nodes if label != seed.label])
        without = nc.evaluate(paid.problem, paid.control, others).reach
        assert (seed.degree, seed.fee) == (degree[seed.label], 10 + degree[seed.label])
        assert seed.loss == pytest.approx(paid.reach - without, abs=1e-5)


def test_a_directed_seeds_degree_counts_those_whom_it_informs():
    network = nc.Network(nx.DiGraph([("a", "b"), ("a", "c"), ("d", "a")]))
    problem = nc.Problem(
        network, nc.group_by(network, "degree", 1), nc.SI(1), seeds=nc.Named(["a"])
    )
    assert [seed[2:4] for seed in tables.named_seeds(pmp.no_control(problem))] == [(2, None)]


def test_each_periods_spending_is_the_integral_of_the_cost_even_across_kinks():
    solution = pmp.solve(karate(b=5, n_groups=2, seeds="uniform", max_control=0.15, horizon=2.5))
    ends = periods.period_ends(solution)
    spent, level = periods.by_period(solution, ends)
    assert len(solution.plan.control.corners)
    assert spent.sum() == pytest.approx(solution.cost, rel=1e-9)
    for k, m in np.ndindex(spent.shape):
        square, mean = (
            quad(lambda t, m=m, p=p: solution.control(t)[m] ** p, *ends[k : k + 2])[0]
            for p in (2, 1)
        )
        assert (spent[k, m], level[k, m]) == pytest.approx((2.5 * square, mean / 0.5), rel=1e-6)


@pytest.mark.parametrize(("horizon", "width"), [(1, 0.2), (12, 3), (21, 3), (30, 6), (3, 1)])
def test_periods_are_round(horizon, width):
    ends = periods.period_ends(pmp.no_control(karate(horizon=horizon, beta=0)))
    assert np.diff(ends) == pytest.approx(width)
