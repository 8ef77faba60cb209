import itertools

import networkx as nx
import pytest

import netcampaign as nc
import pmp
import transcribe

KARATE = nc.Network(nx.karate_club_graph())
CLUBS = nc.group_by(KARATE, "club")
BASE = nc.Problem(KARATE, CLUBS, nc.SI(0.1), nc.Quadratic(2e4), budget=1000, seeds=nc.Named([]))


def test_les_miserables_takes_four_seeds_at_a_fee_of_600():
    network = nc.Network(nx.Graph(nx.les_miserables_graph().edges))
    problem = nc.Problem(
        network,
        nc.group_by(network, "degree", 3),
        nc.SI(0.02),
        horizon=4,
        steps=4,
        budget=4000,
        controls={"visits": nc.Channel(price=40, conversion=0.1)},
        seeds=nc.Pick(price=600),
    )
    plan = transcribe.solve(problem)
    assert (plan.fees, plan.spend) == pytest.approx((2400, 4000))
    assert plan.reach == pytest.approx(0.214, abs=5e-4)


def test_the_split_is_as_good_as_the_best_count_with_declines_and_quotas():
    more = {"among": [0, 1, 2, 32, 33], "acceptance": 0.6, "per": CLUBS, "at_most": 2}
    plan = pmp.solve(BASE.replace(seeds=nc.Pick(price=220, **more)))
    scan = [
        pmp.solve(BASE.replace(seeds=nc.Pick(k, **more), budget=1000 - 220 * k)).objective
        for k in range(5)
    ]
    assert plan.objective >= max(scan) - 1e-7
    assert plan.spend == pytest.approx(1000)


def test_with_unequal_fees_it_finds_the_best_of_all_sets():
    fees = {0: 500, 33: 450, 2: 200}
    plan = pmp.solve(BASE.replace(seeds=nc.Pick(among=list(fees), price=fees)))
    sets = [some for k in range(4) for some in itertools.combinations(fees, k)]
    best = max(
        pmp.solve(BASE.replace(seeds=nc.Named(some), budget=left)).objective
        for some in sets
        if (left := 1000 - sum(map(fees.get, some))) >= 0
    )
    assert plan.objective == pytest.approx(best, abs=1e-7)


def test_the_fees_of_a_count_come_out_of_the_budget_first():
    plan = pmp.solve(BASE.replace(seeds=nc.Pick(2, price=300)))
    assert (plan.fees, plan.cost) == pytest.approx((600, 400))
    assert plan.replan(0.5).budget < 400


def test_the_random_process_shares_the_budget_too():
    def solved(count):
        problem = BASE.replace(seeds=nc.Pick(count, price=490))
        return transcribe.solve(problem, dynamics="random", precision=0.02)

    plan, best = solved(None), max(map(solved, range(3)), key=lambda plan: plan.reach)
    assert (plan.fees, plan.spend) == pytest.approx((best.fees, 1000))


def test_on_a_large_network_rough_samples_find_the_seeds_that_repay_their_fees():
    # Each of five hubs brings over 60 people, and other seeds few. In visits, a fee buys about 25.
    graph = nx.disjoint_union_all([*[nx.star_graph(100)] * 5, nx.empty_graph(20_000)])
    network = nc.Network(graph)
    problem = nc.Problem(
        network,
        nc.group_by(network, "degree", 1),
        nc.SI(1),
        steps=1,
        budget=80_000,
        controls={"visits": nc.Channel(price=40, conversion=0.2)},
        seeds=nc.Pick(price=5000),
    )
    plan = transcribe.solve(problem, dynamics="random", precision=0.02)
    assert sorted(plan.seed_nodes) == [0, 101, 202, 303, 404]
    assert (plan.fees, plan.spend) == pytest.approx((25_000, 80_000))
