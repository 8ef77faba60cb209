"""A beta that fades."""

from __future__ import annotations

import math
from dataclasses import dataclass

from netcampaign.base import checks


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
