"""Student's t. SciPy has it, but takes as long to import it as a quick trial takes to run."""

from __future__ import annotations

import math

import numpy as np

from netcampaign.base.piecewise import gauss_rule


def t_factor(count: int, confidence: float = 0.95) -> float:
    """Return the standard errors that a mean of `count` values has on each side of its interval."""
    free, (points, weights) = count - 1, gauss_rule(32)
    scale = 2 / math.sqrt(math.pi) * math.exp(math.lgamma(count / 2) - math.lgamma(free / 2))
    # With t = sqrt(free) tan(angle), the density is a power of cos(angle). Its integral is concave,
    # so Newton's steps rise to the root.
    angle = 0.0
    for _ in range(40):
        missing = confidence - scale * angle * float(weights @ np.cos(angle * points) ** (free - 1))
        angle += missing / (scale * math.cos(angle) ** (free - 1))
        if missing < 1e-14:
            break
    return math.sqrt(free) * math.tan(angle)
