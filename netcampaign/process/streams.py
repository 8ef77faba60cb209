"""SplitMix64: random numbers for compiled loops. Each run or RR set has its own stream."""

from __future__ import annotations

import numpy as np

from netcampaign.base.compiling import kernel
from netcampaign.base.piecewise import Array

STEP = np.uint64(0x9E3779B97F4A7C15)


@kernel
def scrambled(z: np.uint64) -> np.uint64:
    """Return the random bits that belong to a state."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def uniform_at(state: np.uint64) -> float:
    """Return the number in [0, 1) that belongs to a state. States lie `STEP` apart."""
    return float(np.int64(scrambled(state) >> np.uint64(11))) * 2.0**-53


@kernel
def uniform(random: Array) -> float:
    """Advance the state ``random[0]``, and return its number."""
    random[0] += STEP
    return uniform_at(random[0])
