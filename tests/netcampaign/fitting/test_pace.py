import json
import warnings

import networkx as nx
import numpy as np
import pytest
from scipy.special import digamma, polygamma
from scipy.stats import nbinom

import netcampaign as nc
import pmp
from netcampaign.fitting import drift, for_plans, replay
from netcampaign.fitting.backtest import Backtest
from netcampaign.process.intervals import prediction_interval

N = 1500
NETWORK = nc.Network(nx.gnm_random_graph(N, 3 * N, seed=0))
BETA, ALONE = 0.02, 0.02
FADING = [1.0] * 6 + [0.25] * 9


def years(levels, seed=0, beta=BETA, alone=ALONE):
    """Each year's hazards are the model's, times that year's level."""
    rng, times = np.random.default_rng(seed), np.full(N, np.inf)
    for year, level in enumerate(levels, 1):
        hazard = level * (alone + beta * NETWORK.adjacency @ (times < year))
        times[np.isinf(times) & (rng.exponential(size=N) < hazard)] = year
    return times


def fitted(times, until, period=1, network=NETWORK, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nc.AccuracyWarning)
        return nc.fit(network, dict(enumerate(times)), until, period=period, **options)


def planned(model, times=None, until=12):
    initial = None if times is None else {"I": np.flatnonzero(times <= until).tolist()}
    groups = nc.group_by(NETWORK, "degree", 1)
    return pmp.solve(nc.Problem(NETWORK, groups, model, nc.Quadratic(20), 3, 0, initial=initial))


@pytest.fixture(scope="module")
def faded():
    times = years(FADING)
    return times, fitted(times, 12)


def test_with_no_drift_the_filter_is_the_conjugate_gamma_update():
    counts, exposures, shape = np.array([3.0, 0, 7]), np.array([[2.0, 1, 4]]), 2.0
    state = drift.filtered(counts, exposures, np.array([digamma(shape)]), polygamma(1, shape))
    evidence, rate = 0.0, 1.0
    for count, exposure in zip(counts, exposures[0], strict=True):
        evidence += nbinom.logpmf(count, shape, rate / (rate + exposure))
        shape, rate = shape + count, rate + exposure
    assert not state.variances[:, 0].any()
    assert state.mean[0, 0, 0] == pytest.approx(digamma(shape) - np.log(rate))
    assert state.covariance[0, 0, 0] == pytest.approx(polygamma(1, shape))
    # The filter leaves out the counts' factorials, which all hypotheses share.
    assert state.log_weight[0, 0] == pytest.approx(evidence + np.log(6 * 5040 * drift._STEADY))


def test_the_recent_model_has_the_rates_that_hold_at_the_end_and_a_note_names_it(faded):
    times, fit = faded
    model = fit.recent_model
    assert [model.beta, model.spontaneous] == pytest.approx([BETA / 4, ALONE / 4], rel=0.3)
    assert fit.pace < 0.6
    assert sum("fit.recent_model" in note for note in fit.notes) == 1
    low, high = fit.forecast(3, runs=200).interval
    assert low <= np.isfinite(times).sum() <= high
    assert json.loads(json.dumps(fit.info()))["recent_rates"]["beta"] == model.beta


def test_a_steady_record_keeps_its_pace_and_gets_no_note():
    fit = fitted(years([1] * 12), 12)
    assert fit.pace == pytest.approx(1, abs=0.1)
    assert "recent_model" not in str(fit.notes)


def test_a_rising_pace_is_carried_on():
    times = years(0.1 * 1.25 ** np.arange(14))
    found = fitted(times, 12).forecast(2, runs=200)
    gained = np.isfinite(times).sum() - found.adopted
    assert found.people - found.adopted == pytest.approx(gained, rel=0.3)


@pytest.mark.parametrize("period", [None, 1])
def test_an_opening_burst_neither_raises_nor_widens_what_follows(period):
    rng, levels = np.random.default_rng(0), np.array([20.0] + [1] * 24)
    # With no word of mouth, a node adopts when the cumulative hazard passes its own threshold.
    cumulative = 0.01 * np.append(0, levels.cumsum())
    times = np.interp(rng.exponential(size=N), cumulative, np.arange(26), right=np.inf)
    found = fitted(np.ceil(times) if period else times, 20, period).forecast(5, runs=400)
    expected = (N - found.adopted) * -np.expm1(-0.05)
    assert found.people - found.adopted == pytest.approx(expected, rel=0.25)
    assert np.ptp(found.interval) < 2 * 3.92 * np.sqrt(expected)


