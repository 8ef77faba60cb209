import math
from pathlib import Path

import pytest

from netcampaign.base.formatting import told_apart

VISITS = "solve karate.txt --groups 1 --steps 1 --price 40 --conversion 0.1 --no-gain --json"


def test_a_budget_buys_visits_at_their_price_after_the_fees(run):
    Path("known.txt").write_text("0\n1\n2\n3\n")
    found = run(f"{VISITS} --beta 0 --informed known.txt --pick 2 --fee 100 --budget 600").json
    assert (found["fees"], found["cost"], found["spend"]) == pytest.approx((200, 400, 600))
    assert found["schedule"]["contacts"] == 10
    # Ten visits are spread over the 30 who are open at the start, two of whom become seeds.
    assert found["people"] == pytest.approx(6 - 28 * math.expm1(-0.1 * 10 / 30), rel=1e-6)


def test_with_worth_the_objective_is_the_profit(run):
    found = run(f"{VISITS} --beta 0.05 --pick 1 --fee 100 --worth 450 --max-contacts 3").json
    assert found["objective"] == pytest.approx(450 * found["people"] - found["spend"])


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ("--price 40 --budget 100", "--price needs --conversion"),
        ("--price 40 --conversion 0.1", "give --budget, or --worth"),
        ("--price 40 --conversion 0.1 --budget 100 --cost 3", "--price and --cost"),
        ("--price 0 --conversion 0.1 --budget 100", "--price must"),
        ("--pick 2 --fee 300 --budget 500", "600 in fees"),
    ],
)
def test_prices_that_are_incomplete_or_impossible_are_refused(run, options, says):
    outcome = run(f"solve karate.txt --beta 0.1 {options}")
    assert outcome.status == 2
    assert says in outcome.err


def test_a_currency_on_the_abstract_cost_warns_and_names_the_price(run):
    assert "--price" in run("solve karate.txt --beta 0.1 --cost 40 --currency $ --no-gain").err
    assert "--currency" not in run(f"{VISITS} --beta 0.1 --budget 80 --currency $").err


def test_seeded_allows_for_those_who_decline(run):
    Path("invited.txt").write_text("0\n33\n")
    line = "solve karate.txt --reach 0.2 --seeded invited.txt --seed-nodes invited.txt --budget 0"
    found = run(f"{line} --acceptance 0.5 --no-gain --simulate 4000 --json").json
    assert found["simulation"]["reach"] == pytest.approx(0.2, abs=0.015)


def test_a_spontaneous_rate_of_zero_is_not_fitted(run):
    Path("days.csv").write_text("node,time\n0,0\n1,1.5\n2,2.5\n3,4\n")
    line = "solve karate.txt --adoptions days.csv --until 5 --spontaneous 0 --no-gain --json"
    assert run(line).json["problem"]["rates"]["spontaneous"] == 0
    Path("days.csv").write_text("node,time\n0,0\n1,1.5\n2,2.5\n26,4\n")
    assert "--spontaneous 0 cannot hold" in run(line).err


@pytest.mark.parametrize("path", ["period=2024/edges.csv", "budget=5.csv", "a max_control b.csv"])
def test_a_message_leaves_the_users_path_as_it_is(run, path):
    assert path in run(f"solve '{path}' --beta 0.1").err


def test_long_labels_are_never_cut_so_that_they_look_alike():
    labels = [f"{'district ' * 6}{k}{' of the north' * 4}" for k in range(3)] + ["x" * 90]
    cut = told_apart(labels, 40)
    assert len(set(cut)) == 4
    assert max(map(len, cut)) <= 40
