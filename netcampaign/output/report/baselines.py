"""The sections that set the plan beside others: simple ones, and those for other rates."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from netcampaign.output import summary
from netcampaign.output.findings import Findings, Simple, people
from netcampaign.output.report import charts, units
from netcampaign.output.report.markup import Html, joined, section, table, tag
from netcampaign.problem.seeds import Pick, shares_the_budget

_SPENDING = {"no control": "no spending", "static": "steady spending"}
_BY_DEGREE = "best-connected seeds and the best spending for them"


class _Gain(NamedTuple):
    """In per cent. One that comes from trials is known within `margin`, at 95 %."""

    value: float
    margin: float = 0.0


def _gains(found: Findings, plan: Simple) -> tuple[_Gain | None, _Gain | None]:
    """Return the predicted and the real gain over a simple plan, where each is known."""
    solution, real = found.solution, found.best_real
    own = summary.gain(solution.objective, plan.objective)
    predicted = None if own is None else _Gain(own)
    if solution.problem.target is not None:  # costs are compared, and those are exact
        return predicted, None
    predicted = None if solution.dynamics == "random" else predicted
    if (
        not (real and plan.real)
        or (gain := summary.gain(real.objective, plan.real.objective)) is None
    ):
        return predicted, None
    ours, theirs = (one.margin * solution.terms.value_scale for one in (real, plan.real))
    margin = math.hypot(ours, theirs * real.objective / plan.real.objective)
    return predicted, _Gain(gain, 100 * margin / abs(plan.real.objective))


def _signed(gain: float | None) -> str:
    return "" if gain is None else f"{gain:+z,.{0 if abs(gain) >= 10 else 1}f}%"


def _title(found: Findings, name: str) -> str:
    """Return what a simple plan does."""
    solution, seeds, fees = found.solution, found.solution.problem.seeds, found.simple[name].fees
    if fees and name == "no control":
        return "best-connected seeds and nothing else"
    if not fees and (not solution.seeds.any() or (solution.fees and shares_the_budget(seeds))):
        return _SPENDING[name] + " and no seeds" * bool(solution.fees)
    kind = "best-connected" if isinstance(seeds, Pick) else "the same"
    return f"{'random' if isinstance(seeds, str) else kind} seeds and {_SPENDING[name]}"


def headline(found: Findings) -> tuple[str, str, str] | None:
    """Return the title, figure and note of the gain over the strongest simple plan."""
    solution = found.solution
    title = "Gain" if solution.problem.target is None else "Saving"
    if solution.dynamics == "random" and solution.degree_objective:  # no other is made for it
        more = summary.gain(solution.objective, solution.degree_objective)
        return title, _signed(more), f"against {_BY_DEGREE}"
    name = next((name for name in ("static", "no control") if name in found.simple), None)
    if name is None:
        return None
    predicted, real = _gains(found, found.simple[name])
    # A trial too noisy to tell the gain from 0, or from the prediction, adds nothing to that.
    if predicted and real and max(abs(real.value), abs(real.value - predicted.value)) < real.margin:
        real = None
    if (gain := real or predicted) is None:
        return None
    if not real and solution.problem.target is None:
        title = "Predicted gain"
    figure = _signed(gain.value).removeprefix("+" * (title == "Saving"))
    return title, figure, f"against {_title(found, name)}"


def gains(found: Findings) -> Html | None:
    """Return the plan beside simple ones."""
    solution, real, problem = found.solution, found.best_real, found.solution.problem
    if not (found.simple or found.against) and solution.degree_objective is None:
        return None
    word, predicts = "Gain" if problem.target is None else "Saving", solution.dynamics != "random"
    own_gain = (
        word if problem.target is not None else f"Gain, {'predicted' if predicts else 'real'}"
    )

    counted = units.capital(units.outcome(solution)) + ", predicted" * (real is None)

    def cells(plan: Simple, predicted: _Gain | None, tried: _Gain | None) -> dict[str, Any]:
        margin = tried and tag("small", f"\u00b1{tried.margin:.1f}")
        return {
            "Spends": units.money(found, plan.spend, solution.spend or None),
            counted: units.reached(solution, found.reach_of(plan)),
            "Gain, predicted" if problem.target is None else word: predicted
            and _signed(predicted.value),
            "Gain, real": tried and joined([_signed(tried.value), margin]),
        }

    named = {_title(found, k): plan for k, plan in found.simple.items()} | dict(found.against)
    plans = {} if found.idle is None else {"doing nothing": cells(found.idle, None, None)}
    plans |= {name: cells(plan, *_gains(found, plan)) for name, plan in named.items()}
    if (by_degree := solution.degree_objective) is not None:
        gain = _signed(summary.gain(solution.objective, by_degree))
        plans[_BY_DEGREE] = {own_gain: gain}
    own = cells(
        Simple(solution.cost, solution.objective, solution.reach, real, solution.fees), None, None
    )
    head = [name for name in own if any(plan.get(name) for plan in (own, *plans.values()))]
    *rows, foot = (
        [units.capital(title), *(plan.get(name) or "" for name in head)]
        for title, plan in (plans | {"this plan": own}).items()
    )
    measure = f"net result: the worth of those {units.outcome(solution)}, less the spending"
    if problem.budget is not None or problem.target is not None:
        measure = "result" if problem.budget is not None else "spending"
    text = f"The {word.lower()} is how much this plan improves on each one's {measure}."
    note = "Steady spending is one intensity for all, the best by the equations. " * (
        "static" in found.simple
    )
    note += "Real gains come from trials, and are known within the points shown. " * (
        "Gain, real" in head
    )
    note += "Simple plans that miss a limit or target are left out." * bool(
        solution.terms.conditions
    )
    body = table(["Plan", *head], rows, foot)
    return section("What it gains over other plans", tag("p", text), body, tag("p.note", note))


def other_budgets(found: Findings) -> Html | None:
    """Return the lift against the budget."""
    solution, lift = found.solution, found.lift
    if not found.budgets or lift is None:
        return None
    own = Simple(solution.cost, solution.objective, solution.reach, found.best_real, solution.fees)
    by_share = {round(plan.cost / solution.cost, 6): plan for plan in [*found.budgets, own]}
    shares = sorted(by_share)
    costs = [share * solution.cost + solution.fees for share in shares]
    lifts = [found.reach_of(by_share[share]) - lift.without for share in shares]
    rows = [
        [units.money(found, cost), *_lift_cells(found, by_share[share])]
        for cost, share in zip(costs, shares, strict=True)
    ]
    whole = f"the plan's money for {units.means(solution)}" if solution.fees else "the budget"
    text = (
        "These are the same seeds and the same pattern of spending, scaled from nothing to twice "
        f"{whole}. A plan made for each budget can do somewhat better."
    )
    text += " Each sum includes the seeds' fees." * bool(solution.fees)
    text += " In this pattern, the limits allow no more than the last sum." * (shares[-1] < 1.999)
    text += " Other conditions may fail at these budgets." * bool(solution.terms.conditions)
    return section(
        "If the budget were smaller or larger",
        tag("p", text),
        charts.budgets(found, costs, lifts),
        table(["Budget", *_lift_head(found)], rows, left=0),
    )


def _lift_head(found: Findings) -> list[str]:
    return ["Lift", *["Trials fix it within"] * (found.best_real is not None)]


def _lift_cells(found: Findings, plan: Simple) -> list[str]:
    """Return a plan's lift and, after trials, how well they fix it."""
    assert found.lift is not None
    assert found.idle is not None
    cells = [units.reached(found.solution, found.reach_of(plan) - found.lift.without)]
    if found.best_real is None:
        return cells
    if plan.real is None or found.idle.real is None:
        return [*cells, "not tried"]
    margin = math.hypot(plan.real.margin, found.idle.real.margin)
    return [*cells, f"\u00b1{units.reached(found.solution, margin)}"]


