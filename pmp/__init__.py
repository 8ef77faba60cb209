"""The indirect method: Pontryagin's forward-backward sweep, and the paper's baselines.

Read `equations` first: the state equation, the costate equation and the control law. `plain`
repeats them as the paper does. `acceleration` and `mixing` make that converge, and `seeds` moves
the seeds. `penalty` and `multipliers` add floors and a target, and `feasibility` says when they
cannot be met. `rough` gives other methods a start, and `solver` is the entry.
"""

from pmp.baselines import no_control, static, two_stage
from pmp.solver import solve

__all__ = ["no_control", "solve", "static", "two_stage"]
