import json
import pickle
import runpy
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq, minimize
from scipy.stats import chi2

import netcampaign as nc
import pmp
from netcampaign.fitting import evidence
from netcampaign.fitting.cascades import Cascade
from netcampaign.fitting.replay import replays

TRUE = {"beta": 0.1, "spontaneous": 0.03, "control_effect": 0.2}
UNTIL = 4.0


def weighted(n, degree):
    graph = nx.fast_gnp_random_graph(n, degree / n, seed=1, directed=True)
    rng = np.random.default_rng(0)
    for a, b in graph.edges:
        graph[a][b]["weight"] = rng.uniform(0.2, 2)
    network = nc.Network(graph, weighted=True)
    # From the graph, not the network, so that a missing transpose shows: [a, b] is a informs b.
    return network, nc.Groups(network, {j: j % 2 for j in graph}), nx.to_numpy_array(graph)


SMALL, LARGE = weighted(80, 5), weighted(300, 5)


def pulse(t):
    return np.array([0.25 * t, 0.0]) if t < 2.5 else np.array([0.0, 0.8])


def exact_cascade(links, rng, control=None):
    """Thinning: propose events at a rate that bounds the control, and accept by the true one."""
    n, t = len(links), 0.0
    times, pressure = {0: 0.0, 1: -2.0}, links[0] + links[1]
    is_open, top = np.arange(n) > 1, 0.0 if control is None else TRUE["control_effect"]
    while is_open.any():
        bound = is_open * (TRUE["beta"] * pressure + TRUE["spontaneous"] + top)
        total = bound.cumsum()
        if (t := t + rng.exponential(1 / total[-1])) > UNTIL:
            break
        j = int(total.searchsorted(rng.random() * total[-1]))
        if control is None or rng.random() * bound[j] < bound[j] - top * (1 - control(t)[j % 2]):
            times[j], is_open[j], pressure = t, False, pressure + links[j]
    return times


def rounded_up(times, period):
    return {j: np.ceil(t / period) * period for j, t in times.items()}


def plain_likelihood(links, times, period, control):
    """Return the log-likelihood as a function of the rates, built node by node."""
    control = control or (lambda t: np.zeros(2))
    withstood, events = np.zeros(3), []

    def advertised(j, a, b):
        return quad(lambda t: control(t)[j % 2], a, b, points=[2.5] if a < 2.5 < b else None)[0]

    for j in range(len(links)):
        own = times.get(j, np.inf)
        if own <= 0:
            continue
        if period is None:
            end = min(own, UNTIL)
            contact = sum(links[k, j] * (end - max(t, 0)) for k, t in times.items() if t < end)
            withstood += [contact, end, advertised(j, 0, end)]
            if own <= UNTIL:
                sources = sum(links[k, j] for k, t in times.items() if t < own)
                events.append([sources, 1, control(own)[j % 2]])
            continue
        for a in np.arange(0, min(own, UNTIL), period):
            sources = sum(links[k, j] for k, t in times.items() if t <= a)
            row = [period * sources, period, advertised(j, a, a + period)]
            if own == a + period:
                events.append(row)
            else:
                withstood += row

    def value(rates):
        z = np.array(events) @ rates
        return np.log(z if period is None else 1 - np.exp(-z)).sum() - withstood @ rates

    return value


def scipy_maximum(value, fixed):
    free = [k for k in range(3) if k not in fixed]

    def rates(x):
        return np.array([fixed[k] if k in fixed else np.exp(x[free.index(k)]) for k in range(3)])

    best = minimize(lambda x: -value(rates(x)), np.full(len(free), -2.0), tol=1e-9, jac="3-point")
    return rates(best.x), -best.fun


def quiet_fit(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nc.AccuracyWarning)
        return nc.fit(*arguments, **options)


