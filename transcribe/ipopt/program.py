"""The small interface between an NLP and the IPOPT drivers."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from netcampaign.base import interrupts
from netcampaign.base.piecewise import Array
from netcampaign.plan.answer import Iterate

Evaluator = Callable[..., Any]


class Scaling(NamedTuple):
    """The factors by which IPOPT sees the unknowns, the objective and the constraints."""

    unknowns: Array
    objective: float
    constraints: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Program:
    """Minimise ``objective(v)`` within bounds on v and on ``constraints(v)``.

    Attributes
    ----------
    jacobian, hessian : callable
        The entries at (rows, columns) of their patterns, which run column by column. The Hessian
        is of the Lagrangian: its upper triangle, from (v, objective's factor, multipliers). With
        none, IPOPT uses L-BFGS.
    duals : (ndarray, ndarray), optional
        Multipliers of the constraints and of the bounds to start from; positive at upper bounds.
    scaling : Scaling, optional
    """

    start: Array
    lower: Array
    upper: Array
    constraint_lower: Array
    constraint_upper: Array
    objective: Evaluator
    gradient: Evaluator
    constraints: Evaluator
    jacobian: Evaluator
    jacobian_pattern: tuple[Array, Array]
    hessian: Evaluator | None = None
    hessian_pattern: tuple[Array, Array] | None = None
    duals: tuple[Array, Array] | None = None
    scaling: Scaling | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def scaled(self) -> Program:
        """Return the program as IPOPT sees it. Not every driver can pass IPOPT a scaling."""
        if self.scaling is None:
            return self
        of_v, of_f, of_g = self.scaling
        rows, columns = self.jacobian_pattern
        of_jacobian = of_g[rows] / of_v[columns]
        changes: dict[str, Any] = {}
        if self.hessian is not None and self.hessian_pattern is not None:
            hessian, (first, second) = self.hessian, self.hessian_pattern
            of_hessian = 1 / (of_v[first] * of_v[second])
            changes["hessian"] = lambda w, factor, multipliers: (
                of_hessian * hessian(w / of_v, factor * of_f, multipliers * of_g)
            )
        if self.duals is not None:
            changes["duals"] = self.duals[0] * of_f / of_g, self.duals[1] * of_f / of_v
        return dataclasses.replace(
            self,
            start=self.start * of_v,
            lower=self.lower * of_v,
            upper=self.upper * of_v,
            constraint_lower=self.constraint_lower * of_g,
            constraint_upper=self.constraint_upper * of_g,
            objective=lambda w: of_f * self.objective(w / of_v),
            gradient=lambda w: of_f * self.gradient(w / of_v) / of_v,
            constraints=lambda w: of_g * self.constraints(w / of_v),
            jacobian=lambda w: of_jacobian * self.jacobian(w / of_v),
            scaling=None,
            **changes,
        )

    def lagrangian_gradient(self, v: Array, multipliers: Array) -> Array:
        """Return the gradient of the objective plus the constraints times their multipliers."""
        rows, columns = self.jacobian_pattern
        pulls = np.bincount(columns, self.jacobian(v) * multipliers[rows], len(v))
        return self.gradient(v) + pulls[: len(v)]


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where IPOPT stopped.

    Attributes
    ----------
    multipliers, bound_multipliers : ndarray
        Positive at upper bounds.
    status : str
        IPOPT's own, such as "Solve_Succeeded", or NOT_RUN.
    history : list
        The start, and then each iteration.
    """

    v: Array
    multipliers: Array
    status: str
    history: list[Iterate]
    bound_multipliers: Array = field(default_factory=lambda: np.empty(0))

    @property
    def solved(self) -> bool:
        """Whether IPOPT calls it an optimum, or there was nothing to choose."""
        return self.status in ("Solve_Succeeded", "Solved_To_Acceptable_Level", NOT_RUN)

    @property
    def infeasible(self) -> bool:
        """Whether it found no point that meets the constraints."""
        return self.status == "Infeasible_Problem_Detected"

    @property
    def exhausted(self) -> bool:
        """Whether it used all its iterations."""
        return self.status == EXHAUSTED


NOT_RUN = "not run"
EXHAUSTED = "Maximum_Iterations_Exceeded"


class Guard:
    """Carries Ctrl-C and exceptions safely across IPOPT, whose C++ frames would swallow them."""

    def __init__(self) -> None:
        self.error: BaseException | None = None
        self.not_finite = False
        self._in_python = False

    @property
    def stopping(self) -> bool:
        """Whether IPOPT should stop."""
        return self.error is not None or self.not_finite

    def finite(self, derivative: Evaluator, size: int) -> Evaluator:
        """Wrap a derivative. One that is not finite stops IPOPT, and never reaches MUMPS.

        IPOPT's own check_derivatives_for_naninf crashes where a constraint has no value.
        """

        def checked(*arguments: Any) -> Any:
            values = derivative(*arguments)
            if np.isfinite(values).all():
                return values
            self.not_finite = True
            return np.where(np.isfinite(values), values, 0.0)

        return self.wrap(checked, size, 0.0)

    def wrap(self, function: Evaluator, size: int, failed: float = np.nan) -> Evaluator:
        """Return `function`, giving `size` times `failed` instead once IPOPT should stop.

        A value of NaN makes it give up its step, also in restoration, where no callback is heard.
        """

        def guarded(*arguments: Any) -> Any:
            if not self.stopping:
                try:
                    self._in_python = True
                    value = function(*arguments)
                    self._in_python = False
                    return value
                except BaseException as error:
                    self._in_python, self.error = False, error
            return np.full(size, failed)

        return guarded

    def _stop(self, error: BaseException) -> None:
        self.error = error
        if self._in_python:
            raise self.error

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Surround the call of IPOPT; what was caught is raised at the end."""
        with (
            interrupts.diverted(lambda: self._stop(KeyboardInterrupt())),
            interrupts.caught(self._stop),
        ):
            yield
        if self.error is not None:
            raise self.error
