import _thread
import itertools
import threading

import networkx as nx
import numpy as np
import pytest
from cases import karate, problem_on

import netcampaign as nc
from netcampaign.problem.problem import terms_of
from netcampaign.process.reverse import sample
from netcampaign.process.reverse.coverage import Coverage
from netcampaign.process.reverse.layout import numbering, time_grid
from netcampaign.process.reverse.sample import Sampler
from netcampaign.process.reverse.shares import Shares


def sampler(problem):
    terms = terms_of(problem)
    return Sampler(terms, time_grid(terms), terms.final_weights, np.random.default_rng(0))


@pytest.mark.parametrize("fees", [False, True])
def test_the_best_cover_of_random_small_networks_is_found(fees):
    ratios = []
    for k in range(12):
        price = dict(enumerate(np.random.default_rng(k).uniform(0.5, 2.5, 11)))
        pick = nc.Pick(allowance=4, price=price) if fees else nc.Pick(3)
        problem = problem_on(nx.gnm_random_graph(11, 15, seed=k), beta=0.8, seeds=pick, n_groups=1)
        sets, choice = sampler(problem).draw(1).first(1000), terms_of(problem).seeding.choice
        place = numbering(problem.network).place
        holds = np.array([sets.total(np.eye(11)[v]) > 0 for v in place[choice.candidates]])
        teams = [list(s) for n in range(1, 6) for s in itertools.combinations(range(11), n)]
        best = max(holds[s].any(axis=0).sum() for s in teams if choice.fits(choice.fees[s].sum()))
        found = Coverage(sets, choice, place).improve(sets.miss, None)
        assert choice.fits(choice.fees[found].sum())
        ratios.append(holds[found].any(axis=0).sum() / best)
    assert min(ratios) == 1


def test_no_shares_on_a_fine_grid_beat_those_that_are_found():
    problem = karate(n_groups=3, seed_fraction=0.2, seed_price=[0.4, 1, 3], beta=0.5)
    simplex, sets = terms_of(problem).seeding.simplex, sampler(problem).draw(1)
    shares = Shares(sets, simplex, problem.groups.sizes)
    found = shares.improve(sets.miss, None)
    assert simplex.price @ found == pytest.approx(0.2, abs=1e-12)
    grid = np.random.default_rng(0).dirichlet([0.5] * 3, 300) * 0.2 / simplex.price
    rivals = [shares.unseeded(x).sum() for x in grid if x.max() <= 1]
    assert shares.unseeded(found).sum() <= min(rivals)


def test_a_sample_of_huge_rr_sets_stays_near_its_limit_of_memory(monkeypatch):
    monkeypatch.setattr(sample, "MOST_BYTES", 3e7)
    sets = sampler(problem_on(nx.random_regular_graph(4, 2000, seed=0), beta=5)).draw(10**6)
    assert len(sets.nodes) / sets.count > 1000
    assert 2e7 < 24 * len(sets.nodes) < 4e7


def test_ctrl_c_stops_the_sampling():
    endless = sampler(problem_on(nx.complete_graph(60), beta=5))
    threading.Timer(0.2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        endless._tracer.blocks(3000, len)
