"""Block coordinate ascent: seeds and controls are improved in turn, on one sample."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.plan.answer import Plan
from netcampaign.problem.data import ProblemData
from netcampaign.process.reverse import estimation
from netcampaign.process.reverse.coverage import Coverage
from netcampaign.process.reverse.layout import numbering
from netcampaign.process.reverse.sample import RRSets, Sampler
from netcampaign.process.reverse.shares import Shares
from transcribe.sampled.controls import Fit, Fitter
from transcribe.sampled.floors import Exchanges

_SEED_SETS, _SETS_PER_SEED, _CONTROL_SETS = 800, 2, 100  # each divided by the precision
_ROUNDS, _ROUNDS_WITH_FLOORS = 3, 8


class Chosen(NamedTuple):
    """Terms that leave no choice of seeds. `note` says if the sample was too small."""

    terms: ProblemData
    note: str = ""


def with_seeds(data: ProblemData, seeds: Array) -> ProblemData:
    """Return the terms with these places among the candidates as seeds, or with these shares."""
    seeding = data.seeding
    if seeding.choice is None:
        return data.replace(seeding=dataclasses.replace(seeding, fixed=seeds))
    assert seeding.named is not None
    return data.with_seed_nodes(np.append(seeding.named, seeding.choice.candidates[seeds]))


def choose(
    data: ProblemData, fitter: Fitter, start: Fit, generator: np.random.Generator, precision: float
) -> Chosen:
    """Choose the seeds, from a control that suits some plain ones.

    Seeds look better on the sample that chose them than they are. The sample grows until fresh
    RR sets show that this optimism, and with it the loss from a wrong choice, is small.
    """
    count, sampler = round(_SEED_SETS / precision), None
    if (choice := data.seeding.choice) is not None:  # each seed's bad luck costs an RR set or two
        named, reach = len(choice.fill(-choice.fees)), max(float(start.reaches[0]), 1e-3)
        count = max(count, round(_SETS_PER_SEED * named / (precision * reach)))
    while True:
        if sampler is None:
            sampler = Sampler(data, fitter.basis.times, fitter.reaches.odds, generator)
        if sampler.most < count and (pinned := _pin(data, sampler, fitter, start)):
            data, sampler = pinned, None
            continue
        sets = sampler.draw(min(count, sampler.most))
        seeds, start, seen = _alternate(data, sets, fitter, start, precision)
        drawn, chosen = sets.count, with_seeds(data, seeds)
        del sets
        plan = Plan(start.control, chosen.seeding.default())
        fresh = estimation.estimate(chosen, plan, generator, 3 * precision)
        size = max(estimation.scale(chosen, fresh.reach, plan), fresh.reach / 4)
        optimism = seen - fresh.reach
        noise = fresh.errors[0] * np.sqrt(1 + fresh.sets / drawn)
        if optimism <= 2 * precision * size + 2 * noise + 3 / drawn:
            return Chosen(chosen)
        if drawn < count:
            return Chosen(
                chosen,
                f"The limits of memory and work left {drawn:,} samples to choose the seeds on; "
                f"more might gain up to about {optimism:.2g} in reach.",
            )
        count = round(count * np.clip(optimism / (precision * size + 1e-12), 3, 30))


def _alternate(
    data: ProblemData, sets: RRSets, fitter: Fitter, fit: Fit, precision: float
) -> tuple[Array, Fit, float]:
    """Return the best seeds that were met, their control, and their reach on the whole sample."""
    seeding, reaches = data.seeding, fitter.reaches
    chooser: Coverage | Shares
    if seeding.choice is not None:
        chooser = Coverage(sets, seeding.choice, numbering(data.network).place)
    else:
        sizes = np.bincount(data.groups.index, seeding.open > 0)
        chooser = Shares(sets, seeding.simplex, sizes)
    floors = len(reaches.floored)
    some = sets.first(round((1 + floors) * _CONTROL_SETS / precision))
    levels = reaches.levels + 2 * precision * np.minimum(reaches.levels, 1 - reaches.levels)
    tried: list[tuple[tuple[float, float], Array, Fit]] = []

    def fitted(seeds: Array) -> Fit:
        fit = fitter.fit(some.given(chooser.unseeded(seeds)[: len(some.miss)]), levels)
        value = data.objective(reaches.mixture.value(fit.reaches[0]), fit.control.cost)
        tried.append(((fit.met, value), seeds, fit))
        return fit

    def best() -> tuple[Array, Fit]:
        # Without floors each round is an ascent on the whole sample, which `some` judges less well.
        return (max(tried, key=lambda entry: entry[0]) if floors else tried[-1])[1:]

    seeds, factors = None, _direction(fit)
    for turn in range(_ROUNDS_WITH_FLOORS if floors else _ROUNDS):
        seeds = chooser.improve(_weights(sets, fitter, fit, factors), seeds)
        if same := [old for _, known, old in tried if np.array_equal(known, seeds)]:
            fit = same[0]
            if np.allclose(factors, _direction(fit), atol=0.02):
                break
        else:
            fit = fitted(seeds)
        # Prices of floors jump as seeds move between groups, so they are averaged.
        factors = factors + (_direction(fit) - factors) / (turn + 2)
    if floors and seeding.choice is not None:
        exchanges = Exchanges(data, sets, reaches, levels)
        for _ in range(_ROUNDS):
            seeds, fit = best()
            seeds = exchanges.improve(seeds, sets.miss * np.exp(-sets.exposure(fit.dose)))
            if any(np.array_equal(known, seeds) for _, known, _ in tried):
                break
            fitted(seeds)
    seeds, fit = best()
    plain = np.eye(1 + floors)[0]
    missed = _weights(sets, fitter, fit, plain) @ chooser.unseeded(seeds)
    return seeds, fit, 1 - float(missed) / sets.count


def _direction(fit: Fit) -> Array:
    """Return the factors of the reaches, scaled to sum to 1. If all are 0, the whole counts."""
    factors = fit.factors + 1e-9 * np.eye(len(fit.factors))[0]
    return factors / factors.sum()


def _weights(sets: RRSets, fitter: Fitter, fit: Fit, factors: Array) -> Array:
    """Return what a seed in each RR set would gain."""
    missed = sets.miss * np.exp(-sets.exposure(fit.dose))
    return fitter.reaches.weights(sets.root, factors) * missed


def _pin(data: ProblemData, sampler: Sampler, fitter: Fitter, fit: Fit) -> ProblemData | None:
    """Fix the first few greedy seeds, if that halves the RR sets: they then stop at those seeds."""
    choice = data.seeding.choice
    if choice is None:
        return None
    sets = sampler.draw(max(sampler.most // 8, 1))
    coverage = Coverage(sets, choice, numbering(data.network).place)
    order, size = coverage.greedy(_weights(sets, fitter, fit, _direction(fit))), 1
    while size <= len(order) / 2:
        if np.diff(sets.starts) @ coverage.unseeded(order[:size]) < len(sets.nodes) / 2:
            left = choice.without(np.isin(np.arange(len(choice.fees)), order[:size]))
            seeding = with_seeds(data, order[:size]).seeding
            return data.replace(seeding=dataclasses.replace(seeding, choice=left))
        size *= 2
    return None
