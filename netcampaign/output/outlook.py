"""What is said about a plan beyond its solve: its lift, its trials, and the fit behind it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from netcampaign.base.formatting import money
from netcampaign.network.edges import counted
from netcampaign.output import tables
from netcampaign.output.findings import Findings, people
from netcampaign.output.summary import Facts, gained, naming
from netcampaign.plan.result import Result
from netcampaign.problem.seeds import Pick

if TYPE_CHECKING:
    from netcampaign.fitting.fit import Fit
    from netcampaign.process.judging import Judgement
    from netcampaign.readers.node_tables.adoptions import Adoptions

_TOLERATED = 0.1  # of the real reach, between it and the predicted one


def lift(findings: Findings) -> Facts:
    """Return the gain over doing nothing, its price, and what one campaign may bring."""
    solution, real, found = findings.solution, findings.best_real, findings.lift
    facts = []

    def shown(reach: float) -> str:
        count = people(solution, reach)
        return f"{reach:z.4f}" if count is None else tables.heads(count)

    noun = " people" * (solution.problem.weights is None)
    if found is not None:
        kind = "by the equations" if real is None else "in the real process"
        totals = f"{shown(findings.reach)} against {shown(found.without)}, {kind}"
        facts.append(("lift", f"{shown(found.reach)}{noun} over doing nothing ({totals})"))
        if found.spend_per_person:
            which = "gained" if found.reach > 0 else "fewer"
            which += ", fees included" * bool(solution.fees)
            facts.append(
                ("cost per person", f"{money(found.spend_per_person)} for each one {which}")
            )
        for factor, plan in findings.conversions.items():
            changed = shown(findings.reach_of(plan) - found.without)
            facts.append((f"conversion x {factor:g}", f"the lift would be {changed}{noun}"))
    if real is not None and real.prediction_interval is not None:
        low, high = map(shown, real.prediction_interval)
        facts.append(("one campaign", f"reaches {low} to {high}{noun}, 95 times in 100"))
    if (ahead := findings.forecast) is not None and ahead.lift_interval is not None:
        text = "{:,.0f} to {:,.0f} people, with a lift of {:,.0f} to {:,.0f}"
        cause = "allowing also for uncertain rates, and a pace that drifts"
        facts.append(("forecast", f"{text.format(*ahead.interval, *ahead.lift_interval)}, {cause}"))
        facts.append(("back-tests", backtested(findings)))
    if (sheet := findings.schedule) is not None and findings.rounded is not None:
        count = counted(sum(row.contacts or 0 for row in sheet), "contact")
        reached = shown(findings.reach_of(findings.rounded))
        facts.append(("schedule", f"{count}, for {money(sheet.spend)}, reach {reached}{noun}"))
    for name, other in findings.against.items():
        reach = findings.reach_of(other)
        more = f"this plan reaches {shown(findings.reach - reach)} more"
        facts.append(("against", f"{name}: {shown(reach)}{noun} for {money(other.spend)}; {more}"))
    return facts


def backtested(findings: Findings) -> str:
    """Return how forecasts like the plan's have fared on the fit's own record."""
    if (tested := findings.backtest) is None:
        return "The record holds too little for a back-test, so the forecast is untested."
    unit = findings.unit
    ahead = (
        f"{tested.ahead:.3g} {unit or 'unit'}{'s' * (tested.ahead != 1)}{' of time' * (not unit)}"
    )
    return f"{tested.verdict} Each looked {ahead} ahead."


def other_pace(findings: Findings) -> str | None:
    """Return a caution if the plan goes on from the record's end at a pace that no longer holds."""
    if (fit := findings.fit) is None:
        return None
    from netcampaign.fitting.cautions import RECENT
    from netcampaign.fitting.for_plans import misses_pace

    if not misses_pace(fit, findings.solution):
        return None
    return (
        f"The plan assumes the record's average pace, but people now adopt at {fit.pace:.2g} times "
        f"that. Go by the forecast, or plan again with {RECENT}."
    )


def empty_start(findings: Findings) -> str | None:
    """Return a caution if the plan starts from nobody, though the fit's data hold adopters."""
    if (fit := findings.fit) is None or findings.solution.problem.initial is not None:
        return None
    return (
        "The plan is for a new message that nobody has yet, though the data hold "
        f"{counted(fit.n_adoptions + fit.n_seeds, 'adoption')}. If it is the same message, some "
        "seeds may have it already, and the lift is overstated. Then list the adopters in initial=."
    )


def compared(findings: Findings) -> Facts:
    """Return the gain over the best constant control."""
    solution, static = findings.solution, findings.simple.get("static")
    if static is None or not static.objective:
        return []
    digits = 7 if solution.interval is None else 4
    seeds = ", with seeds by degree," if isinstance(solution.problem.seeds, Pick) else ""
    best = "the best" if solution.dynamics != "random" else "the equations' best"
    other = f"{best} constant control{seeds} has objective {static.objective:.{digits}f}"
    return [("gain over static", f"{gained(solution, static.objective)} ({other})")]


