"""The rates of SI that make a record of adoptions most likely."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import AccuracyWarning, InputError, outside_level
from netcampaign.base.frozen import FrozenMapping
from netcampaign.base.piecewise import Array
from netcampaign.fitting import cautions
from netcampaign.fitting.cascades import Cascade, cascades_of
from netcampaign.fitting.evidence import RATES, Evidence, evidence_of, pooled
from netcampaign.fitting.likelihood import Likelihood
from netcampaign.network.edges import counted
from netcampaign.network.groups import Groups
from netcampaign.network.network import Network
from netcampaign.problem.models import SI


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
    intervals : mapping from the name of each estimated rate to (float, float)
        95 % profile-likelihood intervals. They hold if the model does.
    log_likelihood : float
    notes : tuple of str
        Every reason that was found not to trust the estimates. Each was also given as a warning.
    n_adoptions, n_seeds, n_never : int
        How many adopted after time 0, had adopted by then, and had not by the end, summed over
        the cascades.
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
    _cascades: tuple[Cascade, ...]

    @property
    def model(self) -> SI:
        """The fitted model, for a `Problem`. `control_effect` is an argument of the problem."""
        return SI(self.beta, spontaneous=self.spontaneous)

    def info(self) -> dict[str, Any]:
        """Return the attributes but `network`, and ``n_cascades``, in a dictionary fit for JSON.

        An interval with no upper end has None there.
        """
        plain = {k: v for k, v in vars(self).items() if k not in ("network", "_cascades")}
        intervals = {
            name: [low, high if high < np.inf else None]
            for name, (low, high) in self.intervals.items()
        }
        return plain | {
            "intervals": intervals,
            "notes": list(self.notes),
            "n_cascades": len(self._cascades),
        }

    def band(self, runs: int = 200, rng: int | np.random.Generator | None = 0) -> Band:
        """Simulate the fitted model from the observed seeds, under the control that ran.

        Pooled cascades are averaged, and each stands still after its own `until`.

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
        rates = np.array([self.beta, self.spontaneous, self.control_effect or 0.0])

        def curve(adopted: Array) -> Array:
            return np.searchsorted(np.sort(adopted), times, side="right") / len(adopted)

        observed = np.mean([curve(cascade.times) for cascade in self._cascades], axis=0)
        simulated = np.zeros((runs, len(times)))
        for cascade in self._cascades:
            again = replays(self.network.adjacency, cascade, rates, runs, generator)
            simulated += np.array([curve(run) for run in again]) / len(self._cascades)
        return Band(times, observed, *np.quantile(simulated, [0.025, 0.5, 0.975], axis=0))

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
    **unknown: Any,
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
    checks.no_unknown("fit", unknown, ["until", "period", "groups", "control", "spontaneous"])
    if not isinstance(network, Network):
        raise InputError(f"network must be a Network; wrap the {type(network).__name__} in one.")
    period = None if period is None else checks.number("period", period, positive=True)
    cascades, notes = cascades_of(network, adoptions, until, period, groups, control)
    parts = [evidence_of(network.adjacency, cascade, period) for cascade in cascades]
    likelihood = pooled(parts, periodic=period is not None)

    held = {} if control is not None else {2: 0.0}
    if spontaneous is not None:
        held[1] = checks.number("spontaneous", spontaneous)
    if spontaneous == 0:
        _check_causes(network, cascades, parts)
    _check_bounded(likelihood, held)
    start = likelihood.guess()
    start[list(held)] = list(held.values())
    best = likelihood.maximum(start, held)
    intervals = {
        name: likelihood.interval(best, k, held) for k, name in enumerate(RATES) if k not in held
    }

    beta, alone, effect = best.rates.tolist()
    events = int(likelihood.counts.sum())
    notes += cautions.on_rates(likelihood, best, intervals, held)
    if period is None:
        notes += cautions.on_ties(cascades)
    else:
        notes += cautions.on_periods(parts, best, intervals, period)
    for k, cascade in enumerate(cascades):
        where = f"In adoptions[{k}]: " if len(cascades) > 1 else ""
        silences = cautions.on_silences(network.adjacency, cascade, best.rates, period)
        notes += [where + note for note in silences]
    for note in notes:
        warnings.warn(note, AccuracyWarning, stacklevel=outside_level())
    return Fit(
        beta=beta,
        spontaneous=alone,
        control_effect=None if control is None else effect,
        intervals=FrozenMapping(intervals),
        log_likelihood=best.value,
        notes=tuple(notes),
        n_adoptions=events,
        n_seeds=sum(int((cascade.times == 0).sum()) for cascade in cascades),
        n_never=sum(int(np.isinf(cascade.times).sum()) for cascade in cascades),
        until=max(cascade.until for cascade in cascades),
        period=period,
        network=network,
        _cascades=tuple(cascades),
    )


def _check_causes(network: Network, cascades: list[Cascade], parts: list[Evidence]) -> None:
    for cascade, part in zip(cascades, parts, strict=True):
        if len(alone := cascade.adopters[part.causes[0] + part.causes[2] == 0]):
            raise InputError(
                f"spontaneous=0 cannot hold: {counted(len(alone), 'node')}, such as "
                f"{network.nodes[alone[0]]!r}, adopted with no neighbour or control to cause it. "
                "Leave spontaneous out, or give the seeds the time 0."
            )


def _check_bounded(likelihood: Likelihood, held: Mapping[int, float]) -> None:
    """Refuse data in which some cause never failed, since its rate would be infinite."""
    endless = (likelihood.exposure == 0) & likelihood.causes.any(axis=1)
    if likelihood.exposure[1] == 0 and not endless[1]:
        raise InputError(
            "Every node had adopted by time 0, so there is nothing to fit. Time 0 must be when "
            "the spread began, and only the seeds may have a time of 0 or less."
        )
    for k, who in [(1, ""), (0, " next to an adopter"), (2, " that the control reached")]:
        if endless[k] and k not in held:
            raise InputError(
                f"{RATES[k]} has no finite estimate: every open node{who} adopted in the first "
                "period in which it could. Use finer times, or pool more cascades."
            )
