"""The direct method: collocation in CasADi, solved by IPOPT; and what uses both methods."""

from typing import TYPE_CHECKING

from netcampaign.base.exports import lazy

if TYPE_CHECKING:
    from transcribe.comparison import Comparison, compare
    from transcribe.pyomo.model import to_pyomo
    from transcribe.pyomo.solver import solve_pyomo
    from transcribe.solver import solve
    from transcribe.studies import Study, study
else:
    __getattr__ = lazy(__name__)

__all__ = [
    "Comparison",
    "Study",
    "compare",
    "solve",
    "solve_pyomo",
    "study",
    "to_pyomo",
]


def __dir__() -> list[str]:
    return list(__all__)
