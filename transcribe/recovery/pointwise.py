"""A primal-dual interior-point method: the Hamiltonian's maximiser within path constraints.

Each time is a small, separate problem. One iteration serves them all.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array
from transcribe.nlp.formulas import Formulas

# In units of the typical control and of each row's size.
_ON_BOUND, _FAR = 1e-7, 1e4
_LAST_BARRIER = 1e-17

# From segments, (n, C), to the slope and the curvature of what is minimised.
Loss = Callable[[Array], tuple[Array, Array]]


class Maximiser(NamedTuple):
    """For n times: the segments, (n, C), the rows' multipliers, (n, P), and what binds.

    `binding`, (n, 2 C + P), tells of the lower bounds, the upper bounds, and the rows.
    """

    segments: Array
    multipliers: Array
    binding: Array


def best(
    formulas: Formulas,
    times: Array,
    z: Array,
    loss: Loss,
    near: Array,
    unit: float,
    held: Array | bool = False,
) -> Maximiser:
    """Minimise a separable loss at the times, (n, P), from segments `near` of about `unit`.

    Those that are `held`, (n, C), stay at `near`.
    """
    segments, path, n = formulas.segments, formulas.path, len(near)
    C, P = len(segments), len(path)
    closed = formulas.closed(times)
    low = np.where(held & ~closed.any(axis=1), near, segments.low)
    high = np.where(held | closed.any(axis=1), low, np.minimum(segments.high, _FAR * unit))
    free = high > low
    limits = path.limits(times)
    on = np.isfinite(limits) & ~closed.any(axis=2)
    limits, soft = np.where(on, limits, 0), on & ~path.equal
    push = 1e-2 * np.minimum(high - low, unit)
    p = np.clip(near, low + push, high - push)
    size = path.sizes(times, formulas.y(p, z)) if P else np.empty(0)
    money = unit * max(np.abs(loss(p)[0]).max(), np.abs(loss(0 * p + low)[0]).max(), 1e-200)
    own, (bend_rows, bend_columns) = path.slopes_at[1] < C, path.bends_at
    inside = (bend_rows < C) & (bend_columns < C)

    def rows(p: Array) -> tuple[Array, Array, Array]:
        y, jacobian = formulas.y(p, z), np.zeros((n, P, C))
        values, slopes = path.first(times, y)
        jacobian[:, path.slopes_at[0][own], path.slopes_at[1][own]] = slopes[:, own]
        jacobian = np.where(on[..., None] & free[:, None], jacobian * (unit / size[:, None]), 0)
        return y, np.where(on, (values - limits) / size, 0), jacobian

    # The slacks of the lower bounds, the upper bounds and the rows, and their multipliers.
    real = np.hstack([free, free, soft])
    room = [(p - low) / unit, (high - p) / unit, np.maximum(-rows(p)[1], 1e-2)]
    slack = np.where(real, np.hstack(room), 1)
    dual, barrier = real * 1e-2 / np.maximum(slack, 1e-2), np.full((n, 1), 1e-3)
    count = np.maximum(real.sum(axis=1, keepdims=True), 1)
    going = np.ones((n, 1), bool)
    for _ in range(100):
        y, values, jacobian = rows(p)
        slope, bend = loss(p)
        bend = bend * unit**2 / money
        if inside.any():  # a diagonal that is no smaller than the rows' own Hessian
            bends = path.second(times, y, dual[:, 2 * C :] / size)[:, inside] * unit**2
            bends = np.where((bend_rows == bend_columns)[inside], bends, np.abs(bends))
            np.add.at(bend.T, bend_rows[inside], bends.T)
        pressed, stiff = real * barrier / slack, real * dual / slack
        (d_low, d_high, d_row), multipliers = np.hsplit(stiff, [C, 2 * C]), dual[:, 2 * C :]
        give = free / (np.maximum(bend, 0) + d_low + d_high + 1e-11)
        pull = np.where(free, pressed[:, :C] - pressed[:, C : 2 * C] - slope * unit / money, 0)
        pull -= (multipliers[:, None] @ jacobian)[:, 0]
        miss = values + soft * barrier / np.where(soft, multipliers, 1)
        schur = (jacobian * give[:, None]) @ jacobian.swapaxes(1, 2)
        diagonal = np.einsum("nkk->nk", schur)
        diagonal += soft / np.where(soft, d_row, 1) + 1e-14 * diagonal + 1e-30 + ~on
        right = miss[..., None] + jacobian @ (give * pull)[..., None]
        change = np.linalg.solve(schur, right)[..., 0]
        step = give * (pull - (change[:, None] @ jacobian)[:, 0])
        row_step = (barrier - slack[:, 2 * C :] * (multipliers + change)) / np.where(
            soft, multipliers, 1
        )
        slack_step = real * np.hstack([step, -step, row_step])
        dual_step = pressed - dual - stiff * slack_step
        dual_step[:, 2 * C :] = change
        primal_length = going * _length(slack, slack_step)
        dual_length = going * _length(np.where(real, dual, np.inf), dual_step)
        slack, dual = slack + primal_length * slack_step, dual + dual_length * dual_step
        p = np.clip(p + primal_length * step * unit, low, high)
        left = np.abs(values + soft * (slack - primal_length * slack_step)[:, 2 * C :])
        left = left.max(axis=1, keepdims=True, initial=0)
        mean = (real * slack * dual).sum(axis=1, keepdims=True) / count
        moved = np.abs(step * np.clip(bend, 1e-4, 1)).max(axis=1, keepdims=True)
        going &= (mean > 3 * _LAST_BARRIER) | (left > 1e-12) | (moved > 1e-10)
        if not going.any():
            break
        shrink = np.clip(1 - np.minimum(primal_length, dual_length), 0.02, 0.5)
        barrier = np.maximum(np.maximum(shrink * mean, 1e-3 * left * mean**0.5), _LAST_BARRIER)
    binding = (slack < np.minimum(dual, _ON_BOUND)) | np.hstack([~free, ~free, on & path.equal])
    p = np.where(binding[:, :C], low, p)
    multipliers = np.where(binding[:, 2 * C :], dual[:, 2 * C :], 0) * money / size
    return Maximiser(p, multipliers, binding)


def _length(values: Array, steps: Array) -> Array:
    """Return the share of each row of steps, (n, 1), that keeps all its values positive."""
    return 0.995 / np.maximum((-steps / values).max(axis=1, keepdims=True), 0.995)