def noted(message, *arguments, **options):
    with pytest.warns(nc.AccuracyWarning) as caught:
        fit = nc.fit(*arguments, **options)
    assert [str(warning.message) for warning in caught] == list(fit.notes)
    assert caught[0].filename == __file__
    assert message in repr(fit)
    return fit


@pytest.mark.parametrize("period", [None, 0.25])
@pytest.mark.parametrize("control", [None, pulse])
def test_estimates_and_intervals_match_a_plain_likelihood_under_scipy(period, control, monkeypatch):
    monkeypatch.setattr(evidence, "_EDGES_AT_ONCE", 50)
    network, groups, links = SMALL
    rng = np.random.default_rng(3)
    data = [exact_cascade(links, rng, control) for _ in range(3)]
    data = data if period is None else [rounded_up(times, period) for times in data]
    ran = {} if control is None else {"groups": groups, "control": control}
    fit = quiet_fit(network, data, until=UNTIL, period=period, **ran)
    parts = [plain_likelihood(links, times, period, control) for times in data]

    def value(rates):
        return sum(part(rates) for part in parts)

    fixed = {} if control else {2: 0.0}
    rates, most = scipy_maximum(value, fixed)
    assert fit.log_likelihood == pytest.approx(most, abs=1e-7)
    assert len(fit.intervals) == 3 - len(fixed)
    for k, (name, (low, high)) in enumerate(fit.intervals.items()):
        assert 0 < low < getattr(fit, name) < high
        assert getattr(fit, name) == pytest.approx(rates[k], rel=1e-5)
        for end in low, high:
            drop = most - scipy_maximum(value, fixed | {k: end})[1]
            assert 2 * drop == pytest.approx(chi2.ppf(0.95, 1), abs=1e-5)


@pytest.fixture(scope="module")
def trials():
    rng = np.random.default_rng(0)
    return [exact_cascade(LARGE[2], rng, lambda t: (0.0, 0.5)) for _ in range(200)]


@pytest.mark.parametrize("period", [None, 0.125])
def test_95_percent_intervals_cover_the_true_rates_95_percent_of_the_time(trials, period):
    (network, groups, _), levels, covered = LARGE, [0.0, 0.5], []
    for exact in trials:
        times = exact if period is None else rounded_up(exact, period)
        fit = quiet_fit(network, times, UNTIL, period=period, groups=groups, control=levels)
        covered.append([low <= TRUE[name] <= high for name, (low, high) in fit.intervals.items()])
    # Three standard errors of 200 trials.
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.046)


def test_the_korean_villages_give_the_listed_values(shared):
    network = nc.read_network(shared / "adoptions" / "korea.graphml.gz")
    adoptions = nc.read_adoptions(shared / "adoptions" / "korea-adopted.csv", network)
    fit = noted("would move beta", network, adoptions, until=10, period=1)
    found = [fit.beta, *fit.intervals["beta"], fit.spontaneous]
    np.testing.assert_allclose(found, [0.035164, 0.028321, 0.042356, 0.066611], atol=5e-7)
    assert fit.log_likelihood == pytest.approx(-2161.070, abs=5e-4)
    assert (fit.n_adoptions, fit.n_seeds, fit.n_never, len(fit.notes)) == (673, 0, 374, 2)


def test_the_example_plans_from_the_real_survey(shared, tmp_path, monkeypatch):
    script = str(Path(__file__).parents[3] / "examples" / "family_planning.py")
    monkeypatch.setattr(sys, "argv", [script, str(shared / "adoptions")])
    monkeypatch.chdir(tmp_path)
    with pytest.warns(nc.AccuracyWarning, match="too coarse|does not describe"):
        names = runpy.run_path(script)
    plt.close("all")
    assert names["forecast"].lift == pytest.approx(1047 * names["plan"].lift, abs=2)
    assert names["plan"].spend == pytest.approx(10_000)
    assert not set(names["plan"].seed_nodes) & set(names["adoptions"])


@pytest.fixture(scope="module")
def times():
    return exact_cascade(LARGE[2], np.random.default_rng(1))


