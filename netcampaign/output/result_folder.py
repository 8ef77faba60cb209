"""The folder of files that hands a plan to the people who carry it out."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from netcampaign.base import checks, formatting, safe_writing
from netcampaign.network.network import positions_of
from netcampaign.output import record, tables
from netcampaign.output.findings import Findings, group_reach, has_channels
from netcampaign.output.schedule import Row, Schedule, schedule_of
from netcampaign.output.summary import spending_by_group
from netcampaign.plan.result import Result

_FIGURES = ("controls", "seeds", "resource", "spread", "convergence", "network")
# The summary comes last, so that its presence says that the rest is there.
FILES = (
    "controls.csv", "groups.csv", "nodes.csv", "seeds.csv", "schedule.csv", "contacts.csv",
    "plan.npz",
    *(f"{name}.png" for name in _FIGURES), "report.html", "summary.json",
)  # fmt: skip
_LARGEST_DRAWN = 300
_NEGLIGIBLE = 1e-9  # of a control's largest level: what a solver leaves in place of 0


def export(solution: Result, path: Any, overwrite: Any, **asked: Any) -> None:
    """Write the files of all that the report finds out."""
    from netcampaign.output import report

    folder, overwrite = (
        safe_writing.checked_path("folder", path),
        checks.flag("overwrite", overwrite),
    )
    safe_writing.check_folder(folder, FILES, overwrite=overwrite)
    findings = report.investigated(solution, **asked)
    write(findings, folder, record.of_findings(findings, listed=False), overwrite=overwrite)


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
        sheet = findings.schedule or schedule_of(solution)
        (draft / "schedule.csv").write_bytes(formatting.as_csv(_schedule(sheet)))
        if has_channels(solution):
            (draft / "contacts.csv").write_bytes(formatting.as_csv(_contacts(sheet)))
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
    levels, channels = solution.control(times), solution.terms.channels
    for channel in channels:
        own = levels[:, channel.columns]
        own[own < _NEGLIGIBLE * own.max()] = 0
    several = len(channels) > 1
    names = [f"{c.name}: {name}" if several else name for c in channels for name in c.groups.names]
    yield ["time", *names]
    yield from np.column_stack([times, levels]).tolist()


def _schedule(sheet: Schedule) -> Iterable[Iterable[Any]]:
    yield Row._fields[:-1]
    for row in sheet:
        yield row._replace(spend=float(f"{row.spend:.12g}"))[:-1]


def _contacts(sheet: Schedule) -> Iterable[Iterable[Any]]:
    yield ["start", "end", "channel", "node"]
    yield from ((row.start, row.end, row.channel, node) for row in sheet for node in row.people)


def _groups(solution: Result) -> Iterable[Iterable[Any]]:
    groups = solution.problem.groups
    spent = spending_by_group(solution)
    columns = {
        "nodes": groups.sizes,
        "seed_probability": solution.seeds,
        "resource_per_head": spent / groups.fractions,
        "final_probability": group_reach(solution),
    }
    if has_channels(solution):
        columns["cost"] = spent
    yield ["group", *columns]
    yield from zip(groups.names, *(column.tolist() for column in columns.values()), strict=True)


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
