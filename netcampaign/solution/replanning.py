"""The problem that is left when a plan has run for a while."""

from __future__ import annotations

import dataclasses
import math
import warnings
from typing import Any, cast

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import AccuracyWarning, InputError, outside_level
from netcampaign.base.piecewise import Piecewise, lagrange, quadrature
from netcampaign.base.status import solving
from netcampaign.formulas.tracing import substituted
from netcampaign.meanfield.relaxing import relaxed
from netcampaign.network.network import positions_of
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.result import Result
from netcampaign.problem.binding import fitted_limits, state_values
from netcampaign.problem.conditions import Cap
from netcampaign.problem.equations import Equations, with_parts
from netcampaign.problem.initial import chances, checked_part
from netcampaign.problem.model_arrays import Flows
from netcampaign.problem.models import MODELS, Model, Rate
from netcampaign.problem.problem import Problem, terms_of
from netcampaign.problem.seeds import shares_the_budget

# Times this near, as a share of the horizon, are the same.
_NEAR = 1e-9


def remainder(result: Result, at: float, informed: Any) -> Problem:
    """Return the problem from time `at` on; see `Solution.replan`."""
    problem = result.problem
    at, terms = checks.number("at", at), terms_of(problem)
    if at >= problem.horizon * (1 - 10 * _NEAR):
        raise InputError(
            f"at={at:g} leaves no time: it must lie before the horizon, {problem.horizon:g}."
        )
    limit, cap, values = problem.max_spending_rate, terms.conditions.cap, state_values(problem)
    fees = result.fees if shares_the_budget(problem.seeds) else 0.0
    rest = problem.replace(
        max_share=None,
        horizon=problem.horizon - at,
        initial=_predicted(result, at) if informed is None else _observed(result, at, informed),
        seeds=problem.seeds if isinstance(problem.seeds, str) else "uniform",
        seed_fraction=0.0,
        model=_later_model(problem.model, terms.flows, at),
        state_value={
            s: _later(v, at) if isinstance(v, Piecewise) else v for s, v in values.items()
        },
        max_spending_rate=Cap(_later(cap.curve, at)) if cap and callable(limit) else limit,
        budget=None if problem.budget is None else _money_left(result, problem.budget - fees, at),
        steps=None if problem.steps is None else _steps_left(problem.steps, problem.horizon, at),
    )
    return rest.replace(max_share=_later_limits(result, rest, at)) if problem.max_share else rest


def _later_limits(result: Result, rest: Problem, at: float) -> dict[str, Any]:
    """Shift the limits on states, and let those give way that no longer can be kept."""
    terms, control = terms_of(rest), result.plan.control
    later = {
        state: Cap(_later(most.curve, at)) if isinstance(most, Cap) else most
        for state, most in fitted_limits(result.problem).items()
    }
    states = rest.model.states
    limits = {states.index(state): Cap.of(most, rest.horizon) for state, most in later.items()}
    so_far = ControlCurve(_later(control.curve, at), terms.spending, control.priced)
    with solving():
        raised = relaxed(terms, limits, so_far)
    for c, limit in raised.items():
        later[states[c]] = limit
        warnings.warn(
            f"From this state, {states[c]} has passed its max_share or cannot be seen to keep it. "
            f"The limit gives way up to {limit.curve.values[..., 0].max():.4g}, for as long as the "
            "best simple plan needs. The new problem's max_share has it.",
            AccuracyWarning,
            stacklevel=outside_level(),
        )
    return later


def _predicted(result: Result, at: float) -> dict[str, Any]:
    p = result.trajectory.states(at)
    if not result.terms.flows.probabilities:
        return dict(zip(result.problem.model.states, p, strict=True))
    return dict(zip(result.problem.model.states[1:], p[1:] / p.sum(axis=0), strict=True))


