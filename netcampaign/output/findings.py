"""What is known of a plan beyond its solve: how it fares in reality, and beside other plans."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from netcampaign.base.errors import InputError
from netcampaign.base.frozen import FrozenMapping
from netcampaign.base.piecewise import Array
from netcampaign.base.status import solving
from netcampaign.network.groups import group_means
from netcampaign.network.network import head_counts
from netcampaign.plan.result import Result

if TYPE_CHECKING:
    from netcampaign.fitting.backtest import Backtest
    from netcampaign.fitting.fit import Fit
    from netcampaign.fitting.forecast import Forecast
    from netcampaign.fitting.sensitivity import Scenario
    from netcampaign.output.schedule import Schedule
    from netcampaign.process.judging import Judgement
    from netcampaign.process.simulation import Simulation

# The work of a trial whose figures are compared or handed on, in quick trials. Plans that stand in
# one table share it.
THOROUGH = 8.0


class Estimate(NamedTuple):
    """A plan's reach in the random process, with its 95 % interval, and the objective from that.

    Forward runs also tell the `chance` of meeting target and floors, how often limits `held`, the
    range of one campaign's reach, and how often each node was `informed`, shape (N,). `runs` is
    their number, where the interval rests on them.
    """

    reach: float
    interval: tuple[float, float]
    objective: float
    chance: float | None = None
    held: Mapping[str, float] = FrozenMapping()
    prediction_interval: tuple[float, float] | None = None
    informed: Array | None = None
    runs: int | None = None

    @property
    def margin(self) -> float:
        """Half the width of the interval."""
        return (self.interval[1] - self.interval[0]) / 2


class Lift(NamedTuple):
    """The `reach` gained over that `without` any campaign; in `people`; and the price of each.

    `cost_per_person` counts the controls alone, and `spend_per_person` the seeds' fees too.
    """

    reach: float
    without: float
    people: float | None
    cost_per_person: float | None
    spend_per_person: float | None


class Simple(NamedTuple):
    """Another plan. `objective` is under the dynamics of the plan that it is compared with."""

    cost: float
    objective: float
    predicted: float
    real: Estimate | None
    fees: float = 0.0

    @property
    def spend(self) -> float:
        """Everything that is paid."""
        return self.cost + self.fees


@dataclass(frozen=True)
class Findings:
    """A solution, and whatever else was asked about it.

    Attributes
    ----------
    real : Estimate or None
        From `trial`.
    simple : mapping from "static" or "no control" to Simple
    idle : Simple or None
        No seeds and no control.
    against : mapping from the user's name for a plan to Simple
    budgets : sequence of Simple
        The plan, scaled to other budgets.
    conversions : mapping from a factor to Simple
        The plan, with every channel's conversion multiplied by that.
    schedule : Schedule or None
    rounded : Simple or None
        What the schedule achieves.
    verdict : Judgement or None
    runs : Simulation or None
    fit : Fit or None
        Where the rates came from.
    forecast : Forecast or None
        The fit's, for this plan from its own start.
    backtest : Backtest or None
        How such forecasts fared on the fit's record, if that is long enough.
    unit, currency : str or None
        What time and money are counted in.
    data : sequence of Adoptions
        The tables that the fit read.
    scenarios : sequence of Scenario
        The plan at the ends of the interval of the fitted beta.
    """

    solution: Result
    rng: int = 0
    real: Estimate | None = None
    simple: Mapping[str, Simple] = field(default_factory=dict)
    idle: Simple | None = None
    against: Mapping[str, Simple] = field(default_factory=dict)
    budgets: Sequence[Simple] = ()
    conversions: Mapping[float, Simple] = field(default_factory=dict)
    schedule: Schedule | None = None
    rounded: Simple | None = None
    verdict: Judgement | None = None
    runs: Simulation | None = None
    fit: Fit | None = None
    forecast: Forecast | None = None
    backtest: Backtest | None = None
    unit: str | None = None
    currency: str | None = None
    data: Sequence[Any] = ()
    scenarios: Sequence[Scenario] = ()

    @functools.cached_property
    def seeds(self) -> list[Hashable]:
        """The nodes to seed: the named ones, or a draw from the groups' shares."""
        return self.solution.pick_seeds(rng=self.rng)

    @functools.cached_property
    def best_real(self) -> Estimate | None:
        """The estimate of the real reach that has the narrowest interval."""
        tried = [one for one in (self.verdict, self.runs, self.real) if one is not None]
        if self.solution.dynamics == "random":
            return _joined(self.solution, *tried)
        best = min(tried, key=lambda one: one.interval[1] - one.interval[0], default=None)
        return None if best is None else _joined(best, *tried)

    @property
    def reach(self) -> float:
        """The one reach to go by: the real one if it is known."""
        return self.solution.reach if self.best_real is None else self.best_real.reach

    @property
    def lift(self) -> Lift | None:
        """The gain over doing nothing, if that was tried in the same way as the plan."""
        if self.idle is None or (self.best_real and not self.idle.real):
            return None
        without = self.idle.real.reach if self.idle.real and self.best_real else self.idle.predicted
        heads = people(self.solution, self.reach - without)
        if not heads or abs(heads) < 0.05:
            return Lift(self.reach - without, without, heads, None, None)
        cost, spend = self.solution.cost / abs(heads), self.solution.spend / abs(heads)
        return Lift(self.reach - without, without, heads, cost, spend)

    def reach_of(self, plan: Simple) -> float:
        """Return another plan's reach, of the same kind as `reach`."""
        return plan.real.reach if plan.real and self.best_real else plan.predicted

    @property
    def can_be_sampled(self) -> bool:
        """Whether a plan can be made for the random process of this model."""
        from netcampaign.process.reverse.layout import traceable

        return traceable(self.solution.terms)


