"""A chance constraint, met by a root search over the target that the mean must reach."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from netcampaign.base.errors import Infeasible
from netcampaign.base.piecewise import Array
from netcampaign.plan.answer import SolverResult
from netcampaign.plan.trajectory import Trajectory
from netcampaign.problem.data import ProblemData
from netcampaign.process.intervals import binomial_interval
from netcampaign.process.simulation import Runner

_LEVELS, _WITH_NEW_SEEDS, _CHECKS = 9, 3, 3
# The most runs that measure one plan: what this much work buys, within these limits.
_WORK, _RUNS = 2e8, (1000, 20_000)
# However coarse the precision, the runs are to show about this many campaigns that miss.
_FEWEST_MISSES = 40
# The search aims this many standard errors high, so that the fresh runs seldom fall short.
_SAFETY = 3.0
_LEAST_STEP = 0.1  # of the bracket, so that it shrinks even where the chances are noisy


def solve(
    data: ProblemData,
    on_average: Callable[[ProblemData], SolverResult],
    generator: np.random.Generator,
    precision: float,
) -> SolverResult:
    """Return the cheapest plan found that meets the target with ``conditions.chance``.

    Its chance exceeds the one asked for by about `precision`, if the limit on work allows that.
    """
    target, wanted = data.conditions.target or 0.0, data.conditions.chance or 0.0
    low, high, level, seeding = 0.0, 1.0, target, data.seeding
    allowed_error = precision / (_SAFETY + 1)
    runs = math.ceil(max(wanted * (1 - wanted) / allowed_error**2, _FEWEST_MISSES / (1 - wanted)))
    best: SolverResult | None = None
    most_often, checks = 0.0, 0
    measured: dict[float, float] = {}  # the share of runs that met the target, by level
    for turn in range(_LEVELS + _CHECKS):
        conditions = dataclasses.replace(data.conditions, target=level, chance=None)
        try:
            result = on_average(data.replace(conditions=conditions, seeding=seeding))
        except Infeasible:
            high, level = level, (low + level) / 2
            continue
        seeding = (
            result.terms.seeding
            if turn + 1 >= _WITH_NEW_SEEDS and result.terms.seeding.named is not None
            else seeding
        )
        outcomes = _outcomes(result, runs, generator)
        error = math.sqrt(wanted * (1 - wanted) / len(outcomes))
        often, aim = _share(outcomes, target), min(wanted + _SAFETY * error, 1 - 1 / len(outcomes))
        most_often = max(most_often, often - _SAFETY * error)
        measured[level] = often
        if often >= aim:
            high, best = level, result if best is None or result.cost < best.cost else best
        else:
            low = level
        settled = (
            aim <= often <= aim + 2 * error
            or high - low < precision / 5 * target
            or not (best is None or best.cost)
        )
        if best is not None and (settled or turn + 1 >= _LEVELS):
            fresh = _outcomes(best, runs, generator)
            if _share(fresh, target) >= wanted:
                return _stated(best, data, fresh)
            if (checks := checks + 1) == _CHECKS:
                break
            low, high, best = high, min(1.05 * high, 1.0), None
        if low in measured and high in measured and 0 < measured[low] < measured[high] < 1:
            level = _interpolated(low, high, measured, aim + error)
            continue
        # The quantile moves about as the mean does. People are whole, so it also jumps.
        level = result.reach + target - float(np.quantile(outcomes, 1 - aim - error))
        margin = (high - low) / 5
        level = float(np.clip(level, low + margin * (high < 1) + 1e-3 * target, high - margin))
    raise Infeasible(
        f"No plan was found that meets target {target:g} with the chance {wanted:g}. The best "
        f"found does so with a chance of about {max(most_often, 0):.2f}. Lower one of them, or "
        "allow more seeds or spending."
    )


def _interpolated(low: float, high: float, measured: dict[float, float], chance: float) -> float:
    """Return the level for `chance` by false position, on the probit scale of the chances."""
    below, above, sought = (
        NormalDist().inv_cdf(share)
        for share in (measured[low], measured[high], min(chance, measured[high]))
    )
    part = np.clip((sought - below) / (above - below), _LEAST_STEP, 1 - _LEAST_STEP)
    return float(low + part * (high - low))


def _outcomes(result: SolverResult, runs: int, generator: np.random.Generator) -> Array:
    runner = Runner(result.terms, result.plan)
    most = int(np.clip(runner.affordable(_WORK, generator), *_RUNS))
    return runner.run(min(runs, most), generator).outcomes


def _share(outcomes: Array, target: float) -> float:
    return float((outcomes >= target * (1 - 1e-10)).mean())


def _stated(result: SolverResult, data: ProblemData, fresh: Array) -> SolverResult:
    """Return the result as one of the problem with the chance."""
    often = _share(fresh, data.conditions.target or 0.0)
    low, high = binomial_interval(round(often * len(fresh)), len(fresh), 0.95)
    said = f"It met the target in {often:.1%} of {len(fresh):,} fresh runs "
    said += f"(95 % interval {low:.1%} to {high:.1%})."
    own, curves = data.replace(seeding=result.terms.seeding), result.trajectory
    trajectory = Trajectory(own, result.plan.seeds, lambda: curves.curves)
    return dataclasses.replace(
        result, trajectory=trajectory, message=f"{result.message} {said}", degree_objective=None
    )
