"""What is known of a plan beyond its solve: how it fares in reality, and against simple plans."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from netcampaign.base.errors import AccuracyWarning, InputError
from netcampaign.base.frozen import FrozenMapping
from netcampaign.base.piecewise import Array
from netcampaign.base.status import solving
from netcampaign.meanfield.baselines import baseline
from netcampaign.meanfield.duality import violation
from netcampaign.plan.answer import SolverResult
from netcampaign.plan.result import Result
from netcampaign.problem.problem import terms_of

if TYPE_CHECKING:
    from netcampaign.fitting.fit import Fit
    from netcampaign.fitting.sensitivity import Scenario
    from netcampaign.process.judging import Judgement
    from netcampaign.process.simulation import Simulation

# The work of a trial whose figures are compared or handed on, in quick trials.
THOROUGH = 12.0


class Estimate(NamedTuple):
    """A plan's reach in the random process, with its 95 % interval, and the objective from that.

    From forward runs, also the `chance` of meeting target and floors, and how often limits `held`.
    """

    reach: float
    interval: tuple[float, float]
    objective: float
    chance: float | None = None
    held: Mapping[str, float] = FrozenMapping()


class Simple(NamedTuple):
    """A simple plan. `objective` is under the dynamics of the plan that it is compared with."""

    cost: float
    objective: float
    predicted: float
    real: Estimate | None


@dataclass(frozen=True)
class Findings:
    """A solution, and whatever else was asked about it.

    Attributes
    ----------
    real : Estimate or None
        From `trial`.
    simple : mapping from "static" or "no control" to Simple
    verdict : Judgement or None
    runs : Simulation or None
    fit : Fit or None
        Where the rates came from. `unit` is its unit of time, if the adoptions were dates.
    scenarios : sequence of Scenario
        The plan at the ends of the interval of the fitted beta.
    """

    solution: Result
    rng: int = 0
    real: Estimate | None = None
    simple: Mapping[str, Simple] = field(default_factory=dict)
    verdict: Judgement | None = None
    runs: Simulation | None = None
    fit: Fit | None = None
    unit: str | None = None
    scenarios: Sequence[Scenario] = ()

    @functools.cached_property
    def seeds(self) -> list[Hashable]:
        """The nodes to seed: the named ones, or a draw from the groups' shares."""
        return self.solution.pick_seeds(rng=self.rng)

    @property
    def best_real(self) -> Estimate | None:
        """The estimate of the real reach that has the narrowest interval."""
        if self.solution.dynamics == "random":
            tried = (one.chance for one in (self.verdict, self.runs, self.real) if one is not None)
            return _estimate(self.solution)._replace(chance=next(tried, None))
        known = [_estimate(one) for one in (self.real, self.verdict, self.runs) if one is not None]
        return min(known, key=lambda one: one.interval[1] - one.interval[0], default=None)

    @property
    def can_be_sampled(self) -> bool:
        """Whether a plan can be made for the random process of this model."""
        from netcampaign.process.reverse.layout import traceable

        return traceable(self.solution.terms)


def _estimate(found: Any) -> Estimate:
    if isinstance(found, Estimate):
        return found
    more = getattr(found, "chance", None), getattr(found, "limits_held", FrozenMapping())
    return Estimate(found.reach, found.interval, found.objective, *more)


def has_own_aim(solution: Result) -> bool:
    """Say whether the plan's objective is a user's formula, which no simple plan was made for."""
    usual = solution.terms.objective(solution.value or 0.0, solution.cost)
    return not math.isclose(solution.objective, usual, rel_tol=1e-6, abs_tol=1e-6)


def own_constraints(solution: Result) -> list[str]:
    """Return the names of the constraints that a user added to the problem's."""
    return [name for name in solution.prices if not hasattr(solution.problem, name)]


def people(solution: Result, reach: float | None = None) -> float | None:
    """Return the number of people in some reach, by default the plan's own.

    A weighted reach is no head count, so then only the plan's own is known.
    """
    problem = solution.problem
    if problem.weights is None:
        return (solution.reach if reach is None else reach) * problem.network.n_nodes
    return float(solution.informed(problem.horizon).sum()) if reach is None else None


def trial(solution: Result, rng: int, effort: float = 1.0) -> Estimate | None:
    """Try a plan on the random process. None if that would be too much work."""
    from netcampaign.process.simulation import has_goals, quick_trial

    if solution.dynamics == "random":
        runs = quick_trial(solution, effort=effort, rng=rng) if has_goals(solution.terms) else None
        return _estimate(solution)._replace(chance=runs.chance if runs else None)
    runs = quick_trial(solution, effort=effort, rng=rng)
    return None if runs is None else _estimate(runs)


def simple_plan(solution: Result, name: str, rng: int, *, tried: bool) -> Simple | None:
    """Return a baseline of the solution's problem, with its real reach if it is to be `tried`.

    It is None if it misses a floor or the target.

    Raises
    ------
    InputError
        If there is no such plan.
    """
    terms, random = terms_of(solution.problem), solution.dynamics == "random"
    with solving():
        answer = baseline(terms, name, quick=True)
    fields = {field.name: getattr(answer, field.name) for field in dataclasses.fields(SolverResult)}
    plan = Result(problem=solution.problem, **fields)
    real = _as_exactly(solution, plan, rng) if random else None
    if tried and not random:
        real = trial(plan, rng, THOROUGH)
    reach, conditions = real.reach if real and random else plan.reach, terms.conditions
    if reach < (conditions.target or 0) - 1e-6:
        return None
    if conditions.ceiling is not None and violation(terms, plan.plan)[0] > 1e-6:
        return None
    if conditions.floors is not None and (group_reach(plan) < conditions.floors - 1e-6).any():
        return None
    if real is not None:
        real = real._replace(objective=terms.objective(_value(plan, real), plan.cost))
    value = _value(plan, real) if real and random else plan.value or 0.0
    return Simple(plan.cost, terms.objective(value, plan.cost), plan.reach, real)


def _value(plan: Result, real: Estimate) -> float:
    """Return the value in a real objective. With a target it is of no account."""
    return real.objective + plan.cost * (plan.terms.budget is None)


def _as_exactly(solution: Result, plan: Result, rng: int) -> Estimate:
    """Measure `plan` on the random process about as exactly as `solution` was."""
    from netcampaign.process.judging import judge

    low, high = solution.interval or (0, 0)
    margin = max((high - low) / 2, 0.002 * solution.reach, 1e-9)
    # A precision is a share of the objective, or with a target of the reach.
    size = abs(plan.objective) if plan.terms.conditions.target is None else plan.reach
    precision = margin / max(size, margin)
    with warnings.catch_warnings():  # the interval tells what was reached
        warnings.simplefilter("ignore", AccuracyWarning)
        return _estimate(judge(plan, rng=rng, precision=precision, bound=False))


def group_reach(solution: Result) -> Array:
    """Return the share of each group that is reached by the deadline, shape (M,)."""
    groups = solution.problem.groups
    return np.bincount(groups.index, solution.informed(solution.problem.horizon)) / groups.sizes


def simple_plans(solution: Result, rng: int, *, tried: bool) -> dict[str, Simple]:
    """Return those of the simple plans that exist and meet the conditions."""
    found = {}
    for name in () if has_own_aim(solution) else ("no control", "static"):
        with contextlib.suppress(InputError):
            found[name] = simple_plan(solution, name, rng, tried=tried)
    return {name: plan for name, plan in found.items() if plan is not None}
