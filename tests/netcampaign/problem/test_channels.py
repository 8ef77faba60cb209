import math

import networkx as nx
import numpy as np
import pytest

import netcampaign as nc
import transcribe

KARATE = nc.Network(nx.karate_club_graph())
EVERYONE = nc.group_by(KARATE, "degree", 1)


def problem(channel=None, **changes):
    visits = channel or nc.Channel(price=40, conversion=0.1)
    stated = {"horizon": 2, "steps": 2, "seeds": nc.Named([]), "controls": {"visits": visits}}
    return nc.Problem(KARATE, EVERYONE, nc.SI(0), **(stated | changes))


def test_a_budget_buys_contacts_at_their_price_and_none_for_known_adopters():
    plan = transcribe.solve(problem(budget=600, initial={"I": [0, 1, 2, 3]}))
    # With no word of mouth, 15 contacts are spread over the 30 who are open.
    assert 34 * plan.reach == pytest.approx(4 + 30 * -math.expm1(-0.1 * 15 / 30), rel=1e-6)
    assert (plan.spend, plan.fees) == pytest.approx((600, 0))


def test_an_audience_that_is_given_may_hold_adopters():
    channel = nc.Channel(price=40, conversion=0.1, audience=range(10))
    plan = transcribe.solve(problem(channel, budget=600, initial={"I": [0, 1, 2, 3]}))
    assert 34 * plan.reach == pytest.approx(4 + 6 * -math.expm1(-0.1 * 15 / 10), rel=1e-6)


def test_money_is_left_over_once_every_contact_is_bought():
    assert transcribe.solve(problem(budget=1e6)).spend == pytest.approx(34 * 2 * 40)


def test_with_worth_contacts_stop_where_the_next_one_earns_its_price():
    plan = transcribe.solve(problem(worth=450))
    each = math.log(450 * 0.1 / 40) / 0.1
    profit = 34 * (450 * -math.expm1(-0.1 * each) - 40 * each)
    assert plan.objective == pytest.approx(profit, rel=1e-5)


def test_a_saved_plan_keeps_its_channel_its_worth_and_its_fees(tmp_path):
    plan = transcribe.solve(problem(worth=450, seeds=nc.Pick(1, price=100)))
    plan.save(tmp_path / "plan.npz")
    again = nc.load(tmp_path / "plan.npz")
    assert (again.fees, again.spend, again.problem.worth) == (100, plan.spend, 450)
    assert repr(again.problem.controls["visits"]) == repr(plan.problem.controls["visits"])
    assert nc.evaluate(again.problem, again.control).objective == pytest.approx(plan.objective)


@pytest.mark.parametrize(
    ("make", "says"),
    [
        (lambda: nc.Channel(price=0, conversion=0.1), "price"),
        (lambda: nc.Channel(price=1, conversion=-0.1), "conversion"),
        (lambda: nc.Channel(1, 0.1, max_contacts=np.inf), "max_contacts"),
        (lambda: problem(worth=900, budget=10), "Give one of them"),
        (lambda: problem(initial={"I": list(range(34))}), "nobody is left"),
        (lambda: problem(budget=500, seeds=nc.Pick(2, price=300)), "600 in fees"),
    ],
)
def test_what_cannot_be_meant_is_refused(make, says):
    with pytest.raises(nc.InputError, match=says):
        make()