def test_a_plan_goes_on_at_the_recent_pace_but_a_new_message_does_not(faded):
    times, fit = faded
    average, recent = planned(fit.model, times), planned(fit.recent_model, times)
    assert [for_plans.misses_pace(fit, plan) for plan in (average, recent)] == [True, False]
    found = for_plans.plans_forecast(fit, recent, 0)
    assert found.lift_interval[0] < N * recent.lift < found.lift_interval[1]
    assert found.people == pytest.approx(N * recent.reach, rel=0.05)
    low, high = for_plans.beta_interval(fit, recent)
    assert low < BETA / 4 < high
    assert for_plans.beta_interval(fit, average) == fit.intervals["beta"]

    new = planned(fit.model)
    assert not for_plans.misses_pace(fit, new)
    assert for_plans.plans_forecast(fit, new, 0).people == pytest.approx(N * new.reach, rel=0.2)


def test_drift_widens_the_lifts_interval():
    plan = planned(nc.SI(BETA, spontaneous=ALONE))
    steady, drifting = (
        np.ptp(fitted(years(levels), 8).forecast(3, plan=plan, runs=200).lift_interval)
        for levels in ([0.5] * 8, [0.5, 1, 0.4, 0.15, 0.3, 0.9, 0.3, 0.5])
    )
    assert drifting > 1.5 * steady


@pytest.mark.parametrize(("beta", "alone", "helps"), [(0.15, 0.001, True), (0, 0.05, False)])
def test_the_network_helps_a_forecast_only_where_the_spread_follows_it(beta, alone, helps):
    # Half of the people have no ties, so word of mouth stops where mixing would go on.
    graph = nx.disjoint_union(nx.gnm_random_graph(200, 800, seed=0), nx.empty_graph(200))
    network, rng = nc.Network(graph), np.random.default_rng(0)
    times = np.where(np.arange(400) < 3, 0, np.inf)
    for year in range(1, 10):
        hazard = alone + beta * network.adjacency @ (times < year)
        times[np.isinf(times) & (rng.exponential(size=400) < hazard)] = year
    tested = fitted(times, 9, network=network).backtest(3, cuts=[3, 4, 5], runs=200)
    assert bool(tested.network_helps) == helps
    assert ("The network improved them" in tested.verdict) == helps
    assert ("beta may be 0" in tested.verdict) != helps


@pytest.mark.parametrize(
    ("without", "words"), [(50, "ignoring it did better"), (95, "not clearly"), (200, "k improved")]
)
def test_the_verdict_counts_and_compares(without, words):
    verdict = Backtest(1, (None,) * 3, 2 / 3, 100, 1, without).verdict
    assert "held in 2 of 3" in verdict
    assert words in verdict


def test_an_outcome_on_an_intervals_end_is_held():
    tested = fitted(np.repeat([1.0, 2.0, np.inf], [1, 1, N - 2]), 6).backtest(1, cuts=[5], runs=99)
    assert tested.cuts[0].outcome == tested.cuts[0].forecast.interval[0]
    assert tested.held == 1


@pytest.mark.parametrize(("runs", "rank"), [(39, 1), (78, 1), (79, 2), (1000, 25)])
def test_an_intervals_ends_are_order_statistics_that_hold_95_percent(runs, rank):
    outcomes = np.random.default_rng(0).permutation(runs) + 1
    assert prediction_interval(outcomes) == (rank, runs + 1 - rank)
    assert 1 - 2 * rank / (runs + 1) >= 0.95


def test_meetings_end_once_a_community_has_adopted():
    spread = replay.Spread(NETWORK.adjacency, np.zeros(N, int), replay.grid(1), None)
    times = spread.run(np.arange(N) == 0, np.array([0, 0, 0, 1e12]), np.uint64(1))
    # In one mixed group, everyone has adopted after about 2 ln(N) / rate.
    assert times.max() * 1e12 == pytest.approx(2 * np.log(N), rel=0.4)


def test_times_just_past_a_periods_end_count_in_that_period():
    times = years([1] * 8)
    late = np.where(times < 8, times + 0.02, times)
    assert fitted(late, 8).pace == pytest.approx(fitted(times, 8).pace, rel=0.02)
    assert "does not describe" not in str(fitted(late, 8).notes)


def test_the_time_after_everyone_has_adopted_leaves_the_recent_rates_finite():
    network = nc.Network(nx.empty_graph(100))
    times = np.random.default_rng(0).exponential(size=100)
    fit = fitted(times, 40, None, network)
    assert fit.recent_rates["spontaneous"] == pytest.approx(fit.spontaneous, rel=0.5)
