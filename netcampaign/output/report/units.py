"""A plan's numbers as a planner counts them: people, money and named groups."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.colors import to_hex

from netcampaign.base import formatting
from netcampaign.network.groups import Groups
from netcampaign.output import periods, summary, tables
from netcampaign.output.findings import Findings, Simple, people
from netcampaign.output.report.markup import Html, joined, label, tag
from netcampaign.plan.result import Result
from netcampaign.plot import canvas


def persons(count: float) -> str:
    """Return "1 person" or "1,234 people"."""
    return "1 person" if tables.heads(count) == "1" else f"{tables.heads(count)} people"


def reached(solution: Result, reach: float, *, noun: bool = False) -> str:
    """Return a reach as a number of people or, where they have weights, as a share of all worth."""
    if (count := people(solution, reach)) is None:
        return f"{reach:z.{1 if abs(reach) >= 0.01 else 3}%}" + " of the total worth" * noun
    return persons(count) if noun else tables.heads(count)


def within(found: Findings, plan: Simple) -> str:
    """Return the clause that says how well another plan's trials fix its reach, if it had any."""
    if plan.real is None or found.best_real is None:
        return ""
    return f", within {reached(found.solution, plan.real.margin)}"


def amount(value: float, largest: float | None = None) -> str:
    """Return a number with as many decimals as give three digits of `largest`, or of itself."""
    size = abs(value if largest is None else largest)
    if not math.isfinite(size):
        return "infinite"
    decimals = min(max(2 - math.floor(math.log10(size)), 0), 9) if size else 0
    text = f"{value:z,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals and largest is None else text


def scale(solution: Result) -> int:
    """Return the factor from the problem's costs to the page's.

    With a budget, a target or real prices, costs are in the user's own money, and stay. Otherwise
    they are weighed against the share that is reached, and are easier to grasp as people's worth.
    """
    problem = solution.problem
    own = problem.budget is not None or problem.target is not None or summary.in_money(solution)
    return 1 if own else problem.network.n_nodes


def money(found: Findings, cost: float, largest: float | None = None) -> str:
    """Return a cost in the page's unit."""
    factor = scale(found.solution)
    text = amount(cost * factor, None if largest is None else largest * factor)
    return _with_currency(found, text)


def exact(found: Findings, cost: float) -> str:
    """Return a sum that is to be paid: to the cent where the prices are real."""
    if not summary.in_money(found.solution):
        return money(found, cost)
    return _with_currency(found, formatting.money(cost))


def _with_currency(found: Findings, text: str) -> str:
    sign = found.currency or ""
    text += "0" * bool(sign and text[-2:-1] == ".")
    return f"{text} {sign}" if sign.isalpha() else sign + text


def benefit(found: Findings, change: float) -> str:
    """Return what a rise of the objective means."""
    problem = found.solution.problem
    if problem.budget is not None:
        return f"gain about {reached(found.solution, change, noun=True)}"
    return f"{'gain' if problem.target is None else 'save'} about {money(found, change)}"


def is_message(solution: Result) -> bool:
    """Say whether the model spreads a message, so that seeds and reach mean what they say."""
    return bool(solution.problem.model.parameters) or solution.terms.flows.is_si


def outcome(solution: Result) -> str:
    """Return what those who count are at the deadline: "reached", or in some states."""
    return (
        "reached" if is_message(solution) else f"in {' or '.join(solution.problem.model.reached)}"
    )


def means(solution: Result) -> str:
    """Return what the money is spent on."""
    problem = solution.problem
    if problem.controls:
        return " and ".join(problem.controls)
    return (
        "advertising"
        if is_message(solution)
        else "moves from {} to {}".format(*problem.model.control)
    )


def time_heading(found: Findings) -> str:
    """Return the heading of a column of periods."""
    return f"{capital(found.unit)}s" if found.unit else "Time"


def period(found: Findings, start: float, end: float) -> str:
    """Return a span of time, with the digits that tell the plan's periods apart."""
    decimals = max(1 - math.floor(math.log10(periods.period_ends(found.solution)[1])), 0)
    return f"{round(start, decimals):,.10g} to {round(end, decimals):,.10g}"


def capital(text: str) -> str:
    """Return `text` with a capital letter, and the names within it as they are."""
    return text[:1].upper() + text[1:]


def dot(colour: str) -> Html:
    """Return a spot of a plot's colour."""
    return tag("span.dot", style=f"background:{colour}")


def group_names(groups: Groups, *, described: bool = False) -> list[Html]:
    """Return each group's colour and name, and if `described` the degrees that it spans."""
    numbered = list(groups.names) == list(range(len(groups)))
    names = [
        tag("span.group", dot(to_hex(colour)), f"Group {name}" if numbered else label(name))
        for name, colour in zip(groups.names, canvas.group_colours(groups), strict=True)
    ]
    if not (described and groups.by == "degree" and groups.scores is not None):
        return names
    low, high = np.full(len(groups), np.inf), np.zeros(len(groups))
    np.minimum.at(low, groups.index, groups.scores)
    np.maximum.at(high, groups.index, groups.scores)
    noun = "tie strength" if groups.network.weighted else "ties"
    spans = (
        f"{a:,.4g}" if a == b else f"{a:,.4g} to {b:,.6g}" for a, b in zip(low, high, strict=True)
    )
    return [
        joined([n, tag("small", f"{span} {noun}")]) for n, span in zip(names, spans, strict=True)
    ]
