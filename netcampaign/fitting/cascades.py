"""The user's data, checked: who adopted when, until when they were watched, and what ran."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.fitting.advertising import Advertising, advertising_of
from netcampaign.network.groups import Groups
from netcampaign.network.network import Network
from netcampaign.network.per_node import located


@dataclass(frozen=True, eq=False)
class Cascade:
    """One spread through the network.

    Attributes
    ----------
    times : ndarray, shape (N,)
        0 for the seeds, and infinite for those who had not adopted by `until`.
    until : float
    advertising : Advertising or None
    """

    times: Array
    until: float
    advertising: Advertising | None

    @property
    def adopters(self) -> Array:
        """The positions of those who adopted while they were watched."""
        return np.flatnonzero((self.times > 0) & np.isfinite(self.times))


def cascades_of(
    network: Network,
    adoptions: Any,
    until: Any,
    period: float | None,
    groups: Groups | None,
    control: Any,
) -> tuple[list[Cascade], list[str]]:
    """Return the cascades that the arguments of `fit` describe, and notes on how they were read."""
    several = isinstance(adoptions, list | tuple)
    given = list(adoptions) if several else [adoptions]
    if not given or not all(hasattr(one, "items") for one in given):
        raise InputError(
            'adoptions must map each adopter\'s label to a time, such as {"ann": 0, "bob": 2.5}, '
            "or be a list of such mappings. For a file, use nc.read_adoptions(file, network)."
        )
    ends = _each("until", until, len(given), np.ndim(until) > 0)
    # A list of plain numbers is one control, with a level for each group.
    listed = isinstance(control, list | tuple) and not all(map(_is_number, control))
    controls = _each("control", control, len(given), several and listed)
    if groups is not None and control is None:
        raise InputError("groups serve only to say who got which control. Give control= as well.")
    cascades, notes = [], []
    for k, (one, end, ran) in enumerate(zip(given, ends, controls, strict=True)):
        times = _times(f"adoptions[{k}]" if several else "adoptions", one, network)
        end = one.end_of(end) if hasattr(one, "end_of") else end
        if end is None:
            notes.append(
                "until was not given, so the watch is taken to end with the last adoption. If it "
                "went on longer, the rates are too high: give until."
            )
        end = _end(end, times)
        if period is not None:
            times, end = _in_periods(times, end, period, notes)
        times[times > end] = np.inf
        advertising = None if ran is None else advertising_of(ran, groups, network, end)
        cascades.append(Cascade(times, end, advertising))
    return cascades, list(dict.fromkeys(notes))


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _each(name: str, value: Any, count: int, listed: bool) -> list[Any]:
    if listed and len(value) != count:
        raise InputError(
            f"{name} has {len(value)} entries for {count} cascade(s). Give one, or one for each."
        )
    return list(value) if listed else [value] * count


def _times(name: str, adoptions: Any, network: Network) -> Array:
    labels, values = list(adoptions.keys()), [time for _, time in adoptions.items()]
    for kind in set(map(type, values)) - {type(None)}:
        if kind is bool or issubclass(kind, np.timedelta64) or not issubclass(kind, numbers.Real):
            k = next(k for k, value in enumerate(values) if type(value) is kind)
            raise InputError(
                f"{name} gives node {labels[k]!r} the time {values[k]!r}. Give a number, or None "
                "for never. nc.read_adoptions turns a file's dates into numbers."
            )
    times = np.full(network.n_nodes, np.inf)
    times[located(name, labels, network)] = np.array(values, dtype=float)
    return np.where(np.isnan(times), np.inf, np.maximum(times, 0))


def _end(until: Any, times: Array) -> float:
    if until is None:
        if (last := times[np.isfinite(times)].max(initial=0)) == 0:
            raise InputError("Nobody adopted after time 0. Give until: how long they were watched.")
        return float(last)
    return checks.number("until", until, positive=True)


def _in_periods(times: Array, until: float, period: float, notes: list[str]) -> tuple[Array, float]:
    """Put times that miss a period's end only by rounding on it, and drop an unfinished period."""

    def snapped(t: Array) -> Array:
        ends = np.round(t / period) * period
        return np.where(np.isclose(t, ends, rtol=1e-9, atol=0), ends, t)

    times, until = snapped(times), float(snapped(np.array(until)))
    seen = times[np.isfinite(times)]
    # Months differ in length, so times near a period's end pass as well.
    if (np.abs(seen / period - np.round(seen / period)) > 0.25).any():
        notes.append(
            f"Some times are not multiples of period={period:g}. Each time t was read as 'in the "
            f"{period:g} before t'. If the times are exact, leave period out."
        )
    elif len(cut := seen[(seen > until) & (seen < until + period * (1 - 1e-9))]):
        whole = float(snapped(cut.min() - period))
        if whole <= 0:
            raise InputError(
                f"until={until:g} lies inside the first period, of {period:g}. Raise it."
            )
        notes.append(f"until={until:g} lies inside a period, so the data count up to {whole:g}.")
        until = whole
    return times, until
