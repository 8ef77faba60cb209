"""Plots of a plan: its controls, resource, seeds and spread."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch

from netcampaign.base import checks
from netcampaign.base.formatting import literal, told_apart
from netcampaign.base.piecewise import Array
from netcampaign.network.groups import Groups, group_means
from netcampaign.network.network import positions_of
from netcampaign.plan.result import Result, checked_result
from netcampaign.plot import canvas

_MOST_BARS = 60


def controls(solution: Result, ax: Axes | None = None, *, name: str | None = None) -> Axes:
    """Draw each group's control over time. Several controls get a colour each, and their names.

    Parameters
    ----------
    solution : Solution
    ax : matplotlib.axes.Axes, optional
    name : str, optional
        Draw only this control, with a colour for each of its groups.
    """
    times = control_times(checked_result("solution", solution))
    ax = canvas.axes(ax, "time", "control")
    channels, u = {c.name: c for c in solution.terms.channels}, solution.control(times)
    if name is not None:
        channels = {name: channels[checks.choice("name", name, channels)]}
    if len(channels) == 1:
        (channel,) = channels.values()
        _curves(ax, channel.groups, times, u[:, channel.columns])
        ax.set_ylabel(literal(channel.name, 40), **canvas.VERBATIM)
    else:
        lines = [
            ax.plot(times, u[:, c.columns], color=f"C{k}")[0]
            for k, c in enumerate(channels.values())
        ]
        canvas.legend(ax, lines, list(channels), "control, a line per group")
        ax.set_xlim(times[0], times[-1])
    canvas.caption(ax, "made for", solution.dynamics)
    return ax


def spread(solution: Result, ax: Axes | None = None) -> Axes:
    """Draw the share of each group that is reached over time, and of the whole network.

    For `Equations` that count no state as reached, it draws the mean of each state.

    Parameters
    ----------
    solution : Solution
    ax : matplotlib.axes.Axes, optional
    """
    problem = checked_result("solution", solution).problem
    groups, times = problem.groups, np.linspace(0, problem.horizon, 81)
    if not problem.model.reached:
        return _states(ax, solution, times)
    shares, reach = [], []
    for t in times:  # one at a time, since all of them would take 81 N numbers
        informed = solution.informed(t)
        shares.append(group_means(groups, informed))
        reach.append(solution.terms.weights @ informed)
    shown = (
        "share reached" if solution.terms.flows.probabilities else " + ".join(problem.model.reached)
    )
    ax = canvas.axes(ax, "time", literal(shown, 40))
    label = "all nodes" if problem.weights is None else "all nodes, weighted"
    whole = ax.plot(times, reach, color="black", linewidth=2.8, label=label, zorder=3)
    _curves(ax, groups, times, np.array(shares), *whole)
    canvas.caption(ax, "by", solution.dynamics)
    return ax


def _states(ax: Axes | None, solution: Result, times: Array) -> Axes:
    means = np.array([solution.trajectory.states(t) @ solution.terms.weights for t in times])
    ax = canvas.axes(ax, "time", "mean of each state")
    canvas.legend(ax, ax.plot(times, means), list(solution.problem.model.states), "state")
    canvas.caption(ax, "by", solution.dynamics)
    return ax


def resource(solution: Result, ax: Axes | None = None) -> Axes:
    """Draw what is spent per head in each group.

    Parameters
    ----------
    solution : Solution
    ax : matplotlib.axes.Axes, optional
    """
    if checked_result("solution", solution).problem.controls is None:
        return _bars(ax, solution, solution.resource, "resource per head")
    channels, heights, label = solution.terms.channels, solution.resource, "resource per head"
    if any(channel.price is not None for channel in channels):  # costs are sums, and not means
        heights, label = heights / solution.problem.network.n_nodes, "money per person"
    ax = canvas.axes(ax, "each control's groups", label)
    colours: Any = np.concatenate([[f"C{k}"] * len(c.groups) for k, c in enumerate(channels)])
    _heights(ax, np.arange(len(colours)), heights, colours)
    middles = [(c.columns.start + c.columns.stop - 1) / 2 for c in channels]
    ax.set_xticks(middles, told_apart((c.name for c in channels), 20), **canvas.VERBATIM)
    canvas.caption(ax, "made for", solution.dynamics)
    return ax


def seeds(solution: Result, ax: Axes | None = None) -> Axes:
    """Draw the value that would be lost without each named seed, or else each group's share.

    Parameters
    ----------
    solution : Solution
    ax : matplotlib.axes.Axes, optional
    """
    labels, losses = checked_result("solution", solution).seed_nodes, solution.seed_losses
    if not labels or losses is None or solution.losses is None:
        return _bars(ax, solution, solution.seeds, "share of the group seeded")
    estimated = " (estimated)" * solution.losses().estimated
    lost = "reach" if solution.terms.values_reach else "value"
    ax = canvas.axes(ax, "seed, most valuable first", f"{lost} lost without it{estimated}")
    groups, places = solution.problem.groups, np.arange(1, len(labels) + 1)
    index, colours = (
        groups.index[positions_of(groups.network, labels)],
        canvas.group_colours(groups),
    )
    _heights(ax, places, losses, colours[index])
    if len(labels) <= _MOST_BARS:
        names = told_apart(labels, 20)
        upright = len(names) * max(map(len, names)) > 50
        size = 7 if len(names) > 30 else "small"
        ax.set_xticks(places, names, rotation=90 * upright, fontsize=size, **canvas.VERBATIM)
    if len(groups) <= canvas.MOST_NAMED:
        used = np.unique(index)
        patches = [Patch(color=colour) for colour in colours[used]]
        canvas.legend(ax, patches, [groups.names[m] for m in used], canvas.group_title(groups))
    else:
        canvas.colour_bar(ax, groups)
    canvas.caption(ax, "by", solution.dynamics)
    return ax


def control_times(solution: Result) -> Array:
    """Return times that show the steep start of a cheap control, and draw its jumps upright."""
    horizon, corners = solution.problem.horizon, solution.plan.control.corners
    even = horizon * np.linspace(0, 1, 161) ** 1.5
    return np.unique(np.concatenate([even, corners, corners * (1 - 1e-9)]))


def _curves(ax: Axes, groups: Groups, times: Array, values: Array, *more: Any) -> None:
    """Draw the columns of `values`, shape (len(times), M). `more` are lines for the legend."""
    colours, labels = canvas.group_colours(groups), [line.get_label() for line in more]
    if len(groups) <= canvas.MOST_NAMED:
        lines = [
            ax.plot(times, values[:, m], color=colour, linestyle=canvas.DASHES[m % 4])[0]
            for m, colour in enumerate(colours)
        ]
        canvas.legend(ax, [*lines, *more], [*groups.names, *labels], canvas.group_title(groups))
    else:
        paths: Any = np.stack(np.broadcast_arrays(times, values.T), axis=-1)
        width = float(np.clip(8 / np.sqrt(len(groups)), 0.3, 1.5))
        crowd = LineCollection(paths, colors=colours, linewidths=width)
        crowd.set_rasterized(len(groups) > 500)
        ax.add_collection(crowd)
        ax.autoscale_view()
        canvas.colour_bar(ax, groups)
        if more:
            ax.legend(more, labels, loc="upper left", fontsize="small")
    ax.set_xlim(times[0], times[-1])
    ax.set_ylim(bottom=-0.01 * ax.get_ylim()[1])  # a curve at 0 must not hide under the axis


def _bars(ax: Axes | None, solution: Result, values: Array, label: str) -> Axes:
    groups = solution.problem.groups
    ax = canvas.axes(ax, canvas.group_title(groups), label)
    _heights(ax, np.arange(len(groups)), values, canvas.group_colours(groups))
    canvas.group_ticks(ax.xaxis, groups, 24)
    canvas.caption(ax, "made for", solution.dynamics)
    return ax


def _heights(ax: Axes, places: Array, values: Array, colours: Array) -> None:
    if len(places) <= _MOST_BARS:
        ax.bar(places, values, color=colours)
    else:  # bars would be thinner than a pixel
        ax.scatter(places, values, s=8, color=colours, linewidths=0, clip_on=False, zorder=3)
    if len(places) < 3:
        ax.set_xlim(places[0] - 1, places[-1] + 1)
    if values.min() >= 0:
        ax.set_ylim(bottom=0)
