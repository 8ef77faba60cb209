"""The control that ran while a cascade was watched, as each node felt it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import (
    Array,
    Piecewise,
    approximate,
    chebyshev_points,
    gauss_rule,
    lagrange,
)
from netcampaign.network.groups import Groups, numbered_groups
from netcampaign.network.network import Network
from netcampaign.network.per_group import checked_per_group, per_group
from netcampaign.plan.result import Result

_BLOCK = 1 << 15


@dataclass(frozen=True, eq=False)
class Advertising:
    """Each group's control `curve`, its `running` integral, and each node's `group`, shape (N,)."""

    curve: Piecewise
    running: Piecewise
    group: Array

    def level(self, nodes: Array, t: Array) -> Array:
        """Return the control of each of `nodes` at its own time."""
        return np.maximum(_each(self.curve, self.group[nodes], t), 0)

    def total(self, nodes: Array, t: Array) -> Array:
        """Return the integral of the control of each of `nodes`, from 0 to its own time."""
        group, end = self.group[nodes], self.running.breaks[-1]
        total, early = self.running.at(end)[group], (t > 0) & (t < end)
        total[early] = _each(self.running, group[early], t[early])
        return np.where(t > 0, np.maximum(total, 0), 0)


def _each(curve: Piecewise, group: Array, t: Array) -> Array:
    """Evaluate one component per time; all M of them would not fit for a million nodes."""
    out = np.empty(len(t))
    for low in range(0, len(t), _BLOCK):
        part = slice(low, low + _BLOCK)
        piece = np.searchsorted(curve.breaks[1:-1], t[part], side="right")
        position = (t[part] - curve.breaks[piece]) / np.diff(curve.breaks)[piece]
        values = curve.values[piece, :, group[part]]
        out[part] = np.einsum("np,np->n", lagrange(curve.nodes, position), values)
    return out


def advertising_of(control: Any, groups: Any, network: Network, until: float) -> Advertising:
    """Check a solution, its `control`, a function of time or constant levels."""
    source = getattr(control, "__self__", control)
    if isinstance(source, Result):
        groups, plan = source.problem.groups if groups is None else groups, source

        def control(t: float) -> Any:
            return plan.plan.control.at(t) if t <= plan.problem.horizon else 0.0

    if groups is None:
        groups = numbered_groups(network, np.zeros(network.n_nodes, np.intp), ["all"])
    if not isinstance(groups, Groups):
        raise InputError(f"groups must be nc.Groups, not a {type(groups).__name__}.")
    if groups.network is not network and groups.network.nodes != network.nodes:
        raise InputError("groups were made for another network. Group this network's nodes.")

    def checked(t: float) -> Array:
        given = control(t) if callable(control) else control
        if hasattr(given, "items"):
            return per_group("control", checked_per_group("control", given), groups, 0.0)
        try:
            u = np.broadcast_to(np.asarray(given, dtype=float), len(groups))
        except (TypeError, ValueError):
            raise InputError(
                f"control must give one number, or one for each of the {len(groups)} group(s) in "
                "groups=."
            ) from None
        if (bad := ~(np.isfinite(u) & (u >= 0))).any():
            m = int(bad.argmax())
            checks.number(f"control of group {groups.names[m]!r} at t = {t:.6g}", float(u[m]))
        return u

    if callable(control):
        curve = approximate("control", checked, until)
    else:
        curve = Piecewise.constant([0, until], checked(0.0)[None])
    return Advertising(curve, _running(curve), groups.index)


def _running(curve: Piecewise) -> Piecewise:
    """Return the exact integral from 0, a polynomial of one degree more on each piece."""
    count = len(curve.nodes) + 1
    nodes = chebyshev_points(count)
    points, weights = gauss_rule(count)
    rule = nodes[:, None] * (weights @ lagrange(curve.nodes, np.outer(nodes, points)))
    within = (rule @ curve.values) * np.diff(curve.breaks)[:, None, None]
    before = np.cumsum(within[:, -1], axis=0) - within[:, -1]
    return Piecewise(curve.breaks, nodes, within + before[:, None])
