"""A small network, drawn node by node."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from netcampaign.base.errors import InputError
from netcampaign.base.formatting import told_apart
from netcampaign.base.piecewise import Array
from netcampaign.network.groups import Groups
from netcampaign.network.network import Network
from netcampaign.network.per_node import per_node
from netcampaign.plan.result import Result
from netcampaign.plot import canvas

_MOST_LAID_OUT = 2000
_MOST_LABELLED = 60


def network(
    subject: Result | Groups,
    ax: Axes | None = None,
    *,
    positions: Mapping[Hashable, Any] | None = None,
) -> Axes:
    """Draw the network with its nodes coloured by group. Those that may be seeds are ringed.

    Parameters
    ----------
    subject : Solution or Groups
    ax : matplotlib.axes.Axes, optional
    positions : mapping from node label to (x, y), optional
        By default a seeded spring layout, for up to 2,000 nodes.
    """
    if not isinstance(subject, Result | Groups):
        raise InputError(f"Give a Solution or Groups to draw, not a {type(subject).__name__}.")
    groups = subject if isinstance(subject, Groups) else subject.problem.groups
    graph, n = groups.network, groups.network.n_nodes
    places = _layout(graph) if positions is None else _given(positions, graph)
    ax = canvas.axes(ax, "", "")
    ax.set_axis_off()
    ends = np.column_stack(graph.adjacency.nonzero())
    segments: Any = places[ends if graph.directed else ends[ends[:, 0] < ends[:, 1]]]
    ax.add_collection(LineCollection(segments, colors="0.75", linewidths=0.5, zorder=1))
    seeded, ringed = np.zeros(n, bool), "may be seeded"
    if isinstance(subject, Result):
        seeded = subject.terms.seeding.seeded(subject.plan.seeds) > 0
        ringed = ringed if subject.terms.seeding.named is None else "seed"
    colours, size = canvas.group_colours(groups), np.clip(3500 / n, 8, 90)
    x, y = places.T
    ax.scatter(x, y, s=size, color=colours[groups.index], linewidths=0, zorder=2)
    ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "black", "linewidths": 0.8}
    rings = ax.scatter(x[seeded], y[seeded], s=2.2 * size, zorder=3, **ring)
    if n <= _MOST_LABELLED:
        beside: dict[str, Any] = {"xytext": (6, 5), "textcoords": "offset points", "fontsize": 7}
        for label, place in zip(told_apart(graph.nodes, 16), places, strict=True):
            ax.annotate(label, place, **beside, **canvas.VERBATIM)
    handles, labels = ([rings], [ringed]) if seeded.any() else ([], [])
    if len(groups) <= canvas.MOST_NAMED:
        dots = [Line2D([], [], color=colour, marker="o", linestyle="") for colour in colours]
        canvas.legend(ax, [*dots, *handles], [*groups.names, *labels], canvas.group_title(groups))
    else:
        canvas.colour_bar(ax, groups)
        if handles:
            ax.legend(handles, labels, fontsize="small")
    return ax


def _layout(graph: Network) -> Array:
    import networkx as nx

    if graph.n_nodes > _MOST_LAID_OUT:
        raise InputError(
            f"A network of {graph.n_nodes:,} nodes is too large to lay out (at most "
            f"{_MOST_LAID_OUT:,}). Give positions=, or draw the groups of network.sample(500)."
        )
    places = nx.spring_layout(nx.from_scipy_sparse_array(graph.adjacency), weight=None, seed=0)
    return np.array([places[j] for j in range(graph.n_nodes)])


def _given(positions: Mapping[Hashable, Any], graph: Network) -> Array:
    ordered = per_node("positions", positions, graph, "position")
    try:
        return np.array(ordered, dtype=float).reshape(graph.n_nodes, 2)
    except (TypeError, ValueError):
        raise InputError("positions must give each node two numbers, (x, y).") from None
