import datetime
import json
import re
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

import netcampaign as nc
import pmp
import transcribe

SOLVE = "solve karate.txt --beta 0.2 --groups 2"
# The day on which each adopted, counted from the first.
DAYS = {
    "0": 0,
    "1": 2,
    "2": 3,
    "3": 5,
    "7": 6,
    "13": 7,
    "8": 9,
    "17": 11,
    "32": 13,
    "25": 16,
    "19": 19,
}


def facts(text):
    """The labelled lines of a summary, with wrapped ones joined."""
    found, label = {}, None
    for line in filter(None, text.splitlines()):
        label = line[:18].strip() or label
        found[label] = f"{found.get(label, '')} {line[18:]}".strip()
    return found


@pytest.fixture
def fit(run):
    first = datetime.date(2024, 2, 20)
    rows = [f"{node};{first + datetime.timedelta(day):%d.%m.%Y}\n" for node, day in DAYS.items()]
    Path("adopted.csv").write_text("who;joined\n" + "".join(rows))
    with pytest.warns(nc.AccuracyWarning, match="only 9"):
        return nc.fit(nc.read_network("karate.txt"), DAYS, until=17)


def test_picked_seeds_are_listed_alike_in_text_json_and_files(run):
    Path("fees.csv").write_text("node,fee\n5,2\n0,8\n33,9\n7,1\n")
    text = run(f"{SOLVE} --allowance 10 --candidates fees.csv --out plan --no-trial").out
    result, table = json.loads(Path("plan/summary.json").read_text()), pd.read_csv("plan/seeds.csv")
    assert result["seed_nodes"] == nc.load("plan/plan.npz").seed_nodes
    assert list(table) == ["label", "group", "degree", "fee", "loss"]
    assert list(table.label.astype(str)) == [seed["label"] for seed in result["seed_table"]]
    assert list(table.loss) == pytest.approx(result["seed_losses"])
    assert table.fee.sum() == 10
    for seed in table.itertuples():
        assert f"{seed.loss:.6f}" in text
    assert f"{result['degree_objective']:.7f}" in facts(text)["gain over degree"]
    nodes = pd.read_csv("plan/nodes.csv")
    assert set(nodes.label[nodes.seed_probability > 0]) == set(table.label)


def test_shares_come_with_the_limits_of_their_bound_and_a_way_to_name_seeds(run):
    said = facts(run(f"{SOLVE} --seeds uniform --seed-fraction 0.1").out)
    assert "with these groups' shares" in said["upper bound"]
    assert "--pick 3" in said["seeds"]


def test_an_overpromise_is_never_silent(run):
    nx.write_edgelist(nx.connected_caveman_graph(10, 8), "caves.txt", data=False)
    line = "solve caves.txt --beta 1.5 --groups 1 --seed-fraction 0.05 --method sweep --no-gain"
    result, said = run(f"{line} --simulate 4000 --json").json, facts(run(line).out)
    trial = result["trial"]
    assert trial["reach"] == pytest.approx(result["simulation"]["reach"], rel=0.05)
    assert trial["people"] == pytest.approx(80 * trial["reach"])
    assert trial["warning"]
    assert f"{trial['reach']:.4f}" in said["real reach"]
    assert f"{result['reach']:.4f} predicted" in said["real reach"]
    assert "--dynamics random" in said["warning"]
    assert "trial" not in run(f"{line} --no-trial --json").json


def test_the_prices_of_the_conditions_are_shown(run):
    line = f"{SOLVE} --seeds uniform --method sweep --no-trial"
    line += " --min-reach 0=0.15 --max-spending-rate 0.32 --target 0.17"
    result, said = run(f"{line} --json").json, facts(run(line).out)
    prices = result["prices"]
    assert result["objective"] == -result["cost"]
    assert min(prices["target"], prices["max_spending_rate"], prices["min_reach"][0]) > 0
    assert said["price of target"].startswith(f"{prices['target']:.6g}")
    assert said["price of the cap"].startswith(f"{prices['max_spending_rate']:.6g}")
    assert said["price of floors"].startswith(f"{prices['min_reach'][0]:.6g}")


