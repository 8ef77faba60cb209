"""A level of the hazard that drifts: a dynamic generalised linear model for counts.

The adoptions in a span of time are Poisson, with the mean ``exposure * exp(level + shock)``, and

    trend' = damping * trend + noise,    level' = level + trend' + noise.

The filter is Kalman's, with a conjugate gamma step for each count, after West, Harrison and Migon.
It runs for many hypotheses, which are then averaged by their posterior chance. Each is a point of a
grid of the three variances, with or without an opening phase in which the level may jump freely. So
a burst at the start need not count as a sign of bursts to come.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, polygamma

from netcampaign.base.piecewise import Array

_DAMPING = 0.8  # the part of a trend that lasts into the next span
# Standard deviations per span. Each step up a ladder is less likely by the factor `_RARER`.
_SHOCKS = (0.0, 0.1, 0.2, 0.4, 0.8)
_LEVELS = (0.0, 0.03, 0.1, 0.2, 0.4, 0.8)
_TRENDS = (0.0, 0.01, 0.03, 0.1, 0.3)
_RARER = 0.7
_STEADY = 0.6  # the prior chance that all three are 0, as the fit assumes
_OPENINGS = (1, 2, 3, 5, 7, 10)  # in spans; an opening takes at most half of the record
_OPENING_ODDS = 0.25  # the prior odds that there is one
_VAGUE = math.pi**2 / 6  # the variance of a level that one adoption tells, trigamma(1)


def _hypotheses(spans: int) -> tuple[Array, Array, Array]:
    """Return the three variances, (3, G), the opening's length, (G,), and the log prior, (G,)."""
    ladders = _SHOCKS, _LEVELS, _TRENDS
    variances = np.array(list(itertools.product(*ladders))).T ** 2
    steps = np.indices([len(ladder) for ladder in ladders]).sum(axis=0).ravel()
    prior = _RARER**steps
    prior *= (1 - _STEADY) / prior[1:].sum()
    prior[0] = _STEADY

    openings = [length for length in _OPENINGS if 2 * length <= spans]
    odds = [1.0] + [_OPENING_ODDS / len(openings) for _ in openings]
    lengths = np.repeat([0, *openings], len(prior))
    return np.tile(variances, len(odds)), lengths, np.log(np.outer(odds, prior).ravel())


class Filtered(NamedTuple):
    """The state in the last span, for P sets of exposures and G hypotheses.

    Attributes
    ----------
    mean : ndarray, shape (2, P, G)
        Of the level and the trend.
    covariance : ndarray, shape (2, 2, G)
    variances : ndarray, shape (3, G)
        Of the shock, the level's noise and the trend's.
    log_weight : ndarray, shape (P, G)
        The log posterior, up to a constant.
    """

    mean: Array
    covariance: Array
    variances: Array
    log_weight: Array


def filtered(
    counts: Array, exposures: Array, first_level: Array, first_variance: float
) -> Filtered:
    """Filter `counts`, (B,), for each row of `exposures`, (P, B), from its `first_level`, (P,)."""
    variances, opening, log_prior = _hypotheses(len(counts))
    shock_variance, level_variance, trend_variance = variances
    transition = np.array([[1, _DAMPING], [0, _DAMPING]])
    noise = np.ones((2, 2, 1)) * trend_variance
    noise[0, 0] += level_variance
    mean = np.zeros((2, len(exposures), len(log_prior)))
    mean[0] = first_level[:, None]
    covariance = np.zeros_like(noise)
    covariance[0, 0] = first_variance
    covariance[1, 1] = trend_variance / (1 - _DAMPING**2)
    log_weight = np.tile(log_prior, (len(exposures), 1))
    for span, (count, exposure) in enumerate(zip(counts, exposures.T, strict=True)):
        if span:
            mean = np.tensordot(transition, mean, 1)
            covariance = np.einsum("ij,jkg,lk->ilg", transition, covariance, transition) + noise
            covariance[0, 0] += _VAGUE * (span <= opening)
        # The gamma distribution whose logarithm has the predicted mean and variance.
        variance = covariance[0, 0] + shock_variance
        shape = gamma_shape(variance)
        log_scale = mean[0] - digamma(shape)
        log_growth = np.log1p(exposure[:, None] * np.exp(log_scale))
        # The count is then negative binomial.
        predicted = gammaln(shape + count) - gammaln(shape) - (shape + count) * log_growth
        if count:
            predicted += count * (np.log(exposure[:, None]) + log_scale)
        log_weight += predicted
        # Level and trend follow the change in that logarithm's moments, by linear Bayes.
        gain = covariance[:, 0] / variance
        mean = mean + gain[:, None] * (digamma(shape + count) - digamma(shape) - log_growth)
        learnt = variance - polygamma(1, shape + count)
        covariance = covariance - gain[:, None] * gain * learnt
    return Filtered(mean, covariance, variances, log_weight)


def gamma_shape(variance: Array) -> Array:
    """Return the shape of the gamma distribution whose logarithm has this variance."""
    shape = 0.5 + 1 / variance
    for _ in range(3):  # Newton's method on 1 / trigamma, which is nearly straight
        trigamma = polygamma(1, shape)
        shape = shape + trigamma * (1 - trigamma / variance) / polygamma(2, shape)
    return shape


def states(mean: Array, covariance: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw a level and a trend, (R,) each, for each `mean`, (2, R), and `covariance`, (2, 2, R)."""
    shape = gamma_shape(covariance[0, 0])
    error = np.log(rng.gamma(shape)) - digamma(shape)
    slope = covariance[0, 1] / covariance[0, 0]
    left = np.maximum(covariance[1, 1] - slope * covariance[0, 1], 0)
    return mean[0] + error, rng.normal(mean[1] + slope * error, np.sqrt(left))


def paths(trend: Array, variances: Array, spans: int, rng: np.random.Generator) -> Array:
    """Draw the change of the log hazard in the next spans, (R, spans).

    Each of the R paths has its own `trend`, (R,), and `variances`, (3, R).
    """
    level, changes = np.zeros(len(trend)), np.empty((len(trend), spans))
    for span in range(spans):
        shock, level_noise, trend_noise = rng.normal(0, np.sqrt(variances))
        trend = _DAMPING * trend + trend_noise
        level = level + trend + level_noise
        changes[:, span] = level + shock
    return changes
