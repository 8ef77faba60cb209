"""The sections that say what the plan rests on, and how it was checked."""

from __future__ import annotations

from typing import Any

import numpy as np

from netcampaign.base.version import __version__
from netcampaign.network.edges import counted
from netcampaign.network.groups import Groups
from netcampaign.network.headers import described
from netcampaign.output import outlook, summary
from netcampaign.output.findings import Findings, has_own_aim, own_constraints
from netcampaign.output.report import units
from netcampaign.output.report.markup import Html, folded, label, section, tag
from netcampaign.problem.controls import BoundControl
from netcampaign.problem.costs import Linear, LinearQuadratic, PowerLaw, Quadratic
from netcampaign.problem.models import SI, SIR, SIRS, SIS, MakiThompson, Transition
from netcampaign.problem.problem import Problem
from netcampaign.problem.seeds import shares_the_budget

_STORIES: dict[type, str] = {
    SI: "Nobody forgets, or stops passing it on.",
    SIS: "People forget at the rate {gamma}, and count only if they know at the deadline.",
    SIR: "People stop passing it on at the rate {gamma}, and still count as reached.",
    SIRS: "People stop passing it on at the rate {gamma}, and become open again at the rate {xi}.",
    MakiThompson: "People stop passing it on at the rate {gamma} for each contact who knows.",
}


def assumed(found: Findings) -> Html:
    """Return what was assumed, a subject to each line."""
    solution, fit = found.solution, found.fit
    lines: list[tuple[str, Any]] = [
        ("The network", _network(solution.problem)),
        ("The groups", _groups(solution.problem)),
        ("Spreading", _spreading(found)),
        *(
            (
                c.name if solution.problem.controls else units.capital(units.means(solution)),
                _control(found, c),
            )
            for c in solution.terms.channels
        ),
        ("The aim", _aim(found)),
        ("Limits", " ".join(_limits(found))),
        *(("The adoptions", " ".join([text, *notes])) for text, notes in outlook.read(found.data)),
        *(("About the data", note) for note in (fit.notes if fit else ())),
        *(("On reading the network", note) for note in solution.problem.network.notes),
    ]
    items = [tag("li", tag("b", f"{subject}."), " ", text) for subject, text in lines if text]
    return section("What was assumed", tag("ul", items))


def _network(problem: Problem) -> str:
    network = problem.network
    way = "one way" if network.directed else "both ways"
    strength = "in proportion to their weights" if network.weighted else "all equally well"
    return (
        f"It has {units.persons(network.n_nodes)} and {counted(network.n_edges, 'tie')}, which "
        f"work {way}, {strength}. It is complete, and does not change."
    ) + f" Its columns were read as {described(network.columns)}." * bool(network.columns)


def _groups(problem: Problem) -> list[Any]:
    groups = problem.groups
    if len(groups) == 1:
        return ["Everyone is treated alike."]
    by: list[Any] = [" by ", label(groups.by)] if groups.by else []
    if groups.by == "degree":
        by = [" by their number of contacts"]
    elif groups.by == "optimal":
        by = [" by how much advertising each deserves"]
    order = ", lowest first" * (groups.scores is not None)
    return [
        f"People fall into {len(groups):,} groups",
        by,
        f"{order}. Spending is aimed at whole groups.",
    ]


def _spreading(found: Findings) -> Any:
    model, per = found.solution.problem.model, f"per {found.unit or 'unit of time'}"
    if type(model) not in _STORIES:
        moves = [
            f"from {step.source} to {step.target} at the rate {_rate(step.rate)}" + _contact(step)
            for step in model.transitions
        ]
        return (
            f"People move {'; '.join(moves) or 'only by the campaign'}. Rates are {per}. "
            f"Seeds start in {model.seeded}, and the campaign moves people from "
            f"{' to '.join(model.control)}. "
            f"Those in {' or '.join(model.reached)} at the deadline count. {_source(found)}"
        )
    rates = {name: _rate(rate) for name, rate in model.parameters.items()}
    text = (
        f"Whoever knows the message passes it to each contact at the rate {rates['beta']} {per}. "
    )
    if model.spontaneous != 0:
        text += f"People also come to it by themselves, at the rate {rates['spontaneous']}. "
    return f"{text}{_STORIES[type(model)].format(**rates)} {_source(found)}"


