"""The plans and half-done studies in `released`, of formats 1 to 3, stay usable."""

import json
import shutil
from pathlib import Path

import networkx as nx
import pytest

import netcampaign as nc
from transcribe.cli import main
from transcribe.studies import solving

RELEASED = Path(__file__).with_name("released")
EXPECTED = {
    folder + name: values
    for folder in ("", "v2/", "v3/")
    for name, values in json.loads((RELEASED / folder / "expected.json").read_text()).items()
}
READINGS = {
    "objective": lambda plan: plan.objective,
    "control": lambda plan: plan.control(0.37),
    "informed": lambda plan: plan.informed(0.37).sum(),
    "costate": lambda plan: plan.costate(0.37).sum(),
    "seed_nodes": lambda plan: plan.seed_nodes,
}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_released_plan_opens_whole_and_survives_saving_again(name, tmp_path):
    old = nc.load(RELEASED / f"{name}.npz")
    old.save(tmp_path / "again.npz")
    for plan in (old, nc.load(tmp_path / "again.npz")):
        for key, value in EXPECTED[name].items():
            expected = value if key == "seed_nodes" else pytest.approx(value, rel=1e-12)
            assert READINGS[key](plan) == expected, key
        assert f"{plan.objective:.7f}" in str(plan)
    # Only a problem that came back whole gives the same value when it is worked out afresh.
    if old.dynamics == "random":
        assert nc.simulate(old, 4000).reach == pytest.approx(old.reach, abs=0.01)
    else:
        value = nc.evaluate(old.problem, old.control, old.seed_nodes or old.seeds)
        assert value.objective == pytest.approx(old.objective, abs=1e-6)


@pytest.mark.parametrize(
    ("folder", "flags", "objectives"),
    [
        ("study", "", [0.41433183021424136, 0.2402461116873431]),
        ("v2/study", "--pick 2 --min-reach 0.2", [0.516610854594637, 0.43819980476421283]),
        ("v3/study", "--pick 2 --acceptance 0.6", [0.4719844068920554, 0.3601230801870233]),
    ],
)
def test_a_released_study_resumes_in_any_later_release(
    folder, flags, objectives, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(RELEASED / folder, "study")
    nx.write_edgelist(nx.karate_club_graph(), "karate.txt", data=False)
    solved, run = [], solving.Bench.run
    monkeypatch.setattr(solving.Bench, "run", lambda s, *a: solved.append(a[0]) or run(s, *a))
    monkeypatch.setattr(nc, "__version__", "7.0")
    monkeypatch.setattr("netcampaign.base.version.__version__", "7.0")

    line = f"study karate.txt --beta 0.3 {flags} --vary cost=1,5,25 --out study --json"
    assert main(line.split()) == 0
    rows = json.loads(capsys.readouterr().out)
    assert [job.changes["cost"] for job in solved] == [25]
    assert [row["objective"] for row in rows[:2]] == objectives
    assert rows[2]["converged"]