def test_an_impossible_condition_names_the_nearest_in_options(run):
    status, _, err = run(f"{SOLVE} --method sweep --min-reach 0=0.9 --max-spending-rate 0.3")
    assert status == 2
    assert re.search(r"--min-reach (0=)?0\.1\d+", err)


def test_a_plan_for_the_random_process_says_so_everywhere_and_is_judged(run):
    line = f"{SOLVE} --pick 2 --dynamics random --precision 0.02 --judge --rng 3"
    said = facts(run(f"{line} --out plan").out)
    result, plan = json.loads(Path("plan/summary.json").read_text()), nc.load("plan/plan.npz")
    assert (
        plan.reach == transcribe.solve(plan.problem, dynamics="random", precision=0.02, rng=3).reach
    )
    assert (result["dynamics"], said["dynamics"]) == ("random", "the random process")
    assert said["95% interval"] == "{:.4f} to {:.4f}".format(*plan.interval)
    assert set(pd.read_csv("plan/nodes.csv").dynamics) == {"random"}
    assert "for the random process." in Path("plan/report.html").read_text("utf-8")
    static = nc.simulate(pmp.static(plan.problem), 20_000)
    assert result["static_objective"] == pytest.approx(static.objective, rel=0.03)
    assert 0.8 < result["judgement"]["ratio"] <= 1
    assert f"{result['judgement']['upper_bound']:.4g}" in said["judged"]


def test_a_model_with_no_bound_is_judged_by_its_reach_alone(run):
    line = f"{SOLVE} --model sis --gamma 1 --seeds uniform --no-gain --method sweep"
    said = facts(run(f"{line} --judge --precision 0.1").out)
    assert "No bound is proved" in said["judged"]
    assert "predicted" in said["real reach"]


def test_fit_reads_dates_and_gives_the_rates_per_day(run, fit):
    line = "fit karate.txt adopted.csv --until 2024-03-08"
    result = run(f"{line} --out fit --json").json
    assert (result["beta"], result["until"], result["unit"]) == (pytest.approx(fit.beta), 17, "day")
    assert json.loads(Path("fit/fit.json").read_text()) == result
    assert Path("fit/fit.png").read_bytes().startswith(b"\x89PNG")
    assert facts(run(f"{line} --unit week").out)["beta"].startswith(f"{7 * fit.beta:.5g} per week")
    twice = run("fit karate.txt adopted.csv adopted.csv --until 17 --json").json
    assert twice["log_likelihood"] == pytest.approx(2 * fit.log_likelihood)
    assert "only 9" in facts(run(line).out)["caution"]


def test_fit_gives_the_known_rates_of_the_korean_villages(run, shared):
    files = f"{shared}/adoptions/korea.graphml.gz {shared}/adoptions/korea-adopted.csv"
    result = run(f"fit {files} --until 10 --period 1 --json").json
    assert result["intervals"]["beta"] == pytest.approx([0.028321, 0.042356], abs=1e-6)


def test_adoptions_give_a_plan_from_where_they_end_and_its_fate_at_both_ends_of_beta(run, fit):
    line = "solve karate.txt --adoptions adopted.csv --informed adopted.csv --until 17 --groups 2"
    line += " --horizon 10 --cost 200 --seed-fraction 0 --method sweep --no-gain"
    result = run(f"{line} --json").json
    known = {"I": [node for node, day in DAYS.items() if day <= 17]}
    groups = nc.group_by(fit.network, "degree", 2)
    problem = nc.Problem(fit.network, groups, fit.model, nc.Quadratic(200), 10, 0, initial=known)
    plan = pmp.solve(problem)
    assert result["people"] == pytest.approx(34 * plan.reach)
    for end, beta in zip(result["beta_ends"], fit.intervals["beta"], strict=True):
        there = problem.replace(model=fit.model.replace(beta=beta))
        kept = nc.evaluate(there, plan.control)
        assert (end["beta"], end["reach"]) == pytest.approx((beta, kept.reach))
        assert end["loss"] == pytest.approx(pmp.solve(there).objective - kept.objective, abs=1e-6)
    assert f"{end['beta']:.5g} {end['reach']:.4f}" in " ".join(run(line).out.split())


