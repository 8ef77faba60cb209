"""The rates of SI that make a record of adoptions most likely."""

from __future__ import annotations

import dataclasses
import functools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import AccuracyWarning, InputError, outside_level
from netcampaign.base.frozen import FrozenMapping
from netcampaign.base.piecewise import Array
from netcampaign.fitting import cautions
from netcampaign.fitting.cascades import Cascade, cascades_of
from netcampaign.fitting.estimation import Estimate
from netcampaign.fitting.evidence import COMMUNITY, EFFECT, RATES, SPONTANEOUS
from netcampaign.fitting.pace import Pace, pace_of
from netcampaign.network.edges import counted
from netcampaign.network.group_by import group_by
from netcampaign.network.groups import Groups
from netcampaign.network.layers import group_index
from netcampaign.network.network import Network
from netcampaign.plan.result import Result, checked_result
from netcampaign.problem.models import SI, Model, Transition

if TYPE_CHECKING:
    from netcampaign.fitting.backtest import Backtest
    from netcampaign.fitting.forecast import Forecast

Seed = int | np.random.Generator | None


class Band(NamedTuple):
    """The share of nodes that had adopted at each of `times`: as observed, and in simulations.

    `low`, `median` and `high` are the 2.5 %, 50 % and 97.5 % points of the runs, time by time.
    """

    times: Array
    observed: Array
    low: Array
    median: Array
    high: Array


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit:
    """The rates that explain some adoptions best, per unit of their time.

    Attributes
    ----------
    beta, spontaneous : float
    control_effect : float or None
        The rate of adoption per unit of control, if a control was given.
    community : float or None
        With `within`, the rate of adoption per share of one's group that has adopted.
    community_gain : float or None
        By how much that term raises the log-likelihood. More than 2 is seldom chance.
    within : Groups or None
    intervals : mapping from the name of each estimated rate to (float, float)
        95 % profile-likelihood intervals. They hold if the model does.
    log_likelihood : float
    notes : tuple of str
        Every reason that was found not to trust the estimates. Each was also given as a warning.
    n_adoptions, n_seeds, n_never : int
        How many adopted after time 0, had adopted by then, and had not by the end, summed over
        the cascades.
    n_unknown, n_dropouts : int
        How many others have an unknown outcome, and how many left before the end.
    until : float
        The end of the longest watch.
    period : float or None
    network : Network
    """

    beta: float
    spontaneous: float
    control_effect: float | None
    intervals: Mapping[str, tuple[float, float]]
    log_likelihood: float
    notes: tuple[str, ...]
    n_adoptions: int
    n_seeds: int
    n_never: int
    until: float
    period: float | None
    network: Network
    community: float | None = None
    community_gain: float | None = None
    within: Groups | None = None
    n_unknown: int = 0
    n_dropouts: int = 0
    _cascades: tuple[Cascade, ...]
    _estimate: Any = None

    @property
    def model(self) -> Model:
        """The fitted model, for a `Problem`. `control_effect` is an argument of the problem."""
        return self._model(self.beta, self.spontaneous, self.community)

    @property
    def recent_model(self) -> Model:
        """The model with the `recent_rates`, for a plan that starts where the record ends."""
        rates = self.recent_rates
        return self._model(rates["beta"], rates["spontaneous"], rates.get("community"))

    @property
    def recent_rates(self) -> Mapping[str, float]:
        """The rates at the record's end, by name, if their common level may drift.

        Forecasts start from these. Of pooled cascades, they are the last one's.
        """
        rates = zip(RATES, self._pace.rates.tolist(), strict=True)
        return FrozenMapping(pair for pair in rates if getattr(self, pair[0]) is not None)

    @property
    def pace(self) -> float:
        """How fast people adopt at the record's end, as a multiple of what `model` says."""
        return self._pace.ratio

    @functools.cached_property
    def _pace(self) -> Pace:
        return pace_of(self._estimate, -1)

    def _model(self, beta: float, spontaneous: float, community: float | None) -> Model:
        model = SI(beta, spontaneous=spontaneous)
        if community is None:
            return model
        mixing = Transition("S", "I", community, by="I", over=self.within, name="community")
        return Model(model.states, [*model.transitions, mixing])

    def info(self) -> dict[str, Any]:
        """Return the attributes but `network`, and ``n_cascades``, in a dictionary fit for JSON.

        It also has `pace` and `recent_rates`. What is infinite, such as an upper end, is None.
        """
        plain = {k: v for k, v in vars(self).items() if k != "network" and k[0] != "_"}
        intervals = {
            name: [low, high if high < np.inf else None]
            for name, (low, high) in self.intervals.items()
        }
        return plain | {
            "intervals": intervals,
            "community_gain": None if self.community_gain == np.inf else self.community_gain,
            "notes": list(self.notes),
            "pace": self.pace,
            "recent_rates": dict(self.recent_rates),
            "n_cascades": len(self._cascades),
            "within": self.within and {"by": self.within.by, "groups": len(self.within)},
        }

    def band(self, runs: int = 200, rng: Seed = 0) -> Band:
        """Simulate the fitted model from the observed seeds, under the control that ran.

        Pooled cascades are averaged, and each stands still after its own `until`. People whose
        outcome is unknown are left out.

        Parameters
        ----------
        runs : int
        rng : int, numpy.random.Generator or None

        Returns
        -------
        Band
            The arrays ``times``, ``observed``, ``low``, ``median`` and ``high``, of one length.
        """
        from netcampaign.fitting.replay import replays

        runs, generator = checks.count("runs", runs, least=2), checks.generator(rng)
        times = np.linspace(0, self.until, 201)
        if self.period is not None:  # only at the periods' ends is the observed share known
            ends = np.append(np.round(times / self.period) * self.period, self.until)
            times = np.unique(np.minimum(ends, self.until))
        rates = np.array([getattr(self, name) or 0.0 for name in RATES])
        within = None if self.within is None else self._estimate.within

        def curve(adopted: Array, cascade: Cascade) -> Array:
            watched = len(adopted) - int(np.count_nonzero(cascade.lost == 0))
            return np.searchsorted(np.sort(adopted), times * (1 + 1e-9), "right") / max(watched, 1)

        observed = np.mean([curve(cascade.times, cascade) for cascade in self._cascades], axis=0)
        simulated = np.zeros((runs, len(times)))
        for cascade in self._cascades:
            again = replays(
                self.network.adjacency, cascade, rates, runs, generator, within, self.period
            )
            simulated += np.array([curve(run, cascade) for run in again]) / len(self._cascades)
        return Band(times, observed, *np.quantile(simulated, [0.025, 0.5, 0.975], axis=0))

    def forecast(
        self,
        ahead: float,
        rng: Seed = 0,
        *,
        plan: Result | None = None,
        runs: int | None = None,
        cascade: int = -1,
    ) -> Forecast:
        """Forecast how many will have adopted some time after the record's end.

        It starts from the recent pace, and lets that drift as it did in the record. People whose
        outcome is unknown by then are left out, unless there is a plan, which treats them as open.

        Parameters
        ----------
        ahead : float
        rng : int, numpy.random.Generator or None
        plan : Solution, optional
            Carry out its seeds and advertising from the record's end, among those still open.
            Without one there is no campaign.
        runs : int, optional
            By default 1,000, falling to 40 on large networks.
        cascade : int
            Which of several pooled cascades goes on; by default the last.

        Returns
        -------
        Forecast
        """
        from netcampaign.fitting.forecast import Origin, forecast

        plan = None if plan is None else checked_result("plan", plan)
        which, ahead, runs = self._checked(cascade, ahead, runs)
        record = self._cascades[which]
        origin = Origin(np.isfinite(record.times).astype(float))
        if plan is None:
            ended = dataclasses.replace(record, advertising=None)
            origin = origin._replace(cascade=ended, time=record.until)
        pace = self._pace if record is self._cascades[-1] else pace_of(self._estimate, which)
        return forecast(pace, origin, ahead, runs, checks.generator(rng), plan)

    def backtest(
        self,
        ahead: float,
        rng: Seed = 0,
        *,
        cuts: Sequence[float] | None = None,
        runs: int | None = None,
        cascade: int = -1,
    ) -> Backtest:
        """Fit to the start of the record alone, and compare each forecast with what followed.

        Parameters
        ----------
        ahead : float
        rng, runs, cascade
            As in `forecast`.
        cuts : sequence of float, optional
            The times up to which to fit. By default up to ten, from a third of the record on,
            less any at which the data give no finite rates.

        Returns
        -------
        Backtest
        """
        from netcampaign.fitting.backtest import backtest

        which, ahead, runs = self._checked(cascade, ahead, runs)
        return backtest(self._estimate, which, ahead, cuts, runs, checks.generator(rng))

    def _checked(self, cascade: Any, ahead: Any, runs: Any) -> tuple[int, float, int | None]:
        count = len(self._cascades)
        if checks.count("cascade", cascade, least=-count) >= count:
            raise InputError(f"cascade counts from 0, and the fit has {counted(count, 'cascade')}.")
        runs = None if runs is None else checks.count("runs", runs, least=40)
        return cascade, checks.number("ahead", ahead, positive=True), runs

    def __repr__(self) -> str:
        source = f" in {len(self._cascades):,} cascades" if len(self._cascades) > 1 else ""
        rates = [
            f"{name} {getattr(self, name):.4g} (95 % interval {low:.4g} to {high:.4g})"
            for name, (low, high) in self.intervals.items()
        ]
        if "spontaneous" not in self.intervals:
            rates.insert(1, f"spontaneous {self.spontaneous:.4g} (given)")
        head = f"Fit to {counted(self.n_adoptions, 'adoption')}{source}, "
        head += f"log-likelihood {self.log_likelihood:.3f}"
        if self.community_gain is not None:
            head += f", of which the community term gains {self.community_gain:.1f}"
        if self.n_unknown:
            head += f"; {counted(self.n_unknown, 'unknown outcome')}"
        if self.n_dropouts:
            head += f"; {counted(self.n_dropouts, 'drop-out')}"
        return "<" + "\n  ".join([head, *rates, *(f"Note: {note}" for note in self.notes)]) + ">"


