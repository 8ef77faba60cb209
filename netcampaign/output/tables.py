"""The tables of a plan: its named seeds, its spending by period, and its fate at other rates."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from netcampaign.base import formatting
from netcampaign.network.network import positions_of
from netcampaign.output.findings import Findings, people
from netcampaign.plan.result import Result
from netcampaign.problem.choice import fees_of
from netcampaign.problem.seeds import Pick


class Seed(NamedTuple):
    """A named seed. `degree` counts those whom it can inform; `loss` is in units of value."""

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
    if isinstance(pick, Pick) and pick.price is not None:
        fees = fees_of(pick, nodes, network).tolist()
    names = [groups.names[m] for m in groups.index[nodes]]
    willing = solution.terms.seeding.acceptance
    chances = [1.0] * len(nodes) if willing is None else willing[nodes].tolist()
    return list(map(Seed, labels, names, degrees.tolist(), fees, losses.tolist(), chances))


def reach_lost(solution: Result, seed: Seed) -> float | None:
    """Return a seed's loss as reach. None if the value holds more than the reach."""
    terms = solution.terms
    return (
        seed.loss / terms.reach_value if terms.state_value is None and terms.reach_value else None
    )


def seeds(solution: Result, most: int) -> formatting.Rows:
    """Return a header and the first `most` named seeds, without columns that do not apply."""
    assert solution.losses is not None
    lost = "reach" if solution.terms.values_reach else "value"
    lost += " lost without it" + " (estimate)" * solution.losses().estimated
    rows: list[list[str | None]] = [["seed", "group", "degree", "fee", "accepts", lost, "people"]]
    shown = named_seeds(solution)[:most]
    labels = formatting.told_apart((seed.label for seed in shown), 40)
    groups = formatting.told_apart((seed.group for seed in shown), 24)
    for seed, label, group in zip(shown, labels, groups, strict=True):
        reach = reach_lost(solution, seed)
        count = None if reach is None else people(solution, reach)
        rows.append(
            [
                label,
                group,
                f"{seed.degree:,}",
                None if seed.fee is None else f"{seed.fee:,.10g}",
                None if solution.terms.seeding.acceptance is None else f"{seed.acceptance:.0%}",
                f"{seed.loss:z.6f}"
                if solution.problem.worth is None
                else formatting.money(seed.loss),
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
