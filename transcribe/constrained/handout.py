"""The whole NLP, handed to a user for their own solver, and the way back to a `Solution`."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.base.status import solving
from netcampaign.problem.problem import Problem
from netcampaign.solution.from_answer import conclude
from netcampaign.solution.solution import Solution
from transcribe.constrained import solver
from transcribe.constrained.discrete.whole import Whole
from transcribe.constrained.estimate import verify
from transcribe.constrained.options import options_of
from transcribe.constrained.search import Found, Search
from transcribe.constrained.stating.statement import Statement


@dataclass(frozen=True, eq=False, repr=False)
class Nlp:
    """A collocation NLP. Its unknowns and its constraints are scaled.

    The unknowns are the free controls and seeds, each reach that the model uses, and then the
    states, interval by interval. The constraints are the model's, the definitions of the reaches,
    and then the collocation equations.

    Attributes
    ----------
    problem : dict
        "x", "f" and "g", for ``casadi.nlpsol(name, plugin, nlp.problem)``. f is minimised.
    arguments : dict
        "x0", "lbx", "ubx", "lbg" and "ubg", for ``solver(**nlp.arguments)``.
    mesh : ndarray, shape (intervals + 1,)
    """

    problem: dict[str, Any]
    arguments: dict[str, Array]
    mesh: Array
    _source: tuple[Problem, Search, Whole] = field(repr=False)

    def __repr__(self) -> str:
        sizes = len(self.arguments["x0"]), len(self.arguments["lbg"]), len(self.mesh) - 1
        return "<Nlp: {:,} unknowns, {:,} constraints, {:,} intervals>".format(*sizes)

    def solution(self, result: Mapping[str, Any]) -> Solution:
        """Check what a solver found, and return it as a `Solution` on this fixed mesh.

        Parameters
        ----------
        result : mapping
            With the unknowns as "x" and the constraints' multipliers as "lam_g", as from `nlpsol`.

        Raises
        ------
        ConvergenceError
            If that is not an optimum of this NLP.
        """
        started, (problem, search, whole) = time.perf_counter(), self._source
        try:
            w, multipliers = (np.array(result[key], float).ravel() for key in ("x", "lam_g"))
        except (KeyError, TypeError, ValueError, IndexError, NotImplementedError):
            w = multipliers = np.empty(0)
        sizes = len(self.arguments["x0"]), len(self.arguments["lbg"])
        if (len(w), len(multipliers)) != sizes or not np.isfinite(np.append(w, multipliers)).all():
            raise InputError(
                'solution takes what the solver returned: {} finite numbers as "x", and {} as '
                '"lam_g".'.format(*sizes)
            )
        with solving():
            optimum = whole.optimum(w, multipliers, "solved")
            found = Found(optimum, verify(optimum, None, search.settings.inner)[0])
            answer = solver.answer(search, found, check=True)
        message = answer.message.replace(" after 0 iterations", "")
        answer = dataclasses.replace(answer, message=message, form="full", driver=None)
        return conclude(problem, answer, started)


def hand_out(problem: Problem, statement: Statement, **options: Any) -> Nlp:
    """Transcribe a statement on a fixed mesh."""
    with solving():
        search, start = solver.prepare(statement, options_of(**options), None)
        search.fixed = True
        nlp, integrator = search.transcribe(start)
        whole = Whole(nlp, integrator, search.settings)
    arguments = dict(zip(["lbx", "ubx", "lbg", "ubg"], whole.bounds, strict=True))
    return Nlp(
        {"x": whole.w, "f": whole.f, "g": whole.g},
        {"x0": whole.start, **arguments},
        integrator.mesh.breaks,
        (problem, search, whole),
    )
