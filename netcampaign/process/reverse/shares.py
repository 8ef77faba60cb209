"""Projected gradient ascent and local search for the shares of the groups to seed.

A group of P open nodes gets k = P x seeds, rounded at random. The reach is then linear in k between
whole numbers, and kinks at each.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy.sparse import csr_array

from netcampaign.base.piecewise import Array
from netcampaign.base.simplex import Simplex
from netcampaign.process.reverse.sample import RRSets

_STEPS, _TRIED = 25, 5


class Shares:
    """Seeds are the variables x of `simplex`. `sizes`, (M,), counts each group's open nodes."""

    def __init__(self, sets: RRSets, simplex: Simplex, sizes: Array) -> None:
        self._simplex, self._sizes = simplex, np.maximum(sizes, 1)
        shape = len(sets.miss), len(sizes)
        parts = np.ones(len(sets.nodes), np.int32), sets.group[sets.nodes], sets.starts.copy()
        held = csr_array(parts, shape).tocsc()
        held.sum_duplicates()
        # An RR set matters only by how many nodes of each group it holds, and such pairs are few.
        base = int(held.data.max(initial=0)) + 1
        codes = np.repeat(np.arange(shape[1]), np.diff(held.indptr)) * base + held.data
        pairs, column = np.unique(codes, return_inverse=True)
        self._group, self._held = np.divmod(pairs, base)
        self._pairs = csr_array(
            (np.ones(len(codes)), (held.indices, column)), (shape[0], len(pairs))
        )

    def unseeded(self, x: Array) -> Array:
        """Return each RR set's chance to hold no seed."""
        return np.exp(self._pairs @ self._logs(x * self._sizes))

    def improve(self, weights: Array, x: Array | None) -> Array:
        """Return shares that miss less weight of RR sets, and that no tried move improves."""
        simplex = self._simplex

        def missed(shares: Array) -> float:
            return float(weights @ self.unseeded(shares))

        x = simplex.uniform() if x is None else x
        merit = self._merit(weights, x)
        firsts = np.argsort(-merit, kind="stable")[:_TRIED]
        corners = [simplex.fill(np.where(np.arange(len(x)) == m, np.inf, merit)) for m in firsts]
        x = min([x, *corners], key=missed)
        least, step = missed(x), float(x.max())
        for _ in range(_STEPS):  # projected gradient steps, which serve large groups
            merit = self._merit(weights, x)
            trial = simplex.project(x + step * merit / merit.max(initial=1e-300))
            if np.abs(trial - x).max() <= 1e-4 * x.max():
                break
            if (value := missed(trial)) < least:
                x, least, step = trial, value, 2 * step
            else:
                step /= 4
        for _ in range(_STEPS):  # moves from kink to kink, which serve small ones
            trial = min([x, *self._moves(x, self._merit(weights, x))], key=missed)
            if (value := missed(trial)) >= least * (1 - 1e-6):
                break
            x, least = trial, value
        return simplex.tidy(x)

    def _logs(self, seeds: Array) -> Array:
        """Return the logarithm of the chance that each pair's nodes are no seeds."""
        from scipy.special import gammaln

        size, n, k = self._sizes[self._group], self._held, seeds[self._group]
        rest, part = size - np.floor(k), k - np.floor(k)
        possible, rest = rest >= n, np.maximum(rest, n)
        logs = gammaln(rest + 1) - gammaln(rest - n + 1) + gammaln(size - n + 1) - gammaln(size + 1)
        return np.where(possible, logs + np.log1p(-part * n / rest), -1e3)

    def _merit(self, weights: Array, x: Array) -> Array:
        """Return what a little more share of each group gains, for its price."""
        k, n = (x * self._sizes)[self._group], self._held
        slope = n / np.maximum(self._sizes[self._group] - np.floor(k) - k % 1 * n, 1e-9)
        gain = np.bincount(self._group, (weights * self.unseeded(x)) @ self._pairs * slope, len(x))
        return gain * self._sizes / self._simplex.price

    def _moves(self, x: Array, merit: Array) -> list[Array]:
        """Return x with seeds moved from one group to another, until one of them meets a kink."""
        price, cap, counts = self._simplex.price, self._simplex.cap, x * self._sizes
        down = (x - np.maximum(np.ceil(counts - 1e-9) - 1, 0) / self._sizes) * price
        up = (np.minimum(np.floor(counts + 1e-9 + 1) / self._sizes, cap) - x) * price
        order = np.argsort(-merit, kind="stable")
        givers, takers = order[down[order] > 0][-_TRIED:], order[up[order] > 0][:_TRIED]
        moves = []
        for a, b in itertools.product(givers, takers):
            if a != b:
                moves.append(x.copy())
                moves[-1][[a, b]] += min(down[a], up[b]) * np.array([-1, 1]) / price[[a, b]]
        return [np.clip(move, 0, cap) for move in moves]
