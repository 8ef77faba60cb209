import json
import warnings

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import binom

import netcampaign as nc
import pmp
import transcribe

GRAPH = nx.gnm_random_graph(240, 500, seed=0)
VILLAGE = np.arange(240) // 20
nx.set_node_attributes(GRAPH, dict(enumerate(VILLAGE.tolist())), "village")
nx.set_node_attributes(GRAPH, {j: j % 3 for j in GRAPH}, "age")
NETWORK, LINKS = nc.Network(GRAPH), nx.to_numpy_array(GRAPH)
MIXING = ((VILLAGE[:, None] == VILLAGE) - np.eye(240)) / 19


def cascade(rng, beta=0.06, alone=0.03, community=0.0, until=8):
    """Gillespie's direct method on dense matrices."""
    times, t = np.where(np.arange(240) < 2, 0, np.inf), 0.0
    pull = beta * LINKS + community * MIXING
    while (rates := np.isinf(times) * (alone + pull @ np.isfinite(times))).any():
        if (t := t + rng.exponential(1 / rates.sum())) > until:
            break
        times[rng.choice(240, p=rates / rates.sum())] = t
    return times


def fitted(times, until, period=None, network=NETWORK, **options):
    times = times if period is None else np.ceil(times / period) * period
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nc.AccuracyWarning)
        return nc.fit(network, dict(enumerate(times)), until, period=period, **options)


@pytest.fixture(scope="module")
def village_times():
    return cascade(np.random.default_rng(1), 0.02, 0.004, 0.9)


@pytest.mark.parametrize("period", [None, 0.5])
def test_the_community_term_maximises_a_plain_likelihood(village_times, period):
    fit = fitted(village_times, 8, period, within="village")
    times = village_times if period is None else np.ceil(village_times / period) * period
    end, new = np.minimum(times, 8), (times > 0) & (times <= 8)

    def value(logs):
        beta, alone, community = np.exp(logs)
        pull = beta * LINKS + community * MIXING

        def borne(t):
            return alone * t + (pull * np.maximum(t[:, None] - times, 0)).sum(axis=1)

        if period is None:
            hazard = alone + (pull * (times < end[:, None])).sum(axis=1)
            return np.log(hazard[new]).sum() - borne(end).sum()
        safe = np.where(new, end - period, end)
        return np.log(-np.expm1(borne(safe) - borne(end))[new]).sum() - borne(safe).sum()

    best = minimize(lambda logs: -value(logs), [-3, -3, -1], tol=1e-10, jac="3-point")
    assert [fit.beta, fit.spontaneous, fit.community] == pytest.approx(np.exp(best.x), rel=1e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun)
    plain = fitted(village_times, 8, period)
    assert fit.community_gain == pytest.approx(fit.log_likelihood - plain.log_likelihood)
    assert "Give within='village'" in plain.notes[-1]
    assert "within=" not in str(fit.notes)


def test_components_that_explain_the_data_are_pointed_out():
    network = nc.Network(nx.disjoint_union_all([nx.path_graph(20)] * 12))
    times = cascade(np.random.default_rng(1), 0, 0.004, 0.9)
    assert "Give the components as within=" in fitted(times, 8, network=network).notes[-1]


def test_a_forecast_with_exact_times_is_that_of_the_event_by_event_simulation(village_times):
    fit = fitted(village_times, 4, within="village")
    seeds = nc.Pick(3, acceptance=0.5)
    known = {"I": np.flatnonzero(village_times <= 4).tolist()}
    problem = nc.Problem(
        NETWORK, fit.within, fit.recent_model, nc.Quadratic(2), initial=known, seeds=seeds
    )
    assert problem.model.replace(beta=1).beta == 1
    for plan in (
        transcribe.solve(problem, dynamics="random", precision=0.02),
        pmp.solve(problem.replace(seeds="uniform", seed_fraction=0.05)),
    ):
        runs, found = nc.simulate(plan, 4000), fit.forecast(1, plan=plan)
        assert found.people == pytest.approx(240 * runs.reach, abs=1.5)
        assert found.widths["chance"] == pytest.approx(
            240 * np.ptp(runs.prediction_interval), rel=0.15
        )
        assert found.lift == pytest.approx(found.people - fit.forecast(1).people, abs=1.5)
        assert 0 <= found.lift_interval[0] < found.lift < found.lift_interval[1]
        assert sum(found.widths.values()) == pytest.approx(np.ptp(found.interval))


def test_with_periods_nobody_passes_it_on_within_one(village_times):
    fit = fitted(village_times, 4, 2, within="village")
    done = village_times <= 4
    hazard = fit.spontaneous + (fit.beta * LINKS + fit.community * MIXING) @ done
    chances = -np.expm1(-2 * hazard[~done])
    spread = np.sqrt(chances @ (1 - chances))
    found = fit.forecast(2, runs=3000)
    assert found.people == pytest.approx(done.sum() + chances.sum(), abs=1.5)
    assert found.widths["chance"] == pytest.approx(3.92 * spread, abs=2)


@pytest.mark.parametrize("period", [None, 0.5])
def test_on_the_models_own_data_the_interval_holds_and_the_model_is_seldom_doubted(period):
    rng, held, doubted = np.random.default_rng(2), 0, 0
    for k in range(60):
        times = cascade(rng)
        fit = fitted(times, 5, period)
        low, high = fit.forecast(3, k, runs=100).interval
        held += low <= np.isfinite(times).sum() <= high
        doubted += any("not describe" in note or "within=" in note for note in fit.notes)
    assert held >= binom.ppf(0.01, 60, 0.95)
    assert doubted <= 3


