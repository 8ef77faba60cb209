"""Studies of named seeds, of conditions, and on the random process."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netcampaign as nc
import pmp
import transcribe
from transcribe.studies import solving

GRAPH = nx.florentine_families_graph()
NETWORK = nc.Network(GRAPH)
PROBLEM = nc.Problem(NETWORK, nc.group_by(NETWORK, "degree", 2), nc.SI(0.4), nc.Quadratic(2))
FEES = {name: GRAPH.degree[name] ** 2 for name in GRAPH}


def column(table, name="objective"):
    assert table.failures == []
    return [row[name] for row in table]


@pytest.mark.parametrize(
    ("base", "name", "value", "same"),
    [
        ({}, "count", 2, {"seeds": nc.Pick(2)}),
        (
            {"seeds": nc.Pick(allowance=5, price=FEES, exclude=["Medici"])},
            "count",
            1,
            {"seeds": nc.Pick(1, exclude=["Medici"])},
        ),
        (
            {"seeds": nc.Pick(allowance=5, price=FEES)},
            "allowance",
            10,
            {"seeds": nc.Pick(allowance=10, price=FEES)},
        ),
        ({}, "seeds", nc.Named(["Pazzi"]), None),
        ({}, "initial", {"I": ["Pazzi"]}, None),
        ({}, "max_spending_rate", 0.02, None),
        ({}, "min_reach", 0.5, None),
        ({}, "target", 0.5, None),
        ({"cost": nc.Linear(1), "max_control": 0.2}, "cost", 0.5, {"cost": nc.Linear(0.5)}),
    ],
)
def test_each_parameter_reaches_the_problem(base, name, value, same):
    problem = PROBLEM.replace(**{"seeds": "uniform", **base})
    (row,) = transcribe.study(problem, {name: [value]})
    direct = transcribe.solve(problem.replace(**same or {name: value}), check=False)
    assert row["objective"] == pytest.approx(direct.objective, abs=1e-7), row["error"]
    assert row.get("seed_nodes") == (direct.seed_nodes and sorted(direct.seed_nodes))


def test_every_strategy_gets_as_many_seeds_as_are_named():
    problem = PROBLEM.replace(seeds=nc.Named(["Pazzi"]))
    table = transcribe.study(
        problem, {"strategy": ["given", "degree", "uniform", "static", "joint"]}, method="sweep"
    )
    direct = [
        pmp.solve(problem),
        pmp.solve(problem.replace(seeds=nc.Named(["Medici"]))),
        pmp.solve(problem.replace(seeds="uniform", seed_fraction=1 / 15)),
        pmp.static(problem),
        pmp.solve(problem.replace(seeds=nc.Pick(1))),
    ]
    assert column(table) == pytest.approx([plan.objective for plan in direct], abs=1e-7)
    assert column(table, "seed_nodes") == [plan.seed_nodes for plan in direct]
    assert "Medici" in str(table)


def test_seeds_drawn_at_random_are_as_many_as_the_allowance_pays_on_average():
    problem = PROBLEM.replace(seeds=nc.Pick(allowance=40, price=FEES))
    share = 40 / np.mean(list(FEES.values())) / 15
    direct = pmp.solve(PROBLEM.replace(seeds="uniform", seed_fraction=share))
    table = transcribe.study(problem, {"strategy": ["uniform"]}, method="sweep")
    assert column(table) == pytest.approx([direct.objective], abs=1e-7)


def test_a_baseline_under_floors_is_solved_for_each_grouping():
    problem = PROBLEM.replace(seeds="uniform", min_reach=0.5)
    table = transcribe.study(problem, {"groups": [1, 5], "strategy": ["static"]})
    direct = [pmp.static(problem.replace(groups=nc.group_by(NETWORK, "degree", m))) for m in (1, 5)]
    assert column(table) == pytest.approx([plan.objective for plan in direct], abs=1e-9)
    assert direct[0].objective > direct[1].objective


def test_on_the_random_process_the_baseline_is_random_too_and_the_table_says_so(tmp_path):
    problem = PROBLEM.replace(seeds=nc.Named(["Medici"]), model=nc.SI(1.0))
    options = {"dynamics": "random", "precision": 0.01, "rng": 3}
    vary = {"strategy": ["given", "static"]}
    best, static = table = transcribe.study(problem, vary, gain=True, out=tmp_path, **options)
    direct = transcribe.solve(problem, **options)
    assert (best["objective"], best["reach_low"]) == (direct.objective, direct.interval[0])
    real = nc.simulate(pmp.static(problem), runs=20_000, rng=0)
    assert static["reach"] == pytest.approx(real.reach, abs=0.012)
    assert real.predicted > real.reach + 0.05
    assert list(pd.read_csv(tmp_path / "study.csv").dynamics) == ["random"] * 2
    assert "random process" in repr(table)
    for other in ({"rng": 4}, {"precision": 0.02}, {"dynamics": "mean-field", "precision": None}):
        with pytest.raises(nc.InputError, match="another study"):
            transcribe.study(problem, vary, out=tmp_path, **options | other)


@pytest.mark.parametrize(
    ("vary", "options", "advice"),
    [
        ({"allowance": [1]}, {}, "need fees"),
        ({"allowance": [1], "count": [1]}, {}, "just one"),
        ({"count": [1], "seed_fraction": [0.1]}, {}, "Vary count"),
        ({"cost": [1]}, {"dynamics": "randon"}, "Did you mean 'random'"),
        ({"cost": [1]}, {"dynamics": "random", "method": "sweep"}, 'method="nlp"'),
        ({"cost": [1]}, {"dynamics": "random", "precision": 0}, "precision"),
        ({"target": [None, 0.5]}, {"dynamics": "random", "gain": True}, "no fair match"),
        ({"min_reach": [0.5], "strategy": ["two-stage"]}, {"dynamics": "random"}, "no fair match"),
        ({"cost": [1]}, {"precision": 0.01}, 'needs dynamics="random"'),
    ],
)
def test_a_mistake_is_refused_before_any_solve(vary, options, advice):
    with pytest.raises(nc.InputError, match=advice):
        transcribe.study(PROBLEM, vary, **options)


def test_no_two_problems_share_a_key(monkeypatch):
    keys = []
    failed = solving.failure("not solved"), None
    monkeypatch.setattr(solving.Bench, "run", lambda _, job, start: keys.append(job.key) or failed)
    a, b, c = 2**60, 2**60 + 1, 2**60 + 2  # one float

    def path(*labels):
        network = nc.Network(nx.path_graph(labels))
        return nc.Problem(network, nc.Groups(network, dict.fromkeys(labels, 0)), nc.SI(1))

    arguments = [
        ("seeds", [nc.Named([a]), nc.Named([b]), nc.Pick(1), nc.Pick(2)]),
        (
            "seeds",
            [nc.Pick(1, **{k: [j]}) for k in ("among", "exclude", "include") for j in (a, b)],
        ),
        ("seeds", [nc.Pick(allowance=s, price={a: 1, b: p, c: 1}) for s in (2, 3) for p in (1, 2)]),
        ("initial", [{"I": [a]}, {"I": {b}}, {"I": {a: 0.5}}, {"I": pd.Series({a: 0.4})}]),
        ("max_spending_rate", [1, 2, lambda t: 1 + t, lambda t: np.inf]),
        ("min_reach", [0.1, 0.2, {0: 0.3}]),
        ("target", [0.1, 0.2]),
    ]
    problems = [path(a, b, c).replace(**{k: v}) for k, values in arguments for v in values]
    # The same shape and the same order of labels, but `a` is now in the middle.
    problems += [path(a - 1, a, b).replace(seeds=nc.Named([a])), path(a, b, c)]
    for problem in problems:
        transcribe.study(problem, {"cost": [1]})
    for name, values in arguments:
        transcribe.study(path(a, b, c), {name: dict(enumerate(values))})
    assert len(set(keys)) == len(keys) == 2 * len(problems) - 2