@pytest.fixture(scope="module")
def fit(times):
    return nc.fit(LARGE[0], times, until=UNTIL)


@pytest.mark.parametrize("unit", [1e-7, 0.1, 86400])
def test_the_unit_of_time_only_scales_the_rates(times, unit):
    weekly = rounded_up(times, 0.25)
    scaled = {j: t * unit for j, t in weekly.items()}
    one = quiet_fit(LARGE[0], weekly, UNTIL, period=0.25)
    other = quiet_fit(LARGE[0], scaled, UNTIL * unit, period=0.25 * unit)
    assert other.log_likelihood == pytest.approx(one.log_likelihood, abs=1e-8)
    np.testing.assert_allclose(
        np.array(other.intervals["beta"]) * unit, one.intervals["beta"], 1e-6
    )


def test_never_may_be_spelt_in_any_way(times, fit):
    never = [None, np.nan, np.inf, UNTIL + 1]
    spelt = {j: times.get(j, never[j % 4]) for j in range(300)}
    assert nc.fit(LARGE[0], spelt, UNTIL).info() == fit.info()


def test_pooled_cascades_have_their_own_ends_and_controls(times):
    network, groups, links = LARGE
    advertised = exact_cascade(links, np.random.default_rng(2), pulse)
    fit = nc.fit(network, [times, advertised], [2, UNTIL], groups=groups, control=[None, pulse])
    early = {j: t for j, t in times.items() if t <= 2}
    assert fit.n_adoptions == len(early) + len(advertised) - 4
    assert all(low < TRUE[name] < high for name, (low, high) in fit.intervals.items())


def test_a_solution_stands_for_its_control_which_ends_at_its_horizon(times, fit):
    network, groups, _ = LARGE
    plan = pmp.solve(nc.Problem(network, groups, fit.model, horizon=3))
    ways = [
        {"control": plan},
        {"control": plan.control},
        {"groups": groups, "control": lambda t: plan.control(t) if t <= 3 else 0},
    ]
    ends = [quiet_fit(network, times, UNTIL, **way).intervals["control_effect"] for way in ways]
    np.testing.assert_allclose(ends[:2], [ends[2]] * 2, rtol=1e-7)


def test_dates_from_a_file_allow_a_date_as_the_end(tmp_path):
    network = nc.Network(nx.path_graph("abcd"))
    (tmp_path / "a.csv").write_text("node,date\na,2024-03-01\nb,2024-03-03\nc,2024-03-04\n")
    fit = quiet_fit(network, nc.read_adoptions(tmp_path / "a.csv", network), "2024-03-11")
    assert fit.until == 10
    assert fit.beta == pytest.approx(2 / 10)


def test_a_fit_is_plain_data_and_a_model(fit):
    assert json.loads(json.dumps(fit.info(), allow_nan=False)) == fit.info()
    assert {type(end) for pair in fit.intervals.values() for end in pair} == {float}
    assert pickle.loads(pickle.dumps(fit)).info() == fit.info()
    assert fit.model == nc.SI(fit.beta, spontaneous=fit.spontaneous)
    assert f"beta {fit.beta:.4g} (95 % interval {fit.intervals['beta'][0]:.4g} to" in repr(fit)


def test_one_rate_has_the_closed_form_of_an_exponential_sample():
    star, times = nc.Network(nx.star_graph(20)), {j: j / 10 for j in range(13)}
    fit, exposure = nc.fit(star, times, until=2, spontaneous=0), sum(times.values()) + 8 * 2
    assert fit.beta == pytest.approx(12 / exposure)
    ratio = brentq(lambda r: 24 * (r - 1 - np.log(r)) - chi2.ppf(0.95, 1), 1, 5)
    assert fit.intervals == {
        "beta": (pytest.approx(0.28, abs=0.02), pytest.approx(ratio * fit.beta))
    }


