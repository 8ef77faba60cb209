"""Sequential, stratified Monte Carlo estimates of a plan, from RR sets that are not kept."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netcampaign.base.errors import AccuracyWarning, outside_level
from netcampaign.base.piecewise import Array
from netcampaign.plan.answer import Losses, Plan
from netcampaign.problem.data import ProblemData
from netcampaign.process import intervals
from netcampaign.process.reverse.growth import Block, Rules
from netcampaign.process.reverse.layout import (
    Mixture,
    dose_of,
    links_of,
    numbering,
    rules_of,
    time_grid,
    traceable,
)
from netcampaign.process.reverse.tracing import Tracer
from netcampaign.process.student import t_factor

MOST_WORK = 1e9  # the jumps along links that one estimate may take
_FIRST_BLOCKS = 24


class Reaches:
    """The means over nodes that matter: first the reach, then that of each group with a floor.

    With a running value, the first is the reach of its `mixture`.

    Attributes
    ----------
    floored : ndarray of int, shape (F,)
    levels : ndarray, shape (1 + F,)
        The target, or 0, and the floors.
    odds : ndarray
        Each node's chance to be a root. Small groups with a floor get more than their weight.
    heaviest : float
        The most that one RR set weighs in the reach.
    """

    def __init__(self, terms: ProblemData) -> None:
        groups, order = terms.groups, numbering(terms.network).order
        floors = terms.conditions.floors
        floors = np.zeros(len(groups)) if floors is None else floors
        self.floored = np.flatnonzero(floors)
        self.levels = np.append(terms.conditions.target or 0.0, floors[self.floored])
        self.mixture = mixture = Mixture(terms)
        even = mixture.added(((floors > 0) / groups.sizes)[groups.index])
        self.odds = (mixture.odds + even) / len(self.levels)
        drawn = np.where(self.odds > 0, self.odds, 1)
        self._weight, self._even = (
            (part / drawn).reshape(-1, len(order))[:, order].ravel()
            for part in (mixture.odds, even)
        )
        self.heaviest = float(self._weight.max())
        self._row = mixture.added((np.cumsum(floors > 0) * (floors > 0))[groups.index[order]])

    def sums(self, root: Array, values: Array) -> Array:
        """Return the sums, (1 + F,), whose means estimate each reach from a value per RR set."""
        sums = np.zeros(len(self.levels))
        if len(self.floored):
            sums += np.bincount(self._row[root], self._even[root] * values, len(sums))
        sums[0] = (self._weight[root] * values).sum()
        return sums

    def matrix(self, root: Array) -> sparse.csr_array:
        """Return each RR set's weight in each of the `sums`, shape (R, 1 + F)."""
        values = np.column_stack([self._weight[root], self._even[root]]).ravel()
        columns = np.column_stack([np.zeros_like(root), self._row[root]]).ravel()
        shape = len(root), len(self.levels)
        return sparse.csr_array((values, columns, 2 * np.arange(len(root) + 1)), shape)

    def weights(self, root: Array, factors: Array) -> Array:
        """Return each RR set's weight in ``factors @ sums``."""
        return factors[0] * self._weight[root] + factors[self._row[root]] * self._even[root]

    def rows(self, root: Array) -> Array:
        """Return the floor that each RR set serves, from 1, or else 0."""
        return self._row[root]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The `Reaches` of a plan, each with its standard error and the half-width of its interval."""

    values: Array
    errors: Array
    margins: Array
    sets: int

    @property
    def reach(self) -> float:
        """The first of `values`."""
        return float(self.values[0])

    @property
    def interval(self) -> tuple[float, float]:
        """The interval of `reach`."""
        margin = float(self.margins[0])
        return max(self.reach - margin, 0.0), min(self.reach + margin, 1.0)


def estimate(
    terms: ProblemData,
    plan: Plan,
    generator: np.random.Generator,
    precision: float,
    confidence: float = 0.95,
) -> Estimate:
    """Sample until the objective, and each floor that is near, is known within `precision`.

    The blocks are independent, so their scatter gives the interval. It stops at `MOST_WORK`.
    """
    reaches = Reaches(terms)
    tracer = Tracer(links_of(terms), _rules(terms, plan, reaches.odds), generator)

    def digest(block: Block) -> Array:
        return reaches.sums(block.root, block.miss) / tracer.block

    misses, more = [], _FIRST_BLOCKS
    while True:
        misses += tracer.blocks(more, digest)
        count = len(misses)
        errors, sets = np.std(misses, axis=0, ddof=1) / math.sqrt(count), count * tracer.block
        student = t_factor(count, confidence) * errors
        margins = intervals.margin(student, reaches.heaviest, sets, confidence)
        found = Estimate(np.clip(1 - np.mean(misses, axis=0), 0, 1), errors, margins, sets)
        wanted = precision * np.append(scale(terms, found.reach, plan), reaches.levels[1:])
        wanted[1:] = np.maximum(wanted, np.abs(found.values - reaches.levels) / 5)[1:]
        wanted[0] = wanted_margin(terms, found.reach, plan, precision)
        growth = float(np.max(margins / np.maximum(wanted, 1e-12))) ** 2
        hopeless = growth * tracer.visited > 20 * MOST_WORK
        left = (MOST_WORK / 20 if hopeless else MOST_WORK) / tracer.visited - 1
        if growth <= 1 or left * count < 1:
            return found
        more = math.ceil(count * min(1.05 * growth - 1, 3, left))


def scale(terms: ProblemData, reach: float, plan: Plan) -> float:
    """Return what precision is a share of: the objective or, if that is the cost, the reach.

    An objective near 0 would take endless samples, so it counts as a tenth of the reach at least.
    """
    if terms.conditions.target is not None or not (terms.values_reach or traceable(terms)):
        return reach
    mixture = Mixture(terms)
    objective = terms.objective(mixture.value(reach), plan.control.cost)
    return max(abs(objective) / (mixture.size or 1), reach / 10)


def at_the_horizon(
    terms: ProblemData,
    plan: Plan,
    found: Estimate,
    generator: np.random.Generator,
    precision: float,
    confidence: float = 0.95,
) -> Estimate:
    """Return an estimate whose first value is the plain reach: `found`, unless that is mixed."""
    if terms.state_value is None:
        return found
    plain = terms.replace(state_value=None, final_weights=terms.weights, budget=0.0)
    return estimate(plain, plan, generator, precision, confidence)


def wanted_margin(terms: ProblemData, reach: float, plan: Plan, precision: float) -> float:
    """Return the margin of the reach that `precision` asks for. No share of 0 can be had."""
    return precision * (scale(terms, reach, plan) if reach else precision)


def warn_if_rough(terms: ProblemData, plan: Plan, found: Estimate, precision: float) -> str:
    """Warn if the sampling stopped short of `precision`. Return the warning's text, or ""."""
    margin, wanted = found.margins[0], wanted_margin(terms, found.reach, plan, precision)
    if margin <= wanted:
        return ""
    text = (
        f"The sampling stopped at its limit of work, with the reach known to ±{margin:.2g}. "
        f"precision={precision:g} asks for ±{wanted:.2g}. Raise it to accept this."
    )
    warnings.warn(text, AccuracyWarning, stacklevel=outside_level())
    return text


def losses(terms: ProblemData, plan: Plan, generator: np.random.Generator, sets: int) -> Losses:
    """Return the reach lost without each named seed, from the RR sets that hold no other."""
    place, mixture = numbering(terms.network).place, Mixture(terms)
    tracer = Tracer(
        links_of(terms), _rules(terms, plan, mixture.odds)._replace(patience=1), generator
    )
    count = math.ceil(min(sets, MOST_WORK / 4 / tracer.work) / tracer.block)
    parts = tracer.blocks(count, lambda b: (b.only[b.only >= 0], b.miss[b.only >= 0]))
    only, miss = map(np.concatenate, zip(*parts, strict=True))
    lost = np.bincount(only, miss, len(place)) / (count * tracer.block)
    return Losses(mixture.size * lost[place[terms.seeding.named]])


def _rules(terms: ProblemData, plan: Plan, odds: Array) -> Rules:
    times = time_grid(terms, plan.control.corners, plan.control.curve.breaks)
    return rules_of(terms, times, odds, plan.seeds, dose_of(terms, plan.control, times))
