"""A study's curves."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from netcampaign.base import checks, formatting
from netcampaign.base.errors import InputError
from netcampaign.plot import canvas

_LABELS = {
    "gain": "gain over static (%)",
    "cost": "cost b",
    "groups": "number of groups",
    "count": "number of seeds",
}
_TEXTS = ("error", "dynamics", "seed_nodes")


def study(
    study: Any,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    y: str = "objective",
    where: dict[str, Any] | None = None,
) -> Axes:
    """Draw a result against one varied parameter, with a curve for each setting of the others.

    A point that failed is a gap in its curve.

    Parameters
    ----------
    study : transcribe.Study
    ax : matplotlib.axes.Axes, optional
    x : str, optional
        A varied parameter. By default it is the first that takes several numbers.
    y : str
        A result column, such as "objective", "reach" or "gain".
    where : dict, optional
        Keep only the rows with these values, or with one of a list of them:
        ``{"centrality": "degree", "strategy": ["joint", "uniform"]}``.
    """
    if not hasattr(study, "parameters"):
        raise InputError("study must be what transcribe.study returns.")
    results = [name for name in study.columns if name not in (*study.parameters, *_TEXTS)]
    checks.choice("y", y, results)
    rows = _select(study, where or {})
    values = {name: list(dict.fromkeys(row[name] for row in rows)) for name in study.parameters}
    numeric = [name for name in values if all(isinstance(v, numbers.Real) for v in values[name])]
    if x is None:
        x = min(values, key=lambda name: (len(values[name]) == 1, name not in numeric))
    checks.choice("x", x, values)
    others = [name for name in values if name != x and len(values[name]) > 1]
    curves: dict[tuple[Any, ...], dict[Any, Any]] = {}
    for row in rows:
        curves.setdefault(tuple(row[name] for name in others), {})[row[x]] = row[y]

    ax = canvas.axes(ax, *(_LABELS.get(name, name.replace("_", " ")) for name in (x, y)))
    steps = sorted(values[x]) if x in numeric else values[x]
    places = steps if x in numeric else list(range(len(steps)))
    lines = []
    for key, curve in curves.items():
        heights = np.array([curve.get(step) for step in steps], dtype=float)
        style = _style(key, [values[name] for name in others], bool(set(others[:1]) & {*numeric}))
        if x not in numeric:
            style["linestyle"] = ""
        lines += ax.plot(places, heights, **style)
    if x not in numeric:
        ax.set_xlim(-0.5, len(steps) - 0.5)
        ax.set_xticks(places, formatting.told_apart(map(_text, steps), 20), **canvas.VERBATIM)
    elif steps[0] > 0 and steps[-1] >= 50 * steps[0]:
        ax.set_xscale("log")
    elif all(isinstance(step, int) for step in steps):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if others:
        canvas.legend(ax, lines, [", ".join(map(_text, key)) for key in curves], ", ".join(others))
    canvas.caption(ax, "by", "random" if "dynamics" in study.columns else "mean-field")
    return ax


def _text(value: Any) -> str:
    return "none" if value is None else formatting.cell(value)


def _select(study: Any, where: dict[str, Any]) -> list[dict[str, Any]]:
    rows = list(study)
    for name, wanted in where.items():
        checks.choice("A name in where", name, study.parameters)
        rows = [r for r in rows if r[name] in (wanted if isinstance(wanted, list) else [wanted])]
    if not rows:
        raise InputError(f"No row of the study has {where!r}. Use values that were varied.")
    return rows


def _style(key: tuple[Any, ...], values: list[list[Any]], ordered: bool) -> dict[str, Any]:
    """The first other parameter sets the colour and the marker, and the rest set the dashes."""
    first, *rest = [some.index(value) for some, value in zip(values, key, strict=True)] or [0]
    dashes = np.ravel_multi_index(rest, [len(some) for some in values[1:]]) if rest else 0
    return {
        "color": canvas.colours(len(values[0]) if values else 1, ordered=ordered)[first],
        "marker": canvas.MARKERS[first % 8],
        "markersize": 5,
        "fillstyle": "none",
        "linestyle": canvas.DASHES[int(dashes) % 4],
    }
