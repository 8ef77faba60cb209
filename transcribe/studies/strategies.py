"""The strategies that a study compares, and the seeds that each one takes."""

from __future__ import annotations

import dataclasses

import pmp
from netcampaign.base.errors import InputError
from netcampaign.meanfield.baselines import with_simple_seeds
from netcampaign.problem.problem import Problem, terms_of
from netcampaign.problem.seeds import Named, Pick, shares_the_budget

BASELINES = {"static": pmp.static, "two-stage": pmp.two_stage, "no-control": pmp.no_control}
STRATEGIES = ("joint", "uniform", "degree", "given", *BASELINES)


def with_seeds_of(strategy: str | None, problem: Problem) -> Problem:
    """Return `problem` with the strategy's seeds, of which it gets as many as the problem has."""
    if strategy not in ("joint", "uniform", "degree"):
        return problem
    seeds, n_nodes = problem.seeds, problem.network.n_nodes
    if not isinstance(seeds, Named | Pick):
        if strategy != "degree":
            return problem.replace(seeds="optimal" if strategy == "joint" else "uniform")
        seeds = Pick(round(problem.seed_fraction * n_nodes))
    pick = (
        seeds
        if isinstance(seeds, Pick)
        else Pick(len(list(seeds.labels)), acceptance=seeds.acceptance)
    )
    if strategy == "joint":
        return problem.replace(seeds=pick)
    if shares_the_budget(pick) and strategy == "uniform":
        raise InputError(
            'The strategy "uniform" seeds shares of groups, which have no fees to pay from the '
            'budget. Compare with "degree", or give the Pick an allowance.'
        )
    data = terms_of(problem.replace(seeds=pick))
    start = (with_simple_seeds(data) if strategy == "degree" else data).seeding
    assert start.named is not None
    if (choice := start.choice) is None:
        labels = [problem.network.nodes[j] for j in start.named]
        if shares_the_budget(pick):
            return problem.replace(seeds=dataclasses.replace(pick, include=labels, among=()))
        return problem.replace(seeds=Named(labels, acceptance=pick.acceptance))
    fees = choice.fees.sum()  # candidates who are drawn at random cost the mean fee
    bought = len(choice.fees) * (min(choice.room / fees, 1) if fees else 1)
    willing = 1.0 if start.acceptance is None else float(start.acceptance.mean())
    share = willing * (len(start.named) + bought) / n_nodes
    return problem.replace(seeds="uniform", seed_fraction=share)