def _contact(step: Transition) -> str:
    states = " or ".join(step.by)
    if isinstance(step.over, Groups):
        return f" times the share of their {step.over.by or 'group'} that is in {states}"
    layer = "" if step.over is None else f" in the layer {step.name}"
    return f" for each contact in {states}{layer}" if step.by else ""


def _source(found: Findings) -> str:
    if (fit := found.fit) is None:
        return "Every figure above depends on these rates."
    return (
        f"The rates were fitted to {counted(fit.n_adoptions, 'past adoption')}. Friends who "
        "are alike adopt at like times even with no influence, so word of mouth may be overrated."
    )


def _rate(rate: Any) -> str:
    return "(varying in time)" if callable(rate) else f"{rate:.3g}"


def _number(value: Any) -> str:
    return f"{value:,.6g}" if isinstance(value, float) else "(a price for each group)"


def _channel(found: Findings, channel: BoundControl, price: Any) -> str:
    solution, per = found.solution, found.unit or "unit of time"
    prices = dict.fromkeys(units.exact(found, one) for one in (price.min(), price.max()))
    audience = units.persons(round(channel.shares.sum() * solution.problem.network.n_nodes))
    won = _span(-100 * np.expm1(-channel.effect), 3)
    return (
        f"A contact costs {' to '.join(prices)} and has a conversion of {_span(channel.effect)}: "
        f"it wins over {won} in 100 of those who are still open. "
        f"It can go to {audience}, each with at most {_span(channel.upper)} per {per}."
    )


def _control(found: Findings, channel: BoundControl) -> str:
    solution = found.solution
    if channel.price is not None:
        return _channel(found, channel, channel.price)
    cost, effect, on = channel.control.cost, channel.effect, channel.control.on
    if isinstance(cost, Quadratic):
        price = (
            f"{_number(cost.b)} times u squared, so twice the intensity costs four times as much"
        )
    elif isinstance(cost, Linear):
        price = f"{_number(cost.a)} times u, a fixed fee for each impression"
    elif isinstance(cost, LinearQuadratic):
        price = f"{_number(cost.a)} times u, plus {_number(cost.b)} times u squared"
    elif isinstance(cost, PowerLaw):
        price = f"{_number(cost.b)} times u to the power {cost.exponent:g}"
    else:
        price = "an amount that rises ever faster with u, by a formula that was given"
    response = "u" if (effect == 1).all() else f"u times their group's response ({_span(effect)})"
    whom, split = "one person", ""
    if units.scale(solution) == 1:
        whom, split = "everyone", " A group costs its share of that."
    does = f"converts people at the rate {response}. Using it on"
    if on is not None:
        changes = " and ".join(
            f"{gain:g} times {response} to the rate {name}" for name, gain in on.items()
        )
        side = ", on the side of who passes it on" * channel.control.sender
        does = f"adds {changes}{side}. Using it on"
    if channel.control.audience is not None:
        split += f" It covers {channel.shares.sum():.0%} of the people."
    if not shares_the_budget(solution.problem.seeds):
        split += " Seeds are not paid from this."
    return (
        f"At the intensity u it {does} {whom} for "
        f"one {found.unit or 'unit of time'} costs {price}.{split}"
    )


def _span(values: Any, digits: int = 4) -> str:
    return " to ".join(dict.fromkeys(f"{x:.{digits}g}" for x in (np.min(values), np.max(values))))


