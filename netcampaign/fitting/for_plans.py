"""What a fit says of a plan that rests on it: a forecast, and how such forecasts have fared."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.fitting.backtest import MOST_CUTS, Backtest, backtest
from netcampaign.fitting.cautions import RECENT
from netcampaign.fitting.evidence import BETA
from netcampaign.fitting.fit import Fit
from netcampaign.fitting.forecast import Forecast, Origin, default_runs, forecast
from netcampaign.fitting.pace import pace_of
from netcampaign.plan.result import Result
from netcampaign.problem.models import named_rates
from netcampaign.process.transfer import places

# Where a network is too large for many runs, it gets fewer cuts too.
_RUNS_PER_CUT, _FEWEST_CUTS = 20, 3
_DRAWS = 4000  # for the ends of the recent beta's interval


def plans_forecast(fit: Fit, plan: Result, rng: int) -> Forecast:
    """Return the forecast of a plan from the state that it was made for, over its horizon."""
    start = _start(fit, plan)
    which = _continued(fit, start)
    pace = pace_of(fit._estimate, -1 if which is None else which)
    origin = Origin(start, new_message=which is None)
    return forecast(pace, origin, plan.problem.horizon, None, checks.generator(rng), plan)


def plans_backtest(fit: Fit, plan: Result, rng: int) -> Backtest | None:
    """Back-test as far ahead as the plan looks, or a third of the record if that is less.

    Return None if no part of the record is enough to forecast from.
    """
    which = _continued(fit, _start(fit, plan))
    which = -1 if which is None else which
    ahead = min(plan.problem.horizon, fit._cascades[which].until / 3)
    if fit.period is not None:
        ahead = fit.period * max(math.floor(ahead / fit.period + 1e-9), 1)
    cuts = int(np.clip(default_runs(fit.network) // _RUNS_PER_CUT, _FEWEST_CUTS, MOST_CUTS))
    generator = checks.generator(rng)
    try:
        return backtest(
            fit._estimate, which, ahead, None, None, generator, by_source=False, most_cuts=cuts
        )
    except InputError:
        return None


def beta_interval(fit: Fit, plan: Result) -> tuple[float, float]:
    """Return the 95 % interval of the beta that the plan was made for: fitted, or recent."""
    if _has_rates(plan, fit.recent_rates):
        pace = fit._pace
        drawn = pace.onwards(pace.length, _DRAWS, checks.generator(0)).rates[:, BETA]
        low, high = np.quantile(drawn, [0.025, 0.975]).tolist()
        return low, high
    return fit.intervals["beta"]


def misses_pace(fit: Fit, plan: Result) -> bool:
    """Say whether a plan goes on from the record at the fitted rates, though the pace changed."""
    changed = any(RECENT in note for note in fit.notes)
    fitted = _has_rates(plan, {"beta": fit.beta, "spontaneous": fit.spontaneous})
    return changed and fitted and _continued(fit, _start(fit, plan)) == len(fit._cascades) - 1


def _has_rates(plan: Result, rates: Mapping[str, float]) -> bool:
    planned = named_rates(plan.problem.model)
    return all(planned.get(name, 0.0) == rates[name] for name in ("beta", "spontaneous"))


def _start(fit: Fit, plan: Result) -> Array:
    """Return each of the fit's nodes' chance of having adopted when the plan starts, shape (N,)."""
    start, initial = np.zeros(fit.network.n_nodes), plan.terms.seeding.initial
    if initial is not None:
        start[places(plan.problem.network, fit.network, "The fit's")] = 1 - initial[0]
    return start


def _continued(fit: Fit, start: Array) -> int | None:
    """Return the cascade whose end is most like `start`; None if it is more like a beginning."""
    to_ends = [np.abs(start - np.isfinite(cascade.times)).sum() for cascade in fit._cascades]
    which = len(to_ends) - 1 - int(np.argmin(to_ends[::-1]))  # of equals, the last
    to_beginning = np.abs(start - (fit._cascades[which].times == 0)).sum()
    return which if to_ends[which] < to_beginning else None
