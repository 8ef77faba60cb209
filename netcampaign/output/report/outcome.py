"""The sections that say what to expect: the overview, and who is reached."""

from __future__ import annotations

from typing import Any

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.fitting.cautions import MISFIT
from netcampaign.output import outlook, summary, tables
from netcampaign.output.findings import Findings, group_reach, seed_counts
from netcampaign.output.report import baselines, charts, units
from netcampaign.output.report.markup import Html, bar, long_table, section, tag


def overview(found: Findings) -> Html:
    """Return the lift, the plan and its range in a few sentences, and any reason to distrust it."""
    solution, problem, lift = found.solution, found.solution.problem, found.lift
    (count, accepted), outcome = seed_counts(solution), units.outcome(solution)
    unsure = bool(count) and solution.terms.seeding.acceptance is not None
    expect = "expect about" if found.best_real else "the equations predict"
    among = f" of {problem.network.n_nodes:,}, or {found.reach:.0%}," * (problem.weights is None)
    total = units.reached(solution, found.reach, noun=True)
    without = f", against {units.reached(solution, lift.without)} with no campaign" if lift else ""
    lead = (
        f"{_lift(found)}{_steps(found)} By "
        f"{found.unit or 'time'} {problem.horizon:,.6g}, {expect} {total}{among} to be "
        f"{outcome}{without}."
    )
    initial, counts = solution.terms.seeding.initial, solution.terms.flows.reached
    if initial is not None and not counts[0] and (known := (counts @ initial).sum()):
        lead += f" That includes {units.persons(known)} {outcome} before the campaign."
    kind = "in the real process" if found.best_real else "predicted"
    named = "drawn at random from groups" if solution.seed_nodes is None else "named below"
    if unsure:
        named = f"about {tables.heads(accepted)} will accept"
    tiles = [
        lift and _tile("Lift", units.reached(solution, lift.reach), "over doing nothing"),
        _tile(units.capital(outcome), units.reached(solution, found.reach), kind),
        _tile(
            "Invited" if unsure else "Seeds",
            tables.heads(round(count) or count),
            named if count else "",
        ),
        _tile(
            "Spending",
            units.exact(found, solution.spend),
            "in all" + ", with fees" * bool(solution.fees),
        ),
        _tile(*gain) if (gain := baselines.headline(found)) else None,
    ]
    warnings = [tag("p.warning", text) for text in _warnings(found)]
    ranges = tag("p", text) if (text := _ranges(found)) else None
    tested = None if found.forecast is None else tag("p", outlook.backtested(found))
    return tag("header", tag("p.lead", lead), ranges, tested, tag("div.tiles", tiles), warnings)


def _steps(found: Findings) -> str:
    """Return what to do, in one sentence."""
    solution, steps = found.solution, []
    count, accepted = seed_counts(solution)
    if count:
        seeds = units.persons(round(count) or count)
        fees = f" for {units.exact(found, solution.fees)} in fees" * bool(solution.fees)
        steps = [f"seed {seeds}{fees}"]
        if solution.terms.seeding.acceptance is not None:
            steps = [f"invite {seeds}{fees} (about {tables.heads(accepted)} will accept)"]
    if solution.cost:
        steps.append(f"spend {units.exact(found, solution.cost)} on {units.means(solution)}")
    total = f": {units.exact(found, solution.spend)} in all" * bool(solution.fees and solution.cost)
    return f"{units.capital(' and '.join(steps) or 'do nothing')}{total}."


def _lift(found: Findings) -> str:
    solution, lift = found.solution, found.lift
    if lift is None:
        return ""
    change, outcome = units.reached(solution, abs(lift.reach), noun=True), units.outcome(solution)
    if lift.reach < 0:
        text, each = f"leaves about {change} fewer {outcome} than doing nothing", "for each"
    else:
        where = f" {outcome}" * (not units.is_message(solution))
        text, each = f"gains about {change}{where} over doing nothing", "per person gained"
    if lift.spend_per_person:
        text += f", at {units.money(found, lift.spend_per_person)} {each}"
    text = f"{'This' if found.best_real else 'By the equations, this'} plan {text}. "
    if found.conversions:
        half, twice = (
            units.reached(solution, found.reach_of(plan) - lift.without)
            for plan in found.conversions.values()
        )
        text += (
            f"At half the conversion that was assumed the lift is {half}, and at twice it {twice}. "
        )
    return text


def _ranges(found: Findings) -> str:
    solution, real, ahead, text = found.solution, found.best_real, found.forecast, ""
    if real is not None and real.prediction_interval is not None:
        low, high = real.prediction_interval
        text = (
            f"By luck alone, one campaign ends with {units.reached(solution, low)} to "
            f"{units.reached(solution, high, noun=True)}, 95 times in 100. "
        )
    if ahead is not None and ahead.lift_interval is not None:
        text += (
            "The forecast also allows for uncertain rates, and for a pace that drifts as it did "
            "in the data: {:,.0f} to {:,.0f} people, of whom the campaign gains {:,.0f} to {:,.0f}."
        ).format(*ahead.interval, *ahead.lift_interval)
    return text


