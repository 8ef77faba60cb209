import os
import signal
import subprocess
import sys
import textwrap

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netcampaign as nc
import pmp
import transcribe
from netcampaign.network import centrality
from netcampaign.network.network import parts_of
from transcribe.studies import journal, solving

NETWORK = nc.Network(nx.karate_club_graph())
PROBLEM = nc.Problem(NETWORK, nc.group_by(NETWORK, "degree", 3), nc.SI(0.2), seeds="uniform")


def sweep(problem=PROBLEM, **arguments):
    return transcribe.study(problem, method="sweep", **arguments)


def column(table, name="objective"):
    return [row[name] for row in table]


@pytest.fixture
def solves(monkeypatch):
    """The (job, neighbour) of each solve that runs in this process."""
    seen, run = [], solving.Bench.run
    monkeypatch.setattr(solving.Bench, "run", lambda self, *a: seen.append(a) or run(self, *a))
    return seen


def test_rows_are_the_solves_of_each_strategy_and_pandas_takes_them():
    strategies = ["joint", "uniform", "static", "two-stage", "no-control"]
    table = transcribe.study(
        PROBLEM, {"cost": np.array([25, 1]), "strategy": strategies}, gain=True
    )
    frame = pd.DataFrame(table)
    assert tuple(frame.columns) == table.columns
    assert list(frame.cost) == [25] * 5 + [1] * 5
    problem = PROBLEM.replace(cost=nc.Quadratic(1))
    direct = [pmp.solve(problem.replace(seeds="optimal")), pmp.solve(problem)]
    direct += [baseline(problem) for baseline in (pmp.static, pmp.two_stage, pmp.no_control)]
    objectives = np.array([solution.objective for solution in direct])
    assert list(frame.objective[5:]) == pytest.approx(objectives, abs=1e-6)
    assert list(frame.spent[5:]) == pytest.approx([s.cost for s in direct], abs=1e-5)
    assert list(frame.gain[5:]) == pytest.approx(100 * (objectives / objectives[2] - 1), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "values", "last"),
    [
        ("beta", [0.1, 0.3], {"model": nc.SI(0.3)}),
        ("beta", {"fading": lambda t: 1 - t}, {"model": nc.SI(lambda t: 1 - t)}),
        ("budget", [0, 0.05], {"budget": 0.05}),
        ("seed_fraction", [0.01, 0.2], {"seed_fraction": 0.2}),
        ("horizon", [1, 2], {"horizon": 2}),
        ("steps", [None, 2], {"steps": 2}),
        ("cost", [nc.PowerLaw(5, 3)], {"cost": nc.PowerLaw(5, 3)}),
        ("groups", [1, 8], {"groups": nc.group_by(NETWORK, "degree", 8)}),
        ("centrality", ["degree", "pagerank"], {"groups": nc.group_by(NETWORK, "pagerank", 3)}),
    ],
)
def test_each_parameter_reaches_the_problem(name, values, last):
    expected = pmp.solve(PROBLEM.replace(**last)).objective
    assert sweep(vary={name: values})[-1]["objective"] == pytest.approx(expected, abs=1e-8)


def test_unequal_shares_survive_a_change_of_centrality():
    groups = [nc.group_by(NETWORK, by, shares=[9, 1]) for by in ("degree", "closeness")]
    table = sweep(PROBLEM.replace(groups=groups[0]), vary={"centrality": ["closeness"]})
    assert column(table) == pytest.approx([pmp.solve(PROBLEM.replace(groups=groups[1])).objective])


def test_each_point_starts_from_its_neighbour(solves):
    sweep(vary={"cost": [4, 1, 2], "groups": [2, 3]})
    pairs = [(job.changes["cost"], start and start.problem.cost.b) for job, start in solves]
    assert pairs == [(1, None), (2, 1), (4, 2)] * 2


def test_a_centrality_and_a_baseline_are_computed_once(solves, monkeypatch):
    computed, once = [], centrality._once

    def counting(network, key, compute):
        return once(network, key, lambda: computed.append(key) or compute())

    monkeypatch.setattr(centrality, "_once", counting)
    network = nc.Network(nx.karate_club_graph())
    problem = PROBLEM.replace(
        network=network, groups=nc.Groups(network, dict.fromkeys(range(34), 0))
    )
    sweep(problem, vary={"centrality": ["betweenness"], "groups": [2, 3, 4]}, gain=True)
    assert len(computed) == 1
    assert [job.strategy for job, _ in solves].count("static") == 1


def test_a_baseline_follows_the_groups_where_they_differ_in_cost():
    problem = PROBLEM.replace(cost=nc.Quadratic([1, 5, 25]), control_effect=[1, 0, 2])
    table = sweep(problem, vary={"centrality": ["closeness"], "strategy": ["static"]})
    static = pmp.static(problem.replace(groups=nc.group_by(NETWORK, "closeness", 3)))
    assert column(table) == pytest.approx([static.objective], abs=1e-10)


