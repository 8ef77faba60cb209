"""The small interface between an NLP and the IPOPT drivers."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netcampaign.base import interrupts
from netcampaign.base.piecewise import Array
from netcampaign.plan.answer import Iterate

Evaluator = Callable[..., Any]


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
    done : callable
        Asked after each iteration; true stops IPOPT early, as "solved".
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
    done: Callable[[], bool] = lambda: False
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where IPOPT stopped. `status` is "solved", "limit", or the reason why it gave up."""

    v: Array
    multipliers: Array
    status: str
    history: list[Iterate]


class Guard:
    """Carries Ctrl-C and exceptions safely across IPOPT, whose C++ frames would swallow them."""

    def __init__(self) -> None:
        self.error: BaseException | None = None
        self._in_python = False

    def wrap(self, function: Evaluator, size: int) -> Evaluator:
        """Return `function`, giving `size` NaNs instead once anything has gone wrong."""

        def guarded(*arguments: Any) -> Any:
            if self.error is None:
                try:
                    self._in_python = True
                    value = function(*arguments)
                    self._in_python = False
                    return value
                except BaseException as error:
                    self._in_python, self.error = False, error
            return np.full(size, np.nan)

        return guarded

    def _interrupted(self) -> None:
        self.error = KeyboardInterrupt()
        if self._in_python:
            raise self.error

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Surround the call of IPOPT; what was caught is raised at the end."""
        with interrupts.diverted(self._interrupted):
            yield
        if self.error is not None:
            raise self.error
