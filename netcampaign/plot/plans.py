"""Plots of a plan: its controls, resource, seeds and spread."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from netcampaign.base.piecewise import Array
from netcampaign.network.groups import Groups
from netcampaign.plan.result import Result
from netcampaign.plot import canvas

_MOST_BARS = 60


def controls(solution: Result, ax: Axes | None = None) -> Axes:
    """Draw each group's control over time.

    Parameters
    ----------
    solution : Solution
    ax : matplotlib.axes.Axes, optional
    """
    times = control_times(canvas.checked_solution(solution))
    ax = canvas.axes(ax, "time", "control")
    _curves(ax, solution.problem.groups, times, solution.control(times))
    return ax


def spread(solution: Result, ax: Axes | None = None) -> Axes:
    """Draw the share of each group that is reached over time, and of the whole network.

    Parameters
    ----------
    solution : Solution
    ax : matplotlib.axes.Axes, optional
    """
    problem = canvas.checked_solution(solution).problem
    groups, times = problem.groups, np.linspace(0, problem.horizon, 81)
    shares, reach = [], []
    for t in times:  # one at a time, since all of them would take 81 N numbers
        informed = solution.informed(t)
        shares.append(np.bincount(groups.index, informed) / groups.sizes)
        reach.append(solution.terms.worth @ informed)
    ax = canvas.axes(ax, "time", "share reached")
    label = "all nodes" if problem.weights is None else "all nodes, weighted"
    whole = ax.plot(times, reach, color="black", linewidth=2.8, label=label, zorder=3)
    _curves(ax, groups, times, np.array(shares), *whole)
    return ax


def resource(solution: Result, ax: Axes | None = None) -> Axes:
    """Draw what is spent per head in each group.

    Parameters
    ----------
    solution : Solution
    ax : matplotlib.axes.Axes, optional
    """
    groups = canvas.checked_solution(solution).problem.groups
    return _bars(ax, groups, solution.resource, "resource per head")


def seeds(solution: Result, ax: Axes | None = None) -> Axes:
    """Draw the share of each group that is seeded.

    Parameters
    ----------
    solution : Solution
    ax : matplotlib.axes.Axes, optional
    """
    groups = canvas.checked_solution(solution).problem.groups
    return _bars(ax, groups, solution.seeds, "share of the group seeded")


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


def _bars(ax: Axes | None, groups: Groups, values: Array, label: str) -> Axes:
    ax = canvas.axes(ax, canvas.group_title(groups), label)
    places, colours = np.arange(len(groups)), canvas.group_colours(groups)
    if len(groups) <= _MOST_BARS:
        ax.bar(places, values, color=colours)
    else:  # bars would be thinner than a pixel
        ax.scatter(places, values, s=8, color=colours, linewidths=0, clip_on=False, zorder=3)
    if len(groups) < 3:
        ax.set_xlim(-1, len(groups))
    canvas.group_ticks(ax.xaxis, groups, 24)
    ax.set_ylim(bottom=0)
    return ax