def test_a_point_that_fails_is_a_row_with_its_reason():
    table = sweep(vary={"groups": [2, 99], "beta": {"ok": 0.1, "bad": -1, "odd": lambda t: 1 / t}})
    assert column(table, "converged") == [True] + [False] * 5
    errors = column(table, "error")
    assert "beta must be" in errors[1]
    assert "ZeroDivisionError" in errors[2]
    assert "34 nodes" in errors[3]
    assert pd.DataFrame(table).objective.isna().sum() == len(table.failures) == 5
    assert "Not converged" in sweep(vary={"cost": [0.01]}, max_iterations=1)[0]["error"]


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"vary": {"betta": [1]}}, "Did you mean 'beta'"),
        ({"vary": {"strategy": ["statik"]}}, "Did you mean 'static'"),
        ({"vary": {"centrality": ["page rank"]}}, "Did you mean 'pagerank'"),
        ({"vary": {"cost": 1}}, "list of values"),
        ({"vary": {"cost": []}}, "empty"),
        ({"vary": {"cost": [1, 1.0]}}, "repeats"),
        ({"vary": {}}, "must give"),
        ({"vary": {"cost": [1]}, "toll": 1e-3}, "Did you mean 'tol'"),
        ({"vary": {"cost": [1]}, "form": "condense"}, "Did you mean 'condensed'"),
        ({"vary": {"cost": [1]}, "client": "address"}, "distributed.Client"),
    ],
)
def test_a_mistake_is_refused_before_any_solve(arguments, advice, solves):
    with pytest.raises(nc.InputError, match=advice):
        transcribe.study(PROBLEM, **arguments)
    assert not solves


def test_a_folder_serves_a_repeat_and_a_wider_grid(tmp_path, solves):
    first = sweep(vary={"cost": [1, 25]}, out=tmp_path)
    assert list(sweep(vary={"cost": [1.0, 25.0]}, out=tmp_path, tol=1e-7)) == list(first)
    assert len(solves) == 2
    next((tmp_path / "points").iterdir()).write_text('{"key": ')
    wider = sweep(vary={"cost": [1, 5, 25]}, out=tmp_path)
    assert len(solves) == 4
    assert list(pd.read_csv(tmp_path / "study.csv").objective) == pytest.approx(column(wider))


def rewired():
    graph = nx.karate_club_graph()
    graph.add_edge(0, 33)
    return nc.Network(graph)


@pytest.mark.parametrize(
    "change",
    [
        {"network": rewired()},
        {"groups": nc.group_by(NETWORK, "degree", 3, rng=1)},
        {"model": nc.SI(lambda t: 0.2 + 1e-9 * t)},
        {"cost": nc.Cost(lambda u: u**2 + u**4)},
        {"weights": np.arange(34.0)},
        {"max_control": {0: 0.01}},
        {"tol": 1e-5},
    ],
)
def test_changed_inputs_are_not_mistaken_for_the_old(change, tmp_path):
    base = PROBLEM.replace(model=nc.SI(lambda t: 0.2), cost=nc.Cost(lambda u: u**2))
    common = {"vary": {"strategy": ["no-control"]}, "out": tmp_path}
    sweep(base, **common)
    before = (tmp_path / "study.csv").read_bytes()
    arguments = (
        {"problem": base, **change} if "tol" in change else {"problem": base.replace(**change)}
    )
    with pytest.raises(nc.InputError, match="another study"):
        sweep(**arguments, **common)
    assert (tmp_path / "study.csv").read_bytes() == before
    sweep(**arguments, **common, overwrite=True)
    assert len(list((tmp_path / "points").iterdir())) == 1


def test_the_progress_bar_goes_to_standard_error_when_asked(capsys):
    sweep(vary={"strategy": ["no-control"]})
    assert capsys.readouterr() == ("", "")
    sweep(vary={"strategy": ["no-control"]}, progress=True)
    out, err = capsys.readouterr()
    assert (out, "1/1" in err) == ("", True)


@pytest.mark.skipif(os.name != "posix", reason="uses SIGKILL")
def test_a_killed_study_resumes(tmp_path, solves):
    script = """
        import os, signal, sys, networkx as nx, netcampaign as nc, transcribe
        from transcribe.studies.solving import Bench
        run = Bench.run
        def dying(self, job, start):
            if job.changes["cost"] == 3:
                os.kill(os.getpid(), signal.SIGKILL)
            return run(self, job, start)
        Bench.run = dying
        net = nc.Network(nx.karate_club_graph())
        problem = nc.Problem(net, nc.group_by(net, "degree", 3), nc.SI(0.2), seeds="uniform")
        transcribe.study(problem, {"cost": [1, 2, 3, 4]}, out=sys.argv[1], method="sweep")
    """
    child = subprocess.run([sys.executable, "-c", textwrap.dedent(script), tmp_path], check=False)
    assert child.returncode == -signal.SIGKILL
    resumed = sweep(vary={"cost": [1, 2, 3, 4]}, out=tmp_path)
    assert [job.changes["cost"] for job, _ in solves] == [3, 4]
    assert column(resumed) == pytest.approx(column(sweep(vary={"cost": [1, 2, 3, 4]})), abs=1e-7)


@pytest.mark.skipif(os.name != "posix", reason="uses SIGKILL")
def test_a_cluster_finishes_though_a_worker_is_killed(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    vary = {"cost": [1, 2, 4, 8, 16, 32], "groups": [2, 3]}
    sent, record = [], journal.Journal.record
    monkeypatch.setattr(nc.Network, "__getstate__", lambda self: sent.append(1) or parts_of(self))
    quiet = {"dashboard_address": None, "worker_dashboard_address": None, "silence_logs": 60}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=2, host="127.0.0.1", **quiet
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        victims = sorted(client.run(os.getpid).values())[:1]

        def killing(self, *arguments):
            record(self, *arguments)
            if victims and len(list((tmp_path / "points").iterdir())) == 3:
                os.kill(victims.pop(), signal.SIGKILL)

        monkeypatch.setattr(journal.Journal, "record", killing)
        table = transcribe.study(PROBLEM, vary, out=tmp_path, client=client)
        left = client.run(lambda dask_worker: list(dask_worker.plugins), on_error="ignore")
    assert (victims, table.failures) == ([], [])
    assert len(sent) == 1
    assert "netcampaign" not in str(left)
    assert column(table) == pytest.approx(column(sweep(vary=vary)), abs=1e-6)