def _observed(result: Result, at: float, informed: Any) -> Any:
    model, network = result.problem.model, result.problem.network
    by_state = hasattr(informed, "items") and set(informed.keys()) <= set(model.states)
    if isinstance(model, Equations):
        if not by_state:
            raise InputError(
                f"informed must map states to what was observed, such as "
                f'{{"{model.states[-1]}": 0.1}}. '
                "States that it leaves out stay as predicted."
            )
        return _predicted(result, at) | dict(informed)
    if by_state and len(informed) and (positions_of(network, list(informed.keys())) < 0).all():
        return informed
    if hasattr(informed, "time_of"):  # from read_adoptions, whose numbers are no probabilities
        informed = [label for label, time in informed.items() if time <= at]
    if hasattr(informed, "items") and any(np.iterable(part) for _, part in informed.items()):
        return informed
    part = checked_part("informed", informed)
    chances("informed", part, network)  # so that a message names the user's own argument
    others = [
        state
        for state, p in _predicted(result, at).items()
        if state != model.seeded and p.sum() >= 0.5
    ]
    if others:
        warnings.warn(
            f"informed puts these nodes in state {model.seeded!r} and all others in "
            f"{model.states[0]!r}, though the plan expects some in {others[0]!r}. To say who is "
            f"where, give informed={{{model.seeded!r}: [...], {others[0]!r}: [...]}}.",
            AccuracyWarning,
            stacklevel=outside_level(),
        )
    return {model.seeded: part}


def _later(curve: Piecewise, at: float) -> Piecewise:
    """Return ``t -> curve(at + t)``. Of a jump at `at` itself, only the later side is kept."""
    after = at + _NEAR * curve.breaks[-1]
    k = int(np.searchsorted(curve.breaks, after, side="right")) - 1
    start, end = curve.breaks[k : k + 2]
    position = (at - start + (end - at) * curve.nodes) / (end - start)
    values = curve.values[k:].copy()
    values[0] = lagrange(curve.nodes, position) @ values[0]
    breaks = np.append(0, curve.breaks[k + 1 :] - at)
    return Piecewise(breaks, curve.nodes, values, curve.corners[curve.corners > after] - at)


def _later_model(model: Model | Equations, flows: Flows, at: float) -> Model | Equations:
    """Shift the fitted curves, which unlike the user's functions can always be pickled."""
    if isinstance(model, Equations):
        curves = zip(model.parameters, flows.curves, strict=False)
        model = model.replace(
            **{name: _later(c, at) for name, c in curves if isinstance(c, Piecewise)}
        )
        *rates, value = (
            substituted(tree, "t", ("+", "t", at)) for tree in (*model.rates, model.value)
        )
        return with_parts(model, rates=tuple(rates), value=value)
    shifted = {
        id(step): dataclasses.replace(step, rate=cast(Rate, _later(curve, at)))
        for step, curve in zip(flows.transitions, flows.curves, strict=True)
        if isinstance(curve, Piecewise)
    }
    if not shifted:
        return model
    if type(model) in MODELS.values():
        return model.replace(**{step.name: step.rate for step in shifted.values()})
    steps = [shifted.get(id(step), step) for step in model.transitions]
    control = model.control[0], model.control[1]
    return Model(model.states, steps, seeded=model.seeded, control=control, reached=model.reached)


def _spent_after(control: ControlCurve, at: float) -> float:
    breaks = control.curve.breaks
    k = int(np.searchsorted(breaks, at, side="right"))
    kinks = control.corners[(control.corners > at) & (control.corners < breaks[k])]
    times, weights = quadrature(np.union1d(np.linspace(at, breaks[k], 5), kinks), 12)
    begun = (weights * control.spending.rate(control(times)).sum(axis=-1)).sum()
    return float(begun + control.spent[k:].sum())


def _money_left(result: Result, budget: float, at: float) -> float:
    left = _spent_after(result.plan.control, at)
    # A solver meets the budget only within its tolerance, and that crumb may not be spendable.
    if abs(unspent := budget - result.plan.control.cost) > 1e-6 * budget:
        left += unspent
    spending = result.terms.spending
    least = (result.problem.horizon - at) * float(spending.rate(spending.lower).sum())
    if left < least + 1e-9 * budget:
        return least
    if np.isinf(spending.upper).any():
        return left
    most = spending.cost_range(result.problem.horizon - at)[1]
    return most if left > most * (1 - 1e-7) else left


def _steps_left(steps: int, horizon: float, at: float) -> int:
    passed = steps * at / horizon
    if abs(passed - round(passed)) <= _NEAR * steps:
        return steps - round(passed)
    left, width = steps - math.floor(passed), horizon / steps
    warnings.warn(
        f"at={at:g} lies inside a period, so the rest is cut into {left} equal period(s) of "
        f"{(horizon - at) / left:.6g}. To keep the periods of {width:.6g}, replan at a multiple of "
        "that.",
        AccuracyWarning,
        stacklevel=outside_level(),
    )
    return left
