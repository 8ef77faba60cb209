import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import netcampaign as nc
import pmp
import transcribe
from transcribe.cli.commands import app

SOLVE = "solve karate.txt --beta 0.2"
SWEEP = f"{SOLVE} --method sweep"


def karate(**changes):
    network = nc.read_network("karate.txt")
    return nc.Problem(network, nc.group_by(network), nc.SI(0.2)).replace(**changes)


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "transcribe", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}


def test_help_imports_no_numerical_library():
    found = imported_by("solve", "--help")
    assert "typer" in found
    assert not found & {"numpy", "scipy", "numba", "casadi"}


def test_the_help_of_solve_starts_with_an_example_and_a_dozen_options(run):
    out = run("solve --help").out
    before, _, rest = out.partition("Everyday options")
    assert "Example: netcampaign solve" in before
    first = re.findall(r"^\W\s(--[\w-]+)", rest.partition("Who starts")[0], re.MULTILINE)
    assert len(first) == 12
    assert {"--beta", "--pick", "--out"} <= set(first)


def test_the_manual_names_every_option():
    manual = (Path(__file__).parents[3] / "docs/command-line.md").read_text("utf-8")
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for command in commands for option in command.params for flag in option.opts}
    positive = {"--trial", "--check"}  # the defaults
    assert {f for f in flags if f.startswith("--")} - positive <= set(
        re.findall(r"--[\w-]+", manual)
    )


def test_a_solve_imports_nothing_that_it_does_not_need(run):
    found = imported_by(*SOLVE.split(), "--json")
    assert not found & {"matplotlib", "networkx", "pandas", "pyomo", "distributed", "rich"}


def test_the_demo_names_seeds_that_beat_the_simple_plans(run):
    result = run("demo --json").json
    assert (result["network"]["nodes"], result["converged"]) == (3000, True)
    assert len(set(result["seed_nodes"])) == 30
    assert result["objective"] >= result["degree_objective"] > result["static_objective"]


def test_info_says_what_was_dropped(run):
    Path("mess.csv").write_text("from,to\na,b\nb,a\nc,c\nd,e\n")
    facts = run("info mess.csv --json").json
    assert [facts[key] for key in ("nodes", "edges", "components", "self_loops")] == [5, 2, 3, 1]
    text = run("info mess.csv").out
    assert "5 nodes, 2 edges, 3 components" in text
    assert "self-loop" in text
    assert run("info mess.csv --directed --giant-component --json").json["edges"] == 2
    assert run("info karate.txt --sample 10 --json").json["nodes"] == 10


def test_the_summary_has_the_plan_the_checks_and_the_gain_and_a_pipe_is_quiet(run):
    status, out, err = run(SOLVE)
    solution, static = pmp.solve(karate()), pmp.static(karate())
    assert (status, err) == (0, "")
    lines = {line[:18].strip(): line[18:] for line in out.splitlines()}
    assert lines["network"].startswith("34 nodes, 78 edges")
    for name in ("reach", "cost", "objective"):
        assert float(lines[name]) == pytest.approx(getattr(solution, name), abs=1e-6)
    gain = 100 * (solution.objective / static.objective - 1)
    assert lines["gain over static"].startswith(f"{gain:.2f}%")
    assert float(lines["KKT residual"]) < 1e-5
    assert f"{solution.seeds[4]:.2%}" in out


def test_json_is_strict_even_for_an_infinite_price(run):
    result = run(f"{SWEEP} --budget 0 --max-control inf --json").json
    assert (result["budget_price"], result["cost"], len(result["seeds"])) == (None, 0, 5)


def test_both_methods_find_one_optimum_on_facebook(run, shared):
    file, groups = shared / "networks/facebook_combined.txt.gz", shared / "reference"
    line = f"solve {file} --beta 0.035 --groups-file {groups}/facebook.groups.csv --json"
    result = run(line).json
    assert result["network"]["edges"] == 88234
    assert result["objective"] == pytest.approx(run(f"{line} --method sweep").json["objective"])


def test_out_holds_the_whole_plan_and_is_guarded_before_solving(run, monkeypatch):
    line = f"{SWEEP} --seed-fraction 0.1 --steps 3 --pick-seeds --out plan --json"
    result, solution = run(line).json, nc.load("plan/plan.npz")
    assert json.loads(Path("plan/summary.json").read_text()) == result
    controls, nodes = pd.read_csv("plan/controls.csv"), pd.read_csv("plan/nodes.csv")
    np.testing.assert_allclose(controls.iloc[:, 1:], solution.control(controls.time), rtol=1e-12)
    assert np.isclose(controls.time, 1 / 3).sum() == 1
    assert list(nodes) == ["label", "group", "centrality", "seed_probability", "final_probability"]
    assert nodes.centrality.max() == 17
    assert nodes.seed_probability.mean() == pytest.approx(0.1)
    assert nodes.final_probability.mean() == pytest.approx(result["reach"], abs=1e-6)
    assert list(pd.read_csv("plan/seeds.csv", dtype=str).label) == result["picked_seeds"]
    assert len(result["picked_seeds"]) == 3
    assert len(list(Path("plan").glob("*.png"))) == 6
    assert f"Seed {len(result['picked_seeds'])} people" in Path("plan/report.html").read_text(
        "utf-8"
    )

    monkeypatch.setattr(nc, "read_network", lambda *_, **__: pytest.fail("went on"))
    status, out, err = run(line)
    assert (status, out, "--overwrite" in err) == (2, "", True)