def _aim(found: Findings) -> str:
    solution, outcome = found.solution, units.outcome(found.solution)
    problem, n = solution.problem, solution.problem.network.n_nodes
    one = "person" if problem.weights is None else "person of average worth"
    if has_own_aim(solution):
        text = "To do best by a formula that the planner gave."
    elif problem.worth is not None and not problem.state_value:
        worth = units.exact(found, problem.worth)
        text = f"To make the most profit, at {worth} for each {one} {outcome}, less all spending."
    elif not solution.terms.values_reach:
        values = dict(summary.statement(solution))["value"]
        less = ", less the spending" * (problem.budget is None)
        text = f"To earn the most{less}, where everyone together counts {values}."
    elif problem.target is not None:
        wanted = units.reached(solution, problem.target, noun=True)
        text = f"To have {wanted} {outcome}, at the least cost."
        if (price := solution.prices.get("target")) is not None and price > 0:
            text += f" One more {one} would cost about {units.money(found, price / n)}."
    elif problem.budget is not None:
        text = f"To have as many as possible {outcome}, with the budget."
        if (price := solution.budget_price) is not None and 0 < price < np.inf:
            text += f" One more {one} would cost about {units.money(found, 1 / (price * n))}."
    else:
        text = f"To make the worth of those {outcome}, less the spending, as large as possible."
    return text + " Each person counts by a given weight." * (problem.weights is not None)


def _limits(found: Findings) -> list[str]:
    solution = found.solution
    problem, said, upper = solution.problem, [], solution.terms.spending.upper
    if (cap := problem.max_spending_rate) is not None:
        limit = "a limit that varies" if callable(cap) else units.money(found, cap)
        said.append(f"Spending per {found.unit or 'unit of time'} stays within {limit}.")
        if price := solution.prices.get("max_spending_rate"):
            most = solution.cost / problem.horizon if callable(cap) else cap
            step, gain = (
                units.money(found, most / 100),
                units.benefit(found, price * most / 100),
            )
            said += [f"Raising that by {step} would {gain}."] * bool(most and price < np.inf)
    if solution.terms.conditions.floors is not None:
        said.append("Each group gets at least to the share in the table above.")
        if price := np.sum(solution.prices.get("min_reach", 0)):
            gain = units.benefit(found, price / 100)
            said.append(f"Lowering all of those by one percentage point would {gain}.")
    if problem.max_control is not None and len(bounds := upper[(upper > 0) & (upper < np.inf)]):
        said.append(f"The intensity has a ceiling of {_span(bounds)}.")
    if barred := int((upper == 0).sum()):
        said.append(f"{counted(barred, 'group')} must be left alone.")
    for state, share in (problem.max_share or {}).items():
        limit = "a share that varies" if callable(share) else f"{share:.1%}"
        said.append(f"By the equations, at most {limit} are in {state} at any time.")
    if problem.steps:
        said.append(f"The intensity is constant in each of {counted(problem.steps, 'period')}.")
    if further := own_constraints(solution):
        said.append(f"The plan, unlike the simple ones, also keeps to: {', '.join(further)}.")
    return said


def checks(found: Findings) -> Html:
    """Return how good the plan is known to be, and the solver's own account for a specialist."""
    solution, verdict = found.solution, found.verdict
    if verdict is not None and verdict.ratio is not None:
        text = (
            f"In the real process this plan is at least {int(100 * verdict.ratio)}% as good as the "
            f"best possible plan, with {verdict.confidence:.0%} confidence."
        )
    elif verdict is not None:
        text = verdict.message
    elif not solution.converged:
        text = "The search for the best plan did not finish."
    elif solution.upper_bound is not None and solution.dynamics != "random":
        gap = max(solution.upper_bound - solution.objective, 0) / (abs(solution.objective) or 1)
        text = (
            f"By the equations, it is proved that no plan {summary.bounded_plans(solution)} is "
            f"better by more than {max(gap, 1e-4):.2%}."
        )
    else:
        text = "The search for a better plan came to rest here. That does not prove there is none."
    if solution.converged and solution.kkt_residual is not None and solution.dynamics != "random":
        text += " A separate calculation confirms that no small change of the spending helps."
    facts = [*summary.statement(solution), *summary.results(solution), *outlook.tried(found)]
    listed = [
        [tag("dt", name), tag("dd", value)] for name, value in facts + summary.evidence(solution)
    ]
    return section(
        "How it was checked",
        tag("p", text),
        folded("Show the technical summary", tag("dl", listed)),
        tag(
            "p.note",
            f"Made by netcampaign {__version__}, for {summary.DYNAMICS[solution.dynamics]}.",
        ),
    )
