"""From options to a model: its rates given, fading, read from a table, or fitted to adoptions."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import netcampaign as nc
from netcampaign.base import checks
from netcampaign.base.errors import InputError
from transcribe.cli.options import Reading, Spreading, Watch, at_most_one, given, needs
from transcribe.cli.reading import partition

if TYPE_CHECKING:
    from netcampaign.readers.node_tables.adoptions import Adoptions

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
    needs(spreading, "seeded", "reach")
    needs(spreading, "recent", "adoptions")
    if not given(spreading, *_SOURCES):
        raise InputError(
            "Say how fast the message spreads: give --beta RATE, --adoptions FILE to fit it to "
            "your data, or --reach 0.1 for the beta that reaches a tenth of the network with no "
            "control."
        )
    if spreading.adoptions and name != "si":
        raise InputError(f"--adoptions fits the model si, not {name}. Give --beta for that.")
    rates: dict[str, Any] = {
        rate: getattr(spreading, rate) or 0.0 for rate in ("beta", "spontaneous")
    }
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
    cascades: Sequence[Adoptions],
    network: nc.Network,
    watch: Watch,
    reading: Reading,
    spontaneous: float | None,
) -> nc.Fit:
    """Fit the pooled cascades."""
    if len({(cascade.unit, type(cascade.start)) for cascade in cascades}) > 1:
        raise InputError("Some adoptions are dates and some are numbers. Write them all alike.")
    pick: Any = slice(None) if len(cascades) > 1 else 0
    within = None if watch.within is None else partition("--within", watch.within, network, reading)
    with warnings.catch_warnings():  # the summary prints them as the fit's notes
        warnings.simplefilter("ignore", nc.AccuracyWarning)
        given = list(cascades)[pick], watch.until
        return nc.fit(network, *given, period=watch.period, spontaneous=spontaneous, within=within)


def adopters(cascade: Adoptions, watch: Watch) -> list[Hashable]:
    """Return those who had adopted when the record ended."""
    end = cascade.until if watch.until is None else cascade.time_of(watch.until, "--until")
    return [label for label, time in cascade.items() if end is None or time <= end]


def check_recent(informed: Path | None, adoptions: Sequence[Path]) -> None:
    """Refuse to go on from one cascade at the pace of another."""
    *earlier, last = (path.resolve() for path in adoptions)
    if informed is not None and informed.resolve() in set(earlier) - {last}:
        raise InputError(
            f"--recent takes the pace of the last cascade, but --informed names {informed}. Give "
            "that file as the last --adoptions."
        )