def test_odd_labels_stay_text_everywhere(run):
    Path("odd.csv").write_text("source,target\n=1+1,[red]x[/red]\n[red]x[/red],a\x9b2J\n", "utf-8")
    Path("g.csv").write_text("node,group\n=1+1,@all\n[red]x[/red],[/b]\na\x9b2J,$\\x{$\n", "utf-8")
    Path("plan").mkdir()
    Path("plan/nodes.csv").write_text("earlier")
    line = (
        "solve odd.csv --beta 1 --groups-file g.csv --seed-fraction 1 --pick-seeds --method sweep"
    )
    status, out, _ = run(f"{line} --out plan --overwrite")
    assert status == 0
    assert {"=1+1", "[red]x[/red]", r"a\x9b2J"} <= set(out.splitlines())
    assert "\n[/b] " in out
    assert "'=1+1,'@all" in Path("plan/nodes.csv").read_text("utf-8")
    assert "'@all" in Path("plan/controls.csv").read_text("utf-8")


def test_results_never_replace_an_input(run):
    Path("karate.txt").rename("nodes.csv")
    status, _, err = run("solve nodes.csv --beta 0.2 --out . --overwrite")
    assert (status, "would replace nodes.csv" in err) == (2, True)


def test_certify_and_simulate_add_their_findings(run):
    result = run(f"{SOLVE} --groups 2 --certify --simulate 2000 --json").json
    assert 0 <= result["upper_bound"] - result["objective"] <= 1e-5
    low, high = result["simulation"]["interval"]
    assert 0.7 * result["reach"] < low < high < 1.2 * result["reach"]


@pytest.mark.filterwarnings("always::netcampaign.AccuracyWarning")
def test_solver_options_reach_the_solver_and_a_warning_is_one_line(run):
    options = "--form condensed --driver casadi --scheme radau --degree 1 --intervals 2 --no-check"
    outcome = run(f"{SOLVE} --seeds uniform {options} --no-gain --json")
    assert (outcome.json["form"], outcome.json["driver"]) == ("condensed", "casadi")
    assert (outcome.json["intervals"], outcome.json["kkt_residual"]) == (2, None)
    assert "gain" not in outcome.json
    assert outcome.err.startswith("netcampaign: warning:")


def test_no_convergence_is_status_1_with_the_last_iterate_and_no_files(run):
    outcome = run(f"{SOLVE} --method plain --cost 0.01 --seeds uniform --out plan --json")
    assert (outcome.status, outcome.json["converged"]) == (1, False)
    assert "No files were written" in outcome.err
    assert not Path("plan").exists()


def test_ctrl_c_is_status_130(run, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(transcribe, "solve", interrupted)
    assert run(SOLVE)[:2] == (130, "")


def test_compare_passes_or_fails_by_its_verdict(run):
    line = "compare karate.txt --beta 0.2 --seeds uniform"
    status, out, _ = run(f"{line} --out both")
    assert (status, out.splitlines()[-1].split()[:2]) == (0, ["verdict", "agree:"])
    assert json.loads(Path("both/comparison.json").read_text())["differences"]["objective"] < 1e-7
    assert Path("both/comparison.png").read_bytes().startswith(b"\x89PNG")
    outcome = run(f"{line} --method plain --cost 0.01 --json")
    assert (outcome.status, outcome.json["agree"]) == (1, False)


def test_a_study_writes_its_table_and_resumes(run):
    line = "study karate.txt --fade 2 --vary beta=0.1,0.3 --vary seed-fraction=0.02 --gain --json"
    rows = run(f"{line} --method sweep --out s").json
    problem = karate(model=nc.SI(lambda t: 0.3 * np.exp(-2 * t)), seed_fraction=0.02)
    assert rows[1]["objective"] == pytest.approx(pmp.solve(problem).objective, abs=1e-6)
    assert list(pd.read_csv("s/study.csv").beta) == [0.1, 0.3]
    assert Path("s/gain.png").exists()
    assert run(f"{line} --method sweep --out s").json == rows
    assert run(f"{line} --method sweep --out s --cost 3").status == 2


def test_a_study_varies_the_number_of_named_seeds(run):
    rows = run("study karate.txt --beta 0.2 --groups 1 --vary pick=1,2 --json").json
    assert [(row["count"], len(row["seed_nodes"])) for row in rows] == [(1, 1), (2, 2)]


def test_a_study_with_a_failed_point_is_status_1(run):
    status, out, err = run("study karate.txt --beta 0.2 --vary groups=2,99 --method sweep")
    assert (status, "34 nodes, not 99" in out, "1 of 2 points failed" in err) == (1, True, True)


def test_a_study_runs_at_a_schedulers_address(run):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        line = "study karate.txt --beta 0.2 --vary cost=25 --json"
        rows = run(f"{line} --scheduler {cluster.scheduler_address}").json
        assert cluster.workers[0].state.executed_count == 1
    assert rows[0]["objective"] == pytest.approx(pmp.solve(karate()).objective, abs=1e-6)