def test_it_says_when_word_of_mouth_and_spontaneous_adoption_look_alike():
    star, times = nc.Network(nx.star_graph(20)), {j: j / 10 for j in range(13)}
    fit = noted("cannot tell word of mouth from spontaneous adoption", star, times, 2)
    assert fit.beta + fit.spontaneous == pytest.approx(12 / (sum(times.values()) + 8 * 2))
    assert fit.intervals["beta"][0] == fit.intervals["spontaneous"][0] == 0


def test_it_says_that_a_control_which_never_varies_looks_like_spontaneous_adoption(times):
    noted("cannot tell spontaneous adoption from advertising", LARGE[0], times, UNTIL, control=0.3)


def test_no_rate_is_silently_0():
    path = nc.Network(nx.path_graph(40))
    chain = noted("spontaneous is estimated as 0", path, {j: j for j in range(20)}, 20)
    assert (chain.spontaneous, chain.beta) == (0, pytest.approx(19 / 20))
    assert noted("beta is estimated as 0", path, {2 * j: j for j in range(20)}, 20).beta == 0


def test_no_adoptions_give_only_upper_ends():
    fit = noted("Nobody adopted after time 0", nc.Network(nx.path_graph(3)), {0: 0}, 5)
    assert fit.intervals["beta"] == pytest.approx((0, chi2.ppf(0.95, 1) / 2 / 5))
    assert fit.intervals["spontaneous"] == pytest.approx((0, chi2.ppf(0.95, 1) / 2 / 10))


def test_a_rate_that_nobody_was_exposed_to_is_called_unknown(times):
    fit = noted("say nothing about beta", nc.Network(nx.empty_graph(300)), times, UNTIL)
    assert fit.info()["intervals"]["beta"] == [0, None]
    noted("say nothing about control_effect", LARGE[0], times, UNTIL, control=0)


def test_coarse_periods_are_called_so_and_fine_ones_are_not(times):
    noted("too coarse", LARGE[0], rounded_up(times, 2), UNTIL, period=2)
    assert not nc.fit(LARGE[0], rounded_up(times, 1 / 32), UNTIL, period=1 / 32).notes


def test_an_interval_that_seldom_holds_for_the_chains_in_a_period_comes_with_a_note():
    network, rng = nc.Network(nx.gnm_random_graph(300, 900, seed=0)), np.random.default_rng(0)
    start = Cascade(np.where(np.arange(300) < 3, 0, np.inf), 6.0, None)
    silent_misses = 0
    for times in replays(network.adjacency, start, np.array([0.15, 0.02, 0, 0]), 40, rng):
        adopted = {j: t for j, t in enumerate(times.tolist()) if t < np.inf}
        fit = quiet_fit(network, rounded_up(adopted, 0.25), 6, period=0.25)
        low, high = fit.intervals["spontaneous"]
        silent_misses += not (low <= 0.02 <= high or "move spontaneous" in str(fit.notes))
    assert silent_misses <= 2


def test_a_clock_that_does_not_suit_the_data_is_pointed_out(times):
    network = LARGE[0]
    noted("give period=0.5", network, rounded_up(times, 0.5), UNTIL)
    noted("not multiples of period", network, times, UNTIL, period=0.25)
    noted("Time 0 must be", network, {j: 1960 + t for j, t in times.items()}, 1964)
    noted("lower until", network, times, 100)
    assert noted("until was not given", network, times).until == max(times.values())


def test_an_unfinished_period_is_left_out(times):
    weekly = rounded_up(times, 0.25)
    cut = quiet_fit(LARGE[0], weekly, 3.9, period=0.25)
    assert "count up to 3.75" in cut.notes[0]
    assert cut.intervals == quiet_fit(LARGE[0], weekly, 3.75, period=0.25).intervals


