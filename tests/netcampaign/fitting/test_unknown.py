"""Unknown outcomes, drop-outs, and a clock for each cascade."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import netcampaign as nc
from netcampaign.fitting.residuals import residuals_of
from transcribe.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::netcampaign.AccuracyWarning")

N, UNTIL = 90, 8
GRAPH = nx.gnm_random_graph(N, 240, seed=0)
nx.set_node_attributes(GRAPH, {j: j % 4 for j in GRAPH}, "village")
NETWORK, LINKS = nc.Network(GRAPH), nx.to_numpy_array(GRAPH)
ASKED = range(60)
FOUR = nc.Network(nx.path_graph("abcd"))


def yearly(seed):
    rng, times = np.random.default_rng(seed), np.where(np.arange(N) < 2, 0, np.inf)
    for year in range(1, UNTIL + 1):
        chance = -np.expm1(-0.03 - 0.08 * LINKS @ np.isfinite(times))
        times[np.isinf(times) & (rng.random(N) < chance)] = year
    return times


TIMES = yearly(0)
ANSWERS = {j: TIMES[j] for j in ASKED if TIMES[j] <= UNTIL}


def rates(fit):
    return [fit.beta, fit.spontaneous, fit.community or 0, fit.log_likelihood]


def survey():
    named = pd.DataFrame([{f"friend{m}": k + 1 for m, k in enumerate(GRAPH[j])} for j in ASKED])
    return named.assign(id=[j + 1 for j in ASKED], toa=[ANSWERS.get(j) for j in ASKED])


@pytest.mark.parametrize("period", [None, 1])
@pytest.mark.parametrize("within", [None, "village"])
def test_unknown_people_count_as_if_they_were_not_in_the_network(period, within):
    options = {"until": UNTIL, "period": period, "within": within}
    fit = nc.fit(NETWORK, ANSWERS, unknown=range(60, N), **options)
    without = nc.fit(NETWORK.subgraph(ASKED), ANSWERS, **options)
    assert rates(fit) == pytest.approx(rates(without))
    assert (fit.n_unknown, fit.n_never, fit.notes) == (30, without.n_never, without.notes)
    assert "30 unknown outcomes" in repr(fit)


def test_dropouts_count_only_while_they_were_watched():
    left = {j: 1 + j % 6 for j in range(30, N) if TIMES[j] > 1 + j % 6}
    seen = {j: t for j, t in enumerate(TIMES) if t <= UNTIL and j not in left}
    rows = [
        (sum(LINKS[j, k] for k, t in seen.items() if t < year), seen.get(j) == year)
        for j in range(N)
        for year in range(1, int(seen.get(j, left.get(j, UNTIL))) + 1)
    ]
    near, adopted = np.array(rows).T

    def loss(logs):
        hazard = np.exp(logs[0]) * near + np.exp(logs[1])
        return -np.where(adopted, np.log(-np.expm1(-hazard)), -hazard).sum()

    best = minimize(loss, [-3, -3], tol=1e-10, jac="3-point")
    fit = nc.fit(NETWORK, seen, UNTIL, period=1, unknown=left)
    assert rates(fit) == pytest.approx([*np.exp(best.x), 0, -best.fun], rel=1e-4)
    assert (fit.n_dropouts, fit.n_unknown) == (len(left), 0)
    assert residuals_of(fit._estimate).expected.sum() == pytest.approx(fit.n_adoptions)

    table = pd.DataFrame({"id": range(N), "event": [int(j in seen) for j in range(N)]})
    table["year"] = [seen.get(j, left.get(j, UNTIL)) for j in range(N)]
    read = pickle.loads(pickle.dumps(nc.read_adoptions(table, NETWORK)))
    assert rates(nc.fit(NETWORK, read, period=1)) == pytest.approx(rates(fit))
    assert f"{len(left)} dropped out" in read.describe()
    panel = [
        (j, year, int(seen.get(j) == year))
        for j, last in enumerate(table["year"])
        for year in range(int(last) + 1)
    ]
    read = nc.read_adoptions(pd.DataFrame(panel, columns=["id", "year", "adopted"]), NETWORK)
    assert rates(nc.fit(NETWORK, read, period=1)) == pytest.approx(rates(fit))


def test_those_whom_a_survey_only_names_are_unknown():
    network = nc.read_network(survey())
    named = network.n_nodes - len(ASKED)
    right = rates(nc.fit(NETWORK.subgraph(ASKED), ANSWERS, UNTIL, period=1))
    read = nc.read_adoptions(survey(), network)
    assert f"{60 - len(ANSWERS)} did not. The outcome of {named} is unknown" in read.describe()
    for adoptions in (read, dict(read)):
        fit = nc.fit(network, adoptions, UNTIL, period=1)
        assert (rates(fit), fit.n_unknown) == (pytest.approx(right), named)
    never = nc.fit(network, nc.read_adoptions(survey(), network, unlisted="never"), UNTIL, period=1)
    assert (never.n_unknown, never.n_never) == (0, fit.n_never + named)
    assert never.beta < 0.7 * fit.beta


def test_a_list_of_adopters_that_includes_people_who_were_only_named_covers_everyone():
    network = nc.read_network(survey())
    sales = {label: TIMES[int(label) - 1] for label in network.nodes}
    sales = {label: time for label, time in sales.items() if time <= UNTIL}
    read = nc.read_adoptions(pd.DataFrame(sales.items(), columns=["id", "year"]), network)
    assert [nc.fit(network, given, UNTIL, period=1).n_unknown for given in (sales, read)] == [0, 0]


def test_a_person_who_answers_in_another_file_was_interviewed(tmp_path):
    (tmp_path / "1.csv").write_text("id,friend1,friend2\na,b,c\nb,a,d\n")
    (tmp_path / "2.csv").write_text("id,friend1,friend2\nc,a,e\ne,c,\n")
    network = nc.read_network(tmp_path, ids_within=False)
    assert network.attributes["interviewed"] == (True, True, True, False, True)


@pytest.mark.parametrize(
    ("times", "options", "unknown"),
    [
        (["1", "Unknown", "", "?"], {}, "bd"),
        (["1", "Unknown", "", "?"], {"never": "?"}, "b"),
        (["1", "-8", "-9", "2"], {"unknown": -8, "never": -9}, "b"),
        (["2024-01-01", "refused", "", ""], {"unknown": ["refused"]}, "b"),
        (["1", ""], {"unlisted": "unknown"}, "cd"),
        (["1", ""], {}, ""),
    ],
)
def test_a_table_can_say_that_an_outcome_is_unknown(times, options, unknown):
    table = pd.DataFrame(zip("abcd", times, strict=False), columns=["id", "time"])
    assert nc.read_adoptions(table, FOUR, **options).watched == dict.fromkeys(unknown, 0)


def test_an_adopter_with_no_time_is_not_taken_for_a_non_adopter():
    table = pd.DataFrame({"id": [*"abc"], "week": [1, None, None], "adopted": [1, 1, 0]})
    with pytest.warns(UserWarning, match="1 node adopted, but not when"):
        assert nc.read_adoptions(table, FOUR).watched == {"b": 0}


@pytest.mark.parametrize(
    ("unknown", "message"),
    [("b", "must list"), (["z"], "not a node"), (["b"], "said to be"), ({"b": 1}, "said to be")],
)
def test_unknown_outcomes_that_cannot_be_are_refused(unknown, message):
    with pytest.raises(nc.InputError, match=message):
        nc.fit(FOUR, {"a": 0, "b": 2}, 3, unknown=unknown)


def staggered(starts):
    rows = [
        (f"p{k}", j, start + time)
        for k, start in enumerate(starts)
        for j, time in enumerate(yearly(k))
        if time <= UNTIL
    ]
    return pd.DataFrame(rows, columns=["policy", "id", "year"])


@pytest.mark.parametrize("starts", [(1900, 1950, 1990), (2, 30, 70)])
def test_each_cascade_can_start_with_its_own_first_adoption(starts):
    table, plain = staggered(starts), [dict(enumerate(yearly(k))) for k in range(3)]
    read = nc.read_adoptions(table, NETWORK, cascade="policy", start="first")
    assert [one.start for one in read] == list(starts)
    end = starts[-1] + UNTIL
    right = rates(nc.fit(NETWORK, plain, [end - start for start in starts], period=1))
    for until in (end, str(end)):
        assert rates(nc.fit(NETWORK, read, until, period=1)) == pytest.approx(right)
    assert nc.fit(NETWORK, read, 1, period=1).until == 1
    with pytest.raises(nc.InputError, match=r"not after the start of .*\(p2\)"):
        nc.fit(NETWORK, read, starts[-1] - 1)
    with pytest.warns(UserWarning, match="on one clock.*start='first'"):
        nc.read_adoptions(table, NETWORK, cascade="policy", start=starts[0])


def test_a_long_table_of_years_is_advised_own_clocks_and_prints_a_screenful(shared, capsys):
    files = [shared / "adoptions" / name for name in ("states.graphml.gz", "policies-adopted.csv")]
    assert main(["fit", *map(str, files)]) != 0
    assert "--start first" in capsys.readouterr().err
    command = ["fit", *map(str, files), "--cascade", "policy", "--period", "1", "--until", "2017"]
    assert main(command) != 0
    assert "--start first" in capsys.readouterr().err
    assert main([*command, "--start", "first"]) == 0
    printed = capsys.readouterr().out
    assert "In 40 cascades" in printed
    assert len(printed.splitlines()) <= 40
