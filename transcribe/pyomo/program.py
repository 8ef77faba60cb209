"""Solve a Pyomo model with the IPOPT inside CasADi, since pip brings no `ipopt` executable."""

from __future__ import annotations

import dataclasses
import functools
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn.plugins.nl_writer import NLWriter

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.plan.answer import Iterate
from transcribe.ipopt import drivers
from transcribe.ipopt import program as ipopt
from transcribe.ipopt.symbolic import Symbolic

KKT_TOLERANCE = 1e-7
# A small barrier and no push keep IPOPT beside its start, which matters among local optima.
_WARM = {
    "mu_init": 1e-7,
    "bound_push": 1e-7,
    "bound_frac": 1e-7,
    "bound_mult_init_method": "mu-based",
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where IPOPT stopped.

    Attributes
    ----------
    status : str
        IPOPT's own.
    solved : bool
        Whether IPOPT calls it an optimum.
    objective : float
    values : ndarray
        Of `Program.variables`.
    duals, excess : ndarray
        For each of `Program.constraints`, the objective's derivative by its bound, and how far it
        lies beyond that bound (negative inside).
    kkt_residual : float
        The largest violation of the first-order conditions, computed afresh.
    history : tuple of (objective, residual)
    """

    status: str
    solved: bool
    objective: float
    values: Array
    duals: Array
    excess: Array
    kkt_residual: float
    history: tuple[Iterate, ...]


class Program:
    """A discretised model as an NLP in CasADi, which starts from the model's present values."""

    def __init__(self, model: Any) -> None:
        started = time.perf_counter()
        self.model = model  # its variables and constraints refer to it only weakly
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(
                f"model has {len(objectives)} active objectives, and needs one. To use your own, "
                "call model.objective.deactivate()."
            )
        self._sign = -1.0 if objectives[0].sense == pyo.maximize else 1.0
        self._nl = casadi.NlpBuilder()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "model.nl"
            with path.open("w", newline="") as file:
                written = _write(model, file)
            self.variables, self.constraints = written.variables, written.constraints
            _check_variables(self.variables)
            self._nl.import_nl(str(path))
        _check_freedom(self._nl)
        self._column = {id(v): k for k, v in enumerate(self.variables)}
        self._symbols = list(self._nl.x)
        self._objective = self._nl.f
        self.setup_time = time.perf_counter() - started

    def pull(self, variable: Any, others: Sequence[Any], weights: Array, strength: float) -> None:
        """Draw a variable gently towards a weighted sum of others."""
        if id(variable) in self._column:
            target = sum(w * self._symbol(v) for w, v in zip(weights.tolist(), others, strict=True))
            self._objective += strength * (self._symbol(variable) - target) ** 2

    def _symbol(self, variable: Any) -> Any:
        column = self._column.get(id(variable))
        return variable.value if column is None else self._symbols[column]

    def solve(self, max_iterations: int, *, warm: bool) -> Outcome:
        """Run IPOPT. If `warm`, it trusts the start to be nearly optimal."""
        options = {
            "tol": 1e-10,
            "max_iter": max_iterations,
            "nlp_scaling_method": "gradient-based",  # a user's constraints come in any unit
            "mumps_pivot_order": 7,  # MUMPS chooses
            # With its own scaling and loose pivots, MUMPS stalls IPOPT when control is cheap.
            "mumps_permuting_scaling": 0,
            "mumps_scaling": 0,
            "mumps_pivtol": 1e-2,
            **(_WARM if warm else {}),
        }
        nlp = self._nlp
        found = drivers.run("casadi", dataclasses.replace(nlp, options=options))
        v, (rows, columns) = found.v, nlp.jacobian_pattern
        pulls = np.bincount(columns, nlp.jacobian(v) * found.multipliers[rows], minlength=len(v))
        # What is left of the Lagrangian's gradient must be borne by a variable's bound.
        multipliers = np.append(found.multipliers, -nlp.gradient(v) - pulls)
        point = np.append(nlp.constraints(v), v)
        below = np.append(nlp.constraint_lower, nlp.lower) - point
        above = point - np.append(nlp.constraint_upper, nlp.upper)
        excess = np.maximum(below, above)
        slack = np.minimum(np.abs(np.where(multipliers > 0, above, below)), 1)
        return Outcome(
            status=found.status,
            solved=found.solved,
            objective=self._sign * float(nlp.objective(v)[0]),
            values=v,
            duals=-self._sign * found.multipliers,
            excess=excess[: len(self.constraints)],
            kkt_residual=float(np.append(excess, np.abs(multipliers) * slack).max()),
            history=tuple(Iterate(-self._sign * f, residual) for f, residual in found.history),
        )

    @functools.cached_property
    def _nlp(self) -> ipopt.Program:
        nl = self._nl
        parts = [self._objective, casadi.vertcat(*nl.g)]
        scalar = casadi.Function("model", [casadi.vertcat(*self._symbols)], parts).expand()
        x = casadi.SX.sym("x", len(self._symbols))
        bounds = nl.x_lb, nl.x_ub, nl.g_lb, nl.g_ub
        f, g = scalar(x)
        return Symbolic(x, f, [g]).program(np.array(nl.x_init), [np.array(b) for b in bounds])


def _write(model: Any, file: Any) -> Any:
    """Write the plainest .nl file, in which every variable and constraint is the model's own."""
    try:
        return NLWriter().write(
            model,
            file,
            linear_presolve=False,
            scale_model=False,
            export_defined_variables=False,
            skip_trivial_constraints=True,
        )
    except InfeasibleConstraintException as error:
        raise InputError(f"model cannot be satisfied: {error} Relax or remove it.") from None


def _check_freedom(nl: Any) -> None:
    """Refuse more equations than unknowns, on which this IPOPT takes the whole process down."""
    free, equations = np.not_equal(nl.x_lb, nl.x_ub).sum(), np.equal(nl.g_lb, nl.g_ub).sum()
    if equations > free:
        raise InputError(
            f"model has {equations:,} equations for {free:,} unknowns. Remove equality constraints "
            "that repeat or contradict others, or write them as inequalities."
        )


def _check_variables(variables: Sequence[Any]) -> None:
    for variable in variables:
        low, high = variable.bounds
        if not variable.is_continuous():
            raise InputError(
                f"{variable.name} is an integer variable, which IPOPT cannot handle. Fix it, or "
                "give the model to a mixed-integer solver."
            )
        if low is not None and high is not None and low > high:
            raise InputError(
                f"{variable.name} has a lower bound of {low:g}, above its upper bound of {high:g}. "
                "Change one of them."
            )
