"""From options to a model: its rates given, fading, read from a table, or fitted to adoptions."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netcampaign as nc
from netcampaign.base import checks
from netcampaign.base.errors import InputError
from transcribe.cli import parsing
from transcribe.cli.options import Reading, Spreading, Watch, at_most_one, given, needs
from transcribe.cli.reading import common

_SOURCES = ("beta", "reach", "beta_table", "adoptions")


@dataclass(frozen=True)
class Fading:
    """The rate ``start * exp(-fade * t)``."""

    start: float
    fade: float

    def __post_init__(self) -> None:
        checks.number("beta", self.start)
        checks.number("--fade", self.fade)

    def __call__(self, t: float) -> float:
        return self.start * math.exp(-self.fade * t)


def model(spreading: Spreading, horizon: float, encoding: str | None) -> nc.Model:
    """Return the model. With --reach or --adoptions its beta is 0, until the network is there."""
    from netcampaign.problem.models import MODELS

    kinds = {name.lower().replace("maki", "maki-"): kind for name, kind in MODELS.items()}
    name = checks.choice("--model", spreading.model.lower(), kinds)
    at_most_one(*given(spreading, *_SOURCES))
    needs(spreading, "fade", "beta")
    if not given(spreading, *_SOURCES):
        raise InputError(
            "Say how fast the message spreads: give --beta RATE, --adoptions FILE to fit it to "
            "your data, or --reach 0.1 for the beta that reaches a tenth of the network with no "
            "control."
        )
    if spreading.adoptions and name != "si":
        raise InputError(f"--adoptions fits the model si, not {name}. Give --beta for that.")
    rates: dict[str, Any] = {"beta": spreading.beta or 0.0, "spontaneous": spreading.spontaneous}
    for rate in ("gamma", "xi"):
        value, needed = getattr(spreading, rate), rate in inspect.signature(kinds[name]).parameters
        if needed and value is None:
            raise InputError(f"--model {name} needs --{rate}. Give that rate.")
        if value is not None and not needed:
            raise InputError(f"--model {name} has no --{rate}. Leave it out, or change the model.")
        rates |= {rate: value} if needed else {}
    if spreading.fade is not None or spreading.beta_table is not None:
        from netcampaign.readers import read_rate

        if spreading.beta_table is not None:
            rates["beta"] = read_rate(spreading.beta_table, horizon, encoding)
        else:
            rates["beta"] = Fading(rates["beta"], spreading.fade or 0.0)
    return kinds[name](**rates)


def fit(
    files: Sequence[Path],
    network: nc.Network,
    watch: Watch,
    reading: Reading,
    spontaneous: float | None,
) -> tuple[nc.Fit, list[list[Hashable]], str | None]:
    """Fit a cascade per file. Also return who had adopted by the end of each, and the time unit."""
    cascades = [
        nc.read_adoptions(
            file,
            network,
            unit=watch.unit,
            start=watch.start,
            dayfirst=watch.dayfirst,
            skip_unknown=bool(given(reading, "giant_component", "sample")),
            columns=parsing.columns(watch.adoptions_columns),
            **common(reading),
        )
        for file in files
    ]
    if len({cascade.unit for cascade in cascades}) > 1:
        raise InputError("Some adoptions are dates and some are numbers. Write them all alike.")
    ends: Any = watch.until and [cascade.time_of(watch.until, "--until") for cascade in cascades]
    pick: Any = slice(None) if len(files) > 1 else 0
    with warnings.catch_warnings():  # the summary prints them as the fit's notes
        warnings.simplefilter("ignore", nc.AccuracyWarning)
        until = ends[pick] if ends else None
        found = nc.fit(network, cascades[pick], until, period=watch.period, spontaneous=spontaneous)
    adopters = [
        [label for label, time in cascade.items() if not ends or time <= ends[k]]
        for k, cascade in enumerate(cascades)
    ]
    return found, adopters, cascades[0].unit
