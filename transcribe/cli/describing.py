"""The commands that describe data: `info` and `fit`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import netcampaign as nc
from netcampaign.base import checks, formatting, safe_writing
from transcribe.cli import rates, reading, terminal
from transcribe.cli.options import Output, Reading, Watch, check_out, given

_FIT_FILES = ("fit.png", "backtest.png", "fit.json")


def info(file: Path, how: Reading, adoptions: list[Path], watch: Watch, *, json: bool) -> None:
    """Print what a network's file holds, and any tables of adoptions."""
    if (typed := given(watch)) and not adoptions:
        raise nc.InputError(f"{typed[0]} needs --adoptions. Give both, or neither.")
    if fitting := given(watch, "until", "period", "within"):
        raise nc.InputError(f"{fitting[0]} is for a fit. Leave it out, or use netcampaign fit.")
    network = reading.network(file, how)
    facts, cascades = network.info(), reading.adoptions(adoptions, network, watch, how)
    data = facts | ({"adoptions": [one.info() for one in cascades]} if cascades else {})
    lines = terminal.network(facts, whole=True) + terminal.adoptions(cascades)
    print(formatting.as_json(data) if json else terminal.block(lines))


def fit(
    file: Path,
    adoptions: list[Path],
    watch: Watch,
    how: Reading,
    spontaneous: float | None,
    ahead: float | None,
    output: Output,
) -> None:
    """Print the fitted rates and any back-test, and write them with their plots."""
    ahead = None if ahead is None else checks.number("--backtest", ahead, positive=True)
    check_out(output, _FIT_FILES, [file, adoptions, how])
    network = reading.network(file, how)
    cascades = reading.adoptions(adoptions, network, watch, how)
    found, unit = rates.fit(cascades, network, watch, how, spontaneous), cascades[0].unit
    tested = None if ahead is None else found.backtest(ahead, how.rng)
    data: dict[str, Any] = found.info() | {"unit": unit, "network": network.info()}
    data |= {"adoptions": [one.info() for one in cascades], "backtest": tested and tested.info()}
    try:
        if output.out is not None:
            from netcampaign.plot import canvas

            with safe_writing.new_files(output.out, _FIT_FILES, overwrite=output.overwrite) as to:
                canvas.save(to / "fit.png", nc.plot.adoptions, found, rng=how.rng)
                if tested is not None:
                    canvas.save(to / "backtest.png", nc.plot.backtest, tested)
                (to / "fit.json").write_text(formatting.as_json(data) + "\n", "ascii")
    finally:
        facts = terminal.network(data["network"]) + terminal.adoptions(cascades)
        text = terminal.block(facts + terminal.fitted(found, unit)) + f"\n\n{tested}" * bool(tested)
        print(formatting.as_json(data) if output.json else text)
    terminal.note(
        f"\nTo plan with these rates: netcampaign solve {file} --adoptions {adoptions[0]} ..."
    )