def other_conversions(found: Findings) -> Html | None:
    """Return the lift at half and at twice the conversion."""
    solution, lift = found.solution, found.lift
    if not found.conversions or lift is None:
        return None
    own = Simple(solution.cost, solution.objective, solution.reach, found.best_real)
    half, twice = found.conversions.values()
    rows = []
    for name, plan in [("Half", half), ("As assumed", own), ("Twice", twice)]:
        gained = people(solution, found.reach_of(plan) - lift.without)
        each = units.money(found, solution.spend / gained) if gained and gained >= 0.05 else ""
        rows.append([name, *_lift_cells(found, plan), *[each] * (gained is not None)])
    head = ["Conversion", *_lift_head(found), *["Per person gained"] * (lift.people is not None)]
    text = (
        "How often a contact wins someone over is usually a guess. This is the same plan, if that "
        "guess is off by a factor of two. A small pilot would settle it."
    )
    return section("If contacts convert less or more", tag("p", text), table(head, rows))


def other_rates(found: Findings) -> Html | None:
    """Return the plan at both ends of the fitted beta's interval."""
    solution, rows = found.solution, []
    if not found.scenarios or found.fit is None:
        return None
    target = solution.problem.target is not None
    beta = solution.problem.model.beta
    for end in found.scenarios:
        side = "Weaker" if end.beta <= beta else "Stronger"
        if end.best_objective is None or end.loss is None:
            other = "no plan meets the conditions"
        elif target:
            other = units.money(found, -end.best_objective)
        else:
            other = _signed(summary.gain(end.best_objective, end.objective))
        rate = joined([side, tag("small", f"rate {end.beta:.3g}")])
        rows.append([rate, units.reached(solution, end.reach), other])
    kind = "reaches" if solution.dynamics == "random" else "is predicted to reach"
    last = "The target would cost" if target else "A plan made for that rate would gain"
    text = (
        f"The data put word of mouth at a rate of {beta:.3g}, but allow it to be weaker "
        "or stronger. These are the ends of its 95% interval."
    )
    head = ["Word of mouth", f"This plan {kind}", last]
    return section("If word of mouth is weaker or stronger", tag("p", text), table(head, rows))