def test_recent_plans_on_from_the_records_end_at_its_pace(run, fit):
    line = "solve karate.txt --until 17 --groups 2 --seed-fraction 0 --method sweep --no-gain"
    result = run(f"{line} --adoptions adopted.csv --recent --json").json
    beta = result["problem"]["rates"]["beta"]
    assert beta == pytest.approx(fit.recent_model.beta)
    assert result["beta_ends"][0]["beta"] < beta < result["beta_ends"][1]["beta"]
    assert result["problem"]["informed"] == sum(day <= 17 for day in DAYS.values())
    assert result["backtest"]["held"] == fit.backtest(1).held
    assert "--recent needs --adoptions" in run(f"{SOLVE} --recent").err
    other = f"{line} --adoptions adopted.csv --adoptions b.csv --informed adopted.csv --recent"
    assert "as the last --adoptions" in run(other).err


def test_the_lift_comes_first_beside_todays_seeds(run):
    Path("today.txt").write_text("11\n16\n")
    line = f"{SOLVE} --spontaneous 0.3 --pick 2 --against today.txt --unit week --currency EUR"
    assert run(line).out.startswith("lift")
    data = run(f"{line} --json --out plan").json
    assert data["lift"]["people"] == pytest.approx(
        34 * (data["trial"]["reach"] - data["lift"]["without"])
    )
    assert data["lift"]["cost_per_person"] == pytest.approx(data["cost"] / data["lift"]["people"])
    today = run(f"{SOLVE} --spontaneous 0.3 --seed-nodes today.txt --json").json
    assert data["against"]["seeding today.txt"]["predicted"] == pytest.approx(today["reach"])
    page = Path("plan/report.html").read_text("utf-8")
    assert all(words in page for words in ("By week 1", " EUR per person", "Seeding today.txt"))


def test_reach_is_matched_from_those_who_were_really_seeded(run):
    Path("seeded.txt").write_text("11\n16\n")
    found = run("solve karate.txt --reach 0.3 --seeded seeded.txt --json").json
    beta = nc.calibrate(nc.read_network("karate.txt"), 0.3, seeds=["11", "16"])
    assert found["problem"]["rates"]["beta"] == beta
    assert "--seeded needs --reach" in run(f"{SOLVE} --seeded seeded.txt").err


def test_a_community_term_is_fitted_tested_and_planned_for(run):
    Path("days.csv").write_text("".join(f"{node},{day}\n" for node, day in DAYS.items()))
    Path("clubs.csv").write_text("".join(f"{node},{node // 9}\n" for node in range(34)))
    data = "days.csv --until 20 --unit week --within clubs.csv"
    found = run(f"fit karate.txt {data} --backtest 5 --out fit").out
    assert "per week" in facts(found)["community"]
    assert "The interval held" in found
    assert Path("fit/backtest.png").stat().st_size > 5000
    fit = json.loads(Path("fit/fit.json").read_text())
    assert len(fit["backtest"]["cuts"]) == 10
    plan = run(f"solve karate.txt --adoptions {data} --pick 2 --json").json
    assert plan["problem"]["rates"]["community"] == fit["community"]
    assert plan["forecast"]["lift_interval"][0] >= 0
    said = facts(run(f"solve karate.txt --adoptions {data}").out)
    assert "in --informed" in said["start"]
    assert f"held in {plan['backtest']['held']} of 10" in said["back-tests"]


