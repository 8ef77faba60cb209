"""What all plots share: axes, colour-blind safe colours, and labels that print literally."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from netcampaign.base.errors import InputError
from netcampaign.base.formatting import literal, told_apart
from netcampaign.base.piecewise import Array
from netcampaign.network.groups import Groups

DYNAMICS = {"mean-field": "the mean-field equations", "random": "the random process"}
MOST_NAMED = 12  # more groups than this get a colour bar instead of a legend
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}
DASHES: list[Any] = ["-", "--", "-.", ":"]
MARKERS = "osD^vPX*"
# Okabe and Ito's palette, with its faint yellow last.
DISTINCT = ["#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#F0E442"]
# Paul Tol's muted palette and three more, for more groups than those or shades can tell apart.
_TWELVE = [
    "#332288", "#88CCEE", "#117733", "#DDCC77", "#CC6677", "#44AA99", "#882255", "#999933",
    "#AA4499", "#EE7733", "#0077BB", "#888888",
]  # fmt: skip
_ORDERED = ListedColormap(mpl.colormaps["viridis"](np.linspace(0, 0.9, 256)))
_FIGURE: dict[str, Any] = {"figsize": (7, 4.2), "layout": "constrained"}


def axes(ax: Axes | None, x: str, y: str) -> Axes:
    """Return `ax`, or new axes that notebooks and ``plt.show`` know of, with both labels set."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(**_FIGURE)[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    ax.set_xlabel(literal(x), **VERBATIM)
    ax.set_ylabel(literal(y), **VERBATIM)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def save(path: Path, draw: Callable[..., Axes], subject: Any, **options: Any) -> None:
    """Write one plot as a PNG without pyplot, so that no window system is touched."""
    figure = Figure(**_FIGURE)
    draw(subject, figure.add_subplot(), **options)
    write(figure, path, format="png", dpi=150)


def write(figure: Figure, to: Any, **options: Any) -> None:
    """Save a figure, with no warning for each letter of a label that the font lacks."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(to, **options)


def caption(ax: Axes, verb: str, dynamics: str) -> None:
    """Say in the top right corner which dynamics a plot shows. The title stays the user's."""
    ax.set_title(f"{verb} {DYNAMICS[dynamics]}", loc="right", fontsize="small", color="0.35")


def colours(count: int, *, ordered: bool) -> Array:
    """Return (count, 4) colours: from dark to light if few and `ordered`, or very many."""
    if count == 1 or (count <= len(DISTINCT) and not ordered):
        return to_rgba_array(DISTINCT[:count])
    if len(DISTINCT) < count <= len(_TWELVE):
        return to_rgba_array(_TWELVE[:count])
    return _ORDERED(np.linspace(0, 1, count))


def group_colours(groups: Groups) -> Array:
    """Return the (M, 4) colours that the groups have in every plot."""
    return colours(len(groups), ordered=groups.scores is not None)


def group_title(groups: Groups) -> str:
    """Return what an axis or legend of groups is called."""
    title = f"group by {literal(groups.by, 24)}" if groups.by else "group"
    return title + (" (low to high)" if groups.scores is not None and len(groups) > 1 else "")


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[Any], title: str = "") -> None:
    """Put a legend beside the axes, where it hides nothing."""
    # The texts are set afterwards, since matplotlib would drop one that starts with "_".
    box = ax.legend(
        handles,
        ["-"] * len(handles),
        title=title.replace(" (", "\n("),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        alignment="left",
        handlelength=2.6,
        ncols=1 + len(handles) // 20,
    )
    box.get_title().set(**VERBATIM)
    for text, label in zip(box.get_texts(), told_apart(labels, 32), strict=True):
        text.set(text=label, **VERBATIM)


def group_ticks(axis: Any, groups: Groups, most: int) -> None:
    """Mark about `most` groups by name on an axis that runs over their numbers."""
    m = len(groups)
    places: Any = range(m) if m <= most else MaxNLocator(6, integer=True).tick_values(0, m - 1)
    places = [int(place) for place in places if 0 <= place < m]
    labels = told_apart((groups.names[place] for place in places), 20)
    crowded = axis.axis_name == "x" and len(labels) * max(map(len, labels)) > 50
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(places, labels, **VERBATIM, **slant)


def colour_bar(ax: Axes, groups: Groups) -> None:
    """Explain the colours of many groups."""
    scale = ScalarMappable(Normalize(0, len(groups) - 1), _ORDERED)
    bar = ax.figure.colorbar(scale, ax=ax)
    bar.set_label(group_title(groups), **VERBATIM)
    group_ticks(bar.ax.yaxis, groups, MOST_NAMED)
