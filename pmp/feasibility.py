"""Phase one: minimise the largest violation of floors and a target, to see what can be met."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

import numpy as np

from netcampaign.base.errors import Infeasible, not_found
from netcampaign.base.piecewise import Array
from netcampaign.meanfield import starting_plans
from netcampaign.meanfield.capping import check_spendable
from netcampaign.meanfield.integration import Run
from netcampaign.meanfield.optimality import seed_gain
from netcampaign.meanfield.terminal import TerminalConstraints
from netcampaign.plan.answer import Plan
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from pmp.acceleration import COARSEST, Ascent
from pmp.multipliers import GAIN, searching
from pmp.penalty import Penalty, Sensitivities, large_multiplier
from pmp.rough import curved, straightened
from pmp.sweep import Round, Stopped, Sweeper

# Beside multipliers this many times `large_multiplier`, the objective no longer counts.
_OVERWHELMING = 1e6
_ACCURACY = 1e-9
# How near, as a part of its size, the nearest value is sought. A slow search settles for 1 %.
_NEAR = 3e-4


def diagnose(data: ProblemData) -> Plan | None:
    """Return a plan that meets the floors and the target, or None if none had to be found.

    Where that is too close to call, the plan is the nearest found.

    Raises
    ------
    Infeasible
        If there is no such plan, or the cap cannot spend the budget.
    """
    check_spendable(data)
    terminal = TerminalConstraints(data)
    unlimited = data.budget is None and data.conditions.cap is None
    unlimited &= data.flows.is_si and bool(np.isinf(data.spending.upper).all())
    unlimited &= all(channel.control.audience is None for channel in data.channels)
    if not terminal or (unlimited and data.seeding.initial is None and terminal.least.max() < 1):
        return None
    # A bent fee is never dearer than the true one, so what it cannot meet, the true one cannot.
    nearest, hopeless = _least_short(curved(data, 1e-2), thorough=True)
    plan = straightened(data, nearest.run.plan)
    if hopeless:
        slack = terminal.slack(Run(data, *plan, 1e-7, nearest.run))
        run, total = nearest.run, nearest.multipliers.sum()
        most = nearest.multipliers @ nearest.slack + nearest.gaps.control
        proved = (
            data.flows.is_si and most + seed_gain(data, run.seeds, run.seed_gradient) < 0 < total
        )
        raise refusal(terminal, slack, nearest.multipliers, proved=bool(proved) or _no_choice(data))
    return plan


def _no_choice(data: ProblemData) -> bool:
    return data.fixed_control is not None and data.seeding.fixed is not None


def for_free(data: ProblemData) -> Plan | None:
    """Return a plan that meets a target, and any floors, with no spending, if there is one."""
    if data.conditions.target is None:
        return None
    idle = data.replace(fixed_control=data.spending.lower)
    nearest, _ = _least_short(curved(idle, 1.0), thorough=False)
    if nearest.shortfall > 1e-12:
        return None
    control = ControlCurve.stepwise(data.spending, [0, data.horizon], [data.spending.lower])
    return Plan(control, nearest.run.seeds)


def _least_short(data: ProblemData, *, thorough: bool) -> tuple[Round, bool]:
    """Return a plan that meets every limit or else comes nearest, and whether none can."""
    best, hopeless = _from_seeds(data, data.seeding.default(), -math.inf if thorough else 0.0)
    run, optima = best.run, [best.run.seeds]
    if best.shortfall and thorough:
        # Other seeds matter if they might meet the limits, or come markedly nearer.
        level = best.multipliers @ (best.slack + best.terminal.least)
        worthwhile = min(best.shortfall * best.scale, 0.05 * level)
        for x in starting_plans.other_seeds(data, run.seeds, run.seed_gradient, worthwhile):
            redundant = starting_plans.near_known(data, x, optima)
            other, also = _from_seeds(data, x, -best.shortfall, best, redundant)
            optima.append(other.run.seeds)
            if other.shortfall < best.shortfall:
                best, hopeless = other, also
            if not best.shortfall:
                break
    return best, hopeless


def _from_seeds(
    data: ProblemData,
    x: Array,
    wanted: float,
    like: Round | None = None,
    redundant: Callable[[Array], bool] = lambda seeds: False,
) -> tuple[Round, bool]:
    """Raise the least slack until it is 0, or at its top, or seen to stay below `wanted`."""
    terminal, total = TerminalConstraints(data), _OVERWHELMING * large_multiplier(data)
    if like is None:
        centre = total * (terminal.least + 1e-9) / (terminal.least + 1e-9).sum()
        u, _ = starting_plans.cold(data.replace(final_weights=terminal.weights(centre)))
    else:
        centre, u = like.multipliers, like.run.control
    run = Run(data, u, x, COARSEST)
    size = max((terminal.slack(run) + terminal.least).mean(), 1e-3)
    unit = np.full(len(terminal), total / (len(terminal) * size))
    penalty = Penalty(
        terminal,
        Sensitivities(terminal, run),
        centre,
        unit,
        np.full(len(unit), GAIN),
        total,
        shared=True,
    )
    sweeper = Sweeper(data, 1e-10, COARSEST, limit=200, penalty=penalty)
    ascent, ceiling = Ascent(sweeper, sweeper.record(run)), math.inf
    sweeper.redundant = redundant
    with contextlib.suppress(Stopped):
        for now in searching(ascent):
            lowest, noise = float(now.slack.min()), 20 * now.run.accuracy
            # No plan with these seeds has a larger least slack, for SI; none nearby, otherwise.
            reachable = (float(now.multipliers @ now.slack) + now.gaps.control) / total
            ceiling = reachable + now.gaps.seeds / total
            # The seeds' measure is pessimistic, so it counts for less towards the nearest value.
            left = reachable - lowest + 0.03 * (ceiling - reachable)
            if lowest > noise or ceiling < wanted - noise:
                break
            if ceiling < -noise:
                if left <= size * _NEAR * min(2 ** (max(ascent.rounds - 20, 0) / 3), 30):
                    break
            elif left <= noise / 2:  # too close to call
                if now.run.accuracy <= 2 * _ACCURACY:
                    break
                sweeper.accuracy = max(now.run.accuracy / 100, _ACCURACY)
                ascent.sharpen()
            if ascent.rounds > 20 and ceiling > -noise:
                sweeper.accuracy = min(sweeper.accuracy, 1e-6)
    return ascent.now, ceiling < -ascent.now.run.accuracy


def refusal(
    terminal: TerminalConstraints, slack: Array, multipliers: Array, *, proved: bool
) -> Infeasible:
    """Name the limits that are missed, and what the nearest plan reaches. Arrays are (K,).

    Only SI's concavity, with a bound on what other seeds could gain, can have it `proved`.
    """
    data, floors = terminal.terms, len(terminal.floored)
    reached, missed = slack + terminal.least, np.flatnonzero(slack < 0)
    at_fault = missed[np.argsort(-multipliers[missed], kind="stable")]
    name, changes = terminal.name(int(at_fault[0] if len(missed) else slack.argmin())), []
    if floors == len(data.groups) > 1 and np.ptp(terminal.least[:floors]) == 0:
        if (slack[:floors] < 0).any():
            changes.append(f"min_reach={_below(reached[:floors].min())}")
    elif short := [k for k in at_fault if k < floors]:
        names = [data.groups.names[m] for m in terminal.floored[short]]
        items = [f"{m!r}: {_below(reached[k])}" for m, k in zip(names, short, strict=True)]
        changes.append(f"min_reach={{{', '.join(items[:8] + ['...'] * (len(items) > 8))}}}")
    if (slack[floors:] < 0).any():
        changes.append(f"target={_below(reached[-1])}")
    causes = {
        "the budget": data.budget is not None,
        "max_spending_rate": data.conditions.cap is not None,
        "max_control": np.isfinite(data.spending.upper).any(),
    }
    limits = " or ".join(cause for cause, present in causes.items() if present)
    error = Infeasible(
        f"{name} cannot be met. The nearest that can is {' with '.join(changes)}. "
        f"Ask for that or less{f', or raise {limits}' if limits else ''}."
    )
    return error if proved else not_found(error, "by a local search")


def _below(value: float) -> str:
    """Round down to four digits, and to a little inside the edge, where prices are finite."""
    if value < 1e-12:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(value * (1 - 2e-5))) - 3)
    return f"{math.floor(value * (1 - 2e-5) / unit) * unit:.4g}"
