"""The user's data, checked: who adopted when, until when they were watched, and what ran."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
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
from netcampaign.network.respondents import not_covered


@dataclass(frozen=True, eq=False)
class Cascade:
    """One spread through the network.

    Attributes
    ----------
    times : ndarray, shape (N,)
        0 for the seeds, and infinite for those who had not adopted by `until`.
    until : float
    advertising : Advertising or None
    lost : ndarray of shape (N,), or infinity
        The time from which a node's outcome is unknown: 0 if it never was watched, and infinite if
        it was watched until it adopted or the record ended.
    """

    times: Array
    until: float
    advertising: Advertising | None
    lost: Array | float = np.inf

    @property
    def ends(self) -> Array:
        """When each node adopted, was lost, or the record ended, shape (N,)."""
        return np.minimum(np.minimum(self.times, self.lost), self.until)

    def up_to(self, cut: float) -> Cascade:
        """Return what was known at the time `cut`."""
        times = np.where(self.times > cut, np.inf, self.times)
        lost = np.where(self.lost >= cut, np.inf, self.lost)
        return Cascade(times, min(self.until, cut), self.advertising, lost)

    def among_watched(self, index: Array) -> Array:
        """Return the groups `index`, shape (N,), with each node that was never watched apart."""
        unknown = np.broadcast_to(self.lost == 0, index.shape)
        return np.where(unknown, index.max() + unknown.cumsum(), index)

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
    unknown: Any = None,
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
        times, listed_nodes = _times(f"adoptions[{k}]" if several else "adoptions", one, network)
        lost = _lost(one, unknown, network, listed_nodes, times)
        end = one.end_of(end) if hasattr(one, "end_of") else end
        if end is None:
            notes.append(
                "until was not given, so the watch is taken to end with the last adoption. If it "
                "went on longer, the rates are too high: give until."
            )
        end = _end(end, times)
        if period is not None:
            times, end = _in_periods(times, end, period, notes)
            lost = _snapped(lost, period)
        advertising = None if ran is None else advertising_of(ran, groups, network, end)
        cascades.append(Cascade(times, end, advertising, lost).up_to(end))
    return cascades, list(dict.fromkeys(notes))


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _each(name: str, value: Any, count: int, listed: bool) -> list[Any]:
    if listed and len(value) != count:
        raise InputError(
            f"{name} has {len(value)} entries for {count} cascade(s). Give one, or one for each."
        )
    return list(value) if listed else [value] * count


def _times(name: str, adoptions: Any, network: Network) -> tuple[Array, Array]:
    """Return each node's time, and whether it has an entry, shape (N,) each."""
    labels, values = list(adoptions.keys()), [time for _, time in adoptions.items()]
    for kind in set(map(type, values)) - {type(None)}:
        if kind is bool or issubclass(kind, np.timedelta64) or not issubclass(kind, numbers.Real):
            k = next(k for k, value in enumerate(values) if type(value) is kind)
            raise InputError(
                f"{name} gives node {labels[k]!r} the time {values[k]!r}. Give a number, or None "
                "for never. nc.read_adoptions turns a file's dates into numbers."
            )
    times, listed = np.full(network.n_nodes, np.inf), np.zeros(network.n_nodes, bool)
    positions = located(name, labels, network)
    times[positions] = np.array(values, dtype=float)
    listed[positions] = True
    return np.where(np.isnan(times), np.inf, np.maximum(times, 0)), listed


def _lost(adoptions: Any, unknown: Any, network: Network, listed: Array, times: Array) -> Array:
    """Return the time from which each node's outcome is unknown, shape (N,)."""
    lost = np.full(network.n_nodes, np.inf)
    if hasattr(adoptions, "watched"):  # the reader has settled it
        lost = _times("adoptions.watched", adoptions.watched, network)[0]
        lost[np.isfinite(times)] = np.inf  # an entry that the user has added since
    elif unknown is None:
        lost[not_covered(network, listed, np.isfinite(times))] = 0
    if unknown is not None:
        if isinstance(unknown, str) or not isinstance(unknown, Iterable):
            raise InputError(
                "unknown must list node labels, or map each to the time until which it was "
                f"watched, and not be {unknown!r}."
            )
        since = unknown if hasattr(unknown, "items") else dict.fromkeys(unknown, 0)
        lost = np.minimum(lost, _times("unknown", since, network)[0])
    if (late := np.isfinite(times) & ((times > lost) | (lost == 0))).any():
        raise InputError(
            f"Node {network.nodes[late.argmax()]!r} has a time of adoption at which its outcome is "
            "said to be unknown. Leave it out of adoptions, or out of unknown."
        )
    return np.where(np.isfinite(times), np.inf, lost)


def _end(until: Any, times: Array) -> float:
    if until is None:
        if (last := times[np.isfinite(times)].max(initial=0)) == 0:
            raise InputError("Nobody adopted after time 0. Give until: how long they were watched.")
        return float(last)
    return checks.number("until", until, positive=True)


def _snapped(times: Array, period: float) -> Array:
    ends = np.round(times / period) * period
    return np.where(np.isclose(times, ends, rtol=1e-9, atol=0), ends, times)


def _in_periods(times: Array, until: float, period: float, notes: list[str]) -> tuple[Array, float]:
    """Put times that miss a period's end only by rounding on it, and drop an unfinished period."""
    times, until = _snapped(times, period), float(_snapped(np.array(until), period))
    seen = times[np.isfinite(times)]
    # Months differ in length, so times near a period's end pass as well.
    if (np.abs(seen / period - np.round(seen / period)) > 0.25).any():
        notes.append(
            f"Some times are not multiples of period={period:g}. Each time t was read as 'in the "
            f"{period:g} before t'. If the times are exact, leave period out."
        )
    elif len(cut := seen[(seen > until) & (seen < until + period * (1 - 1e-9))]):
        whole = float(_snapped(cut.min() - period, period))
        if whole <= 0:
            raise InputError(
                f"until={until:g} lies inside the first period, of {period:g}. Raise it."
            )
        notes.append(f"until={until:g} lies inside a period, so the data count up to {whole:g}.")
        until = whole
    return times, until
