"""What a plan is measured against: doing nothing, simple plans, other plans and other budgets."""

from __future__ import annotations

import contextlib
import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

from netcampaign.base.errors import AccuracyWarning, InputError
from netcampaign.base.status import solving
from netcampaign.meanfield.baselines import baseline
from netcampaign.meanfield.carrying import carried_out, result_of, with_channels
from netcampaign.meanfield.duality import violation
from netcampaign.meanfield.optimality import spend
from netcampaign.output.findings import (
    Estimate,
    Simple,
    estimate_of,
    group_reach,
    has_own_aim,
    trial,
)
from netcampaign.output.schedule import Schedule
from netcampaign.plan.answer import Plan
from netcampaign.plan.result import Result, checked_result
from netcampaign.problem.conditions import Conditions
from netcampaign.problem.controls import Control
from netcampaign.problem.data import ProblemData
from netcampaign.problem.equations import Equations
from netcampaign.problem.problem import Problem, terms_of

_BUDGETS = 0.0, 0.25, 0.5, 1.5, 2.0  # as shares of the plan's own
_CONVERSIONS = 0.5, 2.0
_NEGLIGIBLE = 1e-6  # of all spending: what a solver leaves in place of 0


def idle(solution: Result, rng: int, effort: float | None) -> Simple:
    """Return what no seeds and no control achieve. With an `effort`, also in a `trial`."""
    problem, model = solution.problem, solution.problem.model
    first = model.states[0]
    if isinstance(model, Equations):
        free = {name: Control(max_control=0) for name in model.controls}
        bare: dict[str, Any] = {
            "horizon": problem.horizon,
            "weights": problem.weights,
            "controls": free or None,
        }
        states = dict(zip(model.states, solution.terms.seeding.initial, strict=True))  # type: ignore[arg-type]
        plain = Problem(
            problem.network, problem.groups, model, seed_fraction=0, initial=states, **bare
        )
        return _without_campaign(solution, plain, rng, effort)
    starts = (t for t in model.transitions if t.source == first and (first in t.by or not t.by))
    if problem.initial is None and all(step.rate == 0 for step in starts):
        reach = float(first in model.reached)
        return Simple(0.0, reach, reach, Estimate(reach, (reach, reach), reach))
    kept: dict[str, Any] = {
        name: getattr(problem, name) for name in ("horizon", "weights", "initial")
    }
    plain = Problem(problem.network, problem.groups, model, seed_fraction=0, **kept)
    return _without_campaign(solution, plain, rng, effort)


def _without_campaign(solution: Result, plain: Problem, rng: int, effort: float | None) -> Simple:
    with solving():
        plan = result_of(plain, baseline(terms_of(plain), "no control"))
    return _measured(solution, plan, "no campaign", rng, effort)


def simple_plan(solution: Result, name: str, rng: int, effort: float | None) -> Simple | None:
    """Return a baseline of the solution's problem, or None if it misses one of its conditions.

    Raises
    ------
    InputError
        If there is no such plan.
    """
    terms, conditions = terms_of(solution.problem), solution.terms.conditions
    with solving():
        plan = result_of(solution.problem, baseline(terms, name, quick=True))
    found = _measured(solution, plan, f"the {name} plan", rng, effort, terms)
    reach = found.real.reach if found.real and solution.dynamics == "random" else plan.reach
    if reach < (conditions.target or 0) - 1e-6:
        return None
    if conditions.ceiling is not None and violation(terms, plan.plan)[0] > 1e-6:
        return None
    if conditions.floors is not None and (group_reach(plan) < conditions.floors - 1e-6).any():
        return None
    return found


def simple_plans(solution: Result, rng: int, effort: float | None) -> dict[str, Simple]:
    """Return those of the simple plans that exist and meet the conditions."""
    found = {}
    for name in () if has_own_aim(solution) else ("no control", "static"):
        with contextlib.suppress(InputError):
            found[name] = simple_plan(solution, name, rng, effort and effort / 2)
    return {name: plan for name, plan in found.items() if plan is not None}


