"""The indirect method: Pontryagin's forward-backward sweep, and the paper's baselines."""

from pmp.baselines import no_control, static, two_stage
from pmp.solver import solve

__all__ = ["no_control", "solve", "static", "two_stage"]
