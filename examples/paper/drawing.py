"""The three layouts that the eleven figures share."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import netcampaign as nc
import transcribe
from paper.experiments import Plans, Scan

Studies = dict[str, transcribe.Study]

_SEEDS = {"joint": "chosen seeds", "uniform": "uniform seeds"}


def plans(name: str, solved: Plans) -> Figure:
    """Draw a column for each plan: its controls, above its seeds or its resource per head."""
    figure, (above, below) = _panels(2, len(solved))
    for top, bottom, (label, plan) in zip(above, below, solved.items(), strict=True):
        nc.plot.controls(plan, top).set_title(f"{name}, {label}")
        (nc.plot.seeds if plan.problem.seeds == "optimal" else nc.plot.resource)(plan, bottom)
    _one_legend(above)
    return figure


def objectives(scan: Scan, studies: Studies) -> Figure:
    """Draw the objective of every strategy, with a panel for each network."""
    figure, (row,) = _panels(1, len(studies))
    for ax, (name, study) in zip(row, studies.items(), strict=True):
        nc.plot.study(study, ax, x=scan.parameter, where={"centrality": scan.centrality})
        ax.set_title(f"{name}, {scan.centrality}")
    _one_legend(row)
    return figure


def gains(scan: Scan, studies: Studies) -> Figure:
    """Draw the gain of every centrality, with a row for each way of seeding."""
    figure, rows = _panels(len(scan.strategies), len(studies))
    for row, strategy in zip(rows, reversed(scan.strategies), strict=True):
        for ax, (name, study) in zip(row, studies.items(), strict=True):
            nc.plot.study(study, ax, x=scan.parameter, y="gain", where={"strategy": strategy})
            ax.set(title=f"{name}, {_SEEDS[strategy]}", ylim=(0, None))
        _one_legend(row)
    return figure


def save(figure: Figure, folder: Path, number: int) -> None:
    """Write a PNG with a palette, which is a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=90)
    image = Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    image.save(folder / f"figure{number:02}.png", optimize=True)


def _panels(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(2 + 3.2 * columns, 0.2 + 2.9 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _one_legend(row: Sequence[Axes]) -> None:
    for ax in row[:-1]:
        ax.get_legend().remove()
