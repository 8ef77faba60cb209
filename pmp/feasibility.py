"""Whether floors and a target can be met at all, and if not, what can."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

import numpy as np

from netcampaign.base.errors import Infeasible
from netcampaign.base.piecewise import Array
from netcampaign.meanfield import starting_plans
from netcampaign.meanfield.capping import check_spendable
from netcampaign.meanfield.integration import Run
from netcampaign.meanfield.wishes import Wishes
from netcampaign.plan.answer import Plan
from netcampaign.plan.control import Control
from netcampaign.problem.terms import Terms
from pmp.acceleration import COARSEST, Climb
from pmp.multipliers import GAIN, searching
from pmp.penalty import Levers, Penalty, dear
from pmp.rough import curved, straightened
from pmp.sweep import Round, Stopped, Sweeper

# Beside multipliers this many times `dear`, the objective no longer counts.
_OVERWHELMING = 1e6
_ACCURACY = 1e-9
# How near, as a part of its size, the nearest value is sought. A slow search settles for 1 %.
_NEAR = 3e-4


def diagnose(terms: Terms) -> Plan | None:
    """Return a plan that meets the floors and the target, or None if none had to be found.

    Where that is too close to call, the plan is the nearest found.

    Raises
    ------
    Infeasible
        If there is no such plan, or the cap cannot spend the budget.
    """
    check_spendable(terms)
    wishes = Wishes(terms)
    unlimited = terms.budget is None and terms.conditions.cap is None
    unlimited &= terms.flows.is_si and bool(np.isinf(terms.spending.upper).all())
    if not wishes or (unlimited and terms.seeding.initial is None and wishes.least.max() < 1):
        return None
    # A bent fee is never dearer than the true one, so what it cannot meet, the true one cannot.
    nearest, hopeless = _least_short(curved(terms, 1e-2), thorough=True)
    plan = straightened(terms, nearest.run.plan)
    if hopeless:
        slack = wishes.slack(Run(terms, *plan, 1e-7, nearest.run))
        raise Infeasible(refusal(wishes, slack, nearest.multipliers))
    return plan


def for_free(terms: Terms) -> Plan | None:
    """Return a plan that meets a target, and any floors, with no spending, if there is one."""
    if terms.conditions.target is None:
        return None
    idle = terms.replace(fixed_control=np.zeros_like(terms.effect))
    nearest, _ = _least_short(curved(idle, 1.0), thorough=False)
    if nearest.shortfall > 1e-12:
        return None
    control = Control.stepwise(terms.spending, [0, terms.horizon], [0 * terms.effect])
    return Plan(control, nearest.run.seeds)


def _least_short(terms: Terms, *, thorough: bool) -> tuple[Round, bool]:
    """Return a plan that meets every limit or else comes nearest, and whether none can."""
    best, hopeless = _from_seeds(terms, terms.seeding.default(), -math.inf if thorough else 0.0)
    run, optima = best.run, [best.run.seeds]
    if best.shortfall and thorough:
        # Other seeds matter if they might meet the limits, or come markedly nearer.
        level = best.multipliers @ (best.slack + best.wishes.least)
        worthwhile = min(best.shortfall * best.scale, 0.05 * level)
        for x in starting_plans.other_seeds(terms, run.seeds, run.seed_gradient, worthwhile):
            futile = starting_plans.nearing(terms, x, optima)
            other, also = _from_seeds(terms, x, -best.shortfall, best, futile)
            optima.append(other.run.seeds)
            if other.shortfall < best.shortfall:
                best, hopeless = other, also
            if not best.shortfall:
                break
    return best, hopeless


def _from_seeds(
    terms: Terms,
    x: Array,
    wanted: float,
    like: Round | None = None,
    futile: Callable[[Array], bool] = lambda seeds: False,
) -> tuple[Round, bool]:
    """Raise the least slack until it is 0, or at its top, or seen to stay below `wanted`."""
    wishes, total = Wishes(terms), _OVERWHELMING * dear(terms)
    if like is None:
        centre = total * (wishes.least + 1e-9) / (wishes.least + 1e-9).sum()
        u, _ = starting_plans.cold(terms.replace(worth=wishes.weights(centre)))
    else:
        centre, u = like.multipliers, like.run.control
    run = Run(terms, u, x, COARSEST)
    size = max((wishes.slack(run) + wishes.least).mean(), 1e-3)
    unit = np.full(len(wishes), total / (len(wishes) * size))
    penalty = Penalty(
        wishes, Levers(wishes, run), centre, unit, np.full(len(unit), GAIN), total, shared=True
    )
    sweeper = Sweeper(terms, 1e-10, COARSEST, limit=200, penalty=penalty)
    climb, ceiling = Climb(sweeper, sweeper.record(run)), math.inf
    sweeper.futile = futile
    with contextlib.suppress(Stopped):
        for now in searching(climb):
            lowest, noise = float(now.slack.min()), 20 * now.run.accuracy
            # No plan with these seeds has a larger least slack, for SI; none nearby, otherwise.
            reachable = (float(now.multipliers @ now.slack) + now.gaps.control) / total
            ceiling = reachable + now.gaps.seeds / total
            # The seeds' measure is pessimistic, so it counts for less towards the nearest value.
            left = reachable - lowest + 0.03 * (ceiling - reachable)
            if lowest > noise or ceiling < wanted - noise:
                break
            if ceiling < -noise:
                if left <= size * _NEAR * min(2 ** (max(climb.rounds - 20, 0) / 3), 30):
                    break
            elif left <= noise / 2:  # too close to call
                if now.run.accuracy <= 2 * _ACCURACY:
                    break
                sweeper.accuracy = max(now.run.accuracy / 100, _ACCURACY)
                climb.sharpen()
            if climb.rounds > 20 and ceiling > -noise:
                sweeper.accuracy = min(sweeper.accuracy, 1e-6)
    return climb.now, ceiling < -climb.now.run.accuracy


def refusal(wishes: Wishes, slack: Array, multipliers: Array) -> str:
    """Name the limits that are missed, and what the nearest plan reaches. Arrays are (K,)."""
    terms, floors = wishes.terms, len(wishes.floored)
    reached, missed = slack + wishes.least, np.flatnonzero(slack < 0)
    at_fault = missed[np.argsort(-multipliers[missed], kind="stable")]
    name, changes = wishes.name(int(at_fault[0] if len(missed) else slack.argmin())), []
    if floors == len(terms.groups) > 1 and np.ptp(wishes.least[:floors]) == 0:
        if (slack[:floors] < 0).any():
            changes.append(f"min_reach={_below(reached[:floors].min())}")
    elif short := [k for k in at_fault if k < floors]:
        names = [terms.groups.names[m] for m in wishes.floored[short]]
        items = [f"{m!r}: {_below(reached[k])}" for m, k in zip(names, short, strict=True)]
        changes.append(f"min_reach={{{', '.join(items[:8] + ['...'] * (len(items) > 8))}}}")
    if (slack[floors:] < 0).any():
        changes.append(f"target={_below(reached[-1])}")
    causes = {
        "the budget": terms.budget is not None,
        "max_spending_rate": terms.conditions.cap is not None,
        "max_control": np.isfinite(terms.spending.upper).any(),
    }
    limits = " or ".join(cause for cause, present in causes.items() if present)
    return (
        f"{name} cannot be met. The nearest that can is {' with '.join(changes)}. "
        f"Ask for that or less{f', or raise {limits}' if limits else ''}."
    )


def _below(value: float) -> str:
    """Round down to four digits, and to a little inside the edge, where prices are finite."""
    if value < 1e-12:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(value * (1 - 2e-5))) - 3)
    return f"{math.floor(value * (1 - 2e-5) / unit) * unit:.4g}"
