"""What a plan really achieves, and how far from the best possible plan it can be."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.frozen import FrozenMapping
from netcampaign.base.piecewise import Array
from netcampaign.base.status import solving
from netcampaign.plan.result import Result, checked_result
from netcampaign.problem.problem import terms_of
from netcampaign.process import intervals
from netcampaign.process.reverse import estimation
from netcampaign.process.reverse.bound import upper_bound
from netcampaign.process.reverse.estimation import Estimate, Reaches
from netcampaign.process.reverse.layout import SERVED, Mixture, traceable
from netcampaign.process.simulation import Runner, chance_clause, has_goals
from netcampaign.process.student import t_factor

_MOST_WORK = 2e9  # nodes and links that forward runs may visit
_FIRST_RUNS, _FEWEST_RUNS = 100, 4
_CHANCE_RUNS, _CHANCE_WORK = 2500, 1e8  # a chance to ±0.02, if about a second's work buys that


@dataclass(frozen=True, kw_only=True, repr=False)
class Judgement:
    """A plan on the real, random process.

    Attributes
    ----------
    reach, objective : float
    interval : (float, float)
        The interval of `reach`, at `confidence`.
    predicted : float
        The reach that the solver gave, ``solution.reach``.
    upper_bound : float or None
        At `confidence`, no plan that the problem allows has a larger true objective. None where
        nothing is proved.
    ratio : float or None
        ``objective / upper_bound``; with a target, the least possible cost over the plan's. None
        without a bound, if the two differ in sign, or if the plan misses a floor or the target.
    confidence : float
    message : str
        What was proved, or why nothing was.
    chance : float or None
        The chance that one campaign meets the target and every floor, from up to 2,500 forward
        runs. None if the problem has neither. A plan that just meets a target on average has about
        an even chance.
    chance_interval : (float, float) or None
        Its interval, at `confidence`.
    limits_held : mapping from state to float
        For each constant `max_share`, the share of the runs in which it held throughout. The
        equations follow a mean, which single runs on a small network leave far behind.
    """

    reach: float
    objective: float
    interval: tuple[float, float]
    predicted: float
    upper_bound: float | None
    ratio: float | None
    confidence: float
    message: str
    chance: float | None = None
    chance_interval: tuple[float, float] | None = None
    limits_held: Mapping[str, float] = field(default_factory=FrozenMapping, hash=False)

    def __repr__(self) -> str:
        proved = "no bound" if self.upper_bound is None else f"upper bound {self.upper_bound:.4f}"
        proved += "" if self.ratio is None else f", ratio {self.ratio:.3f}"
        return (
            f"<Judgement: reach {self.reach:.4f} ({100 * self.confidence:g} % interval "
            f"{self.interval[0]:.4f} to {self.interval[1]:.4f}), objective {self.objective:.4f}, "
            f"{proved}{chance_clause(self.chance)}>"
        )


def judge(
    solution: Result,
    *,
    rng: int | np.random.Generator | None = 0,
    confidence: float = 0.95,
    precision: float = 0.005,
    bound: bool = True,
    progress: bool | None = None,
    **unknown: Any,
) -> Judgement:
    """Measure a plan on the random process, and bound what any other plan could achieve there.

    The bound needs SI, or SIR on one network with constant rates, with controls that only
    advertise. Other problems are only simulated.

    Parameters
    ----------
    solution : Solution
        From any solver.
    rng : int, numpy.random.Generator or None
        The same seed gives the same result for any number of threads. The samples are never those
        that a solver drew from that seed.
    confidence : float
        For the interval, and for the bound, each on its own.
    precision : float
        Sample until the objective is known within this share of itself, or of a tenth of the reach
        if that is more. With a target it is the reach that is known so well.
    bound : bool
        Whether to work out `upper_bound`, which takes most of the time.
    progress : bool, optional
        Whether to show a status line. By default long work does, on a terminal.

    Returns
    -------
    Judgement

    Warns
    -----
    AccuracyWarning
        If the limit on work stops the sampling short of `precision`.
    """
    checks.no_unknown("judge", unknown, judge.__kwdefaults__ or ())
    solution, bound = checked_result("solution", solution), checks.flag("bound", bound)
    solution.terms.check_persons("judge")
    precision = checks.number("precision", precision, positive=True, most=1)
    if not 0.5 <= checks.number("confidence", confidence) < 1:
        raise InputError(f"confidence must be from 0.5 to below 1, such as 0.95: not {confidence}.")
    generator = np.random.default_rng([*checks.generator(rng).integers(2**63, size=2), 1])
    terms, plan, most = solution.terms, solution.plan, None
    with solving(progress):
        if traceable(terms):
            valued = estimation.estimate(terms, plan, generator, precision, confidence)
            held: Mapping[str, float]
            value, held = Mixture(terms).value(valued.reach), {}
            found = estimation.at_the_horizon(terms, plan, valued, generator, precision, confidence)
        else:
            found, value, held = _simulated(solution, generator, precision, confidence)
            valued = found
        if bound and traceable(terms):
            most = upper_bound(
                terms_of(solution.problem),
                (plan, terms.seeding.invited(plan.seeds)),
                valued.reach,
                _prices(solution),
                generator,
                precision=precision,
                confidence=confidence,
            )
        chance, chance_interval = _chance(solution, generator, confidence)
    objective, missed = terms.objective(value, solution.cost), _missed(solution, found)
    ratio = None if most is None or missed else _ratio(objective, most, terms.conditions.target)
    if most is not None:
        proved = f"At {100 * confidence:g} % confidence, no plan's objective exceeds {most:.4g}."
    elif bound:
        proved = f"The reach is simulated. No bound is proved: that needs {SERVED}."
    else:
        proved = "No bound was asked for."
    rough = estimation.warn_if_rough(terms, plan, valued, precision)
    limits = [
        f"The limit on {state} held in {part:.0%} of the runs." for state, part in held.items()
    ]
    return Judgement(
        reach=found.reach,
        objective=objective,
        interval=found.interval,
        predicted=solution.reach,
        upper_bound=most,
        ratio=ratio,
        confidence=float(confidence),
        message=" ".join(filter(None, [missed, *limits, proved, rough])),
        chance=chance,
        chance_interval=chance_interval,
        limits_held=FrozenMapping(held.items()),
    )


def _ratio(objective: float, most: float, target: float | None) -> float | None:
    if target is not None:
        return min(abs(most / objective), 1.0) if objective else 1.0
    return min(objective / most, 1.0) if objective >= 0 and most > 0 else None


def _prices(solution: Result) -> Array:
    """Return the factors of the reach and of each floor in the solver's Lagrangian."""
    conditions, given = solution.terms.conditions, solution.prices
    prices = np.append(1.0, np.zeros(len(solution.terms.groups)))
    if conditions.floors is not None:
        prices[1:] = given.get("min_reach", 0.0) * (conditions.floors > 0)
    if conditions.target is not None:
        prices[0] = given.get("target", 1.0)
    prices = np.where(np.isfinite(prices) & (prices > 0), prices, 0.0)
    prices[0] += not prices.any()
    return prices


