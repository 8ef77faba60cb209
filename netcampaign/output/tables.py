"""The tables of a plan: its named seeds, its spending by period, and its fate at other rates."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from netcampaign.base import formatting
from netcampaign.base.piecewise import Array, merge_times, quadrature
from netcampaign.network.network import positions_of
from netcampaign.output.findings import Findings, people
from netcampaign.plan.result import Result
from netcampaign.problem.choice import fees_of
from netcampaign.problem.seeds import Pick


class Seed(NamedTuple):
    """A named seed. `degree` counts those whom it can inform; `loss` is in units of reach."""

    label: Hashable
    group: Hashable
    degree: int
    fee: float | None
    loss: float
    acceptance: float = 1.0


def heads(count: float) -> str:
    """Return an expected number of people, with a decimal only where that tells something."""
    return f"{count:z,.0f}" if abs(count) >= 99.95 else f"{count:z.1f}".removesuffix(".0")


def named_seeds(solution: Result) -> list[Seed]:
    """Return the named seeds, most valuable first."""
    network, groups, pick = (
        solution.problem.network,
        solution.problem.groups,
        solution.problem.seeds,
    )
    labels, losses = solution.seed_nodes, solution.seed_losses
    if not labels or losses is None:
        return []
    nodes = positions_of(network, labels)
    degrees = np.bincount(network.adjacency.indices, minlength=network.n_nodes)[nodes]
    fees: list[float | None] = [None] * len(nodes)
    if isinstance(pick, Pick) and pick.allowance is not None:
        fees = fees_of(pick, nodes, network).tolist()
    names = [groups.names[m] for m in groups.index[nodes]]
    willing = solution.terms.seeding.acceptance
    chances = [1.0] * len(nodes) if willing is None else willing[nodes].tolist()
    return list(map(Seed, labels, names, degrees.tolist(), fees, losses.tolist(), chances))


def seeds(solution: Result, most: int) -> formatting.Rows:
    """Return a header and the first `most` named seeds, without columns that do not apply."""
    assert solution.losses is not None
    lost = "lost without it" + " (estimate)" * solution.losses().estimated
    rows: list[list[str | None]] = [
        ["seed", "group", "degree", "fee", "accepts", f"reach {lost}", "people"]
    ]
    for seed in named_seeds(solution)[:most]:
        count = people(solution, seed.loss)
        rows.append(
            [
                formatting.literal(seed.label, 40),
                formatting.literal(seed.group, 24),
                f"{seed.degree:,}",
                None if seed.fee is None else f"{seed.fee:,.10g}",
                None if solution.terms.seeding.acceptance is None else f"{seed.acceptance:.0%}",
                f"{seed.loss:z.6f}",
                None if count is None else f"{count:z,.1f}",
            ]
        )
    return _filled(rows)


def scenarios(findings: Findings) -> formatting.Rows:
    """Return the plan at each end of beta's interval, beside the plan made for that beta."""
    solution, target = findings.solution, findings.solution.problem.target
    last = ["cost of its own plan"] if target is not None else ["with its own plan", "loss"]
    rows: list[list[str | None]] = [["if beta is", "reach", "people", "objective", *last]]
    for end in findings.scenarios:
        count, best = people(solution, end.reach), end.best_objective
        rows.append(
            [f"{end.beta:.5g}", f"{end.reach:.4f}", None if count is None else heads(count)]
        )
        rows[-1].append(f"{end.objective:.4f}" if target is None else None)
        if best is None:
            rows[-1] += ["no plan meets the conditions", ""][: len(last)]
        elif target is not None:
            rows[-1].append(f"{-best:z.4g}")
        else:
            share = f" ({(best - end.objective) / abs(best):z.2%})" if best else ""
            rows[-1] += [f"{best:.4f}", f"{end.loss:z.2g}{share}"]
    return _filled(rows)


def _filled(rows: list[list[str | None]]) -> formatting.Rows:
    return [
        [cell for cell, first in zip(row, rows[1], strict=True) if first is not None]
        for row in rows
    ]


def periods(solution: Result) -> Array:
    """Return the times between which to report: the plan's steps, or a few round periods."""
    if (steps := solution.terms.periods) is not None and len(steps) > 2:
        return steps
    horizon = solution.problem.horizon
    whole = [n for n in (5, 4, 6, 7, 3, 8) if horizon % n == 0]
    return np.linspace(0, horizon, (whole[0] if whole else 5) + 1)


def by_period(solution: Result, ends: Array) -> tuple[Array, Array]:
    """Return the cost and the mean control of each period and column: (len(ends) - 1, K)."""
    control = solution.plan.control
    breaks = merge_times(ends[-1], ends, control.corners, control.curve.breaks)
    spent, total = np.zeros((2, len(ends) - 1, len(solution.terms.effect)))
    for times, weights in zip(*quadrature(breaks, 16), strict=True):
        u, k = control(times), np.searchsorted(ends, times[8]) - 1
        spent[k] += weights @ control.spending.rate(u)
        total[k] += weights @ u
    return spent, total / np.diff(ends)[:, None]
