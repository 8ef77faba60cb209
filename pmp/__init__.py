"""The indirect method: Pontryagin's forward-backward sweep, and the paper's baselines.

Read `equations` first: the state equation, the costate equation and the control law. `plain`
repeats them as the paper does. `acceleration` and `mixing` make that converge, and `seeds` moves
the seeds. `penalty` and `multipliers` add floors and a target, and `feasibility` says when they
cannot be met. `splitting` serves equations that curve in the controls. `rough` gives other
methods a start, and `solver` is the entry. `principle` derives any problem's conditions, for
`printing`.
"""

from typing import TYPE_CHECKING

from netcampaign.base.exports import lazy

if TYPE_CHECKING:
    from pmp.baselines import no_control, static, two_stage
    from pmp.principle import conditions
    from pmp.solver import solve
else:
    __getattr__ = lazy(__name__)

__all__ = ["conditions", "no_control", "solve", "static", "two_stage"]


def __dir__() -> list[str]:
    return list(__all__)
