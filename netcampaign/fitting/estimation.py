"""Maximum likelihood estimation of the rates, and their sampling distribution."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.fitting import evidence
from netcampaign.fitting.cascades import Cascade
from netcampaign.fitting.evidence import BETA, COMMUNITY, EFFECT, RATES, SPONTANEOUS, Evidence
from netcampaign.fitting.likelihood import Likelihood, Peak
from netcampaign.network.edges import counted
from netcampaign.network.network import Network

_WHO = {
    SPONTANEOUS: "",
    BETA: " next to an adopter",
    EFFECT: " that the control reached",
    COMMUNITY: " with an adopter in its group",
}


@dataclass(frozen=True, eq=False)
class Estimate:
    """Cascades, and the rates that explain them best. Those are worked out when first read.

    Attributes
    ----------
    held : mapping from a position in `RATES` to its given value
    within : ndarray of int of shape (N,), or None
        Each node's group, for the community term.
    """

    network: Network
    cascades: tuple[Cascade, ...]
    period: float | None
    held: Mapping[int, float]
    within: Array | None = None

    @functools.cached_property
    def parts(self) -> list[Evidence]:
        """The evidence of each cascade."""
        adjacency = self.network.adjacency
        return self._mixed([evidence.evidence_of(adjacency, c, self.period) for c in self.cascades])

    def _mixed(self, parts: list[Evidence]) -> list[Evidence]:
        if self.within is None:
            return parts
        pairs = zip(parts, self.cascades, strict=True)
        return [evidence.with_community(*pair, self.period, self.within) for pair in pairs]

    @functools.cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of all cascades."""
        return evidence.pooled(self.parts, periodic=self.period is not None)

    @functools.cached_property
    def best(self) -> Peak:
        """The maximum. It raises an `InputError` if no finite rates explain the data best."""
        self._check()
        start = self.likelihood.guess()
        start[list(self.held)] = list(self.held.values())
        return self.likelihood.maximum(start, self.held)

    def mixing_within(self, index: Array, held: Mapping[int, float] | None = None) -> Estimate:
        """Return the estimate with a community term for these groups, and more rates `held`."""
        kept = {k: value for k, value in self.held.items() if k != COMMUNITY}
        other = dataclasses.replace(self, within=index, held=kept | dict(held or {}))
        vars(other)["parts"] = other._mixed(self.parts)
        return other

    def up_to(self, cut: float) -> Estimate:
        """Return the estimate from what was known at the time `cut`."""
        return dataclasses.replace(self, cascades=tuple(c.up_to(cut) for c in self.cascades))

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Return rates from the estimate's normal approximation, shape (count, K).

        A draw below 0 moves to the nearest allowed point in the metric of the curvature, as the
        estimate itself would. Clipping it would add to the total hazard.
        """
        from scipy.optimize import nnls

        exposure, rates = self.likelihood.exposure, self.best.rates
        free = [k for k in range(len(RATES)) if k not in self.held and exposure[k] > 0]
        unit = exposure[free]  # a rate then counts the adoptions that it explains
        curvature = self.best.curvature[np.ix_(free, free)] / np.outer(unit, unit)
        # No rate is less sure than to explain all adoptions, and one more.
        ridge = np.eye(len(free)) / (1 + self.likelihood.counts.sum()) ** 2
        root = np.linalg.cholesky(curvature + ridge).T
        noise = np.linalg.solve(root, rng.standard_normal((len(free), count))).T
        drawn = rates[free] * unit + noise
        for k in np.flatnonzero((drawn < 0).any(axis=1)):
            drawn[k] = nnls(root, root @ drawn[k])[0]
        out = np.tile(rates, (count, 1))
        out[:, free] = drawn / unit
        return out

    def _check(self) -> None:
        """Refuse an adoption with no cause, and a cause that never failed: its rate is infinite."""
        possible = [self.held.get(k) != 0 for k in range(len(RATES))]
        for cascade, part in zip(self.cascades, self.parts, strict=True):
            if len(alone := cascade.adopters[~part.causes[possible].any(axis=0)]):
                raise InputError(
                    f"spontaneous=0 cannot hold: {counted(len(alone), 'node')}, such as "
                    f"{self.network.nodes[alone[0]]!r}, adopted with no neighbour or control to "
                    "cause it. Leave spontaneous out, or give the seeds the time 0."
                )
        exposure = self.likelihood.exposure
        endless = (exposure == 0) & self.likelihood.causes.any(axis=1)
        if exposure[SPONTANEOUS] == 0 and not endless[SPONTANEOUS]:
            raise InputError(
                "Every node had adopted by time 0 or has an unknown outcome, so there is nothing "
                "to fit. Time 0 must be when the spread began, and only the seeds may have a time "
                "of 0 or less."
            )
        for k, who in _WHO.items():
            if endless[k] and k not in self.held:
                raise InputError(
                    f"{RATES[k]} has no finite estimate: every open node{who} adopted in the first "
                    "period in which it could. Use finer times, or pool more cascades."
                )
