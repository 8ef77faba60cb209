"""The full NLP, exported for a user's own solver, and the way back to a `Solution`."""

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
from netcampaign.meanfield.capping import check_spendable
from netcampaign.plan.answer import SolverResult
from netcampaign.plan.scaling import Units
from netcampaign.problem.problem import Problem, terms_of
from netcampaign.solution.from_answer import conclude
from netcampaign.solution.solution import Solution
from transcribe.forms.full import Full
from transcribe.ipopt.program import Outcome
from transcribe.nlp.statement import HORIZON, Statement
from transcribe.solving import solver
from transcribe.solving.adapt import Found, Search
from transcribe.solving.estimate import estimate_error
from transcribe.solving.options import Options
from transcribe.solving.recovery import recover
from transcribe.solving.result import result as checked

# What the solver is taken to claim. The checks decide whether it is so.
_TAKEN_AS = "Solve_Succeeded"


@dataclass(frozen=True, eq=False, repr=False)
class Nlp:
    """A collocation NLP, in the problem's natural units.

    The unknowns are the controls, the seeds and any free scalars, and then the states. The
    constraints are the model's, and then the collocation equations.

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
    _source: tuple[Problem, Units, Search, Full] = field(repr=False)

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
        started, (problem, units, search, full) = time.perf_counter(), self._source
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
            optimum = full.optimum(Outcome(w, multipliers, _TAKEN_AS, []))
            plan = recover(optimum, sharp=False)
            found = Found(optimum, estimate_error(optimum, plan, search.settings.inner))
            problem, answer = in_users_units(problem, units, checked(search, found, True, []))
        effort = f" after 0 iterations of IPOPT, which ended with {_TAKEN_AS}"
        message = answer.message.replace(effort, "")
        answer = dataclasses.replace(answer, message=message, form="full", driver=None)
        return conclude(problem, answer, started)


def in_users_units(
    problem: Problem, units: Units, answer: SolverResult
) -> tuple[Problem, SolverResult]:
    """Return the problem at the horizon that was found, if it was free, and its answer."""
    variables = dict(answer.variables)
    if HORIZON in variables:
        problem = problem.replace(horizon=problem.horizon * variables.pop(HORIZON))
        units = units.until(terms_of(problem))
    return problem, dataclasses.replace(units.outward(answer), variables=variables)


def export(problem: Problem, statement: Statement, units: Units, **options: Any) -> Nlp:
    """Transcribe a statement on a fixed mesh."""
    with solving():
        check_spendable(units.terms)
        search, start = solver.prepare(statement, Options.of(**options).scaled(units), None)
        search.settings = dataclasses.replace(search.settings, fixed_mesh=True)
        full = Full(search.functions, start, search.settings)
    arguments = dict(zip(["lbx", "ubx", "lbg", "ubg"], full.bounds, strict=True))
    return Nlp(
        {"x": full.x, "f": full.f, "g": full.g},
        {"x0": full.start, **arguments},
        units.time * full.layout.mesh.breaks,
        (problem, units, search, full),
    )
