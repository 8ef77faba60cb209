"""Lagrangian duality: the most that any control can gain from a given switching function."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.problem.data import ProblemData

_HUGE = 1e30  # stands for no bound on a control
_RANGE, _HALVINGS = 40.0, 24  # a price is sought between exp(-_RANGE) and exp(_RANGE)


class BestControl:
    """Maximises ``integral of switching * u - price * cost``, or the first term within a `budget`.

    A budget and a cap enter by their multipliers, so the value is a bound even where those are
    not exact. The control is any function of time, unless the terms have periods.
    """

    def __init__(
        self, terms: ProblemData, times: Array, budget: float | None, price: float
    ) -> None:
        self._spending, self._effect = terms.spending, terms.flows.exposure(len(terms.effect))
        self._budget, self._price, self._widths = budget, price, np.diff(times)
        self._stepped, self._span = terms.periods is not None, np.arange(len(times) - 1)
        if terms.periods is not None:
            self._span = np.searchsorted(terms.periods[1:-1], (times[:-1] + times[1:]) / 2)
        self._firsts = np.flatnonzero(np.diff(self._span, prepend=-1))
        self._lengths = np.add.reduceat(self._widths, self._firsts)
        self._cap, self._most = None, np.array(_HUGE)
        if terms.conditions.cap is not None:
            inside = times[:-1, None] + self._widths[:, None] * np.linspace(1e-6, 1 - 1e-6, 9)
            limits = terms.conditions.cap(inside)
            tightest = np.minimum.reduceat(limits.min(axis=1), self._firsts)
            self._cap = tightest if self._stepped else limits.max(axis=1)
            if terms.spending.linear:  # no group alone can spend more than the cap
                fees = terms.spending.slope(np.zeros(len(terms.effect)))
                self._most = np.where(
                    terms.spending.flat,
                    np.minimum(self._cap[:, None] / np.maximum(fees, 1 / _HUGE), _HUGE),
                    _HUGE,
                )

    def __call__(self, by_dose: Array) -> tuple[float, float, Array]:
        """Return the most, the price of cost, and the dose of a control that about attains it.

        `by_dose`, shape (G + 1, Q), is the derivative of a sum of exposures by the dose.
        """
        # The switching function falls. These are its value at 0, its mean in each cell, and 0.
        falling = np.vstack([by_dose[::-1].cumsum(axis=0)[::-1], 0 * by_dose[:1]]) @ self._effect.T
        switching = np.add.reduceat(falling[1:-1] * self._widths[:, None], self._firsts)
        switching /= self._lengths[:, None]

        def rate(prices: Array) -> Array:
            return self._spending.rate(self._best(switching, prices)).sum(axis=1)

        low = high = np.zeros(len(switching))
        if self._cap is not None:
            low, high = _prices(rate, self._cap)
        price = cheaper = self._price
        if self._budget is not None:
            (cheaper,), (price,) = _prices(
                lambda p: rate(np.maximum(p, high)) @ self._lengths, np.array([self._budget])
            )
        prices = np.maximum(price, high)
        if self._stepped:
            gain = self._gain(switching, prices)
        else:  # the gain is convex in the switching, which lies between that of the cells beside
            above, below = falling[:-2], falling[2:]
            share = np.clip((switching - below) / np.maximum(above - below, 1e-300), 0, 1)
            gain = share * self._gain(above, prices) + (1 - share) * self._gain(below, prices)
        most = self._lengths @ gain.sum(axis=1) + price * (self._budget or 0.0)
        if self._cap is not None:
            most += self._lengths @ ((prices - price) * np.where(prices > price, self._cap, 0))

        u = self._best(switching, prices)
        if self._spending.linear:  # at the very price, any amount is as good: use up the limits
            more = self._best(switching, np.maximum(cheaper, low)) - u
            if self._cap is not None:
                extra = self._spending.rate(more).sum(axis=1)
                more *= _share(self._cap - rate(prices), extra)[:, None]
            if self._budget is not None:
                extra = self._lengths @ self._spending.rate(more).sum(axis=1)
                more *= _share(self._budget - self._lengths @ rate(prices), extra)
            u = u + more
        dose = (u[self._span] * self._widths[:, None]).cumsum(axis=0) @ self._effect
        return float(most), float(price), np.vstack([0 * dose[:1], dose])

    def _best(self, switching: Array, prices: Array) -> Array:
        return np.minimum(self._spending.best(switching / prices[:, None]), self._most)

    def _gain(self, switching: Array, prices: Array) -> Array:
        u = self._best(switching, prices)
        with np.errstate(over="ignore"):
            return switching * u - prices[:, None] * self._spending.rate(u)


def _prices(spent: Callable[[Array], Array], limits: Array) -> tuple[Array, Array]:
    """Return prices just below and just above those at which what is `spent` meets the limits."""
    low, high = np.full(len(limits), -_RANGE), np.full(len(limits), _RANGE)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        with np.errstate(over="ignore"):
            over = spent(np.exp(middle)) > limits
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    return np.exp(low), np.exp(high)


def _share(room: Array, wanted: Array) -> Array:
    return np.clip(np.minimum(room, wanted) / np.maximum(wanted, 1e-300), 0, 1)
