"""Plots of how solvers did: their convergence, and one's answer on top of the other's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from netcampaign.base.errors import InputError
from netcampaign.plan.result import Result, checked_result
from netcampaign.plot import canvas
from netcampaign.plot.plans import control_times


def convergence(
    solution: Result | Sequence[Result] | Mapping[str, Result], ax: Axes | None = None
) -> Axes:
    """Draw the solver's residual against the iteration, on a logarithmic scale.

    Parameters
    ----------
    solution : Solution, or several in a list or in a mapping from their names
    ax : matplotlib.axes.Axes, optional
    """
    if isinstance(solution, Mapping):
        named = [(name, checked_result("solution", one)) for name, one in solution.items()]
    else:
        several: Any = solution if isinstance(solution, list | tuple) else [solution]
        named = [(checked_result("solution", one).method, one) for one in several]
    ax = canvas.axes(ax, "iteration", "residual")
    lines, drawn = [], False
    for k, colour in enumerate(canvas.colours(len(named), ordered=False)):
        residuals = np.array([iterate.residual for iterate in named[k][1].history], dtype=float)
        residuals[~(np.isfinite(residuals) & (residuals > 0))] = np.nan
        drawn |= bool(np.isfinite(residuals).any())
        style: dict[str, Any] = {"marker": canvas.MARKERS[k % 8], "markersize": 3.5}
        lines += ax.plot(np.arange(len(residuals)) + 1, residuals, color=colour, **style)
    if drawn:
        ax.set_yscale("log")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    else:
        ax.text(0.5, 0.5, "no iterations were needed", ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
    canvas.legend(ax, lines, [name for name, _ in named])
    return ax


def comparison(comparison: Any, ax: Axes | None = None) -> Axes:
    """Draw the NLP's controls as lines, and the sweep's as circles on top of them.

    Of more than 12 curves, 12 evenly spaced ones are shown, and at least one of each control.

    Parameters
    ----------
    comparison : transcribe.Comparison
    ax : matplotlib.axes.Axes, optional
    """
    if not (hasattr(comparison, "nlp") and hasattr(comparison, "sweep")):
        raise InputError("comparison must be what transcribe.compare returns.")
    nlp, sweep = comparison.nlp, comparison.sweep
    channels = nlp.terms.channels
    most = max(canvas.MOST_NAMED // len(channels), 1)
    columns, labels = [], []
    colours: list[Any] = []
    for channel in channels:
        groups = channel.groups
        for m in np.linspace(0, len(groups) - 1, min(len(groups), most)).round().astype(int):
            columns.append(channel.columns.start + m)
            if len(channels) == 1:
                colours.append(canvas.group_colours(groups)[m])
                labels.append(groups.names[m])
            else:
                colours.append(f"C{len(colours)}")
                labels.append(f"{channel.name}: {groups.names[m]}")
    times, marks = control_times(nlp), np.linspace(0, nlp.problem.horizon, 24)
    curves, points = nlp.control(times), sweep.control(marks)
    ax = canvas.axes(ax, "time", "control")
    circles: dict[str, Any] = {"marker": "o", "linestyle": "", "fillstyle": "none", "markersize": 5}
    lines = []
    for m, colour in zip(columns, colours, strict=True):
        lines += ax.plot(times, curves[:, m], color=colour)
        ax.plot(marks, points[:, m], color=colour, **circles)
    lines += [Line2D([], [], color="0.3"), Line2D([], [], color="0.3", **circles)]
    labels += [
        name + ("" if one.converged else " (not converged)")
        for name, one in [("NLP", nlp), ("sweep", sweep)]
    ]
    canvas.legend(
        ax, lines, labels, canvas.group_title(groups) if len(channels) == 1 else "control: group"
    )
    canvas.caption(ax, "made for", nlp.dynamics)
    return ax
