"""The plots of a fit: what was observed, beside what the fitted model does."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from netcampaign.base.errors import InputError
from netcampaign.fitting.backtest import Backtest
from netcampaign.fitting.fit import Fit
from netcampaign.plot import canvas


def adoptions(
    fit: Fit,
    ax: Axes | None = None,
    *,
    runs: int | None = None,
    rng: int | np.random.Generator | None = 0,
) -> Axes:
    """Draw the observed share of adopters over the band in which 95 % of simulated runs lie.

    A curve that leaves the band for long says that SI with constant rates does not fit.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib.axes.Axes, optional
    runs : int, optional
        By default 200, falling to 40 on large networks.
    rng : int, numpy.random.Generator or None
    """
    if not isinstance(fit, Fit):
        raise InputError(f"fit must come from nc.fit, and not be a {type(fit).__name__}.")
    if runs is None:
        size = fit.network.n_edges * fit.info()["n_cascades"]
        runs = min(max(20_000_000 // (1 + size), 40), 200)
    band, colour = fit.band(runs, rng), canvas.DISTINCT[0]
    ax = canvas.axes(ax, "time", "share that has adopted")
    area = ax.fill_between(band.times, band.low, band.high, color=colour, alpha=0.25, linewidth=0)
    (median,) = ax.plot(band.times, band.median, color=colour, linestyle="--")
    style: dict[str, Any] = {} if fit.period is None else {"marker": "o", "markersize": 4}
    (observed,) = ax.plot(band.times, band.observed, color="black", **style)
    ax.set_ylim(bottom=0)
    labels = ["observed", "fitted model, median", f"95 % of {runs:,} runs"]
    canvas.legend(ax, [observed, median, area], labels)
    return ax


def backtest(result: Backtest, ax: Axes | None = None) -> Axes:
    """Draw each forecast with its 95 % interval, the one without the network, and the outcome.

    Parameters
    ----------
    result : Backtest
    ax : matplotlib.axes.Axes, optional
    """
    if not isinstance(result, Backtest):
        raise InputError(f"Give the result of fit.backtest, not a {type(result).__name__}.")
    ax = canvas.axes(ax, f"time, {result.ahead:g} after the cut", "people who have adopted")
    times, ours, plain, outcomes = zip(*result.cuts, strict=True)
    ends = np.array(times) + result.ahead
    aside = np.diff(np.unique(ends)).min(initial=result.ahead) / 8
    handles: list[Any] = ax.plot(ends, outcomes, "_", color="black", markersize=16, zorder=3)
    for side, found, colour in zip((-1, 1), (ours, plain), canvas.DISTINCT, strict=False):
        low, high = np.array([one.interval for one in found]).T
        ax.vlines(ends + side * aside, low, high, color=colour)
        handles += ax.plot(ends + side * aside, [one.people for one in found], "o", color=colour)
    canvas.legend(ax, handles, ["outcome", "forecast, 95 %", "without the network"])
    return ax
