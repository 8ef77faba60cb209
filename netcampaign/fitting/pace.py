"""The rates at the record's end, when all hazards share a level that drifts.

The likelihood splits in two. Who adopts in a span of time, given how many do, tells the rates'
proportions whatever the level is: that is Cox's partial likelihood, in Breslow's form. How many
adopt tells the level, through `drift`. Importance sampling over the proportions joins the two.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, polygamma, softmax

from netcampaign.base.piecewise import Array
from netcampaign.fitting import drift
from netcampaign.fitting.cascades import Cascade
from netcampaign.fitting.estimation import Estimate
from netcampaign.fitting.evidence import RATES, SPONTANEOUS
from netcampaign.fitting.residuals import dispersion, residuals_of, tallied

_MOST_SPANS = 20
_SAMPLES = 128  # of the proportions
_TAILS = 5  # degrees of freedom of their proposal, whose tails must be heavier than the posterior's
_TRACE = 1e-9  # of an exposure: less is a rounding error
_LARGEST_CHANGE = 10.0  # of the log hazard: far beyond it, the simulation's clock loses its digits


class Futures(NamedTuple):
    """R runs' hazards in S spans of time of one `length`.

    Attributes
    ----------
    expected : ndarray, shape (K,)
    rates : ndarray, shape (R, K)
        The rates at the start: their mean, and each run's.
    factors : ndarray, shape (R, S)
        What multiplies all of a run's hazards in each span.
    """

    length: float
    expected: Array
    rates: Array
    factors: Array


@dataclass(frozen=True, eq=False)
class Pace:
    """The posterior of one cascade's rates in its last span, of the time `length`.

    Attributes
    ----------
    exposure : ndarray, shape (K,)
        Each rate's in that span.
    proportions : ndarray, shape (P, K)
        Samples of the rates at the level 0.
    state : Filtered
    weights : ndarray, shape (P, G)
        The chance of each sample with each hypothesis of the filter.
    """

    estimate: Estimate
    length: float
    exposure: Array
    proportions: Array
    state: drift.Filtered
    weights: Array

    @property
    def rates(self) -> Array:
        """The expected rates, shape (K,), with shocks averaged out."""
        shape = drift.gamma_shape(self.state.covariance[0, 0])
        log_level = self.state.mean[0] - digamma(shape) + np.log(shape)
        level = np.exp(log_level + self.state.variances[0] / 2)
        return (self.weights * level).sum(axis=1) @ self.proportions

    @property
    def ratio(self) -> float:
        """The adoptions that `rates` expect in the last span, over those that the fit expects."""
        fitted = float(self.estimate.best.rates @ self.exposure)
        return float(self.rates @ self.exposure) / fitted if fitted else 1.0

    def onwards(self, ahead: float, runs: int, rng: np.random.Generator) -> Futures:
        """Draw how the cascade goes on from the record's end."""
        sample, hypothesis = self._drawn(runs, rng)
        mean = self.state.mean[:, sample, hypothesis]
        level, trend = drift.states(mean, self.state.covariance[:, :, hypothesis], rng)
        variances = self.state.variances[:, hypothesis]
        rates = self.proportions[sample] * np.exp(level + variances[0] / 2)[:, None]
        factors = self._factors(trend, variances, ahead, rng)
        return Futures(self.length, self.rates, rates, factors)

    def afresh(self, ahead: float, runs: int, rng: np.random.Generator) -> Futures:
        """Draw the same for a new message, which the record's last level and trend do not concern.

        It starts from the fitted rates, at a level that varies as the record's did.
        """
        variance = math.log1p(residuals_of(self.estimate).dispersion)
        level = rng.lognormal(-variance / 2, math.sqrt(variance), (runs, 1))
        variances = self.state.variances[:, self._drawn(runs, rng)[1]]
        factors = level * self._factors(np.zeros(runs), variances, ahead, rng)
        rates = self.estimate.draws(runs, rng)
        return Futures(self.length, self.estimate.best.rates, rates, factors)

    def _drawn(self, runs: int, rng: np.random.Generator) -> tuple[Array, ...]:
        """Draw each run's sample and hypothesis."""
        drawn = rng.choice(self.weights.size, runs, p=self.weights.ravel())
        return np.unravel_index(drawn, self.weights.shape)

    def _factors(
        self, trend: Array, variances: Array, ahead: float, rng: np.random.Generator
    ) -> Array:
        changes = drift.paths(trend, variances, math.ceil(ahead / self.length - 1e-9) or 1, rng)
        changes -= variances[0, :, None] / 2  # the rates already hold the mean shock
        return np.exp(np.clip(changes, -_LARGEST_CHANGE, _LARGEST_CHANGE))


