"""The plans and the half-done study in `released`, which release 0.1.0 wrote, stay usable."""

import json
import shutil
from pathlib import Path

import networkx as nx
import pytest

import netcampaign as nc
from transcribe.cli import main
from transcribe.studies import solving

RELEASED = Path(__file__).with_name("released")
EXPECTED = json.loads((RELEASED / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_released_plan_opens_whole_and_survives_saving_again(name, tmp_path):
    old = nc.load(RELEASED / f"{name}.npz")
    old.save(tmp_path / "again.npz")
    for plan in (old, nc.load(tmp_path / "again.npz")):
        found = {
            "objective": plan.objective,
            "control": plan.control(0.37),
            "informed": plan.informed(0.37).sum(),
            "costate": plan.costate(0.37).sum(),
        }
        for key, value in EXPECTED[name].items():
            assert found[key] == pytest.approx(value, rel=1e-12), key
        assert f"{plan.objective:.7f}" in str(plan)
    # Only a problem that came back whole gives the same value when it is integrated afresh.
    value = nc.evaluate(old.problem, old.control, old.seeds)
    assert value.objective == pytest.approx(old.objective, abs=1e-6)


def test_the_released_study_resumes_in_any_later_release(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(RELEASED / "study", "study")
    nx.write_edgelist(nx.karate_club_graph(), "karate.txt", data=False)
    solved, run = [], solving.Bench.run
    monkeypatch.setattr(solving.Bench, "run", lambda s, *a: solved.append(a[0]) or run(s, *a))
    monkeypatch.setattr(nc, "__version__", "7.0")
    monkeypatch.setattr("netcampaign.base.version.__version__", "7.0")

    line = "study karate.txt --beta 0.3 --vary cost=1,5,25 --out study --json"
    assert main(line.split()) == 0
    rows = json.loads(capsys.readouterr().out)
    assert [job.changes["cost"] for job in solved] == [25]
    assert [row["objective"] for row in rows[:2]] == [0.41433183021424136, 0.2402461116873431]
    assert rows[2]["converged"]