def test_good_and_bad_periods_get_a_note_and_widen_the_interval():
    rng, times = np.random.default_rng(0), np.full(240, np.inf)
    for year, rate in enumerate([0.02, 0.25] * 4, 1):
        times[np.isinf(times) & (rng.random(240) < rate)] = year
    fit = fitted(times, 8, 1)
    assert any(note.startswith("The model does not describe") for note in fit.notes)
    widths = fit.forecast(2).widths
    # They also leave it unsure what the rates are at the record's end.
    assert min(widths["periods"], widths["rates"]) > widths["chance"]


def test_a_backtest_knows_nothing_after_each_cut(village_times):
    tested = fitted(village_times, 8, 1, within="village").backtest(2, cuts=[4, 6], runs=100)
    assert tested.cuts[0].forecast.interval == (
        fitted(village_times, 4, 1, within="village").forecast(2, runs=100).interval
    )
    assert [cut.outcome for cut in tested.cuts] == [(village_times <= t).sum() for t in (6, 8)]
    ends = np.array([[*cut.forecast.interval, cut.outcome] for cut in tested.cuts]).T
    misses = np.maximum(ends[0] - ends[2], 0) + np.maximum(ends[2] - ends[1], 0)
    assert tested.coverage == np.mean(misses == 0)
    assert tested.score == pytest.approx(np.mean(ends[1] - ends[0] + 40 * misses))
    assert "without network" in repr(tested)
    assert json.loads(json.dumps(tested.info()))["cuts"][1]["time"] == 6
    ax = nc.plot.backtest(tested)
    assert ax.lines[0].get_xydata().tolist() == [[6, ends[2, 0]], [8, ends[2, 1]]]
    plt.close(ax.figure)


def test_a_backtest_carries_on_the_advertising_that_ran():
    rng, times = np.random.default_rng(0), np.full(240, np.inf)
    for year in range(1, 7):
        times[np.isinf(times) & (rng.random(240) < 0.01 + 0.4 * (year % 2 == 0))] = year
    fit = fitted(times, 6, 1, control=lambda t: float(t % 2 > 1))
    for cut in fit.backtest(1, cuts=[3, 4], runs=100).cuts:
        assert cut.forecast.people == pytest.approx(cut.outcome, abs=15)


def test_a_record_with_no_adoptions_still_leaves_room_for_some():
    found = fitted(np.full(240, np.inf), 3).forecast(3)
    assert found.interval[0] == 0 < found.interval[1] < 10


def test_bad_requests_are_refused(village_times):
    fit = fitted(village_times, 8, 1)
    small = nc.Network(nx.path_graph(3))
    elsewhere = nc.Problem(small, nc.group_by(small, "degree", 1), nc.SI(0.1))
    other = nc.Problem(NETWORK, nc.group_by(NETWORK, "age"), nc.SIS(0.1, 1))
    for call, message in [
        (lambda: fit.forecast(0), "ahead must be"),
        (lambda: fit.forecast(1, cascade=1), "has 1 cascade"),
        (lambda: fit.forecast(1, plan=pmp.no_control(elsewhere)), "same node labels"),
        (lambda: fit.forecast(1, plan=pmp.no_control(other)), "made for another"),
        (lambda: fit.backtest(8), "Look less far ahead"),
        (lambda: fit.backtest(1.5), "whole number of periods"),
        (lambda: fit.backtest(2, cuts=[7]), "A cut must be"),
        (lambda: fitted(village_times, 8, within="vilage"), "village"),
        (lambda: fitted(village_times, 8, within=3), "must be nc.Groups"),
    ]:
        with pytest.raises(nc.InputError, match=message):
            call()


def test_calibration_from_the_real_seeds_matches_the_random_process():
    # From one end of a path, the number of others reached is Poisson, with the mean beta.
    network = nc.Network(nx.path_graph(40))
    assert nc.calibrate(network, 6 / 40, seeds=[0]) == pytest.approx(5, rel=0.015)
    beta = nc.calibrate(network, 6 / 40, seeds=[0], dynamics="mean-field")
    problem = nc.Problem(
        network, nc.group_by(network, "degree", 1), nc.SI(beta), seeds=nc.Named([0])
    )
    assert nc.evaluate(problem, 0).reach == pytest.approx(6 / 40)
    assert beta < 4.5


def test_korea_and_brazil_give_the_reference_rates_and_pass_the_backtest(shared):
    held, scores = 0, []
    for name, until, expected in [
        ("korea", 10, [0.035164, 0, 0.066611, -2161.070]),
        ("brazil", 18, [0.022128, 0.222591, 0.007628, -1757.227]),
    ]:
        network = nc.read_network(shared / "adoptions" / f"{name}.graphml.gz")
        adoptions = nc.read_adoptions(shared / "adoptions" / f"{name}-adopted.csv", network)
        with pytest.warns(nc.AccuracyWarning):
            plain, fit = (
                nc.fit(network, adoptions, until, period=1, within=w) for w in (None, "village")
            )
        assert [fit.beta, fit.community, fit.spontaneous] == pytest.approx(expected[:3], abs=1e-6)
        assert fit.log_likelihood == pytest.approx(expected[3], abs=1e-3)
        assert "does not describe" in str(plain.notes)
        assert ("within='village'" in str(plain.notes)) == (name == "brazil")
        tested = plain.backtest(3, runs=400)
        held += tested.held
        scores += [tested.score] * len(tested.cuts)
    assert (len(scores), held >= 13, np.mean(scores) <= 350) == (15, True, True)
