"""The plots as pictures inside the page, small enough to read on a phone."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from netcampaign import plot
from netcampaign.base.formatting import literal
from netcampaign.network.groups import Groups
from netcampaign.output.findings import Findings
from netcampaign.output.report import units
from netcampaign.output.report.markup import Html, tag
from netcampaign.plan.result import Result
from netcampaign.plot import canvas
from netcampaign.problem.controls import BoundControl


def controls(found: Findings, channel: BoundControl) -> Html:
    """Return one control over time."""

    def draw(ax: Axes) -> None:
        drawn = plot.controls(found.solution, ax, name=channel.name)
        drawn.set(xlabel=_time(found), ylabel="intensity")

    text = "The intensity for each group, from the start to the deadline."
    return _figure(channel.groups, draw, text)


def spread(found: Findings) -> Html:
    """Return the reach over time."""

    outcome = units.outcome(found.solution)

    def draw(ax: Axes) -> None:
        plot.spread(found.solution, ax).set(xlabel=_time(found))
        ax.set_ylabel(literal(f"share {outcome}", 40), **canvas.VERBATIM)
        ax.yaxis.set_major_formatter(PercentFormatter(1))

    kind = "in the real process" if found.solution.dynamics == "random" else "by the equations"
    text = f"The share of each group that is {outcome} over time, {kind}."
    return _figure(
        found.solution.problem.groups, draw, text, tag("span", units.dot("#000"), "Everyone")
    )


def budgets(found: Findings, costs: Sequence[float], lifts: Sequence[float]) -> Html:
    """Return the lift against the budget, with the plan's own marked."""
    problem, colour = found.solution.problem, canvas.DISTINCT[0]
    factor, noun = (
        (problem.network.n_nodes, "people") if problem.weights is None else (100, "% of worth")
    )

    def draw(ax: Axes) -> None:
        canvas.axes(ax, "budget" + f" ({found.currency})" * bool(found.currency), f"lift ({noun})")
        gains = factor * np.array(lifts)
        ax.plot(costs, gains, color=colour, marker="o", markersize=4, clip_on=False)
        own = costs.index(found.solution.spend)
        ax.plot(costs[own], gains[own], "o", color="black", markersize=9, fillstyle="none")
        ax.set_xlim(0, found.solution.spend + found.solution.cost)
        ax.set_ylim(bottom=min(0, gains.min()))
        ax.xaxis.set_major_locator(MaxNLocator(4))

    return _figure(None, draw, "The lift over doing nothing at each budget. This plan is ringed.")


def network(solution: Result) -> Html:
    """Return the drawing of a small network."""
    ringed = "Seeds" if solution.seed_nodes is not None else "Those who may be drawn as seeds"
    text = f"The network. {ringed} are ringed."
    return _figure(solution.problem.groups, lambda ax: plot.network(solution, ax), text, height=4.2)


def _time(found: Findings) -> str:
    return literal(f"time in {found.unit}s") if found.unit else "time"


def _figure(
    groups: Groups | None, draw: Callable[[Axes], Any], text: str, *more: Html, height: float = 3.1
) -> Html:
    """The page's own text replaces the legend: it wraps, and has the letters of every script."""
    figure, picture = Figure(figsize=(4.8, height), layout="constrained"), io.BytesIO()
    draw(ax := figure.add_subplot())
    if legend := ax.get_legend():
        legend.remove()
    ax.set_title("", loc="right")
    ax.xaxis.label.set(**canvas.VERBATIM)
    for line in ax.lines:
        line.set_linestyle("-")
    with mpl.rc_context({"svg.hashsalt": "netcampaign", "svg.fonttype": "path"}):
        canvas.write(figure, picture, format="svg", dpi=200, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
    key = units.group_names(groups) if groups and len(groups) <= canvas.MOST_NAMED else []
    caption = tag("figcaption", text, tag("div.key", key, *more))
    return tag("figure", tag("img", src=source, alt=text), caption)