def _missed(solution: Result, found: Estimate) -> str:
    """Say which floor or target the plan surely misses on the random process, if any."""
    reaches, names = Reaches(solution.terms), solution.terms.groups.names
    short = reaches.levels - found.values - 1.5 * found.margins  # wider, as there may be several
    if short[k := int(short.argmax())] <= 0:
        return ""
    constraint = f"min_reach of group {names[reaches.floored[k - 1]]!r}" if k else "target"
    reached = f"{found.values[k]:.4g} of {reaches.levels[k]:g}"
    return f"The plan misses the {constraint}: it reaches {reached}."


def _simulated(
    solution: Result, generator: np.random.Generator, precision: float, confidence: float
) -> tuple[Estimate, float, Mapping[str, float]]:
    """Return the estimate from forward runs, their mean value, and how often each limit held.

    A floor's error is the most that its mean allows.
    """
    terms, runner = solution.terms, Runner(solution.terms, solution.plan)
    most = max(runner.affordable(_MOST_WORK, generator), _FEWEST_RUNS)
    outcomes, hits, more = np.empty(0), np.zeros(len(terms.final_weights)), min(_FIRST_RUNS, most)
    values, peaks = np.empty(0), list[Array]()
    while more > 0:
        new = runner.run(more, generator)
        outcomes, hits = np.append(outcomes, new.outcomes), hits + new.hits
        values, peaks = np.append(values, new.values), [*peaks, new.peaks]
        runs, reach = len(outcomes), float(outcomes.mean())
        margin = float(runner.margins(outcomes, confidence).max())
        ratio = margin / estimation.wanted_margin(terms, reach, solution.plan, precision)
        if not terms.values_reach:
            size = max(
                abs(terms.objective(values.mean(), solution.cost)), np.abs(values).mean() / 10
            )
            error = t_factor(runs, confidence) * values.std(ddof=1) / math.sqrt(runs)
            ratio = max(ratio, error / (precision * size or 1))
        # The margin for unseen outcomes falls faster than Student's, so the runs grow in steps.
        more = 0 if ratio <= 1 else min(math.ceil(runs * min(1.05 * ratio**2 - 1, 1)), most - runs)
    groups = terms.groups
    means = (np.bincount(groups.index, hits) / groups.sizes / runs)[Reaches(terms).floored]
    errors = np.sqrt(np.append(outcomes.var(ddof=1), means * (1 - means)) / runs)
    margins = intervals.margin(t_factor(runs, confidence) * errors[1:], 1, runs, confidence)
    found = Estimate(np.append(reach, means), errors, np.append(margin, margins), runs)
    value = reach if terms.values_reach else float(values.mean())
    return found, value, runner.limits_held(np.concatenate(peaks))


def _chance(
    solution: Result, generator: np.random.Generator, confidence: float
) -> tuple[float, tuple[float, float]] | tuple[None, None]:
    """Return the chance that one campaign meets the target and floors, from runs of its own."""
    if not has_goals(solution.terms):
        return None, None
    runner = Runner(solution.terms, solution.plan)
    runs = int(np.clip(runner.affordable(_CHANCE_WORK, generator), _FEWEST_RUNS, _CHANCE_RUNS))
    return runner.chance(runner.run(runs, generator).met, confidence)