def estimate_of(found: Any) -> Estimate:
    """Return the estimate in a simulation, a judgement or a plan for the random process."""
    if isinstance(found, Estimate):
        return found
    informed = getattr(found, "informed", None)
    return Estimate(
        reach=found.reach,
        interval=found.interval,
        objective=found.objective,
        chance=getattr(found, "chance", None),
        held=getattr(found, "limits_held", FrozenMapping()),
        informed=None if callable(informed) else informed,
        prediction_interval=getattr(found, "prediction_interval", None),
        runs=len(found.outcomes) if hasattr(found, "outcomes") else None,
    )


def _joined(best: Any, *others: Any) -> Estimate:
    """Return one estimate, with what only forward runs tell filled in from the others."""
    known = estimate_of(best)
    for other in map(estimate_of, filter(None, others)):
        gaps = (name for name, value in known._asdict().items() if value is None)
        known = known._replace(**{name: getattr(other, name) for name in gaps if name != "runs"})
    return known


def checked_word(name: str, word: Any) -> str | None:
    """Return a unit of time in the singular, or a currency."""
    if word is None:
        return None
    if not isinstance(word, str) or not 0 < len(word.strip()) <= 20:
        raise InputError(f'{name} must be a short text, such as "week" or "$", not {word!r}.')
    return re.sub(r"(?<=\w[^s])s$", "", word.strip()) if name.endswith("unit") else word.strip()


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
    problem, heads = solution.problem, head_counts(solution.problem.network)
    if not solution.terms.flows.probabilities:
        return None
    if problem.weights is None:
        return float((solution.reach if reach is None else reach) * heads.sum())
    return float(heads @ solution.informed(problem.horizon)) if reach is None else None


def has_channels(solution: Result) -> bool:
    """Say whether any control is a `Channel`."""
    return any(channel.price is not None for channel in solution.terms.channels)


def seed_counts(solution: Result) -> tuple[float, float]:
    """Return how many people are invited to be seeds, and how many are expected to become one."""
    named, accepted = solution.terms.seeding.named, solution.seeds @ solution.problem.groups.sizes
    return float(accepted) if named is None else len(named), float(accepted)


def trial(
    solution: Result, rng: int, effort: float = 1.0, name: str = "the plan"
) -> Estimate | None:
    """Try a plan on the random process. None if it has none, or that is too much work."""
    from netcampaign.process.simulation import quick_trial

    if solution.terms.why_no_persons:
        return None

    with solving(None):
        runs = quick_trial(solution, effort=effort, rng=rng, doing=f"trying {name}")
    if solution.dynamics == "random":
        return _joined(solution, runs)
    return None if runs is None else estimate_of(runs)


def group_reach(solution: Result) -> Array:
    """Return the share of each group that is reached by the deadline, shape (M,)."""
    groups = solution.problem.groups
    return group_means(groups, solution.informed(solution.problem.horizon))