def pace_of(estimate: Estimate, which: int) -> Pace:
    """Return the pace of the cascade numbered `which`. All cascades tell the proportions."""
    spans = [spans_of(cascade, estimate.period) for cascade in estimate.cascades]
    tallies = [_while_any_open(*tallied(estimate, k, ends)) for k, (_, ends) in enumerate(spans)]
    counts, exposures = (np.concatenate(part, axis=-1) for part in zip(*tallies, strict=True))
    proportions, log_ratio = _proportions(estimate, counts, exposures)

    # The first level is near that of all the data. Alone, a cascade gives it the weight of one
    # adoption; other cascades give it theirs, as far as they agree with each other.
    own_counts, own_exposures = tallies[which]
    weight = 1 + counts.sum() - own_counts.sum()
    pooled = proportions @ exposures.sum(axis=1)
    level = np.log((counts.sum() + 0.5) / np.where(pooled > 0, pooled, 1))
    level += digamma(weight) - math.log(weight)
    observed = np.array([count.sum() for count, _ in tallies])
    expected = np.array([estimate.best.rates @ exposure.sum(axis=1) for _, exposure in tallies])
    variance = polygamma(1, weight) + math.log1p(dispersion(observed, expected))

    state = drift.filtered(own_counts, proportions @ own_exposures, level, variance)
    weights = softmax(state.log_weight + log_ratio[:, None])
    return Pace(estimate, spans[which][0], own_exposures[:, -1], proportions, state, weights)


def _while_any_open(counts: Array, exposures: Array) -> tuple[Array, Array]:
    """Drop the last spans if nobody was open in them, since they say nothing of the pace."""
    at_risk = exposures[SPONTANEOUS] > _TRACE * exposures[SPONTANEOUS].sum()
    spans = 1 + np.flatnonzero(at_risk | (counts > 0)).max(initial=0)
    return counts[:spans], exposures[:, :spans]


def spans_of(cascade: Cascade, period: float | None) -> tuple[float, Array]:
    """Return the length and the ends of spans of whole periods. Only the first may be shorter."""
    length = cascade.until / _MOST_SPANS
    if period is not None:
        length = period * math.ceil(length / period - 1e-9)
    count = math.ceil(cascade.until / length - 1e-9)
    return length, cascade.until - length * np.arange(count)[::-1]


def _proportions(estimate: Estimate, counts: Array, exposures: Array) -> tuple[Array, Array]:
    """Sample the rates up to a factor, (P, K), with their log importance ratios, (P,)."""
    rng = np.random.default_rng(0)  # a rule of integration: the same data give the same pace
    if any(estimate.held.values()):  # a given rate bears on the proportions through the fit alone
        return estimate.draws(_SAMPLES, rng), np.zeros(_SAMPLES)
    total, likelihood = exposures.sum(axis=1), estimate.likelihood
    free = [k for k in range(len(RATES)) if k not in estimate.held and total[k] > 0]
    shares, log_ratio = np.ones((1, len(free))), np.zeros(1)
    if len(free) > 1:
        # Each adoption counts with its own hazard, over that of all who were open in its span.
        # An adoption at the very moment when its cause begins would otherwise be infinitely likely.
        at_risk = np.maximum(exposures[:, counts > 0], _TRACE * total[:, None])
        terms = np.column_stack([likelihood.causes, at_risk])
        powers = np.concatenate([likelihood.counts, -counts[counts > 0]])
        shares, log_ratio = _PartialLikelihood(terms[free] / total[free, None], powers).sample(rng)
    proportions = np.zeros((len(shares), len(RATES)))
    proportions[:, free] = shares / total[free]
    return proportions, log_ratio


class _PartialLikelihood(NamedTuple):
    """``powers @ log(shares @ terms)``, for the F rates' shares of the whole record's hazard.

    The prior of the shares is uniform. Their coordinates are the F - 1 logarithms of their ratios
    to the first, in which the posterior has a mode even if the data say nothing.
    """

    terms: Array
    powers: Array

    def loss(self, point: Array) -> float:
        """Return minus the log posterior."""
        shares = _shares(point)
        return -float(self.powers @ np.log(shares @ self.terms) + np.log(shares).sum())

    def derivatives(self, point: Array) -> tuple[Array, Array]:
        """Return the gradient and the Hessian of the `loss`."""
        shares = _shares(point)
        # Each term's derivatives are the mean and covariance of which rate explains it.
        explained = shares[:, None] * self.terms / (shares @ self.terms)
        explained = np.column_stack([explained, shares])[1:]
        weighted = explained * np.append(self.powers, -len(shares))
        mean = weighted.sum(axis=1)
        return -(mean + 1), weighted @ explained.T - np.diag(mean)

    def sample(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return shares, (P, F), from Student's t about the mode, and their log ratios, (P,)."""
        from scipy.optimize import minimize

        size = len(self.terms) - 1
        mode = minimize(
            self.loss,
            np.zeros(size),
            method="trust-exact",
            jac=lambda point: self.derivatives(point)[0],
            hess=lambda point: self.derivatives(point)[1],
        ).x
        root = np.linalg.cholesky(self.derivatives(mode)[1]).T
        student = rng.standard_normal((_SAMPLES // 2, size))
        student /= np.sqrt(rng.chisquare(_TAILS, (_SAMPLES // 2, 1)) / _TAILS)
        student = np.concatenate([student, -student])  # antithetic, so that the mean is steady
        points = mode + np.linalg.solve(root, student.T).T
        log_proposal = -(_TAILS + size) / 2 * np.log1p((student**2).sum(axis=1) / _TAILS)
        log_posterior = -np.array([self.loss(point) for point in points])
        return np.array([_shares(point) for point in points]), log_posterior - log_proposal


def _shares(point: Array) -> Array:
    return softmax(np.append(0, point))
