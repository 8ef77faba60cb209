"""The numbers by which the paper's findings are judged, as text."""

import numpy as np

import netcampaign as nc
import pmp
import transcribe
from paper.experiments import CENTRALITIES, Plans, Scan
from paper.networks import SOURCES


def no_control(problems: dict[str, nc.Problem]) -> str:
    """List each network's reach with no control, beside the paper's."""
    lines = ["Reach with no control"]
    for name, problem in problems.items():
        network, reach = problem.network, pmp.no_control(problem).reach
        theirs = f" (the paper: {SOURCES[name].reach:.4f})" if name in SOURCES else ""
        size = f"{network.n_nodes:,} nodes, {network.n_edges:,} edges"
        lines.append(f"  {name}, {size}: {reach:.4f}{theirs}")
    return "\n".join(lines)


def plans(number: int, name: str, solved: Plans) -> str:
    """List each group's resource and seeds, and say whether any control ever rises."""
    lines = [f"\nFigure {number}: {name}, from the least central group to the most central"]
    for label, plan in solved.items():
        controls = plan.control(np.linspace(0, plan.problem.horizon, 201))
        rise = (controls - np.minimum.accumulate(controls)).max()
        lines += [
            f"  {label}: objective {plan.objective:.6f}, largest rise of a control {rise:.1e}",
            _row("resource per head", plan.resource, ".4f"),
            _row("share seeded", plan.seeds, ".4f"),
        ]
    return "\n".join(lines)


def gains(scan: Scan, studies: dict[str, transcribe.Study]) -> str:
    """List the gain over the static baseline at every point."""
    lines = [f"\nFigures {scan.figure} and {scan.figure + 1}: gain over static in per cent"]
    for name, study in studies.items():
        static = _column(study, "objective", "static", "degree")
        lines += [
            f"  {name}",
            _row(scan.parameter, _column(study, scan.parameter, "static", "degree"), ".4g"),
            _row("(static objective)", static, ".4f"),
            _row("two-stage", _column(study, "gain", "two-stage", "degree"), ".1f"),
        ]
        lines += [
            _row(f"{strategy}, {centrality}", _column(study, "gain", strategy, centrality), ".1f")
            for strategy in reversed(scan.strategies)
            for centrality in CENTRALITIES
        ]
    return "\n".join(lines)


def _column(study: transcribe.Study, name: str, strategy: str, centrality: str) -> np.ndarray:
    rows = [row for row in study if (row["strategy"], row["centrality"]) == (strategy, centrality)]
    return np.array([row[name] for row in rows], dtype=float)


def _row(label: str, values: np.ndarray, style: str) -> str:
    return f"    {label:21}" + "".join(f"{value:>9{style}}" for value in values)