def fit(
    network: Network,
    adoptions: Mapping[Any, float | None] | Sequence[Mapping[Any, float | None]],
    until: Any = None,
    *,
    period: float | None = None,
    groups: Groups | None = None,
    control: Any = None,
    spontaneous: float | None = None,
    within: Groups | str | None = None,
    unknown: Iterable[Any] | Mapping[Any, float] | None = None,
    **misspelt: Any,
) -> Fit:
    """Estimate SI's rates from who adopted when, by maximum likelihood on the random process.

    Friends who are alike adopt at like times without any influence, and that inflates `beta`.

    Parameters
    ----------
    network : Network
    adoptions : mapping from node label to time, or a list of them to pool several cascades
        Those with a time of 0 or less are the seeds. Those who are left out, or have None, NaN or
        a time after `until`, had not adopted, which is evidence too.
    until : float, or one per cascade
        When the watch ended; a date will do if `read_adoptions` read dates. By default it is the
        last adoption, with a warning.
    period : float, optional
        A time t then means "in (t - period, t]", as in surveys and weekly exports.
    groups : Groups, optional
        Who got which control. By default a solution's own groups, or else all nodes alike.
    control : function of time that returns shape (M,), constant levels, or Solution, optional
        The advertising that ran, for an estimate of `control_effect`. A solution's is 0 after its
        horizon. If the cascades had different ones, give a list of functions, lists or None.
    spontaneous : float, optional
        Hold this rate at a known value, such as 0.
    within : Groups, or the name of a node attribute, optional
        Also estimate `community`: the pull of one's village or class as a whole, beyond the ties.
    unknown : collection of labels, or mapping from label to time, optional
        Those whose outcome is unknown, or the time until which each drop-out was watched. They
        count only for that long. By default they are those whom a survey only named;
        `read_adoptions` also finds them in a file.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If an argument is unusable, or no finite rates explain the data best.

    Warns
    -----
    AccuracyWarning
        For each of the fit's `notes`.
    """
    checks.no_unknown("fit", misspelt, ["until", *(fit.__kwdefaults__ or ())])
    if not isinstance(network, Network):
        raise InputError(f"network must be a Network; wrap the {type(network).__name__} in one.")
    if network.sizes is not None:
        raise InputError(
            "fit needs persons and when each adopted, but these nodes are populations."
        )
    period = None if period is None else checks.number("period", period, positive=True)
    cascades, notes = cascades_of(network, adoptions, until, period, groups, control, unknown)
    held = {k: 0.0 for k, given in [(EFFECT, control), (COMMUNITY, within)] if given is None}
    if spontaneous is not None:
        held[SPONTANEOUS] = checks.number("spontaneous", spontaneous)
    mixed = _communities(within, network)
    index = None if mixed is None else group_index("within", mixed, network)
    estimate = Estimate(network, tuple(cascades), period, held, index)
    best, likelihood = estimate.best, estimate.likelihood
    intervals = {
        name: likelihood.interval(best, k, held) for k, name in enumerate(RATES) if k not in held
    }
    beta, alone, effect, community = best.rates.tolist()
    gain = None
    if mixed is not None:
        gain = max(best.value - likelihood.profile(best, {COMMUNITY: 0.0}, held).value, 0.0)
    notes += cautions.on_fit(estimate, intervals)
    for note in notes:
        warnings.warn(note, AccuracyWarning, stacklevel=outside_level())
    return Fit(
        beta=beta,
        spontaneous=alone,
        control_effect=None if control is None else effect,
        intervals=FrozenMapping(intervals),
        log_likelihood=best.value,
        notes=tuple(notes),
        n_adoptions=int(likelihood.counts.sum()),
        n_seeds=sum(int((cascade.times == 0).sum()) for cascade in cascades),
        n_never=sum(int((np.isinf(c.times) & np.isinf(c.lost)).sum()) for c in cascades),
        n_unknown=sum(int(np.sum(c.lost == 0)) for c in cascades),
        n_dropouts=sum(int(np.sum((c.lost > 0) & np.isfinite(c.lost))) for c in cascades),
        until=max(cascade.until for cascade in cascades),
        period=period,
        network=network,
        community=None if mixed is None else community,
        community_gain=gain,
        within=mixed,
        _cascades=tuple(cascades),
        _estimate=estimate,
    )


def _communities(within: Any, network: Network) -> Groups | None:
    if isinstance(within, str):
        return group_by(
            network, checks.choice("within", within, [*network.attributes, "community"])
        )
    if not isinstance(within, Groups | None):
        raise InputError(
            f"within must be nc.Groups or the name of an attribute, not a {type(within).__name__}."
        )
    return within