def tried(findings: Findings) -> Facts:
    """Return what the plan achieved on the random process."""
    solution, real, verdict, facts = findings.solution, findings.best_real, findings.verdict, []
    if real is not None and solution.dynamics != "random":
        interval = "95% interval {:.4f} to {:.4f}".format(*real.interval)
        beside = f"against {solution.reach:.4f} predicted"
        facts.append(("real reach", f"{real.reach:.4f} ({interval}), {beside}"))
        if (heads := people(solution, real.reach)) is not None:
            total = solution.problem.network.n_nodes
            facts.append(("really reached", f"{tables.heads(heads)} of {total:,} people"))
    if real is not None and real.chance is not None:
        facts.append(
            ("chance of success", f"{real.chance:.0%} of single campaigns meet {goals(solution)}")
        )
    if real is not None:
        facts += [
            (f"limit on {s}", f"held in {part:.0%} of the runs") for s, part in real.held.items()
        ]
    if verdict is not None:
        facts += [("real objective", f"{verdict.objective:.4f}"), ("judged", _judged(verdict))]
    if runs := findings.runs:
        interval = "95% interval {:.4f} to {:.4f}".format(*runs.interval)
        facts.append(
            ("simulated reach", f"{runs.reach:.4f} ({interval}, {len(runs.outcomes):,} runs)")
        )
    return facts


def goals(solution: Result) -> str:
    """Return what a single campaign may miss."""
    conditions = solution.terms.conditions
    named = {"the target": conditions.target, "the floors": conditions.floors}
    return " and ".join(name for name, given in named.items() if given is not None)


def _judged(verdict: Judgement) -> str:
    if verdict.ratio is None:
        return verdict.message
    share = math.floor(1000 * verdict.ratio) / 10
    return f"{verdict.message} So this plan is at least {share}% as good as the best."


def _excess(findings: Findings) -> float | None:
    """Return by what share of the real reach the prediction is too high, if that is far off."""
    if (real := findings.best_real) is None:
        return None
    excess = findings.solution.reach - real.reach
    return excess / max(real.reach, 1e-9) if abs(excess) > _TOLERATED * real.reach else None


def overpromise(findings: Findings) -> str | None:
    """Return a warning with its remedy, if the real process does not keep the plan's promise."""
    solution, real, target = findings.solution, findings.best_real, findings.solution.problem.target
    if real is None or solution.dynamics == "random":
        return None
    if (excess := _excess(findings)) is not None:
        side = "above" if excess > 0 else "below"
        fault = f"The predicted reach is {abs(excess):.0%} {side} the real one."
    elif target is not None and real.interval[1] < target:
        fault = f"The real reach misses the target of {target:g}."
    else:
        return None
    if findings.can_be_sampled:
        return f'{fault} Plan for the real process, with dynamics="random".'
    from netcampaign.process.reverse.layout import SERVED

    return f'{fault} Go by the real reach: dynamics="random" takes only {SERVED}.'


def advice(findings: Findings) -> Facts:
    """Return what the reader should know or try next."""
    said = {
        "warning": overpromise(findings),
        "start": empty_start(findings),
        "pace": other_pace(findings),
    }
    facts = [(label, text) for label, text in said.items() if text]
    solution = findings.solution
    return facts + (naming(solution) if solution.converged else [])


def read(cascades: Sequence[Adoptions]) -> list[tuple[str, tuple[str, ...]]]:
    """Return what was read from each file of adoptions, and the notes on it."""
    from netcampaign.readers.node_tables.adoptions import described

    files = [list(pooled) for _, pooled in groupby(cascades, lambda one: one.info()["file"])]
    return [(described(pooled), pooled[0].notes) for pooled in files]


def fitted(fit: Fit, unit: str | None) -> Facts:
    """Return the fitted rates, and what they rest on."""
    source = f"{counted(fit.n_adoptions, 'adoption')} until time {fit.until:g}"
    source += f" in periods of {fit.period:g}" if fit.period else ""
    source += f"; {fit.n_seeds:,} had adopted at the start, {fit.n_never:,} never did"
    source += f", {fit.n_dropouts:,} dropped out" if fit.n_dropouts else ""
    source += f", and the outcome of {fit.n_unknown:,} is unknown" if fit.n_unknown else ""
    facts = [("fitted to", source)]
    for name in dict.fromkeys(["beta", "spontaneous", *fit.intervals]):
        sure = "given"
        if name in fit.intervals:
            sure = "95% interval {:.5g} to {:.5g}".format(*fit.intervals[name])
        facts.append((name, f"{getattr(fit, name):.5g} per {unit or 'unit of time'} ({sure})"))
    recent = ", ".join(f"{name} {rate:.3g}" for name, rate in fit.recent_rates.items())
    facts.append(("recent pace", f"{fit.pace:.2g} times the fitted one: {recent}"))
    gain = fit.community_gain
    more = "" if gain is None else f" ({gain:.1f} more than with no community term)"
    return [*facts, ("log-likelihood", f"{fit.log_likelihood:.3f}{more}")]
