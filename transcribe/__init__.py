"""The direct method: collocation in CasADi, solved by IPOPT; and what uses both methods.

Read `nlp/statement.py` and `nlp/equations.py` first: they are the NLP. `solver` is the entry,
`solving/loop.py` the loop, and the tuned code lies behind `integrator/integration.py`.
"""

from typing import TYPE_CHECKING

from netcampaign.base.exports import lazy

if TYPE_CHECKING:
    from transcribe.comparison import Comparison, compare
    from transcribe.modelling.entry import solve_casadi
    from transcribe.modelling.model import CasadiModel, to_casadi
    from transcribe.pyomo.model import to_pyomo
    from transcribe.pyomo.solver import solve_pyomo
    from transcribe.regrouping import regroup
    from transcribe.solver import solve
    from transcribe.studies import Study, study
else:
    __getattr__ = lazy(__name__)

__all__ = [
    "CasadiModel",
    "Comparison",
    "Study",
    "compare",
    "regroup",
    "solve",
    "solve_casadi",
    "solve_pyomo",
    "study",
    "to_casadi",
    "to_pyomo",
]


def __dir__() -> list[str]:
    return list(__all__)