def _tile(title: str, figure: str, note: str) -> Html:
    return tag("div", title, tag("b", figure), tag("small", note))


def _warnings(found: Findings) -> list[list[Any]]:
    solution, real, said = found.solution, found.best_real, []
    if not solution.converged:
        text = f" The search stopped early, so it may be far from the best. {solution.message}"
        said.append([tag("b", "This plan is unfinished."), text])
    if real is not None and outlook.overpromise(found):
        predicted = units.reached(solution, solution.reach, noun=True)
        text = f" The equations that made this plan predict {predicted}, but trials of the real "
        text += f"process give {units.reached(solution, real.reach)}"
        if (target := solution.problem.target) is not None and real.reach < target:
            text += f", short of the target of {units.reached(solution, target)}"
        text += "."
        if found.can_be_sampled:
            text += " Ask for a plan made for the real process (--dynamics random)."
        said.append([tag("b", "Go by the real figure."), text])
    if found.fit is not None and found.fit.notes:
        misfit = any(note.startswith(MISFIT) for note in found.fit.notes)
        title = f"{MISFIT}." if misfit else "The rates of spreading are in doubt."
        said.append([tag("b", title), " The reasons are listed under what was assumed."])
    if pace := outlook.other_pace(found):
        said.append([tag("b", "The pace has changed."), f" {pace}"])
    if start := outlook.empty_start(found):
        text = " " + start.replace("initial=", "the initial state (--informed)")
        said.append([tag("b", "The seeds were planned from an empty start."), text])
    return said


def reach(found: Findings) -> Html:
    """Return how many are reached, in all and by group."""
    solution, real, groups = found.solution, found.best_real, found.solution.problem.groups
    total, outcome = units.reached(solution, found.reach, noun=True), units.outcome(solution)
    if real is None:
        text = (
            f"Equations that average over all luck predict {total} to be {outcome}. The plan was "
            "not tried on the real, random process, which often differs."
        )
    else:
        trials = "trials" if real.runs is None else f"{real.runs:,} trials"
        text = (
            f"In {trials} of the real process, where chance decides who is won over, an "
            f"average of {total} end up {outcome}. The trials fix that average to within "
            f"{units.reached(solution, real.margin)}, if the model "
            "and its rates are right."
        )
    if real is not None and real.chance is not None:
        text += f" About {real.chance:.0%} of single campaigns meet {outlook.goals(solution)}."
    for state, part in real.held.items() if real else ():
        text += f" The limit on {state} held in {part:.0%} of the trials."
    if known := summary.informed_at_first(solution):
        text += f" The count starts from the {units.persons(known)} whose state was given."
    counts, floors = _by_group(found), solution.terms.conditions.floors
    shares, n = counts / groups.sizes, groups.network.n_nodes
    rows = [
        [
            name,
            f"{groups.sizes[m]:,}",
            shown,
            bar(f"{shares[m]:.1%}", shares[m] / (shares.max() or 1)),
            *([] if floors is None else [f"{floors[m]:.1%}"]),
        ]
        for m, (name, shown) in enumerate(
            zip(units.group_names(groups, described=True), _adding_up(counts), strict=True)
        )
    ]
    floored, kind = floors is not None, units.capital(outcome) + ", predicted" * (real is None)
    head = ["Group", "People", kind, "Share", *["Least allowed"] * floored]
    foot = ["All", f"{n:,}", tables.heads(counts.sum()), f"{counts.sum() / n:.1%}", *[""] * floored]
    title = "How many it reaches" if units.is_message(solution) else f"How many end up {outcome}"
    return section(title, tag("p", text), long_table(head, rows, foot), charts.spread(found))


def _by_group(found: Findings) -> Array:
    """Return how many count in each group, (M,), brought into line with the page's one total."""
    solution, real, groups = found.solution, found.best_real, found.solution.problem.groups
    counts = group_reach(solution) * groups.sizes
    if real is not None and real.informed is not None and solution.dynamics != "random":
        counts = np.bincount(groups.index, real.informed)
    excess = counts.sum() - found.reach * groups.network.n_nodes
    if solution.problem.weights is not None or not excess:
        return counts
    movable = counts if excess > 0 else groups.sizes - counts
    return counts - excess * movable / (movable.sum() or 1)


def _adding_up(counts: Array) -> list[str]:
    """Round by largest remainders, to the digits of the total."""
    unit = 1 if counts.sum() >= 99.95 else 10
    whole = np.floor(unit * counts)
    whole[np.argsort(whole - unit * counts)[: round(unit * counts.sum() - whole.sum())]] += 1
    return [tables.heads(count / unit) for count in whole]
