"""The commands that describe data: `info` and `fit`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import netcampaign as nc
from netcampaign.base import formatting, safe_writing
from transcribe.cli import rates, reading, terminal
from transcribe.cli.options import Output, Reading, Watch, check_out

_FIT_FILES = ("fit.png", "fit.json")


def info(file: Path, how: Reading, *, json: bool) -> None:
    """Print what a network's file holds."""
    facts = reading.network(file, how).info()
    print(
        formatting.as_json(facts) if json else terminal.block(terminal.network(facts, whole=True))
    )


def fit(
    file: Path,
    adoptions: list[Path],
    watch: Watch,
    how: Reading,
    spontaneous: float | None,
    output: Output,
) -> None:
    """Print the fitted rates, and write them with a plot of the fit."""
    check_out(output, _FIT_FILES, [file, adoptions, how])
    network = reading.network(file, how)
    found, _, unit = rates.fit(adoptions, network, watch, how, spontaneous)
    data: dict[str, Any] = found.info() | {"unit": unit, "network": network.info()}
    try:
        if output.out is not None:
            from netcampaign.plot import canvas

            with safe_writing.new_files(output.out, _FIT_FILES, overwrite=output.overwrite) as to:
                canvas.save(to / "fit.png", nc.plot.adoptions, found, rng=how.rng)
                (to / "fit.json").write_text(formatting.as_json(data) + "\n", "ascii")
    finally:
        facts = terminal.network(data["network"]) + terminal.fitted(found, unit)
        print(formatting.as_json(data) if output.json else terminal.block(facts))
    terminal.note(
        f"\nTo plan with these rates: netcampaign solve {file} --adoptions {adoptions[0]} ..."
    )
