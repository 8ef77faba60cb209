"""The folder of files that hands a plan to the people who carry it out."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from netcampaign.base import formatting, safe_writing
from netcampaign.network.network import positions_of
from netcampaign.output import tables
from netcampaign.output.findings import Findings, group_reach
from netcampaign.plan.result import Result

_FIGURES = ("controls", "seeds", "resource", "spread", "convergence", "network")
# The summary comes last, so that its presence says that the rest is there.
FILES = (
    "controls.csv", "groups.csv", "nodes.csv", "seeds.csv", "plan.npz",
    *(f"{name}.png" for name in _FIGURES), "report.html", "summary.json",
)  # fmt: skip
_LARGEST_DRAWN = 300


def write(findings: Findings, folder: Path, summary: dict[str, Any], *, overwrite: bool) -> None:
    """Write all of `FILES` that apply, or none."""
    from netcampaign import plot
    from netcampaign.output import report
    from netcampaign.plot import canvas
    from netcampaign.storage import plan_file

    solution = findings.solution
    with safe_writing.new_files(folder, FILES, overwrite=overwrite) as draft:
        for name, rows in [
            ("controls", _controls(solution)),
            ("groups", _groups(solution)),
            ("nodes", _nodes(solution)),
            ("seeds", _seeds(solution, findings.seeds)),
        ]:
            if solution.dynamics == "random" and name != "controls":
                rows = ([*row, "random" if k else "dynamics"] for k, row in enumerate(rows))
            (draft / f"{name}.csv").write_bytes(formatting.as_csv(rows))
        (draft / "summary.json").write_text(formatting.as_json(summary) + "\n", "ascii")
        plan_file.write(solution, draft / "plan.npz")
        (draft / "report.html").write_bytes(report.page(findings))
        for name in _FIGURES:
            if name != "network" or solution.problem.network.n_nodes <= _LARGEST_DRAWN:
                canvas.save(draft / f"{name}.png", getattr(plot, name), solution)


def _controls(solution: Result) -> Iterable[Iterable[Any]]:
    horizon, corners = solution.problem.horizon, solution.plan.control.corners
    even = np.arange(101) * horizon / 100
    apart = np.abs(even[:, None] - corners).min(axis=1, initial=np.inf) > 1e-9 * horizon
    times = np.union1d(even[apart], corners)
    yield ["time", *solution.problem.groups.names]
    yield from np.column_stack([times, solution.control(times)]).tolist()


def _groups(solution: Result) -> Iterable[Iterable[Any]]:
    groups = solution.problem.groups
    columns = groups.sizes, solution.seeds, solution.resource, group_reach(solution)
    yield ["group", "nodes", "seed_probability", "resource_per_head", "final_probability"]
    yield from zip(groups.names, *(column.tolist() for column in columns), strict=True)


def _nodes(solution: Result) -> Iterable[Iterable[Any]]:
    network, groups = solution.problem.network, solution.problem.groups
    yield ["label", "group", "centrality", "seed_probability", "final_probability"]
    yield from zip(
        network.nodes,
        [groups.names[m] for m in groups.index.tolist()],
        [None] * network.n_nodes if groups.scores is None else groups.scores.tolist(),
        solution.terms.seeding.seeded(solution.plan.seeds).tolist(),
        solution.informed(solution.problem.horizon).tolist(),
        strict=True,
    )


def _seeds(solution: Result, picked: Sequence[Hashable]) -> Iterable[Iterable[Any]]:
    if solution.seed_nodes is not None:
        shown = slice(-1 if solution.terms.seeding.acceptance is None else None)
        yield tables.Seed._fields[shown]
        yield from (list(seed)[shown] for seed in tables.named_seeds(solution))
        return
    network, groups = solution.problem.network, solution.problem.groups
    names = [groups.names[m] for m in groups.index[positions_of(network, picked)]]
    yield ["label", "group"]
    yield from zip(picked, names, strict=True)
