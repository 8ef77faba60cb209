import dataclasses

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

import netcampaign as nc
import pmp
import transcribe

PLANS = [nc.plot.controls, nc.plot.spread, nc.plot.resource, nc.plot.seeds]
NETWORK = nc.Network(nx.karate_club_graph())
PROBLEM = nc.Problem(NETWORK, nc.group_by(NETWORK, "degree", 3), nc.SI(0.2))


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def solution():
    return pmp.solve(PROBLEM)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("draw", [*PLANS, nc.plot.convergence])
def test_a_plot_returns_its_axes_with_labels(draw, solution, ax):
    assert draw(solution, ax) is ax
    assert ax.get_xlabel()
    assert ax.get_ylabel()


def test_a_plot_without_axes_makes_a_figure_that_pyplot_shows(solution):
    ax = nc.plot.controls(solution)
    assert ax.figure is plt.gcf()
    plt.close(ax.figure)


def test_curves_are_the_controls(solution, ax):
    lines = nc.plot.controls(solution, ax).lines
    drawn = np.transpose([line.get_ydata() for line in lines])
    np.testing.assert_allclose(drawn, solution.control(lines[0].get_xdata()))
    assert len({(tuple(line.get_color()), line.get_linestyle()) for line in lines}) == 3


def test_spread_runs_from_the_seeds_to_the_reach(solution, ax):
    whole, *groups = nc.plot.spread(solution, ax).lines
    assert whole.get_ydata()[[0, -1]] == pytest.approx([0.01, solution.reach], abs=1e-6)
    assert [line.get_ydata()[0] for line in groups] == pytest.approx(solution.seeds)


@pytest.mark.parametrize("name", ["seeds", "resource"])
def test_bars_are_the_solutions_values(name, solution, ax):
    bars = getattr(nc.plot, name)(solution, ax).patches
    assert [bar.get_height() for bar in bars] == pytest.approx(getattr(solution, name))


def test_steps_are_drawn_upright(ax):
    solution = pmp.solve(PROBLEM.replace(steps=3, seeds="uniform"))
    t, u = nc.plot.controls(solution, ax).lines[0].get_data()
    assert np.diff(t)[np.abs(np.diff(u)) > 1e-9] == pytest.approx([0, 0], abs=1e-8)


@pytest.mark.parametrize("count", [1, 1500])
def test_one_group_or_very_many_take_few_artists(count):
    network = nc.Network(nx.barabasi_albert_graph(1500, 2, seed=0))
    solution = pmp.static(nc.Problem(network, nc.group_by(network, "degree", count), nc.SI(0.1)))
    figure = Figure()
    for draw, ax in zip(PLANS, figure.subplots(4), strict=True):
        draw(solution, ax)
        assert 1 <= len([*ax.lines, *ax.patches, *ax.collections]) <= 2
        assert len(ax.get_xticks()) < 10
    figure.draw_without_rendering()


def test_labels_print_literally():
    names = [r"$\broken{$", "_hidden", "bell\a"]
    network = nc.Network(nx.path_graph(names))
    groups = nc.Groups(network, {name: name for name in names})
    solution = pmp.static(nc.Problem(network, groups, nc.SI(0.1)))
    figure = Figure()
    axes = figure.subplots(3)
    expected = [r"$\broken{$", "_hidden", r"bell\x07"]
    assert legend(nc.plot.controls(solution, axes[0])) == expected
    assert [t.get_text() for t in nc.plot.seeds(solution, axes[1]).get_xticklabels()] == expected
    assert [t.get_text() for t in nc.plot.network(groups, axes[2]).texts] == expected
    figure.draw_without_rendering()  # mathtext would raise here


def test_the_network_has_a_colour_per_group_and_rings_the_seeded(solution, ax):
    places = {j: (j, -j) for j in NETWORK.nodes}
    edges, nodes, rings = nc.plot.network(solution, ax, positions=places).collections
    assert len(edges.get_segments()) == 78
    assert len(np.unique(nodes.get_facecolors(), axis=0)) == 3
    assert list(rings.get_offsets()[:, 0]) == list(np.flatnonzero(PROBLEM.groups.index == 2))


def test_a_large_network_is_not_laid_out():
    with pytest.raises(nc.InputError, match="sample"):
        nc.plot.network(nc.group_by(nc.Network(nx.path_graph(2001))))


def test_convergence_shows_each_solutions_residuals(solution, ax):
    nc.plot.convergence({"sweep": solution, "none": pmp.no_control(PROBLEM)}, ax)
    assert ax.lines[0].get_ydata()[0] == solution.history[0].residual
    assert (ax.get_yscale(), legend(ax)) == ("log", ["sweep", "none"])


def test_a_study_has_a_curve_per_setting_and_a_gap_per_failure(ax):
    vary = {"strategy": ["static", "no-control"], "cost": [100, 1, -1]}
    table = transcribe.study(PROBLEM, vary)
    static, _ = nc.plot.study(table, ax).lines
    assert legend(ax) == ["static", "no-control"]
    assert list(static.get_xdata()) == [-1, 1, 100]
    np.testing.assert_equal(static.get_ydata(), [np.nan, *(table[k]["objective"] for k in (1, 0))])
    other = nc.plot.study(table, Figure().add_subplot(), where={"cost": [1, 100]}, y="reach")
    assert (other.get_xscale(), other.get_ylabel()) == ("log", "reach")
    with pytest.raises(nc.InputError, match="y cannot be 'gain'"):
        nc.plot.study(table, ax, y="gain")


def test_the_wrong_subject_is_named():
    with pytest.raises(nc.InputError, match="not a Problem"):
        nc.plot.controls(PROBLEM)


def test_named_seeds_are_shown_by_name_and_only_they_are_ringed():
    named = pmp.no_control(PROBLEM.replace(seeds=nc.Named([11, 33, 2])))
    ax = nc.plot.seeds(named, Figure().add_subplot())
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["33", "2", "11"]
    assert [bar.get_height() for bar in ax.patches] == list(named.seed_losses)
    ax = nc.plot.network(named, Figure().add_subplot(), positions={j: (j, 0) for j in range(34)})
    assert list(ax.collections[-1].get_offsets()[:, 0]) == [2, 11, 33]
    assert legend(ax)[-1] == "seed"


@pytest.mark.parametrize("draw", PLANS)
def test_a_plot_says_which_dynamics_it_shows(draw, solution):
    for dynamics, words in [("mean-field", "mean-field equations"), ("random", "random process")]:
        ax = draw(dataclasses.replace(solution, dynamics=dynamics), Figure().add_subplot())
        assert words in ax.get_title("right")