@given(st.lists(st.integers(0, 6), min_size=8, max_size=8), st.sampled_from([None, 1]))
def test_tiny_records_get_a_true_maximum_or_a_reason(record, period):
    graph = nx.gnp_random_graph(8, 0.4, seed=sum(record))
    times = dict(enumerate(record))
    try:
        fit = quiet_fit(nc.Network(graph), times, UNTIL, period=period)
    except nc.InputError as error:
        assert "no finite estimate" in str(error) or "nothing to fit" in str(error)  # noqa: PT017
        return
    assert fit.notes
    assert all(low <= getattr(fit, name) < high for name, (low, high) in fit.intervals.items())
    if fit.n_adoptions:
        value = plain_likelihood(nx.to_numpy_array(graph), times, period, None)
        assert fit.log_likelihood == pytest.approx(value([fit.beta, fit.spontaneous, 0]))
        grid = np.geomspace(1e-4, 3, 15)
        assert max(value([b, s, 0]) for b in grid for s in grid) <= fit.log_likelihood + 1e-9


def test_the_band_has_the_spread_of_an_independent_simulation():
    network, groups, links = SMALL
    rng = np.random.default_rng(5)
    data = [exact_cascade(links, rng, pulse) for _ in range(400)]
    fit = quiet_fit(network, data[0], UNTIL, groups=groups, control=pulse)
    vars(fit).update(TRUE)
    band = fit.band(runs=400)
    for k in 0, 100, 200:
        shares = [sum(t <= band.times[k] for t in times.values()) / 80 for times in data]
        assert band.observed[k] == shares[0]
        found = [band.low[k], band.median[k], band.high[k]]
        np.testing.assert_allclose(found, np.quantile(shares, [0.025, 0.5, 0.975]), atol=0.04)


def test_the_plot_shows_the_observed_curve_at_the_ends_of_the_periods(times):
    fit = quiet_fit(LARGE[0], rounded_up(times, 0.25), UNTIL, period=0.25)
    ax = nc.plot.adoptions(fit, runs=20)
    x, y = ax.lines[-1].get_data()
    plt.close(ax.figure)
    np.testing.assert_allclose(x, np.arange(17) / 4)
    np.testing.assert_allclose(y, [sum(t <= end for t in times.values()) / 300 for end in x])
    with pytest.raises(nc.InputError, match=r"nc\.fit"):
        nc.plot.adoptions(times)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"network": nx.path_graph(4)}, "must be a Network"),
        ({"adoptions": "adopted.csv"}, "read_adoptions"),
        ({"adoptions": []}, "must map each"),
        ({"adoptions": {9: 1}}, "names 9, which is not a node"),
        ({"adoptions": [{0: 1}, {1: "May"}]}, r"adoptions\[1\] gives node 1 the time 'May'"),
        ({"adoptions": {0: True}}, "the time True"),
        ({"adoptions": dict.fromkeys(range(4), 0)}, "nothing to fit"),
        ({"adoptions": dict.fromkeys(range(4), 1), "period": 1}, "spontaneous has no finite"),
        ({"adoptions": {j: j for j in range(4)}, "period": 1}, "beta has no finite"),
        ({"adoptions": {0: 0, 3: 1}, "spontaneous": 0}, "such as 3, adopted with no neighbour"),
        ({"adoptions": {}, "until": None}, "Give until"),
        ({"until": 0}, "until must be"),
        ({"until": [3, 4]}, "2 entries for 1 cascade"),
        ({"until": 0.5, "period": 1}, "inside the first period"),
        ({"period": -1}, "period must be"),
        ({"control": [1, 2]}, "one for each of the 1 group"),
        ({"control": lambda t: 1 - t}, "control of group 'all' at t = "),
        ({"groups": SMALL[1]}, "Give control="),
        ({"groups": SMALL[1], "control": 1}, "another network"),
        ({"periods": 1}, "Did you mean 'period'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, message):
    usable = {"network": nc.Network(nx.path_graph(4)), "adoptions": {0: 0, 1: 1}, "until": 3}
    with pytest.raises(nc.InputError, match=message):
        nc.fit(**usable | changes)