def others(solution: Result, plans: Any, rng: int, effort: float | None) -> dict[str, Simple]:
    """Return what the user's `plans`, by name, achieve in the solution's problem."""
    from netcampaign.process.transfer import transferred

    if not isinstance(plans, Mapping):
        raise InputError('against must map names to plans, such as {"today": other_plan}.')
    found = {}
    for name, other in plans.items():
        checked_result(f"against[{name!r}]", other)
        try:
            terms, plan, cost = transferred(other, solution.problem)
        except InputError as error:
            raise InputError(f"{name!r} cannot be carried out in this problem. {error}") from None
        carried = carried_out(solution.problem, terms.replace(conditions=Conditions()), plan, cost)
        try:
            fees = carried.fees
        except InputError:  # this problem has no fee for one of its seeds
            fees = other.fees
        found[str(name)] = _measured(solution, carried, "another plan", rng, effort, terms, fees)
    return found


def other_budgets(solution: Result, rng: int, effort: float | None) -> list[Simple]:
    """Return the same seeds, with the controls scaled from no budget to twice as much.

    Where bounds or a cap keep the controls from spending a sum, the cost is what they can spend.
    """
    own, found = solution.plan.control, []
    for share in _BUDGETS if solution.problem.budget and solution.cost else ():
        terms = solution.terms.replace(budget=share * solution.cost, fixed_control=None)
        none = dataclasses.replace(own, curve=own.curve.with_values(0 * own.curve.values))
        control = spend(terms, own) if terms.budget > none.cost else none  # type: ignore[operator]
        plan = carried_out(
            solution.problem, terms, Plan(control, solution.plan.seeds), control.cost
        )
        name = f"{share:.0%} of the spending"
        found.append(_measured(solution, plan, name, rng, effort and effort / len(_BUDGETS)))
    return found


def other_conversions(solution: Result, rng: int, effort: float | None) -> dict[float, Simple]:
    """Return the same plan, if every channel's conversion is half or twice what was stated."""
    found = {}
    on_contacts = sum(
        solution.costs[one.name] for one in solution.terms.channels if one.price is not None
    )
    for factor in _CONVERSIONS if on_contacts > _NEGLIGIBLE * solution.spend else ():
        channels = [
            one if one.price is None else dataclasses.replace(one, effect=factor * one.effect)
            for one in solution.terms.channels
        ]
        terms = with_channels(solution.problem, solution.terms, channels)
        plan = carried_out(solution.problem, terms, solution.plan, solution.cost)
        name = f"{factor:g} times the conversion"
        found[factor] = _measured(solution, plan, name, rng, effort and effort / len(_CONVERSIONS))
    return found


def rounded(solution: Result, schedule: Schedule, rng: int, effort: float | None) -> Simple | None:
    """Return what the schedule achieves, if it has contacts."""
    if not any(row.contacts for row in schedule):
        return None
    return _measured(solution, schedule.plan, "the schedule", rng, effort and effort / 2)


def _measured(
    solution: Result,
    plan: Result,
    name: str,
    rng: int,
    effort: float | None,
    aim: ProblemData | None = None,
    fees: float | None = None,
) -> Simple:
    """Measure `plan` under the solution's dynamics, by the objective of `aim` or else its own."""
    random, fees = solution.dynamics == "random", plan.fees if fees is None else fees
    aim = (aim or plan.terms).replace(fees=plan.terms.fees)
    real = _as_exactly(solution, plan, rng) if random else effort and trial(plan, rng, effort, name)
    predicted = aim.objective(plan.value or 0.0, plan.cost)
    if not real:
        return Simple(plan.cost, predicted, plan.reach, None, fees)
    # With a target, the value is of no account.
    real_value = real.objective + (plan.cost + plan.terms.fees) * (plan.terms.budget is None)
    real = real._replace(objective=aim.objective(real_value, plan.cost))
    return Simple(plan.cost, real.objective if random else predicted, plan.reach, real, fees)


def _as_exactly(solution: Result, plan: Result, rng: int) -> Estimate:
    """Measure `plan` on the random process about as exactly as `solution` was."""
    from netcampaign.process.judging import judge

    low, high = solution.interval or (0, 0)
    margin = max((high - low) / 2, 0.002 * solution.reach, 1e-9)
    # A precision is a share of the objective, or with a target of the reach.
    size = abs(plan.objective) / (plan.terms.value_scale or 1)
    size = size if plan.terms.conditions.target is None else plan.reach
    precision = margin / max(size, margin)
    with warnings.catch_warnings():  # the interval tells what was reached
        warnings.simplefilter("ignore", AccuracyWarning)
        return estimate_of(judge(plan, rng=rng, precision=precision, bound=False))