def test_acceptance_quotas_and_a_chance_reach_the_problem(run):
    Path("clubs.csv").write_text("".join(f"{node},{node // 9}\n" for node in range(34)))
    data = run(f"{SOLVE} --pick 4 --per clubs.csv --at-most 1 --acceptance 0.5 --json").json
    assert sorted(int(node) // 9 for node in data["seed_nodes"]) == [0, 1, 2, 3]
    assert {seed["acceptance"] for seed in data["seed_table"]} == {0.5}
    assert "--at-least" in run(f"{SOLVE} --pick 3 --per clubs.csv --at-least 1").err
    sure = f"{SOLVE} --target 0.4 --chance 0.9 --precision 0.02 --dynamics random --simulate 2000"
    assert run(f"{sure} --json").json["simulation"]["chance"] == pytest.approx(0.9, abs=0.04)


def test_the_tables_that_are_written_read_back(run):
    odd = ["@ann", "+49 30", "=1+1", "'=x", "-a", "#tag", "a,b", "o'neil", "'t Hooft", "x # y", "%"]
    graph = nx.relabel_nodes(nx.karate_club_graph(), dict(enumerate(odd)))
    nx.set_node_attributes(graph, {node: odd[j % 3] for j, node in enumerate(graph)}, "club")
    nx.write_graphml(graph, "odd.graphml")
    pd.DataFrame({"node": odd, "fee": 2}).to_parquet("fees.parquet")
    line = "solve odd.graphml --beta 0.1 --no-gain --json"
    first = run(
        f"{line} --by club --candidates fees.parquet --allowance 22 --acceptance 0.5 --out p"
    )
    assert sorted(first.json["seed_nodes"]) == sorted(odd)
    for seeds in ("--seed-nodes p/seeds.csv", "--candidates p/seeds.csv --allowance 22"):
        again = run(f"{line} --groups-file p/nodes.csv {seeds} --acceptance p/seeds.csv")
        assert (again.json["groups"]["names"], again.err.count("p/")) == (sorted(odd[:3]), 0)
        assert again.json["objective"] == pytest.approx(first.json["objective"])
    network = nc.read_network("odd.graphml", nodes="p/nodes.csv")
    assert (network.n_nodes, network.attributes["group"]) == (34, network.attributes["club"])


def test_what_was_read_is_said_and_doubts_name_their_flags(run):
    rows = [f"{node},{DAYS.get(str(node), 20)},{1 + (str(node) in DAYS)}" for node in range(34)]
    Path("days.csv").write_text("\n".join(["id,day,status", *rows]))
    doubted = run("info karate.txt --adoptions days.csv")
    assert "as in --event status=2; if not, --event none." in doubted.err
    assert "--never 20" in doubted.err
    data = "days.csv --event status=2"
    for line in (
        f"info karate.txt --adoptions {data}",
        f"fit karate.txt {data}",
        f"solve karate.txt --adoptions {data} --out p",
    ):
        said = facts(run(line).out)
        assert said["columns"] == "'column 0' (source), 'column 1' (target)"
        assert "'status' (event)" in said["adoptions"]
        assert "Of 34 people, 11 adopted (1 by time 0) and 23 did not" in said["adoptions"]
    assert "until time 20" in said["fitted to"]
    assert "11 adopted" in Path("p/report.html").read_text("utf-8")
    Path("two.csv").write_text("id,start_time,stop\n1,2,3\n")
    assert "--adoptions-columns id,stop" in run("fit karate.txt two.csv").err
    Path("ties.csv").write_text("school,from,to\n1,1,2\n1,2,3\n2,1,2\n2,1,2\n2,1,3\n")
    assert "--ids-within school; if not, --ids-within none" in run("info ties.csv").err
    assert run("info ties.csv --ids-within school --contacts --json").json["nodes"] == 6
